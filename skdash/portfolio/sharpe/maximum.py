"""Maximum Sharpe ratio with at most k assets, as a sequence of utility problems.

The best portfolio is also best for utility at τ = 1 / risk aversion = 2 · variance / excess.
Iterating on that can stop at a local fixed point, so each solve also leaves a line that all
portfolios lie above (`cutting_planes`), and the next τ is where those lines leave most room. The
ratio is proved when the lines from valid lower bounds leave none.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.base import clone

from skdash.core import (
    Bar,
    Budget,
    DashSolver,
    Floats,
    Improvement,
    Outcome,
    QuadraticProblem,
    adjusted,
    judge,
    progress_bar,
    run,
)
from skdash.exceptions import InfeasibleError, UnboundedError
from skdash.labels import listing
from skdash.portfolio.sharpe.cutting_planes import Line, highest_corner
from skdash.portfolio.sharpe.tangency import Point, SharpeProblem
from skdash.portfolio.terms.account import NetReturn

# The most utility problems in one pass, while each is proved.
_PROVED_SOLVES = 150
# Where they are not proved, room below this share of the ratio is not worth another solve.
_SEARCH_GAP = 1e-4
# The search looks at excess returns within this factor of the best portfolio's.
_REACH = 1e3
# With a time limit, a solve takes this share of what is left, as others will follow it.
_TIME_SHARE = 0.3


def highest_return(
    problem: QuadraticProblem, net: NetReturn, solver: DashSolver, starts: Sequence[Floats]
) -> Outcome:
    """Minimise −net(w) under the same constraints, over all the assets whatever the method."""
    return run(net.utility(problem, 0.0), clone(solver).set_params(method="refined"), starts=starts)


def maximise_sharpe(
    target: SharpeProblem, solver: DashSolver, assets: pd.Index, starts: Sequence[Floats] = ()
) -> Outcome:
    """The best ratio found. The solution's objective and bound are minus the ratio."""
    problem, nothing = target.problem, np.zeros(target.problem.size)
    if problem.risk is not None:  # A ceiling makes each solve several, and may not bind.
        clock = Budget(solver.time_limit)
        with suppress(UnboundedError):
            free = replace(target, problem=replace(problem, risk=None))
            limit = solver.time_limit and solver.time_limit / (1 if target.can_shrink else 2)
            outcome = maximise_sharpe(free, adjusted(solver, time_limit=limit), assets, starts)
            outcome = _at_largest_size(target, outcome)
            if problem.allows(outcome.solution.x):
                return outcome
        solver = adjusted(solver, time_limit=solver.time_limit and max(clock.remaining(), 1e-3))
    if target.net(nothing) > target.rate and problem.allows(nothing):
        raise UnboundedError(
            "The Sharpe ratio has no maximum: holding nothing beats a negative risk_free_rate, at "
            "no risk. With no budget to invest, pass risk_free_rate=0."
        )
    with progress_bar(solver.verbose, "max Sharpe", None, unit=" solves") as bar:
        search = _Search(target, solver, assets, Budget(solver.time_limit), bar)
        for start in starts:
            if target.problem.allows(start):
                search.offer(target.point(start), "start")
        # All the searching comes before any long proof, so that a time limit cuts the proof.
        proving = solver.certify != "auto" and solver.certify and solver.method != "two_stage"
        for certify in ("auto", True) if proving else (solver.certify,):
            # A sweep whose solves ran out of their share is repeated with what time is left.
            for share in (_TIME_SHARE, 1.0):
                if not search.is_over() and not search.sweep(certify, share):
                    break
    return _at_largest_size(target, search.outcome())


def _at_largest_size(target: SharpeProblem, outcome: Outcome) -> Outcome:
    """Where all multiples of the answer have its ratio, the largest one that is allowed."""
    x = target.multiple_of(outcome.solution.x) if target.is_scale_free else None
    if x is None:
        return outcome
    return outcome._replace(solution=replace(outcome.solution, x=x), ranked=[x])


