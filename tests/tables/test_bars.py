"""One asset's bars are one asset under any names, and distinct assets are never taken for bars."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from skfolio.datasets import load_factors_dataset, load_sp500_dataset

from benchmarks.cases import as_downloaded, load_prices
from skdash import DashPortfolio, read_returns, walk_forward
from skdash.exceptions import DataWarning
from skdash.tables.bars import returns_of_bars
from tests.tables.quotes import bars, changes, random_names, read, working_days

pytestmark = pytest.mark.filterwarnings("error")

POLISH = ["Otwarcie", "Najwyzszy", "Najnizszy", "Zamkniecie", "Wolumen"]


def added_columns(table):
    close, typical = table.close, table[["high", "low", "close"]].mean(axis=1)
    mean, spread = close.rolling(20).mean(), close.rolling(20).std()
    return pd.DataFrame(
        {
            **{f"mean {n}": close.rolling(n, min_periods=1).mean() for n in (2, 5, 50)},
            "smoothed": close.ewm(span=5).mean(),
            "upper band": mean + 2 * spread,
            "lower band": mean - 2 * spread,
            "highest": table.high.rolling(10, min_periods=1).max(),
            "lowest": table.low.rolling(10, min_periods=1).min(),
            "typical": typical,
            "middle": (table.high + table.low) / 2,
            "volume": table.volume,
            "turnover": table.volume * typical,
            "adjusted": close * np.where(np.arange(len(close)) < len(close) // 2, 0.97, 1),
            "previous": close.shift(),
            "next": close.shift(-1),
            "percent": (100 * close.pct_change()).round(2),
            "day's percent": (100 * (close / table.open - 1)).round(2),
            "range": table.high - table.low,
            "zeros": 0.0,
        }
    ).round(4)


def is_read_as_its_close(table, rng, with_added):
    """False if the table is refused. Any other result than those two fails."""
    shown = table[["open", "high", "low", "close"]]
    if with_added:
        added = added_columns(table)
        shown = shown.join(added.loc[:, rng.random(added.shape[1]) < rng.uniform(0.1, 0.9)])
    shown = shown.iloc[:: rng.choice([1, -1]), rng.permutation(shown.shape[1])]
    shown = shown.set_axis(random_names(rng, shown.shape[1]), axis=1)
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            found = read(shown.to_csv(header=bool(rng.random() < 0.8)))
    except ValueError as error:
        assert "Name the close's column 'close'" in str(error)
        return False
    assert_allclose(found, changes(table[["close"]]), atol=1e-12)
    return True


@pytest.mark.parametrize("with_added", [False, True])
def test_bars_under_random_names_give_their_close_or_an_error(with_added):
    rng = np.random.default_rng(0)
    tables = (
        bars(rng.choice([30, 60, 250, 900]), rng, night=rng.choice([0, 0.2, 0.5, 1]))
        for _ in range(100)
    )
    were_read = [is_read_as_its_close(table, rng, with_added) for table in tables]
    # An adjusted close, which half of the sets of added columns have, is always refused.
    assert np.mean(were_read) > (0.2 if with_added else 0.8)


@pytest.mark.parametrize("with_added", [False, True])
def test_real_bars_under_random_names(shared, with_added):
    rng = np.random.default_rng(1)
    path = as_downloaded("yfinance_price_ticker.csv")
    saved = pd.read_csv(path, header=[0, 1], index_col=0, parse_dates=True).swaplevel(axis=1)
    were_read = []
    for ticker in rng.choice(saved.columns.unique(0), 40):
        table = saved[ticker].rename(columns=str.lower).rename_axis(columns=None)
        table = table.iloc[rng.integers(1000) :][: rng.choice([40, 250, 1000])].round(4)
        were_read.append(is_read_as_its_close(table, rng, with_added))
    assert np.mean(were_read) > (0.2 if with_added else 0.8)


def passes_unnoticed(table, rng):
    """Whether four prices under random names become four assets, with no word of the close."""
    table = table.iloc[:, rng.permutation(4)].set_axis(random_names(rng, 4), axis=1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found, said = read_returns(table), [str(warning.message) for warning in caught]
        except ValueError as error:
            return "Name the close's column 'close'" not in str(error)
    return found.shape[1] == 4 and not any("Name the close's column" in text for text in said)


def test_short_bars_with_no_volume_do_not_pass_unnoticed():
    rng = np.random.default_rng(6)
    sizes = rng.choice([10, 10, 12, 15, 25, 50], 60)
    tables = [bars(n, rng, night=rng.choice([0, 0.5, 1, 2])).iloc[:, :4] for n in sizes]
    assert not any(passes_unnoticed(table, rng) for table in tables)


def test_short_real_bars_do_not_pass_unnoticed(shared):
    rng = np.random.default_rng(7)
    path = as_downloaded("yfinance_price_ticker.csv")
    saved = pd.read_csv(path, header=[0, 1], index_col=0, parse_dates=True).swaplevel(axis=1)
    for ticker in rng.choice(saved.columns.unique(0), 60):
        table = saved[ticker][["Open", "High", "Low", "Close"]].iloc[rng.integers(1000) :]
        assert not passes_unnoticed(table[: rng.choice([10, 12, 15, 25, 50])].round(2), rng)


def test_the_initials_of_bars_are_no_tickers():
    tables = (bars(10, seed, night=2).iloc[:, :4] for seed in range(20))
    with pytest.warns(DataWarning, match="'O', 'H', 'L', 'C' are read as assets"):
        for table in tables:
            with contextlib.suppress(ValueError):  # It is unclear which is the close.
                read_returns(table.set_axis(list("OHLC"), axis=1))


def assert_stays_several_assets(prices, rng):
    names = random_names(rng, prices.shape[1])
    table = pd.DataFrame(prices, working_days(len(prices)), names)
    # A handful of rows can leave a doubt, which is a warning.
    with warnings.catch_warnings(action="ignore" if len(table) <= 10 else "error"):
        assert_allclose(read_returns(table, prices=True), changes(table), atol=1e-12)


def assert_windows_stay_several_assets(prices, rng):
    for _ in range(60):
        n, p = rng.choice([3, 4, 6, 10, 25, 100]), rng.choice([4, 4, 5, 8, 30, 500])
        window = prices[rng.integers(len(prices) - n) :][:n]
        neighbours = np.argsort(window[0])[rng.integers(max(window.shape[1] - p, 1)) :][:p]
        assert_stays_several_assets(window[:, neighbours], rng)
        window = window[:, rng.permutation(window.shape[1])[:p]]
        assert_stays_several_assets(100 * window / window[0], rng)


@pytest.mark.parametrize("load", [load_sp500_dataset, load_factors_dataset])
def test_skfolios_assets_are_no_bars(load):
    assert_windows_stay_several_assets(load().to_numpy(), np.random.default_rng(2))


@pytest.mark.parametrize("name", ["indtrack2", "indtrack5", "indtrack7", "sp500_weekly"])
def test_an_indexs_members_are_no_bars(shared, name):
    assert_windows_stay_several_assets(load_prices(name).to_numpy(), np.random.default_rng(3))


def test_real_returns_are_not_doubted_as_the_changes_of_bars(shared):
    rng = np.random.default_rng(5)
    returns = changes(load_prices("sp500_weekly")).to_numpy()
    for _ in range(500):
        n, p = rng.choice([40, 60, 120]), rng.choice([4, 8, 20, 100, 250])
        window = returns[rng.integers(len(returns) - n) :][:n]
        assert returns_of_bars(window[:, rng.permutation(window.shape[1])[:p]]) == []


def test_share_classes_bond_funds_and_yields_are_no_bars():
    rng = np.random.default_rng(4)
    for _ in range(150):
        n, p, move = rng.choice([5, 10, 30, 250]), rng.integers(4, 9), 10 ** rng.uniform(-3.3, -2)
        fund = 10 * np.exp(rng.normal(0, move, (n, 1)).cumsum(axis=0))
        premiums = rng.normal(0, 2 * move, p) + rng.normal(0, rng.uniform(0, move), (n, p))
        assert_stays_several_assets((fund * (1 + premiums)).round(rng.choice([2, 4])), rng)
        factors = rng.normal(0, [0.05, 0.03, 0.02], (n, 3)).cumsum(axis=0)
        curve = 6 + factors @ np.linspace(-1, 1, p) ** np.arange(3)[:, None]
        assert_stays_several_assets(curve.round(2), rng)


def test_an_unclear_close_is_settled_by_the_name_that_the_error_asks_for():
    table = bars(200)
    table = table.set_axis(POLISH, axis=1).assign(Inna=table.close * np.repeat([0.5, 1], 100))
    with pytest.raises(ValueError, match=r"which of 'Zamkniecie', 'Inna'.*'adj close'"):
        read(table.to_csv())
    found = read(table.rename(columns={"Inna": "adj close"}).to_csv())
    assert_allclose(found, changes(table[["Inna"]]))
    with pytest.warns(DataWarning, match="'Inna'.*'adj close'"):
        read(table.rename(columns={"Zamkniecie": "close"}).to_csv())


def test_a_long_table_of_bars_in_any_order():
    tables = {ticker: bars(80, seed) for seed, ticker in enumerate(["PKO", "KGH", "CDR"])}
    long = (
        pd.concat(tables, names=["Walor"]).set_axis(POLISH, axis=1).sample(frac=1, random_state=0)
    )
    expected = changes(pd.DataFrame({ticker: table.close for ticker, table in tables.items()}))
    assert_allclose(read(long.to_csv())[list(tables)], expected)


def test_two_assets_bars_side_by_side_are_not_cut_to_one():
    table = pd.concat([bars(100, 1), bars(100, 2)], axis=1).set_axis(list("abcdefghij"), axis=1)
    with pytest.raises(ValueError, match="several assets' bars"):
        read_returns(table)


def test_other_prices_beside_bars_are_named():
    table = bars(100).set_axis(POLISH, axis=1).assign(WIG=100 * bars(100, 1).close)
    with pytest.warns(DataWarning, match="close in 'Zamkniecie'.*'WIG'"):
        assert list(read_returns(table)) == ["Zamkniecie"]


def test_hourly_bars_with_no_header():
    table = bars(96).set_axis(pd.date_range("2022-05-02", periods=96, freq="h"))
    found = read(table.to_csv(header=False, date_format="%Y.%m.%d,%H:%M").replace('"', ""))
    assert list(found.index) == list(table.index[1:])
    assert_allclose(found, changes(table[["close"]]))


def test_a_named_close_needs_no_open():
    table = bars(60)[["close", "volume"]].assign(a=lambda t: t.close.ewm(5).mean(), b=0.0, c=0.0)
    assert_allclose(read_returns(table), changes(table[["close"]]))


def test_factors_named_like_fields_stay_assets(X):
    factors = X.iloc[:, :5].set_axis(["Price", "Volume", "Size", "Value", "Quality"], axis=1)
    assert_allclose(read_returns(factors), factors)


@pytest.mark.parametrize("names", [POLISH, ["Open", "High", "Low", "Close", "Volume"], None])
def test_bars_are_no_returns_for_an_estimator(names):
    table = bars(120).set_axis(names or range(5), axis=1)
    for use in (
        DashPortfolio(2).fit,
        lambda X: walk_forward(DashPortfolio(2), X, train_size=60, test_size=60),
    ):
        with pytest.raises(
            ValueError, match=r"one asset's open, high, low and close.*read_returns"
        ):
            use(table if names else table.to_numpy())
        with pytest.warns(DataWarning, match="fields of one asset"):
            use(changes(table))


def test_a_funds_bars_have_one_price():
    close = bars(60).close
    table = pd.concat([close] * 4 + [0 * close], axis=1)
    assert_allclose(read(table.to_csv(header=False)), changes(close.to_frame()))


def test_a_volume_beside_less_than_bars_is_doubted():
    with pytest.warns(DataWarning, match="'Wolumen' jumps as a volume"):
        read_returns(bars(60).set_axis(POLISH, axis=1).iloc[:, 3:])
