"""The search for groups: descend from a few starts, take other groups back, then restart."""

from collections.abc import Sequence

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.quadratic import Dense
from skdash.core.runtime.clock import Clock
from skdash.core.search._group_swaps import GroupWalker
from skdash.core.search.plan import Stages
from skdash.core.settings import DashSolver, seed_of
from skdash.core.tableau._refits import Model
from skdash.core.tableau.pool import Pool
from skdash.exceptions import InfeasibleError

# The most columns in a pool, and the most entries that those should have.
_WIDEST, _ENTRIES = 2000, 1e6
# At effort 1: the most work, the most restarts, and how many random ones have to reach the best
# value for the search to end early. Any kind counts while none has ended elsewhere.
_MOST_WORK, _RESTARTS, _AGREEMENT = 3e9, 100, 4
# Where each step takes refits, many short walks do better than a few long ones.
_PATIENCE_WITH_REFITS = 2
# Past this work for a Hessian, the first descents begin on the Newton model too.
_DEAR_REFIT = 4e6
# Past so many variables, forward selection takes too long where there is another start.
_MOST_FORWARD = 200
# In each round of readmission, k and this many more of the underrated groups are refitted.
_UNDERRATED = 8
_NONE = np.zeros(0, dtype=np.intp)


def search_groups(
    problem: GroupProblem,
    kept: Indices,
    attention: Floats,
    warm: Sequence[Floats],
    solver: DashSolver,
    stages: Stages,
    clock: Clock,
) -> Floats:
    """The best x found. It begins with the filter's `kept` groups and the `warm` starts."""
    if not problem.is_feasible:
        raise InfeasibleError("The included groups and those that they require cannot be held.")
    if not problem.has_choice:
        return problem.answer(problem.candidates)
    state = _Search(problem, clock)
    state.begin(kept, attention, warm, stages)
    if stages.readmission:
        state.readmit()
    if solver.effort > 0:
        state.restart(solver, stages)
    if state.value == np.inf:
        raise InfeasibleError(f"No {problem.min_k} groups were found that can be held together.")
    return problem.answer(state.best)


