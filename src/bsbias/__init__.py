"""Find, test and predict Black-Scholes mispricing in option prices.

Names are imported on first use, so that ``import bsbias`` and ``bsbias --help`` are instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bsbias._version import __version__ as __version__

if TYPE_CHECKING:
    from bsbias import exceptions as exceptions
    from bsbias import pricing as pricing
    from bsbias.data._cells import Cells as Cells
    from bsbias.data._read import read_quotes as read_quotes
    from bsbias.data._simulate import load_example as load_example
    from bsbias.data._simulate import simulate as simulate
    from bsbias.data._simulate_warrants import simulate_warrants as simulate_warrants
    from bsbias.models._cev import CEVModel as CEVModel
    from bsbias.models._dynamic import DynamicBSModel as DynamicBSModel
    from bsbias.models._exponential import ExponentialBSModel as ExponentialBSModel
    from bsbias.models._robust import BlackScholesModel as BlackScholesModel
    from bsbias.models._robust import RobustBSModel as RobustBSModel
    from bsbias.models._saving import load as load
    from bsbias.report._report import write_report as write_report
    from bsbias.studies._backtest import backtest as backtest
    from bsbias.studies._constant_volatility import (
        constant_volatility_test as constant_volatility_test,
    )
    from bsbias.studies._conventional import conventional_approaches as conventional_approaches
    from bsbias.studies._estimation_bias import estimation_bias_test as estimation_bias_test
    from bsbias.studies._groups import fit_groups as fit_groups
    from bsbias.studies._hedged_returns import hedged_returns as hedged_returns
    from bsbias.studies._holdout import holdout as holdout
    from bsbias.studies._market_on_model import market_on_model as market_on_model
    from bsbias.studies._specifications import compare_specifications as compare_specifications
    from bsbias.studies._volatility_estimators import (
        compare_volatility_estimators as compare_volatility_estimators,
    )
    from bsbias.studies._warrant_bias import warrant_bias as warrant_bias

_MODULES = ("exceptions", "pricing")
_HOMES = {
    "BlackScholesModel": "models._robust",
    "CEVModel": "models._cev",
    "Cells": "data._cells",
    "DynamicBSModel": "models._dynamic",
    "ExponentialBSModel": "models._exponential",
    "RobustBSModel": "models._robust",
    "backtest": "studies._backtest",
    "compare_specifications": "studies._specifications",
    "compare_volatility_estimators": "studies._volatility_estimators",
    "constant_volatility_test": "studies._constant_volatility",
    "conventional_approaches": "studies._conventional",
    "estimation_bias_test": "studies._estimation_bias",
    "fit_groups": "studies._groups",
    "hedged_returns": "studies._hedged_returns",
    "holdout": "studies._holdout",
    "load": "models._saving",
    "load_example": "data._simulate",
    "market_on_model": "studies._market_on_model",
    "read_quotes": "data._read",
    "simulate": "data._simulate",
    "simulate_warrants": "data._simulate_warrants",
    "warrant_bias": "studies._warrant_bias",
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
