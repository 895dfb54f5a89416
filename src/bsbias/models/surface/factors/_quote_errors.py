"""What the quotes' own errors do to a regression on the factors: the question of this sample.

A strike's error may last for its whole life, so these errors need not average out over time. A wild
bootstrap gives each contract one random sign in all periods, and follows the signed residuals
through each surface to its factors, and through the formula to the coefficients.

Errors that last cancel in a difference between periods, and how long the error of smoothing lasts
is unknown. So no standard error is less than it would be if the periods erred independently.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bsbias._typing import Bools, Floats
from bsbias.inference.long_run._estimates import Estimates
from bsbias.models.surface.calibration._descent import Iterate, NormalEquations
from bsbias.models.surface.factors._design import Design
from bsbias.models.surface.factors._measure import FACTORS, measure
from bsbias.models.surface.factors._series import FactorSeries
from bsbias.models.surface.periods._chain import Status
from bsbias.models.surface.periods._period import Period

_DRAWS, _MOST_ROWS = 200, 200_000
_STEP = 1e-3  # of each draw, so that the formula is as good as linear in it


class _Signs:
    """The random signs of one underlying's contracts."""

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._known: dict[tuple[int, float], Floats] = {}

    def __call__(self, contracts: list[tuple[int, float]]) -> Floats:
        new = [contract for contract in dict.fromkeys(contracts) if contract not in self._known]
        drawn = self._rng.choice(np.array([-1, 1], np.int8), (len(new), _DRAWS))
        self._known |= zip(new, drawn, strict=True)
        return np.array([self._known[contract] for contract in contracts], dtype=float)


def _perturbations(period: Period, maturity: float, signs: _Signs) -> tuple[Floats, ...]:
    """By factor: draws of its error, its bias's likely size, its standard error and its quotes."""
    slopes = measure(period, maturity, slopes=True).slopes
    if period.fit is None or not slopes.size:
        unknown = np.full(len(FACTORS), np.nan)
        return np.zeros((len(FACTORS), _DRAWS)), unknown, unknown, unknown
    chain, fit, root = period.chain, period.fit, period.covariance_root()
    targets, scale = chain.targets(period.settings.loss), np.sqrt(fit.weights)
    point = Iterate.at(period.form.at(targets.moneyness, targets.maturity), targets, fit.params)
    equations = NormalEquations.at(point, point, fit.weights, period.parameters)
    quotes, factors = equations.scaled @ root.T, slopes @ root.T
    influence, rest = factors @ quotes.T, 1 - np.einsum("ij,ij->i", quotes, quotes)
    # A residual shows the share ``rest`` of its quote's variance, and the noise model the others.
    shown = scale * point.errors
    rows = chain.rows[np.flatnonzero(chain.status == Status.FITTED)]
    ends = np.where(
        np.isnat(rows.expiry),
        chain.expiry[chain.status == Status.FITTED],
        rows.expiry.astype(np.int64),
    )
    contracts = list(zip(ends.tolist(), rows.strike.tolist(), strict=True))
    errors = np.sign(shown) * np.sqrt(shown**2 + (1 - rest))
    squares = influence**2
    noise = squares.sum(axis=1)
    se = np.linalg.norm(factors, axis=1)
    bias = np.sqrt(np.maximum(se**2 - noise, 0))
    with np.errstate(invalid="ignore"):
        return influence * errors @ signs(contracts), bias, se, noise**2 / (squares**2).sum(axis=1)


def _coefficients(endog: Floats, exog: Floats) -> Floats:
    if not (np.isfinite(endog).all() and np.isfinite(exog).all()):
        return np.full(exog.shape[1], np.nan)
    return np.asarray(np.linalg.lstsq(exog, endog)[0], dtype=float)


def _covering(first: Floats, second: Floats) -> Floats:
    """From two roots R of covariances RRᵀ, that of one which has the larger on each shared axis."""
    both = np.hstack([first, second])
    if not np.isfinite(both).all():
        return first * np.nan
    sizes = np.linalg.norm(both, axis=1, keepdims=True)
    axes, spreads, mix = np.linalg.svd(both / np.where(sizes > 0, sizes, 1), full_matrices=False)
    own = mix[:, : first.shape[1]]
    shares, turn = np.linalg.eigh(own @ own.T)
    return np.asarray(sizes * axes * spreads @ turn * np.sqrt(np.maximum(shares, 1 - shares)))


