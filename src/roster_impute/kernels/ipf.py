"""Iterative proportional fitting of a rows x columns table to margins that may be partly observed.

A margin is summed over its observed rows, and the factor `target / sum` is applied to all the rows
of the area. With every row observed this is ordinary IPF; otherwise it is the modified IPF of
Zanutto and Zaslavsky (2002), in which one layer of the table guides another.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from roster_impute.arrays import Bools, Floats, Ints
from roster_impute.kernels.jit import kernel

# A sum that is vanishing on an infeasible problem must not turn its factor into infinity.
LARGEST_FACTOR = 1e300
# From this many columns, a margin with a group for each column is worth vector instructions.
WIDE = 16

# An unsigned index spares the compiled loops a test for counting from the end.
index = np.uint64
Span = tuple[np.uint64, np.uint64]


@dataclass(frozen=True, slots=True)
class Margin:
    """Totals to fit: cell (r, c) of the table counts toward `target[area[r], group[c]]`.

    An area of -1 leaves the row alone, and so does a target of NaN its cells. Only the `observed`
    rows (all, if None) are summed, but every row of the area is scaled.
    """

    area: Ints
    group: Ints
    target: Floats
    observed: Bools | None = None


@dataclass(frozen=True, slots=True)
class Fit:
    """How a fit ended. Everything here describes the table as it was returned.

    `sweeps` is by segment. `errors` is segments x margins: the largest absolute difference from a
    target, or infinity where the segment holds a cell that is not finite. `fitted` holds each
    margin's sums, shaped like its target.
    """

    converged: bool
    sweeps: Ints
    errors: Floats
    fitted: tuple[Floats, ...]


class _Layout(NamedTuple):
    """All the margins, with their targets laid end to end. Each field has a row for each margin."""

    scaled: Ints  # for each table row, where its area's targets start; -1 if it has no area
    summed: Ints  # the same, and -1 if the row is not observed
    groups: Ints
    by_column: Bools  # whether column c is group c
    spans: Ints  # for each segment, where its targets start and stop
    widest: int  # the most groups in any margin


def fit(
    table: Floats,
    margins: Sequence[Margin],
    *,
    segments: Ints | None = None,
    tolerance: float,
    max_sweeps: int,
) -> Fit:
    """Scale `table` in place until every margin is within `tolerance` of its target.

    A sweep applies the margins in order, so the last one holds exactly. `segments` gives the row
    offsets of independent sub-problems, each of which owns a run of areas in every margin and is
    swept to its own convergence while it sits in cache. A segment stops early, unconverged, once a
    positive target lies over cells that are all zero.
    """
    _check_shapes(table, margins)
    bounds = _segment_bounds(segments, len(table))
    offsets = list(accumulate((margin.target.size for margin in margins), initial=0))
    layout = _lay_out(margins, offsets, bounds, table.shape)
    targets = np.concatenate([margin.target.ravel() for margin in margins], dtype=np.float64)
    # Rows that a margin skips are summed into a spare end of `sums`, and scaled by spare ones.
    sums = np.zeros(len(targets) + layout.widest)
    factors = np.ones(np.diff(layout.spans).max() + layout.widest)
    sweeps = np.zeros(len(bounds) - 1, np.int64)
    errors = np.zeros((len(bounds) - 1, len(margins)))
    _fit(
        table,
        bounds,
        layout,
        targets,
        float(tolerance),
        int(max_sweeps),
        sums,
        factors,
        sweeps,
        errors,
    )
    fitted = (
        sums[offsets[m] : offsets[m + 1]].reshape(margin.target.shape)
        for m, margin in enumerate(margins)
    )
    return Fit(bool((errors <= tolerance).all()), sweeps, errors, tuple(fitted))


def _check_shapes(table: Floats, margins: Sequence[Margin]) -> None:
    """Compiled code checks no bounds, so a caller's slip has to be caught here."""
    if table.ndim != 2 or table.dtype != np.float64 or not table.flags.carray:
        raise ValueError("the table must be a writable 2-D float64 array in C order")
    if not margins:
        raise ValueError("there must be a margin to fit")
    for m, margin in enumerate(margins):
        if margin.area.shape + margin.group.shape != table.shape or margin.target.ndim != 2:
            raise ValueError(f"margin {m} needs an area a row, a group a column and a 2-D target")
        if (
            margin.group.min(initial=0) < 0
            or margin.group.max(initial=-1) >= margin.target.shape[1]
        ):
            raise ValueError(f"margin {m} has a group outside its target")


def _segment_bounds(segments: Ints | None, rows: int) -> Ints:
    bounds = np.array([0, rows] if segments is None else segments, np.int64)
    if len(bounds) < 2 or bounds[0] != 0 or bounds[-1] != rows or (bounds[1:] < bounds[:-1]).any():
        raise ValueError("segments must be row offsets that rise from 0 to the number of rows")
    return bounds


def _lay_out(
    margins: Sequence[Margin], offsets: list[int], bounds: Ints, shape: tuple[int, ...]
) -> _Layout:
    rows, columns = shape
    layout = _Layout(
        scaled=np.empty((len(margins), rows), np.int64),
        summed=np.empty((len(margins), rows), np.int64),
        groups=np.empty((len(margins), columns), np.int64),
        by_column=np.empty(len(margins), np.bool_),
        spans=np.zeros((len(margins), len(bounds) - 1, 2), np.int64),
        widest=max(margin.target.shape[1] for margin in margins),
    )
    for m, margin in enumerate(margins):
        areas, width = margin.target.shape
        area = np.require(margin.area, np.int64, ["C", "W"])
        if not _share_out(area, bounds, np.full(areas, -1), layout.spans[m]):
            raise ValueError(f"margin {m}: each segment needs its own run of the target's areas")
        layout.spans[m] = offsets[m] + layout.spans[m] * width
        starts = np.where(area < 0, -1, offsets[m] + area * width)
        layout.scaled[m], layout.groups[m] = starts, margin.group
        layout.summed[m] = (
            starts if margin.observed is None else np.where(margin.observed, starts, -1)
        )
        layout.by_column[m] = columns >= WIDE and (margin.group == np.arange(columns)).all()
    return layout


