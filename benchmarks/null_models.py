"""How often the models' tests, and the sentences built on them, report what is not there."""

from collections import defaultdict

import numpy as np
import pandas as pd
from null_designs import MOVING, STEADY, chains
from null_studies import autoregression

import bsbias
from bsbias.data.sample._parity_gap import parity_gap
from bsbias.data.sample._validate import validate
from bsbias.models.base._results import fit_of
from bsbias.report._forecasts import forecast_exhibit
from bsbias.report._sriplung import cell_exhibit

# Each design yields (claim, the p-values of true nulls, whether the test is classical).


def both(name, classical, robust):
    yield name, robust, False
    yield name, classical, True


def test(name, result):
    yield from both(name, result.pvalue, result.robust_pvalue)


def zeros(name, results, *others):
    """Of every parameter but the ``others``, which are not zero."""
    null = ~results.params.index.str.fullmatch("|".join(others))
    yield from both(name, results.pvalues[null], results.robust_pvalues[null])


def mispricing(data):
    """True even if volatility moves, since it moves alike for all options."""
    results = bsbias.RobustBSModel(data).fit()
    table = results.mispricing()
    yield from both("RobustBSModel: mispricing(), a cell", table["pvalue"], table["robust_pvalue"])
    yield from zeros("RobustBSModel: a coefficient", results, "sigma2", "rho.*")
    for across in ("moneyness", "maturity", "cell"):
        yield from test(f"test_equal: {across}", results.test_equal("sigma2", across=across))
    small = bsbias.RobustBSModel(data, variance="constant").fit()
    yield from test("compare_f_test, compare_specifications", results.compare_f_test(small))
    others = bsbias.conventional_approaches(results)
    yield "conventional_approaches: a cell's average", others.table_pvalues["average"], False
    yield "conventional_approaches: a slope", others.regression_pvalues[1:].stack(), False
    tests = bsbias.constant_volatility_test(data)
    for across, result in tests.items():
        yield from test(f"constant_volatility_test: {across}", result)
    said = cell_exhibit(results, fit_of(results).panel).findings[0]
    yield "report: Sriplung's finding", sentence("finds clear" in said), False
    exponential = bsbias.ExponentialBSModel(data).fit()
    yield from zeros("ExponentialBSModel: a coefficient", exponential, "sigma2", "rho")
    yield from test(
        "CEVModel: test_black_scholes", bsbias.CEVModel(data).fit().test_black_scholes()
    )


def sentence(said):
    return 0.0 if said else 1.0


def diagnostics(data):
    results = bsbias.RobustBSModel(data).fit()
    yield from test("test_serial_correlation", results.test_serial_correlation(2))
    yield from test("test_heteroskedasticity", results.test_heteroskedasticity())


def few_clusters(seed):
    data = chains(seed, days=19, rho=0.0, strikes=7, months=(2, 3, 5))
    model = bsbias.RobustBSModel(data, ar=None)
    for groups in ("date", "contract", "both"):
        for small_sample in (None, False):
            keywords = {"groups": groups, "small_sample": small_sample}
            results = model.fit(cov_type="cluster", cov_kwds=keywords)
            yield f"cluster by {groups}: a coefficient", results.pvalues[1:], small_sample is False
        joint = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
        pvalue = joint.test_equal("sigma2", across="moneyness").pvalue
        yield f"cluster by {groups}: a joint test", pvalue, False
    for kind in ("HC1", "HAC"):
        yield f"{kind}: a coefficient", model.fit(cov_type=kind).pvalues[1:], False


def panel_formula(seed):
    data = bsbias.simulate_chain(days=22, seed=seed)
    data["after"] = data["time"] >= data["time"].median()
    results = bsbias.PanelBSModel(data, effects="~ m + I(m**2) + T + kind + m:after").fit()
    yield "PanelBSModel: a formula's coefficient", results.pvalues, False
    yield "PanelBSModel: wald_test", results.wald_test(np.eye(len(results.params))).pvalue, False
    yield "check: a parity gap", sentence(parity_gap(validate(data)).problems), False


def forecasts(days, rho):
    """Two forecasts that are equally good, whose errors have a common part that may last."""

    def run(seed):
        rng = np.random.default_rng(seed)
        data = chains(seed, days=2 * days, strikes=5, months=(8,))
        models = {"black_scholes": "surface", "carry": "carry"}  # their forecasts are replaced
        found = bsbias.backtest(data, models=models, steps=1, progress=False)
        table = found.forecasts
        day = pd.factorize(table["time"], sort=True)[0]
        size = 1e-3 * np.exp(0.5 * autoregression(rng, days, 0.9))[day]
        for name in ("black_scholes", "carry", "last_iv"):
            common = autoregression(rng, days, rho)[day]
            table[name] = table["price"] + size * (common + rng.standard_t(5, len(day)))
        row = found.diebold_mariano("carry").loc["black_scholes"]
        yield from both("backtest: diebold_mariano", row["pvalue"], row["robust_pvalue"])
        said = " ".join(forecast_exhibit(found, "in the long run").findings)
        yield "report: a significant gain", sentence("gain is clear" in said), False

    return run


def dynamic(seed):
    """Each contract's volatility is a random walk, with a common part, so no term helps."""
    data, rng = chains(seed, days=30), np.random.default_rng([seed, 1])
    day, key = (pd.factorize(values)[0] for values in (data["time"], data["strike"]))
    steps = 0.01 * rng.standard_normal((30, key.max() + 1)) + 0.02 * rng.standard_normal((30, 1))
    years = (data["expiry"] - data["time"]).dt.days / 365
    terms = data["spot"], data["strike"], years, data["rate"]
    data["price"] = bsbias.pricing.black_scholes(*terms, 0.3 + 0.3 * steps.cumsum(0)[day, key])
    yield from zeros("DynamicBSModel: a coefficient", bsbias.DynamicBSModel(data).fit(), "floor")


def _on(claims, make):
    return lambda seed: claims(make(seed))


DESIGNS = {
    **{name: _on(mispricing, make) for name, make in (STEADY | MOVING).items()},
    "trades, AR(0.7) by cell, as the model says": _on(
        diagnostics, STEADY["trades, AR(0.7) by cell"]
    ),
    "19 dates, 21 contracts, independent errors": few_clusters,
    "22 daily chains, volatility moves": panel_formula,
    "10 dates, equally good forecasts": forecasts(10, 0.5),
    "60 dates, equally good forecasts with lasting errors": forecasts(60, 0.9),
    "30 daily chains, volatility is a random walk": dynamic,
}


def rates(samples, designs=DESIGNS):
    """The share of true nulls that are rejected at the 5% level, among those that are tested."""
    rows = []
    for design in designs:
        found = defaultdict(list)
        for seed in range(samples):
            for claim, pvalues, classical in DESIGNS[design](seed):
                found[claim, classical] += list(np.ravel(pvalues))
        for (claim, classical), pvalues in found.items():
            rate = (pd.Series(pvalues, dtype=float).dropna() < 0.05).mean()
            rows.append((claim, design, rate, classical))
    return pd.DataFrame(rows, columns=["claim", "design", "rate", "classical"])
