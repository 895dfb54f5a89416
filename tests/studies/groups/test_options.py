import shutil
from pathlib import Path

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from pytest import approx

import bsbias
from bsbias import fit_groups, pricing
from bsbias.exceptions import SpecificationError
from bsbias.studies.groups._dask import _batches
from bsbias.studies.groups._task import Task

pytestmark = pytest.mark.filterwarnings("ignore::bsbias.exceptions.EstimationWarning")
QUICK = {"by": "underlying", "model": "black_scholes"}


@pytest.fixture(scope="module")
def chains():
    frames = [
        bsbias.simulate_chain(days=4, skew=0.8 * k, seed=k).assign(underlying=f"S{k}")
        for k in range(4)
    ]
    return pd.concat(frames, ignore_index=True)


def one(chains):
    return chains[chains["underlying"] == "S1"]


def scaled(factor):
    return lambda spot, strike, maturity, rate, volatility, **more: pricing.black_scholes(
        spot, strike, maturity, rate, factor * volatility, **more
    )


@pytest.mark.parametrize("backend", ["multiprocessing", "loky", "threading"])
def test_every_backend_runs_a_lambda(chains, backend):
    with joblib.parallel_config(backend, n_jobs=2):
        table = fit_groups(chains, **QUICK, pricer=scaled(2))
    assert table["sigma2"].tolist() == approx(fit_groups(chains, **QUICK)["sigma2"] / 4, rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"puts": "keep"},
        {"puts": "keep", "forward": "implied", "expiry_time": "09:30"},
        {"puts": "keep", "forward": "implied", "pricer": "american"},
    ],
)
def test_a_row_is_the_fit_with_those_options(chains, options):
    row = fit_groups(chains[chains["underlying"] < "S2"], **QUICK, **options).iloc[1]
    results = bsbias.BlackScholesModel(one(chains), **options).fit()
    assert (row["nobs"], row["ssr"]) == approx((results.nobs, results.ssr), rel=1e-7)


def test_the_panel_model(chains):
    data = chains[(chains["underlying"] != "S0") | (chains["strike"] > chains["spot"] * 0.98)]
    table = fit_groups(data, by="underlying", model="panel")
    results = bsbias.PanelBSModel(one(chains)).fit()
    assert table.loc[1, results.params.index].tolist() == approx(results.params.tolist())
    assert table["nobs"][1] == results.nobs
    assert table["pvalue_moneyness"][1] == results.test_constant_volatility("moneyness").pvalue
    assert table.loc[0, results.params.index].isna().any()
    with pytest.raises(SpecificationError, match="in_sample"):
        fit_groups(chains, by="underlying", model="panel", cov_type="HC1")
    table = fit_groups(one(chains), by="underlying", model="panel", cov_type="in_sample")
    errors = bsbias.PanelBSModel(one(chains)).fit(cov_type="in_sample").bse
    assert table.loc[0, errors.index + "_se"].tolist() == approx(errors.tolist(), nan_ok=True)


@pytest.mark.parametrize("partition_on", [["underlying"], None])
def test_the_panel_model_on_worker_processes(chains, cluster, tmp_path, partition_on):
    mixed = chains.sample(frac=1, random_state=0).reset_index(drop=True)
    dd.from_pandas(mixed, npartitions=3).to_parquet(tmp_path, partition_on=partition_on)
    options = {"by": "underlying", "model": "panel"}
    found = fit_groups(dd.read_parquet(tmp_path), **options)
    pd.testing.assert_frame_equal(found, fit_groups(mixed, **options))


@pytest.fixture(scope="module")
def cluster():
    workers = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with workers, Client(workers):
        yield


def test_only_data_out_of_order_is_shuffled():
    in_order = [{("a",): 5, ("b",): 5}, {("b",): 4, ("c",): 6}, {("d",): 10}]
    expected = [([0, 1], {("a",), ("b",)}), ([1], {("c",)}), ([2], {("d",)})]
    assert _batches(in_order, 1) == expected
    assert _batches([{(name,): 1 for name in "abcdefgh"}] * 8, 1) is None


def test_a_checkpoint_knows_a_changed_function(chains, tmp_path, monkeypatch):
    options = {**QUICK, "checkpoint": tmp_path / "done.jsonl"}
    first, second = (fit_groups(one(chains), **options, pricer=scaled(k)) for k in (1, 2))
    assert second["sigma2"][0] == approx(first["sigma2"][0] / 4, rel=1e-5)
    monkeypatch.delattr(Task, "_figures")
    pd.testing.assert_frame_equal(fit_groups(one(chains), **options, pricer=scaled(2)), second)


@pytest.mark.parametrize("name", [Path, str, lambda path: [path], lambda path: f"{path}*"])
def test_a_checkpoint_knows_a_changed_file_of_forwards(chains, tmp_path, name):
    data, path, found = one(chains).rename(columns={"underlying": "desk"}), tmp_path / "f.csv", []
    data = data.rename(columns={"kind": "cp_flag"})  # reading renames this key, so groups read
    terms = data.drop_duplicates(["time", "expiry"])
    for growth in (1.0, 1.01):
        terms[["time", "expiry"]].assign(forward=terms["spot"] * growth).to_csv(path, index=False)
        options = {"forward": name(path), "checkpoint": tmp_path / "done.jsonl", "puts": "keep"}
        found.append(fit_groups(data, by="cp_flag", model="black_scholes", **options)["sigma2"])
    assert (np.sign(found[1] - found[0]) == [-1, 1]).all()


def test_the_first_releases_checkpoint_leaves_nothing_to_fit(tmp_path, monkeypatch):
    saved = Path(__file__).parents[2] / "storage" / "saved"
    path = shutil.copy(saved / "groups_v1.jsonl", tmp_path)
    monkeypatch.delattr(Task, "_figures")
    table = fit_groups(
        saved / "groups_quotes.csv", by="week", model="black_scholes", checkpoint=path
    )
    assert table["error"].isna().all()


def test_progress_counts_groups(chains, capsys):
    fit_groups(chains, **QUICK, progress=True)
    assert "4/4" in capsys.readouterr().err
