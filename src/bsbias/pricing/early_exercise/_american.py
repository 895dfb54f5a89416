"""American calls and puts: the public formula, and the same without checks for use in fits."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsbias.pricing._arguments import (
    TINY,
    Floats,
    Ints,
    distinct,
    option_terms,
    payoff_sign,
    real,
    result,
    same_rows,
)
from bsbias.pricing._black_scholes import black_value, d_one
from bsbias.pricing._normal import density
from bsbias.pricing.early_exercise import _boundary
from bsbias.pricing.early_exercise._dividends import net_of, one_dividend_call, schedule
from bsbias.pricing.early_exercise._induction import Induction
from bsbias.pricing.early_exercise._volatility_table import VolatilityTable
from bsbias.pricing.inversion._black import invert_black
from bsbias.pricing.inversion._search import ABOVE_CEILING, diagnose, secant

Rows = slice | Ints

_BLOCK = 32_768
_CERTAIN = 1e-9  # a σ√T below which the path is taken as known
_SATURATED = 1e6  # and one above which the price has stopped rising
_NEVER, _ONE_BOUNDARY, _ONE_DATE, _INDUCTION = range(4)


class AmericanOptions:
    """Calls and puts, each priced by the cheapest method that suits its terms.

    The arguments are flat float arrays of one length with no missing values, and ``sign`` is 1
    for a call and -1 for a put. ``dividends`` and ``ex_dividends`` have a row of amounts and of
    years for each option, padded with amounts of zero; the spot includes their value. In each
    method, ``volatility`` has one value for each of ``rows``, or one for all.

    With ``tabulate``, what is costly is interpolated in a table that grows as new volatilities are
    met, so keep the object from one pass to the next. Options of one maturity, rate, yield and
    kind share their boundaries.
    """

    def __init__(
        self,
        spot: Floats,
        strike: Floats,
        maturity: Floats,
        rate: Floats,
        dividend_yield: Floats,
        sign: Floats,
        *,
        dividends: Floats | None = None,
        ex_dividends: Floats | None = None,
        tabulate: bool = True,
    ) -> None:
        if dividends is None or ex_dividends is None:
            dividends = ex_dividends = np.zeros((len(spot), 0))
        paid = (dividends > 0) & (ex_dividends > 0) & (ex_dividends <= maturity[:, None])
        present = np.where(paid, dividends * np.exp(-rate[:, None] * ex_dividends), 0.0)
        times = np.divide(ex_dividends, maturity[:, None], out=np.zeros(paid.shape), where=paid)
        net, r, q = spot - present.sum(axis=1), rate * maturity, dividend_yield * maturity
        self._terms = Induction(net, strike, r, q, sign, present, times)
        self._payoff, self._root = np.maximum(sign * (spot - strike), 0.0), np.sqrt(maturity)

        # A call is a put with the spot and strike swapped, and the rate and yield too.
        call, count = sign > 0, paid.sum(axis=1)
        self._spot, self._strike = np.where(call, strike, net), np.where(call, net, strike)
        self._r, self._q = r, q = np.where(call, q, r), np.where(call, r, q)
        self._asset, self._cash = self._spot * np.exp(-q), self._strike * np.exp(-r)
        early = ((r > 1e-15) | (q < np.minimum(r, 0) - 1e-15)) & (self._strike > 0)
        self._method = np.select(
            [
                call & (count == 1) & (r == 0) & (q >= 0),
                (call & (count > 0)) | (early & ((count > 0) | (r < 0))),
                early,
            ],
            [_ONE_DATE, _INDUCTION, _ONE_BOUNDARY],
            _NEVER,
        ).astype(np.int8)

        self._depths: Callable[[Floats, Ints], Floats] = self._solve_boundaries
        self._premiums: Callable[[Floats, Ints], Floats] = self._terms.premiums
        if tabulate and _ONE_BOUNDARY in self._method:
            self._depths = VolatilityTable(self._depths, (r, q), _boundary.NODES)
        if tabulate and _INDUCTION in self._method:
            columns = self._spot, self._strike, r, q, sign, *present.T, *times.T
            self._premiums = VolatilityTable(self._premiums, columns, 2)

    def european(self, volatility: Floats | float, rows: Rows = slice(None)) -> Floats:
        """The price with no right to exercise early."""
        return black_value(self._asset[rows], self._cash[rows], volatility * self._root[rows], -1.0)

    def price(self, volatility: Floats | float, rows: Rows = slice(None)) -> Floats:
        price, s = self.european(volatility, rows), volatility * self._root[rows]
        method, rows = np.where(np.isnan(s), _NEVER, self._method[rows]), self._positions(rows)
        for code, formula in (
            (_ONE_BOUNDARY, self._by_boundary),
            (_ONE_DATE, self._by_formula),
            (_INDUCTION, self._by_induction),
        ):
            chosen = np.flatnonzero(method == code)
            for start in range(0, len(chosen), _BLOCK):
                at = chosen[start : start + _BLOCK]
                value = formula(price[at], np.minimum(s[at], _SATURATED), rows[at])
                price[at] = np.maximum(value, np.maximum(price[at], self._payoff[rows[at]]))
        return price

    def premium(self, volatility: Floats | float, rows: Rows = slice(None)) -> Floats:
        """The American price less the European one at the same volatility; never negative."""
        return self.price(volatility, rows) - self.european(volatility, rows)

    def price_and_vega(
        self, volatility: Floats | float, rows: Rows = slice(None)
    ) -> tuple[Floats, Floats]:
        """The price and its slope in the volatility, which is 0 where exercise is due at once."""
        price, root = self.price(volatility, rows), self._root[rows]
        d1 = d_one(self._asset[rows], self._cash[rows], volatility * root)
        vega = self._asset[rows] * root * density(np.clip(d1, -20, 20))
        early = np.flatnonzero(self._method[rows])
        if len(early):
            level = np.broadcast_to(volatility, price.shape)[early]
            step = np.maximum(1e-6 * level, 1e-8)
            rise = self.price(level + step, self._positions(rows)[early]) - price[early]
            vega[early] = np.maximum(rise, 0.0) / step
        return price, vega

    def implied_volatility(self, price: Floats) -> tuple[Floats, Ints]:
        """The volatility of each option, and where there is none, its place in ``REASONS``."""
        # An American floor carries the rounding of many more operations than a European one.
        floor, size = self.price(0.0), 100 * np.maximum(self._spot, self._strike)
        code = diagnose(price, floor, np.inf, self._root, size)
        # The European volatility is an upper bound. A price too high to have one may have none.
        rows = np.flatnonzero(code == 0)
        high = self._european_volatility(price[rows], rows)
        lacking = np.isnan(high)
        high[lacking] = 1e3 / self._root[rows[lacking]]
        reached = self.price(high, rows)
        code[rows[lacking & (reached <= price[rows])]] = ABOVE_CEILING
        rows, high, reached = (a[code[rows] == 0] for a in (rows, high, reached))
        premium = reached - self.european(high, rows)
        guess = self._european_volatility(price[rows] - premium, rows)
        volatility = np.full(len(price), np.nan)
        volatility[rows] = secant(self.price, rows, price[rows], floor[rows], high, reached, guess)
        return volatility, code

    def _european_volatility(self, price: Floats, rows: Ints) -> Floats:
        return invert_black(price, self._asset[rows], self._cash[rows], self._root[rows], -1.0)[0]

    def _positions(self, rows: Rows) -> Ints:
        return np.arange(*rows.indices(len(self._r))) if isinstance(rows, slice) else rows

    def _solve_boundaries(self, s: Floats, rows: Ints) -> Floats:
        r, q = self._r[rows], self._q[rows]
        first, group = distinct(r, q, s)
        return _boundary.solve(r[first], q[first], s[first])[:, group]

    def _by_boundary(self, european: Floats, s: Floats, rows: Ints) -> Floats:
        spot, strike, r, q = self._spot[rows], self._strike[rows], self._r[rows], self._q[rows]
        certain = s < _CERTAIN
        if certain.any():
            price, rest = _at_turning_point(spot, strike, r, q), ~certain
            price[rest] = self._by_boundary(european[rest], s[rest], rows[rest])
            return price
        x = np.log(np.maximum(spot / strike, TINY))
        premium, boundary = _boundary.premium(x, r, q, s, self._depths(s, rows))
        # A put falls with the spot. That bound joins the price to the payoff with no jump.
        most = strike - np.minimum(spot, strike * boundary)
        return np.asarray(np.minimum(european + strike * premium, most))

    def _by_formula(self, european: Floats, s: Floats, rows: Ints) -> Floats:
        terms = self._terms
        time, strike, r = terms.times[rows].sum(axis=1), terms.strike[rows], terms.r[rows]
        early = strike * np.exp(-r * time) - terms.present[rows].sum(axis=1)
        return one_dividend_call(terms.net[rows], early, strike * np.exp(-r), s, time)

    def _by_induction(self, european: Floats, s: Floats, rows: Ints) -> Floats:
        holding = european + np.maximum(self._premiums(np.maximum(s, 1e-17), rows), 0.0)
        coarse, fine = np.maximum(holding, self._payoff[rows])
        return np.asarray(2 * fine - coarse)


def _at_turning_point(spot: Floats, strike: Floats, r: Floats, q: Floats) -> Floats:
    """A put's value on a known path, if exercised when the interest equals the dividends."""
    with np.errstate(all="ignore"):
        turn = np.clip(np.nan_to_num(np.log(q * spot / (r * strike)) / (q - r)), 0, 1)
    return np.asarray(strike * np.exp(-r * turn) - spot * np.exp(-q * turn))


