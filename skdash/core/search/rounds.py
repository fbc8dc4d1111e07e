"""Which restarts to run next, and when to stop."""

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.search.annealing import Annealer
from skdash.core.search.restarts import Origin, Restart, Result
from skdash.core.search.tabu import Found, step_work
from skdash.core.tableau.workspace import Workspace

# At effort 1: the most work, the most steps, and how many restarts have to reach the best value
# from starts of their own to end the search at once.
MOST_WORK = 2e9
_MOST_STEPS = 20_000
_AGREEMENT = 10
_ELITE = 60
_SIZE_CHANGES = (1, 0, 2, 0, 1, 0, -1, 0)
_RECOMBINED = 0.6
_BIAS = 1.0
_PRIOR = 1.0
_WIDEST = 50
_FILL = 0.7
_NOISE = 0.5


class Rounds:
    """A memetic search: fresh starts, and searches within the union of some of their answers.

    The rounds follow from `effort` and `seed`, and never from the number of workers.
    """

    def __init__(
        self, pool: Workspace, best: Found, attention: Floats, effort: float, seed: int, *, fresh: bool
    ) -> None:
        self.effort, self.seed, self.fresh = effort, seed, fresh
        self.rng = np.random.default_rng([seed, 0, 0])
        self.buy_ins = bool(pool.problem.has_buy_in[pool.index].any())
        held = max(len(best.held), 1)
        steps = min(10 * held * max(len(pool.index) - held, 1), _MOST_STEPS)
        self.budget = effort * min(steps * step_work(pool, held), MOST_WORK)
        self.spent, self.agreed, self.count = 0.0, 0.0, 0
        self.elite = [best]
        # How near each candidate has been to the answers so far: the sum of 1 / its rank.
        self.credit = attention * (_PRIOR / held)
        self.ranked = min(_WIDEST * held, len(pool.index) // 3) if held <= 100 else 0
        self.ranked *= self.ranked > 2 * held

    @property
    def is_over(self) -> bool:
        """The more of the work is spent, the less agreement it takes."""
        return self.agreed / (_AGREEMENT * max(self.effort, 0.2)) + self.spent / self.budget >= 1

    def next(self, pool: Workspace, best: Found, annealer: Annealer | None) -> list[Restart]:
        """The restarts of one round."""
        held = max(len(best.held), 1)
        step, left = step_work(pool, held), self.budget - self.spent
        work = (8 * held + 30) * step * (1 + self.count / 40) ** 0.5
        least = 0.25 * held * step + (annealer.run_work if annealer else 0)
        work = min(work, max(self.budget / 16, least))
        size = int(np.clip(left // work, 1, 4 * np.ceil(self.effort**0.5)))
        restarts = []
        for number in range(self.count, self.count + size):
            origin = self._origin(number, held, annealer is not None)
            union = self._union(held) if origin == "recombination" else None
            start_size = pool.k
            if self.buy_ins:  # The best size is unknown, and a change of size is often infeasible.
                change = _SIZE_CHANGES[self.rng.integers(len(_SIZE_CHANGES))]
                start_size = int(np.clip(held + change, pool.min_k, pool.k))
            restarts.append(
                Restart(origin, start_size, min(work, left), (self.seed, number + 1), union, self.ranked)
            )
        self.count += size
        return restarts

    def _origin(self, number: int, held: int, anneal: bool) -> Origin:
        if not self.fresh:
            return "kick"
        if len(self.elite) > 2 and self.rng.random() < min(number / 16, _RECOMBINED):
            return "recombination"
        return "annealing" if anneal and (held > 40 or number % 2 == 0) else "random start"

    def _union(self, held: int) -> Indices:
        """The candidates of a random number of good answers, the better the likelier."""
        wanted = round(2 * (len(self.elite) / 2) ** self.rng.random())
        keys = np.arange(1, len(self.elite) + 1) ** _BIAS * self.rng.exponential(
            size=len(self.elite)
        )
        parts = [self.elite[i].held for i in keys.argsort()[:wanted]]
        if self.ranked and self.rng.random() < _FILL:
            known = np.flatnonzero(self.credit)
            merit = self.credit[known] * self.rng.lognormal(0.0, _NOISE, len(known))
            width = round(2.5 * held * (self.ranked / (2.5 * held)) ** self.rng.random())
            parts = [parts[0], known[np.argsort(-merit)[:width]]]
        return np.unique(np.concatenate(parts))

    def take(self, restart: Restart, result: Result, noise: float) -> None:
        """Count a restart's work and whether it agrees with the best, and keep its answer."""
        self.spent += result.work
        if (found := result.found) is None:
            return
        gaps = np.array([other.objective for other in self.elite]) - found.objective
        if gaps[0] > noise:
            self.agreed = 0.0
        if gaps[0] >= -noise:
            self.agreed += _INDEPENDENCE[restart.origin] if self.fresh else 1.0
        if (np.abs(gaps) > noise).all():
            if (ranking := result.ranking) is not None:
                self.credit[ranking] += 1 / np.maximum(np.arange(len(ranking)), len(found.held) or 1)
            self.elite.insert(int(np.count_nonzero(gaps < 0)), found)
            del self.elite[_ELITE:]


# What it is worth as evidence that a restart has reached the best value.
_INDEPENDENCE = {"random start": 1.0, "annealing": 0.5, "recombination": 0.1, "kick": 0.0}
