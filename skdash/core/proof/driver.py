"""The one proof: branch-and-bound trees that share an incumbent and take turns."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from skdash.core.problem import Problem, QuadraticProblem
from skdash.core.proof import outside
from skdash.core.proof.forest import Forest, Planted
from skdash.core.proof.rounding import NATIVE_SHARE
from skdash.core.proof.schedule import Schedule
from skdash.core.proof.team import turns
from skdash.core.proof.tree import TURN, Tree
from skdash.core.proof.trees.columns import ColumnForest
from skdash.core.proof.trees.groups.forest import GroupForest
from skdash.core.proof.trees.side_forest import SideForest
from skdash.core.runtime.incumbent import Incumbent

# A brief proof gets this share of the work that the fit has done.
_BRIEF_SHARE = 0.2


def _forest(problem: Problem) -> type[Forest[Any]]:
    if not isinstance(problem, QuadraticProblem):
        return GroupForest
    return ColumnForest if problem.trading is None else SideForest


class Prover:
    """Raises an incumbent's bound, and improves its answer on the way.

    The native trees may have an early turn, before the search has done its best. A `brief` proof
    stops after a small, repeatable amount of work. It raises `UnboundedError` and `BackendError`.
    """

    def __init__(self, incumbent: Incumbent[Any], backend: str, *, brief: bool) -> None:
        self._incumbent, self._budget = incumbent, incumbent.budget
        self._backend, self._brief = backend, brief
        self._forest = _forest(incumbent.problem)(incumbent, brief)
        self._trees: dict[Tree, float | None] = {}
        # Each kind of tree, once it has been asked for. None is one that does not apply.
        self._kinds: dict[str, Tree | None] = {}
        self._attempted_at = np.inf

    @property
    def may_attempt(self) -> bool:
        """Whether an early turn could save the search any work worth saving."""
        return self._backend == "native" and not self._forest.is_small

    def attempt(self) -> bool:
        """Spend what a brief proof has earned so far. Returns whether that is enough."""
        self._briefly(_BRIEF_SHARE * self._budget.work * (1 if self._brief else 2))
        self._attempted_at = self._incumbent.value
        return self._is_closed

    def finish(self) -> None:
        """Go on as far as the budget allows; natively, where an outside solver is not trusted."""
        incumbent, brief = self._incumbent, self._brief
        if self._backend != "native" and outside.prove(self._backend, incumbent, brief=brief):
            return
        if brief:
            self._open()
            work = max(_BRIEF_SHARE * self._budget.work, self._forest.least_brief_work)
            self._briefly(work, is_last=True)
            self._report()
            self._solve_root()
            return
        with turns(self._budget) as advance:
            for _ in self.turns(advance):
                pass

    def turns(self, advance: Callable[[Tree, float], None]) -> Iterator[bool]:
        """The native proof to its end, with a pause after each turn."""
        forest, budget = self._forest, self._budget
        if self._incumbent.value < self._attempted_at and self._perspective:
            # Against a better answer, a new root rules out more candidates.
            del self._trees[self._perspective], self._kinds["perspective"]
        self._open()
        if not self._is_closed and not budget.expired():
            self._plant_perspective(strongest=True)
            if self._perspective is not None:
                self._perspective.advance(TURN)
            if not self._is_closed and not (self._perspective and forest.is_hopeless):
                self._enumeration()
        self._report()
        schedule = Schedule(advance, self._kinds.get("enumeration") if forest.is_narrow else None)
        while not self._is_closed and not budget.expired() and (trees := self._open_trees()):
            yield True
            schedule.turn(trees, self._incumbent.cutoff)
            self._report()
            if (tree := self._perspective) and (companion := forest.companion(tree)):
                self._trees[companion] = self._trees[tree]

    def _open(self) -> None:
        """A small problem's enumeration comes first."""
        if self._forest.is_small and not self._budget.expired() and (tree := self._enumeration()):
            tree.advance(self._forest.opening_work(tree))

    def _solve_root(self) -> None:
        """However quick the fit was, a brief proof gets a bound that is cheap."""
        is_wanted = self._incumbent.bound < self._sufficient_bound
        if is_wanted and self._forest.has_cheap_root and not self._budget.expired():
            self._plant_perspective(strongest=True)
            if self._perspective is not None:
                self._forest.solve_root(self._perspective)
                self._report()

    @property
    def _sufficient_bound(self) -> float:
        """One that proves the answer, or that no answer is of interest."""
        best = self._incumbent
        margin = max(best.gap_tol * min(abs(best.value), 1e300), best.resolution)
        return min(best.value - margin, best.limit)

    def _report(self) -> None:
        """Give the incumbent the best of the trees' bounds."""
        incumbent = self._incumbent
        for tree, error in self._trees.items():
            bound = tree.bound if error is None else min(tree.bound, incumbent.proved) - error
            incumbent.raise_bound(bound)

    @property
    def _is_closed(self) -> bool:
        """Whether a tree has closed with nothing left unsolved, or all that can be tried have."""
        closed = [tree for tree in self._trees if not tree.is_open]
        if self._kinds.get("enumeration") in closed:
            return True
        enough = self._sufficient_bound
        if any(self._trees[tree] is None and tree.bound >= enough for tree in closed):
            return True
        # Rounding that was nothing beside an earlier answer may be too much beside this one.
        most = NATIVE_SHARE * min(self._incumbent.value, self._incumbent.limit)
        errors = [self._trees[tree] for tree in closed if tree.bound == np.inf]
        return any(not error or error <= most for error in errors)

    def _left(self, work: float) -> float:
        """What is left of so much work in all."""
        if self._is_closed or self._budget.expired():
            return 0.0
        return work - self._forest.set_up_work - sum(tree.work for tree in self._trees)

    def _briefly(self, work: float, *, is_last: bool = False) -> None:
        """The perspective bound as far as it is affordable, and an enumeration that may be easy."""
        forest = self._forest
        if (left := self._left(work)) > 0 and (is_last or forest.perspective_work < left):
            self._plant_perspective(strongest=forest.perspective_work < left)
        # The fit to all the columns closes an easy problem, so its work is kept back.
        affords = forest.enumeration_work < self._left(work)
        if self._perspective is not None:
            kept = forest.enumeration_work if affords and "enumeration" not in self._kinds else 0.0
            self._perspective.advance(max(self._left(work) - kept, 0.0) / (2 if kept else 1))
        if affords and self._left(work) > 0 and (tree := self._enumeration()):
            tree.advance(self._left(work))

    def _open_trees(self) -> list[Tree]:
        """The enumeration is the last resort, even where it is hopeless."""
        if not any(tree.is_open for tree in self._trees):
            self._enumeration()
        return [tree for tree in self._trees if tree.is_open]

    @property
    def _perspective(self) -> Tree | None:
        return self._kinds.get("perspective")

    def _plant_perspective(self, *, strongest: bool) -> None:
        if "perspective" not in self._kinds:
            self._keep("perspective", self._forest.perspective(strongest=strongest))

    def _enumeration(self) -> Tree | None:
        if "enumeration" not in self._kinds:
            self._keep("enumeration", self._forest.enumeration())
        return self._kinds["enumeration"]

    def _keep(self, kind: str, planted: Planted | None) -> None:
        self._kinds[kind] = None if planted is None else planted.tree
        if planted is not None:
            self._trees[planted.tree] = planted.error
