"""Ill-conditioned and nearly exact fits, against enumeration in exact arithmetic."""

import warnings
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skdash import (
    DashSolver,
    DashSubsetRegressor,
    DashSubsetRegressorCV,
    DashSubsetRegressorIC,
    subset_path,
)
from skdash.exceptions import DataWarning
from tests.draws import batches, check_each, in_miniature
from tests.regression.exact import exact_subsets

OUTSIDE = [
    name for name, module in (("scip", "pyscipopt"), ("gurobi", "gurobipy")) if find_spec(module)
]
CERTAIN = DashSolver(certify=True)


def hard_columns(rng, n, p):
    """A table with one or two hard sets of columns, and the directions that they hide."""
    X, hidden = rng.standard_normal((n, p)), []
    for kind in rng.choice(8, rng.integers(1, 3)):
        (a, b, c), z = rng.permutation(p)[:3], rng.standard_normal(n)
        apart = 10 ** -rng.uniform(3, 10 if rng.random() < 0.85 else 15)
        if kind == 0:  # A start and an end.
            X[:, a] += rng.choice([0, 200])
            X[:, b] = X[:, a] + apart * z
        elif kind == 1:  # A total, and a small further part.
            X[:, c] = X[:, a] - 2 * X[:, b] + apart * z
        elif kind == 2:  # A year and its powers.
            X[:, [a, b, c]] = (10 ** rng.uniform(1, 4) + z[:, None]) ** [1, 2, 3]
            z = z ** rng.integers(2, 4)
        elif kind == 3:  # Evenly falling singular values.
            left = np.linalg.qr(rng.standard_normal((n, min(n, p))))[0]
            right = np.linalg.qr(rng.standard_normal((p, min(n, p))))[0]
            X, z = (left * np.geomspace(1, apart, min(n, p))) @ right.T, left[:, rng.integers(3)]
        elif kind == 4:  # A sum, up to its rounding.
            X[:, c] = X[:, a] + X[:, b] * rng.choice([1, apart])
        elif kind == 5:
            X[:, [a, b, c]] = np.eye(3)[rng.integers(3, size=n)]
        elif kind == 6:  # A clock beside a column of ones.
            X[:, a], X[:, b] = 1.0, 1 + apart * z
        hidden.append(z / np.abs(z).max())
    return X, np.transpose(hidden)


