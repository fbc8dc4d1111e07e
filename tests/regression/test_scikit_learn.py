"""The regressors as members of scikit-learn."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from skdash.regression import DashSubsetRegressor, DashSubsetRegressorCV, DashSubsetRegressorIC
from tests.regression.helpers import correlated

pytestmark = pytest.mark.filterwarnings("ignore:The best k", "ignore:The intercept alone")

values, y = correlated(90, 7, noise=0.5)
X = pd.DataFrame(values, columns=list("abcdefg"))
each_estimator = pytest.mark.parametrize(
    "estimator",
    [DashSubsetRegressor(3), DashSubsetRegressorCV(rule="one_se"), DashSubsetRegressorIC()],
    ids=["fixed", "cv", "ic"],
)


@parametrize_with_checks(
    [DashSubsetRegressor(), DashSubsetRegressorCV(), DashSubsetRegressorIC()],
)
def test_estimator_checks(estimator, check):
    check(estimator)


@each_estimator
@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_as_a_feature_selector(estimator, output):
    model = clone(estimator).set_output(transform=output)
    selected = model.fit_transform(X, y)
    assert type(selected).__module__.startswith(output)
    assert list(selected.columns) == list(model.get_feature_names_out()) == ["a", "d", "g"]
    pipeline = make_pipeline(clone(estimator), LinearRegression()).fit(X, y)
    assert_allclose(pipeline.predict(X), model.predict(X))
    assert cross_val_score(pipeline, X, y, cv=3).min() > 0.9


def test_a_grid_reaches_the_default_solver():
    pipeline = make_pipeline(StandardScaler(), DashSubsetRegressor())
    grid = {"dashsubsetregressor__k": [1, 3], "dashsubsetregressor__solver__effort": [0.5]}
    best = GridSearchCV(pipeline, grid).fit(X, y).best_estimator_[-1]
    assert (best.k, best.solver.effort, pipeline[-1].solver) == (3, 0.5, None)
