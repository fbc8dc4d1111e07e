"""Folds that lack a class, and calls that are nearly right."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import KFold, cross_val_score

from skdash import DashSolver, DashSubsetClassifier, DashSubsetClassifierCV, DashSubsetRegressor
from skdash.exceptions import DataWarning

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.standard_normal((60, 4)), columns=list("abcd"))
y = X["a"] + rng.standard_normal(60)
# The last of three folds has one class.
labels = ((y > 0) & (np.arange(60) < 40)).to_numpy()


def validated(scoring, truth=labels, cv=None):
    model = DashSubsetClassifierCV([1], alphas=[1.0], cv=cv or KFold(3), scoring=scoring)
    return model.fit(X, truth)


@pytest.mark.filterwarnings("ignore:The intercept alone")
def test_the_log_loss_by_name_scores_a_fold_that_lacks_a_class():
    model = DashSubsetClassifier(1, alpha=1.0).fit(X[:40], labels[:40])
    loss = log_loss(labels[40:], model.predict_proba(X[40:]), labels=[False, True])
    assert_allclose(validated("neg_log_loss").cv_results_["split2_test_score"], -loss)


@pytest.mark.filterwarnings("ignore:The intercept alone", "ignore:Only one class")
@pytest.mark.parametrize("scoring", ["roc_auc", "roc_auc_ovr"])
def test_a_fold_with_no_score_is_left_out(scoring):
    truth = labels + (scoring == "roc_auc_ovr") * 2 * (np.arange(60) % 3 == 0) * ~labels
    with pytest.warns(DataWarning, match="1 of the 3 splits"):
        model = validated(scoring, truth)
    splits = list(KFold(3).split(X))
    one = DashSubsetClassifier(1, alpha=1.0)
    expected = cross_val_score(one, X, truth, cv=splits[:2], scoring=scoring)
    assert_allclose(model.best_score_, expected.mean())
    with pytest.raises(ValueError, match="every class"):
        validated(scoring, truth, splits[2:])


@pytest.mark.parametrize("metric", [log_loss, roc_auc_score])
def test_a_metric_of_probabilities_is_shown_how_to_get_them(metric):
    with pytest.raises(ValueError, match='response_method="predict_proba"'):
        validated(metric)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ({"feature_groups": {"a": "g", "b": "g"}}, "from label to columns"),
        ({"categorical_features": "auto"}, "from_dtype"),
        ({"categorical_features": True}, "from_dtype"),
    ],
)
def test_an_argument_in_another_form_is_shown_the_right_one(arguments, remedy):
    with pytest.raises(ValueError, match=remedy):
        DashSubsetRegressor(2, **arguments).fit(X, y)


@pytest.mark.parametrize("square", ["I(b ** 2)", "I(b^2)", "np.power(b, 2)"])
def test_a_formulas_power_requires_its_variable(square):
    table = X.assign(**{square: X["b"] ** 2})
    model = DashSubsetRegressor(2, requires="interactions").fit(table, y + 9 * table[square])
    assert model.selected_groups_ == ["b", square]


@pytest.mark.parametrize("levels", [["x", None], [1.0, np.nan], pd.to_datetime([0, 9], unit="D")])
def test_categories_go_back_to_their_places(levels):
    table = X.assign(kind=pd.Series(levels).iloc[np.arange(60) % 2].to_numpy())
    model = DashSubsetRegressor(2, categorical_features=["kind"], include=["kind"]).fit(table, y)
    back = model.inverse_transform(model.transform(table))
    assert back[0].tolist() == [X["a"][0], 0, 0, 0, levels[0]]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("backend", ["scip", "gurobi"])
@pytest.mark.parametrize("k", [0, 2])
def test_an_outside_solver_with_many_ties_or_nothing_to_choose(backend, k):
    pytest.importorskip({"scip": "pyscipopt", "gurobi": "gurobipy"}[backend])
    model = DashSubsetRegressor(k, feature_groups=[0, 0, 1, 2])
    responses = np.column_stack([y, X["c"] + y, X["d"] - y] * 4)
    expected = model.fit(X, responses).solution_.objective
    model.set_params(solver=DashSolver(backend=backend, method="two_stage"))
    assert_allclose(model.fit(X, responses).solution_.objective, expected)
