"""The classifiers against `LogisticRegression`, and on awkward classes."""

import pickle
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.calibration import CalibratedClassifierCV
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from benchmarks import cases
from skdash import (
    DashSolver,
    DashSubsetClassifier,
    DashSubsetClassifierCV,
    DashSubsetClassifierIC,
)
from skdash.exceptions import BackendError, DataWarning
from skdash.selection import design

pytestmark = pytest.mark.filterwarnings("ignore:The best k", "ignore:The intercept alone")

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.standard_normal((200, 6)) * [1, 10, 0.1, 1, 1, 1] + 3, columns=list("abcdef"))
odds = (2 * (X["a"] - 3) - 1.5 * (X["e"] - 3) + rng.logistic(size=200)).to_numpy()
y, three = (odds > 1).astype(int), np.digitize(odds, [-1, 2])
each_y = pytest.mark.parametrize("y", [y, three], ids=["two", "three"])
QUICK = DashSolver(effort=0.1)


@pytest.mark.filterwarnings("ignore:.*separate the classes")
@parametrize_with_checks(
    [
        DashSubsetClassifier(),
        DashSubsetClassifierCV([1, 3], cv=2, solver=QUICK),
        DashSubsetClassifierIC(),
    ],
)
def test_estimator_checks(estimator, check):
    check(estimator)


@each_y
@pytest.mark.parametrize("alpha", [0.0, 2.0])
@pytest.mark.parametrize(
    "options",
    [{}, {"fit_intercept": False}, {"class_weight": "balanced"}, {"class_weight": {1: 3}}],
)
def test_with_no_limit_it_is_logistic_regression(y, alpha, options):
    ours = DashSubsetClassifier(6, alpha=alpha, **options).fit(X, y)
    C = 1 / alpha if alpha else 1e30
    theirs = LogisticRegression(C=C, solver="newton-cg", tol=1e-12, **options).fit(X, y)
    if len(theirs.coef_) > 1:  # With no penalty, adding the same to every class changes nothing.
        theirs.coef_ -= theirs.coef_.mean(axis=0)
        theirs.intercept_ -= theirs.intercept_.mean()
    for name in ("predict_proba", "predict_log_proba", "decision_function", "predict"):
        assert_allclose(getattr(ours, name)(X), getattr(theirs, name)(X), atol=1e-5)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-4)
    assert ours.solution_.status == "optimal"


@pytest.mark.parametrize("names", [("no", "yes"), (False, True), (-1, 1), (2.0, 7.0)])
def test_labels_of_any_kind(names):
    labels = pd.Series(np.array(names)[y])
    model = pickle.loads(pickle.dumps(DashSubsetClassifier(2).fit(X, labels)))
    assert (tuple(model.classes_), model.selected_groups_) == (names, ["a", "e"])
    assert (model.predict(X) == np.array(names)[DashSubsetClassifier(2).fit(X, y).predict(X)]).all()
    assert "deviance" in model.summary()


@each_y
def test_sparse_large_and_categorical_tables(y, monkeypatch):
    expected = DashSubsetClassifier(2).fit(X, y).predict_proba(X)
    table = sparse.csr_array(X)
    assert_allclose(DashSubsetClassifier(2).fit(table, y).predict_proba(table), expected, atol=1e-8)
    monkeypatch.setattr(design, "_ALWAYS_COPIED", 0)
    table = np.ascontiguousarray(X)
    assert_allclose(DashSubsetClassifier(2).fit(table, y).predict_proba(table), expected, atol=1e-8)
    table = X.assign(a=pd.qcut(X["a"], 2, labels=["low", "high"]))
    model = DashSubsetClassifier(2, alpha=1.0, categorical_features=["a"]).fit(table, y)
    encoded = pd.get_dummies(table[["a", "e"]])
    theirs = LogisticRegression(solver="newton-cg", tol=1e-10).fit(encoded, y)
    assert_allclose(model.predict_proba(table), theirs.predict_proba(encoded), atol=1e-6)


def test_what_cannot_be_fitted_is_refused():
    with pytest.raises(ValueError, match="only one class: 'a'"):
        DashSubsetClassifier().fit(X, ["a"] * 200)
    with pytest.raises(ValueError, match="one class with a weight"):
        DashSubsetClassifier().fit(X, y, sample_weight=y)
    with pytest.raises(ValueError, match="continuous"):
        DashSubsetClassifier().fit(X, odds)
    with pytest.raises(ValueError, match="class_weight must be"):
        DashSubsetClassifier(class_weight="even").fit(X, y)
    with pytest.raises(ValueError, match="criterion must be"):
        DashSubsetClassifierIC(criterion="cp").fit(X, y)
    for backend in ("scip", "gurobi"):
        with pytest.raises(BackendError, match=r'logistic loss.*backend="native"'):
            DashSubsetClassifier(2, solver=DashSolver(backend=backend)).fit(X, y)


