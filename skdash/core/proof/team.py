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
from typing import Any

from joblib import delayed

from skdash.core.proof.tree import Leftover, Part, Tree
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.parallel import workers
from skdash.core.runtime.threads import one_blas_thread

# A round has this many parts for each worker, so that one with little to do leaves nobody idle.
_PARTS_A_WORKER = 8
# A tree works alone for this long, so that a quick proof starts no worker.
_ALONE = 1e9
# After so many rounds that lost a worker, the proof goes on in this process.
_MOST_LOSSES = 3


@contextmanager
def turns(budget: Budget) -> Iterator[Callable[[Tree, float], None]]:
    """A function that advances a tree by some work: on one worker, or by more on several."""
    with workers(jobs := budget.workers) as parallel:
        yield _Team(parallel, jobs, budget).advance


class _Team:
    def __init__(self, parallel: Callable[..., list[Any]], jobs: int, budget: Budget) -> None:
        self._parallel, self._jobs, self._budget, self._losses = parallel, jobs, budget, 0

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
        while len(parts) > 1 and self._losses < _MOST_LOSSES and not self._budget.expired():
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
