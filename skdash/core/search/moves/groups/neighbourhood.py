"""The neighbourhood of groups: its pool, its first starts, its pricing and its restarts."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.feasibility.choice import allowed_subset
from skdash.core.kernels.pool import Pool
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.quadratic import Dense
from skdash.core.search.moves.groups._tabu import merged_memory
from skdash.core.search.moves.groups.restarts import Found, GroupRestart, GroupRunner
from skdash.core.search.neighbourhood import Neighbourhood, Result
from skdash.core.search.rounds import Origin, Rounds, Tuning
from skdash.exceptions import InfeasibleError

# The most columns in a pool, and the most entries that those should have.
_WIDEST, _ENTRIES = 2000, 1e6
# Past this work for a Hessian, the first descents begin on the Newton model too.
_COSTLY_REFIT = 4e6
# The same for many classes. Past the second, all the walks are on the Newton model.
_COSTLY_CLASSES, _MOST_HESSIAN = 1e8, 2e10
# The work of a refit with no Hessian, for each row and class.
_REFIT_WORK = 1e4
# Past so many variables, forward selection takes too long where there is another start.
_MOST_FORWARD = 200
# In each pricing, k and this many more of the underrated groups are refitted.
_UNDERRATED = 8
# The kernel's values of one subset differ by up to this share.
SAME = 1e-7

_NONE = np.zeros(0, dtype=np.intp)


class GroupMoves(Neighbourhood[GroupProblem, Found]):
    """For groups, several responses and other losses. The population has the data's own values.

    Attributes
    ----------
    estimate : float
        The kernel's value of the best groups.
    runners : list of GroupRunner
        One for each worker, all on the present pool. The first also makes the descents.
    walks_refit : bool
        Whether walks refit their moves. If that is too costly, only their ends are refitted.
    """

    tuning = Tuning(most_work=3e9, agreement=4, haste=4, elite=1, ties=1, most_restarts=100)

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.estimate, self.most, self.descent_work = np.inf, 0, 0.0
        self.runners: list[GroupRunner] = []
        self.memory: Any = None
        self.walks_refit = True

    @staticmethod
    def noise(problem: GroupProblem, objective: float) -> float:
        """See `Neighbourhood`."""
        return 1e-12 * abs(objective)

    @property
    def _held(self) -> Indices:
        return self.best.held if self.population else self.problem.forced

    @property
    def _pool(self) -> Pool:
        return self.runners[0].pool

    def _renew_pool(self, first: Indices, neg_gradient: Floats, largest: int = 0) -> None:
        """Make a pool of these groups and the most promising. A start has up to `largest`."""
        problem = self.problem
        groups = problem.shortlist(first, problem.lone_gains(neg_gradient), pool_width(problem))
        self.most = max(most_in_walk(problem), largest)
        self.runners = [GroupRunner(problem, Pool.of(problem, groups, self.most), self.most)]
        self.memory = None
        self.walks_refit = self._can_refit()

    @property
    def _hessian_work(self) -> float:
        return float(self.problem.data.loss.rows + self._pool.starts[-1]) * self._pool.capacity**2

    def _can_refit(self) -> bool:
        """Whether the pool's Hessians for many classes are quick enough, and fit in memory."""
        loss, pool, workers = self.problem.data.loss, self._pool, self.budget.workers
        if loss is None or loss.width == 1:
            return True
        size, capacity = int(pool.starts[-1]), pool.capacity
        tables = 8 * (
            3 * capacity * size + capacity**2 + 3 * size * np.diff(pool.starts).max(initial=1)
        )
        # The data's own refits need as much again as one worker's.
        needed = (workers + 1) * pool.model_bytes(self.problem) + workers * tables
        return bool(self._hessian_work <= _MOST_HESSIAN and needed <= self.budget.memory)

    def runner(self, worker: int = 0, workers: int = 1) -> GroupRunner:
        """See `Neighbourhood`."""
        while len(self.runners) <= worker:
            self.runners.append(GroupRunner(self.problem, self._pool, self.most))
        runner = self.runners[worker]
        runner.best, runner.price, runner.memory = self._held, self._price(), self.memory
        return runner

    def _descend(self, start: Indices, slots: int) -> Found:
        if not self.walks_refit:
            end, self.descent_work = self.runner().on_newton_model(start, slots, 0, 0, self.budget)
            self.budget.work += self.descent_work
            return self._valued(end)
        runner = self.runner()
        model, walker = runner.kernels(self.budget)
        if self.memory is not None:
            walker.memory = self.memory
        before, found = model.work, runner.descend(start, slots, self.budget)
        self.memory, self.descent_work = walker.memory, model.work - before
        self.budget.work += self.descent_work
        return found

    def _valued(self, groups: Indices) -> Found:
        return Found(groups, self.problem.objective(self.problem.answer(groups)))

    def _price(self) -> float:
        """What a score charges for a coefficient near the best fit, in units of the objective."""
        problem = self.problem
        if problem.score is None:
            return 0.0
        best = problem.data.fit(self._held)
        rank = max(problem.rank(best.groups), 1)
        score = problem.scored(best.objective, best.groups)
        levels = problem.score.level(score, np.array([rank - 1, rank]))
        price = float(levels[0]) - float(levels[1])
        return price / problem.data.unit if 0 < price < np.inf else 1e-9 * best.objective

    def _refitted(self, groups: Indices, estimate: float | None = None) -> Found | None:
        """These groups with the data's value, if that is the best so far."""
        problem, found = self.problem, self._valued(groups)
        is_allowed = found.objective < np.inf and problem.allows_groups(groups)
        if not is_allowed or not self.population.is_better(found):
            return None
        self.estimate = found.objective if estimate is None else estimate
        return found

    def _checked(self, found: Found) -> Found | None:
        """A walk's answer, if the kernel's value and then the data show that it is better."""
        is_hopeful = self.problem.score is not None or found.objective < self.estimate * (1 - 1e-10)
        return self._refitted(*found[:2]) if is_hopeful and found.objective < np.inf else None

    def begin(self, warm: Sequence[Floats]) -> None:
        """Descend from each warm start, from nothing, and from the filter's favourites."""
        problem, k, attention = self.problem, self.problem.k, self.attention
        if not problem.has_choice:
            self.population.elite = [Found(problem.candidates, np.inf)]
            return
        is_candidate = np.zeros(problem.size, dtype=bool)
        is_candidate[problem.candidates] = True
        starts = [np.flatnonzero((x != 0) & is_candidate) for x in warm]
        largest = max(map(len, starts), default=0) + len(problem.forced)
        kept = self.kept[is_candidate[self.kept] & (attention[self.kept] > 0)]
        favourites = kept[np.argsort(-attention[kept], kind="stable")]
        if problem.score is not None and starts and problem.allows(warm[0]):
            self.population.offer(self._refitted(starts[0]), "warm start")  # It sets the price.
        cheap = _NONE
        if problem.selection.rules and self.stages.starts:
            cheap = problem.selection.best_for_cost(problem.lone_gains(problem.mu))
        self._renew_pool(np.concatenate([favourites, cheap, *starts]), problem.mu, largest)
        ends = [(self._descend(start, max(largest, k)), "warm start") for start in starts]
        if not self.walks_refit:  # The Newton model may lead away from a better start.
            ends += [
                (self._valued(s), "warm start")
                for s, x in zip(starts, warm, strict=True)
                if problem.allows(x)
            ]
        for start in self._fresh_starts(favourites) if self.stages.starts or not ends else ():
            if self.population and self.budget.expired():
                ends.append((self.best, "kept set"))
                break
            ends.append((self._descend(start, k), "kept set"))
            if ends[-1][0].objective == 0:
                break
        if len(cheap) and not self.budget.expired():
            ends.append((self._descend(cheap, k), "kept set"))
        least = min(found.objective for found, _ in ends)
        for found, stage in ends:
            if found.objective <= least * (1 + SAME) or problem.score is not None:
                self.population.offer(self._checked(found), stage)
        if not self.population and problem.selection.rules:  # No walk has repaired its start.
            start = allowed_subset(problem.selection, self.budget)
            self._renew_pool(start, problem.mu)
            self.population.offer(self._checked(self._descend(start, k)), "kept set")
        if not self.population:  # Pricing and restarts may yet find a subset with a finite score.
            self.population.elite = [Found(problem.forced, np.inf)]

    def _fresh_starts(self, favourites: Indices) -> list[Indices]:
        """Nothing and the favourites; or where refits are costly, their end on the Newton model."""
        k, loss = self.problem.k, self.problem.data.loss
        starts = [_NONE, favourites] if len(favourites) else [_NONE]
        if self._pool.capacity > _MOST_FORWARD and k > _MOST_FORWARD / 4:
            starts = starts[-1:]
        if loss is None:
            return starts
        if loss.width == 1 and loss.rows * k * k <= _COSTLY_REFIT:
            return starts
        if loss.width > 1 and self.walks_refit and self._hessian_work <= _COSTLY_CLASSES:
            return starts
        while not self.is_finished() and not (self.population and self.budget.expired()):
            runner = self.runner()
            ends = [runner.on_newton_model(start, k, 0, 0, self.budget)[0] for start in starts]
            has_gained = False
            for end in reversed(ends) if self.budget.timed_out else ends:
                has_gained |= self.population.offer(self._refitted(end), "kept set")
                if self.budget.timed_out:
                    break
            if not has_gained:
                break
            starts = [self._held]
        return [self._held]

    def repriced(self) -> Iterator[Found | None]:
        """See `Neighbourhood`."""
        problem = self.problem
        if self.is_finished() or self.best.objective == np.inf or self.budget.expired():
            return
        underrated = problem.data.underrated(self._held)
        if len(underrated):
            underrated = underrated[np.isin(underrated, problem.candidates)]
            underrated = underrated[: problem.k + _UNDERRATED]
        if is_partial := len(self._pool.groups) < len(problem.candidates):
            self._renew_pool(
                np.append(self._held, underrated), problem.data.negative_gradient(self._held)
            )
        if is_partial or problem.score is not None or not self.walks_refit:
            yield self._checked(self._descend(self._held, problem.k))
        for group in underrated:  # No move would be made to it, so a walk begins with it.
            if not self.is_finished() and not self.budget.expired():
                yield self._checked(self._descend(np.append(group, self._held), self.most))

    def confirm(self) -> None:
        """Where walks make no refits, add several groups, refit, and drop the cheapest.

        The Newton model of many classes overrates the groups that it is made at. Made at the old
        and the new together, it compares them fairly (as in CoSaMP: Needell and Tropp, 2009).
        """
        problem, count = self.problem, 0 if self.walks_refit else max(self.problem.k // 2, 1)
        while count and self.best.objective < np.inf and not self.is_finished():
            if self.budget.expired():
                return
            neg_gradient = problem.data.negative_gradient(self._held)
            others = np.setdiff1d(problem.candidates, self._held)
            ranked = others[np.argsort(-problem.lone_gains(neg_gradient)[others], kind="stable")]
            both = problem.selection.requirements.closure(np.append(self._held, ranked[:count]))
            self._renew_pool(both, neg_gradient, len(both))
            runner = self.runner()
            runner.best = both
            end = runner.on_newton_model(both, len(both), 0, 0, self.budget)[0]
            if self.budget.expired() or not self.population.offer(
                self._refitted(end), "readmission"
            ):
                count //= 2

    def is_finished(self) -> bool:
        """Whether there is no choice to make, or the fit is exact."""
        if not self.runners:
            return True
        if self.problem.score is not None or not self.population or self.best.objective == np.inf:
            return False
        fit = self.problem.data.fit(self._held)
        return fit.objective <= fit.resolution

    def answer(self) -> Floats:
        """See `Neighbourhood`."""
        # Where walks may end at refused subsets, only the proof can say that there is no other.
        if self.runners and self.best.objective == np.inf and not self.problem.needs_min_k_in_use:
            fewest = self.problem.selection.min_k
            raise InfeasibleError(f"No {fewest} groups were found that can be held together.")
        return self.problem.answer(self._held)

    def bound(self, x: Floats) -> float:
        """With no choice to make, that of the one fit."""
        problem = self.problem
        if self.runners:
            return problem.floor
        fit = problem.data.fit(problem.candidates)
        return problem.scored(fit.bound, fit.groups)

    def prepare_restarts(self) -> float:
        """See `Neighbourhood`."""
        return np.inf

    def restart_work(self, rounds: Rounds) -> float:
        """A walk ends by its patience, so its work is guessed from the earlier ones."""
        return rounds.spent / rounds.count if rounds.count else self.descent_work + 1e6

    def restart(self, rounds: Rounds, work: float, left: float) -> GroupRestart:
        """In turn from the best answer, from random groups, and from a part of the best."""
        problem, rng, number, held = self.problem, rounds.rng, rounds.count, len(self._held)
        is_random = rounds.fresh and number % 2 == 1
        stay = held if number == 0 else 0 if is_random else int(held * rng.uniform(0.1, 0.7))
        others = rng.permutation(self._pool.groups)[: 4 * problem.k]
        start = np.concatenate([rng.permutation(self._held)[:stay], others])
        slots = problem.k if problem.score is None else max(held, problem.selection.fewest)
        patience, guided = min(8 + held, len(self._pool.groups) - held + 1), None
        if (loss := problem.data.loss) is not None and (loss.width == 1 or not self.walks_refit):
            # Half only descend on the Newton model, so that they end far apart.
            guided = patience // 2 if number % 4 < 2 else 0
        origin: Origin = "random start" if is_random else "kick"
        # With many rows the Newton model is close, and a step with refits is mostly a check of it.
        is_costly = guided is not None and loss.rows * problem.k**2 > _COSTLY_REFIT
        return GroupRestart(
            origin,
            work,
            rounds.next_seed,
            start,
            slots,
            min(patience, 1) if is_costly else patience,
            guided,
            left,
            refits=self.walks_refit,
            stops_at_best=is_costly and number > 0 and self.memory is not None,
        )

    def receive(self, restart: GroupRestart, result: Result, rounds: Rounds) -> Found | None:
        """A better answer, or the best one if the restart has ended there."""
        if (found := result.found) is None:
            return None
        if restart.refits:
            self.memory = merged_memory(self.memory, result.learnt)
        elif np.array_equal(found.held, self._held):
            return self.best
        elif self.budget.expired():
            return None
        else:
            loss, found = self.problem.data.loss, self._valued(found.held)
            rounds.spent += _REFIT_WORK * loss.rows * loss.width
        if (better := self._checked(found)) is not None:
            return better
        is_tied = self.problem.score is None and found.objective <= self.estimate * (1 + SAME)
        return self.best if is_tied or np.array_equal(found.held, self._held) else None


def most_in_walk(problem: GroupProblem) -> int:
    """The most groups that a move holds on its way: k, one more, and those that it needs."""
    longest = max(map(len, problem.selection.requirements.needs.values()), default=0)
    return problem.k + 1 + min(longest, problem.k)


def pool_width(problem: GroupProblem) -> float:
    """The most columns that restarts should walk over."""
    loss, sigma = problem.data.loss, problem.sigma
    if isinstance(sigma, Dense):
        return _WIDEST
    rows = loss.rows * loss.width**2 if loss else getattr(sigma, "rank", 1) / 2
    typical = problem.k * problem.groups.sizes.mean()
    return float(max(min(_ENTRIES / rows, _WIDEST), 3 * typical, 60))
