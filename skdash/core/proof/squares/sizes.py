"""The goal of a tree that serves many sizes: the best of each, or the least score of all."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import Problem
from skdash.core.problem.squares import Fitted
from skdash.core.proof.incumbent import squares_cutoff
from skdash.core.proof.squares.stepwise import stepwise
from skdash.core.proof.squares.table import Table
from skdash.core.runtime.clock import Clock


class Score(Protocol):
    """Compares fits of different sizes. It rises with the sum of squares."""

    def __call__(self, values: Floats, counts: Indices) -> Floats:
        """The scores of these sums of squares, with so many non-zeros."""

    def level(self, score: float, counts: Indices) -> Floats:
        """The sums of squares that have this score."""


class Sizes:
    """A `Goal` that keeps the best fit with at most k columns, for each of the rising sizes `ks`.

    With a `score`, a subset is of interest only if it may score lower than all of those.
    """

    def __init__(
        self, problem: Problem, ks: Sequence[int], score: Score | None, gap_tol: float
    ) -> None:
        assert problem.squares is not None
        self.problem, self.clock = problem, Clock()
        self._ks, self._score, self._gap_tol = np.array(ks), score, gap_tol
        first = problem.squares.fit(np.flatnonzero(problem.include))
        self.fits = [first] * len(ks)
        self._values = np.full(len(ks), first.objective)
        self._resolutions = np.full(len(ks), first.resolution)
        self._counts = np.full(len(ks), len(first.held))
        self.idle = idle_places(problem)

    def seed(self) -> None:
        """Take what stepwise selection finds."""
        problem, index = self.problem, np.flatnonzero(~self.problem.exclude)
        assert problem.squares is not None
        table = Table.of(problem, index)
        always = table.places(np.flatnonzero(problem.include))
        found = stepwise(table.gram[0], always, self._ks[-1], self.clock.expired)
        for size in np.unique(self._ks.clip(max=max(found))):
            if not self.clock.expired():
                self.take(problem.squares.fit(table.index[found[size]]))

    def take(self, fit: Fitted) -> bool:
        """See `Goal`. Of exact fits the smaller is the better."""
        places = self.problem.include.sum() + np.count_nonzero(~self.problem.include[fit.held])
        better = (fit.objective < self._values) & (self._values > self._resolutions)
        if fit.objective <= fit.resolution:
            better |= len(fit.held) < self._counts
        better &= self._ks >= places
        self._values[better], self._resolutions[better] = fit.objective, fit.resolution
        self._counts[better] = len(fit.held)
        for position in np.flatnonzero(better):
            self.fits[position] = fit
        return bool(better.any())

    def fork(self) -> Sizes:
        """See `Goal`."""
        other = copy.copy(self)
        other.fits, other._values = list(self.fits), self._values.copy()
        other._resolutions, other._counts = self._resolutions.copy(), self._counts.copy()
        return other

    @property
    def found(self) -> list[Fitted]:
        """See `Goal`."""
        return self.fits

    def join(self, found: list[Fitted]) -> None:
        """See `Goal`."""
        for fit, own in zip(found, self.fits, strict=True):
            if fit is not own:
                self.take(fit)

    def cutoffs(self, largest: int, doubt: float) -> Floats:
        """See `Goal`. A size that is not asked for has to beat the next one that is."""
        values = self._values
        if self._score is not None:
            least = self._score(np.maximum(values, self._resolutions), self._counts).min()
            counts = self._ks.clip(max=self.problem.k) - self.idle
            values = np.minimum(values, self._score.level(least, counts))
        cutoffs = squares_cutoff(values, self._resolutions, doubt, self._gap_tol)
        cutoffs = np.maximum.accumulate(cutoffs[::-1])[::-1]
        return cutoffs[np.searchsorted(self._ks, np.arange(largest + 1))]

    def bounds(self, by_size: Floats) -> Floats:
        """A bound for each of `ks`, from a tree's on the subsets of each size that it has left."""
        at_most = np.minimum.accumulate(by_size)[self._ks.clip(max=len(by_size) - 1)]
        at_most[self._ks <= self.problem.include.sum()] = np.inf  # There is no choice.
        return np.minimum(at_most, self._values)


def idle_places(problem: Problem) -> int:
    """The most included columns that may take their places with a coefficient of 0."""
    assert problem.squares is not None
    included = np.flatnonzero(problem.include)
    if not len(included) or np.isfinite([problem.lower[included], problem.upper[included]]).any():
        return len(included)
    return len(included) - len(problem.squares.fit(included).held)
