"""The time limit, and the record of what was found when."""

import math
import time
from collections.abc import Callable
from typing import Any

from skdash.core.solution import Improvement


class Clock:
    """Shared by all stages of one solve. Long loops poll `expired` several times a second.

    Parameters
    ----------
    time_limit : float or None
        Seconds from now.
    on_tick : callable, optional
        Called with the clock at each poll: it redraws the progress bar.
    """

    def __init__(
        self, time_limit: float | None = None, on_tick: Callable[["Clock"], None] | None = None
    ) -> None:
        # Wall time, because a copy of the clock has to agree with it in another process.
        self._start = time.time()
        self._limit = math.inf if time_limit is None else time_limit
        self._on_tick = on_tick
        self.timed_out = False
        self.stage = ""
        # The work done, which sets that of a brief proof; and the proof's bound, for the bar.
        self.work, self.bound = 0.0, -math.inf
        self.history: list[Improvement] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_on_tick": None}

    def elapsed(self) -> float:
        """Seconds since the solve began."""
        return time.time() - self._start

    def remaining(self) -> float:
        """Seconds left: ``inf`` with no limit, and never below 0."""
        return max(self._limit - self.elapsed(), 0.0)

    def expired(self) -> bool:
        """Whether work must stop. Ask only when there is work left, as it sets `timed_out`."""
        if self._on_tick is not None:
            self._on_tick(self)
        self.timed_out = self.timed_out or self.remaining() == 0
        return self.timed_out

    def stop(self) -> None:
        """End the work of every thread that polls this clock."""
        self.timed_out = True

    def record(self, objective: float, stage: str, seconds: float | None = None) -> None:
        """Note a feasible answer, if it is the best so far."""
        if not self.history or objective < self.history[-1].objective:
            seconds = self.elapsed() if seconds is None else seconds
            seconds = max(seconds, self.history[-1].seconds if self.history else 0.0)
            self.history.append(Improvement(seconds, float(objective), stage))
