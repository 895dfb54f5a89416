import pickle
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from american_references import (
    SPOT,
    contracts,
    dividend_contracts,
    fine_trees,
    quantlib,
    two_boundary_contracts,
)
from numpy.testing import assert_allclose, assert_array_equal

from bsbias.pricing import (
    american,
    black,
    black_scholes,
    dividend_value,
    implied_volatility,
    roll_geske_whaley,
)
from bsbias.pricing.early_exercise._american import AmericanOptions

BOOKS = {
    "yield": contracts(300),
    "cash": dividend_contracts(24, 400),
    "two boundaries": two_boundary_contracts(10),
}
every_book = pytest.mark.parametrize("book", BOOKS.values(), ids=BOOKS)


def keywords(book):
    return dict(zip(("dividend_yield", "kind", "dividend", "ex_dividend"), book[4:], strict=False))


def test_a_thousand_contracts_match_quantlib():
    # The engine takes many seconds over them all, so its prices are stored and a few are rerun.
    book, exact = contracts(1000), np.loadtxt(Path(__file__).with_name("quantlib_american.txt"))
    rerun = quantlib([column[::41] for column in book], ql.QdFpAmericanEngine.highPrecisionScheme())
    assert_allclose(rerun, exact[::41], rtol=0, atol=1e-6)
    assert_allclose(american(SPOT, *book[:4], **keywords(book)), exact, rtol=0, atol=1e-3)


@pytest.mark.parametrize("name", ["cash", "two boundaries"])
def test_induction_matches_a_tree(name):
    book = BOOKS[name]
    error = np.abs(american(SPOT, *book[:4], **keywords(book)) - fine_trees(book, 400))
    assert error.max() < 0.015
    assert np.median(error) < 1e-3


@pytest.mark.parametrize(
    ("kind", "rate", "payout"),
    [("put", 0.03, -0.04), ("put", 0, -0.04), ("call", -0.03, 0), ("call", -0.03, 0.02)],
)
def test_negative_rates_and_yields_with_one_boundary(kind, rate, payout):
    book = [np.array([value]) for value in (100, 2, rate, 0.2, payout, kind, [0], [0])]
    price = american(SPOT, *book[:4], **keywords(book))
    assert_allclose(price, fine_trees(book, 400), atol=1e-3)
    assert price > black_scholes(SPOT, *book[:4], **keywords(book[:6])) + 0.1


def test_with_nothing_to_gain_by_exercise_it_is_european():
    option = 100, [70, 100, 130], 2, [[0.05], [0], [-0.01]], 0.3
    terms = {"kind": [["call"], ["put"], ["put"]], "dividend_yield": [[0], [0.02], [-0.005]]}
    assert_allclose(american(*option, **terms), black_scholes(*option, **terms), rtol=1e-13)


@pytest.mark.parametrize("volatility", [1e-4, 0.02, 0.3, 5])
def test_a_very_long_put_is_the_perpetual_one(volatility):
    power = 2 * 0.1 / volatility**2
    boundary = 100 * power / (1 + power)
    perpetual = (100 - boundary) * (boundary / 100) ** power
    assert_allclose(american(100, 100, 300, 0.1, volatility, kind="put"), perpetual, rtol=2e-3)


def test_with_no_volatility_the_best_date_is_taken():
    years = np.linspace(0, 30, 300_001)
    best = np.max(100 * np.exp(-0.05 * years) - 90 * np.exp(-0.1 * years))
    prices = american(90, 100, 30, 0.05, [0, 1e-8, 1e-4], kind="put", dividend_yield=0.1)
    assert_allclose(prices, best, atol=1e-5)
    cash = {"dividend": 5, "ex_dividend": 0.25}
    after = 120 * np.exp(-0.05 / 4) - 100 + dividend_value(1, 0.05, **cash)
    assert_allclose(american(100, 120, 1, 0.05, 0, kind="put", **cash), after)


def test_extreme_terms_rise_with_volatility_and_keep_their_bounds():
    rng = np.random.default_rng(1)
    strike = 100 * np.exp(rng.normal(size=150) * 10 ** rng.uniform(-3, 0, 150))
    maturity, rate, payout = 10 ** rng.uniform([-5, -6, -6], [1.5, -0.5, -0.5], (150, 3)).T
    terms = {"kind": "put", "dividend_yield": payout * rng.choice([-0.3, 0, 1], 150)}
    option = 100, strike, maturity, rate, np.r_[0, np.geomspace(1e-9, 30, 60), 1e9][:, None]
    prices = american(*option, **terms)
    assert (np.diff(prices, axis=0) > -1e-10).all()
    assert (prices >= np.maximum(black_scholes(*option, **terms), strike - 100) - 1e-11).all()
    assert (prices <= strike).all()


