"""The account of a search's restarts, and the rule that ends them."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np

Origin = Literal["annealing", "random start", "fresh start", "kick", "recombination"]


@dataclass(frozen=True)
class Tuning:
    """A neighbourhood's own constants, at effort 1.

    Attributes
    ----------
    most_work : float
        The most operations of all the restarts together.
    agreement : float
        How many independent restarts have to reach the best value to end the search at once.
    haste : float
        Once a share s of `most_work` is spent, only 1 − s ** `haste` of that agreement is needed.
    unanimity : float
        How much more agreement counts while no restart has ended anywhere else.
    most_restarts : float
    elite, ties
        The `size` and the `ties` of the `Population`.
    """

    most_work: float
    agreement: float
    haste: float
    elite: int
    ties: float
    unanimity: float = 1.0
    most_restarts: float = math.inf


class Rounds:
    """Restarts run in rounds, within which they are independent and can go to separate workers.

    The rounds follow from `effort` and `seed`, and never from the number of workers. Without
    `fresh` starts, every restart is a kick of the best answer.

    Attributes
    ----------
    allowance, spent : float
        The work that the restarts may do, and have done.
    count : int
        The restarts that have been planned.
    agreed : Counter
        The restarts that have reached the best value, by origin.
    is_unanimous : bool
        Whether every restart has ended at the answer that the search began with.
    """

    def __init__(
        self, tuning: Tuning, full_work: float, effort: float, seed: int, *, fresh: bool
    ) -> None:
        self._tuning, self.effort, self._seed, self.fresh = tuning, effort, seed, fresh
        self.rng = np.random.default_rng([seed, 0, 0])
        self.allowance, self.spent, self.count = effort * min(full_work, tuning.most_work), 0.0, 0
        self.too_little = 0.0  # Work that is not enough for another restart.
        self.agreed: Counter[Origin] = Counter()
        self.is_unanimous = True

    @property
    def next_seed(self) -> tuple[int, int]:
        """The seed of the restart that is planned next."""
        return self._seed, self.count + 1

    @property
    def largest_round(self) -> int:
        """The most restarts in a round."""
        return 4 * math.ceil(self.effort**0.5)

    @property
    def missing_agreement(self) -> float:
        """How many more independent restarts would have to reach the best value."""
        tuning, agreed = self._tuning, self.agreed
        fresh = agreed["random start"] + agreed["fresh start"] + 0.5 * agreed["annealing"]
        # Recombinations inherit from each other, so they say little beyond the fresh starts.
        votes = fresh + min(0.25 * agreed["recombination"], fresh + 1.5) + agreed["kick"]
        weight = tuning.unanimity if self.is_unanimous else 1.0
        hurry = (self.spent / (self.effort * tuning.most_work)) ** tuning.haste
        return tuning.agreement * max(self.effort, 0.2) * (1 - hurry) / weight - votes

    @property
    def is_over(self) -> bool:
        """Whether the work is spent, or enough restarts agree."""
        return (
            self.spent + self.too_little >= self.allowance
            or self.count >= self.effort * self._tuning.most_restarts
            or self.missing_agreement <= 0
        )

    def count_in(self, origin: Origin, *, is_same: bool, is_better: bool) -> None:
        """Count a restart that has ended at the best value, below it, or neither."""
        self.is_unanimous &= is_same
        if is_better and not is_same:
            self.agreed.clear()
        # A kick falls back to the best answer easily, so it counts only while nothing disagrees.
        if origin != "kick" or self.is_unanimous or not self.fresh:
            self.agreed[origin] += is_same or is_better
