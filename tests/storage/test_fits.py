import io
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import lmfit
import numpy as np
import pandas as pd
import pytest
from dateutil.tz import tzoffset
from numpy.testing import assert_allclose

import bsbias
from bsbias.exceptions import SavedFileError, SpecificationError
from bsbias.storage._document import checksum

pytestmark = pytest.mark.filterwarnings("ignore:.rho. is")

FIXTURES = Path(__file__).parent / "saved"
FITS = {
    "robust": lambda data: bsbias.RobustBSModel(data).fit(cov_type="cluster"),
    "formula": lambda data: bsbias.RobustBSModel(
        data, variance="~ bs(m, df=4, lower_bound=-1, upper_bound=1) + venue", weights="volume"
    ).fit(),
    "tied": lambda data: bsbias.RobustBSModel(data, lag="contract", cells="days").fit(
        lmfit.create_params(alpha=1.0, alpha_otm={"expr": "alpha / 2"})
    ),
    "black_scholes": lambda data: bsbias.BlackScholesModel(data, variance="cell").fit(),
    "cev": lambda data: bsbias.CEVModel(data[-400:]).fit(),
    "exponential": lambda data: bsbias.ExponentialBSModel(data).fit(use_t=False),
    "dynamic": lambda data: bsbias.DynamicBSModel(data).fit(),
}
RELOAD = """
import pickle, sys, pathlib, bsbias
folder = pathlib.Path(sys.argv[1])
new = pickle.loads((folder / "new").read_bytes())
fits = {path.stem: bsbias.load(path) for path in folder.glob("*.json")}
(folder / "out").write_bytes(pickle.dumps({
    name: (fit.summary().as_csv(), fit.resid,
           fit.get_prediction(new, one_step=True, unseen="nan").summary_frame())
    for name, fit in fits.items()
}))
"""


@pytest.fixture(scope="module")
def fitted(_example):
    data = _example.assign(venue=np.where(_example.index % 3, "floor", "screen"))
    data.index = data.index.map("trade {}".format)
    return {name: make(data[:3400]) for name, make in FITS.items()}, data[3400:]


@pytest.fixture
def saved(tmp_path, fitted):
    fitted[0]["formula"].save(tmp_path / "fit.json")
    return tmp_path / "fit.json"


def assert_same(results, new, summary, resid, prediction):
    assert summary == results.summary().as_csv()
    pd.testing.assert_series_equal(resid, results.resid, check_exact=True)
    assert prediction.equals(
        results.get_prediction(new, one_step=True, unseen="nan").summary_frame()
    )


def test_a_new_process_gets_the_same_to_the_last_bit(tmp_path, fitted):
    fits, new = fitted
    for name, results in fits.items():
        results.save(tmp_path / f"{name}.json")
    (tmp_path / "new").write_bytes(pickle.dumps(new))
    subprocess.run([sys.executable, "-c", RELOAD, tmp_path], check=True)
    reloaded = pickle.loads((tmp_path / "out").read_bytes())
    for name, results in fits.items():
        assert_same(results, new, *reloaded[name])


@pytest.mark.parametrize("name", FITS)
def test_results_pickle(fitted, name):
    fits, new = fitted
    copy = pickle.loads(pickle.dumps(fits[name]))
    prediction = copy.get_prediction(new, one_step=True, unseen="nan").summary_frame()
    assert_same(fits[name], new, copy.summary().as_csv(), copy.resid, prediction)


@pytest.mark.parametrize("name", ["robust", "exponential", "dynamic"])
def test_version_1_files_open(name):
    """Fits of simulated trades in format version 1. The files must never be rewritten."""
    results = bsbias.load(FIXTURES / f"{name}_v1.json")
    new = pd.read_csv(FIXTURES / "forecasts_v1.csv")
    assert_allclose(results.forecast(new, one_step=True), new[name], rtol=1e-9)
    assert_allclose(results.model.fit().params, results.params, rtol=1e-3, atol=1e-5)
    assert "SIMULATED" in str(results.summary())


