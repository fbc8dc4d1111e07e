"""A small table with groups of rows, every kind of splitter for it, and a comparison of fits."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import model_selection

from tests.regression.helpers import correlated

N = 240
X, y = correlated(N, 6)
_rng = np.random.default_rng(1)
GROUPS = _rng.integers(9, size=N)
WEIGHTS = _rng.uniform(0.2, 3, N) * (_rng.random(N) > 0.1)
SPLITTERS = {
    "folds": 3,
    "shuffled": model_selection.KFold(4, shuffle=True, random_state=0),
    "groups": model_selection.GroupKFold(3),
    "time": model_selection.TimeSeriesSplit(3, gap=5, max_train_size=100),
    "overlapping": model_selection.ShuffleSplit(6, train_size=0.5, test_size=0.2, random_state=0),
    "repeated": model_selection.RepeatedKFold(n_splits=3, n_repeats=3, random_state=0),
    "listed": [
        (_rng.integers(N, size=N), _rng.integers(-N, N, size=50)),
        (GROUPS < 6, GROUPS > 3),
        (list(range(100)), [200, 150, 151]),
    ],
}


def groups_for(name):
    return GROUPS if name == "groups" else None


def assert_same_fit(model, expected):
    assert_array_equal(model.support_, expected.support_)
    assert_allclose(model.coef_, expected.coef_, rtol=1e-8, atol=1e-11)
    assert_allclose(model.intercept_, expected.intercept_, rtol=1e-8, atol=1e-11)
    assert model.solution_.status == expected.solution_.status
    assert_allclose(model.solution_.objective, expected.solution_.objective, rtol=1e-9)
    assert_allclose(model.solution_.lower_bound, expected.solution_.lower_bound, rtol=1e-6)
    assert list(model.coef_names_) == list(expected.coef_names_)
    for key, values in getattr(expected, "cv_results_", {}).items():
        if key.endswith(("_test_score", "rss")) and not key.startswith("rank"):
            assert_allclose(model.cv_results_[key], values, rtol=1e-8, atol=1e-11, err_msg=key)
    if hasattr(expected, "criterion_"):
        assert_allclose(model.criterion_, expected.criterion_, rtol=1e-9)
