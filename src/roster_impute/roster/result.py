"""The result of `impute`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
import pyarrow as pa

from roster_impute import files
from roster_impute.events import Event, pooled
from roster_impute.roster.run_record import KIND, headline


@dataclass(frozen=True, eq=False, repr=False)
class RosterResult:
    """A completed roster. `run` is what run.json holds, and `events` every fallback taken."""

    run: Mapping[str, Any]
    events: tuple[Event, ...]
    _tables: Mapping[str, pa.Table]
    # The inputs by role: a DataFrame lends its dtypes, and a file is never overwritten.
    _sources: Mapping[str, object] = field(default_factory=dict)

    @cached_property
    def roster(self) -> pd.DataFrame:
        """Every address in input order, with `imputed`, `donor_id` and `donor_source`."""
        return self._frame("roster", like="addresses")

    @cached_property
    def persons(self) -> pd.DataFrame | None:
        """Observed and imputed persons, where persons were given."""
        return self._frame("persons", like="persons") if "persons" in self._tables else None

    @cached_property
    def counts(self) -> pd.DataFrame:
        """Nonsample addresses by block and type: `expected` and `imputed`."""
        return self._frame("counts")

    @property
    def converged(self) -> bool:
        return bool(self.run["converged"])

    def summary(self) -> str:
        events = (f"{event.severity}: {event}" for event in pooled(self.events))
        return "\n".join([headline(self.run), *events])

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
        with files.result_folder(out, KIND, options, list(self._sources.values())) as folder:
            for name, table in self._tables.items():
                folder.write_table(name, table)
            folder.finish(self.run, self.events)

    def __repr__(self) -> str:
        return self.summary()

    def _frame(self, name: str, like: str = "") -> pd.DataFrame:
        model = self._sources.get(like)
        if not isinstance(model, pd.DataFrame):
            return files.to_frame(self._tables[name])
        # Persons are in another order than their input, so its index does not apply.
        return files.to_frame(self._tables[name], model if like == "addresses" else model.iloc[:0])


def restore(stored: files.StoredResult) -> RosterResult:
    tables = {name: stored.arrow(name) for name in stored.tables}
    return RosterResult(stored.run, stored.events, tables)
