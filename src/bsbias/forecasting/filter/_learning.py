"""Regressions that learn from one round of forecast errors after another."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from bsbias._typing import Floats, Ints

_MEMORY = 0.99  # a round; weights follow about the last hundred
_TINY = 1e-100
_WILD = 20  # usual sizes; an error is cut back only beyond this, as squared error is the yardstick
_ROWS = 40  # a round's rows count as at most about this many, apart from what they share
_OWN_ROUND = 0.5  # a round's own share in its variance, so that a turbulent one weighs less
_COMMON, _LEAK = 2, 0.15  # common moves count double, and this much of them escapes the factors
_RIDGE = 0.03  # for columns of unit length, which are often nearly collinear
_SCALE_MEMORY, _SCALE_ROWS = 0.96, 1500  # sizes follow the longer of 25 rounds and this many rows
_OWN_SIZE = 0.15  # an error's share in its own divisor, which bounds an outlier's influence
_PRIOR_DEVIATION = 0.3  # of a weight, which should lie between 0 and 1
# Each pair is for corrections of noise, then for bets, of which a round is but one observation.
_ROUNDS_TO_LEARN = np.array([30.0, 100.0])  # before a term as large as the error has its own say
_CREDIT = np.array([8.0, 0.0])  # rounds of success that a term starts with
_HURDLE = np.array([0.0, 0.8])  # standard errors of gain that it must first clear
_BOOST = np.array([1.1, 1.3])  # full trust comes a little early, as the weights are shrunk already


class Term(NamedTuple):
    """A coefficient's first guess. A ``bet`` is on a move that all contracts share."""

    guess: float = 0.0
    bet: bool = False


class Prior(NamedTuple):
    """The first guesses, and each term's kind: 0 for a correction of noise, and 1 for a bet."""

    guesses: Floats
    kinds: Ints

    @classmethod
    def of(cls, terms: Mapping[str, Term]) -> Prior:
        guesses, bets = zip(*terms.values(), strict=True)
        return cls(np.array(guesses), np.array(bets, dtype=np.intp))


@dataclass(frozen=True)
class OnlineRegression:
    """Bayesian least squares with forgetting, whose forecasts count as far as they have paid off.

    Quotes of one round err together. So the errors are split into what common factors explain
    and the rest, and each part is weighed by its own variance. ``record`` scores each kind of
    term out of sample, and gives ``trust``: at zero, the correction is dropped.
    """

    products: Floats
    squares: Floats
    sizes: Floats
    record: Floats
    trust: Floats
    coefficients: Floats
    covariance: Floats

    @classmethod
    def blank(cls, prior: Prior) -> OnlineRegression:
        count = len(prior.guesses)
        sums = np.zeros((count + 1, count + 1)), np.zeros(count + 1), np.zeros(4), np.zeros((4, 2))
        covariance = _PRIOR_DEVIATION**2 * np.eye(count)
        return cls(*sums, np.array([1.0, 0.0]), prior.guesses, covariance)

    def predict(self, terms: Floats, prior: Prior) -> tuple[Floats, Floats]:
        """The corrections, and their standard errors."""
        terms = terms * self.trust[prior.kinds]
        variances = np.einsum("ij,ij->i", terms @ self.covariance, terms)
        return terms @ self.coefficients, np.sqrt(np.maximum(variances, 0))

    def updated(
        self, terms: Floats, target: Floats, scale: Floats, factors: Floats, prior: Prior
    ) -> OnlineRegression:
        """``scale`` is each error's expected size, and ``factors`` exposures to common moves."""
        parts = terms @ (self.coefficients[:, None] * (prior.kinds[:, None] == [0, 1]))
        errors, count = target - parts.sum(axis=1), len(target)
        misses = np.abs(errors) / scale
        limit = _WILD * max(float(np.median(misses)), 1)
        weight = limit / np.maximum(misses, limit)
        data = np.column_stack([terms, target, errors]) * np.sqrt(weight)[:, None]
        basis = _orthogonal(factors * np.sqrt(weight)[:, None])
        projected, rank = basis.T @ data, float((basis * basis).sum())
        total, common = data.T @ data, projected.T @ projected
        own = total - common

        now = np.array([common[-1, -1], rank, own[-1, -1], count - rank])
        sizes = _MEMORY * self.sizes + now
        # A floor of rounding error keeps a market that never errs from dividing by zero.
        floor = [0, _TINY, 1e-12 * scale @ scale, 0]
        local = sizes / (1 + self.record[0, 0]) + _OWN_ROUND * now + floor
        own_variance = local[2] / local[3] * (1 + count / _ROWS)
        common_variance = max(_COMMON * local[0] / local[1], own_variance)
        own_variance += _LEAK * (common_variance - own_variance)
        information = common / common_variance + own / own_variance
        products = _MEMORY * self.products + information[:-1, :-1]
        unit = 1 / (local[0] + local[2])
        squares = _MEMORY * self.squares + np.diag(total)[:-1] * unit

        weight *= unit
        left = target[:, None] - (parts * self.trust)[:, ::-1]
        scores = [np.ones(2), weight @ (parts * left), weight @ parts**2]
        record = _MEMORY * self.record + [*scores, (weight * errors @ parts) ** 2]
        solved = self._solved(products, squares, prior)
        return OnlineRegression(products, squares, sizes, record, _trust(record), *solved)

    def _solved(self, products: Floats, squares: Floats, prior: Prior) -> tuple[Floats, Floats]:
        """A term that is large beside the target is held back more, unless it has proved itself."""
        relative = squares[:-1] / (squares[-1] + 1e-12)
        precision = _PRIOR_DEVIATION**-2 + _ROUNDS_TO_LEARN[prior.kinds] * relative
        precision *= 2 / (1 + (self.coefficients - prior.guesses) ** 2 * precision)
        system = products[:-1, :-1] + np.diag(precision + 1e-10 * np.diag(products)[:-1])
        covariance = np.linalg.inv(system)
        return covariance @ (products[:-1, -1] + precision * prior.guesses), covariance


