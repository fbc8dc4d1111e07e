"""What the drivers know of any problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Self

from skdash.core.arrays import Floats, Mask
from skdash.core.problem.selection import Selection
from skdash.core.solution import relative_gap


class Problem(ABC):
    """An objective, the rules on the choice, and limits on the values of what is chosen.

    An answer x has an entry for each candidate, which is 0 unless that candidate is held. Each kind
    of problem is a frozen dataclass: change one with `dataclasses.replace` or `with_selection`.

    Attributes
    ----------
    selection : Selection
    floor : float
        A value that the objective is known not to go below: 0 for a sum of squares. An answer
        that reaches it ends the work, and a problem that has one is never unbounded.
    """

    selection: Selection
    floor: float

    @property
    def size(self) -> int:
        """The number of candidates."""
        return self.selection.size

    @property
    def k(self) -> int:
        """The most candidates that are held."""
        return self.selection.k

    @property
    def include(self) -> Mask:
        """The candidates that are always held."""
        return self.selection.include

    @property
    def exclude(self) -> Mask:
        """The candidates that are never held."""
        return self.selection.exclude

    def with_selection(self, selection: Selection) -> Self:
        """The same objective and limits, under other rules on the choice."""
        return replace(self, selection=selection)  # type: ignore[type-var]

    def with_k(self, k: int) -> Self:
        """The same problem for another k."""
        return self.with_selection(replace(self.selection, k=k))

    @property
    def scale(self) -> float:
        """The size of the objective's terms, if its rounding goes by that and not by its value."""
        return 0.0

    @property
    @abstractmethod
    def has_buy_in(self) -> Mask:
        """Which candidates cannot be held at 0."""

    @abstractmethod
    def objective(self, x: Floats) -> float:
        """What is minimised, from the original data."""

    @abstractmethod
    def allows(self, x: Floats) -> bool:
        """Whether x meets every rule and limit."""

    @abstractmethod
    def gap_units(self, x: Floats) -> tuple[float, float]:
        """The `scale` and the `resolution` by which `relative_gap` judges an answer."""

    def gap(self, x: Floats, bound: float) -> float:
        """The gap between an answer and a lower bound, as `Solution` defines it."""
        return relative_gap(self.objective(x), bound, *self.gap_units(x))
