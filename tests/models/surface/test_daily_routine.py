import io
import json
import pickle
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bsbias
from bsbias import SurfaceModel
from bsbias._options._surface import FAMILY_NAMES
from bsbias.cli import main
from bsbias.exceptions import DataError, SavedFileError

SAVED = Path(__file__).parents[2] / "storage" / "saved"


@pytest.fixture(scope="module")
def chain():
    return bsbias.simulate_chain(days=4, expiries=2, skew=0.8, spread=0.05)


def split(chain):
    last = chain["time"] == chain["time"].max()
    return chain[~last], chain[last]


def assert_same(first, second):
    for table in ("params", "periods", "forwards", "faulty_quotes"):
        pd.testing.assert_frame_equal(getattr(first, table), getattr(second, table))
    pd.testing.assert_frame_equal(first.marks(), second.marks())
    assert first.summary().as_csv() == second.summary().as_csv()


def test_appending_gives_what_one_fit_would(chain):
    past, today = split(chain)
    surface = SurfaceModel(past.drop(columns="rate"), rate=0.04).fit()
    assert_same(surface.append(today.drop(columns="rate")), SurfaceModel(chain).fit())
    assert len(surface.periods) == 3
    with pytest.raises(DataError, match="after the last period"):
        surface.append(chain)
    with pytest.raises(DataError, match="usable price"):
        surface.append(today.drop(columns=["price", "bid", "ask"]))


def test_workers_change_nothing(chain):
    model = SurfaceModel(chain, family="ssvi")
    assert_allclose(model.fit(n_jobs=2).params, model.fit().params, rtol=1e-6)


@pytest.mark.parametrize("family", ["flexible", "ssvi"])
def test_saving_and_pickling_keep_everything(chain, family):
    chain = chain.assign(contract="=c" + chain.index.astype(str)).set_axis(-chain.index)
    past, today = split(chain.drop(columns="rate"))
    surface = SurfaceModel(past, family=family, rate={"1M": 0.04, "1Y": 0.041}).fit()
    surface.save(file := io.StringIO())
    for copy in (bsbias.load(io.StringIO(file.getvalue())), pickle.loads(pickle.dumps(surface))):
        assert_same(copy, surface)
        assert_same(copy.append(today), surface.append(today))
    newer = json.dumps(json.loads(file.getvalue()) | {"version": 2})
    with pytest.raises(SavedFileError, match="Upgrade"):
        bsbias.load(io.StringIO(newer))


@pytest.mark.parametrize("family", FAMILY_NAMES)
def test_version_1_files_open(family):
    """Fits of simulated chains. The files must never be rewritten."""
    surface = bsbias.load(SAVED / f"surface_{family}_v1.json")
    new = pd.read_csv(SAVED / "surface_prices_v1.csv")
    assert_allclose(
        surface.predict(new.drop(columns=list(FAMILY_NAMES))), new[family], rtol=1e-6, atol=1e-7
    )
    assert surface.marks()["held_out"].notna().all()


def test_the_commands(chain, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    past, today = split(chain.drop(columns="rate").assign(contract="=1+1"))
    past.to_csv("past.csv", index=False)
    today.to_csv("today.csv", index=False)
    assert main(["surface", "past.csv", "--rate", "0.04", "--save", "fit.json"]) == 0
    assert "Inside the spread" in capsys.readouterr().out
    assert main(["marks", "fit.json", "today.csv", "-o", "ahead.csv"]) == 0
    assert set(pd.read_csv("ahead.csv")["status"]) == {"new"}
    assert main(["append", "fit.json", "today.csv"]) == 0
    assert main(["marks", "fit.json", "-o", "marks.csv"]) == 0
    marks = pd.read_csv("marks.csv")
    assert_allclose(marks["gamma"], SurfaceModel(chain).fit().marks(last=1)["gamma"], rtol=1e-4)
    assert set(marks["contract"]) == {"'=1+1"}
    assert main(["append", "fit.json", "today.csv"]) == 1
    assert "after the last period" in capsys.readouterr().err
    assert (
        main(
            [
                "surface",
                "past.csv",
                "--rate",
                "0.04",
                "--family",
                "ssvi",
                "--fixed",
                "gamma=0.5",
                "--json",
            ]
        )
        == 0
    )
    assert {row["gamma"] for row in json.loads(capsys.readouterr().out)["params"]} == {0.5}
