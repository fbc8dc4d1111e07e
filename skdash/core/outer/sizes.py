"""The goal of a tree that serves many sizes: the best of each, or the least score of all."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.groups import Score
from skdash.core.problem.squares import Fitted
from skdash.core.proof.trees.squares.stepwise import stepwise
from skdash.core.proof.trees.squares.table import Table
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.incumbent import Incumbent, squares_cutoff


class Sizes:
    """A `Goal` with an incumbent for each of the rising sizes `ks`.

    With a `score`, a subset is of interest only if it may score lower than all of theirs.
    """

    def __init__(
        self, problem: QuadraticProblem, ks: Sequence[int], score: Score | None, gap_tol: float
    ) -> None:
        assert problem.squares is not None
        self.problem, self.budget = problem, Budget()
        self._ks, self._score, self._gap_tol = np.array(ks), score, gap_tol
        self.incumbents = [Incumbent(problem.with_k(k), self.budget, gap_tol) for k in ks]
        self.take(problem.squares.fit(np.flatnonzero(problem.include)))
        self.unused_slots = unused_slots(problem)

    @property
    def values(self) -> Floats:
        """The best objective of each size."""
        return np.array([incumbent.value for incumbent in self.incumbents])

    def seed(self) -> None:
        """Take what stepwise selection finds."""
        problem, index = self.problem, np.flatnonzero(~self.problem.exclude)
        assert problem.squares is not None
        table = Table.of(problem, index)
        always = table.positions(np.flatnonzero(problem.include))
        found = stepwise(table.gram[0], always, self._ks[-1], self.budget.expired)
        sizes = np.unique(self._ks.clip(max=max(found)))
        in_time = takewhile(lambda _: not self.budget.expired(), sizes)
        fits = [problem.squares.fit(table.index[found[size]]) for size in in_time]
        for fit in reversed(fits):  # Largest first, so that each improves its own size alone.
            self.take(fit)

    def take(self, fit: Fitted) -> bool:
        """See `Goal`."""
        first = np.searchsorted(self._ks, len(fit.held))
        return sum(incumbent.take(fit) for incumbent in self.incumbents[first:]) > 0

    def fork(self) -> Sizes:
        """See `Goal`."""
        other = copy.copy(self)
        other.incumbents = [incumbent.fork() for incumbent in self.incumbents]
        return other

    @property
    def found(self) -> list[Floats]:
        """See `Goal`. A fork's history has only what the fork has found."""
        return [one.x for one in self.incumbents if one.history and one.x is not None]

    def join(self, found: list[Floats]) -> None:
        """See `Goal`."""
        for x in found:
            if not any(x is incumbent.x for incumbent in self.incumbents):
                self.take(self.problem.fitted(x))

    def cutoffs(self, largest: int, error: float) -> Floats:
        """See `Goal`. A size that is not asked for has to beat the next one that is."""
        values, resolutions = self.values, np.array([one.resolution for one in self.incumbents])
        if self._score is not None:
            counts = np.array([one.count for one in self.incumbents])
            least = self._score(np.maximum(values, resolutions), counts).min()
            counts = self._ks.clip(max=self.problem.k) - self.unused_slots
            values = np.minimum(values, self._score.level(least, counts))
        cutoffs = squares_cutoff(values, resolutions, error, self._gap_tol)
        cutoffs = np.maximum.accumulate(cutoffs[::-1])[::-1]
        return cutoffs[np.searchsorted(self._ks, np.arange(largest + 1))]

    def bounds(self, by_size: Floats) -> Floats:
        """A bound for each of `ks`, from a tree's on the subsets of each size that it has left."""
        at_most = np.minimum.accumulate(by_size)[self._ks.clip(max=len(by_size) - 1)]
        at_most[self._ks <= self.problem.include.sum()] = np.inf  # There is no choice.
        return np.minimum(at_most, self.values)


def unused_slots(problem: QuadraticProblem) -> int:
    """The most included columns that may take their slots with a coefficient of 0."""
    assert problem.squares is not None
    included = np.flatnonzero(problem.include)
    if not len(included) or np.isfinite([problem.lower[included], problem.upper[included]]).any():
        return len(included)
    return len(included) - len(problem.squares.fit(included).held)
