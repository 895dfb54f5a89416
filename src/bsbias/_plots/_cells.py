"""Figures of tables that have a row for each cell."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsbias._plots._style import UNITS, finish, legend_beside, look, new_axes
from bsbias._typing import Floats


def _classes(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    moneyness, maturity = (list(table.index.unique(level)) for level in range(2))
    return moneyness, maturity


def _grid(table: pd.DataFrame, column: str) -> Floats:
    return np.asarray(table[column].to_numpy(float).reshape(len(_classes(table)[0]), -1))


def heat_map(table: pd.DataFrame, label: str, ax: Axes | None) -> Axes:
    """Each cell's ``value`` as a colour, and written in it with its ``mark``."""
    ax = ax or new_axes()[0]
    (moneyness, maturity), values = _classes(table), _grid(table, "value")
    reach = float(np.nanmax(np.abs(values), initial=0)) or 1.0
    digits = int(np.clip(1 - np.floor(np.log10(reach / 3)), 0, 6))
    colours = colormaps["RdBu_r"].with_extremes(bad="#dddddd")
    image = ax.imshow(values, colours, aspect="auto", interpolation="nearest")
    image.set_clim(-reach, reach)
    marks = table["mark"].fillna("").to_numpy(object).reshape(values.shape)
    for (row, column), value in np.ndenumerate(values):
        blank = "" if marks[row, column] else "empty"
        text = blank if np.isnan(value) else f"{value:z.{digits}f}".replace("-", "−")
        ax.text(
            *(column, row, text + str(marks[row, column])),
            ha="center",
            va="center",
            fontsize=min(10, 64 / len(maturity)),
            color="white" if abs(value) > 0.6 * reach else "black",
        )
    slant = {"rotation": 35, "ha": "right"} if len(maturity) > 5 else {}
    ax.set_xticks(range(len(maturity)), maturity, minor=False, **slant)
    ax.set_yticks(range(len(moneyness)), moneyness)
    ax.figure.colorbar(image, ax=ax, label=label)
    return ax


def plot_mispricing(table: pd.DataFrame, alpha: float, ax: Axes | None) -> Figure:
    """A heat map in money."""
    ax = heat_map(table.assign(value=table["mispricing"]), f"Market less formula ({UNITS})", ax)
    doubted = (table["mark"] == "?").any()
    doubt = "\n? significant, but cancelled by the cell's mean error" if doubted else ""
    title = f"Mispricing\n* robust p < {alpha:g}; + by the fit's own test only{doubt}"
    return finish(ax, title, table.index.names[1], table.index.names[0])


def plot_volatility(table: pd.DataFrame, alpha: float, ax: Axes | None) -> Figure:
    """A line over the moneyness classes for each maturity class."""
    ax = ax or new_axes()[0]
    moneyness, maturity = _classes(table)
    values = np.where(_grid(table, "rows") > 0, _grid(table, "volatility"), np.nan)
    margins = _grid(table, "margin")
    for number, name in enumerate(maturity):
        x = np.arange(len(moneyness)) + 0.4 * ((number + 0.5) / len(maturity) - 0.5)
        y, margin = values[:, number], margins[:, number]
        ax.errorbar(x, y, [np.minimum(margin, y), margin], label=name, lw=1.2, ms=4, **look(number))
    ax.set_xticks(range(len(moneyness)), [name.replace(" ", "\n", 1) for name in moneyness])
    ax.yaxis.set_major_formatter(lambda y, _: f"{100 * y:.4g}")
    legend_beside(ax, table.index.names[1])
    title = f"Fitted volatility, with {100 * (1 - alpha):g}% intervals"
    return finish(ax, title, table.index.names[0], "Volatility (% a year)")
