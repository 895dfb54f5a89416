"""The options of the surface model."""

from datetime import timedelta
from typing import Annotated, Literal, TypedDict

from bsbias._options._declare import Option
from bsbias._options._sample import QuoteOptions

FAMILY_NAMES = ("flexible", "black_scholes", "ad_hoc", "ssvi", "cev", "heston", "merton", "bates")
Loss = Literal["volatility", "price", "relative"]
Style = Literal["black_scholes", "american"]
_SECTION = "the surface"


class SurfaceStructure(TypedDict, total=False):
    """What is minimised, and over which quotes."""

    loss: Annotated[
        Loss,
        Option(
            '{"volatility", "price", "relative"}',
            "The errors whose squares are minimised: in implied volatility, in money, or as a "
            "share of the price.",
            None,
            "volatility",
            _SECTION,
        ),
    ]
    span: Annotated[
        str | timedelta,
        Option(
            "str or timedelta",
            'How long a period is: time, auto, or a length such as 30min or 1D. "time" gives each '
            'distinct time a surface. "auto" does too, unless the quotes are scattered trades; it '
            "then takes the shortest span, up to a day, that typically holds 50.",
            "LENGTH",
            "auto",
            _SECTION,
        ),
    ]
    pricer: Annotated[
        Style,
        Option(
            '{"black_scholes", "american"}',
            'With "american", prices hold a premium for early exercise. It is taken out before '
            "the fit, and put back in predictions and marks.",
            None,
            "black_scholes",
            _SECTION,
        ),
    ]


class SurfaceOptions(SurfaceStructure, QuoteOptions, total=False):
    """All that `bsbias.SurfaceModel` takes, beside its family."""
