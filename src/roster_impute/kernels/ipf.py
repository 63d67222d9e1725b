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
    sums = np.empty_like(targets)
    sweeps = np.zeros(len(bounds) - 1, np.int64)
    errors = np.zeros((len(bounds) - 1, len(margins)))
    _fit(table, bounds, layout, targets, float(tolerance), int(max_sweeps), sums, sweeps, errors)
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
    sweeps: Ints,
    errors: Floats,
) -> None:
    """Sweep each segment until it meets its margins, is stuck or runs out of sweeps.

    The first margin is summed for the next sweep anyway, so the others are summed for their errors
    only once it is met.
    """
    scaled, summed, groups, by_column, spans = layout
    margins = len(groups)
    for segment in range(len(bounds) - 1):
        rows = (index(bounds[segment]), index(bounds[segment + 1]))
        stuck = False
        while True:
            last = stuck or sweeps[segment] >= max_sweeps
            met = 0
            for m in range(margins):
                span = (index(spans[m, segment, 0]), index(spans[m, segment, 1]))
                _add_up(table, rows, summed, groups, m, by_column[m], sums, span)
                errors[segment, m] = _largest_gap(sums, targets, span)
                if not (last or (sweeps[segment] > 0 and errors[segment, m] <= tolerance)):
                    break
                met += 1
            if met == margins:
                break
            for m in range(margins):
                span = (index(spans[m, segment, 0]), index(spans[m, segment, 1]))
                if m > 0:
                    _add_up(table, rows, summed, groups, m, by_column[m], sums, span)
                stuck |= _to_factors(sums, targets, span, tolerance)
                _scale(table, rows, scaled, groups, m, by_column[m], sums)
            sweeps[segment] += 1
        if not _finite(table, rows):
            for m in range(margins):
                errors[segment, m] = np.inf


@kernel
def _add_up(
    table: Floats,
    rows: Span,
    starts: Ints,
    groups: Ints,
    m: int,
    by_column: bool,
    sums: Floats,
    span: Span,
) -> None:
    for i in range(*span):
        sums[i] = 0.0
    for row in range(*rows):
        if starts[index(m), row] < 0:
            continue
        start = index(starts[index(m), row])
        if by_column:
            for column in range(index(table.shape[1])):
                sums[start + column] += table[row, column]
        else:
            for column in range(index(table.shape[1])):
                sums[start + index(groups[index(m), column])] += table[row, column]


@kernel
def _scale(
    table: Floats, rows: Span, starts: Ints, groups: Ints, m: int, by_column: bool, factors: Floats
) -> None:
    for row in range(*rows):
        if starts[index(m), row] < 0:
            continue
        start = index(starts[index(m), row])
        if by_column:
            for column in range(index(table.shape[1])):
                table[row, column] *= factors[start + column]
        else:
            for column in range(index(table.shape[1])):
                table[row, column] *= factors[start + index(groups[index(m), column])]


@kernel
def _largest_gap(sums: Floats, targets: Floats, span: Span) -> float:
    largest = 0.0
    for i in range(*span):
        gap = abs(sums[i] - targets[i])
        largest = gap if gap > largest else largest
    return largest


@kernel
def _to_factors(sums: Floats, targets: Floats, span: Span, tolerance: float) -> bool:
    """Replace each sum by its factor. True if some target is out of reach for good."""
    stuck = False
    for i in range(*span):
        total, target = sums[i], targets[i]
        ratio = target / total
        ratio = ratio if ratio < LARGEST_FACTOR else LARGEST_FACTOR
        factor = ratio if (total > 0) & (target > 0) else 1.0
        sums[i] = 0.0 if target == 0 else factor
        stuck |= (target > tolerance) & (not total > 0)
    return stuck


@kernel
def _finite(table: Floats, rows: Span) -> bool:
    finite = True
    for row in range(*rows):
        for column in range(index(table.shape[1])):
            finite &= abs(table[row, column]) < np.inf
    return finite
