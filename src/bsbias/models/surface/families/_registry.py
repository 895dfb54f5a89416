"""The families that have a name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from bsbias._typing import check_choice
from bsbias.exceptions import SpecificationError
from bsbias.models.surface.families._ad_hoc import AdHoc
from bsbias.models.surface.families._bates import Bates
from bsbias.models.surface.families._black_scholes import BlackScholes
from bsbias.models.surface.families._cev import CEV
from bsbias.models.surface.families._custom import custom_family
from bsbias.models.surface.families._flexible import Flexible
from bsbias.models.surface.families._heston import Heston
from bsbias.models.surface.families._merton import Merton
from bsbias.models.surface.families._protocol import Family
from bsbias.models.surface.families._ssvi import SSVI

FAMILIES = {
    family.name: family
    for family in (
        Family("flexible", Flexible, named=False),
        Family("black_scholes", BlackScholes),
        Family("ad_hoc", AdHoc),
        Family("ssvi", SSVI),
        Family("cev", CEV),
        Family("heston", Heston),
        Family("merton", Merton),
        Family("bates", Bates),
    )
}


def family_of(family: object, parameters: Mapping[str, Any] | None) -> Family:
    """The user's choice."""
    if callable(family):
        return custom_family(family, parameters)
    check_choice("family", family, Literal[tuple(FAMILIES)])
    if parameters is not None:
        raise SpecificationError(
            "parameters= is for a family of your own. To hold one, use fixed=."
        )
    return FAMILIES[str(family)]
