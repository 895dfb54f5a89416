"""A share's volatility by each estimator, and whether its returns look normal."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bsbias import pricing
from bsbias._summary import Summary, Table
from bsbias.inference._dependence import tidy
from bsbias.studies.estimators._bars import estimating, possible_estimators, read_bars, screen_bars


class History:
    """A share's bars, screened unless they are wanted ``as_given``."""

    def __init__(
        self,
        prices: Any,
        *,
        window: int,
        periods_per_year: float,
        as_given: bool,
        dayfirst: bool | None,
    ) -> None:
        bars = read_bars(prices, None, dayfirst=dayfirst)
        self._bars, self._notes = (bars, []) if as_given else screen_bars(bars)
        self._window, self._periods = window, periods_per_year

    def _volatility(self, estimator: Any, window: int | None) -> Any:
        prices: dict[str, Any] = dict(self._bars.items())
        return pricing.historical_volatility(
            estimator=estimator, window=window, periods_per_year=self._periods, **prices
        )

    def rolling(self, estimator: str) -> pd.Series:
        """The estimate as of each close."""
        with estimating(list(self._notes)):
            return self._volatility(estimator, self._window)

    def summary(self, spread: float | None) -> Summary:
        """With a relative ``spread``, also the close-to-close estimate without its bounce."""
        notes, bars = list(self._notes), self._bars
        windows: dict[str, int | None] = {"whole sample": None}
        windows |= {f"last {self._window}": self._window} if self._window < len(bars) else {}
        with estimating(notes):
            estimates = {
                name: {
                    label: np.ravel(self._volatility(name, window))[-1]
                    for label, window in windows.items()
                }
                for name in possible_estimators(bars)
            }
            if spread is not None:
                terms = {"spread": spread, "periods_per_year": self._periods}
                estimates["close, less the spread"] = {
                    label: float(pricing.spread_corrected_volatility(value, **terms))
                    for label, value in estimates["close"].items()
                }
            shape = pricing.normality(bars.close)
        moments = {
            name: {"sample": value, "normal_from": band[0], "normal_to": band[1]}
            for name, value, band in (
                ("skewness", shape.skewness, shape.skewness_band),
                ("kurtosis", shape.kurtosis, shape.kurtosis_band),
            )
        }
        tables = [
            Table(tidy(estimates, "estimator"), "Annual volatility"),
            Table(tidy(moments, "moment"), "Log returns, and where 95% of normal samples lie"),
        ]
        facts: dict[str, object] = {"Prices": len(bars), "Periods a year": f"{self._periods:g}"}
        if isinstance(bars.index, pd.DatetimeIndex):
            facts |= {"From": f"{bars.index[0]:%Y-%m-%d}", "To": f"{bars.index[-1]:%Y-%m-%d}"}
        reading = (
            "The exponential estimate rests on the last few weeks, and those from highs and lows "
            "miss what happens overnight. The bands are Hassan's classical ones, for a volatility "
            "that never moves: with fat tails, a skewness outside its band shows no asymmetry."
        )
        return Summary("Historical volatility", facts=facts, tables=tables, notes=[reading, *notes])
