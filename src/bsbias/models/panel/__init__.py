"""The panel model: a free level of volatility at each period, and an effect for each cell."""

from bsbias.models.panel._model import PanelBSModel

__all__ = ["PanelBSModel"]
