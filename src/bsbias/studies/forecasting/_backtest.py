"""Forecast each contract's next quote, window after window, with our models and their rivals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, Literal, Unpack, get_args

import numpy as np
import pandas as pd

from bsbias._options._declare import takes
from bsbias._options._pricing import PricedSampleOptions
from bsbias._options._studies import Forecaster as DefaultName
from bsbias._progress import progress_bar
from bsbias._typing import check_choice, check_count
from bsbias.data._quotes import Quotes
from bsbias.data.sample._panel import arrange
from bsbias.data.sample._read import Data
from bsbias.exceptions import (
    DataError,
    InsufficientDataError,
    SpecificationError,
    _collect_warnings,
)
from bsbias.forecasting._breaks import splits_in, warn_of_split
from bsbias.forecasting._implied import as_foreseen
from bsbias.forecasting._protocol import Forecaster, Window
from bsbias.forecasting._rules import rule_forecast, simple_rules
from bsbias.models.pricers._choice import split_pricer
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.pricers._surface import greeks_at
from bsbias.studies.forecasting import NAMES
from bsbias.studies.forecasting._losses import BENCHMARK, RULES, Backtest
from bsbias.studies.forecasting._rivals import forecaster_for, named

WindowKind = Literal["expanding", "rolling"]
# Beyond about two standard deviations from the money, a price says little of volatility.
_LEAST_DELTA = 0.025
_COLUMNS = ("time", "moneyness", "maturity", "price")


def _listed(models: Any) -> dict[str, Any]:
    """The table's rows: ours in their usual order, then the others."""
    entries = named(models)
    for name, entry in entries.items():
        if name in (BENCHMARK, *RULES, *_COLUMNS) and entry != name:
            raise SpecificationError(f"The name {name!r} is taken. Give the model another.")
    entries |= {name: name for name in (BENCHMARK, *(RULES if "panel" in entries else ()))}
    return {name: entries[name] for name in NAMES if name in entries} | entries


def _check(split: float, steps: int, alpha: float) -> None:
    for option, value in (("split", split), ("alpha", alpha)):
        if not (isinstance(value, float) and 0 < value < 1):
            raise SpecificationError(f"{option} must be a share between 0 and 1; got {value!r}.")
    check_count("steps", steps, 1)


def _volatility_errors(quotes: Quotes, pricer: Pricer, forecasts: pd.DataFrame) -> pd.DataFrame:
    """Implied volatility less each forecast's, in points; missing far from the money."""
    actual = pricer.implied_or_zero(quotes)
    # At the typical volatility, since a bad quote's own would bring any strike near the money.
    typical = np.median(actual[actual > 0]) if (actual > 0).any() else 1.0
    greeks = greeks_at(quotes, np.full(len(quotes), typical))
    rows = np.flatnonzero((actual > 0) & (np.abs(greeks.delta - 0.5) < 0.5 - _LEAST_DELTA))
    errors = pd.DataFrame(np.nan, range(len(quotes)), forecasts.columns)
    near = quotes.take(rows)
    for name in forecasts.columns if len(rows) else ():
        price = near.to_call(forecasts[name].to_numpy()[rows])
        gap = actual[rows] - pricer.implied_or_zero(replace(near, price=price))
        above_ceiling = (near.price - price) / greeks.vega[rows]
        errors.loc[rows, name] = 100 * np.where(np.isnan(gap), above_ceiling, gap)
    return errors


