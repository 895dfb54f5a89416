"""Lauterbach and Schultz's study of how Black-Scholes misprices warrants."""

from __future__ import annotations

from numbers import Real
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bsbias._options._declare import describes, taken, takes
from bsbias._options._studies import Dilution, DividendForecast, WarrantOptions, WarrantStudyOptions
from bsbias._summary import Summary, Table, format_pvalue
from bsbias._typing import check_choice, check_count
from bsbias.data._quotes import Sample, sample_notes
from bsbias.data.market._dividends import ToBeForecast
from bsbias.data.sample._read import Data
from bsbias.exceptions import DataError, MissingColumnError, SpecificationError
from bsbias.inference._dependence import ROBUST_FORMATS, tidy
from bsbias.studies.warrants._coefficients import (
    SLOPES,
    average_coefficients,
    quarterly_medians,
    regress_quarters,
    split_slopes,
)
from bsbias.studies.warrants._findings import better_forecast, interpret
from bsbias.studies.warrants._forecasts import compare_forecasts, errors_by_quarter, forecast_prices
from bsbias.studies.warrants._responses import Responses
from bsbias.studies.warrants._rows import read_warrants, screen, warrant_rows


@describes(WarrantOptions)
@takes(WarrantStudyOptions, min_price=0.0)
def warrant_bias(data: Data, **options: Unpack[WarrantStudyOptions]) -> WarrantBiasResults:
    """Test Black-Scholes on warrants, and compare its forecasts with those of CEV.

    For each warrant and calendar quarter, implied volatility is regressed on the previous day's
    moneyness and rate, with AR(1) errors. Under Black-Scholes both slopes are zero. Each quarter
    is then priced by both models from the quarter before (Lauterbach and Schultz 1990).

    The findings rest on tests of our own, which allow for stale prices and for shocks to every
    warrant's volatility. The paper's tests, which do not, are given beside them.

    Parameters
    ----------
    data : DataFrame or path
        A row for each call warrant and day, on any number of underlyings: ``contract``, ``time``,
        ``expiry``, ``price`` (of one warrant), ``spot``, ``strike`` (for one share) and ``rate``.
        Company warrants add ``shares`` and ``warrants``, the numbers outstanding; without them
        the warrants are covered, and dilute nothing. ``warrants_per_share`` is 1 if absent.
    min_price : float
        Leave out cheaper prices, whose ticks swamp their implied volatility. The paper uses $1.
    <options>
    **options
        Options of `read_quotes`, such as ``rate``.

    Returns
    -------
    WarrantBiasResults

    References
    ----------
    Lauterbach, B. and Schultz, P. (1990). Pricing warrants: an empirical study of the Black-Scholes
    model and its alternatives. *Journal of Finance* 45, 1181–1209.

    Examples
    --------
    >>> import bsbias
    >>> study = bsbias.warrant_bias(bsbias.simulate_warrants(firms=10, psi=0.5))
    >>> print(study.coefficients.loc[("moneyness", "by quarter"), "mean"] < 0)
    True
    """
    reading: dict[str, Any] = dict(options)
    min_price = reading.pop("min_price")
    min_rows, dilution, dividend_forecast, dividends_per_year, psi, maturity_edges = taken(
        reading, WarrantOptions
    ).values()
    check_count("min_rows", min_rows, 6)
    check_count("dividends_per_year", dividends_per_year, 1)
    check_choice("dilution", dilution, Dilution)
    if dividend_forecast is not None:
        check_choice("dividend_forecast", dividend_forecast, DividendForecast)
    if not (isinstance(min_price, Real) and 0 <= float(min_price) < np.inf):
        raise SpecificationError(f"min_price={min_price!r} must be a price, or 0 for no minimum.")
    if not (isinstance(psi, Real) and -np.inf < float(psi) < 1):
        raise SpecificationError(f"psi={psi!r} must be below 1, which is Black-Scholes itself.")
    if maturity_edges is not None and not (
        np.shape(maturity_edges) == (2,) and 0 < maturity_edges[0] <= maturity_edges[1]
    ):
        raise SpecificationError(
            f"maturity_edges={maturity_edges!r} must be two rising numbers of years, like (2, 4)."
        )

    if dividend_forecast is not None and reading.get("dividends") is not None:
        reading["dividends"] = ToBeForecast(reading["dividends"])
    min_price, psi = float(min_price), float(psi)
    quotes = read_warrants(data, reading)
    rows = warrant_rows(
        quotes,
        dilution=dilution,
        psi=psi,
        dividend_forecast=dividend_forecast,
        dividends_per_year=dividends_per_year,
    )
    rows, sample = screen(rows, quotes.sample, min_price, min_rows)
    given = quotes.frame.take(rows.position[rows.used])
    diluted = "warrants" in given and pd.to_numeric(given["warrants"]).any()
    pays = not quotes.on_future and (quotes.net_spot != quotes.spot).any()
    settings = {
        "Dilution": dilution if diluted else "none",
        "Dividends": dividend_forecast or ("as given" if pays else "none"),
        "CEV psi": f"{psi:g}",
    }
    edges = None if maturity_edges is None else (maturity_edges[0], maturity_edges[1])
    return WarrantBiasResults(rows, given, sample, psi, edges, settings)


