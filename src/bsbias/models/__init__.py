"""The list of models. It imports none of them until one is asked for."""

from importlib import import_module
from typing import Any

# Each model's name in commands and in saved files, then its folder and its class.
MODELS = {
    "panel": ("panel", "PanelBSModel"),
    "robust": ("sriplung.robust", "RobustBSModel"),
    "black_scholes": ("sriplung.black_scholes", "BlackScholesModel"),
    "cev": ("sriplung.cev", "CEVModel"),
    "exponential": ("sriplung.exponential", "ExponentialBSModel"),
    "dynamic": ("sriplung.dynamic", "DynamicBSModel"),
}


def model_class(name: str) -> Any:
    """The class of the model that has this name."""
    folder, class_name = MODELS[name]
    return getattr(import_module(f"{__name__}.{folder}._model"), class_name)