def _orthogonal(columns: Floats) -> Floats:
    """Nearly orthonormal columns with the same span. Directions that are barely there shrink."""
    columns = columns / (np.linalg.norm(columns, axis=0) + _TINY)
    values, vectors = np.linalg.eigh(columns.T @ columns)
    return np.asarray(columns @ (vectors / np.sqrt(np.maximum(values, 0) + _RIDGE)))


def _trust(record: Floats) -> Floats:
    rounds, paid, proposed, spread = record
    credit = _CREDIT * proposed / rounds
    share = (paid - _HURDLE * np.sqrt(spread) + credit) / (proposed + credit + _TINY)
    return np.where(proposed > 0, np.clip(_BOOST * share, 0, 1), _CREDIT > 0)


@dataclass(frozen=True)
class Scale:
    """The expected size of an error: a sum of risks, with no negative weight."""

    products: Floats
    targets: Floats
    weights: Floats

    @classmethod
    def guess(cls, weights: Floats) -> Scale:
        return cls(np.zeros((len(weights), len(weights))), np.zeros(len(weights)), weights)

    def predict(self, risks: Floats) -> Floats:
        """The first risk is the spot, a tiny share of which is the least size."""
        return np.asarray(risks @ self.weights + 1e-7 * risks[:, 0])

    def updated(self, risks: Floats, errors: Floats) -> Scale:
        """Each error counts relative to its expected size, or dear options would decide all."""
        sizes, scale = np.abs(errors), self
        memory = max(_SCALE_MEMORY, 1 - len(errors) / _SCALE_ROWS)
        for _ in range(1 if self.targets.any() else 4):
            expected = scale.predict(risks)
            surge = max(float(np.median(sizes / expected)), 1)
            expected = expected * surge**0.5 + _OWN_SIZE * sizes
            relative = risks / expected[:, None]
            products = memory * self.products + relative.T @ relative
            targets = memory * self.targets + sizes / expected @ relative
            spread = np.sqrt(np.diag(products)) + _TINY
            correlation = products / spread / spread[:, None]
            root = np.linalg.cholesky(correlation + _RIDGE * np.eye(len(spread)))
            found = nnls(root.T, np.linalg.solve(root, targets / spread), maxiter=1000)[0]
            scale = Scale(products, targets, np.where(spread > 1e-9, found / spread, self.weights))
        return scale
