"""What a path of sizes needs of each kind of problem: one pool, a descent and a batch of prices."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import Problem
from skdash.core.runtime.budget import Budget

P = TypeVar("P", bound=Problem)


class Descent(NamedTuple):
    """The sorted candidates at a local optimum, and the kernel's value there.

    `values` has the coefficients: a row for any intercept of a loss and then for each of `columns`,
    and a column for each response.
    """

    held: Indices
    objective: float
    columns: Indices
    values: Floats


class Starts(NamedTuple):
    """Some candidates for each size to start from, and the pool of the path that found them."""

    subsets: list[Indices]
    pool: Indices | None = None


class PathMoves(ABC, Generic[P]):
    """One compiled walker that serves every size up to the problem's k.

    Attributes
    ----------
    pool : ndarray of int
        The sorted candidates that the walker has.
    width : int
        How many candidates a pool should have.
    pricing_work : float
        About the work of pricing all the candidates and making a new pool.
    """

    pool: Indices
    width: int
    pricing_work: float

    def __init__(self, problem: P, budget: Budget) -> None:
        self.problem, self.budget = problem, budget

    @abstractmethod
    def open(self, pool: Indices) -> None:
        """Make the walker, on these sorted candidates and any that they need."""

    @abstractmethod
    def descend(self, start: Indices, k: int) -> Descent | None:
        """The first local optimum of size k, from a start of any size. Its work goes on the budget.

        From the end of the last descent it goes on with the factorisation that it has.
        """

    @abstractmethod
    def promise(self, descents: Sequence[Descent | None]) -> Floats:
        """What each candidate would gain by itself, in a row for each of these, in one pass over X.

        None stands for the model with no column.
        """

    @abstractmethod
    def noise(self, objective: float) -> float:
        """By how much two values of one subset may differ."""

    @abstractmethod
    def for_restarts(self, promising: Indices, held: Indices) -> tuple[P, Indices]:
        """The problem on the candidates that restarts should have, and what its own stand for.

        `promising` has all the candidates, best first.
        """
