"""Turn files or a DataFrame into a DataFrame in bsbias's own columns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bsbias.data._checks import check_columns
from bsbias.data._reading._options import DecimalMark, Options, RateQuote
from bsbias.data._reading._pipeline import read

_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def read_quotes(
    source: Any,
    *,
    columns: Mapping[str, Any] | None = None,
    price: str | None = None,
    spot: Any = None,
    time: Any = None,
    rate: Any = None,
    rate_quote: RateQuote | None = None,
    dividends: Any = None,
    max_age: float | None = None,
    min_volume: float | None = None,
    min_minutes: float | None = None,
    open_time: str = "09:30",
    min_price: float | None = None,
    min_days: float | None = None,
    max_days: float | None = None,
    min_moneyness: float | None = None,
    max_moneyness: float | None = None,
    max_spread: float | None = None,
    drop_arbitrage: bool = False,
    drop_duplicates: bool = False,
    dayfirst: bool | None = None,
    decimal: DecimalMark | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read option quotes as they were downloaded, into the columns that bsbias uses.

    The layouts of OptionMetrics, Cboe, OptionsDX, DeltaNeutral, NSE and yfinance are known by
    their headers, and other tables are read through common names and OCC symbols. Every model
    and study takes the same sources and options, so calling this first is optional.

    Parameters
    ----------
    source : DataFrame, path, pattern, open file, or a list of them
        Delimited text, Excel, Parquet, Stata or SAS, perhaps compressed. Local files only, of at
        most 4 GiB each when unpacked.
    columns : dict, optional
        The column for a role, as in ``{"spot": "Stock", "price": "Premium"}``. None for a column
        leaves its role unfilled.
    price : str, optional
        "trade", "mid", "close", "last", "settlement", "bid", "ask" or a column's name. The
        default is a trade price, else the bid-ask midpoint, else the close of a row that traded.
    spot : float, Series, DataFrame or path, optional
        The underlying's price. Each quote takes the latest that was known at its time.
    time : str or datetime, optional
        When a chain with no quote date was quoted.
    rate : float, Series, DataFrame, dict, path or "implied", optional
        One rate, rates by date, or curves, which are interpolated to each maturity. FRED's and
        the US Treasury's files and OptionMetrics' zero curve are converted from their own
        conventions. "implied" takes the rate and the forward from put-call parity.
    rate_quote : {"decimal", "percent", "yield", "discount"}, optional
        How the rates are quoted: continuously compounded as decimals or in percent, or in
        percent as semiannual yields or as bill discount rates (of 91 days, unless named).
    dividends : float, Series, DataFrame, dict or path, optional
        A continuous yield as a decimal, or cash amounts by ex-date.
    max_age : float, optional
        The days by which side data may predate a quote: by default 4 for spots, and 7 for rates
        and yields.
    min_volume, min_price : float, optional
        The least volume and price. A missing volume counts as zero.
    min_minutes : float, optional
        Leave out quotes made fewer minutes than this after ``open_time``.
    open_time : str
        When the market opens.
    min_days, max_days : float, optional
        Limits on calendar days to expiry.
    min_moneyness, max_moneyness : float, optional
        Limits on S/K, where S is the spot net of dividends.
    max_spread : float, optional
        The widest bid-ask spread, as a share of the midpoint.
    drop_arbitrage : bool
        Leave out prices that break a no-arbitrage bound.
    drop_duplicates : bool
        Leave out rows that repeat an earlier row's time, contract and price.
    dayfirst : bool, optional
        Whether 03/04/2024 is in April. Needed only if no date in the data shows the order.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if no number in the data shows it.
    timezone : str, optional
        The exchange's zone, such as "America/New_York". Needed only for times in UTC.
    encoding : str, optional
        The encoding of text files, where it is not detected rightly.
    sheet : str, optional
        The sheet to read, if a workbook has quotes on several.

    Returns
    -------
    DataFrame
        The columns ``price``, ``spot``, ``strike``, ``rate``, and ``time`` with ``expiry`` or else
        ``maturity``, beside the source's other columns. Rows to be predicted may have no price.
        No row is dropped: one that is unusable or screened out has its reason in ``left_out``,
        and models skip it and count it in ``res.sample``. A DataFrame keeps its index.

    Raises
    ------
    bsbias.exceptions.DataError
        If the data cannot be read, lacks something, or can be read in two ways. The message
        names the cause and the cure.

    Examples
    --------
    >>> chain = pd.DataFrame(
    ...     {"Symbol": ["XYZ240621C00100000", "XYZ240621C00150000"], "Bid": [4.1, 0], "Ask": 4.3}
    ... )
    >>> quotes = read_quotes(chain, time="2024-03-01", spot=101.5, rate=0.04)
    >>> quotes[["expiry", "strike", "kind", "price", "left_out"]]
          expiry  strike  kind  price  left_out
    0 2024-06-21   100.0  call    4.2       NaN
    1 2024-06-21   150.0  call    NaN  zero bid
    """
    options = {name: value for name, value in locals().items() if name != "source"}
    frame = standardize(source, need_price=False, **options)
    return frame if _COPIES_ON_WRITE else frame.copy()


def standardize(
    data: Any, *, need_price: bool = True, expiry_time: str = "16:00", **options: Any
) -> pd.DataFrame:
    """The frame that validation starts from; ``options`` are those of `read_quotes`.

    Its columns may share memory with the caller's, so they must not be changed in place.
    """
    settings = Options.of(options)
    frame = read(data, settings, expiry_time).frame
    check_columns(frame, ["price"] if need_price else [], given=settings.side_data)
    return frame
