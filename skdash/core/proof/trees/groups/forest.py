"""Which trees apply to a `GroupProblem`, and what they cost."""

from skdash.core.problem.groups import GroupProblem
from skdash.core.proof.forest import Forest, Planted
from skdash.core.proof.tree import Tree
from skdash.core.proof.trees.groups.tree import GroupEnumeration

# The work of a brief enumeration, some 30 ms, and the most columns for which it is tried.
_BRIEF_WORK, _BRIEF_COLUMNS = 4e8, 400
# A full proof gives the enumeration this much before any other tree is planted.
_OPENING_WORK = 4e8


class GroupForest(Forest[GroupProblem]):
    """See `Forest`."""

    @property
    def _columns(self) -> int:
        return int(self.problem.groups.sizes[self.problem.candidates].sum())

    @property
    def _depth(self) -> int:
        return min(self.problem.k, len(self.problem.candidates))

    @property
    def is_small(self) -> bool:
        """Also where so few slots are free that the tree is a scan."""
        problem, size = self.problem, self._columns
        loss, free = problem.data.loss, self._depth - len(problem.forced)
        if not problem.has_choice:
            return True
        if loss is None:
            return size <= (4 * _BRIEF_COLUMNS if free <= 2 else _BRIEF_COLUMNS)
        return bool(loss.rows * size * loss.width**2 * (200 if free <= 1 else size) <= _BRIEF_WORK)

    def opening_work(self, enumeration: Tree) -> float:
        """See `Forest`."""
        return _BRIEF_WORK if self.brief else _OPENING_WORK

    def enumeration(self) -> Planted | None:
        """See `Forest`."""
        tree = GroupEnumeration.of(self.incumbent)
        return None if tree is None else Planted(tree, None)
