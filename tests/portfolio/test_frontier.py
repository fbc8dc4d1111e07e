from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdash import DashSolver
from skdash.core.runtime import budget
from skdash.portfolio import DashIndexTracker, DashPortfolio, efficient_frontier
from skdash.portfolio import frontier as tracing
from tests.oracle import best_by_enumeration
from tests.portfolio.helpers import as_problem, assert_tradable


@pytest.mark.parametrize(
    "mandate",
    [{"k": 2}, {"k": 3, "min_weights": 0.1, "max_weights": 0.6}, {"k": 3, "min_weights": -0.3}],
)
def test_both_frontiers_agree_with_enumeration(X, mandate):
    model = DashPortfolio(**mandate)
    frontier = efficient_frontier(model, X, 6)
    assert not hasattr(model, "weights_")
    mean, sigma = X.mean().to_numpy(), X.cov().to_numpy()
    for curve, k in ((frontier, mandate["k"]), (frontier.unlimited, 8)):
        assert list(curve.weights.columns) == list(X.columns)
        assert_allclose(curve.returns, curve.weights @ mean)
        assert_allclose(curve.volatilities, (X @ curve.weights.T).std())
        for i, weights in enumerate(curve.weights.to_numpy()):
            floor = {"min_return": frontier.targets[i] * (1 - 1e-8)} if i else {}
            problem = as_problem(mandate | floor | {"k": k}, mean, sigma, 0 * mean)
            assert_tradable(weights, problem)
            assert curve.variances[i] == pytest.approx(best_by_enumeration(problem)[0], rel=1e-5)
    richest = best_by_enumeration(as_problem(mandate, mean, 0 * sigma, mean))[0]
    assert frontier.returns[-1] == pytest.approx(-richest)


def test_min_return_is_where_the_frontier_starts(X):
    floor = X.mean().max() * 0.9
    frontier = efficient_frontier(DashPortfolio(3, min_return=floor), X, 3, unlimited=False)
    assert frontier.returns[0] == pytest.approx(floor)
    assert frontier.unlimited is None and len(frontier.to_frame()) == 3


def test_a_frontier_with_no_top(X):
    frontier = efficient_frontier(DashPortfolio(3, min_weights=None, max_weights=None), X, 4)
    assert frontier.targets[-1] - frontier.targets[0] == pytest.approx(np.ptp(X.mean()))


def test_only_a_portfolio_has_a_frontier(X):
    with pytest.raises(TypeError, match="needs a DashPortfolio"):
        efficient_frontier(DashIndexTracker(), X)


@pytest.mark.parametrize("unlimited", [False, True])
def test_all_the_solves_share_one_time_limit_for_each_point(X, unlimited, monkeypatch):
    now, run = [0.0], tracing.run

    def use_all_the_time(problem, solver, *, starts, within):
        outcome = run(problem, solver, starts=starts, within=within)
        now.append(now[-1] + within.part(solver.time_limit).remaining())
        return outcome

    monkeypatch.setattr(budget, "time", SimpleNamespace(time=lambda: now[-1]))
    monkeypatch.setattr(tracing, "run", use_all_the_time)
    model = DashPortfolio(3, solver=DashSolver(time_limit=10))
    efficient_frontier(model, X, n_points=3, unlimited=unlimited)
    assert now[-1] == pytest.approx(30 * (1 + unlimited))
    assert np.diff(now) == pytest.approx(now[1])
