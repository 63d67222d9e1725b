"""One reader for every input."""

import hashlib
import os
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import pyarrow as pa

from roster_impute.errors import InputError, Problem
from roster_impute.events import Log
from roster_impute.files.decimals import decimal_mark
from roster_impute.files.options import DETECT, ReadOptions
from roster_impute.files.table import Table

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = Union[str, os.PathLike[str], "pd.DataFrame", pa.Table, Table]


def read_table(source: Source, role: str, log: Log, options: ReadOptions = DETECT) -> Table:
    if isinstance(source, Table):
        return source
    if not isinstance(source, str | os.PathLike):
        from roster_impute.files.frames import from_frame

        data = source if isinstance(source, pa.Table) else from_frame(source)
        return Table(data, role, range(data.num_rows), options.decimal or decimal_mark(data))
    path = Path(source)
    if not path.exists():
        raise InputError(Problem("There is no such file.", file=str(path)))
    if path.suffix == ".parquet" or path.is_dir():
        import pyarrow.parquet as pq

        data = pq.read_table(path)
        return Table(data, path.name, range(1, data.num_rows + 1))
    from pyarrow import csv

    types = dict.fromkeys(csv.open_csv(path).schema.names, pa.string())
    data = csv.read_csv(path, convert_options=csv.ConvertOptions(column_types=types))
    return Table(data, path.name, range(2, data.num_rows + 2))


def scan_table(
    source: Source,
    role: str,
    log: Log,
    options: ReadOptions = DETECT,
    columns: Sequence[str] | None = None,
) -> Iterator[Table]:
    table = read_table(source, role, log, options)
    if columns is not None:
        table = table.with_data(table.data.select([n for n in map(table.find, columns) if n]))
    yield table


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(Problem(str(error), file=str(path))) from error


def fingerprint(source: Source) -> dict[str, str]:
    if isinstance(source, str | os.PathLike) and Path(source).is_file():
        with Path(source).open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
        return {"name": Path(source).name, "sha256": digest.hexdigest()}
    data = read_table(source, "table", Log()).data
    return {"name": "table", "sha256": hashlib.sha256(str(data.to_pydict()).encode()).hexdigest()}
