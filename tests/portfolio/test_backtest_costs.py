"""Backtests that pay for their trades, against a plain ledger of money."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.utils.validation import validate_data

import skdash
from skdash import DashIndexTracker, DashPortfolio, DashPortfolioCV, DashSolver, walk_forward
from skdash.exceptions import DataWarning, InfeasibleError
from tests.portfolio.helpers import market

pytestmark = pytest.mark.filterwarnings("error", "ignore:The best k")

QUICK = DashSolver(effort=0)
TRADER = DashPortfolio(
    3, risk_aversion=10, transaction_costs=2e-3, holding_periods=20, max_turnover=0.7, solver=QUICK
)


def ledger(fit, X, refits, drift, cost=2e-3, held=None):
    """Each position's worth in money, a day at a time. `fit(past, held)` gives weights or None."""
    wealth, returns, turnovers, books = 1.0, [], [], []
    for day in range(refits[0], len(X)):
        paid = 0.0
        if day in refits:
            old = np.zeros(X.shape[1]) if held is None else held
            new = fit(X.iloc[day - 60 : day], None if held is None else pd.Series(held, X.columns))
            held = held if new is None else new
            books.append(old if new is None else new)
            turnovers.append(np.abs(books[-1] - old).sum())
            paid = cost * turnovers[-1]
        positions = wealth * (np.zeros(X.shape[1]) if held is None else held)
        grown = positions * (1 + X.iloc[day].fillna(0).to_numpy())
        before, wealth = wealth, wealth + (grown - positions).sum()
        returns.append(wealth / before - 1 - paid)
        held = grown / wealth if drift and held is not None else held
    return returns, turnovers, books


def assert_booked(result, expected):
    returns, turnovers, books = expected
    assert_allclose(result.weights, books, atol=1e-9)
    assert_allclose(result.turnover, turnovers, atol=1e-9)
    assert_allclose(result.returns, returns, atol=1e-11)
    paid = (result.gross_returns - result.returns).loc[result.costs.index]
    assert_allclose([paid, result.costs], 2 * [2e-3 * result.turnover], atol=1e-12)


def fit_of(estimator, key="previous_weights"):
    def fit(past, held):
        model = clone(estimator).set_params(**{key: held}).fit(past, past.mean(axis=1))
        return getattr(model, "best_estimator_", model).weights_

    return fit


@pytest.mark.parametrize("drift", [False, True])
@pytest.mark.parametrize(
    "estimator",
    [
        TRADER,
        clone(TRADER).set_params(min_weights=-0.4, budget=0.8, max_leverage=1.5, max_trades=3),
        clone(TRADER).set_params(previous_weights=np.full(8, 1 / 8), max_turnover=1.3),
        DashIndexTracker(3, transaction_costs=2e-3, solver=QUICK),
        DashPortfolioCV([2, 3], cv=2, transaction_costs=2e-3, solver=QUICK),
    ],
)
def test_the_backtest_is_the_ledger(X, estimator, drift):
    result = walk_forward(estimator, X, X.mean(axis=1), train_size=60, test_size=25, drift=drift)
    held = estimator.previous_weights
    assert_booked(result, ledger(fit_of(estimator), X, [60, 85, 110], drift, held=held))


def test_turnover_is_from_the_drifted_weights_even_if_trading_is_free(X):
    X.iloc[70, :] = np.where(np.arange(8) % 2, np.nan, 0.05)
    model = DashPortfolio(8, min_weights=1 / 8, min_assets=8, missing="drop_rows")
    with pytest.warns(DataWarning, match="while held"):
        result = walk_forward(model, X, train_size=60, test_size=30, drift=True)
    returns, turnovers, _ = ledger(lambda *_: np.full(8, 1 / 8), X, [60, 90], True, cost=0)
    assert_allclose(result.returns, returns, atol=1e-12)
    assert_allclose(result.turnover, turnovers)


class Calmest(SelectorMixin, BaseEstimator):
    """The assets that moved least in the last five periods."""

    def fit(self, X, y=None):
        self.moves_ = np.abs(validate_data(self, X)[-5:]).sum(axis=0)
        return self

    def _get_support_mask(self):
        return self.moves_ <= np.median(self.moves_)


@pytest.mark.parametrize("table", [lambda X: X, pd.DataFrame.to_numpy])
def test_previous_weights_pass_through_a_pipeline(X, table):
    model = clone(TRADER).set_params(max_turnover=None)

    def fit(past, held):
        chosen = Calmest().fit(past).get_support()
        inner = clone(model).set_params(previous_weights=held, exclude=~chosen)
        return inner.fit(past).weights_

    result = walk_forward(
        make_pipeline(Calmest(), model), table(X), train_size=60, test_size=20, drift=True
    )
    assert_booked(result, ledger(fit, X, [60, 80, 100], True))


