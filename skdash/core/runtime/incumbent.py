"""The best answer of a solve and its best bound, which all of the stages share."""

from __future__ import annotations

import copy
from typing import Generic, TypeVar

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import Problem
from skdash.core.problem.squares import Fitted
from skdash.core.runtime.budget import Budget
from skdash.core.solution import Improvement, Solution, judge, relative_gap

P_co = TypeVar("P_co", bound=Problem, covariant=True)
Q = TypeVar("Q", bound=Problem)

# A tolerance this fine or finer gets the exact optimum: nodes are pruned at the level of rounding.
_FINE = 1e-6
_ROUNDING = 1e-11
# Values that differ by less than this share of the objective's terms are tied.
_TIE = 1e-14


class Incumbent(Generic[P_co]):
    """The best answer `x`, its `value` and `count` of non-zeros, and the problem's best `bound`.

    Attributes
    ----------
    resolution : float
        The rounding of the data at the answer. A gap no larger than this counts as 0.
    gap_tol : float
        The relative gap, as `Solution` defines it, that counts as a proof.
    limit : float
        Answers at or above this value are of no interest, so a bound this high is enough.
    stage : str
        What `history` credits with an answer that is offered under no other name.
    """

    def __init__(
        self, problem: P_co, budget: Budget, gap_tol: float, limit: float = np.inf
    ) -> None:
        self.problem, self.budget, self.gap_tol, self.limit = problem, budget, gap_tol, limit
        self.x: Floats | None = None
        self.value, self.count, self.bound = np.inf, 0, problem.floor
        self.stage, self.history = "native", list[Improvement]()
        self._scale = self.resolution = 0.0

    def offer(self, x: Floats | None, stage: str | None = None, at: float | None = None) -> bool:
        """Take a feasible answer if it is better by more than rounding, and say whether it was.

        The history gets it `at` so many seconds, by default now; with a `stage` of "", not at all.
        """
        if x is None or x is self.x:
            return False
        value = self.problem.objective(x)
        tie = _TIE * (self._scale + abs(self.value)) if self._scale else 0.0
        if not value < self.value - tie:
            return False
        self._keep(x, value, *self.problem.gap_units(x), stage, at)
        return True

    def take(self, fit: Fitted) -> bool:
        """`offer`, for a least-squares fit, which knows its own value and may be infeasible."""
        is_better = fit.objective < self.value and self.value > self.resolution
        if self.x is not None and fit.objective <= fit.resolution:  # The smaller of two exact fits.
            is_better |= len(fit.held) < self.count
        if not is_better or not self.problem.allows(x := fit.x(self.problem.size)):
            return False
        self._keep(x, fit.objective, 0.0, fit.resolution, None, None)
        return True

    def _keep(
        self,
        x: Floats,
        value: float,
        scale: float,
        resolution: float,
        stage: str | None,
        at: float | None,
    ) -> None:
        self.x, self.value, self._scale, self.resolution = x, value, scale, resolution
        self.count = int(np.count_nonzero(x))
        if stage := self.stage if stage is None else stage:
            self.record(value, stage, at)

    def record(self, value: float, stage: str, at: float | None = None) -> None:
        """Put a feasible answer's value in the history, if it is the best so far."""
        if not self.history or value < self.history[-1].objective:
            seconds = self.budget.elapsed() if at is None else at
            seconds = max(seconds, self.history[-1].seconds if self.history else 0.0)
            self.history.append(Improvement(seconds, float(value), stage))

    def raise_bound(self, bound: float) -> None:
        """Take a bound that holds for every subset of the problem, if it is higher."""
        self.bound = max(self.bound, bound)

    @property
    def gap(self) -> float:
        """The gap between the answer and the bound; inf if there is no answer."""
        if self.x is None:
            return np.inf
        return relative_gap(self.value, self.bound, self._scale, self.resolution)

    def solution(self, kept: Indices) -> Solution:
        """The answer with its gap and status."""
        assert self.x is not None
        return judge(
            self.x,
            self.value,
            self.bound,
            scale=self._scale,
            resolution=self.resolution,
            gap_tol=self.gap_tol,
            timed_out=self.budget.timed_out,
            kept=kept,
            history=self.history,
        )

    def of_part(self, problem: Q, limit: float = np.inf) -> Incumbent[Q]:
        """The incumbent of another problem that is solved on the way, within the same budget."""
        return Incumbent(problem, self.budget, self.gap_tol, min(limit, self.limit))

    def fork(self) -> Incumbent[P_co]:
        """A copy for a worker, with a history of its own."""
        other = copy.copy(self)
        other.history = []
        return other

    @property
    def found(self) -> list[Floats]:
        """What `join` takes."""
        return [] if self.x is None else [self.x]

    def join(self, found: list[Floats]) -> None:
        """Take what a fork has found, if it is better."""
        for x in found:
            self.offer(x)

    def pruning_gap(self, rounding: float = _ROUNDING) -> float:
        """The share of the value by which a node must promise to gain, if bounds are this fine."""
        return 0.99 * self.gap_tol if self.gap_tol > _FINE else rounding

    @property
    def cutoff(self) -> float:
        """What a node's bound has to stay below."""
        margin = _TIE * self.problem.scale + self.pruning_gap() * min(abs(self.value), 1e300)
        return min(self.value - margin, self.limit)

    @property
    def proved(self) -> float:
        """The bound once every node is at or above `cutoff`."""
        return min(self.value, self.limit) if self.gap_tol <= _FINE else self.cutoff

    def cutoffs(self, largest: int, error: float) -> Floats:
        """See `Goal`. Here they are all the same."""
        cutoff = squares_cutoff(self.value, self.resolution, error, self.gap_tol)
        return np.full(largest + 1, min(float(cutoff), self.limit))


def squares_cutoff(
    value: Floats | float, resolution: Floats | float, error: float, gap_tol: float
) -> Floats:
    """What a subset has to beat, to be better than a sum of squares; −inf if that is exact."""
    size = np.minimum(value, 1e300)
    margin = 0.99 * gap_tol * size
    if gap_tol <= _FINE:
        margin = np.minimum(np.maximum(_ROUNDING * size, 2 * error), gap_tol / 2 * size)
    return np.where(value > resolution, value - np.maximum(margin, resolution / 2), -np.inf)
