"""Which forecast is best?"""

from typing import get_args

from bsbias._options._studies import Forecaster
from bsbias.models import MODELS

# The families of `SurfaceModel` whose names no other model or rival has.
FAMILIES = ("flexible", "ad_hoc", "ssvi", "heston", "merton", "bates")
NAMES = tuple(dict.fromkeys([*get_args(Forecaster), *MODELS, *FAMILIES]))
