"""A cross-validation as text, as a page of its own, and as a section of the roster's report."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from markupsafe import Markup

from roster_impute.events import Event
from roster_impute.report.tables import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Run = Mapping[str, Any]

TITLE = "Cross-validation"
LEVELS = ("block", "tract")
_HEADINGS = {"block": "Block error, %", "tract": "Tract error, %", "brier": "Brier score"}
_FIGURES = ("error", "error_se", "difference", "difference_se", "p_value")


def scores(run: Run) -> pd.DataFrame:
    return pd.DataFrame(run["cross_validation"]["scores"]).astype(dict.fromkeys(_FIGURES, float))


def as_text(run: Run) -> str:
    errors = scores(run).pivot_table("error", "method", "measure", sort=False)
    lines = [f"{'':<12}" + "".join(f"{heading:>16}" for heading in _HEADINGS.values())]
    for method, row in errors.iterrows():
        cells = (f"{row[measure]:>16{_spec(measure)}}" for measure in _HEADINGS)
        lines.append(f"{method!s:<12}{''.join(cells)}")
    return "\n".join([_scope(run), *lines, run["cross_validation"]["advice"]])


def for_notebook(run: Run, events: Iterable[Event]) -> str:
    from roster_impute.report import notebook

    facts = {"Advice": run["cross_validation"]["advice"], "Basis": _scope(run)}
    return notebook.summary(TITLE, facts, events, _table(run))


def render(run: Run, events: Iterable[Event]) -> str:
    from roster_impute.report import page

    return page.render("cross_validation_page.html", section=section(run), events=events)


def section(run: Run) -> Markup:
    """Empty if the run has no cross-validation."""
    from roster_impute.report import page

    if not run.get("cross_validation"):
        return Markup()
    return page.render(
        "cross_validation.html",
        comparison=run["cross_validation"],
        used=run["options"].get("method"),
        scope=_scope(run),
        scores=_table(run),
        plots=plots(run),
    )


def plots(run: Run) -> dict[str, "Figure"]:
    """For each level, how far each method's error lies from the baseline's."""
    from roster_impute.report import figures

    if not run.get("cross_validation"):
        return {}
    drawn, frame, baseline = {}, scores(run), run["cross_validation"]["baseline"]
    for level in LEVELS:
        rows = frame[(frame["measure"] == level) & (frame["method"] != baseline)]
        with figures.canvas(figures.HALF, 1.0 + figures.ROW * len(rows)) as figure:
            axes = figure.subplots()
            axes.axvline(0, color=figures.GREY, linewidth=0.8)
            reach = 2 * rows["difference_se"].fillna(0)
            axes.errorbar(rows["difference"], range(len(rows)), xerr=reach, fmt="o")
            figures.label_rows(axes, rows["method"])
            axes.set_title(f"{level.capitalize()} error")
            axes.set_xlabel(f"Points above that of {baseline}")
        drawn[f"cross_validation_{level}"] = figure
    return drawn


def _scope(run: Run) -> str:
    comparison = run["cross_validation"]
    sites = f" of {comparison['sites']:,} sites" if comparison["sites"] > 1 else ""
    return (
        f"{comparison['hidden']:,} followed-up addresses{sites}, "
        f"hidden in {comparison['folds']} folds."
    )


def _table(run: Run) -> Markup:
    """Areas' errors and Brier scores differ in their decimals, so each has a table."""
    baseline, frame = run["cross_validation"]["baseline"], scores(run)
    frame.loc[frame["method"] == baseline, ["difference", "difference_se"]] = None
    headings = {
        "measure": "Measure",
        "method": "Method",
        "error": "Estimate",
        "error_se": "S.e.",
        "difference": f"Less {baseline}",
        "difference_se": "Its s.e.",
    }
    tables = []
    for measures in (LEVELS, ("brier",)):
        rows = frame[frame["measure"].isin(measures)].replace({"measure": _HEADINGS})
        formats = {headings[name]: _spec(measures[0]) for name in _FIGURES if name in headings}
        tables.append(table(rows[list(headings)].rename(columns=headings), formats, groups=1))
    return Markup().join(tables)


def _spec(measure: str) -> str:
    return ".2f" if measure in LEVELS else ".4f"
