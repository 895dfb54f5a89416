import gzip
import io
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bsbias import read_quotes
from bsbias.data.files import _files
from bsbias.exceptions import AmbiguousDataError, DataWarning, MissingColumnError, ReadError

SAVERS = {
    "quotes.tsv": lambda frame, path: frame.to_csv(path, sep="\t", index=False),
    "quotes.psv": lambda frame, path: frame.to_csv(path, sep="|", index=False),
    "spaced.txt": lambda frame, path: path.write_text(frame.to_string(index=False)),
    "indexed.csv": pd.DataFrame.to_csv,
    "quotes.csv.gz": pd.DataFrame.to_csv,
    "quotes.csv.bz2": pd.DataFrame.to_csv,
    "quotes.csv.xz": pd.DataFrame.to_csv,
    "quotes.zip": pd.DataFrame.to_csv,
    "quotes.xlsx": lambda frame, path: frame.to_excel(path, startrow=2, startcol=1, index=False),
    "quotes.parquet": pd.DataFrame.to_parquet,
    "indexed.parquet": lambda frame, path: frame.set_index("time").to_parquet(path),
    "misnamed.csv": pd.DataFrame.to_parquet,
    "old.dta": lambda frame, path: frame.to_stata(path, convert_dates={"time": "td"}),
    "new.dta": lambda frame, path: frame.to_stata(path, version=118),
}


@pytest.mark.parametrize("name", SAVERS)
def test_formats(name, chain, tmp_path, assert_reads_as_chain):
    SAVERS[name](chain, tmp_path / name)
    assert_reads_as_chain(tmp_path / name)


def _ibm_float(value):
    """A positive number in the hexadecimal floating point of SAS transport files."""
    exponent = int(np.floor(np.log2(value) / 4)) + 1
    return bytes([64 + exponent]) + int(value / 16.0**exponent * 2**56).to_bytes(7, "big")


def _sas_transport(frame, dates):
    def header(name, tail="0" * 30):
        return f"HEADER RECORD*******{name:8}HEADER RECORD!!!!!!!{tail}  ".encode()

    def padded(data):
        return data + b" " * (-len(data) % 80)

    stamp = "01JAN24:00:00:00"
    parts = [header("LIBRARY"), f"{'SAS     SAS     SASLIB  9.4':64}{stamp}{stamp:80}".encode()]
    parts += [header("MEMBER", "000000000000000001600000000140"), header("DSCRPTR")]
    parts += [f"{'SAS     QUOTES  SASDATA 9.4':64}{stamp}{stamp:80}".encode()]
    parts += [header("NAMESTR", f"{frame.shape[1]:010}" + "0" * 20)]
    fields = b""
    for i, name in enumerate(frame):
        labels = (name.ljust(8), " " * 40, "DATE    " if name in dates else " " * 8)
        field = struct.pack(">hhhh8s40s8s20xl", 1, 0, 8, i + 1, *map(str.encode, labels), 8 * i)
        fields += field.ljust(140, b"\0")
    values = b"".join(map(_ibm_float, frame.to_numpy(float).ravel()))
    return b"".join([*parts, padded(fields), header("OBS"), padded(values)])


def test_sas_dates_count_from_1960(chain, write):
    calls = chain[chain["kind"] == "call"].drop(columns="kind").reset_index(drop=True)
    days = {name: (calls[name] - pd.Timestamp("1960")).dt.days for name in ("time", "expiry")}
    path = write(_sas_transport(calls.assign(**days), days), "quotes.xpt")
    pd.testing.assert_frame_equal(read_quotes(path), calls, check_dtype=False)


def test_several_files_at_once(chain, write, tmp_path, assert_reads_as_chain):
    paths = [write(day, f"{time:%d}.csv") for time, day in chain.groupby("time")]
    with zipfile.ZipFile(tmp_path / "month.zip", "w") as archive:
        archive.writestr("README.txt", "Three days.")
        for path in paths:
            archive.write(path, path.name)
    for source in (paths, tmp_path / "*.csv", tmp_path / "month.zip", [paths[0], chain[20:]]):
        assert_reads_as_chain(source)
    assert read_quotes(paths).index.equals(pd.RangeIndex(60))


def test_a_file_that_lacks_a_column_of_the_others_is_named(chain, write):
    paths = [write(chain, "a.csv"), write(chain.drop(columns="kind"), "b.csv")]
    with pytest.raises(MissingColumnError, match=r"'kind' in .*a\.csv but none in .*b\.csv"):
        read_quotes(paths)


def test_files_with_different_prices_warn(chain, write):
    quoted = chain.rename(columns={"price": "bid"}).assign(ask=chain["price"])
    with pytest.warns(DataWarning, match="different kinds of price"):
        read_quotes([write(chain, "a.csv"), write(quoted, "b.csv")])


def test_open_files(chain, assert_reads_as_chain):
    assert_reads_as_chain(io.StringIO(chain.to_csv()))
    assert_reads_as_chain(io.BytesIO(chain.to_parquet()))


def test_a_workbook_with_two_tables_asks_which(chain, tmp_path, assert_reads_as_chain):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Made up"]}).to_excel(book, sheet_name="notes")
        chain[:4].to_excel(book, sheet_name="draft")
        chain.to_excel(book, sheet_name="final")
    with pytest.raises(AmbiguousDataError, match=r"\['draft', 'final'\].*sheet="):
        read_quotes(path)
    assert_reads_as_chain(path, sheet="final")


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (b"", "is empty"),
        (b"<!DOCTYPE html>\n<p>Sign in</p>", "HTML"),
        (np.random.default_rng(0).bytes(5000), "not a kind of file"),
        (gzip.compress(b"price,spot\n" * 999, mtime=0)[:30], "cut short"),
        (b"PAR1 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"price,spot,strike\n1,2,3\n1,2,3,4\n", "Line 3 .* has 4 fields"),
        (b'price,spot,strike\n1,2,3\n1,"2,3\n1,2,3\n', "Line 3 .* stray quotation mark"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files(contents, message, write):
    with pytest.raises(ReadError, match=message):
        read_quotes(write(contents))


def test_sources_that_are_not_local_files(tmp_path):
    for source, message in [
        (tmp_path / "absent.csv", "Cannot read .*absent.csv"),
        (tmp_path, "is a folder"),
        ("scheme://quotes.csv", "local files only"),
        ([], "is empty"),
        (3.5, "Cannot read a table from 'float'"),
    ]:
        with pytest.raises(ReadError, match=message):
            read_quotes(source)


def test_a_download_cut_short_warns(chain, write):
    with pytest.warns(DataWarning, match="Line 61 .* fewer fields"):
        read_quotes(write(chain.to_csv(index=False)[:-15]))


@pytest.mark.parametrize("name", ["big.csv", "big.csv.gz", "big.zip", "big.xlsx", "big.parquet"])
def test_the_size_limit_holds_for_unpacked_data_too(name, chain, tmp_path, monkeypatch):
    monkeypatch.setattr(_files, "MAX_BYTES", 30_000)
    big, path = pd.concat([chain] * 10), tmp_path / name
    {".xlsx": big.to_excel, ".parquet": big.to_parquet}.get(path.suffix, big.to_csv)(path)
    with pytest.raises(ReadError, match="The limit is"):
        read_quotes(path)


def test_a_stray_cell_far_away_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD9000"] = "price"
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(ReadError, match=r"XFD9000\. The limit is"):
        read_quotes(tmp_path / "stray.xlsx")