def test_previous_weights_pass_through_a_search_whose_grid_has_the_costs(X):
    grid = {"k": [3, 4], "transaction_costs": [2e-3]}
    search = GridSearchCV(
        DashPortfolio(risk_aversion=10, solver=QUICK), grid, cv=TimeSeriesSplit(2)
    )
    result = walk_forward(search, X, train_size=60, test_size=30, drift=True)
    assert_booked(result, ledger(fit_of(search, "estimator__previous_weights"), X, [60, 90], True))


@pytest.mark.parametrize(
    "wrap", [lambda m: m, lambda m: GridSearchCV(m, {"k": [3]}, cv=[(range(50), range(50, 60))])]
)
def test_an_infeasible_window_can_be_held_through(wrap):
    X = market(210)
    X.iloc[:20] -= 0.05
    X.iloc[130:140] -= 0.1
    model = clone(TRADER).set_params(min_return=0.0)

    def fit(past, held):
        try:
            return fit_of(model)(past, held)
        except InfeasibleError:
            return None

    with pytest.raises(ValueError, match="min_return"):
        walk_forward(wrap(model), X, train_size=60, test_size=30)
    with pytest.warns(DataWarning, match="3 of 5 windows.*min_return") as caught:
        result = walk_forward(
            wrap(model), X, train_size=60, test_size=30, drift=True, on_infeasible="hold"
        )
    assert len(caught) == 1 and not result.returns.iloc[:30].any()
    assert_booked(result, ledger(fit, X, range(60, 210, 30), True))


def test_refits_by_the_calendar():
    X = market(300)
    for table in (X, X.set_axis(X.index.strftime("%d.%m.%Y"))[::-1], X.tz_localize("Asia/Tokyo")):
        result = walk_forward(TRADER, table, train_size=70, test_size="QS")
        starts = X.index.get_indexer(["2020-07-01", "2020-10-01", "2021-01-01"])
        assert_array_equal(
            result.returns.index.get_indexer(result.weights.index), starts - starts[0]
        )
        assert len(result.returns) == 300 - starts[0]
    with pytest.raises(ValueError, match="needs dates"):
        walk_forward(TRADER, X.to_numpy(), train_size=70, test_size="QS")
    with pytest.raises(ValueError, match="pandas frequency"):
        walk_forward(TRADER, X, train_size=70, test_size="often")


def test_any_forward_splitter(X):
    splitters = pytest.importorskip("skfolio.model_selection")
    expected = walk_forward(TRADER, X, train_size=60, test_size=20, drift=True).returns
    for cv in (TimeSeriesSplit(3, max_train_size=60, test_size=20), splitters.WalkForward(20, 60)):
        found = walk_forward(TRADER, X[::-1], cv=cv, drift=True).returns
        # Reversed rows lie differently in memory, which can change a sum's last digit.
        pd.testing.assert_series_equal(found, expected, rtol=0, atol=1e-15, check_freq=False)
    for arguments, message in (
        ({"cv": [(range(60, 120), range(60))]}, "train on the future"),
        ({"cv": [(range(50), range(50, 90)), (range(60), range(60, 99))]}, "overlap"),
        ({"cv": 3, "train_size": 60}, "takes the place"),
        ({"cv": 3, "on_infeasible": "skip"}, "'raise' or 'hold'"),
    ):
        with pytest.raises(ValueError, match=message):
            walk_forward(TRADER, X, **arguments)


@pytest.mark.parametrize(
    "cv",
    [
        [(range(60), range(60, 70)), (range(80), range(80, 120))],
        [(range(60), [*range(60, 70), *range(80, 120)])],
    ],
    ids=["between windows", "inside one"],
)
def test_periods_that_no_window_tests_are_named(X, cv):
    with pytest.warns(DataWarning, match=f"skip 10 of the 60 periods .* {X.index[70]:%Y-%m-%d}"):
        result = walk_forward(TRADER, X, cv=cv)
    assert result.returns.index.equals(X.index[60:].delete(range(10, 20)))


def test_a_gap_before_each_test_window_skips_no_period(X):
    result = walk_forward(TRADER, X, cv=TimeSeriesSplit(3, test_size=20, gap=5))
    assert result.returns.index.equals(X.index[60:])


