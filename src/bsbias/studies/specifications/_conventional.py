"""The usual ways to measure mispricing, beside the robust model's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd
from scipy.special import stdtr
from statsmodels.regression.linear_model import OLS

from bsbias._options._declare import takes
from bsbias._options._robust import RobustOptions
from bsbias._summary import Summary, Table
from bsbias._typing import Floats, Ints
from bsbias.data._quotes import sample_notes
from bsbias.data.sample._panel import Panel
from bsbias.data.sample._read import Data
from bsbias.exceptions import _collect_warnings
from bsbias.inference._diagnostics import durbin_watson
from bsbias.inference._linear import regress
from bsbias.models.base._classical import robust_of
from bsbias.models.base._clusters import robust_estimate, robust_note
from bsbias.models.base._model import fit_quietly
from bsbias.models.base._results import fit_of
from bsbias.models.pricers._choice import BLACK_SCHOLES
from bsbias.models.pricers._protocol import Pricer
from bsbias.models.sriplung.robust._model import RobustBSModel
from bsbias.models.sriplung.robust._results import RobustBSResults

_LONG_ENOUGH = 90 / 365


@dataclass(frozen=True, repr=False, eq=False)
class ConventionalApproaches:
    """What `conventional_approaches` returns.

    Attributes
    ----------
    table : DataFrame
        Market less model price in each cell. ``robust`` is the robust model's mispricing.
        ``average`` is the mean of price less the formula at the robust model's variance, and
        ``on_m`` and ``on_m_T`` are two regressions of that, at the cell's means.
        ``macbeth_merville`` is the mean of price less Black-Scholes at the day's at-the-money
        volatility; with ``pricer="american"`` or a function, less that formula.
    regressions : DataFrame
        The two regressions' coefficients and standard errors, with Durbin-Watson within series.
    results : RobustBSResults
    table_pvalues, regression_pvalues : DataFrame
        Robust p-values for the figures that have a standard error above, which is classical.
        They allow for errors that last and move together, and for the variances being estimates.
    """

    table: pd.DataFrame
    regressions: pd.DataFrame
    results: RobustBSResults
    _undated: int
    table_pvalues: pd.DataFrame
    regression_pvalues: pd.DataFrame

    def summary(self) -> Summary:
        """The approaches side by side (Sriplung's section 5.4)."""
        notes = [
            "Positive means that the market price is above the formula's. The first four measures "
            "take the formula at each cell's own variance; MacBeth-Merville (MM) takes "
            "one at-the-money volatility a day, so it includes the smile.",
            "The regressions force one slope on every cell. Standard errors are classical, and too "
            "small when errors are dependent; * marks figures that the robust test finds "
            "significant at the 5% level. " + robust_note(fit_of(self.results).panel.quotes),
        ]
        if self._undated:
            notes.append(
                f"MacBeth-Merville leaves out {self._undated:,} rows, on days without three "
                "options of 90 days or more that have an implied volatility."
            )
        short = {"robust_se": "se", "average_se": "se ", "macbeth_merville": "MM"}
        shown = self.table[self.table["rows"] > 0].drop(columns="rows").rename(columns=short)
        digits = int(np.clip(2 - np.log10(shown.abs().stack().median() + 1e-6) // 1, 0, 8))
        return Summary(
            "Conventional measures of mispricing",
            facts={"Observations": self.results.nobs},
            tables=[
                Table(
                    shown,
                    "Market less model price",
                    dict.fromkeys(shown, f".{digits}f"),
                    _stars(shown, self.table_pvalues),
                ),
                Table(
                    self.regressions,
                    "Regressions of market less model price",
                    marks=_stars(self.regressions, self.regression_pvalues),
                ),
            ],
            notes=[
                *self.results.problems,
                *notes,
                *sample_notes(self.results.sample),
            ],
        )

    def __repr__(self) -> str:
        return str(self.summary())


def _stars(table: pd.DataFrame, pvalues: pd.DataFrame) -> pd.DataFrame:
    stars = pvalues.map(lambda pvalue: "*" if pvalue < 0.05 else " ")
    stars = stars.reindex(table.index, fill_value=" ")
    return stars.reindex(columns=table.columns, fill_value="")


def _robust_pvalues(
    results: RobustBSResults, gap: Floats, matrix: Floats, groups: Ints | None = None
) -> Floats:
    """For each coefficient in the regression of ``gap``; see `regress`.

    The gap is taken at estimated variances. Their share of a standard error is added to the
    regression's own, which bounds the whole however the two are correlated.
    """
    fit = fit_of(results)
    problem, estimate = regress(gap, matrix, groups)
    own, model = robust_estimate(fit.panel.quotes, problem, estimate), robust_of(results)
    design, at = fit.problem.terms[0]
    slopes = fit.spec.pricer.on(fit.panel.quotes, float(fit.panel.quotes.spot.mean()))
    slope = slopes([fit.quantities()["sigma2"]], slice(None))[1][0]
    moves = slope[:, None] * design.rows(fit.problem.groups)
    if groups is None:
        sums = matrix.T @ moves
    else:
        sums = matrix.T @ np.transpose([np.bincount(groups, x, len(matrix)) for x in moves.T])
    identity, contrasts = np.eye(matrix.shape[1]), np.zeros((len(sums), len(model.names)))
    contrasts[:, at] = estimate.root @ estimate.root.T @ sums
    errors = own.standard_errors(identity) + model.standard_errors(contrasts)
    degrees = np.minimum(own.degrees(identity), model.degrees(contrasts))
    ratios = estimate.params / np.where(errors > 0, errors, np.nan)
    return np.asarray(2 * stdtr(degrees, -np.abs(ratios)))


def _macbeth_merville(panel: Panel, pricer: Pricer) -> Floats:
    """Each row's price less the formula at its day's intercept of implied volatility on m."""
    # Theirs was Black-Scholes, which would book a put's early exercise as mispricing.
    pricer = pricer if pricer.by_kind else BLACK_SCHOLES
    quotes, volatility = panel.quotes, pricer.implied_or_zero(panel.quotes)
    dates = np.zeros(len(quotes)) if quotes.time is None else quotes.time.astype("datetime64[D]")
    long = (quotes.maturity >= _LONG_ENOUGH * (1 - 1e-12)) & (volatility > 0)
    level = np.full(len(quotes), np.nan)
    for rows in pd.Series(dates).groupby(dates).indices.values():
        used = rows[long[rows]]
        if len(used) >= 3 and np.ptp(quotes.moneyness[used]) > 1e-9:
            level[rows] = np.polyfit(quotes.moneyness[used], volatility[used], 1)[1]
    known = level > 0
    return quotes.price - np.where(known, pricer.price(quotes, np.where(known, level, 1.0)), np.nan)


@takes(RobustOptions)
def conventional_approaches(
    data: Data | RobustBSResults, **options: Unpack[RobustOptions]
) -> ConventionalApproaches:
    """Measure mispricing by regression, by cell averages and as MacBeth and Merville did.

    Parameters
    ----------
    data : DataFrame, path or RobustBSResults
    **options
        Of `RobustBSModel`, unless ``data`` is a fit of it.

    Returns
    -------
    ConventionalApproaches
        Each measure by cell, and the two regressions.

    References
    ----------
    MacBeth, J. D. and Merville, L. J. (1979). An empirical examination of the Black-Scholes call
    option pricing model. *Journal of Finance* 34, 1173–1186.

    Sriplung, K. (1993). Mispricing in the Black-Scholes model: an exploratory analysis.
    Dissertation, Iowa State University.

    Examples
    --------
    >>> import bsbias
    >>> list(bsbias.conventional_approaches(bsbias.load_example()).regressions.columns)
    ['on_m', 'on_m_se', 'on_m_T', 'on_m_T_se']
    """
    if isinstance(data, RobustBSResults) and not options:
        results = data
    else:
        results = fit_quietly(RobustBSModel(data, **options))
    inside = fit_of(results)
    panel = inside.panel
    quotes, counts = panel.quotes, panel.counts
    formula = inside.spec.pricer.on(quotes, float(quotes.spot.mean()))
    gap = quotes.price - formula([inside.quantities()["sigma2"]], slice(None))[0]

    with _collect_warnings():  # the summary has the note
        robust = results.mispricing()
    table = pd.DataFrame(
        {"rows": counts, "robust": robust["mispricing"], "robust_se": robust["se"]}
    )
    table["average"] = average = panel.cell_means(gap)
    squares = panel.cell_means((gap - average[panel.cells]) ** 2)
    table["average_se"] = np.sqrt(squares / np.where(counts > 1, counts - 1, np.nan))
    regressors = pd.DataFrame({"intercept": 1.0, "m": quotes.moneyness, "T": quotes.maturity})
    by_cell = {"robust": robust["robust_pvalue"]}
    by_cell["average"] = _robust_pvalues(results, gap, np.eye(len(counts)), panel.cells)
    by_term = {}
    regressions: dict[str, dict[str, float]] = {}
    for name, columns in (("on_m", ["intercept", "m"]), ("on_m_T", ["intercept", "m", "T"])):
        varying = [c for c in columns if c == "intercept" or np.ptp(regressors[c]) > 0]
        fit = OLS(gap, regressors[varying]).fit()
        pvalues = _robust_pvalues(results, gap, regressors[varying].to_numpy())
        by_term[name] = pd.Series(pvalues, varying)
        table[name] = panel.cell_means(fit.fittedvalues.to_numpy())
        statistic = durbin_watson(fit.resid.to_numpy(), panel.starts)
        regressions |= {name: {**fit.params, "durbin_watson": statistic}, f"{name}_se": {**fit.bse}}
    errors = pd.Series(_macbeth_merville(panel, inside.spec.pricer))
    means = errors.groupby(panel.cells).mean().reindex(range(len(table)))
    table["macbeth_merville"] = means.to_numpy()
    table.attrs = robust.attrs
    coefficients = pd.DataFrame(regressions, index=[*regressors, "durbin_watson"])
    return ConventionalApproaches(
        table,
        coefficients,
        results,
        int(errors.isna().sum()),
        pd.DataFrame(by_cell),
        pd.DataFrame(by_term, index=list(regressors)),
    )
