"""What the search driver needs of each kind of problem: a pool, a walk and a pricing."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import Problem
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.incumbent import Incumbent
from skdash.core.search.population import F, Population
from skdash.core.search.rounds import Origin, Rounds, Tuning
from skdash.core.stages import Stages
from skdash.exceptions import BackendError

P = TypeVar("P", bound=Problem)


@dataclass(frozen=True)
class Restart:
    """Where a restart begins, the work that is planned for it, and the seed of its choices."""

    origin: Origin
    work: float
    seed: tuple[int, int]


class Result(NamedTuple):
    """A restart's answer, if it has one; its work; and what else its neighbourhood learns from."""

    found: Any
    work: float
    learnt: Any = None


class Runner(Protocol):
    """Runs restarts for one worker. It can be pickled, and no result depends on an earlier one."""

    def run(self, restart: Any, budget: Budget) -> Result:
        """One start, and a tabu search from it."""


class Neighbourhood(ABC, Generic[P, F]):
    """The moves of one kind of problem, on a pool of candidates that pricing renews.

    `kept` and `attention` are the filter's.
    """

    tuning: ClassVar[Tuning]

    def __init__(
        self, incumbent: Incumbent[P], kept: Indices, attention: Floats, stages: Stages
    ) -> None:
        self.problem, self.budget = incumbent.problem, incumbent.budget
        self.kept, self.attention, self.stages = kept, attention, stages
        noise = partial(self.noise, self.problem)
        self.population: Population[F] = Population(
            self.tuning.elite, noise, self.tuning.ties, incumbent.record
        )

    @property
    def best(self) -> F:
        """The best local optimum so far."""
        return self.population.best

    @staticmethod
    @abstractmethod
    def noise(problem: Any, objective: float) -> float:
        """The kernels' rounding of an objective near this one."""

    @abstractmethod
    def begin(self, warm: Sequence[Floats]) -> None:
        """Make a first pool, and give the population the descents from the first starts."""

    @abstractmethod
    def repriced(self) -> Iterator[F | None]:
        """Price all the candidates at the best answer, renew the pool, and yield each descent."""

    @abstractmethod
    def is_finished(self) -> bool:
        """Whether it is known that there is nothing better to find."""

    @abstractmethod
    def answer(self) -> Floats | None:
        """The best answer, solved again on the original data; None if rounding rules it out."""

    @abstractmethod
    def bound(self, x: Floats) -> float:
        """What the search itself has proved over all the candidates, given its `answer`."""

    @abstractmethod
    def prepare_restarts(self) -> float:
        """Get ready for restarts. Returns the work of a search that would be thorough."""

    @abstractmethod
    def restart_work(self, rounds: Rounds) -> float:
        """Get ready for a round. Returns the work of each of its restarts."""

    @abstractmethod
    def restart(self, rounds: Rounds, work: float, left: float) -> Restart:
        """Plan the next restart, where so much work is `left` in all."""

    @abstractmethod
    def runner(self, worker: int, workers: int) -> Runner:
        """What one of the workers runs this round's restarts with."""

    @abstractmethod
    def receive(self, restart: Any, result: Result, rounds: Rounds) -> F | None:
        """Learn from a restart, and return its answer for the population."""

    def round_size(self, rounds: Rounds) -> int:
        """No more restarts than could end the search; at full effort, enough for two workers."""
        step = 2 if rounds.effort >= 1 else 1
        return min(step * math.ceil(rounds.missing_agreement / step), rounds.largest_round)

    def postpones_pricing(self, effort: float) -> bool:
        """Whether restarts should come before the first pricing."""
        return False

    @property
    def prices_each_round(self) -> bool:
        """Whether a better answer calls for pricing before the next round."""
        return True

    def confirm(self) -> None:
        """Look for a gaining move that the walk's scores can miss. By default there is none."""
        return


def too_tight() -> BackendError:
    """The error for constraints that can be met, but were not by any answer that was computed."""
    return BackendError(
        "Rounding kept every answer from meeting the constraints. Either they leave almost no "
        "room: loosen the tightest a little. Or Σ is nearly singular on the candidates held: "
        "shrink it, add a ridge term, or lower k."
    )
