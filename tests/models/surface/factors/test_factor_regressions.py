import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx

import bsbias
from bsbias.exceptions import BSBiasError, DataError
from bsbias.inference.long_run._means import long_run_mean

DAYS = pd.bdate_range("2024-01-02", periods=30)


def noise(index, seed=0):
    return pd.Series(np.random.default_rng(seed).standard_normal(len(index)), index, name="x")


def joined(surface, data):
    fit = surface.regress("level ~ 0 + x", data)
    return pd.Series(fit.model.exog[:, 0], fit.resid.index)


def test_the_coefficients_are_statsmodels(surface):
    table = surface.factors().assign(x=noise(DAYS), late=1.0 * (DAYS >= "2024-01-20"))
    table = table.assign(y=np.log(table["level"]).diff(), before=table["level"].shift(2))
    expected = smf.ols("y ~ before + x * late", table).fit()
    fit = surface.regress("diff(log(level)) ~ lag(level, 2) + x * after('2024-01-20')", table["x"])
    assert fit.params.tolist() == approx(expected.params.tolist())
    assert fit.params.index[-1] == "x:after('2024-01-20')"
    assert (fit.nobs, fit.rsquared) == approx((expected.nobs, expected.rsquared))
    assert fit.resid.to_numpy() == approx(expected.resid.to_numpy())
    assert fit.left_out == {"no earlier value for a lag or difference": 2}
    assert "cannot show that it returns to a mean" in " ".join(fit.summary().notes)


def test_every_view_gives_the_long_run_test(surface):
    fit, mean = surface.regress("level ~ 1"), long_run_mean(surface.factors()["level"])
    assert (fit.bse.iloc[0], fit.pvalues.iloc[0]) == approx((mean.se[0], mean.pvalue[0]))
    end = fit.conf_int(0.1).iloc[0, 0]
    assert fit.t_test(f"Intercept = {end}").pvalue.item() == approx(0.1)
    assert fit.f_test(f"Intercept = {end}").pvalue == approx(0.1)
    assert fit.cov_params().iloc[0, 0] == approx(mean.se[0] ** 2)
    assert r"\label{tab:mean}" in fit.table(label="tab:mean").as_latex()
    assert surface.regress("level ~ trend").f_test("Intercept = 5, trend = 0").pvalue < 0.01


def test_the_in_sample_error_of_one_period_is_its_measurement_error(chain):
    surface = bsbias.SurfaceModel(chain[chain["time"] == DAYS[0]]).fit()
    error = surface.regress("I(2 * skew) ~ 1", cov_type="in_sample").bse.iloc[0]
    assert error == approx(2 * surface.factors()["skew_se"].iloc[0], rel=0.35)
    lasting = surface.regress("skew ~ 1")
    assert lasting.bse.isna().all()
    assert "in_sample" in lasting.problems[0]


def test_errors_that_last_do_not_average_out(surface):
    fit = surface.regress("level ~ 1", cov_type="in_sample")
    independent = surface.factors()["level_se"].mean() / np.sqrt(fit.nobs)
    assert 2 * independent < fit.bse.iloc[0] < surface.regress("level ~ 1").bse.iloc[0]


@pytest.mark.parametrize(
    "spelt",
    [
        lambda x: x[::-1],
        lambda x: x.rename_axis("Date").reset_index(),
        lambda x: x.set_axis(x.index.strftime("%d/%m/%Y")).astype("Float64"),
        lambda x: x.set_axis(x.index.date),
        lambda x: x.tz_localize("America/New_York"),
        lambda x: x.set_axis(x.index + pd.Timedelta("16h")),
    ],
)
def test_dates_in_any_form_are_joined(surface, spelt):
    assert joined(surface, spelt(noise(DAYS))).tolist() == approx(noise(DAYS).tolist())


def test_the_join_never_looks_ahead(surface, flat_market):
    x = noise(DAYS)
    assert joined(surface, x.set_axis(DAYS + pd.Timedelta("18h"))).tolist() == x[:-1].tolist()
    monthly = pd.Series([1.0, 2.0], pd.period_range("2023-12", periods=2, freq="M"), name="x")
    assert joined(surface, monthly).tolist() == np.where(DAYS < "2024-01-31", 1, 2).tolist()
    hours = pd.DatetimeIndex([day + pd.Timedelta(hours=h) for day in DAYS[:3] for h in (10, 15)])
    within = joined(flat_market(A=0.2 + noise(hours) / 100), x)
    assert within.to_dict() == dict(zip(hours[2:], x[:2].repeat(2), strict=True))
    mornings = flat_market(A=0.2 + noise(hours[::2]) / 100).regress("level ~ x", x)
    assert "before the close" in mornings.summary().notes[-1]


