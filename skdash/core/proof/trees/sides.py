"""Runs the compiled depth-first tree that branches on each entry's side."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skdash.core.arrays import Indices
from skdash.core.kernels.sides import Book, solve_on_sides
from skdash.core.kernels.workspace import SLICE
from skdash.core.problem import QuadraticProblem
from skdash.core.proof.tree import Leftover, dealt
from skdash.core.proof.trees._sides import SidesTree
from skdash.core.runtime.incumbent import Incumbent

# A part begins with a new tableau, so it closes or splits this many nodes whatever its work is.
_FEWEST_NODES = 10


class _Node(NamedTuple):
    """A bit for each side that an entry may take, and a bound in the workspace's units."""

    sides: NDArray[np.uint8]
    bound: float


def memory_needed(pieces: int, workers: int) -> float:
    """The bytes of three copies of Σ on the pieces, and of each worker's tableau and stack."""
    return pieces**2 * (24.0 + 11.0 * workers)


def offer_sides(incumbent: Incumbent[QuadraticProblem], sides: Indices) -> None:
    """Offer the optimum on these sides of all the candidates, if it is feasible."""
    x = solve_on_sides(incumbent.problem, sides)
    if x is not None and incumbent.problem.allows(x):
        incumbent.offer(x)


class Sides:
    """A stack of subtrees on one book, of which one at a time is in the kernel."""

    def __init__(
        self, book: Book, waiting: list[_Node], incumbent: Incumbent[QuadraticProblem]
    ) -> None:
        self._book, self._waiting, self._incumbent = book, waiting, incumbent
        self._kernel: SidesTree | None = None
        self._unsolved, self.work = np.inf, 0.0

    @classmethod
    def of(
        cls, book: Book, incumbent: Incumbent[QuadraticProblem], within: Indices | None = None
    ) -> Sides:
        """The whole tree, or that `within` some of each candidate's sides, given as bits."""
        sides = book.pieces.allowed_bits
        if within is not None:
            sides[: len(within)] &= within
        root = _Node(sides.astype(np.uint8), book.workspace.scaled_objective(book.problem.floor))
        return cls(book, [root], incumbent)

    @property
    def is_open(self) -> bool:
        """See `Tree`."""
        return bool(self._waiting) or (self._kernel is not None and self._kernel.is_open)

    @property
    def bound(self) -> float:
        """See `Tree`."""
        bounds = [self._unsolved, *(node.bound for node in self._waiting)]
        if self._kernel is not None:
            bounds.append(self._kernel.bound)
        return self._book.workspace.objective(min(bounds))

    def advance(self, work: float) -> None:
        """See `Tree`."""
        end = self.work + work
        while self.is_open and self.work < end and not self._incumbent.budget.expired():
            self._explore(min(SLICE, end - self.work))

    def split(self, count: int) -> list[Sides]:
        """See `Tree`. It stays whole if a tableau for each worker would not fit in memory."""
        budget = self._incumbent.budget
        if memory_needed(self._book.workspace.width, budget.workers) > budget.memory:
            return []
        stacks, self._waiting = dealt(self.leftover().nodes, count), []
        return [Sides(self._book, stack, self._incumbent.fork()) for stack in stacks]

    def leftover(self) -> Leftover:
        """See `Tree`. The tableau is freed."""
        if (kernel := self._kernel) is not None:
            budget = self._incumbent.budget
            while self.is_open and kernel.settled < _FEWEST_NODES and not budget.expired():
                self._explore(1.0)
            self._waiting += [_Node(*node) for node in kernel.open_nodes()]
            self._unsolved, self._kernel = min(self._unsolved, kernel.unsolved), None
        return Leftover(self._waiting, self._incumbent.found, self._unsolved, self.work)

    def join(self, left: Leftover) -> None:
        """See `Tree`. The small subtrees go on top, so that the stack stays short."""
        self._incumbent.join(left.found)
        self._waiting += left.nodes
        self._waiting.sort(key=lambda node: -int(np.unpackbits(node.sides).sum()))
        self._unsolved, self.work = min(self._unsolved, left.unsolved), self.work + left.work

    def _explore(self, work: float) -> None:
        """One call of the kernel, and the answers at which it stops."""
        book, incumbent = self._book, self._incumbent
        kernel = self._kernel = self._kernel or SidesTree(book)
        if not kernel.is_open:
            kernel.start(*self._waiting.pop())
        before = kernel.work
        kernel.cutoff = book.workspace.scaled_objective(incumbent.cutoff)
        kernel.explore(before + work)
        while kernel.has_answer:
            offer_sides(incumbent, book.sides(kernel.sides))
            kernel.cutoff = book.workspace.scaled_objective(incumbent.cutoff)
            kernel.explore(0.0)
        self.work += kernel.work - before
