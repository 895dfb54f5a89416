"""Where the usual covariances fail: few clusters, one cluster, and a kernel that goes negative."""

import numpy as np
import pandas as pd
import pytest
from null_designs import chains
from numpy.testing import assert_allclose

import bsbias
from bsbias import BlackScholesModel, RobustBSModel
from bsbias.exceptions import EstimationWarning, SpecificationError


def small(seed):
    data = chains(seed, days=19, rho=0.0, strikes=7, months=(2, 3, 5))
    return bsbias.read_quotes(data, market="none")


@pytest.mark.filterwarnings("ignore::bsbias.exceptions.EstimationWarning")
def test_two_way_clustering_keeps_its_level_and_always_has_a_test():
    ours, usual = [], []
    for seed in range(25):
        model = RobustBSModel(small(seed), ar=None)
        ours.append(model.fit(cov_type="cluster", cov_kwds={"groups": "both"}))
        usual.append(
            model.fit(cov_type="cluster", cov_kwds={"groups": "both", "small_sample": False})
        )
    rates = [np.mean([fit.pvalues[1:] < 0.05 for fit in fits]) for fits in (ours, usual)]
    assert rates[0] < 0.06 < 0.1 < rates[1]
    assert all(np.linalg.eigvalsh(fit.cov_params())[0] > 0 for fit in ours)
    assert any(np.linalg.eigvalsh(fit.cov_params().fillna(0))[0] < 0 for fit in usual)


@pytest.mark.filterwarnings("ignore::bsbias.exceptions.EstimationWarning")
def test_the_uniform_kernel_leaves_no_standard_error_missing():
    model, keywords = RobustBSModel(small(0), ar=None), {"kernel": "uniform", "maxlags": 60}
    assert model.fit(cov_type="HAC", cov_kwds=keywords | {"small_sample": False}).bse.isna().any()
    results = model.fit(cov_type="HAC", cov_kwds=keywords)
    assert (results.bse > 0).all()
    assert "Bartlett kernel with 120 lags" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize(
    ("cov_type", "rows", "words"),
    [("cluster", 21, "a single cluster (by date)"), ("hc1", 1, "a single row")],
)
def test_an_expiry_listed_on_the_last_date_has_no_standard_error(cov_type, rows, words):
    data = chains(0, days=20, rho=0.0)
    late = data[data["expiry"] == data["expiry"].max()]
    data = data.drop(late.index[:-rows])
    with pytest.warns(EstimationWarning, match="rest"):
        results = BlackScholesModel(data, variance="maturity").fit(cov_type=cov_type)
    errors = results.cell_effects()["sigma2_se"].unstack()
    assert errors.iloc[:, -1].isna().all()
    assert errors.iloc[:, :-1].notna().all(axis=None)
    assert words in " ".join(results.problems)
    with pytest.raises(SpecificationError, match="rests on"):
        results.f_test("sigma2 = 0.09")


def test_a_corrected_covariance_is_saved(tmp_path):
    results = RobustBSModel(small(1), ar=None).fit(cov_type="dependent")
    results.save(tmp_path / "fit.json")
    loaded = bsbias.load(tmp_path / "fit.json")
    assert_allclose(loaded.conf_int(), results.conf_int())
    assert_allclose(loaded.pvalues, RobustBSModel(small(1), ar=None).fit().robust_pvalues)


@pytest.mark.filterwarnings("ignore::bsbias.exceptions.EstimationWarning")
def test_the_robust_pvalues_survive_errors_that_last_and_find_what_is_there(example):
    tables = [RobustBSModel(chains(seed, neighbours=0.7)).fit().mispricing() for seed in range(15)]
    rates = (pd.concat(tables)[["robust_pvalue", "pvalue"]] < 0.05).mean()
    assert rates["robust_pvalue"] < 0.07 < 0.3 < rates["pvalue"]
    results = RobustBSModel(example).fit()
    assert results.test_equal("sigma2", across="moneyness").robust_pvalue < 0.001
    assert (results.mispricing().loc["otm", "robust_pvalue"] < 0.05).all()


def test_hac_keeps_its_level_where_a_parameter_rests_on_few_runs_of_rows():
    ours, usual = [], []
    for seed in range(60):
        model = RobustBSModel(small(seed), ar=None)
        ours += list(model.fit(cov_type="HAC").pvalues[1:] < 0.05)
        usual += list(
            model.fit(cov_type="HAC", cov_kwds={"small_sample": False}).pvalues[1:] < 0.05
        )
    assert np.mean(ours) < 0.08 < np.mean(usual)