class _Search:
    """The portfolios seen so far, and the bounds that the solves have proved."""

    def __init__(
        self, target: SharpeProblem, solver: DashSolver, assets: pd.Index, clock: Budget, bar: Bar
    ) -> None:
        self.target, self.solver, self.assets = target, solver, assets
        self.clock, self.bar = clock, bar
        self.points: list[Point] = []
        self.best: Point | None = None
        self.source: Outcome | None = None
        self.history: list[Improvement] = []
        self.lines: list[Line] = []
        self.most_excess = np.inf
        self.cone_bound = np.inf
        self.cut_short = False
        self.cone_suffices = target.cone_is_exact()
        self.certify, self.share = solver.certify, 1.0

    @property
    def ratio(self) -> float:
        return -np.inf if self.best is None else self.best.ratio

    def bound(self) -> float:
        """No portfolio has a higher ratio than this."""
        return min(self.cone_bound, highest_corner(self.lines, 0.0, self.most_excess)[0])

    def is_over(self) -> bool:
        if self.best is None or self.source is None:
            return False
        return self.bound() <= self.ratio * (1 + self.solver.gap_tol) or self.clock.expired()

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
            # Under a tight time limit, a solve at the best portfolio's own τ gains the most.
            if not top and (tried or self.best is None or not self.best.attained):
                top = self._reach_highest_return()
            gap = max(_SEARCH_GAP, self.solver.gap_tol) if unproved else self.solver.gap_tol / 2
            tolerance = self._next_tolerance(tried, top, gap)
            if tolerance is None:
                break
            tried.append(tolerance)
            unproved += not self._cut(tolerance)

    def offer(self, point: Point | None, stage: str, source: Outcome | None = None) -> None:
        """Note a feasible portfolio."""
        if point is None:
            return
        if point.ratio == np.inf:
            raise UnboundedError(
                "The Sharpe ratio has no maximum: a portfolio of "
                f"{listing(self.assets[np.abs(point.x) > 1e-6 * np.abs(point.x).max()])} has an "
                f"excess return of {point.excess:.3g} and no variance. If that is cash, exclude "
                "it or make its return the risk_free_rate; if there are too few periods, lower k "
                "or use a covariance_estimator."
            )
        self.points.append(point)
        self.source = self.source or source
        # A mere tie must not replace the portfolio, or rounding would keep the search going.
        if point.ratio > self.ratio * (1 + 1e-12):
            self.best = point
            if source is not None and source.filtered is not None:
                self.source = source
            self.history.append(Improvement(self.clock.elapsed(), -point.ratio, stage))

    def outcome(self) -> Outcome:
        assert self.best is not None and self.source is not None
        if not self.best.attained:
            raise UnboundedError(
                "The Sharpe ratio has no maximum: it keeps rising as the positions in "
                f"{listing(self.assets[self.best.x != 0])} grow. Give finite min_weights and "
                "max_weights."
            )
        solution = judge(
            self.best.x,
            -self.ratio,
            -self.bound(),
            scale=self.ratio,
            gap_tol=self.solver.gap_tol,
            timed_out=self.cut_short or self.clock.timed_out,
            kept=self.source.solution.kept,
            history=self.history,
        )
        return Outcome(solution=solution, filtered=self.source.filtered, ranked=[solution.x])

    def _inner(self, *, last: bool = False) -> DashSolver:
        share = 1.0 if last else self.share
        limit = self.solver.time_limit and max(share * self.clock.remaining(), 1e-3)
        return clone(self.solver).set_params(
            certify=self.certify, time_limit=limit, gap_tol=self.solver.gap_tol / 4
        )

    def _counted(self, outcome: Outcome) -> Outcome:
        self.cut_short |= outcome.solution.status == "time_limit"
        if not self.bar.disable and self.ratio > 0:
            gap = self.bound() / self.ratio - 1
            text = f"ratio {self.ratio:.6g}" + (f", gap {gap:.2%}" if gap < np.inf else "")
            self.bar.set_postfix_str(text, refresh=False)
        self.bar.update()
        return outcome

    def _relax(self) -> None:
        """Solve the cone relaxation. If its answer is allowed, no utility problem can add to it."""
        cone = self.target.cone()
        if cone is None:
            return
        best = self.best
        starts = [] if best is None else [best.x / best.tolerance]
        try:
            outcome = self._counted(run(cone, self._inner(last=self.cone_suffices), starts=starts))
        except UnboundedError:
            self.cone_suffices = False  # Its riskless gain may be out of the bounds' reach.
            return
        relaxed = outcome.solution
        self.cone_bound = min(self.cone_bound, 2 * max(-relaxed.lower_bound, 0.0) ** 0.5)
        x = self.target.multiple_of(relaxed.x)
        if x is not None:
            point = self.target.point(x)
            is_attained = point.attained or self.target.is_scale_free
            self.offer(point._replace(attained=is_attained), "cone", outcome)
        reached = 2 * max(-relaxed.objective, 0.0) ** 0.5
        self.cone_suffices = x is not None and self.ratio >= reached * (1 - 1e-9)
        if relaxed.x.any() and not self.cone_suffices and self.target.is_plain:
            size = abs(self.target.budget or 1.0) / np.abs(relaxed.x).sum()
            self._polish(outcome, size, "cone")

    def _reach_highest_return(self) -> float:
        """The highest excess return found, which must be positive."""
        target = self.target
        starts = [max(self.points, key=lambda point: point.excess).x] if self.points else []
        try:
            outcome = self._counted(
                highest_return(target.problem, target.net, self._inner(), starts)
            )
        except UnboundedError:
            return np.inf
        self.most_excess = min(self.most_excess, -outcome.solution.lower_bound - target.rate)
        self.offer(target.point(outcome.solution.x), "highest return", outcome)
        top = max(point.excess for point in self.points)
        if top <= 0:
            proved = outcome.solution.status == "optimal"
            raise InfeasibleError(
                f"No portfolio {'has' if proved else 'was found with'} a positive excess return, "
                "so there is no Sharpe ratio to maximise: the highest expected return is "
                f"{top + target.rate:.6g} a period, and risk_free_rate is {target.rate:.6g}. "
                "Check that the rate is per period too, or use objective='min_variance'."
            )
        assert self.best is not None
        self._polish(outcome, self.best.tolerance, "highest return")
        return top

    def _cut(self, tolerance: float) -> bool:
        """Solve one utility problem. True if it was proved."""
        ranked = sorted(self.points, key=lambda point: point.variance - tolerance * point.excess)
        starts = [point.x for point in ranked[:1]]
        problem = self.target.utility(tolerance)
        try:
            outcome = self._counted(run(problem, self._inner(), starts=starts))
        except UnboundedError as error:
            raise UnboundedError(
                "The Sharpe ratio has no maximum: some long-short position has a positive return "
                "and no variance. Give finite min_weights and max_weights."
            ) from error
        self.lines.append((tolerance, outcome.solution.lower_bound))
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
            # Returns are unbounded, and no portfolio with a positive excess has been seen yet.
            scale = self.target.problem.sigma.diagonal.max() / np.abs(self.target.mean).max()
            return 4 * max(tried, default=scale)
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
