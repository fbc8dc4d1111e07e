"""What the three regressors share: the sum of squares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from skdash.core import Budget, DashSolver, Floats
from skdash.regression.grouped import GroupSquares
from skdash.regression.subsets import Subsets
from skdash.regression.tracing import trace_columns
from skdash.selection.design import Design
from skdash.selection.estimator import BaseSubsetEstimator
from skdash.selection.fits import Answer, BaseSubsets, Fit
from skdash.selection.inputs import Sample
from skdash.selection.model import Specification


class BaseSubsetRegressor(RegressorMixin, BaseSubsetEstimator):
    """A sparse linear regression, of one response or of several that share their columns."""

    _LOSS, _TEST_LOSS = "RSS", "squared error"
    _responses: np.ndarray | None = None

    def predict(self, X: Any) -> Floats:
        """The fitted values ``X @ coef_.T + intercept_``, of shape (n,) or (n, n_responses)."""
        return self._linear(X)

    def _adopt(self, answer: Answer, subsets: BaseSubsets, k: int) -> None:
        super()._adopt(answer, subsets, k)
        self._responses = subsets.design.sample.labels

    def _design(self, sample: Sample) -> Design:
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
        **options: bool,
    ) -> list[Answer]:
        if isinstance(subsets, Subsets):
            return trace_columns(subsets, ks, solver, budget, None, **options)
        return super()._trace(subsets, ks, solver, budget, **options)

    def _test_loss(self, fit: Fit, sample: Sample) -> float:
        residual = sample.y - sample.X[:, fit.support] @ fit.values - fit.intercept
        return float(np.average(residual**2, axis=0, weights=sample.weights).mean())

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
