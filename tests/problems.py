"""Small random problems that mix every kind of Σ, bound and constraint."""

from dataclasses import replace

import numpy as np

from skdash.core.problem import QuadraticProblem, Rows, Selection
from skdash.core.problem.quadratic import Dense, FactorCovariance, LowRank

BUDGET = "the budget"
SIGMAS = ("definite", "correlated", "singular", "duplicates", "zero_variance", "factor", "wide")
BOUNDS = ("free", "long_only", "box", "tight_cap", "buy_in", "signed_buy_in", "mixed")
ROWS = ("none", "budget", "zero_budget", "equalities", "inequalities", "redundant", "all")


def random_problem(
    rng, p=None, k=None, *, max_p=10, sigma=None, bounds=None, rows=None, counts=True, units=True
):
    """A problem that `skdash.solve` accepts. Some are infeasible, and some unbounded.

    `sigma`, `bounds` and `rows` each take a name from `SIGMAS`, `BOUNDS` and `ROWS`, or a tuple
    of names to draw from. `counts` allows min_k, include and exclude, and `units` allows
    columns, rows and an objective in odd units. The constant is 0.
    """
    p = int(rng.integers(2, max_p + 1)) if p is None else p
    if k is None:
        k = int(rng.integers(0, p + 2) if rng.random() < 0.15 else rng.integers(1, p // 2 + 2))
    factor, specific, dense = _sigma(rng, p, _draw(rng, sigma, SIGMAS))
    # A μ in the range of Σ, as in a regression, keeps a singular problem bounded.
    in_range = factor.T @ rng.standard_normal(len(factor))
    mu = [np.zeros(p), in_range, rng.standard_normal(p)][rng.choice(3, p=[0.1, 0.4, 0.5])]
    lower, upper = _bounds(rng, p, k, _draw(rng, bounds, BOUNDS))

    include, exclude, min_k = np.zeros(p, bool), np.zeros(p, bool), 0
    if counts:
        order = rng.permutation(p)
        if rng.random() < 0.25:
            include[order[: min(rng.integers(1, 3), k, p - 1)]] = True
        if rng.random() < 0.25:
            exclude[order[-min(rng.integers(1, 3), p - include.sum()) :]] = True
        if ((lower > 0) | (upper < 0)).all() and rng.random() < 0.5:
            min_k = int(rng.integers(0, min(k, p) + 1))

    problem = QuadraticProblem(
        LowRank(factor, specific),
        mu,
        Selection(k, include, exclude, min_k),
        lower,
        upper,
        Rows.of(p),
    )
    problem = replace(problem, rows=_rows(rng, problem, _draw(rng, rows, ROWS)))
    if units and rng.random() < 0.3:
        problem = _in_odd_units(rng, problem)
    return replace(problem, sigma=Dense(problem.sigma.expand())) if dense else problem


def solve_arguments(problem):
    """The keywords for `skdash.solve`, which knows nothing of the problem's constant."""
    sigma, rows = problem.sigma, problem.rows
    if isinstance(sigma, LowRank) and not sigma.is_sparse:
        sigma = FactorCovariance(sigma.factor.T, sigma.specific)
    else:
        sigma = sigma.block(np.arange(problem.size))
    arguments = {"sigma": sigma, "mu": problem.mu, "k": problem.k, "min_k": problem.selection.min_k}
    arguments.update(lower=problem.lower, upper=problem.upper)
    for name, mask in (("include", problem.include), ("exclude", problem.exclude)):
        if mask.any():
            arguments[name] = np.flatnonzero(mask)

    equal = rows.is_equality
    if len(rows) and equal[0] and (rows.matrix[0] == 1).all():
        arguments["budget"], equal[0] = rows.lower[0], False
    if equal.any():
        arguments.update(A_eq=rows.matrix[equal], b_eq=rows.lower[equal])
    above = ~rows.is_equality & np.isfinite(rows.upper)
    below = ~rows.is_equality & np.isfinite(rows.lower)
    if above.any() or below.any():
        arguments["A_ub"] = np.vstack([rows.matrix[above], -rows.matrix[below]])
        arguments["b_ub"] = np.r_[rows.upper[above], -rows.lower[below]]
    return arguments


def _draw(rng, chosen, known):
    names = known if chosen is None else (chosen,) if isinstance(chosen, str) else chosen
    assert set(names) <= set(known), f"choose from {known}"
    return names[rng.integers(len(names))]


def _sigma(rng, p, kind):
    """(G, specific, whether to expand G'G + diag(specific))."""
    low_rank = kind in ("singular", "factor", "wide")
    rank = int(rng.integers(1, max(p, 2))) if low_rank else p + 3
    factor = rng.standard_normal((rank, p)) / np.sqrt(rank)
    specific = np.zeros(p)
    first, last = rng.permutation(p)[[0, -1]]
    if kind == "correlated":
        factor = 0.2 * factor + rng.standard_normal((rank, 1)) / np.sqrt(rank)
    elif kind == "duplicates":
        factor[:, first] = rng.choice([1.0, 1.0, -1.0, 2.0]) * factor[:, last]
    elif kind == "zero_variance":
        factor[:, [first, last][: rng.integers(1, 3)]] = 0.0
    elif kind == "factor":
        specific = rng.uniform(0.02, 0.5, p) * (rng.random(p) > rng.choice([0.0, 0.3]))
    return factor, specific, kind not in ("factor", "wide")


def _bounds(rng, p, k, kind):
    buy_in = rng.uniform(0.02, 0.3, rng.choice([1, p])) * np.ones(p)
    cap = buy_in + rng.uniform(0.1, 1.0, p)
    zero, infinite = np.zeros(p), np.full(p, np.inf)
    roof = [np.ones(p), cap, infinite][rng.integers(3)]
    if kind == "free":
        return -infinite, infinite
    if kind == "long_only":
        return zero, roof
    if kind == "box":
        return -buy_in, cap
    if kind == "tight_cap":
        # With a budget of 1, all k entries have to be at the cap.
        return zero - rng.choice([0.0, 0.3]), np.full(p, 1 / max(min(k, p), 1))
    if kind == "buy_in":
        return buy_in, roof
    if kind == "signed_buy_in":
        short = rng.random(p) < 0.35
        return np.where(short, -roof, buy_in), np.where(short, -buy_in, roof)
    menu = np.array([
        (-infinite, infinite), (zero, infinite), (-infinite, zero), (-infinite, cap), (zero, cap),
        (-buy_in, cap), (buy_in, cap), (buy_in, infinite), (-cap, -buy_in), (-infinite, -buy_in),
        (buy_in, buy_in), (-cap, -cap), (zero, zero),
    ])  # fmt: skip
    return tuple(menu[rng.integers(len(menu), size=p), :, np.arange(p)].T.copy())


def _rows(rng, problem, kind):
    """Rows that a hidden sparse point meets more often than not."""
    p = problem.size
    held = np.argsort(rng.random(p) - problem.include + problem.exclude)[: problem.k]
    point = np.zeros(p)
    draw = rng.dirichlet(np.ones(len(held))) if len(held) else 0.0
    point[held] = np.clip(draw, problem.lower[held], problem.upper[held])

    rows = []
    if kind == "zero_budget":
        rows.append((BUDGET, np.ones(p), 0.0, 0.0))
    elif kind in ("budget", "redundant", "all") or (kind != "none" and rng.random() < 0.3):
        budget = 1.0 if rng.random() < 0.7 else point.sum()
        rows.append((BUDGET, np.ones(p), budget, budget))
    if kind in ("equalities", "all"):
        for i in range(rng.integers(1, 3) if kind == "equalities" else 1):
            row = _coefficients(rng, p)
            rows.append((f"equality {i}", row, row @ point, row @ point))
    if kind in ("inequalities", "all"):
        for i in range(rng.integers(1, 4)):
            row = _coefficients(rng, p)
            low = row @ point + rng.uniform(-0.3, 0.1)
            high = low + rng.uniform(0.05, 0.4)
            sides = [(low, np.inf), (-np.inf, high), (low, high)][rng.integers(3)]
            rows.append((f"inequality {i}", row, *sides))
    if kind == "redundant":
        part, share = (rng.random(p) < 0.5).astype(float), 0.5 * budget
        rows += [
            [("twice the budget", np.full(p, 2.0), 2 * budget, 2 * budget)],
            [("one half", part, share, share), ("the other half", 1 - part, share, share)],
            [("at most the budget", np.ones(p), -np.inf, budget), ("empty", np.zeros(p), 0, 0)],
        ][rng.integers(3)]
    return Rows.of(p, rows)


def _coefficients(rng, p):
    return rng.standard_normal(p) if rng.random() < 0.5 else (rng.random(p) < 0.5).astype(float)


def _in_odd_units(rng, problem):
    """The same problem with x = unit ∘ x̃. Rows tie the columns' units within a factor of 100."""
    rows = problem.rows
    spread = rng.choice([0.0, 1.0 if len(rows) else 6.0])
    unit = 10 ** (rng.uniform(-4, 4) + spread * rng.uniform(-1, 1, problem.size))
    value = 10 ** rng.uniform(-10, 10)
    per_row = 10 ** rng.uniform(-4, 4, len(rows))
    matrix = rows.matrix * per_row[:, None] / unit
    return replace(
        problem,
        sigma=LowRank(problem.sigma.factor / unit, problem.sigma.specific / unit**2).times(value),
        mu=value * problem.mu / unit,
        lower=problem.lower * unit,
        upper=problem.upper * unit,
        rows=Rows(matrix, rows.lower * per_row, rows.upper * per_row, rows.names),
    )
