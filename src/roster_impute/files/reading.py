"""One reader for every input. A file's format is known by its first bytes, not by its name."""

import hashlib
import os
import re
import shutil
import tempfile
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from roster_impute.errors import InputError, Problem, suggest
from roster_impute.events import Log
from roster_impute.files.archives import Contents, unpacked
from roster_impute.files.cells import Text, as_text, to_mask, whole
from roster_impute.files.decimals import decimal_mark
from roster_impute.files.delimited import scan_delimited
from roster_impute.files.encodings import to_utf8
from roster_impute.files.frames import from_frame
from roster_impute.files.layout import check_names
from roster_impute.files.options import DETECT, ReadOptions
from roster_impute.files.table import Table, concat_tables

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pa.Table | Table

_SIGNATURES = {
    "Parquet": rb"PAR1[\x00-\x1f]",
    "xlsx": rb"PK\x03\x04",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "an old or password-protected Excel file": rb"\xd0\xcf\x11\xe0",
    "an R data file": rb"RD[XA][23]\n|X\n\x00\x00\x00",
    "compressed in a way other than one gzip or zip": (
        rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|\x1f\x8b"
    ),
}
_CONFIG_BYTES = 2**22
_EVIDENCE_ROWS = 100_000


def read_table(source: Source, role: str, log: Log, options: ReadOptions = DETECT) -> Table:
    """A whole input. `role` ("addresses") names a frame in messages, and a workbook's sheet."""
    with within_memory(source, role):
        return concat_tables(list(scan_table(source, role, log, options)))


@contextmanager
def within_memory(source: Source, role: str) -> Iterator[None]:
    """Refuse an input whose reading, in the block, runs out of memory."""
    try:
        yield
    except MemoryError:
        name = Path(source).name if isinstance(source, str | os.PathLike) else role
        message = "The table, at its decompressed size, is past the limit of the memory at hand."
        raise InputError(Problem(message, "Split it, or allow more memory.", name)) from None


def scan_table(
    source: Source,
    role: str,
    log: Log,
    options: ReadOptions = DETECT,
    columns: Sequence[str] | None = None,
    *,
    coded: bool = False,
) -> Iterator[Table]:
    """An input in one or more batches: of bounded size for CSV and Parquet, else all at once.

    Of `columns`, those that the input has are kept. The log is complete after the last batch.
    With `coded`, Parquet text that repeats comes as dictionaries, marked with `cells.STORED_TYPE`.
    """
    if isinstance(source, Table):
        yield source.select(columns)
    elif isinstance(source, str | os.PathLike):
        with _readable(source) as path:
            for table in _scan_path(path, role, options, columns, coded, log):
                yield table.select(columns)
    else:
        data = _in_memory(source, role)
        # Rows in memory are numbered by position, as `iloc` does.
        yield from _typed([Table(data, role, range(data.num_rows))], options, columns)


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    with _readable(path) as found, found.open("rb") as file:
        raw = file.read(_CONFIG_BYTES + 1)
    if len(raw) > _CONFIG_BYTES:
        message = f"A configuration file may have up to {_CONFIG_BYTES >> 20} MiB."
        raise InputError(Problem(message, "Check that this is the right file.", found.name))
    text = b"".join(to_utf8([raw], None, found.name, Log())).decode()
    try:
        return tomllib.loads(re.sub("\r\n?", "\n", text))
    except (ValueError, RecursionError) as error:
        remedy = (
            "Use plain spaces, and straight quotes around text: "
            "'single' ones if it has backslashes."
        )
        raise InputError(Problem(f"This is not valid TOML: {error}.", remedy, found.name)) from None


def input_paths(sources: Mapping[str, object]) -> dict[str, Path]:
    """The sources that are files, by paths that a later change of directory leaves valid."""
    return {
        role: Path(source).expanduser().absolute()
        for role, source in sources.items()
        if isinstance(source, str | os.PathLike)
    }


def fingerprint(source: Source) -> dict[str, str]:
    """An input's name without its folders, and a checksum of a file's bytes or a frame's cells."""
    digest = hashlib.sha256()
    if not isinstance(source, str | os.PathLike):
        data = source.data if isinstance(source, Table) else _in_memory(source, "table")
        for name, column in zip(data.column_names, data.columns, strict=True):
            for part in (name.encode(), *_cell_bytes(whole(column))):
                digest.update(part)
        name = source.name if isinstance(source, Table) else "table in memory"
        return {"name": name, "sha256": digest.hexdigest()}
    with _readable(source) as path:
        if not path.is_dir():
            return {"name": path.name, "sha256": _checksum(path)}
        from roster_impute.files.parquet import visible_files

        for file in visible_files(path):
            digest.update(os.fsencode(f"{_checksum(file)}  {file.relative_to(path).as_posix()}\n"))
        return {"name": path.name, "sha256": digest.hexdigest()}


