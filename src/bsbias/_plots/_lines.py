"""Figures that run along lags or time."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bsbias._plots._style import UNITS, finish, legend_beside, look, new_axes
from bsbias._typing import Floats


def plot_autocorrelation(series: Mapping[str, tuple[Floats, Floats]], ax: Axes | None) -> Figure:
    """Each series' autocorrelations, with the last one's band of no correlation."""
    ax = ax or new_axes()[0]
    for number, (name, (values, _)) in enumerate(series.items()):
        lags = np.arange(1, len(values) + 1)
        ax.plot(lags, values, label=name, ms=5, **look(number))
    band = np.repeat(1.96 * series[name][1], 2)
    edges = np.add.outer(lags, [-0.5, 0.5]).ravel()
    ax.fill_between(edges, -band, band, color="#cccccc", lw=0, label="95% band if uncorrelated")
    ax.axhline(0, color="#777777", lw=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False)
    return finish(ax, "Autocorrelation within series", "Lag (rows)", "Correlation")


def plot_losses(losses: pd.DataFrame, benchmark: str, ax: Axes | None) -> Figure:
    """A line for each model, on a log scale because the rivals differ many times over."""
    ax = ax or new_axes()[0]
    for number, (name, values) in enumerate(losses.items()):
        style = look(number)
        style.update({"color": "black", "ls": "--"} if name == benchmark else {})
        ax.plot(values.to_numpy(), label=str(name), lw=1.2, ms=3.5 * (len(losses) <= 60), **style)
    if (losses > 0).all(axis=None):
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(FuncFormatter(lambda y, _: f"{y:g}" * (f"{y:e}"[0] in "25")))
    ticks = range(0, len(losses), (len(losses) + 5) // 6)
    ax.set_xticks(ticks, losses.index[ticks], rotation=35, ha="right")
    legend_beside(ax)
    return finish(ax, "Forecast errors over time", "Start of period", f"RMSE ({UNITS})")
