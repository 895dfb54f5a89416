"""Interest rates as they are published, turned into a continuous rate for each quote."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bsbias._options._reading import RateQuote, ReadOptions
from bsbias._typing import Floats
from bsbias.data._conventions import (
    FRED_HEADERS,
    MONTHLY_SERIES,
    NEGATIVE_PLACEHOLDERS,
    RATE_SERIES,
    ZERO_RATE_YEARS,
    RateSeries,
)
from bsbias.data._quotes import Times
from bsbias.data.files._table import first_texts, key
from bsbias.data.market._side import (
    DATES,
    SideTable,
    as_number,
    end_of_day,
    needs_times,
    row_values,
)
from bsbias.data.parsing._dates import holds_dates
from bsbias.data.parsing._frame import note, numbers
from bsbias.data.parsing._numbers import holds_percentages, parse_number
from bsbias.data.vendors._layouts import COMMON_NAMES
from bsbias.data.vendors._values import is_nines
from bsbias.exceptions import (
    AmbiguousDataError,
    DataError,
    DataWarning,
    MissingColumnError,
    UnitsError,
    _warn,
)

_AGE, _MONTHLY_AGE = 7, 31
_BILL = 91 / 365
_TENOR = re.compile(
    r"(?P<count>\d+(?:\.\d+)?)[-_ ]?"
    r"(?P<unit>d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)?"
)
_SAYS_PERCENT = re.compile(r"%|percent|pct", re.I)
_PLAIN = COMMON_NAMES["rate"] | {"yield", "value"}
_IGNORED = re.compile(r"couponequivalent\d*|extrapolationfactor")  # on the Treasury's pages
_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_ZERO_CURVE = RateSeries("days", "percent", decimals=6)  # OptionMetrics'
_WORDS = {
    "decimal": "continuous rates as decimals",
    "percent": "continuous rates in percent",
    "yield": "semiannual yields in percent",
    "discount": "bill discount rates in percent",
    "overnight": "overnight rates in percent",
    "simple": "simple rates in percent, on a year of 360 days",
    "sterling": "simple rates in percent, on a year of 365 days",
    "coupon": "bills' coupon-equivalent yields in percent",
}


def to_continuous(values: Any, quote: str, tenor: Any = _BILL) -> Any:
    """Rates quoted as ``quote`` for ``tenor`` years, as continuously compounded decimals.

    Examples
    --------
    >>> round(float(to_continuous(5.0, "discount")), 6)
    0.051018
    """
    if quote == "decimal":
        return values
    rate = np.asarray(values) / 100
    with np.errstate(invalid="raise", divide="raise"):
        try:
            if quote == "yield":
                return 2 * np.log1p(rate / 2)
            if quote in ("simple", "sterling", "coupon"):
                simple = np.log1p(rate * tenor * (365 / 360 if quote == "simple" else 1)) / tenor
                # The Treasury compounds a bill's yield once, if it has over half a year to run.
                return np.where((quote == "coupon") & (tenor > 0.5), 2 * np.log1p(rate / 2), simple)
            if quote == "discount":
                return -np.log1p(-rate * tenor * 365 / 360) / tenor
            return 365 * np.log1p(rate / 360) if quote == "overnight" else rate
        except FloatingPointError:
            raise UnitsError(
                f"Rates as large as {np.nanmax(np.abs(values)):g} cannot be {_WORDS[quote]}. "
                "Check rate= and rate_quote=."
            ) from None


def rate_age(dates: Times, *, monthly: bool = False) -> float:
    """The days for which a rate or a yield holds. A month's is dated on its first day."""
    days = np.unique(dates[~np.isnat(dates)].astype("datetime64[D]"))
    firsts = (days == days.astype("datetime64[M]")).all()
    return _MONTHLY_AGE if firsts and (monthly or len(days) > 1) else _AGE


def _series_id(name: Any) -> str:
    """Without the vintage that ALFRED adds."""
    return key(re.sub(r"_\d{8}$", "", str(name)))