@takes(PricedSampleOptions, lag="contract", cells="days")
def backtest(
    data: Data,
    *,
    models: Sequence[Any] | Mapping[str, Any] = get_args(DefaultName),
    split: float = 0.5,
    steps: int = 5,
    window: WindowKind = "expanding",
    alpha: float = 0.05,
    progress: bool | None = None,
    **options: Unpack[PricedSampleOptions],
) -> Backtest:
    """Compare one-step forecasts of each contract's next quote, from earlier quotes and the spot.

    Every model is scored on the same rows, those whose contract has an earlier quote, and is
    judged against the better of two simple rules. No forecast sees a price of its own period,
    so an implied forward or rate is carried from the period before.

    Parameters
    ----------
    data : DataFrame or path
    models : sequence, or dict by name
        Each is one of these:

        - The name of one of our models, such as "panel" or "cev", or of a family of `SurfaceModel`,
          such as "flexible" or "heston"; its class; or the model with options, as an instance or
          as ``functools.partial(RobustBSModel, ar=None)``.
        - A rival: "black_scholes" (one at-the-money volatility), "surface" (implied volatility
          quadratic in moneyness and maturity), "last_iv" (the contract's last implied volatility),
          "carry" (the same, plus what the last price lacked of the no-arbitrage floor) or
          "last_price". The last three always run; the last two are listed if they or "panel" are.
        - Your own: an object with ``fit(data)``, or a class used as ``Model(data).fit()``. What
          ``fit`` returns needs ``forecast(new)`` or ``predict(new)``, which is given one period's
          rows without their prices. If it has ``append(today)``, that is then given the prices.
    split : float
        The share of the distinct quote times that comes before the first forecast.
    steps : int
        How many times the models are fitted, at most once for each quote time.
        ``split=0.8, steps=1`` is a plain 80/20 split. "panel" learns from every period in turn.
    window : {"expanding", "rolling"}
        Fit to all earlier times, or to as many as the first fit had.
    alpha : float
        The level of the prediction intervals.
    cells : {"days", "month", "auto"} or Cells
        Classes by days to expiry are the default here, because they recur in every window.
    progress : bool, optional
        Show a progress bar. By default, only in a terminal or notebook and after two seconds.
    **options
        As in `RobustBSModel`: ``pricer``, ``psi``, ``weights``, ``puts``, ``expiry_time``, and
        those of `read_quotes`.

    Returns
    -------
    Backtest
        With ``losses()``, ``diebold_mariano()``, ``summary()`` and the row-level ``forecasts``.

    References
    ----------
    Diebold, F. X. and Mariano, R. S. (1995). Comparing predictive accuracy. Journal of Business
    and Economic Statistics 13, 253-263.

    Dumas, B., Fleming, J. and Whaley, R. E. (1998). Implied volatility functions: empirical tests.
    Journal of Finance 53, 2059-2106.

    Examples
    --------
    >>> import bsbias
    >>> test = bsbias.backtest(bsbias.load_example(), models=["panel"])
    >>> test.losses().index.tolist()
    ['last_iv', 'carry', 'last_price', 'panel']
    """
    listed = _listed(models)
    _check(split, steps, alpha)
    check_choice("window", window, WindowKind)
    if options["lag"] != "contract":
        raise SpecificationError("A backtest follows contracts. To follow cells, use holdout.")
    pricer, sample = split_pricer(options)
    panel = arrange(data, **sample)
    quotes, asked = panel.quotes, as_foreseen(panel.quotes)
    rules = simple_rules(panel, asked, pricer)
    warn_of_split(quotes, splits_in(quotes) > 0)
    forecasters: dict[str, Forecaster] = {n: partial(rule_forecast, rules[n]) for n in rules}
    for name in [name for name in listed if name not in rules]:
        forecasters[name] = forecaster_for(listed[name], panel, pricer, progress)
    names, known = list(dict.fromkeys([*listed, *rules])), ~np.isnan(rules[BENCHMARK])
    times, period = np.unique(np.asarray(quotes.time), return_inverse=True)
    first = max(int(split * len(times) + 1e-9), 1)
    scored = np.flatnonzero(known & (period >= first))
    if not len(scored):
        raise InsufficientDataError(
            f"No contract is quoted again after the first {first:,} of {len(times):,} quote "
            "times, so there is nothing to forecast. Give more dates, or use holdout."
        )
    edges = np.unique(
        np.linspace(first, len(times), min(steps, len(times)) + 1).round().astype(int)
    )
    values = {name: np.full((len(panel), 3), np.nan) for name in names}
    failures = {}
    spans = list(pairwise(edges))
    for start, stop in progress_bar(spans, "backtest", progress):
        train = (period < start) & (period >= (start - first if window == "rolling" else 0))
        current = Window(panel, asked, train, (period >= start) & (period < stop), alpha)
        for name, forecaster in forecasters.items():
            try:
                with _collect_warnings():  # a model's troubles show as its losses and fallbacks
                    values[name][current.test] = forecaster(current)
            except DataError as error:
                failures[name] = str(error)

    scored = scored[np.argsort(quotes.position[scored])]
    classes = panel.grid.index[panel.cells[scored]]
    rows = {
        "time": times[period[scored]],
        "moneyness": classes.get_level_values(0),
        "maturity": classes.get_level_values(1),
        "price": quotes.own_price[scored],
    }
    filled = pd.DataFrame({name: ~np.isfinite(values[name][scored, 0]) for name in names})
    for name in filled.columns[~filled.all()]:
        found = np.where(filled[[name]], values[BENCHMARK][scored], values[name][scored])
        rows |= dict(zip([name, f"{name}_lower", f"{name}_upper"], found.T, strict=True))
    forecasts = pd.DataFrame(rows).set_axis(quotes.frame.index[quotes.position[scored]])
    design: dict[str, object] = {"Window": window, "Fits": len(spans), "Quote times": len(times)}
    design |= {"Before the first forecast": first, "Cells": panel.grid.describe()} | pricer.facts
    unscored = int(np.count_nonzero(period >= first)) - len(scored)
    prices = forecasts[[name for name in names if name in forecasts]]
    in_volatility = _volatility_errors(quotes.take(scored), pricer, prices)
    fallbacks = {name: int(filled[name].sum()) for name in listed}
    return Backtest(
        forecasts,
        quotes.sample,
        alpha,
        fallbacks,
        failures,
        design,
        unscored,
        in_volatility,
        filled,
    )
