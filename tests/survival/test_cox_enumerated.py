"""Answers and bounds, against a fit of every subset by the definition."""

from itertools import combinations

import numpy as np
import pytest
from scipy import optimize, sparse
from sklearn.base import clone

from skdash import DashSolver, DashSubsetCox, DashSubsetCoxIC
from skdash.core.proof.trees.dual import kernels, tree
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.incumbent import Incumbent
from tests.draws import batches, check_each, in_miniature
from tests.selection.test_dual_tree import awkward, problem_of
from tests.survival.partial_likelihood import Definition, simulated

pytestmark = pytest.mark.filterwarnings("ignore::skdash.exceptions.DataWarning")


def drawn(rng, p=5):
    """Any of `awkward`'s columns; or a wild code in several cells, or a rare indicator."""
    n = rng.choice([8, 20, 40])
    X, y = simulated(rng, n, p, times=rng.choice([None, None, 1, 3, 10]))
    y.loc[rng.integers(n), "event"] = True
    match rng.integers(6):
        case 0:
            X[rng.random(X.shape) < 0.05] = rng.choice([-1, 1]) * 10 ** rng.uniform(3, 8)
        case 1:
            X[:, rng.integers(p)] = rng.random(n) < 0.15
        case _:
            X = awkward(rng, X)
    return X, y, 10 ** (rng.choice([0, 0, 0.5, 2]) * rng.uniform(-1, 1, n))


def slack(value, weights):
    return 1e-6 * value + 1e-8 * weights.sum()


@pytest.mark.parametrize("seeds", batches(50))
def test_answers_and_bounds_agree_with_enumeration(seeds):
    def check(seed):
        X, y, weights = drawn(rng := np.random.default_rng(seed))
        k, alpha = int(rng.integers(1, 4)), rng.choice([0, 0, 10 ** rng.uniform(-2, 2)])
        definition, solver = Definition(y, weights), DashSolver(certify=True, effort=rng.choice(2))
        least = definition.enumerated(X, k, alpha)[0][0]
        with in_miniature(rng):
            model = DashSubsetCox(k, alpha=alpha, solver=solver)
            model.fit(sparse.csr_array(X) if rng.random() < 0.2 else X, y, weights)
        found, coef = model.solution_, model.coef_
        value = definition.deviance((X - np.median(X, axis=0)) @ coef) + alpha * coef @ coef
        assert np.count_nonzero(coef) <= k
        assert abs(found.objective - value) <= slack(value, weights)
        assert found.lower_bound <= min(least, value) + slack(least, weights) / 100
        assert found.objective <= least + slack(least, weights)
        assert found.status == "optimal"

    check_each(check, seeds)


@pytest.mark.parametrize("seeds", batches(30))
def test_the_perspective_tree_alone_finds_the_best_and_never_passes_it(seeds):
    def check(seed):
        X, y, weights = drawn(rng := np.random.default_rng([seed, 1]))
        k, alpha = int(rng.integers(1, 4)), 10 ** rng.uniform(-4, 4)
        least = Definition(y, weights).enumerated(X, k, alpha)[0][0]
        given = sparse.csc_array(X) if rng.random() < 0.3 else X
        problem = problem_of(DashSubsetCox(k, alpha=alpha), given, y, weights)
        incumbent = Incumbent(problem, Budget(), 1e-9)
        planted = tree.DualTree.planted(incumbent, kernels.Kernels(problem, 1e9))
        while planted.is_open:
            planted.advance(1)
            assert planted.bound <= least * (1 + 1e-9)
        assert incumbent.value <= least + slack(least, weights)

    check_each(check, seeds)


@pytest.mark.parametrize("seeds", batches(15))
def test_bounds_that_need_not_allow_zero(seeds):
    def check(seed):
        rng = np.random.default_rng([seed, 2])
        X, y = simulated(rng, rng.choice([10, 30]), 4, times=rng.choice([None, 4]))
        y.loc[0, "event"], alpha, box = True, rng.choice([0, 3.0]), np.sort(rng.uniform(-2, 2, 2))
        definition = Definition(y)

        def least_on(held):
            def objective(coef):
                return definition.deviance(X[:, held] @ coef) + alpha * coef @ coef

            start = np.full(len(held), box.mean())
            return optimize.minimize(objective, start, bounds=[box] * len(held), tol=1e-13).fun

        subsets = [list(held) for k in (1, 2) for held in combinations(range(4), k)]
        least = min(definition.deviance(0 * X[:, 0]), *map(least_on, subsets))
        found = DashSubsetCox(2, alpha=alpha, bounds=tuple(box)).fit(X, y).solution_
        assert found.objective == pytest.approx(least, rel=1e-6, abs=1e-7)
        assert found.lower_bound <= least * (1 + 1e-10)
        assert found.status == "optimal"

    check_each(check, seeds)


@pytest.mark.parametrize("alpha", [0.0, 30.0])
def test_a_descent_alone_finds_wide_groups_with_ties_across_many_rows(alpha):
    X, y = simulated(np.random.default_rng(0), 700, 160, true=0, times=4)
    labels, signal = np.minimum(np.arange(160) // 4, 31), X[:, [1, 50, 159]].sum(axis=1)
    X[:, 2] = X[:, 1] + X[:, 2] / 10  # Only their difference matters, so a lone score misses it.
    y["time"] = (y["time"] + signal + 9 * X[:, 1] - 10 * X[:, 2]).round() + 20
    solver = DashSolver(effort=0, certify=False)
    quick = DashSubsetCox(3, alpha=alpha, feature_groups=labels, solver=solver).fit(X, y)
    proved = clone(quick).set_params(solver__certify=True).fit(X, y)
    assert proved.solution_.status == "optimal"
    assert quick.selected_groups_ == proved.selected_groups_
    assert alpha or quick.selected_groups_ == [0, 12, 31]


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_the_best_models_are_those_of_enumeration_with_n_the_events(criterion):
    X, y = simulated(np.random.default_rng(0), 50, 5, times=12)
    price = 2 if criterion == "aic" else np.log(y["event"].sum())
    every = [pair for k in range(6) for pair in Definition(y).enumerated(X, k)]
    ranked = sorted((value + price * len(held), held) for value, held in every)[:4]
    model = DashSubsetCoxIC("all", criterion=criterion, n_best=4).fit(X, y)
    assert model.best_models_["features"].tolist() == [held for _, held in ranked]
    assert model.best_models_["criterion"].tolist() == pytest.approx([s for s, _ in ranked])
    assert model.best_models_.attrs["is_proved"]
    assert model.criterion_bound_ == pytest.approx(ranked[0][0])


def test_a_ridge_proves_a_wide_table():
    X, y = simulated(np.random.default_rng(0), 60, 1000, true=3, times=20)
    found = DashSubsetCox(5, alpha=200.0, solver=DashSolver(certify=True)).fit(X, y).solution_
    assert found.status == "optimal"
    assert found.objective == pytest.approx(Definition(y).fit(X[:, found.support], 200.0)[0])
