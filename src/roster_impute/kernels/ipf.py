"""Iterative proportional fitting of a rows x columns table to margins that may be partly observed.

A margin is summed over its observed rows, and the factor `target / sum` is applied to all the rows
of the area. With every row observed this is ordinary IPF; otherwise it is the modified IPF of
Zanutto and Zaslavsky (2002), in which one layer of the table guides another.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from roster_impute.arrays import Bools, Floats, Ints
from roster_impute.kernels.jit import kernel

# A sum that is vanishing on an infeasible problem must not turn its factor into infinity.
LARGEST_FACTOR = 1e300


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
    rows, columns = table.shape
    bounds = _segment_bounds(segments, rows)
    areas = np.empty((len(margins), rows), np.int64)
    groups = np.empty((len(margins), columns), np.int64)
    observed = np.empty((len(margins), rows), np.bool_)
    offsets = np.zeros(len(margins) + 1, np.int64)
    widths = np.empty(len(margins), np.int64)
    spans = np.zeros((len(margins), len(bounds) - 1, 2), np.int64)
    for m, margin in enumerate(margins):
        areas[m], groups[m] = margin.area, margin.group
        observed[m] = True if margin.observed is None else margin.observed
        offsets[m + 1] = offsets[m] + margin.target.size
        widths[m] = margin.target.shape[1]
        owners = np.full(len(margin.target), -1)
        if not _share_out(areas[m], bounds, owners, spans[m]):
            raise ValueError(f"margin {m}: each segment needs its own run of the target's areas")
    targets = np.concatenate([np.empty(0), *(margin.target.ravel() for margin in margins)])
    sums = np.empty_like(targets)
    sweeps = np.zeros(len(bounds) - 1, np.int64)
    errors = np.zeros((len(bounds) - 1, len(margins)))
    if margins:
        layout = (areas, groups, observed, offsets, widths, spans)
        _fit(
            table, bounds, layout, targets, float(tolerance), int(max_sweeps), sums, sweeps, errors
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
    layout: tuple[Ints, Ints, Bools, Ints, Ints, Ints],
    targets: Floats,
    tolerance: float,
    max_sweeps: int,
    sums: Floats,
    sweeps: Ints,
    errors: Floats,
) -> None:
    areas, groups, observed, offsets, widths, spans = layout
    columns = table.shape[1]

    def measure(segment: int, m: int) -> float:
        start = offsets[m] + spans[m, segment, 0] * widths[m]
        stop = offsets[m] + spans[m, segment, 1] * widths[m]
        for i in range(start, stop):
            sums[i] = 0.0
        for row in range(bounds[segment], bounds[segment + 1]):
            if areas[m, row] >= 0 and observed[m, row]:
                base = offsets[m] + areas[m, row] * widths[m]
                for column in range(columns):
                    sums[base + groups[m, column]] += table[row, column]
        error = 0.0
        for i in range(start, stop):
            gap = abs(sums[i] - targets[i])
            if gap > error:
                error = gap
        return error

    for segment in range(len(bounds) - 1):
        stuck = False
        while True:
            last = stuck or sweeps[segment] >= max_sweeps
            settled = sweeps[segment] > 0 or last
            for m in range(len(widths)):
                errors[segment, m] = measure(segment, m)
                settled = settled and (last or errors[segment, m] <= tolerance)
                if not settled:
                    break
            if settled:
                break
            for m in range(len(widths)):
                if m > 0:
                    measure(segment, m)
                start = offsets[m] + spans[m, segment, 0] * widths[m]
                stop = offsets[m] + spans[m, segment, 1] * widths[m]
                for i in range(start, stop):
                    if sums[i] > 0 and targets[i] >= 0:
                        sums[i] = min(targets[i] / sums[i], LARGEST_FACTOR)
                    else:
                        stuck = stuck or targets[i] > tolerance
                        sums[i] = 0.0 if targets[i] == 0 else 1.0
                for row in range(bounds[segment], bounds[segment + 1]):
                    if areas[m, row] >= 0:
                        base = offsets[m] + areas[m, row] * widths[m]
                        for column in range(columns):
                            table[row, column] *= sums[base + groups[m, column]]
            sweeps[segment] += 1
        finite = True
        for row in range(bounds[segment], bounds[segment + 1]):
            for column in range(columns):
                finite &= abs(table[row, column]) < np.inf
        if not finite:
            for m in range(len(widths)):
                errors[segment, m] = np.inf
