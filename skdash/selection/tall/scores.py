"""The squared-error scores of test rows, from their reduction alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skdash.core import Floats, Indices
from skdash.selection.fits import Answer, BaseSubsets, Fit
from skdash.selection.held_out import with_unseen_levels
from skdash.selection.tall.reduction import Reduction


class Errors(NamedTuple):
    """For each response, the residuals' weighted variance and mean, and the variance of y."""

    variance: Floats
    bias: Floats
    y_variance: Floats
    n_rows: int

    @classmethod
    def of(cls, rows: Reduction, support: Indices, values: Floats, intercept: Floats) -> Errors:
        """Those of a linear model on these rows."""
        width = len(rows.needs_float64)
        values, y = values.reshape(len(support), width), rows.triangle[:, -width:]
        residuals = y - rows.triangle[:, support] @ values
        bias = rows.mean[-width:] - rows.mean[support] @ values - intercept
        variance, y_variance = (np.square(part).sum(axis=0) / rows.mass for part in (residuals, y))
        return cls(variance, bias, y_variance, rows.count)

    @property
    def mean_square(self) -> Floats:
        """Each response's mean squared error."""
        return self.variance + self.bias**2

    def r2(self) -> float:
        """As `sklearn.metrics.r2_score`."""
        return self.explained(self.mean_square) if self.n_rows > 1 else np.nan

    def explained(self, left: Floats) -> float:
        """The mean of 1 − left / y's variance. A constant y counts 1 if it is fitted, else 0."""
        varies = self.y_variance > 0
        shares = np.divide(left, self.y_variance, out=(left > 0).astype(float), where=varies)
        return float(1 - shares.mean())


# The values of `scoring` that need no rows. Several responses count equally, as in scikit-learn.
SCORES: dict[str | None, Callable[[Errors], float]] = {
    None: lambda errors: -float(errors.mean_square.mean()),
    "neg_mean_squared_error": lambda errors: -float(errors.mean_square.mean()),
    "neg_root_mean_squared_error": lambda errors: -float(np.sqrt(errors.mean_square).mean()),
    "r2": Errors.r2,
    "explained_variance": lambda errors: errors.explained(errors.variance),
}


@dataclass(frozen=True, eq=False)
class HeldOutReduction:
    """`HeldOut` for reduced test rows, and a `scoring` among `SCORES`."""

    rows: Reduction
    scoring: str | None

    def loss(self, fit: Fit) -> float:
        """See `HeldOut`."""
        return float(self._errors(fit).mean_square.mean())

    def evaluate(self, answer: Answer, subsets: BaseSubsets, k: int) -> tuple[float, float]:
        """See `HeldOut`."""
        errors = self._errors(with_unseen_levels(answer, subsets).fits[0])
        return float(errors.mean_square.mean()), SCORES[self.scoring](errors)

    def _errors(self, fit: Fit) -> Errors:
        return Errors.of(self.rows, fit.support, fit.values, fit.intercept)
