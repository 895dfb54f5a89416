"""A period's forwards: the stated ones, corrected by put-call parity as far as the pairs allow.

The *basis* is the log of the true forward over the stated one. Its prior has a stale spot, which
moves every expiry alike, and a wrong yield, which builds up with maturity. Many pairs fix their
expiry's basis; a lone noisy pair barely moves it; an expiry with none follows its neighbours.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bsbias._typing import Bools, Floats, Ints
from bsbias.models.surface.periods import _exercise
from bsbias.models.surface.periods._rows import ChainRows

# Prior standard deviations of the spot, the yield, a year's dividends, and an expiry's own error.
_SPOT, _YIELD, _DIVIDENDS, _OWN = 3e-3, 0.03, 5e-3, 3e-4
_LIKELY_YIELD = 0.15  # with one expiry, a larger gap is put down to the spot
_NEAREST = 11  # pairs of an expiry
_PRICE_NOISE = 0.03  # of a pair's two prices, until the pairs show their own
_OUTLIER, _CONVINCING = 4.0, 3  # standard deviations; and so many pairs are believed regardless
_UNPAIRED = (2e-4, 2e-3)  # errors of a spot and a yield that no pair has checked
_AMERICAN_ROUNDS = 4


@dataclass(frozen=True)
class Basis:
    """The basis at each of the ascending ``maturities``, of which the first is 0.

    ``pairs`` counts those behind each value, and ``errors`` are the values' standard errors.
    """

    maturities: Floats
    values: Floats
    errors: Floats
    pairs: Ints

    def __call__(self, maturity: Floats) -> Floats:
        """Beyond the last expiry, the yield that it implies goes on, if it is a month away."""
        longest = self.maturities[-1]
        slope = (self.values[-1] - self.values[0]) / max(longest, 1 / 12)
        beyond = slope * np.maximum(maturity - longest, 0)
        return np.asarray(np.interp(maturity, self.maturities, self.values) + beyond)

    def carried(self, maturity: Floats, elapsed: Floats) -> Floats:
        """The basis of later quotes. The yield's part lasts, and the stale spot's does not."""
        return self(maturity + elapsed) - np.where(elapsed > 0, self(elapsed), 0.0)


def _pairs(rows: ChainRows, expiry: Ints, usable: Bools) -> tuple[Ints, Ints]:
    """The calls and the puts that share an expiry, strike and time."""
    kept = np.flatnonzero(usable)
    keys = rows.is_put[kept], rows.time[kept].astype(np.int64), rows.strike[kept], expiry[kept]
    order = np.lexsort(keys)
    same = np.all([key[order][1:] == key[order][:-1] for key in keys[1:]], axis=0)
    found = same & ~keys[0][order][:-1] & keys[0][order][1:]
    return kept[order[:-1][found]], kept[order[1:][found]]


def _gaps(rows: ChainRows, prices: Floats, calls: Ints, puts: Ints) -> Floats:
    forward = rows.strike[calls] + (prices[calls] - prices[puts]) / rows.discount[calls]
    return np.log(np.maximum(forward / rows.forward[calls], 1e-6))


def medians(values: Floats, expiry: Ints, count: int) -> Floats:
    """Of each expiry's values, which are in order of expiry; zero where it has none."""
    sizes = np.bincount(expiry, minlength=count)
    ranked, starts = values[np.lexsort((values, expiry))], sizes.cumsum() - sizes
    middles = ranked.take([starts + (sizes - 1) // 2, starts + sizes // 2], mode="clip")
    return np.where(sizes > 0, middles.mean(axis=0), 0.0)


def _nearest(rows: ChainRows, expiry: Ints, calls: Ints, puts: Ints) -> Ints:
    """The pairs nearest the money, which the median of an expiry's pairs locates."""
    own = expiry[calls]
    centres = medians(_gaps(rows, rows.price, calls, puts), own, own[-1] + 1)
    distance = np.abs(np.log(rows.strike[calls] / rows.forward[calls]) - centres[own])
    ranks = np.arange(len(own)) - np.searchsorted(own, own)
    return np.lexsort((distance, own))[ranks < _NEAREST]


def _centres(gaps: Floats, noise: Floats, expiry: Ints, count: int) -> Floats:
    """The median of each expiry's largest group of pairs that agree, as stale ones seldom do."""
    distance = (gaps[:, None] - gaps) / noise
    support = (np.exp(-np.minimum(distance**2, 100) / 2) * (expiry[:, None] == expiry)).sum(axis=1)
    nearness = -np.abs(gaps - medians(gaps, expiry, count)[expiry])
    best = np.lexsort((nearness, np.round(support, 1), expiry))
    best = best[np.searchsorted(expiry, expiry, side="right") - 1]
    near = np.abs(gaps - gaps[best]) <= _OUTLIER * noise
    return medians(gaps[near], expiry[near], count)


def _prior(times: Floats, centres: Floats, convincing: Bools, on_future: bool) -> Floats:
    """The basis's covariance, widened for a shift or a slope that the convincing expiries show."""
    years, found, slope, shift = times[1:][convincing], centres[convincing], 0.0, 0.0
    if len(years) > 1 and not on_future:
        first, second = np.triu_indices(len(years), 1)
        slope = np.median((found[second] - found[first]) / (years[second] - years[first]))
    elif len(years) and not on_future and abs(found[0] / years[0]) < _LIKELY_YIELD:
        slope = found[0] / years[0]
    if len(years):
        shift = np.median(found - slope * years)
    prior = np.full((len(times), len(times)), _SPOT**2 + shift**2)
    if not on_future:
        prior += (_YIELD**2 + slope**2) * np.outer(times, times)
        prior += _DIVIDENDS**2 * np.minimum.outer(times, times)
    # An expiry that is far from the others' line, and sure of it, is believed.
    own = (_SPOT if on_future else _OWN) ** 2
    departure = np.where(convincing, centres - shift - slope * times[1:], 0.0)
    return np.asarray(prior + np.diag(np.append(0.0, own + departure**2)))


def _estimate(gaps: Floats, noise: Floats, expiry: Ints, years: Floats, on_future: bool) -> Basis:
    """``noise`` is each pair's first guess at its standard deviation."""
    count, times = len(years), np.append(0.0, years)
    centres = _centres(gaps, noise, expiry, count)
    misses = np.abs(gaps - centres[expiry]) / noise
    agreeing = misses <= _OUTLIER
    convincing = np.bincount(expiry, agreeing, count) >= _CONVINCING
    shown = misses[convincing[expiry] & agreeing & (misses > 0)]
    scale = 1e-6 if convincing.any() else 1.0
    if len(shown):
        scale = float(np.median(shown) * 1.4826 + 1e-6) ** (len(shown) / (len(shown) + 1))

    prior = _prior(times, centres, convincing, on_future)
    # A pair with too few others to check it is held to the expiries that have enough, or to zero.
    centre = np.median(centres[convincing]) if convincing.any() else 0.0
    doubt = np.sqrt(prior.diagonal()[1:][expiry] + (scale * noise) ** 2)
    sound = np.where(
        convincing[expiry], misses <= _OUTLIER * scale, np.abs(gaps - centre) <= _OUTLIER * doubt
    )
    # Pairs that are many and disagree have errors far beyond their spreads.
    scatter = medians(misses, expiry, count)
    weights = sound / (np.where(convincing, scale, np.maximum(scale, scatter))[expiry] * noise) ** 2
    precision = np.bincount(expiry, weights, count)
    seen = np.flatnonzero(precision > 0)
    means = np.bincount(expiry, weights * gaps, count)[seen] / precision[seen]
    cross = prior[:, seen + 1]
    gain = np.linalg.solve(cross[seen + 1] + np.diag(1 / precision[seen]), cross.T).T
    variance = np.maximum(prior.diagonal() - (gain * cross).sum(axis=1), 0)
    values, errors = gain @ means, np.minimum(np.sqrt(variance), _unpaired(times))
    if on_future:  # what the nearest future lacks is staleness, and does not last
        values[0] = values[1]
    return Basis(times, values, errors, np.append(0, np.bincount(expiry[sound], None, count)))


def _unpaired(times: Floats) -> Floats:
    return np.asarray(np.hypot(_UNPAIRED[0], _UNPAIRED[1] * times))


def find_basis(
    rows: ChainRows, expiry: Ints, years: Floats, usable: Bools, american: bool
) -> Basis:
    """``expiry`` numbers each row's maturity among the ascending ``years``."""
    calls, puts = _pairs(rows, expiry, usable)
    if not len(calls):
        times = np.append(0.0, years)
        return Basis(times, 0 * times, _unpaired(times), np.zeros(len(times), dtype=int))
    near = _nearest(rows, expiry, calls, puts)
    both = np.concatenate([calls[near], puts[near]])
    rows, expiry = rows[both], expiry[both]
    calls, puts = np.arange(len(both)).reshape(2, -1)
    # A mistyped price must not widen its own allowance, so only the cheaper of the two counts.
    guess = 2 * _PRICE_NOISE * np.minimum(rows.price[calls], rows.price[puts])
    noise = np.hypot(rows.half_spread[calls], rows.half_spread[puts]) / 2
    noise = np.where(noise > 0, noise, guess + 1e-3 * rows.forward[calls]) / rows.forward[calls]
    prices = rows.price
    for round_ in range(_AMERICAN_ROUNDS if american else 1):
        gaps = _gaps(rows, prices, calls, puts)
        basis = _estimate(gaps, noise, expiry[calls], years, bool(rows.on_future[0]))
        if american and round_ < _AMERICAN_ROUNDS - 1:
            forward = rows.forward * np.exp(basis.values[1:][expiry])
            found = _exercise.european_prices(rows, forward, rows.spot * np.exp(basis.values[0]))
            prices = np.where(np.isnan(found), rows.price, found)
    return basis
