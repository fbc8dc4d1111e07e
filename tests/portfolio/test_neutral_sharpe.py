"""Market- and sector-neutral Sharpe ratios against enumeration. Their rows repeat each other."""

from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import null_space

from skdash import DashPortfolio, DashSolver
from tests.draws import batches, check_each


def best_neutral_ratio(X, sectors, k):
    """On a subset the ratio has a closed form, in a basis of the positions that net to 0."""
    mean, sigma = X.mean(axis=0), np.cov(X.T)
    subsets = np.array(list(combinations(range(X.shape[1]), k)))
    # Subsets whose members share sectors in the same way have the same basis.
    shared = (sectors[subsets][:, :, None] == sectors[subsets][:, None, :]).reshape(-1, k * k)
    codes, best = shared @ 2 ** np.arange(k * k), 0.0
    for code, first in zip(*np.unique(codes, return_index=True), strict=True):
        basis, held = null_space(shared[first].reshape(k, k) * 1.0), subsets[codes == code]
        pull = (mean[held] @ basis)[:, :, None]
        risk = basis.T @ sigma[held[:, :, None], held[:, None, :]] @ basis
        best = max(best, (pull * np.linalg.solve(risk, pull)).sum(axis=(1, 2)).max())
    return best**0.5


def assert_true(X, sectors, k, cap, solver, budget=0.0):
    limits = dict.fromkeys(sectors.tolist(), (0, 0)) if sectors.any() else None
    model = DashPortfolio(
        k, objective="max_sharpe", budget=budget, min_weights=-cap, max_weights=cap,
        groups=list(sectors) if limits else None, group_limits=limits, solver=solver,
    )  # fmt: skip
    solution, best = model.fit(X).solution_, best_neutral_ratio(X, sectors, k)
    assert solution.lower_bound <= -best * (1 - 1e-7) <= solution.objective * (1 - 2e-7)
    if solution.status == "optimal" or solver.certify is True:
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(-best, rel=2e-6))


def check(seed):
    rng = np.random.default_rng([10, seed])
    p, k = int(rng.integers(8, 25)), int(rng.integers(2, 6))
    X = rng.normal(0.002, 0.02, (rng.choice([k + 3, p // 2 + 4, 3 * p]), p))
    X += rng.choice([0, 0.02]) * rng.standard_normal((len(X), 1))
    X *= rng.choice([1, 3]) ** rng.uniform(-1, 1, p)
    sectors = rng.permutation(p) % rng.integers(1, 6)
    solver = DashSolver(effort=rng.choice([0, 0, 0.05]), certify=["auto", True][rng.integers(2)])
    budget = None if sectors.any() and rng.random() < 0.2 else 0.0
    assert_true(X, sectors, k, rng.choice([0.1, 1, np.inf]), solver, budget)


@pytest.mark.parametrize("seeds", batches(60), ids=str)
def test_neutral_ratios_equal_enumeration(seeds):
    check_each(check, seeds)


def test_more_assets_than_periods():
    X = np.random.default_rng(5).normal(0.002, 0.02, (20, 30))
    assert_true(X, np.arange(30) // 6, 4, 0.1, DashSolver(effort=0))


def test_drift_in_a_repeated_row_is_not_taken_for_infeasibility():
    check(289)
