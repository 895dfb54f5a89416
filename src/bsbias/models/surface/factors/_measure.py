"""One surface's factors at a constant maturity, and their slopes in its parameters."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtri

from bsbias._typing import Floats, Ints
from bsbias.models.surface.families import _black
from bsbias.models.surface.periods._chain import Status
from bsbias.models.surface.periods._period import Period

SHAPE = ("level", "skew", "curvature", "term_slope")
MODEL_FREE = ("model_free_volatility", "model_free_skewness", "model_free_kurtosis")
FACTORS = (*SHAPE, *MODEL_FREE)
WORDS = {name: name.replace("l_f", "l-f").replace("_", " ").capitalize() for name in FACTORS}

_LONGER = 3.0  # the term slope's other maturity, as a multiple
_SHORTEST, _LONGEST = 0.5, 1.5  # how far a maturity may lie beyond those quoted, as multiples
_NEARBY = 2.0  # the strikes of expiries within this ratio of the maturity count as quoted
_WING = float(ndtri(0.75))  # d₁ of the 25-delta put
# In standard deviations: how far the forward, and a 25-delta strike, may lie beyond those quoted.
_LEVEL_MARGIN, _WING_MARGIN = 0.5, 0.3
# The most of the second, third and fourth moments' integrals that may lie beyond them.
_MOST_EXTRAPOLATED = np.array([0.2, 0.25, 0.4])
_NODES, _MOST_DEVIATIONS, _FARTHEST = 48, 30.0, 8.0  # on each side; the last is in log(K/F)
_ROUNDING = 1e-9


class Gap(IntEnum):
    """Why a factor is missing."""

    NONE = 0
    NO_SURFACE = 1
    MATURITY = 2
    STRIKES = 3
    TAILS = 4

    @property
    def words(self) -> str:
        return (
            "",
            "the period has no surface",
            "the maturity is far outside those quoted",
            "the quoted strikes stop well short of it",
            "too much of it would come from beyond the quoted strikes",
        )[self]


@dataclass(frozen=True)
class Measured:
    """By factor. ``slopes`` has a column for each parameter, if they were asked for."""

    values: Floats
    gaps: Ints
    slopes: Floats

    @classmethod
    def missing(cls, gap: Gap) -> Measured:
        count = len(FACTORS)
        return cls(np.full(count, np.nan), np.full(count, gap), np.zeros((count, 0)))


class _Coverage:
    """Where a period has quotes that were fitted. Strikes are in log(K/F) / √T."""

    def __init__(self, period: Period) -> None:
        assert period.fit is not None
        chain = period.chain
        used = np.flatnonzero(chain.status == Status.FITTED)[period.fit.weights > 0]
        self._years = chain.maturity[used]
        self._strikes = np.log(chain.moneyness[used]) / np.sqrt(self._years)

    def nearest(self, maturity: float) -> float:
        """The maturity itself, or the end of the quoted range."""
        return float(np.clip(maturity, self._years.min(), self._years.max()))

    def reaches(self, maturity: float) -> bool:
        return _SHORTEST - _ROUNDING <= maturity / self.nearest(maturity) <= _LONGEST + _ROUNDING

    def ends(self, maturity: float) -> tuple[float, float]:
        """The range of log(K/F) that the expiries round a maturity cover."""
        years, centre = self._years, self.nearest(maturity)
        first = min(years[years <= centre].max(), maturity / _NEARBY)
        last = max(years[years >= centre].min(), maturity * _NEARBY)
        near = self._strikes[(years >= first) & (years <= last)] * np.sqrt(maturity)
        return float(near.min()), float(near.max())

    def holds(self, k: float, maturity: float, volatility: float, margin: float) -> bool:
        (low, high), slack = self.ends(maturity), margin * volatility * np.sqrt(maturity)
        return bool(low - slack <= k <= high + slack)


def _grid(deviation: float) -> tuple[Floats, Floats]:
    """Values of log(K/F), and Simpson's weights. A panel ends at the forward, where prices kink."""
    reach = np.arcsinh(min(_MOST_DEVIATIONS, _FARTHEST / deviation))
    u, step = np.linspace(-reach, reach, 2 * _NODES + 1, retstep=True)
    simpson = np.where(np.arange(len(u)) % 2, 4.0, 2.0)
    simpson[[0, -1]] = 1.0
    return deviation * np.sinh(u), simpson * step / 3 * deviation * np.cosh(u)


def _at_delta(k: Floats, smile: Floats, maturity: float, d1: float) -> tuple[float, Floats]:
    """The log(K/F) nearest the money that has this d₁, and the smile's row there.

    A row is a volatility and then its slopes, which allow for the strike moving with the smile.
    """
    root = np.sqrt(maturity)
    excess = _black.d1(np.exp(k), maturity, smile[:, 0]) - d1
    crossings = np.flatnonzero((excess[:-1] >= 0) & (excess[1:] < 0))
    if not len(crossings):
        return np.nan, smile[0] * np.nan
    left = crossings[np.abs(k[crossings]).argmin()]
    near = slice(max(left - 2, 0), left + 4)
    if not np.isfinite(smile[near]).all():
        return np.nan, smile[0] * np.nan
    curve, fine = CubicSpline(k[near], smile[near]), np.linspace(k[left], k[left + 1], 17)
    found = np.interp(-d1, -_black.d1(np.exp(fine), maturity, curve(fine)[:, 0]), fine)
    row = curve(found)
    row[1:] /= 1 - curve(found, 1)[0] * (row[0] * maturity - d1 * root)
    return float(found), row


