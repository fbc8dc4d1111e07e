"""The one search: descend on the kept set, take discarded candidates back, restart many times.

It is a memetic search (Moscato, 1989): tabu searches (Glover, 1989) from fresh starts and from
crosses of good answers. Taking candidates back by their prices is as in column generation.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from joblib import delayed, effective_n_jobs

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import Problem, QuadraticProblem
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.incumbent import Incumbent
from skdash.core.runtime.parallel import workers
from skdash.core.runtime.threads import one_blas_thread
from skdash.core.search.moves.columns.neighbourhood import ColumnMoves
from skdash.core.search.moves.groups.neighbourhood import GroupMoves
from skdash.core.search.moves.trades.neighbourhood import TradeMoves
from skdash.core.search.neighbourhood import Neighbourhood, Restart, Result, Runner, too_tight
from skdash.core.search.rounds import Rounds
from skdash.core.settings import DashSolver, seed_of
from skdash.core.stages import Stages

# A joblib context alone does not send less work than this, some milliseconds, to its workers.
_WORTH_SHARING = 1.3e8


def search(
    incumbent: Incumbent[Any],
    kept: Indices,
    attention: Floats,
    warm: Sequence[Floats],
    solver: DashSolver,
    stages: Stages,
    is_enough: Callable[[Floats | None], bool] | None = None,
) -> tuple[Floats, float]:
    """The best x found, and the bound that the search itself has proved.

    It begins with the filter's `kept` set and the `warm` starts. There are no restarts if the first
    local optimum `is_enough`, as when it is proved. The incumbent gets the history, and the caller
    offers it the answer.
    """
    moves = _neighbourhood(incumbent.problem)(incumbent, kept, attention, stages)
    state = _Search(moves)
    moves.begin(warm)
    if not moves.postpones_pricing(solver.effort):
        state.readmit()
    if solver.effort > 0 and not state.is_over() and not (is_enough and is_enough(state.answer())):
        state.restart(solver)
    state.readmit()
    if stages.readmission:
        moves.confirm()
    if (x := state.answer()) is None:
        raise too_tight()
    return x, moves.bound(x)


def _neighbourhood(problem: Problem) -> type[Neighbourhood[Any, Any]]:
    if not isinstance(problem, QuadraticProblem):
        return GroupMoves
    return ColumnMoves if problem.trading is None else TradeMoves


class _Search:
    def __init__(self, moves: Neighbourhood[Any, Any]) -> None:
        self.moves, self.population, self.budget = moves, moves.population, moves.budget
        self.priced_at = np.inf
        self._solved: tuple[Any, Floats | None] = None, None

    def answer(self) -> Floats | None:
        """The neighbourhood's, solved once for each best local optimum."""
        if self._solved[0] is not self.moves.best:
            self._solved = self.moves.best, self.moves.answer()
        return self._solved[1]

    def is_over(self) -> bool:
        """Whether there is nothing left to find, or no time."""
        return self.moves.is_finished() or self.budget.expired()

    def readmit(self) -> None:
        """Descend with the best priced of all candidates in the pool, until that gains nothing."""
        moves = self.moves
        while moves.stages.readmission and self.priced_at != moves.best.objective:
            self.priced_at = moves.best.objective
            for found in moves.repriced():
                self.population.offer(found, "readmission")

    def restart(self, solver: DashSolver) -> None:
        """Rounds of independent restarts, shared out among the workers."""
        moves, budget = self.moves, self.budget
        full_work, fresh = moves.prepare_restarts(), moves.stages.starts
        del self.population.elite[1:]  # The first descents saw too few candidates to be parents.
        rounds = Rounds(moves.tuning, full_work, solver.effort, seed_of(solver), fresh=fresh)
        is_quick = budget.n_jobs is None and rounds.allowance < _WORTH_SHARING
        jobs = 1 if is_quick else effective_n_jobs(budget.n_jobs)
        with workers(jobs) as parallel:
            while not rounds.is_over and not self.is_over():
                restarts = self._plan(rounds)
                shares = parallel(
                    delayed(_run)(moves.runner(job, jobs), restarts[job::jobs], budget)
                    for job in range(min(jobs, len(restarts)))
                )
                if any(timed_out for _, timed_out in shares):
                    budget.stop()
                for place, restart in enumerate(restarts):
                    self._take(restart, shares[place % jobs][0][place // jobs], rounds)
                if moves.prices_each_round:
                    self.readmit()

    def _plan(self, rounds: Rounds) -> list[Restart]:
        """The restarts of one round."""
        work, left = self.moves.restart_work(rounds), rounds.allowance - rounds.spent
        rounds.too_little, restarts = work / 2, list[Restart]()
        for _ in range(int(np.clip(left // work, 1, self.moves.round_size(rounds)))):
            if restarts and left < rounds.too_little:
                break
            restarts.append(self.moves.restart(rounds, work, left))
            rounds.count += 1
            left -= restarts[-1].work
        return restarts

    def _take(self, restart: Restart, result: Result, rounds: Rounds) -> None:
        rounds.spent += result.work
        self.budget.work += result.work
        found = self.moves.receive(restart, result, rounds)
        is_same = found is not None and self.population.is_same(found, self.moves.best)
        is_better = self.population.offer(found, restart.origin)
        rounds.count_in(restart.origin, is_same=is_same, is_better=is_better)


def _run(runner: Runner, restarts: list[Restart], budget: Budget) -> tuple[list[Result], bool]:
    """One worker's share of a round, and whether its copy of the budget has run out."""
    with one_blas_thread():
        results = [
            Result(None, 0.0) if budget.expired() else runner.run(restart, budget)
            for restart in restarts
        ]
    return results, budget.timed_out