@dataclass(frozen=True)
class FactorDraws:
    """Draws by draw, period and factor. ``counts`` has the quotes that each factor rests on.

    ``errors`` last as the contracts' do. ``independent`` share nothing between periods, and have
    each period's own standard error.
    """

    errors: Floats
    independent: Floats
    counts: Floats

    @classmethod
    def of(cls, series: FactorSeries) -> FactorDraws:
        parts = []
        for seed, periods in enumerate(series.record.history.values(), 1):
            signs = _Signs(seed)
            parts += [_perturbations(period, series.maturity, signs) for period in periods]
        draws, bias, se, counts = (np.array(each) for each in zip(*parts, strict=True))
        rng = np.random.default_rng(0)
        common = rng.choice([-1.0, 1.0], (len(FACTORS), _DRAWS))  # smoothing errs alike each period
        errors = np.moveaxis(np.nan_to_num(draws + bias[..., None] * common), -1, 0)
        sizes = np.sqrt(np.mean(errors**2, axis=0))
        scaled = errors * np.nan_to_num(se) / np.where(sizes > 0, sizes, 1)
        return cls(errors, scaled * rng.choice([-1.0, 1.0], (_DRAWS, len(se), 1)), counts)

    def mean(self, name: str, values: Floats, rows: Bools) -> Estimates:
        """Of a factor's ``values``, which are those of these periods."""
        both = (each[:, rows, FACTORS.index(name)] for each in (self.errors, self.independent))
        variance = max(np.mean(errors.mean(axis=1) ** 2) for errors in both)
        figures = values.mean(), np.sqrt(variance), self.df([name])
        value, se, df = np.array(figures)[:, None]
        return Estimates(value, se, df, np.zeros(1, dtype=bool))

    def df(self, names: Sequence[str]) -> float:
        """Satterthwaite's, of a typical period, with the draws' own."""
        used = self.counts[:, [FACTORS.index(name) for name in names]]
        used = used[np.isfinite(used)]
        return float(1 / (1 / max(np.median(used), 1) + 1 / _DRAWS)) if len(used) else np.nan


def _root(design: Design, errors: Floats) -> Floats:
    """The root of the covariance that these draws of the factors' errors give the coefficients."""
    values, moves = design.series.values.to_numpy(), []
    for batch in np.array_split(errors, min(-(-_DRAWS * len(values) // _MOST_ROWS), _DRAWS)):
        tables = np.concatenate([values[None], values + _STEP * batch])
        base, *found = map(_coefficients, *design.with_factors(tables))
        moves += [each - base for each in found]
    return np.asarray(np.transpose(moves) / (_STEP * np.sqrt(_DRAWS)))


class QuoteErrors:
    """The coefficients' errors, by a first-order wild bootstrap of the contracts."""

    def __init__(self, design: Design, params: Floats) -> None:
        self._params, draws = params, FactorDraws.of(design.series)
        self._root = _covering(_root(design, draws.errors), _root(design, draws.independent))
        self._df = draws.df(design.factors)

    def estimates(self, contrasts: Floats | None = None, null: ArrayLike = 0.0) -> Estimates:
        contrasts = np.eye(len(self._params)) if contrasts is None else contrasts
        value = contrasts @ self._params - np.asarray(null)
        se = np.linalg.norm(contrasts @ self._root, axis=1) * (1 if self._df > 0 else np.nan)
        return Estimates(value, se, np.full(len(se), self._df), np.zeros(len(se), dtype=bool))

    def joint_test(self, contrasts: Floats, null: ArrayLike = 0.0) -> Estimates:
        sizes = self.estimates(contrasts).se
        if not (sizes > 0).all():
            return self.estimates(contrasts, null)
        axes, spreads, _ = np.linalg.svd(contrasts @ self._root / sizes[:, None], False)
        turn = axes / spreads @ axes.T / sizes
        return self.estimates(turn @ contrasts, turn @ np.broadcast_to(null, len(contrasts)))

    def cov_params(self) -> Floats:
        return np.asarray(self._root @ self._root.T)
