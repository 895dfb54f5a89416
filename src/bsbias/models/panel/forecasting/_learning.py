"""Regressions that learn from one round of forecast errors after another."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from bsbias._typing import Floats, Ints

_MEMORY = 0.99
_TINY = 1e-100
# An error is cut back only beyond this many usual sizes, since squared error is the yardstick.
_WILD = 20
# A round's rows count as at most about this many, apart from what they share.
_ROWS = 40


class Term(NamedTuple):
    """A coefficient's first guess. A ``bet`` is on a move that all contracts share."""

    guess: float = 0.0
    bet: bool = False


@dataclass(frozen=True)
class Prior:
    """What is believed before any error is seen, with a pair of values for the two kinds of term.

    Corrections of noise start out trusted. Bets start out untrusted, since a round is but one
    observation of them, and must clear their ``hurdle`` in standard errors.
    """

    guesses: Floats
    kinds: Ints
    deviation = 0.3
    rounds_to_learn = np.array([30.0, 100.0])
    credit = np.array([8.0, 0.0])
    hurdle = np.array([0.0, 0.8])
    boost = np.array([1.1, 1.3])

    @classmethod
    def of(cls, terms: Mapping[str, Term]) -> Prior:
        guesses, bets = zip(*terms.values(), strict=True)
        return cls(np.array(guesses), np.array(bets, dtype=np.intp))


@dataclass(frozen=True)
class OnlineRegression:
    """Discounted Bayesian least squares, whose forecasts count as far as they have paid off.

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
        covariance = prior.deviation**2 * np.eye(count)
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
        local = sizes / (1 + self.record[0, 0]) + 0.5 * now + [0, _TINY, 1e-12 * scale @ scale, 0]
        own_variance = local[2] / local[3] * (1 + count / _ROWS)
        common_variance = max(2 * local[0] / local[1], own_variance)
        own_variance += 0.15 * (common_variance - own_variance)
        information = common / common_variance + own / own_variance
        products = _MEMORY * self.products + information[:-1, :-1]
        unit = 1 / (local[0] + local[2])
        squares = _MEMORY * self.squares + np.diag(total)[:-1] * unit

        weight *= unit
        left = target[:, None] - (parts * self.trust)[:, ::-1]
        scores = [np.ones(2), weight @ (parts * left), weight @ parts**2]
        record = _MEMORY * self.record + [*scores, (weight * errors @ parts) ** 2]
        solved = self._solved(products, squares, prior)
        return OnlineRegression(products, squares, sizes, record, _trust(record, prior), *solved)

    def _solved(self, products: Floats, squares: Floats, prior: Prior) -> tuple[Floats, Floats]:
        """A term that is large beside the target is held back more, unless it has proved itself."""
        relative = squares[:-1] / (squares[-1] + 1e-12)
        precision = prior.deviation**-2 + prior.rounds_to_learn[prior.kinds] * relative
        precision *= 2 / (1 + (self.coefficients - prior.guesses) ** 2 * precision)
        system = products[:-1, :-1] + np.diag(precision + 1e-10 * np.diag(products)[:-1])
        covariance = np.linalg.inv(system)
        return covariance @ (products[:-1, -1] + precision * prior.guesses), covariance


def _orthogonal(columns: Floats) -> Floats:
    """Nearly orthonormal columns with the same span. Directions that are barely there shrink."""
    columns = columns / (np.linalg.norm(columns, axis=0) + _TINY)
    values, vectors = np.linalg.eigh(columns.T @ columns)
    return np.asarray(columns @ (vectors / np.sqrt(np.maximum(values, 0) + 0.02)))


def _trust(record: Floats, prior: Prior) -> Floats:
    rounds, paid, proposed, spread = record
    credit = prior.credit * proposed / rounds
    share = (paid - prior.hurdle * np.sqrt(spread) + credit) / (proposed + credit + _TINY)
    return np.where(proposed > 0, np.clip(prior.boost * share, 0, 1), prior.credit > 0)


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
        memory = max(0.96, 1 - len(errors) / 1500)
        for _ in range(1 if self.targets.any() else 4):
            expected = scale.predict(risks)
            expected = expected * max(float(np.median(sizes / expected)), 1) ** 0.5 + 0.15 * sizes
            relative = risks / expected[:, None]
            products = memory * self.products + relative.T @ relative
            targets = memory * self.targets + sizes / expected @ relative
            spread = np.sqrt(np.diag(products)) + _TINY
            root = np.linalg.cholesky(
                products / spread / spread[:, None] + 0.03 * np.eye(len(spread))
            )
            found = nnls(root.T, np.linalg.solve(root, targets / spread), maxiter=1000)[0]
            scale = Scale(products, targets, np.where(spread > 1e-9, found / spread, self.weights))
        return scale