def _published(name: Any) -> tuple[float | None, RateSeries | None]:
    """The tenor in years that a column's name gives, and its publisher's conventions."""
    for series in RATE_SERIES:
        if match := re.fullmatch(series.names, _series_id(name)):
            return series.days / 365 if series.days else _years(match), series
    match = _TENOR.fullmatch(str(name).strip().lower())
    if match is None or not float(match["count"]):
        return None, None
    treasury = re.fullmatch(r"[\d.]+ (Mo|Month|Yr)", str(name).strip())
    return _years(match), RateSeries("", "yield") if treasury else None


def _years(match: re.Match[str]) -> float:
    return float(match["count"]) * _YEARS[(match["unit"] or "y")[0]]


def _by_table(side: SideTable, name: Any) -> RateSeries | None:
    """The conventions that the rest of a table shows, for a column with an unknown name."""
    keys = {key(column) for column in side.table.frame.columns}
    if "days" in keys:
        return _ZERO_CURVE
    if "realtimestart" in keys or (keys & FRED_HEADERS and _is_like_fred(name)):
        return RateSeries("", "percent", decimals=None if side.table.untyped else 3)
    if key(name) in ("close", "adjclose") and {"open", "high", "low"} <= keys:  # Yahoo's
        return RateSeries("", "percent", decimals=3)
    return None


def _is_like_fred(name: Any) -> bool:
    return bool(re.fullmatch(r"[A-Z][A-Z0-9_]{2,}", str(name))) and key(name) not in _PLAIN


def _quote(
    side: SideTable, name: Any, values: Floats, series: RateSeries | None, dates: Times | None
) -> str:
    """How the rates are quoted, where their name and their size leave no real doubt."""
    if holds_percentages(side.table.frame[name]):
        return series.quote if series else "percent"
    size = np.abs(values[np.isfinite(values)])
    largest = size.max(initial=0)

    def within(decimals: int | None) -> bool:
        return decimals is None or np.allclose(size, size.round(decimals), rtol=0, atol=1e-7)

    if series is _ZERO_CURVE and 0 < largest <= 0.25 and not _SAYS_PERCENT.search(str(name)):
        return _low_zero_curve(side, largest, dates, published=within(6) and not within(4))
    # A series with more decimals than its publisher gives has been divided already.
    if series and (largest > 0.25 or within(series.decimals)):
        return series.quote
    if _SAYS_PERCENT.search(str(name)):
        return "percent"
    doubt = f"The rates in {side.name} reach {largest:g}"
    cure = 'rate_quote="percent" (or "yield", or "discount") or rate_quote="decimal"'
    if largest <= 0.25:
        if not series and within(3) and (key(name) == "close" or _is_like_fred(name)):
            _warn(
                f"{doubt} and are read as decimals, but FRED and Yahoo give even small rates in "
                f"percent. Be exact with {cure}.",
                DataWarning,
            )
        return "decimal"
    if largest <= 1:
        raise AmbiguousDataError(f"{doubt}, which may be percent or not. Say which with {cure}.")
    _warn(f"{doubt}, so they are read as {_WORDS['percent']}. Be exact with {cure}.", DataWarning)
    return "percent"


def _low_zero_curve(
    side: SideTable, largest: float, dates: Times | None, *, published: bool
) -> str:
    """OptionMetrics' curve is in percent however low it is, but a user's own may not be.

    ``published`` rates have its six decimals. As decimals, rates over 0.1 are unlikely for the
    dollar, and so are rates over 0.02 in the years when they were near zero.
    """
    low = dates is not None and any(
        ((dates >= np.datetime64(first)) & (dates <= np.datetime64(last))).any()
        for first, last in ZERO_RATE_YEARS
    )
    too_high = largest > (0.02 if low else 0.1)
    quote = "percent" if too_high and dates is not None and (published or low) else "decimal"
    unclear = too_high if dates is None else largest > 0.02 and too_high != published
    if unclear:
        _warn(
            f"The rates in {side.name} reach {largest:g} and are read as {_WORDS[quote]}. "
            "OptionMetrics gives even small rates in percent. Be exact with "
            'rate_quote="percent" or rate_quote="decimal".',
            DataWarning,
        )
    return quote


