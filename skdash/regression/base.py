"""What the three regressors share: the sum of squares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skdash._docstrings import filled_from
from skdash.core import Budget, DashSolver, Floats, Mask, checking_arrays
from skdash.regression.grouped import GroupSquares
from skdash.regression.significance import f_test
from skdash.regression.subsets import Subsets
from skdash.regression.tracing import trace_columns
from skdash.selection import fragments
from skdash.selection.chosen import ChosenColumns
from skdash.selection.design import Design
from skdash.selection.estimator import BaseSubsetEstimator
from skdash.selection.fits import Answer, BaseSubsets, Fit
from skdash.selection.inputs import Sample, is_lazy
from skdash.selection.model import Specification
from skdash.selection.significance import Evidence
from skdash.selection.sweeps import PathOptions
from skdash.selection.tall.dask_blocks import with_whole_rows, without_rows
from skdash.selection.tall.dask_model import LazyModel
from skdash.selection.tall.design import ReducedDesign
from skdash.selection.tall.reducer import reduce_rows


class BaseSubsetRegressor(RegressorMixin, BaseSubsetEstimator):
    """A sparse linear regression, of one response or of several that share their columns."""

    _LOSS, _TEST_LOSS = "RSS", "squared error"
    _REDUCES = True
    _responses: np.ndarray | None = None

    @filled_from(fragments)
    def predict(self, X: Any) -> Any:
        """Predict ``X @ coef_.T + intercept_``.

        Parameters
        ----------
        {NEW_X}

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_responses)
            The predictions. For a Dask array or DataFrame they are a Dask array, and nothing is
            computed yet.
        """
        return self._lazy_model(X).predict(X) if is_lazy(X) else self._linear(X)

    @filled_from(fragments)
    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Compute R² on these rows. A Dask table is not loaded.

        Parameters
        ----------
        {NEW_X}
        y : array-like of shape (n_samples,) or (n_samples, n_responses)
            The true responses.
        {SAMPLE_WEIGHT}

        Returns
        -------
        float
            R², as a mean over the responses. It is 1 at best, and can be negative.
        """
        if is_lazy(X):
            return self._lazy_model(X).r2(X, y, sample_weight)
        return float(super().score(X, y, sample_weight))

    @filled_from(fragments)
    def transform(self, X: Any) -> Any:
        """Reduce X to the selected columns. A Dask table stays one, and is not loaded.

        {TRANSFORM}
        """
        if not is_lazy(X):
            return super().transform(X)
        check_is_fitted(self)
        return self._locate_lazily(X, self.support_).take(with_whole_rows(X))

    def _lazy_model(self, X: Any) -> LazyModel:
        needed, coef = self._predictors()
        return LazyModel(coef, self.intercept_, self._locate_lazily(X, needed))

    def _locate_lazily(self, X: Any, needed: Mask) -> ChosenColumns:
        with checking_arrays:
            return self._locate(without_rows(X), needed)

    def _adopt_names(self, sample: Sample) -> None:
        super()._adopt_names(sample)
        self._responses = sample.labels

    def _design(self, sample: Sample) -> Design:
        if sample.is_tall:
            return ReducedDesign(reduce_rows(sample), sample, self.fit_intercept, source=sample)
        return Design(sample, self.fit_intercept)

    def _subsets(self, design: Design, model: Specification, alpha: float) -> BaseSubsets:
        is_plain = model.groups is None and design.target.ndim == 1
        return (Subsets if is_plain else GroupSquares)(design, model, alpha)

    def _trace(
        self,
        subsets: BaseSubsets,
        ks: Sequence[int],
        solver: DashSolver,
        budget: Budget,
        options: PathOptions,
    ) -> list[Answer]:
        if isinstance(subsets, Subsets):
            return trace_columns(subsets, ks, solver, budget, None, options)
        return super()._trace(subsets, ks, solver, budget, options)

    def _test_loss(self, fit: Fit, sample: Sample) -> float:
        residual = sample.y - sample.X[:, fit.support] @ fit.values - fit.intercept
        return float(np.mean(sample.weights @ residual**2) / sample.weights.sum())

    def _test_columns(self, others: Floats, tested: Floats, sample: Sample) -> Evidence | None:
        return f_test(others, tested, sample.y, sample.weights)

    def _goodness(self) -> list[str]:
        if not self._total > 0:
            return []
        left, rows = self._rss / self._total, self._n - self.fit_intercept
        line = f"R^2        {1 - left:.4f} on the training data"
        freedom = rows - (self._rank or len(self.solution_.support))
        return [line + (f"; adjusted R^2 {1 - left * rows / freedom:.4f}" if freedom > 0 else "")]

    def _headings(self) -> list[str]:
        if self.coef_.ndim == 1:
            return super()._headings()
        names = self._responses
        return [f"y{r}" if names is None else str(names[r]) for r in range(len(self.coef_))]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
