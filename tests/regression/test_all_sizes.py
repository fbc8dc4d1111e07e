"""One tree for all sizes, and the criteria that it proves, against enumeration."""

import warnings
from itertools import combinations
from math import comb, log

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import nnls
from sklearn.datasets import load_diabetes

from skdash import (
    DashSolver,
    DashSubsetRegressor,
    DashSubsetRegressorCV,
    DashSubsetRegressorIC,
    subset_path,
)
from skdash.core.outer import all_sizes
from tests.draws import batches, check_each, in_miniature

CERTAIN = DashSolver(certify=True)
CRITERIA = ("aic", "aicc", "bic", "cp", "ebic")


def every_fit(X, y, alpha=0.0, positive=False, include=()):
    """(places taken, non-zeros, RSS, objective) of each subset, with an intercept."""
    X, y, rows = X - X.mean(axis=0), y - y.mean(), []
    others = [j for j in range(X.shape[1]) if j not in include]
    for size in range(len(others) + 1):
        for chosen in combinations(others, size):
            part = X[:, [*include, *chosen]]
            m = part.shape[1]
            stacked = np.vstack([part, alpha**0.5 * np.eye(m)]), np.r_[y, np.zeros(m)]
            coef = (nnls if positive and m else np.linalg.lstsq)(*stacked)[0]
            rss = np.sum((y - part @ coef) ** 2)
            rows.append((m, np.count_nonzero(coef), rss, rss + alpha * coef @ coef))
    return pd.DataFrame(rows, columns=["size", "held", "rss", "objective"])


def score(criterion, X, y, rss, d):
    (n, p), m = X.shape, d + 1
    if criterion == "cp":
        whole = np.column_stack([X, np.ones(n)])
        coef, _, rank, _ = np.linalg.lstsq(whole, y, rcond=1e-10)
        return rss / (np.sum((y - whole @ coef) ** 2) / (n - rank)) - n + 2 * m
    penalty = {
        "aic": 2 * m,
        "aicc": 2 * m + 2 * m * (m + 1) / (n - m - 1),
        "bic": m * log(n),
        "ebic": m * log(n) + 2 * log(comb(p, d)),
    }
    return n * log(2 * np.pi * rss / n) + n + penalty[criterion]


def draw(rng):
    n, p = int(rng.choice([14, 40, 200])), int(rng.integers(4, 10))
    X = rng.standard_normal((n, p)) + rng.choice([0, 1, 5]) * rng.standard_normal((n, 1))
    if rng.random() < 0.25:
        X[:, :3] = np.eye(3)[np.arange(n) % 3]
    y = X @ (rng.standard_normal(p) * (rng.random(p) < 0.5))
    y += rng.choice([0.1, 1, 5]) * rng.standard_normal(n)
    options = [{}, {}, {}, {"alpha": 3.0}, {"positive": True}, {"include": [p - 1]}]
    return X, y, options[rng.integers(len(options))]