@pytest.mark.parametrize(("frequency", "yearly"), [("B", 252), ("D", 365), ("W", 52), ("ME", 12)])
def test_the_summary(X, frequency, yearly):
    X = X.set_axis(pd.date_range("2001-01-01", periods=120, freq=frequency))
    X.iloc[60] = -0.2
    result = walk_forward(TRADER, X, X.mean(axis=1), train_size=60, test_size=20)
    returns, years = result.returns, 60 / yearly
    wealth, lead = np.r_[1, result.wealth], returns - result.benchmark
    expected = {
        "annual_return": wealth[-1] ** (1 / years) - 1,
        "annual_volatility": returns.std() * yearly**0.5,
        "sharpe": returns.mean() / returns.std() * yearly**0.5,
        "max_drawdown": (1 - wealth / np.maximum.accumulate(wealth)).max(),
        "annual_turnover": result.turnover.sum() / years,
        "annual_cost": result.costs.sum() / years,
        "tracking_error": lead.std() * yearly**0.5,
        "information_ratio": lead.mean() / lead.std() * yearly**0.5,
    }
    assert result.summary().to_dict() == pytest.approx(expected)
    undated = walk_forward(TRADER, X.to_numpy(), train_size=60, test_size=20)
    assert_allclose(undated.summary(yearly), result.summary()[:6])
    with pytest.raises(ValueError, match="periods_per_year"):
        undated.summary()


def test_a_portfolio_that_loses_everything(X):
    X.iloc[70, 0] = 0.9
    short = DashPortfolio(1, min_weights=-2, budget=-2, include=["AAPL"])
    with pytest.warns(DataWarning, match="loses everything"):
        result = walk_forward(short, X, train_size=60, test_size=60, drift=True)
    assert result.summary()["annual_return"] == -1 and not result.returns.iloc[11:].any()


@pytest.mark.parametrize("selects", [False, True])
def test_skfolios_cross_val_predict_takes_the_optimiser(X, selects):
    splitters = pytest.importorskip("skfolio.model_selection")
    model = clone(TRADER).set_params(max_turnover=None if selects else 0.7)
    ours, theirs = model, skdash.interop.SkfolioOptimizer(model)
    if selects:
        ours, theirs = (
            make_pipeline(Calmest().set_output(transform="pandas"), m) for m in (ours, theirs)
        )
    cv = splitters.WalkForward(20, 60)
    with pytest.warns(DataWarning, match="is sold") if selects else nullcontext():
        predicted = splitters.cross_val_predict(theirs, X, cv=cv)
    result = walk_forward(ours, X, cv=cv)
    for portfolio, (_, weights) in zip(predicted, result.weights.iterrows(), strict=True):
        assert_allclose(portfolio.weights, weights[portfolio.assets], atol=1e-12)
    # skfolio spreads each refit's cost over the window.
    assert_allclose(
        predicted.returns, result.gross_returns - np.repeat(result.costs.to_numpy(), 20) / 20
    )


def test_the_optimiser_as_a_tracker_in_a_search(X):
    pytest.importorskip("skfolio")
    optimiser = skdash.interop.SkfolioOptimizer(DashIndexTracker(solver=QUICK))
    search = GridSearchCV(optimiser, {"estimator__k": [2, 3]}, cv=TimeSeriesSplit(2))
    portfolio = search.fit(X, X.mean(axis=1)).predict(X)
    assert_allclose(portfolio.returns, search.best_estimator_.estimator_.predict(X))


@pytest.mark.parametrize("on_wrapper", [False, True])
def test_a_wrapped_portfolio_pays_its_costs(on_wrapper):
    pytest.importorskip("skfolio")
    from skdash.interop import SkfolioOptimizer

    X = market(100, 5)
    book = dict.fromkeys(X.columns[:2], 0.5)
    own = clone(TRADER).set_params(previous_weights=book)
    wrapped = (
        SkfolioOptimizer(TRADER, previous_weights=book) if on_wrapper else SkfolioOptimizer(own)
    )
    found, expected = (walk_forward(e, X, train_size=60, test_size=20) for e in (wrapped, own))
    assert expected.costs.sum() > 0
    assert_allclose(found.returns, expected.returns)


def test_another_librarys_costs_are_not_passed_over_in_silence():
    optimiser = pytest.importorskip("skfolio.optimization").MeanRisk(transaction_costs=1e-4)
    with pytest.warns(DataWarning, match="MeanRisk has costs .* trades for free"):
        walk_forward(optimiser, market(80, 5), train_size=60, test_size=20)


@pytest.mark.parametrize("argument", ["previous_weights", "max_weights"])
def test_tickers_reach_a_pipelines_portfolio_when_trading_is_free(argument):
    X = market(100, 5)
    lenient = {"unknown_assets": "ignore"} if argument == "max_weights" else {}
    model = DashPortfolio(3, solver=QUICK, **{argument: {X.columns[0]: 0.1}}, **lenient)
    found, expected = (
        walk_forward(e, X, train_size=60, test_size=20)
        for e in (make_pipeline(SimpleImputer(), model), model)
    )
    assert_allclose(found.weights, expected.weights, atol=1e-12)
    assert_allclose(found.turnover, expected.turnover)


def test_ruin_is_reported_without_drift_too():
    X = market(80, 2)
    X.iloc[70] = -0.6
    model = DashPortfolio(2, budget=2.0, solver=QUICK)
    with pytest.warns(DataWarning, match=r"loses everything .* -120\.0%"):
        walk_forward(model, X, train_size=60, test_size=20)
