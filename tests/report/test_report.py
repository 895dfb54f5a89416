import html
import re

import numpy as np
import pandas as pd
import pytest

import bsbias
from bsbias.models.pricers._choice import BLACK_SCHOLES
from bsbias.report import _analysis, _race, _section

CHAIN = bsbias.simulate_chain(days=4, expiries=2, strikes=11, skew=0.8)
QUESTIONS = [
    "Where is Black-Scholes wrong?",
    "How does that move?",
    "Which model does better?",
    "What forecasts best?",
]
NUMBER = r"\d{4}-\d\d-\d\d|\d\d:\d\d|\d+(?:[,.]\d+)*"
SAMPLES = {
    "one snapshot": (CHAIN[CHAIN["time"] == CHAIN["time"].max()], {}),
    "no times": (
        CHAIN[CHAIN["time"] == CHAIN["time"].min()]
        .assign(maturity=lambda rows: (rows["expiry"] - rows["time"]).dt.days / 365)
        .drop(columns=["time", "expiry"]),
        {},
    ),
    "calls alone": (CHAIN, {"puts": "drop"}),
    "one expiry, American": (
        CHAIN[CHAIN["expiry"] == CHAIN["expiry"].max()],
        {"pricer": "american"},
    ),
    "futures": (
        CHAIN.rename(columns={"spot": "forward"}).assign(rate=0.0).query("kind == 'put'"),
        {},
    ),
    "sparse closes": (bsbias.simulate_chain(days=12, skew=0.8).sample(120, random_state=0), {}),
    "cells by delta, CEV": (
        CHAIN,
        {"cells": bsbias.Cells(by="delta"), "pricer": "cev", "psi": 0.5},
    ),
}


