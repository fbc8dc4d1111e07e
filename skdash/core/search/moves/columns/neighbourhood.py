"""The neighbourhood of single candidates: its pool, its first starts, and its pricing."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.feasibility import first_feasible
from skdash.core.kernels.support import solve_on
from skdash.core.kernels.workspace import Workspace, most_held
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.checks import require_memory
from skdash.core.problem.quadratic import LowRank
from skdash.core.runtime.budget import Budget
from skdash.core.search.moves.columns import pricing, starts
from skdash.core.search.moves.columns.annealing import Annealer
from skdash.core.search.moves.columns.planning import Planner
from skdash.core.search.moves.columns.restarts import MANY, ColumnRestart, ColumnRunner
from skdash.core.search.moves.columns.tabu import QUICK, Found, Walker, step_work
from skdash.core.search.moves.columns.twins import nearest_twins
from skdash.core.search.neighbourhood import Neighbourhood, Result, too_tight
from skdash.core.search.rounds import Rounds, Tuning

# The widest pool, and the largest factor whose rows of Σ are cheap enough to make on demand.
_WIDEST_POOL = 5000
LARGEST_FACTOR = 600_000
# Re-admission takes this many at a time, where the pool cannot hold all.
_FEW = 400
# The most steps of all the restarts, at effort 1.
_MOST_STEPS = 20_000


class ColumnMoves(Neighbourhood[QuadraticProblem, Found]):
    """For a problem with no trading terms. The pool has up to `width` of the candidates."""

    tuning = Tuning(most_work=1.3e9, agreement=8, haste=0.5, elite=60, ties=100)
    pool: Workspace
    planner: Planner

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        problem = self.problem
        self.allowed = np.flatnonzero(~problem.exclude)
        self.kept = self.kept[~problem.exclude[self.kept]]
        self.width = min(max(pool_width(problem), 4 * most_held(problem)), len(self.allowed))
        require_memory(self.width, most_held(problem), dense=False, limit=self.budget.memory)
        self.ranked: Indices | None = None
        self.annealer: Annealer | None = None
        # The last answers that were tested for optimality, and that a descent ended at.
        self.checked: Found | None = None
        self.descended: Found | None = None
        self.is_optimal = False

    @staticmethod
    def noise(problem: QuadraticProblem, objective: float) -> float:
        """See `Neighbourhood`."""
        return 1e-13 * problem.scaling.value + 1e-12 * abs(objective - problem.constant)

    def begin(self, warm: Sequence[Floats]) -> None:
        """Descend on the kept set from each warm start, the filter's favourites, and nothing."""
        problem, budget, population = self.problem, self.budget, self.population
        given = [starts.from_vector(problem, x, self.attention) for x in warm]
        favourites = list(starts.from_attention(problem, self.attention))
        first = self.kept[np.argsort(-self.attention[self.kept], kind="stable")[: self.width]]
        cheap = starts.from_costs(problem) if self.stages.starts else []
        index = np.unique(np.concatenate([first, *favourites, *given, *cheap]))
        self.pool = Workspace.of(problem, index)
        walker = Walker(self.pool, budget)
        for start in given:
            population.offer(walker.descend(start), "warm start")
        if self.stages.starts or not population:
            if not len(problem.rows):  # Forward selection, which also keeps an exact fit sparse.
                population.offer(walker.descend(favourites[-1]), "kept set")
            for start in favourites:
                if (found := walker.descend(start)) is not None:
                    population.offer(found, "kept set")
                    break
            for start in cheap:
                population.offer(walker.descend(start), "kept set")
        if not population:
            start = first_feasible(problem, budget)
            self.pool = Workspace.of(problem, np.union1d(self.pool.index, start))
            found = Walker(self.pool, budget, insists=True).descend(start)
            if found is None:  # Rounding has ruled that start out.
                runner = ColumnRunner(self.pool, Found(start, np.zeros(0), np.inf, 0.0))
                found = runner.run(ColumnRestart("kick", 1e8, (0, 0), len(start)), Budget()).found
            if not population.offer(found, "feasible start"):
                raise too_tight()

    def postpones_pricing(self, effort: float) -> bool:
        """With linear constraints and a large k, annealing does better than a long descent."""
        anneals = effort > 0 and self.stages.starts and self._can_anneal
        return (
            anneals and MANY < len(self.best.held) == self.problem.k and len(self.problem.rows) > 0
        )

    @property
    def prices_each_round(self) -> bool:
        """Not if the pool holds every candidate."""
        return self.width < len(self.allowed)

    def repriced(self) -> Iterator[Found | None]:
        """See `Neighbourhood`."""
        best = self.best
        if self.width == len(self.allowed):
            # A restart that holds many has searched only a part of the pool.
            if not self._widen() and (len(best.held) <= MANY or self.descended is best):
                return
        elif self.budget.expired():
            return
        else:
            few = self._rank()[: min(max(_FEW, 4 * len(best.held)), self.width)]
            self.pool = Workspace.of(self.problem, np.sort(few))
        self.descended = Walker(self.pool, self.budget).descend(best)
        yield self.descended

    def _widen(self) -> bool:
        """Fill the pool with the best ranked candidates. False if it was full."""
        if len(self.pool.index) >= self.width or self.budget.expired():
            return False
        ranked = self.allowed
        if self.width < len(self.allowed):
            ranked = self._rank() if self.ranked is None else self.ranked
        self.pool = Workspace.of(self.problem, np.union1d(ranked[: self.width], self.best.held))
        return True

    def _rank(self) -> Indices:
        """Order the candidates: those held, then by price, with the kept in the first half pool."""
        prices = pricing.prices(self.problem, self.best, self.budget)
        rank = np.empty(self.problem.size)
        rank[np.argsort(prices, kind="stable")] = np.arange(self.problem.size)
        rank[self.kept] = np.minimum(rank[self.kept], self.width / 2 + len(self.best.held))
        self.ranked = self.allowed[np.argsort(rank[self.allowed], kind="stable")]
        return self.ranked

    def is_finished(self) -> bool:
        """See `Neighbourhood`."""
        return self._is_optimal() or self.problem.selection.free_slots <= 0

    def _is_optimal(self) -> bool:
        """Whether the answer is at the floor, or leaves a slot unused because none would help."""
        problem, best = self.problem, self.best
        if self.checked is not best:
            self.checked = best
            has_slot = len(best.held) < problem.k or len(best.held) == len(self.allowed)
            self.is_optimal = best.objective <= problem.floor + self.noise(problem, best.objective)
            if has_slot and not self.is_optimal:
                self.is_optimal = pricing.is_convex_optimum(problem, best, self.budget)
        return self.is_optimal

    def _is_over(self) -> bool:
        return self.is_finished() or self.budget.expired()

    def confirm(self) -> None:
        """Make sure that no single move gains. Where bounds bind, the scores can miss one."""
        problem = self.problem
        if not len(problem.rows) and np.isinf([problem.lower, problem.upper]).all():
            return
        while not self._is_over():
            start = pricing.after_gaining_move(problem, self.best, self.budget)
            if start is None:
                return
            if not np.isin(start, self.pool.index).all():
                self.pool = Workspace.of(problem, np.union1d(self.pool.index, start))
            if not self.population.offer(Walker(self.pool, self.budget).descend(start), "swap"):
                return

    def answer(self) -> Floats | None:
        """See `Neighbourhood`. A sum of squares is refitted wherever its value is asked for."""
        problem, best = self.problem, self.best
        x = np.zeros(problem.size)
        x[best.held] = best.values
        if problem.squares is not None:
            return x
        if len(best.held) > QUICK and self.budget.expired() and problem.allows(x):
            self.checked, self.is_optimal = best, False
            return x
        return solve_on(problem, best.held, best.values)

    def bound(self, x: Floats) -> float:
        """See `Neighbourhood`."""
        return self.problem.objective(x) if self._is_optimal() else self.problem.floor

    def prepare_restarts(self) -> float:
        """See `Neighbourhood`."""
        if self.stages.readmission:
            self._widen()
        self._add_pairs()
        self.planner = Planner(self.pool, self.population, self.attention)
        held = max(len(self.best.held), 1)
        steps = min(10 * held * max(len(self.pool.index) - held, 1), _MOST_STEPS)
        return steps * step_work(self.pool, held)

    def _add_pairs(self) -> None:
        """Bring in two candidates at once, for pairs that are useless alone."""
        improved = self.stages.pairs and not len(self.problem.rows)
        while improved and not self._is_over():
            pool, best = self.pool, self.best
            if len(pool.factor):
                pool = pool.narrowed(np.union1d(nearest_twins(pool, best), best.held))
            work = len(pool.index) ** 2 * (len(best.held) + 10) / 2
            if work > self.tuning.most_work:
                return
            start = np.union1d(best.held, Walker(pool, self.budget).best_pair(best))
            improved = self.population.offer(Walker(self.pool, self.budget).descend(start), "pair")
            improved = improved and work < 0.01 * self.tuning.most_work and pool is self.pool

    def restart_work(self, rounds: Rounds) -> float:
        """See `Neighbourhood`."""
        if self.stages.readmission and self._widen():
            self.annealer = None
        if self.annealer is None and self.planner.wants_annealing(rounds):
            self.annealer = self._make_annealer()
        return self.planner.restart_work(rounds, self.pool, self.annealer)

    def round_size(self, rounds: Rounds) -> int:
        """Always the largest, as few restarts end at the best value."""
        return rounds.largest_round

    def restart(self, rounds: Rounds, work: float, left: float) -> ColumnRestart:
        """See `Neighbourhood`."""
        return self.planner.restart(rounds, self.pool, self.annealer, work, left)

    def runner(self, worker: int, workers: int) -> ColumnRunner:
        """See `Neighbourhood`."""
        pool = self.pool if workers == 1 else self.pool.for_one_thread()
        return ColumnRunner(pool, self.best, self.annealer, self.planner.known)

    def receive(self, restart: ColumnRestart, result: Result, rounds: Rounds) -> Found | None:
        """See `Neighbourhood`."""
        found: Found | None = result.found
        if found is not None:
            self.planner.learn(found, result.learnt)
        return found

    @property
    def _can_anneal(self) -> bool:
        """Annealing pays only for a large k, a much larger pool, and few linear constraints."""
        held = len(self.best.held)
        return 22 < held <= 1500 and self.width >= max(150, 1.2 * held) and self.pool.slacks <= 4

    def _make_annealer(self) -> Annealer | None:
        held, index = len(self.best.held), self.pool.index
        if not self._can_anneal or len(index) < 1.2 * held:
            return None
        if len(index) > Annealer.width_for(self.problem, held):
            ranked = self.ranked
            if ranked is None or self.width == len(self.allowed):
                ranked = self._rank()
            index = ranked[np.isin(ranked, index)]
        return Annealer.of(self.problem, index, self.best)


def pool_width(problem: QuadraticProblem) -> int:
    """The most candidates that restarts should walk over."""
    sigma = problem.sigma
    if not isinstance(sigma, LowRank):
        return _WIDEST_POOL
    cheap = 0 if sigma.is_sparse else LARGEST_FACTOR // max(sigma.rank, 1)
    return min(max(cheap, 1000), _WIDEST_POOL)