def _tenor_columns(side: SideTable) -> list[Any]:
    """The columns that name a tenor. Of a bill's two rates, the discount rate is the quoted one."""
    known = {name: _published(name) for name in side.spare if _published(name)[0]}
    bills = {tenor for tenor, series in known.values() if series and series.quote == "discount"}
    echoes = [n for n, (t, s) in known.items() if s and s.quote == "coupon" and t in bills]
    others = [n for n in side.spare if n not in known and not _IGNORED.fullmatch(key(n))]
    if known and (others := [name for name in others if _holds_numbers(side, name)]):
        _warn(
            f"Column {others[0]!r} of {side.name} names no known series or tenor, so it is left "
            'out of the curve. Name it like "3M" or "1Y", or remove it.',
            DataWarning,
        )
    return [name for name in known if name not in echoes]


def _holds_numbers(side: SideTable, name: Any) -> bool:
    texts = first_texts(side.table.frame[name], 20)
    return any("." in text for text in texts) and None not in map(parse_number, texts)


def _curve(
    side: SideTable, quote: RateQuote | None, dates: Times | None = None
) -> tuple[Any, Floats, Floats, str]:
    """Each published rate's row, tenor and continuous value, and how they were quoted."""
    rows = np.arange(len(side.table.frame))
    days = side.take(COMMON_NAMES["days"])
    term = days or side.take(COMMON_NAMES["maturity"])
    names = [] if term is not None else _tenor_columns(side)
    if not names:
        names = [side.take_values(COMMON_NAMES["rate"], {"yield", "value", "close"})]
    values = np.column_stack([side.read(name) for name in names])
    values[np.isinf(values) | np.isin(values, NEGATIVE_PLACEHOLDERS) | is_nines(values)] = np.nan
    known_as = [_published(name if _published(name)[0] else side.ticker) for name in names]
    if quote != "decimal" and holds_percentages(side.table.frame[names[0]]):
        values *= 100
    tenors = np.tile([tenor or _BILL for tenor, _ in known_as], (len(rows), 1))
    if term is not None:
        tenors = side.read(term)[:, None] / (365 if days else 1)
    bare = [float(name) for name in names if re.fullmatch(r"[\d.]+", str(name))]
    if days is None and term is not None:
        bare = list(tenors[np.isfinite(tenors)])
    if bare and (min(bare) > 1 or max(bare) > 50):
        raise UnitsError(
            f"The tenors of {side.name} run from {min(bare):g} to {max(bare):g}, which do not "
            'look like years. Give years, or labels such as "30D", "3M" and "1Y".'
        )
    first = known_as[0][1] or _by_table(side, names[0])
    quotes = [quote or _quote(side, names[0], values, first, dates)] * len(names)
    if quote is None and first and quotes[0] == first.quote:
        quotes = [series.quote if series else "percent" for _, series in known_as]
    rates = np.column_stack(
        [to_continuous(values[:, j], quotes[j], tenors[:, j]) for j in range(len(names))]
    )
    known = np.isfinite(rates) & np.isfinite(tenors)
    words = " and ".join(_WORDS[each] for each in dict.fromkeys(quotes))
    return np.repeat(rows, len(names))[known.ravel()], tenors[known], rates[known], words


def _interpolate(maturity: Floats, tenors: Floats, rates: Floats) -> Floats:
    """Linear between tenors, and flat beyond them."""
    order = np.argsort(tenors)
    return np.asarray(np.interp(np.nan_to_num(maturity), tenors[order], rates[order]))