@same_rows
def american(
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    volatility: ArrayLike,
    *,
    kind: ArrayLike = "call",
    dividend_yield: ArrayLike = 0.0,
    dividend: ArrayLike | None = None,
    ex_dividend: ArrayLike | None = None,
) -> Floats:
    """Price of an American call or put.

    Parameters
    ----------
    spot, strike, maturity, rate, volatility, kind, dividend_yield : array_like
        As in `black_scholes`; the rate and the yield may be negative. For an option on futures,
        give the futures price as the spot and ``dividend_yield=rate``.
    dividend, ex_dividend : array_like, optional
        Cash per share and years to each ex-date, as in `black_approximation`. The volatility and
        the yield are then those of the spot net of the dividends' present value, as in
        `roll_geske_whaley`.

    Returns
    -------
    ndarray or float
        Never below the European price or the payoff of exercising now.

    Notes
    -----
    The exercise boundary is found by the collocation method of Andersen, Lake and Offengenden
    (2016). Options with cash dividends, and those that negative rates give two boundaries, are
    priced by backward induction, which is slower and a little less accurate.

    References
    ----------
    Andersen, L., Lake, M. and Offengenden, D. (2016). High-performance American option pricing.
    *Journal of Computational Finance* 20.

    Examples
    --------
    >>> from bsbias.pricing import american
    >>> print(american(36, 40, 1, 0.06, 0.2, kind="put").round(3))
    4.487
    >>> print(american(80, 82, 1 / 3, 0.06, 0.3, dividend=4, ex_dividend=0.25).round(6))
    4.386034
    """
    terms = option_terms(spot, strike, maturity, rate, volatility)
    options, known = checked_options(terms, kind, dividend_yield, dividend, ex_dividend)
    price = np.full(known.shape, np.nan)
    price[known] = options.price(np.broadcast_to(terms[4], known.shape)[known])
    return result(price)