class WarrantBiasResults:
    """What `warrant_bias` found. Table numbers are Lauterbach and Schultz's.

    Attributes
    ----------
    responses : DataFrame
        The robust tests. ``moneyness`` and ``rate`` are the slopes of implied volatility that last
        for some days after a move. ``staleness`` is the part of the response to the share's move
        that is undone on the next day, and is negative when prices lag.
    regressions : DataFrame
        A row for each warrant and quarter: the coefficients, their t-values and ρ.
    coefficients : DataFrame
        Mean coefficients with the paper's classical t and sign tests: pooled, by quarter and by
        warrant (Table IV).
    quarterly : DataFrame
        Median coefficients of each quarter (Table V).
    findings : list of str
        What the signs point to (Table I), and which model forecasts better, by the robust tests
        at the 5% level.
    implied_volatility : Series
        For each row used, in the caller's order.
    forecasts : DataFrame
        Market, Black-Scholes and CEV prices of each row that could be forecast.
    forecast_errors : DataFrame
        Mean absolute errors of each quarter (Table VII).
    forecast_tests : DataFrame
        Tests on those quarterly means, also by month of the quarter and by maturity
        (Table VIII). A positive ``difference`` favours CEV. ``pvalue`` and ``wilcoxon_pvalue`` are
        the paper's, and ``robust_pvalue`` lets neighbouring quarters be alike.
    sample : Sample
        Rows read, used, and left out by reason.
    """

    def __init__(
        self,
        rows: pd.DataFrame,
        given: pd.DataFrame,
        sample: Sample,
        psi: float,
        edges: tuple[float, float] | None,
        settings: dict[str, str],
    ) -> None:
        self._responses = Responses(rows, rows.used.to_numpy())
        self._every_key = pd.MultiIndex.from_frame(rows[["contract", "quarter"]])
        tests = [*self._responses.lasting(), self._responses.staleness]
        table = {
            name: {"estimate": test.value, **test.robust()}
            for name, test in zip([*SLOPES, "staleness"], tests, strict=True)
        }
        self.responses = tidy(table, "slope")
        rows = rows[rows.used].reset_index(drop=True)
        self._keys, self._given, self._settings = rows[["contract", "quarter"]], given, settings
        self.sample = sample
        self.regressions = regress_quarters(rows)
        self.coefficients = average_coefficients(self.regressions)
        self.quarterly = quarterly_medians(self.regressions)
        forecasts = forecast_prices(rows, psi)
        self.forecast_errors = errors_by_quarter(forecasts)
        self.forecast_tests = compare_forecasts(forecasts, edges)
        self._sides = self.split()
        self.findings = [
            *interpret(self.responses, self._sides),
            better_forecast(self.forecast_tests),
        ]

        def restored(table: Any) -> Any:
            order = rows.position[table.index].sort_values().index
            return table.loc[order].set_axis(given.index[order])

        self.forecasts: pd.DataFrame = restored(forecasts)
        self.implied_volatility: pd.Series = restored(rows.implied).rename("implied_volatility")

    def split(self, by: str | None = None) -> pd.DataFrame:
        """The mean moneyness slope in groups of regressions (Table VI).

        Parameters
        ----------
        by : str, optional
            A column of the data with one value in each warrant's quarter, such as a flag for
            profitable firms. By default, whether the warrant was in the money on average.

        Returns
        -------
        DataFrame
            The columns up to ``gap_tvalue`` are the paper's, and take the regressions as
            independent. The rest are robust, and are about the ``lasting`` slope, as in
            ``responses``. The two ``gap_`` columns test each group against the first.
        """
        slopes = self.regressions.moneyness
        if by is None:
            sides = {True: "in the money", False: "out of the money"}
            labels = (self.regressions.mean_moneyness > 0).map(sides).rename("side")
            # A move's side is the one that it starts from, which the move cannot have decided.
            inside = self._responses.moneyness_before > 0
            moves = {side: inside == key for key, side in sides.items() if (labels == side).any()}
            return split_slopes(slopes, labels, self._responses, moves)
        if by not in self._given:
            columns = ", ".join(map(str, self._given.columns))
            raise MissingColumnError(f"The data has no column {by!r}. Its columns are {columns}.")
        flags = self._given[by].set_axis(pd.MultiIndex.from_frame(self._keys))
        groups = flags.groupby(level=[0, 1], sort=False)
        counts = groups.nunique(dropna=False).where(groups.count() > 0, 0)
        if (counts != 1).any():
            warrant, quarter = (counts != 1).idxmax()
            raise DataError(
                f"Column {by!r} changes or is empty within {quarter} for warrant {warrant}. A "
                "split needs one value for each warrant and quarter."
            )
        labels = groups.first()
        codes, names = pd.factorize(labels.reindex(self._every_key), sort=True)
        moves = {name: codes == code for code, name in enumerate(names)}
        return split_slopes(slopes, labels, self._responses, moves)

    def summary(self) -> Summary:
        """The mean slopes, their split by moneyness, and the comparison of forecasts."""
        facts = {
            "Rows used": self.sample.used,
            "Warrants": self._keys.contract.nunique(),
            "Quarters": len(self.quarterly),
            "Regressions": len(self.regressions),
            "Median rho": self.regressions.rho.dropna().median(),
            **self._settings,
        }
        formats = ROBUST_FORMATS | {"mean": ".4f", "lasting": ".4f", "negative": ".0%"}
        slopes = self.coefficients.drop("intercept", level="coefficient")
        sides = ["nobs", "mean", "tvalue", "lasting", "robust_pvalue", "gap_pvalue"]
        tables = [
            Table(
                slopes[slopes.nobs > 0],
                "The paper's classical tests: slopes of implied volatility on the previous day's "
                "moneyness and rate",
                formats,
            ),
            Table(
                self.responses.dropna(how="all"),
                f"Robust tests: slopes that last {self._responses.wait} days after a move, and the "
                "part of the moneyness slope that a day undoes",
                formats,
            ),
            Table(
                self._sides[sides],
                "The moneyness slope in and out of the money: the paper's mean, and what lasts",
                formats,
            ),
        ]
        if len(self.forecasts):
            brief = {"quarters": "n", "black_scholes": "BS", "cev": "CEV", "difference": "BS - CEV"}
            brief["wilcoxon_pvalue"] = "wilcoxon"
            for measure in ("money", "percent"):
                tests = self.forecast_tests.xs(measure).drop(columns="tvalue").rename(columns=brief)
                caption = f"Mean absolute error of forecasts in {measure}, over n quarters"
                tables.append(Table(tests, caption, {"wilcoxon": format_pvalue}))
        notes = [" ".join(self.findings), *self._cautions(), *sample_notes(self.sample)]
        return Summary("Black-Scholes bias in warrants", facts=facts, tables=tables, notes=notes)

    def _cautions(self) -> list[str]:
        notes = [
            "The findings rest on the robust p-values, at the 5% level. They allow all warrants "
            "to move together, errors to last and prices to lag. The other tests are the paper's "
            "classical ones, which take regressions, quarters or warrants as independent and "
            "prices as fresh."
        ]
        warrants = self._keys.contract.nunique()
        shares = self._given["underlying"].nunique() if "underlying" in self._given else warrants
        if 0 < shares < warrants:
            notes[0] += (
                f" These {warrants} warrants are on {shares} underlying{'s' * (shares > 1)}."
            )
        for name in SLOPES:
            if missing := int(self.regressions[name].isna().sum()):
                notes.append(
                    f"The {name} has no variation of its own in {missing:,} of "
                    f"{len(self.regressions):,} regressions, which leave it out."
                )
        return notes

    def __repr__(self) -> str:
        return f"<WarrantBiasResults: {len(self.regressions):,} regressions; see summary()>"
