import argparse
import inspect
import json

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
        "left out: volume below 3 1",
        "apr2024 5 3 5",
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
