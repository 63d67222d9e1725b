"""Scale an n-way table to its margins with the IPF engine, and say why if that fails."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, prod
from numbers import Integral, Real

import numpy as np

from roster_impute.arrays import Floats
from roster_impute.errors import ConvergenceError, InputError, Problem
from roster_impute.kernels import ipf
from roster_impute.tables.axes import Axes, Term, margin_cells, shared_axes
from roster_impute.tables.checks import first_cell

MAX_SWEEPS = 10_000
# The default tolerance, as a share of the largest target.
RELATIVE_TOLERANCE = 1e-11
# Slices fitted side by side: enough for vector instructions, and few enough to stay in cache.
LANES = 64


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


def settle_tolerance(tolerance: float | None, targets: Sequence[Target]) -> float:
    if tolerance is None:
        largest = max(np.fmax.reduce(target.totals, None, initial=0) for target in targets)
        return RELATIVE_TOLERANCE * float(largest)
    if not (isinstance(tolerance, Real) and 0 < tolerance < inf):
        raise InputError(Problem(f"The tolerance is {tolerance!r}.", "Give a number above 0."))
    return float(tolerance)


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
    terms = tuple(target.term for target in targets)
    everything = tuple(range(len(axes.shape)))
    layout = _Layout.choose(axes.shape, terms)
    table = np.ones(layout.packed_shape()) if start is None else layout.pack(start, everything)
    fit = ipf.fit(
        table,
        [layout.margin(target) for target in targets],
        segments=np.arange(layout.batches + 1) * (len(table) // layout.batches),
        tolerance=tolerance,
        max_sweeps=max_sweeps,
    )
    if not fit.converged:
        sums = [layout.unpack(packed, term) for packed, term in zip(fit.fitted, terms, strict=True)]
        _refuse_unreachable(axes, targets, sums, tolerance)
        if must_converge:
            raise ConvergenceError(_worst_miss(axes, targets, sums, tolerance, max_sweeps))
    errors = tuple(fit.errors.max(axis=0).tolist())
    fitted = layout.unpack(table, everything)
    return TableFit(fitted, terms, errors, tolerance, int(fit.sweeps.max()), fit.converged)


@dataclass(frozen=True, slots=True)
class _Layout:
    """Which axes make the engine's rows (`down`) and which its columns (`across`).

    Slices across the axes that all margins share are separate problems. Where there are many, they
    are the columns, in batches of LANES stacked one under another, the last padded with zeros.
    """

    shape: tuple[int, ...]
    down: Term
    across: Term
    batches: int

    @classmethod
    def choose(cls, shape: tuple[int, ...], terms: Sequence[Term]) -> "_Layout":
        axes, shared = tuple(range(len(shape))), shared_axes(terms)
        slices = prod(shape[axis] for axis in shared)
        if slices >= ipf.WIDE:
            rest = tuple(axis for axis in axes if axis not in shared)
            return cls(shape, rest, shared, -(-slices // LANES))
        split = min(axes, key=lambda axis: prod(shape[:axis]) + prod(shape[axis:]))
        return cls(shape, axes[:split], axes[split:], 1)

    def _size(self, axes: Term, term: Term) -> int:
        return prod(self.shape[axis] for axis in axes if axis in term)

    def _lanes(self, term: Term) -> int:
        return LANES if self.batches > 1 else self._size(self.across, term)

    def _order(self, term: Term) -> list[int]:
        return [term.index(axis) for axis in self.across + self.down if axis in term]

    def packed_shape(self) -> tuple[int, int]:
        return self.batches * self._size(self.down, self.down), self._lanes(self.across)

    def pack(self, values: Floats, term: Term) -> Floats:
        """Copy an array over the axes `term` into rows and columns."""
        rows, lanes = self._size(self.down, term), self._lanes(term)
        slices = values.transpose(self._order(term)).reshape(-1, rows)
        full, left = divmod(len(slices), lanes)
        packed = np.zeros((self.batches, rows, lanes))
        packed[:full] = slices[: full * lanes].reshape(full, lanes, rows).transpose(0, 2, 1)
        packed[full:, :, :left] = slices[full * lanes :].T
        return packed.reshape(-1, lanes)

    def unpack(self, packed: Floats, term: Term) -> Floats:
        """Undo `pack` in place, since fresh memory for a large table costs as much as its fit."""
        rows, order = self._size(self.down, term), self._order(term)
        for batch in packed.reshape(self.batches, -1):
            batch[:] = batch.reshape(rows, -1).T.ravel()
        lengths = [self.shape[term[i]] for i in order]
        values = packed.ravel()[: prod(lengths)].reshape(lengths)
        return np.asarray(values.transpose(np.argsort(order)), order="C")

    def margin(self, target: Target) -> ipf.Margin:
        first_areas = np.arange(self.batches)[:, None] * self._size(self.down, target.term)
        area = first_areas + margin_cells(self.shape, target.term, self.down)
        group = margin_cells(self.shape, target.term, self.across)[: self._lanes(self.across)]
        return ipf.Margin(area.ravel(), group, self.pack(target.totals, target.term))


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
