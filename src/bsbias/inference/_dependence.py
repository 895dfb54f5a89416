"""Regressions whose tests allow for errors that move together and last, beside the classical."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from scipy.special import stdtr, stdtrit

from bsbias._typing import Bools, Floats, Ints, check_count
from bsbias.inference._clustered import Clustering, cluster
from bsbias.inference._persistence import variance_of_sum

LEVEL = 0.05
_PERIODS = 60
# In periods, the longest that scores may stay alike: those of levels, and those of changes.
_LONG_MEMORY, _SHORT_MEMORY = 80.0, 2.0
_MARGIN = 5
_FEWEST_CONTRACTS = 5
_FEW_PERIODS = 15
_ROUNDING = 1e-9


def _stretches(periods: Ints, most: int) -> Ints:
    """Each row's place among at most ``most`` runs of about as many of the periods present."""
    present = np.bincount(periods) > 0
    count = int(present.sum())
    return np.asarray((np.cumsum(present) - 1)[periods] * min(most, count) // count)


@dataclass(frozen=True)
class Dependence:
    """How the errors of some rows may depend on each other.

    Rows of one period move together in any way. With ``lasting``, so may periods far apart, and
    each of the ``contracts`` may have an error of its own that never dies. ``life`` is the number
    of periods for which errors are known to stay alike.
    """

    periods: Ints
    blocks: int = 10
    lasting: bool = True
    contracts: Ints | None = None
    life: float = 0.0

    @classmethod
    def of(cls, times: NDArray[Any], blocks: int, contracts: Ints | None = None) -> Dependence:
        """A period is a date or, if those are fewer than ``blocks``, a time."""
        check_count("blocks", blocks, 2)
        periods, dates = pd.factorize(times.astype("datetime64[D]"), sort=True)
        if len(dates) < blocks:
            periods = pd.factorize(times, sort=True)[0]
        return cls(periods, blocks, contracts=contracts)

    @property
    def block_codes(self) -> Ints:
        """Each row's block of time."""
        return _stretches(self.periods, self.blocks)

    def take(self, rows: Bools | Ints) -> Dependence:
        contracts = None if self.contracts is None else self.contracts[rows]
        return replace(self, periods=self.periods[rows], contracts=contracts)

    def of_changes(self) -> Dependence:
        """For changes and returns, whose errors do not last."""
        return replace(self, lasting=False, contracts=None)

    def memory(self) -> float:
        """The longest that errors may stay alike, counted in runs of periods."""
        if not self.lasting:
            return _SHORT_MEMORY
        run = max(np.count_nonzero(np.bincount(self.periods)) / _PERIODS, 1)
        doublings = np.ceil(np.log2(np.clip(_MARGIN * self.life / run / _LONG_MEMORY, 1, 256)))
        return float(_LONG_MEMORY * 2**doublings)

    def note(self) -> str:
        """What the robust figures of a table allow for."""
        count = len(np.unique(self.periods))
        if count < 2:
            return (
                "The data does not span two times, so there are no robust tests. The classical "
                "ones assume independent errors: read them as descriptive."
            )
        return (
            "Judge by the robust figures, which allow for errors that move together"
            + (" and last. " if self.lasting else ". ")
            + "The tvalue is the papers' classical one, which takes errors as independent and "
            "usually overstates the evidence."
            + (f" With {count} periods the tests have little power." * (count < _FEW_PERIODS))
        )


class Estimate(NamedTuple):
    """A number with its robust standard error, and the two-sided test against its null."""

    value: float = np.nan
    se: float = np.nan
    df: float = np.nan
    pvalue: float = np.nan

    @property
    def sign(self) -> int | None:
        """The sign of a value that differs from a null of zero, else 0; None without a test."""
        return None if np.isnan(self.pvalue) else int(np.sign(self.value)) * (self.pvalue < LEVEL)

    def robust(self) -> dict[str, float]:
        """The columns that every table has."""
        return {"robust_se": self.se, "robust_df": self.df, "robust_pvalue": self.pvalue}


class LinearRegression:
    """Least squares or, with as many ``instruments`` as regressors, instrumental variables."""

    def __init__(
        self,
        response: ArrayLike,
        design: ArrayLike,
        dependence: Dependence,
        instruments: ArrayLike | None = None,
    ) -> None:
        self._response, self._dependence = np.asarray(response, dtype=float), dependence
        count = len(self._response)
        design = np.asarray(design, dtype=float).reshape(count, -1)
        columns = design if instruments is None else np.reshape(instruments, design.shape)
        self._basis = np.linalg.qr(columns)[0]
        self._root = np.linalg.pinv(self._basis.T @ design)
        self.params: Floats = self._root @ (self._response @ self._basis)
        self.resid: Floats = self._response - design @ self.params
        self.df_resid = count - design.shape[1]
        scale = self.resid @ self.resid / self.df_resid if self.df_resid > 0 else np.nan
        self.bse: Floats = np.sqrt(scale * (self._root**2).sum(axis=1))

    def rsquared(self, *, centred: bool = True) -> float:
        spread = self._response - centred * self._response.mean()
        return float(1 - self.resid @ self.resid / (spread @ spread)) if spread.any() else np.nan

    def tvalues(self, null: ArrayLike = 0.0) -> Floats:
        """The classical ones."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray((self.params - np.asarray(null)) / self.bse)

    def test(self, which: int | ArrayLike = 0, null: float = 0.0) -> Estimate:
        """The robust test of one coefficient, or of a weighted sum of them."""
        weights = np.eye(len(self.params))[which] if isinstance(which, int) else np.asarray(which)
        value, direction = float(weights @ self.params), weights @ self._root
        by_block = self._variance(self._by_block, direction)
        if by_block is None or self.df_resid < 1:
            return Estimate(value)
        influence = self._basis @ direction
        scores, dependence = influence * self.resid, self._dependence
        by_period = np.bincount(_stretches(dependence.periods, _PERIODS), scores).astype(float)
        # Blocks guard against a few periods that outweigh the rest, which the other cannot see.
        variance, df = max(by_block, variance_of_sum(by_period, dependence.memory()), key=_interval)
        by_contract = self._variance(self._by_contract, direction)
        if by_contract and dependence.contracts is not None:
            pairs = dependence.contracts * dependence.blocks + dependence.block_codes
            within = np.bincount(pd.factorize(pairs)[0], scores)
            if (own := by_contract[0] - float(within @ within)) > 0:
                total = variance + own
                pooled = total, total**2 / (variance**2 / df + own**2 / by_contract[1])
                # Pooling lends degrees of freedom, which must not make more variance a gain.
                variance, df = max((variance, df), pooled, key=_interval)
        se, gap = np.sqrt(variance), abs(value - null)
        if gap <= _ROUNDING * np.abs(influence) @ np.abs(self._response):
            return Estimate(value, se, df, 1.0)
        return Estimate(value, se, df, float(2 * stdtr(df, -gap / se)) if se else 0.0)

    @cached_property
    def _by_block(self) -> Clustering | None:
        return self._cluster(self._dependence.block_codes, 2)

    @cached_property
    def _by_contract(self) -> Clustering | None:
        return self._cluster(self._dependence.contracts, _FEWEST_CONTRACTS)

    def _cluster(self, codes: Ints | None, fewest: int) -> Clustering | None:
        if codes is None or np.count_nonzero(np.bincount(codes)) < fewest:
            return None
        return cluster("", codes, lambda rows: self._basis[rows], self.resid)

    @staticmethod
    def _variance(way: Clustering | None, direction: Floats) -> tuple[float, float] | None:
        if way is None or not direction.any() or way.rests_on_one(direction[None])[0]:
            return None
        variance = max(float(direction @ way.meat @ direction), 0.0)
        return variance, float(way.degrees(direction[None])[0])


def _interval(candidate: tuple[float, float]) -> float:
    variance, df = candidate
    return float(np.sqrt(variance) * stdtrit(df, 1 - LEVEL / 2))


def robust_mean(values: Floats, dependence: Dependence) -> dict[str, Any]:
    """The mean of the values that are present, tested against zero."""
    present = ~np.isnan(values)
    kept = values[present], np.ones(present.sum()), dependence.take(present)
    test = LinearRegression(*kept).test() if present.any() else Estimate()
    return described(values) | test.robust()


def described(values: ArrayLike) -> dict[str, Any]:
    """The count, mean, standard deviation and classical t-value of the values that are present."""
    sample = pd.Series(values, dtype=float).dropna()
    mean, std = sample.mean(), sample.std()
    tvalue = mean / std * np.sqrt(len(sample)) if std > 0 else np.nan
    return {"nobs": len(sample), "mean": mean, "std": std, "tvalue": tvalue}


def independent_mean(values: ArrayLike) -> dict[str, Any]:
    """The mean of the values that are present and its t-test, taking them as independent."""
    row = described(values)
    del row["std"]
    return row | {"pvalue": 2 * stats.t.sf(abs(row["tvalue"]), row["nobs"] - 1)}


def tidy(rows: dict[Any, dict[str, Any]], *names: str) -> pd.DataFrame:
    """A table from its rows, keyed by one label or by a tuple of them."""
    index = pd.Index(list(rows)).set_names(list(names))
    return pd.DataFrame(list(rows.values()), index=index)


ROBUST_FORMATS = {"tvalue": ".2f", "robust_df": ".1f"}
