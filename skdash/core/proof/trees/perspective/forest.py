"""Plants the perspective tree of a quadratic problem, with trading terms or without."""

import numpy as np

from skdash.core.problem import QuadraticProblem
from skdash.core.proof.forest import Forest, Planted
from skdash.core.proof.tree import Tree
from skdash.core.proof.trees.perspective.diagonal import (
    diagonal_work,
    known_diagonal,
    largest_diagonal,
)
from skdash.core.proof.trees.perspective.shortlist import ShortlistTree
from skdash.core.proof.trees.perspective.tree import BestFirst
from skdash.core.runtime.incumbent import Incumbent

# The perspective tree works this long before a shortlist is tried beside it.
_BEFORE_SHORTLIST = 2e9


class QuadraticForest(Forest[QuadraticProblem]):
    """A `Forest` whose perspective tree is of the class `kind`. A subclass adds the enumeration."""

    kind: type[BestFirst] = BestFirst

    def __init__(self, incumbent: Incumbent[QuadraticProblem], brief: bool) -> None:
        super().__init__(incumbent, brief)
        self._index = np.flatnonzero(~self.problem.exclude)
        self._diagonal, self._has_shortlist = self.problem.sigma.specific[self._index], False

    @property
    def perspective_work(self) -> float:
        """See `Forest`."""
        return diagonal_work(self.problem, self._index)

    def perspective(self, *, strongest: bool) -> Planted | None:
        """See `Forest`."""
        problem, index, budget = self.problem, self._index, self.budget
        if strongest and 24 * len(index) ** 2 <= budget.memory:
            self.set_up_work += diagonal_work(problem, index)
            self._diagonal = largest_diagonal(problem, index, budget.expired)
        elif strongest and (known := known_diagonal(problem, index)) is not None:
            self._diagonal = known
        tree = self.kind(index, self._diagonal, self.incumbent)
        return Planted(tree, 0.0) if tree.can_bound else None

    def companion(self, perspective: Tree) -> Tree | None:
        """A shortlist, if the root has left more candidates than its pool has."""
        assert isinstance(perspective, BestFirst)
        if self._has_shortlist or perspective.work < _BEFORE_SHORTLIST:
            return None
        self._has_shortlist = perspective.has_outside
        if not perspective.has_outside or perspective.prices is None:
            return None
        return ShortlistTree(
            perspective.prices, self._index, self._diagonal, self.incumbent, self.kind
        )
