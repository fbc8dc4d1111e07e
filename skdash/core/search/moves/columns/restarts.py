"""The search's independent pieces of work: one start each, and a tabu search from it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skdash.core.arrays import Indices
from skdash.core.kernels.workspace import Workspace
from skdash.core.runtime.budget import Budget
from skdash.core.search.moves.columns import starts
from skdash.core.search.moves.columns.annealing import Annealer
from skdash.core.search.moves.columns.tabu import Found, Walker, step_work
from skdash.core.search.neighbourhood import Restart, Result

# What a walk costs before its first step.
_OVERHEAD = 3e5
# With more held than this, a search of the whole pool is costly, so only the best answer gets one.
MANY = 60
# The most of a restart's work that goes into annealing its start.
ANNEALED = 0.8


@dataclass(frozen=True)
class ColumnRestart(Restart):
    """It holds `size` candidates at its start, and ranks `ranked` at its end.

    A recombination searches among the candidates in `union` first.
    """

    size: int
    union: Indices | None = None
    ranked: int = 0


class ColumnRunner(NamedTuple):
    """What the restarts of one round share. `known` has the sets that earlier ones ended on."""

    pool: Workspace
    best: Found
    annealer: Annealer | None = None
    known: frozenset[bytes] = frozenset()

    def run(self, restart: ColumnRestart, budget: Budget) -> Result:
        """See `Runner`. What is learnt is the candidates that are nearest to joining the answer."""
        return _Attempt(restart, self, budget).run()


class _Attempt:
    """One restart, with its random numbers and the count of its work."""

    def __init__(self, restart: ColumnRestart, runner: ColumnRunner, budget: Budget) -> None:
        self.restart, self.runner, self.budget = restart, runner, budget
        self.rng, self.work = np.random.default_rng(restart.seed), 0.0

    def run(self) -> Result:
        restart, (pool, best, annealer, _) = self.restart, self.runner
        if restart.union is not None:
            found = self._narrow_then_wide(restart.union, self._draw(restart.union))
        elif restart.origin == "annealing" and annealer is not None:
            chances, self.work = annealer.draw(
                restart.size, ANNEALED * restart.work, self.rng, self.budget
            )
            order = annealer.index[np.argsort(-chances, kind="stable")]
            merit = np.zeros(pool.problem.size)
            merit[pool.index], merit[annealer.index] = 0.5, 1 + chances
            start = starts.largest(pool.problem, merit, restart.size)
            found = self._narrow_then_wide(np.union1d(order[: 3 * restart.size], start), start)
        else:
            # A kick keeps all but a few of the best answer's candidates.
            stay = len(best.held) - self.rng.integers(1, 5) if restart.origin == "kick" else 0
            start = self._draw(pool.index, self.rng.permutation(best.held)[: max(stay, 0)])
            found = self.search_from(start, pool, restart.work)
        is_new = found is not None and not self._is_known(found)
        ranking = self._ranking(found) if found and is_new and restart.ranked else None
        return Result(found, self.work, ranking)

    def _is_known(self, found: Found) -> bool:
        return found.held.tobytes() in self.runner.known

    def _ranking(self, found: Found) -> Indices | None:
        pool = self.runner.pool
        walker = Walker(pool.with_soft_rows(100.0) if pool.slacks > 1 else pool, self.budget)
        ranking = walker.ranking(found, self.restart.ranked)
        self.work += walker.kernel.work + _OVERHEAD
        return ranking

    def _draw(self, index: Indices, kept: Indices | None = None) -> Indices:
        """A random start among these candidates."""
        problem = self.runner.pool.problem
        keys = self.rng.random(len(index))
        keys[problem.include[index]] = -2.0
        if kept is not None:
            keys[np.isin(index, kept)] -= 1.0
        size = min(max(self.restart.size, int(problem.include.sum())), len(index))
        if problem.selection.rules:
            return starts.first_allowed(problem, index[np.argsort(keys)], size)
        return np.sort(index[np.argpartition(keys, size - 1)[:size]])

    def _narrow_then_wide(self, index: Indices, start: Indices) -> Found | None:
        """A long search among a few candidates, where steps are cheap; then a short, wide one."""
        pool, size, left = self.runner.pool, len(start), self.restart.work - self.work
        narrow = pool.narrowed(index)
        self.work += len(index) ** 2 * (6 + len(pool.factor) / 8)
        work = min(30 * size * step_work(narrow, size), 0.8 * left)
        found = self.search_from(start, narrow, work)
        if found is None or size > MANY or self._is_known(found):
            return found
        work = min((size + 10) * step_work(pool, size), left - work)
        return self._walk(pool, found, work) or found

    def _walk(self, pool: Workspace, start: Indices | Found, work: float) -> Found | None:
        walker = Walker(pool, self.budget)
        found = walker.tabu_search(start, work, self.rng)
        self.work += walker.kernel.work + _OVERHEAD
        return found

    def search_from(self, start: Indices, pool: Workspace, work: float) -> Found | None:
        """A tabu search from a start that need not be feasible.

        Under several tight rows hardly any swap is feasible, and the few that are lead nowhere. So
        the rows begin as a mild penalty, which lets the search pass through sets that miss them,
        and the penalty rises until they hold (strategic oscillation: Glover and Laguna, 1997). It
        also lets a search add a candidate when buy-ins fill the budget.
        """
        problem, rng = pool.problem, self.rng
        penalty, relaxed = 10 ** rng.uniform(0.5, 1.3), pool
        if pool.slacks < 2 or rng.random() < 0.15:
            if (found := self._walk(pool, start, work)) is not None or not pool.slacks:
                return found
            penalty = 100.0
            if problem.has_buy_in[pool.index].all():
                relaxed = replace(pool, min_k=len(start), k=len(start))
        best, narrow = self.runner.best, 0.0
        if len(best.values) and rng.random() < 0.5:  # Ranges below one typical entry.
            narrow = np.abs(best.values / problem.scaling.columns[best.held]).mean()
        for share in (0.4, 0.3, 0.15, 0.15):
            nearest = self._walk(relaxed.with_soft_rows(penalty, narrow), start, share * work)
            if nearest is None or self.budget.expired():
                return None
            start, penalty = nearest.held, 10 * penalty
            if penalty > 300 and (found := self._walk(pool, start, 0.3 * work)) is not None:
                return found
        return None
