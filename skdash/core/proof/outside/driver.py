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
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.feasibility import first_feasible
from skdash.core.feasibility.highs import UndecidedError
from skdash.core.problem import Problem, QuadraticProblem, Selection
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.program import Cut
from skdash.core.proof.outside.conditioning import is_resolved
from skdash.core.proof.outside.formulation import (
    Formulation,
    PlainFormulation,
    TradingFormulation,
    allowed_optimum,
    candidates,
)
from skdash.core.proof.outside.groups import GroupFormulation
from skdash.core.proof.outside.job import Job, Result, failure
from skdash.core.proof.outside.objective import Objective
from skdash.core.proof.outside.rays import ray_of_descent, split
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
# The solvers' absolute tolerance, in the objective's units: the least that is taken off.
_TOLERANCE = 1e-6


class Engine(NamedTuple):
    """An outside solver: its name in `Solution.history`, and one run of it."""

    name: str
    run: Callable[[Formulation, Job], Result]


def prove_with(engine: Engine, incumbent: Incumbent[Problem], brief: bool) -> float:
    """Solve the incumbent's problem with an outside solver, as `Backend` asks."""
    driver = _Driver(engine, incumbent, brief)
    bound = max(driver.bound(), driver.floor)
    if incumbent.x is None and driver.trouble:
        size = len(candidates(incumbent.problem))
        raise failure(engine.name, size, driver.trouble, "Add a ridge term or bounds")
    return min(bound, incumbent.value)


