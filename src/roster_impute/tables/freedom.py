"""Degrees of freedom of a hierarchical loglinear model: cells less parameters."""

from collections import Counter
from collections.abc import Sequence
from math import prod

import numpy as np

from roster_impute.arrays import Bools, Ints
from roster_impute.tables.axes import Axes, Term, margin_cells, shared_axes

# The rank of a matrix of side n costs n**3. This allows a second or two in all.
MOST_WORK = 2e10


def degrees_of_freedom(axes: Axes, terms: Sequence[Term], possible: Bools | None) -> int | None:
    """`possible` is false at structural zeros. None if allowing for them would take too long."""
    if possible is None or possible.all():
        return prod(axes.shape) - _parameters(axes.shape, {frozenset(term) for term in terms})
    rank = _estimable_parameters(axes, terms, possible)
    return None if rank is None else int(possible.sum()) - rank


def _parameters(shape: tuple[int, ...], terms: set[frozenset[int]]) -> int:
    """Sum, over the terms and all within them, the product of (length - 1) over their axes.

    The sum splits into the terms without an axis and those with it, so they need not be listed.
    """
    if len(terms) <= 1:
        return sum(prod(shape[axis] for axis in term) for term in terms)
    axis = max(max(term, default=0) for term in terms)
    without = _parameters(shape, {term - {axis} for term in terms})
    within = _parameters(shape, {term - {axis} for term in terms if axis in term})
    return without + (shape[axis] - 1) * within


def _estimable_parameters(axes: Axes, terms: Sequence[Term], possible: Bools) -> int | None:
    """The rank of the design on the possible cells: a sum over slices that share no margin cell."""
    shared = shared_axes(terms)
    rest = tuple(axis for axis in range(possible.ndim) if axis not in shared)
    slices = possible.transpose(shared + rest).reshape(prod(axes.lengths(shared)), -1)
    if len(terms) == 1:
        return int(slices.any(axis=1).sum())
    patterns = Counter(cells.tobytes() for cells in slices)
    codes = [margin_cells(axes.shape, term, rest) for term in terms]
    sizes = [int(code[-1]) + 1 for code in codes]
    if len(patterns) * sum(sizes) ** 3 > MOST_WORK:
        return None
    return sum(
        count * _rank([code[np.frombuffer(pattern, np.bool_)] for code in codes], sizes)
        for pattern, count in patterns.items()
    )


def _rank(codes: Sequence[Ints], sizes: Sequence[int]) -> int:
    """The rank of X, which has an indicator column for each margin cell, found from X'X."""
    margins = list(zip(codes, sizes, strict=True))
    gram = np.block(
        [
            [np.bincount(a * n + b, minlength=m * n).reshape(m, n) for b, n in margins]
            for a, m in margins
        ]
    )
    return int(np.linalg.matrix_rank(gram, hermitian=True))
