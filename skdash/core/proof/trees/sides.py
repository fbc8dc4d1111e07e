"""The trees for a problem with trading terms, which branch on each asset's side."""

from functools import cached_property

import numpy as np

from skdash.core.kernels.sides import Book, solve_on_sides
from skdash.core.kernels.workspace import SLICE
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.pieces import Pieces
from skdash.core.proof.forest import Forest, Planted
from skdash.core.proof.tree import Leftover, Part, Tree
from skdash.core.proof.trees._sides import SidesTree
from skdash.core.proof.trees.depth_first import WIDEST_TABLEAU
from skdash.core.runtime.incumbent import Incumbent

# The work of a brief enumeration, and the most pieces on which that is of any use.
_BRIEF_WORK, _BRIEF_PIECES = 1e8, 300


class SideForest(Forest[QuadraticProblem]):
    """See `Forest`."""

    @cached_property
    def _pieces(self) -> int:
        return len(Pieces(self.problem).owner)

    @property
    def is_small(self) -> bool:
        """See `Forest`."""
        return self._pieces <= _BRIEF_PIECES

    def opening_work(self, enumeration: Tree) -> float:
        """See `Forest`."""
        return _BRIEF_WORK

    def enumeration(self) -> Planted | None:
        """See `Forest`."""
        return Planted(Sides(self.incumbent), 0.0) if self._pieces <= WIDEST_TABLEAU else None


class Sides:
    """Runs the compiled tree on the sides of the incumbent's problem."""

    def __init__(self, incumbent: Incumbent[QuadraticProblem]) -> None:
        self._incumbent, problem = incumbent, incumbent.problem
        self._book = Book.of(problem, np.flatnonzero(~problem.exclude))
        self._tree = SidesTree(self._book, self._book.workspace.scaled_objective(problem.floor))

    @property
    def work(self) -> float:
        """See `Tree`."""
        return float(self._tree.work)

    @property
    def is_open(self) -> bool:
        """See `Tree`."""
        return bool(self._tree.is_open)

    @property
    def bound(self) -> float:
        """See `Tree`."""
        return self._book.workspace.objective(self._tree.bound)

    def advance(self, work: float) -> None:
        """See `Tree`."""
        tree, book, incumbent = self._tree, self._book, self._incumbent
        end, expired = tree.work + work, incumbent.budget.expired
        while tree.is_open and (tree.has_answer or (tree.work < end and not expired())):
            tree.cutoff = book.workspace.scaled_objective(incumbent.cutoff)
            tree.explore(0.0 if tree.has_answer else min(tree.work + SLICE, end))
            x = solve_on_sides(book.problem, book.sides(tree.sides)) if tree.has_answer else None
            if x is not None and book.problem.allows(x):
                incumbent.offer(x)

    def split(self, count: int) -> list[Part]:
        """See `Tree`."""
        return []

    def join(self, left: Leftover) -> None:
        """See `Tree`."""
        raise NotImplementedError
