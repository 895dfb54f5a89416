"""Regressions whose tests allow for errors that move together and last, beside the classical."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from bsbias._typing import Bools, Floats, Ints, check_count
from bsbias.inference._clustered import Clustering, cluster, sums_by
from bsbias.inference.long_run._drift import DriftModel, is_slow
from bsbias.inference.long_run._estimates import Estimates

LEVEL = 0.05
_FEWEST_CONTRACTS = 5
_FEW_PERIODS = 15
_ROUNDING = 1e-9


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
        present = np.bincount(self.periods) > 0
        count = int(present.sum())
        return np.asarray((np.cumsum(present) - 1)[self.periods] * min(self.blocks, count) // count)

    def sums(self, values: Floats) -> Floats:
        """By period."""
        return np.asarray(np.bincount(self.periods, values), float)

    def take(self, rows: Bools | Ints) -> Dependence:
        contracts = None if self.contracts is None else self.contracts[rows]
        return replace(self, periods=self.periods[rows], contracts=contracts)

    def of_changes(self) -> Dependence:
        """For changes and returns, whose errors do not last."""
        return replace(self, lasting=False, contracts=None)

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
            + (" and drift, and so ask what holds in the long run. " if self.lasting else ". ")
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
    too_short: bool = False

    @property
    def sign(self) -> int | None:
        """The sign of a value that differs from a null of zero, else 0; None without a test."""
        return None if np.isnan(self.pvalue) else int(np.sign(self.value)) * (self.pvalue < LEVEL)

    def margin(self, alpha: float) -> float:
        """The half-width of its interval."""
        return float(self.se * stats.t.isf(alpha / 2, self.df))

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
        """The long-run test of one coefficient, or of a weighted sum of them."""
        weights = np.eye(len(self.params))[which] if isinstance(which, int) else np.asarray(which)
        found = self.estimates(weights[None], null)
        se, df, pvalue = (float(each[0]) for each in (found.se, found.df, found.pvalue))
        return Estimate(float(weights @ self.params), se, df, pvalue, bool(found.doubtful[0]))

    def estimates(self, contrasts: Floats | None = None, null: ArrayLike = 0.0) -> Estimates:
        """Each row's combination of the coefficients, less ``null``; by default, each of them."""
        contrasts = np.eye(len(self.params)) if contrasts is None else contrasts
        pairs = zip(contrasts @ self._root, contrasts @ self.params - np.asarray(null), strict=True)
        return Estimates.joined([self._long_run(direction, gap) for direction, gap in pairs])

    def joint_test(self, contrasts: Floats, null: ArrayLike = 0.0) -> Estimates:
        """Uncorrelated combinations of independent restrictions. Read their ``joint_pvalue``.

        Collinear regressors may matter together although none does alone.
        """
        sizes = np.linalg.norm(contrasts @ self._root, axis=1)
        axes, spreads, _ = np.linalg.svd(contrasts @ self._root / sizes[:, None], False)
        turn = axes / spreads @ axes.T / sizes
        return self.estimates(turn @ contrasts, turn @ np.broadcast_to(null, len(contrasts)))

    def cov_params(self) -> Floats:
        """The long-run variances, with the correlations of independent errors."""
        unit = self._root / np.linalg.norm(self._root, axis=1, keepdims=True)
        scaled = unit * self.estimates().se[:, None]
        return np.asarray(scaled @ scaled.T)

    def _long_run(self, direction: Floats, gap: float) -> Estimates:
        dependence, influence = self._dependence, self._basis @ direction
        size = _ROUNDING * np.abs(influence) @ np.abs(self._response)
        value, scores = np.array([gap * (abs(gap) > size)]), influence * self.resid
        model = self._drift_model(influence) if self.df_resid > 0 else None
        if model is None:
            return Estimates.untested(value)
        found = model.estimates(value, dependence.sums(scores)[:, None])
        way = self._by_contract
        if way is None or dependence.contracts is None or way.rests_on_one(direction[None])[0]:
            return found
        pairs = dependence.contracts * dependence.blocks + self._blocks
        within = np.bincount(pd.factorize(pairs)[0], scores)
        permanent = max(float(direction @ way.meat @ direction - within @ within), 0)
        return found.plus(permanent, way.degrees(direction[None]))

    def _drift_model(self, influence: Floats) -> DriftModel | None:
        """A slow regressor, such as a step or a trend, suffers from a drift common to all rows.

        That drift averages out for the others, whose risk is a drift in their own coefficient.
        """
        dependence, total = self._dependence, np.abs(influence).sum()
        influence = np.where(np.abs(influence) > _ROUNDING * total / len(influence), influence, 0)
        sums, gross = (dependence.sums(x) for x in (influence, np.abs(influence)))
        slow = is_slow(sums, gross)
        pattern = np.ones(len(influence)) if slow else influence
        variances = None if slow else dependence.sums(influence**2)
        loadings = dependence.sums(influence * pattern)

        def fitted(starts: Ints) -> Floats:
            runs = np.searchsorted(starts, dependence.periods, side="right") - 1
            effects = sums_by(runs, influence) @ self._basis
            return np.asarray(effects @ (sums_by(runs, pattern) @ self._basis).T)

        return DriftModel.of(
            loadings, fitted, variances=variances, lasting=dependence.lasting, life=dependence.life
        )

    @cached_property
    def _blocks(self) -> Ints:
        return self._dependence.block_codes

    @cached_property
    def _by_contract(self) -> Clustering | None:
        codes = self._dependence.contracts
        if codes is None or np.count_nonzero(np.bincount(codes)) < _FEWEST_CONTRACTS:
            return None
        return cluster("", codes, lambda rows: self._basis[rows], self.resid)


def mean_test(values: Floats, dependence: Dependence) -> Estimate:
    """The long-run test that the values that are present have a mean of zero."""
    present = ~np.isnan(values)
    kept = values[present], np.ones(present.sum()), dependence.take(present)
    return LinearRegression(*kept).test() if present.any() else Estimate()


def robust_mean(values: Floats, dependence: Dependence) -> dict[str, Any]:
    """`described`, with the columns of `mean_test`."""
    return described(values) | mean_test(values, dependence).robust()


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
