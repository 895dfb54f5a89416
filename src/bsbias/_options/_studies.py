"""The options of the papers' studies."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, TypedDict

from bsbias._options._declare import Option
from bsbias._options._pricing import PricedQuoteOptions
from bsbias._options._sample import QuoteOptions, RowValues

DividendForecast = Literal["constant", "proportional"]
Dilution = Literal["equity", "scaled"]
Classify = Literal["implied", "estimate"]
Forecaster = Literal[
    "black_scholes",
    "surface",
    "last_iv",
    "robust",
    "exponential",
    "dynamic",
    "carry",
    "last_price",
    "panel",
]
ESTIMATORS = ("close", "exponential", "parkinson", "garman_klass")
_SECTION = "the study"


class BlockOptions(TypedDict, total=False):
    """How the robust tests cut time."""

    blocks: Annotated[
        int,
        Option(
            "int",
            "With fewer dates than this, the robust tests take each time of day as a period. A "
            "contract's error counts as permanent if it outlasts one of this many blocks of time.",
            "N",
            10,
            _SECTION,
        ),
    ]


class ValuationOptions(BlockOptions, total=False):
    """Where the model's prices come from."""

    volatility: Annotated[
        float | RowValues | None,
        Option(
            "float, str, array_like or Series",
            "The model's volatility: one number, or a column's name. A value for each row works "
            "too, as does a Series indexed by date, of which each quote gets the last value dated "
            "before its own date. By default, the vega-weighted mean implied volatility of the "
            "previous date (of the previous stretch of time, for quotes on fewer than ten dates).",
            "SIGMA",
            None,
            _SECTION,
        ),
    ]
    model_price: Annotated[
        float | RowValues | None,
        Option(
            "str or array_like",
            "A column of prices from any model, instead of a volatility. A value for each row "
            "works too, such as ``results.predict(data)``.",
            "COLUMN",
            None,
            _SECTION,
        ),
    ]
    splits: Annotated[
        Sequence[Any] | None,
        Option(
            "sequence of dates",
            "The first date after each split of the share, if they are not to be found from the "
            "spots and strikes. No contract is followed across one.",
            "DATE,...",
            None,
            _SECTION,
        ),
    ]


class CostOptions(TypedDict, total=False):
    """What trading costs."""

    option_cost: Annotated[
        float | RowValues,
        Option(
            "float, str or array_like",
            "The cost of trading options, as a fraction of their value, or a column of those. "
            "Only changes of position pay it.",
            "COST",
            0.01,
            _SECTION,
        ),
    ]
    share_cost: Annotated[
        float | RowValues,
        Option(
            "float, str or array_like", "The same for shares or futures.", "COST", 0.0, _SECTION
        ),
    ]


class EstimateOptions(BlockOptions, total=False):
    """What Chaudhury's test knows of the estimates."""

    df: Annotated[
        int | None,
        Option(
            "int",
            "Returns in each estimate, less one. With it the results show the bias that theory "
            "predicts, and warn when the quotes span too little time to judge it.",
            "N",
            None,
            _SECTION,
        ),
    ]
    classify: Annotated[
        Classify,
        Option(
            '{"implied", "estimate"}',
            "What places the zeros: the sample's mean implied volatility, or the estimate itself. "
            "The second is Chaudhury's proposal. An estimate that is too high both overprices "
            "options and calls more of them near, which can reverse both signs.",
            None,
            "implied",
            _SECTION,
        ),
    ]


class WarrantOptions(TypedDict, total=False):
    """Lauterbach and Schultz's choices."""

    min_rows: Annotated[
        int,
        Option(
            "int", "Leave out a warrant's quarter if it has fewer usable days.", "N", 20, _SECTION
        ),
    ]
    dilution: Annotated[
        Dilution,
        Option(
            '{"equity", "scaled"}',
            "Value a call on the equity, warrants included, or on the share. "
            "See `pricing.warrant`.",
            None,
            "equity",
            _SECTION,
        ),
    ]
    dividend_forecast: Annotated[
        DividendForecast | None,
        Option(
            '{"constant", "proportional"}',
            "Repeat each row's next cash dividend until expiry, as it is or scaled with the spot. "
            "The scale is the spot's change since the warrant's first day in the quarter. By "
            "default, dividends are as the data gives them.",
            None,
            None,
            _SECTION,
        ),
    ]
    dividends_per_year: Annotated[
        int, Option("int", "How often a forecast dividend repeats.", "N", 4, _SECTION)
    ]
    psi: Annotated[
        float,
        Option(
            "float",
            "The CEV model to compare with, below 1. 0.5 is the square-root model.",
            "PSI",
            0.5,
            _SECTION,
        ),
    ]
    maturity_edges: Annotated[
        tuple[float, float] | None,
        Option(
            "(float, float)",
            "Years to expiry under which a warrant is short, and over which it is long. By default "
            "they cut the forecasts into thirds. The paper uses (2, 4).",
            "SHORT,LONG",
            None,
            _SECTION,
        ),
    ]


class HistoryOptions(TypedDict, total=False):
    """How a share's prices are read, and turned into rolling estimates."""

    window: Annotated[
        int,
        Option(
            "int", "Periods in each estimate. 63 days are three months.", "N", 63, "the history"
        ),
    ]
    periods_per_year: Annotated[
        float,
        Option("float", "52.2 for weekly prices, and 12 for monthly.", "N", 252, "the history"),
    ]
    as_given: Annotated[
        bool,
        Option(
            "bool",
            "Keep bars that look wrong, and jumps that look like splits. Otherwise a bar with a "
            "price far beyond the closes on both sides is left out, and a split is adjusted for, "
            "since one such bar can decide the result. Each is named in a warning.",
            None,
            False,
            "the history",
        ),
    ]


class MarketStudyOptions(PricedQuoteOptions, ValuationOptions, total=False):
    """Of `market_on_model`."""


class HedgeStudyOptions(MarketStudyOptions, CostOptions, total=False):
    """Of `hedged_returns`."""


class EstimateStudyOptions(PricedQuoteOptions, EstimateOptions, total=False):
    """Of `estimation_bias_test`."""


class WarrantStudyOptions(QuoteOptions, WarrantOptions, total=False):
    """Of `warrant_bias`."""
