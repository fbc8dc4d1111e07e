"""Subsets under Cox's partial likelihood: what is particular to censored times."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skdash.core import Cox, Floats, Indices, Quadratic
from skdash.selection.design import Design, count_observations
from skdash.selection.fits import Fit
from skdash.selection.inputs import Sample
from skdash.selection.model import Specification
from skdash.selection.refits.subsets import LossSubsets
from skdash.survival.outcomes import events_of, latest_first
from skdash.survival.stiff import StiffHazards


def cox_loss(y: Floats, weights: Floats) -> tuple[Cox, Indices]:
    """The loss of some checked outcomes, and the rows that it takes, in its order."""
    order = latest_first(y, weights)
    return Cox(y[order, 0], y[order, 1], weights[order]), order


class SurvivalDesign(Design):
    """The rows that have weight, latest first, with the gradient at η = 0 as the response.

    The columns are centred, which changes no partial likelihood.
    """

    def __init__(self, sample: Sample) -> None:
        if not sample.weights[events_of(sample.y)].any():
            raise ValueError(
                "The training rows of a split have no event. Use fewer splits, or a splitter that "
                "stratifies by event, as an integer cv does."
            )
        self.loss, order = cox_loss(sample.y, sample.weights)
        if not np.array_equal(order, np.arange(len(sample.y))):
            sample = sample.take(order)
        self.time, self.event = sample.y[:, 0], events_of(sample.y)
        self.n_events = count_observations(sample.weights[self.event])
        residuals = self.loss.gradient_at(np.zeros(len(order)))[1][0] / sample.weights
        super().__init__(replace(sample, y=residuals), True, gram=False)


class PartialLikelihood(LossSubsets):
    """The kernels fit no intercept, and a fit's is 0."""

    design: SurvivalDesign

    def __init__(
        self, design: Design, model: Specification, alpha: float, *, quiet: bool = False
    ) -> None:
        assert isinstance(design, SurvivalDesign)
        super().__init__(design, model, alpha, design.loss, quiet=quiet)
        self.intercept = False

    def baseline(self, fit: Fit) -> tuple[Floats, Floats]:
        """The rising times of the events, and the logarithm of the cumulative hazard where Xβ = 0.

        That is Breslow's (1972) estimate.
        """
        design, weights = self.design, self.design.sample.weights
        at_risk = np.logaddexp.accumulate(self._predictor_of(fit)[0] + np.log(weights))
        at_risk += self._outliers.centre[fit.support] @ fit.values
        times, which = np.unique(design.time[design.event], return_inverse=True)
        last = np.searchsorted(-design.time, -times, side="right") - 1
        jumps = np.log(np.bincount(which, weights[design.event])) - at_risk[last]
        return times, np.logaddexp.accumulate(jumps)

    def _predictor_of(self, fit: Fit) -> Floats:
        """From the centred columns, so that large means cost no digits."""
        return (fit.values * self.design.scale[fit.support])[None] @ self.columns(fit.support)

    def _quadratic(self) -> Quadratic:
        """About the Newton model at η = 0, divided by the share of the rows that are events."""
        return self.design.quadratic(self.alpha * self.design.mass / self.design.loss.events)

    def _fit(self, index: Indices) -> tuple[Fit, float]:
        """A deviance of 0 takes separation, but a flat direction need not.

        It may be a column that differs only in the rows that were censored before any event.
        """
        fit, bound = super()._fit(index)
        if not self.alpha and len(fit.support) and fit.loss <= self.resolution:
            return replace(fit, is_separated=True, resolution=self.resolution), bound
        if fit.is_separated and not self.design.event[-1]:
            x = (fit.values * self.design.scale[fit.support])[:, None]
            stiff = StiffHazards(self.columns(fit.support), self.design, np.zeros_like(x), bool)
            fit = replace(fit, is_separated=stiff.is_separated(x, x != 0))
        return fit, bound

    def _has_certain_rows(self, neg_gradient: Floats) -> bool:
        """Risk sets can come apart with no residual near 0."""
        return True

    def _stiff_fit(
        self, rows: Floats, ridge: Floats, must_stop: Callable[[], bool]
    ) -> StiffHazards:
        return StiffHazards(rows, self.design, ridge, must_stop)

    def _as_reported(
        self, values: Floats, intercept: Floats, is_free: bool
    ) -> tuple[Floats, Floats]:
        return super()._as_reported(values, np.zeros(1), is_free)

    def _centred(self, fit: Fit) -> Fit:
        return replace(super()._centred(fit), intercept=0.0)