def _as_table(given: Any) -> Any:
    """A curve that is a Series or dictionary by tenor, as a table with a column for each."""
    if isinstance(given, Mapping):
        curve = pd.Series(given)
    elif isinstance(given, pd.Series) and given.index.dtype.kind not in "iu":
        curve = given
    else:
        return given
    by_tenor = not holds_dates(curve.index.to_series()) and all(
        _published(label)[0] for label in curve.index
    )
    return curve.to_frame().T.reset_index(drop=True) if by_tenor else given


def join_rate(frame: pd.DataFrame, maturity: Floats, options: ReadOptions, zone: str | None) -> str:
    """Fill the frame's ``rate`` from ``rate=``, and say in words where it came from."""
    given, quote = options["rate"], options["rate_quote"]
    if given is None:
        frame["rate"] = to_continuous(numbers(frame, "rate"), quote or "decimal")
        return f"The column 'rate' holds {_WORDS[quote or 'decimal']}."
    if (number := as_number("rate", given)) is not None:
        if isinstance(given, str) and "%" in given and quote not in (None, "decimal"):
            number *= 100
        number = float(to_continuous(number, quote or "decimal"))
        frame["rate"] = number
        return f"The rate is {number:.4%} a year, compounded continuously."
    if (values := row_values("rate", given, frame)) is not None:
        frame["rate"] = to_continuous(values, quote or "decimal")
        return "The rate is given for each row."
    side = SideTable("rate", _as_table(given), options, zone)
    side.spare = [name for name in side.spare if not key(name).startswith("realtime")]
    if side.has_dates():
        return _join_dated(frame, maturity, side, options)
    _, tenors, rates, words = _curve(side, quote)
    if not 0 < len(set(tenors)) == len(tenors):
        raise MissingColumnError(
            f"There are no dates in {side.name}, and it is not one curve either. Index a Series "
            "by date, or give the table a column 'date' or 'maturity'."
        )
    frame["rate"] = _interpolate(maturity, tenors, rates)
    return f"The rate is interpolated to each maturity from {side.name}, read as {words}."


def _join_dated(
    frame: pd.DataFrame, maturity: Floats, side: SideTable, options: ReadOptions
) -> str:
    dates, when = side.take_dates(*DATES), end_of_day(needs_times(frame, "rate"))
    rows, tenors, rates, words = _curve(side, options["rate_quote"], dates)
    points = pd.DataFrame({"date": dates[rows], "tenor": tenors, "rate": rates}).drop_duplicates()
    twice = points.duplicated(["date", "tenor"]) & points["date"].notna()
    if twice.any():
        raise DataError(
            f"There are two rates for {points['date'][twice].iloc[0]:%Y-%m-%d} in {side.name}. "
            "Keep one."
        )
    monthly = any(re.fullmatch(MONTHLY_SERIES, _series_id(name)) for name in side.table.frame)
    age = side.max_age(rate_age(dates, monthly=monthly))
    published = np.isin(np.arange(len(dates)), rows)
    found = side.latest(dates, published, np.zeros(len(dates)), when, age)
    curves = points.groupby("date").indices
    tenors, rates = points["tenor"].to_numpy(), points["rate"].to_numpy()
    values = np.full(len(frame), np.nan)
    if len(set(tenors)) == 1:
        by_row = points.groupby("date")["rate"].first().reindex(dates).to_numpy()
        values = np.append(by_row, np.nan)[found]
    else:
        for row, quotes in pd.Series(found).groupby(found).indices.items():
            if row >= 0:
                own = curves[pd.Timestamp(dates[row])]
                values[quotes] = _interpolate(maturity[quotes], tenors[own], rates[own])
    side.require_any(frame, values, dates, age)
    frame["rate"] = values
    shape = ", interpolated to each maturity" if len(set(tenors)) > 1 else ""
    said = f"The rate is the latest in {side.name}, read as {words}{shape}."
    if words != _WORDS["decimal"]:
        note(frame, said)
    return said
