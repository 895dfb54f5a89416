"""Figures of the panel model."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from bsbias._plots._cells import heat_map
from bsbias._plots._style import finish, legend_beside, look, new_axes


def plot_level(volatility: pd.Series, ax: Axes | None) -> Figure:
    """A line through time; a point for one snapshot."""
    ax = ax or new_axes()[0]
    size = 4 if len(volatility) <= 70 else 0
    ax.plot(volatility.index, 100 * volatility.to_numpy(), lw=1.2, ms=size, **look(0))
    if len(volatility) == 1:
        timed = isinstance(volatility.index, pd.DatetimeIndex)
        ax.set_xticks(volatility.index, [str(volatility.index[0]) if timed else "the snapshot"])
    else:
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3))  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return finish(ax, "The level of volatility", "Time", "Volatility (% a year)")


def plot_smile(table: pd.DataFrame, alpha: float, ax: Axes | None) -> Figure:
    """A line for each maturity class, through each cell's typical strike."""
    ax = ax or new_axes()[0]
    by_maturity = list(table.dropna(subset="effect").groupby(level=1, sort=False))
    for number, (name, cells) in enumerate(by_maturity):
        cells, style = cells.sort_values("strike"), look(number)
        if len(by_maturity) > 8:
            style["color"] = colormaps["viridis"](number / len(by_maturity))
        strike = 100 * cells["strike"]
        effect, lower, upper = (100 * np.expm1(cells[c]) for c in ("effect", "lower", "upper"))
        ax.plot(strike, effect, label=name, lw=1.2, ms=4, **style)
        sharp = cells["upper"] - cells["lower"] < 0.5  # a wider band would hide the other lines
        ax.fill_between(strike, lower, upper, sharp, color=style["color"], alpha=0.15, lw=0)
        ax.vlines(strike, lower, upper, color=style["color"], lw=0.8)
    effects = 100 * np.expm1(table["effect"].dropna())
    if len(effects):  # one vague cell's band would otherwise flatten every line
        low, high = min(effects.min(), 0), max(effects.max(), 0)
        room = max(0.4 * (high - low), 10)
        ax.set_ylim(max(ax.get_ylim()[0], low - room), min(ax.get_ylim()[1], high + room))
        legend_beside(ax, table.index.names[1])
    ax.axhline(0, color="#777777", lw=0.8, ls="--")
    title = f"The smile, with {100 * (1 - alpha):g}% bands"
    return finish(ax, title, "Strike (% of spot)", "Volatility above the level (%)")


def plot_effects(table: pd.DataFrame, alpha: float | None, ax: Axes | None) -> Figure:
    """A heat map in volatility points. Without ``alpha`` they are fitted values, with no tests."""
    untested = table["se"].isna() & table["rows"].notna()
    marks = np.select([table["pvalue_adjusted"] < (alpha or 0), untested], ["*", "?"], "")
    shown = pd.DataFrame({"value": table["vol_points"], "mark": marks})
    ax = heat_map(shown, "Market less formula (volatility points)", ax)
    doubt = ", ? no test" if "?" in marks else ""
    title = "Fitted mispricing, averaged by cell"
    if alpha:
        title = f"Mispricing (* significant at {100 * alpha:g}%, adjusted{doubt})"
    return finish(ax, title, table.index.names[1], table.index.names[0])
