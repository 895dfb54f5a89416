import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bsbias
from bsbias import exceptions


@pytest.fixture(scope="module")
def chain():
    options = {"skew": 0.5, "level_noise": 0, "volatility_noise": 0, "price_noise": 2e-4}
    return bsbias.simulate_chain(days=12, expiries=2, spread=0.06, **options)


@pytest.fixture(scope="module")
def surface(chain):
    return bsbias.SurfaceModel(chain, family="ad_hoc").fit()


def test_noise_gains_at_the_midpoint_and_loses_across_the_spread(chain, surface):
    study = bsbias.hedged_returns(chain, surface=surface)
    means = study.returns["mean"]["ex post"]
    assert means["before"] > 0 > means["after"]
    marks = surface.marks().loc[study.positions["side"].dropna().index]
    used = marks["status"] != "in the money"
    fair = marks["held_out"].where(used, marks["market"])
    assert (study.positions["side"].dropna() == np.sign(fair - marks["market"])).all()
    prices = fair.reindex(chain.index)
    by_hand = bsbias.hedged_returns(chain, model_price=prices, option_cost=0.03, puts="keep")
    assert_allclose(study.returns["mean"], by_hand.returns["mean"], rtol=0.02)
    flagged = study.positions["ex_post"][marks.index[marks["signal"] != "fair"]]
    assert study.beyond_spread["mean"]["ex post", "before"] == pytest.approx(flagged.mean())
    assert "gains" in study.summary().notes[0]
    assert by_hand.beyond_spread is None


def test_a_familys_name_is_fitted_and_later_prices_change_no_position(chain, surface):
    early = chain["time"] < chain["time"].unique()[6]
    scale = np.where(early, 1, 1.02)
    altered = chain.assign(**{name: chain[name] * scale for name in ("price", "bid", "ask")})
    old = bsbias.hedged_returns(chain, surface=surface).positions
    new = bsbias.hedged_returns(altered, surface="ad_hoc").positions
    pd.testing.assert_frame_equal(*(each.loc[early, ["side", "delta"]] for each in (old, new)))
    assert not old["delta"].equals(new["delta"])


def test_the_spread_is_a_cost_for_any_model_and_a_column_of_that_name_still_wins(chain):
    def net(data, cost):
        options = {"volatility": 0.25, "puts": "keep", "option_cost": cost}
        return bsbias.hedged_returns(data, **options).returns["mean"]

    assert_allclose(net(chain, "spread"), net(chain, 0.03))
    assert_allclose(net(chain.assign(spread=0.002), "spread"), net(chain, 0.002))
    with pytest.raises(exceptions.MissingColumnError, match="'bid' and 'ask'"):
        net(chain.drop(columns=["bid", "ask"]), "spread")


@pytest.mark.parametrize("options", [{"surface": "svi"}, {"surface": "ssvi", "volatility": 0.2}])
def test_bad_surfaces_are_refused(chain, options):
    with pytest.raises(exceptions.SpecificationError, match="surface"):
        bsbias.hedged_returns(chain, **options)