def _figures(moments: Floats, maturity: float) -> Floats:
    """From the log return's first four moments. The volatility is the log contract's."""
    mean, second, third, fourth = moments
    variance = second - mean**2
    skewness = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
    kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2
    return np.array([np.sqrt(-2 * mean / maturity), skewness, kurtosis])


def _model_free(k: Floats, widths: Floats, smile: Floats, maturity: float) -> Floats:
    """Bakshi, Kapadia and Madan's (2003) integrals. Each row is a value, and then its slopes."""
    x, volatility, weights = np.exp(k), smile[:, 0], _weights(k, widths)
    moments = weights @ _black.time_value(x, maturity, volatility)
    slopes = weights * _black.vega(x, maturity, volatility) @ smile[:, 1:]
    step = 1e-30  # a complex step differentiates exactly
    moved = _figures(moments[:, None] + 1j * step * slopes, maturity)
    return np.column_stack([_figures(moments, maturity), moved.imag / step])


def _weights(k: Floats, widths: Floats) -> Floats:
    """Of the time values in each moment: the second derivatives of the log return's powers."""
    powers = np.array([-(k**0), 2 - 2 * k, 6 * k - 3 * k**2, 12 * k**2 - 4 * k**3])
    return np.asarray(powers * widths * np.exp(-k))


def _extrapolated(k: Floats, widths: Floats, values: Floats, ends: tuple[float, float]) -> Floats:
    """The shares of the second, third and fourth moments' integrals that lie beyond ``ends``."""
    masses = np.cumsum(np.abs(_weights(k, widths)[1:] * values), axis=1)
    edges = np.append((k[1:] + k[:-1]) / 2, k[-1])
    return np.array([1 - np.ptp(np.interp(ends, edges, mass)) / mass[-1] for mass in masses])


def _volatilities(period: Period, k: Floats, years: Floats, slopes: bool) -> Floats:
    """Each row is a point's volatility, and then any slopes."""
    assert period.fit is not None
    x, params = np.exp(k), period.fit.params
    prices = period.form.at(x, years)
    volatility = _black.model_volatility(x, years, prices(params))
    jacobian = prices.jacobian(params) if slopes else np.zeros((len(x), 0))
    return np.column_stack([volatility, jacobian / _black.vega(x, years, volatility)[:, None]])


def measure(period: Period, maturity: float, *, slopes: bool = False) -> Measured:
    """The factors at a maturity in years. Those that the quotes do not support are missing."""
    if period.fit is None or period.outline is None:
        return Measured.missing(Gap.NO_SURFACE)
    quoted, outline, longer = _Coverage(period), period.outline, _LONGER * maturity
    if not quoted.reaches(maturity):
        return Measured.missing(Gap.MATURITY)
    # Two maturities that were both extrapolated from one expiry would have an invented slope.
    sloped = quoted.reaches(longer)
    sloped &= quoted.nearest(longer) >= np.sqrt(_LONGER) * quoted.nearest(maturity)
    deviation = float(np.interp(maturity, outline.maturities, outline.volatilities) * maturity**0.5)
    (k, widths), ends = _grid(deviation), quoted.ends(maturity)
    core = k[(k > min(ends[0], -2 * deviation)) & (k < max(ends[1], 2 * deviation))]
    points = np.append(core, [*np.clip(ends, k[0], k[-1]), 0.0, 0.0])
    years = np.append(np.full(len(points) - 1, maturity), longer if sloped else maturity)
    with np.errstate(all="ignore"):  # a family may have no price in a far tail
        found = _volatilities(period, points, years, slopes)
        smile, (first, last, level, far) = found[:-4], found[-4:]
        (low, put), (high, call) = (_at_delta(core, smile, maturity, d) for d in (_WING, -_WING))
        # Beyond the quoted strikes the volatility is held flat (Jiang and Tian 2005).
        whole = smile.take(np.searchsorted(core, k), axis=0, mode="clip")
        whole[k <= ends[0]], whole[k >= ends[1]] = first, last
        shape = [level, put - call, (put + call) / 2 - level, far - level]
        rows = np.vstack([*shape, _model_free(k, widths, whole, maturity)])
        beyond = _extrapolated(k, widths, _black.time_value(np.exp(k), maturity, whole[:, 0]), ends)

    centred = quoted.holds(0.0, maturity, level[0], _LEVEL_MARGIN)
    winged = all(quoted.holds(at, maturity, level[0], _WING_MARGIN) for at in (low, high))
    termed = centred and quoted.holds(0.0, longer, far[0], _LEVEL_MARGIN)
    tailed = np.logical_and.accumulate(beyond <= _MOST_EXTRAPOLATED)
    gaps = np.append(
        np.where([centred, winged, winged, termed], Gap.NONE, Gap.STRIKES),
        np.where(tailed & np.isfinite(rows[len(SHAPE) :, 0]), Gap.NONE, Gap.TAILS),
    )
    if not sloped:
        gaps[SHAPE.index("term_slope")] = Gap.MATURITY
    rows[np.abs(rows).max(axis=1) < _ROUNDING] = 0.0
    rows[np.abs(rows[:, 0]) < _ROUNDING, 0] = 0.0
    rows[gaps != Gap.NONE] = np.nan
    return Measured(rows[:, 0], gaps, rows[:, 1:])
