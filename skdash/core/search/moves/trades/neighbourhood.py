"""The neighbourhood with trading terms: descend from the book, price the rest, and restart."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.feasibility import first_feasible
from skdash.core.kernels.sides import Book, solve_on_sides
from skdash.core.problem import QuadraticProblem, Selection
from skdash.core.problem.checks import require_memory
from skdash.core.problem.pieces import Pieces, Side
from skdash.core.runtime.budget import Budget
from skdash.core.search.moves.columns import pricing
from skdash.core.search.moves.columns.tabu import Found
from skdash.core.search.moves.trades.tabu import Plan, Traded, TradeWalker, most_extra
from skdash.core.search.neighbourhood import Neighbourhood, Restart, Result, too_tight
from skdash.core.search.rounds import Origin, Rounds, Tuning

# The most steps of all the restarts, at effort 1.
_MOST_STEPS = 4000
# The candidates in the pool beside those that are held: this many, this many for each of those,
# and at most this many.
_POOL, _POOL_FOR_EACH, _WIDEST_POOL = 120, 3, 600
# With a relative gap to the tangent bound of the first, the search ends. The second is rounding.
_CONVERGED, _ROUNDING_GAP = 1e-9, 1e-10


@dataclass(frozen=True)
class TradeRestart(Restart):
    """A walk from these sides. A `soft` one begins with the rows as a penalty."""

    start: Indices | Traded
    plan: Plan
    soft: bool


class TradeRunner(NamedTuple):
    """Runs restarts on one book."""

    book: Book

    def run(self, restart: TradeRestart, budget: Budget) -> Result:
        """See `Runner`."""
        walker = TradeWalker(self.book, budget)
        seed = int(np.random.default_rng(restart.seed).integers(2**31))
        walk = walker.walk_softly if restart.soft else walker.walk
        return Result(walk(restart.start, restart.plan, restart.work, seed), walker.work)


class TradeMoves(Neighbourhood[QuadraticProblem, Traded]):
    """For a problem with trading terms.

    Attributes
    ----------
    book : Book
        The pool.
    ranks : ndarray of shape (p,)
        Each candidate's place by its prices at the recent answers.
    tangent_bound : float
        The best bound that the prices have given.
    """

    tuning = Tuning(most_work=1e9, agreement=7, haste=1, elite=12, ties=1, unanimity=2)
    book: Book

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        problem = self.problem
        self.pieces = Pieces(problem)
        self.can_hold = self.pieces.allowed[: problem.size, Side.LONG :].any(axis=1)
        self.previous = self.pieces.trading.previous
        self.ranks = np.full(problem.size, np.inf)
        self.tangent_bound, self.layout_work = problem.floor, 0.0

    @staticmethod
    def noise(problem: QuadraticProblem, objective: float) -> float:
        """See `Neighbourhood`."""
        return 1e-13 * problem.scaling.value + 1e-11 * abs(objective)

    def _renew_pool(self, needed: Sequence[Indices], merit: Floats) -> None:
        """A pool of the candidates that these sides hold, and of those of most merit."""
        chosen = np.any([sides != Side.OUT for sides in needed], axis=0) | self.problem.include
        size = min(_POOL + _POOL_FOR_EACH * min(int(chosen.sum()), self.problem.k), _WIDEST_POOL)
        others = np.flatnonzero(self.can_hold & ~chosen)
        # What was held before is the cheapest to hold.
        order = np.lexsort((-merit[others], self.previous[others] == 0))
        size += min(int(np.count_nonzero(self.previous[others])), 2 * size)
        chosen[others[order[:size]]] = True
        chosen[_for_least_counts(self.problem.selection, others[order])] = True
        index = np.flatnonzero(chosen)
        if hasattr(self, "book") and np.array_equal(index, self.book.index):
            return
        require_memory(len(index), self.problem.k, dense=True, limit=self.budget.memory)
        self.book = Book.of(self.problem, index)
        self.layout_work += 2e6 + 100 * len(index) ** 2

    def _walker(self) -> TradeWalker:
        return TradeWalker(self.book, self.budget, insists=not self.population)

    def _sides_near(self, x: Floats) -> Indices:
        """The sides of the k largest entries of x. The others are out."""
        problem = self.problem
        merit = np.where(problem.include, np.inf, np.abs(x) * self.can_hold)
        sides = self.pieces.sides_of(x)[: problem.size]
        sides[np.argsort(-merit, kind="stable")[problem.k :]] = Side.OUT
        return sides

    def begin(self, warm: Sequence[Floats]) -> None:
        """Descend from each warm start and from the previous book, or else from feasible sides."""
        problem, population = self.problem, self.population
        if not self.pieces.allowed.any(axis=1).all():
            first_feasible(problem, self.budget)  # It says why there are none.
        starts = [self._sides_near(x) for x in (*warm, self.previous)]
        self._renew_pool(starts, self.attention)
        for sides in starts[:-1]:
            population.offer(self._walker().walk(sides, Plan()), "warm start")
        for grow in (0, most_extra(problem.k) // 2):
            if not (population and self.budget.expired()):
                population.offer(self._walker().walk(starts[-1], Plan(grow=grow)), "previous")
        if self.pieces.trading.prices_trades and not (population and self.budget.expired()):
            population.offer(self._walker().walk(self._all_traded(starts[-1]), Plan()), "previous")
        # Where the rows must balance and an entry cannot be small, no one move leads off the start.
        is_stuck = bool(population) and self.book.has_buy_ins and self._is_at(starts[-1])
        if not population or is_stuck:
            plan = self._random_plan(np.random.default_rng(0))._replace(grow=2 * is_stuck)
            found = self._walker().walk_softly(starts[-1], plan, 100 * self._step_work, 0)
            population.offer(found, "previous")
        if not population:
            sides = first_feasible(problem, self.budget)
            self._renew_pool([sides], self.attention)
            if not population.offer(self._walker().walk(sides, Plan()), "feasible start"):
                raise too_tight()

    def _all_traded(self, sides: Indices) -> Indices:
        """With each holding free to move. A descent then undoes the trades that do not pay."""
        free = np.where(self.previous < 0, Side.SHORT, Side.LONG)
        is_allowed = self.pieces.allowed[np.arange(len(sides)), free]
        return np.where((sides == Side.KEPT) & is_allowed, free, sides)

    def _is_at(self, sides: Indices) -> bool:
        return np.array_equal(self.best.sides != Side.OUT, sides != Side.OUT)

    def repriced(self) -> Iterator[Traded]:
        """See `Neighbourhood`."""
        yield self._repriced_at(self.best)

    def _repriced_at(self, found: Traded) -> Traded:
        """Price all the candidates at an answer, take the best into the pool, and descend."""
        bound, slopes = self.pieces.tangent_bound(found.x, found.multipliers)
        self.tangent_bound = max(self.tangent_bound, bound)
        has_all = len(self.book.index) >= self.can_hold.sum()
        if self.is_finished() or self.budget.expired() or has_all:
            return found
        prices = _prices(self.problem, found.x, slopes, self.budget)
        steepness = slopes.min(axis=0) * self.problem.scaling.columns
        by_price, by_slope = (key.argsort(kind="stable").argsort() for key in (prices, steepness))
        # A candidate that did well at an earlier answer fades, and does not vanish.
        self.ranks = np.minimum(2 * self.ranks + 1, np.minimum(by_price, 2 * by_slope))
        self._renew_pool([other.sides for other in (*self.population.elite, found)], -self.ranks)
        return self._walker().walk(found, Plan()) or found

    def is_finished(self) -> bool:
        """Whether the tangent bound is reached."""
        best = self.best.objective
        return best - self.tangent_bound <= _CONVERGED * abs(best) + self.noise(self.problem, 0.0)

    def answer(self) -> Floats | None:
        """See `Neighbourhood`. Where rounding rules the best out, the next best will do."""
        for found in self.population.elite:
            x = solve_on_sides(self.problem, found.sides, found.x)
            if x is not None and self.problem.allows(x):
                return x
        # Each of those met a limit only to the kernel's tolerance.
        x = solve_on_sides(self.problem, first_feasible(self.problem, self.budget))
        return x if x is not None and self.problem.allows(x) else None

    def bound(self, x: Floats) -> float:
        """See `Neighbourhood`."""
        is_reached = self.problem.gap(x, self.tangent_bound) <= _ROUNDING_GAP
        return self.problem.objective(x) if is_reached else self.tangent_bound

    @property
    def _held(self) -> int:
        held = np.count_nonzero(self.best.sides) if self.population else self.problem.k
        return max(int(held), 1)

    @property
    def _step_work(self) -> float:
        workspace = self.book.workspace
        slots = 1.5 * self._held + workspace.slacks
        return 10 * slots * workspace.width + 50 * (300 + 45 * slots)

    def _random_plan(self, rng: np.random.Generator) -> Plan:
        held, outside = self._held, len(self.book.index) - self._held
        return Plan(
            tenure=max(min(int(rng.integers(3, 12)), outside // 3), 1),
            hold=max(held // 4, 1),
            patience=int(rng.integers(3, 16)),
            kick=max(min(held // 2, 12), 2),
            tries=(4, 10)[rng.integers(2)],
            choice=20,
        )

    def prepare_restarts(self) -> float:
        """See `Neighbourhood`."""
        self.layout_work = 0.0
        steps = min(20 * self._held * max(len(self.book.index) - self._held, 1), _MOST_STEPS)
        return steps * self._step_work

    def restart_work(self, rounds: Rounds) -> float:
        """Restarts grow longer as the search goes on."""
        longest = min((2 * self._held + 40) * self._step_work, rounds.allowance / 10)
        return longest * min(0.45 + rounds.count / 10, 1)

    def round_size(self, rounds: Rounds) -> int:
        """Rounds are short, as each may renew the pool."""
        return min(super().round_size(rounds), rounds.largest_round // 2)

    def restart(self, rounds: Rounds, work: float, left: float) -> TradeRestart:
        """See `Neighbourhood`."""
        rng = rounds.rng
        (origin, start), plan = self._start(rng, fresh=rounds.is_unanimous), self._random_plan(rng)
        if is_fresh := origin == "fresh start":
            plan = plan._replace(grow=int(rng.integers(most_extra(self.problem.k))), choice=40)
        soft = is_fresh and rounds.count % 3 == 1 and self.book.workspace.slacks > 0
        return TradeRestart(origin, work, rounds.next_seed, start, plan, soft)

    def _start(self, rng: np.random.Generator, *, fresh: bool) -> tuple[Origin, Indices | Traded]:
        """The best answer, a cross of two good ones, or a part of the previous book."""
        draw, elite = 1.0 if fresh else rng.random(), self.population.elite
        first, second = (elite[int(len(elite) * u**2)] for u in rng.random(2))
        if draw < 0.15:
            return "kick", self.best
        if draw < 0.5 and first is not second:
            sides = np.where(first.sides == Side.OUT, second.sides, first.sides)
            added = np.flatnonzero(sides != first.sides)
            sides[rng.permutation(added)[most_extra(self.problem.k) :]] = Side.OUT
            return "recombination", sides
        sides = self._sides_near(self.previous * rng.uniform(0.5, 1.0, self.problem.size))
        old = self.pieces.sides_of(self.previous)[: self.problem.size]
        if self.pieces.trading.prices_trades and not self.pieces.limits_trades:
            old = self._all_traded(old)  # A part of the book that is all kept misses the budget.
        in_pool = np.isin(np.arange(len(sides)), self.book.index)
        return "fresh start", np.where((sides != Side.OUT) & in_pool, old, Side.OUT)

    def runner(self, worker: int, workers: int) -> TradeRunner:
        """See `Neighbourhood`."""
        return TradeRunner(self.book)

    def receive(self, restart: TradeRestart, result: Result, rounds: Rounds) -> Traded | None:
        """The pool suits the best answer, so one of another kind is priced for what it lacks."""
        found: Traded | None = result.found
        if found is not None and restart.origin == "fresh start" and self.population.is_new(found):
            found = self._repriced_at(found)
        rounds.spent, self.layout_work = rounds.spent + self.layout_work, 0.0
        return found


def _for_least_counts(selection: Selection, ranked: Indices) -> Indices:
    """The first few of the `ranked` candidates in each row of the rules that asks for some."""
    found = [ranked[:0]]
    for rule in selection.rules:
        for row in np.flatnonzero(rule.lower > 0):
            members = ranked[rule.matrix[[row]].toarray()[0, ranked] > 0]
            found.append(members[: _POOL_FOR_EACH * (int(min(rule.lower[row], selection.k)) + 2)])
    return np.concatenate(found)


def _prices(problem: QuadraticProblem, x: Floats, slopes: Floats, budget: Budget) -> Floats:
    """Each candidate's best swap, in a plain problem that has the same optimum and `slopes`."""
    held, equal, scaling = np.flatnonzero(x), problem.rows.is_equality, problem.scaling
    sign, slope = 1 - 2 * slopes.argmin(axis=0), slopes.min(axis=0)
    outside = (x == 0) & np.isfinite(slope)
    stand_in = QuadraticProblem(
        sigma=problem.sigma,
        mu=2 * problem.sigma.matvec(x) - np.where(outside, sign * slope, 0.0),
        selection=Selection.at_most(len(held), problem.size).without((x == 0) & ~outside),
        lower=np.where(outside & (sign > 0), 0.0, np.minimum(problem.lower, x)),
        upper=np.where(outside & (sign < 0), 0.0, np.maximum(problem.upper, x)),
        rows=problem.rows.take(equal),
        floor=0.0,  # Any floor says that it has no ray.
    ).in_units(replace(scaling, rows=scaling.rows[equal]))
    return pricing.prices(stand_in, Found(held, x[held], np.nan, 0.0), budget)
