"""What `orders` takes, what it returns, and what it warns of."""

import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.exceptions import NotFittedError

from skdash import DashIndexTracker, DashPortfolio, DashPortfolioCV, DashSolver, FactorCovariance
from skdash.exceptions import DataWarning, InfeasibleError

PRICES = {"A": 50.0, "B": 30.0, "C": 20.0}
RELEASED = Path(__file__).parents[1] / "released"

pytestmark = pytest.mark.filterwarnings("error::skdash.exceptions.DataWarning")
quietly = pytest.mark.usefixtures("no_data_warnings")


@pytest.fixture
def no_data_warnings():
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        yield


def portfolio(tickers="ABC", **arguments):
    """With no other terms its weights are 0.5, 0.3 and 0.2."""
    index = pd.Index(list(tickers), tupleize_cols=False)
    covariance = pd.DataFrame(1e-4 * np.diag([2, 10 / 3, 5]), index, index)
    return DashPortfolio(3, objective="min_variance", **arguments).fit_moments(None, covariance)


def error_under(covariance, model, table):
    difference = table["weight"].reindex(model.assets_, fill_value=0.0) - model.weights_
    return np.sqrt(difference @ np.asarray(covariance) @ difference)


def test_an_account_that_fits_exactly_spends_all_its_cash_and_then_stays():
    model = portfolio()
    table = model.orders(PRICES, cash=1000)
    assert list(table) == ["price", "held", "order", "target", "value", "weight"]
    assert table["order"].to_dict() == {"A": 10, "B": 10, "C": 10}
    assert table.attrs == pytest.approx({"cash": 0, "cost": 0, "tracking_error": 0}, abs=1e-10)
    assert not model.orders(PRICES, shares=table["target"])["order"].any()


def dated():
    rows = [[1.0, np.nan, 3.0], list(PRICES.values())]
    return pd.DataFrame(rows, pd.date_range("2024-01-02", periods=2), list(PRICES))


@pytest.mark.parametrize(
    "prices",
    [
        pd.Series(PRICES).iloc[::-1],
        PRICES | {"unused": None, "worthless": 0},
        [50, 30, 20],
        dated().to_numpy(),
        dated(),
        dated().iloc[::-1],
        dated().reset_index(drop=True),
        pl.from_pandas(dated().reset_index(names="date")),
        pd.Series(PRICES).to_frame("close"),
        pd.DataFrame({"ticker": list(PRICES), "close": list(PRICES.values())}),
    ],
)
def test_each_form_of_prices(prices):
    assert portfolio().orders(prices, cash=1000)["price"].to_dict() == PRICES


@pytest.mark.parametrize(
    ("tickers", "other"),
    [("ABC", "Z"), ("ABC", 1), ([7, 1, 0], 2), ([("X", 1), ("X", 2), ("Y", 1)], ("Z", 1))],
)
def test_a_ticker_that_the_fit_never_saw_is_sold_at_its_cost(tickers, other):
    model = portfolio(tickers, transaction_costs=0.01, fixed_cost=0.001)
    prices = dict(zip([*tickers, other], [50, 30, 20, 4], strict=True))
    table = model.orders(prices, shares={other: 2500.5, "gone": 0}, lot_size={other: 100})
    assert list(table.index) == [*tickers, other]
    assert table["order"].iloc[-1] == -2500.5
    traded = table["order"] * table["price"]
    assert table.attrs["cost"] == pytest.approx(0.01 * traded.abs().sum() + 4 * 0.001 * 10002)
    assert table.attrs["cash"] == pytest.approx(-traded.sum() - table.attrs["cost"])


def test_the_costs_are_those_of_the_fit():
    model = portfolio(transaction_costs={"B": 0.01}).set_params(transaction_costs=0.5)
    table = model.orders(PRICES, cash=1e5)
    assert table.attrs["cost"] == pytest.approx(0.01 * table.at["B", "value"])