def test_the_price_is_smooth_in_volatility_and_leaves_the_payoff_without_a_jump():
    volatility = np.linspace(0.15, 0.25, 4001)
    prices = american(100, [[100], [120]], 1, 0.05, volatility, kind="put")
    slopes = np.diff(prices) / np.diff(volatility)
    assert prices[1, 0] == 20
    assert np.abs(np.diff(slopes[0])).max() < 1e-3
    assert slopes[1].min() >= 0
    assert slopes[1].max() == slopes[1, -1]


def test_calls_with_cash_dividends_agree_with_the_closed_forms():
    option, one = (80, [3, 70, 82, 95], 1 / 3, 0.06, 0.3), {"dividend": 4, "ex_dividend": 0.25}
    exact = roll_geske_whaley(*option, **one)
    assert_allclose(american(*option, **one), exact, rtol=1e-12)
    # A second, negligible dividend sends the same calls through the induction.
    two = {"dividend": [[1e-9, 4]], "ex_dividend": [[0.1, 0.25]]}
    assert_allclose(american(*option, **two), exact, atol=5e-4)
    at_expiry = {"dividend": [[1e-9, 4]], "ex_dividend": [[0.1, 1 / 3]]}
    assert_allclose(
        american(*option, **at_expiry),
        roll_geske_whaley(*option, dividend=4, ex_dividend=1 / 3),
        atol=5e-4,
    )


@every_book
def test_a_price_does_not_depend_on_the_other_rows(book):
    few = [column[3:5] for column in book]
    together = american(SPOT, *book[:4], **keywords(book))[3:5]
    assert_allclose(american(SPOT, *few[:4], **keywords(few)), together, rtol=1e-9, atol=1e-11)


@every_book
def test_implied_volatility_round_trips(book):
    price = american(SPOT, *book[:4], **keywords(book))
    found, reason = implied_volatility(
        price, SPOT, *book[:3], pricer=american, return_reason=True, **keywords(book)
    )
    clear = price > american(SPOT, *book[:3], 0, **keywords(book)) + 1e-3
    assert_allclose(found[clear], book[3][clear], rtol=1e-7)
    assert set(reason) <= {"", "no time value left"}


def test_implied_volatility_at_the_payoff_and_beyond_the_european_ceiling():
    prices = np.array([19, 20, 20.0001, 118, 120])
    found, reason = implied_volatility(
        prices, 100, 120, 1, 0.05, pricer=american, kind="put", return_reason=True
    )
    assert reason.tolist() == ["below the floor", "no time value left", "", "", "above the ceiling"]
    assert_allclose(american(100, 120, 1, 0.05, found[2:4], kind="put"), prices[2:4], rtol=1e-12)


@every_book
def test_the_tables_of_a_fit_give_the_same_price_and_its_slope(book):
    strike, maturity, rate, volatility, payout, kind, *cash = book
    terms = (
        np.full(len(strike), SPOT),
        strike,
        maturity,
        rate,
        payout,
        np.where(kind == "put", -1, 1),
    )
    options = AmericanOptions(
        *terms, **dict(zip(("dividends", "ex_dividends"), cash, strict=False))
    )
    price, vega = options.price_and_vega(volatility)
    assert_allclose(price, american(SPOT, *book[:4], **keywords(book)), atol=5e-3 if cash else 5e-5)
    slope = (options.price(volatility + 1e-5) - options.price(volatility - 1e-5)) / 2e-5
    assert_allclose(vega, slope, rtol=1e-3, atol=1e-4)
    assert options.premium(volatility).min() >= 0
    rows = np.array([7, 2])
    assert_allclose(pickle.loads(pickle.dumps(options)).price(volatility[rows], rows), price[rows])


def test_bad_dividends_are_refused():
    with pytest.raises(ValueError, match="together with ex_dividend"):
        american(100, 100, 1, 0.05, 0.2, dividend=2)
    with pytest.raises(ValueError, match="must be below the spot"):
        american(100, 100, 1, 0.05, 0.2, dividend=200, ex_dividend=0.5)


def test_black_matches_quantlib_and_inverts():
    prices = black(95, 100, 0.5, 0.04, 0.3, kind=["call", "put"])
    sides = ql.Option.Call, ql.Option.Put
    assert_allclose(
        prices, [ql.blackFormula(side, 100, 95, 0.3 * 0.5**0.5, np.exp(-0.02)) for side in sides]
    )
    assert_allclose(
        implied_volatility(prices, 95, 100, 0.5, 0.04, pricer=black, kind=["call", "put"]), 0.3
    )
    assert_array_equal(np.isnan(black([95, np.nan], 100, 0.5, 0.04, 0.3)), [False, True])
    with pytest.raises(ValueError, match="forward cannot be negative"):
        black(-1, 100, 0.5, 0.04, 0.3)