class Draw(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    k: int
    weights: np.ndarray | None
    options: dict

    def subsets(self):
        options = self.options
        found = exact_subsets(
            self.X, self.y, self.k, weights=self.weights, alpha=options.get("alpha", 0.0),
            intercept=options.get("fit_intercept", True),
            bounds=options.get("bounds", (-np.inf, np.inf)),
        )  # fmt: skip
        include = set(options.get("include", ()))
        return {held: exact for held, exact in found.items() if len({*held, *include}) <= self.k}

    @property
    def zero(self):
        """An RSS at the rounding of y."""
        weights = 1.0 if self.weights is None else self.weights
        rounding = 1e-13 if self.y.dtype == np.float64 else 2e-6
        weights = np.minimum(weights, 3e4)  # A fit passes through a row of huge weight.
        return np.sum(weights * (rounding * self.y.astype(float)) ** 2)


def draw(rng):
    n, p = int(rng.choice([5, 12, 30], p=[0.2, 0.4, 0.4])), int(rng.integers(4, 8))
    X, hidden = hard_columns(rng, n, p)
    sizes = 10 ** -rng.uniform(0, rng.choice([1, 10]), p) * (rng.random(p) < 0.5)
    y = X @ (sizes * rng.choice([-1, 1], p) / np.abs(X).max(axis=0).clip(1e-300))
    y += hidden @ (rng.random(hidden.shape[1]) < 0.6) + rng.choice([0, 5])
    y += rng.choice([1, 0.1, 10 ** -rng.uniform(3, 13), 0]) * rng.standard_normal(n)
    X *= 10 ** rng.uniform(-3, 6, p) if rng.random() < 0.3 else 1.0
    if rng.random() < 0.12:
        X, y = X.astype(np.float32), y.astype(rng.choice([np.float32, np.float64]))
    weights = None
    if rng.random() < 0.3:
        weights = rng.uniform(0.1, 3, n)
        weights[0] = rng.choice([0, 1, 1e8, 1e16])
    options = {"fit_intercept": bool(rng.random() < 0.7)}
    if rng.random() < 0.2:
        options["alpha"] = 10 ** rng.uniform(-20, 0)
    if rng.random() < 0.25:
        options["bounds"] = [(0.0, np.inf), (-np.inf, 0.0), (-0.5, 2.0), (-1e6, 1e6)][
            rng.integers(4)
        ]
    if rng.random() < 0.1:
        options["include"] = [int(rng.integers(p))]
    most = 3 if np.isfinite(options.get("bounds", np.inf)).all() else 5
    return Draw(X, y, int(rng.integers(1, most + 1)), weights, options)


def assert_true(solution, subsets, case, *, proved, warned):
    """The bound and the status are true. Where a proof was asked for, the answer is the best."""
    zero, bounds = case.zero, case.options.get("bounds", ())
    real = [exact for exact in subsets.values() if exact.nearness < 0.05]
    least = min(exact.objective for exact in real)
    assert solution.lower_bound <= least * (1 + 1e-6) + zero
    own = subsets.get(tuple(solution.support))
    if own is not None:
        assert solution.objective == pytest.approx(own.objective, rel=1e-6, abs=zero)
    if solution.status == "optimal":
        assert solution.objective <= least * (1 + 2e-6) + zero
        # A coefficient that rests on a bound is settled by that, however collinear its column.
        at_bound = np.isin(solution.x[solution.support], bounds).any()
        assert own is None or own.inflation < 2e10 or at_bound
    if proved:
        include = set(case.options.get("include", ()))
        resolved = min(
            (
                exact.objective
                for held, exact in subsets.items()
                if exact.nearness < 0.05 and exact.inflation <= 1e10 and include <= set(held)
            ),
            default=np.inf,
        )
        assert solution.objective <= resolved * (1 + 2e-6) + zero
        if solution.status != "optimal":
            assert warned
            assert max(exact.inflation for exact in subsets.values()) > 1e10


def caught(call):
    """The result, and whether it warned of unresolved columns."""
    with warnings.catch_warnings(record=True, action="always") as said:
        result = call()
    assert not [warning for warning in said if warning.category is RuntimeWarning]
    return result, any("ten digits" in str(warning.message) for warning in said)


def check(seed):
    rng = np.random.default_rng([9, seed])
    if seed % 4:
        check_case(rng, draw(rng))
        return
    with in_miniature(np.random.default_rng(seed)):
        check_case(rng, draw(rng), certify=True, n_jobs=2)


def check_case(rng, case, **settings):
    X = sparse.csr_array(case.X) if rng.random() < 0.15 else case.X
    backend = rng.choice(OUTSIDE) if OUTSIDE and rng.random() < 0.06 else "native"
    certify = [False, "auto", True][rng.choice(3, p=[0.15, 0.4, 0.45])]
    solver = DashSolver(certify=certify, effort=rng.choice([0, 0.05]), backend=str(backend))
    certify = solver.set_params(**settings).certify
    proved = certify is True or (certify == "auto" and backend == "native")
    subsets, route = case.subsets(), rng.random()
    ks, fit = range(1, case.k + 1), {"sample_weight": case.weights}
    if route < 0.1:
        path, warned = caught(
            lambda: subset_path(X, case.y, ks, solver=solver, **fit, **case.options)
        )
        for k, solution in zip(ks, path.solutions, strict=True):
            within = case._replace(k=k).subsets()
            assert_true(solution, within, case, proved=certify is True, warned=warned)
        return
    if route < 0.15:
        model = DashSubsetRegressorIC(ks, solver=solver, **case.options)
    elif route < 0.17 and len(case.y) > 5:
        options = dict(case.options)
        model = DashSubsetRegressorCV(
            ks, alphas=[options.pop("alpha", 0)], cv=2, solver=solver, **options
        )
    else:
        model = DashSubsetRegressor(
            case.k, n_best=3 if route < 0.27 else 1, solver=solver, **case.options
        )
    _, warned = caught(lambda: model.fit(X, case.y, **fit))
    if hasattr(model, "k_"):
        subsets = case._replace(k=model.k_).subsets()
    assert_true(model.solution_, subsets, case, proved=proved, warned=warned)
    if model.n_best > 1 and model.solution_.status == "optimal" and "bounds" not in case.options:
        listed = model.best_subsets_
        others = [
            exact.objective
            for held, exact in subsets.items()
            if exact.nearness < 0.05 and held not in set(listed["features"])
            and set(case.options.get("include", ())) <= set(held)
        ]  # fmt: skip
        last = listed["objective"].iloc[-1]
        # A subset that adds a column of no use to a listed one is not listed again.
        ties = [
            value
            for value in others
            if not np.isclose(listed["objective"], value, 2e-6, case.zero).any()
        ]
        assert last <= min(ties, default=np.inf) * (1 + 2e-6) + case.zero


@pytest.mark.parametrize("seeds", batches(200), ids=str)
def test_hard_fits_equal_exact_enumeration(seeds):
    check_each(check, seeds)


@pytest.mark.parametrize("seed", [12295, 12629, 12895, 13969, 14365, 14426, 14496, 15512, 19909])
def test_rare_draws(seed):
    """Totals with a tiny part, unresolved columns, zeros of no weight, and a trap for SCIP."""
    check(seed)


def test_a_row_of_huge_weight_hides_no_small_term_in_a_nearly_constant_column():
    check(200043)


def start_and_end(n, p, apart=1.0):
    """Columns 7 and p − 2 are times, and y is their difference plus three ordinary columns."""
    rng = np.random.default_rng(0)
    X, duration = rng.standard_normal((n, p)), rng.uniform(1, 10, n)
    X[:, 7] = 1.7e9 + rng.uniform(0, 3e7, n)
    X[:, -2] = X[:, 7] + apart * duration
    return X, duration + X[:, :3].sum(axis=1) + rng.normal(0, 0.3, n)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(100, 12), (400, 300), (900, 800), (100, 3000)])
