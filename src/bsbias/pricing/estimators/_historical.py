"""Volatility and normality of past returns."""

import warnings
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from bsbias.pricing._arguments import (
    Floats,
    check_indexes,
    choose,
    nonnegative,
    positive,
    real,
    refuse,
    result,
    same_rows,
)

Estimator = Literal["close", "exponential", "parkinson", "garman_klass"]
Returns = Literal["log", "simple"]
_SPLITS = np.log([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])


def historical_volatility(
    close: ArrayLike,
    *,
    estimator: Estimator = "close",
    window: int | None = None,
    periods_per_year: float = 252,
    open: ArrayLike | None = None,
    high: ArrayLike | None = None,
    low: ArrayLike | None = None,
    returns: Returns = "log",
    decay: float = 0.94,
) -> Any:
    """Annual volatility from a history of prices, over all of it or in a rolling window.

    Parameters
    ----------
    close : array_like
        Closing prices, oldest first.
    estimator : {"close", "exponential", "parkinson", "garman_klass"}
        The sample standard deviation of returns; the root of an exponentially weighted mean of
        squared returns; Parkinson's range, which needs ``high`` and ``low``; or Garman and
        Klass's, which also needs ``open``. The last two miss what happens overnight.
    window : int, optional
        Returns (or bars, for the range estimators) in each rolling estimate.
    periods_per_year : float
        252 trading days by default; 52.2 for weekly prices and 12 for monthly.
    open, high, low : array_like, optional
    returns : {"log", "simple"}
        For "close" and "exponential".
    decay : float
        For "exponential": each return's weight relative to the next one's.

    Returns
    -------
    float, ndarray or Series
        One number without ``window``. With it, the estimate as of each close, with the index
        of ``close`` if that is a Series. A window that is short or has a gap is missing.

    Warns
    -----
    UserWarning
        If a jump looks like an unadjusted split, or a whole-sample estimate skips gaps.

    References
    ----------
    Parkinson, M. (1980). The extreme value method for estimating the variance of the rate of
    return. *Journal of Business* 53, 61–65.

    Garman, M. and Klass, M. (1980). On the estimation of security price volatilities from
    historical data. *Journal of Business* 53, 67–78.

    Examples
    --------
    >>> from bsbias.pricing import historical_volatility
    >>> close = [20.0, 20.1, 19.9, 20.0, 20.5, 20.25]
    >>> round(historical_volatility(close), 4)
    0.2354
    >>> historical_volatility(close, window=4).round(4)
    array([   nan,    nan,    nan,    nan, 0.2259, 0.2706])
    """
    import pandas as pd

    choose("estimator", estimator, get_args(Estimator))
    choose("returns", returns, get_args(Returns))
    check_indexes({"close": close, "open": open, "high": high, "low": low})
    positive("periods_per_year", periods_per_year)
    refuse(not 0 < decay <= 1, decay, "decay must be above 0 and at most 1.")
    prices = _history(close)
    if estimator in ("close", "exponential"):
        terms = _returns(prices, close, returns)
        terms = terms if estimator == "close" else terms**2
    else:
        terms = _bar_variances(estimator, prices, open, high, low)

    if window is None:
        age = np.arange(len(terms))[::-1][~np.isnan(terms)]
        known = _known(terms[1:] if estimator in ("close", "exponential") else terms, 2)
        weights = decay ** (age - age[-1]) if estimator == "exponential" else None
        variance = known.var(ddof=1) if estimator == "close" else np.average(known, weights=weights)
        return float(np.sqrt(variance * periods_per_year))

    if not isinstance(window, int | np.integer) or not 2 <= window <= len(prices):
        raise ValueError(
            f"window={window!r} must be a whole number from 2 to the {len(prices)} prices given."
        )
    if estimator == "close":
        variances = pd.Series(terms).rolling(window).var().to_numpy()
    else:
        weights = (decay if estimator == "exponential" else 1.0) ** np.arange(window)
        variances = np.full(len(terms), np.nan)
        variances[window - 1 :] = np.convolve(terms, weights / weights.sum(), "valid")
    rolling = np.sqrt(variances * periods_per_year)
    if isinstance(close, pd.Series):
        return pd.Series(rolling, index=close.index, name="volatility")
    return rolling


@same_rows
def spread_corrected_volatility(
    volatility: ArrayLike,
    *,
    spread: ArrayLike,
    same_side: ArrayLike = 0.5,
    periods_per_year: ArrayLike = 252,
) -> Floats:
    """A volatility from trade prices, less the bounce between bid and ask (Choi and Shastri 1989).

    The bounce adds ``(1 - same_side) * spread**2`` to the variance of each period's return.

    Parameters
    ----------
    volatility : array_like
        Annual volatility of close-to-close returns, as from `historical_volatility`. Midpoints
        have no bounce, and the range estimators have a different one.
    spread : array_like
        The share's ask less its bid, as a fraction of its price.
    same_side : array_like
        The chance that a price is on the same side, bid or ask, as the one before it.
    periods_per_year : array_like
        Returns per year in the sample behind ``volatility``.

    Returns
    -------
    ndarray or float

    Warns
    -----
    UserWarning
        If the bounce exceeds the whole variance. The result is missing there.

    References
    ----------
    Choi, J. and Shastri, K. (1989). Bid-ask spreads and volatility estimates: the implications for
    option pricing. *Journal of Banking and Finance* 13, 207–219.

    Examples
    --------
    >>> from bsbias.pricing import spread_corrected_volatility
    >>> print(spread_corrected_volatility(0.3, spread=0.01).round(4))
    0.2782
    """
    spread, same_side = nonnegative("spread", spread), real("same_side", same_side)
    refuse(spread >= 1, spread, "spread is a fraction of the price, such as 0.01 for 1%.")
    refuse(np.abs(same_side - 0.5) > 0.5, same_side, "same_side is a chance, from 0 to 1.")
    bounce = (1 - same_side) * spread**2 * positive("periods_per_year", periods_per_year)
    variance = nonnegative("volatility", volatility) ** 2 - bounce
    if np.any(variance < 0):
        warnings.warn(
            f"The bid-ask bounce exceeds the whole variance in {np.sum(variance < 0):,} of "
            f"{variance.size:,} estimates, which are left missing. Check that spread is a "
            "fraction of the price, and that the volatility is from trades and not midpoints.",
            UserWarning,
            stacklevel=3,
        )
    return result(np.sqrt(np.where(variance < 0, np.nan, variance)))


