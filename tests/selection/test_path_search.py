"""The one search of a path: its pool, its pricing, and its starts from sizes and penalties."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from sklearn.model_selection import KFold

from skdash import (
    DashSolver,
    DashSubsetClassifierIC,
    DashSubsetRegressorCV,
    subset_path,
)
from skdash.core import LowRank
from skdash.core.outer import path as outer
from skdash.core.search.moves.columns import path as columns
from skdash.core.search.moves.groups import path as groups
from skdash.selection import sweeps
from tests.draws import batches, check_each
from tests.selection import enumeration

DESCENTS = DashSolver(effort=0, certify=False)


@pytest.fixture
def narrow_pools(monkeypatch):
    """Pools of a few candidates, so that a small table needs pricing."""
    for module in (columns, groups):
        monkeypatch.setattr(module, "_LEAST_WIDTH", 10)
        monkeypatch.setattr(module, "_WIDTH_A_SLOT", 1)
    monkeypatch.setattr(columns, "LARGEST_FACTOR", 0)


def hidden_chain(rng, n, p, size):
    """Each true column but the first shows only once the one before it is held."""
    X, true = rng.standard_normal((n, p)), rng.permutation(p)[:size]
    return X, true, 4.0 ** -np.arange(size) * rng.choice([-1, 1], size)


def check_a_path_finds_what_the_first_pool_lacks(seed):
    rng = np.random.default_rng(seed)
    n, p = int(rng.choice([80, 300])), 150
    X, true, effects = hidden_chain(rng, n, p, 5)
    kind = rng.choice(["plain", "sparse", "groups", "responses", "positive"])
    X = X * (rng.random(X.shape) < 0.6) if kind == "sparse" else X
    effects = np.abs(effects) if kind == "positive" else effects
    y = X[:, true] @ effects + 1e-4 * rng.standard_normal(n)
    y = np.column_stack([y, -2 * y + 1e-4 * rng.standard_normal(n)]) if kind == "responses" else y
    X, weights = X * 10.0 ** rng.uniform(-3, 3, p), rng.uniform(0.5, 2, n)
    labels = np.arange(p) // 2 if kind == "groups" else np.arange(p)
    path = subset_path(
        sparse.csr_array(X) if kind == "sparse" else X,
        y,
        range(1, 7),
        sample_weight=weights,
        feature_groups=labels if kind == "groups" else None,
        positive=bool(kind == "positive"),
        solver=DESCENTS,
    )
    assert set(true) <= set(path.solutions[4].support)
    assert (np.diff(path.objectives) <= 0).all()
    for k, solution in zip(path.ks, path.solutions, strict=True):
        assert len(set(labels[solution.support])) <= k
        refitted = enumeration.squares(X[:, solution.support], y, weights)
        assert solution.objective == pytest.approx(refitted, rel=1e-6)
        assert solution.status == "feasible"


@pytest.mark.parametrize("seeds", batches(50))
def test_a_path_finds_what_the_first_pool_lacks(narrow_pools, seeds):
    check_each(check_a_path_finds_what_the_first_pool_lacks, seeds)


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("form", [np.array, sparse.csc_array])
def test_pricing_under_a_loss_gives_the_answers_of_a_whole_pool(monkeypatch, classes, form):
    rng = np.random.default_rng(classes)
    X = rng.standard_normal((1500, 60))
    # Columns 1 and 3 cancel the noise of 0 and 2, and say next to nothing by themselves.
    X[:, [0, 2]] += 0.7 * X[:, [1, 3]]
    scores = np.column_stack([np.zeros(1500), X[:, 0] - 0.7 * X[:, 1], X[:, 2] - 0.7 * X[:, 3]])
    scores = scores if classes == 3 else np.column_stack([scores[:, 0], scores.sum(axis=1)])
    y = (2 * scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    model = DashSubsetClassifierIC(range(1, 6), alpha=0.5, solver=DESCENTS)
    whole = model.fit(form(X), y).path_
    monkeypatch.setattr(groups, "_LEAST_WIDTH", 5)
    monkeypatch.setattr(groups, "_WIDTH_A_SLOT", 1)
    priced = model.fit(form(X), y).path_
    assert priced.solutions[3].support.tolist() == [0, 1, 2, 3]
    assert priced.objectives == pytest.approx(whole.objectives, rel=1e-9)


def check_an_included_column_at_zero_keeps_its_slot(seed):
    """The tree's answers and another penalty's are starts, and their fits leave such a one out."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((60, 40))
    y = X[:, 1:].sum(axis=1) - 5 * X[:, 0] + rng.standard_normal(60)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = DashSubsetRegressorCV(range(1, 9), alphas=[9, 1], positive=True, include=[0])
        path = model.fit(X, y).path_
    assert (np.count_nonzero(path.coefs[:, 1:], axis=1) == path.ks - 1).all()


