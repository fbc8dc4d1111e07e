"""A criterion under `class_weight`, which weights the rows and adds no observations."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from skdash import DashSolver, DashSubsetClassifierIC

pytestmark = pytest.mark.filterwarnings("error::skdash.exceptions.DataWarning")


def rare_classes(seed, odds, n=400, p=4):
    """Only the first column has signal."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    scores = np.log(odds) + np.outer(X[:, 0], np.linspace(0, 1, len(odds)))
    return X, (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)


@pytest.mark.filterwarnings("ignore:.*intercept alone", "ignore:.*No column")
@pytest.mark.parametrize("odds", [[1, 0.06], [1, 0.3, 0.08]])
@pytest.mark.parametrize("weights", ["balanced", {1: 30}, {0: 0.01}])
def test_a_noise_column_gains_one_for_each_coefficient_on_average(odds, weights):
    gains, width = [], len(odds) - 1
    for seed in range(100):
        X, y = rare_classes(seed, odds, p=2)
        model = DashSubsetClassifierIC("all", criterion="aic", class_weight=weights)
        gains.append(2 * width - np.diff(model.fit(X[:, 1:], y).criterion_)[0])
    assert 0.6 < np.mean(gains) / width < 1.6


@pytest.mark.parametrize("criterion", ["aic", "aicc", "bic", "ebic"])
def test_the_scale_of_the_weights_changes_no_score(criterion):
    X, y = rare_classes(0, [1, 0.1])
    scores = [
        DashSubsetClassifierIC("all", criterion=criterion, class_weight=given).fit(X, y).criterion_
        for given in (None, {0: 50, 1: 50}, {0: 1, 1: 9}, {0: 0.1, 1: 0.9})
    ]
    assert_allclose(scores[0], scores[1])
    assert_allclose(scores[2], scores[3])


def test_whole_sample_weights_are_still_repeated_rows():
    X, y = rare_classes(1, [1, 0.3, 0.1])
    counts, model = 1 + np.arange(len(y)) % 3, DashSubsetClassifierIC(class_weight="balanced")
    repeated = model.fit(X.repeat(counts, axis=0), y.repeat(counts)).criterion_
    assert_allclose(model.fit(X, y, counts).criterion_, repeated)


@pytest.mark.parametrize("odds", [[1, 0.1], [1, 0.4, 0.1]])
def test_the_least_score_and_its_bound_equal_enumeration(odds):
    X, y = rare_classes(2, odds)
    weights, width = np.array([1.0, 7.0, 3.5])[y], len(odds) - 1
    shares = np.bincount(y, weights) / weights.sum()
    scores = weights[:, None] * (np.eye(len(odds))[y] - shares)[:, 1:]
    hessian = weights.sum() * (np.diag(shares) - np.outer(shares, shares))[1:, 1:]
    effect = np.trace(np.linalg.solve(hessian, scores.T @ scores)) / width

    def bic(held):
        peer = LogisticRegression(C=1e12, tol=1e-10).fit(X[:, held], y, weights)
        loss = log_loss(y, peer.predict_proba(X[:, held]), sample_weight=weights, normalize=False)
        return 2 * loss / effect + width * (len(held) + 1) * np.log(len(y))

    best = min(bic(held) for k in range(1, 5) for held in combinations(range(4), k))
    given = dict(zip(y, weights, strict=True))
    model = DashSubsetClassifierIC(class_weight=given, solver=DashSolver(certify=True)).fit(X, y)
    assert (model.k_, model.solution_.status) == (1, "optimal")
    assert model.criterion_.min() == pytest.approx(best)
    assert best - 1e-3 < model.criterion_bound_ <= best + 1e-9
