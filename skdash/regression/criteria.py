"""Best-subset regression with k chosen by an information criterion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skdash.core import AllSizes, Bar, Budget, DashSolver, Floats, Score, adjusted, unused_slots
from skdash.regression.base import BaseSubsetRegressor
from skdash.regression.grouped import GroupSquares
from skdash.regression.scores import Criterion
from skdash.regression.subsets import Subsets
from skdash.regression.tracing import trace_columns
from skdash.selection.criteria import TIE, ByCriterion, Verdict
from skdash.selection.fits import Answer, BaseSubsets
from skdash.selection.grouped import GroupSubsets
from skdash.selection.inputs import Sample
from skdash.selection.sizes import is_all
from skdash.selection.sweeps import PathOptions


@dataclass(repr=False, eq=False)
class DashSubsetRegressorIC(BaseSubsetRegressor, ByCriterion):
    """Best-subset regression with `k` chosen by an information criterion.

    A subset of d of the p columns, fitted to n rows, scores ``n·log(2π·RSS/n) + n`` plus

    - ``"aic"``: 2m, where m is d, and one more with an intercept;
    - ``"aicc"``: 2m + 2m(m + 1)/(n − m − 1);
    - ``"bic"``: m·log(n);
    - ``"ebic"``: m·log(n) + 2·ebic_gamma·log C(p, d). Use it when p is near n or above.

    Mallows' ``"cp"`` is RSS/s² − n + 2m, with s² from the fit to all the columns.

    With groups, d is the rank of the chosen columns. Several responses count as one long one, with
    a common variance: n and m are multiplied by their number.

    The lowest score wins, and the smaller `k` in a tie. Weights that are all whole numbers count
    as repeated rows; with other weights n is the number of rows whose weight is positive.

    Parameters
    ----------
    ks : iterable of int or "all", optional
        The sizes to try. By default 1 to 20, within the number of columns, and within n / 2
        where there are two columns or more for every three rows. ``"all"`` is from 0 to the
        number of columns, or to n / 2 if those leave fewer than two rows to spare. With
        ``certify=True`` it proves the winner over all sizes, and not every size.
    criterion : {"bic", "aic", "aicc", "cp", "ebic"}, default="bic"
    ebic_gamma : float, default=1.0
        The weight of extended BIC's last term.
    alpha, standardize, fit_intercept, positive, bounds, include, exclude, n_best
        As in `DashSubsetRegressor`.
    feature_groups, categorical_features, requires
        As there too. The sizes then count groups.
    feature_costs, max_cost, conflicts
        The rules on which columns are chosen together, as in `DashSubsetRegressor`.
    solver : DashSolver, optional
        Its `time_limit` is for each size, and again for the final fit. With ``ks="all"`` it is for
        the whole fit.

    Attributes
    ----------
    k_ : int
        The chosen size.
    path_ : SubsetPath
        The best subset of each size. The final fit starts from it, with the full effort.
        With groups, the chosen size has the subset with the lowest score.
    criterion_ : ndarray of shape (n_sizes,)
        The score of each of ``path_.ks``.
    criterion_bound_ : float
        No subset of any size in `ks` scores lower.
    best_models_ : DataFrame
        The `n_best` subsets with the lowest scores over all of `ks`: `features`, `k`, `criterion`,
        `delta` (over the lowest), `weight` (exp(−delta / 2), summing to 1) and any `groups`.
        ``best_models_.attrs["is_proved"]`` says whether no other subset belongs among them.
    coef_, intercept_, support_, solution_, best_subsets_, n_features_in_, feature_names_in_
        As in `DashSubsetRegressor`, and so are `coef_names_`, `selected_groups_` and `cost_`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> DashSubsetRegressorIC().fit(*load_diabetes(return_X_y=True)).k_
    5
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