@each_y
@pytest.mark.parametrize("wholly", [True, False])
@pytest.mark.parametrize("options", [{}, {"positive": True}, {"fit_intercept": False}])
def test_a_separating_column(y, wholly, options):
    leaky = X.assign(leak=y - 0.5 if wholly else (y == y.max()) * (np.arange(200) % 2))
    model = DashSubsetClassifier(3, solver=DashSolver(certify=True), **options)
    with pytest.warns(DataWarning, match="'leak'.*separate.*alpha"):
        model.fit(leaky, y)
    assert np.isfinite(model.predict_log_proba(leaky)).all()
    assert model.solution_.status == "optimal"
    if wholly and model.fit_intercept:
        assert model.selected_groups_ == ["leak"] and model.score(leaky, y) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert model.set_params(alpha=0.1).fit(leaky, y).solution_.status == "optimal"


def test_sure_rows_are_not_separation():
    steep = X.assign(a=np.sinh(3 * (X["a"] - 3)))
    labels = steep["a"] + np.random.default_rng(1).logistic(size=200) > 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert DashSubsetClassifier(2).fit(steep, labels).predict_proba(steep).min() < 1e-100


@each_y
def test_a_row_of_huge_weight_does_not_make_the_others_negligible(y):
    weights = np.append(1e12, np.ones(199))
    model = DashSubsetClassifier(2).fit(X, y, weights)
    pairs = [DashSubsetClassifier(2).fit(X[list(two)], y, weights) for two in combinations(X, 2)]
    assert model.solution_.objective == pytest.approx(min(p.solution_.objective for p in pairs))
    assert model.solution_.status == "optimal"


def test_one_row_in_a_thousand():
    rng = np.random.default_rng(2)
    table = rng.standard_normal((20_000, 5))
    labels = 1.5 * table[:, 3] + rng.logistic(size=20_000) > 8
    model = DashSubsetClassifier(1).fit(table, labels)
    assert (model.selected_groups_, model.solution_.status) == ([3], "optimal")
    assert model.predict_proba(table)[:, 1].sum() == pytest.approx(labels.sum())


@each_y
@pytest.mark.parametrize("scoring", [None, "accuracy"])
def test_cross_validation_agrees_with_a_grid_search(y, scoring):
    labels, options = np.array(["x", "y", "z"])[y], {"class_weight": "balanced"}
    ours = DashSubsetClassifierCV([1, 2], alphas=[0, 9], cv=3, scoring=scoring, **options)
    grid, scoring = {"alpha": [0, 9], "k": [1, 2]}, scoring or "neg_log_loss"
    theirs = GridSearchCV(DashSubsetClassifier(**options), grid, cv=3, scoring=scoring)
    assert_allclose(
        *(model.fit(X, labels).cv_results_["mean_test_score"] for model in (ours, theirs))
    )


@pytest.mark.filterwarnings("ignore:.*separate the classes", "ignore:The least populated")
@pytest.mark.parametrize("cv", [3, KFold(3)])
@pytest.mark.parametrize("others", [y, 0 * y], ids=["of three", "of two"])
def test_a_fold_that_lacks_a_class_still_scores(cv, others):
    labels = np.where(np.arange(200) == 0, 5, others)
    model = DashSubsetClassifierCV([1, 2], alphas=[0, 1], cv=cv).fit(X, labels)
    assert np.isfinite(model.cv_results_["mean_test_score"]).all()
    assert model.classes_[-1] == 5


def test_in_a_pipeline_and_calibrated():
    pipeline = make_pipeline(StandardScaler(), DashSubsetClassifierIC(), LogisticRegression())
    assert pipeline.fit(X, y)[:-1].get_feature_names_out().tolist() == ["a", "e"]
    assert CalibratedClassifierCV(DashSubsetClassifier(2), cv=3).fit(X, three).score(X, three) > 0.6


@pytest.mark.usefixtures("shared")
def test_a_published_least_aic_is_proved():
    model = DashSubsetClassifierIC("all", criterion="aic", solver=DashSolver(certify=True))
    model.fit(*cases.load_classes("parkinsons"))
    assert model.selected_groups_ == [5, 6, 8, 13, 16, 19, 21]
    assert model.criterion_bound_ == pytest.approx(97.49699248 + 16)
