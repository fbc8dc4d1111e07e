"""`DashStabilitySelector` as an estimator: its fits, its inputs, and scikit-learn's rules."""

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.linear_model import Lasso, LinearRegression
from sklearn.model_selection import GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skdash import (
    DashSolver,
    DashStabilitySelector,
    DashSubsetClassifier,
    DashSubsetClassifierCV,
    DashSubsetClassifierIC,
    DashSubsetRegressor,
    DashSubsetRegressorCV,
    DashSubsetRegressorIC,
    plotting,
)
from skdash.exceptions import DataWarning
from skdash.selection.fold_paths import for_folds
from skdash.selection.inputs import Sample
from skdash.stability.splits import Splitter

pytestmark = pytest.mark.filterwarnings("ignore:There were warnings")

rng = np.random.default_rng(0)
N = 240
X = pd.DataFrame(rng.normal(size=(N, 6)), columns=list("abcdef"))
y = 2 * X["a"] - 2 * X["d"] + rng.normal(size=N)
TWO, THREE = np.where(y > 0, "yes", "no"), np.digitize(y, [-1, 1])
SEVERAL = pd.DataFrame({"u": y, "v": X["d"] + rng.normal(size=N)})
WEIGHTS, GROUPS = rng.uniform(0.5, 2, N), np.arange(N) // 2


def selector_of(estimator, **options):
    return DashStabilitySelector(estimator, **{"n_splits": 3} | options)


def halves_of(n_splits, target, has_classes):
    codes = np.unique(target, return_inverse=True)[1] if has_classes else np.zeros(N)
    splitter = Splitter(Sample(None, codes, np.ones(N), None, 0.0), None, has_classes)
    state = np.random.RandomState(0)
    splits = [splitter.draw(state) for _ in range(n_splits)]
    return [half for first in splits for half in (first, ~first)]


def assert_same(one, other):
    for name in ("frequencies_", "p_values_", "coef_", "intercept_", "false_selections_"):
        assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-7)


@pytest.mark.filterwarnings("ignore:The best k", "ignore::skdash.exceptions.DataWarning")
@pytest.mark.parametrize(
    ("estimator", "target"),
    [
        (DashSubsetRegressor(3, alpha=2.0, bounds=(-1.5, None), standardize=True), y),
        (DashSubsetRegressor(3, include=["f"], exclude=["b"], n_best=2), SEVERAL),
        (DashSubsetRegressor(3, requires={"a": ["c"]}, fit_intercept=False), y),
        (DashSubsetRegressorCV([1, 2, 3], cv=2, alphas=[0, 1]), y),
        (DashSubsetRegressorIC(), SEVERAL),
        (DashSubsetClassifier(3, class_weight="balanced"), THREE),
        (DashSubsetClassifierCV([2, 3], cv=2, scoring="accuracy"), TWO),
        (DashSubsetClassifierIC("all"), TWO),
    ],
    ids=lambda value: repr(value) if hasattr(value, "fit") else "",
)
def test_it_is_the_mean_of_the_estimators_own_fits(estimator, target):
    selector = selector_of(estimator).fit(X, target, WEIGHTS)
    alone = clone(estimator).set_params(solver=for_folds(DashSolver()))
    halves = halves_of(3, target, is_classifier(estimator))
    fits = [clone(alone).fit(X[half], target[half], WEIGHTS[half]) for half in halves]
    assert_allclose(selector.frequencies_, np.mean([fit.support_ for fit in fits], axis=0))
    assert_array_equal(selector.support_, selector.frequencies_ >= 0.6)
    assert_allclose(selector.coef_, np.mean([fit.coef_ for fit in fits], axis=0), atol=1e-6)
    method = "decision_function" if is_classifier(estimator) else "predict"
    expected = np.mean([getattr(fit, method)(X) for fit in fits], axis=0)
    assert_allclose(getattr(selector, method)(X), expected, atol=1e-5)
    assert selector.p_values_.index[selector.p_values_ <= 0.05].tolist() == ["a", "d"]
    assert "significant  'a', 'd'" in selector.summary()
    assert not hasattr(estimator, "n_features_in_")
    for name in ("classes_", "predict_proba", "predict_log_proba"):
        assert hasattr(selector, name) == is_classifier(selector) != is_regressor(selector)