class _Driver:
    """The runs that improve an incumbent and bound its problem."""

    def __init__(self, engine: Engine, incumbent: Incumbent[Problem], brief: bool) -> None:
        self.engine, self.best, self.brief, self.trouble = engine, incumbent, brief, ""
        self.problem, self.budget = incumbent.problem, incumbent.budget
        self.floor, self.scale = self.problem.floor, self.problem.scale

    def bound(self) -> float:
        """A bound on the whole problem.

        One with trading terms is not split at a ray: the solver fails on it, and proves nothing.
        """
        problem = self.problem
        if isinstance(problem, GroupProblem):
            form = GroupFormulation(problem)
            self.scale = form.quadratic.scale
            return self._bound_of(problem, form)
        assert isinstance(problem, QuadraticProblem)
        if problem.trading is None:
            if not problem.mu.any():
                self.floor = max(self.floor, problem.constant)
            return self._bound_by_parts(problem)
        if len(candidates(problem)):
            return self._bound_of(problem, TradingFormulation(problem))
        nothing = np.zeros(problem.size)
        return self._try(nothing if problem.allows(nothing) else None)

    def _bound_by_parts(self, problem: QuadraticProblem) -> float:
        """The lowest bound over parts that have no ray of descent. Usually there is one part."""
        bound, parts = np.inf, 0
        stack: list[Iterator[QuadraticProblem]] = [iter([problem])]
        while stack:
            if (part := next(stack[-1], None)) is None:
                stack.pop()
                continue
            parts += 1
            if parts > 1 and (self.budget.expired() or (self.brief and parts > _BRIEF_PARTS)):
                return -np.inf
            if part.include.sum() >= part.k or not (~part.include)[candidates(part)].any():
                if part.selection.allows(part.include):
                    bound = min(bound, self._bound_on(problem, np.flatnonzero(part.include)))
                continue
            try:
                ray = run_in_background(partial(ray_of_descent, part), self._tick)
            except UndecidedError:
                ray, bound = None, -np.inf
            if ray is None:
                bound = min(bound, self._bound_of(part, PlainFormulation(part)))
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
            self._try(allowed_optimum(part, first_feasible(part, self.budget)))
        except InfeasibleError:
            return False
        except BackendError:  # Undecided, so there may be one.
            pass
        return True

    def _bound_on(self, problem: QuadraticProblem, support: Indices) -> float:
        """The value of one support. If that cannot be found, ``inf`` only if it is infeasible."""
        held = np.isin(np.arange(problem.size), support)
        only = replace(Selection.exactly(held), rules=problem.selection.rules)
        alone = problem.with_selection(only)
        if (value := self._try(allowed_optimum(problem, support))) < np.inf:
            return value if is_resolved(alone) else -np.inf
        return -np.inf if self._has_point(alone) else np.inf

    def _is_settled(self, form: Formulation, chosen: Mask) -> bool:
        """Whether a choice is known to be no better than the incumbent, so it may be barred."""
        if isinstance(form, PlainFormulation):
            return self._bound_on(form.quadratic, form.index[chosen]) > -np.inf
        return form.answer(chosen) is not None

    def _try(self, x: Floats | None, seconds: float | None = None) -> float:
        """The value of an answer, which becomes the incumbent if it is better."""
        value = np.inf if x is None else self.problem.objective(x)
        if value < self.best.value - _ROUNDING * self._size:
            self.best.offer(x, self.engine.name, seconds)
        return value

    @property
    def _size(self) -> float:
        """What the gap is relative to."""
        target = min(self.best.value, self.best.limit)
        return self.scale if np.isinf(target) else max(abs(target), GAP_FLOOR * self.scale)

    def _bound_of(self, part: Problem, form: Formulation) -> float:
        """Run the solver on a part until the gap is closed, or a limit is reached."""
        bound, has_cuts = self.floor, False
        scale, size = form.quadratic.scale, self._size
        if size <= GAP_FLOOR * scale:
            # An incumbent of value 0 is more often the empty one than the best.
            size = scale
        for _ in range(_ROUNDS):
            unit = np.clip(size / _OBJECTIVE_SIZE, scale / _LARGEST_CURVATURE, scale)
            unit = float(np.exp2(np.round(np.log2(unit))))
            start = None if has_cuts else self._start(part, form)
            job = self._job(form, unit, start, self._tolerance(unit, size))
            result, last = self._run(form, job)
            self.trouble = self.trouble or result.trouble

            claim = min(result.bound, job.cutoff) * unit
            has_answer = last is not None or start is not None
            overshoots = claim > self.best.value + _DISBELIEF * max(size, self._size)
            if has_answer and job.cutoff == np.inf and overshoots:
                break
            target = min(self.best.value, self.best.limit)
            bound = max(bound, min(claim - self._tolerance(unit, size), target))
            closed = bound >= target - self.best.gap_tol * self._size
            if closed or self.budget.expired() or not result.finished:
                break
            if last is not None:
                cut = form.cut_of_broken_rule(last)
                if cut is None and not self._is_settled(form, last):
                    break
                form.program.add_cut(cut or Cut.barring(last, form.has_buy_in))
                has_cuts = True
            elif self._size == size:
                break
            size = self._size
        return bound if bound == self.floor or is_resolved(form.quadratic) else self.floor

    def _tolerance(self, unit: float, size: float) -> float:
        """What a bound may be wrong by. In units far too coarse for the answer, that is more."""
        return max(_MARGIN * max(self._size, size / 16), _TOLERANCE * unit)

    def _start(self, part: Problem, form: Formulation) -> Floats | None:
        """The incumbent as the program's variables, if it is in this part and of interest."""
        x, is_wanted = self.best.x, self.best.value < self.best.limit
        return form.point(x) if x is not None and is_wanted and part.allows(x) else None

    def _job(self, form: Formulation, unit: float, start: Floats | None, tolerance: float) -> Job:
        cutoff = min(self.best.value, self.best.limit) if start is None else np.inf
        gap = self.best.gap_tol / 2
        # With no answer yet the units are a guess, and may be too coarse for the gap ever to close.
        # So that run stops at the solver's own tolerance, and the next has the answer's units.
        least = 10 * _TOLERANCE if self.best.x is None else 0.0
        return Job(
            objective=Objective(form.quadratic, form.index, unit),
            start=start,
            cutoff=(cutoff + 2 * tolerance) / unit,
            gap=gap,
            absolute_gap=max(gap * GAP_FLOOR * self.scale / unit, least),
            threads=self.budget.workers,
            brief=self.brief,
            budget=self.budget,
        )

    def _run(self, form: Formulation, job: Job) -> tuple[Result, Mask | None]:
        """One run, and the choices of its last incumbent."""
        last = None

        def collect() -> None:
            nonlocal last
            while job.found:
                seconds, last = job.found.popleft()
                self._try(form.answer(last), seconds)

        def poll() -> None:
            collect()
            if self.budget.expired():
                job.stop()

        result = run_in_background(partial(self.engine.run, form, job), poll, job.stop)
        collect()
        return result, last
