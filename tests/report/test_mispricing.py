"""The sentences on strikes and maturities, on prices whose smile is known."""

import numpy as np
import pandas as pd
import pytest

import bsbias
from bsbias import pricing
from bsbias.exceptions import InsufficientDataError
from bsbias.report._mispricing import Mispricing, Questions

GRID = bsbias.simulate_chain(days=18, expiries=3, strikes=41, level_noise=0).query("kind == 'call'")
RATIO = GRID["spot"] / GRID["strike"]
CLASS = np.digitize(RATIO, [0.9, 0.975, 1.025, 1.1])
MONTH, DAYS = GRID["expiry"].dt.month, (GRID["expiry"] - GRID["time"]).dt.days


def mispricing(volatility, data=GRID, **options):
    noise = np.exp(np.random.default_rng(0).normal(0, 0.001, len(GRID)))
    price = pricing.black_scholes(
        GRID["spot"], GRID["strike"], DAYS / 365, 0.04, volatility * noise
    )
    data = data.assign(price=pd.Series(price, GRID.index))
    return Mispricing(bsbias.PanelBSModel(data, **options).fit(), "in the long run")


def said(exhibit):
    return " ".join(" ".join(exhibit.findings).split())


def by_class(*points):
    """From the highest strikes to the lowest."""
    return 0.25 + np.array(points)[CLASS] / 100


def test_each_class_is_given_its_strikes_and_its_points():
    assert said(mispricing(by_class(-2, -1, 0, 3, 7)).by_strike()) == (
        "There is a downside skew: low strikes are dear and high ones cheap. Against at-the-money "
        "options of the same maturity, implied volatility is 7.0 points higher for strikes over 9% "
        "below the spot; 3.0 higher for strikes 2–9% below the spot; 1.0 lower for strikes 3–11% "
        "above the spot; 2.0 lower for strikes over 11% above the spot. The difference by strike "
        "is clear in this sample (p < 0.001) and in the long run (p < 0.001)."
    )


@pytest.mark.parametrize(
    ("points", "opening"),
    [
        ((0, 0, 0, 0, 5), "There is a downside skew: low strikes are dear. "),
        ((5, 2, 0, -1, -2), "There is an upside skew: high strikes are dear and low ones cheap"),
        ((3, -1, 0, 1, 4), "There is a smile"),
        ((-3, 0, 0, 0, 0), "High strikes are cheap"),
        ((0, 0, 0, -3, 0), "Low strikes are cheap"),
        ((-3, 0, 0, -3, 0), "Strikes on both sides are cheap"),
        ((0, 0, 0, 0, 0), "No difference by strike is clear"),
    ],
)
def test_the_shape_is_named_and_not_taken_for_a_term_structure(points, opening):
    found = mispricing(by_class(*points))
    assert said(found.by_strike()).startswith(opening)
    assert said(found.by_maturity()).startswith("No difference by maturity")


def test_a_term_structure_is_not_called_a_smile():
    found = mispricing(np.select([MONTH == 2, MONTH == 3], [0.2, 0.3], 0.25))
    assert said(found.by_strike()).startswith("No difference by strike")
    assert said(found.by_maturity()).startswith(
        "At the money, volatility runs from 20.0% for options expiring in Feb 2024 to 30.0% for "
        "options expiring in Mar 2024. The difference by maturity is clear in this sample"
    )
    volatility = np.select([DAYS <= 40, DAYS <= 70], [0.25, 0.3], 0.2)
    found = mispricing(volatility, cells=bsbias.Cells(maturity=[40, 70]))
    assert "in over 70 days to 30.0% for options expiring in 40–70 days" in said(
        found.by_maturity()
    )


def test_a_difference_in_the_wings_is_not_put_at_the_money():
    found = mispricing(np.where((MONTH == 3) & (CLASS == 4), 0.3, 0.25))
    assert said(found.by_maturity()).startswith("The difference by maturity is clear")
    assert said(found.by_maturity()).endswith("It is not clear at the money alone.")


def test_a_level_that_moves_is_not_blamed():
    found = mispricing(np.where(GRID["time"] == "2024-01-04", 0.4, 0.25))
    assert said(found.by_strike()).startswith("No difference")
    assert said(found.by_maturity()).startswith("No difference")


def test_too_few_strikes_are_not_taken_for_a_flat_smile():
    found = mispricing(np.where(MONTH == 2, 0.2, 0.3), GRID[CLASS == 2])
    with pytest.raises(InsufficientDataError, match="Too few strikes"):
        found.by_strike()
    assert "from 20.0%" in said(found.by_maturity())


def test_a_narrow_class_is_given_a_decimal():
    volatility = np.where(RATIO > 1.015, 0.3, 0.25)
    found = mispricing(volatility, cells=bsbias.Cells(moneyness=[0.985, 1.015]))
    assert "points higher for strikes over 1.5% below the spot" in said(found.by_strike())


def test_the_p_values_are_the_panel_models_own_for_each_question():
    model = bsbias.PanelBSModel(bsbias.simulate_chain(days=18, strikes=31))
    found = Mispricing(model.fit(), "in the long run")
    for across in ("moneyness", "maturity"):
        questions = found.questions(across)
        for cov_type, pvalue in {
            "in_sample": questions.in_sample,
            "long_run": questions.lasting,
        }.items():
            expected = model.fit(cov_type=cov_type).test_constant_volatility(across).pvalue
            assert pvalue == pytest.approx(expected)


@pytest.mark.parametrize(
    ("in_sample", "lasting", "words"),
    [
        (0.01, 0.2, "clear in this sample (p = 0.010), but not clear in the long run (p = 0.200)."),
        (0.3, 0.2, "No difference by strike is clear in this sample (p = 0.300) or in the long"),
        (0.01, np.nan, "The difference by strike is clear in this sample (p = 0.010)."),
        (np.nan, np.nan, "too few options to test"),
    ],
)
def test_the_two_questions_are_kept_apart(in_sample, lasting, words):
    sentence = Questions("strike", "in the long run", in_sample, lasting).sentence
    assert words in " ".join(sentence.split())
