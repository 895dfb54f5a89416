import bsbias


def test_heston_wins_its_own_market():
    chain = bsbias.simulate_chain(days=8, model="heston")
    race = bsbias.compare_models(chain, models=["black_scholes", "heston"])
    assert race.confidence_set("held_out") == ["heston"]
