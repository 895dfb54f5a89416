"""The errors of several models."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bsbias._plots._style import finish, legend_beside, look, new_axes

_GREY = "#BBBBBB"
_MOST_MARKERS = 60


def _plain(name: object) -> str:
    """A model's name, which matplotlib would read as mathematics or, if it starts so, hide."""
    text = str(name).replace("$", r"\$")
    return " " * text.startswith("_") + text


def plot_bars(panels: Sequence[tuple[str, str, pd.Series, pd.Series]], ax: Axes | None) -> Figure:
    """Each panel has a title, a unit, the errors by model, and which of them are in the set."""
    axes, colour = [ax] if ax is not None else new_axes(len(panels)), look(0)["color"]
    for own, (title, unit, errors, chosen) in zip(axes, panels, strict=True):
        places = np.arange(len(errors))
        drawn = own.barh(places, errors.fillna(0), color=np.where(chosen, colour, _GREY))
        labels = ["failed" if np.isnan(error) else f"{error:#.3g}" for error in errors]
        own.bar_label(drawn, labels, padding=3, fontsize="small")
        own.set_yticks(places, list(map(_plain, errors.index)) if own is axes[0] else [])
        own.invert_yaxis()
        own.margins(x=0.25)
        figure = finish(own, title, f"RMSE, in {unit}", "Model" if own is axes[0] else "")
    key = {"handles": [Patch(color=colour, label="In the 95% confidence set")], "frameon": False}
    if ax is None:
        figure.set_size_inches(max(1.4 + 2.3 * len(panels), 5), 1.6 + 0.35 * len(errors))
    if any(chosen.any() for *_, chosen in panels):
        figure.legend(loc="outside lower center", **key) if ax is None else ax.legend(**key)
    return figure


def plot_by_time(errors: pd.DataFrame, title: str, unit: str, ax: Axes | None) -> Figure:
    """``errors`` has a row for each time and a column for each model."""
    ax = new_axes()[0] if ax is None else ax
    size = 3 * (len(errors) <= _MOST_MARKERS)
    for number, (name, own) in enumerate(errors.items()):
        ax.plot(own.index, own, label=_plain(name), lw=1, markersize=size, **look(number))
    if (errors > 0).all(axis=None) and errors.max(axis=None) > 10 * errors.min(axis=None):
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
    dates = ConciseDateFormatter(ax.xaxis.get_major_locator())  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_formatter(dates)
    legend_beside(ax)
    return finish(ax, title, "Time", f"RMSE, in {unit}")
