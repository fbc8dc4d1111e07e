"""Choosing k by an information criterion."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln
from sklearn.utils import check_scalar

from skdash.core.arrays import Floats
from skdash.core.settings import DashSolver, resolve
from skdash.regression.base import BaseSubsetRegressor, warn_if_largest
from skdash.regression.design import Design
from skdash.regression.inputs import checked_sample
from skdash.regression.model import checked_alpha
from skdash.regression.path import SubsetPath, adjusted, trace
from skdash.regression.subsets import Subsets

_CRITERIA = ("aic", "bic", "ebic")
# Fits that leave less than this share of the total sum of squares count as equally exact.
_EXACT = 1e-12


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
        where there are enough columns to fit any y exactly.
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

    def __init__(
        self,
        ks: Iterable[int] | None = None,
        *,
        criterion: str = "bic",
        ebic_gamma: float = 1.0,
        alpha: float = 0.0,
        fit_intercept: bool = True,
        positive: bool = False,
        bounds: tuple[Any, Any] | None = None,
        include: Any = None,
        exclude: Any = None,
        n_best: int = 1,
        solver: DashSolver | None = None,
    ) -> None:
        self.ks = ks
        self.criterion = criterion
        self.ebic_gamma = ebic_gamma
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.bounds = bounds
        self.include = include
        self.exclude = exclude
        self.n_best = n_best
        self.solver = solver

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
        check_scalar(self.n_best, "n_best", Integral, min_val=1)
        alpha, solver = checked_alpha(self.alpha), resolve(self.solver)
        sample = checked_sample(X, y, sample_weight, self)
        model = self._model(sample)
        n = _observations(sample.weights)
        # Near n columns any y is fitted exactly, and every criterion falls without limit.
        saturates = np.count_nonzero(~model.exclude) >= n - model.fit_intercept
        ks = model.sizes(self.ks, sample, n // 2 if saturates else None)

        design = Design(sample, model.fit_intercept)
        subsets = Subsets(design, model, alpha)
        answers = trace(subsets, ks, solver)
        self.path_ = SubsetPath._of(ks, answers, sample.names)
        self.criterion_ = self._scores(self.path_, design.total, n, subsets.n_usable)
        best = int(np.argmin(self.criterion_))
        self.k_, on_path = ks[best], answers[best]
        if on_path.solution.status == "optimal" and self.n_best == 1:
            solver = adjusted(solver, certify=False)
        answer = subsets.best(self.k_, solver, starts=on_path.fits, n_best=self.n_best)
        if self.n_best == 1:
            answer = subsets.merged(answer, answer, on_path.solution.lower_bound, solver)
        self._adopt(answer, self.k_, alpha, design.total, sample.names)
        warn_if_largest(self.k_, ks, subsets.n_usable)
        return self

    def _scores(self, path: SubsetPath, total: float, n: int, p: int) -> Floats:
        rss = np.maximum(path.rss, _EXACT * total or 1.0)
        held = np.count_nonzero(path.coefs, axis=1)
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


def _observations(weights: Floats) -> int:
    whole = (weights == np.round(weights)).all()
    return int(weights.sum() if whole else np.count_nonzero(weights))
