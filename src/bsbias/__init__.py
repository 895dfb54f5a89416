"""Find, test and predict Black-Scholes mispricing in option prices.

Names are imported on first use, so that ``import bsbias`` and ``bsbias --help`` are instant.
"""

import lazy_loader

from bsbias._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
