"""The options of the synthetic estimators, and the sample and totals that they name."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from roster_impute import files
from roster_impute.arrays import Floats
from roster_impute.errors import InputError, Problem, listed
from roster_impute.events import Log
from roster_impute.small_area.inputs import totals as known
from roster_impute.small_area.inputs.areas import area_codes, required_ids
from roster_impute.small_area.inputs.options import check_choice
from roster_impute.small_area.inputs.sample import (
    DesignColumns,
    complete_numbers,
    read_design,
    refuse,
)
from roster_impute.small_area.numerics.basis import orthonormal_basis
from roster_impute.small_area.numerics.synthetic import Domains

Estimator = Literal["ratio", "ratio-adjusted", "unadjusted", "regression", "post-stratified"]
Statistic = Literal["total", "mean"]
DirectForm = Literal["regression", "expansion"]


@dataclass(frozen=True, slots=True)
class Request:
    """The arguments of `synthetic`, checked against each other."""

    y: str
    area: str
    poststratum: str | None
    x: tuple[str, ...]
    x_total: tuple[str, ...]
    count: str | None
    estimator: Estimator
    share: str | None
    intercept: bool
    variance_scale: str | None
    composite: bool
    delta: float
    direct: DirectForm
    statistic: Statistic
    collapse: bool

    def __post_init__(self) -> None:
        check_choice("estimator", self.estimator, Estimator)
        check_choice("statistic", self.statistic, Statistic)
        check_choice("form of direct estimate", self.direct, DirectForm)
        regression = self.estimator == "regression"
        faults = {
            "Give --x-total once for each --x, in the same order.": len(self.x_total)
            != len(self.x),
            "Several --x need --estimator regression.": len(self.x) > 1 and not regression,
            "--estimator regression needs at least one --x.": regression and not self.x,
            "--variance-scale and --no-intercept are for --estimator regression.": (
                (self.variance_scale or not self.intercept) and not regression
            ),
            "--share is for --estimator ratio-adjusted or unadjusted.": (
                self.share and self.estimator not in ("ratio-adjusted", "unadjusted")
            ),
            "--composite needs a synthetic estimator, and post-stratified is a direct one.": (
                self.composite and self.estimator == "post-stratified"
            ),
            "--delta is for --composite.": self.delta != 1 and not self.composite,
            f"--delta must be a positive number, not {self.delta}.": not 0 < self.delta < np.inf,
        }
        if any(faults.values()):
            raise InputError(*(message for message, found in faults.items() if found))

    @property
    def uses_count(self) -> bool:
        """Whether the number of units is itself an auxiliary variable."""
        return not self.x or (self.estimator == "regression" and self.intercept)


@dataclass(frozen=True, slots=True)
class Population:
    """A sample beside its known totals. `count` is by area; `shares` by area and post-stratum."""

    data: Domains
    totals: known.Totals
    terms: tuple[str, ...]
    count: Floats | None
    shares: Floats | None
    instruments: Floats


def read_population(
    sample: files.Table, table: files.Table, request: Request, design: DesignColumns, log: Log
) -> Population:
    totals, count = _read_totals(table, request, log)
    ids = required_ids(sample, request.area, log)
    area = area_codes(ids, totals.ids, sample, request.area, table.name)
    group = known.poststratum_codes(sample, request.poststratum, totals, log)
    totals, group = known.merge_unsampled(totals, group, request.poststratum, request.collapse, log)

    x = [np.ones(len(sample))] * request.uses_count
    x += [complete_numbers(sample, column, log) for column in request.x]
    columns = [count] * request.uses_count + list(request.x_total)
    data = Domains(
        y=complete_numbers(sample, request.y, log),
        x=np.column_stack(x),
        area=area,
        poststratum=group,
        totals=np.stack([totals.values[column] for column in columns], axis=2),
        design=read_design(sample, design, log),
    )
    terms = ("Intercept",) * request.uses_count + request.x
    if request.estimator == "regression":
        instruments = _regression_instruments(sample, data, totals, terms, request, log)
    else:
        _check_ratio_base(data, totals, columns[0])
        instruments = np.ones_like(data.x)
    counts = totals.values[count].sum(axis=1) if count else None
    shares = _shares(totals, request.share) if request.share else None
    return Population(data, totals, terms, counts, shares, instruments)


def _read_totals(table: files.Table, request: Request, log: Log) -> tuple[known.Totals, str]:
    """The totals, and the name of the counts among them: empty if there are none."""
    count, poststratum = request.count or "", request.poststratum
    only_counts = not (request.x or request.share)
    if poststratum and not table.find(poststratum) and only_counts:
        wide = known.wide_columns(table, poststratum)
        if len(wide) > 1:
            totals = known.read_wide_counts(table, request.area, wide, "count", log)
            return _without_negatives(totals, "count"), "count"
    if not count and (request.uses_count or request.statistic == "mean"):
        message = "This estimate needs the number of units in each area and post-stratum."
        raise InputError(Problem(message, "Name that column with --count.", table.name))
    columns = [column for column in (*request.x_total, count, request.share) if column]
    totals = known.read_totals(table, request.area, poststratum, columns, log)
    return (_without_negatives(totals, count) if count else totals), count


def _without_negatives(totals: known.Totals, column: str) -> known.Totals:
    if (negative := (totals.values[column] < 0).any(axis=1)).any():
        message = f"It is negative in area {listed(totals.ids.filter(negative).to_pylist())}."
        raise InputError(Problem(message, "Correct it.", totals.name, column))
    return totals


def _check_ratio_base(data: Domains, totals: known.Totals, column: str) -> None:
    _without_negatives(totals, column)
    estimated, actual = data.weighted_cells(data.x).sum(axis=0), data.totals.sum(axis=0)
    if (empty := (np.minimum(estimated, actual) <= 0)[:, 0]).any():
        names = listed(np.asarray(totals.poststrata)[empty])
        message = f"Post-stratum {names} has no positive total, in the sample or the population."
        raise InputError(Problem(message, "Merge it with another.", totals.name, column))


def _regression_instruments(
    sample: files.Table,
    data: Domains,
    totals: known.Totals,
    terms: tuple[str, ...],
    request: Request,
    log: Log,
) -> Floats:
    """`x / k`, with x in a basis that is orthonormal within each post-stratum."""
    instruments = np.empty_like(data.x)
    for g, name in enumerate(totals.poststrata):
        rows = data.poststratum == g
        try:
            if rows.sum() <= len(terms):
                raise InputError(f"{rows.sum()} units are too few for {len(terms)} coefficients.")
            instruments[rows] = orthonormal_basis(data.x[rows], terms, rows[rows]).vectors
        except InputError as error:
            where = f"In post-stratum '{name}': " if request.poststratum else ""
            raise InputError(Problem(f"{where}{error}", file=sample.name)) from None
    if not request.variance_scale:
        return instruments
    k = complete_numbers(sample, request.variance_scale, log)
    refuse(sample, k <= 0, request.variance_scale, "It is not positive.", "Choose another column.")
    return instruments / k[:, None]


def _shares(totals: known.Totals, column: str) -> Floats:
    shares = _without_negatives(totals, column).values[column]
    if (off := np.abs(shares.sum(axis=0) - 1) > 0.01).any():
        names = listed(np.asarray(totals.poststrata)[off])
        message = f"The shares of post-stratum {names} do not add up to 1 over the areas."
        remedy = "Give each area's share of the post-stratum, and merge post-strata beforehand."
        raise InputError(Problem(message, remedy, totals.name, column))
    return shares
