"""The trees for a problem with trading terms."""

from functools import cached_property

from skdash.core.kernels.sides import Book
from skdash.core.problem.pieces import Pieces, Side
from skdash.core.proof.forest import Planted
from skdash.core.proof.tree import Tree
from skdash.core.proof.trees.depth_first import WIDEST_TABLEAU
from skdash.core.proof.trees.perspective.forest import QuadraticForest
from skdash.core.proof.trees.perspective.trading import TradingTree
from skdash.core.proof.trees.sides import Sides, memory_needed

# The work of a brief enumeration, and the most pieces on which that is of any use.
_OPENING_WORK, _BRIEF_PIECES = 1e8, 300
# The work of a first pool of the perspective tree, and of some dozens of steps on it.
_ROOT_WORK = 1.8e7


class SideForest(QuadraticForest):
    """See `Forest`."""

    kind = TradingTree

    @cached_property
    def _pieces(self) -> Pieces:
        return Pieces(self.problem)

    @property
    def is_small(self) -> bool:
        """See `Forest`."""
        return len(self._pieces.owner) <= _BRIEF_PIECES

    def opening_work(self, enumeration: Tree) -> float:
        """See `Forest`."""
        return _OPENING_WORK

    @property
    def least_brief_work(self) -> float:
        """Enough for the first steps at the root, as the search's own bound can be far off."""
        return _ROOT_WORK + (_OPENING_WORK if self.is_small else 0.0)

    def enumeration(self) -> Planted | None:
        """See `Forest`."""
        width = len(self._pieces.owner)
        if width > WIDEST_TABLEAU or memory_needed(width, 1) > self.budget.memory:
            return None
        return Planted(Sides.of(Book.of(self.problem, self._index), self.incumbent), 0.0)

    def perspective(self, *, strongest: bool) -> Planted | None:
        """See `Forest`. An included entry with no side is left to the enumeration."""
        can_hold = self._pieces.allowed[self._index, Side.LONG :].any(axis=1)
        if not can_hold.any() or (self.problem.include[self._index] & ~can_hold).any():
            return None
        self._index, self._diagonal = self._index[can_hold], self._diagonal[can_hold]
        return super().perspective(strongest=strongest)
