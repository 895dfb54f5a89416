"""Chaudhury's test: are pricing errors those that an estimated variance would cause?"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from bsbias import pricing
from bsbias._options._declare import describes, taken, takes
from bsbias._options._sample import QuoteOptions
from bsbias._options._studies import Classify, EstimateOptions, EstimateStudyOptions
from bsbias._summary import Summary, Table
from bsbias._typing import Floats, Ints, check_choice, check_count
from bsbias.data._quotes import Sample, sample_notes
from bsbias.data.sample._read import Data
from bsbias.data.sample._series import starts_of
from bsbias.data.sample._validate import validate
from bsbias.exceptions import EstimationWarning, SpecificationError, _warn
from bsbias.inference._dependence import (
    LEVEL,
    ROBUST_FORMATS,
    Dependence,
    Estimate,
    described,
    mean_test,
    tidy,
)
from bsbias.models.pricers._choice import take_pricer
from bsbias.models.pricers._surface import greeks_at
from bsbias.studies.valuation._model_prices import Valuation, mean_implied, value
from bsbias.studies.valuation._series import Splits, dependence_of, quote_times

_SIGNS = {"near": -1, "deep": 1}
_WINDOWS = 20
_POWER = 0.8


@describes(EstimateOptions)
@takes(EstimateStudyOptions)
def estimation_bias_test(
    data: Data, *, volatility: Any, **options: Unpack[EstimateStudyOptions]
) -> EstimationBiasResults:
    """Test whether model less market is negative near the money and positive far from it.

    That is the pattern when the market follows Black-Scholes and the model uses an unbiased
    estimate of the variance. "Near" is between the two `pricing.estimation_bias_zeros`.

    Parameters
    ----------
    data : DataFrame or path
        Options on one underlying.
    volatility : str, array_like or Series
        Estimates from past returns, in any form that `market_on_model` takes.
    <options>
    pricer : {"black_scholes", "american"}
        With "american" both prices allow for early exercise. The classes and the predicted bias
        are those of the European option.
    **options
        Options of `read_quotes`, and ``puts``.

    Returns
    -------
    EstimationBiasResults

    References
    ----------
    Chaudhury, M. (1987). On the striking price bias of the Black-Scholes formula with an estimated
    variance rate. University of Saskatchewan.

    Examples
    --------
    >>> import bsbias
    >>> data = bsbias.load_example()
    >>> data["estimate"] = 0.25 + 0.01 * (data["time"].dt.day % 3)
    >>> bsbias.estimation_bias_test(data, volatility="estimate").classes.index.tolist()
    ['near', 'deep']
    """
    blocks, df, classify = taken(options, EstimateOptions).values()
    check_choice("classify", classify, Classify)
    if df is not None:
        check_count("df", df, 1)
    if volatility is None:
        raise SpecificationError("volatility must hold estimates from past returns, not None.")
    formula = take_pricer(options)
    if not formula.is_lognormal:
        raise SpecificationError(
            f"Chaudhury's pattern is that of Black-Scholes, and says nothing of {formula}. Leave "
            'pricer out, or use pricer="american" for options that may be exercised early.'
        )
    valuation = value(validate(data, **cast(QuoteOptions, options)), formula, volatility)
    judged, implied = valuation.volatility, mean_implied(valuation.quotes, formula, lag=0)[0]
    if classify == "implied":
        known = ~np.isnan(implied)
        valuation = valuation.keep(known, "no implied volatility that date")
        judged = implied = implied[known]
    quotes = valuation.quotes
    terms = quotes.strike, quotes.maturity, quotes.rate
    # A date's own implied volatility would call more options near when the market is dear, and so
    # make the very pattern that is tested.
    placing = np.full(len(quotes), judged.mean()) if classify == "implied" else judged
    lower, upper = pricing.estimation_bias_zeros(*terms, placing)
    labels = np.where((lower < quotes.net_spot) & (quotes.net_spot < upper), "near", "deep")
    columns = {"class": labels, "error": valuation.price - quotes.price}
    if df is not None:
        columns["predicted"] = pricing.estimation_bias(quotes.net_spot, *terms, judged, df=df)

    dependence = dependence_of(quotes, blocks, Splits.of(quotes, ()).series(quotes))
    dependence = _by_estimate(valuation, dependence)
    estimates = dependence.periods
    errors = columns["error"]
    adjusted = errors - _linear_part(valuation, implied)
    classes = {}
    for name, sign in _SIGNS.items():
        own = labels == name
        plain, net = (mean_test(each[own], dependence.take(own)) for each in (errors, adjusted))
        row = described(errors[own]) | plain.robust() | {"robust_pvalue": _one_sided(plain, sign)}
        if df is not None:
            row["predicted"] = pd.Series(columns["predicted"][own]).mean()
        # The margin of a one-sided 5% test, and what it takes to pass that four times in five.
        row["detectable"] = sign * (plain.margin(2 * LEVEL) + plain.margin(2 * (1 - _POWER)))
        classes[name] = row | {"adjusted": net.value, "adjusted_pvalue": _one_sided(net, sign)}
    rows = pd.DataFrame({name: quotes.restore(values) for name, values in columns.items()})
    table = tidy(classes, "class")

    notes = _cautions(valuation, estimates, df) or _too_weak(table)
    for note in notes:
        _warn(note, EstimationWarning)
    notes += [dependence.note()] if estimates.any() else []
    facts = {"Rows used": len(quotes), "Classed by": classify, "Model": valuation.source}
    pvalue = float(table.robust_pvalue.max(skipna=False))
    return EstimationBiasResults(table, pvalue, rows, quotes.sample, _facts=facts, _notes=notes)


def _one_sided(test: Estimate, sign: int) -> float:
    return test.pvalue / 2 if sign * test.value > 0 else 1 - test.pvalue / 2


def _linear_part(valuation: Valuation, implied: Floats) -> Floats:
    """The part of each error that is linear in the estimate's variance less the market's.

    It has a mean of zero if the estimate is unbiased, and most of the noise: a control variate.
    The slope is taken midway between the two mean variances, so that a steady gap leaves nothing.
    """
    estimated, market = valuation.volatility**2, implied**2
    centre = np.sqrt((estimated.mean() + pd.Series(market).mean()) / 2)
    vega = greeks_at(valuation.quotes, np.full(len(market), centre)).vega
    return np.asarray(vega / (2 * centre) * (estimated - market))


def _too_weak(table: pd.DataFrame) -> list[str]:
    """A caution where finding nothing says little."""
    near = table.loc["near"]
    expected = near.get("predicted", near["adjusted"])
    if not (table["robust_pvalue"].max() >= LEVEL and abs(expected) < abs(near["detectable"])):
        return []
    return [
        f"The test is too weak to rule the bias out. Near the money it could detect a mean of "
        f"{near['detectable']:.2g}, and the estimates' noise should cause about {expected:.2g}. "
        "adjusted_pvalue has more power."
    ]


def _by_estimate(valuation: Valuation, dependence: Dependence) -> Dependence:
    """Periods that share an estimate share its error, so each run of them counts as one."""
    estimates = pd.Series(valuation.volatility).groupby(dependence.periods).median().to_numpy()
    new = starts_of(estimates)
    # The logarithm of an estimate from a rolling window of n returns moves by about 1/n a step.
    steps = np.diff(np.log(estimates[new]))
    life = 1 / np.sqrt(np.mean(steps**2)) if len(steps) else 0.0
    return replace(dependence, periods=(np.cumsum(new) - 1)[dependence.periods], life=life)


def _cautions(valuation: Valuation, estimates: Ints, df: int | None) -> list[str]:
    if not estimates.any():
        return [
            "Every date has the same estimate, so its one sampling error decides the signs and "
            "there is no test. Use estimates from many separate stretches of returns."
        ]
    dates = len(np.unique(quote_times(valuation.quotes).astype("datetime64[D]")))
    if df is not None and dates < _WINDOWS * df:
        return [
            f"Estimates from {df + 1} daily returns stay alike for as many days, and the quotes "
            f"cover {dates:,} dates. Their sampling error hides the bias in fewer than about "
            f"{_WINDOWS * df:,}."
        ]
    return []


@dataclass(frozen=True, repr=False, eq=False)
class EstimationBiasResults:
    """What `estimation_bias_test` found.

    Attributes
    ----------
    classes : DataFrame
        The mean of model less market, near the money and deep. Each ``robust_pvalue`` is
        one-sided, in the direction that the theory predicts. ``detectable`` is the mean that this
        test would find about four times in five. ``adjusted`` is the mean without the part that is
        linear in the estimate's variance less the date's implied one. That part is most of the
        noise and none of the bias, so ``adjusted_pvalue`` has far more power.
    robust_pvalue : float
        The larger of the two, which tests that both signs are as predicted.
    errors : DataFrame
        The class and error of each row used, in the caller's order.
    sample : Sample
        Rows read, used, and left out by reason.
    """

    classes: pd.DataFrame
    robust_pvalue: float
    errors: pd.DataFrame
    sample: Sample
    _facts: Mapping[str, object] = field(kw_only=True)
    _notes: list[str] = field(kw_only=True)

    def summary(self) -> Summary:
        """The mean error of each class, and its test."""
        caption = "Model less market, near the money and deep in or out of it"
        table = Table(self.classes.drop(columns=["std", "robust_df"]), caption, ROBUST_FORMATS)
        reading = (
            "An estimated variance makes the mean negative near the money and positive deep. The "
            "p-values are one-sided: small ones in both rows show that pattern. Other causes can "
            "give it too, so set its size against the predicted one"
            + ("." if "predicted" in self.classes else ", which df= adds.")
        )
        power = (
            "detectable is the mean that the robust test would find about four times in five. "
            "adjusted takes out the part of the error that is linear in the estimated variance, "
            "which is noise. Its test has more power, and assumes that the estimate is unbiased."
        )
        notes = [reading, power, *self._notes, *sample_notes(self.sample)]
        title = "Bias from an estimated variance"
        return Summary(title, facts=self._facts, tables=[table], notes=notes)

    def __repr__(self) -> str:
        return f"<EstimationBiasResults: {self.sample.used:,} rows; see summary()>"
