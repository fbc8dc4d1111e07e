"""Best-subset regression at one size."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

from numpy.typing import ArrayLike

from skdash.core.problem.checks import checked_count
from skdash.core.settings import resolve
from skdash.regression.base import BaseSubsetRegressor
from skdash.regression.subsets import Subsets
from skdash.selection.design import Design
from skdash.selection.inputs import checked_sample
from skdash.selection.model import checked_alpha


@dataclass(repr=False, eq=False)
class DashSubsetRegressor(BaseSubsetRegressor):
    """Linear regression on the best `k` columns. Also a feature selector.

    Minimises ``sum(sample_weight * (y − Xβ − b)²) + alpha * ‖β‖²`` over all β with at most `k`
    non-zero entries.

    Parameters
    ----------
    k : int, default=10
        The most columns to use. The intercept is not counted.
    alpha : float, default=0.0
        The ridge penalty, on the coefficients in the units of X, as in `Ridge`.
    fit_intercept : bool, default=True
    positive : bool, default=False
        Whether every coefficient must be at least 0.
    bounds : (lower, upper), optional
        Limits on the coefficients of the chosen columns; the others are 0. Each is a number, an
        array of shape (p,), a dict by column name, or None.
    include, exclude : list of column names or positions, optional
        Columns that always take one of the `k` places, and columns that are never used.
    n_best : int, default=1
        How many subsets `best_subsets_` lists.
    solver : DashSolver, optional
        How to search and how much to prove.

    Attributes
    ----------
    coef_ : ndarray of shape (p,)
        Exactly 0.0 for the columns that are not chosen.
    intercept_ : float
    support_ : ndarray of bool, shape (p,)
        Where `coef_` is not 0.
    solution_ : Solution
        The objective above, its lower bound, the gap and the status.
    best_subsets_ : DataFrame
        The best subsets, best first: `features` (a tuple of names, or of positions where X has
        no names) and `objective`. The ranking is exact when the status is ``"optimal"``.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (p,)
        Defined when the columns of X are named by strings.

    See Also
    --------
    DashSubsetRegressorCV : Chooses `k` and `alpha` by cross-validation.
    DashSubsetRegressorIC : Chooses `k` by an information criterion.
    subset_path : Every size in one run.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = DashSubsetRegressor(k=3).fit(X, y)
    >>> model.get_feature_names_out().tolist(), model.solution_.status
    (['bmi', 'bp', 's5'], 'optimal')
    """

    k: int = 10
    _: KW_ONLY
    alpha: float = 0.0

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Choose the columns and fit their coefficients.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n, p)
        y : array-like of shape (n,)
        sample_weight : array-like of shape (n,), optional
        """
        k, alpha = checked_count(self.k, "k"), checked_alpha(self.alpha)
        solver = resolve(self.solver)
        sample = checked_sample(X, y, sample_weight, self)
        model = self._model(sample)
        model.require_room(sample, k, k, solver.memory_limit)
        design = Design(sample, model.fit_intercept)
        answer = Subsets(design, model, alpha).best(k, solver, n_best=self.n_best)
        self._adopt(answer, k, alpha, design, sample.names)
        return self
