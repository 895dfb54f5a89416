"""The losses of a backtest, and the tests between its forecasters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS

from bsbias._options._sample import Across
from bsbias._summary import Summary, Table, format_pvalue
from bsbias._typing import Ints, check_choice
from bsbias.data._quotes import Sample, sample_notes
from bsbias.data.sample._series import time_blocks
from bsbias.exceptions import SpecificationError
from bsbias.inference.long_run._estimates import Estimates
from bsbias.inference.long_run._means import compare_losses

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BENCHMARK = "last_iv"
RULES = ("carry", "last_price")
Loss = Literal["squared", "absolute"]


def _classical_test(difference: pd.Series) -> tuple[float, float, float]:
    if len(difference) < 3 or not difference.std() > 0:
        return difference.mean(), np.nan, np.nan
    keywords = {"maxlags": int(len(difference) ** (1 / 3)), "use_correction": True}
    regression = OLS(difference.to_numpy(), np.ones(len(difference)))
    fit = regression.fit(cov_type="HAC", cov_kwds=keywords, use_t=True)
    return difference.mean(), fit.tvalues[0], fit.pvalues[0]


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """What `backtest` returns.

    Attributes
    ----------
    forecasts : DataFrame
        Each scored row under the caller's index: its time, cell and price, and every model's
        forecast with its ``_lower`` and ``_upper`` limits.
    sample : Sample
    alpha : float
    fallbacks : dict
        By model, the rows that it could not price. They take the forecast of ``last_iv``.
    """

    forecasts: pd.DataFrame
    sample: Sample
    alpha: float
    fallbacks: dict[str, int]
    _failures: Mapping[str, str]
    _design: Mapping[str, object]
    _unscored: int
    _in_volatility: pd.DataFrame
    _filled: pd.DataFrame

    @property
    def models(self) -> list[str]:
        """The models that made forecasts."""
        return [name for name in self.fallbacks if name in self.forecasts]

    @property
    def rule(self) -> str:
        """The simple rule with the lower squared error: "carry" or "last_price"."""
        return str((self._errors(*RULES) ** 2).sum().idxmin())

    def _errors(self, *names: str) -> pd.DataFrame:
        table = self.forecasts.reset_index(drop=True)
        return table[list(names)].rsub(table["price"], axis=0)

    def _scores(self, name: str) -> pd.DataFrame:
        table = self.forecasts.reset_index(drop=True)
        price, lower, upper = table["price"], table[f"{name}_lower"], table[f"{name}_upper"]
        error, miss = price - table[name], (price - price.clip(lower, upper)).abs()
        scores = {
            "squared": error**2,
            "absolute": error.abs(),
            "inside": price.between(lower, upper).astype(float).where(lower.notna()),
            "interval": upper - lower + 2 / self.alpha * miss,
            "squared_points": self._in_volatility[name] ** 2,
            "points": self._in_volatility[name].abs(),
            "filled": self._filled[name],
        }
        return pd.DataFrame(scores)

    def _blocks(self) -> tuple[Ints, str]:
        return time_blocks(self.forecasts["time"].to_numpy())

    def losses(self, by: Across | None = None) -> pd.DataFrame:
        """Each model's losses. Lower is better, except for coverage.

        Parameters
        ----------
        by : {"moneyness", "maturity", "cell"}, optional
            Give the losses within each class.

        Returns
        -------
        DataFrame
            - ``rows``, ``sse``, ``rmse``, ``mae``: in money.
            - ``coverage``: the share of prices inside their intervals.
            - ``sse_ratio``: the SSE over that of ``last_iv``, which flatters every model where
              prices fall under the no-arbitrage floor.
            - ``fair_ratio``: the SSE over the lower of those of ``carry`` and ``last_price``.
            - ``interval_score``: the mean width plus 2 / alpha times the mean miss (Winkler's).
            - ``vol_rmse``, ``vol_mae``: in points of implied volatility, over the rows whose call
              delta lies between 0.025 and 0.975.
            - ``fallback``: the share of rows that the model could not price. The other columns
              count ``last_iv``'s forecast there.
        """
        check_choice("by", by, Literal[Across, None])
        table = self.forecasts.reset_index(drop=True)
        classes = [] if by is None else ["moneyness", "maturity"] if by == "cell" else [by]
        keys = [table[name] for name in classes] or [np.zeros(len(table))]
        groups = {
            name: self._scores(name).groupby(keys, observed=True) for name in {*self.models, *RULES}
        }
        sse = {name: group["squared"].sum() for name, group in groups.items()}
        parts = {}
        for name in self.models:
            means = groups[name].mean()
            columns = {
                "rows": groups[name].size(),
                "sse": sse[name],
                "rmse": means["squared"] ** 0.5,
                "mae": means["absolute"],
                "coverage": means["inside"],
                "sse_ratio": sse[name] / sse[BENCHMARK],
                "fair_ratio": sse[name] / np.minimum(*(sse[rule] for rule in RULES)),
                "interval_score": means["interval"],
                "vol_rmse": means["squared_points"] ** 0.5,
                "vol_mae": means["points"],
                "fallback": means["filled"],
            }
            parts[name] = pd.DataFrame(columns)
        losses = pd.concat(parts, names=["model"])
        return losses if classes else losses.droplevel(1)

    def _compared(self, benchmark: str, loss: Loss) -> tuple[pd.DataFrame, Estimates]:
        """Each other model's mean loss less the benchmark's by block, and the test of ratios."""
        losses = self._errors(*dict.fromkeys([*self.models, benchmark])).abs()
        pooled = (losses ** (2 if loss == "squared" else 1)).groupby(self._blocks()[0]).mean()
        own = pooled.pop(benchmark)
        return pooled.sub(own, axis=0), compare_losses(pooled, own)

    def diebold_mariano(
        self, benchmark: str = BENCHMARK, *, loss: Loss = "squared"
    ) -> pd.DataFrame:
        """Test each model's loss against the benchmark's.

        Losses are first pooled by date, or by block of time when there are under ten dates,
        because contracts quoted together err together.

        Parameters
        ----------
        benchmark : str
            For the fair comparison, pass the backtest's `rule`.
        loss : {"squared", "absolute"}

        Returns
        -------
        DataFrame
            - ``loss_difference``, ``statistic``, ``pvalue``: the classical test of the mean
              difference, with Newey-West errors, given three blocks. Negative favours the model.
              It misleads where a few blocks hold most of the loss, or where differences last.
            - ``robust_pvalue``, ``typical_ratio``: the test to judge by, and what it tests: the
              geometric mean over blocks of the model's loss over the benchmark's. It allows for
              differences that last, and makes no finding where total losses point the other way.

        References
        ----------
        Diebold, F. X. and Mariano, R. S. (1995). Comparing predictive accuracy. Journal of
        Business and Economic Statistics 13, 253-263.

        Müller, U. K. (2014). HAC corrections for strongly autocorrelated time series. Journal of
        Business and Economic Statistics 32, 311-322.
        """
        check_choice("loss", loss, Loss)
        if benchmark not in (*self.models, *RULES):
            raise SpecificationError(f"benchmark must be one of {self.models}; got {benchmark!r}.")
        differences, ratios = self._compared(benchmark, loss)
        rows = [_classical_test(difference) for _, difference in differences.items()]
        index = pd.Index(differences.columns, name="model")
        table = pd.DataFrame(rows, index, ["loss_difference", "statistic", "pvalue"], dtype=float)
        return table.assign(robust_pvalue=ratios.pvalue, typical_ratio=np.exp(ratios.value))

    def plot_losses(self, ax: Axes | None = None) -> Figure:
        """Plot each model's RMSE over the dates or blocks of time of `diebold_mariano`."""
        from bsbias._plots._lines import plot_losses

        codes, kind = self._blocks()
        losses = (self._errors(*self.models) ** 2).groupby(codes).mean() ** 0.5
        first = self.forecasts["time"].groupby(codes).min()
        one_day = first.dt.normalize().nunique() == 1
        style = "%Y-%m-%d" if kind == "dates" else "%H:%M" if one_day else "%m-%d %H:%M"
        benchmark = self.rule if self.rule in self.models else BENCHMARK
        return plot_losses(losses.set_axis(first.dt.strftime(style)), benchmark, ax)

    def summary(self) -> Summary:
        """The losses, and the tests against the better simple rule."""
        codes, kind = self._blocks()
        blocks, rule = int(codes.max()) + 1, self.rule
        notes = [
            f"fair_ratio is squared error over that of {rule}, the better simple rule here. carry "
            "reprices a contract at its last implied volatility, and keeps what its last price "
            "lacked of the no-arbitrage floor; last_iv does only the first.",
            f"coverage and Winkler's interval score are those of {100 * (1 - self.alpha):g}% "
            "prediction intervals. vol_rmse is in points, for deltas from 0.025 to 0.975.",
            f"The tests pool squared errors into {blocks:,} {kind}. statistic and pvalue are "
            "classical, and a negative one favours the model. Judge by the robust p-value, which "
            "tests the typical ratio of losses and allows for differences that last."
            + (" So few blocks give little power." if blocks < 15 else ""),
            *self._compared(rule, "squared")[1].notes,
        ]
        if self._unscored:
            notes.append(f"Not scored, having no earlier quote to follow: {self._unscored:,} rows.")
        for name, count in self.fallbacks.items():
            cause = self._failures.get(name, "Its fit had no value for them.")
            if name not in self.models:
                notes.append(f"{name} made no forecast. {cause}")
            elif count:
                notes.append(
                    f"{name} could not price {count:,} rows, which take last_iv's. {cause}"
                )
        losses = self.losses().rename(columns={"interval_score": "interval"})
        shown = losses[["fair_ratio", "rmse", "mae", "vol_rmse", "coverage", "interval"]]
        if losses["fallback"].any():
            shown = losses[["fallback", *shown.columns]]
        formats = {"fallback": ".1%", "fair_ratio": ".3f", "vol_rmse": ".2f", "coverage": ".1%"}
        tests = self.diebold_mariano(rule).rename(
            columns={"robust_pvalue": "robust", "typical_ratio": "ratio"}
        )
        tables = [
            Table(shown, "One-step forecast errors", formats),
            Table(
                tests,
                f"Diebold-Mariano tests against {rule}",
                {"robust": format_pvalue, "ratio": ".3f"},
            ),
        ]
        lowest = losses["sse"].idxmin() if losses["fair_ratio"].min() < 1 else rule
        facts = {"Forecasts": len(self.forecasts), "Lowest SSE": lowest}
        notes += sample_notes(self.sample)
        return Summary("Backtest", facts={**facts, **self._design}, tables=tables, notes=notes)

    def __repr__(self) -> str:
        return str(self.summary())
