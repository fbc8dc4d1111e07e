"""The tests against independent ones, their error rates, and the bound on false selections."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse, special, stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from skdash import DashSolver, DashStabilitySelector, DashSubsetClassifier, DashSubsetRegressor
from skdash.stability.p_values import HeldOutTests, combined

pytestmark = pytest.mark.filterwarnings("ignore:There were warnings")
QUICK = DashSolver(effort=0)


def adjusted(X, y, chosen, weights=None, clusters=None, **options):
    """The adjusted p-values of these groups, on all the rows."""
    estimator = (DashSubsetRegressor if y.dtype.kind == "f" else DashSubsetClassifier)(**options)
    sample, model = estimator._prepare(X, y, weights)
    return HeldOutTests(sample, model, clusters, estimator._test_columns).adjusted(np.array(chosen))


def residuals(X, y):
    X = np.column_stack([np.ones(len(X)), X])
    return y - X @ np.linalg.lstsq(X, y, rcond=None)[0]


def selected(estimator, X, y, **options):
    estimator.set_params(solver=QUICK)
    return DashStabilitySelector(estimator, **{"n_splits": 5} | options).fit(X, y)


@pytest.mark.parametrize("width", [1, 3])
def test_one_response_has_the_f_test_in_any_units(width):
    rng = np.random.default_rng(width)
    X = rng.normal(size=(40, width + 2))
    y = X.sum(axis=1) + rng.normal(size=40)
    full, null = (np.sum(residuals(part, y) ** 2) for part in (X, X[:, width:]))
    expected = stats.f.sf((null - full) / width / (full / (37 - width)), width, 37 - width)
    scaled = (X + 1e5) * np.logspace(-8, 8, width + 2)
    found = adjusted(scaled, y, [0, 1, 2], feature_groups={"g": range(width)})
    assert found[0] == pytest.approx(3 * expected, rel=1e-6)


def test_several_responses_have_hotellings_test_and_a_copy_adds_nothing():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 2))
    Y = X[:, :1] + rng.normal(size=(30, 3)) @ rng.normal(size=(3, 3))
    full, null = (part.T @ part for part in (residuals(X, Y), residuals(X[:, 1:], Y)))
    expected = stats.f.sf((linalg.det(null) / linalg.det(full) - 1) * 25 / 3, 3, 25)
    assert adjusted(X, Y, [0, 1])[0] == pytest.approx(2 * expected)
    assert adjusted(X, Y[:, [0, 1, 2, 0]], [0, 1])[0] == pytest.approx(2 * expected)


@pytest.mark.parametrize("classes", [2, 3])
def test_classes_have_a_little_less_than_the_likelihood_ratio(classes):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 2))
    y = (X @ [0.2, 0.5] * np.arange(classes)[:, None] + rng.gumbel(size=(classes, 2000))).argmax(0)
    model = LogisticRegression(C=1e12, tol=1e-10)
    full, null = (4000 * log_loss(y, model.fit(x, y).predict_proba(x)) for x in (X, X[:, 1:]))
    found = adjusted(X, y, [0, 1])
    assert 0.95 < stats.chi2.isf(found[0] / 2, classes - 1) / (null - full) < 1
    assert adjusted(X, y, [0, 1], class_weight={0: 50}) == pytest.approx(found)


def few_rows(rng):
    return rng.normal(size=(50, 10)), rng.integers(2, size=50), {}


def sampling_weights(rng):
    X, y = rng.normal(size=(200, 2)), rng.normal(size=200)
    return X, y, {"weights": np.exp(1.5 * rng.normal(size=200))}


def whole_weights(rng):
    return rng.normal(size=(60, 2)), rng.normal(size=60), {"weights": rng.integers(1, 99, 60)}


def clustered(rng):
    clusters = np.arange(60).repeat(10)
    X, y = rng.normal(size=(60, 5))[clusters], rng.normal(size=60)[clusters]
    return X, y + 0.1 * rng.normal(size=600), {"clusters": clusters}


def clustered_classes(rng):
    X, y, options = clustered(rng)
    return X[:, :2], y > 0, options


@pytest.mark.parametrize(
    "draw", [few_rows, sampling_weights, whole_weights, clustered, clustered_classes]
)
def test_noise_is_seldom_significant(draw):
    rng = np.random.default_rng(0)
    tables = (draw(rng) for _ in range(60))
    least = [adjusted(X, y, range(X.shape[1]), **options).min() for X, y, options in tables]
    assert np.sum(np.array(least) <= 0.05) <= stats.binom.ppf(0.95, 60, 0.05)


@pytest.mark.parametrize("draw", [sampling_weights, whole_weights, clustered])
def test_a_signal_is_found_despite_weights_or_clusters(draw):
    X, y, options = draw(np.random.default_rng(0))
    assert adjusted(X, y + 3 * X[:, 0], [0, 1], **options)[0] < 0.01


def test_there_is_no_p_value_without_a_valid_test():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 3))
    y = X[:, 0] + 0.1 * rng.normal(size=60)
    assert adjusted(X, y, [0, 1])[0] < 1e-20
    assert adjusted(X[:3], y[:3], [0, 1]).tolist() == [1, 1]
    assert adjusted(X[:, [0, 0]], y, [0, 1]).tolist() == [1, 1]
    assert adjusted(X, X[:, 0], [0, 1])[1] == 1
    assert adjusted(X, X[:, 0] > 0, [0, 1])[1] == 1
    assert adjusted(X, y > np.sort(y)[-4], [0]).tolist() == [1]
    rare = (np.arange(60) < 2).astype(float)
    assert adjusted(rare[:, None], y + 100 * rare, [0]).tolist() == [1]


def test_a_rare_level_or_class_does_not_hide_the_common_ones():
    rng = np.random.default_rng(0)
    levels = np.r_[2, np.arange(99) % 2]
    y = 2.0 * levels + rng.normal(size=100)
    assert adjusted(levels[:, None], y, [0], categorical_features=[0])[0] < 1e-6
    assert adjusted(y[:, None], levels, [0])[0] < 1e-6


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("has_classes", [False, True])
def test_a_stand_in_for_a_true_column_is_not_significant(form, has_classes):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 20))
    X[:, 1:5] = X[:, :1] + 0.5 * X[:, 1:5]
    y = X[:, 0] + rng.normal(size=300)
    X, y = form(X), y > 0 if has_classes else y
    assert adjusted(X, y, [1])[0] > 0.05 and adjusted(X, y, [0])[0] < 0.01
    assert adjusted(X, y, [1], exclude=[0, 2, 3, 4])[0] < 1e-10


def test_the_combination_is_the_papers():
    values = np.random.default_rng(0).random((100, 6)) ** np.arange(1, 7)
    shares = np.arange(5, 101) / 100
    quantiles = np.quantile(values, shares - 1e-9, axis=0, method="inverted_cdf") / shares[:, None]
    assert combined(values) == pytest.approx(np.minimum((1 - np.log(0.05)) * quantiles.min(0), 1))


def test_the_bound_counts_only_what_could_be_chosen_and_included_columns_in_full():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(60, 50)), rng.normal(size=60)
    plain = selected(DashSubsetRegressor(3), X, y)
    assert plain.false_selections_ == pytest.approx(3**2 / 50 / 0.2)
    X[:, 40:] = 7.0
    forced = selected(DashSubsetRegressor(3, include=[0], exclude=range(1, 10)), X, y)
    assert forced.false_selections_ == pytest.approx(1 + 2**2 / 30 / 0.2)
    assert "counting 1 included" in forced.summary()


@pytest.mark.parametrize("threshold", [0.05, 0.3, 0.5, 0.51, 1.0])
def test_the_bound_holds_at_any_threshold(threshold):
    rng = np.random.default_rng(0)
    tables = [(rng.normal(size=(30, 12)), rng.normal(size=30)) for _ in range(8)]
    fits = [selected(DashSubsetRegressor(2), X, y, threshold=threshold) for X, y in tables]
    assert np.mean([fit.support_.sum() for fit in fits]) <= fits[0].false_selections_ <= 12


def test_the_bound_holds_for_a_wide_category_of_noise():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 60))).assign(wide=np.arange(200) % 25).add_prefix("c")
    estimator = DashSubsetRegressor(1, categorical_features=["cwide"])
    selector = selected(estimator, X, rng.normal(size=200))
    assert selector.support_[-1] and selector.false_selections_ >= 1
    assert selector.p_values_["cwide"] > 0.05


def test_a_planted_signal_in_classes_is_found():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 20))
    y = rng.random(400) < special.expit(X[:, 3] - X[:, 7])
    selector = selected(DashSubsetClassifier(3), X, y)
    assert np.flatnonzero(selector.p_values_ <= 0.05).tolist() == [3, 7]
