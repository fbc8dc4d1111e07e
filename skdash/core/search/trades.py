"""The search for a problem with trading terms: descend from the book, price the rest, restart."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.feasibility import first_feasible_sides
from skdash.core.problem import Problem
from skdash.core.problem.checks import require_memory
from skdash.core.problem.pieces import Pieces, Side
from skdash.core.runtime.clock import Clock
from skdash.core.search import pricing
from skdash.core.search.plan import too_tight
from skdash.core.search.tabu import Found
from skdash.core.search.trade_walks import Plan, Traded, TradeWalker, most_extra
from skdash.core.settings import DashSolver, seed_of
from skdash.core.tableau.sides import Book, solve_on_sides

# At effort 1: the most work, the most steps, and how many fresh starts have to end at the best
# value to end the search at once.
_MOST_WORK = 1e9
_MOST_STEPS = 4000
_AGREEMENT = 7
_ELITE = 12
# The candidates in the pool beside those that are held: this many, this many for each of those,
# and at most this many.
_POOL, _POOL_FOR_EACH, _WIDEST_POOL = 120, 3, 600
_CONVERGED = 1e-9


def search_trades(
    problem: Problem, attention: Floats, warm: Sequence[Floats], solver: DashSolver, clock: Clock
) -> tuple[Floats, float]:
    """The best x found, and a lower bound."""
    state = _Search(problem, attention, clock, solver.memory_limit)
    state.begin(warm)
    state.readmit()
    if solver.effort > 0:
        state.restart(solver.effort, np.random.default_rng(seed_of(solver)))
    for found in state.elite:
        x = solve_on_sides(problem, found.sides, found.x)
        if x is not None and problem.allows(x):
            return x, state.bound
    # Each of those met a limit only to the kernel's tolerance.
    x = solve_on_sides(problem, first_feasible_sides(problem, clock))
    if x is None or not problem.allows(x):
        raise too_tight()
    return x, state.bound


class _Search:
    """The best few answers, the best bound, and a walker on the pool of candidates."""

    walker: TradeWalker

    def __init__(
        self, problem: Problem, attention: Floats, clock: Clock, memory_limit: float | None
    ) -> None:
        self.problem, self.attention, self.clock = problem, attention, clock
        self.memory_limit, self.pieces = memory_limit, Pieces(problem)
        self.can_hold = self.pieces.allowed[: problem.size, Side.LONG :].any(axis=1)
        self.previous = self.pieces.trading.previous
        self.ranks = np.full(problem.size, np.inf)
        self.elite: list[Traded] = []
        self.bound, self.priced_at, self.work = problem.floor, np.inf, 0.0

    def _noise(self, objective: float) -> float:
        return 1e-13 * self.problem.scaling.value + 1e-11 * abs(objective)

    def offer(self, found: Traded | None, stage: str) -> bool:
        """Keep an answer among the best few. Returns whether it is as good as any."""
        if found is None:
            return False
        gaps = np.array([other.objective for other in self.elite]) - found.objective
        noise = self._noise(found.objective)
        if (np.abs(gaps) > noise).all():
            self.elite.insert(int(np.count_nonzero(gaps < 0)), found)
            del self.elite[_ELITE:]
            self.clock.record(found.objective, stage)
        return bool((gaps >= -noise).all())

    def is_over(self) -> bool:
        """Whether the bound is reached, or there is no time."""
        best = self.elite[0].objective
        return best - self.bound <= _CONVERGED * abs(best) + self._noise(0) or self.clock.expired()

    def _lay_out(self, needed: Sequence[Indices], merit: Floats) -> None:
        """A pool of the candidates that these sides hold, and of those of most merit."""
        chosen = np.any([sides != Side.OUT for sides in needed], axis=0) | self.problem.include
        size = min(_POOL + _POOL_FOR_EACH * min(int(chosen.sum()), self.problem.k), _WIDEST_POOL)
        others = np.flatnonzero(self.can_hold & ~chosen)
        # What was held before is the cheapest to hold.
        order = np.lexsort((-merit[others], self.previous[others] == 0))
        size += min(int(np.count_nonzero(self.previous[others])), 2 * size)
        chosen[others[order[:size]]] = True
        index = np.flatnonzero(chosen)
        if hasattr(self, "walker") and np.array_equal(index, self.walker.book.index):
            return
        require_memory(len(index), self.problem.k, dense=True, limit=self.memory_limit)
        self.walker = TradeWalker(Book.of(self.problem, index), self.clock)
        self.work += 2e6 + 100 * len(index) ** 2

    def _sides_near(self, x: Floats) -> Indices:
        """The sides of the k largest entries of x. The others are out."""
        problem = self.problem
        merit = np.where(problem.include, np.inf, np.abs(x) * self.can_hold)
        sides = self.pieces.sides_of(x)[: problem.size]
        sides[np.argsort(-merit, kind="stable")[problem.k :]] = Side.OUT
        return sides

    def begin(self, warm: Sequence[Floats]) -> None:
        """Descend from each warm start and from the previous book, or else from feasible sides."""
        if not self.pieces.allowed.any(axis=1).all():
            first_feasible_sides(self.problem, self.clock)  # It says why there are none.
        starts = [self._sides_near(x) for x in (*warm, self.previous)]
        self._lay_out(starts, self.attention)
        for sides in starts[:-1]:
            self.offer(self.walker.walk(sides, Plan()), "warm start")
        for grow in (0, most_extra(self.problem.k) // 2):
            if not (self.elite and self.clock.expired()):
                self.offer(self.walker.walk(starts[-1], Plan(grow=grow)), "previous")
        # Where the rows must balance and an entry cannot be small, no one move leads off the start.
        is_stuck = bool(self.elite) and self.walker.has_buy_ins and self._is_at(starts[-1])
        if not self.elite or is_stuck:
            plan = self._random_plan(np.random.default_rng(0))._replace(grow=2 * is_stuck)
            self.offer(self.walker.walk_softly(starts[-1], plan, 100 * self._step, 0), "previous")
        if not self.elite:
            sides = first_feasible_sides(self.problem, self.clock)
            self._lay_out([sides], self.attention)
            self.offer(self.walker.walk(sides, Plan()), "feasible start")
        if not self.elite:
            raise too_tight()

    def _is_at(self, sides: Indices) -> bool:
        return np.array_equal(self.elite[0].sides != Side.OUT, sides != Side.OUT)

    def readmit(self) -> None:
        """Descend from the best answer with the pool renewed, until that gains nothing."""
        while self.priced_at != (best := self.elite[0]).objective:
            self.priced_at = best.objective
            self.offer(self._readmitted(best), "readmission")

    def _readmitted(self, found: Traded) -> Traded | None:
        """Price all the candidates at an answer, take the best into the pool, and descend."""
        bound, slopes = self.pieces.tangent_bound(found.x, found.multipliers)
        self.bound = max(self.bound, bound)
        if self.is_over() or len(self.walker.book.index) >= self.can_hold.sum():
            return found
        prices = _prices(self.problem, found.x, slopes, self.clock)
        steepness = slopes.min(axis=0) * self.problem.scaling.columns
        by_price, by_slope = (key.argsort(kind="stable").argsort() for key in (prices, steepness))
        # A candidate that did well at an earlier answer fades, and does not vanish.
        self.ranks = np.minimum(2 * self.ranks + 1, np.minimum(by_price, 2 * by_slope))
        self._lay_out([other.sides for other in (*self.elite, found)], -self.ranks)
        return self.walker.walk(found, Plan()) or found

    @property
    def _held(self) -> int:
        return max(int(np.count_nonzero(self.elite[0].sides)) if self.elite else self.problem.k, 1)

    @property
    def _step(self) -> float:
        """About the work of one step."""
        workspace = self.walker.book.workspace
        slots = 1.5 * self._held + workspace.slacks
        return 10 * slots * workspace.width + 50 * (300 + 45 * slots)

    def _random_plan(self, rng: np.random.Generator) -> Plan:
        held, outside = self._held, len(self.walker.book.index) - self._held
        return Plan(
            tenure=max(min(int(rng.integers(3, 12)), outside // 3), 1),
            hold=max(held // 4, 1),
            patience=int(rng.integers(3, 16)),
            kick=max(min(held // 2, 12), 2),
            tries=(4, 10)[rng.integers(2)],
            choice=20,
        )

    def restart(self, effort: float, rng: np.random.Generator) -> None:
        """Ever longer tabu searches, until the work is spent or enough fresh starts agree."""
        held, size = self._held, len(self.walker.book.index)
        steps = min(20 * held * max(size - held, 1), _MOST_STEPS)
        budget, needed = effort * min(steps * self._step, _MOST_WORK), _AGREEMENT * max(effort, 0.2)
        self.work, agreed, count, is_unanimous = 0.0, 0, 0, True
        # While no start has ended anywhere else, the problem is easy, and half as many will do.
        while (1 + is_unanimous) * agreed / needed + self.work / budget < 1 and not self.is_over():
            count, before = count + 1, self.elite[0].objective
            origin, start = self._start(rng, fresh=is_unanimous)
            work = min((2 * self._held + 40) * self._step, budget / 10) * min(0.3 + count / 10, 1)
            found = self._restarted(
                start, work, rng, fresh=origin == "fresh start", soft=count % 3 == 2
            )
            if self.offer(found, origin):
                agreed += origin == "fresh start"
            else:
                is_unanimous = False
            if self.elite[0].objective < before:
                agreed = 0
                self.readmit()

    def _restarted(
        self,
        start: Indices | Traded,
        work: float,
        rng: np.random.Generator,
        *,
        fresh: bool,
        soft: bool,
    ) -> Traded | None:
        walker, plan, seed = self.walker, self._random_plan(rng), int(rng.integers(2**31))
        if fresh:
            plan = plan._replace(grow=int(rng.integers(most_extra(self.problem.k))), choice=40)
        soft, began = soft and fresh and walker.book.workspace.slacks > 0, walker.work
        found = (walker.walk_softly if soft else walker.walk)(start, plan, work, seed)
        self.work += walker.work - began
        if found is None or not fresh:
            return found
        # The pool suits the best answer, and may lack what another kind of answer needs.
        gaps = [abs(other.objective - found.objective) for other in self.elite]
        return found if min(gaps) <= self._noise(found.objective) else self._readmitted(found)

    def _start(self, rng: np.random.Generator, *, fresh: bool) -> tuple[str, Indices | Traded]:
        """A good answer, a cross of two, or a part of the previous book."""
        draw, count = 1.0 if fresh else rng.random(), len(self.elite)
        first, second = (self.elite[int(count * u**2)] for u in rng.random(2))
        if draw < 0.15:
            return "kick", self.elite[0]
        if draw < 0.5 and first is not second:
            sides = np.where(first.sides == Side.OUT, second.sides, first.sides)
            spare = np.flatnonzero(sides != first.sides)
            sides[rng.permutation(spare)[most_extra(self.problem.k) :]] = Side.OUT
            return "recombination", sides
        sides = self._sides_near(self.previous * rng.uniform(0.5, 1.0, self.problem.size))
        old = self.pieces.sides_of(self.previous)[: self.problem.size]
        in_pool = np.isin(np.arange(len(sides)), self.walker.book.index)
        return "fresh start", np.where((sides != Side.OUT) & in_pool, old, Side.OUT)


def _prices(problem: Problem, x: Floats, slopes: Floats, clock: Clock) -> Floats:
    """Each candidate's best swap, in a plain problem that has the same optimum and `slopes`."""
    held, equal, scaling = np.flatnonzero(x), problem.rows.is_equality, problem.scaling
    sign, slope = 1 - 2 * slopes.argmin(axis=0), slopes.min(axis=0)
    outside = (x == 0) & np.isfinite(slope)
    stand_in = Problem(
        sigma=problem.sigma,
        mu=2 * problem.sigma.matvec(x) - np.where(outside, sign * slope, 0.0),
        k=len(held),
        lower=np.where(outside & (sign > 0), 0.0, np.minimum(problem.lower, x)),
        upper=np.where(outside & (sign < 0), 0.0, np.maximum(problem.upper, x)),
        rows=problem.rows.take(equal),
        include=np.zeros(problem.size, dtype=bool),
        exclude=(x == 0) & ~outside,
        floor=0.0,  # Any floor says that it has no ray.
    ).in_units(replace(scaling, rows=scaling.rows[equal]))
    return pricing.prices(stand_in, Found(held, x[held], np.nan, 0.0), clock)
