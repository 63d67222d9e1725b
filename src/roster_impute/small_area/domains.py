"""Synthetic and composite estimators of domain totals and means."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from roster_impute import files
from roster_impute.arrays import Floats
from roster_impute.events import Log
from roster_impute.small_area import diagnostics
from roster_impute.small_area.inputs.domains import (
    DirectForm,
    Estimator,
    Population,
    Request,
    Statistic,
    read_population,
)
from roster_impute.small_area.inputs.options import as_list, normal_quantile
from roster_impute.small_area.inputs.sample import DesignColumns
from roster_impute.small_area.numerics import synthetic as formulas
from roster_impute.small_area.result import SmallAreaResult, make_result

# A weighted sample total this many times off the known one suggests a wrong column or unit.
SUSPECT_ADJUSTMENT = 2


@dataclass(frozen=True, slots=True)
class _Totals:
    """Estimated totals by area. `gamma` is the weight on the direct estimate."""

    direct: Floats
    direct_variance: Floats
    synthetic: Floats
    estimate: Floats
    variance: Floats
    squared_bias: Floats
    gamma: Floats


def synthetic(
    sample: files.Source,
    totals: files.Source,
    y: str,
    *,
    area: str,
    weight: str,
    poststratum: str | None = None,
    x: str | Sequence[str] | None = None,
    x_total: str | Sequence[str] | None = None,
    count: str | None = None,
    estimator: Estimator = "ratio",
    share: str | None = None,
    intercept: bool = True,
    variance_scale: str | None = None,
    composite: bool = False,
    delta: float = 1.0,
    direct: DirectForm | None = None,
    statistic: Statistic = "total",
    collapse: bool = False,
    stratum: str | None = None,
    cluster: str | None = None,
    fpc: str | None = None,
    poisson: bool = False,
    level: float = 0.9,
    read_options: files.ReadOptions | None = None,
) -> SmallAreaResult:
    """Carry ratios or a regression from the whole sample over to each area's known totals.

    `se` is the design standard error, which leaves out the bias of treating areas alike. `mse`
    includes it, and the interval and `cv` rest on `mse`.

    Args:
        sample: A file or DataFrame with one row a sampled unit.
        totals: One row for each area and post-stratum, covering the whole population.
        y: The sample's column to estimate.
        area, poststratum: Columns of both tables.
        weight, stratum, cluster, fpc: The design, as for `direct_estimates`.
        x: The sample's auxiliary columns. Without any, the number of units is the auxiliary.
        x_total: Their known totals in `totals`, if those columns have other names.
        count: The column of `totals` with the number of units.
        estimator: "ratio" is `sum_g (Y^_g / X^_g) X_ig`, and "ratio-adjusted" the same but for
            taking `share`. "unadjusted" divides by the known `X_g`, as R's sae does. "regression"
            is `X_i' beta`. "post-stratified" is the direct `sum_g Y^_ig X_g / X^_g`.
        share: A column of `totals` with each area's share of the post-stratum.
        intercept, variance_scale: For the regression: whether it has an intercept, and a column
            that the variance of y is proportional to.
        composite: Mix in the direct estimate, with weight `min(1, N^_i / (delta N_i))`.
        direct: "expansion" is the weighted total; "regression" adds the area's weighted residuals
            to the synthetic total, and is the default except for "unadjusted".
        statistic: Totals, or means over `count`.
        collapse: Merge a post-stratum that has no sample with its neighbour in sorted order.
        poisson: Take variances as if each unit was drawn independently, as R's sae does.
        level: The coverage of `lower` to `upper`.
    """
    z, log = normal_quantile(level), Log()
    request = Request(
        y=y,
        area=area,
        poststratum=poststratum,
        x=tuple(as_list(x)),
        x_total=tuple(as_list(x_total or x)),
        count=count,
        estimator=estimator,
        share=share,
        intercept=intercept,
        variance_scale=variance_scale,
        composite=composite,
        delta=delta,
        direct=direct or ("expansion" if estimator == "unadjusted" else "regression"),
        statistic=statistic,
        collapse=collapse,
    )
    design = DesignColumns(weight, stratum, cluster, fpc, poisson)
    sources = {"sample": sample, "totals": totals}
    options = read_options or files.ReadOptions()
    units, known = (files.read_table(s, role, log, options) for role, s in sources.items())
    population = read_population(units, known, request, design, log)
    _check_coverage(population, log)

    data = population.data
    if estimator == "unadjusted":
        fit = formulas.unadjusted_coefficients(data)
    else:
        fit = formulas.fit_coefficients(data, population.instruments)
    found = _estimate(population, fit, request, log)
    estimates = _estimates(population, found, request, z, log)
    coefficients = _coefficients(population, fit)
    return make_result(
        "synthetic",
        {"estimates": estimates, "coefficients": coefficients},
        sources,
        log,
        options=asdict(request) | asdict(design) | {"level": level},
        coefficients={
            str(name): diagnostics.coefficients_by_term(rows)
            for name, rows in coefficients.groupby("poststratum", sort=False)
        },
        diagnostics=_diagnostics(estimates),
    )


def _estimate(
    population: Population, fit: formulas.Coefficients, request: Request, log: Log
) -> _Totals:
    data, known = population.data, population.data.totals
    if population.shares is not None:
        known = population.shares[:, :, None] * known.sum(axis=0)
    modelled = formulas.synthetic_totals(data, fit, known)
    sampled, size = _sizes(population, modelled.value, fit)
    if request.direct == "expansion":
        direct = formulas.expansion_totals(data)
    else:
        direct = formulas.damped_regression_totals(data, fit, sampled, size)
    direct_variance = formulas.design_variance(data, direct, fit.influence)

    gamma = np.zeros(len(known))
    if request.estimator == "post-stratified":
        estimate, variance = formulas.poststratified_totals(data)
        return _Totals(
            direct.value, direct_variance, modelled.value, estimate, variance, gamma, gamma + 1
        )
    if request.composite:
        gamma = formulas.composite_weight(sampled, size, request.delta)
    mixed = formulas.combine(data, direct, gamma, modelled, 1 - gamma)
    variance = formulas.design_variance(data, mixed, fit.influence)
    bias, established = formulas.squared_bias(data, fit, modelled, size)
    bias *= (1 - gamma) ** 2
    if not established:
        message = (
            "The sample does not show clearly how far areas differ from the common model. The MSE "
            "allows for the bias that it cannot rule out, and is too large if they are alike."
        )
        log.add("note", "bias_uncertain", message)
    return _Totals(
        direct.value, direct_variance, modelled.value, mixed.value, variance, bias, gamma
    )


def _sizes(
    population: Population, modelled: Floats, fit: formulas.Coefficients
) -> tuple[Floats, Floats]:
    """Each area's size as the sample estimates it and as it is known: in units, if counted."""
    data = population.data
    if population.count is not None:
        return data.weighted(np.ones(len(data.y))), population.count
    if len(population.terms) == 1:
        return np.abs(data.weighted(data.x[:, 0])), np.abs(data.totals.sum(axis=(1, 2)))
    return np.abs(data.weighted(data.y - fit.residuals)), np.abs(modelled)


