"""`feature_groups`, `requires` and several responses, as a user meets them."""

import pickle
import time

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from skdash import (
    DashSolver,
    DashSubsetRegressor,
    DashSubsetRegressorCV,
    DashSubsetRegressorIC,
    subset_path,
)
from skdash.exceptions import DataWarning, InfeasibleError
from skdash.selection.interactions import hierarchy
from tests.selection import enumeration

pytestmark = pytest.mark.filterwarnings("ignore:The best k")

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.standard_normal((80, 8)), columns=list("abcdefgh"))
y = 3 * X["a"] + 2 * X["e"] + X["h"] + 0.3 * rng.standard_normal(80)
Y = pd.DataFrame({"u": y, "v": X["e"] - X["b"] + rng.standard_normal(80)})
LABELS = ["z", "m", "z", "q", "m", "q", "z", "last"]


def chosen(k, X=X, y=y, **options):
    return DashSubsetRegressor(k, **options).fit(X, y).selected_groups_


@pytest.mark.parametrize(
    ("groups", "labels"),
    [
        (LABELS, ["z", "m"]),
        (np.array([7, 3, 7, 9, 3, 9, 7, 0]), [7, 3]),
        (pd.Series(LABELS, index=X.columns)[::-1], ["z", "m"]),
        ({"m": ["b", "e"], "z": ["g", "a", 2]}, ["z", "m"]),
        ({("m", 1): ["b", "e"], 1.5: ["g", "a", "c"]}, [1.5, ("m", 1)]),
    ],
)
def test_any_labels_give_the_same_fit(groups, labels):
    model = DashSubsetRegressor(2, feature_groups=groups).fit(X, y)
    assert model.selected_groups_ == labels
    assert list(model.get_feature_names_out()) == list("abceg")
    assert_allclose(
        model.predict(X), LinearRegression().fit(X[list("abceg")], y).predict(X[list("abceg")])
    )
    assert model.solution_.status == "optimal"
    assert model.best_subsets_["groups"][0] == tuple(labels)


def test_a_label_or_any_column_stands_for_its_group():
    for key in ("q", ["q"], "d", [5], X.columns == "f"):
        assert chosen(2, feature_groups=LABELS, include=key) == ["z", "q"]
    assert chosen(2, feature_groups=LABELS, exclude="c") == ["m", "last"]
    assert chosen(1, X.to_numpy(), feature_groups=[0, 0, 1, 1, 2, 2, 3, 3], include=[1]) == [1]
    assert chosen(3, feature_groups={"m": ["b", "e"]}) == ["a", "m", "h"]
    assert chosen(2, X.assign(b=1.0), feature_groups=list("ABCDEFGH"), include="B") == ["A", "B"]
    assert chosen(3) == ["a", "e", "h"]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"feature_groups": LABELS[:3]}, ValueError, "3 labels for 8 columns"),
        ({"feature_groups": [[0, 1], [2, 3]]}, ValueError, r"dict\(enumerate"),
        ({"feature_groups": {1: ["a", "b"], 2: ["b"]}}, ValueError, "'b' in both 1 and 2"),
        ({"feature_groups": {1: ["A"]}}, ValueError, "Did you mean 'a'"),
        ({"feature_groups": {1: []}}, ValueError, "no columns for 1"),
        ({"feature_groups": LABELS, "include": "lest"}, ValueError, "Did you mean 'last'"),
        ({"feature_groups": LABELS, "include": "a", "exclude": "c"}, InfeasibleError, "name 'z'"),
        ({"requires": ["a"]}, ValueError, "must be a dict"),
        ({"requires": {"a": "bb"}}, ValueError, "requires names 'bb'"),
        ({"requires": {"a": ["b", "c"]}, "include": "a"}, InfeasibleError, "they require"),
        ({"requires": {"a": "b"}, "include": "a", "exclude": "b"}, InfeasibleError, "requires 'b'"),
    ],
)
def test_errors_name_the_fault(options, error, message):
    with pytest.raises(error, match=message):
        chosen(2, **options)


def test_a_cycle_is_selected_together_and_what_cannot_fit_never():
    assert chosen(3, requires={"a": "b", "b": "c", "c": "a"}) == ["a", "b", "c"]
    assert chosen(2, requires={"a": "b", "b": "c", "c": "a"}) == ["e", "h"]
    assert chosen(2, X.assign(b=1.0), requires={"a": "b"}) == ["a", "b"]


def test_the_search_brings_in_what_a_term_requires():
    wide = pd.DataFrame(np.random.default_rng(1).standard_normal((150, 25))).add_prefix("x ")
    target = wide["x 3"] * wide["x 17"] + wide["x 9"] ** 2 + 0.1 * wide["x 0"]
    model = DashSubsetRegressor(5, requires="interactions", solver=DashSolver(certify=False))
    pipeline = make_pipeline(PolynomialFeatures(include_bias=False), model)
    pipeline.set_output(transform="pandas").fit(wide, target)
    assert model.selected_groups_ == ["x 3", "x 9", "x 17", "x 3 x 17", "x 9^2"]