def _cell_bytes(cells: pa.Array) -> tuple[memoryview, memoryview]:
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
        absent = to_mask(cells.is_null(nan_is_null=True))
        values = (cells.fill_null(0) if cells.null_count else cells).to_numpy()
        return absent.data, np.where(absent, 0, values).data
    text = Text(as_text(cells).fill_null(""))
    return text.lengths.astype("<i8").data, text.bytes.data


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def _readable(source: str | os.PathLike[str]) -> Iterator[Path]:
    """The path of an input, within a block where the system's refusals become ours."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (pathlib's raises for an unknown user)
    try:
        if not path.exists():
            beside = [file.name for file in path.parent.glob("*")]
            hint = suggest(path.name, beside)
            remedy = hint if hint.startswith("Did") else "Check the path."
            raise InputError(Problem("There is no such file.", remedy, os.fspath(source)))
        if not (path.is_file() or path.is_dir()):
            message = "This is a pipe or a device, and an input is read more than once."
            raise InputError(Problem(message, "Save it to a file.", os.fspath(source)))
        yield path
    except OSError as error:
        message = f"It cannot be read: {error.strerror or error}."
        raise InputError(Problem(message, file=os.fspath(source))) from error


def _in_memory(source: object, role: str) -> pa.Table:
    if isinstance(source, pd.DataFrame):
        return from_frame(source)
    if isinstance(source, pa.Table):
        return source
    if hasattr(source, "__arrow_c_stream__") and hasattr(source, "columns"):
        return pa.table(source)
    message = f"A value of type {type(source).__name__} is no table."
    raise InputError(Problem(message, "Give a path, a DataFrame or an Arrow table.", role))


def _scan_path(
    path: Path,
    role: str,
    options: ReadOptions,
    columns: Sequence[str] | None,
    coded: bool,
    log: Log,
) -> Iterator[Table]:
    name = path.name
    with ExitStack() as opened:
        kind: str | None = "Parquet"
        if not path.is_dir():
            contents = opened.enter_context(unpacked(path, options.sheet, log))
            head = contents.stream.peek(32)  # type: ignore[attr-defined]
            kind = next((k for k, start in _SIGNATURES.items() if re.match(start, head)), None)
            if kind is not None and contents.packed:
                path = opened.enter_context(_on_disk(contents))
        if kind is None:
            yield from scan_delimited(contents, options, log)
        elif kind == "Parquet":
            from roster_impute.files.parquet import scan_parquet

            yield from _typed(scan_parquet(path, name, columns, log, coded=coded), options, None)
        elif kind == "xlsx":
            from roster_impute.files.excel import read_xlsx

            yield read_xlsx(path, name, role, options, log)
        elif kind in ("Stata", "SPSS", "SAS", "SAS transport"):
            from roster_impute.files.statistical import read_statistical

            data = read_statistical(path, kind, name, options, log)
            yield from _typed([Table(data, name, range(1, data.num_rows + 1))], options, None)
        else:
            raise InputError(Problem(f"This is {kind}.", "Save it as CSV, xlsx or Parquet.", name))


@contextmanager
def _on_disk(contents: Contents) -> Iterator[Path]:
    """Readers of binary formats seek, so a packed file is unpacked for them first."""
    with tempfile.TemporaryDirectory(prefix="roster-impute-") as folder:
        copy = Path(folder, contents.name)
        with copy.open("wb") as file:
            shutil.copyfileobj(contents.stream, file)
        yield copy


def _typed(
    tables: Iterable[Table], options: ReadOptions, columns: Sequence[str] | None
) -> Iterator[Table]:
    """Batches of a format that has types. Numbers may still be held in it as text."""
    decimal = options.decimal
    for table in tables:
        check_names(table.columns, table.name)
        schema = pa.schema([field.with_type(_workable(field.type)) for field in table.data.schema])
        data = table.data if schema.equals(table.data.schema) else table.data.cast(schema)
        if decimal is None:
            decimal = decimal_mark(data.slice(0, _EVIDENCE_ROWS))
        yield replace(table, data=data, decimal=decimal).select(columns)


def _workable(kind: pa.DataType) -> pa.DataType:
    """Arrow cannot take rows of a view, and narrow indices overflow when batches are joined."""
    if pa.types.is_dictionary(kind):
        return pa.dictionary(pa.int32(), _workable(kind.value_type), kind.ordered)
    if pa.types.is_binary_view(kind):
        return pa.large_binary()
    return pa.large_string() if pa.types.is_string_view(kind) else kind