def test_an_odd_long_position_becomes_short_by_whole_lots():
    weights = [0.9, 0.4, -0.3]
    model = portfolio(min_weights=weights, max_weights=weights)
    with pytest.warns(DataWarning, match="min_weights"):
        table = model.orders(PRICES, shares={"C": 150}, cash=97_000, lot_size=100)
    assert table.at["C", "order"] in (-1600, -1700)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prices": {"A": 50, "b": 30, "C": 20}}, "no number for 'B'.*Did you mean 'b'"),
        ({"prices": PRICES | {"B": np.nan}}, "no number for 'B'"),
        ({"prices": dated().iloc[:1]}, "no number for 'B'"),
        ({"prices": PRICES | {"B": 0}}, "above 0, and is not for 'B'"),
        ({"prices": PRICES | {"C": -2}}, "above 0, and is not for 'C'"),
        ({"prices": PRICES | {"C": np.inf}}, "above 0, and is not for 'C'"),
        ({"prices": pd.Series([1, 2, 3, 4], list("ABCA"))}, "gives 'A' more than once"),
        ({"prices": [1, 2]}, "3 numbers in the order of assets_"),
        ({"prices": dated().iloc[:0]}, "no rows"),
        ({"shares": {"Z": 5}}, "no number for 'Z'"),
        ({"shares": {"A": np.nan}}, "shares must be finite.*'A'"),
        ({"cash": 0}, "nothing to invest"),
        ({"cash": np.nan}, "cash must be a finite number"),
        ({"lot_size": 0}, "lot_size must be above 0"),
        ({"lot_size": {"B": -1}}, "lot_size.*'B'"),
        ({"lot_size": 1e-15}, "Raise lot_size"),
        ({"min_order": -1}, "min_order must be at least 0"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        portfolio().orders(**{"prices": PRICES, "cash": 1000} | arguments)


def test_it_needs_a_fit():
    with pytest.raises(NotFittedError):
        DashPortfolio().orders(PRICES, cash=1000)


def test_an_account_too_small_for_a_lot_stays_in_cash():
    with pytest.warns(DataWarning, match="0 of 3 holdings.*too small"):
        table = portfolio().orders(PRICES, cash=1000, lot_size=100)
    assert table.empty and table.attrs["cash"] == 1000


def test_a_debit_is_paid_off_if_the_sales_can():
    account = {"prices": PRICES, "shares": {"A": 1000}}
    assert 0 <= portfolio().orders(**account, cash=-20_000).attrs["cash"] < 50
    with pytest.raises(InfeasibleError, match="does not pay"):
        portfolio(transaction_costs=0.05).orders(**account, cash=-49_000)


def test_a_budget_below_1_leaves_cash_and_one_above_borrows_none():
    assert portfolio(budget=0.6).orders(PRICES, cash=1e4).attrs["cash"] == pytest.approx(4000)
    with pytest.warns(DataWarning, match="borrow no cash"):
        table = portfolio(budget=1.5).orders(PRICES, cash=1e4)
    assert table["weight"].tolist() == pytest.approx([0.5, 0.3, 0.2])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"max_weights": {"A": 0.49}}, "max_weights is passed by up to 0.01 for 'A'"),
        ({"min_position": {"C": 0.205}}, "min_position is passed by up to 0.005 for 'C'"),
        ({"groups": list("xyy"), "group_limits": {"x": (0, 0.49)}}, "group 'x' is 0.5, above 0.49"),
        ({"max_turnover": 0.19}, "max_turnover is 0.2, above 0.19"),
        ({"max_trade": 0.095}, r"fit: max_trade is passed by up to 0.005 for 'A', 'C'\. "),
    ],
)
def test_a_limit_that_rounding_breaks_is_named(terms, message):
    model = portfolio(previous_weights={"A": 0.4, "B": 0.3, "C": 0.3}, **terms)
    with pytest.warns(DataWarning, match=message):
        model.orders(PRICES, shares={"A": 8, "B": 10, "C": 15})


