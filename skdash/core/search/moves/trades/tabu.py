"""Runs the compiled search on a problem with trading terms, in slices."""

from typing import NamedTuple

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels._pivots import Status
from skdash.core.kernels.sides import Book, solve_on_sides
from skdash.core.kernels.workspace import SLICE
from skdash.core.runtime.budget import Budget
from skdash.core.search.moves.trades._tabu import TradeSearch

# What a missed row costs in the walks that look for sides which the rows allow.
_PENALTIES = (10.0, 1e3, 1e5)


class Traded(NamedTuple):
    """An answer over all the candidates, and the multipliers of the rows of its `Pieces`."""

    sides: Indices
    x: Floats
    objective: float
    multipliers: Floats
    seconds: float | None = None


class Plan(NamedTuple):
    """How to walk. The defaults are a descent; the first five are as in `tabu.Plan`.

    Attributes
    ----------
    grow : int
        How many entries are taken in at the start, whatever the counts allow.
    choice : int
        Each of those, and of a kick's, is drawn from this many of the best.
    """

    tenure: int = 1
    hold: int = 1
    patience: int = 0
    kick: int = 1
    tries: int = 12
    grow: int = 0
    choice: int = 1


def most_extra(k: int) -> int:
    """The most entries that a walk may hold beyond k."""
    return 10 + min(k, 40)


def kernel_for(book: Book) -> TradeSearch:
    """A kernel with a slot for every piece that a walk can hold."""
    pieces = book.pieces
    entries = min(pieces.k + most_extra(pieces.k) + 2, len(pieces.stay))
    doubles = int(np.count_nonzero(pieces.trading.previous))
    return TradeSearch(book, min(entries + min(entries, doubles) + 2, len(pieces.owner)))


class TradeWalker:
    """Walks on one book. `work` is what all of them have done.

    A walker that `insists` goes on past the time limit until it has an answer.
    """

    def __init__(self, book: Book, budget: Budget, *, insists: bool = False) -> None:
        self.book, self.budget, self.insists, self.work = book, budget, insists, 0.0
        self.kernel = kernel_for(book)
        self._facts = {
            "buy_ins": book.has_buy_ins,
            "floor": book.workspace.scaled_objective(book.problem.floor) + 1e-13,
        }

    def walk(
        self, start: Indices | Traded, plan: Plan, work: float = np.inf, seed: int = 0
    ) -> Traded | None:
        """The best answer from these sides. If the rows rule them out, they are softened first."""
        before = self.work
        found = self._run(start, plan, work, seed)
        if found is None and self.book.workspace.slacks and not self._is_too_late():
            found = self.walk_softly(start, plan, work - (self.work - before), seed)
        return found

    def walk_softly(
        self, start: Indices | Traded, plan: Plan, work: float, seed: int
    ) -> Traded | None:
        """Walk with ever harder rows, until the sides meet them."""
        for penalty in _PENALTIES:
            soft = TradeWalker(self.book.with_soft_rows(penalty), self.budget, insists=self.insists)
            nearest = soft._run(start, plan, work / 4, seed)
            self.work += soft.work
            if nearest is None:
                return None
            start, plan = nearest.sides, plan._replace(grow=0)
            if (found := self._run(start, plan, work / 2, seed)) is not None:
                return found
        return None

    def _run(self, start: Indices | Traded, plan: Plan, work: float, seed: int) -> Traded | None:
        book, kernel, guess = self.book, self.kernel, None
        if isinstance(start, Traded):
            guess = book.scaled(start.x)
            start = start.sides
        began = kernel.work
        kernel.begin(book.own(start), guess, plan._asdict() | self._facts, seed)
        end, status = began + work, Status.UNFINISHED
        while status == Status.UNFINISHED:
            status = kernel.advance(SLICE if kernel.work >= end else min(SLICE, end - kernel.work))
            if kernel.best < np.inf and kernel.work >= end:
                break
            if self._is_too_late() or (kernel.best < np.inf and self.budget.expired()):
                break
        self.work += kernel.work - began + 3e5
        if status == Status.UNBOUNDED and book.pieces.within_counts(kernel.sides):
            solve_on_sides(book.problem, book.sides(kernel.sides))  # It raises, unless drift lied.
        if kernel.best == np.inf:
            return None
        sides, values, gradients = kernel.answer
        scaling = book.pieces.scaling
        multipliers = 2 * gradients * scaling.value / scaling.rows
        objective = book.workspace.objective(kernel.best)
        return Traded(book.sides(sides), book.x(values), objective, multipliers)

    def _is_too_late(self) -> bool:
        return not self.insists and self.budget.expired()
