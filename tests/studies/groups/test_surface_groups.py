import pandas as pd
import pytest
from pytest import approx

import bsbias
from bsbias import fit_groups
from bsbias.exceptions import SpecificationError
from bsbias.studies.groups import _task

OPTIONS = {"by": "underlying", "model": "surface", "family": "ssvi", "days": 45}


@pytest.fixture(scope="module")
def stocks():
    chains = [bsbias.simulate_chain(days=4, expiries=3, skew=k, seed=k) for k in (1, 2)]
    return pd.concat(
        [c.assign(underlying=f"S{k}") for k, c in enumerate(chains)], ignore_index=True
    )


@pytest.mark.parametrize("cov_type", ["long_run", "in_sample"])
def test_a_row_holds_the_regression_on_a_constant(stocks, cov_type):
    row = fit_groups(stocks, **OPTIONS, cov_type=cov_type).iloc[1]
    surface = bsbias.SurfaceModel(stocks[stocks["underlying"] == "S1"], family="ssvi").fit()
    fit = surface.regress("skew ~ 1", days=45, cov_type=cov_type)
    expected = [*fit.params, *fit.bse, *fit.df]
    assert row[["skew", "skew_se", "skew_df"]].tolist() == approx(expected, rel=1e-4)
    assert (row["periods"], row["median_rho"]) == (4, surface.params["rho"].median())


def test_a_checkpoint_spares_the_fits_until_the_maturity_changes(stocks, tmp_path, monkeypatch):
    options = OPTIONS | {"checkpoint": tmp_path / "done.jsonl"}
    first = fit_groups(stocks, **options)
    monkeypatch.setattr(_task, "surface_row", lambda *_, **__: {"again": True})
    pd.testing.assert_frame_equal(fit_groups(stocks, **options), first)
    assert fit_groups(stocks, **options | {"days": 30})["again"].all()


def test_dask_gives_the_same_table(stocks):
    frames = pytest.importorskip("dask.dataframe")
    lazy = fit_groups(frames.from_pandas(stocks, 2), **OPTIONS)
    pd.testing.assert_frame_equal(lazy, fit_groups(stocks, **OPTIONS), check_dtype=False)


@pytest.mark.parametrize("bad", [{"family": "hestn"}, {"days": 0}, {"cov_type": "HC1"}])
def test_bad_settings_stop_the_run(stocks, bad):
    with pytest.raises(SpecificationError):
        fit_groups(stocks, **OPTIONS | bad)
