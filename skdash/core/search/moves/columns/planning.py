"""Which restarts to run: fresh starts, and searches among the candidates that those favour."""

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.workspace import Workspace
from skdash.core.search.moves.columns.annealing import Annealer
from skdash.core.search.moves.columns.restarts import ANNEALED, MANY, ColumnRestart
from skdash.core.search.moves.columns.tabu import Found, step_work
from skdash.core.search.population import Population
from skdash.core.search.rounds import Origin, Rounds

# The share of recombinations, once there are enough answers.
_RECOMBINED = 0.6
# The fewest and the most candidates of a recombination by credit, for each one held.
_NARROWEST, _WIDEST = 5, 60
_SIZE_CHANGES = (1, 0, 2, 0, 1, 0, -1, 0)


class Planner:
    """What the restarts so far have shown, and the next restart.

    Attributes
    ----------
    known : frozenset of bytes
        The subsets that restarts have ended on.
    credit : ndarray of shape (p,)
        How near each candidate has been to the answers: the sum of 1 / its rank in each. The
        filter's attention counts as one answer.
    ranked : int
        How many candidates each restart ranks.
    """

    def __init__(self, pool: Workspace, population: Population[Found], attention: Floats) -> None:
        self._population = population
        self._buy_ins = bool(pool.problem.has_buy_in[pool.index].any())
        held, width = self._held, len(pool.index)
        self.known: frozenset[bytes] = frozenset()
        self.credit = attention / held
        self.ranked = min(_WIDEST * held, width // 3) if 6 * held < width and held <= MANY else 0

    @property
    def _held(self) -> int:
        return max(len(self._population.best.held), 1)

    def wants_annealing(self, rounds: Rounds) -> bool:
        """With a few dozen held, random starts have the first round, and more if they agree."""
        disagree = rounds.count > 0 and rounds.agreed["random start"] < 2
        return rounds.fresh and (self._held > 40 or disagree)

    def restart_work(self, rounds: Rounds, pool: Workspace, annealer: Annealer | None) -> float:
        """Restarts grow longer as the search goes on."""
        step = step_work(pool, self._held)
        work = (5 * self._held + 60) * step * (1 + rounds.count / 40) ** 0.5
        least = 0.25 * self._held * step + (annealer.run_work if annealer else 0)
        return float(min(work, max(rounds.allowance / 16, least)))

    def restart(
        self, rounds: Rounds, pool: Workspace, annealer: Annealer | None, work: float, left: float
    ) -> ColumnRestart:
        """The next restart."""
        origin, size, union = self._origin(rounds, annealer is not None), pool.k, None
        if origin == "recombination":  # The pool may have changed since earlier answers.
            union = np.intersect1d(self._union(rounds.rng), pool.index, assume_unique=True)
            origin, union = (origin, union) if len(union) > self._held else ("random start", None)
        if self._buy_ins:  # The best size is unknown, and a change of size is often infeasible.
            size = int(np.clip(self._held + rounds.rng.choice(_SIZE_CHANGES), pool.min_k, size))
        # A hurried annealing is worth less than its share of a full one.
        least = annealer.run_work / ANNEALED if annealer and origin == "annealing" else 0.0
        work = min(max(work, least), left)
        return ColumnRestart(origin, work, rounds.next_seed, size, union, self.ranked)

    def learn(self, found: Found, ranking: Indices | None) -> None:
        """Remember a restart's answer, and credit the candidates that it ranks if it is new."""
        self.known |= {found.held.tobytes()}
        if ranking is not None and self._population.is_new(found):
            self.credit[ranking] += 1 / np.maximum(np.arange(len(ranking)), max(len(found.held), 1))

    def _origin(self, rounds: Rounds, anneal: bool) -> Origin:
        if not rounds.fresh:
            return "kick"
        has_parents = len(self._population.elite) > 2
        if has_parents and rounds.rng.random() < min(rounds.count / 16, _RECOMBINED):
            return "recombination"
        is_annealed = anneal and (self._held > MANY or rounds.count % 4 != 1)
        return "annealing" if is_annealed else "random start"

    def _union(self, rng: np.random.Generator) -> Indices:
        """One good answer with the candidates of most credit, or else several good answers."""
        elite = self._population.elite
        order = np.argsort(np.arange(1, len(elite) + 1) * rng.exponential(size=len(elite)))
        if self.ranked and rng.random() < 0.75:
            known = np.flatnonzero(self.credit)
            merit = self.credit[known] * rng.lognormal(0.0, 0.3, len(known))
            width = _between(min(_NARROWEST * self._held, self.ranked), self.ranked, rng)
            return np.union1d(elite[order[0]].held, known[np.argsort(-merit)[:width]])
        parents = order[: _between(2, len(elite), rng)]
        return np.unique(np.concatenate([elite[parent].held for parent in parents]))


def _between(low: int, high: int, rng: np.random.Generator) -> int:
    """A whole number whose logarithm is uniform."""
    return round(low * (high / low) ** rng.random())
