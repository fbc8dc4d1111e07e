"""Subsets under the Poisson deviance: what is particular to counts."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from skdash.core import Floats, Poisson
from skdash.counts.stiff import StiffRates
from skdash.selection.design import Design, count_observations
from skdash.selection.fits import Fit
from skdash.selection.inputs import Sample
from skdash.selection.model import Specification
from skdash.selection.refits.subsets import LossSubsets

# The deviance that counts as 0, for each event: where a count is 0, which only a limit can fit,
# and where none is.
_NEGLIGIBLE, _NEGLIGIBLE_WITHOUT_ZEROS = 2e-9, 1e-16
# A count of 0 whose fitted rate is below this share of the overall rate may be separated.
_CERTAIN = 1e-6
# Rows that have no event at all begin with this rate.
_ABSENT = 1e-16
# Rates further than this from the overall one would reach the end of the kernel's exponential.
_WIDEST = 1e70


class RateDesign(Design):
    """The rows that have weight, as rates.

    The deviance of a count y with exposure e and weight w is that of the rate y / e with weight
    w·e, so the kernels need no offset. The rates are also divided by the overall rate, and the
    weights multiplied by it. The intercept alone is then at η = 0, where the weights are the loss's
    curvature, so A'A is the Newton model there.

    Attributes
    ----------
    counts : Sample
        The same rows, with their own y, weights and exposure.
    rates : ndarray of shape (n,)
    log_unit : float
        What the user's η has more than the kernels'. It is 0 with no intercept.
    events : float
        The weighted sum of the counts.
    """

    def __init__(self, sample: Sample, fit_intercept: bool) -> None:
        if not sample.weights.all():
            sample = sample.take(np.flatnonzero(sample.weights))
        exposure = 1.0 if sample.exposure is None else sample.exposure
        with np.errstate(all="ignore"):
            weights, self.events = sample.weights * exposure, float(sample.weights @ sample.y)
            unit = (self.events or sample.weights.sum()) / weights.sum() if fit_intercept else 1.0
            self.rates, weights = sample.y / exposure / unit, weights * unit
        if not (self.rates.max() < _WIDEST and 0 < weights.min() <= weights.max() < _WIDEST**2):
            raise ValueError(
                "y, exposure and sample_weight span too many orders of magnitude for float64. "
                "Rescale them, or drop the rows with next to no exposure."
            )
        self.counts, self.log_unit = sample, math.log(unit)
        as_rates = replace(sample, y=self.rates - 1, weights=weights)
        super().__init__(as_rates, fit_intercept, gram=False)

    @cached_property
    def observations(self) -> int:
        """See `Design`. Exposure adds no rows."""
        return count_observations(self.counts.weights)

    @cached_property
    def _deviations(self) -> Floats:
        """See `Design`. They are weighted by `sample_weight` alone, as a scaler's would be."""
        if self.counts.exposure is None:
            return super()._deviations
        return Design(self.counts, True, gram=False)._deviations


class RateSubsets(LossSubsets):
    """The best subsets of a `RateDesign`."""

    def __init__(
        self, design: Design, model: Specification, alpha: float, *, quiet: bool = False
    ) -> None:
        assert isinstance(design, RateDesign)
        self._rates, self._log_unit, self._events = design.rates, design.log_unit, design.events
        # Huge counts, or a few rows of huge weight, must not make the other rows negligible.
        weights = design.counts.weights
        size = min(design.events or np.inf, weights.sum(), 1e3 * len(weights) * weights.min())
        negligible = _NEGLIGIBLE * size
        if design.rates.all():
            negligible = min(negligible, _NEGLIGIBLE_WITHOUT_ZEROS * design.events)
        loss = Poisson(design.rates, design.sample.weights, negligible)
        super().__init__(design, model, alpha, loss, quiet=quiet)

    def _predictor_of(self, fit: Fit) -> Floats:
        return super()._predictor_of(fit) - self._log_unit

    def _as_reported(
        self, values: Floats, intercept: Floats, is_free: bool
    ) -> tuple[Floats, Floats]:
        return super()._as_reported(values, intercept + self._log_unit, is_free)

    def _null_predictor(self) -> Floats:
        return np.array([0.0 if self._events else math.log(_ABSENT)])

    def _has_every_outcome(self) -> bool:
        return self._events > 0

    def _is_exact(self, objective: float) -> bool:
        return objective <= self.resolution

    def _has_certain_rows(self, neg_gradient: Floats) -> bool:
        return bool((-neg_gradient[0] < _CERTAIN * self._root**2)[self._rates == 0].any())

    def _stiff_fit(self, rows: Floats, ridge: Floats, must_stop: Callable[[], bool]) -> StiffRates:
        weights = self.design.sample.weights
        return StiffRates(rows, self.loss, self._rates == 0, weights, ridge, must_stop)