class _Search:
    """The best groups so far, and the pool that the kernel works on.

    `guide` walks on the `quadratic`, which is the Newton model at the groups `modelled_at`.
    """

    model: Model = None
    quadratic: Model
    walker: GroupWalker
    guide: GroupWalker

    def __init__(self, problem: GroupProblem, clock: Clock) -> None:
        self.problem, self.clock = problem, clock
        self.best, self.value, self.priced_at = problem.forced, np.inf, np.inf
        self.estimate = np.inf  # The kernel's own value of the best groups.
        self.is_candidate = np.zeros(problem.size, dtype=bool)
        self.is_candidate[problem.candidates] = True
        self.width = _pool_width(problem)
        self.spent = 0.0  # The work of the restarts, but for that of the present model.
        self.modelled_at: Indices | None = None

    def is_over(self) -> bool:
        """Whether there is nothing left to find, or no time."""
        if self.value < np.inf and self.problem.score is None:
            fit = self.problem.data.fit(self.best)
            if fit.objective <= fit.resolution:
                return True
        return self.clock.expired()

    def gather(self, first: Indices, pull: Floats, largest: int = 0) -> None:
        """Make a pool of these groups and the most promising. A start has up to `largest`."""
        problem = self.problem
        groups = problem.shortlist(first, problem.promise(pull), self.width)
        longest = max(map(len, problem.groups.needs.values()), default=0)
        self.most = max(problem.k + 1 + min(longest, problem.k), largest)
        self.spent += 0.0 if self.model is None else self.model.work
        self.model = self.walker = self.guide = self.quadratic = self.modelled_at = (
            None  # For room.
        )
        self.pool = Pool.of(problem, groups, self.most)
        self.model = self.pool.model(problem, self.clock)
        self.walker = self._walker(self.model)

    def _walker(self, model: Model) -> GroupWalker:
        drops = bool(self.problem.has_buy_in[self.pool.groups].any())
        return GroupWalker(model, self.problem.k, self.problem.min_k, self.most, drops)

    def walk(
        self,
        start: Indices,
        room: int,
        patience: int = 0,
        seed: int = 0,
        walker: GroupWalker = None,
    ) -> tuple[Indices, float]:
        """Where a walk ends that begins with the groups of `start` that fit in `room` places."""
        places = np.searchsorted(self.pool.groups, start)
        found, value = (walker or self.walker).walk(places, room, patience, seed, self._price())
        return np.sort(self.pool.groups[found]), value

    def _price(self) -> float:
        """What a score charges for a coefficient near the best fit, in units of the objective."""
        problem = self.problem
        if problem.score is None:
            return 0.0
        best = problem.data.fit(self.best)
        rank = max(problem.rank(best.groups), 1)
        score = problem.scored(best.objective, best.groups)
        levels = problem.score.level(score, np.array([rank - 1, rank]))
        price = float(levels[0]) - float(levels[1])
        return price / problem.data.unit if 0 < price < np.inf else 1e-9 * best.objective

    def offer(self, groups: Indices, estimate: float, stage: str) -> bool:
        """Take a walk's answer if the kernel's value, and then the data, show that it is better."""
        is_hopeful = self.problem.score is not None or estimate < self.estimate * (1 - 1e-10)
        if estimate == np.inf or not is_hopeful or not self._take(groups, stage):
            return False
        self.estimate = estimate
        return True

    def _take(self, groups: Indices, stage: str) -> bool:
        value = self.problem.objective(self.problem.answer(groups))
        if len(groups) < self.problem.min_k or not value < self.value - 1e-12 * abs(value):
            return False
        self.best, self.value, self.estimate = groups, value, value
        self.clock.record(value, stage)
        return True

    def begin(
        self, kept: Indices, attention: Floats, warm: Sequence[Floats], stages: Stages
    ) -> None:
        """Descend from each warm start, from nothing, and from the filter's favourites."""
        problem, k = self.problem, self.problem.k
        starts = [(np.flatnonzero((x != 0) & self.is_candidate), "warm start") for x in warm]
        largest = max((len(start) for start, _ in starts), default=0) + len(problem.forced)
        kept = kept[self.is_candidate[kept] & (attention[kept] > 0)]
        favourites = kept[np.argsort(-attention[kept], kind="stable")]
        first = np.concatenate([favourites, *(start for start, _ in starts)])
        if problem.score is not None and starts and problem.allows(warm[0]):
            self._take(*starts[0])  # It sets the price.
        self.gather(first, problem.mu, largest)
        ends = [(*self.walk(start, max(largest, k)), stage) for start, stage in starts]
        if stages.starts or not ends:
            fresh, loss = [_NONE, favourites][: 1 + bool(len(favourites))], problem.data.loss
            if self.pool.capacity > _MOST_FORWARD and k > _MOST_FORWARD / 4:
                fresh = fresh[-1:]
            if loss is not None and loss.width == 1 and loss.rows * k * k > _DEAR_REFIT:
                fresh = [self._guided(fresh)]
            for start in fresh:
                ends.append((*self.walk(start, k), "kept set"))
                if ends[-1][1] == 0:
                    break
        least = min(value for _, value, _ in ends)
        for groups, value, stage in ends:
            if value <= least * (1 + 1e-7) or problem.score is not None:
                self.offer(groups, value, stage)

    def _guided(self, starts: list[Indices]) -> Indices:
        """Descend on the Newton model at the best fit, again for as long as that gains."""
        while not self.is_over():
            ends = [self._on_newton_model(start, self.problem.k, 0, 0) for start in starts]
            if not sum(self._take(groups, "kept set") for groups in ends):
                break
            starts = [self.best]
        return self.best

    def readmit(self) -> None:
        """Descend with the best of all the groups in the pool, until none would help."""
        problem = self.problem
        while self.priced_at != self.value and not self.is_over():
            self.priced_at = self.value
            underrated = problem.data.underrated(self.best)
            underrated = underrated[self.is_candidate[underrated]][: problem.k + _UNDERRATED]
            is_partial = len(self.pool.groups) < len(problem.candidates)
            if is_partial:
                self.gather(np.append(self.best, underrated), problem.data.pull(self.best))
            if is_partial or problem.score is not None:
                self.offer(*self.walk(self.best, problem.k), "readmission")
            for group in underrated:  # No move would be made to it, so a walk begins with it.
                if not self.is_over():
                    self.offer(*self.walk(np.append(group, self.best), self.most), "readmission")

    def restart(self, solver: DashSolver, stages: Stages) -> None:
        """Tabu searches: from the best answer, from random groups, and from part of the best."""
        problem, rng = self.problem, np.random.default_rng(seed_of(solver))
        self.spent, budget, agreed = -self.model.work, solver.effort * _MOST_WORK, 0
        unanimous = True
        for number in range(int(np.ceil(_RESTARTS * solver.effort))):
            left = budget - self.spent - self.model.work
            if left <= 0 or agreed >= _AGREEMENT * solver.effort or self.is_over():
                return
            is_random, held = stages.starts and number % 2 == 1, len(self.best)
            stay = held if number == 0 else 0 if is_random else int(held * rng.uniform(0.1, 0.7))
            others = rng.permutation(self.pool.groups)[: 4 * problem.k]
            start = np.concatenate([rng.permutation(self.best)[:stay], others])
            room = problem.k if problem.score is None else max(held, problem.min_k)
            patience = min(8 + held, len(self.pool.groups) - held + 1)
            seed, self.spent = int(rng.integers(2**62)), self.spent + 1e6
            if (loss := problem.data.loss) is not None:
                if loss.width == 1:  # Half only descend there, so that they end far apart.
                    steps = patience // 2 if number % 4 < 2 else 0
                    start = self._on_newton_model(start, room, steps, seed)
                patience = min(patience, _PATIENCE_WITH_REFITS)
            self.model.work_limit = self.model.work + left
            groups, value = self.walk(start, room, patience, seed)
            self.model.work_limit = np.inf
            if self.offer(groups, value, "random start" if is_random else "kick"):
                agreed, unanimous = 0, False
                if stages.readmission:
                    self.readmit()
            same = problem.score is None and value <= self.estimate * (1 + 1e-7)
            same = same or np.array_equal(groups, self.best)
            unanimous = unanimous and same
            agreed += same and (is_random or unanimous or not stages.starts)

    def _on_newton_model(self, start: Indices, room: int, patience: int, seed: int) -> Indices:
        """Where a walk ends on the quadratic at the best fit, whose steps need no pass over X."""
        if self.modelled_at is not self.best:
            self.quadratic = self.pool.newton_model(self.problem, self.best, self.clock)
            self.guide, self.modelled_at = self._walker(self.quadratic), self.best
        before = self.quadratic.work
        groups = self.walk(start, room, patience, seed, self.guide)[0]
        self.spent += self.quadratic.work - before
        return groups


def _pool_width(problem: GroupProblem) -> float:
    loss, sigma = problem.data.loss, problem.sigma
    if isinstance(sigma, Dense):
        return _WIDEST
    rows = loss.rows * loss.width**2 if loss else getattr(sigma, "rank", 1) / 2
    typical = problem.k * problem.groups.sizes.mean()
    return float(max(min(_ENTRIES / rows, _WIDEST), 3 * typical, 60))
