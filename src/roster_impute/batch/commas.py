"""Which columns hold numbers with a decimal comma. All rows of an input decide that together."""

from dataclasses import dataclass, field

from roster_impute import files
from roster_impute.events import Log
from roster_impute.roster.inputs.layout import Layout


@dataclass
class Commas:
    """For each column, the cells to respell, or None if it holds more than numbers."""

    found: dict[str, int | None] = field(default_factory=dict)

    @classmethod
    def of(cls, part: files.Table, layout: Layout) -> "Commas":
        return cls(files.comma_numbers(part, [*layout.identifiers, "unit_id"]))

    def include(self, other: "Commas") -> None:
        for column, more in other.found.items():
            count = self.found.get(column, 0)
            self.found[column] = None if count is None or more is None else count + more

    def note(self, part: files.Table, log: Log) -> None:
        """Say what `respelt` changes in the whole input."""
        files.with_decimal_points(part.slice(0, 0), log, found=self.found)

    def respelt(self, rows: files.Table) -> files.Table:
        return files.with_decimal_points(rows, Log(), found=self.found)
