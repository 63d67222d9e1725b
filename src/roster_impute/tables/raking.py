"""Rake a table to given margins."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from roster_impute.arrays import Floats
from roster_impute.errors import InputError, Problem, Problems
from roster_impute.tables import checks
from roster_impute.tables.axes import Axes, Term, add_over
from roster_impute.tables.scaling import MAX_SWEEPS, TableFit, Target, scale, settle_tolerance

# Two sums of the same numbers in another order can differ by about this share.
SUMMING_ERROR = 1e-14


def rake(
    table: ArrayLike,
    targets: Mapping[Any, ArrayLike],
    *,
    names: Sequence[str] | None = None,
    tolerance: float | None = None,
    max_sweeps: int = MAX_SWEEPS,
    must_converge: bool = True,
) -> TableFit:
    """Scale a copy of `table` until its margins equal `targets`, keeping its odds ratios and zeros.

    `targets` maps an axis, or a tuple of axes, to the totals over them: `{0: rows, (1, 2): cross}`.
    An axis is a position or one of `names`, and `()` is the grand total. A total of NaN is free.

    `tolerance` is the largest absolute margin error; by default, 1e-11 of the largest target.
    Targets that conflict, or that lie over cells which are all zero, raise an InputError. Running
    out of sweeps raises a ConvergenceError, unless `must_converge` is false.
    """
    start = checks.as_table(table, "the table")
    axes = Axes.of(start, names)
    if not (isinstance(targets, Mapping) and targets):
        remedy = "Map axes to totals, as in {0: row_totals, 1: column_totals}."
        raise InputError(Problem("The targets must be a dict with at least one margin.", remedy))
    wanted = [_target(table, axes, axes.find(key), totals) for key, totals in targets.items()]
    tolerance = settle_tolerance(tolerance, axes, wanted)
    problems = Problems()
    for one, other in combinations(wanted, 2):
        with problems.gathering():
            _refuse_conflict(axes, one, other, tolerance)
    problems.raise_any()
    return scale(
        start, axes, wanted, tolerance=tolerance, max_sweeps=max_sweeps, must_converge=must_converge
    )


def _target(table: ArrayLike, axes: Axes, term: Term, values: ArrayLike) -> Target:
    what = f"the target for {axes.describe(term)}"
    totals = checks.as_numbers(values, what)
    checks.require_shape(totals, axes.lengths(term), what)
    checks.require_same_labels(table, values, term, what)
    checks.refuse_out_of_range(totals, what)
    return Target(term, totals)


def _refuse_conflict(axes: Axes, one: Target, other: Target, tolerance: float) -> None:
    """Two margins must agree on the axes they share, and in any case on the grand total."""
    common = tuple(axis for axis in one.term if axis in other.term)
    for larger, smaller in ((one, other), (other, one)):
        (least, ceiling), (_, most) = _range(larger, common), _range(smaller, common)
        conflicts = least * (1 - SUMMING_ERROR) - most > tolerance
        if conflicts.any():
            cell = checks.first_cell(conflicts)
            bound = "at least " if np.isinf(ceiling[cell]) else ""
            raise InputError(
                Problem(
                    f"The targets conflict on {axes.describe(common, cell)}: "
                    f"{axes.describe(larger.term)} gives {bound}{least[cell]:.15g} and "
                    f"{axes.describe(smaller.term)} gives {most[cell]:.15g}.",
                    "Correct one, or scale it to agree with the other.",
                )
            )


def _range(target: Target, common: Term) -> tuple[Floats, Floats]:
    """The least and the most that a target adds to over `common`, whatever its free totals are."""
    free = np.isnan(target.totals)
    return (
        add_over(np.where(free, 0, target.totals), target.term, common),
        add_over(np.where(free, np.inf, target.totals), target.term, common),
    )
