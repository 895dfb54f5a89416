import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def _no_figure_outlives_its_test():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def market():
    """The folder of real market data, which is not ours to distribute."""
    folder = os.environ.get("BSBIAS_MARKET_DATA")
    if not folder:
        pytest.skip("set BSBIAS_MARKET_DATA to run the tests on real prices")
    return Path(folder)


@pytest.fixture(scope="session")
def _example():
    import bsbias

    return bsbias.load_example()


@pytest.fixture
def example(_example):
    """A fresh copy of the simulated example month."""
    return _example.copy()
