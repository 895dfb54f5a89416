"""The plausibility check on random simulated chains, and on real ones."""

import numpy as np
import pytest
from misreading import MARKETS, SPOILS, clean_chain, outcome, trial

from bsbias import simulate_chain, simulate_warrants
from bsbias.data.sample._validate import validate
from bsbias.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error::bsbias.exceptions.DataWarning")


@pytest.mark.parametrize("spoil", SPOILS)
def test_a_misreading_that_moves_the_volatility_is_caught(spoil):
    rng = np.random.default_rng(0)
    trials = [trial(rng, spoil, market) for market in ["plain", "American"] * 6]
    # Without puts a wrong forward can pass for a skew. So these chains have none, and a rate that
    # is too small, which breaks no bound, is beyond the check.
    if spoil not in ("kinds lost", "rate too small"):
        trials += [trial(rng, spoil, "calls only", steepest=0) for _ in range(6)]
    moved = [each for each in trials if each["moved"]]
    assert moved
    assert [len(each["said"]) for each in moved] == [1] * len(moved)


@pytest.mark.parametrize("market", MARKETS)
def test_clean_chains_draw_no_alarm(market):
    rng = np.random.default_rng(0)
    assert [said for _ in range(20) for said in outcome(clean_chain(rng, market))[1]] == []


def test_warrants_on_many_firms_draw_no_alarm():
    data = simulate_warrants(firms=5).assign(underlying="all")
    assert len(validate(data, needs=list(data.columns.intersection(["warrants_per_share"]))))


def test_a_large_sample_is_judged_by_part_of_it():
    data = simulate_chain(days=80, strikes=31)
    assert len(validate(data, puts="keep")) == len(data) > 6000
    with pytest.warns(DataWarning, match="swapped"):
        validate(
            data.assign(kind=data["kind"].map({"call": "put", "put": "call"})).query(
                "abs(strike / spot - 1) < 0.06"
            )
        )
    data.loc[data["time"] == data["time"].max(), "rate"] = 0.9
    with pytest.warns(DataWarning, match="'rate' looks like percentages"):
        validate(data)


@pytest.mark.parametrize("puts", ["keep", "drop"])
def test_real_chains_draw_no_alarm(market, puts):
    paths = [*market.glob("chains/*"), *market.glob("tidy/*[0-9].csv")]
    assert len([validate(path, puts=puts, market="us") for path in paths]) == 7
