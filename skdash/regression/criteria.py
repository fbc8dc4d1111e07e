"""Choosing k by an information criterion."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln
from sklearn.utils import check_scalar

from skdash.core.arrays import Floats, Indices
from skdash.core.settings import resolve
from skdash.exceptions import DataWarning
from skdash.regression.base import BaseSubsetRegressor, warn_that_no_column_helps
from skdash.regression.design import Design
from skdash.regression.inputs import checked_sample
from skdash.regression.model import checked_alpha
from skdash.regression.path import SubsetPath, adjusted, trace
from skdash.regression.subsets import Answer, Subsets
from skdash.selection.sizes import warn_if_largest

_CRITERIA = ("aic", "bic", "ebic")
# Whole weights whose mean is above this are more likely sizes or precisions than counts of rows.
_MOST_REPEATS = 10
# Scores that differ by less than this for each row differ by rounding.
_TIE = 1e-9


@dataclass(repr=False, eq=False)
class DashSubsetRegressorIC(BaseSubsetRegressor):
    """Best-subset regression with `k` chosen by AIC, BIC or extended BIC.

    A subset of d of the p columns, fitted to n rows, scores ``n·log(2π·RSS/n) + n`` plus

    - ``"aic"``: 2m, where m is d, and one more with an intercept;
    - ``"bic"``: m·log(n);
    - ``"ebic"``: m·log(n) + 2·ebic_gamma·log C(p, d). Use it when p is near n or above.

    The lowest score wins, and the smaller `k` in a tie. Weights that are all whole numbers count
    as repeated rows; with other weights n is the number of rows whose weight is positive.

    Parameters
    ----------
    ks : iterable of int, optional
        The sizes to try. By default 1 to 20, within the number of columns, and within n / 2
        where there are two columns or more for every three rows.
    criterion : {"bic", "aic", "ebic"}, default="bic"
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
    coef_, intercept_, support_, solution_, best_subsets_, n_features_in_, feature_names_in_
        As in `DashSubsetRegressor`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> DashSubsetRegressorIC().fit(*load_diabetes(return_X_y=True)).k_
    5
    """

    ks: Iterable[int] | None = None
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
        n = _observations(sample.weights)
        # As a fit's spare rows run out its RSS falls towards 0, and outruns every penalty.
        crowded = 3 * np.count_nonzero(~model.exclude) >= 2 * n
        ks = model.sizes(self.ks, sample, n // 2 if crowded else None, solver.memory_limit)

        design = Design(sample, model.fit_intercept)
        subsets = Subsets(design, model, alpha)
        answers = trace(subsets, ks, solver)
        self.path_ = SubsetPath._of(ks, answers, design)
        scores = partial(self._scores, exact=_exact_rss(answers), n=n, p=subsets.n_usable)
        self.criterion_ = scores(self.path_.rss, np.count_nonzero(self.path_.coefs, axis=1))
        best = int(np.argmin(self.criterion_))
        self.k_, on_path = ks[best], answers[best]
        if on_path.solution.status == "optimal" and self.n_best == 1:
            solver = adjusted(solver, certify=False)
        answer = subsets.best(self.k_, solver, starts=on_path.fits, n_best=self.n_best)
        if self.n_best == 1:
            answer = subsets.merged(answer, answer, on_path.solution.lower_bound, solver)
        self._adopt(answer, self.k_, alpha, design.total, sample.names)
        warn_if_largest(self.k_, ks, subsets.n_usable)
        if scores(np.array([design.total]), np.array([0]))[0] < self.criterion_[best] - _TIE * n:
            warn_that_no_column_helps(model, ks, self.criterion.upper())
        return self

    def _scores(self, rss: Floats, held: Indices, exact: float, n: int, p: int) -> Floats:
        rss = np.maximum(rss, exact)
        price = 2.0 if self.criterion == "aic" else np.log(n)
        scores = n * np.log(2 * np.pi * rss / n) + n + price * (held + self.fit_intercept)
        if self.criterion == "ebic":
            log_subsets = gammaln(p + 1) - gammaln(held + 1) - gammaln(p - held + 1)
            scores += 2 * self.ebic_gamma * log_subsets
        return scores

    def _choice(self) -> list[str]:
        ks = self.path_.ks
        return [
            f"chosen by  {self.criterion.upper()} = {self.criterion_.min():.6g}, "
            f"the lowest of {len(ks)} sizes from {ks[0]} to {ks[-1]}"
        ]


def _exact_rss(answers: list[Answer]) -> float:
    """The RSS that all exact fits count as: the rounding of y."""
    fits = [answer.fits[0] for answer in answers]
    exact = [fit.resolution for fit in fits if fit.is_exact]
    return max(exact or [fits[0].resolution]) or 1.0


def _observations(weights: Floats) -> int:
    """A criterion's n: whole weights count as repeated rows."""
    rows = int(np.count_nonzero(weights))
    n = int(weights.sum()) if (weights == np.round(weights)).all() else rows
    if n > _MOST_REPEATS * rows:
        warnings.warn(
            f"The sample weights are whole numbers, so they count as repeated rows: the criterion "
            f"takes n = {n} for these {rows} rows, and so favours more columns. If they are sizes "
            "or precisions, not counts, pass sample_weight / sample_weight.mean().",
            DataWarning,
            stacklevel=3,
        )
    return n
