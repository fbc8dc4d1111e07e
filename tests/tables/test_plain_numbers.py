"""The compiled reader of plain numbers, against Python's own."""

import io

import numpy as np
import pandas as pd
import pytest
from skdash.tables.files._plain import read_plain

from skdash import read_returns


def read(cells, decimal="."):
    values = np.empty(len(cells))
    text = "".join(f"{cell}\n" for cell in cells).encode()
    return values if read_plain(text, ord(decimal), values) else None


@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("form", ["", ".0f", ".2f", "+.6f", " .17g", ".18g", ".3E", ".18e", ".40f"])
def test_every_bit_is_that_of_float(form, decimal):
    rng = np.random.default_rng(0)
    numbers = rng.standard_normal(20_000) * 10.0 ** rng.integers(-12, 24, 20_000)
    extremes = [0.0, -0.0, -99.99, 5e-324, 1.7e308, 2.0**53 + 2, 2.0**63, 2.0**64]
    cells = [format(number, form) for number in [*numbers.tolist(), *extremes]]
    values = read([cell.replace(".", decimal) for cell in cells], decimal)
    assert values.tobytes() == np.array([float(cell) for cell in cells]).tobytes()


def test_short_forms_and_gaps():
    cells = ["", "  ", ".5", "-.5", "5.", "007", "1e0", "18446744073709551616"]
    np.testing.assert_array_equal(read(cells), [np.nan, np.nan, 0.5, -0.5, 5, 7, 1, 2.0**64])


UNFINISHED = ["-", "+", ".", "e5", ".e5", "1e", "1e-"]
OVERDONE = ["1e5.0", "1e1000", "1.2.3", "1,5", "--1", "1-", "5%", "1_0", "1 000", "1\0"]


@pytest.mark.parametrize("cell", [*UNFINISHED, *OVERDONE, "NA", "inf", "١"])
def test_anything_else_is_left_to_pandas(cell):
    assert read(["1.5", cell, "2"]) is None


@pytest.mark.parametrize("text", [b"", b"1\n", b"1\n2", b"1\n2\n3\n", b"1\n2\n\n"])
def test_the_number_of_lines_has_to_match(text):
    assert not read_plain(text, ord("."), np.empty(2))


def test_a_word_for_a_gap_late_in_a_large_file():
    days = pd.bdate_range("2015-01-05", periods=1000, name="Date")
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (1000, 300)).round(6), days)
    returns = returns.add_prefix("S")
    returns.iloc[-1, 7] = np.nan
    found = read_returns(io.StringIO(returns.to_csv(na_rep="#N/A")))
    np.testing.assert_array_equal(found, returns)
