"""The search's independent pieces of work: one start each, and a tabu search from it."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from skdash.core.arrays import Indices
from skdash.core.runtime.clock import Clock
from skdash.core.runtime.threads import one_blas_thread
from skdash.core.search import starts
from skdash.core.search.annealing import Annealer
from skdash.core.search.tabu import Found, Walker, step_work
from skdash.core.tableau.workspace import Workspace

Origin = Literal["annealing", "random start", "kick", "recombination"]
# What a walk costs before its first step.
_OVERHEAD = 3e5
# With more held than this, a search of the whole pool is dear, and is kept for the best answer.
MANY = 60
# The most of a restart's work that goes into annealing its start.
ANNEALED = 0.8


@dataclass(frozen=True)
class Restart:
    """Where a restart begins, how many it holds there, its work, and the seed of its choices.

    A recombination searches among the candidates in `union` first. The result ranks
    `ranked` candidates.
    """

    origin: Origin
    size: int
    work: float
    seed: tuple[int, int]
    union: Indices | None = None
    ranked: int = 0


class Result(NamedTuple):
    """A restart's answer, the candidates that are nearest to joining it, and its work.

    It may have run in another process, with a copy of the clock.
    """

    found: Found | None
    ranking: Indices | None
    work: float
    timed_out: bool


class Ground(NamedTuple):
    """What the restarts of one round share. `known` has the sets that earlier ones ended on."""

    pool: Workspace
    best: Found
    annealer: Annealer | None = None
    known: frozenset[bytes] = frozenset()


def run_restarts(restarts: list[Restart], ground: Ground, clock: Clock) -> list[Result]:
    """One worker's share of a round."""
    with one_blas_thread():
        return [_Attempt(restart, ground, clock).run() for restart in restarts]


class _Attempt:
    """One restart, with its random numbers and the count of its work."""

    def __init__(self, restart: Restart, ground: Ground, clock: Clock) -> None:
        self.restart, self.ground, self.clock = restart, ground, clock
        self.rng, self.work = np.random.default_rng(restart.seed), 0.0

    def run(self) -> Result:
        restart, (pool, best, annealer, _) = self.restart, self.ground
        if self.clock.expired():
            return Result(None, None, 0.0, True)
        if restart.union is not None:
            found = self._narrow_then_wide(restart.union, self._draw(restart.union))
        elif restart.origin == "annealing" and annealer is not None:
            chances, self.work = annealer.draw(
                restart.size, ANNEALED * restart.work, self.rng, self.clock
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
        return Result(found, ranking, self.work, self.clock.timed_out)

    def _is_known(self, found: Found) -> bool:
        return found.held.tobytes() in self.ground.known

    def _ranking(self, found: Found) -> Indices | None:
        pool = self.ground.pool
        walker = Walker(pool.with_soft_rows(100.0) if pool.slacks > 1 else pool, self.clock)
        ranking = walker.ranking(found, self.restart.ranked)
        self.work += walker.kernel.work + _OVERHEAD
        return ranking

    def _draw(self, index: Indices, kept: Indices | None = None) -> Indices:
        """A random start among these candidates."""
        problem = self.ground.pool.problem
        keys = self.rng.random(len(index))
        keys[problem.include[index]] = -2.0
        if kept is not None:
            keys[np.isin(index, kept)] -= 1.0
        size = min(max(self.restart.size, int(problem.include.sum())), len(index))
        return np.sort(index[np.argpartition(keys, size - 1)[:size]])

    def _narrow_then_wide(self, index: Indices, start: Indices) -> Found | None:
        """A long search among a few candidates, where steps are cheap; then a short, wide one."""
        pool, size, left = self.ground.pool, len(start), self.restart.work - self.work
        narrow = pool.narrowed(index)
        self.work += len(index) ** 2 * (6 + len(pool.factor) / 8)
        work = min(30 * size * step_work(narrow, size), 0.8 * left)
        found = self.search_from(start, narrow, work)
        if found is None or size > MANY or self._is_known(found):
            return found
        work = min((size + 10) * step_work(pool, size), left - work)
        return self._walk(pool, found, work) or found

    def _walk(self, pool: Workspace, start: Indices | Found, work: float) -> Found | None:
        walker = Walker(pool, self.clock)
        found = walker.tabu_search(start, work, self.rng)
        self.work += walker.kernel.work + _OVERHEAD
        return found

    def search_from(self, start: Indices, pool: Workspace, work: float) -> Found | None:
        """A tabu search from a start that need not be feasible.

        Under several tight rows hardly any swap is feasible, and the few that are lead nowhere. So
        the rows begin as a mild penalty, which lets the search pass through sets that miss them,
        and the penalty rises until they hold. That is also how a search gets to hold one more when
        buy-ins fill the budget.
        """
        problem, rng = pool.problem, self.rng
        penalty, relaxed = 10 ** rng.uniform(0.5, 1.3), pool
        if pool.slacks < 2 or rng.random() < 0.15:
            if (found := self._walk(pool, start, work)) is not None or not pool.slacks:
                return found
            penalty = 100.0
            if problem.has_buy_in[pool.index].all():
                relaxed = replace(pool, min_k=len(start), k=len(start))
        best, narrow = self.ground.best, 0.0
        if len(best.values) and rng.random() < 0.5:  # Less room than one typical entry takes.
            narrow = np.abs(best.values / problem.scaling.columns[best.held]).mean()
        for share in (0.4, 0.3, 0.15, 0.15):
            nearest = self._walk(relaxed.with_soft_rows(penalty, narrow), start, share * work)
            if nearest is None or self.clock.expired():
                return None
            start, penalty = nearest.held, 10 * penalty
            if penalty > 300 and (found := self._walk(pool, start, 0.3 * work)) is not None:
                return found
        return None
