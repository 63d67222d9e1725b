"""The tables of a roster's page."""

from collections.abc import Sequence

import pandas as pd
from markupsafe import Markup

from roster_impute.events import Event
from roster_impute.report import roster_totals, tables
from roster_impute.report.roster_totals import Run, total

MOST_ROWS = 48
MOST_ESTIMATES = 20
MOST_SITES = 20

# For each column of a frame, its heading and its format.
Columns = dict[str, tuple[str, tables.Format]]

_CATEGORY: Columns = {"trait": ("Trait", ""), "category": ("Category", "")}


def shares(categories: pd.DataFrame) -> Markup:
    rows = roster_totals.folded(categories)
    columns: Columns = {
        "respondents": ("Respondents", ".1%"),
        "control": ("Follow-up", ".1%"),
        "imputed": ("Imputed", ".1%"),
    }
    rows = rows[list(_CATEGORY)].join(roster_totals.shares(rows))
    return _table(rows, _CATEGORY | columns, groups=1)


def agreement(run: Run, categories: pd.DataFrame) -> Markup:
    columns: Columns = {
        "trait": ("Trait", ""),
        "households": ("Households", ",.0f"),
        "rate": ("Agreement", ".1%"),
        "kappa": ("Kappa", ".2f"),
    }
    return _table(roster_totals.agreement(run, categories), columns)


def records(categories: pd.DataFrame) -> Markup:
    rows = roster_totals.folded(categories, MOST_ROWS)
    rows["found"] = rows["linked_agreeing"] / rows["linked_follow_up"]
    rows["right"] = rows["linked_agreeing"] / rows["linked_records"]
    columns: Columns = {
        "linked_follow_up": ("Follow-up", ",.0f"),
        "linked_records": ("Records", ",.0f"),
        "linked_agreeing": ("Both", ",.0f"),
        "found": ("Both / follow-up", ".1%"),
        "right": ("Both / records", ".1%"),
    }
    return _table(rows, _CATEGORY | columns, groups=1)


def controls(run: Run, categories: pd.DataFrame) -> Markup:
    vacant = pd.DataFrame([{"trait": "vacant", "category": "", **total(run, "vacant")}])
    rows = pd.concat([roster_totals.folded(categories, MOST_ROWS), vacant], ignore_index=True)
    columns: Columns = {
        "control": ("Control", ",.1f"),
        "expected": ("Expected", ",.1f"),
        "imputed": ("Imputed", ",.0f"),
        "difference": ("Imputed \N{MINUS SIGN} control", "+,.1f"),
    }
    rows["difference"] = rows["imputed"] - rows["control"]
    return _table(rows, _CATEGORY | columns, groups=1)


def rounding(run: Run) -> Markup:
    """The totals without a guarantee come first, and the exact ones last."""
    rows = roster_totals.rounding(run)
    is_exact = rows["guaranteed"] & rows["total"].str.endswith(" x total")
    rows["bound"] = rows["guaranteed"].astype(int) + is_exact
    # Rounded down, so that an error of 0.999 does not seem to break its guarantee.
    rows["error"] = (rows["error"] * 100 + 1e-9) // 1 / 100
    columns: Columns = {
        "bound": ("Guarantee", ("none", "under 1", "exact").__getitem__),
        "total": ("Total", lambda name: name.replace(" x ", " \N{MULTIPLICATION SIGN} ", 1)),
        "error": ("Largest error", ".2f"),
    }
    return _table(rows.sort_values("bound", kind="stable"), columns, groups=1)


def fits(run: Run) -> Markup:
    rows = roster_totals.fits(run)
    columns: Columns = {"fit": ("Fit", "")}
    if len(run["sites"]) > 1:
        columns |= {
            "sites": ("Sites", ""),
            "converged": ("Converged", ""),
            "median": ("Median iterations", ",.0f"),
            "most": ("Most iterations", ""),
        }
    else:
        rows["converged"] = rows["converged"] == rows["sites"]
        columns |= {"converged": ("Converged", ""), "most": ("Iterations", "")}
    columns["error"] = ("Largest error", ".1e")
    return _table(rows, columns) if len(rows) else Markup()


def estimates(run: Run) -> Markup:
    columns: Columns = {
        "observed": ("Observed", ",.0f"),
        "estimate": ("Estimate", ",.0f"),
        "se": ("Standard error", ",.1f"),
        "lower": ("Lower", ",.0f"),
        "upper": ("Upper", ",.0f"),
    }
    rows = roster_totals.estimates(run)
    rank = rows.groupby("trait")["estimate"].rank(method="first", ascending=False)
    shown = rows[rank <= MOST_ESTIMATES]
    left_out = f"The {MOST_ESTIMATES} largest categories of a trait are shown."
    note = Markup('<p class="aside">{}</p>').format(left_out) if len(shown) < len(rows) else ""
    return _table(shown, _CATEGORY | columns, groups=1) + note


def typical_errors(run: Run) -> Markup:
    columns: Columns = {
        "level": ("Level", ""),
        "areas": ("Areas", ""),
        "median_se": ("Standard error", ",.2f"),
        "median_width": ("Width of interval", ",.1f"),
    }
    return _table(roster_totals.typical_errors(run), columns)


def sites(run: Run, events: Sequence[Event]) -> Markup:
    rows = roster_totals.sites(run, events)
    rows["with_record"] /= rows["imputed"]
    columns: Columns = {
        "site": ("Site", ""),
        "converged": ("Converged", ""),
        "warnings": ("Warnings", ""),
        "gap": ("Gap", ".1f"),
        "addresses": ("Addresses", ""),
        "followed_up": ("Followed up", ""),
        "imputed": ("Imputed", ""),
        "with_record": ("With a record", ".0%"),
        "most_uses": ("Most uses of a donor", ""),
    }
    return _table(rows, columns, most=MOST_SITES)


def _table(rows: pd.DataFrame, columns: Columns, groups: int = 0, most: int = 0) -> Markup:
    formats = dict(columns.values())
    headed = rows[list(columns)].set_axis(list(formats), axis=1)
    return tables.table(headed, formats, groups=groups, most=most or len(rows))
