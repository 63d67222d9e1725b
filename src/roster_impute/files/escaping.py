"""Keeps a spreadsheet from running a CSV file's text as a formula.

Such a cell gets an apostrophe in front. So does one that already looks escaped, which is what makes
the step reversible.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roster_impute.arrays import Bools
from roster_impute.files.cells import Text, byte_set, matches

_SUSPECT_STARTS = byte_set("=+-@\t\r\n '")
_FORMULA = r"^'*(?:[\t\r]|\s*[=+\-@])"
_HARMLESS = r"^'* *(?:-|[+-](?:[0-9][0-9,]*\.?[0-9,]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?%?)$"


def escape(cells: pa.Array) -> tuple[pa.Array, int]:
    """Strings made safe, and how many were changed."""
    risky = _risky(cells)
    if not risky.any():
        return cells, 0
    escaped = pc.utf8_replace_slice(cells, 0, 0, "'")
    return pc.if_else(pa.array(risky), escaped, cells), int(np.count_nonzero(risky))


def unescape(cells: pa.Array) -> pa.Array:
    escaped = _risky(cells) & (Text(cells).first() == ord("'"))
    return pc.if_else(pa.array(escaped), pc.utf8_slice_codeunits(cells, 1), cells)


def _risky(cells: pa.Array) -> Bools:
    risky = _SUSPECT_STARTS.take(Text(cells).first())
    if risky.any():
        suspects = cells.filter(pa.array(risky))
        risky[risky] = matches(suspects, _FORMULA) & ~matches(suspects, _HARMLESS)
    return risky