def words(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def opening(text):
    return re.search("<dl.*</dl>", text, re.S)[0]


def table(text, caption):
    return words(re.search(rf"<caption>Table \d\. {caption}.*?</figure>", text, re.S)[0])


def check_agreement(text):
    """Every figure of the opening is in the table that its sentence links to."""
    assert "unexpected error" not in text
    assert not re.search(r"\bnan\b", words(text))
    assert re.findall("<dt><a[^>]*>(.*?)<", text) == QUESTIONS
    answers = re.findall('<dd>(.*) <a href="#(table-\\d+)">', text)
    for sentences, anchor in answers:
        shown = words(re.search(f'<figure id="{anchor}">(.*?)</figure>', text, re.S)[1])
        assert set(re.findall(NUMBER, words(sentences))) <= set(re.findall(NUMBER, shown))
        for where, pvalue in re.findall(
            r"(in this sample|in the long run) \(p . (.*?)\)", words(sentences)
        ):
            assert re.search(f"p-value, {where} <?{pvalue}", shown)
    assert len(answers) >= 3


@pytest.fixture
def write(tmp_path):
    def write(data, **options):
        return bsbias.write_report(data, tmp_path / "report.html", **options).read_text("utf-8")

    return write


@pytest.fixture
def page(write, monkeypatch):
    """With no pixels, and without the two slow models."""
    monkeypatch.setattr(_section, "_png", lambda figure: "")
    quick = {k: v for k, v in _analysis.MODELS.items() if v not in ("merton", "heston")}
    monkeypatch.setattr(_analysis, "MODELS", quick)
    return write


def test_a_chains_page_is_whole_self_contained_and_in_a_traders_words(write, capsys):
    text = write(CHAIN.assign(underlying="<b>"), title="<i> & co", progress=True)
    check_agreement(text)
    assert "There is a downside skew" in opening(text)
    assert "Heston" in table(text, "Pricing errors")
    assert text.count("<img") >= 8
    assert not re.search(r"Not shown|Sriplung|check the inputs|\b[io]tm\b|last_iv|<[bi]> ", text)
    assert "&lt;i&gt; &amp; co" in text
    links = re.findall('(?:src|href)="([^"]*)"', text)
    assert all(link.startswith("data:") or f'id="{link[1:]}"' in text for link in links)
    assert "report" in capsys.readouterr().err


@pytest.mark.parametrize("name", SAMPLES)
def test_the_opening_agrees_with_the_tables(name, page):
    data, options = SAMPLES[name]
    text = page(data, **options)
    check_agreement(text)
    assert "Sriplung" not in opening(text)
    assert ("which this is not" in text) == (name == "calls alone")
    if name in ("one snapshot", "no times"):
        assert "long run" not in opening(text)
        assert "The data cannot say. One snapshot" in opening(text)
    else:
        assert "cannot say" not in opening(text)


def test_sriplung_leads_for_a_month_of_call_trades(example, page):
    text = page(example)
    check_agreement(text)
    assert "These prices are simulated" in text
    assert "Not shown" not in text
    assert opening(text).index("Sriplung") < opening(text).index("low strikes are dear")
    level, missed = re.search(r"volatility, (\S+)%, the formula misses .*? by (\S+)", text).groups()
    years = (example["expiry"] + pd.Timedelta("16h") - example["time"]) / pd.Timedelta(days=365)
    terms = example["spot"], example["strike"], years, example["rate"]
    errors = example["price"] - bsbias.pricing.black_scholes(*terms, float(level) / 100)
    assert float(missed) == pytest.approx((errors**2).mean() ** 0.5, 0.02)


def test_an_implied_forward_is_not_seen_ahead(page):
    """The spot is noisy, so a forward from the same period would flatter every forecast."""
    day = CHAIN["time"].factorize()[0]
    data = CHAIN.assign(spot=CHAIN["spot"] * np.array([1, 1.004, 0.996, 1.005])[day])
    text = page(data, forward="implied")
    check_agreement(text)
    carry = bsbias.backtest(data, models=["panel"], forward="implied", puts="keep").losses()
    shown = re.search(r"Carry (\S+)", table(text, "Errors in forecasting"))[1]
    assert float(shown) == pytest.approx(carry.loc["carry", "rmse"], 0.01)
    assert carry.loc["carry", "rmse"] > 0.2
    race = bsbias.compare_models(data, ["flexible"], forward="implied").errors()
    row = re.search("Flexible surface (.*) Quotes", table(text, "Pricing errors"))[1]
    assert float(row.split()[-1]) == pytest.approx(100 * race.loc["flexible", "next"], abs=0.006)


def test_the_race_and_the_factors_share_one_fit(page, monkeypatch):
    monkeypatch.setattr(_analysis, "SurfaceModel", None)
    text = page(CHAIN)
    level = bsbias.SurfaceModel(CHAIN).fit().factors()["level"]
    assert f"from {level.min():.1%} ({level.idxmin():%Y-%m-%d}) to {level.max():.1%}" in text


@pytest.mark.parametrize(
    ("periods", "raced", "extent"),
    [
        (30, range(30), ""),
        (58, range(1, 58, 2), "29 periods: one in 2 of the sample's 58."),
        (200, range(54, 200, 5), "30 periods: one in 5 of the last 150 of the sample's 200."),
    ],
)
def test_a_long_race_is_thinned_and_says_so(periods, raced, extent):
    first = CHAIN[CHAIN["time"] == CHAIN["time"].min()]
    later = (first.assign(time=first["time"] + np.timedelta64(n + 1, "m")) for n in range(periods))
    data = pd.concat(later, ignore_index=True)
    analysis = _analysis.Analysis(data, BLACK_SCHOLES, {}, stationary=False, progress=False)
    assert analysis.raced == raced
    assert _race._extent(analysis).removeprefix("To save time, the race uses ") == extent


def test_a_wrong_spot_is_named_before_any_finding(page):
    text = page(CHAIN.assign(spot=1.01 * CHAIN["spot"]))
    assert text.index("The spot looks wrong") < text.index(QUESTIONS[0])


def test_parts_that_the_data_cannot_support_give_their_reasons(example, page):
    text = page(example.drop_duplicates(["expiry", "strike"])[:12])
    assert "Not shown: The model has" in text
    assert "Not shown: No contract is quoted again" in text
    assert "unexpected error" not in text
    assert "The model has" not in opening(text)
    assert "enough strikes to hide" in opening(page(CHAIN[10:11]))


def test_a_fault_in_one_study_stops_no_other(page, monkeypatch):
    def broken(*arguments, **options):
        raise np.linalg.LinAlgError("<singular>")

    monkeypatch.setattr(_analysis, "compare_models", broken)
    text = page(CHAIN)
    assert "(LinAlgError: &lt;singular&gt;)" in opening(text)
    assert "at-the-money volatility ranged" in opening(text)
    assert "next quotes" in opening(text)


def test_a_real_chain_opens_with_its_skew(market, page):
    text = page(market / "chains" / "goog_2015-12-24.csv.gz")
    check_agreement(text)
    assert "There is a downside skew: low strikes are dear and high ones cheap." in opening(text)
    assert "long run" not in opening(text)
