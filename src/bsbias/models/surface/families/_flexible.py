"""A surface that follows any smile, and can hold no arbitrage.

Between each expiry and the one before, log local volatility is a cosine series in standardised
moneyness. Its coefficients have a Gaussian process prior that is smooth in moneyness and in log
maturity, so expiries borrow from each other, and few or noisy quotes give a simple surface.
"""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np

from bsbias._typing import Floats, Ints
from bsbias.models.surface.families._dupire import ImplicitStep, StrikeGrid, step_variances
from bsbias.models.surface.families._protocol import Outline, Parameters, Prices

_WINGS = (-14.0, 10.0)  # in standard deviations; local volatility is flat beyond
_CORE = 1.5  # the series is finest within so many standard deviations of the forward
_MOST_TERMS, _FEWEST_TERMS = 16, 6
_MOST_INTERVALS = 80
_KEPT, _KEPT_AN_INTERVAL = 128, 8  # coefficients, by their prior variance: the greater count
_FIRST_STEPS = (1 / 16, 1 / 4, 1 / 2, 3 / 4, 1.0)  # shares of the first maturity
_LONGEST_STEP = 1.5  # as a ratio of maturities
_MEMORY = 3.0  # in log maturity: how far apart two smiles are before they are unrelated
_SMILE = 0.08  # the prior mean's curvature: implied volatility is 3% up at two deviations
# Between expiries a local smile widens as √T (0), or keeps the later expiry's width (1).
_HELD_WIDTH = 0.5
_LIMIT = 7.0  # of log local volatility, about the outline's


def _squeezed(z: Floats | float) -> Floats:
    return np.asarray(np.arcsinh(np.clip(z, *_WINGS) / _CORE))


_LOW, _HIGH = map(_squeezed, _WINGS)


def _cosines(u: Floats, terms: int) -> Floats:
    """The series' terms, on a new last axis but one."""
    cosine = np.cos(np.pi * (u - _LOW) / (_HIGH - _LOW))
    return np.asarray(np.polynomial.chebyshev.chebvander(cosine, terms - 1), float).swapaxes(-1, -2)


def _maturity_modes(ends: Floats) -> tuple[Floats, Floats]:
    """A constant and contrasts between intervals, with the contrasts' variances under the prior."""
    centring = np.eye(len(ends)) - 1 / len(ends)
    correlation = np.exp(-np.abs(np.subtract.outer(np.log(ends), np.log(ends))) / _MEMORY)
    variances, modes = np.linalg.eigh(centring @ correlation @ centring)
    modes, variances = modes[:, :0:-1], variances[:0:-1]
    # Saved coefficients must mean the same on any machine, whatever sign its LAPACK gives a mode.
    modes = modes * np.sign(np.exp(np.sqrt(np.arange(len(ends)))) @ modes)
    return np.column_stack([np.ones(len(ends)), modes]), np.append(0.0, variances)


