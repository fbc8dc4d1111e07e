"""Best-subset regression with k chosen by an information criterion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skdash import _references
from skdash._docstrings import filled_from
from skdash.core import AllSizes, Bar, Budget, DashSolver, Floats, Score, adjusted, unused_slots
from skdash.regression.base import BaseSubsetRegressor
from skdash.regression.grouped import GroupSquares
from skdash.regression.scores import Criterion
from skdash.regression.subsets import Subsets
from skdash.regression.tracing import trace_columns
from skdash.selection import fragments
from skdash.selection.criteria import TIE, ByCriterion, Verdict
from skdash.selection.fits import Answer, BaseSubsets
from skdash.selection.grouped import GroupSubsets
from skdash.selection.inputs import Sample
from skdash.selection.sizes import is_all
from skdash.selection.sweeps import PathOptions


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False)
class DashSubsetRegressorIC(BaseSubsetRegressor, ByCriterion):
    """Best-subset regression with k chosen by an information criterion.

    A subset that is fitted to n rows scores ``n·log(2π·RSS/n) + n`` plus a penalty on its m
    coefficients: the rank d of its columns, and one more with an intercept.

    {PENALTIES}

    Mallows' ``"cp"`` is ``RSS/s² − n + 2m``, with s² from the fit to all the columns, so it needs
    more rows than columns. Several responses count as one long one, with a common variance: n and
    m are multiplied by their number.

    Parameters
    ----------
    {KS_OF_CRITERION}
    {FIT_INTERCEPT}
    {SUBSET_PARAMETERS}
    {SOLVER_OF_CRITERION}
    criterion : {"bic", "aic", "aicc", "cp", "ebic"}, default="bic"
        {CHOICE_OF_CRITERION}
    {EBIC_GAMMA_AND_ALPHA}

    Attributes
    ----------
    {CRITERION_ATTRIBUTES}
    {REGRESSION_COEF}
    {SUBSET_ATTRIBUTES}

    See Also
    --------
    DashSubsetRegressor : Fits one size.
    DashSubsetRegressorCV : Chooses k and `alpha` by cross-validation.
    skdash.plotting.plot_criterion : Draws the scores.

    References
    ----------
    - Mallows (1973). Some comments on Cp. Technometrics 15.
    {CRITERION_PAPERS}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skdash import DashSubsetRegressorIC
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = DashSubsetRegressorIC(n_best=3).fit(X, y)
    >>> model.k_, model.best_models_["k"].tolist()
    (5, [5, 6, 6])
    """

    _CRITERIA = ("aic", "aicc", "bic", "cp", "ebic")

    def _score(self, subsets: BaseSubsets, sample: Sample, n: int) -> Criterion:
        design, usable = subsets.design, subsets.usable_columns
        criterion = Criterion.of(self.criterion, design, usable, n, self.ebic_gamma)
        return criterion if isinstance(subsets, Subsets) else criterion.floored(design)

    def _by_score(self, subsets: BaseSubsets, score: Score) -> tuple[GroupSubsets, Score]:
        if not isinstance(subsets, Subsets):
            return super()._by_score(subsets, score)
        assert isinstance(score, Criterion)
        design = subsets.design
        return GroupSquares(design, subsets.model, 0.0, quiet=True), score.floored(design)

    def _choose(
        self, subsets: BaseSubsets, score: Score, ks: list[int], solver: DashSolver, budget: Budget
    ) -> Verdict:
        """For single columns the least score is on the path, and one tree may prove it."""
        if not isinstance(subsets, Subsets):
            return super()._choose(subsets, score, ks, solver, budget)
        design, alpha, every_size = subsets.design, subsets.alpha, is_all(self.ks)
        # A ridge penalty picks each size's subset by more than its RSS, so each needs its proof.
        scored = (
            every_size and not alpha and AllSizes.suits(subsets.problem, ks, solver, scored=True)
        )
        # Some time is kept for the chosen size, and more for the ranking around it.
        on_path, goal = budget.share(0.9 if self.n_best == 1 else 0.5), score if scored else None
        path = trace_columns(subsets, ks, solver, on_path, goal, PathOptions(every_size))
        fits, exact = [answer.fits[0] for answer in path], _exact_rss(path)
        counts = np.array([len(fit.support) for fit in fits])
        scores = score(np.maximum([fit.loss for fit in fits], exact), counts)
        best = int(np.argmin(scores))

        plain = Subsets(design, subsets.model, 0.0) if alpha else subsets
        counts = np.minimum(ks, subsets.most_held) - unused_slots(plain.problem)
        rss = np.array([0.0 if alpha else answer.solution.lower_bound for answer in path])
        near = scores[best] - TIE * design.observations
        if not scored and score(np.maximum(rss, exact), counts).min() < near:
            rss = np.maximum(rss, _least_rss(plain, ks, solver, score, path, budget))
        bound = score(np.maximum(rss, exact), counts).min()
        empty = score(np.array([max(design.total, exact)]), np.array([0]))[0]
        answer = self._final(subsets, path[best], ks[best], solver, budget)
        return Verdict(path, scores, answer, bound, empty)

    def _final(
        self, subsets: Subsets, on_path: Answer, k: int, solver: DashSolver, budget: Budget
    ) -> Answer:
        """The chosen size again, with the full effort, unless it is settled."""
        if self.n_best > 1:
            return subsets.best(k, solver, starts=on_path.fits, n_best=self.n_best, within=budget)
        if on_path.solution.status == "optimal":
            # The filter still runs, as `Solution.kept` reports it.
            solver = adjusted(solver, certify=False, effort=0)
        answer = subsets.best(k, solver, starts=on_path.fits, within=budget)
        return subsets.merged(answer, answer, on_path.solution.lower_bound, solver)


def _least_rss(
    subsets: Subsets,
    ks: list[int],
    solver: DashSolver,
    score: Score,
    answers: list[Answer],
    budget: Budget,
) -> Floats | float:
    """Bounds on each size's RSS, from a short look for the least score with no ridge penalty."""
    native = adjusted(solver, backend="native", method="refined")
    if not AllSizes.suits(subsets.problem, ks, native, scored=True):
        return 0.0
    tree = AllSizes(subsets.problem, ks, native, score)
    tree.offer(answer.fits[0].support for answer in answers)
    tree.begin(budget.share(0.5).part(solver.time_limit), Bar(), seed=False)
    return tree.bounds


def _exact_rss(answers: list[Answer]) -> float:
    """The RSS that all exact fits count as: the rounding of y."""
    fits = [answer.fits[0] for answer in answers]
    exact = [fit.resolution for fit in fits if fit.is_exact]
    return max(exact or [fits[0].resolution]) or 1.0
