"""Sizes past which input is refused rather than left to exhaust memory."""

from roster_impute.errors import InputError, Problem

TYPES = 2_000
CELLS_IN_A_SITE = 20_000_000
FORMULA_TERMS = 500
IMPUTATIONS = 200


def enforce(size: int, limit: int, what: str, remedy: str) -> None:
    if size > limit:
        raise InputError(Problem(f"There are {size:,} {what}; the limit is {limit:,}.", remedy))
