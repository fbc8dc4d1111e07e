"""Subsets of groups under any loss: to the core as a `GroupProblem`, and back as fits."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from skdash.core import (
    ALL_STAGES,
    Budget,
    DashSolver,
    Floats,
    GroupFit,
    GroupProblem,
    Groups,
    Indices,
    Outcome,
    Quadratic,
    Score,
    Stages,
    run,
)
from skdash.selection.collinearity import basis, collinear_set
from skdash.selection.design import Design
from skdash.selection.fits import Answer, BaseSubsets, Fit
from skdash.selection.model import Specification

# The most fits that are remembered, and the most coefficients in them: 32 MB.
_REMEMBERED, _REMEMBERED_COEFFICIENTS = 4096, 2**22
_UNFILTERED = Stages(filter=False)


class GroupSubsets(BaseSubsets):
    """Also the core's `Data`. A loss supplies at least `_fit` and `negative_gradient`."""

    loss: Any = None
    intercept = False
    unit = 1
    squares: Any = None

    def __init__(
        self, design: Design, model: Specification, alpha: float, *, quiet: bool = False
    ) -> None:
        super().__init__(design, model, alpha)
        self._warned = quiet
        self.groups = model.groups or Groups(np.arange(len(model.lower)))
        self.ridge, self.error = self.design.ridge(alpha), design.gram_error
        self.rows = design.rank_limit
        self._included = np.flatnonzero(model.include)
        # With an intercept, no ridge and no bounds, one level of a category is redundant.
        is_free = np.isinf(model.lower) & np.isinf(model.upper) & model.fit_intercept & (not alpha)
        self._free_spans = [span for span in model.spans if is_free[span].all()]
        self._is_redundant = np.zeros(len(is_free), dtype=bool)
        self._is_redundant[[span[design.mean[span].argmax()] for span in self._free_spans]] = True
        self._fits: dict[bytes, tuple[Fit, float]] = {}
        self._bases: dict[bytes, Indices] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_fits": {}, "_bases": {}}

    @abstractmethod
    def _fit(self, index: Indices) -> tuple[Fit, float]:
        """The optimum on these sorted columns, and a bound on it."""

    @abstractmethod
    def negative_gradient(self, groups: Indices) -> Floats:
        """See `Data`."""

    def predictor(self, groups: Indices) -> Floats:
        """See `Data`."""
        return self._predictor_of(self._both(groups)[0])

    def _predictor_of(self, fit: Fit) -> Floats:
        return np.ascontiguousarray(np.atleast_2d(fit.predictor(self.design.sample.X).T))

    def columns(self, index: Indices) -> Floats:
        """See `Data`."""
        return self.design.columns(index).T

    def products(self, neg_gradients: Floats) -> Floats:
        """See `Data`."""
        return self.design.lift(neg_gradients.T)

    def independent(self, index: Indices) -> Indices:
        """See `Data`."""
        index = index[~self._is_redundant[index]]
        # Threads share the caches, and another may clear one at any time: so look only once.
        if (known := self._bases.get(key := index.tobytes())) is None:
            if len(self._bases) > _REMEMBERED:
                self._bases.clear()
            known = self._bases[key] = self._basis(index)
        return known

    def _basis(self, index: Indices) -> Indices:
        return index[np.sort(basis(self.design, index)[0])]

    def underrated(self, groups: Indices) -> Indices:
        """See `Data`. A sum of squares is its own quadratic."""
        return groups[:0]

    def collinear_set(self, index: Indices) -> Indices:
        """See `Data`."""
        return index[:0] if self.alpha else collinear_set(self.design, index)

    def fit(self, groups: Indices) -> GroupFit:
        """See `Data`."""
        fit, bound = self._both(groups)
        return GroupFit(fit.groups, fit.objective, bound, fit.resolution)

    def fit_to(self, groups: Indices) -> Fit:
        """See `BaseSubsets`."""
        return self._both(groups)[0]

    def rank(self, fit: Fit) -> int:
        """See `BaseSubsets`."""
        return len(self.independent(self.groups.columns(fit.groups)))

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
        """See `BaseSubsets`."""
        problem = self.problem.with_k(min(k, self.most_held))
        outcome, fits = self._run(problem, solver, starts, n_best, stages, within)
        return self._answer(fits, outcome.solution.lower_bound, solver, outcome)

    def least(
        self,
        score: Score,
        ks: range,
        solver: DashSolver,
        *,
        starts: Sequence[Fit],
        within: Budget,
        n_best: int = 1,
        stages: Stages = _UNFILTERED,
    ) -> tuple[Answer, float]:
        """The subsets with the least score among the sizes `ks`, and a bound on that score.

        The answer's own bound is for the subsets with no more coefficients than it has.
        """
        selection = replace(self.selection, k=min(ks[-1], self.most_held))
        selection = replace(selection, min_k=min(ks[0], selection.k, len(selection.candidates)))
        problem = replace(self.problem, selection=selection, score=score, floor=-np.inf)
        outcome, fits = self._run(problem, solver, starts, n_best, stages, within)
        found, rank = outcome.solution, np.array([self.rank(fits[0])])
        bound = float(score.level(found.lower_bound, rank)[0]) if found.gap < np.inf else 0.0
        return self._answer(fits, bound, solver, outcome), found.lower_bound

    def _run(
        self,
        problem: GroupProblem,
        solver: DashSolver,
        starts: Sequence[Fit],
        n_best: int,
        stages: Stages,
        within: Budget | None,
    ) -> tuple[Outcome, list[Fit]]:
        """What the core finds, and the best distinct fits among that and the starts."""
        warm = [np.bincount(fit.groups, minlength=problem.size).astype(float) for fit in starts]
        outcome = run(problem, solver, starts=warm, n_best=n_best, stages=stages, within=within)
        found = sorted([*outcome.ranked, *filter(problem.allows, warm)], key=problem.objective)
        fits = (self._both(np.flatnonzero(x))[0] for x in found)
        return outcome, list({fit.groups.tobytes(): fit for fit in fits}.values())[:n_best]

    def _answer(
        self, fits: list[Fit], bound: float, solver: DashSolver, outcome: Outcome
    ) -> Answer:
        found = outcome.solution
        kept, timed_out = np.sort(self.groups.columns(found.kept)), outcome.timed_out
        return self._judged(
            fits, bound, solver, timed_out, kept, found.history, outcome.ranking_is_proved
        )

    def _quadratic(self) -> Quadratic:
        """The problem's Σ."""
        return self.design.quadratic(self.alpha)

    @cached_property
    def problem(self) -> GroupProblem:
        """See `BaseSubsets`."""
        design = self.design
        return GroupProblem(
            sigma=self._quadratic(),
            mu=design.mu.T.reshape(len(self._lower), -1),
            selection=self.selection,
            lower=self._lower * design.scale,
            upper=self._upper * design.scale,
            constant=design.total,
            groups=self.groups,
            data=self,
        )

    def _both(self, groups: Indices) -> tuple[Fit, float]:
        if (known := self._fits.get(key := groups.tobytes())) is None:
            index = np.sort(self.groups.columns(groups))
            fit, bound = self._fit(index[~self._is_redundant[index]])
            self._unresolved.update(fit.unresolved.tolist())
            if not fit.has_converged:
                self._unconverged.append((bound, index))
            used = np.concatenate([self.groups.of_column[fit.support], self._included])
            fit = self._centred(replace(fit, chosen=self.model.requirements.closure(used)))
            if len(self._fits) > min(
                _REMEMBERED, 16 + _REMEMBERED_COEFFICIENTS / (fit.values.size + 1)
            ):
                self._fits.clear()
            known = self._fits[key] = fit, bound
            if len(fit.groups) <= len(groups):
                self._fits.setdefault(fit.groups.tobytes(), known)
        return known

    def _centred(self, fit: Fit) -> Fit:
        """Where nothing else settles a category's effects, make their weighted mean 0."""
        if not self._free_spans:
            return fit
        design, coef, intercept = self.design, fit.coef(len(self._lower)), fit.intercept
        for span in self._free_spans:
            mean = coef[..., span] @ design.mean[span]
            coef[..., span] -= np.multiply.outer(mean, design.varies[span])
            intercept = intercept + mean
        return with_coef(fit, coef, intercept)


def with_coef(fit: Fit, coef: Floats, intercept: Any) -> Fit:
    """A fit with other coefficients, as `Fit.coef` gives them."""
    support = np.flatnonzero(np.atleast_2d(coef).any(axis=0))
    intercept = intercept if np.ndim(intercept) else float(intercept)
    return replace(fit, support=support, values=coef[..., support].T, intercept=intercept)
