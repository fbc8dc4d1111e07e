"""Runs the compiled depth-first tree, whose bound is the QP that ignores k."""

import numpy as np

from skdash.core.arrays import Indices
from skdash.core.kernels import tree as kernels
from skdash.core.kernels.pairs import new_pairs
from skdash.core.kernels.pivots import WORK, new_scratch
from skdash.core.kernels.tableau import new_tableau
from skdash.core.problem import Problem
from skdash.core.proof.incumbent import Incumbent
from skdash.core.search.tabu import SLICE, unbounded
from skdash.core.tableau.workspace import Workspace

# The most candidates in a square tableau. A wider tree has no bounds above its last two levels.
WIDEST_TABLEAU = 4000


class DepthFirst:
    """The tree of `problem`, which is the incumbent's own or has more included, on `index`."""

    def __init__(self, problem: Problem, index: Indices, incumbent: Incumbent) -> None:
        self._incumbent = incumbent
        self._workspace = workspace = Workspace.of(problem, index)
        model = workspace.model
        width = model.gram.shape[1]
        bounded = (
            model.k - problem.include.sum() > 2
            and width == len(model.gram)
            and len(index) <= WIDEST_TABLEAU
        )
        self._tree, self._pairs = kernels.new_tree(model, bounded), new_pairs(model)
        self._leaf, self._leaf_scratch = new_tableau(model, model.k)
        self._scratch = new_scratch(width if bounded else 0, width if bounded else 0)
        self._tree.incumbent[kernels.GAP] = incumbent.gap
        self._tree.incumbent[kernels.OFFSET] = -workspace.scaled_objective(0.0)
        self._tree.values[0, kernels.BOUND] = workspace.scaled_objective(problem.floor)

    @property
    def work(self) -> float:
        """The work done so far."""
        return float(self._scratch.meter[WORK] + self._leaf_scratch.meter[WORK])

    @property
    def is_open(self) -> bool:
        """Whether nodes are left."""
        return bool(self._tree.counts[kernels.DEPTH] >= 0)

    @property
    def bound(self) -> float:
        """The least bound of what is not closed; inf if everything is."""
        tree = self._tree
        bounds = tree.values[: tree.counts[kernels.DEPTH] + 1, kernels.BOUND]
        return self._workspace.objective(bounds.min(initial=tree.incumbent[kernels.UNSOLVED]))

    def advance(self, work: float) -> None:
        """Do this much more work, or less if the tree closes or the clock ends it."""
        workspace, tree, incumbent = self._workspace, self._tree, self._incumbent
        state, end = tree.incumbent, self.work + work
        while self.is_open and self.work < end and not incumbent.clock.expired():
            state[kernels.BEST] = np.inf
            state[kernels.CUTOFF] = min(
                state[kernels.CUTOFF], workspace.scaled_objective(incumbent.cutoff)
            )
            until = min(self.work + SLICE, end)
            kernels.explore(
                workspace.model,
                tree,
                self._pairs,
                self._leaf,
                self._leaf_scratch,
                self._scratch,
                until,
            )
            best = state[kernels.BEST]
            if best == -np.inf:
                raise unbounded()
            if best < np.inf and not incumbent.offer(workspace.held(tree.best)[0]):
                # It has lowered the cutoff though it misses a row, so nothing higher is proved.
                state[kernels.UNSOLVED] = min(state[kernels.UNSOLVED], state[kernels.CUTOFF])
