"""Choosing k by an information criterion."""

from __future__ import annotations

from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from itertools import groupby
from numbers import Real
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar
from sklearn.utils.validation import check_is_fitted

from skdash._docstrings import filled_from
from skdash.core import Budget, DashSolver, Floats, Indices, Score, Stages, adjusted, resolve
from skdash.exceptions import DataWarning, InfeasibleError
from skdash.selection import fragments
from skdash.selection.advice import warn
from skdash.selection.best_models import Ranking, as_frame
from skdash.selection.design import Design
from skdash.selection.estimator import BaseSubsetEstimator, warn_that_no_column_helps
from skdash.selection.fits import Answer, BaseSubsets, Fit
from skdash.selection.grouped import GroupSubsets
from skdash.selection.inputs import Sample
from skdash.selection.model import checked_alpha
from skdash.selection.path import SubsetPath
from skdash.selection.sizes import budget_of_fit, is_all, warn_if_largest
from skdash.selection.sweeps import PathOptions

# Whole weights whose mean is above this are more likely sizes or precisions than counts of rows.
_MOST_REPEATS = 10
# Scores that differ by less than this for each row differ by rounding.
TIE = 1e-9
# With n_best above 1, the share of a limit on the whole fit that goes to choosing the model.
_CHOICE_SHARE = 0.7
# A score is proved lowest if its bound is within this of it, for each row.
_PROVED = 1e-6


class Verdict(NamedTuple):
    """A path and its scores, the final answer, a bound on the scores, and that of no column."""

    path: list[Answer]
    scores: Floats
    answer: Answer
    bound: float
    empty: float


@dataclass(frozen=True)
class Capped:
    """A `Score` that rules out more than `most` coefficients, which a few wide groups may have."""

    score: Score
    most: int

    @property
    def floor(self) -> float:
        """See `Score`."""
        return self.score.floor

    def __call__(self, values: Floats, counts: Indices) -> Floats:
        """See `Score`."""
        return np.where(counts <= self.most, self.score(values, counts), np.inf)

    def level(self, score: float, counts: Indices) -> Floats:
        """See `Score`."""
        return np.where(counts <= self.most, self.score.level(score, counts), -np.inf)


