"""What a pickled estimator holds. Users' files name these classes, so they must never move."""

import io
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

import skdash

ALWAYS = {
    "skdash.core.settings.DashSolver",
    "skdash.core.solution.Improvement",
    "skdash.core.solution.Solution",
}
RECORD = {"skdash.portfolio.record.Record", "skdash.portfolio.terms.account.Account"}
STORED = [
    (
        skdash.DashPortfolio(3, previous_weights={0: 1.0}, max_turnover=1.5, max_volatility=0.02),
        {
            "skdash.portfolio.estimator.DashPortfolio",
            "skdash.core.problem.risk.Ceiling",
            "skdash.core.problem.trading.Limit",
            "skdash.core.problem.trading.Trading",
        },
    ),
    (skdash.DashSubsetRegressor(3, n_best=2), {"skdash.regression.regressor.DashSubsetRegressor"}),
    (
        skdash.DashSubsetRegressorCV([2, 3], cv=2),
        {
            "skdash.regression.cross_validation.DashSubsetRegressorCV",
            "skdash.selection.path.SubsetPath",
        },
    ),
    (
        skdash.DashSubsetRegressorIC([2, 3]),
        {"skdash.regression.criteria.DashSubsetRegressorIC", "skdash.selection.path.SubsetPath"},
    ),
    (skdash.DashPortfolio(3, objective="max_sharpe"), {"skdash.portfolio.estimator.DashPortfolio"}),
    (skdash.DashPortfolioCV([2, 3], cv=2), {"skdash.portfolio.cross_validation.DashPortfolioCV"}),
    (skdash.DashIndexTracker(3), {"skdash.portfolio.tracker.DashIndexTracker"}),
]


def test_a_stored_classifier_with_categories_names_stable_classes():
    X = pd.DataFrame({"a": np.arange(30.0) % 7, "b": list("xyz") * 10})
    model = skdash.DashSubsetClassifierIC("all", categorical_features=["b"]).fit(X, X.index % 2)
    assert classes_in(pickle.dumps(model)) - {"skdash.core.solution.Improvement"} == {
        "skdash.classification.estimators.DashSubsetClassifierIC",
        "skdash.core.solution.Solution",
        "skdash.selection.categories.Encoding",
        "skdash.selection.path.SubsetPath",
    }


def classes_in(stored):
    names = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(stored)).load()
    return {name for name in names if name.startswith("skdash")}


@pytest.mark.filterwarnings("ignore:The best k")
@pytest.mark.parametrize("p", [12, 40])
@pytest.mark.parametrize(("estimator", "classes"), STORED, ids=[str(row[0]) for row in STORED])
def test_a_stored_estimator_names_stable_classes_and_opens_whole(estimator, classes, p, tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(0.002, 0.02, (30, p))).add_prefix("column")
    model = clone(estimator).set_params(solver__effort=0.5).fit(X, X.mean(axis=1))
    record = RECORD if hasattr(model, "weights_") else set()
    assert classes_in(pickle.dumps(model)) == ALWAYS | classes | record

    joblib.dump(model, tmp_path / "model")
    for copy in (pickle.loads(pickle.dumps(model)), joblib.load(tmp_path / "model")):
        assert_array_equal(copy.predict(X), model.predict(X))
        assert copy.summary() == model.summary()
        if hasattr(model, "explain"):
            pd.testing.assert_frame_equal(copy.explain(), model.explain())
        else:
            pd.testing.assert_frame_equal(copy.best_subsets_, model.best_subsets_)


def test_a_stored_stability_selector_names_stable_classes_and_opens_whole():
    X = pd.DataFrame({"a": np.arange(30.0) % 7, "b": list("xyz") * 10})
    estimator = skdash.DashSubsetRegressor(1, categorical_features=["b"])
    model = skdash.DashStabilitySelector(estimator, n_splits=2).fit(X, X.index % 3 + X["a"] / 9)
    stored = pickle.dumps(model)
    assert classes_in(stored) == {
        "skdash.regression.regressor.DashSubsetRegressor",
        "skdash.selection.categories.Encoding",
        "skdash.stability.selector.DashStabilitySelector",
    }
    assert pickle.loads(stored).summary() == model.summary()
    assert_array_equal(pickle.loads(stored).predict(X), model.predict(X))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name", ["DashSubsetPoisson", "DashSubsetPoissonCV", "DashSubsetPoissonIC"]
)
def test_a_stored_poisson_model_names_stable_classes_and_opens_whole(name):
    X = pd.DataFrame({"a": np.arange(30.0) % 7, "b": list("xyz") * 10})
    y, exposure = X.index % 4, 1 + X.index % 5
    model = getattr(skdash, name)(categorical_features=["b"]).fit(X, y, exposure=exposure)
    stored = pickle.dumps(model)
    assert classes_in(stored) - ALWAYS - {"skdash.selection.path.SubsetPath"} == {
        f"skdash.counts.estimators.{name}",
        "skdash.selection.categories.Encoding",
    }
    assert pickle.loads(stored).summary() == model.summary()
    assert_array_equal(pickle.loads(stored).predict(X, exposure), model.predict(X, exposure))


@pytest.mark.filterwarnings("ignore:The best k")
@pytest.mark.parametrize("name", ["DashSubsetCox", "DashSubsetCoxCV", "DashSubsetCoxIC"])
def test_a_stored_cox_model_names_stable_classes_and_opens_whole(name):
    X = pd.DataFrame({"a": np.arange(30.0) % 7, "b": list("xyz") * 10})
    y = pd.DataFrame({"time": X["a"] + X.index % 5, "event": X.index % 4 > 0})
    model = getattr(skdash, name)(categorical_features=["b"]).fit(X, y)
    stored = pickle.dumps(model)
    optional = {"skdash.core.solution.Improvement", "skdash.selection.path.SubsetPath"}
    assert classes_in(stored) - optional == {
        f"skdash.survival.estimators.{name}",
        "skdash.core.solution.Solution",
        "skdash.selection.categories.Encoding",
    }
    copy = pickle.loads(stored)
    assert copy.summary() == model.summary()
    assert_array_equal(copy.predict_survival(X, [2, 6]), model.predict_survival(X, [2, 6]))