def test_a_day_without_data_is_counted_and_not_filled(surface):
    x = noise(DAYS).drop(DAYS[5]).mask(lambda x: x.index == DAYS[9])
    fit = surface.regress("level ~ x", x)
    assert (fit.nobs, fit.left_out) == (28, {"no x": 2})


def test_pooling_respects_the_underlyings(flat_market):
    own = {name: 0.2 + noise(DAYS, k) / 100 for k, name in enumerate("AB")}
    pooled = flat_market(**own)
    data = pd.concat(own, names=["underlying", "time"]).groupby(level=0).diff().rename("x")
    fit = pooled.regress("diff(level) ~ x", data)
    assert (fit.nobs, *fit.params) == approx((58, 0, 1), abs=1e-3)
    sizes = pd.DataFrame({"underlying": ["B", "A"], "x": [2.0, 1.0]})
    assert joined(pooled, sizes).tolist() == [1] * 30 + [2] * 30
    twins = flat_market(A=own["A"], B=own["A"]).regress("level ~ 1")
    assert twins.bse.iloc[0] == approx(flat_market(A=own["A"]).regress("level ~ 1").bse.iloc[0])
    with pytest.raises(DataError, match="disagree"):
        pooled.regress("level ~ x", data.droplevel(0))


def test_a_formula_may_name_the_quotes_own_columns(chain):
    data = chain[chain["time"] < DAYS[6]].assign(after=lambda rows: rows["time"] >= DAYS[3])
    fit = bsbias.SurfaceModel(data).fit().regress("level ~ 0 + after + spot")
    assert fit.model.exog == approx(data.groupby("time")[["after", "spot"]].first().to_numpy(float))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("skew", "left of"),
        ("skwe ~ 1", "Did you mean 'skew'"),
        ("skew + level ~ 1", "one factor at a time"),
        ("skew ~ lag(level, -1)", "Write lag"),
        ("skew ~ after('soon')", "not a date"),
        ("skew ~ after('2030-01-01')", "constant or a combination"),
        ("skew ~ lag(level.sum())", "not allowed"),
        ("open('x') ~ 1", "not allowed"),
        ("skew ~ (level", "cannot be read"),
        ("skew ~ time", "after"),
        ("term_slope ~ lag(level, 99)", "No period"),
    ],
)
def test_a_bad_formula_is_explained(surface, formula, message):
    with pytest.raises(BSBiasError, match=message):
        surface.regress(formula)


def test_an_in_sample_change_is_no_surer_than_the_periods_own_errors(surface):
    variances = surface.factors()["skew_se"] ** 2
    for count in (1, 10, 25):
        fit = surface.regress(f"skew ~ after('{DAYS[count]:%F}')", cov_type="in_sample")
        parts = variances.iloc[:count], variances.iloc[count:]
        independent = np.sqrt(sum(part.mean() / len(part) for part in parts))
        assert 0.85 * independent < fit.bse.iloc[1] < 4 * independent
    assert "no test of a break" in fit.summary().notes[0]
    assert "no test of a break" in " ".join(fit.table().notes)
    for date in (DAYS[10], DAYS[-1]):
        assert "in_sample" not in str(surface.regress(f"skew ~ after('{date:%F}')").summary())


def test_lasting_errors_of_strikes_make_no_change_in_sample():
    ratios = []
    for seed in range(12):
        chain = bsbias.simulate_chain(days=12, expiries=2, seed=seed)
        fit = bsbias.SurfaceModel(chain).fit()
        ratios += [fit.regress("skew ~ after('2024-01-10')", cov_type="in_sample").tvalues.iloc[1]]
    assert 0.4 < np.sqrt(np.mean(np.square(ratios))) < 1.5


@pytest.mark.parametrize("cov_type", ["long_run", "in_sample"])
def test_a_long_term_leaves_the_summary_in_one_block(surface, cov_type):
    fit = surface.regress("skew ~ level * after('2024-01-20')", cov_type=cov_type)
    lines = str(fit.summary()).splitlines()
    (head,) = [line for line in lines if "0.975]" in line]
    assert "coef" in head
    assert max(map(len, lines)) <= 80
    below = lines[lines.index("level:after('2024-01-20')") + 1]
    assert float(below.split()[0]) == approx(fit.params.iloc[-1], rel=1e-3)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("underlying ~ 1", "underlying is not a number"),
        ("skew ~ lag(time)", "time is not a number"),
        ("foo(skew) ~ 1", "The formula 'foo(skew) ~ 1'"),
        ("skew ~ log(underlying) + lag(level)", "'skew ~ log(underlying) + lag(level)'"),
    ],
)
def test_errors_quote_the_formula_as_it_was_written(surface, formula, words):
    with pytest.raises(BSBiasError) as caught:
        surface.regress(formula)
    assert words in str(caught.value)
    assert not any(part in str(caught.value) for part in ("1.0 *", "call0_", "^"))
