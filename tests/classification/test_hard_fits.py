"""Weights that throw Newton's method, and sizes with places to spare."""

from itertools import combinations

import numpy as np
import pytest
from scipy.special import log_softmax
from sklearn.linear_model import LogisticRegression

from skdash import DashSolver, DashSubsetClassifier, DashSubsetClassifierIC, DashSubsetRegressorIC

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def deviance(model, X, y, weights=1.0):
    # scikit-learn's log_loss clips the probabilities, which hides rows that are far wrong.
    scores = model.decision_function(X)
    scores = np.column_stack([np.zeros(len(X)), scores]) if scores.ndim == 1 else scores
    return -2 * np.sum(weights * log_softmax(scores, axis=1)[np.arange(len(X)), y.astype(int)])


def test_weights_ten_orders_apart_do_not_stall_the_fit():
    rng = np.random.default_rng(113)
    X = rng.normal(size=(40, 3))
    y = (2 * X @ rng.normal(size=(3, 4)) + rng.gumbel(size=(40, 4))).argmax(axis=1)
    weights = np.exp(5 * rng.normal(size=40))
    peer = LogisticRegression(C=1e6, tol=1e-12, max_iter=2000).fit(X, y, sample_weight=weights)
    model = DashSubsetClassifier(3).fit(X, y, sample_weight=weights)
    assert model.solution_.objective <= 1.001 * deviance(peer, X, y, weights)


@pytest.mark.parametrize("seed", range(4))
def test_a_smaller_subset_with_a_lower_score_bounds_no_larger_size(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(80, 5))
    y = X @ [2.0, 0.3, 0.3, -1.0, -1.0] + rng.logistic(size=80)
    options = {"positive": True, "solver": DashSolver(certify=True)}

    least = np.inf
    for held in map(list, combinations(range(5), 2)):
        peer = LogisticRegression(C=1e9, tol=1e-10).fit(X[:, held], y > 0)
        least = min(least, deviance(peer, X[:, held], y > 0)) if peer.coef_.min() > 0 else least
    model = DashSubsetClassifierIC([3], **options).fit(X, y > 0)
    assert model.solution_.status == "optimal"
    assert model.solution_.objective <= least * (1 + 1e-6)

    model = DashSubsetRegressorIC([3], requires={4: 3}, **options).fit(X, y)
    coef, rss = np.linalg.lstsq(np.column_stack([X[:, :3], np.ones(80)]), y)[:2]
    assert coef[:3].min() < 0 or model.solution_.lower_bound <= rss[0] * (1 + 1e-9)
