"""Costs and limits on trading, leverage and risk, against enumeration and against skfolio."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skdash import DashIndexTracker, DashPortfolio, DashPortfolioCV, DashSolver, efficient_frontier
from skdash.exceptions import InfeasibleError, UnboundedError
from tests.portfolio.helpers import market
from tests.portfolio.trading_oracle import Book, random_rebalancing
from tests.proofs import prove

pytestmark = pytest.mark.filterwarnings("ignore:The portfolio is empty", "ignore:. has .* returns")


@cache
def solved(seed):
    X, y, arguments = random_rebalancing(seed)
    book = Book(X, y, arguments)
    return book, arguments, book.best()


def fitted(book, arguments, **settings):
    kind = DashPortfolio if book.y is None else DashIndexTracker
    return kind(**arguments, solver=DashSolver(**settings)).fit(book.X, book.y)


def near(book, value):
    power = {"max_sharpe": 0, "max_return": 1, "utility": 1}.get(book["objective"], 2)
    return pytest.approx(value, rel=2e-6, abs=1e-8 * book.X.std() ** power)


@pytest.mark.parametrize("seed", range(100))
def test_mixed_terms_agree_with_enumeration(seed):
    book, arguments, best = solved(seed)
    if best == np.inf:
        with pytest.raises(InfeasibleError):
            fitted(book, arguments)
        return
    model = fitted(book, arguments, effort=seed % 2)
    weights, solution = model.weights_, model.solution_
    assert book.violations(weights) == []
    assert book.objective(weights) == near(book, best)
    assert (solution.objective, solution.lower_bound) == (near(book, best), near(book, best))
    assert solution.status == "optimal"
    trades = np.abs(weights - book.previous)
    assert (trades[trades > 0] > 1e-9).all()
    assert model.turnover_ == pytest.approx(trades.sum())
    assert model.cost_ == pytest.approx(book.rates @ trades * book["holding_periods"])


@pytest.mark.parametrize(("backend", "count"), [("native", 100), ("gurobi", 40), ("scip", 25)])
def test_a_back_end_alone_agrees_with_enumeration(backend, count):
    """With no answer from the search, a branch that is wrongly dropped shows."""
    checked = 0
    for book, arguments, best in map(solved, range(count)):
        if best == np.inf or book["objective"] == "max_sharpe":
            continue
        problem = fitted(book, arguments, effort=0, certify=False)._record.problem()
        if problem.trading is not None and problem.risk is None:
            x, bound = prove(backend, problem)
            assert book.violations(x) == []
            assert (book.objective(x), bound) == (near(book, best), near(book, best))
            checked += 1
    assert checked >= count // 5


@pytest.mark.parametrize("backend", ["native", "gurobi", "scip"])
@pytest.mark.parametrize(
    "terms",
    [
        {"max_trades": 3, "min_position": 0.1, "min_weights": None, "max_weights": None},
        {"objective": "max_return", "max_volatility": 0.017, "max_turnover": 1.2},
        {"objective": "min_variance", "max_turnover": 0.9, "method": "two_stage"},
    ],
)
def test_each_back_end_proves_a_fit(backend, terms):
    X, terms = market(60, 5), dict(terms)
    settings = {"method": terms.pop("method", "refined"), "backend": backend, "certify": True}
    arguments = {"k": 3, "objective": "utility", "risk_aversion": 10, "transaction_costs": 1e-3}
    arguments |= {"previous_weights": np.array([0.4, 0.3, 0.2, 0.05, 0.05]), **terms}
    book = Book(X, None, arguments)
    solution = fitted(book, arguments, effort=0, **settings).solution_
    assert (solution.status, solution.objective) == ("optimal", near(book, book.best()))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"transaction_costs": 0.002}, {"transaction_costs": 0.002}),
        ({"transaction_costs": 0.004, "holding_periods": 4}, {"transaction_costs": 0.001}),
        ({"min_weights": -1, "max_leverage": 1.4}, {"min_weights": -1, "max_long": 1.2}),
        ({"min_weights": -1, "max_short": 0.1}, {"min_weights": -1, "max_short": 0.1}),
        ({"max_volatility": 0.0105}, {"max_standard_deviation": 0.0105}),
    ],
)
@pytest.mark.parametrize("objective", ["utility", "max_return"])
def test_with_no_limit_on_k_the_weights_are_skfolios(ours, theirs, objective):
    optimization = pytest.importorskip("skfolio.optimization")
    X = market(150, 12)
    common = {"previous_weights": np.full(12, 1 / 12), "risk_aversion": 3.0, "max_weights": 0.5}
    model = DashPortfolio(12, objective=objective, **common, **ours).fit(X)
    function = optimization.ObjectiveFunction[f"MAXIMIZE_{objective.removeprefix('max_').upper()}"]
    peer = optimization.MeanRisk(function, **common, **theirs).fit(X)
    assert_allclose(model.weights_, peer.weights_, atol=2e-4)
    assert model.solution_.status == "optimal"


@pytest.mark.parametrize(
    "terms",
    [
        {"transaction_costs": 0.003},
        {"max_turnover": 0.3},
        {"max_trades": 4},
        {"transaction_costs": 0.003, "objective": "max_sharpe"},
        {"transaction_costs": 0.003, "objective": "max_return", "max_volatility": 0.012},
    ],
)
def test_an_asset_that_is_not_traded_keeps_its_weight_to_the_last_bit(terms):
    X = market(200, 150)
    previous = pd.Series(np.random.default_rng(0).dirichlet(np.full(20, 5)), X.columns[:20])
    solver = DashSolver(effort=0.1)
    model = DashPortfolio(20, risk_aversion=10, previous_weights=previous, solver=solver, **terms)
    changes = model.fit(X).weights_ - previous.reindex(X.columns, fill_value=0.0)
    assert 0 < np.count_nonzero(changes[:20]) < 20
    assert changes[changes != 0].abs().min() > 1e-6
    assert model.trades_.to_dict() == changes[changes != 0].to_dict()


@pytest.mark.parametrize(
    "terms", [{"transaction_costs": 1}, {"max_turnover": 0}, {"max_trades": 0}]
)
def test_no_trade_at_all(X, terms):
    previous = np.array([0.1, 0.2, 0.0, 0.3, 0.0, 0.0, 0.4, 0.0]) * (1 - 2e-16)
    model = DashPortfolio(5, previous_weights=previous, **terms).fit(X)
    assert_array_equal(model.weights_, previous)
    assert (len(model.trades_), model.turnover_, model.cost_) == (0, 0.0, 0.0)
    assert model.solution_.status == "optimal"


def test_the_search_finds_what_the_tree_proves():
    X, rng = market(120, 30), np.random.default_rng(1)
    previous = pd.Series(rng.dirichlet(np.full(8, 4)), X.columns[:8])
    for terms in (
        {"max_turnover": 1.0},
        {"max_trades": 6, "min_position": 0.05},
        {"min_weights": -0.3, "max_leverage": 1.5, "min_position": 0.1},
    ):
        model = DashPortfolio(6, risk_aversion=20, previous_weights=previous, **terms)
        model.set_params(transaction_costs=5e-4)
        found = model.set_params(solver=DashSolver(certify=False)).fit(X).solution_
        proved = model.set_params(solver=DashSolver(effort=0, certify=True)).fit(X).solution_
        assert proved.status == "optimal"
        assert found.lower_bound <= proved.objective == pytest.approx(found.objective, rel=1e-9)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (
            {"max_turnover": 0.2},
            "selling down to k = 20 needs a turnover of 0.4, and max_turnover is 0.2",
        ),
        ({"max_turnover": 0.4 - 1e-8}, "needs a turnover of 0.4, and max_turnover is 0.39999999"),
        (
            {"min_position": {"S0": 0.5}, "max_weights": 0.3, "include": "S0"},
            "include.*min_position",
        ),
        ({"max_trades": 3}, "selling down to k = 20 needs 6 trades, and max_trades is 3"),
        ({"max_leverage": 0.8}, "needs a leverage of 1, and max_leverage is 0.8"),
        ({"min_position": 0.3, "max_weights": 0.32}, r"min_position \(0.3\); the budget"),
        (
            {"min_return": 0.1, "transaction_costs": 0.01},
            "a net return of .* and min_return is 0.1",
        ),
        (
            {"max_volatility": 1e-4},
            r"max_volatility is 0.0001, but with k = 20 the least .* is 0\.00",
        ),
    ],
)
def test_a_clash_names_its_limits_with_numbers(terms, message):
    X = market(60, 40)
    model = DashPortfolio(20, previous_weights=dict.fromkeys(X.columns[:25], 0.04), **terms)
    with pytest.raises(InfeasibleError, match=message):
        model.fit(X)


@pytest.mark.parametrize("effort", [0, 1])
def test_a_neutral_book_with_least_positions_gets_off_the_ground(effort):
    """No one purchase keeps the budget at 0. Positions this small do not bind."""
    X, solver = market(120, 200), DashSolver(effort=effort, certify=False)
    model = DashPortfolio(
        4, budget=0, min_weights=-0.5, max_weights=0.5, risk_aversion=3, solver=solver
    )
    free = model.fit(X).solution_.objective
    assert model.set_params(min_position=0.05).fit(X).solution_.objective <= 0.98 * free < 0


def test_the_least_turnover_that_an_error_names_is_enough():
    X = market(60, 40)
    model = DashPortfolio(
        20, previous_weights=dict.fromkeys(X.columns[:25], 0.04), max_turnover=0.4
    )
    assert model.fit(X).turnover_ == pytest.approx(0.4)


def test_a_time_limit_leaves_a_feasible_answer():
    X = market(200, 150)
    arguments = {"k": 10, "previous_weights": np.repeat([0.05, 0], [20, 130]), "max_turnover": 1.5}
    book = Book(X, None, arguments := arguments | {"objective": "min_variance"})
    model = fitted(book, arguments, certify=True, time_limit=0)
    assert (model.solution_.status, book.violations(model.weights_)) == ("time_limit", [])


def test_only_a_ceiling_on_risk_can_bound_the_return(X):
    free = {"objective": "max_return", "min_weights": None, "max_weights": None, "budget": None}
    with pytest.raises(UnboundedError):
        DashPortfolio(8, transaction_costs=1e-5, **free).fit(X)
    model = DashPortfolio(8, max_volatility=0.01, **free).fit(X)
    direction = np.linalg.solve(X.cov(), X.mean())
    assert_allclose(model.weights_, 0.01 * direction / (X @ direction).std(), atol=1e-7)
    with pytest.raises(UnboundedError):
        DashPortfolio(2, max_volatility=0.01, **free).fit(X.assign(cash=1e-4))


def test_from_cash_costs_are_paid_and_limits_on_trading_do_not_apply(X):
    model = DashPortfolio(3, transaction_costs=0.001, max_turnover=0.1, max_trades=1).fit(X)
    assert_allclose(model.weights_, DashPortfolio(3).fit(X).weights_, atol=1e-12)
    assert (model.turnover_, model.cost_) == pytest.approx((1.0, 0.001))


def test_cross_validation_and_the_frontier_obey_the_terms(X):
    terms = {"previous_weights": np.full(8, 1 / 8), "max_turnover": 1.1, "transaction_costs": 1e-3}
    search = DashPortfolioCV([2, 4, 8], cv=2, **terms).fit(X)
    assert np.isnan(search.cv_results_["mean_test_score"][0])  # It cannot sell six assets.
    assert search.trades_.equals(DashPortfolio(search.k_, **terms).fit(X).trades_)
    frontier = efficient_frontier(DashPortfolio(4, **terms), X, n_points=3)
    turnover = (frontier.weights - 1 / 8).abs().sum(axis=1)
    assert (turnover <= 1.1 + 1e-9).all()
    assert_allclose(frontier.returns, frontier.weights @ X.mean() - 1e-3 * turnover)
