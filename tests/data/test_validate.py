"""The conventions that validation applies, and its answers to bad input."""

import numpy as np
import pandas as pd
import pytest

from bsbias import RobustBSModel
from bsbias.data.sample._validate import validate
from bsbias.exceptions import (
    DataError,
    DataWarning,
    InsufficientDataError,
    MissingColumnError,
    MultipleUnderlyingsError,
    SpecificationError,
    UnitsError,
)


def with_cell(frame, row, name, value):
    frame = frame.astype({name: object})
    frame.loc[row, name] = value
    return frame


def test_whole_days_unless_quotes_have_a_time_of_day(chain):
    assert validate(chain).maturity[0] == 39 / 365
    chain["time"] += pd.Timedelta(hours=10)
    assert validate(chain).maturity[0] == 39.25 / 365
    assert validate(chain, expiry_time="10:00").maturity[0] == 39 / 365
    assert validate(chain.assign(maturity=0.5)).maturity[0] == 0.5


def test_moneyness_is_net_of_dividends(chain):
    quotes, years = validate(chain.assign(dividend_yield=0.02)), 39 / 365
    assert quotes.moneyness[0] == pytest.approx(1254.25 / 1150 * np.exp(0.025 * years) - 1)
    quotes = validate(chain.assign(dividend=3.0, ex_dividend=0.2))
    assert quotes.net_spot[[0, 5]] == pytest.approx([1254.25, 1254.25 - 3 * np.exp(-0.009)])


def test_parity_turns_puts_into_their_calls(chain):
    quotes = validate(chain, puts="parity")
    assert quotes.sample.puts_converted == 30
    np.testing.assert_allclose(quotes.price[1::2], quotes.price[::2], atol=1 / 8)


def test_each_row_is_counted_once(chain):
    chain.loc[[0, 1], "price"] = np.nan
    chain.loc[[0, 2], "spot"] = np.inf
    chain.loc[[4, 6, 10], "price"] = [0, -1, 50]
    chain.loc[8, "expiry"] = chain.loc[8, "time"]
    sample = validate(chain).sample
    reasons = {"missing price": 1, "price not positive": 2, "missing spot": 1, "expired": 1}
    assert sample.left_out == {"put": 30, **reasons}
    assert (sample.read, sample.used, sample.below_floor) == (60, 25, 1)


BAD_INPUT = {
    "missing column": (
        lambda q: q.drop(columns="strike"),
        MissingColumnError,
        r"no column 'strike'.*columns=.*Its columns are time",
    ),
    "no price": (lambda q: q.drop(columns="price"), MissingColumnError, "'price'.*'bid' and 'ask'"),
    "text": (
        lambda q: with_cell(q, 7, "spot", "halted"),
        DataError,
        "'spot' holds 'halted' in row 7.*Correct it",
    ),
    "bad date": (
        lambda q: with_cell(q, 7, "expiry", "2024-02-30"),
        DataError,
        "'expiry' holds '2024-02-30' in row 7.*Write dates like",
    ),
    "bad kind": (
        lambda q: with_cell(q, 7, "kind", "straddle"),
        DataError,
        "'kind' holds 'straddle' in row 7.*Write",
    ),
    "no rows": (lambda q: q[:0], InsufficientDataError, "no rows"),
    "no usable rows": (
        lambda q: q.assign(price=0.0),
        InsufficientDataError,
        "price not positive: 30, such as row 0.*positive price",
    ),
    "only puts": (lambda q: q[1::2], InsufficientDataError, 'puts="parity"'),
    "too few rows": (lambda q: q[:20], InsufficientDataError, "parameters"),
    "percent rates": (lambda q: q.assign(rate=4.5), UnitsError, "'rate'.* row 0.*divide it by 100"),
    "percent yields": (lambda q: q.assign(dividend_yield=2), UnitsError, "'dividend_yield'"),
    "strikes times 1,000": (
        lambda q: q.assign(strike=q["strike"] * 1000),
        UnitsError,
        r"'strike' is typically 99\d times the spot, as in row \d+.*same units",
    ),
    "maturity in days": (lambda q: q.assign(maturity=45), UnitsError, "divide it by 365"),
    "price per contract": (lambda q: q.assign(price=q["price"] * 100), UnitsError, "per share"),
    "price in bitcoin": (
        lambda q: q.assign(price=q["price"] / q["spot"]),
        UnitsError,
        r"'price'.* row \d+.*bitcoin.*multiply them by the spot",
    ),
    "undated dividend": (lambda q: q.assign(dividend=1.0), DataError, "row 0 has no 'ex_dividend'"),
    "several underlyings": (
        lambda q: q.assign(underlying=np.where(q.index < 9, "AAA", "BBB")),
        MultipleUnderlyingsError,
        r"'underlying'.*'BBB' \(row 9\).*fit_groups",
    ),
}


@pytest.mark.parametrize("case", BAD_INPUT)
def test_bad_input_names_the_column_a_row_and_the_cure(case, chain):
    spoil, error, message = BAD_INPUT[case]
    frame = spoil(chain)
    before = frame.copy()
    with pytest.raises(error, match=message):
        RobustBSModel(frame).fit()
    pd.testing.assert_frame_equal(frame, before)


def test_what_could_be_right_only_warns(chain):
    with pytest.warns(DataWarning, match="'rate' looks like percentages"):
        assert len(validate(chain.assign(rate=0.45))) == 30
    with pytest.warns(DataWarning, match="'warrants_per_share' is 2 in row 0"):
        validate(chain.assign(warrants_per_share=2))
    far = chain[(chain["strike"] > 1250) & (chain["kind"] == "call")]
    with pytest.warns(DataWarning, match="near the money.*bitcoin"):
        validate(far.assign(price=far["price"] / far["spot"]))


def test_models_take_reading_options_and_name_unknown_ones(chain, write):
    path = write(chain.drop(columns="rate"))
    res = RobustBSModel(path, variance="constant", ar=None, rate=0.045, min_volume=3).fit()
    assert res.sample.left_out == {"put": 30, "volume below 3": 1}
    with pytest.raises(SpecificationError, match=r"no option min_volum=\. Did you mean min_volume"):
        RobustBSModel(chain, min_volum=3)


def test_later_changes_to_the_frame_do_not_reach_the_quotes(chain):
    quotes = validate(chain, puts="parity")
    chain.loc[0, "spot"] = 1.0
    assert quotes.spot[0] == 1254.25


def test_options_on_the_vix_get_a_warning(example):
    with pytest.warns(DataWarning, match="futures"):
        validate(example.assign(underlying="^VIX"))
