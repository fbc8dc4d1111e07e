"""`memory_limit` and `delta` reach every place that they govern."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

import skdash
from skdash import DashSolver, FactorCovariance
from skdash.core.runtime import budget
from skdash.datasets import make_factor_problem

X = np.random.default_rng(0).normal(0.001, 0.02, (60, 12))
y = X[:, :3].mean(axis=1)
SIGMA, MU = np.cov(X.T), X.mean(axis=0)

CALLS = {
    "solve": lambda s: skdash.solve(SIGMA, MU, 3, solver=s),
    "factors": lambda s: skdash.solve(FactorCovariance(X.T[:, :9], 1.0), MU, 3, solver=s),
    "search": lambda s: skdash.solve(FactorCovariance(X.T[:, :1], 1.0), MU, 6, solver=s),
    "regressor": lambda s: skdash.DashSubsetRegressor(3, solver=s).fit(X, y),
    "sparse": lambda s: skdash.DashSubsetRegressor(3, solver=s).fit(sparse.csr_array(X), y),
    "path": lambda s: skdash.subset_path(X, y, [3], solver=s),
    "cv": lambda s: skdash.DashSubsetRegressorCV([3], cv=2, solver=s).fit(X, y),
    "ic": lambda s: skdash.DashSubsetRegressorIC([3], solver=s).fit(X, y),
    "portfolio": lambda s: skdash.DashPortfolio(3, solver=s).fit(X),
    "moments": lambda s: skdash.DashPortfolio(3, solver=s).fit_moments(MU, SIGMA),
    "portfolio_cv": lambda s: skdash.DashPortfolioCV([3], cv=2, solver=s).fit(X),
    "tracker": lambda s: skdash.DashIndexTracker(3, solver=s).fit(X, y),
    "frontier": lambda s: skdash.efficient_frontier(
        skdash.DashPortfolio(3, solver=s), X, n_points=2
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_memory_limit_replaces_the_default_and_is_named(name, monkeypatch):
    with pytest.raises(MemoryError, match=r"limit is 1 KiB.*memory_limit") as error:
        CALLS[name](DashSolver(memory_limit=1024))
    assert "k=0" not in str(error.value)
    monkeypatch.setattr(budget, "MEMORY_LIMIT", 1024)
    with pytest.raises(MemoryError):
        CALLS[name](None)
    CALLS[name](DashSolver(memory_limit=1e6, effort=0))


@pytest.mark.parametrize("delta", [1e-6, 1e3])
def test_delta_reaches_the_filter(delta):
    sigma, mu = make_factor_problem(40, kappa=1e3, seed=0)
    solver = DashSolver(method="two_stage", delta=delta)
    kept = skdash.solve(sigma, mu, 3, solver=solver).kept
    assert kept.tolist() == skdash.frank_wolfe_filter(sigma, mu, 3, delta=delta).kept.tolist()
    assert (
        kept.tolist() != skdash.frank_wolfe_filter(sigma, mu, 3, delta=1e-3 / delta).kept.tolist()
    )


@pytest.mark.parametrize("name", ["delta", "memory_limit"])
@pytest.mark.parametrize("value", [0, -1.0, np.nan, "1 GB", True])
def test_a_bad_value_is_named(name, value):
    with pytest.raises(ValueError, match=f"DashSolver's {name} must be"):
        skdash.solve(SIGMA, MU, 3, solver=DashSolver(**{name: value}))


def test_a_solver_stored_before_a_setting_existed_has_its_default():
    old = DashSolver(effort=2)
    del old.delta, old.memory_limit
    assert clone(pickle.loads(pickle.dumps(old))).get_params() == DashSolver(effort=2).get_params()
