"""The result of `study`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from roster_impute import files
from roster_impute.events import Event, pooled
from roster_impute.report import study_summary

KIND = "study"


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """A simulation study. Errors are in percent of each area's nonrespondents.

    `results` has a row for each method, level and category at each point of the grid, and
    `comparisons` the paired tests between methods. `run` is what run.json holds.
    """

    results: pd.DataFrame
    comparisons: pd.DataFrame
    run: Mapping[str, Any]
    events: tuple[Event, ...]
    _inputs: tuple[object, ...] = ()

    @property
    def converged(self) -> bool:
        return bool(self.run["converged"])

    @property
    def overview(self) -> pd.DataFrame:
        """The mean RMWMSE over the traits' categories: a row a method, a column a level."""
        return study_summary.overview(self.results, self.run)

    def summary(self) -> str:
        events = (f"{event.severity}: {event}" for event in pooled(self.events))
        return "\n".join([study_summary.as_text(self.results, self.run), *events])

    def save(
        self,
        out: str | os.PathLike[str],
        *,
        format: str = "csv",
        overwrite: bool = False,
        escape_formulas: bool = True,
    ) -> None:
        """Write the result folder, whole or not at all."""
        options = files.WriteOptions(format, overwrite, escape_formulas)
        with files.result_folder(out, KIND, options, self._inputs) as folder:
            folder.write_table("results", self.results)
            folder.write_table("comparisons", self.comparisons)
            folder.finish(self.run, self.events)

    def __repr__(self) -> str:
        return self.summary()


def restore(stored: files.StoredResult) -> StudyResult:
    tables = (stored.table("results"), stored.table("comparisons"))
    return StudyResult(*tables, stored.run, stored.events)
