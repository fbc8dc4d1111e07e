"""One least-squares tree for all the sizes of a path, as in Furnival and Wilson (1974)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.outer.sizes import Sizes
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.groups import Score
from skdash.core.proof.team import turns
from skdash.core.proof.tree import TURN
from skdash.core.proof.trees.squares.tree import SquaresTree
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.progress import Bar
from skdash.core.runtime.threads import one_blas_thread
from skdash.core.settings import DashSolver

# The tree's work before the search: with certify="auto", where it gets no more, and with True.
_BRIEF_WORK, _HEAD_START = 1e8, 1e9
# The most columns: for a brief proof of every size, for a full one, and for that of a score.
_WIDEST_BRIEF, _WIDEST_FULL, _WIDEST_SCORED = 64, 250, 1000


class AllSizes:
    """A tree over the sizes `ks`: for the best subset of each or, with a `score`, of them all."""

    def __init__(
        self,
        problem: QuadraticProblem,
        ks: Sequence[int],
        solver: DashSolver,
        score: Score | None = None,
    ) -> None:
        self._solver, self._score = solver, score
        self._problem = problem = problem.with_k(min(ks[-1], problem.k))
        self._goal = Sizes(problem, ks, score, solver.gap_tol)
        self._tree = SquaresTree(problem, np.flatnonzero(~problem.exclude), self._goal)
        self._counts = np.minimum(ks, problem.k) - self._goal.unused_slots
        self.seconds = 0.0

    @staticmethod
    def suits(
        problem: QuadraticProblem, ks: Sequence[int], solver: DashSolver, *, scored: bool
    ) -> bool:
        """Whether one tree is likely to do better than a proof for each size."""
        if not solver.certify or solver.method != "refined" or solver.backend != "native":
            return False
        if problem.selection.asked_for.any():  # It takes any part of a subset to be allowed.
            return False
        assert problem.squares is not None
        p = int(np.count_nonzero(~problem.exclude))
        tall = 0 < p < problem.squares.rows
        if scored:
            return 0 < p <= (_WIDEST_SCORED if tall else _WIDEST_BRIEF)
        # This tree's bounds see neither a box nor what a ridge penalty makes of k.
        if not tall or len(ks) < 3 or np.isfinite([problem.lower, problem.upper]).any():
            return False
        plain = solver.certify is True and not problem.sigma.specific.any()
        return p <= (_WIDEST_FULL if plain else _WIDEST_BRIEF)

    @property
    def is_open(self) -> bool:
        """Whether nodes are left."""
        return self._tree.is_open

    @property
    def bounds(self) -> Floats:
        """For each k, a bound on the objective with at most k columns."""
        return self._goal.bounds(self._tree.bounds)

    def offer(self, subsets: Iterable[Indices]) -> None:
        """Start from these subsets too."""
        assert self._problem.squares is not None
        included = np.flatnonzero(self._problem.include)
        for held in subsets:
            self._goal.take(self._problem.squares.fit(np.union1d(held, included)))

    def begin(self, budget: Budget, bar: Bar, *, seed: bool = True) -> None:
        """Do the little work that settles an easy problem."""
        # It gets less where each size has a brief proof of its own as well.
        brief = _BRIEF_WORK / (1 if seed and self._score else 4)
        self._run(_HEAD_START if self._solver.certify is True else brief, budget, bar, seed)

    def finish(self, budget: Budget, bar: Bar) -> None:
        """Go on until the tree closes, or the budget runs out."""
        self._run(np.inf, budget, bar, False)

    @property
    def subsets(self) -> list[Indices]:
        """For each k, the best subset."""
        return [np.flatnonzero(one.x) for one in self._goal.incumbents if one.x is not None]

    @property
    def timed_out(self) -> bool:
        """Whether the time limit ended the last turn."""
        return self._goal.budget.timed_out

    def _run(self, work: float, within: Budget, bar: Bar, seed: bool) -> None:
        def redraw() -> None:
            bar.set_postfix_str(self._progress(), refresh=False)
            bar.update(0)

        self._goal.budget = budget = within.part()
        budget.on_poll = None if bar.disable else redraw
        with one_blas_thread():
            if seed:
                self._goal.seed()
            if work < np.inf:
                self._tree.advance(work)
            elif self.is_open:
                with turns(budget) as advance:
                    while self.is_open and not budget.expired():
                        advance(self._tree, TURN)
        self.seconds += budget.elapsed()

    def _progress(self) -> str:
        values, bounds = self._goal.values, self.bounds
        if self._score is None:
            gaps = (values - bounds) / np.maximum(values, 1e-300)
            proved = np.count_nonzero(gaps <= self._solver.gap_tol)
            return f"proof, {proved} of {len(gaps)} sizes proved, largest gap {gaps.max():.2%}"
        best, bound = (self._score(rss, self._counts).min() for rss in (values, bounds))
        return f"proof, criterion {best:.6g}, gap {best - bound:.3g}"
