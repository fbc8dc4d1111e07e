"""One regression at any size: to the core as a `Problem`, and back in the user's units."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skdash.core.arrays import Indices, Mask
from skdash.core.problem import Problem, Rows
from skdash.core.problem.squares import Fitted
from skdash.core.runtime.clock import Clock
from skdash.core.settings import DashSolver
from skdash.core.solution import Improvement, Solution, judge
from skdash.core.solver import Stages, run
from skdash.exceptions import DataWarning
from skdash.labels import listing, names_at
from skdash.regression.forward import forward_selection
from skdash.regression.least_squares import Fit, LeastSquares
from skdash.regression.squares import DesignSquares
from skdash.selection.design import Design
from skdash.selection.model import Model

_ALL_STAGES = Stages()


@dataclass(frozen=True, eq=False)
class Answer:
    """The best fits of one size, best first, and what is known of the first."""

    fits: list[Fit]
    solution: Solution


class Subsets:
    """The best subsets of one design, under one model and ridge penalty."""

    def __init__(self, design: Design, model: Model, alpha: float) -> None:
        self.design, self._model, self._alpha = design, model, alpha
        self._usable = model.include | (
            design.varies & ~model.exclude & ((model.lower != 0) | (model.upper != 0))
        )
        # A constant column that is included takes its place, with the least coefficient allowed.
        least = np.clip(0.0, model.lower, model.upper)
        self._lower = np.where(design.varies, model.lower, least)
        self._upper = np.where(design.varies, model.upper, least)
        self._squares = DesignSquares(design, alpha, self._lower, self._upper)
        self._warned = False
        self._pair: Indices | None = None

    @property
    def n_usable(self) -> int:
        """The number of columns that can be chosen."""
        return int(np.count_nonzero(self._usable))

    def best(
        self,
        k: int,
        solver: DashSolver,
        *,
        starts: Sequence[Fit] = (),
        n_best: int = 1,
        stages: Stages = _ALL_STAGES,
    ) -> Answer:
        """Solve for at most k columns. The answer is no worse than any start that has room."""
        clock = Clock()
        k = min(k, self.n_usable)
        known = self._without_search(k)
        if known is not None and (n_best == 1 or k == 0):
            clock.record(known.objective, "least squares")
            kept = np.flatnonzero(self._usable)
            return self._judged([known], known.objective, solver, False, kept, clock.history)

        scale = self.design.scale
        outcome = run(
            replace(self.problem, k=k),
            solver,
            starts=[start.coef(len(scale)) * scale for start in starts],
            n_best=n_best,
            stages=stages,
        )
        found = outcome.solution
        fits = [self._refit(x != 0) for x in outcome.ranked]
        fits += [start for start in starts if self._places(start) <= k]
        fits += [] if known is None else [known]
        if n_best == 1 and not self._alpha and (exact := [fit for fit in fits if fit.is_exact]):
            fits = [self._simplest(min(exact, key=self._places), solver)]
        fits.sort(key=lambda fit: fit.objective)
        distinct: dict[bytes, Fit] = {}
        for fit in fits:
            distinct.setdefault(fit.support.tobytes(), fit)
        answer = self._judged(
            list(distinct.values())[:n_best],
            found.lower_bound if known is None else known.objective,
            solver,
            found.status == "time_limit",
            found.kept,
            found.history,
        )
        if answer.solution.status != "optimal" or outcome.ranking_is_proved:
            return answer
        # With several subsets asked for, "optimal" vouches for them all.
        return Answer(answer.fits, replace(answer.solution, status="feasible"))

    def answer(
        self, found: Fitted, bound: float, solver: DashSolver, timed_out: bool, step: Improvement
    ) -> Answer:
        """A fit of `problem` that was found, and bounded, elsewhere."""
        fits, kept = [self._squares.model(found.held)], np.flatnonzero(self._usable)
        return self._judged(fits, bound, solver, timed_out, kept, [step])

    def merged(self, first: Answer, later: Answer, bound: float, solver: DashSolver) -> Answer:
        """`first`, with a later answer that has room in its size and a further bound for it."""
        history = first.solution.history
        if later.solution.objective < first.solution.objective:
            since = history[-1].seconds if history else 0.0
            history = history + [
                step._replace(seconds=since + step.seconds)
                for step in later.solution.history
                if step.objective < first.solution.objective
            ]
        return self._judged(
            min(first, later, key=lambda answer: answer.solution.objective).fits,
            max(first.solution.lower_bound, bound),
            solver,
            "time_limit" in (first.solution.status, later.solution.status),
            first.solution.kept,
            history,
        )

    @cached_property
    def problem(self) -> Problem:
        """The core's problem, with room for every usable column."""
        design = self.design
        return Problem(
            sigma=design.quadratic(self._alpha),
            mu=design.mu,
            k=self.n_usable,
            lower=self._lower * design.scale,
            upper=self._upper * design.scale,
            rows=Rows.of(len(design.mu)),
            include=self._model.include,
            exclude=~self._usable,
            constant=design.total,
            floor=0.0,
            squares=self._squares,
        )

    def _places(self, fit: Fit) -> int:
        """How many of the k places a fit takes."""
        return self._model.n_included + int((~self._model.include[fit.support]).sum())

    def _simplest(self, exact: Fit, solver: DashSolver) -> Fit:
        """An exact fit that is no larger, and that rounding had no part in choosing.

        With as many columns as rows nearly every subset fits exactly, and the search stops at
        whichever it meets. Forward selection from the best pair repeats, and keeps a true pair.
        """
        included, size = self._model.n_included, self._places(exact)
        if size <= included + 2 or solver.method == "two_stage":
            return exact
        if self._pair is None:
            scan = DashSolver(effort=0, time_limit=solver.time_limit, verbose=False)
            pair = self.best(included + 2, scan).fits[0].support
            self._pair = np.union1d(np.flatnonzero(self._model.include), pair)
        gram, mu = self.problem.sigma, self.design.mu
        other = self._refit(forward_selection(gram, mu, self._usable, self._pair, size))
        return other if other.is_exact else exact

    def _refit(self, held: Mask) -> Fit:
        return self._squares.model(np.flatnonzero(held | self._model.include))

    def _without_search(self, k: int) -> Fit | None:
        """The optimum, where there is no choice to make."""
        if k == self._model.n_included:
            return self._refit(self._model.include)
        return self._unlimited if k == self.n_usable else None

    @cached_property
    def _unlimited(self) -> Fit | None:
        """Least squares on every usable column, if that settles the problem with no limit."""
        if not self._alpha and self.n_usable > self.design.rank_limit:
            return None  # Many subsets fit exactly, and the search looks for a small one.
        index = np.flatnonzero(self._usable)
        system = LeastSquares(self.design, index, self._alpha)
        fit = system.fit(self._lower[index], self._upper[index], if_slack=True)
        # Where columns are collinear only to a coarse rounding, it matters which is left out.
        rounding = self.design.rounding[index].max(initial=0.0)
        return None if fit and len(fit.support) < len(index) and rounding > 1e-11 else fit

    def _judged(
        self,
        fits: list[Fit],
        bound: float,
        solver: DashSolver,
        timed_out: bool,
        kept: Indices,
        history: list[Improvement],
    ) -> Answer:
        objective = fits[0].objective
        if history:
            # The last improvement is the answer, whose value is now known more exactly.
            earlier = [step for step in history[:-1] if step.objective > objective]
            history = [*earlier, history[-1]._replace(objective=objective)]
        solution = judge(
            fits[0].coef(len(self._usable)),
            objective,
            max(bound, 0.0),
            scale=0.0,
            resolution=fits[0].resolution,
            gap_tol=solver.gap_tol,
            timed_out=timed_out,
            kept=kept,
            history=history,
        )
        unresolved = {int(j) for fit in fits for j in fit.unresolved}
        if unresolved and solution.status == "optimal":
            solution = replace(solution, status="feasible")
        if solution.status != "optimal":
            self._warn_once(sorted(unresolved | self._squares.unresolved))
        return Answer(fits, solution)

    def _warn_once(self, unresolved: list[int]) -> None:
        if unresolved and not self._warned:
            self._warned = True
            warnings.warn(
                f"The columns {listing(names_at(unresolved, self.design.sample.names))} are "
                "collinear to more than ten digits, but not exactly, so no subset is proved best. "
                "Drop one of them, or replace it by its difference from the others (a duration "
                "for an end time); centre a variable before taking its powers; or set alpha.",
                DataWarning,
                stacklevel=2,
            )
