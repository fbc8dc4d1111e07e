"""Which tree works next."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from skdash.core.proof.tree import TURN, Tree

# Shares of the work, where the most promising tree has 1: the least, and that of a stalling tree.
_LEAST_SHARE, _STALLING_SHARE = 0.05, 0.15
# A tree is stalling if, at its last pace, its work would have to double this often to close.
_DOUBLINGS = 5


class Schedule:
    """The nearer a tree's bound is to the cutoff, the larger its share of the work.

    A depth-first tree's bound says little until it closes. So where one is a `contender`, it takes
    the work over from the others when they stall.
    """

    def __init__(self, advance: Callable[[Tree, float], None], contender: Tree | None) -> None:
        self._advance, self._contender = advance, contender
        self._used: dict[Tree, float] = {}
        self._history: dict[Tree, list[tuple[float, float]]] = defaultdict(list)

    def turn(self, trees: Sequence[Tree], cutoff: float) -> None:
        """Advance the tree that is furthest behind its share."""
        now = min((self._used[tree] for tree in trees if tree in self._used), default=0.0)
        at = int(np.argmin([self._used.setdefault(tree, now) for tree in trees]))
        tree, share = trees[at], self._shares(trees, cutoff)[at]
        before = tree.work
        self._advance(tree, TURN * max(share, 0.25))
        self._used[tree] += max(tree.work - before, 0.01 * TURN) / share
        self._history[tree].append((tree.work, tree.bound))

    def _shares(self, trees: Sequence[Tree], cutoff: float) -> list[float]:
        others = [tree for tree in trees if tree is not self._contender]
        if len(others) < len(trees) and all(self._stalls(tree, cutoff) for tree in others):
            return [1.0 if tree is self._contender else _STALLING_SHARE for tree in trees]
        gaps = np.clip(cutoff - np.maximum([tree.bound for tree in trees], -1e300), 1e-300, 1e300)
        return list(np.maximum((gaps.min() / gaps) ** 2, _LEAST_SHARE))

    def _stalls(self, tree: Tree, cutoff: float) -> bool:
        history = self._history[tree]
        half = bisect_right(history, (tree.work / 2, np.inf))
        return half > 0 and cutoff - tree.bound > _DOUBLINGS * (tree.bound - history[half - 1][1])
