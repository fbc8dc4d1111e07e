"""Choosing k by an information criterion."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from skdash.core.arrays import Floats
from skdash.core.proof.squares.sizes import idle_places
from skdash.core.runtime.progress import Bar
from skdash.core.settings import DashSolver, adjusted, resolve
from skdash.exceptions import DataWarning
from skdash.regression.all_sizes import AllSizes
from skdash.regression.base import BaseSubsetRegressor, warn_that_no_column_helps
from skdash.regression.path import SubsetPath, trace
from skdash.regression.scores import Criterion
from skdash.regression.subsets import Answer, Subsets
from skdash.selection.design import Design
from skdash.selection.inputs import checked_sample
from skdash.selection.model import checked_alpha
from skdash.selection.sizes import is_all, warn_if_largest

_CRITERIA = ("aic", "aicc", "bic", "cp", "ebic")
# Whole weights whose mean is above this are more likely sizes or precisions than counts of rows.
_MOST_REPEATS = 10
# Scores that differ by less than this for each row differ by rounding.
_TIE = 1e-9


@dataclass(repr=False, eq=False)
class DashSubsetRegressorIC(BaseSubsetRegressor):
    """Best-subset regression with `k` chosen by an information criterion.

    A subset of d of the p columns, fitted to n rows, scores ``n·log(2π·RSS/n) + n`` plus

    - ``"aic"``: 2m, where m is d, and one more with an intercept;
    - ``"aicc"``: 2m + 2m(m + 1)/(n − m − 1);
    - ``"bic"``: m·log(n);
    - ``"ebic"``: m·log(n) + 2·ebic_gamma·log C(p, d). Use it when p is near n or above.

    Mallows' ``"cp"`` is RSS/s² − n + 2m, with s² from the fit to all the columns.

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
    alpha, fit_intercept, positive, bounds, include, exclude, n_best
        As in `DashSubsetRegressor`.
    solver : DashSolver, optional
        Its `time_limit` is for each size, and again for the final fit.

    Attributes
    ----------
    k_ : int
        The chosen size.
    path_ : SubsetPath
        The best subset of each size. The final fit starts from it, with the full effort.
    criterion_ : ndarray of shape (n_sizes,)
        The score of each of ``path_.ks``.
    criterion_bound_ : float
        No subset of any size in `ks` scores lower.
    coef_, intercept_, support_, solution_, best_subsets_, n_features_in_, feature_names_in_
        As in `DashSubsetRegressor`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> DashSubsetRegressorIC().fit(*load_diabetes(return_X_y=True)).k_
    5
    """

    ks: Iterable[int] | Literal["all"] | None = None
    _: KW_ONLY
    criterion: str = "bic"
    ebic_gamma: float = 1.0
    alpha: float = 0.0

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Solve every size, and keep the one with the lowest criterion.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n, p)
        y : array-like of shape (n,)
        sample_weight : array-like of shape (n,), optional
        """
        if self.criterion not in _CRITERIA:
            raise ValueError(f"criterion must be one of {_CRITERIA}, got {self.criterion!r}.")
        check_scalar(self.ebic_gamma, "ebic_gamma", Real, min_val=0, max_val=1)
        alpha, solver = checked_alpha(self.alpha), resolve(self.solver)
        sample = checked_sample(X, y, sample_weight, self)
        model = self._model(sample)
        design, every_size = Design(sample, model.fit_intercept), is_all(self.ks)
        n, p = _observations(design), np.count_nonzero(~model.exclude)
        # As a fit's spare rows run out its RSS falls towards 0, and outruns every penalty.
        crowded = p > design.rank_limit - 2 if every_size else 3 * p >= 2 * n
        most = (int(np.count_nonzero(sample.weights)) if every_size else n) // 2
        ks = model.sizes(self.ks, sample, most if crowded else None, solver.memory_limit)

        subsets = Subsets(design, model, alpha)
        usable = np.flatnonzero(~subsets.problem.exclude)
        score = Criterion.of(self.criterion, design, usable, n, self.ebic_gamma)
        # A ridge penalty picks each size's subset by more than its RSS, so each needs its proof.
        scored = every_size and not alpha and AllSizes.suits(subsets, ks, solver, scored=True)
        answers = trace(subsets, ks, solver, every_size=every_size, score=score if scored else None)
        self.path_, exact = SubsetPath._of(ks, answers, design), _exact_rss(answers)
        counts = np.count_nonzero(self.path_.coefs, axis=1)
        self.criterion_ = score(np.maximum(self.path_.rss, exact), counts)
        best = int(np.argmin(self.criterion_))
        self.k_, least = ks[best], self.criterion_[best]

        plain = Subsets(design, model, 0.0) if alpha else subsets
        counts = np.minimum(ks, len(usable)) - idle_places(plain.problem)
        rss = np.array([0.0 if alpha else answer.solution.lower_bound for answer in answers])
        if not scored and score(np.maximum(rss, exact), counts).min() < least - _TIE * n:
            rss = np.maximum(rss, _least_rss(plain, ks, solver, score, answers))
        bound = min(score(np.maximum(rss, exact), counts).min(), least)

        answer = self._final(subsets, answers[best], solver)
        self._adopt(answer, self.k_, alpha, design, sample.names)
        self.criterion_bound_ = float(bound)
        warn_if_largest(self.k_, ks, ks[-1] if every_size else subsets.n_usable)
        if score(np.array([max(design.total, exact)]), np.array([0]))[0] < least - _TIE * n:
            warn_that_no_column_helps(model, ks, self.criterion.upper())
        return self

    def _final(self, subsets: Subsets, on_path: Answer, solver: DashSolver) -> Answer:
        """The chosen size again, with the full effort, unless it is settled."""
        if self.n_best > 1:
            return subsets.best(self.k_, solver, starts=on_path.fits, n_best=self.n_best)
        if on_path.solution.status == "optimal":
            # The filter still runs, as `Solution.kept` reports it.
            solver = adjusted(solver, certify=False, effort=0)
        answer = subsets.best(self.k_, solver, starts=on_path.fits)
        return subsets.merged(answer, answer, on_path.solution.lower_bound, solver)

    def _choice(self) -> list[str]:
        ks = self.path_.ks
        lines = [
            f"chosen by  {self.criterion.upper()} = {self.criterion_.min():.6g}, "
            f"the lowest of {len(ks)} sizes from {ks[0]} to {ks[-1]}"
        ]
        if hasattr(self, "criterion_bound_"):  # A model stored by the first release has none.
            lines.append(f"           no subset of these sizes beats {self.criterion_bound_:.6g}")
        return lines