def test_groups_and_categories_are_reported_whole():
    table = X.assign(kind=np.where(np.arange(N) == 0, "rare", np.where(GROUPS % 2, "p", "q")))
    target = y + 3 * (table["kind"] == "p") + 100
    groups = {"pair": ["a", "b"]}
    estimator = DashSubsetRegressor(3, feature_groups=groups, categorical_features=["kind"])
    selector = selector_of(estimator).fit(table, target)
    assert selector.frequencies_.to_dict() == {"pair": 1, "c": 0, "d": 1, "e": 0, "f": 0, "kind": 1}
    assert (selector.p_values_[["pair", "d", "kind"]] < 1e-6).all()
    assert selector.transform(table).columns.tolist() == ["a", "b", "d", "kind"]
    assert "kind=rare" in selector.summary()
    fits = [clone(estimator).fit(table[half], target[half]) for half in halves_of(3, y, False)]
    with pytest.warns(DataWarning, match="not seen"):
        expected = np.mean([fit.predict(table) for fit in fits], axis=0)
    assert_allclose(selector.predict(table[["kind", "d", "b", "a"]]), expected)


@pytest.mark.parametrize("form", [sparse.csc_matrix, sparse.csr_array, np.asarray])
def test_any_form_of_x_gives_the_same(form):
    selector = selector_of(DashSubsetRegressor(3))
    assert_same(clone(selector).fit(form(X.to_numpy()), y), selector.fit(X, y))


def test_a_tall_table_is_checked_but_for_its_excluded_columns():
    tall = np.random.default_rng(0).normal(size=(18_000, 60))
    target, tall[5, 1] = tall[:, 0] + tall[:, 1], np.nan
    selector = selector_of(DashSubsetRegressor(1, exclude=[1]), n_splits=1).fit(tall, target)
    assert selector.p_values_[0] < 1e-100
    with pytest.raises(ValueError, match="NaN or infinity in the columns 1"):
        selector.set_params(estimator__exclude=None).fit(tall, target)


def test_rows_of_no_weight_count_for_nothing():
    selector = selector_of(DashSubsetClassifier(2))
    weighted = clone(selector).fit(X, TWO, np.arange(N) < 150)
    assert_same(weighted, selector.fit(X[:150], TWO[:150]))


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_the_result_and_the_one_warning_do_not_depend_on_n_jobs(backend):
    cv = KFold(2, shuffle=True, random_state=np.random.RandomState(0))
    selector = selector_of(DashSubsetRegressorCV([1, 2], cv=cv))
    with pytest.warns(DataWarning, match="In 6, such as: The best k, 2") as caught:
        serial = clone(selector).fit(X, y)
        with joblib.parallel_config(backend):
            assert_same(selector.set_params(n_jobs=2).fit(X, y), serial)
    assert [warning.filename for warning in caught] == [__file__] * 2
    with pytest.warns(UserWarning, match="^The best k"):
        selector.estimator.fit(X, y)


def test_splits_keep_clusters_whole_and_classes_in_proportion():
    classes = np.r_[np.zeros(N - 24), np.ones(20), np.full(4, 2)]
    sample, state = Sample(None, classes, np.ones(N), None, 0.0), np.random.RandomState(0)
    for clusters in (None, GROUPS):
        splitter = Splitter(sample, clusters, True)
        splits = [splitter.draw(state) for _ in range(10)]
        assert len({first.tobytes() for first in splits}) == 10
        for first in splits:
            assert np.bincount(classes[first].astype(int)).tolist() == [108, 10, 2]
            assert clusters is None or not set(GROUPS[first]) & set(GROUPS[~first])


def test_copies_of_rows_in_groups_are_no_more_evidence():
    noise = np.random.default_rng(1).normal(size=(40, 7)).repeat(20, axis=0)
    selector, data = selector_of(DashSubsetRegressor(2)), (noise[:, :6], noise[:, 6])
    assert selector.fit(*data).p_values_.min() < 0.05
    assert selector.fit(*data, groups=np.arange(40).repeat(20)).p_values_.min() > 0.05


