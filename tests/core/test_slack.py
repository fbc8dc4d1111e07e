"""An argument that does not bind keeps the plain problem's proof, and one that binds is obeyed."""

from itertools import combinations

import numpy as np
import pytest

from skdash import DashPortfolio, DashSolver, DashSubsetRegressor
from skdash.core.outer.slack import Relaxations
from tests.draws import batches, check_each, in_miniature


def least_by_enumeration(X, y, alpha, k, groups, requires):
    X, y, values = X - X.mean(axis=0), y - y.mean(), []
    for size in range(k + 1):
        for chosen in combinations(groups, size):
            if all(needed in chosen for g in chosen for needed in requires.get(g, ())):
                columns = [j for g in chosen for j in groups[g]]
                A = np.vstack([X[:, columns], np.sqrt(alpha) * np.eye(len(columns))])
                b = np.append(y, np.zeros(len(columns)))
                basis = np.linalg.qr(A)[0]
                values.append(np.sum((b - basis @ (basis.T @ b)) ** 2))
    return min(values)


@pytest.fixture
def relaxed(monkeypatch):
    """Whether each attempt on the relaxations gave the answer."""
    outcomes, search = [], Relaxations.search

    def recorded(self, x):
        outcomes.append(search(self, x))
        return outcomes[-1]

    monkeypatch.setattr(Relaxations, "search", recorded)
    return outcomes


@pytest.mark.parametrize("seeds", batches(100), ids=str)
def test_groups_and_requirements_among_weak_columns_equal_enumeration(seeds, relaxed):
    def check(seed):
        rng = np.random.default_rng(seed)
        n, k = int(rng.integers(14, 40)), int(rng.integers(1, 5))
        X = rng.normal(size=(n, 10)) + rng.choice([0, 1, 1e3]) * rng.normal(size=(n, 1))
        # The last two may matter only together, which no descent by single columns sees.
        y = X[:, :3] @ rng.normal(size=3) + rng.choice([0, 0, 3]) * (X[:, 8] - X[:, 9])
        y, X = y + rng.choice([1e-3, 1]) * rng.normal(size=n), X * 10 ** rng.uniform(-3, 3, 10)
        groups = {f"g{j}": [j] for j in range(8)}
        groups |= {"g8": [8, 9]} if rng.random() < 0.6 else {"g8": [8], "g9": [9]}
        requires = {"g7": ["g6"]} | ({"g8": ["g5"]} if rng.random() < 0.3 else {})
        alpha, certify = rng.choice([0, 1e-3, 5]), [True, "auto"][rng.integers(2)]
        best = least_by_enumeration(X, y, alpha, k, groups, requires)
        solver = DashSolver(certify=certify, effort=rng.choice([0.01, 1]), n_jobs=2)
        model = DashSubsetRegressor(
            k, alpha=alpha, feature_groups=groups, requires=requires, solver=solver
        )
        with in_miniature(rng):
            found = model.fit(X, y).solution_
        assert found.lower_bound <= best * (1 + 1e-7)
        assert found.objective >= best * (1 - 1e-7)
        assert found.status == "optimal" or certify == "auto"
        assert found.status != "optimal" or found.objective == pytest.approx(best, rel=2e-6)

    check_each(check, seeds)
    assert 0.2 < np.mean(relaxed) < 0.95


@pytest.mark.parametrize(
    "more", [{"requires": {299: [298]}}, {"feature_groups": {"g": [298, 299]}}]
)
def test_a_rule_among_noise_columns_keeps_the_proof(more, relaxed):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 300))
    y = X[:, :10].sum(axis=1) + rng.normal(size=1000)
    plain, found = (DashSubsetRegressor(10, **given).fit(X, y).solution_ for given in ({}, more))
    assert relaxed == [True]
    assert found.status == plain.status == "optimal"
    assert found.objective == pytest.approx(plain.objective, rel=1e-12)


@pytest.mark.parametrize(("turnover", "binds"), [(3.2, False), (0.5, True)])
def test_a_loose_turnover_keeps_the_plain_answer_and_gap(turnover, binds, relaxed):
    rng = np.random.default_rng(1)
    X = rng.normal(0, 0.01, (300, 3)) @ rng.normal(0.5, 0.5, (3, 90)) + rng.normal(
        0, 0.02, (300, 90)
    )
    same, book = {"objective": "min_variance", "min_weights": -0.3}, np.arange(90) < 8
    plain = DashPortfolio(8, **same).fit(X).solution_
    model = DashPortfolio(8, previous_weights=book / 8, max_turnover=turnover, **same).fit(X)
    assert relaxed == [not binds]
    assert model.turnover_ <= turnover * (1 + 1e-9)
    if not binds:
        assert model.solution_.objective == pytest.approx(plain.objective, rel=1e-9)
        assert model.solution_.gap <= 1.2 * plain.gap + 1e-6
