"""A best-first tree on the perspective bound, for a `GroupProblem` with a ridge."""

from __future__ import annotations

import numpy as np

from skdash.core.arrays import Indices
from skdash.core.kernels.workspace import SLICE
from skdash.core.problem.groups import GroupProblem
from skdash.core.proof.tree import Leftover
from skdash.core.proof.trees.dual._nodes import OpenNodes
from skdash.core.proof.trees.dual.kernels import Kernels
from skdash.core.runtime.incumbent import Incumbent

# The open nodes take at most this many bytes, and at most this share of the budget's memory.
_MEMORY, _MEMORY_SHARE = 2**29, 0.25
# The nodes that a part begins with.
_NODES_A_PART = 256
# The work of the Python around a fit from the data.
_FIT = 2e6


class DualTree:
    """See `Tree`. Its bound allows for rounding, and for the nodes that it has pruned."""

    def __init__(self, incumbent: Incumbent[GroupProblem], kernels: Kernels, memory: float) -> None:
        """A tree with no nodes, which may use so many bytes for them."""
        self._incumbent, self._kernels, self._nodes = incumbent, kernels, OpenNodes(memory)
        self._brancher, self._objective = kernels.make(self._nodes, incumbent.budget.expired)
        # The least bound of the subsets that were fitted, and of the nodes that were pruned.
        self._closed_bound = np.inf

    @classmethod
    def planted(cls, incumbent: Incumbent[GroupProblem], kernels: Kernels) -> DualTree:
        """The whole tree."""
        problem, x = incumbent.problem, incumbent.x
        tree = cls(incumbent, kernels, min(_MEMORY, _MEMORY_SHARE * incumbent.budget.memory))
        candidates = np.asarray(problem.candidates, np.intp)
        start = problem.forced if x is None else candidates[x[candidates] != 0]
        if problem.selection.may_be_feasible:
            tree._brancher.plant(problem.forced, candidates, start, problem.floor)
        return tree

    @property
    def work(self) -> float:
        """See `Tree`."""
        return float(self._objective.work)

    @property
    def is_open(self) -> bool:
        """See `Tree`."""
        return len(self._nodes) > 0

    @property
    def bound(self) -> float:
        """No subset is below this."""
        return float(min(self._nodes.bound, self._closed_bound))

    def advance(self, work: float) -> None:
        """See `Tree`."""
        end = self.work + work
        while self.is_open and self.work < end and not self._incumbent.budget.expired():
            self._run(min(end, self.work + SLICE))

    def solve_root(self, most_work: float) -> None:
        """Go on to the first branching, unless the work in all comes to this much."""
        while self.is_open and not self._brancher.branchings and self.work < most_work:
            if self._incumbent.budget.expired():
                return
            self._run(self.work + 1)

    def split(self, count: int) -> list[DualPart]:
        """See `Tree`. The parts share the next nodes, and the memory that is left."""
        nodes = self._nodes.take(_NODES_A_PART * count)
        memory = self._nodes.spare_memory / count
        return [
            DualPart(self._incumbent.fork(), self._kernels, memory, nodes[first::count])
            for first in range(min(count, len(nodes)))
        ]

    def join(self, left: Leftover) -> None:
        """See `Tree`."""
        self._incumbent.join(left.found)
        self._nodes.put(left.nodes)
        self._closed_bound = min(self._closed_bound, left.unsolved)
        self._objective.work += left.work

    def _run(self, until: float) -> None:
        cutoff = self._cutoff
        self._closed_bound = min(self._closed_bound, cutoff)
        if (held := self._brancher.run(until, cutoff)) is not None:
            self._fit(held, self._brancher.leaf_bound)

    @property
    def _cutoff(self) -> float:
        best = self._incumbent
        gap = best.pruning_gap(min(1e-9, best.gap_tol / 2))
        margin = max(gap * min(abs(best.value), 1e300), best.resolution / 2)
        return min(best.value - margin, best.limit)

    def _fit(self, held: Indices, bound: float) -> None:
        """Close a node that is this one subset."""
        problem = self._incumbent.problem
        self._objective.work += _FIT
        if not problem.allows(np.bincount(held, minlength=problem.size).astype(float)):
            return
        self._closed_bound = min(self._closed_bound, max(bound, problem.data.fit(held).bound))
        if problem.allows(x := problem.answer(held)):  # It lacks the groups that have no effect.
            self._incumbent.offer(x)


class DualPart:
    """See `Part`. It has compiled kernels only while it works, so it can be pickled."""

    def __init__(
        self,
        incumbent: Incumbent[GroupProblem],
        kernels: Kernels,
        memory: float,
        nodes: list[bytes],
    ) -> None:
        self._incumbent, self._kernels, self._memory = incumbent, kernels, memory
        self._left = Leftover(nodes, [], np.inf, 0.0)

    def advance(self, work: float) -> None:
        """See `Tree`."""
        tree = DualTree(self._incumbent, self._kernels, self._memory)
        tree.join(self._left)
        tree.advance(work)
        nodes = tree._nodes.take_all()
        self._left = Leftover(nodes, self._incumbent.found, tree.bound, tree.work)

    def leftover(self) -> Leftover:
        """See `Part`."""
        return self._left