def check(seed):
    rng = np.random.default_rng([12, seed])
    X, y, options = draw(rng)
    fits, criterion = every_fit(X, y, **options), CRITERIA[seed % 5]
    certify = [True, True, "auto", False][rng.integers(4)]
    ks = "all" if rng.random() < 0.7 else np.unique(rng.integers(1, X.shape[1] + 1, 4)).tolist()
    solver = DashSolver(certify=certify, effort=rng.choice([0, 0.05]), n_jobs=1 + seed % 2)
    model = DashSubsetRegressorIC(ks, criterion=criterion, solver=solver, **options)
    with in_miniature(rng) as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr("skdash.regression.tracing._ALL_PROVED", 0)
        if rng.random() < 0.5:  # The tree has no good start, and its first turn ends early.
            patch.setattr(all_sizes.Sizes, "seed", lambda self: None)
            for name in ("_BRIEF_WORK", "_HEAD_START"):
                patch.setattr(all_sizes, name, 10 ** rng.uniform(3, 7))
        path = model.fit(X, y).path_

    for k, solution in zip(path.ks, path.solutions, strict=True):
        best = fits.loc[fits["size"] <= k, "objective"].min()
        assert solution.lower_bound <= best * (1 + 1e-9)
        if solution.status == "optimal" or (certify is True and ks != "all"):
            assert (solution.status, solution.objective) == ("optimal", pytest.approx(best))
    asked = fits[fits["size"].isin(path.ks) & ((fits["held"] == fits["size"]) | (ks == "all"))]
    scores = [score(criterion, X, y, fit.rss, fit.held) for fit in asked.itertuples()]
    least = min(scores, default=np.inf)
    assert model.criterion_bound_ <= least + 1e-7 * (1 + abs(least))
    held = np.count_nonzero(path.coefs, axis=1)
    own = [score(criterion, X, y, *fit) for fit in zip(path.rss, held, strict=True)]
    assert model.criterion_ == pytest.approx(own, rel=1e-7, abs=1e-7)
    # With few rows, extended BIC charges less for all the columns than for all but one.
    rising = criterion != "ebic" or len(y) > X.shape[1] ** 2
    if certify is True and ks == "all" and "alpha" not in options and rising:
        assert model.solution_.status == "optimal"
        assert [model.criterion_bound_, min(own)] == pytest.approx([least] * 2, abs=1e-4)


@pytest.mark.parametrize("seeds", batches(50), ids=str)
def test_paths_and_criteria_equal_enumeration(seeds):
    check_each(check, seeds)


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("servo", 637.1269),
        ("autompg", 1559.1679),
        ("solarflare_c", 7220.9099),
        ("wpbc_time", 977.8207),
    ],
)
def test_the_least_aic_is_that_of_kimura_and_waki(shared, name, least):
    table = pd.read_csv(shared / "data" / "regression" / f"{name}.csv")
    model = DashSubsetRegressorIC("all", criterion="aic", solver=CERTAIN)
    model.fit(table.drop(columns="y"), table["y"])
    n = len(table)
    constant = n * log(2 * np.pi / n) + n + 2
    assert model.criterion_bound_ - constant == pytest.approx(least, abs=1e-4)
    assert model.criterion_.min() - constant == pytest.approx(least, abs=1e-4)


@pytest.mark.filterwarnings("error")
def test_all_is_every_size_that_the_data_allow():
    X, y = load_diabetes(return_X_y=True)
    quick = DashSolver(effort=0)
    assert list(subset_path(X, y, "all").ks) == list(range(11))
    assert list(subset_path(X, y, "all", include=[0, 1], exclude=[5]).ks) == list(range(2, 10))
    assert list(subset_path(X[:6], y[:6], "all").ks) == list(range(6))
    assert DashSubsetRegressorIC("all", solver=quick).fit(X[:8], y[:8]).path_.ks[-1] == 4
    validated = DashSubsetRegressorCV("all", cv=2, solver=quick).fit(X, y)
    assert list(validated.cv_results_["param_k"]) == list(range(11))
    with pytest.raises(ValueError, match="or \"all\", not 'every'"):
        subset_path(X, y, "every")


def test_cp_needs_rows_to_spare():
    X, y = load_diabetes(return_X_y=True)
    with pytest.raises(ValueError, match=r'"cp" .* all 10 columns.* Use "aicc"'):
        DashSubsetRegressorIC(criterion="cp").fit(X[:9], y[:9])


def test_hard_sizes_do_not_keep_the_easy_ones_from_their_proofs():
    X = np.random.default_rng(0).standard_normal((200, 151))
    solver = DashSolver(certify=True, time_limit=0.6, effort=0)
    path = subset_path(X[:, 1:], X[:, 0], [1, 2, 40], solver=solver)
    assert [solution.status for solution in path.solutions] == ["optimal", "optimal", "time_limit"]


def test_a_summary_gives_n_and_the_adjusted_r2():
    X, y = load_diabetes(return_X_y=True)
    model = DashSubsetRegressor(3).fit(X, y)
    adjusted = 1 - (1 - model.score(X, y)) * 441 / 438
    assert "n          442\n" in model.summary()
    assert f"adjusted R^2 {adjusted:.4f}" in model.summary()
