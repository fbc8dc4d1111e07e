"""Runs the compiled depth-first tree, whose bound is the QP that ignores k."""

from __future__ import annotations

import numpy as np

from skdash.core.arrays import Indices
from skdash.core.kernels.support import unbounded
from skdash.core.kernels.workspace import SLICE, Workspace
from skdash.core.problem import QuadraticProblem
from skdash.core.proof.tree import Leftover, Subtree, dealt, depth
from skdash.core.proof.trees._depth_first import ColumnTree
from skdash.core.proof.trees.leaves import offer_subset
from skdash.core.runtime.incumbent import Incumbent

# The most candidates in a square tableau. A wider tree has no bounds above its last two levels.
WIDEST_TABLEAU = 4000
# The bytes that a tree's tableaus share.
_MEMORY = 2**28


class DepthFirst:
    """A stack of subtrees of the incumbent's problem, of which one at a time is in the kernel."""

    def __init__(self, waiting: list[Subtree], incumbent: Incumbent[QuadraticProblem]) -> None:
        self._waiting, self._incumbent = waiting, incumbent
        self._current: tuple[ColumnTree, Workspace] | None = None
        self._unsolved, self.work = np.inf, 0.0

    @classmethod
    def of(
        cls, index: Indices, incumbent: Incumbent[QuadraticProblem], held: Indices | None = None
    ) -> DepthFirst:
        """The subsets of `index` that hold those `held`: by default, the included."""
        problem = incumbent.problem
        held = np.flatnonzero(problem.include) if held is None else held
        root = Subtree(held, index[~np.isin(index, held)], np.array([problem.floor]))
        return cls([root], incumbent)

    @property
    def is_open(self) -> bool:
        """Whether nodes are left."""
        return bool(self._current or self._waiting)

    @property
    def bound(self) -> float:
        """The least bound of what is not closed; inf if everything is."""
        bounds = [self._unsolved, *(float(subtree.bounds[0]) for subtree in self._waiting)]
        if self._current is not None:
            bounds.append(self._current[1].objective(self._current[0].bound))
        return min(bounds)

    def advance(self, work: float) -> None:
        """Do this much more work, or less if the tree closes or time runs out."""
        end = self.work + work
        while self.is_open and self.work < end and not self._incumbent.budget.expired():
            if self._current is None:
                self._open(self._waiting.pop())
            if self._current is not None:
                self._explore(*self._current, min(SLICE, end - self.work))

    def split(self, count: int) -> list[DepthFirst]:
        """See `Tree`."""
        stacks, self._waiting = dealt(self.leftover().nodes, count), []
        return [DepthFirst(stack, self._incumbent.fork()) for stack in stacks]

    def leftover(self) -> Leftover:
        """See `Tree`. A subtree is worked on until it has branched, or it would never shrink."""
        while self._current and not self._current[0].has_branched:
            if self._incumbent.budget.expired():
                break
            self._explore(*self._current, SLICE / 10)
        if self._current is not None:
            tree, workspace = self._current
            for held, free, bound in tree.open_nodes():
                held, free = (workspace.index[part - workspace.slacks] for part in (held, free))
                self._waiting.append(Subtree(held, free, np.array([workspace.objective(bound)])))
            self._close(tree, workspace)
        return Leftover(self._waiting, self._incumbent.found, self._unsolved, self.work)

    def join(self, left: Leftover) -> None:
        """See `Tree`."""
        self._incumbent.join(left.found)
        self._waiting += left.nodes
        self._waiting.sort(key=depth)
        self._unsolved, self.work = min(self._unsolved, left.unsolved), self.work + left.work

    def _open(self, subtree: Subtree) -> None:
        incumbent, problem = self._incumbent, self._incumbent.problem
        if subtree.bounds[0] >= incumbent.cutoff:
            return
        if len(subtree.held) > problem.include.sum():
            part = problem.with_selection(problem.selection.holding(subtree.held))
            problem = part.in_units(problem.scaling)
        index = np.union1d(subtree.held, subtree.free)
        workspace = Workspace.of(problem, index)
        bounded = (
            workspace.k - len(subtree.held) > 2
            and not len(workspace.factor)
            and len(index) <= WIDEST_TABLEAU
        )
        tree = ColumnTree(
            workspace,
            _MEMORY if bounded else None,
            floor=workspace.scaled_objective(float(subtree.bounds[0])),
            gap=incumbent.pruning_gap(),
            offset=-workspace.scaled_objective(0.0),
        )
        self._current = tree, workspace

    def _explore(self, tree: ColumnTree, workspace: Workspace, work: float) -> None:
        incumbent, before = self._incumbent, tree.work
        tree.best = np.inf
        tree.cutoff = min(tree.cutoff, workspace.scaled_objective(incumbent.cutoff))
        tree.explore(before + max(work, 1.0))
        self.work += tree.work - before
        if tree.best == -np.inf:
            raise unbounded()
        if tree.best < np.inf and not offer_subset(incumbent, workspace.held(tree.best_x)[0]):
            # It has lowered the cutoff though it misses a row, so nothing higher is proved.
            tree.unsolved = min(tree.unsolved, tree.cutoff)
        if not tree.is_open:
            self._close(tree, workspace)

    def _close(self, tree: ColumnTree, workspace: Workspace) -> None:
        self._unsolved = min(self._unsolved, workspace.objective(tree.unsolved))
        self._current = None
