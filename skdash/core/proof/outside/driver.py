"""Turn what an outside solver says, within its tolerances, into an exact answer and a safe bound.

Of the solver's incumbents only the supports are used: each is solved again exactly. If the
solver closes its own gap but not ours, then its best point leaned on a tolerance, or the
objective was far smaller than its units assumed. It then runs again in better units, with that
support barred, since its true value is now known.

A run that fails, a support that cannot be solved again, and a Σ that is too ill-conditioned for
the solver's tolerances each leave no bound. The answers that were found still count.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.feasibility import first_feasible
from skdash.core.feasibility.patience import UndecidedError
from skdash.core.kernels.sides import solve_on_sides
from skdash.core.kernels.support import solve_on
from skdash.core.problem import QuadraticProblem, Selection
from skdash.core.problem.groups import TiedProblem
from skdash.core.proof.outside.conditioning import is_resolved
from skdash.core.proof.outside.formulation import Formulation, candidates
from skdash.core.proof.outside.job import Job, Result, failure
from skdash.core.proof.outside.rays import ray_of_descent, split
from skdash.core.proof.outside.trades import TradingFormulation
from skdash.core.runtime.background import run_in_background
from skdash.core.runtime.incumbent import Incumbent
from skdash.core.solution import GAP_FLOOR
from skdash.exceptions import BackendError, InfeasibleError

# The objective is scaled to about this size, so that absolute tolerances of 1e-6 are small in
# it, but Σ to no more than the second.
_OBJECTIVE_SIZE, _LARGEST_CURVATURE = 256.0, 2.0**22
_ROUNDS = 12
_BRIEF_PARTS = 200
_ROUNDING = 1e-12
# Relative to the objective: what is taken off a bound for the solver's tolerances, and how far
# one may overshoot a known answer before it is not believed at all.
_MARGIN, _DISBELIEF = 1e-7, 1e-4
# The solvers' absolute tolerance, in the formulation's units: the least that is taken off.
_TOLERANCE = 1e-6


class Engine(NamedTuple):
    """An outside solver: its name in `Solution.history`, and one run of it."""

    name: str
    run: Callable[[Formulation, Job], Result]


def prove_with(engine: Engine, incumbent: Incumbent[QuadraticProblem], brief: bool) -> float:
    """Solve the incumbent's problem with an outside solver, as `Backend` asks."""
    kind = _Driver if incumbent.problem.trading is None else _TradingDriver
    driver = kind(engine, incumbent, brief)
    bound = max(driver.bound(), driver.floor)
    if incumbent.x is None and driver.trouble:
        size = len(candidates(incumbent.problem))
        raise failure(engine.name, size, driver.trouble, "Add a ridge term or bounds")
    return min(bound, incumbent.value)


