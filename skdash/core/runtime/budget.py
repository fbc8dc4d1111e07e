"""The time, work, memory and threads that a solve may use."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from joblib import effective_n_jobs

from skdash.core.settings import DashSolver

MEMORY_LIMIT = 16 * 2**30


class Budget:
    """Shared by all the stages of a solve. Long loops poll `expired` several times a second.

    Attributes
    ----------
    memory : float
        The bytes of working memory that a stage has to stay within.
    n_jobs : int or None
        As joblib takes it.
    work : float
        The operations that the filter and the search have done. They set those of a brief proof.
    timed_out : bool
        Whether the time limit, or `stop`, has cut any work short.
    stage : str
        What is running, for the progress bar.
    on_poll : callable or None
        Called at each poll: it redraws the progress bar.
    """

    def __init__(
        self,
        time_limit: float | None = None,
        *,
        memory: float | None = None,
        n_jobs: int | None = 1,
    ) -> None:
        # Wall time, because a copy of the budget has to agree with it in another process.
        self._start = time.time()
        self.time_limit = math.inf if time_limit is None else time_limit
        self.memory = MEMORY_LIMIT if memory is None else memory
        self.n_jobs, self.work, self.timed_out = n_jobs, 0.0, False
        self.stage = ""
        self.on_poll: Callable[[], None] | None = None
        self._parent: Budget | None = None
        self._outlasts_parent = False

    @classmethod
    def of(cls, solver: DashSolver) -> Budget:
        """The budget that these settings give, from now."""
        return cls(solver.time_limit, memory=solver.memory_limit, n_jobs=solver.n_jobs)

    def part(self, seconds: float | None = None) -> Budget:
        """The budget of a nested solve. It ends after so many seconds, or when this one does."""
        limit = min(self.remaining(), math.inf if seconds is None else seconds)
        part = Budget(limit, memory=self.memory, n_jobs=self.n_jobs)
        part._parent = self
        return part

    def grace(self, seconds: float) -> Budget:
        """A budget of so many seconds that may outlast this one's time limit, but not a `stop`."""
        grace = self.part()
        grace.time_limit, grace._outlasts_parent = seconds, True
        return grace

    def share(self, fraction: float) -> Budget:
        """A `part` with this fraction of the time that is left."""
        return self.part(fraction * self.remaining())

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "on_poll": None}

    @property
    def workers(self) -> int:
        """The workers to plan for. A number that is given counts, whatever size a cluster has."""
        given = self.n_jobs
        return given if given is not None and given > 0 else int(effective_n_jobs(given))

    def elapsed(self) -> float:
        """Seconds since the solve began."""
        return time.time() - self._start

    def remaining(self) -> float:
        """Seconds left: ``inf`` with no limit, and never below 0."""
        return max(self.time_limit - self.elapsed(), 0.0)

    def expired(self) -> bool:
        """Whether work must stop. Ask only when there is work left, as it sets `timed_out`."""
        if self.on_poll is not None:
            self.on_poll()
        if self.timed_out:
            return True
        has_ended = self._parent is not None and self._parent.expired()
        if self._parent is not None and self._outlasts_parent:
            has_ended = has_ended and self._parent.remaining() > 0
        self.timed_out = self.timed_out or has_ended or self.remaining() == 0
        return self.timed_out

    def stop(self) -> None:
        """End the work of every thread that polls this budget, or a part of it."""
        self.timed_out = True
