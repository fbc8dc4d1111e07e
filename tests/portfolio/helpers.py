"""Random markets and mandates, and their right answers by enumeration."""

from itertools import combinations

import clarabel
import numpy as np
import pandas as pd

from skdash.core.problem import QuadraticProblem, Rows, Selection
from skdash.core.problem.quadratic import Dense
from tests.oracle import as_csc

TICKERS = ["AAPL", "MSFT", "XOM", "JPM", "PFE", "WMT", "GE", "KO", "BA", "CAT"]


def market(n=120, p=8, seed=0):
    """Dated returns with two common factors."""
    rng = np.random.default_rng(seed)
    common = rng.normal(0, 0.01, (n, 2)) @ rng.normal([[1], [0]], 0.6, (2, p))
    values = common + rng.normal(rng.uniform(0, 0.006, p), rng.uniform(0.005, 0.03, p), (n, p))
    columns = TICKERS[:p] if p <= len(TICKERS) else [f"S{i}" for i in range(p)]
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=n), columns)


def random_mandate(rng, X):
    """Arguments that mix every constraint. About a quarter of them are infeasible."""
    p = X.shape[1]
    k = int(rng.integers(2, 5))
    budget = float(rng.choice([1.0, 1.0, 1.0, 0.5, 0.0]))
    lower = rng.choice([0.0, 0.1, -0.4]) if budget else -0.4
    mandate = {"k": k, "budget": budget, "min_weights": float(lower)}
    mandate["max_weights"] = rng.uniform(0.3, 1.0, p) if rng.random() < 0.6 else 1.0
    if lower > 0 and rng.random() < 0.5:
        mandate["min_assets"] = int(rng.integers(1, k + 1))
    first, second = rng.permutation(p)[:2]
    if rng.random() < 0.3:
        mandate["include"] = [int(first)]
    if rng.random() < 0.3:
        mandate["exclude"] = [int(second)]
    if rng.random() < 0.3:
        mandate["min_return"] = float(X.mean().quantile(rng.uniform(0.3, 1)))
    if rng.random() < 0.5:
        mandate["groups"] = list(rng.permutation(np.arange(p) % 3))
        mandate["group_limits"] = {0: (rng.uniform(0, 0.4), 0.7), 1: (None, rng.uniform(0.1, 0.5))}
    return mandate


def as_problem(mandate, mean, sigma, mu):
    """The mandate's meaning, written out without the package's own translation."""
    p = len(mean)
    rows = [("", np.ones(p), mandate.get("budget", 1.0), mandate.get("budget", 1.0))]
    if "min_return" in mandate:
        rows.append(("", mean, mandate["min_return"], np.inf))
    for group, (low, high) in mandate.get("group_limits", {}).items():
        members = np.array(mandate["groups"]) == group
        rows.append(("", members, -np.inf if low is None else low, high))
    masks = (np.isin(np.arange(p), mandate.get(name, [])) for name in ("include", "exclude"))
    return QuadraticProblem(
        Dense(sigma),
        mu,
        Selection(mandate["k"], *masks, mandate.get("min_assets", 0)),
        np.full(p, mandate.get("min_weights", 0.0)),
        np.full(p, mandate.get("max_weights", 1.0)),
        Rows.of(p, rows),
    )


def assert_tradable(weights, problem):
    """At most k non-zeros, the bounds exactly, and the rows within 1e-9."""
    held = (weights != 0) | problem.include
    assert problem.selection.min_k <= held.sum() <= problem.k
    assert not (held & problem.exclude).any()
    assert (weights >= problem.lower)[held].all() and (weights <= problem.upper)[held].all()
    value = problem.rows.matrix @ weights
    assert (value >= problem.rows.lower - 1e-9).all() and (value <= problem.rows.upper + 1e-9).all()


def best_sharpe(problem, mean, rate):
    """The highest ratio over every support; -inf where none has a positive excess return."""
    always = list(np.flatnonzero(problem.include))
    others = np.flatnonzero(~problem.include & ~problem.exclude)
    sizes = range(max(problem.selection.min_k, len(always), 1), problem.k + 1)
    return max(
        sharpe_on(problem, mean, rate, [*always, *chosen])
        for size in (sizes if (problem.lower > 0).any() else sizes[-1:])
        for chosen in combinations(others, size - len(always))
    )


def sharpe_on(problem, mean, rate, held):
    """With (y, t) = (w, 1) / excess, the best ratio is one convex QP. Clarabel solves it."""
    size, unit = len(held), np.abs(mean).max()
    matrix = np.vstack([problem.rows.matrix[:, held], np.eye(size)])
    low = np.r_[problem.rows.lower, problem.lower[held]]
    high = np.r_[problem.rows.upper, problem.upper[held]]
    equal = low == high
    at_most = np.c_[matrix, -high]
    at_least = np.c_[-matrix, low]
    A = np.vstack(
        [
            np.r_[mean[held], -rate] / unit,
            at_most[equal],
            at_most[~equal & np.isfinite(high)],
            at_least[~equal & np.isfinite(low)],
            -np.eye(size + 1)[-1],
        ]
    )
    A[1:] /= np.abs(A[1:]).max(axis=1, keepdims=True, initial=1e-300)
    sigma = problem.sigma.block(np.array(held))
    P = np.pad(np.triu(2 * sigma / sigma.max()), (0, 1))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    n = 1 + int(equal.sum())
    result = clarabel.DefaultSolver(
        as_csc(P),
        np.zeros(size + 1),
        as_csc(A),
        np.eye(len(A))[0],
        [clarabel.ZeroConeT(n), clarabel.NonnegativeConeT(len(A) - n)],
        settings,
    ).solve()
    if result.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        return -np.inf
    y = np.array(result.x[:size])
    return unit / np.sqrt(y @ sigma @ y)
