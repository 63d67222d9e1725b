"""A study's report.html."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from roster_impute.events import Event
from roster_impute.report import page, study_plots, study_summary
from roster_impute.report.study_summary import LEVELS, at, shown, spoken

SIGNIFICANT = 0.01
_FIGURES = {"rmwmse": "RMWMSE", "rmwmse_se": "its s.e.", "bias": "bias", "sd": "s.d."}


def render(
    results: pd.DataFrame,
    comparisons: pd.DataFrame,
    run: Mapping[str, Any],
    events: Iterable[Event],
) -> str:
    point = study_summary.focus(run)
    rows, means = at(results, point), study_summary.overview(results, run)
    return page.render(
        "study.html",
        title=study_summary.TITLE,
        plan=run["study"],
        converged=run["converged"],
        facts=study_summary.facts(run),
        point={name: f"{spoken(name)} {shown(value)}" for name, value in point.items()},
        best=_best(at(means, point)),
        overview=study_summary.overview_table(at(means, point).drop(columns=list(point))),
        grid=study_summary.overview_table(means),
        plots=study_plots.plots(results, run),
        categories=len(study_summary.of_traits(rows, run).groupby(study_plots.CATEGORY)),
        most_categories=study_plots.MOST_CATEGORIES,
        details={level: _details(at(rows, {"level": level})) for level in LEVELS},
        figure_formats=dict.fromkeys(_FIGURES.values(), ".2f"),
        wins=_wins(at(comparisons, point)),
        significant=SIGNIFICANT,
        events=events,
    )


def _best(means: pd.DataFrame) -> dict[str, str]:
    """The lowest error at each level and who has it, of the methods that a user could run."""
    usable = means[means["method"] != "oracle"].dropna()
    if "unconverged" in usable:
        usable = usable[usable["unconverged"] == 0]
    tiles = {}
    for level in LEVELS if len(usable) else ():
        errors = usable[level].round(2)
        names = ", ".join(usable["method"][errors == errors.min()])
        tiles[f"lowest {level} error: {names}"] = f"{errors.min():.2f}%"
    return tiles


def _details(rows: pd.DataFrame) -> pd.DataFrame:
    order = rows.groupby(study_plots.CATEGORY, sort=False).ngroup().sort_values(kind="stable")
    columns = [*study_plots.CATEGORY, "method", *_FIGURES]
    return rows.loc[order.index, columns].rename(columns=_FIGURES)


def _wins(comparisons: pd.DataFrame) -> pd.DataFrame:
    """For each pair of methods, in how many categories each is clearly the better."""
    rows = []
    for (method, other), pair in comparisons.groupby(["method", "other"], sort=False):
        row = {"method": method, "against": other}
        for level, tests in pair.groupby("level", sort=False):
            clear = tests["difference"][tests["p_value"] < SIGNIFICANT]
            score = f"{(clear < 0).sum()} : {(clear > 0).sum()}"
            row[str(level)] = score if tests["p_value"].notna().any() else None
        rows.append(row)
    return pd.DataFrame(rows)