@pytest.mark.parametrize("cv", [2, GroupKFold(2)])
def test_groups_and_weights_are_routed(cv):
    selector = selector_of(DashSubsetRegressorCV([2, 3], cv=cv), n_splits=2)
    direct = clone(selector).fit(X[:200], y[:200], WEIGHTS[:200], GROUPS[:200])
    with sklearn.config_context(enable_metadata_routing=True):
        selector.set_fit_request(sample_weight=True, groups=True)
        selector.set_score_request(sample_weight=False)
        params, split = {"sample_weight": WEIGHTS, "groups": GROUPS}, [(range(200), range(200, N))]
        result = cross_validate(selector, X, y, cv=split, params=params, return_estimator=True)
    assert_same(result["estimator"][0], direct)


def test_as_a_step_of_a_pipeline():
    pipeline = make_pipeline(selector_of(DashSubsetRegressor(2)), LinearRegression())
    pipeline.set_output(transform="pandas").fit(X, y)
    assert pipeline[-1].feature_names_in_.tolist() == ["a", "d"]
    assert pipeline.score(X.assign(b=np.nan), y) == pytest.approx(pipeline[0].score(X, y), abs=0.01)


def test_no_column_may_be_chosen():
    selector = selector_of(DashSubsetRegressor(0)).fit(X, y)
    assert_allclose(selector.predict(X), y.mean())
    assert selector.false_selections_ == 0 and "0 of 6 features" in selector.summary()


@pytest.mark.parametrize(
    ("selector", "arguments", "message"),
    [
        (selector_of(Lasso()), {}, "one of skdash's subset estimators"),
        (selector_of(DashSubsetRegressor(), threshold=0), {}, "above 0 and at most 1"),
        (selector_of(DashSubsetRegressor(), threshold=np.nan), {}, "above 0 and at most 1"),
        (selector_of(DashSubsetRegressor(), n_splits=0), {}, "n_splits"),
        (selector_of(DashSubsetRegressorCV(cv=[([0], [1])])), {}, "lists rows"),
        (selector_of(DashSubsetRegressor()), {"groups": range(6)}, "feature_groups"),
        (selector_of(DashSubsetRegressor()), {"groups": np.zeros(N)}, "only 1 group"),
        (selector_of(DashSubsetRegressor()), {"groups": [None] * N}, "no label"),
        (selector_of(DashSubsetClassifier()), {"groups": THREE}, "too few groups"),
    ],
)
def test_bad_input_is_named(selector, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        selector.fit(X, THREE, **arguments)


def test_a_dask_table_is_refused():
    lazy = pytest.importorskip("dask.array").from_array(X.to_numpy())
    with pytest.raises(TypeError, match="does not take a Dask table"):
        selector_of(DashSubsetRegressor()).fit(lazy, y)


def test_the_plot_has_a_bar_for_each_column_that_was_chosen():
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    selector = selector_of(DashSubsetRegressor(3)).fit(X, y)
    assert plotting.plot_stability(selector, ax=ax) is ax
    names = [label.get_text() for label in ax.get_yticklabels()]
    widths = dict(zip(names, [bar.get_width() for bar in ax.patches], strict=True))
    assert widths == selector.frequencies_[selector.frequencies_ > 0].to_dict()
    assert [text.get_fontweight() for text in ax.texts].count("bold") == 2
    with pytest.raises(TypeError, match="DashStabilitySelector"):
        plotting.plot_stability(selector.estimator)


def not_as_repeated_rows(_):
    reason = "The copies of a row would be split between the halves."
    return {
        f"check_sample_weight_equivalence_on_{form}_data": reason for form in ("dense", "sparse")
    }


@parametrize_with_checks(
    [selector_of(kind(), n_splits=1) for kind in (DashSubsetRegressor, DashSubsetClassifier)],
    expected_failed_checks=not_as_repeated_rows,
)
def test_estimator_checks(estimator, check):
    check(estimator)
