"""Backtests over a changing universe: no look-ahead, and books that agree with a plain ledger."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skdash import DashIndexTracker, DashPortfolio, DashPortfolioCV, walk_forward
from skdash.exceptions import DataWarning, InfeasibleError
from tests.draws import batches, check_each
from tests.portfolio.desk import QUICK, SIZES, changing_market, kept_in_shares

pytestmark = pytest.mark.filterwarnings("ignore")


def strategy(seed, rng):
    terms = {"missing": "drop_assets", "solver": QUICK}
    if rng.random() < 0.7:
        terms |= {"transaction_costs": 2e-3, "holding_periods": 8}
        terms |= {"max_turnover": rng.choice([0.1, 0.6])}
        terms |= {"forced_sales": rng.choice(["count", "free"])}
    model = DashPortfolio(3, risk_aversion=8, **terms)
    piped = make_pipeline(FunctionTransformer(), model)
    return [
        model,
        DashIndexTracker(3, objective="utility", risk_aversion=20, **terms),
        DashPortfolioCV([2, 3], cv=2, risk_aversion=8, **terms),
        GridSearchCV(piped, {"dashportfolio__risk_aversion": [1, 50]}, cv=TimeSeriesSplit(2)),
    ][seed % 4]


def check_no_look_ahead(seed):
    rng = np.random.default_rng(seed)
    model, drift, every = strategy(seed, rng), rng.random() < 0.5, rng.choice([1, 1, 3])

    def weights(X, universe, signal, caps):
        by_date = {
            "expected_returns": signal[::every],
            "max_weights": lambda date: caps.loc[date],
        }
        if isinstance(model, DashIndexTracker):
            by_date["benchmark_weights"] = universe.div(universe.sum(axis=1), axis=0)
        dated = {"universe": universe[::every], "by_date": by_date}
        return walk_forward(model, X, drift=drift, on_infeasible="hold", **dated, **SIZES).weights

    def tables(seed):
        market = changing_market(seed, n=56)
        return *market, pd.DataFrame(rng.uniform(0.5, 1, (56, 9)), *market.X.axes)

    # In the other future other stocks are delisted, and some that had stopped trade again.
    ours, other = tables(seed), tables(seed + 10**6)
    date = ours[0].index[rng.choice([24, 32, 40, 40, rng.integers(25, 48)])]
    changed = [pd.concat([a[a.index < date], b[date:]]) for a, b in zip(ours, other, strict=True)]
    before, after = weights(*ours), weights(*changed)
    assert_array_equal(before[:date], after[:date])
    assert before[:date].to_numpy().any()


@pytest.mark.parametrize("seeds", batches(8))
def test_nothing_from_a_date_on_changes_a_weight_up_to_that_date(seeds):
    check_each(check_no_look_ahead, seeds)


def test_a_held_window_does_not_know_whether_a_stock_will_trade_again():
    X = changing_market().X.iloc[:, -4:]
    model = DashPortfolio(4, min_weights=0.25, max_weights=0.25, missing="drop_assets")
    halted, delisted = X.copy(), X.copy()
    halted.iloc[28:32, 0] = delisted.iloc[28:, 0] = np.nan
    first, second = (
        walk_forward(model, table, on_infeasible="hold", **SIZES).weights
        for table in (halted, delisted)
    )
    assert_array_equal(first[:2], second[:2])
    assert second.iloc[:, 0].tolist() == [0.25, 0.25, 0, 0, 0]


def check_books(seed):
    rng = np.random.default_rng(seed)
    X, universe, signal = changing_market(seed)
    rate, fixed, most = rng.choice([0, 3e-3]), rng.choice([0, 2e-4, 2e-4]), rng.choice([0.1, 0.4])
    model = DashPortfolio(
        4,
        risk_aversion=8,
        transaction_costs=rate,
        fixed_cost=fixed,
        holding_periods=8,
        max_turnover=most,
        forced_sales="free",
        missing="drop_assets",
        solver=QUICK,
    )
    dated = {"universe": universe, "by_date": {"expected_returns": signal}}
    result = walk_forward(model, X, drift=True, **dated, **SIZES)
    books = kept_in_shares(X, result.weights, rate, fixed)
    assert_allclose(result.wealth, books.wealth, rtol=1e-10)
    assert_allclose(result.turnover, books.turnover, atol=1e-10)
    assert_allclose(result.costs, books.costs, atol=1e-12)
    members = universe.shift(1).loc[result.weights.index].to_numpy(dtype=bool)
    assert not result.weights.to_numpy()[~members].any()
    forced = (pd.DataFrame(books.held_before).to_numpy() * ~members).sum(axis=1)
    assert (result.turnover <= most + 2 * forced + 1e-8)[1:].all()


@pytest.mark.parametrize("seeds", batches(12))
def test_the_books_agree_with_a_ledger_in_shares_and_money(seeds):
    check_each(check_books, seeds)


@pytest.fixture
def departure():
    """A third of the portfolio leaves the universe before the second refit."""
    X = changing_market().X.iloc[:, -4:]
    universe = X.notna()
    universe.iloc[28:, 0] = False
    terms = {"transaction_costs": 0.01, "fixed_cost": 1e-4, "max_turnover": 0.1}
    model = DashPortfolio(3, max_weights=0.4, expected_returns=[0.1, 0.1, 0.1, 0], **terms)
    return model, X, {"universe": universe, "drift": True, **SIZES}


@pytest.mark.parametrize("is_delisted", [False, True])
def test_a_forced_sale_under_a_limit_names_its_remedy_which_works(departure, is_delisted):
    model, X, options = departure
    if is_delisted:
        X, model = X.where(options.pop("universe")), model.set_params(missing="drop_assets")
    with pytest.raises(InfeasibleError, match='forced_sales="free"'):
        walk_forward(model, X, **options)
    with pytest.warns(DataWarning, match=r"no feasible answer.*forced_sales=.free"):
        walk_forward(model, X, on_infeasible="hold", **options)
    weights = walk_forward(model.set_params(forced_sales="free"), X, **options).weights
    assert weights.iloc[0, 0] > 0.1 and not weights.iloc[1:, 0].any()
    assert_allclose(weights.sum(axis=1), 1)


def test_an_asset_that_leaves_is_sold_and_pays_in_a_window_that_is_held(departure):
    model, X, options = departure
    result = walk_forward(model, X, on_infeasible="hold", **options)
    books = kept_in_shares(X, result.weights, 0.01, 1e-4)
    assert not result.weights.iloc[1:, 0].any()
    assert result.costs.iloc[1] == pytest.approx(0.01 * books.held_before[1][X.columns[0]] + 1e-4)
    assert_allclose(result.wealth, books.wealth)
