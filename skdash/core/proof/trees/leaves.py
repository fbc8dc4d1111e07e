"""From a subset that a tree has reached to an answer for the incumbent."""

import numpy as np

from skdash.core.arrays import Indices
from skdash.core.kernels.support import solve_on
from skdash.core.problem import QuadraticProblem
from skdash.core.runtime.incumbent import Incumbent


def offer_subset(incumbent: Incumbent[QuadraticProblem], held: Indices) -> bool:
    """Offer the optimum on these candidates and the included. Returns whether it is feasible."""
    problem = incumbent.problem
    held = np.union1d(held, np.flatnonzero(problem.include))
    if problem.selection.rules and not problem.selection.meets_rules(
        np.bincount(held, minlength=problem.size) > 0
    ):
        return False
    if problem.squares is not None:
        incumbent.take(problem.squares.fit(held))
        return True
    x = solve_on(problem, held)
    if x is None or not problem.allows(x):
        return False
    incumbent.offer(x)
    return True
