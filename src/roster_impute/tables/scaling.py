"""Scale an n-way table to its margins with the IPF engine, and say why if that fails."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, prod
from numbers import Integral, Real
from sys import float_info

import numpy as np

from roster_impute.arrays import Floats
from roster_impute.errors import ConvergenceError, InputError, Problem
from roster_impute.kernels import ipf
from roster_impute.tables.axes import Axes, Term, add_over, margin_cells, shared_axes
from roster_impute.tables.checks import first_cell

MAX_SWEEPS = 10_000
# The default tolerance, as a share of the largest target.
RELATIVE_TOLERANCE = 1e-11
# Slices are fitted side by side in batches: a multiple of LANES, which fills the vector
# instructions, and about BATCH_CELLS in all, which stay in cache.
LANES = 32
BATCH_CELLS = 65_536


@dataclass(frozen=True, slots=True, eq=False)
class TableFit:
    """A table scaled to its margins.

    `margins` lists the axes of each margin, and `margin_errors` its largest absolute difference
    from a target. `converged` says that none of those is above `tolerance`.
    """

    fitted: Floats
    margins: tuple[Term, ...]
    margin_errors: tuple[float, ...]
    tolerance: float
    sweeps: int
    converged: bool


@dataclass(frozen=True, slots=True)
class Target:
    """The totals wanted over some axes. `totals` has those axes, in that order."""

    term: Term
    totals: Floats


def settle_tolerance(tolerance: float | None, axes: Axes, targets: Sequence[Target]) -> float:
    if tolerance is None:
        return max(_default_tolerance(axes, target.totals) for target in targets)
    if not (isinstance(tolerance, Real) and 0 < tolerance < inf):
        raise InputError(Problem(f"The tolerance is {tolerance!r}.", "Give a number above 0."))
    return float(tolerance)


def _default_tolerance(axes: Axes, totals: Floats) -> float:
    # Each cell added to a total can cost it half an epsilon, which tells in very large tables.
    summing_error = float_info.epsilon * prod(axes.shape) / totals.size
    return max(RELATIVE_TOLERANCE, summing_error) * float(np.fmax.reduce(totals, None, initial=0))


def scale(
    start: Floats | None,
    axes: Axes,
    targets: Sequence[Target],
    *,
    tolerance: float,
    max_sweeps: int,
    must_converge: bool,
) -> TableFit:
    """Fit a copy of `start`, or a table of ones, to the targets."""
    if not (isinstance(max_sweeps, Integral) and 1 <= max_sweeps < 2**63):
        remedy = "Give a whole number of 1 or more."
        raise InputError(Problem(f"max_sweeps is {max_sweeps!r}.", remedy))
    fitted, errors, sweeps = _fit_in_batches(start, axes, targets, tolerance, max_sweeps)
    converged = bool((errors <= tolerance).all())
    terms = tuple(target.term for target in targets)
    if not converged:
        sums = [add_over(fitted, range(fitted.ndim), term) for term in terms]
        _refuse_unreachable(axes, targets, sums, tolerance)
        if must_converge:
            raise ConvergenceError(_worst_miss(axes, targets, sums, tolerance, sweeps))
    return TableFit(fitted, terms, tuple(errors.tolist()), tolerance, sweeps, converged)


def _fit_in_batches(
    start: Floats | None, axes: Axes, targets: Sequence[Target], tolerance: float, max_sweeps: int
) -> tuple[Floats, Floats, int]:
    """The fitted table, each margin's error, and the most sweeps that any batch took."""
    across, down, width = _arrange(axes, [target.term for target in targets])

    def flattened(values: Floats, term: Term) -> Floats:
        order = [term.index(axis) for axis in across + down if axis in term]
        return values.transpose(order).reshape(-1, prod(axes.lengths(set(down) & set(term))))

    slices = np.empty((prod(axes.lengths(across)), prod(axes.lengths(down))))
    initial = 1.0 if start is None else flattened(start, tuple(range(start.ndim)))
    initial = np.broadcast_to(initial, slices.shape)
    whole = [
        ipf.Margin(
            area=margin_cells(axes.shape, target.term, down),
            group=margin_cells(axes.shape, target.term, across),
            target=flattened(target.totals, target.term).T,
        )
        for target in targets
    ]
    errors, sweeps = np.zeros(len(targets)), 0
    for first in range(0, len(slices), width):
        batch = slice(first, first + width)
        table = initial[batch].T.copy()
        margins = [ipf.Margin(m.area, m.group[batch] - first, m.target[:, batch]) for m in whole]
        fit = ipf.fit(table, margins, tolerance=tolerance, max_sweeps=max_sweeps)
        slices[batch] = table.T
        errors, sweeps = np.maximum(errors, fit.errors[0]), max(sweeps, int(fit.sweeps[0]))
    fitted = slices.reshape(axes.lengths(across + down)).transpose(np.argsort(across + down))
    return np.ascontiguousarray(fitted), errors, sweeps


def _arrange(axes: Axes, terms: Sequence[Term]) -> tuple[Term, Term, int]:
    """The axes that make the engine's columns, those that make its rows, and a batch's columns.

    Slices across the axes that all margins share are separate problems, so where there are many
    they are the columns. Otherwise the table is cut near its middle, and is a single batch.
    """
    every, shared = tuple(range(len(axes.shape))), shared_axes(terms)
    if prod(axes.lengths(shared)) >= ipf.WIDE:
        rest = tuple(axis for axis in every if axis not in shared)
        return shared, rest, LANES * max(1, BATCH_CELLS // LANES // prod(axes.lengths(rest)))
    cut = min(every, key=lambda axis: prod(axes.shape[:axis]) + prod(axes.shape[axis:]))
    return every[cut:], every[:cut], prod(axes.shape[cut:])


def _refuse_unreachable(
    axes: Axes, targets: Sequence[Target], sums: Sequence[Floats], tolerance: float
) -> None:
    problems = []
    for target, fitted in zip(targets, sums, strict=True):
        unreachable = (target.totals > tolerance) & (fitted == 0)
        if count := np.count_nonzero(unreachable):
            cell = first_cell(unreachable)
            others = f" ({count:,} totals of this margin are like it)" if count > 1 else ""
            message = (
                f"Cannot reach {target.totals[cell]:.15g} in {axes.describe(target.term, cell)}: "
                f"its cells are all 0, from the start or to meet another margin{others}."
            )
            remedy = "Start one of those cells above 0, merge categories or correct the target."
            problems.append(Problem(message, remedy))
    if problems:
        raise InputError(*problems)


def _worst_miss(
    axes: Axes, targets: Sequence[Target], sums: Sequence[Floats], tolerance: float, sweeps: int
) -> str:
    gaps = [np.fmax(abs(fitted - t.totals), 0) for t, fitted in zip(targets, sums, strict=True)]
    m = int(np.argmax([gap.max() for gap in gaps]))
    cell = first_cell(gaps[m] == gaps[m].max())
    return (
        f"The fit did not converge in {sweeps:,} sweeps: {axes.describe(targets[m].term, cell)} is "
        f"{sums[m][cell]:.15g} against a target of {targets[m].totals[cell]:.15g}, and the "
        f"tolerance is {tolerance:.3g}. The margins may conflict with each other or with the "
        "table's zeros. Merge sparse categories, or raise max_sweeps or tolerance; "
        "must_converge=False returns the table as it stands."
    )
