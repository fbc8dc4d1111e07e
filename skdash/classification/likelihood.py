"""Subsets under the logistic or the multinomial loss: what is particular to classes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skdash.classification.stiff import StiffFit
from skdash.core import Floats, Logistic, Multinomial, Quadratic
from skdash.selection.design import Design
from skdash.selection.fits import Fit
from skdash.selection.inputs import Sample
from skdash.selection.model import Specification
from skdash.selection.refits.subsets import LossSubsets

# A row with a wrong class less likely than this may be separated from that class.
_CERTAIN = 1e-8
# A class that no row has begins with this share.
_ABSENT = 1e-16
# The most variables for a `StiffFit` of many classes: a longer factorisation could not be stopped.
_MOST_STIFF = 600
# A fit is nearly separated if it leaves less than this share of the null deviance, and less than
# that of so many coin tosses for each coefficient.
_LITTLE_LEFT, _FEWEST_TOSSES = 0.5, 5


def class_design(sample: Sample, fit_intercept: bool) -> Design:
    """The rows that have weight, with the gradient of the loss at η = 0 as the responses."""
    assert sample.labels is not None
    count = len(sample.labels)
    if not sample.weights.all():
        sample = sample.take(np.flatnonzero(sample.weights))
    y = sample.y if count == 2 else sample.y[:, None] == np.arange(count)
    return Design(replace(sample, y=y - 1 / count), fit_intercept, gram=False)


class Likelihood(LossSubsets):
    """Two classes have one coefficient for each column, and more have one for each class.

    With no ridge and no bounds only their differences matter, so the kernels hold the last class's
    at 0.
    """

    def __init__(
        self, design: Design, model: Specification, alpha: float, *, quiet: bool = False
    ) -> None:
        y, weights = design.sample.y, design.sample.weights
        self._classes = count = 2 if y.ndim == 1 else y.shape[1]
        self._labels = labels = (y > 0).astype(np.intp) if count == 2 else y.argmax(axis=1)
        self._shares, self.unit = np.bincount(labels, weights, count) / design.mass, count - 1
        if count == 2:
            loss = Logistic(labels, weights)
        else:
            is_free = not alpha and bool(np.isinf([model.lower, model.upper]).all())
            loss = Multinomial(labels, weights, count, count - is_free)
        super().__init__(design, model, alpha, loss, quiet=quiet)

    def is_nearly_separated(self, fit: Fit) -> bool:
        """Whether too few rows are left in doubt to settle the coefficients of a fit with no ridge.

        A row at even odds adds 2·log 2 to the deviance, so the deviance counts the rows where the
        classes overlap. With two such rows for each coefficient, half of all labellings can be
        separated (Cover, 1965). The limit is the five events for each coefficient of Vittinghoff
        and McCulloch (2007), applied to those rows. A coefficient on a bound is not counted.
        """
        if self.alpha or not fit.has_converged or fit.loss >= _LITTLE_LEFT * self.empty.loss:
            return False
        values = np.atleast_2d(fit.values.T)
        is_inside = (values > self._lower[fit.support]) & (values < self._upper[fit.support])
        free = min(self.unit * self.rank(fit), int(np.count_nonzero(is_inside)))
        tosses = fit.loss / self.design.mass * self.design.observations / (2 * np.log(2))
        return bool(tosses < _FEWEST_TOSSES * free)

    def _predictor_of(self, fit: Fit) -> Floats:
        eta = super()._predictor_of(fit)
        return eta[:-1] - eta[-1] if self.loss.width < len(eta) else eta

    def _quadratic(self) -> Quadratic:
        """The Newton model at the intercept, divided by the mean variance of a class."""
        variance = np.mean(self._shares * (1 - self._shares)) if self.intercept else 0.25
        return self.design.quadratic(self.alpha / max(float(variance), _CERTAIN))

    def _null_predictor(self) -> Floats:
        odds = np.log(np.maximum(self._shares, _ABSENT))
        return odds[1:] - odds[0] if self._classes == 2 else (odds - odds[-1])[: self.loss.width]

    def _is_shift_invariant(self) -> bool:
        return bool(self.loss.width == self._classes)

    def _has_every_outcome(self) -> bool:
        return bool(self._shares.all())

    def _has_certain_rows(self, neg_gradient: Floats) -> bool:
        return bool((np.abs(neg_gradient) < _CERTAIN * self._root**2).any())

    def _full_rank(self, columns: int) -> int:
        return columns * (int(np.count_nonzero(self._shares)) - 1)

    def _stiff_fit(
        self, rows: Floats, ridge: Floats, must_stop: Callable[[], bool]
    ) -> StiffFit | None:
        if (width := self.loss.width) > 1 and ridge.size > _MOST_STIFF:
            return None
        coding = np.eye(self._classes)[:, slice(1, 2) if self._classes == 2 else slice(width)]
        return StiffFit(rows, self._labels, self.design.sample.weights, coding, ridge, must_stop)

    def _as_reported(
        self, values: Floats, intercept: Floats, is_free: bool
    ) -> tuple[Floats, Floats]:
        """Those of many classes sum to 0, where no bound settles their sum."""
        if self._classes == 2:
            return super()._as_reported(values, intercept, is_free)
        if self.loss.width < self._classes:
            values, intercept = np.pad(values, ((0, 0), (0, 1))), np.append(intercept, 0.0)
        if is_free:
            values = values - values.mean(axis=1, keepdims=True)
        return values, intercept - intercept.mean()
