import argparse
import inspect
import json

import pandas as pd
import pytest

from bsbias import read_quotes
from bsbias.cli import main
from bsbias.cli._reading import add_reading_arguments, reading_options
from bsbias.data._options import checked


@pytest.fixture
def download(chain, write):
    quotes = chain.drop(columns="rate").rename(columns={"price": "Bid", "spot": "Kurs"})
    quotes["Ask"] = quotes["Bid"] + 0.5
    quotes.loc[8, "Bid"] = 0
    return str(write(quotes))


def test_check_shows_columns_price_cells_and_rejections(download, capsys):
    flags = ["--column", "spot=Kurs", "--rate", "4.5%", "--min-volume", "3"]
    assert main(["check", download, *flags]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80
    text = "\n".join(" ".join(line.split()) for line in lines)
    for phrase in (
        "Layout: common column names",
        "Price: the midpoint of 'Bid' and 'Ask'",
        "Ready to fit: yes",
        "spot Kurs",
        "left out: zero bid 1",
        "left out: volume below 3 2",
        "used 57",
    ):
        assert phrase in text


def test_check_names_side_data_that_is_still_needed(download, capsys):
    assert main(["check", download, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["missing"] == ["spot", "rate"]
    assert main(["check", download, "--json", "--column", "spot=Kurs", "--puts", "parity"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["missing"] == ["rate"]
    assert sum(cell["rows"] for cell in found["cells"]) == found["sample"]["used"] == 59


def test_check_says_when_every_row_is_taken_as_a_call(chain, write, capsys):
    main(["check", str(write(chain.drop(columns="kind"))), "--json"])
    assert "every row is taken as a call" in json.loads(capsys.readouterr().out)["notes"][0]


def test_check_shows_what_it_found_before_a_refusal(chain, write, capsys):
    assert main(["check", str(write(chain.assign(rate=4.5)))]) == 1
    output = capsys.readouterr()
    assert "Columns recognised" in output.out
    assert output.err.startswith("bsbias: error: Column 'rate' looks like percentages")


def test_every_option_is_a_keyword_and_a_flag():
    parser = argparse.ArgumentParser()
    add_reading_arguments(parser)
    defaults = checked({})
    keywords = list(inspect.signature(read_quotes).parameters.values())[1:]
    assert {keyword.name: keyword.default for keyword in keywords} == defaults
    assert vars(parser.parse_args(["f"])).keys() == {"files", *defaults}
    assert reading_options(parser.parse_args(["f"])) == {}
    given = parser.parse_args(["f", "--no-dayfirst", "--max-age", "0", "--column", "volume="])
    assert reading_options(given) == {"dayfirst": False, "max_age": 0, "columns": {"volume": None}}


def checked_file(path, capsys, *flags):
    status = main(["check", str(path), "--json", *flags])
    output = capsys.readouterr()
    return status, json.loads(output.out), output.err


def test_check_counts_puts_as_the_panel_would(chain, write, capsys):
    puts = chain[chain["kind"] == "put"].copy()
    puts.loc[9, "price"] = 40
    status, found, _ = checked_file(write(puts), capsys)
    assert (status, found["sample"]["used"], found["sample"]["below_floor"]) == (0, 30, 1)


def test_check_gives_the_cure_as_flags_that_work(chain, write, capsys):
    swapped = chain["kind"].map({"call": "put", "put": "call"})
    days = (chain["expiry"] - chain["time"]).dt.days
    for spoilt, cure in (
        (chain.assign(kind=swapped), "--kinds call=put,put=call"),
        (chain.assign(strike=chain["strike"] * 1000), "--scale strike=0.001"),
        (chain.drop(columns="expiry").assign(maturity=days), "--column days=maturity"),
    ):
        assert f"Pass {cure}," in " ".join(checked_file(write(spoilt), capsys)[2].split())
    flags = "--scale", "strike=0.001", "--kinds", "call=put,put=call"
    spoilt = chain.assign(kind=swapped, strike=chain["strike"] * 1000)
    status, found, _ = checked_file(write(spoilt), capsys, *flags)
    assert (status, found["warnings"]) == (0, [])


def test_check_names_one_cause_and_is_not_ready(chain, write, capsys):
    main(["check", str(write(chain.assign(rate=0.00045)))])
    output = capsys.readouterr()
    assert "Ready to fit: not as read" in " ".join(output.out.split())
    assert output.err.count("warning:") == 1
    assert "--scale rate=100" in output.err


def test_check_takes_several_underlyings(chain, write, capsys):
    other = chain.assign(**{name: chain[name] / 4 for name in ("spot", "strike", "price")})
    both = pd.concat([chain.assign(underlying="A"), other.assign(underlying="B")])
    _, found, _ = checked_file(write(both), capsys)
    assert found["warnings"] == []
    assert any(note.startswith("SurfaceModel takes several") for note in found["notes"])


def test_check_questions_a_quote_too_wide_for_a_midpoint(chain, write, capsys):
    quotes = chain.assign(bid=chain["price"] - 0.1, ask=chain["price"] + 0.1).drop(columns="price")
    quotes.loc[8, "ask"] = 690
    assert "midpoint is no price" in checked_file(write(quotes), capsys)[1]["warnings"][0]