def test_the_hierarchy_in_names():
    def read(*names):
        found = hierarchy(np.array(names, dtype=object))
        return {names[j]: {names[i] for i in parts} for j, parts in found.items()}

    assert read("1", "a", "b", "a^2", "a b", "a^2 b") == {
        "a^2": {"a"},
        "a b": {"a", "b"},
        "a^2 b": {"a", "b", "a^2", "a b"},
    }
    assert read("a", "C(t)[T.9:30]", "a:C(t)[T.9:30]", "a:z", "mean a") == {
        "a:C(t)[T.9:30]": {"a", "C(t)[T.9:30]"},
        "a:z": {"a"},
    }
    step = make_column_transformer((PolynomialFeatures(include_bias=False), ["a", "b"])).fit(X)
    assert len(read(*step.get_feature_names_out())["polynomialfeatures__a b"]) == 2
    with pytest.warns(DataWarning, match="nothing is required"):
        chosen(2, requires="interactions")
    with pytest.raises(ValueError, match="set_output"):
        chosen(2, X.to_numpy(), requires="interactions")


@pytest.mark.parametrize("alpha", [0.0, 3.0])
def test_several_responses_are_shaped_as_ridges(alpha):
    model = DashSubsetRegressor(8, alpha=alpha).fit(X, Y)
    ridge = Ridge(alpha).fit(X, Y)
    assert_allclose(model.coef_, ridge.coef_)
    assert_allclose(model.intercept_, ridge.intercept_)
    assert model.solution_.status == "optimal"
    assert model.summary().splitlines()[-10].split() == ["feature", "u", "v"]
    path = subset_path(X, Y, [1, 3], alpha=alpha)
    assert (path.coefs.shape, path.intercepts.shape) == ((2, 2, 8), (2, 2))
    assert len(path.to_frame()["features"][3]) == 3


@pytest.mark.parametrize("scoring", [None, "r2"])
def test_cross_validation_agrees_with_a_grid_search(scoring):
    options = {"feature_groups": LABELS, "requires": {"last": "q"}}
    ours = DashSubsetRegressorCV([1, 2, 3], alphas=[0, 5], cv=3, scoring=scoring, **options)
    grid = {"alpha": [0, 5], "k": [1, 2, 3]}
    theirs = GridSearchCV(
        DashSubsetRegressor(**options), grid, cv=3, scoring=scoring or "neg_mean_squared_error"
    )
    scores = [model.fit(X, Y).cv_results_["mean_test_score"] for model in (ours, theirs)]
    assert_allclose(*scores)


@pytest.mark.parametrize("criterion", ["aicc", "cp", "ebic"])
def test_every_criterion_is_proved_for_sizes_with_holes(criterion):
    model = DashSubsetRegressorIC([1, 3], criterion=criterion, feature_groups=LABELS, n_best=2)
    model.fit(X, y)
    assert (model.k_, model.selected_groups_) == (3, ["z", "m", "last"])
    assert model.criterion_bound_ == pytest.approx(model.criterion_.min())
    assert len(model.best_subsets_) == 2
    stored = pickle.loads(pickle.dumps(model))
    assert "3 of 4 groups" in stored.summary() and "z, m, last" in stored.summary()
    assert stored.path_.to_frame()["groups"][1] == ("z",)


def test_a_path_is_the_best_of_each_size():
    path = subset_path(X, y, "all", feature_groups=LABELS)
    values = enumeration.values(
        enumeration.squares, X.to_numpy(), y.to_numpy(), np.ones(80), LABELS, 4
    )
    best = [min(value for subset, value in values.items() if len(subset) <= k) for k in range(5)]
    assert_allclose(path.objectives, best)
    assert {solution.status for solution in path.solutions} == {"optimal"}


@pytest.mark.parametrize(("backend", "package"), [("scip", "pyscipopt"), ("gurobi", "gurobipy")])
@pytest.mark.parametrize("target", [y, Y], ids=["one", "several"])
def test_an_outside_solver_takes_groups_and_requires(backend, package, target, monkeypatch):
    pytest.importorskip(package)
    options = {"feature_groups": LABELS, "requires": {"z": "q"}}
    native = DashSubsetRegressor(2, **options).fit(X, target)
    # Left with a poor start and no native tree, the solver has to find the answer and the bound.
    monkeypatch.setattr("skdash.core.proof.trees.groups.forest.GroupEnumeration", None)
    monkeypatch.setattr(
        "skdash.core.solver.search", lambda best, *_: (best.problem.answer(np.array([3])), 0.0)
    )
    solver = DashSolver(backend=backend, certify=True)
    model = DashSubsetRegressor(2, solver=solver, **options).fit(X, target)
    assert model.selected_groups_ == native.selected_groups_ != ["last"]
    assert model.solution_.status == "optimal"


def test_a_wide_table_takes_back_groups_that_the_first_pool_lacks():
    rng = np.random.default_rng(2)
    wide = rng.standard_normal((100, 6000))
    target = wide[:, [10, 11, 3000, 5999]] @ [9, 9, 2, 0.3] + 0.01 * rng.standard_normal(100)
    solver = DashSolver(effort=0)
    assert chosen(3, wide, target, feature_groups=np.arange(6000) // 3, solver=solver) == [
        3,
        1000,
        1999,
    ]


def test_groups_past_the_memory_limit_are_refused():
    with pytest.raises(MemoryError, match="widest groups have 7 columns"):
        chosen(2, feature_groups=LABELS, solver=DashSolver(memory_limit=3000))


def test_the_time_limit_ends_a_proof_with_a_true_bound():
    rng = np.random.default_rng(3)
    noise, solver = rng.standard_normal((400, 201)), DashSolver(certify=True, time_limit=0.3)
    model = DashSubsetRegressor(12, feature_groups=np.arange(200) // 2, solver=solver)
    began = time.process_time()
    solution = model.fit(noise[:, :200], noise[:, 200]).solution_
    assert time.process_time() - began < 20  # The whole tree would take years.
    assert solution.status == "time_limit" and solution.lower_bound < solution.objective
