"""Estimates whose t-ratios have Student's t distributions, and the tests that follow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr, stdtrit

from bsbias._typing import Bools, Floats

# A distribution that is not Student's is reported as the one with its critical values here.
LEVELS = np.array([[0.05], [0.001]])
_FEWEST_DEGREES, _MOST_DEGREES = 0.25, 1000.0

TOO_SHORT = (
    "The sample is too short for its drift: the errors move so slowly that only a large effect "
    "can be shown to last, and a temporary effect may look lasting."
)


@dataclass(frozen=True)
class Estimates:
    """Some estimates, their standard errors, and the degrees of freedom of their t-ratios.

    ``se`` and ``df`` are missing where there is no test. ``too_short`` marks the estimates whose
    errors may well drift as slowly as the sample is long.
    """

    value: Floats
    se: Floats
    df: Floats
    too_short: Bools

    @classmethod
    def untested(cls, value: Floats) -> Estimates:
        """Estimates with no standard errors."""
        return cls(value, value * np.nan, value * np.nan, np.zeros(len(value), dtype=bool))

    @classmethod
    def matching(cls, value: Floats, margins: Floats, too_short: Bools) -> Estimates:
        """Those whose intervals at the two `LEVELS` have these half-widths."""
        near, far = margins
        df = np.exp(np.interp(far / np.where(near == 0, np.inf, near), *_tail_ratios()))
        return cls(value, near / stdtrit(df, 1 - LEVELS[0] / 2), df, too_short)

    @classmethod
    def joined(cls, parts: Sequence[Estimates]) -> Estimates:
        """Several as one, in order."""
        parts = parts or [cls.untested(np.zeros(0))]
        value, se, df = np.hstack([(part.value, part.se, part.df) for part in parts])
        return cls(value, se, df, np.concatenate([part.too_short for part in parts]))

    def plus(self, variance: ArrayLike, df: ArrayLike) -> Estimates:
        """With a further, independent error. Margins add in squares (Banerjee 1960).

        Satterthwaite's rule would let a small variance with many degrees of freedom narrow an
        interval.
        """
        own = self.se * stdtrit(self.df, 1 - LEVELS / 2)
        more = np.sqrt(variance) * stdtrit(np.maximum(df, _FEWEST_DEGREES), 1 - LEVELS / 2)
        return self.matching(self.value, np.hypot(own, more), self.too_short)

    def less(self, null: ArrayLike) -> Estimates:
        """The gaps from other null values than zero."""
        return replace(self, value=self.value - np.asarray(null))

    @property
    def tvalue(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((self.value == 0) & (self.se == 0), 0.0, self.value / self.se)

    @property
    def pvalue(self) -> Floats:
        """Two-sided, for each being zero."""
        return np.asarray(2 * stdtr(self.df, -np.abs(self.tvalue)))

    def margin(self, alpha: float = 0.05) -> Floats:
        """The half-width of each interval."""
        return np.asarray(self.se * stdtrit(self.df, 1 - alpha / 2))

    @property
    def joint_pvalue(self) -> float:
        """For all that have a test being zero, by Bonferroni's bound; missing if none has."""
        pvalues = self.pvalue[~np.isnan(self.pvalue)]
        return float(min(pvalues.min() * len(pvalues), 1)) if len(pvalues) else np.nan

    @property
    def doubtful(self) -> Bools:
        """Those that are ``too_short``, unless they stand so far out that it hardly matters."""
        return np.asarray(self.too_short & (self.pvalue > LEVELS[1]))

    @property
    def notes(self) -> list[str]:
        """The one sentence for a sample that is too short for its drift, if it is."""
        return [TOO_SHORT] * bool(self.doubtful.any())


@cache
def _tail_ratios() -> tuple[Floats, Floats]:
    """The ratio of a t distribution's two critical values, and the log of its df."""
    logs = np.linspace(np.log(_MOST_DEGREES), np.log(_FEWEST_DEGREES), 2000)
    near, far = stdtrit(np.exp(logs), 1 - LEVELS / 2)
    return far / near, logs


def holm(pvalues: Floats) -> Floats:
    """Holm's (1979) adjustment for testing all those that are not missing."""
    known = np.flatnonzero(np.isfinite(pvalues))
    order, adjusted = known[np.argsort(pvalues[known])], np.full(len(pvalues), np.nan)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)
