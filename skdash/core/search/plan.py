"""The search: descend on the kept set, take discarded candidates back, restart many times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from joblib import delayed, effective_n_jobs

from skdash.core.arrays import Floats, Indices
from skdash.core.feasibility import first_feasible
from skdash.core.problem import Problem
from skdash.core.problem.checks import require_memory
from skdash.core.problem.quadratic import LowRank
from skdash.core.runtime.clock import Clock
from skdash.core.runtime.parallel import workers
from skdash.core.search import pricing, starts
from skdash.core.search.annealing import Annealer
from skdash.core.search.restarts import MANY, Ground, Restart, run_restarts
from skdash.core.search.rounds import MOST_WORK, Rounds
from skdash.core.search.tabu import QUICK, Found, Walker
from skdash.core.search.twins import nearest_twins
from skdash.core.settings import DashSolver, seed_of
from skdash.core.tableau.support import solve_on
from skdash.core.tableau.workspace import Workspace, most_held
from skdash.exceptions import BackendError

# The widest pool, and the largest factor whose rows of Σ are cheap enough to make on demand.
_WIDEST_POOL = 5000
_LARGEST_FACTOR = 600_000
# Re-admission takes this many at a time, where the pool cannot hold all.
_FEW = 400


@dataclass(frozen=True)
class Stages:
    """Switches for measuring what each stage adds, and for cheap warm-started runs."""

    filter: bool = True
    starts: bool = True
    readmission: bool = True


def search(
    problem: Problem,
    kept: Indices,
    attention: Floats,
    warm: Sequence[Floats],
    solver: DashSolver,
    stages: Stages,
    clock: Clock,
    is_settled: Callable[[Indices], bool] = lambda held: False,
) -> tuple[Floats, bool]:
    """The best x found, and whether the search itself proved it the best.

    It begins with the filter's `kept` set and the `warm` starts. There are no restarts if a
    proof from the first local optimum `is_settled`.
    """
    state = _Search(problem, kept, attention, stages, clock)
    require_memory(state.width, most_held(problem), dense=False, limit=solver.memory_limit)
    state.begin(warm)
    # An annealed start will do better than a long descent would.
    anneals = solver.effort > 0 and stages.starts and state.can_anneal
    is_full = MANY < len(state.best.held) == problem.k
    if stages.readmission and not (anneals and is_full and len(problem.rows)):
        state.readmit()
    if solver.effort > 0 and not state.is_over() and not is_settled(state.best.held):
        if stages.readmission:
            state.widen()
        state.add_pairs()
        state.restart(solver)
    if stages.readmission:
        state.readmit()
        state.confirm()
    found = np.zeros(problem.size)
    found[state.best.held] = state.best.values
    if problem.squares is not None:  # Σ may have too few digits, so the caller refits.
        return found, state.is_proved()
    if len(state.best.held) > QUICK and clock.expired() and problem.allows(found):
        return found, False
    x = solve_on(problem, state.best.held, state.best.values)
    if x is None:
        raise too_tight()
    return x, state.is_proved()


def first_descent(problem: Problem, clock: Clock) -> Floats:
    """A local optimum from no start: the native back end has no heuristic of its own."""
    index, apart = np.flatnonzero(~problem.exclude), Clock(clock.remaining())
    x = search(problem, index, np.zeros(problem.size), (), DashSolver(effort=0), Stages(), apart)[0]
    clock.record(problem.objective(x), "native")
    return x


def too_tight() -> BackendError:
    """The error for constraints that can be met, but were not by any answer that was computed."""
    return BackendError(
        "Rounding kept every answer from meeting the constraints. Either they leave almost no "
        "room: loosen the tightest a little. Or Σ is nearly singular on the candidates held: "
        "shrink it, add a ridge term, or lower k."
    )


class _Search:
    """The best answer so far, and the pool of candidates that the kernels work on."""

    best: Found
    pool: Workspace

    def __init__(
        self, problem: Problem, kept: Indices, attention: Floats, stages: Stages, clock: Clock
    ) -> None:
        self.problem, self.attention, self.stages, self.clock = problem, attention, stages, clock
        self.allowed = np.flatnonzero(~problem.exclude)
        self.kept = kept[~problem.exclude[kept]]
        self.width = min(max(_pool_width(problem), 4 * most_held(problem)), len(self.allowed))
        self.best = Found(np.zeros(0, dtype=np.intp), np.zeros(0), np.inf, 0.0)
        self.ranked, self.priced_at = self.allowed, np.inf
        self.checked, self.proved, self.descended = self.best, False, self.best

    def offer(self, found: Found | None, stage: str) -> bool:
        """Take an answer if it is better by more than rounding."""
        if found is None or found.objective >= self.best.objective - self._noise(found):
            return False
        self.best = found
        self.clock.record(found.objective, stage, found.seconds)
        return True

    def _noise(self, found: Found) -> float:
        return 1e-13 * self.problem.scaling.value + 1e-12 * abs(
            found.objective - self.problem.constant
        )

    def is_proved(self) -> bool:
        """Whether the answer is at the floor, or leaves a place unused because none would help."""
        problem, best = self.problem, self.best
        if self.checked is not best:
            self.checked = best
            self.proved = best.objective <= problem.floor + self._noise(best) or (
                (len(best.held) < problem.k or len(best.held) == len(self.allowed))
                and pricing.is_convex_optimum(problem, best, self.clock)
            )
        return self.proved

    def is_over(self) -> bool:
        """Whether there is nothing left to find, or no time."""
        return (
            self.is_proved() or self.problem.k <= self.problem.include.sum() or self.clock.expired()
        )

    def begin(self, warm: Sequence[Floats]) -> None:
        """Descend on the kept set from each warm start, the filter's favourites, and nothing."""
        problem, clock = self.problem, self.clock
        given = [starts.from_vector(problem, x, self.attention) for x in warm]
        favourites = list(starts.from_attention(problem, self.attention))
        first = self.kept[np.argsort(-self.attention[self.kept], kind="stable")[: self.width]]
        self.pool = Workspace.of(problem, np.unique(np.concatenate([first, favourites[0], *given])))
        walker = Walker(self.pool, clock)
        for start in given:
            self.offer(walker.descend(start), "warm start")
        if self.stages.starts or self.best.objective == np.inf:
            if not len(problem.rows):  # Forward selection, which also keeps an exact fit sparse.
                self.offer(walker.descend(favourites[-1]), "kept set")
            for start in favourites:
                if (found := walker.descend(start)) is not None:
                    self.offer(found, "kept set")
                    break
        if self.best.objective == np.inf:
            start = first_feasible(problem, clock)
            self.pool = Workspace.of(problem, np.union1d(self.pool.index, start))
            self.offer(Walker(self.pool, clock, insists=True).descend(start), "feasible start")
        if self.best.objective == np.inf:  # Rounding has ruled that start out.
            ground = Ground(self.pool, self.best._replace(held=start))
            kick = Restart("kick", len(start), 1e8, (0, 0))
            self.offer(run_restarts([kick], ground, Clock())[0].found, "feasible start")
        if self.best.objective == np.inf:
            raise too_tight()

    def readmit(self) -> None:
        """Descend with the best of all candidates in the pool, until none would help."""
        if self.width == len(self.allowed):
            is_new = len(self.best.held) > MANY and self.descended is not self.best
            if self.widen() or is_new:
                self.offer(Walker(self.pool, self.clock).descend(self.best), "readmission")
                self.descended = self.best
            return
        while not self.clock.expired() and self.priced_at != self.best.objective:
            self._rank()
            few = self.ranked[: min(max(_FEW, 4 * len(self.best.held)), self.width)]
            self.pool = Workspace.of(self.problem, np.sort(few))
            self.offer(Walker(self.pool, self.clock).descend(self.best), "readmission")

    def widen(self) -> bool:
        """Fill the pool with the best ranked candidates. False if it was full."""
        if len(self.pool.index) >= self.width or self.clock.expired():
            return False
        if self.width < len(self.allowed) and self.priced_at == np.inf:
            self._rank()
        index = np.union1d(self.ranked[: self.width], self.best.held)
        self.pool = Workspace.of(self.problem, index)
        return True

    def _rank(self) -> None:
        """Order the candidates: those held, then by price, with the kept in the first half pool."""
        self.priced_at = self.best.objective
        prices = pricing.prices(self.problem, self.best, self.clock)
        place = np.empty(self.problem.size)
        place[np.argsort(prices, kind="stable")] = np.arange(self.problem.size)
        place[self.kept] = np.minimum(place[self.kept], self.width / 2 + len(self.best.held))
        self.ranked = self.allowed[np.argsort(place[self.allowed], kind="stable")]

    def add_pairs(self) -> None:
        """Bring in two candidates at once, for pairs that are useless alone."""
        if len(self.problem.rows):
            return
        improved = True
        while improved and not self.is_over():
            pool = self.pool
            if len(pool.factor):
                pool = pool.narrowed(np.union1d(nearest_twins(pool, self.best), self.best.held))
            work = len(pool.index) ** 2 * (len(self.best.held) + 10) / 2
            if work > MOST_WORK:
                return
            start = np.union1d(self.best.held, Walker(pool, self.clock).best_pair(self.best))
            improved = self.offer(Walker(self.pool, self.clock).descend(start), "pair")
            improved = improved and work < 0.01 * MOST_WORK and pool is self.pool

    def restart(self, solver: DashSolver) -> None:
        """Rounds of independent restarts, shared out among the workers."""
        rounds = Rounds(
            self.pool,
            self.best,
            self.attention,
            solver.effort,
            seed_of(solver),
            fresh=self.stages.starts,
        )
        annealer, jobs = None, _jobs(solver, rounds.budget)
        with workers(jobs) as parallel:
            while not rounds.is_over and not self.is_over():
                if annealer is None and rounds.wants_annealing:
                    annealer = self._annealer()
                restarts = rounds.next(self.pool, self.best, annealer)
                shares = [restarts[job::jobs] for job in range(min(jobs, len(restarts)))]
                results = parallel(
                    delayed(run_restarts)(share, self._ground(annealer, rounds, jobs), self.clock)
                    for share in shares
                )
                for place, restart in enumerate(restarts):
                    result = results[place % jobs][place // jobs]
                    if result.timed_out:
                        self.clock.stop()
                    self.offer(result.found, restart.origin)
                    self.clock.work += result.work
                    rounds.take(restart, result, 100 * self._noise(self.best))
                if self.stages.readmission and self.width < len(self.allowed):
                    self.readmit()
                    annealer = None if self.widen() else annealer

    def _ground(self, annealer: Annealer | None, rounds: Rounds, jobs: int) -> Ground:
        pool = self.pool if jobs == 1 else self.pool.for_one_thread()
        return Ground(pool, self.best, annealer, rounds.known)

    def confirm(self) -> None:
        """Make sure that no single move gains. Where bounds bind, the scores can miss one."""
        problem = self.problem
        if not len(problem.rows) and np.isinf([problem.lower, problem.upper]).all():
            return
        while not self.is_over():
            start = pricing.after_gaining_move(problem, self.best, self.clock)
            if start is None:
                return
            if not np.isin(start, self.pool.index).all():
                self.pool = Workspace.of(problem, np.union1d(self.pool.index, start))
            if not self.offer(Walker(self.pool, self.clock).descend(start), "swap"):
                return

    @property
    def can_anneal(self) -> bool:
        """Annealing pays only where there are many to choose, from many more, under few rows."""
        held = len(self.best.held)
        return 22 < held <= 1500 and self.width >= max(150, 1.2 * held) and self.pool.slacks <= 4

    def _annealer(self) -> Annealer | None:
        held, index = len(self.best.held), self.pool.index
        if not self.can_anneal or len(index) < 1.2 * held:
            return None
        if len(index) > Annealer.width_for(self.problem, held):
            if self.width == len(self.allowed):
                self._rank()
            index = self.ranked[np.isin(self.ranked, index)]
        return Annealer.of(self.problem, index, self.best)


def _pool_width(problem: Problem) -> int:
    sigma = problem.sigma
    if not isinstance(sigma, LowRank):
        return _WIDEST_POOL
    cheap = 0 if sigma.is_sparse else _LARGEST_FACTOR // max(sigma.rank, 1)
    return min(max(cheap, 1000), _WIDEST_POOL)


def _jobs(solver: DashSolver, work: float) -> int:
    """`n_jobs`; but a joblib context alone does not send milliseconds of work to its workers."""
    return (
        1 if solver.n_jobs is None and work < 0.1 * MOST_WORK else effective_n_jobs(solver.n_jobs)
    )
