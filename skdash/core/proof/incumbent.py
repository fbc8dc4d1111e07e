"""The best answer of a native proof, which all of its trees share."""

from __future__ import annotations

import copy

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import Problem
from skdash.core.problem.squares import Fitted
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
        self.stage = "native"
        self._limit, self._gap_tol = limits.cutoff, limits.gap_tol
        self._resolution = 0.0 if x is None else problem.gap_units(x)[1]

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
        held = np.union1d(held, np.flatnonzero(self.problem.include))
        if self.problem.squares is not None:
            self.take(self.problem.squares.fit(held))
            return True
        x = solve_on(self.problem, held)
        if x is None or not self.problem.allows(x):
            return False
        self.join([x])
        return True

    def start_from(self, x: Floats | None) -> bool:
        """Take the search's answer, which the history has already. True if it is better."""
        before, stage, self.stage = self.value, self.stage, ""
        self.join([] if x is None else [x])
        self.stage = stage
        return self.value < before

    def fork(self) -> Incumbent:
        """A copy for a worker, which leaves the history alone."""
        other = copy.copy(self)
        other.stage = ""
        return other

    @property
    def found(self) -> list[Floats]:
        """What `join` takes."""
        return [] if self.x is None else [self.x]

    def join(self, found: list[Floats]) -> None:
        """Take these feasible answers, if they are better."""
        for x in found:
            if x is not self.x and (value := self.problem.objective(x)) < self.value:
                self._keep(x, value, self.problem.gap_units(x)[1])

    def _keep(self, x: Floats, value: float, resolution: float) -> None:
        self.x, self.value, self._resolution = x, value, resolution
        if self.stage:
            self.clock.record(value, self.stage)

    def take(self, fit: Fitted) -> bool:
        """See `Goal`."""
        x = fit.x(self.problem.size)
        if fit.objective >= self.value or not self.problem.allows(x):
            return False
        self._keep(x, fit.objective, fit.resolution)
        return True

    def cutoffs(self, largest: int, doubt: float) -> Floats:
        """See `Goal`. Here they are all the same."""
        cutoff = squares_cutoff(self.value, self._resolution, doubt, self._gap_tol)
        return np.full(largest + 1, min(float(cutoff), self._limit))


def squares_cutoff(
    value: Floats | float, resolution: Floats | float, doubt: float, gap_tol: float
) -> Floats:
    """What a subset has to beat, to be better than a sum of squares; −inf if that is exact."""
    size = np.minimum(value, 1e300)
    margin = 0.99 * gap_tol * size
    if gap_tol <= _FINE:
        margin = np.minimum(np.maximum(_ROUNDING * size, 2 * doubt), gap_tol / 2 * size)
    return np.where(value > resolution, value - np.maximum(margin, resolution / 2), -np.inf)
