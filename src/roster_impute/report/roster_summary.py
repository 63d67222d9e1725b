"""A roster in a few numbers, for its page and for a notebook. It loads no matplotlib."""

from collections.abc import Iterable
from dataclasses import replace

from roster_impute.events import Event
from roster_impute.report import notebook, roster_tables, roster_totals
from roster_impute.report.roster_totals import Run, total

TITLE = "Completed roster"


def tiles(run: Run) -> dict[str, int]:
    addresses, vacant = total(run, "addresses"), total(run, "vacant")["imputed"]
    numbers = {
        "addresses": addresses.total(),
        "households imputed": addresses["nonsample"] - vacant,
        "imputed vacant": vacant,
    }
    if persons := total(run, "persons"):
        numbers["persons imputed"] = persons["imputed"]
    return numbers


def shown_events(run: Run, events: Iterable[Event]) -> list[Event]:
    """The events, without the site's name where there is only one."""
    return [replace(event, site="") if len(run["sites"]) == 1 else event for event in events]


def for_notebook(run: Run, events: Iterable[Event]) -> str:
    facts = {name.capitalize(): count for name, count in tiles(run).items()}
    fit = {"Method": run["options"]["method"], "Converged": run["converged"]}
    controls = roster_tables.controls(run, roster_totals.categories(run))
    return notebook.summary(TITLE, facts | fit, shown_events(run, events), controls)
