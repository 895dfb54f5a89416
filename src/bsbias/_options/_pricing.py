"""The choice of pricing formula, alone and with the other sets of options."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, TypedDict

from bsbias._options._declare import Option
from bsbias._options._sample import CellOptions, QuoteOptions, SampleOptions

PricerName = Literal["black_scholes", "roll_geske_whaley", "black_approximation", "cev", "american"]
_SECTION = "the formula"


class PricerOptions(TypedDict, total=False):
    """The formula F."""

    pricer: Annotated[
        PricerName | Callable[..., Any],
        Option(
            "str or function",
            'The formula. It is "black_scholes", "american" (calls and puts that may be exercised '
            'early), "cev", or for calls with cash dividends "roll_geske_whaley" or '
            '"black_approximation". A function of your own needs the signature of '
            "`pricing.black_scholes`; its spot is net of cash dividends, unless it also takes "
            "``dividend`` and ``ex_dividend``. A fit with one cannot be saved.",
            None,
            "black_scholes",
            _SECTION,
        ),
    ]
    psi: Annotated[
        float | None,
        Option(
            "float",
            "The elasticity of the cev pricer. 0.5 is the square-root model.",
            "PSI",
            None,
            _SECTION,
        ),
    ]


class PricedQuoteOptions(QuoteOptions, PricerOptions, total=False):
    """For a study that prices each quote."""


class DescriptionOptions(PricedQuoteOptions, CellOptions, total=False):
    """For a study that also classes the quotes."""


class PricedSampleOptions(SampleOptions, PricerOptions, total=False):
    """For a model or study that fits a formula."""
