"""Which restarts to run next, and when to stop."""

from collections import Counter

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.search.annealing import Annealer
from skdash.core.search.restarts import ANNEALED, MANY, Origin, Restart, Result
from skdash.core.search.tabu import Found, step_work
from skdash.core.tableau.workspace import Workspace

# At effort 1: the most work, the most steps, and how many restarts have to reach the best value
# from starts of their own to end the search at once.
MOST_WORK = 1.3e9
_MOST_STEPS = 20_000
_AGREEMENT = 8
# How many answers are remembered, and the share of recombinations once there are enough.
_ELITE, _RECOMBINED = 60, 0.6
# The fewest and the most candidates of a recombination by credit, for each one held.
_NARROWEST, _WIDEST = 5, 60
_SIZE_CHANGES = (1, 0, 2, 0, 1, 0, -1, 0)


class Rounds:
    """A memetic search: fresh starts, and searches among the candidates that those have favoured.

    The rounds follow from `effort` and `seed`, and never from the number of workers. Without
    `fresh` starts, every restart is a kick of the best answer.
    """

    def __init__(
        self,
        pool: Workspace,
        best: Found,
        attention: Floats,
        effort: float,
        seed: int,
        *,
        fresh: bool,
    ) -> None:
        self.effort, self.seed, self.fresh = effort, seed, fresh
        self.rng = np.random.default_rng([seed, 0, 0])
        self.buy_ins = bool(pool.problem.has_buy_in[pool.index].any())
        held, width = max(len(best.held), 1), len(pool.index)
        steps = min(10 * held * max(width - held, 1), _MOST_STEPS)
        self.budget = effort * min(steps * step_work(pool, held), MOST_WORK)
        self.spent, self.count = 0.0, 0
        self.scrap = 0.0  # Work that is too little for another restart.
        self.agreed: Counter[Origin] = Counter()  # The restarts that have reached the best value.
        self.elite = [best]
        self.known: frozenset[bytes] = frozenset()
        # How near each candidate has been to the answers: the sum of 1 / its rank in each. The
        # filter's attention counts as one answer.
        self.credit = attention / held
        self.ranked = min(_WIDEST * held, width // 3) if 6 * held < width and held <= MANY else 0

    @property
    def is_over(self) -> bool:
        """The more work that has been spent, the less agreement it takes."""
        needed = _AGREEMENT * max(self.effort, 0.2)
        dear = (self.spent / (self.effort * MOST_WORK)) ** 0.5
        # Recombinations inherit from each other, so they say little beyond the fresh starts.
        fresh = self.agreed["random start"] + 0.5 * self.agreed["annealing"]
        agreed = fresh + min(0.25 * self.agreed["recombination"], fresh + 1.5) + self.agreed["kick"]
        return self.spent + self.scrap >= self.budget or agreed / needed + dear >= 1

    @property
    def wants_annealing(self) -> bool:
        """With a few dozen held, random starts have the first round, and more if they agree."""
        disagree = self.count > 0 and self.agreed["random start"] < 2
        return self.fresh and (len(self.elite[0].held) > 40 or disagree)

    def next(self, pool: Workspace, best: Found, annealer: Annealer | None) -> list[Restart]:
        """The restarts of one round. They grow longer as the search goes on."""
        held = max(len(best.held), 1)
        step, left = step_work(pool, held), self.budget - self.spent
        work = (5 * held + 60) * step * (1 + self.count / 40) ** 0.5
        least = 0.25 * held * step + (annealer.run_work if annealer else 0)
        work = min(work, max(self.budget / 16, least))
        self.scrap = work / 2
        restarts: list[Restart] = []
        for _ in range(int(np.clip(left // work, 1, 4 * np.ceil(self.effort**0.5)))):
            if restarts and left < self.scrap:
                break
            origin, size = self._origin(held, annealer is not None), pool.k
            union = None
            if origin == "recombination":  # The pool may have changed since earlier answers.
                union = np.intersect1d(self._union(held), pool.index, assume_unique=True)
                origin, union = (origin, union) if len(union) > held else ("random start", None)
            if self.buy_ins:  # The best size is unknown, and a change of size is often infeasible.
                size = int(np.clip(held + self.rng.choice(_SIZE_CHANGES), pool.min_k, size))
            self.count += 1
            seed = self.seed, self.count
            # A hurried annealing is worth less than its share of a full one.
            least = annealer.run_work / ANNEALED if annealer and origin == "annealing" else 0.0
            share = min(max(work, least), left)
            restarts.append(Restart(origin, size, share, seed, union, self.ranked))
            left -= share
        return restarts

    def _origin(self, held: int, anneal: bool) -> Origin:
        if not self.fresh:
            return "kick"
        if len(self.elite) > 2 and self.rng.random() < min(self.count / 16, _RECOMBINED):
            return "recombination"
        return "annealing" if anneal and (held > MANY or self.count % 4 != 1) else "random start"

    def _union(self, held: int) -> Indices:
        """One good answer with the candidates of most credit, or else several good answers."""
        rng, count = self.rng, len(self.elite)
        order = np.argsort(np.arange(1, count + 1) * rng.exponential(size=count))
        if self.ranked and rng.random() < 0.75:
            known = np.flatnonzero(self.credit)
            merit = self.credit[known] * rng.lognormal(0.0, 0.3, len(known))
            width = _between(min(_NARROWEST * held, self.ranked), self.ranked, rng)
            return np.union1d(self.elite[order[0]].held, known[np.argsort(-merit)[:width]])
        parents = order[: _between(2, count, rng)]
        return np.unique(np.concatenate([self.elite[parent].held for parent in parents]))

    def take(self, restart: Restart, result: Result, noise: float) -> None:
        """Count a restart's work and whether it agrees with the best, and keep its answer."""
        self.spent += result.work
        if (found := result.found) is None:
            return
        self.known |= {found.held.tobytes()}
        gaps = np.array([other.objective for other in self.elite]) - found.objective
        if gaps[0] > noise:
            self.agreed.clear()
        if gaps[0] >= -noise:
            self.agreed[restart.origin] += 1
        if (np.abs(gaps) > noise).all():
            if (ranking := result.ranking) is not None:
                ranks = np.maximum(np.arange(len(ranking)), max(len(found.held), 1))
                self.credit[ranking] += 1 / ranks
            self.elite.insert(int(np.count_nonzero(gaps < 0)), found)
            del self.elite[_ELITE:]


def _between(low: int, high: int, rng: np.random.Generator) -> int:
    """A whole number whose logarithm is uniform."""
    return round(low * (high / low) ** rng.random())
