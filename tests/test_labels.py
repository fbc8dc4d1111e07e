import numpy as np
import pandas as pd
import pytest

from skdash.labels import to_mask, to_vector

NAMES = np.array(["AAPL", "MSFT", "XOM"], dtype=object)


def vector(value, names=NAMES, default=1.0):
    return to_vector(value, 3, names, argument="cap", default=default)


def mask(chosen, names=NAMES):
    return to_mask(chosen, 3, names, argument="include")


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (None, [1, 1, 1]),
        (0.5, [0.5, 0.5, 0.5]),
        ([1, 2, np.inf], [1, 2, np.inf]),
        ({"XOM": 3, "AAPL": 2}, [2, 1, 3]),
        ({1: 4, "XOM": None}, [1, 4, 1]),
        ({}, [1, 1, 1]),
        (pd.Series({"XOM": 3, "MSFT": 2, "AAPL": 0}), [0, 2, 3]),
    ],
)
def test_vector(value, expected):
    np.testing.assert_array_equal(vector(value), expected)


def test_vector_is_a_copy():
    given = np.ones(3)
    assert not np.shares_memory(vector(given), given)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"APPL": 1}, "cap names 'APPL'.*Did you mean 'AAPL'"),
        ({"msft": 1}, "Did you mean 'MSFT'"),
        ({"zzz": 1}, "choices are 'AAPL', 'MSFT', 'XOM'"),
        ({"AAPL": 1, 0: 2}, "'AAPL' more than once"),
        ([1, 2], r"shape \(2,\).*3"),
        ([1, np.nan, 2], "NaN for 'MSFT'"),
        ("high", "must be a number"),
    ],
)
def test_bad_vector(value, message):
    with pytest.raises(ValueError, match=message):
        vector(value)


def test_every_name_is_needed_without_a_default():
    with pytest.raises(ValueError, match="no value for 'MSFT', 'XOM'"):
        vector({"AAPL": 1}, default=None)


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        (None, []),
        ("MSFT", [1]),
        (2, [2]),
        (["XOM", 0], [0, 2]),
        ({"XOM"}, [2]),
        (np.array([-1]), [2]),
        (np.array([True, False, True]), [0, 2]),
        (pd.Series({"XOM": True, "MSFT": False, "AAPL": False}), [2]),
    ],
)
def test_mask(chosen, expected):
    assert np.flatnonzero(mask(chosen)).tolist() == expected


@pytest.mark.parametrize(
    ("chosen", "names", "message"),
    [
        ([3], NAMES, "position 3.*3 columns"),
        ([True], NAMES, "mask of length 1"),
        (["AAPL"], None, "no column names"),
        ([0], [7203, 6758, 9984], "names 0, which is not a column"),
    ],
)
def test_bad_mask(chosen, names, message):
    with pytest.raises(ValueError, match=message):
        mask(chosen, names)


def test_integer_names_come_before_positions():
    assert mask([0], names=[2, 1, 0]).tolist() == [False, False, True]
