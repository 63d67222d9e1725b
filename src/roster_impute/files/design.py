"""Formulas to design matrices."""

import re
from dataclasses import dataclass

import numpy as np

from roster_impute.arrays import Floats
from roster_impute.events import Log
from roster_impute.files.categories import labels
from roster_impute.files.numeric import looks_numeric, numbers
from roster_impute.files.table import Table


@dataclass(frozen=True, slots=True, eq=False)
class Design:
    response: Floats | None
    matrix: Floats
    names: tuple[str, ...]
    has_intercept: bool
    columns: tuple[str, ...]


def design_matrix(formula: str, table: Table, log: Log, *, response: bool) -> Design:
    import formulaic
    import pandas as pd

    from roster_impute.errors import InputError

    left, _, right = formula.rpartition("~")
    if not re.fullmatch(r"[\w\s+\-*:()/]*", right):
        raise InputError("The formula holds characters that are not allowed.")
    used = [table.require(w) for w in re.findall(r"[A-Za-z_]\w*\b(?!\()", right)]
    if set(re.findall(r"(\w+)\s*\(", right)) - {"C", "I", "log", "exp", "poly", "scale"}:
        raise InputError("The formula calls a function that is not allowed.")
    frame = pd.DataFrame(index=range(len(table)))
    for name in used:
        if looks_numeric(table, name):
            frame[name] = numbers(table, name, log)
        else:
            found = labels(table, name, log)
            frame[name] = pd.Categorical.from_codes(found.codes, found.names)
    matrix = formulaic.model_matrix(right, frame, context={}, na_action="raise")
    y = numbers(table, left.strip(), log) if response else None
    names = tuple(matrix.columns)
    columns = tuple(dict.fromkeys(([table.require(left.strip())] if response else []) + used))
    return Design(y, np.ascontiguousarray(matrix, float), names, "Intercept" in names, columns)
