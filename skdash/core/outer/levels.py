"""Solve a problem with ceilings on risk, by asking whether its objective can go a little lower.

Each answer is taken to the best on its own sides, which sets the next level. The answer is proved
when a bound shows that the level just below it cannot be reached: see `kernels/ceilings`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.kernels.ceilings import at_level, best_on_sides, threshold
from skdash.core.kernels.sides import sides_of
from skdash.core.outcome import Outcome
from skdash.core.problem import QuadraticProblem
from skdash.core.runtime.incumbent import Incumbent
from skdash.core.settings import DashSolver, adjusted
from skdash.core.solution import GAP_FLOOR
from skdash.core.stages import Stages
from skdash.exceptions import InfeasibleError, UnboundedError

# The seconds that go into proving that no answer is under the ceilings, unless all is to be proved.
_LAST_TRY_SECONDS = 3.0
_FINEST_GAP = 1e-9


def run_levels(
    incumbent: Incumbent[Any],
    solver: DashSolver,
    starts: Sequence[Floats],
    run: Callable[..., Outcome],
) -> Outcome:
    """`run`, for a problem with `risk`."""
    levels = _Levels(incumbent, solver, run)
    levels.begin(starts)
    while not incumbent.budget.expired() and levels.lower():
        pass
    solution = incumbent.solution(levels.last.solution.kept)
    return Outcome(solution, levels.last.filtered, [solution.x])


class _Levels:
    """The solves for one incumbent. `free` is the best answer that ignores the ceilings."""

    def __init__(
        self, best: Incumbent[QuadraticProblem], solver: DashSolver, run: Callable[..., Outcome]
    ) -> None:
        self.best, self.problem, self.budget = best, best.problem, best.budget
        self.solver, self.run, self.budget.stage = solver, run, "levels"
        self.free: Floats | None = None
        self.free_is_final, self.searches = False, 0
        self.tried: set[bytes] = set()

    def solve(
        self, problem: QuadraticProblem, starts: Sequence[Floats], *, quick: bool, **more: object
    ) -> Outcome:
        """One descent, or else a whole solve. Later searches start well, and get less effort."""
        settings: dict[str, object] = {"method": "refined", "time_limit": None}
        if quick:
            settings |= {"effort": 0, "certify": False}
        else:
            effort = self.solver.effort / (2 if self.searches else 1)
            settings |= {"effort": effort, "gap_tol": self.solver.gap_tol / 8}
        solver, stages = adjusted(self.solver, **settings | more), Stages(filter=not quick)
        self.last = self.run(problem, solver, starts=starts, stages=stages, within=self.budget)
        self.searches += not quick
        if self.last.solution.status == "time_limit":
            self.budget.expired()
        return self.last

    def offer(self, x: Floats, stage: str) -> bool:
        """Take the best point on the sides of x, if that is better."""
        sides = sides_of(self.problem, x)
        points = [x]
        if sides.tobytes() not in self.tried:
            self.tried.add(sides.tobytes())
            points += [y] if (y := best_on_sides(self.problem, sides)) is not None else []
        before = self.best.value
        for point in filter(self.problem.allows, points):
            self.best.offer(point, stage)
        return self.best.value < before - 1e-12 * min(abs(self.best.value), 1e300)

    def solve_freely(self, starts: Sequence[Floats], *, quick: bool) -> None:
        """Solve the problem without its ceilings, which bounds it."""
        self.free_is_final = not quick
        with suppress(UnboundedError):
            solution = self.solve(replace(self.problem, risk=None), starts, quick=quick).solution
            self.free = solution.x
            self.best.raise_bound(solution.lower_bound)
            self.offer(solution.x, "no ceiling")

    def begin(self, starts: Sequence[Floats]) -> None:
        """Find an answer under the ceilings."""
        for start in filter(self.problem.allows, starts):
            self.offer(start, "warm start")
        self.solve_freely(starts, quick=True)
        safest = at_level(self.problem, np.inf)
        seconds = np.inf if self.solver.certify is True else _LAST_TRY_SECONDS
        for attempt in range(3):
            if self.best.x is not None:
                return
            more: dict[str, object] = {}
            if attempt == 2:
                more = {
                    "certify": True,
                    "effort": max(self.solver.effort, 1),
                    "time_limit": seconds,
                }
            solution = self.solve(safest, starts, quick=not attempt, **more).solution
            self.offer(solution.x, "least risk")
            if self.best.x is None and solution.status == "optimal":
                break
            starts = [solution.x]
        if self.best.x is None:
            raise InfeasibleError(
                _too_risky(self.problem, solution.x, solution.status == "optimal")
            )

    def lower(self) -> bool:
        """Try for the next level. False once there is no more to do."""
        assert self.best.x is not None
        size = max(abs(self.best.value), GAP_FLOOR * self.problem.scaling.value)
        level = self.best.value - 0.9 * max(self.solver.gap_tol, _FINEST_GAP) * size
        if self.best.bound >= level:
            return False
        if self.free is not None and level <= self.problem.objective(self.free):
            if self.free_is_final:
                return False
            self.solve_freely([self.best.x, self.free], quick=False)
            return True
        part = at_level(self.problem, level)
        starts = [self.best.x] if self.free is None else [self.best.x, self.free]
        for quick in (True, False):
            solution = self.solve(part, starts, quick=quick).solution
            if self.offer(solution.x, "level"):
                return True
            if solution.lower_bound > threshold(self.problem):
                self.best.raise_bound(level)
                break
            starts = [solution.x]
        return False


def _too_risky(problem: QuadraticProblem, x: Floats, proved: bool) -> str:
    risk = problem.risk
    assert risk is not None
    asked = " and ".join(f"{c.name} is {c.most**0.5:.6g}" for c in risk.ceilings)
    reached = " and ".join(f"{max(variance, 0.0) ** 0.5:.6g}" for variance in risk.variances(x))
    what = "least" if len(risk.ceilings) == 1 else "nearest"
    verdict = "that the other constraints allow" if proved else "that was found, with no proof,"
    return (
        f"{asked}, but with k = {problem.k} the {what} {verdict} is {reached}. Raise the limit or "
        "k, or relax another constraint. The limit is per period."
    )
