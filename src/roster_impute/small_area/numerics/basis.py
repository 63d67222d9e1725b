"""An orthonormal basis for a design matrix, so that dollars and rates mix without loss."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from roster_impute.arrays import Bools, Floats
from roster_impute.errors import InputError, Problem, listed

# A column is collinear if the columns before it leave less than this share of its length.
COLLINEAR = 1e-7
# Centring a constant column leaves rounding error of about this share of its size.
CONSTANT = 1e-13


@dataclass(frozen=True, slots=True)
class Basis:
    """`vectors = X @ to_terms`, with orthonormal columns over the rows that are fitted.

    Coefficients b of the vectors are `to_terms @ b` in the terms of X.
    """

    vectors: Floats
    to_terms: Floats
    names: tuple[str, ...]


def orthonormal_basis(matrix: Floats, names: Sequence[str], fitted: Bools) -> Basis:
    """Centre (only if the first column is an intercept), scale and orthogonalise the columns."""
    rows = matrix[fitted]
    has_intercept = bool((matrix[:, 0] == 1).all())
    centre = rows.mean(axis=0) if has_intercept else np.zeros(len(names))
    centre[0] = 0
    rows -= centre
    length = np.sqrt(np.einsum("ij,ij->j", rows, rows))
    _refuse_constants(length <= CONSTANT * np.abs(centre) * np.sqrt(len(rows)), names)
    rows /= length
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))
    _refuse_collinear(triangle, names)
    to_terms = np.linalg.inv(triangle) / length[:, None]
    vectors = (matrix - centre) @ to_terms
    to_terms[0] -= centre @ to_terms
    return Basis(vectors, to_terms, tuple(names))


def _refuse_constants(constant: Bools, names: Sequence[str]) -> None:
    if constant.any():
        terms = listed(np.asarray(names)[constant])
        message = f"The term {terms} does not vary over the sample, so its effect is unknown."
        raise InputError(Problem(message, "Drop it, or merge a category that has no sample."))


def _refuse_collinear(triangle: Floats, names: Sequence[str]) -> None:
    for column in np.flatnonzero(np.abs(np.diag(triangle)) < COLLINEAR)[:1]:
        weights = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
        others = listed(np.asarray(names[:column])[np.abs(weights) > 1e-6])
        message = f"The term '{names[column]}' is collinear with {others}."
        raise InputError(Problem(message, "Drop one of them."))