def _least_rss(
    subsets: Subsets, ks: list[int], solver: DashSolver, score: Criterion, answers: list[Answer]
) -> Floats | float:
    """Bounds on each size's RSS, from a short look for the least score with no ridge penalty."""
    native = adjusted(solver, backend="native", method="refined")
    if not AllSizes.suits(subsets, ks, native, scored=True):
        return 0.0
    tree = AllSizes(subsets, ks, native, score)
    tree.offer(answer.fits[0] for answer in answers)
    tree.begin(solver.time_limit, Bar(), seed=False)
    return tree.bounds


def _exact_rss(answers: list[Answer]) -> float:
    """The RSS that all exact fits count as: the rounding of y."""
    fits = [answer.fits[0] for answer in answers]
    exact = [fit.resolution for fit in fits if fit.is_exact]
    return max(exact or [fits[0].resolution]) or 1.0


def _observations(design: Design) -> int:
    """A criterion's n, with a warning if that looks like a mistake."""
    n, rows = design.observations, np.count_nonzero(design.sample.weights)
    if n > _MOST_REPEATS * rows:
        warnings.warn(
            f"The sample weights are whole numbers, so they count as repeated rows: the criterion "
            f"takes n = {n} for these {rows} rows, and so favours more columns. If they are sizes "
            "or precisions, not counts, pass sample_weight / sample_weight.mean().",
            DataWarning,
            stacklevel=3,
        )
    return n