def _check_coverage(population: Population, log: Log) -> None:
    data = population.data
    estimated = data.weighted_cells(data.x).sum(axis=(0, 1))
    known = data.totals.sum(axis=(0, 1))
    low, high = np.minimum(estimated, known), np.maximum(estimated, known)
    off = (data.x >= 0).all(axis=0) & (high > SUSPECT_ADJUSTMENT * low)
    for term, a, b in zip(
        np.asarray(population.terms)[off], estimated[off], known[off], strict=True
    ):
        what = "the number of units" if term == "Intercept" else f"'{term}'"
        message = (
            f"The weighted sample puts {what} at {a:,.6g} and the totals at {b:,.6g}. Check the "
            "weights and units, and that the totals are sums over the whole population."
        )
        log.add("warning", "totals_disagree", message)


def _estimates(
    population: Population, found: _Totals, request: Request, z: float, log: Log
) -> pd.DataFrame:
    names, data = population.totals.ids.to_pandas(), population.data
    n = np.bincount(data.area, minlength=len(names))
    per = np.ones(len(names))
    if request.statistic == "mean" and population.count is not None:
        empty = population.count == 0
        per = np.where(empty, np.nan, population.count)
        message = "Areas with a count of 0 have no mean."
        log.add("note", "empty_areas", message, int(empty.sum()), "areas", names[empty])
    # A direct total of 0 for an area that the sample missed is no estimate to publish.
    per_sampled = np.where(n > 0, per, np.nan)
    if request.estimator == "post-stratified":
        per = per_sampled
        message = "Areas without a sample have no post-stratified estimate."
        log.add("warning", "no_sample", message, int(np.sum(n == 0)), "areas", names[n == 0])
    direct, direct_variance = found.direct / per_sampled, found.direct_variance / per_sampled**2
    synthetic = found.synthetic / per
    # A lone unit's variance estimate is its own squared residual, which standardises nothing.
    gap_variance = np.where(n > 1, direct_variance, np.nan)
    mse = (found.variance + found.squared_bias) / per**2
    table = pd.DataFrame(
        {
            "area": names,
            "n": n,
            "direct": direct,
            **diagnostics.precision(found.estimate / per, mse, z),
            "gamma": found.gamma,
            "se": np.sqrt(found.variance) / per,
            **diagnostics.comparison(direct, direct_variance),
            "synthetic": synthetic,
            "residual": diagnostics.standardised(direct - synthetic, gap_variance),
        }
    )
    return table.iloc[np.argsort(population.totals.first_rows)].reset_index(drop=True)


def _coefficients(population: Population, fit: formulas.Coefficients) -> pd.DataFrame:
    variance = population.data.design.variances(fit.influence)
    return pd.DataFrame(
        {
            "poststratum": np.repeat(population.totals.poststrata, len(population.terms)),
            "term": np.tile(population.terms, len(fit.beta)),
            "estimate": fit.beta.ravel(),
            "se": np.sqrt(np.maximum(variance, 0)),
        }
    )


def _diagnostics(estimates: pd.DataFrame) -> dict[str, float]:
    mse, variance = estimates["mse"].sum(), (estimates["se"] ** 2).sum()
    sampled = estimates[estimates["n"] > 0]
    return {
        "areas": len(estimates),
        "areas_sampled": len(sampled),
        "units": int(estimates["n"].sum()),
        "median_cv_direct": diagnostics.median(sampled["direct_cv"].to_numpy()),
        "median_cv": diagnostics.median(sampled["cv"].to_numpy()),
        "bias_share_of_mse": float(max(1 - variance / mse, 0)) if mse else 0.0,
    }
