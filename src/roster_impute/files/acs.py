"""The American Community Survey's codes for cells that hold no ordinary number.

The meanings are those of the Census Bureau's "Notes on ACS Estimate and Annotation Values".
"""

from dataclasses import dataclass
from math import nan


@dataclass(frozen=True, slots=True)
class Code:
    """A `symbol` in downloaded tables is the `number` in the API, and is read as `value`."""

    symbol: str
    number: int
    meaning: str
    value: float = nan

    def __str__(self) -> str:
        reading = "0" if self.value == 0 else "missing"
        return (
            f"the ACS code '{self.symbol}' or {self.number} ({self.meaning}) was read as {reading}"
        )


CODES = (
    Code("-", -666666666, "too few sample cases for an estimate"),
    Code("N", -999999999, "too few sample cases to display"),
    Code("(X)", -888888888, "not applicable or not available"),
    Code("**", -222222222, "too few sample cases for a margin of error"),
    Code("***", -333333333, "no margin of error, as the median is in an open-ended interval"),
    Code("*****", -555555555, "a controlled estimate, without sampling error", 0.0),
)

# The first column's name, and what the row of descriptions under the names calls it.
_DESCRIPTIONS = {"geo.id": ("id",), "geo_id": ("id", "geography")}


def is_description_row(names: list[str], row: list[str]) -> bool:
    """Whether this row, the first under the header, is the second header of an ACS download."""
    return any(
        cell.strip().casefold() in _DESCRIPTIONS.get(name.strip().casefold(), ())
        for name, cell in zip(names, row, strict=False)
    )