@dataclass(repr=False, eq=False)
class ByCriterion(BaseSubsetEstimator):
    """The size is that of the subset with the lowest information criterion."""

    ks: Iterable[int] | Literal["all"] | None = None
    _: KW_ONLY
    criterion: str = "bic"
    ebic_gamma: float = 1.0
    alpha: float = 0.0

    _CRITERIA: ClassVar[tuple[str, ...]] = ("aic", "aicc", "bic", "ebic")

    # Fitted state that a model stored by an earlier release lacks.
    _best_models = None
    _ranking_is_proved = False

    @filled_from(fragments)
    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Solve every size, and keep the one with the lowest criterion.

        Parameters
        ----------
        {TRAINING_X_OR_DASK}
        {TRAINING_Y}
        {SAMPLE_WEIGHT}

        {RETURNS_SELF}
        """
        if self.criterion not in self._CRITERIA:
            raise ValueError(f"criterion must be one of {self._CRITERIA}, got {self.criterion!r}.")
        check_scalar(self.ebic_gamma, "ebic_gamma", Real, min_val=0, max_val=1)
        alpha, solver = checked_alpha(self.alpha), resolve(self.solver)
        budget = budget_of_fit(self.ks, solver)
        sample, model = self._prepare(X, y, sample_weight)
        model.require_feasible_table(sample, solver.memory_limit)
        design, every_size = self._design(sample), is_all(self.ks)
        n, p = self._observations(sample, design), model.n_allowed_columns
        _warn_if_repeated(n, design.n_rows)
        # As the residual degrees of freedom run out, the loss falls faster than any penalty rises.
        crowded = p > design.rank_limit - 2 if every_size else 3 * p >= 2 * n
        most = (design.n_rows if every_size else n) // 2
        is_capped = crowded and model.groups is not None and (self.ks is None or every_size)
        model, slots = model.within(most) if is_capped else (model, most)
        ks = model.sizes(self.ks, sample, slots if crowded else None, solver.memory_limit)

        subsets = self._subsets(design, model, alpha)
        score = self._score(subsets, sample, n)
        score = Capped(score, max(most, model.n_included_columns)) if is_capped else score
        for_choice = budget if self.n_best == 1 else budget.share(_CHOICE_SHARE)
        verdict = self._choose(subsets, score, ks, solver, for_choice)
        ranking = self._ranking(subsets, score, ks, verdict, TIE * n, solver, budget)
        if self.n_best > 1 and not alpha and ranking.best[0].score < verdict.scores.min() - TIE * n:
            verdict = self._improved(subsets, ks, verdict, ranking, solver, budget)
        self.path_, self.criterion_ = SubsetPath._of(ks, verdict.path, subsets), verdict.scores
        self.k_, least = ks[int(np.argmin(verdict.scores))], float(verdict.scores.min())
        self.criterion_bound_ = float(min(verdict.bound, least))
        self._best_models = ranking.rows()
        is_lowest = not alpha and least - self.criterion_bound_ <= _PROVED * n
        self._ranking_is_proved = bool(is_lowest if self.n_best == 1 else ranking.is_proved)
        self._adopt(verdict.answer, subsets, self.k_)
        self._warn_of_fit(verdict.answer.fits[0])
        warn_if_largest(self.k_, ks, ks[-1] if every_size else subsets.most_held)
        if verdict.empty < least - TIE * n:
            warn_that_no_column_helps(
                model, ks, self.criterion.upper(), has_intercept=self._HAS_INTERCEPT
            )
        return self

    @property
    def best_models_(self) -> pd.DataFrame:
        """The `n_best` subsets with the lowest criterion over all the sizes, lowest first."""
        check_is_fitted(self)
        rows = self._best_models
        if rows is None:
            if len(self._ranked) > 1:
                raise AttributeError(
                    "This model was stored by a release that ranked the subsets of one size only, "
                    "as in best_subsets_. Fit it again to get best_models_."
                )
            groups = None if self._ranked_groups is None else self._ranked_groups[0]
            size = len(self.selected_groups_)
            rows = [(self._ranked[0][0], groups, size, float(self.criterion_.min()))]
        return as_frame(rows, self._names, is_proved=self._ranking_is_proved)

    def _observations(self, sample: Sample, design: Design) -> int:
        """The criterion's n."""
        return design.observations

    @abstractmethod
    def _score(self, subsets: BaseSubsets, sample: Sample, n: int) -> Score:
        """The criterion, for n rows."""

    def _choose(
        self, subsets: BaseSubsets, score: Score, ks: list[int], solver: DashSolver, budget: Budget
    ) -> Verdict:
        """Trace the path, and then look for the least score itself.

        A criterion counts coefficients and k counts groups, so the least need not be on the path.
        """
        assert isinstance(subsets, GroupSubsets)

        def scored(fit: Fit) -> float:
            return float(score(np.array([fit.loss]), np.array([subsets.rank(fit)]))[0])

        # A ridge penalty picks each size's subset by more than its loss, so each needs its proof.
        every_size, brief = is_all(self.ks), solver.certify and "auto"
        on_path = adjusted(solver, certify=brief) if every_size and not subsets.alpha else solver
        path = self._trace(subsets, ks, on_path, budget.share(0.5), PathOptions(every_size))
        scores, bound = np.array([scored(answer.fits[0]) for answer in path]), np.inf
        plain, direct = subsets, adjusted(solver, method="refined", backend="native")
        if subsets.alpha:
            plain = type(subsets)(subsets.design, subsets.model, 0.0, quiet=True)
            direct = adjusted(direct, certify=brief, effort=0)
        # With a ridge only the bound is used. Of single columns, the descents have been made.
        searches = not subsets.alpha and (subsets.model.groups is not None or solver.effort > 0)
        stages = Stages(filter=False, search=searches)
        for_least = budget.share(1.0 if self.n_best == 1 else 0.5)
        for run in _runs(ks):
            sizes = range(ks[run.start], ks[run.stop - 1] + 1)
            start = path[run.start + int(np.argmin(scores[run]))].fits[0]
            if (result := _least(plain, score, sizes, direct, start, stages, for_least)) is None:
                bound = -np.inf
                continue
            found, least = result
            bound, at = min(bound, least), run.start + max(len(found.fits[0].groups) - sizes[0], 0)
            if len(found.fits[0].groups) < ks[at]:
                # Some of its slots are unused, so its bound is not one for this size.
                if subsets.model.groups is None and found.fits[0].loss > path[at].fits[0].loss:
                    continue
                found = replace(found, solution=replace(found.solution, lower_bound=0.0))
            if plain is subsets and scored(found.fits[0]) <= scores[at]:
                path[at], scores[at] = (
                    _bounded(subsets, found, path[at], solver),
                    scored(found.fits[0]),
                )
        best = int(np.argmin(scores))
        answer = self._ranked_around(subsets, score, path[best], ks[best], solver, budget)
        return Verdict(path, scores, answer, bound, scored(subsets.empty))

    def _by_score(self, subsets: BaseSubsets, score: Score) -> tuple[GroupSubsets, Score]:
        """The same subsets and criterion, in the form in which the core minimises a score."""
        assert isinstance(subsets, GroupSubsets)
        return subsets, score

    def _ranking(
        self,
        subsets: BaseSubsets,
        score: Score,
        ks: list[int],
        verdict: Verdict,
        tie: float,
        solver: DashSolver,
        budget: Budget,
    ) -> Ranking:
        """The best few subsets of all the sizes. For the best one alone, nothing is solved."""
        fitted, chosen = verdict.answer.fits[0], int(np.argmin(verdict.scores))
        ranking = Ranking(subsets, score, ks, self.n_best, fitted, tie)
        is_on_path = np.array_equal(fitted.groups, verdict.path[chosen].fits[0].groups)
        ranking.offer(fitted, verdict.scores[chosen] if is_on_path else None)
        if self.n_best == 1:
            return ranking
        for answer, value in zip(verdict.path, verdict.scores, strict=True):
            ranking.offer(answer.fits[0], value)
        if subsets.alpha:
            ranking.search_by_size(verdict.answer, solver, budget)
            return ranking
        for fit in verdict.answer.fits[1:]:
            ranking.offer(fit)
        runs = [range(ks[run.start], ks[run.stop - 1] + 1) for run in _runs(ks)]
        ranking.search(*self._by_score(subsets, score), runs, solver, budget)
        return ranking

    def _improved(
        self,
        subsets: BaseSubsets,
        ks: list[int],
        verdict: Verdict,
        ranking: Ranking,
        solver: DashSolver,
        budget: Budget,
    ) -> Verdict:
        """The verdict, once the ranking has found a better subset than the path had."""
        better, path, scores = ranking.best[0], list(verdict.path), verdict.scores.copy()
        at, found = (
            bisect_left(ks, better.k),
            subsets.unproved(better.fit, solver, budget.elapsed()),
        )
        if subsets.model.groups is not None:
            # The old bound may be for subsets with fewer coefficients than this one has.
            path[at], scores[at] = found, better.score
        else:
            for later in range(at, len(ks)):
                if later == at or path[later].fits[0].objective > better.fit.objective:
                    path[later] = _bounded(subsets, found, path[later], solver)
                    scores[later] = better.score
        others = replace(found, fits=ranking.of_size(better.k))
        answer = subsets.followed(path[at], others, self.n_best, solver)
        return verdict._replace(path=path, scores=scores, answer=answer)

    def _ranked_around(
        self,
        subsets: GroupSubsets,
        score: Score,
        best: Answer,
        k: int,
        solver: DashSolver,
        budget: Budget,
    ) -> Answer:
        """The chosen answer, followed by the next best of its size."""
        if self.n_best == 1:
            return best
        if subsets.model.groups is None:
            return subsets.best(k, solver, starts=best.fits, n_best=self.n_best, within=budget)
        if subsets.alpha:
            found = subsets.best(k, solver, starts=best.fits, n_best=self.n_best, within=budget)
        else:
            size = len(best.fits[0].groups)
            native = adjusted(solver, method="refined", backend="native")
            sizes = range(size, size + 1)
            found = subsets.least(
                score, sizes, native, starts=best.fits, n_best=self.n_best, within=budget
            )[0]
        return subsets.followed(best, found, self.n_best, solver)

    def _choice(self) -> list[str]:
        ks = self.path_.ks
        lines = [
            f"chosen by  {self.criterion.upper()} = {self.criterion_.min():.6g}, "
            f"the lowest of {len(ks)} sizes from {ks[0]} to {ks[-1]}"
        ]
        if hasattr(self, "criterion_bound_"):  # A model stored by the first release has none.
            lines.append(f"           no subset of these sizes beats {self.criterion_bound_:.6g}")
        if self._best_models is not None and len(self._best_models) > 1:
            weights = self.best_models_["weight"]
            which = "best (proved)" if self._ranking_is_proved else "best found"
            lines.append(
                f"           the first of the {len(weights)} {which} has weight {weights[0]:.2f}"
            )
        return lines


