"""The summary's words and marks, against the results that they describe."""

import pandas as pd
import pytest

from bsbias import PanelBSModel, simulate_chain

CHAIN = simulate_chain(days=24, strikes=31, skew=0.3)


@pytest.fixture(scope="module")
def results():
    return PanelBSModel(CHAIN).fit()


def test_stars_follow_the_adjusted_pvalues_at_the_level_asked_for(results):
    lines = str(results.summary(alpha=0.1)).splitlines()
    start = next(n for n, line in enumerate(lines) if "with 90% intervals" in line)
    end = next(n for n, line in enumerate(lines) if "Tests of constant volatility" in line)
    found = results.mispricing()["pvalue_adjusted"]
    assert (found < 0.1).sum() != (found > 0.1).sum()
    assert sum("*" in line for line in lines[start:end]) == (found < 0.1).sum()


def test_the_facts_give_the_range_of_the_level_and_the_noise_in_basis_points(results):
    facts, level, noise = results.summary().facts, results.volatility, results.noise
    assert facts["Volatility"] == f"{level.min():.1%} to {level.max():.1%}"
    assert f"{noise['price'] / 0.0001:.3g} bp of the spot in price" in facts["Errors"]
    assert f"{noise['spot'] / 0.0001:.3g} bp in the spot" in facts["Errors"]


def test_findings_are_confined_to_the_time_that_the_data_covers(results):
    def notes(data):
        return " ".join(PanelBSModel(data).fit().summary().notes)

    day = CHAIN["time"].rank(method="dense")
    assert "findings hold" not in " ".join(results.summary().notes)
    assert "The data is one snapshot" in notes(CHAIN[day == 1])
    first = CHAIN[day == 1]
    later = first.assign(time=first["time"] + pd.Timedelta("1h"))
    hours = pd.concat([first.assign(time=first["time"] + pd.Timedelta("30min")), later])
    assert "The data is of one day" in notes(hours)
