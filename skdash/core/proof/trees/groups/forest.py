"""Which trees apply to a `GroupProblem`, and what they cost."""

from skdash.core.problem.groups import GroupProblem
from skdash.core.proof.forest import Forest, Planted
from skdash.core.proof.tree import Tree
from skdash.core.proof.trees.groups.tree import GroupEnumeration

# The work of a brief enumeration, some 30 ms, and the most columns for which it is tried.
_BRIEF_WORK, _BRIEF_COLUMNS = 4e8, 400
# The most entries in the enumeration's tables: 2 GB.
_ENTRIES = 2**28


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
        return _BRIEF_WORK if self.brief else float("inf")

    def enumeration(self) -> Planted | None:
        """See `Forest`."""
        problem, size, loss = self.problem, self._columns, self.problem.data.loss
        tables = (self._depth + 4) * (size + problem.mu.shape[1]) if loss is None else loss.rows
        if problem.has_choice and size * tables > min(_ENTRIES, self.budget.memory / 8):
            return None
        return Planted(GroupEnumeration(self.incumbent, self.brief), None)
