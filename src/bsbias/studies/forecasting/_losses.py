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
from bsbias.inference._dependence import Dependence, LinearRegression

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BENCHMARK = "last_iv"
RULES = ("carry", "last_price")
Loss = Literal["squared", "absolute"]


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
            }
            parts[name] = pd.DataFrame(columns)
        losses = pd.concat(parts, names=["model"])
        return losses if classes else losses.droplevel(1)

    def diebold_mariano(
        self, benchmark: str = BENCHMARK, *, loss: Loss = "squared"
    ) -> pd.DataFrame:
        """Test each model's mean loss against the benchmark's. Negative favours the model.

        Losses are first pooled by date, or by block of time when there are under ten dates,
        because contracts quoted together err together. The t-test has Newey-West errors, and is
        missing with fewer than three blocks. That classical ``pvalue`` is too small with few
        blocks or lasting differences; judge by ``robust_pvalue``. For the fair comparison, pass
        the backtest's `rule` as the ``benchmark``.
        """
        check_choice("loss", loss, Loss)
        if benchmark not in (*self.models, *RULES):
            raise SpecificationError(f"benchmark must be one of {self.models}; got {benchmark!r}.")
        losses = self._errors(*dict.fromkeys([*self.models, benchmark])).abs()
        losses **= 2 if loss == "squared" else 1
        pooled = losses.groupby(self._blocks()[0]).mean()
        differences = pooled.sub(pooled.pop(benchmark), axis=0)
        rows, ones = [], np.ones(len(differences))
        for _, difference in differences.items():
            statistic = pvalue = robust = np.nan
            if len(difference) >= 3 and difference.std() > 0:
                keywords = {"maxlags": int(len(difference) ** (1 / 3)), "use_correction": True}
                fit = OLS(difference.to_numpy(), ones).fit("pinv", "HAC", keywords, use_t=True)
                statistic, pvalue = fit.tvalues[0], fit.pvalues[0]
                periods = Dependence(np.arange(len(difference)))
                robust = LinearRegression(difference, ones, periods).test().pvalue
            rows.append((difference.mean(), statistic, pvalue, robust))
        columns = ["loss_difference", "statistic", "pvalue", "robust_pvalue"]
        return pd.DataFrame(rows, pd.Index(differences.columns, name="model"), columns)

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
            f"The tests pool squared errors into {blocks:,} {kind}; a negative statistic favours "
            "the model. Its pvalue is classical; the robust one allows for differences that last."
            + (" So few blocks give little power." if blocks < 15 else ""),
        ]
        if self._unscored:
            notes.append(f"Not scored, being a contract's first quote: {self._unscored:,} rows.")
        for name, count in self.fallbacks.items():
            cause = self._failures.get(name, "Its fit had no value for their cells.")
            if name not in self.models:
                notes.append(f"{name} made no forecast. {cause}")
            elif count:
                notes.append(
                    f"{name} could not price {count:,} rows, which take last_iv's. {cause}"
                )
        losses = self.losses().rename(columns={"interval_score": "interval"})
        shown = losses[["fair_ratio", "rmse", "mae", "vol_rmse", "coverage", "interval"]]
        formats = {"fair_ratio": ".3f", "vol_rmse": ".2f", "coverage": ".1%"}
        tests = self.diebold_mariano(rule).rename(columns={"robust_pvalue": "robust"})
        tables = [
            Table(shown, "One-step forecast errors", formats),
            Table(tests, f"Diebold-Mariano tests against {rule}", {"robust": format_pvalue}),
        ]
        lowest = losses["sse"].idxmin() if losses["fair_ratio"].min() < 1 else rule
        facts = {"Forecasts": len(self.forecasts), "Lowest SSE": lowest}
        notes += sample_notes(self.sample)
        return Summary("Backtest", facts={**facts, **self._design}, tables=tables, notes=notes)

    def __repr__(self) -> str:
        return str(self.summary())