@kernel
def _share_out(area: Ints, bounds: Ints, owners: Ints, spans: Ints) -> bool:
    """Find each segment's run of areas; False if there is none.

    An area without rows goes to a neighbour, so that its target is not overlooked.
    """
    for segment in range(len(bounds) - 1):
        for row in range(bounds[segment], bounds[segment + 1]):
            a = area[row]
            if a < -1 or a >= len(owners) or (a >= 0 and 0 <= owners[a] != segment):
                return False
            if a >= 0:
                owners[a] = segment
    start, owner = 0, 0
    for a in range(len(owners)):
        if owners[a] >= 0:
            owner = owners[a]
            break
    for a in range(len(owners)):
        if 0 <= owners[a] != owner:
            start, owner = a, owners[a]
            if spans[owner, 1] > 0:
                return False
        spans[owner, 0], spans[owner, 1] = start, a + 1
    return True


@kernel
def _fit(
    table: Floats,
    bounds: Ints,
    layout: _Layout,
    targets: Floats,
    tolerance: float,
    max_sweeps: int,
    sums: Floats,
    factors: Floats,
    sweeps: Ints,
    errors: Floats,
) -> None:
    """Sweep each segment until it meets its margins, is stuck or runs out of sweeps.

    A sweep ends by summing the first margin for the next, so the others are summed for their
    errors only once it is met.
    """
    scaled, summed, groups, by_column, spans, widest = layout
    margins, columns = len(groups), index(table.shape[1])
    ones, discarded = len(factors) - widest, len(sums) - widest

    # These closures are inlined. As kernels, counting references would triple a thin table's time.
    def rows(segment: int) -> Span:
        return index(bounds[segment]), index(bounds[segment + 1])

    def span(segment: int, m: int) -> Span:
        return index(spans[m, segment, 0]), index(spans[m, segment, 1])

    def scale_and_sum(segment: int, by: int, m: int, scaling: bool) -> None:
        """In one pass, apply the factors of margin `by` (if `scaling`) and sum margin `m`."""
        for i in range(*span(segment, m)):
            sums[i] = 0.0
        origin, side_by_side = spans[by, segment, 0], by_column[by] and by_column[m]
        for row in range(*rows(segment)):
            source, sink = scaled[index(by), row], summed[index(m), row]
            take = index(source - origin if scaling and source >= 0 else ones)
            give = index(sink if sink >= 0 else discarded)
            if side_by_side:
                for c in range(columns):
                    table[row, c] = cell = table[row, c] * factors[take + c]
                    sums[give + c] += cell
            else:
                for c in range(columns):
                    cell = table[row, c] * factors[take + index(groups[index(by), c])]
                    table[row, c] = cell
                    sums[give + index(groups[index(m), c])] += cell

    def within(segment: int, allowed: float) -> bool:
        """Measure the margins in turn, for as long as their errors are no more than `allowed`."""
        for m in range(margins):
            if m or not sweeps[segment]:
                scale_and_sum(segment, m, m, False)
            errors[segment, m] = _largest_gap(sums, targets, span(segment, m), allowed)
            if errors[segment, m] > allowed:
                return False
        return True

    for segment in range(len(bounds) - 1):
        # No error passes before the first sweep, and any does after the last.
        allowed = -1.0 if max_sweeps > 0 else np.inf
        while not within(segment, allowed):
            stuck = False
            for m in range(margins):
                stuck |= _find_factors(sums, targets, span(segment, m), tolerance, factors)
                scale_and_sum(segment, m, m + 1 if m + 1 < margins else 0, True)
            sweeps[segment] += 1
            allowed = np.inf if stuck or sweeps[segment] >= max_sweeps else tolerance
        if not _finite(table, rows(segment)):
            for m in range(margins):
                errors[segment, m] = np.inf


@kernel
def _largest_gap(sums: Floats, targets: Floats, span: Span, allowed: float) -> float:
    """The largest margin error, or the first that is more than `allowed`."""
    largest = 0.0
    for i in range(*span):
        gap = abs(sums[i] - targets[i])
        if gap > allowed:
            return float(gap)
        largest = gap if gap > largest else largest
    return largest


@kernel
def _find_factors(
    sums: Floats, targets: Floats, span: Span, tolerance: float, factors: Floats
) -> bool:
    """Put the span's factors at the start of `factors`. True if a target is out of reach."""
    stuck = False
    for i in range(*span):
        total, target = sums[i], targets[i]
        ratio = target / total
        ratio = ratio if ratio < LARGEST_FACTOR else LARGEST_FACTOR
        factor = ratio if (total > 0) & (target > 0) else 1.0
        factors[i - span[0]] = 0.0 if target == 0 else factor
        stuck |= (target > tolerance) & (not total > 0)
    return stuck


@kernel
def _finite(table: Floats, rows: Span) -> bool:
    finite = True
    for row in range(*rows):
        for column in range(index(table.shape[1])):
            finite &= abs(table[row, column]) < np.inf
    return finite
