"""The options that turn quotes into an estimation sample. Each set adds to the one before."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Protocol, TypedDict

from bsbias._options._declare import Option
from bsbias._options._reading import ReadOptions


class Edges(Protocol):
    """A `bsbias.Cells`."""

    @property
    def moneyness(self) -> Sequence[float]: ...


class Array(Protocol):
    """A NumPy array or a pandas Series."""

    def __array__(self) -> Any: ...


Puts = Literal["drop", "parity", "keep"]
Lag = Literal["cell", "contract"]
MaturityRule = Literal["auto", "month", "days"]
MeasureName = Literal["ratio", "delta", "standardized"]
Across = Literal["moneyness", "maturity", "cell"]
RowValues = str | Array | Sequence[float]
_SECTION = "the sample"


class QuoteOptions(ReadOptions, total=False):
    """Which rows count, and when they expire."""

    puts: Annotated[
        Puts,
        Option(
            '{"drop", "parity", "keep"}',
            "Leave puts out, turn them into calls by put-call parity, or price them as puts.",
            None,
            "drop",
            _SECTION,
        ),
    ]
    expiry_time: Annotated[
        str,
        Option(
            "str",
            "When a date-only expiry ends. Quotes that have only a date are at the close: 16:00, "
            "or this time if it is 15:00 or later.",
            "HH:MM",
            "16:00",
            _SECTION,
        ),
    ]


class CellOptions(TypedDict, total=False):
    """How the rows are classed."""

    cells: Annotated[
        MaturityRule | Edges,
        Option(
            '{"auto", "month", "days"} or Cells',
            "The maturity classes. A `Cells` gives both sets of edges.",
            None,
            "auto",
            _SECTION,
        ),
    ]


class SampleOptions(QuoteOptions, CellOptions, total=False):
    """How the rows are classed, ordered and weighted."""

    lag: Annotated[
        Lag,
        Option(
            '{"cell", "contract"}',
            "Whose error comes before a row's: the same cell's (Sriplung's rule), or the same "
            "contract's.",
            None,
            "cell",
            _SECTION,
        ),
    ]
    weights: Annotated[
        RowValues | None,
        Option(
            "str or array_like",
            "A column of weights, inversely proportional to the errors' variances. A value for "
            "each row works too. Rows of zero weight are left out.",
            "COLUMN",
            None,
            _SECTION,
        ),
    ]
