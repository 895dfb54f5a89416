"""Figures of one period's volatility surface."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from bsbias._plots._style import finish, look, new_axes

_VOLATILITY = "Implied volatility (% a year)"


def plot_smile(
    curve: pd.Series, quotes: pd.DataFrame, forward: float, title: str, ax: Axes | None
) -> Figure:
    """The curve and the quotes. A faulty quote beyond the frame stands on its edge."""
    ax = ax or new_axes()[0]
    sound, faulty = quotes[~quotes["faulty"]], quotes[quotes["faulty"]]
    shown = 100 * np.concatenate([curve, sound["volatility"]])
    margin = max(np.ptp(shown) / 12, shown.mean() / 40)
    low, high = max(shown.min() - margin, 0), shown.max() + margin
    if sound["ask"].notna().any():
        spreads = sound["strike"], 100 * sound["bid"], 100 * sound["ask"]
        ax.vlines(*spreads, color="0.72", lw=1, label="Bid to ask")
    for number, (name, side) in enumerate({"Puts": sound["put"], "Calls": ~sound["put"]}.items()):
        if side.any():
            points = sound["strike"][side], 100 * sound["volatility"][side]
            ax.plot(*points, ls="", ms=2.5 if len(sound) > 60 else 4, label=name, **look(number))
    if len(faulty):
        strikes = faulty["strike"].clip(curve.index[0], curve.index[-1])
        points = strikes, (100 * faulty["volatility"]).clip(low, high)
        ax.plot(*points, "x", color=look(3)["color"], clip_on=False, label="Faulty, not fitted")
    ax.plot(curve.index, 100 * curve.to_numpy(), color="black", lw=1.1, label="Surface")
    ax.axvline(forward, color="0.5", lw=0.8, ls=":", label="Forward")
    ax.set(xlim=curve.index[[0, -1]], ylim=(low, high))
    ax.legend(frameon=False, fontsize="small")
    return finish(ax, title, "Strike", _VOLATILITY)


def plot_surface(
    volatility: pd.DataFrame, quotes: pd.DataFrame, title: str, ax: Axes | None
) -> Figure:
    """Filled contours, with a dot at each fitted quote."""
    ax = ax or new_axes()[0]
    grid = 100 * volatility.columns.to_numpy(), volatility.index, 100 * volatility.to_numpy()
    filled = ax.contourf(*grid, levels=14, cmap="viridis")
    ax.plot(100 * quotes["moneyness"], quotes["days"], "k.", ms=1.5, alpha=0.6)
    ax.set(xlim=grid[0][[0, -1]], yscale="log")
    wide = volatility.index[-1] > 4 * volatility.index[0]
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if wide else "all"))
    ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.figure.colorbar(filled, ax=ax, label=_VOLATILITY)
    return finish(ax, title, "Strike (% of the forward)", "Days to expiry")
