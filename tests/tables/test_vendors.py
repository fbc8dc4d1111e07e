"""Vendors' own returns, CRSP's conventions, and times that are not plain dates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skdash import read_returns
from skdash.exceptions import DataWarning
from tests.tables.quotes import bars, changes, read

pytestmark = pytest.mark.filterwarnings("error")

OWN = {
    "previous": lambda close, previous: previous,
    "change": lambda close, previous: (close - previous).round(2),
    "fraction": lambda close, previous: (close / previous - 1).round(6),
    "percent": lambda close, previous: (100 * (close / previous - 1)).round(2),
    "signed": lambda close, previous: (close / previous - 1).map("{:.2%}".format),
    "logarithm": lambda close, previous: np.log(close / previous),
}


def with_a_split(kind, seed=0):
    """Bars with a split and a dividend, the vendor's own column, and the true returns."""
    table = bars(90, seed)
    table.iloc[:40, :4] *= 3
    table = table.round(2)
    previous = table.close.shift().bfill()
    previous.iloc[40] = round(previous.iloc[40] / 3, 2)
    previous.iloc[70] = round(previous.iloc[70] * 0.98, 2)
    return table.assign(own=OWN[kind](table.close, previous)), (table.close / previous - 1)[1:]


@pytest.mark.parametrize("names", [None, ["Ouv", "Haut", "Bas", "Fin", "Titres", "Var"]])
@pytest.mark.parametrize("kind", OWN)
def test_the_vendors_return_beats_a_close_that_is_not_adjusted(kind, names):
    table, expected = with_a_split(kind)
    table = table.set_axis(names or table.columns, axis=1)
    assert_allclose(read(table[::-1].to_csv()).iloc[:, 0], expected, atol=6e-5)


@pytest.mark.parametrize("layout", ["long", "levels", "joined names", "overlapping"])
def test_the_vendors_return_for_several_tickers(layout):
    tables, expected = zip(*(with_a_split("percent", seed) for seed in (1, 2)), strict=True)
    long = pd.concat(tables, keys=["A", "B"], names=["ticker"])
    wide = long.unstack(0)
    table = {
        "long": long.sample(frac=1, random_state=0),
        "levels": wide,
        "joined names": wide.set_axis([f"{t}.{f}" for f, t in wide], axis=1),
        "overlapping": pd.concat([long, long[50:]]),
    }[layout]
    assert_allclose(read(table.to_csv())[["A", "B"]], np.transpose(expected), atol=6e-5)


@pytest.mark.parametrize("names", [None, list("uvwxyz")])
def test_a_return_from_the_open_is_not_the_vendors(names):
    table = bars(200, night=0)
    table.iloc[5::7, 0] = table.high.iloc[5::7]
    table["day"] = (100 * (table.close / table.open - 1)).round(2)
    found = read_returns(table.set_axis(names or table.columns, axis=1))
    assert_allclose(found, changes(table[["close"]]))


def test_an_adjusted_close_beats_a_return_that_is_not_adjusted():
    table = bars(90)
    table["percent"] = 100 * (table.close * np.repeat([2, 1], 45)).pct_change()
    assert_allclose(read_returns(table), changes(table[["close"]]))


def crsp(**columns):
    dates = [20200131, 20200228, 20200331, 20200430]
    return pd.DataFrame({"PERMNO": np.repeat([14593, 10107], 4), "date": dates * 2, **columns})


RETURNS = [0.05, -0.11, -0.07, 0.15, 0.08, -0.04, -0.03, 0.13]


@pytest.mark.parametrize("code", ["B", "C", ".E", -66, -77.0, -88, -99])
def test_crsps_codes_are_gaps(code):
    table = crsp(RET=[code, *RETURNS[1:]])
    expected = np.reshape([np.nan, *RETURNS[1:]], (2, 4)).T
    assert_allclose(read(table.to_csv(index=False)), expected)
    assert_allclose(read(table[:4].to_csv(index=False)), expected[1:, :1])
    assert_allclose(read(table.iloc[:, ::-1].to_csv(index=False)), expected)
    assert_allclose(read_returns(table), expected)


