"""Runs the compiled depth-first tree, whose bound is the QP that ignores k."""

import numpy as np

from skdash.core.arrays import Indices
from skdash.core.problem import Problem
from skdash.core.proof._depth_first import Tree
from skdash.core.proof.incumbent import Incumbent
from skdash.core.tableau.support import unbounded
from skdash.core.tableau.workspace import SLICE, Workspace

# The most candidates in a square tableau. A wider tree has no bounds above its last two levels.
WIDEST_TABLEAU = 4000
# The bytes that a tree's tableaus share.
_MEMORY = 2**28


class DepthFirst:
    """The tree of `problem`, which is the incumbent's own or has more included, on `index`."""

    def __init__(self, problem: Problem, index: Indices, incumbent: Incumbent) -> None:
        self._incumbent = incumbent
        self._workspace = workspace = Workspace.of(problem, index)
        bounded = (
            workspace.k - problem.include.sum() > 2
            and not len(workspace.factor)
            and len(index) <= WIDEST_TABLEAU
        )
        self._tree = Tree(
            workspace,
            _MEMORY if bounded else None,
            floor=workspace.scaled_objective(problem.floor),
            gap=incumbent.gap,
            offset=-workspace.scaled_objective(0.0),
        )

    @property
    def work(self) -> float:
        """The work done so far."""
        return float(self._tree.work)

    @property
    def is_open(self) -> bool:
        """Whether nodes are left."""
        return bool(self._tree.is_open)

    @property
    def bound(self) -> float:
        """The least bound of what is not closed; inf if everything is."""
        return self._workspace.objective(self._tree.bound)

    def advance(self, work: float) -> None:
        """Do this much more work, or less if the tree closes or the clock ends it."""
        workspace, tree, incumbent = self._workspace, self._tree, self._incumbent
        end = self.work + work
        while self.is_open and self.work < end and not incumbent.clock.expired():
            tree.best = np.inf
            tree.cutoff = min(tree.cutoff, workspace.scaled_objective(incumbent.cutoff))
            tree.explore(min(self.work + SLICE, end))
            if tree.best == -np.inf:
                raise unbounded()
            if tree.best < np.inf and not incumbent.offer(workspace.held(tree.best_x)[0]):
                # It has lowered the cutoff though it misses a row, so nothing higher is proved.
                tree.unsolved = min(tree.unsolved, tree.cutoff)
