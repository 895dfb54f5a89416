"""The options of a comparison of models."""

from bsbias._options._sample import CellOptions
from bsbias._options._surface import SurfaceOptions

DEFAULT_MODELS = ("black_scholes", "ad_hoc", "merton", "heston", "flexible")


class ComparisonOptions(SurfaceOptions, CellOptions, total=False):
    """All that `bsbias.compare_models` takes, beside its models."""
