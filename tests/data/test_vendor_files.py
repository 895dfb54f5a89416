"""Real downloads, each read in one call with only the side data that it lacks."""

import numpy as np
import pytest

from bsbias import RobustBSModel, read_quotes
from bsbias.data.sample._validate import validate

BILLS = {"rate": "fred_dtb3.csv"}
SIDE_DATA = {
    "deltaneutral_vxx.csv": BILLS,
    "optionmetrics_vxx.csv": BILLS | {"spot": "vxx_daily.csv"},
    "optionsdx_vxx.txt": BILLS,
    "optionmetrics_labels_vxx.xlsx": BILLS | {"spot": "vxx_daily.csv"},
    "cboe_datashop_eod_spx.csv": BILLS,
    "cboe_quote_table_spx.csv": BILLS,
    "nse_nifty.csv": {"rate": 0.07},
    "yfinance_ibit.csv": BILLS | {"spot": "ibit_daily.csv", "time": "2024-11-22"},
    "cboe_datashop_trades_vix.csv": BILLS,
}


def read(market, name):
    side = {
        option: market / "side" / value if str(value).endswith(".csv") else value
        for option, value in SIDE_DATA[name].items()
    }
    return read_quotes(market / "vendor" / name, **side)


@pytest.fixture(scope="module")
def tidy_fit(market):
    return RobustBSModel(market / "tidy" / "vxx_2016-12.csv", market="us").fit()


@pytest.mark.parametrize("name", list(SIDE_DATA)[:3])
def test_three_layouts_give_the_tidy_fit(name, market, tidy_fit):
    res = RobustBSModel(read(market, name)).fit()
    assert res.nobs == tidy_fit.nobs == 11_929
    assert res.ssr == pytest.approx(tidy_fit.ssr, rel=1e-3)


@pytest.mark.filterwarnings("ignore::bsbias.exceptions.BSBiasWarning")
@pytest.mark.parametrize("name", list(SIDE_DATA)[3:-1])
def test_the_others_fit(name, market):
    res = RobustBSModel(read(market, name)).fit()
    assert res.converged
    assert res.rsquared > 0.9


def test_trades_lose_their_cancellations(market):
    reasons = read(market, "cboe_datashop_trades_vix.csv")["left_out"].value_counts()
    assert reasons.to_dict() == {"cancelled": 2, "no quote for the underlying": 1}


def test_bills_convert_as_in_the_tidy_files(market):
    tidy = read_quotes(market / "tidy" / "vxx_2016-12.csv", market="none")
    joined = read_quotes(tidy, rate=market / "side" / "fred_dtb3.csv")
    np.testing.assert_allclose(joined["rate"], tidy["rate"], atol=5e-6)


@pytest.mark.filterwarnings("ignore:.*weekend")
@pytest.mark.parametrize("name", ["cboe_datashop_eod_spx.csv", "cboe_quote_table_spx.csv"])
def test_parity_gives_a_rate_near_the_bill_rate(name, market):
    implied = validate(market / "vendor" / name, rate="implied")
    assert np.median(implied.rate) == pytest.approx(read(market, name)["rate"][0], abs=0.005)


def test_warrants_map_by_common_names(market):
    quotes = read_quotes(market / "tidy" / "covered_warrants_hose.csv", rate=0.05)
    assert quotes["contract"].nunique() == 63
    assert {"time", "spot", "underlying", "warrants_per_share"} <= set(quotes.columns)
