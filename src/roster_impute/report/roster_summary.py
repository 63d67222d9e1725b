"""What a roster's page and its notebook summary both say. It loads no matplotlib."""

from collections.abc import Iterable

import pandas as pd
from markupsafe import Markup

from roster_impute.events import Event
from roster_impute.report import notebook, roster_totals, tables
from roster_impute.report.roster_totals import Run, total

TITLE = "Completed roster"
MOST_CATEGORIES = 20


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


def control_table(run: Run, categories: pd.DataFrame) -> Markup:
    """Control totals against the expected and the imputed counts."""
    columns = ["trait", "category", "control", "expected", "imputed"]
    table = roster_totals.folded(categories, MOST_CATEGORIES)[columns]
    vacant = total(run, "vacant")
    table.loc[len(table)] = ["vacant", "", *(vacant[key] for key in columns[2:])]
    table["difference"] = table["imputed"] - table["control"]
    formats = {"Control": ",.1f", "Expected": ",.1f", "Imputed": ",.0f", "Difference": "+,.1f"}
    return tables.table(table.rename(columns=str.capitalize), formats, groups=1, most=len(table))


def for_notebook(run: Run, events: Iterable[Event]) -> str:
    facts = {name.capitalize(): count for name, count in tiles(run).items()}
    fit = {"Method": run["options"]["method"], "Converged": run["converged"]}
    controls = control_table(run, roster_totals.categories(run))
    return notebook.summary(TITLE, facts | fit, events, controls)
