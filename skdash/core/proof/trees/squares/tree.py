"""Runs the compiled least-squares tree, in the precision that the data needs."""

from __future__ import annotations

import copy
from collections.abc import Generator, Iterator
from itertools import combinations
from typing import Any, Protocol

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels._rules import Rules
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.quadratic import LowRank
from skdash.core.problem.squares import EXTENDED_ERROR, Fitted
from skdash.core.proof.tree import Leftover, Subtree, dealt, depth
from skdash.core.proof.trees.squares._tree import Dependence, LeastSquaresTree
from skdash.core.proof.trees.squares.table import Inverse, Table
from skdash.core.runtime.budget import Budget

# The most candidates of a low-rank Σ in one table: for a scan of pairs, and for a deeper tree.
_WIDEST_SCAN, _WIDEST_TREE = 1500, 4000
# Double is enough while its rounding is below this share of the value to beat.
_TOLERABLE_ERROR = 1e-4
# The work of one call, that of one fit, and the work in double-double that is not charged for.
_SLICE, _FIT_WORK, _FREE_EXTENDED_WORK = 1e8, 5e5, 3e8
_SUBTREE_WORK = 3e5


class Goal(Protocol):
    """What a tree is looking for."""

    budget: Budget

    def cutoffs(self, largest: int, error: float) -> Floats:
        """What a subset of 0, 1 ... `largest` columns has to beat. They never rise with size.

        Subsets within `error` of the best count as ties, as far as the tolerance allows.
        """

    def take(self, fit: Fitted) -> bool:
        """Keep a fit if it is better, and return whether it was."""

    def fork(self) -> Goal:
        """A copy for a worker."""

    @property
    def found(self) -> list[Any]:
        """What `join` takes."""

    def join(self, found: list[Any]) -> None:
        """Keep what a fork has found, if it is better."""


