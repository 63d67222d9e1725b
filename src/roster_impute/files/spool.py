"""Rows dealt into buckets and taken back a bucket at a time, with the disk for overflow."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roster_impute.arrays import Ints
from roster_impute.errors import OutputError
from roster_impute.files.cells import STORED_TYPE
from roster_impute.files.table import Table

# A spill writes one piece for each bucket. Holding more for more buckets keeps the pieces large.
LEAST_HELD, HELD_PER_BUCKET, MOST_HELD = 16 * 2**20, 64 * 2**10, 128 * 2**20
_SMALL_DICTIONARY = 1024


@dataclass(frozen=True)
class Bucket:
    """Some rows of a table, in memory or in a file that any process may read."""

    header: Table
    path: Path
    spans: Ints  # the start and the length of each piece in the file
    held: pa.Table | None = None

    def read(self, column: str | None = None) -> Table:
        """The rows in the order of their numbers, with every column or with this one."""
        header = self.header.select(None if column is None else [column])
        names = self.header.columns
        fields = [*map(names.index, header.columns), len(names)]
        pieces = [] if self.held is None else [self.held.select(fields)]
        if len(self.spans):
            with working_in(self.path.parent), pa.OSFile(str(self.path)) as file:
                for start, length in self.spans.tolist():
                    file.seek(start)
                    pieces.append(unpacked(file.read_buffer(length), fields))
        if not pieces:
            return header
        data = pa.concat_tables(pieces).combine_chunks()
        numbers = data.column(data.num_columns - 1).to_numpy()
        table = replace(header, data=data.remove_column(data.num_columns - 1), row_numbers=numbers)
        if (np.diff(numbers) < 0).any():
            return table.take(np.argsort(numbers, kind="stable"))
        return table


class Spool:
    """Add all rows, then ask for the buckets. It writes to `path` only if the rows are many."""

    def __init__(self, like: Table, path: Path, share: float = 1) -> None:
        """`share` is this spool's part of the memory, where many are filled side by side."""
        self._header = replace(like, data=like.data.schema.empty_table(), row_numbers=range(0))
        self._schema = like.data.schema.append(pa.field("", pa.int64()))
        self._path, self._share = path, share
        self._held: list[tuple[pa.Table, Ints]] = []
        self._held_bytes = 0
        self._spilled_at_once = 0
        self._size = 0
        self._pieces: list[Ints] = []  # bucket, start and length

    def add(self, table: Table, bucket: Ints) -> None:
        """Put each row in the bucket of this number."""
        if not len(table):
            return
        data = table.data.append_column("", pa.array(row_numbers(table)))
        if not data.schema.equals(self._schema):
            data = data.cast(self._schema)
        self._held.append((data, bucket))
        self._held_bytes += data.nbytes
        room = min(max(LEAST_HELD, self._spilled_at_once * HELD_PER_BUCKET), MOST_HELD)
        if self._held_bytes > self._share * room:
            self._spill()

    def buckets(self, *, on_disk: bool = False) -> defaultdict[int, Bucket]:
        """The buckets by number. Any other number gives an empty one."""
        if self._held and (on_disk or self._pieces):
            self._spill()
        empty = Bucket(self._header, self._path, np.zeros((0, 2), np.int64))
        found = {number: replace(empty, held=data) for number, data in self._dealt()}
        if self._pieces:
            pieces = np.concatenate(self._pieces)
            pieces = pieces[np.argsort(pieces[:, 0], kind="stable")]
            for part in np.split(pieces, np.flatnonzero(np.diff(pieces[:, 0])) + 1):
                found[int(part[0, 0])] = replace(empty, spans=part[:, 1:])
        return defaultdict(lambda: empty, found)

    def discard(self) -> None:
        self._path.unlink(missing_ok=True)

    def _dealt(self) -> Iterator[tuple[int, pa.Table]]:
        if not self._held:
            return
        data = pa.concat_tables([data for data, _ in self._held])
        bucket = np.concatenate([bucket for _, bucket in self._held])
        self._held, self._held_bytes = [], 0
        if (bucket[1:] < bucket[:-1]).any():
            # numpy sorts 16-bit keys in linear time.
            order = np.argsort(bucket.astype(np.min_scalar_type(bucket.max())), kind="stable")
            data, bucket = data.take(order), bucket[order]
        starts = np.r_[0, np.flatnonzero(bucket[1:] != bucket[:-1]) + 1]
        for start, size in zip(starts, np.diff(starts, append=len(bucket)), strict=True):
            yield int(bucket[start]), data.slice(start, size)

    def _spill(self) -> None:
        pieces = []
        with working_in(self._path.parent), self._path.open("ab") as file:
            for number, piece in self._dealt():
                length = file.write(packed(piece))
                pieces.append((number, self._size, length))
                self._size += length
        self._pieces.append(np.array(pieces, np.int64))
        self._spilled_at_once = len(pieces)


def row_numbers(table: Table) -> Ints:
    rows = table.row_numbers
    return np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows


def stored_types(schema: pa.Schema) -> dict[str, pa.DataType]:
    """The types in the file of those columns that `scan_table` gave as dictionaries for speed."""
    marks = {field.name: (field.metadata or {}).get(STORED_TYPE) for field in schema}
    return {name: pa.type_for_alias(mark.decode()) for name, mark in marks.items() if mark}


def packed(data: pa.Table) -> pa.Buffer:
    """The table in Arrow's own format, which costs far less than Parquet to write and read."""
    for position, field in enumerate(data.schema):
        if pa.types.is_dictionary(field.type):
            chunks = [
                _pruned(cells) if len(cells.dictionary) > _SMALL_DICTIONARY else cells
                for cells in data.column(position).chunks
            ]
            data = data.set_column(position, field, pa.chunked_array(chunks, field.type))
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_stream(sink, data.schema, options=options) as writer:
        writer.write_table(data)
    return sink.getvalue()


def unpacked(raw: bytes | pa.Buffer, fields: list[int] | None = None) -> pa.Table:
    options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=fields)
    return pa.ipc.open_stream(raw, options=options).read_all()


@contextmanager
def working_in(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise OutputError(f"The working files in '{folder}' cannot be used: {reason}.") from error


def _pruned(cells: pa.DictionaryArray) -> pa.DictionaryArray:
    used = cells.indices.unique().drop_null().sort()
    indices = pc.index_in(cells.indices, used).cast(cells.type.index_type)
    values = cells.dictionary.take(used)
    return pa.DictionaryArray.from_arrays(indices, values, ordered=cells.type.ordered)
