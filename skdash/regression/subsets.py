"""One regression at any size: to the core as a `Problem`, and back in the user's units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from skdash.core.arrays import Indices, Mask
from skdash.core.problem import Problem, Rows
from skdash.core.problem.squares import Fitted
from skdash.core.proof.squares.polish import has_rival
from skdash.core.runtime.clock import Clock
from skdash.core.settings import DashSolver
from skdash.core.solution import Improvement
from skdash.core.solver import Stages, run
from skdash.regression.forward import forward_selection
from skdash.regression.least_squares import LeastSquares
from skdash.regression.squares import DesignSquares
from skdash.selection.design import Design
from skdash.selection.fits import ALL_STAGES, Answer, BaseSubsets, Fit
from skdash.selection.model import Model


class Subsets(BaseSubsets):
    """The best subsets of single columns, for one response."""

    def __init__(self, design: Design, model: Model, alpha: float) -> None:
        super().__init__(design, model, alpha)
        self._squares = DesignSquares(design, alpha, self._lower, self._upper)
        self._unresolved = self._squares.unresolved
        self._pair: Indices | None = None

    def best(
        self,
        k: int,
        solver: DashSolver,
        *,
        starts: Sequence[Fit] = (),
        n_best: int = 1,
        stages: Stages = ALL_STAGES,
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
        if n_best == 1 and not self.alpha and (exact := [fit for fit in fits if fit.is_exact]):
            fits = [self._simplest(min(exact, key=self._places), solver)]
        fits.sort(key=lambda fit: fit.objective)
        distinct: dict[bytes, Fit] = {}
        for fit in fits:
            distinct.setdefault(fit.support.tobytes(), fit)
        return self._judged(
            list(distinct.values())[:n_best],
            found.lower_bound if known is None else known.objective,
            solver,
            found.status == "time_limit",
            found.kept,
            found.history,
            outcome.ranking_is_proved,
        )

    def answer(
        self, found: Fitted, bound: float, solver: DashSolver, timed_out: bool, step: Improvement
    ) -> Answer:
        """A fit of `problem` that was found, and bounded, elsewhere."""
        fits, kept = [self._squares.model(found.held)], np.flatnonzero(self._usable)
        return self._judged(fits, bound, solver, timed_out, kept, [step])

    @cached_property
    def problem(self) -> Problem:
        """The core's problem, with room for every usable column."""
        design = self.design
        return Problem(
            sigma=design.quadratic(self.alpha),
            mu=design.mu,
            k=self.n_usable,
            lower=self._lower * design.scale,
            upper=self._upper * design.scale,
            rows=Rows.of(len(design.mu)),
            include=self.model.include,
            exclude=~self._usable,
            constant=design.total,
            floor=0.0,
            squares=self._squares,
        )

    def _places(self, fit: Fit) -> int:
        """How many of the k places a fit takes."""
        return self.model.n_included + int((~self.model.include[fit.support]).sum())

    def _simplest(self, exact: Fit, solver: DashSolver) -> Fit:
        """An exact fit that is no larger, and that rounding had no part in choosing.

        With as many columns as rows nearly every subset fits exactly, and the search stops at
        whichever it meets. Forward selection from the best pair repeats, and keeps a true pair.
        """
        included, size = self.model.n_included, self._places(exact)
        if size <= included + 2 or solver.method == "two_stage":
            return exact
        if self._pair is None:
            scan = DashSolver(effort=0, time_limit=solver.time_limit, verbose=False)
            pair = self.best(included + 2, scan).fits[0].support
            self._pair = np.union1d(np.flatnonzero(self.model.include), pair)
        gram, mu = self.problem.sigma, self.design.mu
        other = self._refit(forward_selection(gram, mu, self._usable, self._pair, size))
        return other if other.is_exact else exact

    def _refit(self, held: Mask) -> Fit:
        return self._squares.model(np.flatnonzero(held | self.model.include))

    def _without_search(self, k: int) -> Fit | None:
        """The optimum, where there is no choice to make."""
        if k == self.model.n_included:
            return self._refit(self.model.include)
        return self._unlimited if k == self.n_usable else None

    @cached_property
    def _unlimited(self) -> Fit | None:
        """Least squares on every usable column, if that settles the problem with no limit."""
        if not self.alpha and self.n_usable > self.design.rank_limit:
            return None  # Many subsets fit exactly, and the search looks for a small one.
        index = np.flatnonzero(self._usable)
        system = LeastSquares(self.design, index, self.alpha)
        fit = system.fit(self._lower[index], self._upper[index], if_slack=True)
        # Where columns are collinear only to a coarse rounding, it matters which is left out.
        if fit is None or len(fit.support) == len(index):
            return fit
        if self.design.rounding[index].max() > 1e-11 or len(fit.unresolved):
            return None
        if not fit.is_exact and has_rival(self.problem, self._squares.fit(fit.support)):
            return None
        return fit