def test_trades_are_counted_from_the_shares_and_not_from_the_previous_weights():
    model = portfolio(previous_weights={"A": 0.4, "B": 0.301, "C": 0.299}, max_trades=2)
    table = model.orders(PRICES, shares={"A": 8, "B": 10, "C": 15})
    assert table["order"].tolist() == [2, 0, -5]
    with pytest.warns(DataWarning, match="max_trades is 3, above 2"):
        model.orders(PRICES, shares={"A": 8, "B": 8, "C": 18})


@quietly
@pytest.mark.parametrize(
    "model",
    [
        DashPortfolio(4, risk_aversion=30),
        DashPortfolio(4, objective="max_return", max_weights=0.3),
        DashPortfolio(4, objective="max_sharpe"),
        DashPortfolio(4, risk_aversion=3, max_volatility=0.05),
        DashPortfolioCV([3, 4], cv=2, risk_aversion=30),
        DashIndexTracker(4),
        DashIndexTracker(4, objective="utility", risk_aversion=30),
    ],
)
def test_the_tracking_error_is_under_the_covariance_of_the_fit(model, X):
    model = pickle.loads(pickle.dumps(model.fit(X, X.mean(axis=1))))
    table = model.orders(np.arange(31, 39), cash=2000)
    assert table.attrs["tracking_error"] == pytest.approx(error_under(X.cov(), model, table))


@quietly
@pytest.mark.parametrize("limit", [None, 0.05])
def test_the_covariance_is_recovered_from_an_earlier_record(limit, X):
    model = DashPortfolio(4, risk_aversion=30, max_volatility=limit).fit(X)
    model._record = replace(model._record, held_risk=None)
    table = model.orders(np.arange(31, 39), cash=2000)
    assert table.attrs["tracking_error"] == pytest.approx(error_under(X.cov(), model, table))


def test_an_earlier_record_with_no_covariance_says_so(X):
    model = DashPortfolio(1, objective="max_return").fit(X)
    model._record = replace(model._record, held_risk=None)
    with pytest.warns(DataWarning, match="without its covariance"):
        table = model.orders(np.full(8, 30), cash=2000)
    assert table["order"].tolist() == [66] and np.isnan(table.attrs["tracking_error"])


@quietly
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(
    "path",
    sorted([*RELEASED.glob("v*/portfolio*.pickle"), *RELEASED.glob("v*/tracker*.pickle")]),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_each_released_portfolio_gives_orders(path):
    model = pickle.loads(path.read_bytes())
    table = model.orders(np.full(len(model.assets_), 7.0), cash=1e6)
    assert table["weight"].to_dict() == pytest.approx(model.holdings_.to_dict(), abs=0.01)


@quietly
def test_a_wide_factor_model_is_not_expanded():
    rng = np.random.default_rng(0)
    loadings = rng.normal(0, 0.01, (100_000, 2))
    model = DashPortfolio(5, objective="min_variance", solver=DashSolver(effort=0, certify=False))
    model.fit_moments(None, FactorCovariance(loadings, 1e-4))
    table = model.orders(rng.uniform(10, 90, len(loadings)), cash=1e4)
    difference = table["weight"] - model.holdings_
    variance = (
        np.square(difference @ loadings[difference.index]).sum() + 1e-4 * difference @ difference
    )
    assert table.attrs["tracking_error"] == pytest.approx(variance**0.5)


@quietly
@pytest.mark.parametrize("periods", [3, 20, 200])
def test_many_names_stay_near_their_weights_and_beat_rounding_down(periods):
    rng = np.random.default_rng(periods)
    returns = pd.DataFrame(rng.normal(0, 0.01, (periods, 60)) + rng.normal(0, 0.01, (periods, 1)))
    model = DashPortfolio(60, min_weights=1 / 60, max_weights=1 / 60).fit(returns)
    prices = rng.uniform(20, 200, 60)
    table = model.orders(prices, cash=1e6)
    floored = pd.DataFrame({"weight": np.floor(1e6 / 60 / prices) * prices / 1e6})
    assert table.attrs["tracking_error"] < error_under(returns.cov(), model, floored) / 5
    assert (table["value"] - 1e6 / 60).abs().max() < 3 * prices.max()
    assert table.equals(model.orders(prices, cash=1e6))
