"""One run of an outside solver: what it is told, and what it tells."""

from __future__ import annotations

import importlib
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skdash.core.arrays import Floats, Mask
from skdash.core.problem import Problem
from skdash.core.proof.outside.objective import Objective
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.incumbent import Incumbent
from skdash.exceptions import BackendError

# Improves an incumbent with an outside solver, briefly or not, and returns a bound for its problem:
# −inf if it has none, and inf if no x is feasible. It prints nothing.
Backend = Callable[[Incumbent[Problem], bool], float]

# How far a solver's own clock may run ahead, in seconds. On Windows, SCIP's counts whole seconds.
_CLOCK_ERROR = 1.1 if sys.platform == "win32" else 0.01


class Result(NamedTuple):
    """A bound on the answers below the cutoff (``inf`` if none), and whether the run finished.

    `trouble` says why a run failed. Such a run has no bound, but its answers still count.
    """

    bound: float
    finished: bool
    trouble: str = ""

    @classmethod
    def failed(cls, trouble: str) -> Result:
        """The result of a run that proves nothing."""
        return cls(-np.inf, False, trouble)


@dataclass(eq=False)
class Job:
    """The terms of a run, in the objective's units. The solver runs on another thread.

    Attributes
    ----------
    start : ndarray or None
        A feasible value for each of the program's variables.
    cutoff : float
        Only answers below this are wanted.
    gap, absolute_gap : float
        Either one ends the run.
    """

    objective: Objective
    start: Floats | None
    cutoff: float
    gap: float
    absolute_gap: float
    threads: int
    brief: bool
    budget: Budget
    stopped: bool = False
    found: deque[tuple[float, Mask]] = field(default_factory=deque)
    _interrupt: Callable[[], None] | None = None
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def seconds(self, forever: float) -> float:
        """The solver's own time limit, which ends just after the budget's."""
        return min(self.budget.remaining() + _CLOCK_ERROR, forever)

    def report(self, choices: ArrayLike) -> None:
        """Hand over the program's `choices` at a new incumbent."""
        self.found.append((self.budget.elapsed(), np.asarray(choices) > 0.5))

    def stop(self) -> None:
        """Ask the run to end, from any thread."""
        with self._lock:
            self.stopped = True
            if self._interrupt is not None:
                self._interrupt()

    @contextmanager
    def interruptible(self, interrupt: Callable[[], None]) -> Iterator[None]:
        """Let `stop` call `interrupt`, for as long as the solver's model is alive.

        If the job has been stopped already it is called now, so it has to work before the run.
        """
        with self._lock:
            self._interrupt = interrupt
            if self.stopped:
                interrupt()
        try:
            yield
        finally:
            with self._lock:
                self._interrupt = None


def failure(backend: str, candidates: int, what: str, remedy: str) -> BackendError:
    """The error that says what happened, on how many candidates, and what to do."""
    return BackendError(
        f'backend="{backend}" could not solve a problem of {candidates} candidates: {what}. '
        f'{remedy}, or use backend="native", which needs no package or licence.'
    )


def import_solver(package: str, backend: str, candidates: int) -> ModuleType:
    """The solver's module, or a `BackendError` that says how to install it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        what = f"the package {package} cannot be imported ({error})"
        remedy = f"Install it with `pip install {package}` (the `{backend}` extra of skdash)"
        raise failure(backend, candidates, what, remedy) from error
