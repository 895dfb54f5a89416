"""The results of a comparison of models."""

from __future__ import annotations

from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from bsbias._summary import Summary
from bsbias._tables._table import JournalTable
from bsbias._typing import check_choice
from bsbias.data._quotes import Sample
from bsbias.exceptions import MissingColumnError, SpecificationError
from bsbias.inference.long_run._estimates import holm
from bsbias.models.surface._results import SurfaceResults
from bsbias.studies.comparison import _wording
from bsbias.studies.comparison._record import ComparisonRecord
from bsbias.studies.comparison._scores import Measure, Statistic

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Grouping = Literal["cell", "moneyness", "maturity", "kind", "time", "underlying"]


class ModelComparison:
    """What `compare_models` returns.

    An error is the market less the model, in the units of the loss: implied volatility (0.01 is
    one point), money, or a share of the price. A hedge's is in money for one option. Where there
    are several underlyings, money is counted per 100 of the spot.

    The tests ask whether a model is the better in the long run, and allow for errors that drift.
    A single period's are across its strikes, and speak of that period alone.
    """

    def __init__(self, record: ComparisonRecord) -> None:
        self._record = record

    def __repr__(self) -> str:
        models, periods = len(self._record.models), self._record.periods
        return f"<ModelComparison: {models:,} models, {periods:,} periods; see summary()>"

    @property
    def sample(self) -> Sample:
        """The rows read and used, and those left out by reason."""
        return self._record.sample.quotes.sample

    @property
    def nobs(self) -> pd.Series:
        """How many rows each measure scores."""
        counts = {name: each.scored.sum() for name, each in self._record.measures.items()}
        return pd.Series(counts, name="rows").reindex(list(_wording.TITLES), fill_value=0)

    @property
    def problems(self) -> list[str]:
        """Each model's failures, in plain words. Empty if there were none."""
        return self._record.problems

    @property
    def verdict(self) -> str:
        """The finding, in one sentence."""
        return _wording.verdict(self._record)

    @cached_property
    def fits(self) -> dict[str, SurfaceResults]:
        """Each model's fit to the whole of every period, as `SurfaceModel` gives it."""
        return {name: SurfaceResults(record) for name, record in self._record.fits.items()}

    def errors(self, by: Grouping | None = None, *, statistic: Statistic = "rmse") -> pd.DataFrame:
        """Each model's errors, on the same rows.

        Parameters
        ----------
        by : {"cell", "moneyness", "maturity", "kind", "time", "underlying"}, optional
            Give them for each such group. A forecast or hedge belongs to the later of its quotes.
        statistic : {"rmse", "mae", "mean"}
            The root mean square, the mean size, or the mean.

        Returns
        -------
        DataFrame
            A row for each model, with ``in_sample``, ``held_out``, ``next`` and ``hedging``. One
            that the sample cannot give is missing. Without ``by``, ``failures`` counts the periods
            in which the model gave no fit or no price.
        """
        check_choice("statistic", statistic, Statistic)
        if by is None:
            return self._record.errors(statistic)
        check_choice("by", by, Grouping)
        if by not in self._record.sample.terms:
            raise MissingColumnError(f"by={by!r} needs a column {by!r}, and the data has none.")
        keys = ["moneyness", "maturity"] if by == "cell" else [str(by)]
        return self._record.errors_by(keys, statistic)

    def confidence_set(self, measure: Measure = "held_out", alpha: float = 0.05) -> list[str]:
        """The models that cannot be told from the best, from the least error to the greatest.

        Parameters
        ----------
        measure : {"in_sample", "held_out", "next", "hedging"}
        alpha : float
            The greatest chance that a model as good as any other is left out.

        Returns
        -------
        list of str
            Too few periods tell nothing apart, and leave every model in.

        References
        ----------
        Hansen, Lunde and Nason (2011); Müller (2014); Simes (1986).
        """
        return self._record.measured(measure).confidence_set(_checked(alpha))

    def pairwise(self, measure: Measure = "held_out", alpha: float = 0.05) -> pd.DataFrame:
        """Test each pair of models for equal errors.

        Parameters
        ----------
        measure, alpha
            As in `confidence_set`.

        Returns
        -------
        DataFrame
            By ``model`` and ``against``, in both orders. ``ratio`` is the geometric mean over
            periods of the first's RMSE over the second's, and lies from ``lower`` to ``upper``.
            ``holm_pvalue`` adjusts the ``pvalue`` for testing every pair.
        """
        scores = self._record.measured(measure)
        pairs, names = scores.pairs, np.array(scores.ranked, dtype=object)
        ratios = pairs.ratios
        log = np.append(ratios.value, -ratios.value) / 2
        margin = np.tile(ratios.margin(_checked(alpha)), 2) / 2
        first, second = np.append(pairs.first, pairs.second), np.append(pairs.second, pairs.first)
        with np.errstate(over="ignore"):
            sizes = np.exp([log, log - margin, log + margin])
        columns = dict(zip(("ratio", "lower", "upper"), sizes, strict=True))
        columns["pvalue"] = np.tile(ratios.pvalue, 2)
        columns["holm_pvalue"] = np.tile(holm(ratios.pvalue), 2)
        index = pd.MultiIndex.from_arrays([names[first], names[second]], names=["model", "against"])
        return pd.DataFrame(columns, index).take(np.lexsort((second, first)))

    def hedges(self) -> pd.DataFrame:
        """The models' hedges beside two rules that need no model.

        "implied_delta" is Black-Scholes' delta at the contract's own implied volatility.
        "hull_white" adds a quadratic in that delta, learnt from earlier periods alone and shrunk
        towards zero.

        Returns
        -------
        DataFrame
            A row for each, with its ``rmse`` over so many ``rows``, and the ``ratio`` of that to
            the implied delta's. ``gain`` is the share of that delta's squared error that it
            removes. ``pvalue`` tests for no difference, and ``holm_pvalue`` adjusts it for the
            number of tests.

        References
        ----------
        Bakshi, Cao and Chen (1997); Bergomi (2009); Hull and White (2017).
        """
        return self._record.against_rule("hedging")

    def forecasts(self) -> pd.DataFrame:
        """The models' next-period errors beside those of "last_volatility".

        By that rule, each strike and expiry keeps its implied volatility. Only those that were
        quoted in both periods count here.

        Returns
        -------
        DataFrame
            As `hedges`.
        """
        return self._record.against_rule("next")

    def rows(self, measure: Measure | None = None) -> pd.DataFrame:
        """Every error, in a row for each measure, model or rule, and quote.

        Parameters
        ----------
        measure : {"in_sample", "held_out", "next", "hedging"}, optional
            By default, all.

        Returns
        -------
        DataFrame
            With the quote's label in the caller's index, its terms and its cell. A forecast or
            hedge is under the later of its two quotes. ``market`` and ``predicted`` are
            volatilities or prices, as the loss is. For a hedge, they are the gains of the option
            and of its ``delta`` in shares or futures. ``scored`` is False for a wild quote, and
            where some model failed.
        """
        record, parts = self._record, []
        for scores in record.scores.values() if measure is None else [record.measured(measure)]:
            order = np.argsort(scores.place, kind="stable")
            terms, hedged = record.sample.terms.take(scores.place), scores.measure == "hedging"
            for name, answer in scores.answers.items():
                part = terms.assign(
                    market=scores.market,
                    predicted=answer.to_numpy() * scores.exposure,
                    error=scores.errors[name].to_numpy(),
                    delta=answer.to_numpy() if hedged else np.nan,
                    scored=scores.scored,
                )
                part.insert(0, "model", name)
                part.insert(0, "measure", scores.measure)
                parts.append(part.take(order))
        return pd.concat(parts)

    def plot(self, measure: Measure | None = None, *, ax: Axes | None = None) -> Figure:
        """Plot the errors, with the models of each 95% confidence set picked out.

        Parameters
        ----------
        measure : {"in_sample", "held_out", "next", "hedging"}, optional
            Plot this one's RMSE period by period. By default, a panel of bars for each measure.
        ax : Axes, optional
            For one measure. Without ``measure``, it gets the bars of the one in the verdict.

        Returns
        -------
        Figure
        """
        from bsbias._plots._comparison import plot_bars, plot_by_time

        record = self._record
        if measure is not None and record.measured(measure).periods > 1:
            unit, factor = _wording.unit(record, measure)
            errors = self.errors("time")[measure].unstack()[record.scores[measure].ranked]
            return plot_by_time(factor * errors.dropna(), _wording.TITLES[measure], unit, ax)
        one = measure or (None if ax is None else _wording.leading(record).measure)
        shown = [one] if one else list(record.measures)
        return plot_bars([_wording.bars(record, name) for name in shown], ax)

    def table(self, *, caption: str | None = None, label: str | None = None) -> JournalTable:
        """The errors as a paper prints them, with the confidence sets marked.

        Parameters
        ----------
        caption, label : str, optional
            For the table's head, and for LaTeX to refer to it by.

        Returns
        -------
        JournalTable
        """
        return _wording.journal_table(self._record, caption, label)

    def summary(self) -> Summary:
        """The verdict, the errors and their confidence sets, and the rules that need no model.

        Returns
        -------
        Summary
        """
        return _wording.summarise(self._record)


def _checked(alpha: float) -> float:
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise SpecificationError(f"alpha={alpha!r} must lie between 0 and 1, as 0.05 does.")
    return alpha