class SquaresTree:
    """The subsets of `index` that `problem` allows, at every size up to its k."""

    def __init__(self, problem: QuadraticProblem, index: Indices, goal: Goal) -> None:
        assert problem.squares is not None
        self._problem, self._squares = problem, problem.squares
        self._index, self._goal = index, goal
        self._largest, self._held = min(problem.k, len(index)), np.flatnonzero(problem.include)
        self._error_bound, self._unresolved = 0.0, np.inf
        self._sets: list[tuple[Indices, Dependence]] = []
        # Where one table has all the candidates: the subtrees that wait, and the one in hand.
        self._waiting: list[Subtree] | None = None
        self._whole: tuple[LeastSquaresTree, Table] | None = None
        self._taken: Subtree | None = None
        self._steps: Iterator[bool] | None = None
        self._is_extended, self._wasted = False, 0.0
        self.work, self._end, self.is_open = 0.0, 0.0, True

    @property
    def bounds(self) -> Floats:
        """For each size, a bound on all the subsets that have not been given to the goal."""
        bounds = [
            np.minimum(self._goal.cutoffs(self._largest, self._error_bound), self._unresolved)
        ]
        if self.is_open and self._waiting is None:
            return np.full(self._largest + 1, self._problem.floor)
        bounds += [subtree.bounds for subtree in self._waiting or ()]
        if self._taken is not None:
            own = self._taken.bounds
            if self._whole is not None:
                tree, table = self._whole
                own = np.maximum(own, np.minimum(tree.bounds(), tree.unresolved) * table.value)
            bounds.append(own)
        return np.maximum(np.min(bounds, axis=0), self._problem.floor)

    @property
    def bound(self) -> float:
        """The least of `bounds`."""
        return float(self.bounds.min())

    def advance(self, work: float) -> None:
        """Do this much more work, or less if the tree closes or time runs out."""
        self._end = min(self._end, self.work) + work
        while self.is_open and self.work < self._end and not self._stop():
            self._step()

    def split(self, count: int) -> list[SquaresTree]:
        """See `Tree`."""
        if self._waiting is None or (self._taken is not None and self._whole is None):
            return []
        stacks, self._waiting = dealt(self.leftover().nodes, count), []
        parts = [copy.copy(self) for _ in stacks]
        for part, stack in zip(parts, stacks, strict=True):
            part._waiting, part._goal, part._sets = stack, self._goal.fork(), list(self._sets)
            part.work = part._end = 0.0
        return parts

    def leftover(self) -> Leftover:
        """See `Tree`. A scan is finished first, or a subtree might never shrink."""
        assert self._waiting is not None
        while self._taken is not None and not self._stop():
            if self._whole is not None and not self._whole[0].is_scanning:
                break
            self._end = self.work + _SLICE / 1000
            self._step()
        if self._taken is not None and self._whole is not None:
            tree, table = self._whole
            cutoffs = self._goal.cutoffs(self._largest, self._error_bound)
            for held, free, bounds in tree.open_children():
                bounds = np.maximum(bounds * table.value, self._taken.bounds)
                if (bounds < cutoffs).any():
                    self._waiting.append(Subtree(table.index[held], table.index[free], bounds))
            self._unresolved = min(self._unresolved, tree.unresolved * table.value)
        elif self._taken is not None:
            self._waiting.append(self._taken)
        self._taken = self._whole = self._steps = None
        unresolved = np.array(sorted(self._squares.unresolved), dtype=np.intp)
        return Leftover(self._waiting, self._goal.found, self._unresolved, self.work, unresolved)

    def join(self, left: Leftover) -> None:
        """See `Tree`."""
        assert self._waiting is not None
        self._goal.join(left.found)
        self._waiting = sorted(self._waiting + left.nodes, key=depth)
        self._squares.unresolved.update(left.candidates.tolist())
        self._unresolved, self.is_open = min(self._unresolved, left.unsolved), bool(self._waiting)
        self.work, self._end = self.work + left.work, self._end + left.work

    def _step(self) -> None:
        self._steps = self._steps or self._run()
        self.is_open = next(self._steps, False)

    def _stop(self) -> bool:
        return self._goal.budget.expired()

    def _run(self) -> Iterator[bool]:
        """The whole proof. A long step is charged for before it is taken."""
        for part in self._parts():
            if self._goal.cutoffs(0, 0.0)[0] == -np.inf:
                break
            waiting = self._waiting
            if waiting is None:
                rows = self._squares.rows * self._is_low_rank
                yield self._charge(len(part) ** 2 * (5 + rows / 16))
                free, floor = part[~self._problem.include[part]], np.zeros(self._largest + 1)
                waiting, self._is_extended = [Subtree(self._held, free, floor)], False
            table = Table.of(self._problem, part)
            inverse = yield from self._inverse(table)
            self._waiting = waiting if part is self._index else None
            self._is_extended |= self._needs_more_digits(table, 10 * self._squares.error)
            if self._is_extended or not (
                yield from self._close(table, waiting, table.gram, inverse)
            ):
                self._is_extended = True
                yield self._charge(table.extended_work - _FREE_EXTENDED_WORK)
                while (gram := table.extended(self._stop)) is None:
                    yield True
                yield from self._close(table, waiting, gram, inverse)
        if self._waiting:
            self._waiting.clear()

    def _charge(self, work: float) -> bool:
        self.work += max(work, 0.0)
        return True

    @property
    def _is_low_rank(self) -> bool:
        return isinstance(self._problem.sigma, LowRank)

    def _parts(self) -> Iterator[Indices]:
        """Sets of candidates, few enough for a table, of which one has any given subset."""
        free_slots = self._largest - len(self._held)
        widest = (256, 256, _WIDEST_SCAN, _WIDEST_TREE)[min(free_slots, 3)]
        if not self._is_low_rank or len(self._index) <= max(widest, 2 * free_slots):
            yield self._index
            return
        free, step = (
            self._index[~self._problem.include[self._index]],
            max(widest // max(free_slots, 1), 1),
        )
        blocks = [free[start : start + step] for start in range(0, len(free), step)]
        for chosen in combinations(blocks, min(free_slots, len(blocks))):
            yield np.sort(np.concatenate([self._held, *chosen]))

    def _needs_more_digits(self, table: Table, error_bound: float) -> bool:
        """Whether this relative error is too large beside the least value that has to be beaten."""
        value = self._goal.cutoffs(self._largest, 0.0)
        return bool(
            error_bound * table.value > _TOLERABLE_ERROR * value[value > 0].min(initial=np.inf)
        )

    def _inverse(self, table: Table) -> Generator[bool, None, Inverse | None]:
        """The fit to all the columns, unless the tree has no use for bounds or can have none."""
        if self._largest - len(self._held) <= 2 < len(table.index) - self._largest:
            return None
        if not table.can_bound:
            return None
        yield self._charge(table.inverse_work(False))
        inverse = table.inverse(False, self._stop)
        if inverse is None or self._needs_more_digits(table, inverse.error_bound):
            yield self._charge(table.inverse_work(True) - _FREE_EXTENDED_WORK)
            inverse = table.inverse(True, self._stop)
        return inverse

    def _close(
        self, table: Table, waiting: list[Subtree], gram: Floats, inverse: Inverse | None
    ) -> Generator[bool, None, bool]:
        """Search these subtrees to their end. Returns False at once if that needs more digits."""
        error = self._squares.error if len(gram) == 1 else EXTENDED_ERROR
        self._error_bound = max(
            self._error_bound, table.value * max(10 * error, inverse.error_bound if inverse else 0)
        )
        selection = self._problem.selection
        rules = Rules(selection, table.index)
        tree = LeastSquaresTree(
            gram, error, inverse, table.box, selection.min_k, self._largest, rules
        )
        for columns, kind in self._sets:
            if np.isin(columns, table.index).all():
                tree.learn(table.positions(columns), kind)
        self._wasted = 0.0
        while waiting:
            self._taken = subtree = waiting.pop()
            closed = yield from self._search(tree, table, subtree, len(gram) == 1)
            self._taken = self._whole = None
            if not closed:
                waiting.append(subtree)
                return False
            self._unresolved = min(self._unresolved, tree.unresolved * table.value)
            if waiting:
                yield self._charge(_SUBTREE_WORK)
        return True

    def _search(
        self, tree: LeastSquaresTree, table: Table, subtree: Subtree, in_double: bool
    ) -> Generator[bool, None, bool]:
        held, free, started = table.positions(subtree.held), table.positions(subtree.free), False
        while not started or tree.is_open:
            before = tree.work
            tree.cutoffs[:] = self._goal.cutoffs(self._largest, self._error_bound) / table.value
            if started:
                tree.explore(before + min(_SLICE, max(self._end - self.work, 1.0)))
            else:
                tree.start(held, free)
                started = not tree.asked
            self.work += tree.work - before
            self._whole = None
            if tree.asked and not self._explain(tree, table, tree.members[0, : tree.asked]):
                return False
            for at in np.argsort(tree.values[: tree.listed], kind="stable"):
                while self._stop():
                    yield True
                self._wasted += 10 * _FIT_WORK * self._settle(tree, table, at)
                if in_double and self._wasted > table.extended_work:
                    return False
            self._whole = (tree, table) if started else None
            if not started or tree.is_open:
                yield True
        return True

    def _explain(self, tree: LeastSquaresTree, table: Table, members: Indices) -> bool:
        """Tell the tree if the last of these columns is collinear with the others."""
        self.work += _FIT_WORK
        if len(found := table.collinear_set(members)):
            self._learn(tree, table, table.index[found], Dependence.COLLINEAR)
        return len(found) > 0

    def _learn(
        self, tree: LeastSquaresTree, table: Table, columns: Indices, kind: Dependence
    ) -> None:
        self._sets.append((columns, kind))
        tree.learn(table.positions(columns), kind)

    def _settle(self, tree: LeastSquaresTree, table: Table, at: int) -> bool:
        """Fit a listed subset. Returns whether more digits would have avoided the fit."""
        members, bound = tree.members[at, : tree.sizes[at]], tree.values[at]
        if bound >= tree.cutoffs[len(members)]:
            return False
        fit = self._squares.fit(np.sort(table.index[members]))
        self.work += _FIT_WORK + self._squares.rows * len(members) ** 2
        if not self._problem.include[fit.unresolved].all():
            if fit.objective < tree.cutoffs[len(members)] * table.value:
                self._squares.unresolved.update(fit.unresolved.tolist())
                self._unresolved = min(self._unresolved, fit.objective)
                self._learn(tree, table, fit.unresolved, Dependence.UNRESOLVED)
                return False
        elif self._goal.take(fit):
            tree.cutoffs[:] = self._goal.cutoffs(self._largest, self._error_bound) / table.value
            return False
        if len(fit.held) < len(members) and (table.box is None or bound == -np.inf):
            for size in range(len(members), len(self._held), -1):
                if self._explain(tree, table, members[:size]):
                    return False
        return table.box is None or bound == -np.inf
