"""`time_limit` over many sizes. The clock is simulated, so nothing here depends on speed."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest

from skdash import (
    DashSolver,
    DashSubsetRegressor,
    DashSubsetRegressorCV,
    DashSubsetRegressorIC,
    subset_path,
)
from skdash.core.runtime import budget
from skdash.selection.design import Design

GROUPS = {"pair": [58, 59]}


@pytest.fixture
def clock(monkeypatch):
    """A second passes each time the clock is read, and each time rows of X are read for a fit."""
    state, given = SimpleNamespace(now=0, fits=0), Design.given

    def tick():
        state.now += 1
        return state.now

    def counted(*arguments):
        state.fits += 1
        tick()
        return given(*arguments)

    monkeypatch.setattr(budget, "time", SimpleNamespace(time=tick))
    monkeypatch.setattr(Design, "given", counted)
    return state


def data(responses=1):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 60))
    return X, (X[:, :4].sum(axis=1, keepdims=True) + rng.normal(size=(300, responses))).squeeze()


@pytest.mark.parametrize("certify", [True, "auto"])
@pytest.mark.parametrize(
    ("responses", "options"),
    [(1, {}), (1, {"alpha": 1.0}), (1, {"n_best": 3}), (1, {"feature_groups": GROUPS}), (8, {})],
)
def test_all_sizes_with_no_time_give_a_useful_answer(clock, certify, responses, options):
    solver = DashSolver(certify=certify, time_limit=0)
    model = DashSubsetRegressorIC("all", criterion="ebic", solver=solver, **options)
    model.fit(*data(responses))
    assert np.flatnonzero(model.support_).tolist() == [0, 1, 2, 3]
    assert {solution.status for solution in model.path_.solutions[11:]} == {"time_limit"}
    assert model.solution_.status == "time_limit"
    assert model.criterion_bound_ < model.criterion_.min()
    assert clock.fits < 60


@pytest.mark.parametrize("groups", [None, GROUPS])
@pytest.mark.parametrize("estimator", [DashSubsetRegressorIC, DashSubsetRegressorCV])
def test_one_limit_covers_all_sizes(clock, estimator, groups):
    solver = DashSolver(certify=True, time_limit=4000)
    model = estimator("all", n_best=2, feature_groups=groups, solver=solver).fit(*data())
    assert model.support_[:4].all()
    assert clock.now < 1.5 * 4000


def test_a_path_that_is_cut_short_is_monotone_and_has_true_bounds(clock):
    X, y = data()
    X, y = X[:, 2:16], y
    best = subset_path(X, y, "all", solver=DashSolver(certify=True)).objectives
    for limit in (0, 30, 300):
        path = subset_path(X, y, "all", solver=DashSolver(certify=True, time_limit=limit))
        assert (np.diff(path.objectives) <= 0).all()
        for solution, value in zip(path.solutions, best, strict=True):
            assert solution.lower_bound <= value * (1 + 1e-9)
            assert solution.status == "time_limit" or solution.objective == pytest.approx(value)


def test_a_list_of_sizes_has_the_limit_for_each(clock):
    path = subset_path(*data(), range(30, 36), solver=DashSolver(certify=True, time_limit=50))
    assert clock.now > 4 * 50
    assert [len(solution.support) for solution in path.solutions] == list(range(30, 36))


@pytest.mark.parametrize("responses", [1, 40])
def test_the_best_few_stop_with_the_time(clock, responses):
    model = DashSubsetRegressor(4, n_best=500, solver=DashSolver(time_limit=100))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.fit(*data(responses))
    assert model.solution_.status == "time_limit"
    assert model.support_[:4].all()
    assert clock.now < 200
