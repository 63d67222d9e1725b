"""Hierarchical loglinear models for a table of counts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from roster_impute.arrays import Floats
from roster_impute.errors import InputError, Problem
from roster_impute.tables import checks
from roster_impute.tables.axes import Axes, AxisGroup, Term, add_over
from roster_impute.tables.freedom import degrees_of_freedom
from roster_impute.tables.scaling import MAX_SWEEPS, TableFit, Target, scale, settle_tolerance
from roster_impute.tables.terms import parse_terms

# The statistics are summed over this many cells at a time, so that their temporaries stay in cache.
CHUNK = 16_384


@dataclass(frozen=True, slots=True, eq=False)
class LoglinearFit(TableFit):
    """A fitted loglinear model: the expected counts, and how far the table is from them.

    `deviance` is the likelihood ratio statistic G2, and `pearson` is X2. `degrees_of_freedom`
    allows for structural zeros; it is None if the model is too large to work that out.
    """

    deviance: float
    pearson: float
    degrees_of_freedom: int | None


def fit_loglinear(
    table: ArrayLike,
    margins: str | Iterable[AxisGroup],
    *,
    names: Sequence[str] | None = None,
    start: ArrayLike | None = None,
    tolerance: float | None = None,
    max_sweeps: int = MAX_SWEEPS,
    must_converge: bool = True,
) -> LoglinearFit:
    """Fit by maximum likelihood the hierarchical loglinear model that keeps `margins` of `table`.

    `margins` is a list of axis tuples, `[(0, 1), (2,)]`, or an expression in the axes' `names`,
    `"race*adults + children"`. `start` has the table's shape: the fit keeps those of its
    interactions that the model leaves out, and its zeros (or False) are structural zeros.

    `tolerance` is the largest absolute margin error; by default, 1e-11 of the largest margin.
    Running out of sweeps raises a ConvergenceError, unless `must_converge` is false.
    """
    counts = checks.as_table(table, "the table")
    axes = Axes.of(counts, names)
    terms = _terms(margins, axes) or [()]
    initial = None if start is None else _start(start, table, counts)
    targets = [Target(term, add_over(counts, range(counts.ndim), term)) for term in terms]
    tolerance = settle_tolerance(tolerance, axes, targets)
    fit = scale(
        initial,
        axes,
        targets,
        tolerance=tolerance,
        max_sweeps=max_sweeps,
        must_converge=must_converge,
    )
    deviance, pearson = _statistics(counts.ravel(), fit.fitted.ravel())
    return LoglinearFit(
        **{field.name: getattr(fit, field.name) for field in fields(fit)},
        deviance=deviance,
        pearson=pearson,
        degrees_of_freedom=degrees_of_freedom(
            axes, terms, None if initial is None else initial > 0
        ),
    )


def _terms(margins: str | Iterable[AxisGroup], axes: Axes) -> list[Term]:
    if isinstance(margins, str) and axes.names:
        return list(parse_terms(margins, axes.names))
    if isinstance(margins, str) or not isinstance(margins, Iterable):
        remedy = "List their axes, as in [(0, 1), (2,)], or pass names= with an expression."
        raise InputError(Problem(f"Cannot read the margins {margins!r}.", remedy))
    return [axes.find(group) for group in margins]


def _start(start: ArrayLike, table: ArrayLike, counts: Floats) -> Floats:
    initial = checks.as_table(start, "start")
    checks.require_shape(initial, counts.shape, "start")
    checks.require_same_labels(table, start, tuple(range(counts.ndim)), "start")
    remedy = "Set the count to 0 to leave the cell out of the model, or start it above 0."
    checks.refuse((counts > 0) & (initial == 0), "the table", "positive where start is 0", remedy)
    return initial


def _statistics(counts: Floats, fitted: Floats) -> tuple[float, float]:
    """G2 = 2 sum n log(n / m) and X2 = sum (n - m)**2 / m, where 0 log 0 and 0 / 0 are 0."""
    tiny = np.finfo(np.float64).tiny
    deviance = pearson = 0.0
    for first in range(0, len(counts), CHUNK):
        n, m = counts[first : first + CHUNK], fitted[first : first + CHUNK]
        gap, m = n - m, m + tiny
        # The gaps sum to 0 but for the margin error, which this keeps out of the deviance.
        deviance += 2 * float(n @ np.log(n / m + tiny) - gap.sum())
        pearson += float(gap @ (gap / m))
    return max(deviance, 0.0), pearson