class _Driver:
    """The runs that improve an incumbent and bound its problem."""

    formulation = Formulation

    def __init__(self, engine: Engine, incumbent: Incumbent[QuadraticProblem], brief: bool) -> None:
        self.engine, self.best, self.brief, self.trouble = engine, incumbent, brief, ""
        self.problem = problem = incumbent.problem
        self.budget = incumbent.budget
        self.floor = problem.floor if problem.mu.any() else max(problem.floor, problem.constant)

    def bound(self) -> float:
        """The lowest bound over the parts of the problem, of which there is usually one."""
        bound, parts = np.inf, 0
        stack: list[Iterator[QuadraticProblem]] = [iter([self.problem])]
        while stack:
            if (part := next(stack[-1], None)) is None:
                stack.pop()
                continue
            parts += 1
            if parts > 1 and (self.budget.expired() or (self.brief and parts > _BRIEF_PARTS)):
                return -np.inf
            if part.include.sum() >= part.k or not (~part.include)[candidates(part)].any():
                if part.selection.allows(part.include):
                    bound = min(bound, self._bound_on(np.flatnonzero(part.include)))
                continue
            try:
                ray = run_in_background(partial(ray_of_descent, part), self._tick)
            except UndecidedError:
                ray, bound = None, -np.inf
            if ray is None:
                bound = min(bound, self._bound_of(part))
            elif not part.include[ray].all():
                stack.append(split(part, ray))
            elif self._has_point(part):
                return -np.inf
        return bound

    def _tick(self) -> None:
        self.budget.expired()

    def _has_point(self, part: QuadraticProblem) -> bool:
        """Solve one support of a part in which all hold a ray: that raises `UnboundedError`."""
        try:
            self._try(first_feasible(part, self.budget))
        except InfeasibleError:
            return False
        except BackendError:  # Undecided, so there may be one.
            pass
        return True

    def _bound_on(self, support: Indices) -> float:
        """The value of one support. If that cannot be found, ``inf`` only if it is infeasible."""
        held = np.isin(np.arange(self.problem.size), support)
        alone = self.problem.with_selection(Selection.exactly(held))
        if (value := self._try(support)) < np.inf:
            return value if is_resolved(alone) else -np.inf
        return -np.inf if self._has_point(alone) else np.inf

    def _solved(self, support: Indices) -> Floats | None:
        return solve_on(self.problem, support)

    def _try(self, support: Indices, seconds: float | None = None) -> float:
        """The exact value of a support, which becomes the incumbent if it is better."""
        x = self._solved(support)
        value = np.inf if x is None else self.problem.objective(x)
        if value < self.best.value - _ROUNDING * self._size:
            self.best.offer(x, self.engine.name, seconds)
        return value

    @property
    def _size(self) -> float:
        """What the gap is relative to."""
        scale, target = self.problem.scaling.value, min(self.best.value, self.best.limit)
        return scale if np.isinf(target) else max(abs(target), GAP_FLOOR * scale)

    def _bound_of(self, part: QuadraticProblem) -> float:
        """Run the solver on a part until the gap is closed, or a limit is reached."""
        bound, barred = self.floor, list[Mask]()
        scale, size = part.scaling.value, self._size
        if size <= GAP_FLOOR * scale:
            # An incumbent of value 0 is more often the empty one than the best.
            size = scale
        for _ in range(_ROUNDS):
            unit = np.clip(size / _OBJECTIVE_SIZE, scale / _LARGEST_CURVATURE, scale)
            form = self.formulation(part, float(np.exp2(np.round(np.log2(unit)))))
            job = self._job(part, form, barred, self._tolerance(form, size))
            result, last = self._run(form, job)
            self.trouble = self.trouble or result.trouble

            claim = min(result.bound, job.cutoff) * form.unit
            own = last is not None or job.start is not None
            if (
                own
                and job.cutoff == np.inf
                and claim > self.best.value + _DISBELIEF * max(size, self._size)
            ):
                break
            target = min(self.best.value, self.best.limit)
            bound = max(bound, min(claim - self._tolerance(form, size), target))
            closed = bound >= target - self.best.gap_tol * self._size
            if closed or self.budget.expired() or not result.finished:
                break
            if last is not None:
                if self._bound_on(form.choice(last)) == -np.inf:
                    break
                barred.append(last)
            elif self._size == size:
                break
            size = self._size
        return bound if bound == self.floor or is_resolved(part) else self.floor

    def _tolerance(self, form: Formulation, size: float) -> float:
        """What a bound may be wrong by. In units far too coarse for the answer, that is more."""
        return max(_MARGIN * max(self._size, size / 16), _TOLERANCE * form.unit)

    def _job(
        self, part: QuadraticProblem, form: Formulation, barred: list[Mask], tolerance: float
    ) -> Job:
        start, cutoff = None, self.best.limit
        best = self.best.x
        if best is not None and not barred and self.best.value < cutoff and part.allows(best):
            x = best[form.index]
            start = x / form.columns, (x != 0) | form.include, form.extended(best)
            cutoff = np.inf
        else:
            cutoff = min(cutoff, self.best.value)
        gap = self.best.gap_tol / 2
        return Job(
            start=start,
            cuts=[
                *map(form.barring, barred),
                *(part.ties if isinstance(part, TiedProblem) else ()),
            ],
            cutoff=(cutoff + 2 * tolerance) / form.unit,
            gap=gap,
            absolute_gap=gap * GAP_FLOOR * self.problem.scaling.value / form.unit,
            threads=self.budget.workers,
            brief=self.brief,
            budget=self.budget,
        )

    def _run(self, form: Formulation, job: Job) -> tuple[Result, Mask | None]:
        """One run, and the support of its last incumbent."""
        last = None

        def collect() -> None:
            nonlocal last
            while job.found:
                seconds, last = job.found.popleft()
                self._try(form.choice(last), seconds)

        def poll() -> None:
            collect()
            if self.budget.expired():
                job.stop()

        result = run_in_background(partial(self.engine.run, form, job), poll, job.stop)
        collect()
        return result, last


class _TradingDriver(_Driver):
    """The same, where what the solver chooses is each candidate's side."""

    formulation = TradingFormulation

    def bound(self) -> float:
        """A relaxation that has a ray is not split: the solver fails on it, and proves nothing."""
        self.floor = self.problem.floor
        if not len(candidates(self.problem)):
            return self._try(np.zeros(self.problem.size, dtype=np.intp))
        return self._bound_of(self.problem)

    def _solved(self, support: Indices) -> Floats | None:
        x = solve_on_sides(self.problem, support)
        return x if x is not None and self.problem.allows(x) else None

    def _bound_on(self, support: Indices) -> float:
        return value if (value := self._try(support)) < np.inf else -np.inf
