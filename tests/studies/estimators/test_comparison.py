import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bsbias
from bsbias import exceptions


def simulate_bars(wander):
    """Daily bars of a share whose log volatility wanders by ``wander``."""
    rng = np.random.default_rng(0)
    level = 0.3 * np.exp(wander * np.sin(np.arange(3000) / 100))
    steps = rng.normal(size=(3000, 100)) * level[:, None] / np.sqrt(252 * 100)
    path = 50 * np.exp(steps.cumsum()).reshape(steps.shape)
    bars = {"High": path.max(1), "Low": path.min(1), "Close": path[:, -1]}
    return pd.DataFrame(bars, index=pd.bdate_range("2010-01-01", periods=3000))


def test_regressions_match_scipy():
    bars = simulate_bars(0.3)
    study = bsbias.compare_volatility_estimators(bars[::-1], window=20)
    close = 252 * np.log(bars.Close).diff().rolling(20).var().to_numpy()[20:]
    ranges = 252 * (np.log(bars.High / bars.Low) ** 2).rolling(20).mean().to_numpy()[20:]
    for table, step in ((study.overlapping, 1), (study.separate, 20)):
        peer = stats.linregress(ranges[::step][:-1] / np.log(16), close[::step][1:])
        row = table.loc[("close", "parkinson"), ["intercept", "slope", "tvalue", "rsquared"]]
        assert_allclose(row, [peer.intercept, peer.slope, peer.slope / peer.stderr, peer.rvalue**2])


def test_overlap_alone_makes_a_constant_variance_look_predictable():
    study = bsbias.compare_volatility_estimators(simulate_bars(0), window=20)
    assert study.overlapping.rsquared["close", "close"] > 0.85
    assert study.separate.rsquared.max() < 0.05


def test_the_range_predicts_a_moving_variance_better():
    fits = bsbias.compare_volatility_estimators(simulate_bars(0.3), window=20).separate.rsquared
    assert (fits.xs("parkinson", level="predictor") > fits.xs("close", level="predictor")).all()


@pytest.mark.parametrize(
    ("ratio", "words"), [(2, "2 for 1"), (1.5, "1.5 for 1"), (0.1, "1 for 10")]
)
def test_a_split_is_adjusted_for_and_noted(ratio, words):
    clean = simulate_bars(0)
    bars = clean.copy()
    bars.iloc[1500:] /= ratio
    with pytest.warns(exceptions.DataWarning, match=f"unadjusted split: {words} on 2015-10-02"):
        study = bsbias.compare_volatility_estimators(bars)
    assert "unadjusted split" in " ".join(study.summary().notes)
    assert_allclose(study.variances, bsbias.compare_volatility_estimators(clean).variances)
    with pytest.warns(exceptions.DataWarning, match="unadjusted split"):
        kept = bsbias.compare_volatility_estimators(bars, as_given=True)
    assert kept.variances.close.max() > 3 * study.variances.close.max()


@pytest.mark.parametrize(
    ("columns", "factor", "rows"),
    [
        (["High"], 2, [700]),
        (["High"], 1.4, [0, 700, 701, 2999]),
        (["Low"], 0.1, [700]),
        (["High", "Close"], 2, [700]),
        (["High", "Low", "Close"], 0.5, [700]),
    ],
)
def test_a_wrong_bar_is_left_out_and_named(columns, factor, rows):
    clean = simulate_bars(0.3)
    bars, dates = clean.copy(), clean.index[rows]
    bars.loc[dates, columns] *= factor
    named = ", ".join(dates.strftime("%Y-%m-%d"))
    with pytest.warns(exceptions.DataWarning, match=f"Left out as errors.*: {named} \\("):
        study = bsbias.compare_volatility_estimators(bars)
    expected = bsbias.compare_volatility_estimators(clean.drop(dates))
    pd.testing.assert_frame_equal(study.separate, expected.separate)
    assert study.variances.index.equals(clean.index)


@pytest.mark.filterwarnings("ignore:The move from")
def test_a_crash_is_neither_an_error_nor_a_split():
    bars = simulate_bars(0)
    bars.iloc[1500:] /= 2
    bars.iloc[1500, 0] *= 1.8
    study = bsbias.compare_volatility_estimators(bars)
    assert_allclose(
        study.variances, bsbias.compare_volatility_estimators(bars, as_given=True).variances
    )


def test_a_file_is_read_as_it_was_downloaded(tmp_path):
    bars = simulate_bars(0.3)[:500]
    written = bars[::-1].rename(columns={"Close": "Close/Last"}).map("${:.8f}".format)
    written.rename_axis("Date").to_csv(tmp_path / "share.csv", date_format="%m/%d/%Y")
    expected = bsbias.compare_volatility_estimators(bars, window=20).variances
    found = bsbias.compare_volatility_estimators(tmp_path / "share.csv", window=20).variances
    assert_allclose(found, expected, rtol=1e-6)
    assert found.index.tolist() == bars.index.tolist()


def test_the_verdict_names_the_better_predictor_and_how_sure_it_is():
    study = bsbias.compare_volatility_estimators(simulate_bars(0.3), window=5)
    assert study.best.predictor.tolist() == ["parkinson", "parkinson"]
    assert (study.separate.robust_pvalue < 0.01).all()
    assert "The parkinson variance is predicted best by parkinson (p" in study.summary().notes[0]
    steady = bsbias.compare_volatility_estimators(simulate_bars(0), window=20)
    assert steady.summary().notes[0].count("but not clearly so") == 2
    assert steady.separate.robust_pvalue.median() > 0.05


def test_ibms_bad_bar_does_not_decide_the_verdict(market):
    with pytest.warns(exceptions.DataWarning) as caught:
        study = bsbias.compare_volatility_estimators(market / "side" / "ibm_daily.csv")
    assert "sides: 2002-12-23 (" in str(caught[0].message)
    assert "2 for 1 on 1999-05-27" in str(caught[1].message)
    assert study.best.predictor.tolist() == ["parkinson", "parkinson"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda b: b, {"estimators": ["close", "garman_klass"]}, "no column 'open'"),
        (lambda b: b, {"estimators": "close"}, "two or more"),
        (lambda b: b.iloc[:60], {}, "needs 69 prices"),
        (lambda b: b.assign(High=1.0), {}, "high cannot be below low"),
        (lambda b: b.assign(date="01/02/2024"), {}, "day or the month comes first"),
        (lambda b: pd.concat([b, b]), {}, "missing or repeat"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(exceptions.BSBiasError, match=message):
        bsbias.compare_volatility_estimators(change(simulate_bars(0)), **options)
