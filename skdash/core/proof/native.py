"""The native back end: branch-and-bound trees that share an incumbent and take turns."""

import math

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.problem import Problem
from skdash.core.problem.quadratic import LowRank
from skdash.core.proof.depth_first import WIDEST_TABLEAU, DepthFirst
from skdash.core.proof.incumbent import Incumbent
from skdash.core.proof.interface import Limits, Proof
from skdash.core.proof.perspective.diagonal import diagonal_work, known_diagonal, largest_diagonal
from skdash.core.proof.perspective.shortlist import Shortlist
from skdash.core.proof.perspective.tree import BestFirst
from skdash.core.proof.schedule import Schedule
from skdash.core.proof.sharing import TURN, Tree, turns
from skdash.core.proof.squares.suspects import gram_doubt
from skdash.core.proof.squares.tree import SquaresTree
from skdash.core.runtime.clock import Clock
from skdash.core.tableau.workspace import DENSE_WIDTH

# A brief proof gets this share of the work that the fit has done.
_BRIEF_SHARE = 0.2
# A problem is small if p³ is within this work, about 25 ms. Its brief proof may take that much in
# any case, or less for a sum of squares. A scan of all pairs of this many is always finished too.
_SMALL_WORK = 1e8
_BRIEF_PAIRS_WIDTH, _BRIEF_PAIRS_WORK = 5000, 3e10
_HEAD_START = 3e8
# On up to this many candidates, the depth-first tree may close whatever its bound is.
_NARROW = 150
# The perspective tree works this long before a shortlist is tried beside it.
_BEFORE_SHORTLIST = 2e9
# A tree of many subsets closes soon, or far too late. A hopeless one is no use without bounds.
_MANY, _HOPELESS = 1e11, 1e13
# A tree that has only Σ is trusted while rounding moves a sum of squares by less than this share.
_TRUSTED = 2e-7


def prove(problem: Problem, incumbent: Floats | None, limits: Limits, clock: Clock) -> Proof:
    """See `Backend`."""
    return Prover(problem, limits, clock).finish(incumbent)


def work_before_search(problem: Problem) -> float:
    """Roughly the work of making and checking Σ, of the filter, and of a first descent."""
    sigma, p = problem.sigma, problem.size
    if isinstance(sigma, LowRank):
        return 3e3 * p + (600.0 * sigma.factor.nnz if sigma.is_sparse else 40.0 * sigma.rank * p)
    if problem.squares is not None:
        return p * (problem.squares.rows * (40 + p / 6) + 100.0 * p)
    return 200.0 * p * p


