import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdash.core.settings import DashSolver
from skdash.exceptions import InfeasibleError, UnboundedError
from skdash.portfolio import DashPortfolio
from tests.portfolio.helpers import (
    as_problem,
    assert_tradable,
    best_sharpe,
    market,
    random_mandate,
)


def max_sharpe(k, **arguments):
    return DashPortfolio(k, objective="max_sharpe", **arguments)


def random_case(seed):
    rng = np.random.default_rng(seed)
    X = market(n=40, p=rng.integers(5, 10), seed=seed)
    mandate, rate = random_mandate(rng, X), float(rng.choice([0.0, 0.0, 0.002, -0.001]))
    mean = X.mean().to_numpy()
    problem = as_problem(mandate, mean, X.cov().to_numpy(), mean)
    return X, max_sharpe(**mandate, risk_free_rate=rate), problem, best_sharpe(problem, mean, rate)


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_enumeration(seed):
    X, model, problem, best = random_case(seed)
    if best == -np.inf:
        with pytest.raises(InfeasibleError):
            model.fit(X)
        return
    solution = model.fit(X).solution_
    assert_tradable(model.weights_, problem)
    assert model.score(X) == pytest.approx(best, rel=2e-6)
    assert solution.objective == pytest.approx(-model.score(X), rel=1e-9)
    assert solution.lower_bound <= -best * (1 - 1e-7)
    # Where multiples of the answer have the same ratio, lines close in on it only slowly.
    scale_free = model.budget == model.risk_free_rate == 0
    assert solution.status == "optimal" or (scale_free and solution.gap < 1e-4)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    "settings",
    [{"certify": False, "effort": 0}, {"time_limit": 1e-3}, {"method": "two_stage"}],
    ids=str,
)
def test_the_bound_holds_however_little_work_is_done(seed, settings):
    X = market(n=30, p=10, seed=seed)
    mandate = {"k": 3, "min_weights": -0.3, "max_weights": 0.6}
    mean = X.mean().to_numpy()
    best = best_sharpe(as_problem(mandate, mean, X.cov().to_numpy(), mean), mean, 0.0)
    solution = max_sharpe(**mandate, solver=DashSolver(**settings)).fit(X).solution_
    assert solution.lower_bound <= -best * (1 - 1e-7) <= solution.objective * (1 - 2e-7)
    assert solution.status != "optimal" or solution.objective == pytest.approx(-best, rel=2e-6)


def test_a_local_fixed_point_is_left():
    # Each asset is the best for utility at its own risk aversion, and the best of all is neither
    # the safest nor the richest. The last asset's cap rules it out, and misleads the cone.
    mean = np.array([0.01, 0.101, 1.0, 5.0])
    deviation = np.array([0.1, 1.0, 10.0, 1.0])
    model = max_sharpe(1, max_weights=[1, 1, 1, 0.5]).fit_moments(mean, np.diag(deviation**2))
    assert model.holdings_.to_dict() == pytest.approx({1: 1.0})
    assert model.solution_.status == "optimal"


def test_no_limits_is_the_tangency_portfolio(X):
    rate = 0.0005
    direction = np.linalg.solve(X.cov(), X.mean() - rate)
    model = max_sharpe(8, min_weights=None, max_weights=None, risk_free_rate=rate).fit(X)
    assert_allclose(model.weights_, direction / direction.sum(), atol=1e-9)
    assert model.solution_.status == "optimal"


def test_market_neutral_goes_as_far_as_its_bounds(X):
    model = max_sharpe(4, budget=0, min_weights=-0.5, max_weights=0.5).fit(X)
    assert np.abs(model.weights_).max() == pytest.approx(0.5)


@pytest.mark.parametrize("seed", [8, 12, 21])
def test_market_neutral_with_group_limits_is_proved(seed):
    X = market(n=40, p=6, seed=seed)
    mandate = {"k": 3, "budget": 0.0, "min_weights": -1.0, "groups": [0, 0, 1, 1, 2, 2]}
    mandate["group_limits"] = {0: (0.1, 0.3), 1: (-0.1, 0.1)}
    mean = X.mean().to_numpy()
    best = best_sharpe(as_problem(mandate, mean, X.cov().to_numpy(), mean), mean, 0.0)
    solution = max_sharpe(**mandate).fit(X).solution_
    assert solution.status == "optimal" and solution.objective == pytest.approx(-best)


@pytest.mark.parametrize("cap", [1.0, 0.5])
def test_no_positive_excess_return(X, cap):
    with pytest.raises(InfeasibleError, match=r"positive excess return.*risk_free_rate is 0\.03"):
        max_sharpe(3, risk_free_rate=0.03, max_weights=cap).fit(X)


@pytest.mark.parametrize("cap", [1.0, 0.4])
@pytest.mark.parametrize("rate", [0.0, 0.0003])
def test_cash_at_the_risk_free_rate_does_no_harm(X, rate, cap):
    model = max_sharpe(3, risk_free_rate=rate, max_weights=cap)
    without = model.fit(X).solution_.objective
    assert model.fit(X.assign(CASH=rate)).solution_.objective <= without * (1 - 1e-9)
    assert model.score(X.assign(CASH=rate)) == pytest.approx(-model.solution_.objective)


def test_cash_above_the_risk_free_rate(X):
    X = X.assign(CASH=0.001)
    with pytest.raises(UnboundedError, match=r"'CASH'.*no variance"):
        max_sharpe(3).fit(X)
    assert max_sharpe(3, max_weights=0.6).fit(X).holdings_["CASH"] == pytest.approx(0.6)


def test_a_negative_rate_with_no_budget_to_invest(X):
    with pytest.raises(UnboundedError, match="holding nothing"):
        max_sharpe(3, budget=0, min_weights=-1, risk_free_rate=-0.001).fit(X)


def test_a_ratio_that_only_leverage_approaches():
    # The minimum-variance portfolio earns less than the rate, so there is no tangent.
    model = max_sharpe(2, min_weights=None, max_weights=None, risk_free_rate=0.03)
    with pytest.raises(UnboundedError, match="keeps rising"):
        model.fit_moments([0.01, 0.02], np.diag([0.01, 0.04]))


def test_an_unproved_ratio_is_not_called_optimal():
    solver = DashSolver(certify=False, effort=0)
    model = max_sharpe(10, min_weights=-0.1, max_weights=0.15, solver=solver)
    solution = model.fit(market(n=60, p=100)).solution_
    assert solution.status == "feasible" and solution.gap > 1e-6
    assert solution.history[-1].objective == solution.objective
