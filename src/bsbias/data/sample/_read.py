"""Turn files or a DataFrame into a DataFrame in bsbias's own columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias, Unpack

import pandas as pd

from bsbias._options._declare import describes, takes
from bsbias._options._reading import File, ReadOptions
from bsbias.data._options import checked, side_data
from bsbias.data.sample._checks import check_columns
from bsbias.data.sample._doubts import question_dear_prices
from bsbias.data.sample._pipeline import read

Data: TypeAlias = pd.DataFrame | File | Sequence[pd.DataFrame | File]
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


@describes(ReadOptions)
@takes(ReadOptions)
def read_quotes(source: Data, **options: Unpack[ReadOptions]) -> pd.DataFrame:
    """Read option quotes as they were downloaded, into the columns that bsbias uses.

    The layouts of OptionMetrics, Cboe, OptionsDX, DeltaNeutral, NSE and yfinance are known by
    their headers, and other tables are read through common names and OCC symbols. Every model
    and study takes the same sources and options, so calling this first is optional.

    Parameters
    ----------
    source : DataFrame, path, pattern, open file, or a list of them
        Delimited text, Excel, Parquet, Stata or SAS, perhaps compressed. Local files only, of at
        most 4 GiB each when unpacked.
    <options>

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
    frame = standardize(source, need_price=False, **options)
    question_dear_prices(frame)
    return frame if _COPIES_ON_WRITE else frame.copy()


def standardize(
    data: Data,
    *,
    need_price: bool = True,
    expiry_time: str = "16:00",
    intraday: bool = False,
    **options: Unpack[ReadOptions],
) -> pd.DataFrame:
    """The frame that validation starts from.

    Its columns may share memory with the caller's, so they must not be changed in place.
    """
    frame = read(data, checked(options), expiry_time, intraday=intraday).frame
    check_columns(frame, ["price"] if need_price else [], given=side_data(options))
    return frame
