"""What the proof driver needs of a branch-and-bound tree (Land and Doig, 1960)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from skdash.core.arrays import Floats, Indices

N = TypeVar("N")

# The work of a tree's turn, or of each of its parts: about a tenth of a second.
TURN = 4e8
# A stack of fewer subtrees than this for each part has its large ones split first.
_SUBTREES_A_PART = 10


class Subtree(NamedTuple):
    """The subsets that hold some candidates and may add others, with a bound for each size."""

    held: Indices
    free: Indices
    bounds: Floats


class Leftover(NamedTuple):
    """What a part hands back. It has no copy of the problem.

    Attributes
    ----------
    nodes : list
        Those still open.
    found : list
        Its best answers.
    unsolved : float
        The least bound of the nodes that it could neither close nor split.
    work : float
    candidates : ndarray of int
        Those that it has singled out, in a way that its kind of tree knows.
    """

    nodes: list[Any]
    found: list[Any]
    unsolved: float
    work: float
    candidates: Indices = np.zeros(0, dtype=np.intp)


class Part(Protocol):
    """Some of a tree's open nodes, for one worker. It can be pickled."""

    def advance(self, work: float) -> None:
        """See `Tree`."""

    def leftover(self) -> Leftover:
        """What is to be joined."""


class Tree(Protocol):
    """A branch-and-bound tree that can be paused, and taken apart."""

    @property
    def work(self) -> float:
        """The work done so far."""

    @property
    def is_open(self) -> bool:
        """Whether nodes are left."""

    @property
    def bound(self) -> float:
        """The least bound of what is not closed."""

    def advance(self, work: float) -> None:
        """Do this much more work, or less if the tree closes or the clock ends it."""

    def split(self, count: int) -> Sequence[Part]:
        """Move open nodes to at most `count` parts; to none, if that cannot be done yet."""

    def join(self, left: Leftover) -> None:
        """Take back what one of the parts has left."""


def depth(subtree: Subtree) -> tuple[int, int]:
    """In this order a stack has the small subtrees on top, so that it stays short."""
    return len(subtree.held), -len(subtree.free)


def dealt(waiting: list[N], count: int) -> list[list[N]]:
    """The subtrees in at most `count` stacks that are much alike.

    While there are few, the large ones are on top, so that they split and every part has work.
    """
    waiting = waiting[::-1] if len(waiting) < _SUBTREES_A_PART * count else waiting
    return [waiting[first::count] for first in range(min(count, len(waiting)))]
