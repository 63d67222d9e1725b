"""The plots of a small-area result, drawn from its table of estimates."""

from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from roster_impute.arrays import Floats, Ints
from roster_impute.report import figures
from roster_impute.report.figures import COLOURS, GREY, Axes, Figure

MOST_POINTS = 1000
# A few CVs of nearly empty areas would flatten all the others.
CV_QUANTILE = 0.98


class Plot(NamedTuple):
    name: str
    figure: Figure
    caption: str


def draw(kind: str, estimates: pd.DataFrame) -> list[Plot]:
    """The plots that suit this kind of result: one set for each response, if it has several."""
    responses = estimates.groupby("response", sort=False) if "response" in estimates else None
    plots = []
    for response, rows in responses or [("", estimates)]:
        for name in _PLOTS_BY_KIND.get(kind, _MODEL_PLOTS):
            painter, title, caption = _PLOTS[name]
            with figures.canvas(figures.HALF, 3.0) as figure:
                axes = figure.subplots()
                axes.locator_params(nbins=5)
                painter(axes, rows)
                axes.set_title(f"{title}: {figures.literal(response, 16)}" if response else title)
            plots.append(Plot(f"{name}_{response!s}" if response else name, figure, caption))
    return plots


def _direct_against_model(axes: Axes, rows: pd.DataFrame) -> None:
    _scatter(axes, rows["direct"], rows["estimate"], "Direct estimate", "Model estimate")
    ends = (*axes.get_xlim(), *axes.get_ylim())
    limits = min(ends), max(ends)
    axes.plot(limits, limits, color=GREY, linewidth=0.8)
    axes.set(xlim=limits, ylim=limits)


def _shrinkage(axes: Axes, rows: pd.DataFrame) -> None:
    cv = 100 * rows["direct_cv"]
    _scatter(axes, cv, 1 - rows["gamma"], "CV of the direct estimate, %", "Weight on the model")
    axes.set_xlim(0, _cv_limit(cv))
    axes.update_datalim([(0, 0), (0, 1)])
    axes.autoscale_view(scalex=False)


def _residuals(axes: Axes, rows: pd.DataFrame) -> None:
    _scatter(
        axes, rows["synthetic"], _residual(rows), "Synthetic estimate", "Standardised residual"
    )
    axes.axhline(0, color=GREY, linewidth=0.8)


def _qq(axes: Axes, rows: pd.DataFrame) -> None:
    values = np.sort(_residual(rows).dropna().to_numpy())
    ranks = _spread_out(len(values))
    normal = [NormalDist().inv_cdf((rank + 0.5) / len(values)) for rank in ranks]
    _scatter(axes, pd.Series(normal), pd.Series(values[ranks]), "Normal quantile", "Observed")
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8)


def _cv(axes: Axes, rows: pd.DataFrame) -> None:
    names = {"direct_cv": "Direct", "cv": "Model"} if "direct_cv" in rows else {"cv": "Direct"}
    cvs = 100 * rows[list(names)].dropna()
    for (column, label), style in zip(names.items(), ("--", "-"), strict=False):
        values, ranks = np.sort(cvs[column].to_numpy()), _spread_out(len(cvs))
        share = 100 * (ranks + 1) / max(len(cvs), 1)
        axes.step(values[ranks], share, style, where="post", label=label)
    axes.set(xlabel="CV, %", ylabel="Areas at or below it, %", ylim=(0, 103))
    axes.set_xlim(0, _cv_limit(cvs.max(axis=1)))
    axes.grid()
    axes.legend(loc="lower right")


def _cv_against_size(axes: Axes, rows: pd.DataFrame) -> None:
    _scatter(axes, rows["n"], 100 * rows["cv"], "Sampled units", "CV, %")
    axes.set_ylim(0, _cv_limit(100 * rows["cv"]))


def _complement_against_model(axes: Axes, rows: pd.DataFrame) -> None:
    _direct_against_model(axes, rows.assign(direct=rows["complement"]))
    axes.set(xlabel="Direct estimate from the other folds", ylabel="Model estimate from one fold")


def _residual(rows: pd.DataFrame) -> "pd.Series[float]":
    return rows["residual" if "residual" in rows else "transformed_statistic"]


def _scatter(
    axes: Axes, x: "pd.Series[float]", y: "pd.Series[float]", x_label: str, y_label: str
) -> None:
    points = np.column_stack([x, y]).astype(float)
    points = _thinned(points[np.isfinite(points).all(axis=1)])
    size, alpha = (4, 0.8) if len(points) < 300 else (2.5, 0.45)
    axes.plot(*points.T, "o", color=COLOURS[0], markersize=size, alpha=alpha, markeredgewidth=0)
    axes.set(xlabel=x_label, ylabel=y_label)


def _thinned(points: Floats) -> Floats:
    """An even selection, and a point from every patch of the plot, so that no outlier is lost."""
    if len(points) <= MOST_POINTS:
        return points
    points = points[np.lexsort(points.T)]
    span = np.ptp(points, axis=0)
    patch = np.floor(40 * (points - points.min(axis=0)) / np.where(span > 0, span, 1)) @ [41, 1]
    first = np.unique(patch, return_index=True)[1]
    return points[np.union1d(first, _spread_out(len(points)))]


def _spread_out(size: int) -> Ints:
    """Evenly spaced ranks, with all of the lowest and highest."""
    ranks = np.arange(size)
    extreme = np.minimum(ranks, ranks[::-1]) < 50
    return np.flatnonzero(extreme | (ranks % (size // MOST_POINTS + 1) == 0))


def _cv_limit(cv: "pd.Series[float]") -> float:
    limit = min(float(cv.max()), 1.5 * float(cv.quantile(CV_QUANTILE)))
    return 1.05 * limit if limit > 0 else 1.0


_PLOTS: dict[str, tuple[Callable[[Axes, pd.DataFrame], None], str, str]] = {
    "direct_against_model": (
        _direct_against_model,
        "Direct against model",
        "Points should lie about the line of equality, with the extremes pulled in.",
    ),
    "shrinkage": (
        _shrinkage,
        "Shrinkage against CV",
        "The weight on the model is 1 - gamma. The largest CVs may be off the plot.",
    ),
    "residuals": (
        _residuals,
        "Residuals",
        "A curve or a fan suggests a missing covariate or another transform.",
    ),
    "qq": (
        _qq,
        "Normal Q-Q plot",
        "Under the model the standardised residuals follow the line.",
    ),
    "cv": (
        _cv,
        "CV before and after",
        "The further left a curve, the more precise the estimates. Areas with both CVs only.",
    ),
    "cv_against_size": (
        _cv_against_size,
        "CV against sample size",
        "The largest CVs may be off the plot.",
    ),
    "complement_against_model": (
        _complement_against_model,
        "Model against the rest of the sample",
        "Each point is an area and a fold. Points should lie about the line of equality.",
    ),
}
_MODEL_PLOTS = ("direct_against_model", "shrinkage", "residuals", "qq", "cv")
_PLOTS_BY_KIND = {
    "direct": ("cv_against_size",),
    "subsample-test": ("complement_against_model", "qq"),
}