class Normality(NamedTuple):
    """Skewness and kurtosis of returns, and where a normal sample's would lie.

    Attributes
    ----------
    nobs : int
    skewness, kurtosis : float
        A normal distribution has 0 and 3.
    skewness_band, kurtosis_band : tuple of float
        Large-sample bands, from standard errors of √(6/n) and √(24/n).
    """

    nobs: int
    skewness: float
    skewness_band: tuple[float, float]
    kurtosis: float
    kurtosis_band: tuple[float, float]


def normality(close: ArrayLike, *, alpha: float = 0.05) -> Normality:
    """Check whether log returns look normal, as Black-Scholes assumes.

    Parameters
    ----------
    close : array_like
        Closing prices, oldest first.
    alpha : float
        The chance that a normal sample falls outside each band.

    Returns
    -------
    Normality

    References
    ----------
    Hassan, S. (1999). *The Black-Scholes Model and the Pricing of Stock Options in South Africa*.
    Master's dissertation, University of Cape Town.

    Examples
    --------
    >>> import numpy as np
    >>> from bsbias.pricing import normality
    >>> close = 50 * np.exp(np.random.default_rng(0).normal(0, 0.01, 252).cumsum())
    >>> np.round(normality(close).kurtosis_band, 3)
    array([2.394, 3.606])
    """
    refuse(not 0 < alpha < 1, alpha, "alpha must lie between 0 and 1.")
    sample = _known(_returns(_history(close), close, "log")[1:], 4)
    if sample.std() < 1e-14:
        raise ValueError("The returns never vary, so they have no skewness or kurtosis.")
    z = (sample - sample.mean()) / sample.std()
    half = float(ndtri(1 - alpha / 2) * np.sqrt(6 / len(z)))
    skewness, kurtosis = float(np.mean(z**3)), float(np.mean(z**4))
    return Normality(len(z), skewness, (-half, half), kurtosis, (3 - 2 * half, 3 + 2 * half))


def _history(close: ArrayLike) -> Floats:
    prices = positive("close", close)
    if prices.ndim != 1 or len(prices) < 2:
        raise ValueError(f"close must be one series of prices, but has shape {prices.shape}.")
    index: Any = getattr(close, "index", None)
    if getattr(index, "inferred_type", "") == "datetime64" and not index.is_monotonic_increasing:
        raise ValueError("The prices must run from oldest to newest. Call sort_index() on them.")
    return prices


def _known(terms: Floats, fewest: int) -> Floats:
    known = terms[~np.isnan(terms)]
    if len(known) < fewest:
        raise ValueError(f"This needs {fewest} periods with prices, and has {len(known)}.")
    if len(known) < len(terms):
        message = f"Left out {len(terms) - len(known)} of {len(terms)} periods for missing prices."
        warnings.warn(message, UserWarning, stacklevel=3)
    return known


def _returns(prices: Floats, close: ArrayLike, kind: Returns) -> Floats:
    """The return up to each price, with a warning for any that looks like a split."""
    changes = np.append(np.nan, np.diff(np.log(prices)))
    sizes = np.abs(changes)
    large = np.flatnonzero(sizes > 0.3)
    if len(large):
        usual = 1.4826 * np.nanmedian(sizes)  # a standard deviation that the jumps cannot move
        miss = np.abs(sizes[large, None] - _SPLITS).min(axis=1)
        suspects = large[(sizes[large] > 6 * usual) & (miss < max(4 * usual, 0.03))]
        if len(suspects):
            row = suspects[0]
            place = close.index[row] if hasattr(close, "iloc") else f"position {row}"  # type: ignore[union-attr,index]
            others = f", as do {len(suspects) - 1} later jumps" if len(suspects) > 1 else ""
            warnings.warn(
                f"The move from {prices[row - 1]:g} to {prices[row]:g} at {place} looks like an "
                f"unadjusted split{others}. If it is one, use prices adjusted for splits.",
                UserWarning,
                stacklevel=3,
            )
    return changes if kind == "log" else np.expm1(changes)


def _bar_variances(
    estimator: Estimator,
    close: Floats,
    open: ArrayLike | None,
    high: ArrayLike | None,
    low: ArrayLike | None,
) -> Floats:
    """Each bar's own estimate of its variance."""

    def column(name: str, values: ArrayLike | None) -> Floats:
        if values is None or np.shape(values) != close.shape:
            raise ValueError(f'estimator="{estimator}" needs {name}=, with a price for each close.')
        return positive(name, values)

    high, low = column("high", high), column("low", low)
    refuse(high < low, high, "high cannot be below low.")
    spread = np.log(high / low) ** 2
    if estimator == "parkinson":
        return np.asarray(spread / (4 * np.log(2)))
    open = column("open", open)
    variances = spread / 2 - (2 * np.log(2) - 1) * np.log(close / open) ** 2
    complaint = "open and close must lie between low and high; adjust all four alike for splits."
    refuse(variances < 0, close, complaint)
    return np.asarray(variances)
