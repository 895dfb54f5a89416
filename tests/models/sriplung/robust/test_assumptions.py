"""The one note on failed assumptions, where the truth is known."""

import warnings

import numpy as np
import pytest

import bsbias
from bsbias.exceptions import EstimationWarning, PredictionWarning


def fit(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimationWarning)
        return bsbias.RobustBSModel(data, **options).fit()


def words(results):
    return " ".join(str(results.summary()).split())


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"params": {"rho": 0.9}, "rows": 500},
        {"params": {"rho": 0.0, "alpha": 1.0}, "days": 1, "tick": 0.05},
        {"rows": 300, "noise": 0.3},
    ],
)
def test_it_is_quiet_on_data_that_meets_the_assumptions(design):
    for seed in range(3):
        results = fit(bsbias.simulate(**design, seed=seed))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert not results.mispricing().attrs
        assert "PanelBSModel" not in words(results)


def negative_prices():
    data = bsbias.simulate({"alpha": 12.0, "rho": 0.0})
    return data.assign(price=np.maximum(data["price"], 0.01))


@pytest.mark.parametrize(
    ("data", "options", "said", "unsaid"),
    [
        (lambda: bsbias.simulate({"rho": 0.995}), {}, "errors hardly die out", "moves"),
        (lambda: bsbias.simulate({"rho": 0.995}), {"ar": "~ m"}, "errors hardly die", "moves"),
        (lambda: bsbias.simulate(volatility_shock=0.02), {"ar": None}, "moves over time", "rho"),
        (negative_prices, {"ar": None, "moneyness_effect": "constant"}, "are negative", "rho"),
    ],
)
def test_the_summary_and_the_table_name_what_fails(data, options, said, unsaid):
    results = fit(data(), **options)
    with pytest.warns(EstimationWarning, match=f"{said}.*Use PanelBSModel") as caught:
        note = results.mispricing().attrs["note"]
    assert len(caught) == 1
    assert unsaid not in note
    assert words(results).count(note) == 1
    assert words(results).index(note) < words(results).index("Observations")
    assert results.problems[0] == note
    assert said in results.table().notes[0]


def test_the_fit_warns_of_lasting_errors_and_predictions_of_negative_prices():
    with pytest.warns(EstimationWarning, match="errors hardly die out"):
        bsbias.RobustBSModel(bsbias.simulate({"rho": 0.995})).fit()
    results = fit(negative_prices(), ar=None, moneyness_effect="constant")
    for predict in (results.predict, lambda: results.forecast(negative_prices())):
        with pytest.warns(PredictionWarning, match="predicted prices are negative"):
            predict()


def test_it_replaces_the_notes_that_it_overlaps_with():
    data = bsbias.simulate(volatility_shock=0.05)
    results = fit(data)
    assert ["|rho| is 1 or more" in problem for problem in results.problems] == [True]
    assert words(results).count("|rho| is 1 or more") == 1
    plain = words(bsbias.BlackScholesModel(data).fit())
    for overlap in ("Durbin-Watson is far", "Standard errors assume"):
        assert overlap in plain
        assert overlap not in words(fit(data, ar=None))
