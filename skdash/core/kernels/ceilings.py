"""A problem with ceilings on risk, as problems without: one for each level of its objective.

The objective is a·x'Σx + g(x) with g convex on given sides, and ceiling i is x'Σx + lᵢ(x) ≤ 0
with lᵢ affine. So the objective is at most a level t, and every ceiling holds, if and only if

    x'Σx + max((g(x) − t) / a, l₁(x), l₂(x), ...) ≤ 0,

and to minimise that is a problem of the usual kind. With a = 0 the level is the limit g(x) ≤ t
instead: a floor on the return, under which the least variance is sought.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.sides import part_of, qp_on_sides, sides_of, solve_on_sides
from skdash.core.kernels.support import solve_on, unbounded
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.statement import Scaling
from skdash.core.problem.trading import Limit, Trading
from skdash.exceptions import UnboundedError

# With no least objective to start from, the level falls by twice as much up to this many times.
_DOUBLINGS = 40
_LEVEL = "the objective"


def threshold(problem: QuadraticProblem) -> float:
    """A level can be reached if and only if the optimum of `at_level` is no more than this."""
    assert problem.risk is not None
    return max(ceiling.most for ceiling in problem.risk.ceilings)


def at_level(problem: QuadraticProblem, level: float) -> QuadraticProblem:
    """Minimise `threshold` plus the largest excess. A level of inf asks for the ceilings alone."""
    risk, p = problem.risk, problem.size
    assert risk is not None
    trading = problem.trading or Trading.none(p)
    limits = trading.limits
    pieces = [Limit.of(c.name, c.most - c.constant, p, linear=-c.mu) for c in risk.ceilings]
    if level < np.inf:
        share = 1 / (risk.aversion or 1.0)
        most, linear, costs = level - problem.constant, -problem.mu, trading.costs
        own = Limit.of(
            _LEVEL, share * most, p, linear=share * linear, traded=share * costs,
            per_trade=share * trading.fixed_cost,
        )  # fmt: skip
        if risk.aversion:
            pieces.append(own)
        else:
            limits = (*limits, own)
    mu, constant = np.zeros(p), threshold(problem)
    if len(pieces) == 1:
        mu, constant, pieces = -pieces[0].linear, constant - pieces[0].most, []
    trading = replace(trading.without_objective(), limits=limits, penalties=tuple(pieces))
    return replace(
        problem, sigma=risk.sigma, mu=mu, constant=constant, floor=0.0, trading=trading, risk=None
    )


def best_on_sides(problem: QuadraticProblem, sides: Indices) -> Floats | None:
    """`solve_on_sides`, for a problem that may have ceilings."""
    if problem.risk is None:
        return solve_on_sides(problem, sides)
    index = np.flatnonzero(sides)
    found = _under_ceilings(part_of(problem, index), sides[index]) if len(index) else np.zeros(0)
    if found is None:
        return None
    x = np.zeros(problem.size)
    x[index] = found
    return x if problem.risk.allows(x) and (len(index) or problem.allows(x)) else None


def with_priced_ceilings(problem: QuadraticProblem, x: Floats) -> QuadraticProblem:
    """The Lagrangian at an optimum: each ceiling gives way to what a little more of it is worth."""
    risk, sides, value = problem.risk, sides_of(problem, x), problem.objective(x)
    assert risk is not None
    aversion, mu = risk.aversion, problem.mu
    for ceiling in risk.ceilings:
        step = 1e-4 * ceiling.most
        raised = [replace(c, most=c.most + step) if c is ceiling else c for c in risk.ceilings]
        found = best_on_sides(replace(problem, risk=replace(risk, ceilings=tuple(raised))), sides)
        if found is not None and step:
            price = max(value - problem.objective(found), 0.0) / step
            aversion, mu = aversion + price, mu + price * ceiling.mu
    return replace(problem, sigma=risk.sigma.times(aversion), mu=mu, risk=None)


def _under_ceilings(problem: QuadraticProblem, sides: Indices) -> Floats | None:
    """The least level that can be reached. The excess is convex in it, and falls."""
    risk, low = problem.risk, -np.inf
    assert risk is not None
    with suppress(UnboundedError):
        free = solve_on_sides(replace(problem, risk=None).in_units(problem.scaling), sides)
        if free is None or risk.allows(free):
            return free
        low = problem.objective(free)
    safest = at_level(problem, np.inf)
    if (first := solve_on_sides(safest, sides)) is None or not risk.allows(first):
        return None
    high = problem.objective(first)
    excess = _Excess(problem, sides, high, safest.scaling)
    if low == -np.inf:
        step = max(abs(high), np.abs(problem.mu * problem.scaling.columns).max())
        lower = (high - step * 2.0**i for i in range(_DOUBLINGS))
        if (low := next((level for level in lower if excess(level) > 0), low)) == -np.inf:
            raise unbounded()
    try:
        level = brentq(
            excess, low, high, xtol=1e-14 * (high - low) + 1e-300, maxiter=60, disp=False
        )
    except ValueError:  # Rounding can leave one sign at both ends.
        level = high if excess(high) > 0 else low
    for margin in (0.0, 1e-12, 1e-9, 1e-6):
        part = at_level(problem, level + margin * (high - low)).in_units(safest.scaling)
        if (x := solve_on_sides(part, sides)) is not None and risk.allows(x):
            return min(x, first, key=problem.objective)
    return first


class _Excess:
    """The optimum of `at_level` on some sides, less `threshold`. Only one row has the level."""

    def __init__(
        self, problem: QuadraticProblem, sides: Indices, level: float, scaling: Scaling
    ) -> None:
        assert problem.risk is not None
        self.level, self.enough = level, threshold(problem)
        self.qp = qp_on_sides(at_level(problem, level).in_units(scaling), sides)[1]
        self.rate = (np.array(self.qp.rows.names) == _LEVEL) / (problem.risk.aversion or 1.0)
        self.guess: Floats | None = None

    def __call__(self, level: float) -> float:
        qp, everything = self.qp, np.arange(self.qp.size)
        rows = replace(qp.rows, upper=qp.rows.upper + (level - self.level) * self.rate)
        found = solve_on(replace(qp, rows=rows).in_units(qp.scaling), everything, self.guess)
        if found is None:
            return self.enough or 1.0
        self.guess, excess = found, qp.objective(found) - self.enough
        return 0.0 if abs(excess) <= 1e-13 * self.enough and level < self.level else excess
