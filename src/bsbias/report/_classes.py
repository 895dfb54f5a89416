"""The classes of strike and maturity, in words that are true of calls and puts alike."""

from __future__ import annotations

import numpy as np

from bsbias.data.sample._panel import Panel


def _percent(share: float) -> str:
    return f"{100 * share:.0f}" if share >= 0.02 else f"{100 * share:.1f}"


def strike_words(panel: Panel) -> list[str]:
    """By code, each to follow "strikes". The edges are of S/K, so they run backward."""
    grid, words = panel.grid, []
    edges = (0.0, *grid.moneyness_edges, np.inf)
    level = "forward" if panel.quotes.on_future else "spot"
    for key, label in zip(grid.moneyness_keys, grid.moneyness_labels, strict=True):
        low, high = edges[key], edges[key + 1]
        if key == grid.atm_key:
            words.append("at the money")
        elif grid.by != "ratio":
            words.append(f"with {grid.measure.short} {label[0].lower()}{label[1:]}")
        else:
            if key > grid.atm_key:
                near, far, side = 1 - 1 / low, 1 - 1 / high, "below"
            else:
                near, far, side = 1 / high - 1, 1 / low - 1 if low else 1, "above"
            reach = f"over {_percent(near)}" if far == 1 else f"{_percent(near)}–{_percent(far)}"
            words.append(f"{reach}% {side} the {level}")
    return words


def maturity_words(panel: Panel) -> list[str]:
    """By code, each to follow "expiring in"."""
    labels = panel.grid.maturity_labels
    if panel.grid.day_edges is None:
        return list(labels)
    return [f"{label.lower().replace('all', 'any number of')} days" for label in labels]
