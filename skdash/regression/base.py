"""What the three regressors share: their arguments, and what they do once fitted."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted

from skdash.core.arrays import Floats, Mask
from skdash.core.runtime.threads import checking_arrays
from skdash.core.settings import DashSolver, SolverMixin
from skdash.exceptions import DataWarning
from skdash.labels import names_at
from skdash.regression.subsets import Answer
from skdash.selection.design import Design
from skdash.selection.inputs import Sample, as_table, checked_features, column_names
from skdash.selection.model import Model

# The most coefficients that a summary lists.
_LISTED = 40


@dataclass(repr=False, eq=False, kw_only=True)
class BaseSubsetRegressor(SolverMixin, RegressorMixin, SelectorMixin, BaseEstimator):
    """A sparse linear model that predicts, selects features and reports on itself."""

    fit_intercept: bool = True
    positive: bool = False
    bounds: tuple[Any, Any] | None = None
    include: Any = None
    exclude: Any = None
    n_best: int = 1
    solver: DashSolver | None = None

    _n = 0  # The number of rows, which a model stored by the first release lacks.

    def predict(self, X: Any) -> Floats:
        """The fitted values ``X @ coef_ + intercept_``, of shape (n,)."""
        self._require_same_columns(X)
        X, held = checked_features(self, X), self.solution_.support
        return X[:, held] @ self.coef_[held] + self.intercept_

    def transform(self, X: Any) -> Any:
        """The selected columns of X."""
        self._require_same_columns(X)
        with checking_arrays:
            return super().transform(as_table(X))

    @property
    def best_subsets_(self) -> pd.DataFrame:
        """The `n_best` best subsets, best first: their `features` and `objective`."""
        check_is_fitted(self)
        features = [tuple(names_at(support, self._names)) for support, _ in self._ranked]
        return pd.DataFrame(
            {"features": features, "objective": [objective for _, objective in self._ranked]}
        )

    def summary(self) -> str:
        """A short report: what was chosen, the objective, n, R², the status and the gap."""
        check_is_fitted(self)
        solution, p = self.solution_, self.n_features_in_
        held = solution.support
        room = f"k = {self._k}" + (" allows more" if len(held) < min(self._k, p) else "")
        lines = [f"{type(self).__name__}: {len(held)} of {p} features ({room})", *self._choice()]
        ridge = f" + {self._alpha:g} * |coef|^2" if self._alpha else ""
        lines.append(f"objective  {solution.objective:.8g} (RSS{ridge})")
        lines += self._goodness()
        meaning = {
            "optimal": "proved best over all subsets",
            "feasible": "the best found, not proved",
            "time_limit": "the best found in the time, not proved",
        }[solution.status]
        lines.append(f"status     {solution.status} ({meaning})")
        lines.append(f"gap        {solution.gap:.2%} (lower bound {solution.lower_bound:.8g})")

        shown = held[:_LISTED]
        labels = [f"x{j}" if self._names is None else str(self._names[j]) for j in shown]
        rows = [*zip(labels, self.coef_[shown], strict=True), ("(intercept)", self.intercept_)]
        width = max(len(label) for label, _ in rows)
        table = [f"{label:<{width}}  {value:>13.6g}" for label, value in rows]
        if len(held) > _LISTED:
            table.insert(-1, f"... and {len(held) - _LISTED} more")
        return "\n".join([*lines, "", f"{'feature':<{width}}  {'coefficient':>13}", *table])

    def _goodness(self) -> list[str]:
        """The summary's lines on the rows, and on how well they are fitted."""
        lines = [f"n          {self._n}"] if self._n else []
        if self._total > 0:
            left, rows = self._rss / self._total, self._n - self.fit_intercept
            spare = rows - len(self.solution_.support)
            lines.append(f"R^2        {1 - left:.4f} on the training data")
            if spare > 0:
                lines[-1] += f"; adjusted R^2 {1 - left * rows / spare:.4f}"
        return lines

    def _choice(self) -> list[str]:
        """The summary's lines on how the size was chosen."""
        return []

    def _model(self, sample: Sample) -> Model:
        check_scalar(self.n_best, "n_best", Integral, min_val=1)
        return Model.of(
            sample, self.fit_intercept, self.positive, self.bounds, self.include, self.exclude
        )

    def _adopt(
        self, answer: Answer, k: int, alpha: float, design: Design, names: np.ndarray | None
    ) -> None:
        """Set the fitted attributes."""
        self.solution_ = answer.solution
        self.coef_ = answer.solution.x.copy()
        self.intercept_ = answer.fits[0].intercept
        self.support_ = self.coef_ != 0
        self._ranked = [(fit.support, fit.objective) for fit in answer.fits]
        self._k, self._alpha, self._names = k, alpha, names
        self._rss, self._total = answer.fits[0].rss, design.total
        self._n = design.observations

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        return self.support_

    def _require_same_columns(self, X: Any) -> None:
        """scikit-learn checks names that are strings; this checks the others."""
        check_is_fitted(self)
        if self._names is None or hasattr(self, "feature_names_in_"):
            return
        names = column_names(X)
        if names is not None and len(names) == len(self._names) and (names != self._names).any():
            raise ValueError(
                "The columns of X must be those that were passed to fit, in the same order. "
                "Reorder them with X[X_train.columns]."
            )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def warn_that_no_column_helps(model: Model, ks: Sequence[int], measure: str) -> None:
    """Say that the model with no column beat every size, unless that was or cannot be a choice."""
    if ks[0] > 0 and not model.n_included:
        empty = "The intercept alone" if model.fit_intercept else "Predicting 0"
        warnings.warn(
            f"{empty} scores better than every size tried, by {measure}, so the chosen columns "
            f"may be noise. To allow k = 0, pass ks=range({ks[-1] + 1}).",
            DataWarning,
            stacklevel=3,
        )
