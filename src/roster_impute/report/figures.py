"""Matplotlib figures in the pages' style, made without pyplot."""

import threading
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from roster_impute.report.loading import quietly

with quietly():
    import matplotlib
    from matplotlib.axes import Axes as Axes
    from matplotlib.backends.backend_svg import FigureCanvasSVG as FigureCanvasSVG
    from matplotlib.figure import Figure as Figure
    from matplotlib.rcsetup import cycler

# Okabe and Ito's colours, without the yellow. Markers tell series apart in grey print.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#333333")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
INK, GREY, RULE = "#1f2933", "#7b8794", "#e0e4e8"

# Inches. Two HALF figures stand side by side on a page, and one fits a phone.
HALF, FULL = 4.0, 8.2
ROW = 0.24
MOST_ROWS = 24

_STYLE: dict[str, Any] = {
    "font.size": 9,
    "text.color": INK,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.labelsize": 8.5,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "grid.color": RULE,
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.handlelength": 1.2,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "",
    **{f"{axis}tick.labelsize": 8.5 for axis in "xy"},
    **{f"{axis}tick.labelcolor": INK for axis in "xy"},
    **{f"{axis}tick.color": GREY for axis in "xy"},
}
_SETTINGS: dict[Any, Any] = {
    key: matplotlib.rcParamsDefault[key] for key in matplotlib.rcParamsDefault if key != "backend"
} | _STYLE
_lock = threading.RLock()


class Plot(Figure):
    """A figure that shows itself in a notebook, whether or not pyplot is in use."""

    def _repr_html_(self) -> str:
        from roster_impute.report.svg import inline

        return inline(self)


@contextmanager
def styled() -> Iterator[None]:
    """Matplotlib reads its settings from one global table: lend it ours, a thread at a time."""
    with _lock, matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        # Text stays text in the SVG, and the browser has the glyphs that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@contextmanager
def canvas(width: float = HALF, height: float = 2.6) -> Iterator[Figure]:
    """A new figure, to be drawn on inside the block."""
    with styled():
        yield Plot(figsize=(width, height), layout="constrained")


def literal(label: object, most: int = 28) -> str:
    """A user's label for matplotlib: on one line, never read as mathematics, cut in the middle."""
    text = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in str(label))
    widths = [_width(character) for character in text]
    if sum(widths) > most:
        head = sum(width <= most * 0.6 for width in accumulate(widths))
        tail = sum(width < most * 0.4 for width in accumulate(reversed(widths)))
        text = f"{text[:head]}…{text[len(text) - tail :]}"
    return text.replace("$", r"\$")


def _width(character: str) -> float:
    """Roughly, in small letters."""
    if unicodedata.east_asian_width(character) in "WF" or character in "MW@%":
        return 2
    return 1.25 if character.isupper() or character in "mw" else 1


def series_style(position: int) -> dict[str, Any]:
    """The colour and marker of a series. Pairs repeat only after 49 series."""
    lap, place = divmod(position, len(COLOURS))
    return {"color": COLOURS[place], "marker": MARKERS[(place + lap) % len(MARKERS)]}


def legend(figure: Figure, axes: Axes, columns: int = 3) -> None:
    """The legend of these axes, under the figure."""
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


def largest(sizes: ArrayLike, most: int = MOST_ROWS) -> list[int]:
    """The positions of the largest few, in their own order."""
    return sorted(np.argsort(-np.asarray(sizes, float), kind="stable")[:most].tolist())


def label_rows(axes: Axes, labels: Iterable[object], most: int = 24) -> None:
    """Make the axes a list of rows at y = 0, 1, ..., read from the top."""
    texts = [literal(label, most) for label in labels]
    axes.set_yticks(range(len(texts)), texts)
    axes.set_ylim(max(len(texts), 1) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="x")
