"""How each of a backtest's forecasters prices the rows after a training window."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bsbias._typing import Bools, Floats
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import Panel
from bsbias.exceptions import _collect_warnings
from bsbias.models import model_class
from bsbias.models.base._baseline import at_the_money_volatility
from bsbias.models.base._model import fit_quietly
from bsbias.models.panel.forecasting._record import Source
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.pricers._surface import QuadraticSurface
from bsbias.models.sriplung.dynamic._history import history_of


@dataclass(frozen=True)
class Rivals:
    """Forecasts come as columns of a price in the row's own kind and its limits, or missing."""

    panel: Panel
    pricer: Pricer
    alpha: float
    progress: bool | None

    @cached_property
    def rules(self) -> dict[str, Floats]:
        """The forecasts that need no fit, which are missing for a contract's first quote."""
        quotes = self.panel.quotes
        history = history_of(quotes, np.cumsum(self.panel.starts), self.pricer)
        rows = Source(self.panel, self.pricer).sample()
        last_iv = np.where(history.known, quotes.to_own(history.baseline), np.nan)
        return {"last_iv": last_iv, "carry": rows.carry, "last_price": rows.last}

    def forecast(self, name: str, train: Bools, test: Bools) -> Floats:
        """From one fit to the ``train`` rows, each ``test`` row given those before it."""
        quotes = self.panel.quotes
        if name == "panel":
            used = train | test
            whole = used[quotes.time <= np.asarray(quotes.time)[test].max()].all()
            if whole:  # it learns as it goes, so one pass serves every expanding window
                return self._whole[test]
            return self._learned(self.panel.keep(used, "outside the window"))[test[used]]
        if name in self.rules:
            errors = (quotes.own_price - self.rules[name])[train]
            return self._with_limits(self.rules[name][test], errors[~np.isnan(errors)])
        training = self.panel.keep(train, "outside the window")
        old, new = training.quotes, quotes.take(np.flatnonzero(test))
        if name == "surface":
            volatility = QuadraticSurface.fit(old, self.pricer.implied_or_zero(old)).volatility
            fitted, mean = (self.pricer.price(rows, volatility(rows)) for rows in (old, new))
        elif name == "black_scholes":
            level = at_the_money_volatility(training, self.pricer)
            fitted, mean = (self.pricer.price(r, np.full(len(r), level)) for r in (old, new))
        else:
            return self._fitted(name, training, new)
        return self._with_limits(new.to_own(mean), old.price - fitted)

    @cached_property
    def _whole(self) -> Floats:
        return self._learned(self.panel)

    def _learned(self, panel: Panel) -> Floats:
        answers = Source(panel, self.pricer).answers(self.progress)
        return np.column_stack([answers.mean, answers.limits(self.alpha)])

    def _fitted(self, name: str, training: Panel, new: Quotes) -> Floats:
        results = fit_quietly(model_class(name)(training, **self.pricer.unusual_options))
        # Capped rho and negative prices are the model's own doing, and count as losses.
        with _collect_warnings():
            prediction = results.get_prediction(new, one_step=True, unseen="nan")
            table = prediction.summary_frame(self.alpha)
        return np.asarray(table[["mean", "obs_ci_lower", "obs_ci_upper"]].to_numpy()[new.position])

    def _with_limits(self, mean: Floats, errors: Floats) -> Floats:
        margin = ndtri(1 - self.alpha / 2) * np.sqrt(np.mean(errors**2)) if len(errors) else np.nan
        return np.column_stack([mean, np.maximum(mean[:, None] + [-margin, margin], 0)])
