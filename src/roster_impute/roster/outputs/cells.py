"""Copying cells between rows and tables without changing a column's type."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roster_impute import files
from roster_impute.arrays import Bools, Ints
from roster_impute.errors import InputError, Problem
from roster_impute.events import Log


def pick(values: pa.Array | pa.ChunkedArray, rows: Ints) -> pa.Array | pa.ChunkedArray:
    """The values at these rows, and null for a negative row."""
    absent = rows < 0
    return values.take(pa.array(rows, mask=absent if absent.any() else None))


def named(names: object, codes: Ints) -> pa.Array:
    return pick(pa.array(names, pa.string()), codes)


def indicator(mask: Bools) -> pa.Array:
    return pa.array(mask.astype(np.int8))


def extended(column: pa.ChunkedArray, more: pa.Array | pa.ChunkedArray) -> pa.ChunkedArray:
    """The column with more cells after it, in its own type."""
    if pa.types.is_null(column.type):
        more = pa.nulls(len(more))
    elif pa.types.is_dictionary(column.type):
        more = pc.dictionary_encode(more.cast(column.type.value_type))
    more = more.cast(column.type)
    return pa.chunked_array([*column.chunks, *getattr(more, "chunks", [more])], column.type)


def with_cells_of(column: pa.ChunkedArray, table: files.Table, twin: str | None) -> pa.ChunkedArray:
    """The column, followed by the cells of its twin in another table, or by nulls."""
    if twin is None:
        return pa.chunked_array([*column.chunks, pa.nulls(len(table), column.type)])
    cells = table.data[twin]
    kind = getattr(column.type, "value_type", column.type)
    if cells.type != column.type and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        cells = pa.array(files.numbers(table, twin, Log()), from_pandas=True)
    try:
        return extended(column, cells)
    except pa.ArrowException:
        message = f"A donor's values do not fit the census's column, which holds {kind}."
        raise InputError(Problem(message, "Give both one type.", table.name, twin)) from None