class Flexible:
    def __init__(self, outline: Outline) -> None:
        count = min(len(outline.maturities), _MOST_INTERVALS)
        chosen = np.linspace(0, len(outline.maturities) - 1, count).round().astype(int)
        self.ends, self.levels = outline.maturities[chosen], outline.volatilities[chosen]
        self.terms = int(np.clip(3 + outline.quotes // 2, _FEWEST_TERMS, _MOST_TERMS))
        self.grid = StrikeGrid(self.levels[0] * np.sqrt(min(self.ends[0] / 4, 2 / 365)))
        self.modes, smooth = _maturity_modes(self.ends)
        prior = self._prior(smooth)
        order = np.argsort(-prior.sum(axis=0).ravel(), kind="stable")
        self.kept = np.sort(order[: max(_KEPT, _KEPT_AN_INTERVAL * count)])
        variance, *components = prior.reshape(len(prior), -1)[:, self.kept]
        mean, start = self._mean_and_start(outline)
        names = [f"c{index // self.terms}_{index % self.terms}" for index in self.kept]
        unbounded = np.full(len(names), np.inf)
        self.parameters = Parameters(
            names, -unbounded, unbounded, [start], mean, variance, np.array(components)
        )

    def _prior(self, smooth: Floats) -> Floats:
        """The fixed variance, then each estimated component's, by mode and term."""
        term = np.arange(self.terms)
        common = (np.arange(len(smooth)) == 0).astype(float)
        level = (term == 0).astype(float)
        shape = (1 - level) / (1 + (term / 1.5) ** 2) ** 2  # the spectrum of Matérn's 3/2 kernel
        parts = [
            np.outer(common, level + 0.5**2 * (term == 1) + 0.2**2 * (term == 2)) + 1e-10,
            0.3**2 * np.outer(common, shape),
            0.2**2 * np.outer(smooth, shape),
            0.05**2 * np.outer(1 - common, shape),
            0.2**2 * np.outer(smooth, level),
            0.05**2 * np.outer(1 - common, level),
        ]
        return np.array(parts)

    def _mean_and_start(self, outline: Outline) -> tuple[Floats, Floats]:
        u = np.linspace(_LOW, _HIGH, 64)
        # Local volatility has twice the skew of implied volatility.
        skew = 2 * outline.skew * _CORE * np.tanh(u / 1.5) * 1.5
        curves = np.column_stack([_SMILE * u**2, skew])
        smile, tilt = np.linalg.lstsq(_cosines(u, self.terms).T, curves)[0].T
        variances = np.diff(self.levels**2 * self.ends, prepend=0) / np.diff(self.ends, prepend=0)
        forward = np.log(np.clip(variances, self.levels**2 / 2, self.levels**2 * 2)) / 2
        mean, start = np.zeros((2, len(self.ends), self.terms))
        mean[0], start[0] = smile, smile + tilt
        mean[0, 0] += np.log(outline.volatility)
        start[:, 0] += np.linalg.solve(self.modes, forward)
        return mean.ravel()[self.kept], start.ravel()[self.kept]

    def step_ends(self, longest: float) -> Floats:
        """When each step ends. Asking for a longer maturity adds steps, and changes none."""
        times = [self.ends[0] * np.array(_FIRST_STEPS)]
        for start, end in pairwise(self.ends):
            count = int(np.log(end / start) / np.log(_LONGEST_STEP)) + 1
            times += [start * (end / start) ** (np.arange(1, count) / count), np.array([end])]
        more = np.log(max(longest / self.ends[-1], 1)) / np.log(_LONGEST_STEP)
        times.append(self.ends[-1] * _LONGEST_STEP ** np.arange(1, more + 2))
        return np.concatenate(times)

    def at(self, moneyness: Floats, maturity: Floats) -> Prices:
        return _Prices(self, moneyness, maturity)


class _Prices:
    """The steps to the longest maturity. One that falls within a step takes a part of that step."""

    def __init__(self, form: Flexible, moneyness: Floats, maturity: Floats) -> None:
        self._form, grid = form, form.grid
        self._places: Ints | None = None  # of the caller's points, once they are by maturity
        if (np.diff(maturity) < 0).any():
            order = np.argsort(maturity, kind="stable")
            moneyness, maturity, self._places = moneyness[order], maturity[order], order.argsort()
        wanted, of_point = np.unique(maturity, return_inverse=True)
        whole = form.step_ends(wanted[-1])
        within = np.searchsorted(whole, wanted * (1 - 1e-12))
        wanted = np.where(wanted >= whole[within] * (1 - 1e-12), whole[within], wanted)
        ends = np.union1d(whole[: within[-1]], wanted)
        self._index = index = np.searchsorted(whole, ends)
        self._advances = ends == whole[index]
        self._interval = np.minimum(np.searchsorted(form.ends, whole[index]), len(form.ends) - 1)

        k, level = np.log(grid.nodes), form.levels[self._interval]
        times = np.append(0.0, whole)[index], ends, whole[index]
        variances = step_variances(k, *(level**2 * time for time in times))
        self._mass = grid.widths / (grid.nodes**2 * variances / 2)
        self._log_level = np.log(level)[:, None]
        self._first = first = np.searchsorted(index, np.arange(index[-1] + 1))
        own, interval = whole[: len(first)], self._interval[first]
        held = np.maximum(form.ends[interval] / own, 1) ** (_HELD_WIDTH * (interval > 0))
        deviations = level[first] * np.sqrt(own * held)
        self._cosines = _cosines(_squeezed(k / deviations[:, None]), form.terms)

        self._step_of_point = np.searchsorted(ends, wanted)[of_point]
        self._columns, self._weights, self._constant = grid.interpolation(moneyness)
        self._steps: list[ImplicitStep] = []
        self._params = np.empty(0)

    def __call__(self, params: Floats) -> Floats:
        form = self._form
        coefficients = np.zeros((len(form.ends), form.terms))
        coefficients.flat[form.kept] = params
        series = (form.modes @ coefficients)[self._interval[self._first], None, :]
        log_ratio = (series @ self._cosines)[self._index, 0] - self._log_level
        masses = self._mass * np.exp(-2 * np.clip(log_ratio, -_LIMIT, _LIMIT))
        values, self._steps, self._params = np.zeros(len(form.grid.nodes)), [], params.copy()
        for mass, advances in zip(masses, self._advances, strict=True):
            self._steps.append(ImplicitStep.take(form.grid, values, mass))
            values = self._steps[-1].after if advances else values
        nodes = np.array([step.after for step in self._steps])
        near = nodes[self._step_of_point[:, None], self._columns]
        prices: Floats = np.einsum("ij,ij->i", near, self._weights) + self._constant
        return prices if self._places is None else prices[self._places]

    def jacobian(self, params: Floats) -> Floats:
        if not np.array_equal(params, self._params):
            self(params)
        form, terms = self._form, self._form.terms
        changes = np.zeros((len(form.ends) * terms, len(form.grid.nodes)))
        jacobian = np.empty((len(self._constant), len(form.kept)))
        for number, step in enumerate(self._steps):
            intervals = self._interval[number] + 1
            live = changes[: intervals * terms]  # later intervals have no effect yet
            live = live if self._advances[number] else live.copy()
            live[-terms:] += self._cosines[self._index[number]] * (2 * step.gain)
            step.carry(live)
            if number in self._readings:
                points, nodes, weights = self._readings[number]
                by_mode = form.modes[:intervals].T @ live[:, nodes].reshape(intervals, -1)
                by_coefficient = by_mode.reshape(-1, weights.shape[1])[form.kept]
                np.matmul(weights, by_coefficient.T, out=jacobian[points])
        return jacobian if self._places is None else jacobian[self._places]

    @cached_property
    def _readings(self) -> dict[int, tuple[slice, slice, Floats]]:
        """For each step that has points: those, the nodes that they span, and their weights."""
        found, (numbers, starts) = {}, np.unique(self._step_of_point, return_index=True)
        ends = pairwise([*starts, len(self._constant)])
        for number, (start, stop) in zip(numbers.tolist(), ends, strict=True):
            points, columns = slice(start, stop), self._columns[start:stop]
            nodes = slice(columns.min(), columns.max() + 1)
            weights = np.zeros((len(columns), nodes.stop - nodes.start))
            weights[np.arange(len(columns))[:, None], columns - nodes.start] = self._weights[points]
            found[number] = points, nodes, weights
        return found
