"""How near a row that cannot be met can come: the number that a user needs to relax it."""

from functools import partial

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from skdash.core.feasibility.highs import SOLVED, UndecidedError, run_highs
from skdash.core.feasibility.system import System
from skdash.core.problem import QuadraticProblem
from skdash.core.runtime.budget import Budget


def how_near(problem: QuadraticProblem, row: int, budget: Budget) -> str:
    """A sentence on the row's limit under the other rows and the box; "" if it is in reach."""
    system = System.of(problem)
    others = np.arange(len(problem.rows)) != row
    if not system.size or not others.any():
        return ""
    rest = LinearConstraint(system.matrix[others], system.low[others], system.high[others])
    box = Bounds(
        np.where(system.include, system.lower, system.lower.clip(max=0.0)),
        np.where(system.include, system.upper, system.upper.clip(min=0.0)),
    )
    for sign, limit, words in ((-1, system.low, "exceed"), (1, system.high, "go below")):
        solver = partial(milp, sign * system.matrix[row], constraints=rest, bounds=box)
        try:
            result = run_highs(solver, budget, presolve=False)
        except UndecidedError:
            break
        if result.status == SOLVED and result.fun > sign * limit[row]:
            value = sign * result.fun * system.per_row[row] + 0.0
            name = problem.rows.names[row]
            return f" Under the other constraints, {name} cannot {words} {value:.10g} for any k."
    return ""