def test_a_loss_in_percent_is_no_code():
    table = crsp(RET=[-55, *np.multiply(RETURNS[1:], 100).round()])
    assert read_returns(table).iloc[0, 0] == -0.55


def test_crsps_negative_prices_are_midpoints():
    prices = np.array([50, -55, -54, 56, 30, 31, -29, 0])
    found = read(crsp(PRC=prices).to_csv(index=False))
    assert_allclose(found, changes(pd.DataFrame(np.abs(prices).reshape(2, 4).T).replace(0, np.nan)))


@pytest.mark.parametrize(
    ("tickers", "columns"),
    [
        ("AAAABBBB", ["A", "B"]),
        ("AACCBBBB", ["14593", "10107"]),
        ("AACCBBAA", ["14593", "10107"]),
        (["A", "A", "A", None, *"BBBB"], ["14593", "10107"]),
    ],
)
def test_crsps_tickers_name_the_columns_only_if_they_never_change(tickers, columns):
    found = read(crsp(TICKER=list(tickers), RET=RETURNS).to_csv(index=False))
    assert list(found) == columns
    assert_allclose(found, np.reshape(RETURNS, (2, 4)).T)


def test_two_columns_of_times():
    table = bars(40)
    saved = table.rename_axis("Start time").assign(
        **{"End time": table.index + pd.Timedelta("17h")}
    )
    found = read(saved.to_csv())
    assert list(found.index) == list(table.index[1:])
    assert_allclose(found, changes(table[["close"]]))
    saved["End time"] = table.index.shift(1)
    with pytest.raises(ValueError, match="several columns of dates"):
        read(saved.to_csv())


@pytest.mark.parametrize("stamp", ["15:42", "3:42 PM ET", "Today", "2015-02-27 15:42"])
def test_a_live_quote_above_the_history(stamp):
    table = bars(40)
    saved = table[::-1].to_csv().replace("\n", f"\n{stamp},190.5,192.1,189.3,191.2,1500\n", 1)
    with pytest.warns(DataWarning, match="left out"):
        assert_allclose(read(saved), changes(table[["close"]]))


def stamped(time_of_day, zones):
    prices = pd.DataFrame({zone: bars(90, seed).close for seed, zone in enumerate(zones)})
    columns = [prices[z].shift(freq=time_of_day).tz_localize(z).tz_convert("UTC") for z in zones]
    return prices, pd.concat(columns, axis=1, sort=True)


@pytest.mark.parametrize("zone", ["Europe/London", "Asia/Kolkata", "Pacific/Auckland"])
def test_each_exchanges_midnight_is_one_day(zone):
    prices, table = stamped("0h", ["America/New_York", zone])
    for source in (table, table.tz_convert("Asia/Tokyo"), table.tz_localize(None)):
        found = read(source.to_csv())
        assert list(found.index) == list(prices.index[1:])
        assert_allclose(found, changes(prices))


def test_each_exchanges_closing_time_is_refused():
    with pytest.raises(ValueError, match=r"time zones.*Asia/Tokyo at 07:00.*New_York at 21:00"):
        read_returns(stamped("16h", ["Asia/Tokyo", "America/New_York"])[1])


@pytest.mark.parametrize(("name", "factor"), [("CFACPR", [2, 1]), ("adj_factor", [1, 2])])
@pytest.mark.parametrize("is_adjusted", [False, True])
def test_a_factor_for_splits_is_applied_once(name, factor, is_adjusted):
    close = bars(60).close
    shown = close if is_adjusted else close * np.repeat([2, 1], 30)
    table = pd.DataFrame({"ticker": "A", "PRC": shown, name: np.repeat(factor, 30)})
    assert_allclose(read(table.to_csv())["A"], changes(close))


def test_numbered_fields():
    table = bars(60).assign(**{"adjusted close": bars(60, 1).close})
    table.columns = [f"{i}. {name}" for i, name in enumerate(table, 1)]
    assert_allclose(read(table.to_csv()), changes(table.iloc[:, -1:]))
