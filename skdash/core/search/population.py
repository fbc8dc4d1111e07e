"""The best few local optima of a search."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar


class LocalOptimum(Protocol):
    """A feasible answer as a kernel reports it: its value there, and when it was found."""

    @property
    def objective(self) -> float: ...

    @property
    def seconds(self) -> float | None: ...


F = TypeVar("F", bound=LocalOptimum)


class Population(Generic[F]):
    """Up to `size` answers with distinct values, best first: the elite of a memetic search.

    Their values are the kernels' own. The solve's `Incumbent` gets the best of them at the end,
    solved again on the original data. Until then each improvement is only passed to `record`.

    Parameters
    ----------
    noise : callable
        The rounding of an objective near this one. An improvement has to be larger.
    ties : float
        Values within this many times the noise count as the same local optimum.
    """

    def __init__(
        self,
        size: int,
        noise: Callable[[float], float],
        ties: float,
        record: Callable[[float, str, float | None], None],
    ) -> None:
        self._size, self._noise, self._ties, self._record = size, noise, ties, record
        self.elite: list[F] = []

    def __bool__(self) -> bool:
        return bool(self.elite)

    @property
    def best(self) -> F:
        """The first of the elite."""
        return self.elite[0]

    def is_same(self, one: F, other: F) -> bool:
        """Whether two answers count as the same local optimum."""
        return abs(one.objective - other.objective) <= self._ties * self._noise(one.objective)

    def is_new(self, found: F) -> bool:
        """Whether it differs from all of the elite."""
        return not any(self.is_same(found, other) for other in self.elite)

    def is_better(self, found: F) -> bool:
        """Whether it beats the best by more than rounding."""
        return not self or found.objective < self.best.objective - self._noise(found.objective)

    def offer(self, found: F | None, stage: str) -> bool:
        """Keep an answer if it is new or the best. Returns whether it is the best."""
        if found is None:
            return False
        if is_better := self.is_better(found):
            others = [other for other in self.elite if not self.is_same(found, other)]
            self.elite = [found, *others]
            self._record(found.objective, stage, found.seconds)
        elif self.is_new(found):
            self.elite.insert(sum(other.objective < found.objective for other in self.elite), found)
        del self.elite[self._size :]
        return is_better
