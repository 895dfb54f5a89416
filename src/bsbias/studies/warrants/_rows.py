"""The rows of a warrant study: screened, in order, and with their implied volatilities."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import exprel

from bsbias._options._studies import DividendForecast
from bsbias._typing import Floats
from bsbias.data._quotes import Quotes, Sample
from bsbias.data.sample._read import standardize
from bsbias.data.sample._series import series_order, starts_of
from bsbias.data.sample._validate import validate
from bsbias.exceptions import (
    DataError,
    DataWarning,
    InsufficientDataError,
    MissingColumnError,
    SpecificationError,
    _warn,
)
from bsbias.pricing import cev, implied_volatility
from bsbias.pricing._warrants import Dilution, dilution_terms
from bsbias.studies.valuation._series import quote_times

_TERMS = {"shares": 1.0, "warrants": 0.0, "warrants_per_share": 1.0}
_LOOK_ALIKES = {
    "warrants": (
        "outstanding|dilution",
        "the warrants dilute nothing",
        "For company warrants, name the numbers outstanding 'shares' and 'warrants'",
    ),
    "warrants_per_share": (
        "conversion|entitlement|multiplier|per_warrant|(^|_)ratio$",
        "one warrant buys one share",
        "If it does not, add a column 'warrants_per_share'",
    ),
}


def read_warrants(data: Any, reading: dict[str, Any]) -> Quotes:
    """Validated quotes, by warrant and then by date."""
    if reading.pop("puts", "drop") != "drop":
        raise SpecificationError(
            "The warrant study takes only call warrants: its dilution, and what its signs point "
            "to, are those of calls. Leave puts= out, or study puts with market_on_model."
        )
    if reading.get("drop_arbitrage"):
        raise SpecificationError(
            "Leave drop_arbitrage out: the warrant study always screens for arbitrage, by bounds "
            "that allow for dilution and the conversion ratio."
        )
    frame = _name_terms(standardize(data, **reading))
    if ("shares" in frame) != ("warrants" in frame):
        raise MissingColumnError(
            "Dilution needs both 'shares' and 'warrants', the numbers outstanding, and the data "
            "has only one. Add the other, or drop both for covered warrants."
        )
    needs = ["contract", *(name for name in _TERMS if name in frame)]
    # Each warrant is fitted alone, so here several underlyings are no mistake.
    clock = {name: value for name, value in reading.items() if name == "expiry_time"}
    unnamed = None if "underlying" in frame else {"underlying": None}
    quotes = validate(frame, several=True, columns=unnamed, needs=needs, **clock)
    quotes = replace(quotes, frame=frame)
    if quotes.on_future and "warrants" in frame and _term(quotes, "warrants").any():
        raise SpecificationError(
            "Dilution is of a company's shares, and these warrants have a forward in place of a "
            "spot. Give the share's price as 'spot', or drop 'shares' and 'warrants'."
        )
    warrant = pd.factorize(quotes.column("contract"), sort=True)[0]
    order = series_order(quotes, warrant)
    quotes = quotes.take(order)
    repeated = ~(starts_of(warrant[order]) | starts_of(quote_times(quotes).astype("datetime64[D]")))
    if repeated.any():
        row = int(repeated.argmax())
        raise DataError(
            f"Warrant {quotes.column('contract').iloc[row]} has two prices on one date, in "
            f"{quotes.label(row - 1)} and {quotes.label(row)}. Keep one a day, such as the last."
        )
    return quotes


def _name_terms(frame: pd.DataFrame) -> pd.DataFrame:
    """Find the terms in any case or spacing, since a missed one changes every result."""
    keys = {name: re.sub(r"[\W_]+", "_", str(name).strip().lower()) for name in frame.columns}
    for term in _TERMS:
        found = [name for name, key in keys.items() if key == term]
        if found and term not in frame:
            frame = frame.rename(columns={found[0]: term})
    for term, (pattern, assumption, cure) in _LOOK_ALIKES.items():
        alike = [name for name, key in keys.items() if re.search(pattern, key)]
        if alike and term not in frame:
            _warn(f"Column {alike[0]!r} is not used, so {assumption}. {cure}.", DataWarning)
    return frame


def warrant_rows(
    quotes: Quotes,
    *,
    dilution: Dilution,
    psi: float,
    dividend_forecast: DividendForecast | None,
    dividends_per_year: int,
) -> pd.DataFrame:
    """What the study needs of each quote, with the ``reason`` if it has no implied volatility.

    The warrant is ``scale`` calls on ``equity``, which is ``net_spot + feedback * price``.
    """
    rows = pd.DataFrame({"contract": quotes.column("contract").to_numpy(), "time": quotes.time})
    rows["quarter"] = rows.time.dt.to_period("Q")
    net_spot = quotes.net_spot
    if dividend_forecast is not None:
        opening = pd.Series(quotes.spot).groupby([rows.contract, rows.quarter]).transform("first")
        growth = quotes.spot / opening.to_numpy() if dividend_forecast == "proportional" else 1.0
        net_spot = _net_of_forecast(quotes, growth, dividends_per_year)
    terms = {name: _term(quotes, name) for name in _TERMS}
    scale, feedback = dilution_terms(**terms, dilution=dilution)
    solvent = net_spot > 0
    net_spot = np.where(solvent, net_spot, np.nan)
    equity = net_spot + feedback * quotes.price
    call = quotes.price / scale, equity, quotes.strike, quotes.maturity, quotes.rate
    implied, reason = implied_volatility(*call, return_reason=True)
    implied_cev, cev_reason = implied_volatility(*call, pricer=cev, psi=psi, return_reason=True)
    reason = np.where(reason == "", cev_reason, reason)
    rows = rows.assign(
        price=quotes.price,
        net_spot=net_spot,
        equity=equity,
        strike=quotes.strike,
        maturity=quotes.maturity,
        rate=quotes.rate,
        scale=scale,
        feedback=feedback,
        moneyness=net_spot / quotes.discounted_strike - 1,
        implied=implied,
        implied_cev=implied_cev,
        reason=np.where(solvent, reason, "forecast dividends above the spot"),
        position=quotes.position,
    )
    # Lags are taken before the screens: a day with a useless warrant price still has a spot.
    lagged = rows.groupby("contract")[["moneyness", "rate"]].shift()
    return rows.join(lagged.add_prefix("lagged_"))


def screen(
    rows: pd.DataFrame, sample: Sample, min_price: float, min_rows: int
) -> tuple[pd.DataFrame, Sample]:
    """The rows with a column that says which are ``used``, and the account of the others."""
    reason = pd.Series(np.where(rows.price < min_price, "price under min_price", rows.reason))
    reason[(reason == "") & rows.lagged_moneyness.isna()] = "no previous day"
    usable = (reason == "").groupby([rows.contract, rows.quarter]).transform("sum")
    reason[(reason == "") & (usable < min_rows)] = f"under {min_rows} rows in the quarter"
    left_out = sample.left_out | reason[reason != ""].value_counts(sort=False).to_dict()
    used = reason == ""
    if not used.any():
        reasons = "; ".join(f"{name}: {count:,}" for name, count in left_out.items())
        raise InsufficientDataError(
            f"No warrant has {min_rows} usable days in a quarter ({reasons}). Check that price is "
            "for one warrant and that 'warrants_per_share' is right, or lower min_rows."
        )
    account = Sample(sample.read, int(used.sum()), left_out, notes=sample.notes)
    return rows.assign(used=used), account


def _term(quotes: Quotes, name: str) -> Floats:
    """A column of the warrant's terms, or the value that it has for a covered warrant."""
    if name not in quotes.frame:
        return np.full(len(quotes), _TERMS[name])
    given = quotes.column(name)
    values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    good = values >= 0 if name == "warrants" else values > 0
    if not good.all():
        row = int(good.argmin())
        raise DataError(
            f"Column {name!r} holds {given.iloc[row]} in {quotes.label(row)}. Give a number "
            + ("of 0 or more." if name == "warrants" else "above 0.")
        )
    return np.asarray(values)


def _net_of_forecast(quotes: Quotes, growth: Floats | float, per_year: int) -> Floats:
    """The spot less the next cash dividend and its repeats until expiry, times ``growth``."""
    amounts, waits = quotes.dividends, quotes.ex_dividends
    if amounts is None or waits is None:
        raise MissingColumnError(
            "dividend_forecast repeats each row's next cash dividend. Add 'dividend' and "
            "'ex_dividend' columns or pass dividends=, or leave dividend_forecast out."
        )
    present = amounts * np.exp(-quotes.rate[:, None] * waits)
    soonest = np.arange(len(quotes)), np.where(amounts > 0, waits, np.inf).argmin(axis=1)
    repeats = np.floor((quotes.maturity - waits[soonest]) * per_year)
    step = quotes.rate / per_year
    annuity = repeats * exprel(-step * repeats) / exprel(step)
    forecast = present[soonest] * (1 + growth * annuity)
    return np.asarray(quotes.net_spot + present.sum(axis=1) - forecast)
