"""The search: descend on the kept set, take discarded candidates back, roam from many starts."""

from collections.abc import Sequence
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
from skdash.core.search.restarts import Origin, Report, Trip, roam_from, travel
from skdash.core.search.tabu import Found, Walker
from skdash.core.settings import DashSolver, seed_of
from skdash.core.tableau.support import solve_on
from skdash.core.tableau.workspace import DENSE_WIDTH, Workspace, most_held
from skdash.exceptions import BackendError

# The widest pool, and the largest factor whose rows of Σ are cheap enough to make on demand.
_WIDEST_POOL = 5000
_LARGEST_FACTOR = 600_000
# At effort 1: the most work, the most steps, the number of trips, and how many of them have to
# reach the best value from their own starts for the search to end early.
_MOST_WORK = 3e9
_MOST_STEPS = 30_000
_TRIPS = 12
_AGREEMENT = 3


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
) -> tuple[Floats, bool]:
    """The best x found, and whether the search itself proved it the best.

    It begins with the filter's `kept` set and the `warm` starts.
    """
    state = _Search(problem, kept, attention, stages, clock)
    require_memory(state.width, most_held(problem), dense=False, limit=solver.memory_limit)
    state.begin(warm)
    if stages.readmission:
        state.readmit()
    if solver.effort > 0 and not state.is_over():
        state.add_pairs()
        state.roam(solver)
    if problem.squares is not None:  # Σ may have too few digits, so the caller refits.
        values = np.zeros(problem.size)
        values[state.best.held] = state.best.values
        return values, state.is_proved()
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
        self.checked, self.proved = self.best, False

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
                and pricing.is_convex_optimum(problem, best)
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
            rng = np.random.default_rng(0)
            found = Walker(self.pool, clock).descend(start)
            self.offer(found or roam_from(start, self.pool, 1e8, rng, clock), "feasible start")
        if self.best.objective == np.inf:
            raise too_tight()

    def readmit(self) -> None:
        """Descend with the best of all candidates in the pool, until none would help."""
        while not self.clock.expired() and self.priced_at != self.best.objective:
            self.priced_at = self.best.objective
            if self.width < len(self.allowed):
                self._rank()
            elif len(self.pool.index) == self.width:
                return
            self.pool = Workspace.of(self.problem, np.sort(self.ranked[: self.width]))
            self.offer(Walker(self.pool, self.clock).descend(self.best), "readmission")

    def _rank(self) -> None:
        """Order the candidates: those held, then by price, with the kept ones a half pool ahead."""
        prices = pricing.prices(self.problem, self.best, self.clock)
        place = np.empty(self.problem.size)
        place[np.argsort(prices, kind="stable")] = np.arange(self.problem.size)
        place[self.kept] = np.minimum(place[self.kept], self.width / 2 + len(self.best.held))
        self.ranked = self.allowed[np.argsort(place[self.allowed], kind="stable")]

    def add_pairs(self) -> None:
        """Bring in two candidates at once, for pairs that are useless alone."""
        work = len(self.pool.index) ** 2 * (len(self.best.held) + len(self.pool.factor) + 10) / 2
        if len(self.problem.rows) or work > _MOST_WORK:
            return
        improved = True
        while improved and not self.is_over():
            walker = Walker(self.pool, self.clock)
            start = np.union1d(self.best.held, walker.best_pair(self.best))
            improved = self.offer(walker.descend(start), "pair")
            improved = improved and work < 0.01 * _MOST_WORK

    def roam(self, solver: DashSolver) -> None:
        """Rounds of independent trips. What they are depends on `effort`, never on `n_jobs`."""
        seed, held, width = seed_of(solver), max(len(self.best.held), 1), len(self.pool.index)
        steps = min(10 * held * max(width - held, 1), _MOST_STEPS)
        step_work = 6 * held * width + len(self.pool.factor) * width / 2 + 6000
        total = solver.effort * min(steps * step_work * (4 if self.buy_ins else 1), _MOST_WORK)
        annealer = self._annealer() if self.stages.starts and not self.is_over() else None
        # A trip has to be long enough to anneal, and to descend from there.
        shortest = 0.5 * held * step_work + (annealer.run_work if annealer else 0)
        count = int(np.clip(total // shortest, 1, np.ceil(_TRIPS * solver.effort**0.7)))
        batch = 2 * max(round(count / 8), 2)
        agreed = 0.0
        with workers(_jobs(solver, total)) as parallel:
            for first in range(0, count, batch):
                if self.is_over() or agreed >= _AGREEMENT * solver.effort:
                    return
                trips = [
                    self._trip(number, total / count, seed, annealer is not None, first > 0)
                    for number in range(first, min(first + batch, count))
                ]
                reports = parallel(
                    delayed(travel)(trip, self.pool, annealer, self.best, self.clock)
                    for trip in trips
                )
                agreed = self._take(trips, reports, agreed)
                if (
                    self.stages.readmission
                    and self.width < len(self.allowed)
                    and self.priced_at != self.best.objective
                ):
                    self.readmit()
                    annealer = annealer and self._annealer()

    @property
    def buy_ins(self) -> bool:
        """Whether some bounds exclude 0."""
        return bool(self.problem.has_buy_in[self.allowed].any())

    def _annealer(self) -> Annealer | None:
        """Annealing pays only where there are many to choose, from many more."""
        held, index = len(self.best.held), self.pool.index
        if held < 8 or len(index) < max(150, 1.2 * held) or held > 1500:
            return None
        if held <= 20 and not len(self.problem.rows):  # Random starts do as well there.
            return None
        if len(index) > Annealer.width_for(self.problem, held):
            if self.width == len(self.allowed):
                self._rank()
            index = self.ranked[np.isin(self.ranked, index)]
        return Annealer.of(self.problem, index, self.best)

    def _trip(self, number: int, work: float, seed: int, anneal: bool, kick: bool) -> Trip:
        held = len(self.best.held)
        origin: Origin = "random start"
        if not self.stages.starts or (kick and number % 4 == 3):
            origin = "kick"
        elif anneal and (held > 40 or number % 2 == 0):
            origin = "annealing"
        size = self.pool.k
        if self.buy_ins:  # The best size is unknown, and moves between sizes are often infeasible.
            size = int(
                np.clip(held + (1, 0, 2, 0, 1, 0, -1, 0)[number % 8], self.problem.min_k, size)
            )
        return Trip(origin, size, work, (seed, number))

    def _take(self, trips: list[Trip], reports: list[Report], agreed: float) -> float:
        """Offer each trip's answer, and count the fresh starts that have reached the best value."""
        for trip, (found, timed_out) in zip(trips, reports, strict=True):
            if timed_out:
                self.clock.stop()
            if self.offer(found, trip.origin):
                agreed = 0.0
            if found is not None and (trip.origin != "kick" or not self.stages.starts):
                same = found.objective <= self.best.objective + 100 * self._noise(found)
                # Annealing runs are much alike, so their agreement says less.
                agreed += same * (0.5 if trip.origin == "annealing" else 1.0)
        return agreed


def _pool_width(problem: Problem) -> int:
    sigma = problem.sigma
    if not isinstance(sigma, LowRank):
        return _WIDEST_POOL
    cheap = 0 if sigma.is_sparse else _LARGEST_FACTOR // max(sigma.rank, 1)
    return min(max(cheap, DENSE_WIDTH), _WIDEST_POOL)


def _jobs(solver: DashSolver, work: float) -> int:
    """`n_jobs`; but a joblib context alone does not send milliseconds of work to its workers."""
    return (
        1 if solver.n_jobs is None and work < 0.1 * _MOST_WORK else effective_n_jobs(solver.n_jobs)
    )
