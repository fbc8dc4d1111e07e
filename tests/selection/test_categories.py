"""`categorical_features`, against scikit-learn's `OneHotEncoder`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from benchmarks import cases
from skdash import DashSubsetRegressor, DashSubsetRegressorCV, DashSubsetRegressorIC, subset_path
from skdash.exceptions import DataWarning
from skdash.selection import categories

pytestmark = pytest.mark.filterwarnings("ignore:The best k")

rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "size": rng.standard_normal(90),
        "month": rng.choice(["mar", "apr", "may"], 90),
        "noise": rng.standard_normal(90),
        "shop": pd.Categorical(rng.choice(["n", "s"], 90), ["s", "unused", "n"]),
        "only": "same",
    }
)
y = X["size"] + X["month"].map({"mar": 0, "apr": 2, "may": 5}) + 0.2 * rng.standard_normal(90)
AUTO = {"categorical_features": "from_dtype"}


@pytest.mark.parametrize("alpha", [1e-9, 2.0])
def test_it_is_ridge_on_every_level(alpha):
    before = X.copy()
    model = DashSubsetRegressor(2, alpha=alpha if alpha > 1 else 0, **AUTO).fit(X, y)
    encoded = pd.get_dummies(X[["size", "month"]])
    assert_allclose(model.predict(X), Ridge(alpha).fit(encoded, y).predict(encoded), atol=1e-7)
    assert model.selected_groups_ == ["size", "month"]
    assert model.support_.tolist() == [True, True, False, False, False]
    assert model.coef_names_.tolist() == [
        *("size", "month=apr", "month=mar", "month=may", "noise", "shop=s", "shop=n", "only=same")
    ]
    assert model.coef_.shape == (8,) and model.solution_.status == "optimal"
    assert "month=mar" in pickle.loads(pickle.dumps(model)).summary()
    pd.testing.assert_frame_equal(X, before)


@pytest.mark.parametrize(
    "kind", ["polars", "pyarrow", "objects", "lists", "codes", "sparse", "large"]
)
def test_every_kind_of_table_gives_the_same_fit(kind, monkeypatch):
    text = X.astype({"shop": str})
    codes = X.assign(**{name: pd.factorize(X[name])[0] for name in ("month", "shop", "only")})
    options = {"categorical_features": [1, 3, 4]} if kind in ("codes", "sparse") else AUTO
    if kind == "polars":
        table = pytest.importorskip("polars").DataFrame(text.to_dict("list"))
    elif kind == "pyarrow":
        table = pytest.importorskip("pyarrow").table(X)
    elif kind == "large":
        monkeypatch.setattr(categories, "_DENSE_ENTRIES", 0)
        monkeypatch.setattr(categories, "_WIDER", 1)
        table = X
    else:
        table = {
            "objects": text.to_numpy(object),
            "lists": text.to_numpy(object).tolist(),
            "codes": codes.to_numpy(),
            "sparse": sparse.csr_array(codes.to_numpy()),
        }[kind]
    model = DashSubsetRegressor(2, **options).fit(table, y.to_numpy())
    assert model.transform(table).shape == (90, 2)
    monkeypatch.undo()
    assert_allclose(model.predict(table), DashSubsetRegressor(2, **AUTO).fit(X, y).predict(X))


@pytest.mark.parametrize("options", [{}, {"alpha": 5.0}, {"fit_intercept": False}])
def test_a_new_level_is_the_weighted_mean_of_the_others(options):
    weights = np.linspace(0, 3, 90)
    model = DashSubsetRegressor(2, **AUTO, **options).fit(X, y, weights)
    with pytest.warns(DataWarning, match="'jun' in 'month'"):
        predicted = model.predict(X[:1].assign(month="jun"))
    each = model.predict(X.assign(size=X["size"][0]))
    assert predicted == pytest.approx(np.average(each, weights=weights))


def test_a_gap_is_a_level():
    gaps = X.assign(month=X["month"].where(X["month"] != "may"))
    model = DashSubsetRegressor(2, **AUTO).fit(gaps, y)
    assert "month=nan" in model.coef_names_ and model.score(gaps, y) > 0.98


@pytest.mark.filterwarnings("ignore:X has levels")
@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error"])
def test_a_fold_that_lacks_a_level_scores_as_a_new_fit_would(scoring):
    rare = X.assign(month=X["month"].mask(X.index < 2, "rare"))
    ours = DashSubsetRegressorCV([1, 2], alphas=[0, 1], cv=KFold(3), scoring=scoring, **AUTO)
    grid, scoring = {"alpha": [0, 1], "k": [1, 2]}, scoring or "neg_mean_squared_error"
    theirs = GridSearchCV(DashSubsetRegressor(**AUTO), grid, cv=KFold(3), scoring=scoring)
    assert_allclose(
        *(model.fit(rare, y).cv_results_["mean_test_score"] for model in (ours, theirs))
    )


def test_an_identifier_gets_a_warning_and_a_criterion_leaves_it():
    named = X.assign(key=[f"row {i}" for i in range(90)])
    with pytest.warns(DataWarning, match="'key'.*identifier"):
        model = DashSubsetRegressorIC(**AUTO).fit(named, y)
    assert model.selected_groups_ == ["size", "month"]


def test_nested_categories_are_proved():
    nested = X.assign(week=X["month"] + rng.choice(["1", "2"], 90))
    path = subset_path(nested, y, "all", **AUTO)
    assert {solution.status for solution in path.solutions} == {"optimal"}


def test_the_error_for_text_names_the_argument():
    with pytest.raises(ValueError, match=r"'shop', 'only'.*categorical_features"):
        DashSubsetRegressor(categorical_features=["month"]).fit(X, y)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_a_selector_hands_on_the_columns_as_given(output):
    selector = DashSubsetRegressor(1, **AUTO).set_output(transform=output)
    pipeline = make_pipeline(selector, OneHotEncoder(sparse_output=False), Ridge()).fit(X, y)
    assert pipeline[:-1].get_feature_names_out().tolist() == ["month_apr", "month_mar", "month_may"]


@pytest.mark.usefixtures("shared")
def test_the_least_aic_of_the_forest_fires():
    model = DashSubsetRegressorIC(criterion="aic", **AUTO).fit(
        *cases.load_regression("fires_factors")
    )
    assert model.selected_groups_ == ["month", "DMC", "DC", "temp", "wind"]
    assert model.solution_.objective == pytest.approx(947.718, abs=1e-3)
    assert model.criterion_bound_ == pytest.approx(model.criterion_.min())
    assert {solution.status for solution in model.path_.solutions} == {"optimal"}
