"""The options for reading and writing files that commands share.

A command declares `out: Out, format: Format = "csv", overwrite: Overwrite = False,
escape_formulas: EscapeFormulas = True`, and the options for reading with a default of None.
"""

from pathlib import Path
from typing import Annotated

import typer

Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the results.")]
Format = Annotated[
    str, typer.Option("--format", metavar="csv|parquet|xlsx", help="Format of the result tables.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in --out.")]
EscapeFormulas = Annotated[
    bool,
    typer.Option(
        "--escape-formulas/--no-escape-formulas",
        help="In CSV, put an apostrophe before text that a spreadsheet would run.",
    ),
]

Encoding = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="Encoding of the input, such as cp1252."),
]
Delimiter = Annotated[
    str | None,
    typer.Option("--delimiter", metavar="CHAR", help="What separates cells, such as ';' or tab."),
]
Decimal = Annotated[
    str | None, typer.Option("--decimal", metavar="CHAR", help="The decimal mark: '.' or ','.")
]
Sheet = Annotated[
    str | None,
    typer.Option("--sheet", metavar="NAME", help="Sheet of a workbook, or file in a zip archive."),
]
