"""DashSubsetRegressorCV against plain loops and GridSearchCV."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context, get_config
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.metrics import get_scorer, make_scorer, mean_absolute_error, mean_squared_error
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneOut,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import Pipeline

from benchmarks.cases import load_regression
from skdash import DashSolver
from skdash.regression import DashSubsetRegressor, DashSubsetRegressorCV, DashSubsetRegressorIC
from tests.regression.helpers import correlated

pytestmark = pytest.mark.filterwarnings("ignore:The best k")

X, y = correlated(48, 6)
KS = [1, 2, 3, 4]
GROUPS = np.arange(48) % 6
WEIGHTS = np.linspace(0.2, 3, 48)


def split_scores(results):
    return np.array([row for key, row in results.items() if key.startswith("split")])


def plain_loop(splits, metric=mean_squared_error, fit_weights=None, score_weights=None):
    def score(k, train, test):
        model = DashSubsetRegressor(k)
        model.fit(X[train], y[train], None if fit_weights is None else fit_weights[train])
        weights = None if score_weights is None else score_weights[test]
        return -metric(y[test], model.predict(X[test]), sample_weight=weights)

    return [[score(k, *split) for k in KS] for split in splits]


@pytest.mark.parametrize("scoring", [None, "r2"])
def test_prostate_equals_a_grid_search(shared, scoring):
    X, y = load_regression("prostate_train")
    cv, alphas = KFold(5, shuffle=True, random_state=0), [0.0, 5.0]
    model = DashSubsetRegressorCV(alphas=alphas, cv=cv, scoring=scoring).fit(X, y)
    grid = {"alpha": alphas, "k": range(1, 9)}
    scoring = scoring or "neg_mean_squared_error"
    search = GridSearchCV(DashSubsetRegressor(), grid, cv=cv, scoring=scoring).fit(X, y)
    assert model.cv_results_["params"] == search.cv_results_["params"]
    for key in model.cv_results_.keys() - {"params", "mean_train_rss"}:
        assert_allclose(model.cv_results_[key], np.asarray(search.cv_results_[key], dtype=float))
    assert {"alpha": model.alpha_, "k": model.k_} == search.best_params_
    assert_array_equal(model.coef_, search.best_estimator_.coef_)


@pytest.mark.parametrize("cv", [ShuffleSplit(3, random_state=0), TimeSeriesSplit(3)], ids=str)
def test_splitters_and_generators_are_honoured(cv):
    for given in (cv, cv.split(X)):
        model = DashSubsetRegressorCV(KS, cv=given).fit(X, y)
        assert_allclose(split_scores(model.cv_results_), plain_loop(cv.split(X)))


@pytest.mark.parametrize("routing", [False, True])
def test_groups_and_weights_are_honoured(routing):
    cv = GroupKFold(3)
    expected = plain_loop(cv.split(X, y, GROUPS), fit_weights=WEIGHTS, score_weights=WEIGHTS)
    with config_context(enable_metadata_routing=routing):
        model = DashSubsetRegressorCV(KS, cv=cv).fit(X, y, sample_weight=WEIGHTS, groups=GROUPS)
        assert_allclose(split_scores(model.cv_results_), expected)

        model = DashSubsetRegressorCV(KS, cv=cv)
        pipeline = Pipeline([("dash", model)])
        if routing:
            model.set_fit_request(sample_weight=True)
            pipeline.fit(X, y, sample_weight=WEIGHTS, groups=GROUPS)
        else:
            pipeline.fit(X, y, dash__sample_weight=WEIGHTS, dash__groups=GROUPS)
        assert_allclose(split_scores(model.cv_results_), expected)


def test_without_routing_a_scorer_gets_the_weights_if_it_takes_them():
    def plain(estimator, X, y):
        return -mean_absolute_error(y, estimator.predict(X))

    def weighted(estimator, X, y, sample_weight):
        return -mean_absolute_error(y, estimator.predict(X), sample_weight=sample_weight)

    blind = make_scorer(lambda true, fitted: -mean_absolute_error(true, fitted))
    cases = [
        ("neg_mean_absolute_error", WEIGHTS),
        (weighted, WEIGHTS),
        (plain, None),
        (blind, None),
    ]
    for scoring, weights in cases:
        model = DashSubsetRegressorCV(KS, cv=3, scoring=scoring).fit(X, y, WEIGHTS)
        expected = plain_loop(KFold(3).split(X), mean_absolute_error, WEIGHTS, weights)
        assert_allclose(split_scores(model.cv_results_), expected)
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        model.fit(X, y, importance=WEIGHTS)


def test_with_routing_a_scorer_gets_what_it_requests():
    other = WEIGHTS[::-1]
    with config_context(enable_metadata_routing=True):
        for request, weights in [(True, WEIGHTS), (False, None), ("importance", other)]:
            scorer = get_scorer("neg_mean_absolute_error").set_score_request(sample_weight=request)
            extra = {"importance": other} if request == "importance" else {}
            model = DashSubsetRegressorCV(KS, cv=3, scoring=scorer).fit(X, y, WEIGHTS, **extra)
            expected = plain_loop(KFold(3).split(X), mean_absolute_error, WEIGHTS, weights)
            assert_allclose(split_scores(model.cv_results_), expected)


def test_with_routing_weights_are_never_dropped_silently():
    """From scikit-learn 1.10 a scorer requests them by itself, unless that is turned off."""
    model = DashSubsetRegressorCV(KS, cv=3, scoring="neg_mean_absolute_error")
    automatic = {"enable_metadata_auto_requests"} & get_config().keys()
    with (
        config_context(enable_metadata_routing=True, **dict.fromkeys(automatic, False)),
        pytest.raises(UnsetMetadataPassedError),
    ):
        model.fit(X, y, WEIGHTS)
    if automatic:
        with config_context(enable_metadata_routing=True):
            model.fit(X, y, WEIGHTS)
        expected = plain_loop(KFold(3).split(X), mean_absolute_error, WEIGHTS, WEIGHTS)
        assert_allclose(split_scores(model.cv_results_), expected)


def test_a_fold_with_no_weight_is_passed_over():
    model = DashSubsetRegressorCV(KS, cv=3).fit(X, y, np.arange(48) >= 16)
    expected = DashSubsetRegressorCV(KS, cv=2).fit(X[16:], y[16:])
    assert_allclose(split_scores(model.cv_results_), split_scores(expected.cv_results_))


def test_one_standard_error_rule():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 10))
    y = X @ 0.8 ** np.arange(10) + 0.7 * rng.standard_normal(80)
    best, simple = (DashSubsetRegressorCV(rule=rule).fit(X, y) for rule in ("best", "one_se"))
    scores = split_scores(best.cv_results_)
    mean, error = scores.mean(axis=0), scores.std(axis=0, ddof=1) / np.sqrt(5)
    assert best.k_ == 1 + mean.argmax()
    assert simple.k_ == 1 + np.argmax(mean >= mean.max() - error[mean.argmax()]) < best.k_
    assert "one standard error" in simple.summary()


def test_columns_are_selected_inside_the_folds():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((40, 300)), rng.standard_normal(40)
    scores = split_scores(DashSubsetRegressorCV([2]).fit(X, y).cv_results_)[:, 0]
    honest = cross_val_score(DashSubsetRegressor(2), X, y, scoring="neg_mean_squared_error")
    assert_allclose(scores, honest)


@pytest.mark.parametrize("estimator", [DashSubsetRegressorCV, DashSubsetRegressorIC])
def test_a_warning_when_the_best_k_is_the_largest_tried(estimator, recwarn):
    estimator().fit(X[:, [0, 2, 5]], y)  # Nothing larger exists.
    assert not recwarn
    with pytest.warns(UserWarning, match="2, is the largest one tried"):
        estimator([1, 2]).fit(X, y)


@pytest.mark.filterwarnings("ignore:R\\^2 score")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rule": "min"}, "one_se"),
        ({"alphas": []}, "alphas is empty"),
        ({"alphas": [-1.0]}, "alphas"),
        ({"scoring": ["r2"]}, "one scorer"),
        ({"cv": []}, "no split"),
        ({"cv": GroupKFold(2)}, "groups"),
        ({"cv": LeaveOneOut(), "scoring": "r2"}, "two test rows"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        DashSubsetRegressorCV([1], **arguments).fit(X, y)


@pytest.mark.parametrize(("effort", "excess"), [(1, 2e-3), (50, 1e-12)])
def test_effort_raises_the_folds_to_the_training_rss_of_separate_fits(shared, effort, excess):
    X, y = (table.to_numpy() for table in load_regression("crime"))
    train, test = next(KFold(5).split(X))
    model = DashSubsetRegressorCV(cv=[(train, test)], solver=DashSolver(effort=effort)).fit(X, y)
    alone = [DashSubsetRegressor(k).fit(X[train], y[train]) for k in range(1, 21)]
    rss = np.mean([fit.solution_.objective for fit in alone])
    assert model.cv_results_["mean_train_rss"].mean() <= rss * (1 + excess)
