"""The native back end: two branch-and-bound trees that share an incumbent and take turns."""

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.problem import Problem
from skdash.core.problem.quadratic import LowRank
from skdash.core.proof.depth_first import WIDEST_TABLEAU, DepthFirst
from skdash.core.proof.incumbent import Incumbent
from skdash.core.proof.interface import Limits, Proof
from skdash.core.proof.perspective import BestFirst
from skdash.core.runtime.clock import Clock

# The work of `Limits.brief`, about 25 ms. It also covers a scan of all pairs of this many.
_BRIEF_WORK = 1e8
_BRIEF_PAIRS_WIDTH, _BRIEF_PAIRS_WORK = 5000, 3e10
_HEAD_START = 1e9
_TURN = 3e8


def prove(problem: Problem, incumbent: Floats | None, limits: Limits, clock: Clock) -> Proof:
    """See `Backend`."""
    index = np.flatnonzero(~problem.exclude)
    best = Incumbent(problem, incumbent, limits, clock)
    pairs_only = problem.k - problem.include.sum() <= 2 and len(index) <= _BRIEF_PAIRS_WIDTH
    small = pairs_only or len(index) ** 3 <= _BRIEF_WORK
    sparse = isinstance(problem.sigma, LowRank) and problem.sigma.is_sparse
    too_wide = sparse and len(index) > max(WIDEST_TABLEAU, _BRIEF_PAIRS_WIDTH)
    if (limits.brief and not small) or too_wide or clock.expired():
        return Proof(best.x, problem.floor)
    trees: list[DepthFirst | BestFirst] = [DepthFirst(problem, index, best)]
    if small:
        trees[0].advance(
            _BRIEF_PAIRS_WORK if pairs_only else _BRIEF_WORK if limits.brief else _HEAD_START
        )
    if not limits.brief and trees[0].is_open and not clock.expired():
        if (perspective := BestFirst.of(index, best)) is not None:
            trees.append(perspective)
        _take_turns(trees, best, clock)
    bound = max(tree.bound for tree in trees)
    return Proof(best.x, min(bound, best.proved))


def _take_turns(trees: list[DepthFirst | BestFirst], best: Incumbent, clock: Clock) -> None:
    """Until one tree closes. The nearer a tree's bound is to the incumbent, the longer its turn."""
    turn = 0
    while all(tree.is_open for tree in trees) and not clock.expired():
        gaps = np.clip([best.cutoff - max(tree.bound, -1e300) for tree in trees], 1e-300, 1e300)
        shares = np.maximum((gaps.min() / gaps) ** 2, 0.05)
        turn = (turn - 1) % len(trees)
        trees[turn].advance(_TURN * shares[turn])
