"""The look that all figures share."""

from __future__ import annotations

from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under colour blindness; markers back them up.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")
SIZE = (6.4, 4.4)
UNITS = "price units"


class PrintFigure(Figure):
    """A figure that saves as publishers ask: with TrueType fonts, and any pixels at 300 an inch."""

    def savefig(self, fname: Any, **options: Any) -> None:
        kind = options.get("format") or str(fname).rpartition(".")[2]
        if kind.lower() in ("pdf", "eps", "ps"):
            options.setdefault("dpi", 300)
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(fname, **options)


def look(number: int) -> dict[str, Any]:
    """The colour and marker of the n-th series."""
    return {"color": _COLOURS[number % len(_COLOURS)], "marker": _MARKERS[number % len(_MARKERS)]}


def new_axes(count: int = 1) -> list[Axes]:
    """Side-by-side axes on a new pyplot figure."""
    import matplotlib.pyplot as plt

    size = (SIZE[0] * (1 + 0.6 * (count - 1)), SIZE[1])
    figure = plt.figure(figsize=size, layout="constrained", FigureClass=PrintFigure)
    return list(figure.subplots(1, count, squeeze=False)[0])


def finish(ax: Axes, title: str, xlabel: str, ylabel: str) -> Figure:
    """Label the axes, and return their figure."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    ax.spines[["top", "right"]].set_visible(False)
    return ax.figure.figure


def legend_beside(ax: Axes, title: str | None = None) -> None:
    """A legend where it cannot hide the data."""
    columns = 1 + len(ax.get_legend_handles_labels()[0]) // 17
    ax.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncols=columns)
