"""Tables as people have them."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.cases import as_downloaded, load_returns
from skdash.core.problem.quadratic import FactorCovariance
from skdash.core.settings import DashSolver
from skdash.exceptions import DataWarning, InfeasibleError
from skdash.portfolio import (
    DashIndexTracker,
    DashPortfolio,
    DashPortfolioCV,
    efficient_frontier,
    walk_forward,
)
from tests.portfolio.helpers import market

pytestmark = [
    pytest.mark.filterwarnings("error::skdash.exceptions.DataWarning"),
    pytest.mark.filterwarnings("ignore:The best k"),
]


def safest(k=3, **arguments):
    return DashPortfolio(k, objective="min_variance", **arguments)


def flat_index(X):
    return pd.Series(0.0, X.index) if isinstance(X, pd.DataFrame) else np.zeros(len(X))


ENTRY_POINTS = {
    "portfolio": lambda X, **more: safest(**more).fit(X).weights_,
    "cv": lambda X, **more: DashPortfolioCV([2, 3], cv=2, **more).fit(X).weights_,
    "tracker": lambda X, **more: DashIndexTracker(3, **more).fit(X, flat_index(X)).weights_,
    "frontier": lambda X, **more: efficient_frontier(safest(**more), X, 2).weights.to_numpy(),
    "walk": lambda X, **more: walk_forward(
        safest(**more), X, train_size=60, test_size=10_000
    ).weights.to_numpy(),
}


@pytest.fixture(params=ENTRY_POINTS)
def weights(request):
    """Every way in which a table enters the package."""
    return ENTRY_POINTS[request.param]


def test_an_empty_first_row_changes_nothing(X, weights):
    returns = (1 + X).cumprod().pct_change()
    before = returns.copy()
    assert_array_equal(weights(returns), weights(returns.iloc[1:]))
    pd.testing.assert_frame_equal(returns, before)


def test_an_empty_first_row_is_not_scored(X):
    returns = (1 + X).cumprod().pct_change()
    model = safest().fit(returns)
    assert np.isnan(model.predict(returns)).tolist() == [True] + [False] * 119
    assert model.score(returns) == pytest.approx(model.score(returns.iloc[1:]))


def test_pandas_polars_and_arrays_agree(X, weights):
    expected = weights(X)
    empty_row = pl.DataFrame({name: [None] for name in X}, dict.fromkeys(X, pl.Float64))
    polars = pl.concat([empty_row, pl.DataFrame(X.to_dict("list"))])
    for table in (polars, X.to_numpy(), X.to_numpy().tolist(), X.astype("Float64")):
        assert_allclose(weights(table), expected, atol=1e-10)


def test_polars_keeps_its_tickers(X):
    polars = pl.DataFrame(X.to_dict("list"))
    model = safest(exclude=["AAPL"]).fit(polars)
    pd.testing.assert_series_equal(model.holdings_, safest(exclude=[0]).fit(X).holdings_)
    assert_allclose(model.predict(polars.select(X.columns[::-1].tolist())), X @ model.weights_)


@pytest.mark.parametrize(
    "dates",
    [
        lambda index: index,
        lambda index: index.to_period("D"),
        lambda index: index.date,
        lambda index: index.strftime("%Y-%m-%d"),
        lambda index: index.strftime("%m/%d/%Y"),
        lambda index: index.strftime("%d/%m/%Y"),
        lambda index: index.tz_localize("America/New_York").astype(str),
        lambda index: index.strftime("%Y%m%d").astype(int),
        lambda index: pd.RangeIndex(len(index), name="week"),
    ],
)
def test_newest_row_first(X, dates):
    newest_first = X.set_axis(dates(X.index)).iloc[::-1]
    for weights in (ENTRY_POINTS["portfolio"], ENTRY_POINTS["walk"]):
        assert_allclose(weights(newest_first), weights(X), atol=1e-10)


def test_late_listings(shared, weights):
    prices = pd.read_csv(as_downloaded("pypfopt_stock_prices.csv"), index_col=0, parse_dates=True)
    returns = prices.pct_change(fill_method=None)
    with pytest.raises(ValueError, match=r"'GOOG', 'FB', 'BABA'.*drop_assets.*drop_rows"):
        weights(returns)
    assert_allclose(weights(returns, missing="drop_rows"), weights(returns.dropna()))
    complete = returns.iloc[1:].notna().all().to_numpy()
    found = weights(returns, missing="drop_assets")
    assert not found[..., ~complete].any()
    assert_allclose(found[..., complete], weights(returns.loc[:, complete]), atol=1e-10)


def test_dropped_assets_keep_their_place(X):
    X.iloc[:5, 1] = np.nan
    model = safest(missing="drop_assets", max_weights={"MSFT": 0.5, "KO": 0.2}).fit(X)
    complete = safest(max_weights={"KO": 0.2}).fit(X.drop(columns="MSFT"))
    assert list(model.dropped_assets_) == ["MSFT"] and "'MSFT'" in model.summary()
    assert_array_equal(model.solution_.support, np.flatnonzero(model.weights_))
    assert_allclose(model.predict(X), complete.predict(X))
    assert model.explain().loc["MSFT", "status"] == "dropped"
    with pytest.raises(InfeasibleError, match="include names 'MSFT'"):
        model.set_params(include=["MSFT"]).fit(X)


def test_an_infinite_return_is_refused(X):
    X.loc["2020-01-03", "GE"] = np.inf
    with pytest.raises(ValueError, match=r"infinite returns for 'GE'.*2020-01-03"):
        safest(missing="drop_rows").fit(X)


def test_prices_warn_once(X, weights):
    with pytest.warns(DataWarning, match="prices") as caught:
        weights(50 * (1 + X).cumprod())
    sources = [warning.filename for warning in caught if warning.category is DataWarning]
    assert sources == [__file__]


def test_percent_returns_warn(shared):
    path = as_downloaded("49_Industry_Portfolios.CSV")
    table = pd.read_csv(path, skiprows=11, nrows=1000, index_col=0)
    with pytest.warns(DataWarning, match=r"below -100%.*/ 100.*-99\.99"):
        safest().fit(table)
    with pytest.raises(ValueError, match=r"date column.*set_index\('Unnamed: 0'\)"):
        safest().fit(pd.read_csv(path, skiprows=11, nrows=1000))


def test_a_huge_return_is_solved_and_named(shared):
    X, _ = load_returns("indtrack7")
    week, stock = X.stack().idxmax()
    with pytest.warns(DataWarning, match=rf"\+94,600% for '{stock}' in row {week}\b"):
        model = DashPortfolio(5, solver=DashSolver(effort=0)).fit(X)
    assert model.weights_.sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("spoil", "message", "mend"),
    [
        (lambda X: X.reset_index(names="Date"), "date column", "X.set_index('Date')"),
        (
            lambda X: X.set_axis(X.index.astype(str)).reset_index(names="when"),
            "date column",
            "X.set_index('when')",
        ),
        (lambda X: X.assign(note="ok"), "text columns: 'note'", "X.drop(columns=['note'])"),
        (
            lambda X: pd.concat([X, X[["GE"]]], axis=1),
            "repeated tickers: 'GE'",
            "X.loc[:, ~X.columns.duplicated()]",
        ),
        (lambda X: X.stack().to_frame("r"), "long format", "X['r'].unstack(1)"),
        (
            lambda X: pd.concat({"Open": X, "Close": X}, axis=1).swaplevel(axis=1),
            "several fields",
            "X.xs('Close', axis=1, level=1)",
        ),
    ],
)
def test_a_wrong_layout_names_the_call_that_mends_it(X, weights, spoil, message, mend):
    with pytest.raises(ValueError, match=message) as caught:
        weights(spoil(X))
    assert mend in str(caught.value)
    assert_allclose(weights(eval(mend, {"X": spoil(X)})), weights(X), atol=1e-10)


def test_a_date_column_in_polars(X):
    with pytest.raises(ValueError, match=r"date column.*X\.sort\('date'\)\.drop\('date'\)"):
        safest().fit(pl.DataFrame({"date": X.index.to_numpy(), **X.to_dict("list")}))


def test_long_format(shared):
    table = pd.read_csv(as_downloaded("long_format_cotacoes.csv"))
    pivot = r"long format.*pivot\(index='date', columns='symbol', values='adjusted'\)"
    with pytest.raises(ValueError, match=pivot):
        safest().fit(table)
    with pytest.raises(ValueError, match=r"long format.*pivot\(columns='symbol'"):
        safest().fit(table.set_index("date"))


def test_several_fields_a_ticker(shared):
    path = as_downloaded("yfinance_price_ticker.csv")
    with pytest.raises(ValueError, match=r"several fields.*xs\('Adj Close', axis=1, level=0\)"):
        safest().fit(pd.read_csv(path, header=[0, 1], index_col=0))
    for table in (pd.read_csv(path), pd.read_csv(path, index_col=0)):
        with pytest.raises(ValueError, match=r"several fields.*header=\[0, 1\]"):
            safest().fit(table)


def test_repeated_dates_warn(X):
    with pytest.warns(DataWarning, match="several rows for 2020-01-01"):
        safest().fit(pd.concat([X, X[:1]]))


@pytest.mark.parametrize("objective", ["min_variance", "max_sharpe"])
@pytest.mark.parametrize("factor", [1e-2, 1e-8])
def test_the_unit_of_returns_does_not_matter(X, objective, factor):
    model = DashPortfolio(4, objective=objective, max_weights=0.3)
    assert_allclose(model.fit(X * factor).weights_, model.fit(X).weights_, atol=1e-9)


def test_more_assets_than_periods():
    X = market(n=12, p=40)
    model = safest().fit(X)
    expected = safest().fit_moments(X.mean(), X.cov())
    assert_allclose(model.weights_, expected.weights_, atol=1e-9)


def test_two_identical_assets(X):
    model = safest().fit(X)
    twice = safest().fit(X.assign(TWIN=X[model.holdings_.index[0]]))
    assert twice.solution_.objective == pytest.approx(model.solution_.objective)


def test_a_cash_column(X):
    X = X.assign(CASH=0.0001)
    model = safest().fit(X)
    assert model.holdings_.to_dict() == {"CASH": 1.0}
    assert model.solution_.objective == 0 and model.solution_.status == "optimal"
    assert np.isnan(model.score(X))
    assert 0 < DashPortfolio(3, risk_aversion=100).fit(X).holdings_["CASH"] < 1


def test_many_assets_form_no_square_array():
    X = np.random.default_rng(0).normal(0, 0.01, (20, 20_000))
    model = DashPortfolio(5, solver=DashSolver(effort=0, certify=False))
    model.fit(X[:, :200])
    tracemalloc.start()
    try:
        model.fit(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.1 * 8 * 20_000**2


def test_the_size_limit_is_met_before_anything_is_allocated(weights):
    with pytest.raises(MemoryError, match=r"[GT]i?B"):
        weights(np.broadcast_to(0.0, (1_000_000, 1_000_000)))


def test_the_size_limit_of_given_moments():
    with pytest.raises(MemoryError, match=r"[GT]i?B"):
        safest().fit_moments(None, np.broadcast_to(0.0, (1_000_000, 1_000_000)))
    with pytest.raises(MemoryError, match=r"[GT]i?B"):
        safest().fit_moments(None, FactorCovariance(np.broadcast_to(0.0, (10**9, 1000)), 1.0))
