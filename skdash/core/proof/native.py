"""The native back end: two branch-and-bound trees that share an incumbent and take turns."""

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import Problem
from skdash.core.proof.depth_first import DepthFirst
from skdash.core.proof.incumbent import Incumbent
from skdash.core.proof.interface import Limits, Proof
from skdash.core.proof.perspective import BestFirst
from skdash.core.proof.squares.suspects import gram_doubt
from skdash.core.proof.squares.tree import SquaresTree
from skdash.core.runtime.clock import Clock

# The work of `Limits.brief`, about 25 ms. It also covers a scan of all pairs of this many.
_BRIEF_WORK = 1e8
_BRIEF_PAIRS_WIDTH, _BRIEF_PAIRS_WORK = 5000, 3e10
_HEAD_START = 1e9
_TURN = 3e8
# A tree that has only Σ is trusted while rounding moves a sum of squares by less than this share.
_TRUSTED = 2e-7

Tree = DepthFirst | BestFirst | SquaresTree


def prove(problem: Problem, incumbent: Floats | None, limits: Limits, clock: Clock) -> Proof:
    """See `Backend`."""
    index = np.flatnonzero(~problem.exclude)
    best = Incumbent(problem, incumbent, limits, clock)
    pairs_only = problem.k - problem.include.sum() <= 2 and len(index) <= _BRIEF_PAIRS_WIDTH
    small = pairs_only or len(index) ** 3 <= _BRIEF_WORK
    if (limits.brief and not small) or clock.expired():
        return Proof(best.x, problem.floor)
    doubt = 0.0
    if problem.squares is not None and (_has_bounds(problem, index) or not limits.brief):
        doubt = gram_doubt(problem, index, clock)
    trusted = problem.squares is None or doubt <= _TRUSTED * min(best.value, limits.cutoff)
    if problem.squares is not None and not (trusted and _has_bounds(problem, index)):
        trees: list[Tree] = [SquaresTree(problem, index, best)]
    else:
        trees = [DepthFirst(problem, index, best)]
    if small:
        trees[0].advance(
            _BRIEF_PAIRS_WORK if pairs_only else _BRIEF_WORK if limits.brief else _HEAD_START
        )
    if not limits.brief and trees[0].is_open and not clock.expired():
        if trusted and (perspective := BestFirst.of(index, best)) is not None:
            trees.append(perspective)
        _take_turns(trees, best, clock)
    bounds = [
        tree.bound if isinstance(tree, SquaresTree) else min(tree.bound, best.proved) - doubt
        for tree in trees
    ]
    return Proof(best.x, max(bounds))


def _has_bounds(problem: Problem, index: Indices) -> bool:
    return bool(np.isfinite([problem.lower[index], problem.upper[index]]).any())


def _take_turns(trees: list[Tree], best: Incumbent, clock: Clock) -> None:
    """Until one tree closes. The nearer a tree's bound is to the incumbent, the longer its turn."""
    turn = 0
    while all(tree.is_open for tree in trees) and not clock.expired():
        gaps = np.clip([best.cutoff - max(tree.bound, -1e300) for tree in trees], 1e-300, 1e300)
        shares = np.maximum((gaps.min() / gaps) ** 2, 0.05)
        turn = (turn - 1) % len(trees)
        trees[turn].advance(_TURN * shares[turn])
