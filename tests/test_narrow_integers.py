"""Fits are the same where the default integer has 32 bits, as with NumPy 1 on Windows.

This imitates that for NumPy's usual constructors. `.ci/platforms windows` runs the real thing.
"""

import numpy as np
import pytest

import skdash
from tests.portfolio.helpers import market

RETURNS = market().to_numpy()
X = np.random.default_rng(0).normal(size=(60, 8))
Y = X[:, 1] - X[:, 4] + np.random.default_rng(1).normal(size=60)
GROUPS = [0, 0, 1, 2, 2, 3, 4, 5]

FITS = {
    "regression": lambda: skdash.DashSubsetRegressor(3).fit(X, Y).coef_,
    "folds": lambda: skdash.DashSubsetRegressorCV(range(1, 6), cv=2).fit(X, Y).coef_,
    "groups": lambda: skdash.DashSubsetRegressor(2, feature_groups=GROUPS).fit(X, Y).coef_,
    "classes": lambda: skdash.DashSubsetClassifier(2).fit(X, Y > 0).coef_,
    "portfolio": lambda: skdash.DashPortfolio(3).fit(RETURNS).weights_,
    "trading": lambda: (
        skdash.DashPortfolio(3, previous_weights=np.full(8, 1 / 8), max_trades=7)
        .fit(RETURNS)
        .weights_
    ),
}


def narrowed(make):
    """`make`, with 32 bits for integers whose type comes from no array and no argument."""

    def call(*args, **named):
        array = make(*args, **named)
        given = [*args, *named.values()]
        is_typed = any(isinstance(value, np.ndarray | np.dtype | type | str) for value in given)
        return array.astype(np.int32) if array.dtype == np.int64 and not is_typed else array

    return call


@pytest.mark.parametrize("kind", FITS)
def test_the_answer_is_the_same(kind, monkeypatch):
    expected = FITS[kind]()
    for name in ("arange", "array", "full"):
        monkeypatch.setattr(np, name, narrowed(getattr(np, name)))
    assert np.arange(3).dtype == np.int32
    np.testing.assert_array_equal(FITS[kind](), expected)
