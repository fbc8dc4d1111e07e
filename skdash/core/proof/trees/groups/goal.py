"""What a subset of groups has to beat, and the bound that follows from those that were closed."""

from __future__ import annotations

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem.groups import GroupProblem
from skdash.core.runtime.incumbent import Incumbent


class Goal:
    """Stands between a tree, whose bounds are on the objective, and the incumbent.

    Attributes
    ----------
    cutoffs : ndarray
        For each rank, the objective that a subset of that rank or more has to be under. With no
        score there is one for all ranks. The compiled tree reads this very array.
    closed : float
        No subset that was pruned or offered comes to less.
    """

    def __init__(self, incumbent: Incumbent[GroupProblem]) -> None:
        self._incumbent, self._problem = incumbent, incumbent.problem
        problem, unit = incumbent.problem, incumbent.problem.data.unit
        columns = np.sort(problem.groups.sizes[problem.candidates])[::-1][: problem.k].sum()
        self._counts = -(-np.arange(1 if problem.score is None else unit * columns + 1) // unit)
        self.cutoffs, self.closed = np.full(len(self._counts), np.inf), np.inf
        self._weakest: list[Floats] = []
        self.update()

    @property
    def found(self) -> list[Floats]:
        """The best answer, and the one with the least bound, whose fit may call for a warning."""
        return [*self._incumbent.found, *self._weakest]

    def offer(self, groups: Indices) -> None:
        """Fit these groups from the data, and take them if they are allowed and better."""
        problem = self._problem
        fit = problem.data.fit(np.sort(groups))
        is_settled = fit.objective - fit.bound <= self._incumbent.gap_tol * fit.objective
        if is_settled and problem.falls_short(fit.groups):
            return
        bound = problem.scored(fit.bound, fit.groups)
        is_weakest, self.closed = bound < self.closed, min(self.closed, bound)
        if not problem.allows_groups(groups):  # Only by rounding: the tree has checked the rules.
            return
        x = problem.answer(groups)
        if is_weakest:
            self._weakest = [x]
        if self._incumbent.offer(x):
            self.update()

    def update(self) -> None:
        """Set the cutoffs by the incumbent, whoever has found it."""
        score, best = self._problem.score, self._incumbent
        gap = best.pruning_gap(min(1e-10, best.gap_tol / 2))
        margin = max(gap * min(abs(best.value), 1e300), best.resolution / 2)
        cutoff = min(best.value - margin, best.limit)
        if score is not None:
            levels = score.level(cutoff, self._counts)
            levels = np.where(levels > score.floor, levels, -np.inf)
            self.cutoffs[:] = np.maximum.accumulate(levels[::-1])[::-1]
        elif best.value > best.resolution:
            self.cutoffs[:] = cutoff
        else:
            self.cutoffs[:], cutoff = -np.inf, 0.0
        self.closed = min(self.closed, cutoff)

    def by_rank(self, rank: int, bound: float) -> Floats:
        """A subtree's bound for each rank, if none of its subsets has a lower one than this."""
        bounds = np.full(len(self._counts), bound)
        bounds[:rank] = np.inf
        return bounds

    def bound(self, open_bounds: list[Floats]) -> float:
        """The least that any subset may come to, given the open subtrees' bounds by rank."""
        least, score = self.closed, self._problem.score
        if open_bounds:
            left = np.min(open_bounds, axis=0)
            if score is not None:
                left = score(left[left < np.inf], self._counts[left < np.inf])
            least = min(least, float(left.min(initial=np.inf)))
        return max(least, self._problem.floor)
