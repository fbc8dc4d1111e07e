"""Walks over a pool of groups, and the restarts that are made of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skdash.core.arrays import Indices
from skdash.core.kernels._refits import Refitter
from skdash.core.kernels._rules import Rules
from skdash.core.kernels.pool import Pool
from skdash.core.problem.groups import GroupProblem
from skdash.core.runtime.budget import Budget
from skdash.core.search.moves.groups._tabu import GroupWalker
from skdash.core.search.neighbourhood import Restart, Result

# Where each step takes refits, many short walks do better than a few long ones.
_PATIENCE_WITH_REFITS = 2
# What a restart costs before its first step.
_OVERHEAD = 1e6


class Found(NamedTuple):
    """The sorted groups that are held, and their value."""

    held: Indices
    objective: float
    seconds: float | None = None


@dataclass(frozen=True)
class GroupRestart(Restart):
    """A walk from the groups of `start` that fit in `slots`, which stops at `most_work`.

    It first walks on the Newton model, with the patience `guided`, unless that is None. Without
    `refits` it ends there, and its answer has no value yet. If it `stops_at_best`, it also ends
    there when that is the best answer, from which a walk with refits has been made already.
    """

    start: Indices
    slots: int
    patience: int
    guided: int | None
    most_work: float
    refits: bool = True
    stops_at_best: bool = False


class GroupRunner:
    """One worker's kernels on a pool, whose fits hold up to `most` groups. They are made on demand.

    Attributes
    ----------
    best : ndarray of int
        The groups at whose fit the Newton model is made.
    price : float
        What a score charges for a coefficient, in units of the objective.
    memory : tuple or None
        What earlier walks have learnt, as `GroupWalker.memory` has it. Each restart begins with it.
    """

    def __init__(self, problem: GroupProblem, pool: Pool, most: int) -> None:
        self.problem, self.pool, self._most = problem, pool, most
        self.best, self.price = problem.forced, 0.0
        self.memory: Any = None
        self._exact: tuple[Refitter, GroupWalker] | None = None
        self._newton: tuple[Refitter, GroupWalker, Indices] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_exact": None, "_newton": None}

    def kernels(self, budget: Budget) -> tuple[Refitter, GroupWalker]:
        """The problem's objective on the pool, and a walker on it."""
        if self._exact is None:
            model = self.pool.model(self.problem, budget)
            self._exact = model, self._walker(model)
        return self._exact

    def _walker(self, model: Refitter) -> GroupWalker:
        drops, selection = self.problem.has_buy_in[self.pool.groups].any(), self.problem.selection
        rules = Rules(selection, self.pool.groups)
        return GroupWalker(model, rules, selection.k, self._most, bool(drops))

    def descend(self, start: Indices, slots: int, budget: Budget) -> Found:
        """The first local optimum, from the groups of `start` that fit in so many slots."""
        return self._walk(self.kernels(budget)[1], start, slots, 0, 0)

    def on_newton_model(
        self, start: Indices, slots: int, patience: int, seed: int, budget: Budget
    ) -> tuple[Indices, float]:
        """Where a walk ends on the quadratic at `best`, whose steps need no pass over X.

        Also returns its work.
        """
        if self._newton is None or self._newton[2] is not self.best:
            self._newton = None  # Its memory is needed for the next.
            model = self.pool.newton_model(self.problem, self.best, budget)
            self._newton = model, self._walker(model), self.best
        model, walker, _ = self._newton
        walker.forget()
        before = model.work
        return self._walk(walker, start, slots, patience, seed).held, model.work - before

    def run(self, restart: GroupRestart, budget: Budget) -> Result:
        """See `Runner`."""
        seed = int(np.random.default_rng(restart.seed).integers(2**62))
        start, patience, work = restart.start, restart.patience, 0.0
        if restart.guided is not None:
            start, work = self.on_newton_model(start, restart.slots, restart.guided, seed, budget)
        if not restart.refits:
            return Result(Found(start, np.nan), work + _OVERHEAD)
        if restart.stops_at_best and np.array_equal(start, self.best):
            return Result(Found(start, np.inf), work + _OVERHEAD, self.memory)
        if self.problem.data.loss is not None:
            patience = min(patience, _PATIENCE_WITH_REFITS)
        model, walker = self.kernels(budget)
        walker.memory, before = self.memory, model.work
        model.work_limit = before + restart.most_work
        found = self._walk(walker, start, restart.slots, patience, seed)
        model.work_limit = np.inf
        return Result(found, work + model.work - before + _OVERHEAD, walker.memory)

    def _walk(
        self, walker: GroupWalker, start: Indices, slots: int, patience: int, seed: int
    ) -> Found:
        positions = np.searchsorted(self.pool.groups, start)
        found, value = walker.walk(positions, slots, patience, seed, self.price)
        return Found(np.sort(self.pool.groups[found]), value)
