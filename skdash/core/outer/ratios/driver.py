"""The greatest ratio with at most k candidates, as a sequence of utility problems.

The best answer also minimises variance − τ · excess at τ = 2 · variance / excess. Iterating on
that, as Dinkelbach (1967) does for a ratio, can stop at a local fixed point here. So each solve
also leaves a line that all answers lie above (`envelope`), and the next τ is where those lines
allow the highest ratio. The ratio is proved when the lines from valid bounds allow none higher.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np
from sklearn.base import clone

from skdash.core.arrays import Floats
from skdash.core.outcome import Outcome
from skdash.core.outer.ratios.envelope import Line, highest_corner
from skdash.core.outer.ratios.problem import Point, RatioProblem
from skdash.core.problem import QuadraticProblem
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.incumbent import Incumbent
from skdash.core.runtime.progress import Bar, progress_bar
from skdash.core.settings import DashSolver
from skdash.core.solver import run
from skdash.exceptions import InfeasibleError, UnboundedError

# The most utility problems in one pass, while each is proved.
_PROVED_SOLVES = 150
# Where they are not proved, a gain below this share of the ratio is not worth another solve.
_SEARCH_GAP = 1e-4
# The search looks at excesses within this factor of the best answer's.
_REACH = 1e3
# With a time limit, a solve takes this share of what is left, as others will follow it.
_TIME_SHARE = 0.3


Cause = Literal["empty", "riskless", "growing", "ray"]


class NoMaximumError(UnboundedError):
    """The ratio has no maximum. The caller words this for the user.

    The `cause` is that x = 0 has a positive excess ("empty"), that `point` has one and no variance
    ("riskless"), that the ratio rises for ever with the size of `point` ("growing"), or that a
    utility problem is unbounded ("ray").
    """

    def __init__(self, cause: Cause, point: Point | None = None) -> None:
        super().__init__(cause)
        self.cause, self.point = cause, point


class NoExcessError(InfeasibleError):
    """No answer was found with a positive excess. `highest` is the most that was."""

    def __init__(self, highest: float, is_proved: bool) -> None:
        super().__init__(highest, is_proved)
        self.highest, self.is_proved = highest, is_proved


def maximise_ratio(
    target: RatioProblem, solver: DashSolver, starts: Sequence[Floats] = (), title: str = "ratio"
) -> Outcome:
    """The best ratio found, within one `time_limit`. The objective and the bound are minus it."""
    budget = Budget.of(solver)
    with progress_bar(solver.verbose, title, None, unit=" solves") as bar:
        if target.problem.risk is not None:  # A ceiling makes each solve several, and may not bind.
            part = budget.part(None if target.can_shrink else budget.time_limit / 2)
            with suppress(UnboundedError):
                free = _Search(target.with_ceilings(None), solver, part, bar).run(starts)
                outcome = _at_largest_size(target, free)
                if target.allows(outcome.solution.x):
                    return outcome
        return _Search(target, solver, budget, bar).run(starts)


def _at_largest_size(target: RatioProblem, outcome: Outcome) -> Outcome:
    """Where all multiples of the answer have its ratio, the largest one that is allowed."""
    x = target.multiple_of(outcome.solution.x) if target.is_scale_free else None
    if x is None:
        return outcome
    return outcome._replace(solution=replace(outcome.solution, x=x), ranked=[x])


class _Search:
    """The answers seen so far, and the lines and bounds that the solves have proved.

    `best` is the incumbent's answer with its measures. `source` is the solve whose filter is
    reported, and `cut_short` says whether a solve of this sweep ran out of its share of the time.
    """

    def __init__(self, target: RatioProblem, solver: DashSolver, budget: Budget, bar: Bar) -> None:
        self.target, self.solver, self.budget, self.bar = target, solver, budget, bar
        self.incumbent = Incumbent(target, budget, solver.gap_tol)
        self.points: list[Point] = []
        self.best: Point | None = None
        self.source: Outcome | None = None
        self.lines: list[Line] = []
        self.most_excess = np.inf
        self.cut_short = False
        self.cone_suffices = target.cone_is_exact()
        self.certify, self.share = solver.certify, 1.0

    def run(self, starts: Sequence[Floats]) -> Outcome:
        target, solver, nothing = self.target, self.solver, np.zeros(self.target.size)
        if target.point(nothing).excess > 0 and target.allows(nothing):
            raise NoMaximumError("empty")
        for start in filter(target.allows, starts):
            self.offer(target.point(start), "start")
        # All the searching comes before any long proof, so that a time limit cuts the proof.
        proving = solver.certify != "auto" and solver.certify and solver.method != "two_stage"
        for certify in ("auto", True) if proving else (solver.certify,):
            # A sweep whose solves ran out of their share is repeated with what time is left.
            for share in (_TIME_SHARE, 1.0):
                if not self.is_over() and not self.sweep(certify, share):
                    break
        return _at_largest_size(target, self.outcome())

    @property
    def ratio(self) -> float:
        return -self.incumbent.value

    def is_over(self) -> bool:
        if self.best is None or self.source is None:
            return False
        return self.incumbent.gap <= self.solver.gap_tol or self.budget.expired()

    def sweep(self, certify: bool | str, share: float) -> bool:
        """Solve until there is nothing more to learn. True if a solve ran out of time."""
        self.certify, self.share, self.cut_short = certify, share, False
        self._relax()
        if not self.cone_suffices or self.best is None:
            self._follow_envelope()
        return self.cut_short

    def _follow_envelope(self) -> None:
        tried: list[float] = []
        top, unproved = 0.0, 0
        while len(tried) < _PROVED_SOLVES and not self.is_over():
            if self.certify is not True and unproved > 2 + 8 * self.solver.effort:
                break
            # Under a tight time limit, a solve at the best answer's own τ gains the most.
            if not top and (tried or self.best is None or not self.best.attained):
                top = self._reach_highest_excess()
            gap = max(_SEARCH_GAP, self.solver.gap_tol) if unproved else self.solver.gap_tol / 2
            tolerance = self._next_tolerance(tried, top, gap)
            if tolerance is None:
                break
            tried.append(tolerance)
            unproved += not self._cut(tolerance)

    def offer(self, point: Point | None, stage: str, source: Outcome | None = None) -> None:
        """Note a feasible answer."""
        if point is None:
            return
        if point.ratio == np.inf:
            raise NoMaximumError("riskless", point)
        self.points.append(point)
        self.source = self.source or source
        # A mere tie must not replace the answer, or rounding would keep the search going.
        if point.ratio > self.ratio * (1 + 1e-12) and self.incumbent.offer(point.x, stage):
            self.best = point
            if source is not None and source.filtered is not None:
                self.source = source

    def outcome(self) -> Outcome:
        assert self.best is not None and self.source is not None
        if not self.best.attained:
            raise NoMaximumError("growing", self.best)
        if self.cut_short:
            self.budget.stop()
        solution = self.incumbent.solution(self.source.solution.kept)
        return Outcome(
            solution, self.source.filtered, [solution.x], timed_out=self.budget.timed_out
        )

    def _solve(
        self, problem: QuadraticProblem, starts: list[Floats], share: float, **changes: str
    ) -> Outcome:
        """One of the solves, in this share of the time that is left."""
        limit = None if self.solver.time_limit is None else share * self.budget.remaining()
        solver = clone(self.solver).set_params(
            certify=self.certify, time_limit=limit, gap_tol=self.solver.gap_tol / 4, **changes
        )
        outcome = run(problem, solver, starts=starts, within=self.budget)
        self.cut_short |= outcome.solution.status == "time_limit"
        if not self.bar.disable and self.ratio > 0:
            gap = self.incumbent.gap
            text = f"ratio {self.ratio:.6g}" + (f", gap {gap:.2%}" if gap < np.inf else "")
            self.bar.set_postfix_str(text, refresh=False)
        self.bar.update()
        return outcome

    def _bound_by_envelope(self) -> None:
        self.incumbent.raise_bound(-highest_corner(self.lines, 0.0, self.most_excess)[0])

    def _relax(self) -> None:
        """Solve the cone relaxation. If its answer is allowed, no utility problem can add to it."""
        cone = self.target.cone()
        if cone is None:
            return
        best = self.best
        starts = [] if best is None else [best.x / best.tolerance]
        try:
            outcome = self._solve(cone, starts, 1.0 if self.cone_suffices else self.share)
        except UnboundedError:
            self.cone_suffices = False  # Its riskless gain may be out of the bounds' reach.
            return
        relaxed = outcome.solution
        self.incumbent.raise_bound(-2 * max(-relaxed.lower_bound, 0.0) ** 0.5)
        x = self.target.multiple_of(relaxed.x)
        if x is not None:
            point = self.target.point(x)
            is_attained = point.attained or self.target.is_scale_free
            self.offer(point._replace(attained=is_attained), "cone", outcome)
        reached = 2 * max(-relaxed.objective, 0.0) ** 0.5
        self.cone_suffices = x is not None and self.ratio >= reached * (1 - 1e-9)
        if relaxed.x.any() and not self.cone_suffices and self.target.is_plain:
            size = self.target.unit / np.abs(relaxed.x).sum()
            self._polish(outcome, size, "cone")

    def _reach_highest_excess(self) -> float:
        """The highest excess found, which must be positive. Its bound is over all candidates."""
        target = self.target
        starts = [max(self.points, key=lambda point: point.excess).x] if self.points else []
        try:
            outcome = self._solve(target.highest_gain(), starts, self.share, method="refined")
        except UnboundedError:
            return np.inf
        self.most_excess = min(self.most_excess, -outcome.solution.lower_bound - target.hurdle)
        self._bound_by_envelope()
        self.offer(target.point(outcome.solution.x), "highest return", outcome)
        top = max(point.excess for point in self.points)
        if top <= 0:
            raise NoExcessError(top, outcome.solution.status == "optimal")
        assert self.best is not None
        self._polish(outcome, self.best.tolerance, "highest return")
        return top

    def _cut(self, tolerance: float) -> bool:
        """Solve one utility problem. True if it was proved."""
        ranked = sorted(self.points, key=lambda point: point.variance - tolerance * point.excess)
        starts = [point.x for point in ranked[:1]]
        problem = self.target.utility(tolerance)
        try:
            outcome = self._solve(problem, starts, self.share)
        except UnboundedError as error:
            raise NoMaximumError("ray") from error
        self.lines.append((tolerance, outcome.solution.lower_bound))
        self._bound_by_envelope()
        self.offer(self.target.point(outcome.solution.x), "utility", outcome)
        guess = tolerance or (self.best.tolerance if self.best else 1.0)
        self._polish(outcome, guess, "utility")
        return outcome.solution.status == "optimal"

    def _polish(self, outcome: Outcome, tolerance: float, stage: str) -> None:
        self.offer(self.target.best_like(outcome.solution.x, tolerance), stage, outcome)

    def _next_tolerance(self, tried: list[float], top: float, gap: float) -> float | None:
        """The τ of the next solve, or None if no other would tell anything new."""

        def is_new(tolerance: float) -> bool:
            return not np.isclose(tried, tolerance, rtol=1e-7, atol=0.0).any()

        best = self.best
        if best is None:
            # The gain is unbounded, and no answer with a positive excess has been seen yet.
            return 4 * max(tried, default=self.target.typical_tolerance)
        if best.attained and is_new(best.tolerance):
            return best.tolerance
        proving = self.certify is True
        lines = self.lines if proving else [(t, self._least_seen(t)) for t in tried]
        typical = (
            best.excess if best.attained else min(p.excess for p in self.points if p.excess > 0)
        )
        high = min(self.most_excess if proving else top, typical * _REACH)
        ratio, excess, variance = highest_corner(lines, min(typical / _REACH, high), high)
        if ratio <= self.ratio * (1 + gap):
            return None
        if variance == 0 and not is_new(0.0):
            return min((t for t in tried if t), default=best.tolerance) / 4
        return 2 * variance / excess if is_new(2 * variance / excess) else None

    def _least_seen(self, tolerance: float) -> float:
        return min(point.variance - tolerance * point.excess for point in self.points)
