"""Find, test and predict Black-Scholes mispricing in option prices.

Names are imported on first use, so that ``import bsbias`` and ``bsbias --help`` are instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bsbias._version import __version__ as __version__
from bsbias.models import MODELS as _MODELS

if TYPE_CHECKING:
    from bsbias import exceptions as exceptions
    from bsbias import pricing as pricing
    from bsbias.data.sample._cells import Cells as Cells
    from bsbias.data.sample._read import read_quotes as read_quotes
    from bsbias.models._load import load as load
    from bsbias.models.panel import PanelBSModel as PanelBSModel
    from bsbias.models.sriplung.black_scholes import BlackScholesModel as BlackScholesModel
    from bsbias.models.sriplung.cev import CEVModel as CEVModel
    from bsbias.models.sriplung.dynamic import DynamicBSModel as DynamicBSModel
    from bsbias.models.sriplung.exponential import ExponentialBSModel as ExponentialBSModel
    from bsbias.models.sriplung.robust import RobustBSModel as RobustBSModel
    from bsbias.report._report import write_report as write_report
    from bsbias.simulation._chains import simulate_chain as simulate_chain
    from bsbias.simulation._trades import load_example as load_example
    from bsbias.simulation._trades import simulate as simulate
    from bsbias.simulation._warrants import simulate_warrants as simulate_warrants
    from bsbias.studies.constant_volatility._test import (
        constant_volatility_test as constant_volatility_test,
    )
    from bsbias.studies.estimators._comparison import (
        compare_volatility_estimators as compare_volatility_estimators,
    )
    from bsbias.studies.forecasting._backtest import backtest as backtest
    from bsbias.studies.forecasting._holdout import holdout as holdout
    from bsbias.studies.groups._table import fit_groups as fit_groups
    from bsbias.studies.specifications._comparison import (
        compare_specifications as compare_specifications,
    )
    from bsbias.studies.specifications._conventional import (
        conventional_approaches as conventional_approaches,
    )
    from bsbias.studies.valuation._estimation_bias import (
        estimation_bias_test as estimation_bias_test,
    )
    from bsbias.studies.valuation._hedged_returns import hedged_returns as hedged_returns
    from bsbias.studies.valuation._market_on_model import market_on_model as market_on_model
    from bsbias.studies.warrants._study import warrant_bias as warrant_bias

_MODULES = ("exceptions", "pricing")
_HOMES = {
    **{name: f"models.{folder}" for folder, name in _MODELS.values()},
    "Cells": "data.sample._cells",
    "backtest": "studies.forecasting._backtest",
    "compare_specifications": "studies.specifications._comparison",
    "compare_volatility_estimators": "studies.estimators._comparison",
    "constant_volatility_test": "studies.constant_volatility._test",
    "conventional_approaches": "studies.specifications._conventional",
    "estimation_bias_test": "studies.valuation._estimation_bias",
    "fit_groups": "studies.groups._table",
    "hedged_returns": "studies.valuation._hedged_returns",
    "holdout": "studies.forecasting._holdout",
    "load": "models._load",
    "load_example": "simulation._trades",
    "market_on_model": "studies.valuation._market_on_model",
    "read_quotes": "data.sample._read",
    "simulate": "simulation._trades",
    "simulate_chain": "simulation._chains",
    "simulate_warrants": "simulation._warrants",
    "warrant_bias": "studies.warrants._study",
    "write_report": "report._report",
}
__all__ = [*_MODULES, *_HOMES]

if not TYPE_CHECKING:  # hidden from type checkers, so that they still catch misspelt names

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return import_module(f"bsbias.{name}")
        if name in _HOMES:
            return getattr(import_module(f"bsbias.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'bsbias' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
