"""Reading and writing tables. No other part of the package knows a file format."""

from roster_impute.files.categories import Labels, align_labels, flags, label_key, labels
from roster_impute.files.cells import missing
from roster_impute.files.decimals import comma_numbers, with_decimal_points
from roster_impute.files.design import Design, design_matrix
from roster_impute.files.frames import to_frame
from roster_impute.files.identifiers import ids
from roster_impute.files.numeric import looks_numeric, numbers
from roster_impute.files.options import ReadOptions, WriteOptions
from roster_impute.files.reading import (
    Source,
    fingerprint,
    input_paths,
    read_table,
    read_toml,
    scan_table,
)
from roster_impute.files.results import ResultFolder, result_folder
from roster_impute.files.savable import Contents, Savable
from roster_impute.files.staging import check_destination, unfinished_folder
from roster_impute.files.stored import StoredResult, open_result
from roster_impute.files.table import Table, concat_tables
from roster_impute.files.writers import TableWriter

__all__ = [
    "Contents",
    "Design",
    "Labels",
    "ReadOptions",
    "ResultFolder",
    "Savable",
    "Source",
    "StoredResult",
    "Table",
    "TableWriter",
    "WriteOptions",
    "align_labels",
    "check_destination",
    "comma_numbers",
    "concat_tables",
    "design_matrix",
    "fingerprint",
    "flags",
    "ids",
    "input_paths",
    "label_key",
    "labels",
    "looks_numeric",
    "missing",
    "numbers",
    "open_result",
    "read_table",
    "read_toml",
    "result_folder",
    "scan_table",
    "to_frame",
    "unfinished_folder",
    "with_decimal_points",
]
