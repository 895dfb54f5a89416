"""Seeded properties of the parsers for numbers, dates and symbols."""

import datetime
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bsbias.data.files._table import RawTable
from bsbias.data.parsing._dates import DateColumn, parse_day, wall_clock
from bsbias.data.parsing._numbers import NumberReader, parse_number
from bsbias.data.parsing._symbols import parse_symbol
from bsbias.exceptions import DataError

DAYS = st.dates(datetime.date(1973, 4, 26), datetime.date(2068, 12, 31))
CENTS = st.integers(-(10**11), 10**11)
MARKS = st.sampled_from([",.", ".,", " ,", "\xa0,", "'."])
NOISE = st.text("0123456789 .,/-+:%$eETZ()CPmar²٣", max_size=24) | st.text(max_size=12)


def table_of(values):
    return RawTable(pd.DataFrame({"x": values}), decimal=None)


@given(CENTS, MARKS, st.sampled_from(["{}", "${}", "{} €", "EUR {}", " {} "]))
def test_grouped_numbers_come_back(cents, marks, dress):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(dress.format(text), marks[1]) == cents / 100


@given(st.floats(allow_nan=False))
def test_python_floats_come_back(value):
    assert parse_number(repr(value)) == value


@given(st.integers(0, 9999), st.integers(1, 63))
def test_fractions_come_back(whole, sixty_fourths):
    assert parse_number(f"{whole} {Fraction(sixty_fourths, 64)}") == whole + sixty_fourths / 64


@given(st.integers(-9999, 9999))
def test_a_percentage_is_the_decimal_to_the_last_bit(points):
    assert parse_number(f"{points / 100:.2f}%") == float(f"{points / 10_000:.4f}")


@given(st.lists(st.integers(0, 10**9), min_size=1, max_size=5), MARKS, st.integers(0, 4))
def test_a_column_is_read_rightly_or_refused(numbers, marks, places):
    values = [number / 10**places for number in numbers]
    texts = [f"{value:,.{places}f}".translate(str.maketrans(",.", marks)) for value in values]
    try:
        assert NumberReader(table_of(texts), None).read("x").tolist() == values
    except DataError:
        assert NumberReader(table_of(texts), marks[1]).read("x").tolist() == values
        assert places in (0, 3)


@pytest.mark.parametrize("text", ["1,23.4", "1.2.3", "12 34", "3/2", "1/2/2024", "--1", "5 cents"])
def test_near_numbers_are_not_numbers(text):
    assert parse_number(text) is None


@given(DAYS, st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%d %B %Y", "%b %d, %Y", "%d-%b-%y"]))
def test_clear_dates_have_one_reading(day, style):
    assert parse_day(day.strftime(style))[:2] == (np.datetime64(day),) * 2


@given(st.lists(DAYS, min_size=1, max_size=4), st.booleans())
def test_numeric_dates_are_read_rightly_or_refused(days, dayfirst):
    style = "%d/%m/%Y" if dayfirst else "%m/%d/%Y"
    column = DateColumn(table_of([day.strftime(style) for day in days]), "x")
    assert column.orders == ({dayfirst} if any(day.day > 12 for day in days) else set())
    assert (wall_clock([column], dayfirst, None)[0] == np.array(days, "M8[D]")).all()
    if any(day.day != day.month for day in days):
        with pytest.raises(DataError):
            wall_clock([column], None, None)


@given(DAYS, st.integers(0, 86_399), st.sampled_from(["%d %b %Y %I:%M:%S %p", "%Y%m%d%H%M%S", ""]))
def test_times_come_back(day, seconds, style):
    time = pd.Timestamp(day) + pd.Timedelta(seconds=seconds)
    serial = (time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    column = DateColumn(table_of([time.strftime(style) if style else f"{serial:.8f}"]), "x")
    assert wall_clock([column], None, None)[0][0] == time


@given(
    st.from_regex(r"[A-Z]{1,5}[0-9]?", fullmatch=True),
    DAYS.filter(lambda day: day.year >= 2000),
    st.sampled_from(["call", "put"]),
    st.integers(1, 99_999_999),
    st.sampled_from(["{}", "{:6}", "O:{}"]),
)
def test_symbols_come_back(root, day, kind, strike, dress):
    text = f"{dress.format(root)}{day:%y%m%d}{kind[0].upper()}{strike:08}"
    assert parse_symbol(text)[:4] == (root, np.datetime64(day), kind, strike / 1000)


@given(NOISE)
def test_noise_gives_a_value_or_a_named_error(text):
    assert isinstance(parse_number(text), float | None)
    assert parse_symbol(text) is None or len(text) > 15
    try:
        times = wall_clock([DateColumn(table_of([text]), "x")], True, "UTC")[0]
    except DataError as error:
        assert "Column 'x'" in str(error)  # noqa: PT017
    else:
        assert times.dtype == "datetime64[us]"