@pytest.mark.parametrize("certify", ["auto", False])
def test_a_start_and_an_end_are_found_among_many_columns(shape, certify):
    solver = DashSolver(effort=0.02, certify=certify)
    model = DashSubsetRegressor(5, solver=solver).fit(*start_and_end(*shape))
    assert list(model.solution_.support) == [0, 1, 2, 7, shape[1] - 2]


@pytest.mark.parametrize("shape", [(200, 100), (60, 2000)])
def test_a_small_term_is_found_among_many_columns(shape):
    X = np.random.default_rng(0).standard_normal(shape)
    model = DashSubsetRegressor(6).fit(X, X[:, [3, 20, 50, 90]] @ [1, 1e-4, 1e-8, 1e-11])
    assert list(model.solution_.support) == [3, 20, 50, 90]
    assert model.solution_.status == "optimal"


@pytest.mark.parametrize("certify", ["auto", True])
def test_columns_past_resolution_are_named_and_nothing_is_claimed(certify):
    rng = np.random.default_rng(0)
    X, z = (
        pd.DataFrame(rng.standard_normal((40, 5)), columns=list("abcde")),
        rng.standard_normal(40),
    )
    X["d"], y = X["b"] + 1e-12 * z, z + 0.1 * rng.standard_normal(40)
    with pytest.warns(DataWarning, match="columns 'b', 'd' are collinear .* Drop one"):
        model = DashSubsetRegressor(2, solver=DashSolver(certify=certify)).fit(X, y)
    assert model.solution_.status == "feasible"
    assert (
        model.solution_.lower_bound <= exact_subsets(X.to_numpy(), y, 2)[1, 3].objective * 1.000001
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("k", [3, 4, 5])
def test_the_rounding_of_a_sum_is_never_fitted(dtype, k):
    X = (np.random.default_rng(0).standard_normal((30, 5)) + 100).astype(dtype)
    X[:, 2] = X[:, 0] + X[:, 1]
    noise = X[:, 2].astype(float) - X[:, 0] - X[:, 1]
    model = DashSubsetRegressor(k, solver=CERTAIN).fit(X, X[:, 0] + noise / noise.std())
    assert not model.support_[:3].all()
    assert model.solution_.status == "optimal"


def test_filip_at_every_size(shared):
    x, y = pd.read_csv(shared / "data" / "regression" / "filip.csv").to_numpy().T
    X = x[:, None] ** np.arange(1, 11)
    path, subsets = subset_path(X, y, solver=CERTAIN), exact_subsets(X, y, 10)
    for k, solution in zip(path.ks, path.solutions, strict=True):
        best = min(exact.objective for held, exact in subsets.items() if len(held) <= k)
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(best, rel=1e-7))
    assert path.rss[-1] == pytest.approx(0.795851382172941e-3, rel=1e-7)


def test_a_criterion_sees_a_small_term():
    rng = np.random.default_rng(1)
    X = rng.standard_normal((200, 6))
    y = X[:, 1] + 1e-8 * X[:, 4] + 1e-11 * rng.standard_normal(200)
    assert list(DashSubsetRegressorIC([1, 2, 3]).fit(X, y).solution_.support) == [1, 4]