@pytest.mark.parametrize("seeds", batches(3))
def test_an_included_column_at_zero_keeps_its_slot(seeds):
    check_each(check_an_included_column_at_zero_keeps_its_slot, seeds)


def test_descents_end_where_no_swap_gains():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((25, 40)) + rng.standard_normal((25, 1))
    y, ones = X[:, :6].sum(axis=1) + 2 * rng.standard_normal(25), np.ones(25)
    for solution in subset_path(X, y, range(1, 7), alpha=0.3, solver=DESCENTS).solutions:
        held = solution.support
        swaps = [
            enumeration.squares(X[:, [*np.delete(held, i), j]], y, ones, alpha=0.3)
            for i in range(len(held))
            for j in np.setdiff1d(range(40), held)
        ]
        assert solution.objective <= min(swaps) * (1 + 1e-9)


def check_folds_agree_with_enumeration(seed):
    """Each penalty starts from the one before it."""
    rng = np.random.default_rng(seed)
    X = (rng.standard_normal((40, 8)) + rng.standard_normal((40, 1))) * rng.lognormal(size=8)
    y, alphas = X @ rng.standard_normal(8) + rng.standard_normal(40), [0.0, 300.0, 3.0]
    train, test = next(KFold(4).split(X))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = DashSubsetRegressorCV(range(1, 6), alphas=alphas, cv=[(train, test)]).fit(X, y)
    A, b = X[train] - X[train].mean(axis=0), y[train] - y[train].mean()
    results = model.cv_results_
    for params, rss in zip(results["params"], results["mean_train_rss"], strict=True):
        alpha, every = params["alpha"], map(list, enumeration.subsets(range(8), params["k"]))
        best = min(every, key=lambda s: enumeration.squares(A[:, s], b, np.ones(30), alpha=alpha))
        part = A[:, best]
        coef = np.linalg.solve(part.T @ part + alpha * np.eye(len(best)), part.T @ b)
        assert rss == pytest.approx(np.sum((b - part @ coef) ** 2), rel=1e-8)


@pytest.mark.parametrize("seeds", batches(6))
def test_folds_agree_with_enumeration(seeds):
    check_each(check_folds_agree_with_enumeration, seeds)


@pytest.mark.parametrize(("n", "p"), [(60, 1200), (500, 450)])
def test_folds_find_a_pair_that_is_useless_alone(n, p):
    rng = np.random.default_rng(0)
    X, signal = rng.standard_normal((n, p)), rng.standard_normal(n)
    X[:, 411] = X[:, 77] + 0.02 * signal
    model = DashSubsetRegressorCV(rule="one_se").fit(X, signal + 0.1 * rng.standard_normal(n))
    assert np.flatnonzero(model.support_).tolist() == [77, 411]


def test_only_sizes_whose_starts_disagree_get_restarts(monkeypatch):
    searched = []

    def spy(incumbent, *others):
        searched.append(incumbent.problem.k)
        return search(incumbent, *others)

    search, solver = outer.search, DashSolver(certify=False)
    monkeypatch.setattr(outer, "search", spy)
    rng = np.random.default_rng(0)
    X = np.linalg.qr(rng.standard_normal((200, 80)))[0]
    subset_path(X, rng.standard_normal(200), range(1, 13), fit_intercept=False, solver=solver)
    assert searched == [2, 12]  # These two look for pairs.
    subset_path(X[:30], rng.standard_normal(30), range(1, 13), solver=solver)
    assert len(searched[2:]) > 6


def test_descents_need_no_solve_for_each_size(monkeypatch):
    monkeypatch.delattr(sweeps.Sweeps, "_solve")
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((50, 500)), rng.standard_normal(50)
    path = subset_path(X, y, solver=DESCENTS)
    assert [len(solution.support) for solution in path.solutions] == list(range(1, 21))


@pytest.mark.parametrize("has_offset", [False, True])
def test_a_sparse_factor_has_the_products_of_its_dense_form(has_offset):
    rng = np.random.default_rng(0)
    factor = rng.standard_normal((30, 12)) * (rng.random((30, 12)) < 0.2)
    offset = (rng.random(30), rng.standard_normal(12)) if has_offset else None
    dense, specific = factor - (np.outer(*offset) if offset else 0), rng.random(12)
    sigma, index = LowRank(sparse.csc_array(factor), specific, offset), np.array([7, 2, 3])
    expected, values = dense.T @ dense + np.diag(specific), rng.standard_normal((3, 4))
    assert sigma.expand() == pytest.approx(expected)
    assert sigma.rows(index) == pytest.approx(expected[index])
    assert sigma.product(index, values) == pytest.approx(expected[:, index] @ values)
    assert sigma.rows(index[:0]).shape == (0, 12)
