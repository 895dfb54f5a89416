"""Figures of a surface's factors: over time, and round events."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bsbias._plots._style import SIZE, PrintFigure, finish, look

_MOST_LINES, _MOST_MARKERS = 6, 80


def _panels(count: int, columns: int, title: str) -> tuple[Figure, list[Axes]]:
    import matplotlib.pyplot as plt

    rows = -(-count // columns)
    size = SIZE[0], 1.4 + 1.5 * rows * (1 if columns == 1 else 1.3)
    figure = plt.figure(figsize=size, layout="constrained", FigureClass=PrintFigure)
    axes = list(figure.subplots(rows, columns, sharex=columns == 1, squeeze=False).flat)
    for spare in axes[count:]:
        spare.remove()
    figure.suptitle(title, fontsize="medium")
    return figure, axes[:count]


def _unit(words: str) -> tuple[float, str]:
    return (1, "") if words.endswith(("skewness", "kurtosis")) else (100, "Vol. points")


def _legend(figure: Figure, ax: Axes) -> None:
    lines, labels = ax.get_legend_handles_labels()
    labels = [label.strip().replace("$", r"\$") for label in labels]
    figure.legend(
        lines, labels, loc="outside lower center", ncols=3, frameon=False, fontsize="small"
    )


def plot_factors(table: pd.DataFrame, names: Mapping[str, str], days: float) -> Figure:
    """``table`` has the factors, their errors, ``time``, ``underlying`` and a period ``code``."""
    groups = table.groupby("underlying", sort=False)
    many = groups.ngroups > _MOST_LINES
    bands = f"across {groups.ngroups:,} underlyings" if many else "within two standard errors"
    figure, axes = _panels(len(names), 1, f"The surface at {days:g} days, {bands}")
    for ax, (name, words) in zip(axes, names.items(), strict=True):
        unit, label = _unit(words)
        if many:
            by_time, colour = table.groupby("code"), look(0)["color"]
            low, middle, high = (unit * by_time[name].quantile(q) for q in (0.1, 0.5, 0.9))
            times = by_time["time"].max()
            ax.plot(times, middle, ".-", color=colour, ms=3, lw=1.1, label="Median")
            ax.fill_between(times, low, high, color=colour, alpha=0.2, lw=0, label="10% to 90%")
        for number, (underlying, own) in enumerate(() if many else groups):
            value, error, style = unit * own[name], 2 * unit * own[f"{name}_se"], look(number)
            size = 2.5 if len(own) <= _MOST_MARKERS else 0.8
            ax.plot(own["time"], value, lw=1.1, ms=size, label=f" {underlying}", **style)
            ends = value - error, value + error
            ax.fill_between(own["time"], *ends, color=style["color"], alpha=0.2, lw=0)
        finish(ax, words, "", label)
    formatter = ConciseDateFormatter(axes[-1].xaxis.get_major_locator())  # type: ignore[no-untyped-call]
    axes[-1].xaxis.set_major_formatter(formatter)
    if groups.ngroups > 1:
        _legend(figure, axes[0])
    return figure


def plot_paths(paths: Mapping[str, pd.DataFrame], window: tuple[int, int], title: str) -> Figure:
    """Each factor's abnormal level, over the band that holds it if the events do nothing."""
    figure, axes = _panels(len(paths), min(len(paths), 2), title)
    cut = False
    for ax, (words, path) in zip(axes, paths.items(), strict=True):
        unit, label = _unit(words)
        margin = unit * path["margin"]
        level = unit * path["abnormal"].where(margin.notna())
        ax.plot(path.index, level, ms=3.5, label="Abnormal level", **look(0))
        cut |= bool((margin.isna() & path["abnormal"].notna()).any())
        ax.fill_between(path.index, -margin, margin, color="0.87", lw=0, label="95% at other times")
        ends = window[0] - 1, window[1]
        ax.axvspan(*ends, color=look(4)["color"], alpha=0.18, lw=0, label="Window")
        ax.axhline(0, color="0.4", lw=0.7)
        ax.xaxis.set_major_locator(MaxNLocator(7, integer=True))
        finish(ax, words, "Periods from the event", label)
    if cut:
        why = "A line stops where other periods are too few to give a band"
        figure.suptitle(f"{title}\n{why}", fontsize="medium")
    _legend(figure, axes[0])
    return figure
