"""The page of a roster, from the content of its run.json alone."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
from markupsafe import Markup

from roster_impute.events import Event
from roster_impute.report import page, roster_plots, roster_summary, roster_totals
from roster_impute.report.figures import Figure
from roster_impute.report.roster_totals import Run, total
from roster_impute.report.tables import table

MOST_SITES = 20


def plots(run: Run) -> dict[str, Figure]:
    return roster_plots.plots(run, roster_totals.categories(run))


def render(run: Run, events: Iterable[Event]) -> str:
    events = list(events)
    categories = roster_totals.categories(run)
    uses = roster_totals.uses(run)
    html = page.render(
        "roster.html",
        title=roster_summary.TITLE,
        run=run,
        options=run["options"],
        events=events,
        plots=roster_plots.plots(run, categories),
        tiles=roster_summary.tiles(run),
        addresses=total(run, "addresses"),
        donors={"count": uses.total(), "once": uses[1], "most": max(uses, default=0)},
        sources=roster_totals.donors(run).sum().to_dict(),
        record_bias=_largest_contrast(categories, "linked_records", "linked_follow_up"),
        response_bias=_largest_contrast(categories, "control", "respondents"),
        shares_table=_shares_table(categories),
        agreement_table=_agreement_table(run, categories),
        records_table=_records_table(categories),
        control_table=roster_summary.control_table(run, categories),
        rounding_table=_rounding_table(run),
        fits_table=_fits_table(run),
        faults=roster_totals.faults(run),
        sites_table=_sites_table(run, events),
    )
    return str(html)


def _largest_contrast(categories: pd.DataFrame, one: str, other: str) -> dict[str, Any] | None:
    """The category whose shares differ most between two columns; of a pair, the smaller."""
    shares = roster_totals.shares(categories)
    gaps = (shares[one] - shares[other]).abs().round(9)
    if not gaps.max() >= 0.005:
        return None
    row = shares[other][gaps == gaps.max()].idxmin()
    label = f"{categories['trait'][row]} = {categories['category'][row]}"
    return {"label": label, "one": shares[one][row], "other": shares[other][row]}


def _headed(frame: pd.DataFrame, columns: dict[str, tuple[str, str]], **options: Any) -> Markup:
    """A table of these columns, each with its heading and format."""
    headings = [heading for heading, _ in columns.values()]
    options.setdefault("most", len(frame))
    return table(frame[list(columns)].set_axis(headings, axis=1), dict(columns.values()), **options)


_CATEGORY = {"trait": ("Trait", ""), "category": ("Category", "")}


def _shares_table(categories: pd.DataFrame) -> Markup:
    rows = roster_totals.folded(categories, roster_plots.most_categories(categories))
    columns = {
        "respondents": ("Respondents", ".1%"),
        "control": ("Follow-up", ".1%"),
        "imputed": ("Imputed", ".1%"),
    }
    rows = rows[list(_CATEGORY)].join(roster_totals.shares(rows))
    return _headed(rows, _CATEGORY | columns, groups=1)


def _agreement_table(run: Run, categories: pd.DataFrame) -> Markup:
    columns = {
        "trait": ("Trait", ""),
        "households": ("Households", ",.0f"),
        "rate": ("Agreement", ".1%"),
        "kappa": ("Kappa", ".2f"),
    }
    return _headed(roster_totals.agreement(run, categories), columns)


def _records_table(categories: pd.DataFrame) -> Markup:
    rows = roster_totals.folded(categories, roster_summary.MOST_CATEGORIES)
    rows["found"] = rows["linked_agreeing"] / rows["linked_follow_up"]
    rows["right"] = rows["linked_agreeing"] / rows["linked_records"]
    columns = {
        "linked_follow_up": ("Follow-up", ",.0f"),
        "linked_records": ("Records", ",.0f"),
        "linked_agreeing": ("Both", ",.0f"),
        "found": ("Both / follow-up", ".1%"),
        "right": ("Both / records", ".1%"),
    }
    return _headed(rows, _CATEGORY | columns, groups=1)


def _rounding_table(run: Run) -> Markup:
    rows = roster_totals.rounding(run)
    is_exact = rows["total"].str.endswith(" x total")
    rows["bound"] = rows["guaranteed"].map({True: "under 1", False: "none"}).mask(is_exact, "exact")
    rows["total"] = rows["total"].str.replace(" x ", " \N{MULTIPLICATION SIGN} ", n=1)
    # Rounded down, so that an error of 0.999 does not seem to break its guarantee.
    rows["error"] = (rows["error"] * 100 + 1e-6) // 1 / 100
    columns = {
        "bound": ("Guarantee", ""),
        "total": ("Total", ""),
        "error": ("Largest error", ".2f"),
    }
    return _headed(
        rows.sort_values("bound", key=lambda b: b.map(_BOUNDS), kind="stable"), columns, groups=1
    )


_BOUNDS = {"none": 0, "under 1": 1, "exact": 2}


def _fits_table(run: Run) -> Markup:
    rows = roster_totals.fits(run)
    if len(run["sites"]) > 1:
        columns = {
            "sites": ("Sites", ""),
            "converged": ("Converged", ""),
            "median": ("Median iterations", ",.0f"),
            "most": ("Most iterations", ""),
        }
    else:
        rows["converged"] = rows["converged"] == rows["sites"]
        columns = {"converged": ("Converged", ""), "most": ("Iterations", "")}
    columns = {"fit": ("Fit", "")} | columns | {"error": ("Largest error", ".1e")}
    return _headed(rows, columns) if len(rows) else Markup()


def _sites_table(run: Run, events: list[Event]) -> Markup:
    rows = roster_totals.sites(run, events)
    rows["with_record"] /= rows["imputed"]
    columns = {
        "site": ("Site", ""),
        "addresses": ("Addresses", ""),
        "followed_up": ("Followed up", ""),
        "imputed": ("Imputed", ""),
        "with_record": ("With a record", ".0%"),
        "gap": ("Gap", ".1f"),
        "most_uses": ("Most uses", ""),
        "warnings": ("Warnings", ""),
        "converged": ("Converged", ""),
    }
    return _headed(rows, columns, most=MOST_SITES)
