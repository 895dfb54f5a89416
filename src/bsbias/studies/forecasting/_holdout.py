"""Sriplung's out-of-sample experiment: predict the last few rows of every cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from bsbias._options._declare import takes
from bsbias._options._sample import SampleOptions
from bsbias._summary import Summary, Table
from bsbias._typing import check_count
from bsbias.data._quotes import sample_notes
from bsbias.data.sample._panel import arrange
from bsbias.data.sample._read import Data
from bsbias.exceptions import InsufficientDataError, SpecificationError, _collect_warnings
from bsbias.forecasting._implied import as_foreseen, plain
from bsbias.models.base._baseline import at_the_money_volatility
from bsbias.models.base._model import fit_quietly
from bsbias.models.pricers._surface import price_at
from bsbias.models.sriplung.exponential._model import ExponentialBSModel
from bsbias.models.sriplung.exponential._results import ExponentialBSResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PREDICTORS = ["black_scholes", "structural", "with_ar"]


@dataclass(frozen=True, repr=False, eq=False)
class Holdout:
    """What `holdout` returns.

    Attributes
    ----------
    predictions : DataFrame
        Each held-out row, in the caller's order and index: its cell, step ahead, price and
        three predictions (Sriplung's Tables 6.7 to 6.9).
    results : ExponentialBSResults
        The fit to the other rows.
    volatility : float
        The at-the-money volatility behind ``black_scholes``.
    """

    predictions: pd.DataFrame
    results: ExponentialBSResults
    volatility: float

    def _squares(self) -> pd.DataFrame:
        return self.predictions[_PREDICTORS].sub(self.predictions["price"].to_numpy(), axis=0) ** 2

    @property
    def nobs(self) -> int:
        """The rows held out."""
        return len(self.predictions)

    @property
    def sse(self) -> pd.Series:
        """The sum of squared prediction errors of each predictor (his Table 6.10)."""
        return self._squares().sum().rename("sse")

    def plot_fit(self, ax: Axes | None = None) -> Figure:
        """Plot the held-out prices against the three predictions."""
        from bsbias._plots._points import plot_fit

        title = "Held-out against predicted prices"
        return plot_fit(self.predictions["price"], self.predictions[_PREDICTORS], title, ax)

    def summary(self) -> Summary:
        """The losses, overall and by step ahead."""
        sse = self.sse
        table = pd.DataFrame({"sse": sse, "rmse": (sse / self.nobs) ** 0.5})
        table["sse_ratio"] = sse / sse["black_scholes"]
        by_step = self._squares().groupby(self.predictions["step"].to_numpy()).sum()
        facts: dict[str, object] = {"Rows held out": self.nobs, "Rows fitted": self.results.nobs}
        facts |= {"At-the-money vol.": self.volatility, "rho": self.results.params["rho"]}
        return Summary(
            "Hold-out of the last rows of each cell",
            facts=facts,
            tables=[Table(table), Table(by_step.rename_axis("step"), "SSE by step ahead")],
            notes=[
                *self.results.problems,
                "Each cell is cut at its own end, so the fit has seen other cells' prices from the "
                "same time or later. backtest() gives true forecasts, against harder rivals.",
                *sample_notes(self.results.sample),
            ],
        )

    def __repr__(self) -> str:
        return str(self.summary())


@takes(SampleOptions)
def holdout(
    data: Data,
    *,
    last: int = 5,
    knots: Sequence[float] | None = None,
    stationary: bool = False,
    **options: Unpack[SampleOptions],
) -> Holdout:
    """Keep back the last rows of each cell, fit the exponential model, and predict them.

    The predictors are Black-Scholes at the at-the-money class's volatility, the structural price,
    and that price plus the cell's last error, decayed by rho at each step.

    Parameters
    ----------
    data : DataFrame or path
    last : int
        Rows to keep back from every cell that has more than this many.
    knots, stationary, **options
        As in `ExponentialBSModel`. The lag is always by cell.

    Returns
    -------
    Holdout
        With ``sse``, ``predictions``, ``summary()`` and the fit's ``results``.

    References
    ----------
    Sriplung, K. (1993). Mispricing in the Black-Scholes model: an exploratory analysis.
    Dissertation, Iowa State University.

    Examples
    --------
    >>> import bsbias
    >>> bsbias.holdout(bsbias.load_example(), last=5).sse.idxmin()
    'with_ar'
    """
    check_count("last", last, 1)
    if options.get("lag", "cell") != "cell":
        raise SpecificationError("The hold-out follows cells. To follow contracts, use backtest.")
    panel = arrange(data, **options)
    counts = panel.counts
    step = np.arange(len(panel)) - np.cumsum(counts)[panel.cells] + last + 1
    held = (step >= 1) & (counts[panel.cells] > last)
    if not held.any():
        raise InsufficientDataError(
            f"No cell has more than {last} rows, so nothing can be held out. Lower last."
        )
    training = panel.keep(~held, "held out")
    quotes = plain(as_foreseen(panel.quotes)).take(np.flatnonzero(held))
    results = fit_quietly(ExponentialBSModel(training, knots=knots, stationary=stationary))
    volatility = at_the_money_volatility(training)
    cells = panel.grid.index[panel.cells[held]]
    with _collect_warnings():  # the summary says that the fit has seen rows of the same times
        with_ar = results.forecast(quotes)
    columns = {
        "moneyness": cells.get_level_values(0),
        "maturity": cells.get_level_values(1),
        "step": step[held],
        "price": quotes.own_price,
        "black_scholes": quotes.to_own(price_at(quotes, volatility)),
        "structural": results.predict(quotes).to_numpy()[quotes.position],
        "with_ar": with_ar.to_numpy()[quotes.position],
    }
    predictions = pd.DataFrame(columns).set_axis(quotes.frame.index[quotes.position])
    return Holdout(predictions.iloc[np.argsort(quotes.position)], results, volatility)
