"""One regression at any size: to the core as a `QuadraticProblem`, and back in the user's units."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from skdash.core import (
    ALL_STAGES,
    AllSizes,
    Budget,
    DashSolver,
    Improvement,
    Indices,
    Mask,
    QuadraticProblem,
    Rows,
    Stages,
    has_rival,
    run,
)
from skdash.regression.forward import forward_selection
from skdash.regression.least_squares import LeastSquares
from skdash.regression.squares import DesignSquares
from skdash.selection.design import Design
from skdash.selection.fits import Answer, BaseSubsets, Fit
from skdash.selection.model import Specification


class Subsets(BaseSubsets):
    """The best subsets of single columns, for one response."""

    def __init__(self, design: Design, model: Specification, alpha: float) -> None:
        super().__init__(design, model, alpha)
        self._squares = DesignSquares(self.design, alpha, self._lower, self._upper)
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
        within: Budget | None = None,
    ) -> Answer:
        """Solve for at most k columns. The answer is no worse than any start of that size."""
        budget = Budget.of(solver) if within is None else within.part(solver.time_limit)
        k = min(k, self.most_held)
        known = self._without_search(k)
        if known is not None and (n_best == 1 or k == 0):
            history = [Improvement(budget.elapsed(), known.objective, "least squares")]
            kept = np.flatnonzero(self._usable)
            return self._judged([known], known.objective, solver, False, kept, history)

        scale = self.design.scale
        outcome = run(
            self.problem.with_k(k),
            solver,
            starts=[start.coef(len(scale)) * scale for start in starts],
            n_best=n_best,
            stages=stages,
            within=budget,
        )
        found = outcome.solution
        fits = [self._refit(x != 0) for x in outcome.ranked]
        fits += [start for start in starts if self._slots(start) <= k]
        fits += [] if known is None else [known]
        if n_best == 1 and not self.alpha and (exact := [fit for fit in fits if fit.is_exact]):
            fits = [self._simplest(min(exact, key=self._slots), solver, budget)]
        fits.sort(key=lambda fit: fit.objective)
        distinct: dict[bytes, Fit] = {}
        for fit in fits:
            distinct.setdefault(fit.support.tobytes(), fit)
        return self._judged(
            list(distinct.values())[:n_best],
            found.lower_bound if known is None else known.objective,
            solver,
            outcome.timed_out,
            found.kept,
            found.history,
            outcome.ranking_is_proved,
        )

    def fit_to(self, groups: Indices) -> Fit:
        """See `BaseSubsets`."""
        return self._squares.model(groups)

    def answers(self, tree: AllSizes, solver: DashSolver) -> list[Answer]:
        """The best fit that a tree has of each size, with its bound."""
        kept, history = np.flatnonzero(self._usable), [Improvement(tree.seconds, 0.0, "native")]
        return [
            self._judged([self._squares.model(held)], bound, solver, tree.timed_out, kept, history)
            for held, bound in zip(tree.subsets, tree.bounds, strict=True)
        ]

    @cached_property
    def problem(self) -> QuadraticProblem:
        """See `BaseSubsets`."""
        design = self.design
        return QuadraticProblem(
            sigma=design.quadratic(self.alpha),
            mu=design.mu,
            selection=self.selection,
            lower=self._lower * design.scale,
            upper=self._upper * design.scale,
            rows=Rows.of(len(design.mu)),
            constant=design.total,
            floor=0.0,
            squares=self._squares,
        )

    def _slots(self, fit: Fit) -> int:
        """How many of the k slots a fit takes."""
        return self.model.n_included + int((~self.model.include[fit.support]).sum())

    def _simplest(self, exact: Fit, solver: DashSolver, budget: Budget) -> Fit:
        """An exact fit that is no larger, and that rounding had no part in choosing.

        With as many columns as rows nearly every subset fits exactly, and the search stops at
        whichever it meets. Forward selection from the best pair repeats, and keeps a true pair.
        """
        included, size = self.model.n_included, self._slots(exact)
        if size <= included + 2 or solver.method == "two_stage":
            return exact
        if self._pair is None:
            scan = DashSolver(effort=0, verbose=False)
            pair = self.best(included + 2, scan, within=budget).fits[0].support
            self._pair = np.union1d(np.flatnonzero(self.model.include), pair)
        gram, mu = self.problem.sigma, self.design.mu
        held = forward_selection(gram, mu, self._possible, self._pair, size)
        if not self.selection.meets_rules(held | self.model.include):
            return exact
        other = self._refit(held)
        return other if other.is_exact else exact

    def _refit(self, held: Mask) -> Fit:
        return self._squares.model(np.flatnonzero(held | self.model.include))

    def _without_search(self, k: int) -> Fit | None:
        """The optimum, where there is no choice to make."""
        if k == self.model.n_included:
            return self._refit(self.model.include)
        return self._unlimited if k == self.n_usable and not self.selection.rules else None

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
