"""Turn each entry of ``backtest(models=)`` into a forecaster with a name."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import numpy as np

from bsbias._options._declare import keywords
from bsbias._options._sample import QuoteOptions
from bsbias._typing import Floats, check_choice
from bsbias.data.sample._panel import Panel, arrange
from bsbias.exceptions import SpecificationError
from bsbias.forecasting._outside import outside_forecast
from bsbias.forecasting._protocol import Forecaster, Window
from bsbias.forecasting._quadratic import QuadraticSurface
from bsbias.forecasting._record import Source
from bsbias.models import MODELS, model_class
from bsbias.models.base._baseline import at_the_money_volatility
from bsbias.models.base._model import Model, fit_quietly, recipe_of
from bsbias.models.panel._model import PanelBSModel
from bsbias.models.pricers._choice import take_pricer
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.surface._model import SurfaceModel
from bsbias.studies.forecasting import FAMILIES, NAMES


def _one_volatility(pricer: Pricer, window: Window) -> Floats:
    level = at_the_money_volatility(window.training, pricer)
    return window.priced_by(lambda rows: pricer.price(rows, np.full(len(rows), level)))


def _quadratic(pricer: Pricer, window: Window) -> Floats:
    old = window.training.quotes
    surface = QuadraticSurface.fit(old, pricer.implied_or_zero(old))
    return window.priced_by(lambda rows: pricer.price(rows, surface.volatility(rows)))


def _regression(model: Any, options: dict[str, Any], window: Window) -> Floats:
    panel, new = window.training, window.new
    if own := {name: options[name] for name in ("cells", "lag", "weights") if name in options}:
        rules: Any = {"cells": panel.grid, "lag": panel.lag, "weights": panel.weights_column} | own
        panel = arrange(panel.quotes, puts=panel.puts, expiry_time=panel.expiry_time, **rules)
    results = fit_quietly(model(panel, **options))
    table = results.get_prediction(new, one_step=True, unseen="nan").summary_frame(window.alpha)
    return np.asarray(table[["mean", "obs_ci_lower", "obs_ci_upper"]].to_numpy()[new.position])


_RIVALS = {"black_scholes": _one_volatility, "surface": _quadratic}


def _name_of(entry: Any) -> str:
    entry = entry.func if isinstance(entry, partial) else entry
    own = entry if isinstance(entry, str) else getattr(entry, "name", None)
    title = own if isinstance(own, str) else getattr(entry, "__name__", type(entry).__name__)
    ours = {kind: name for name, (_, kind) in MODELS.items() if name not in _RIVALS}
    return ours.get(title, title)


def named(models: Any) -> dict[str, Any]:
    """The entries by the names of their rows."""
    if isinstance(models, Mapping):
        return {str(name): entry for name, entry in models.items()}
    entries: dict[str, Any] = {}
    for entry in models if np.iterable(models) and not isinstance(models, str) else [models]:
        if entries.setdefault(_name_of(entry), entry) != entry:
            raise SpecificationError(
                f"Two of the models are called {_name_of(entry)!r}. Name them in a dictionary, "
                'as in models={"first": ..., "second": ...}.'
            )
    return entries


def forecaster_for(entry: Any, panel: Panel, pricer: Pricer, progress: bool | None) -> Forecaster:
    """For anything but the name of a simple rule."""
    if isinstance(entry, str):
        check_choice("models", entry, Literal[NAMES])
        if entry in _RIVALS:
            return partial(_RIVALS[entry], pricer)
        entry = partial(SurfaceModel, family=entry) if entry in FAMILIES else model_class(entry)
    entry = recipe_of(entry) if isinstance(entry, Model) else entry
    model, own = (entry.func, entry.keywords) if isinstance(entry, partial) else (entry, {})
    if model is not SurfaceModel and not (isinstance(model, type) and issubclass(model, Model)):
        return partial(outside_forecast, entry)
    if reading := own.keys() & QuoteOptions.__annotations__:
        raise SpecificationError(
            f"All models are scored on the same rows, so give {min(reading)}= to backtest itself."
        )
    options: Any = {k: v for k, v in pricer.unusual_options.items() if k in keywords(model)} | own
    if model is SurfaceModel:
        return partial(outside_forecast, partial(model, expiry_time=panel.expiry_time, **options))
    if model is PanelBSModel:
        return Source(panel, take_pricer(options), progress).forecast
    return partial(_regression, model, options)
