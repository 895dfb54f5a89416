"""The same quotes as other programs and locales write them."""

import os
import subprocess
import sys

import pandas as pd
import pytest

from bsbias import read_quotes
from bsbias.exceptions import AmbiguousDataError, DataError

MONEY = ["strike", "spot", "price"]
DATES = ["time", "expiry"]


def respelt(frame, names, spell):
    return frame.assign(**{name: frame[name].map(spell) for name in names})


def eighths(value):
    whole, rest = divmod(round(8 * value), 8)
    return f"{whole} {rest}/8" if rest else str(whole)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1251"]
)
def test_encodings(encoding, chain, write, assert_reads_as_chain):
    name = "Индекс акций" if encoding == "cp1251" else "Société"
    path = write(chain.assign(underlying=name), encoding=encoding)
    assert_reads_as_chain(path)
    stated = {"encoding": encoding} if encoding == "cp1251" else {}
    assert set(read_quotes(path, **stated)["underlying"]) == {name}


@pytest.mark.parametrize(
    ("spell", "separator"),
    [
        ("{:,.3f}".format, ","),
        ("${:,.3f}".format, ","),
        ("{:.6E}".format, ","),
        (" {} USD".format, "\t"),
        (eighths, ","),
        (lambda x: f"{x:.3f}".replace(".", ","), ";"),
        (lambda x: f"{x:,.3f} €".translate(str.maketrans(",.", ".,")), ";"),
        (lambda x: f"{x:,.3f}".translate(str.maketrans(",.", "\u202f,")), ";"),
        (lambda x: f"{x:,.3f}".replace(",", "'"), ";"),
    ],
)
def test_numbers(spell, separator, chain, write, assert_reads_as_chain):
    frame = respelt(chain.drop(columns="volume"), [*MONEY, "rate"], spell)
    if spell is eighths:
        frame["rate"] = "4.5%"
    assert_reads_as_chain(write(frame, sep=separator))
    assert_reads_as_chain(frame)


def test_thousands_points_follow_the_other_columns(chain, write, assert_reads_as_chain):
    frame = respelt(chain, ["strike"], lambda x: f"{x:,.0f}".replace(",", "."))
    assert_reads_as_chain(write(frame, sep=";", decimal=","))


def test_a_mark_that_nothing_settles_asks(write):
    path = write("price;spot;strike;maturity;rate\n52;1,250;1,200;1;0\n")
    with pytest.raises(AmbiguousDataError, match=r"'1,200' in line 2 .*decimal="):
        read_quotes(path)
    assert read_quotes(path, decimal=".")["spot"].item() == 1250
    assert read_quotes(path, decimal=",")["spot"].item() == 1.25


def test_a_column_with_both_marks_is_refused(chain, write):
    frame = chain.astype({"price": str})
    frame.loc[40, "price"] = "12,5"
    with pytest.raises(DataError, match=r"'12,5' in line 42 .* one mark throughout"):
        read_quotes(write(frame))


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "#N/A", "-", ".", "NULL", "#DIV/0!", " "])
def test_marks_for_missing(mark, chain, write):
    frame = chain.astype(str)
    frame.loc[3, ["price", "expiry", "kind"]] = mark
    missing = read_quotes(write(frame)).isna()
    assert missing.loc[3, ["price", "expiry", "kind"]].all()
    assert missing.to_numpy().sum() == 3


@pytest.mark.parametrize(
    "spell",
    [
        *(f"{{:{style}}}".format for style in ("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y", "%Y/%m/%d")),
        *(f"{{:{style}}}".format for style in ("%d-%b-%Y", "%B %d, %Y", "%a %b %d %Y", "%d%b%Y")),
        "{:%Y-%m-%dT00:00:00Z}".format,
        "{:%m/%d/%Y 12:00:00 AM}".format,
        lambda day: int(f"{day:%Y%m%d}"),
        lambda day: (day - pd.Timestamp("1899-12-30")).days,
        lambda day: day.date(),
    ],
)
def test_dates(spell, chain, write, assert_reads_as_chain):
    frame = respelt(chain, DATES, spell)
    assert_reads_as_chain(write(frame))
    assert_reads_as_chain(frame)


def test_day_and_month_are_settled_by_all_columns_and_files(chain, write):
    frame = respelt(chain[:2], DATES, "{:%d/%m/%Y}".format)
    assert read_quotes(frame)["time"][0] == pd.Timestamp("2024-03-11")
    open_ended = write(frame.assign(expiry="12/04/2024"), "open.csv")
    with pytest.raises(AmbiguousDataError, match=r"'11/03/2024' in line 2 .*dayfirst="):
        read_quotes(open_ended)
    assert read_quotes(open_ended, dayfirst=False)["time"][0] == pd.Timestamp("2024-11-03")
    assert read_quotes([open_ended, write(frame)])["expiry"][0] == pd.Timestamp("2024-04-12")
    with pytest.raises(DataError, match="one order"):
        read_quotes(frame.assign(time="03/13/2024"))


def test_time_zones(chain, write):
    local = chain["time"] + pd.Timedelta("15:45:00")
    aware = local.dt.tz_localize("America/New_York")
    universal = aware.dt.tz_convert("UTC")
    unix = (universal - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    for times, zone in [(aware, None), (universal, "America/New_York"), (unix, "America/New_York")]:
        for source in (chain.assign(time=times), write(chain.assign(time=times))):
            assert (read_quotes(source, timezone=zone)["time"] == local).all()
    with pytest.raises(AmbiguousDataError, match="timezone="):
        read_quotes(write(chain.assign(time=universal)))


def test_a_date_and_a_time_of_day_in_two_columns(chain, write):
    frame = chain.rename(columns={"time": "Date"}).assign(Time="3:45:10 PM")
    assert (read_quotes(write(frame))["time"] - chain["time"] == pd.Timedelta("15:45:10")).all()
    undated = read_quotes(frame.drop(columns="Date"), time="2024-03-01")
    assert set(undated["time"]) == {pd.Timestamp("2024-03-01 15:45:10")}


@pytest.mark.parametrize(
    "dress",
    [
        lambda head, body: f"Option prices, March\nExported: today\n\n{head}{body}",
        lambda head, body: f"sep=,\n{head}{body}",
        lambda head, body: f"{head},,$,,$,$,%,contracts\n{body}",
        lambda head, body: f"{head}{body}\nSource: made up\n",
        lambda head, body: f"{head}{body}Total,,,,,,,1830\n,,,,,,,\n",
        lambda head, body: head + body.replace("\n", f"\n\n{head}", 1),
        lambda head, body: (head + body).replace("\n", ",\r\n"),
        lambda head, body: (head + body).replace("\n", "\r"),
        lambda head, body: (head.upper() + body).replace(",", " , "),
    ],
)
def test_titles_footers_and_padding(dress, chain, write, assert_reads_as_chain):
    head, body = chain.to_csv(index=False, lineterminator="\n").split("\n", 1)
    assert_reads_as_chain(write(dress(head + "\n", body)))


def test_the_machine_has_no_say(chain, write):
    frame = respelt(chain, DATES, "{:%d %b %Y}".format).assign(underlying="Société")
    path = write(frame, sep=";", decimal=",")
    script = "import sys, bsbias; print(ascii(bsbias.read_quotes(sys.argv[1]).to_csv()))"
    foreign = {"TZ": "Asia/Tokyo", "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    output = subprocess.check_output([sys.executable, "-c", script, path], env=os.environ | foreign)
    assert output.decode().strip() == ascii(read_quotes(path).to_csv())
