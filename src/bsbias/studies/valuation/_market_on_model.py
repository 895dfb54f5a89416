"""Regress market prices on model prices, as Hassan (1999) and Le Plastrier (1986) do."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Unpack, cast

import numpy as np
import pandas as pd

from bsbias._options._declare import describes, taken, takes
from bsbias._options._sample import QuoteOptions
from bsbias._options._studies import MarketStudyOptions, ValuationOptions
from bsbias._summary import Summary, Table, format_pvalue
from bsbias._typing import check_count
from bsbias.data._quotes import Sample, sample_notes
from bsbias.data.sample._read import Data
from bsbias.data.sample._series import series_order, starts_of
from bsbias.data.sample._validate import validate
from bsbias.exceptions import InsufficientDataError
from bsbias.inference._dependence import LEVEL, ROBUST_FORMATS, tidy
from bsbias.inference.long_run._estimates import TOO_SHORT
from bsbias.models.pricers._choice import take_pricer
from bsbias.studies.valuation._model_prices import value
from bsbias.studies.valuation._regressions import Comparison
from bsbias.studies.valuation._series import Splits, dependence_of

_UNSHOWN = ["robust_df", "too_short"]


@describes(MarketStudyOptions, without=QuoteOptions)
@takes(MarketStudyOptions)
def market_on_model(data: Data, **options: Unpack[MarketStudyOptions]) -> MarketOnModelResults:
    """Regress market prices on model prices, and test for an intercept of 0 and a slope of 1.

    Parameters
    ----------
    data : DataFrame or path
        Options on one underlying.
    <options>
    **options
        Options of `read_quotes`, and ``puts``.

    Returns
    -------
    MarketOnModelResults

    References
    ----------
    Hassan, S. (1999). *The Black-Scholes model and the pricing of stock options in South Africa*.
    Master's dissertation, University of Cape Town.

    Le Plastrier (1986). The valuation of call options on gilts and warrants in South Africa.

    Examples
    --------
    >>> import bsbias
    >>> study = bsbias.market_on_model(bsbias.load_example())
    >>> study.coefficients.index.tolist()
    ['intercept', 'slope', 'slope in differences']
    """
    blocks, volatility, model_price, splits = taken(options, ValuationOptions).values()
    formula = take_pricer(options)
    quotes = validate(data, **cast(QuoteOptions, options))
    breaks = Splits.of(quotes, splits)
    valuation = value(quotes, formula, volatility, model_price, splits=breaks)
    series = breaks.series(valuation.quotes)
    order = series_order(valuation.quotes, series)
    valuation, series = valuation.take(order), series[order]
    quotes = valuation.quotes
    rows = Comparison.of(
        valuation,
        formula if model_price is None else None,
        starts_of(series),
        dependence_of(quotes, blocks, series),
        lagged=volatility is None,
    )
    if len(quotes) < 3 or not rows.varies():
        raise InsufficientDataError(
            f"A regression needs three rows and model prices that differ; {len(quotes):,} rows "
            "have a model price. Give more quotes."
        )

    coefficients, joint = rows.coefficients()
    implied = formula.implied(quotes, quotes.price)
    columns = {"market": rows.market, "model": rows.model, "implied_volatility": implied}
    columns["model_volatility"] = valuation.volatility
    return MarketOnModelResults(
        coefficients=tidy(coefficients, "coefficient"),
        robust_pvalue=joint,
        staleness=tidy(rows.staleness(), "coefficient"),
        fit_statistics=tidy(rows.fit_statistics(), "regression"),
        errors=tidy(rows.errors(implied, valuation.volatility), "error"),
        prices=pd.DataFrame({name: quotes.restore(values) for name, values in columns.items()}),
        sample=quotes.sample,
        _model=f"{formula}, at {valuation.source}" if model_price is None else valuation.source,
        _rows=rows,
        _notes=breaks.notes(),
    )


@dataclass(frozen=True, repr=False, eq=False)
class MarketOnModelResults:
    """What `market_on_model` found.

    Attributes
    ----------
    coefficients : DataFrame
        The intercept and slope in levels, and the slope in first differences within a contract.
        Each is tested against its ``null``. The slope in differences is that on the part of the
        model's change that the spot and time cause, so noise in the volatility does not bias it.
        ``too_short`` says that the sample is too short for the drift of the errors.
    robust_pvalue : float
        The robust test of intercept 0 and slope 1 together.
    staleness : DataFrame
        The slope of the market's change on the model's previous change, which is 0 unless prices
        lag, and the slope in differences with that lag added.
    fit_statistics : DataFrame
        The papers' least squares: the slope, R², and Durbin-Watson within contracts. In
        differences R² is uncentred.
    errors : DataFrame
        Market less model, in percent of the market's price and of its implied volatility.
        ``mean``, ``std`` and ``tvalue`` are Le Plastrier's, and noise alone takes that mean below
        0. The robust figures are for the ``weighted`` mean, by price or by vega, which it does not.
    prices : DataFrame
        Market and model prices and volatilities of the rows used, in the caller's order.
    sample : Sample
        Rows read, used, and left out by reason.
    """

    coefficients: pd.DataFrame
    robust_pvalue: float
    staleness: pd.DataFrame
    fit_statistics: pd.DataFrame
    errors: pd.DataFrame
    prices: pd.DataFrame
    sample: Sample
    _model: str = field(kw_only=True)
    _rows: Comparison = field(kw_only=True)
    _notes: list[str] = field(kw_only=True)

    def by_contract(self, *, min_rows: int = 10) -> pd.DataFrame:
        """The same regressions for each contract with ``min_rows`` quotes, as Hassan runs them.

        The standard errors are the classical ones. In levels they are far too small when
        Durbin-Watson is near zero. A contract whose model price never moves has missing values.

        Returns
        -------
        DataFrame
            A row for each contract.
        """
        check_count("min_rows", min_rows, 3)
        rows, quotes = self._rows, self._rows.quotes
        edges = np.append(np.flatnonzero(rows.starts), len(quotes))
        long = np.flatnonzero(np.diff(edges) >= min_rows)
        if not len(long):
            raise InsufficientDataError(
                f"No contract is followed through {min_rows} quotes. Lower min_rows, or add dates."
            )
        table = [rows.take(np.arange(edges[n], edges[n + 1])).classical() for n in long]
        names = ["contract"] if "contract" in quotes.frame else ["expiry", "strike"]
        names += ["kind"] if quotes.is_put is not None else []
        labels = quotes.frame[names].take(quotes.position[edges[long]]).reset_index(drop=True)
        return labels.join(pd.DataFrame(table)).set_index(names)

    def summary(self) -> Summary:
        """The regressions and the percentage errors."""
        facts = {
            "Rows used": self.sample.used,
            "Joint robust p-value": format_pvalue(self.robust_pvalue),
            "Model": self._model,
        }
        formats = ROBUST_FORMATS | {"null": ".0f"}
        tables = [
            Table(
                self.coefficients.drop(columns=_UNSHOWN),
                "Market price on model price, tested against null",
                formats,
            ),
            Table(self.fit_statistics, "Least squares, and Durbin-Watson within contracts"),
            Table(
                self.errors.drop(columns="robust_df"),
                "Market less model, in percent of the market",
                formats | dict.fromkeys(["mean", "std", "weighted", "robust_se"], ".2f"),
            ),
        ]
        notes = [
            "A perfect model has intercept 0 and slope 1; the joint test is of both. R-squared in "
            "levels is near 1 for almost any model, because prices differ so much by strike.",
            self._rows.dependence.note(),
            *[TOO_SHORT] * bool(self.coefficients["too_short"].any()),
            "Noise alone takes the papers' mean percentage error below 0, so the robust test is of "
            "the mean weighted by price or by vega.",
        ]
        lag = self.staleness.loc["lag"]
        if np.isfinite(lag.estimate):
            caption = "In differences with one lag, which allows for stale prices"
            tables.insert(1, Table(self.staleness.drop(columns=_UNSHOWN), caption, formats))
        if lag.robust_pvalue < LEVEL and lag.estimate > 0:
            notes.insert(
                0,
                f"Prices lag the spot: {lag.estimate:.0%} of the model's change arrives one quote "
                "late. That takes the papers' slope in differences below 1 even if the formula is "
                "right, so judge by the slope with the lag.",
            )
        if "differences" not in self.fit_statistics.index:
            notes.append("Too few contracts are quoted twice for a regression in differences.")
        if unsolved := self.sample.used - self.errors.nobs["volatility"]:
            notes.append(
                f"The errors in volatility omit {unsolved:,} rows with no implied volatility."
            )
        notes += [*self._notes, *sample_notes(self.sample)]
        return Summary("Market prices on model prices", facts=facts, tables=tables, notes=notes)

    def __repr__(self) -> str:
        return f"<MarketOnModelResults: {self.sample.used:,} rows; see summary()>"
