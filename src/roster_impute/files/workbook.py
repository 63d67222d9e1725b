"""A look at an xlsx file's XML, for what the library that reads its cells does not tell.

That library reads an error such as #DIV/0! as an empty cell, drops the leading zeros that a format
such as 00000 shows, and allocates a sheet's whole rectangle before it can be asked for the size.
"""

import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import dropwhile
from xml.parsers import expat
from zipfile import ZipFile

from roster_impute.errors import InputError, Problem
from roster_impute.files.archives import check_members
from roster_impute.files.sizes import CELLS_IN_A_SHEET, check_expansion
from roster_impute.files.table import name_key

Attributes = dict[str, str]

_VALUE = rb"<(\w+:)?(v|is|f)[ >]"


@dataclass(slots=True)
class Findings:
    """Rows and columns count from 1."""

    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    padded: dict[tuple[int, int], str] = field(default_factory=dict)
    uncomputed_rows: list[int] = field(default_factory=list)
    merged_down: int = 0


def sheet_parts(archive: ZipFile, name: str, wanted: str | None) -> dict[str, str]:
    """The sheets that could hold the table, with their XML's path.

    Hidden ones cannot, nor can a column of notes beside wider sheets, unless it is `wanted`.
    """
    check_members(archive.infolist(), name)
    targets = {
        link["Id"]: posixpath.normpath(posixpath.join("/xl", link["Target"])).lstrip("/")
        for link in _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship")
    }
    parts, notes = dict[str, str](), dict[str, str]()
    for sheet in _elements(archive, "xl/workbook.xml", "sheet"):
        part = targets[{_local(key): value for key, value in sheet.items()}["id"]]
        with archive.open(part) as xml:
            start = xml.read(2**20)
        if wanted is not None and name_key(sheet["name"]) == name_key(wanted):
            parts[sheet["name"]] = part
        elif sheet.get("state", "visible") == "visible" and re.search(_VALUE, start):
            columns = set(re.findall(rb'[<:]c r="([A-Z]+)', start))
            (notes if len(columns) == 1 else parts)[sheet["name"]] = part
    return parts or notes


def inspect_sheet(archive: ZipFile, part: str, name: str) -> Findings:
    """Refuse a sheet that would not fit in memory, and find the cells that need care."""
    walk = _Walk(_shared_lengths(archive), _padded_styles(archive), name)
    _parse(archive, part, walk.start, walk.text)
    walk.end_cell()
    check_expansion(name, walk.characters, sum(e.compress_size for e in archive.infolist()))
    return walk.findings


class _Walk:
    def __init__(self, lengths: list[int], digits: dict[str, int], name: str) -> None:
        self.lengths, self.digits, self.name = lengths, digits, name
        self.findings = Findings()
        self.row = self.column = self.rows = self.columns = self.characters = 0
        self.tag = self.kind = self.style = ""
        self.awaits_value = False

    def start(self, tag: str, attributes: Attributes) -> None:
        self.tag = tag = _local(tag)
        if tag == "c":
            self.end_cell()
            self.kind, self.style = attributes.get("t", "n"), attributes.get("s", "0")
            if place := attributes.get("r"):
                letters = place.rstrip("0123456789")
                self.row, self.column = int(place[len(letters) :]), _column_number(letters)
            else:
                self.column += 1
        elif tag in ("v", "is") and (self.row > self.rows or self.column > self.columns):
            self._grow()
        elif tag == "f":
            self.awaits_value = self.kind != "str"
        elif tag == "row":
            self.end_cell()
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
        elif tag == "mergeCell":
            self.findings.merged_down += len(set(re.findall("[0-9]+", attributes["ref"]))) > 1
        elif tag == "extLst":
            self.end_cell()
            self.kind = "str"  # Extensions have `f` elements that are no cell's formula.

    def text(self, text: str) -> None:
        if self.tag == "v" and not text.isspace():
            self.awaits_value = False
            if self.kind == "s":
                self.characters += self.lengths[int(text)]
            elif self.kind == "e":
                self.findings.errors[self.row, self.column] = text
            elif self.kind == "n" and self.style in self.digits:
                number = text.removesuffix(".0")
                if number.isdigit() and len(number) < self.digits[self.style]:
                    self.findings.padded[self.row, self.column] = number.zfill(
                        self.digits[self.style]
                    )

    def end_cell(self) -> None:
        if self.awaits_value:
            self.findings.uncomputed_rows.append(self.row)
            self.awaits_value = False

    def _grow(self) -> None:
        self.rows, self.columns = max(self.rows, self.row), max(self.columns, self.column)
        if self.rows * self.columns > CELLS_IN_A_SHEET:
            message = (
                f"The sheet spans {self.rows:,} rows by {self.columns:,} columns; "
                f"the limit is {CELLS_IN_A_SHEET:,} cells."
            )
            remedy = "Delete any stray cell far from the table, or save the sheet as CSV."
            raise InputError(Problem(message, remedy, self.name))


def _shared_lengths(archive: ZipFile) -> list[int]:
    """The length of each string that cells refer to by number."""
    lengths = [0]

    def start(tag: str, _: Attributes) -> None:
        if _local(tag) == "si":
            lengths.append(0)

    def text(text: str) -> None:
        lengths[-1] += len(text)

    for part in archive.namelist():
        if part.lower() == "xl/sharedstrings.xml":
            _parse(archive, part, start, text)
    return lengths[1:]


def _padded_styles(archive: ZipFile) -> dict[str, int]:
    """The cell styles that pad a number with zeros, and to how many digits."""
    tags: list[tuple[str, Attributes]] = []
    if "xl/styles.xml" in archive.namelist():
        _parse(archive, "xl/styles.xml", lambda tag, a: tags.append((_local(tag), a)))
    digits = {
        attributes["numFmtId"]: len(attributes["formatCode"])
        for tag, attributes in tags
        if tag == "numFmt" and re.fullmatch("0{2,30}", attributes["formatCode"])
    }
    styles = dropwhile(lambda element: element[0] != "cellXfs", tags)
    formats = [attributes.get("numFmtId") for tag, attributes in styles if tag == "xf"]
    return {str(style): digits[code] for style, code in enumerate(formats) if code in digits}


def _elements(archive: ZipFile, part: str, wanted: str) -> list[Attributes]:
    found: list[Attributes] = []
    _parse(archive, part, lambda tag, a: found.append(a) if _local(tag) == wanted else None)
    return found


def _parse(
    archive: ZipFile,
    part: str,
    start: Callable[[str, Attributes], None],
    text: Callable[[str], None] | None = None,
) -> None:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.CharacterDataHandler = start, text
    parser.Parse(archive.read(part), True)


def _local(tag: str) -> str:
    return tag.rpartition(":")[2] if ":" in tag else tag


@cache
def _column_number(letters: str) -> int:
    return sum((ord(c) - ord("A") + 1) * 26**at for at, c in enumerate(reversed(letters.upper())))
