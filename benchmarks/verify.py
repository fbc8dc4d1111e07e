"""Objectives and feasibility from the original data, with no help from any solver."""

import numpy as np

from benchmarks.cases import portfolio_quadratic

# The paper's constraints, which the factor problems' reference values use too.
FACTOR_CONSTRAINTS = {"lower": -0.3, "upper": 1.0, "budget": 1.0}
# Values within this share of each other are the same: the reference values have ten digits.
SAME = 1e-7


class InfeasibleAnswer(Exception):
    """A solver's answer breaks a constraint, so its objective does not count."""


def _held(x: np.ndarray, k: int) -> np.ndarray:
    held = np.flatnonzero(x)
    if len(held) > k or not np.isfinite(x).all():
        raise InfeasibleAnswer(f"{len(held)} non-zeros with k={k}, or one that is not finite")
    return held


def checked_objective(sigma, mu, x, k, *, lower=-np.inf, upper=np.inf, budget=None) -> float:
    """x'Σx − μ'x of a feasible x. Σ is an array, or has `loadings` and `specific`."""
    held = _held(x, k)
    w = x[held]
    if ((x < lower) | (x > upper))[held].any():
        raise InfeasibleAnswer(f"weights from {w.min()} to {w.max()} are out of bounds")
    if budget is not None and abs(w.sum() - budget) > 1e-9 * max(np.abs(w).sum(), 1.0):
        raise InfeasibleAnswer(f"the weights sum to {w.sum()}, not {budget}")
    if hasattr(sigma, "loadings"):
        specific = np.broadcast_to(sigma.specific, x.shape)[held]
        risk = np.square(w @ sigma.loadings[held]).sum() + specific @ w**2
    else:
        risk = w @ sigma[np.ix_(held, held)] @ w
    return float(risk - mu[held] @ w)


def checked_portfolio(case, weights) -> float:
    """The objective of feasible weights for a row of the portfolio reference."""
    sigma, mu, constant = portfolio_quadratic(case.data, case.objective, case.risk_aversion)
    bounds = {"lower": case.lower, "upper": case.upper, "budget": 1.0}
    return checked_objective(sigma, mu, weights, case.k, **bounds) + constant


def checked_mandate(returns, settings, weights) -> float:
    """The variance of weights that meet these arguments of `DashPortfolio`, groups included."""
    w, mean = np.asarray(weights), returns.mean().to_numpy()
    for label, (low, high) in settings["group_limits"].items():
        total = sum(
            w[j] for j in np.flatnonzero(w) if label in settings["groups"][returns.columns[j]]
        )
        if not low - 1e-9 <= total <= high + 1e-9:
            raise InfeasibleAnswer(f"{label} has {total}, outside {low} to {high}")
    if (floor := settings["min_return"]) is not None and mean @ w < floor - 1e-9 * abs(floor):
        raise InfeasibleAnswer(f"the return is {mean @ w}, below {floor}")
    bounds = {"lower": settings["min_weights"], "upper": settings["max_weights"], "budget": 1.0}
    return checked_objective(np.cov(returns, rowvar=False), 0 * w, w, settings["k"], **bounds)


def checked_rss(X, y, coef, intercept, k) -> float:
    """The residual sum of squares of a fit with at most k non-zero coefficients."""
    held = _held(coef, k)
    return float(np.square(y - X[:, held] @ coef[held] - intercept).sum())


def refitted_rss(X, y, coef, k) -> float:
    """The least RSS, with an intercept, on the support of `coef`: a peer at its best."""
    columns = X[:, _held(coef, k)]
    columns, centred = columns - columns.mean(axis=0), y - y.mean()
    columns /= np.linalg.norm(columns, axis=0)
    return float(np.square(centred - columns @ np.linalg.lstsq(columns, centred, None)[0]).sum())


def excess(value, best):
    """How far a value is above the best one, as a share of the best one's size."""
    return (value - best) / np.abs(best)


def support_text(x: np.ndarray) -> str:
    """The positions of the non-zeros, from 0."""
    return " ".join(map(str, np.flatnonzero(x)))
