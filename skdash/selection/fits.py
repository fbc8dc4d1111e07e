"""A fitted subset, and what the subsets of every loss share: judging and merging answers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skdash.core import (
    ALL_STAGES,
    Budget,
    DashSolver,
    Descent,
    Floats,
    Improvement,
    Indices,
    Problem,
    Selection,
    Solution,
    Stages,
    judge,
)
from skdash.exceptions import DataWarning
from skdash.labels import listing, names_at
from skdash.selection.advice import warn
from skdash.selection.design import Design
from skdash.selection.model import Specification


@dataclass(frozen=True, eq=False)
class Fit:
    """A linear model in the user's units: its non-zero coefficients and where they are.

    With several responses or classes, `values` has a column and `intercept` an entry for each.
    `loss` is the objective without the ridge term. `resolution` and `unresolved` are as in
    `Fitted`. `chosen` has the groups, where those are not just the columns.
    """

    support: Indices
    values: Floats
    intercept: Any
    loss: float
    objective: float
    resolution: float
    unresolved: Indices
    chosen: Indices | None = None
    is_separated: bool = False
    has_converged: bool = True

    @property
    def is_exact(self) -> bool:
        """Whether it leaves nothing but the rounding of y."""
        return self.objective <= self.resolution

    @property
    def groups(self) -> Indices:
        """The groups that it holds."""
        return self.support if self.chosen is None else self.chosen

    def predictor(self, X: Any) -> Floats:
        """The linear predictor of some encoded rows."""
        return X[:, self.support] @ self.values + self.intercept

    def coef(self, p: int) -> Floats:
        """All p coefficients, in a row for each response if there are several."""
        coef = np.zeros((*self.values.shape[1:], p))
        coef[..., self.support] = self.values.T
        return coef


@dataclass(frozen=True, eq=False)
class Answer:
    """The best fits of one size, best first, and what is known of the first."""

    fits: list[Fit]
    solution: Solution


class BaseSubsets(ABC):
    """The best subsets of one design, under one model and ridge penalty."""

    def __init__(self, design: Design, model: Specification, alpha: float) -> None:
        if model.standardize and alpha:
            design = design.with_standardised_ridge()
        self.design, self.model, self.alpha = design, model, alpha
        # A constant column that is held takes the least coefficient allowed.
        least = np.clip(0.0, model.lower, model.upper)
        self._lower = np.where(design.varies, model.lower, least)
        self._upper = np.where(design.varies, model.upper, least)
        self._usable = model.usable(design.varies)
        self._possible = model.rules.possible(self._usable, model.include, model.requirements)
        self._unresolved: set[int] = set()
        self._unconverged: list[tuple[float, Indices]] = []  # Each such fit's bound and columns.
        self._warned = False

    @property
    def n_usable(self) -> int:
        """The number of groups that can be chosen, but for the rules."""
        return int(np.count_nonzero(self._usable))

    @cached_property
    def most_held(self) -> int:
        """No subset that is allowed has more groups. With no rules, it is `n_usable`."""
        return self.model.rules.most_held(self._possible, self.model.include)

    @cached_property
    def selection(self) -> Selection:
        """The rules on the choice, with as many slots as can be filled."""
        model, possible = self.model, self._possible
        return Selection(
            self.most_held,
            model.include,
            ~possible,
            requirements=model.requirements,
            rules=model.rules.as_rules(possible),
        )

    def is_held_back(self, fit: Fit) -> bool:
        """Whether the rules keep every other group from joining this fit's."""
        if not self.selection.rules:
            return False
        held = self.model.include.copy()
        held[fit.groups] = True
        return not (self.model.rules.may_join(held) & self._possible).any()

    @cached_property
    def usable_columns(self) -> Indices:
        """The columns of the groups that can be chosen."""
        groups = self.model.groups
        return np.flatnonzero(self._usable if groups is None else self._usable[groups.of_column])

    @cached_property
    def empty(self) -> Fit:
        """The least-squares fit with no column."""
        design, none = self.design, np.zeros(0, dtype=np.intp)
        values = np.zeros((0, *design.target.shape[1:]))
        return Fit(none, values, design.y_mean, design.total, design.total, 0.0, none)

    @property
    def spread(self) -> float:
        """The length of y, for coefficients with no units."""
        return math.sqrt(self.design.total / math.prod(self.design.target.shape[1:])) or 1.0

    @abstractmethod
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
        """Solve for at most k groups. The answer is no worse than any start of that size."""

    @property
    @abstractmethod
    def problem(self) -> Problem:
        """The core's problem, under `selection`."""

    @abstractmethod
    def fit_to(self, groups: Indices) -> Fit:
        """The optimum on these sorted groups, at the accuracy of the data."""

    def fit_at(self, descent: Descent) -> Fit:
        """A search's own coefficients in the user's units, with no look at the data."""
        design, order = self.design, descent.columns.argsort()
        index, objective = descent.columns[order], max(descent.objective, 0.0)
        values = descent.values[order] / design.scale[index, None]
        values = values.reshape(len(index), *design.target.shape[1:])
        intercept = design.y_mean - design.mean[index] @ values
        loss = max(objective - design.penalty(self.alpha, index, values), 0.0)
        return Fit(index, values, intercept, loss, objective, 0.0, index[:0], descent.held)

    def unproved(self, fit: Fit, solver: DashSolver, seconds: float) -> Answer:
        """The answer of a path's search, which took so many seconds and has no bound."""
        history = [Improvement(seconds, fit.objective, "path")]
        return self._judged([fit], 0.0, solver, False, self.usable_columns, history)

    def rank(self, fit: Fit) -> int:
        """How many coefficients a fit has for each response, as a criterion counts them."""
        return len(fit.support)

    def merged(self, first: Answer, later: Answer, bound: float, solver: DashSolver) -> Answer:
        """`first`, with a later answer that fits in its size, and a further bound."""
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

    def carried(self, known: Answer | None, smaller: Answer | None, solver: DashSolver) -> Answer:
        """For a size that there is no time to solve: its own answer or a smaller size's."""
        best = min(filter(None, (known, smaller)), key=lambda answer: answer.solution.objective)
        found, bound = best.solution, 0.0 if known is None else known.solution.lower_bound
        return self._judged(best.fits, bound, solver, True, found.kept, found.history)

    def followed(self, best: Answer, ranking: Answer, n_best: int, solver: DashSolver) -> Answer:
        """`best`, and then the other fits of a ranking. It is proved only if both are."""
        first, found = best.fits[0], best.solution
        others = [fit for fit in ranking.fits if not np.array_equal(fit.groups, first.groups)]
        statuses = {found.status, ranking.solution.status}
        return self._judged(
            [*best.fits, *others][:n_best],
            found.lower_bound,
            solver,
            "time_limit" in statuses,
            found.kept,
            found.history,
            ranking_is_proved=statuses == {"optimal"},
        )

    def _judged(
        self,
        fits: list[Fit],
        bound: float,
        solver: DashSolver,
        timed_out: bool,
        kept: Indices,
        history: list[Improvement],
        ranking_is_proved: bool = True,
    ) -> Answer:
        objective = fits[0].objective
        if history:
            # The last improvement is the answer, whose value is now known more exactly.
            earlier = [step for step in history[:-1] if step.objective > objective]
            history = [*earlier, history[-1]._replace(objective=objective)]
        unresolved = {int(j) for fit in fits for j in fit.unresolved}
        has_converged = all(fit.has_converged for fit in fits)
        solution = judge(
            fits[0].coef(len(self._lower)),
            objective,
            max(bound, 0.0),
            scale=0.0,
            resolution=fits[0].resolution,
            gap_tol=solver.gap_tol,
            timed_out=timed_out,
            kept=kept,
            history=history,
            is_vouched=ranking_is_proved and has_converged and not unresolved,
        )
        if solution.status != "optimal":
            self._warn_once(sorted(unresolved | self._unresolved))
            self._warn_of_convergence(fits)
        return Answer(fits, solution)

    def _warn_of_convergence(self, fits: list[Fit]) -> None:
        """Name the columns of a fit that has not converged, if it is or could be among these."""
        unconverged = [fit.support for fit in fits if not fit.has_converged]
        unconverged += [index for bound, index in self._unconverged if bound < fits[-1].objective]
        if unconverged and not self._warned:
            self._warned = True
            names = names_at(unconverged[0], self.design.sample.names)
            warn(
                f"The fit to the columns {listing(names)}"
                " did not converge, so the answer may not be the best one. Look for huge cells, "
                "such as a code for a missing value, and for weights or bounds that are many "
                "orders of magnitude apart. Correct, clip or transform them.",
                DataWarning,
                stacklevel=2,
            )

    def _warn_once(self, unresolved: list[int]) -> None:
        if unresolved and not self._warned:
            self._warned = True
            warn(
                f"The columns {listing(names_at(unresolved, self.design.sample.names))} are "
                "collinear to more than ten digits, but not exactly, so no subset is proved best. "
                "Drop one of them, or replace it by its difference from the others (a duration "
                "for an end time); centre a variable before taking its powers; or set alpha.",
                DataWarning,
                stacklevel=2,
            )
