"""Find, test and predict Black-Scholes mispricing in option prices.

Names are imported on first use, so that ``import bsbias`` and ``bsbias --help`` are instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bsbias._version import __version__ as __version__

if TYPE_CHECKING:
    from bsbias import exceptions as exceptions
    from bsbias import pricing as pricing
    from bsbias.data._read import read_quotes as read_quotes

_MODULES = ("exceptions", "pricing")
_HOMES = {
    "read_quotes": "data._read",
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