class Prover:
    """A proof that may have an early turn, before the search has done its best."""

    def __init__(self, problem: Problem, limits: Limits, clock: Clock) -> None:
        self._problem, self._limits, self._clock = problem, limits, clock
        self._index = np.flatnonzero(~problem.exclude)
        self._best = Incumbent(problem, None, limits, clock)
        self._room = int(problem.k - problem.include.sum())
        # Each tree, with what rounding in Σ may add to its bound; None if it allows for that.
        self._trees: dict[Tree, float | None] = {}
        self._perspective: BestFirst | None = None
        self._enumeration: Tree | None = None
        self._diagonal = problem.sigma.specific[self._index]
        self._set_up_work, self._looked, self._shortlisted = 0.0, False, False

    @property
    def is_small(self) -> bool:
        """Whether the tree that enumerates is cheap, and comes first."""
        return self._is_pair_scan or len(self._index) ** 3 <= _SMALL_WORK

    @property
    def proof(self) -> Proof:
        """The best answer, and the best bound."""
        bounds = [
            tree.bound if doubt is None else min(tree.bound, self._best.proved) - doubt
            for tree, doubt in self._trees.items()
        ]
        return Proof(self._best.x, max([self._problem.floor, *bounds]))

    def attempt(self, x: Floats) -> bool:
        """Spend what a brief proof has earned so far. Returns whether that is enough."""
        self._best.start_from(x)
        self._briefly(_BRIEF_SHARE * self._clock.work * (1 if self._limits.brief else 2))
        return self._is_closed

    def finish(self, x: Floats | None) -> Proof:
        """Go on from this answer, as far as the limits allow."""
        if self._best.start_from(x) and self._perspective and not self._limits.brief:
            # Against a better answer, a new root rules out more candidates.
            del self._trees[self._perspective]
            self._perspective, self._looked = None, False
        earned, brief = _BRIEF_SHARE * self._clock.work, self._limits.brief
        if self.is_small and not self._clock.expired():
            tree = self._enumerating()
            work = self._least_work(tree) if brief else _HEAD_START
            tree.advance(_BRIEF_PAIRS_WORK if self._is_pair_scan else work)
        if brief:
            self._briefly(earned, is_last=True)
        elif not self._is_closed and not self._clock.expired():
            self._take_turns()
        return self.proof

    @property
    def _is_pair_scan(self) -> bool:
        return self._room <= 2 and len(self._index) <= _BRIEF_PAIRS_WIDTH

    @property
    def _is_closed(self) -> bool:
        """Whether a tree has closed with nothing left unsolved, or all that can be tried have."""
        closed = [tree for tree in self._trees if not tree.is_open]
        if self._enumeration in closed:
            return True
        # Rounding that was nothing beside an earlier answer may be too much beside this one.
        doubts = [self._trees[tree] for tree in closed if tree.bound == np.inf]
        return any(not doubt or self._trusts(doubt) for doubt in doubts)

    def _least_work(self, tree: Tree) -> float:
        """What a small problem's brief proof gets, however quick the fit was."""
        if not isinstance(tree, SquaresTree):
            return _SMALL_WORK
        if self._subsets <= _MANY:
            return _SMALL_WORK / 2
        return _SMALL_WORK / 8 + len(self._index) ** 3 / 2

    def _left(self, work: float) -> float:
        """What is left of so much work in all."""
        if self._is_closed or self._clock.expired():
            return 0.0
        return work - self._set_up_work - sum(tree.work for tree in self._trees)

    def _briefly(self, work: float, *, is_last: bool = False) -> None:
        """The perspective bound as far as it is affordable, and a tall fit's own tree."""
        sigma, index = self._problem.sigma, self._index
        if self._left(work) > 0 and diagonal_work(self._problem, index) < self._left(work):
            self._look_for_perspective()
        elif self._left(work) > 0 and is_last:
            self._look_for_perspective(sigma.specific[index])
        # The fit to all the columns closes an easy problem, so its work is kept back.
        inverse = len(index) ** 3 / 3
        is_tall = self._problem.squares is not None and not isinstance(sigma, LowRank)
        affords = is_tall and not self._has_bounds and inverse < self._left(work)
        if self._perspective is not None:
            kept = inverse if affords and self._enumeration is None else 0.0
            self._perspective.advance(max(self._left(work) - kept, 0.0) / (2 if kept else 1))
        if affords and self._left(work) > 0:
            self._enumerating().advance(self._left(work))

    def _take_turns(self) -> None:
        """Until one tree closes."""
        self._look_for_perspective()
        if self._perspective is not None:
            self._perspective.advance(TURN)
        if not self._is_closed and not (self._perspective and self._is_hopeless):
            self._enumerating()
        clock, is_narrow = self._clock, len(self._index) <= _NARROW
        with turns(self._limits.threads, clock) as advance:
            schedule = Schedule(advance, self._enumeration if is_narrow else None)
            while not self._is_closed and not clock.expired():
                trees = [tree for tree in self._trees if tree.is_open] or [self._enumerating()]
                schedule.turn(trees, self._best.cutoff)
                clock.bound = self.proof.lower_bound
                self._try_shortlist()

    def _try_shortlist(self) -> None:
        tree = self._perspective
        if self._shortlisted or not tree or tree.work < _BEFORE_SHORTLIST or not tree.has_outside:
            return
        self._shortlisted = True
        if tree.prices is not None:
            shortlist = Shortlist(tree.prices, self._index, self._diagonal, self._best)
            self._trees[shortlist] = self._trees[tree]

    @property
    def _is_hopeless(self) -> bool:
        sigma, p = self._problem.sigma, len(self._index)
        wide = isinstance(sigma, LowRank) and p > max(DENSE_WIDTH, min(sigma.rank, WIDEST_TABLEAU))
        return wide and self._subsets > _HOPELESS

    @property
    def _subsets(self) -> int:
        """The ways to fill the room, or at least very many."""
        return math.comb(len(self._index), min(self._room, len(self._index) // 2, 20))

    @property
    def _has_bounds(self) -> bool:
        problem, index = self._problem, self._index
        return bool(np.isfinite([problem.lower[index], problem.upper[index]]).any())

    def _trusts(self, doubt: float) -> bool:
        return doubt <= _TRUSTED * min(self._best.value, self._limits.cutoff)

    def _look_for_perspective(self, diagonal: Floats | None = None) -> None:
        """Plant that tree if it can bound: on this diagonal, or on the largest."""
        if self._looked:
            return
        problem, index, clock = self._problem, self._index, self._clock
        self._looked, doubt = True, 0.0
        if diagonal is None and 24 * len(index) ** 2 > self._limits.memory:
            diagonal = known_diagonal(problem, index)
            diagonal = problem.sigma.specific[index] if diagonal is None else diagonal
        if diagonal is None:
            self._set_up_work += diagonal_work(problem, index)
            diagonal = largest_diagonal(problem, index, clock.expired)
        tree, self._diagonal = BestFirst(index, diagonal, self._best), diagonal
        if not tree.can_bound:
            return
        if problem.squares is not None:
            doubt = gram_doubt(problem, index, clock, diagonal)
        if problem.squares is None or self._trusts(doubt):
            self._perspective, self._trees[tree] = tree, doubt

    def _enumerating(self) -> Tree:
        """The depth-first tree: on Σ, or for a sum of squares with no box on the data's digits."""
        if self._enumeration is None:
            problem, index = self._problem, self._index
            doubt: float | None = None if problem.squares is not None else 0.0
            if doubt is None and self._has_bounds and len(index) <= _BRIEF_PAIRS_WIDTH:
                found = gram_doubt(problem, index, self._clock)
                doubt = found if self._trusts(found) else None
            if doubt is None:
                self._enumeration = SquaresTree(problem, index, self._best)
            else:
                self._enumeration = DepthFirst.of(index, self._best)
            self._trees[self._enumeration] = doubt
        return self._enumeration
