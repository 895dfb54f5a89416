"""Figures with a point for each row, which turn to densities when the rows are many."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure

from bsbias._plots._style import UNITS, finish, look, new_axes
from bsbias._typing import Bools, Floats
from bsbias.exceptions import SpecificationError

_MOST_POINTS = 30_000
_BINS = 25


def _cloud(ax: Axes, x: Floats, y: Floats, number: int, label: str | None = None) -> None:
    style = look(number)
    if len(x) > _MOST_POINTS:
        shades = LinearSegmentedColormap.from_list(
            "", [to_rgba(style["color"], a) for a in (0.15, 1)]
        )
        ax.hexbin(x, y, gridsize=90, bins="log", mincnt=1, cmap=shades, linewidths=0)
        ax.text(0.99, 0.01, "darker: more rows", transform=ax.transAxes, ha="right", size="small")
    else:
        size, alpha = (18, 0.7) if len(x) < 500 else (5, 0.3)
        ax.scatter(x, y, size, alpha=alpha, linewidths=0, rasterized=True, label=label, **style)


def _in_view(x: Floats) -> Bools:
    """All but the rows so far out that they would squeeze the rest into a sliver."""
    low, high = np.quantile(x, [0.02, 0.98])
    return np.asarray(np.abs(x - (low + high) / 2) <= (1.5 * (high - low) or np.inf))


def plot_errors(
    x: Floats, xlabel: str, errors: Mapping[str, Floats], ax: Axes | Sequence[Axes] | None
) -> Figure:
    """Each set of errors against ``x`` on one scale, with their means in bins of equal size."""
    together = isinstance(ax, Axes)
    axes = [ax] * len(errors) if isinstance(ax, Axes) else new_axes(2) if ax is None else list(ax)
    if len(axes) != len(errors):
        raise SpecificationError(f"ax must be one Axes or {len(errors)}; got {len(axes)}.")
    shown = _in_view(x)
    if not shown.all():
        xlabel += f" ({np.count_nonzero(~shown):,} rows lie beyond)"
    x = x[shown]
    bins = np.searchsorted(np.quantile(x, np.linspace(0, 1, _BINS + 1)[1:-1]), x)
    low, high = (extreme([extreme(y) for y in errors.values()]) for extreme in (np.min, np.max))
    margin = 0.04 * (high - low) or 1.0
    for number, (panel, (name, y)) in enumerate(zip(axes, errors.items(), strict=True)):
        panel.axhline(0, color="#777777", lw=0.8)
        _cloud(panel, x, y[shown], number)
        means = pd.DataFrame({"x": x, "y": y[shown]}).groupby(bins).mean()
        label = f"{name}, mean" if together else "Mean of nearby rows"
        panel.plot(means["x"], means["y"], "k--" if together and number else "k-", label=label)
        panel.legend(loc="upper right", frameon=False)
        panel.set_ylim(low - margin, high + margin)
        title = "Pricing errors" if together else f"{name}: RMSE {np.sqrt(np.mean(y**2)):.3g}"
        figure = finish(panel, title, xlabel, f"Market less model ({UNITS})")
    return figure


def plot_fit(actual: pd.Series, predicted: pd.DataFrame, title: str, ax: Axes | None) -> Figure:
    """Prices against one or more predictions, with the line on which they would agree."""
    ax = ax or new_axes()[0]
    for number, (name, values) in enumerate(predicted.items()):
        label = str(name) if predicted.shape[1] > 1 else None
        _cloud(ax, values.to_numpy(), actual.to_numpy(), number, label)
    ax.axline((actual.min(), actual.min()), slope=1, color="#777777", lw=0.8, label="Exact")
    ax.legend(loc="upper left", frameon=False)
    return finish(ax, title, f"Predicted ({UNITS})", f"Actual ({UNITS})")
