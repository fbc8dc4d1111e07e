"""The best answer of a native proof, which all of its trees share."""

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import Problem
from skdash.core.proof.interface import Limits
from skdash.core.runtime.clock import Clock
from skdash.core.tableau.support import solve_on

# A tolerance this fine or finer gets the exact optimum: nodes are pruned at the level of rounding.
_FINE = 1e-6
_ROUNDING = 1e-11


class Incumbent:
    """The answer `x`, its `value`, and the `cutoff` that a node's bound has to stay below."""

    def __init__(self, problem: Problem, x: Floats | None, limits: Limits, clock: Clock) -> None:
        self.problem, self.clock, self.x = problem, clock, x
        self.gap = 0.99 * limits.gap_tol if limits.gap_tol > _FINE else _ROUNDING
        self.value = np.inf if x is None else problem.objective(x)
        self._limit = limits.cutoff

    @property
    def cutoff(self) -> float:
        """In the problem's units."""
        margin = 1e-14 * self.problem.scaling.value + self.gap * min(abs(self.value), 1e300)
        return min(self.value - margin, self._limit)

    @property
    def proved(self) -> float:
        """The bound once every node is closed."""
        return min(self.value, self._limit) if self.gap == _ROUNDING else self.cutoff

    def offer(self, held: Indices) -> bool:
        """Take the optimum on these candidates if it is better. Returns whether it is feasible."""
        x = solve_on(self.problem, np.union1d(held, np.flatnonzero(self.problem.include)))
        if x is None or not self.problem.allows(x):
            return False
        value = self.problem.objective(x)
        if value < self.value:
            self.x, self.value = x, value
            self.clock.record(value, "native")
        return True
