"""Shares a tree's open nodes out through joblib, in rounds.

A part gets a fixed amount of work and the incumbent of the round's start, and the parts are joined
in order. So the outcome is the same on threads, on processes and on a cluster.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from joblib import delayed, effective_n_jobs

from skdash.core.arrays import Floats, Indices
from skdash.core.runtime.clock import Clock
from skdash.core.runtime.parallel import workers
from skdash.core.runtime.threads import one_blas_thread

# The work of a tree's turn, or of each of its parts: about a tenth of a second.
TURN = 4e8
# A round has this many parts for each worker, so that one with little to do leaves nobody idle.
_PARTS_A_WORKER, _SUBTREES_A_PART = 8, 10
# A tree works alone for this long, so that a quick proof starts no worker.
_ALONE = 1e9
# After so many rounds that lost a worker, the proof goes on in this process.
_MOST_LOSSES = 3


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


def team_size(n_jobs: int | None) -> int:
    """The workers to plan for. A number that is given counts, whatever size a cluster has now."""
    return n_jobs if n_jobs is not None and n_jobs > 0 else int(effective_n_jobs(n_jobs))


@contextmanager
def turns(jobs: int, clock: Clock) -> Iterator[Callable[[Tree, float], None]]:
    """A function that advances a tree by some work: on one worker, or by more on several."""
    with workers(jobs) as parallel:
        yield _Team(parallel, jobs, clock).advance


class _Team:
    def __init__(self, parallel: Callable[..., list[Any]], jobs: int, clock: Clock) -> None:
        self._parallel, self._jobs, self._clock, self._losses = parallel, jobs, clock, 0

    def advance(self, tree: Tree, work: float) -> None:
        if self._jobs == 1:
            tree.advance(work)
            return
        parts = tree.split(_PARTS_A_WORKER * self._jobs) if tree.work > _ALONE else ()
        if not parts:
            tree.advance(work)
        for left in self._run(parts, work):
            tree.join(left)

    def _run(self, parts: Sequence[Part], work: float) -> list[Leftover]:
        """A worker in another process has only a copy of its part, so a lost one is sent again."""
        turn = partial(_turn, work=work)
        while len(parts) > 1 and self._losses < _MOST_LOSSES and not self._clock.expired():
            try:
                return self._parallel(delayed(turn)(part) for part in parts)
            except Exception as error:
                # Dask's error has no base class in common with loky's, and may not be imported.
                if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
                    raise
                self._losses += 1
                if self._losses == _MOST_LOSSES:
                    warnings.warn(
                        f"Workers were lost {_MOST_LOSSES} times, so the proof goes on without "
                        "them. If they ran out of memory, lower n_jobs.",
                        RuntimeWarning,
                        stacklevel=2,
                    )
        return [turn(part) for part in parts]


def _turn(part: Part, work: float) -> Leftover:
    with one_blas_thread():
        part.advance(work)
        return part.leftover()


def depth(subtree: Subtree) -> tuple[int, int]:
    """In this order a stack has the small subtrees on top, so that it stays short."""
    return len(subtree.held), -len(subtree.free)


def dealt(waiting: list[Subtree], count: int) -> list[list[Subtree]]:
    """The subtrees in at most `count` stacks that are much alike.

    While there are few, the large ones are on top, so that they split and every part has work.
    """
    waiting = waiting[::-1] if len(waiting) < _SUBTREES_A_PART * count else waiting
    return [waiting[first::count] for first in range(min(count, len(waiting)))]
