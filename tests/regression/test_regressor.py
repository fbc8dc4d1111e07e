"""DashSubsetRegressor against enumeration, and what it reports."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import NotFittedError

from skdash.core.settings import DashSolver
from skdash.exceptions import InfeasibleError
from skdash.regression import DashSubsetRegressor
from skdash.selection import design
from tests.regression.helpers import base_case, correlated, objective, ranked_subsets


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_arguments_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    n, p, k = rng.choice([6, 25]), 7, int(rng.integers(1, 5))
    X = (rng.standard_normal((n, p)) + 1) * (rng.random((n, p)) < 0.8) * rng.uniform(0.3, 3, p)
    y = X @ rng.standard_normal(p) + rng.standard_normal(n)
    weights = rng.uniform(0.1, 3, n) * (np.arange(n) > 0) if rng.random() < 0.5 else None
    alpha, intercept = rng.choice([0.0, 2.0]), bool(rng.integers(2))
    boxes = [(-np.inf, np.inf), (0.0, np.inf), (-0.4, 0.7), (0.3, 2.0), (-rng.random(p), 0.5)]
    lower, upper = boxes[seed % 5]
    include, exclude = [2] * rng.integers(2), [4] * rng.integers(2)
    model = DashSubsetRegressor(
        k, alpha=alpha, fit_intercept=intercept, bounds=(lower, upper), include=include,
        exclude=exclude,
    ).fit(sparse.csr_array(X) if seed % 3 == 0 else X, y, weights)  # fmt: skip

    best, _ = ranked_subsets(
        X, y, range(k + 1), weights=weights, alpha=alpha, intercept=intercept, lower=lower,
        upper=upper, include=include, exclude=exclude,
    )[0]  # fmt: skip
    value = objective(model, X, y, 1.0 if weights is None else weights, alpha)
    assert value == pytest.approx(best, rel=1e-6, abs=1e-10)
    assert model.solution_.objective == pytest.approx(value, rel=1e-10, abs=1e-12)
    assert model.solution_.status == "optimal"
    assert len({*np.flatnonzero(model.coef_), *include}) <= k
    assert not model.coef_[exclude].any()
    assert ((model.coef_ >= lower) & (model.coef_ <= upper))[model.support_].all()
    assert_array_equal(model.solution_.x, model.coef_)
    assert model.solution_.history[-1].objective == model.solution_.objective


@pytest.mark.parametrize("shape", [(3000, 200), (150, 2500)])
@pytest.mark.parametrize("form", [np.asfortranarray, sparse.csr_matrix, sparse.coo_array])
def test_layout_does_not_matter_over_several_blocks(shape, form):
    X, y = correlated(*shape)
    X[np.abs(X) < 0.3] = 0
    weights = np.random.default_rng(1).integers(0, 3, len(y))
    solver = DashSolver(effort=0.1, certify=False)
    model = DashSubsetRegressor(3, solver=solver).fit(form(X), y, weights)
    assert list(model.get_support(indices=True)) == [0, (shape[1] - 1) // 2, shape[1] - 1]
    best, _ = ranked_subsets(X[:, model.support_], y, [3], weights=weights)[0]
    assert model.solution_.objective == pytest.approx(best, rel=1e-10)
    assert_allclose(model.predict(form(X)), X @ model.coef_ + model.intercept_)


@pytest.mark.parametrize("alpha", [0.0, 3.0])
def test_n_best_is_the_head_of_the_enumeration(alpha):
    X, y = correlated(40, 9, noise=3.0)
    model = DashSubsetRegressor(3, alpha=alpha, n_best=6).fit(X, y)
    expected = ranked_subsets(X, y, range(4), alpha=alpha)[:6]
    assert model.solution_.status == "optimal"
    assert list(model.best_subsets_.columns) == ["features", "objective"]
    assert list(model.best_subsets_["features"]) == [subset for _, subset in expected]
    assert_allclose(model.best_subsets_["objective"], [value for value, _ in expected])


def test_arguments_by_name():
    X, y = base_case()
    frame = pd.DataFrame(X, columns=["age", "dose", "height", "weight"])
    model = DashSubsetRegressor(2, include=["weight"], bounds=(None, {"age": 2.1})).fit(frame, y)
    assert model.best_subsets_["features"].tolist() == [("age", "weight")]
    assert model.coef_[0] == 2.1
    assert not DashSubsetRegressor(2, exclude="age").fit(frame, y).support_[0]
    with pytest.raises(ValueError, match="Did you mean 'weight'"):
        DashSubsetRegressor(2, include=["wieght"]).fit(frame, y)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"k": -1}, ValueError, "k must be"),
        ({"k": 2.5}, ValueError, "k must be"),
        ({"alpha": -1.0}, ValueError, "alpha"),
        ({"alpha": np.nan}, ValueError, "alpha must be finite"),
        ({"n_best": 0}, ValueError, "n_best"),
        ({"positive": "yes"}, TypeError, "positive"),
        ({"bounds": 1.0}, ValueError, "pair"),
        ({"bounds": (1, 0)}, ValueError, "lower bound"),
        ({"bounds": (-2, -1), "positive": True}, ValueError, "positive=True"),
        ({"k": 1, "include": [0, 1]}, InfeasibleError, "Raise k to at least 2"),
        ({"include": [0], "exclude": [0]}, InfeasibleError, "both name 0"),
        ({"solver": "gurobi"}, ValueError, "DashSolver"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        DashSubsetRegressor(**arguments).fit(*base_case())


@pytest.mark.parametrize(
    ("weights", "message"),
    [(np.ones(3), "20 rows"), (np.r_[np.ones(19), -1], "row 19"), (np.full(20, np.nan), "NaN")],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        DashSubsetRegressor().fit(*base_case(), weights)


def test_a_problem_past_the_size_limit_is_refused():
    X = sparse.csc_array((2, 1_000_000))
    with pytest.raises(MemoryError, match="GiB"):
        DashSubsetRegressor(900_000).fit(X, [0.0, 1.0])


@pytest.mark.parametrize("backend", ["native", "scip", "gurobi"])
@pytest.mark.parametrize("method", ["refined", "two_stage"])
def test_every_route_reports_a_valid_bound(backend, method):
    pytest.importorskip({"native": "skdash", "scip": "pyscipopt", "gurobi": "gurobipy"}[backend])
    X, y = correlated(40, 10)
    solver = DashSolver(method=method, backend=backend, certify=True)
    model = DashSubsetRegressor(3, solver=solver).fit(X, y)
    best, _ = ranked_subsets(X, y, [3])[0]
    assert model.solution_.lower_bound <= best * (1 + 1e-9)
    assert model.solution_.objective == pytest.approx(objective(model, X, y))
    if method == "refined":
        assert model.solution_.status == "optimal"
        assert model.solution_.objective == pytest.approx(best)


def test_an_unproved_fit_says_so():
    X, y = correlated(40, 300, noise=3.0)
    model = DashSubsetRegressor(8, solver=DashSolver(effort=0.1)).fit(X, y)
    assert (model.solution_.status, model.solution_.lower_bound) == ("feasible", 0.0)
    assert "not proved" in model.summary()
    assert 8 <= len(model.solution_.kept) < 300
    model.set_params(solver__certify=True, solver__time_limit=0.05).fit(X, y)
    assert model.solution_.status == "time_limit"


def test_summary():
    X, y = base_case()
    with pytest.raises(NotFittedError):
        DashSubsetRegressor().summary()
    model = DashSubsetRegressor(2).fit(pd.DataFrame(X, columns=["age", "dose", "u", "v"]), y)
    text = model.summary()
    for part in ["2 of 4", "age", "dose", "optimal", "gap", f"{objective(model, X, y):.8g}"]:
        assert part in text


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize("shape", [(30, 5), (5, 30)])
def test_the_data_is_not_changed(form, shape):
    X, y = correlated(*shape)
    given = form(X), y.copy(), np.arange(1.0, len(y) + 1)
    DashSubsetRegressor(2, alpha=1.0).fit(*given)
    assert_array_equal(sparse.csr_array(given[0]).toarray(), X)
    assert_array_equal(given[1:], [y, np.arange(1.0, len(y) + 1)])


@pytest.mark.parametrize("seed", range(16))
def test_a_wide_table_used_in_place_gives_what_its_copy_gives(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    X, y = correlated(25, 1700, seed, noise=0.1)
    X = np.asarray(X * rng.uniform(0.1, 10, 1700) + (3, 1e7)[seed % 8 == 7], order="CF"[seed % 2])
    X[:, 5] = 2.0
    X.flags.writeable = False
    weights = rng.integers(0, 4, 25) if seed % 3 else None
    model = DashSubsetRegressor(
        2, alpha=(0.0, 0.5)[seed // 2 % 2], fit_intercept=seed % 5 > 0, positive=seed % 7 == 3
    )
    copied = model.fit(X, y, weights).solution_
    monkeypatch.setattr(design, "_ALWAYS_COPIED", 0)
    in_place = model.fit(X, y, weights).solution_
    assert_allclose(in_place.x, copied.x, rtol=1e-9)
    assert_array_equal(in_place.kept, copied.kept)
    assert in_place.status == copied.status


def _peak_bytes(X, y):
    model = DashSubsetRegressor(5, solver=DashSolver(effort=0.1))
    model.fit(X[:50, :200], y[:50])  # What only a first fit allocates is not counted.
    tracemalloc.start()
    try:
        model.fit(X, y)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("shape", "copies"), [((500, 60_000), 0.6), ((80_000, 100), 0.25)])
def test_a_large_table_is_not_copied(shape, copies, order):
    rng = np.random.default_rng(0)
    X = rng.random(shape) if order == "C" else rng.random(shape[::-1]).T
    assert _peak_bytes(X, X[:, :5].sum(axis=1) + 0.1 * rng.random(len(X))) < copies * X.nbytes


@pytest.mark.parametrize("order", "CF")
def test_a_wide_table_far_off_centre_takes_one_working_copy(order):
    rng = np.random.default_rng(0)
    X = rng.random((500, 60_000)) if order == "C" else rng.random((60_000, 500)).T
    X[:, -1] += 1e6
    peak = _peak_bytes(X, X[:, :5].sum(axis=1) + 0.1 * rng.random(len(X)))
    assert X.nbytes < peak < 1.5 * X.nbytes


def test_sparse_input_stays_sparse():
    rng = np.random.default_rng(0)
    X = sparse.random_array((5000, 20_000), density=0.002, format="csr", random_state=rng)
    y = X[:, :5].sum(axis=1) + 0.01 * rng.standard_normal(5000)
    assert _peak_bytes(X, y) < 8 * 5000 * 20_000 / 8