def checked_options(
    terms: tuple[Floats, ...],
    kind: ArrayLike = "call",
    dividend_yield: ArrayLike = 0.0,
    dividend: ArrayLike | None = None,
    ex_dividend: ArrayLike | None = None,
) -> tuple[AmericanOptions, NDArray[np.bool_]]:
    """The options that lack no argument, and which those are; ``terms`` are the first five."""
    if (dividend is None) != (ex_dividend is None):
        raise ValueError("Give dividend, the cash per share, together with ex_dividend, in years.")
    amounts = times = np.zeros(0)
    if dividend is not None and ex_dividend is not None:
        amounts, times = schedule(dividend, ex_dividend, terms[2], terms)
    present = (amounts * np.exp(-terms[3][..., None] * times)).sum(axis=-1)
    own = real("dividend_yield", dividend_yield), payoff_sign(kind)
    arrays = np.broadcast_arrays(*terms[:4], *own, terms[4], net_of(terms[0], present))
    known = ~np.isnan(sum(arrays))
    amounts, times = (
        np.broadcast_to(a, known.shape + a.shape[-1:])[known] for a in (amounts, times)
    )
    columns = (array[known] for array in arrays[:6])
    return AmericanOptions(*columns, dividends=amounts, ex_dividends=times, tabulate=False), known
