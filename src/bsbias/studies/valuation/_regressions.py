"""The regressions of market prices on model prices, and the percentage errors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bsbias._typing import Bools, Floats, Ints
from bsbias.data._quotes import Quotes
from bsbias.inference._dependence import Dependence, Estimate, LinearRegression, described
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.pricers._surface import greeks_at
from bsbias.studies.valuation._model_prices import Valuation

Rows = dict[str, dict[str, Any]]


def _changes(values: Floats, starts: Bools) -> Floats:
    """Since the contract's previous row, and zero at its first."""
    return np.where(starts, 0.0, values - np.roll(values, 1))


@dataclass(frozen=True)
class Comparison:
    """Market and model prices, by contract and then by time.

    A volatility that is estimated has noise, which would pull the slopes towards zero. So the
    model's ``moves`` have as their instrument the ``held`` ones, in which the volatility stays as
    it was, and its prices have the ``steady`` ones, at one volatility throughout.
    """

    quotes: Quotes
    market: Floats
    model: Floats
    steady: Floats
    moves: Floats
    held: Floats
    starts: Bools
    dependence: Dependence

    @classmethod
    def of(
        cls,
        valuation: Valuation,
        formula: Pricer | None,
        starts: Bools,
        dependence: Dependence,
        *,
        lagged: bool,
    ) -> Comparison:
        """``formula`` is None for given prices. A ``lagged`` volatility is the period before's."""
        quotes, volatility = valuation.quotes, valuation.volatility
        market, model = quotes.own_price, quotes.to_own(valuation.price)
        steady, moves = model, _changes(model, starts)
        held = moves
        if formula is not None and np.ptp(volatility):
            # Under CEV the default volatility follows the spot, as the model says that it does.
            local = formula.local(quotes.spot) if lagged else 1.0
            level = volatility / local
            earlier = np.where(starts, level, np.roll(level, 1)) * local
            later = quotes.to_own(formula.price(quotes, earlier))
            held = np.where(starts, 0.0, later - np.roll(model, 1))
            typical = np.median(level) * local * np.ones(len(model))
            steady = quotes.to_own(formula.price(quotes, typical))
            # A change of yesterday's volatility says nothing of today's change in price.
            moves = held if lagged else moves
        return cls(quotes, market, model, steady, moves, held, starts, dependence)

    def take(self, rows: Ints) -> Comparison:
        prices = (each[rows] for each in (self.market, self.model, self.steady))
        market, model, steady = prices
        changes = self.moves[rows], self.held[rows], self.starts[rows]
        return Comparison(self.quotes, market, model, steady, *changes, self.dependence.take(rows))

    def _differ(self, values: Floats) -> bool:
        """Far out of the money, model prices differ only in digits that no market price has."""
        return bool(np.ptp(values) > 1e-9 * self.market.mean())

    def varies(self) -> bool:
        return self._differ(self.model)

    def _levels(self, instrument: Floats | None = None) -> LinearRegression:
        ones = np.ones(len(self.model))
        instruments = None if instrument is None else np.column_stack([ones, instrument])
        design = np.column_stack([ones, self.model])
        return LinearRegression(self.market, design, self.dependence, instruments)

    def _differences(
        self, design: Floats, instruments: Floats | None = None, *, lasting: bool = True
    ) -> LinearRegression | None:
        """A lasting error in volatility is one in delta, so even these scores can drift."""
        within = ~self.starts
        checked = (design if instruments is None else instruments).reshape(len(within), -1)
        if within.sum() <= checked.shape[1] or not all(map(self._differ, checked.T)):
            return None
        return LinearRegression(
            _changes(self.market, self.starts)[within],
            design[within],
            (self.dependence if lasting else self.dependence.of_changes()).take(within),
            None if instruments is None else instruments[within],
        )

    def coefficients(self) -> tuple[Rows, float]:
        """Each coefficient's row, and the p-value of intercept 0 and slope 1 together."""
        fits = [self._levels()]
        if self.steady is not self.model and self._differ(self.steady):
            fits.append(self._levels(self.steady))

        def test(weights: tuple[float, float]) -> Estimate:
            """Least squares' test, unless the instrument shows that noise could explain it."""
            plain, *others = (fit.test(weights, weights[1]) for fit in fits)
            return plain._replace(pvalue=np.max([e.pvalue for e in (plain, *others)]))

        intercept, slope = test((1.0, 0.0)), test((0.0, 1.0))
        tvalues = fits[0].tvalues((0, 1))
        rows = {"intercept": _row(intercept, 0, tvalues[0]), "slope": _row(slope, 1, tvalues[1])}
        if changes := self._differences(self.moves, self.held):
            rows["slope in differences"] = _row(changes.test(0, 1), 1, changes.tvalues(1)[0])
        # The gap at the mean price is nearly unrelated to the slope, so Bonferroni loses little.
        gap = test((1.0, float(self.model.mean())))
        return rows, float(np.minimum(2 * np.minimum(gap.pvalue, slope.pvalue), 1))

    def staleness(self) -> Rows:
        """Dimson's (1979) regression, on the change and the one before it."""
        design, instruments = (
            np.column_stack([moves, np.where(self.starts, 0.0, np.roll(moves, 1))])
            for moves in (self.moves, self.held)
        )
        # No error in delta bears on yesterday's change, so the lag's scores cannot drift.
        quick, slow = (self._differences(design, instruments, lasting=x) for x in (False, True))
        lag = quick.test(1) if quick else Estimate()
        total = slow.test((1, 1), 1) if slow else Estimate()
        return {"lag": _row(lag, 0), "slope with the lag": _row(total, 1)}

    def fit_statistics(self) -> Rows:
        levels = self._levels()
        rows = {"levels": _fit_row(levels, self.starts)}
        if changes := self._differences(_changes(self.model, self.starts)):
            rows["differences"] = _fit_row(changes, self.starts[:-1][~self.starts[1:]])
        return rows

    def classical(self) -> dict[str, Any]:
        """One contract's regressions."""
        if not self.varies():
            return {"nobs": len(self.model)}
        levels = self._levels()
        row: dict[str, Any] = {"nobs": len(self.model)}
        row |= zip(("intercept", "slope"), levels.params, strict=True)
        row |= zip(("intercept_se", "slope_se"), levels.bse, strict=True)
        row |= _fit_row(levels, self.starts)
        if changes := self._differences(self.moves, self.held):
            row |= {"difference_slope": changes.params[0], "difference_slope_se": changes.bse[0]}
        return row

    def errors(self, implied: Floats, volatility: Floats) -> Rows:
        """Market less model in percent, of prices and of volatilities."""
        # The typical volatility gives weights that share no noise with either side.
        known = implied[implied > 0]
        typical = np.full(len(implied), np.median(known) if len(known) else np.nan)
        vega = greeks_at(self.quotes, typical).vega
        rows = {}
        for name, market, model, weight in (
            ("price", self.market, self.model, 1.0),
            ("volatility", implied, volatility, vega),
        ):
            present = (market > 0) & ~np.isnan(model)
            total, share = (weight * market)[present], (weight * model)[present]
            ratio = Estimate()
            if total.any():
                dependence = self.dependence.take(present)
                ratio = LinearRegression(share, total, dependence, np.ones(len(total))).test(0, 1)
            rows[name] = described(100 * (1 - model[present] / market[present]))
            rows[name] |= {"weighted": 100 * (1 - ratio.value)}
            rows[name] |= ratio._replace(se=100 * ratio.se).robust()
        return rows


def _row(estimate: Estimate, null: float, tvalue: float | None = None) -> dict[str, Any]:
    classical = {} if tvalue is None else {"tvalue": tvalue}
    row = {"null": float(null), "estimate": estimate.value, **classical, **estimate.robust()}
    return row | {"too_short": estimate.too_short}


def _fit_row(fit: LinearRegression, starts: Bools) -> dict[str, Any]:
    """R² and Durbin-Watson, with the steps from one contract to the next left out."""
    resid = fit.resid
    steps = np.diff(resid)[~starts[1:]]
    with np.errstate(divide="ignore", invalid="ignore"):
        # With one series this is the usual statistic. With many it is scaled for the steps that
        # are left out, or short series would pull it towards zero.
        statistic = steps @ steps / (resid @ resid) * (len(resid) - 1) / len(steps)
    rsquared = fit.rsquared(centred=len(fit.params) > 1)
    return {
        "nobs": len(resid),
        "rsquared": rsquared,
        "durbin_watson": statistic,
        "slope": fit.params[-1],
    }
