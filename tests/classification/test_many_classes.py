"""Many classes: refits with no Hessian, and the limits on time and memory. Nothing is timed."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from skdash import DashSolver, DashSubsetClassifier
from skdash.core import Budget, Multinomial, NewtonRefitter, Pool
from skdash.core.kernels import pool
from skdash.core.search.moves.groups import neighbourhood
from skdash.selection.refits import subsets
from skdash.selection.refits.quasi_newton import QuasiNewtonFit


def table(rows, columns, classes, true, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns))
    scores = X[:, :true] @ rng.normal(size=(true, classes)) * 0.7
    y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    y[:classes] = range(classes)
    return X, y


def objective(model, X, y, alpha):
    deviance = 2 * log_loss(y, model.predict_proba(X), normalize=False)
    return deviance + alpha * (model.coef_**2).sum()


@pytest.mark.parametrize("seed", range(12))
def test_a_refit_with_no_hessian_brackets_newtons(seed):
    rng, (X, y), fixed = np.random.default_rng(seed), table(150, 5, 4, 3, seed), seed % 2
    X[:, 1] = X[:, 0] + 10.0 ** -rng.integers(7) * X[:, 1]
    columns = np.vstack([np.ones((fixed, len(X))), (X * 10 ** rng.uniform(-2, 2, 5)).T]).copy()
    loss, limit = Multinomial(y, 10 ** rng.uniform(-1, 1, len(X)), 4, 4), [np.inf, np.inf, 0.3]
    ridge, upper = (
        np.concatenate([[first] * fixed, rest]).repeat(4)
        for first, rest in ((0.0, 10 ** rng.uniform(-2, 1, 5)), (np.inf, [limit[seed % 3]] * 5))
    )
    start = np.zeros((len(columns), 4))
    newton = NewtonRefitter(Pool.whole(-upper, upper), columns, ridge, loss, bool)
    optimum = newton.fit_all(start)[1]
    fit = QuasiNewtonFit(loss, columns, [ridge, -upper, upper], fixed, is_centred=True)
    assert fit.bound(fit.minimise(start, lambda: True)[0]) <= optimum
    x, value, _ = fit.minimise(start, bool)
    assert optimum * (1 - 1e-3) <= fit.bound(x) <= optimum <= value * (1 + 1e-12)
    assert_allclose(value, optimum, rtol=1e-7)


@pytest.mark.parametrize(
    "options", [{"alpha": 1.0}, {}, {"alpha": 1.0, "bounds": (-0.5, 1)}, {"fit_intercept": False}]
)
@pytest.mark.parametrize("most_hessian", [0, np.inf])
def test_the_routes_for_costly_hessians_agree_with_a_proof(monkeypatch, options, most_hessian):
    X, y = table(400, 9, 5, 4)
    proved = DashSubsetClassifier(4, solver=DashSolver(certify=True), **options).fit(X, y)
    monkeypatch.setattr(subsets, "_COSTLY_STEP", 0)
    monkeypatch.setattr(neighbourhood, "_COSTLY_CLASSES", 0)
    monkeypatch.setattr(neighbourhood, "_MOST_HESSIAN", most_hessian)
    for certify in (False, True):
        model = DashSubsetClassifier(4, solver=DashSolver(certify=certify), **options).fit(X, y)
        assert_allclose(model.solution_.objective, proved.solution_.objective, rtol=1e-9)
        assert_allclose(model.coef_, proved.coef_, atol=1e-4)
    assert model.solution_.status == "optimal"


@pytest.mark.parametrize("certify", [False, True])
def test_a_hundred_classes_keep_to_the_memory_limit(certify):
    (X, y), limit = table(1000, 12, 100, 6), 10**7  # Newton's method would take 12 MB for a refit.
    solver = DashSolver(memory_limit=limit, certify=certify, effort=0)
    tracemalloc.start()
    try:
        model = DashSubsetClassifier(6, alpha=1.0, solver=solver).fit(X, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < limit
    assert np.flatnonzero(model.support_).tolist() == list(range(6))
    other = LogisticRegression(tol=1e-8, max_iter=1000).fit(X[:, :6], y)
    assert_allclose(model.solution_.objective, objective(other, X[:, :6], y, 1.0), rtol=1e-7)


def test_too_little_memory_is_refused_by_name():
    model = DashSubsetClassifier(2, solver=DashSolver(memory_limit=10**6))
    with pytest.raises(MemoryError, match=r"multinomial loss needs .* memory_limit is 1,000,000"):
        model.fit(*table(1000, 5, 100, 2))


@pytest.mark.parametrize("alpha", [0.0, 1.0])
def test_an_answer_that_is_cut_short_is_useful_and_says_so(monkeypatch, alpha):
    (X, y), polls = table(2000, 40, 100, 8), []
    monkeypatch.setattr(Budget, "remaining", lambda self: 0.0)
    monkeypatch.setattr(pool, "NewtonRefitter", None)  # No Hessian is begun in a search or a proof.
    minimise = QuasiNewtonFit.minimise
    monkeypatch.setattr(
        QuasiNewtonFit,
        "minimise",
        lambda self, x, must_stop: minimise(self, x, lambda: polls.append(1) or must_stop()),
    )
    model = DashSubsetClassifier(20, alpha=alpha, solver=DashSolver(time_limit=1)).fit(X, y)
    assert model.solution_.status == "time_limit"
    assert 0 < len(polls) < 100
    assert model.support_[:8].all()
    assert_allclose(model.solution_.objective, objective(model, X, y, alpha))
    assert model.solution_.objective < 1.4 * len(y) * np.log(100)


def wide_refitter(expired):
    X, y = table(400, 20, 40, 5)
    free, loss = np.full(800, np.inf), Multinomial(y, np.ones(400), 40, 40)
    return NewtonRefitter(Pool.whole(-free, free), X.T.copy(), np.ones(800), loss, expired)


def test_ctrl_c_ends_a_long_factorisation():
    seen = []

    def expired():
        if model.work in seen:  # The work of a factorisation is counted at its end.
            raise KeyboardInterrupt
        seen.append(model.work)

    model = wide_refitter(expired)
    with pytest.raises(KeyboardInterrupt):
        model.fit_all(np.zeros((20, 40)))
    assert np.diff(seen).max() < 1e8


def test_a_factorisation_that_is_cut_short_bounds_nothing():
    _, value, bound, _ = wide_refitter(lambda: True).fit_all(np.zeros((20, 40)))
    assert_allclose(value, 800 * np.log(40))
    assert bound == 0


def test_the_time_limit_ends_the_scoring_of_moves(monkeypatch):
    models = []

    def refitter(*arguments):
        models.append(NewtonRefitter(*arguments[:-1], lambda: True))
        return models[-1]

    monkeypatch.setattr(pool, "NewtonRefitter", refitter)
    solver = DashSolver(effort=0, certify=False)
    model = DashSubsetClassifier(1, alpha=1.0, solver=solver).fit(*table(500, 60, 60, 1))
    assert model.support_[0]
    assert 0 < max(one.work for one in models) < 5e8  # All the moves would take 2e9.


def test_threads_can_share_a_loss():
    X, y = table(3000, 16, 5, 16)
    loss, free = Multinomial(y, np.ones(len(y)), 5, 5), np.full(20, np.inf)

    def refit(columns):
        model = NewtonRefitter(Pool.whole(-free, free), columns, np.ones(20), loss, bool)
        return model.fit_all(np.zeros((4, 5)))[1:]

    parts = np.split(X.T.copy(), 4) * 2
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(refit, parts)) == list(map(refit, parts))
