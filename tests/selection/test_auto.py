"""``alphas="auto"``, and a cross-validation's path, warnings and summary."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_diabetes, load_iris
from sklearn.linear_model import LassoCV, LogisticRegression, Ridge
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_sample_weight_equivalence_on_dense_data

from skdash import (
    DashSolver,
    DashStabilitySelector,
    DashSubsetClassifier,
    DashSubsetClassifierCV,
    DashSubsetRegressor,
    DashSubsetRegressorCV,
    subset_path,
)

X, y = load_diabetes(return_X_y=True, scaled=False)


def planted(n, p, size, noise, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, X[:, :size].sum(axis=1) + noise * rng.standard_normal(n)


def kinds():
    rng, (flowers, species) = np.random.default_rng(0), load_iris(return_X_y=True)
    table = pd.DataFrame(X[:, :5]).assign(level=rng.choice(list("abcd"), len(y)))
    table.columns = [*"vwxyz", "level"]
    shifted = y + 40 * (table["level"] == "b")
    regressors = DashSubsetRegressorCV, DashSubsetRegressor
    classifiers = DashSubsetClassifierCV, DashSubsetClassifier
    return {
        "plain": (regressors, X, y, {}),
        "sparse": (regressors, sparse.csr_array(X * (rng.random(X.shape) < 0.7)), y, {}),
        "positive": (regressors, X, y, {"positive": True, "include": [0]}),
        "groups": (regressors, X, y, {"feature_groups": np.arange(10) // 2}),
        "categories": (regressors, table, shifted, {"categorical_features": "from_dtype"}),
        "responses": (regressors, X, np.column_stack([y, X[:, 2] + y / 9]), {}),
        "two classes": (classifiers, X[:, :6], y > 140, {"class_weight": "balanced"}),
        "three classes": (classifiers, flowers, species, {}),
    }


@pytest.mark.filterwarnings("ignore:The best")
@pytest.mark.parametrize("kind", kinds())
def test_scores_and_fit_are_those_of_the_estimator_of_one_size(kind):
    (validated, fixed), X, y, options = kinds()[kind]
    folds, weights = KFold(3, shuffle=True, random_state=0), 1 + np.arange(len(y)) % 3
    model = validated([1, 2, 4], alphas="auto", cv=folds, **options).fit(X, y, weights)
    alone = fixed(model.k_, alpha=model.alpha_, standardize=True, **options).fit(X, y, weights)
    assert model.coef_ == pytest.approx(alone.coef_, rel=1e-7)
    at = model.path_.ks.tolist().index(model.k_)
    assert model.path_.coefs[at] == pytest.approx(np.squeeze(alone.coef_), rel=1e-7)

    # Each fold's score at the largest size, which leaves the descents little room to miss.
    scores = []
    for train, test in folds.split(X):
        rows = (X.iloc[train], X.iloc[test]) if kind == "categories" else (X[train], X[test])
        alone.set_params(k=4).fit(rows[0], np.asarray(y)[train], weights[train])
        if "classes" in kind:
            measure, predicted = log_loss, alone.predict_proba(rows[1])
        else:
            measure, predicted = mean_squared_error, alone.predict(rows[1])
        scores.append(-measure(np.asarray(y)[test], predicted, sample_weight=weights[test]))
    entry = model.cv_results_["params"].index({"alpha": model.alpha_, "k": 4})
    assert model.cv_results_["mean_test_score"][entry] == pytest.approx(np.mean(scores), rel=1e-4)


@pytest.mark.parametrize("is_classifier", [False, True])
def test_with_every_column_the_scores_are_those_of_a_scaled_ridge(is_classifier):
    validated = DashSubsetClassifierCV if is_classifier else DashSubsetRegressorCV
    target, scoring = (y > 140, "neg_brier_score") if is_classifier else (y, "r2")
    results = validated([10], alphas="auto", scoring=scoring).fit(X, target).cv_results_
    for alpha, score in zip(results["param_alpha"], results["mean_test_score"], strict=True):
        peer = LogisticRegression(C=1 / alpha, tol=1e-10) if is_classifier else Ridge(alpha)
        expected = cross_val_score(
            make_pipeline(StandardScaler(), peer), X, target, scoring=scoring
        )
        assert score == pytest.approx(expected.mean(), rel=1e-5)


def test_units_do_not_matter():
    units = 10.0 ** np.arange(-5, 5)
    model = DashSubsetRegressorCV(alphas="auto").fit(X, y)
    other = DashSubsetRegressorCV(alphas="auto").fit(X * units + 7 * units, 1e4 * y)
    assert (other.k_, other.alpha_) == (model.k_, model.alpha_)
    assert other.coef_ * units == pytest.approx(1e4 * model.coef_, rel=1e-6)


def test_sizes_grow_only_while_the_score_gains():
    few = DashSubsetRegressorCV(alphas="auto").fit(*planted(300, 120, 4, 1.0))
    assert 4 <= few.k_ <= 6
    assert few.path_.ks.tolist() == list(range(1, 21))
    many = DashSubsetRegressorCV(alphas="auto").fit(*planted(300, 120, 45, 1.0))
    steps = np.diff(many.path_.ks[19:])
    assert many.support_[:45].all()
    assert many.k_ < many.path_.ks[-1] < 120
    assert (np.diff(steps) > 0).all()
    assert len(many.cv_results_["params"]) == len(many.path_.ks) * len(
        set(many.cv_results_["param_alpha"])
    )
    with pytest.warns(UserWarning, match="Extend ks"):
        given = DashSubsetRegressorCV([5, 30], alphas="auto").fit(*planted(300, 120, 45, 1.0))
    assert given.path_.ks.tolist() == [5, 30]


def test_next_to_no_noise_gets_next_to_no_shrinkage():
    model = DashSubsetRegressorCV(alphas="auto").fit(*planted(100, 30, 3, 1e-7))
    assert model.k_ == 3
    assert model.coef_[:3] == pytest.approx(1, abs=1e-4)


def test_it_predicts_as_well_as_the_lasso_with_fewer_columns():
    errors, columns = np.zeros((2, 2))
    for seed in range(3):
        X, y = planted(1080, 300, 5, 2.0, seed)
        for at, model in enumerate([DashSubsetRegressorCV(alphas="auto"), LassoCV()]):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                model.fit(X[:160], y[:160])
            errors[at] += mean_squared_error(y[160:], model.predict(X[160:]))
            columns[at] += np.count_nonzero(model.coef_)
    assert errors[0] < errors[1]
    assert columns[0] < columns[1] / 2


def test_it_mends_a_nearly_separated_table():
    X, y = load_breast_cancer(return_X_y=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = DashSubsetClassifierCV(alphas="auto").fit(X[::2], y[::2])
    assert log_loss(y[1::2], model.predict_proba(X[1::2])) < 0.15


@pytest.mark.parametrize(
    "options",
    [
        {"cv": ShuffleSplit(1, random_state=0, test_size=0.4)},
        {"ks": "all", "rule": "one_se"},
        {"solver": DashSolver(certify=True)},
        {"solver": DashSolver(effort=3), "n_best": 2},
        {"solver": DashSolver(method="two_stage"), "ks": [2, 5, 7]},
        {"solver": DashSolver(time_limit=0)},
    ],
)
@pytest.mark.filterwarnings("ignore:The best")
def test_other_settings_keep_the_strongest_columns(options):
    model = DashSubsetRegressorCV(alphas="auto", **options).fit(X, y)
    assert model.support_[[2, 8]].all()
    assert (np.diff(model.path_.objectives) <= 0).all()


def test_any_n_jobs_gives_the_same_scores():
    X, y = planted(100, 60, 25, 1.0)
    one, two = (DashSubsetRegressorCV(alphas="auto", n_jobs=n).fit(X, y) for n in (1, 2))
    assert np.array_equal(one.cv_results_["mean_test_score"], two.cv_results_["mean_test_score"])


@pytest.mark.filterwarnings("ignore:The best")
def test_it_works_in_a_grid_search_and_leaves_its_arguments():
    model = DashSubsetRegressorCV(range(1, 9), alphas="auto")
    best = GridSearchCV(model, {"rule": ["best", "one_se"]}, cv=2).fit(X, y).best_estimator_
    assert (best.alphas, best.standardize) == ("auto", False)


def test_a_stability_selector_takes_it():
    model = DashSubsetRegressorCV(alphas="auto")
    selector = DashStabilitySelector(model, n_splits=2).fit(X * 10.0 ** np.arange(-5, 5), y)
    assert selector.support_[[2, 8]].all()


@pytest.mark.filterwarnings("ignore:The best", "ignore:The intercept alone")
@pytest.mark.parametrize("kind", [DashSubsetRegressorCV, DashSubsetClassifierCV])
def test_whole_weights_count_as_repeated_rows(kind):
    check_sample_weight_equivalence_on_dense_data(kind.__name__, kind([1, 2, 3], alphas="auto"))


def test_another_word_is_refused():
    with pytest.raises(ValueError, match='a list of penalties, or "auto"'):
        DashSubsetRegressorCV(alphas="automatic").fit(X, y)


def test_the_path_is_on_all_the_rows_at_the_chosen_penalty():
    model = DashSubsetRegressorCV(alphas=[0.5, 1e6]).fit(X, y)
    expected = subset_path(X, y, alpha=model.alpha_, solver=DashSolver(certify=True))
    assert model.path_.objectives == pytest.approx(expected.objectives, rel=1e-10)
    assert model.path_.solutions[model.k_ - 1].status == model.solution_.status == "optimal"


def test_the_largest_penalty_gets_a_warning_unless_it_is_alone():
    X, y = planted(40, 8, 8, 5.0)
    with pytest.warns(UserWarning, match=r"best alpha, 2, is the largest.*alphas=\"auto\""):
        DashSubsetRegressorCV([8], alphas=[2.0, 0.0]).fit(X, y + X.sum(axis=1))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        DashSubsetRegressorCV([8], alphas=[2.0]).fit(X, y + X.sum(axis=1))


def test_the_summary_has_the_test_score():
    model = DashSubsetRegressorCV(alphas="auto", scoring="r2").fit(X, y)
    assert f"test score {model.best_score_:.6g} +/- " in model.summary()
    assert "(r2)" in model.summary()