@pytest.mark.parametrize("name", ["black_scholes", "cev", "spline"])
def test_version_1_files_keep_their_covariance(name):
    new = pd.read_csv(FIXTURES / "more_forecasts_v1.csv")
    prediction = bsbias.load(FIXTURES / f"{name}_v1.json").get_prediction(new, one_step=True)
    assert_allclose(prediction.predicted_mean, new[name], rtol=1e-9)
    assert_allclose(prediction.se_mean, new[f"{name}_se"], rtol=1e-7)


def test_a_version_1_checkpoint_is_resumed(tmp_path):
    path = Path(shutil.copy(FIXTURES / "groups_v1.jsonl", tmp_path))
    rows = [json.loads(line)["row"] for line in path.read_text().splitlines()[1:]]
    quotes = FIXTURES / "groups_quotes.csv"
    table = bsbias.fit_groups(quotes, by="week", model="black_scholes", checkpoint=path)
    assert_allclose(table["sigma2"], [row["sigma2"] for row in rows], rtol=1e-6)
    assert path.read_bytes().startswith((FIXTURES / "groups_v1.jsonl").read_bytes())


@pytest.mark.parametrize("buffer", [io.StringIO, io.BytesIO])
def test_open_files(fitted, buffer):
    results, file = fitted[0]["robust"], buffer()
    results.save(file)
    file.seek(0)
    assert bsbias.load(file).params.equals(results.params)


def test_kept_puts_need_version_2(example):
    data, file = example.assign(kind=np.where(example.index % 2, "call", "put")), io.StringIO()
    results = bsbias.BlackScholesModel(data, puts="keep").fit()
    results.save(file)
    assert json.loads(file.getvalue())["version"] == 2
    loaded = bsbias.load(io.StringIO(file.getvalue()))
    assert loaded.summary().as_csv() == results.summary().as_csv()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "is damaged"),
        (lambda text: "", "is damaged"),
        (lambda text: "[1, 2]", "not a saved fit"),
        (lambda text: text.replace('"rho": 0.', '"rho": 1.'), "have changed"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "Upgrade"),
    ],
)
def test_damaged_and_newer_files(saved, damage, message):
    saved.write_text(damage(saved.read_text()))
    with pytest.raises(SavedFileError, match=message):
        bsbias.load(saved)


def test_a_formula_in_a_file_is_not_run(saved, tmp_path):
    document, mark = json.loads(saved.read_text()), tmp_path / "mark"
    document["content"]["options"]["variance"] = f"~ open({str(mark)!r}, 'w')"
    saved.write_text(json.dumps(document | {"sha256": checksum(document["content"])}))
    with pytest.raises(SavedFileError, match="not allowed"):
        bsbias.load(saved)
    assert not mark.exists()


def test_a_failed_save_leaves_the_old_file(saved, fitted, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        fitted[0]["robust"].save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]


def test_a_saved_tie_cannot_be_profiled(tmp_path, fitted):
    fitted[0]["tied"].save(tmp_path / "fit.json")
    with pytest.raises(SpecificationError, match="Refit with params"):
        bsbias.load(tmp_path / "fit.json").profile_conf_int("rho")


TIMES = pd.date_range("2024-01-01", periods=200, freq="D")


@pytest.mark.parametrize(
    "index",
    [
        TIMES.tz_localize("Asia/Tokyo"),
        TIMES.tz_localize(tzoffset("unnamed", 3600)),
        TIMES.to_period(),
        pd.Index(TIMES.date),
        TIMES - TIMES[0],
        pd.MultiIndex.from_product([pd.Categorical(["b", "a"]), range(100)], names=["x", "y"]),
    ],
)
def test_any_index_and_the_order_of_categories_survive(example, tmp_path, index):
    sizes = pd.Categorical.from_codes(np.arange(200) % 2, ["small", "large"])
    data = example[:200].assign(size=sizes).set_axis(index)
    results = bsbias.BlackScholesModel(data, variance="~ size").fit()
    results.save(tmp_path / "fit.json")
    loaded = bsbias.load(tmp_path / "fit.json")
    assert loaded.resid.to_dict() == results.resid.to_dict()
    assert loaded.params.equals(results.params)
