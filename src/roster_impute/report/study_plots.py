"""A study's figures: error by category, split into bias and variance, and the sweeps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from roster_impute.report import figures
from roster_impute.report.figures import Axes, Figure
from roster_impute.report.study_summary import (
    LEVELS,
    at,
    focus,
    of_traits,
    overview,
    shown,
    spoken,
)

MOST_CATEGORIES = 16
MOST_TICKS = 6
BAR = 0.095  # inches
PALE = 0.35
CATEGORY = ["trait", "category"]


def plots(results: pd.DataFrame, run: Mapping[str, Any]) -> dict[str, Figure]:
    methods, point = run["study"]["methods"], focus(run)
    rows = at(results, point)
    traits = of_traits(rows, run)
    drawn = {"errors": _errors(traits, methods)}
    if len(traits) < len(rows):
        drawn["roster_totals"] = _errors(rows.drop(traits.index), methods)
    means = overview(results, run)
    for name in point:
        others = {other: value for other, value in point.items() if other != name}
        drawn[name] = _sweep(at(means, others), name, methods)
    return drawn


def _errors(rows: pd.DataFrame, methods: Sequence[str]) -> Figure:
    """A panel for each level, a row for each category, and in it a bar for each method."""
    worst = rows.groupby(CATEGORY, sort=False)["rmwmse"].max()
    categories = worst.index[figures.largest(worst, MOST_CATEGORIES)]
    height = 0.76 / len(methods)
    inches = 1.3 + len(categories) * max(figures.ROW, BAR * len(methods) / 0.76)
    with figures.canvas(figures.FULL, inches) as figure:
        for axes, level in _panels(figure, sharey=True):
            for position, method in enumerate(methods):
                own = at(rows, {"level": level, "method": method}).set_index(CATEGORY)
                places = np.arange(len(categories)) - 0.38 + (position + 0.5) * height
                colour = figures.series_style(position)["color"]
                _split_bars(axes, places, height, own.loc[categories], colour, method)
            figures.label_rows(axes, (f"{trait}: {label}" for trait, label in categories), 30)
            axes.set(xlabel="RMWMSE, %", xlim=(0, None))
        keys = {"bias": 1, "variance": PALE} if rows["bias"].notna().any() else {}
        for name, alpha in keys.items():
            axes.barh(0, 0, 0, color=figures.INK, alpha=alpha, label=name)
        figures.legend(figure, axes, columns=len(methods) + len(keys))
    return figure


def _split_bars(
    axes: Axes, places: Any, height: float, rows: pd.DataFrame, colour: str, method: str
) -> None:
    """Each bar is as long as the error, and dark for the share of its square that is bias."""
    error = rows["rmwmse"].fillna(0)
    # One sample cannot tell bias from variance.
    bias_share = (rows["bias"] ** 2 / (rows["bias"] ** 2 + rows["sd"] ** 2)).fillna(1)
    axes.barh(places, error, height, color=colour, alpha=PALE)
    axes.barh(places, error * bias_share, height, color=colour, label=method)
    margin = 2 * rows["rmwmse_se"].fillna(0)
    axes.hlines(places, error - margin, error + margin, color=figures.INK, linewidth=0.7)


def _sweep(means: pd.DataFrame, name: str, methods: Sequence[str]) -> Figure:
    """Mean error against one setting. Block terms have no order, so they are rows of dots."""
    if name == "block_terms":
        return _by_block_terms(means, methods)
    values = sorted(means[name].unique())
    # Smoothing values span orders of magnitude and may include 0, so they are spaced evenly.
    places = np.arange(len(values)) if name == "smoothing" else np.array(values)
    with figures.canvas(figures.FULL, 2.8) as figure:
        for axes, level in _panels(figure):
            for position, method in enumerate(methods):
                own = at(means, {"method": method}).set_index(name).loc[values]
                style = figures.series_style(position)
                axes.plot(places, own[level], label=method, markerfacecolor="none", **style)
                failed = _unconverged(own)
                _cross_out(axes, places[failed], own[level][failed])
            if name == "smoothing":
                step = -(-len(values) // MOST_TICKS)
                axes.set_xticks(places[::step], map(shown, values[::step]))
            axes.set(xlabel=spoken(name).capitalize(), ylim=(0, 1.06 * axes.get_ylim()[1]))
            axes.grid(axis="y")
        figure.axes[0].set_ylabel("Mean RMWMSE, %")
        figures.legend(figure, axes, columns=len(methods))
    return figure


def _by_block_terms(means: pd.DataFrame, methods: Sequence[str]) -> Figure:
    terms = list(means["block_terms"].unique())[: figures.MOST_ROWS]
    with figures.canvas(figures.FULL, 1.3 + 1.3 * figures.ROW * len(terms)) as figure:
        for axes, level in _panels(figure, sharey=True):
            for position, method in enumerate(methods):
                own = at(means, {"method": method}).set_index("block_terms").loc[terms]
                style = figures.series_style(position)
                axes.plot(own[level], range(len(terms)), ls="", label=method, mfc="none", **style)
                failed = _unconverged(own)
                _cross_out(axes, own[level][failed], np.flatnonzero(failed))
            figures.label_rows(axes, terms, 30)
            axes.set_xlabel("Mean RMWMSE, %")
        figures.legend(figure, axes, columns=len(methods))
    return figure


def _panels(figure: Figure, sharey: bool = False) -> list[tuple[Axes, str]]:
    panels = list(zip(figure.subplots(1, len(LEVELS), sharey=sharey), LEVELS, strict=True))
    for axes, level in panels:
        axes.set_title(level.capitalize())
    return panels


def _unconverged(means: pd.DataFrame) -> Any:
    return np.asarray(means.get("unconverged", np.zeros(len(means)))) > 0


def _cross_out(axes: Axes, x: Any, y: Any) -> None:
    if len(x):
        axes.plot(x, y, "x", color=figures.INK, markersize=9)
