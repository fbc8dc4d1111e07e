"""The enumeration of a `GroupProblem`, as a tree that can be paused and taken apart."""

from __future__ import annotations

import numpy as np

from skdash.core.arrays import Indices
from skdash.core.problem.groups import GroupProblem
from skdash.core.proof.tree import Leftover, Subtree, dealt, depth
from skdash.core.proof.trees.groups._tree import GroupTree
from skdash.core.proof.trees.groups.blueprint import Blueprint, Collinear
from skdash.core.proof.trees.groups.goal import Goal
from skdash.core.runtime.incumbent import Incumbent

# A tree that is split has at least this many subtrees for each part, if it can.
_SUBTREES_A_PART = 3


class GroupEnumeration:
    """A stack of subtrees, of which one at a time is in the compiled tree. See `Tree` and `Part`.

    A subtree counts its groups as the pool does, and has a bound on the objective for each rank.
    """

    def __init__(self, incumbent: Incumbent[GroupProblem], blueprint: Blueprint | None) -> None:
        self._incumbent, self._blueprint, self._goal = incumbent, blueprint, Goal(incumbent)
        self._collinear = Collinear(incumbent.problem)
        self._waiting: list[Subtree] = []
        self._kernel: GroupTree | None = None
        self.work = 0.0

    @classmethod
    def of(cls, incumbent: Incumbent[GroupProblem]) -> GroupEnumeration | None:
        """The whole tree, unless it would not fit in memory. With no choice, it is closed."""
        problem = incumbent.problem
        if not problem.has_choice:
            tree = cls(incumbent, None)
            tree._goal.offer(problem.candidates)
            return tree
        if (blueprint := Blueprint.of(problem, incumbent.budget.memory)) is None:
            return None
        tree, groups = cls(incumbent, blueprint), np.arange(len(problem.candidates))
        if incumbent.x is None and problem.allows_groups(problem.forced):
            tree._goal.offer(problem.forced)
        tree._waiting.append(Subtree(groups[:0], groups, tree._goal.by_rank(0, 0.0)))
        return tree

    @property
    def is_open(self) -> bool:
        """Whether nodes are left."""
        return bool(self._waiting or (self._kernel is not None and self._kernel.is_open))

    @property
    def bound(self) -> float:
        """The least that any subset may come to, the closed ones included."""
        return self._goal.bound([subtree.bounds for subtree in self._open_subtrees()])

    def advance(self, work: float) -> None:
        """Do this much more work, or less if the tree closes or the time limit ends it."""
        end, goal = self.work + work, self._goal
        goal.update()
        while self.is_open and self.work < end and not self._incumbent.budget.expired():
            kernel = self._compiled()
            before = kernel.work
            if not kernel.is_open:
                if ((subtree := self._waiting.pop()).bounds >= goal.cutoffs).all():
                    continue
                _open(kernel, subtree)
            kernel.explore(end - self.work - (kernel.work - before))
            self.work += kernel.work - before
        if not self.is_open:
            self._kernel = None

    def split(self, count: int) -> list[GroupEnumeration]:
        """See `Tree`. Where memory is short of a compiled tree for each worker, there are fewer."""
        assert self._blueprint is not None
        if self._blueprint.copies < self._incumbent.budget.workers:
            count = min(count, self._blueprint.copies)
        if count < 2:
            return []
        self._widen(_SUBTREES_A_PART * count)
        left, self._waiting, parts = self.leftover(), [], []
        for stack in dealt(left.nodes, count):
            part = GroupEnumeration(self._incumbent.fork(), self._blueprint)
            part._waiting = stack
            part._collinear.learn(left.candidates)
            parts.append(part)
        return parts

    def leftover(self) -> Leftover:
        """See `Part`. The compiled tree gives up its nodes, and its memory."""
        self._waiting, self._kernel, goal = self._open_subtrees(), None, self._goal
        return Leftover(self._waiting, goal.found, goal.closed, self.work, self._collinear.packed)

    def join(self, left: Leftover) -> None:
        """See `Tree`."""
        self._incumbent.join(left.found)
        self._collinear.learn(left.candidates)
        self._waiting = sorted([*self._waiting, *left.nodes], key=depth)
        self._goal.closed = min(self._goal.closed, left.unsolved)
        self.work += left.work

    def _widen(self, wanted: int) -> None:
        """Cut the largest subtrees into their children, until there are so many.

        A depth-first path has only one open node at each depth, and most of the work is in the
        first of them. So the parts would otherwise take their turns one after another.
        """
        assert self._blueprint is not None
        waiting, budget = sorted(self._open_subtrees(), key=depth), self._incumbent.budget
        self._goal.update()
        for _ in range(wanted):
            is_a_scan = not waiting or self._blueprint.depth - len(waiting[0].held) < 2
            if len(waiting) >= wanted or is_a_scan or budget.expired():
                break
            kernel = self._compiled()
            before = kernel.work
            _open(kernel, waiting.pop(0))
            nodes = kernel.shed(wanted - len(waiting)) + kernel.open_nodes()
            waiting = sorted([*waiting, *self._subtrees(nodes)], key=depth)
            self.work += kernel.work - before
        self._waiting, self._kernel = waiting, None

    def _compiled(self) -> GroupTree:
        if self._kernel is None:
            assert self._blueprint is not None
            problem, budget = self._incumbent.problem, self._incumbent.budget
            self._kernel = self._blueprint.tree(problem, budget, self._goal, self._collinear)
        return self._kernel

    def _open_subtrees(self) -> list[Subtree]:
        nodes = [] if self._kernel is None else self._kernel.open_nodes()
        return self._waiting + self._subtrees(nodes)

    def _subtrees(self, nodes: list[tuple[Indices, Indices, int, float]]) -> list[Subtree]:
        by_rank = self._goal.by_rank
        return [Subtree(held, free, by_rank(rank, bound)) for held, free, rank, bound in nodes]


def _open(kernel: GroupTree, subtree: Subtree) -> None:
    held, free, bounds = subtree
    kernel.open(np.concatenate([held, free]), len(held), bounds[-1])