def _runs(ks: list[int]) -> Iterator[slice]:
    """The positions of each run of consecutive sizes."""
    for _, run in groupby(range(len(ks)), lambda at: ks[at] - at):
        positions = list(run)
        yield slice(positions[0], positions[-1] + 1)


def _least(
    subsets: GroupSubsets,
    score: Score,
    sizes: range,
    solver: DashSolver,
    start: Fit,
    stages: Stages,
    budget: Budget,
) -> tuple[Answer, float] | None:
    """`least`, with the smaller sizes too if none of these can be held and has a finite score."""
    for tried in (sizes, range(sizes.stop)):
        with suppress(InfeasibleError):
            return subsets.least(score, tried, solver, starts=[start], stages=stages, within=budget)
    return None


def _bounded(subsets: BaseSubsets, found: Answer, known: Answer, solver: DashSolver) -> Answer:
    """An answer with the least score, and with what the path knows of its size."""
    if np.array_equal(found.fits[0].groups, known.fits[0].groups):
        return subsets.merged(known, known, found.solution.lower_bound, solver)
    return subsets.merged(found, found, known.solution.lower_bound, solver)


def _warn_if_repeated(n: int, rows: int) -> None:
    """Say so if a criterion's n, for this many rows, looks like a mistake."""
    if n > _MOST_REPEATS * rows:
        warn(
            f"The sample weights are whole numbers, so they count as repeated rows: the criterion "
            f"takes n = {n} for these {rows} rows, and so favours more columns. If they are sizes "
            "or precisions, not counts, pass sample_weight / sample_weight.mean().",
            DataWarning,
            stacklevel=3,
        )
