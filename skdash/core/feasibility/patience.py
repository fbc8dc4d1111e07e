"""Waiting for HiGHS, which cannot be told to stop once it runs."""

import time
from collections.abc import Callable
from functools import partial

from scipy.optimize import OptimizeResult

from skdash.core.runtime.background import run_in_background
from skdash.core.runtime.budget import Budget

# The status codes of scipy's `milp` and `linprog`.
SOLVED, LIMIT_REACHED, _INFEASIBLE_OR_REFUSED = 0, 1, 2

_FIRST_SLICE_SECONDS = 2.5


def is_infeasible(result: OptimizeResult) -> bool:
    """Whether HiGHS proved that. scipy gives the same status to a model that HiGHS refused."""
    return result.status == _INFEASIBLE_OR_REFUSED and "problem is infeasible" in result.message


class UndecidedError(Exception):
    """The work stopped with the question open."""


class Patience:
    """A number of seconds from now, which may outlast the clock's own limit."""

    def __init__(self, budget: Budget, seconds: float) -> None:
        self._budget, self._end = budget, time.monotonic() + seconds

    def part(self, seconds: float) -> "Patience":
        """No more than this many of the seconds that are left."""
        return Patience(self._budget, min(seconds, self._end - time.monotonic()))

    def check(self) -> None:
        """Tick the clock, and raise `UndecidedError` when the time is up or it was stopped."""
        stopped = self._budget.expired() and self._budget.remaining() > 0
        if stopped or time.monotonic() > self._end:
            raise UndecidedError(f"the time ran out after {self._budget.elapsed():.3g} s")

    def run(self, solver: Callable[..., OptimizeResult], **options: float) -> OptimizeResult:
        """Call a solver in growing slices of time, so that a call left behind soon ends.

        None is much longer than the time already spent, and none outlasts the patience.
        """
        seconds = _FIRST_SLICE_SECONDS
        while True:
            self.check()
            start = time.monotonic()
            seconds = min(seconds, max(self._end - start, 0.0))
            work = partial(solver, options={"time_limit": seconds, **options})
            result = run_in_background(work, self.check)
            if result.status != LIMIT_REACHED or time.monotonic() - start < seconds:
                return result
            seconds *= 2
