"""What the three Poisson estimators share: the deviance, and the exposure."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags, check_consistent_length, column_or_1d

from skdash._docstrings import filled_from
from skdash.core import Floats, Poisson
from skdash.counts.rates import RateDesign, RateSubsets
from skdash.counts.significance import quasi_poisson_test
from skdash.exceptions import DataWarning
from skdash.labels import listing
from skdash.selection import fragments
from skdash.selection.advice import warn
from skdash.selection.design import Design
from skdash.selection.estimator import BaseSubsetEstimator, Prepared
from skdash.selection.exposure import Exposed, checked_exposure
from skdash.selection.fits import Fit
from skdash.selection.inputs import Sample, as_numbers, checked_weights, warn_if_reordered
from skdash.selection.model import Specification
from skdash.selection.significance import Evidence


@dataclass(repr=False, eq=False, kw_only=True)
class BaseSubsetPoisson(RegressorMixin, BaseSubsetEstimator):
    """A sparse log-linear model of counts."""

    # With metadata routing, an exposure that is passed is always wanted.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"exposure": True}
    __metadata_request__predict: ClassVar[dict[str, Any]] = {"exposure": True}
    __metadata_request__score: ClassVar[dict[str, Any]] = {"exposure": True}

    _LOSS, _TEST_LOSS, _RATIO, _TAKES_EXPOSURE = "deviance", "deviance", "rate ratio", True

    # Whether the fit had an exposure. In a fold, that of the test rows, which a scorer cannot pass.
    _has_exposure = False
    _test_exposure = None

    @filled_from(fragments)
    def predict(self, X: Any, exposure: ArrayLike | None = None) -> Floats:
        """Predict the counts, ``exposure * exp(X @ coef_ + intercept_)``.

        Parameters
        ----------
        {NEW_X}
        {EXPOSURE}

        Returns
        -------
        ndarray of shape (n_samples,)
            The expected counts. With no `exposure`, the rates for one unit of it.
        """
        return np.exp(self._log_counts(X, exposure))

    @filled_from(fragments)
    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        """Compute D², the share of the deviance that is explained.

        Parameters
        ----------
        {NEW_X}
        {COUNTS}
        {SAMPLE_WEIGHT}
        {EXPOSURE}
            After a fit with an exposure, None gives a `DataWarning`.

        Returns
        -------
        float
            D², against one rate for all these rows. It is 1 at best, and can be negative.
        """
        exposure = self._test_exposure if exposure is None else exposure
        logs, counts = self._log_counts(X, exposure), as_numbers(column_or_1d(y, warn=True))
        check_consistent_length(logs, counts)
        _require_counts(counts)
        if exposure is None and self._has_exposure:
            warn(
                "The model was fitted with an exposure, but is scored without one, as if each row "
                "had an exposure of 1. Pass exposure to score. A search or a pipeline does that "
                "only with sklearn.set_config(enable_metadata_routing=True).",
                DataWarning,
                stacklevel=2,
            )
        weights, sizes = (
            checked_weights(sample_weight, len(logs)),
            checked_exposure(exposure, len(logs)),
        )
        deviance, rate = _deviance(counts, logs, weights), (weights @ counts) / (weights @ sizes)
        null = _deviance(counts, np.log(rate * sizes), weights) if rate else 0.0
        # As for R², rows that all have one rate score 1 if they are fitted, and otherwise 0.
        rounding = 1e-24 * (weights @ counts)
        return 1 - deviance / null if null > rounding else float(deviance <= rounding)

    def _log_counts(self, X: Any, exposure: Any) -> Floats:
        logs, exposure = self._linear(X), self._test_exposure if exposure is None else exposure
        warn_if_reordered(X, exposure=exposure, stacklevel=4)
        return logs if exposure is None else logs + np.log(checked_exposure(exposure, len(logs)))

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Sample, Specification]:
        if isinstance(X, Prepared):
            return X
        y, exposure = y if isinstance(y, Exposed) else (y, None)
        sample, model = super()._prepare(X, y, sample_weight)
        if exposure is not None:
            warn_if_reordered(X, exposure=exposure)
            sample = replace(sample, exposure=checked_exposure(exposure, len(sample.y)))
        return sample, model

    def _check(self, sample: Sample) -> None:
        if sample.y.ndim > 1:
            raise ValueError(
                f"A Poisson model takes one column of counts, but y has {sample.y.shape[1]}. Fit "
                "one model for each, and pass an exposure as fit(X, y, exposure=...)."
            )
        _require_counts(sample.y)
        if not sample.y[sample.weights > 0].any():
            some = " with a weight above zero" if sample.y.any() else ""
            raise ValueError(
                f"y has no event at all: every count{some} is 0, so there is no rate to explain."
            )

    def _design(self, sample: Sample) -> Design:
        return RateDesign(sample, self.fit_intercept)

    def _subsets(self, design: Design, model: Specification, alpha: float) -> RateSubsets:
        return RateSubsets(design, model, alpha)

    def _curvature(self, design: Design) -> float:
        """The weighted sum of the counts, which is that of their means in any good fit."""
        assert isinstance(design, RateDesign)
        return design.events or design.mass

    def _test_loss(self, fit: Fit, sample: Sample) -> float:
        return _deviance(sample.y, log_means(fit, sample), sample.weights) / sample.weights.sum()

    def _test_columns(self, others: Floats, tested: Floats, sample: Sample) -> Evidence | None:
        exposure = checked_exposure(sample.exposure, len(sample.y))
        return quasi_poisson_test(others, tested, sample.y, exposure, sample.weights)

    def _adopt_names(self, sample: Sample) -> None:
        super()._adopt_names(sample)
        self._has_exposure = sample.exposure is not None

    def _take_test_rows(self, sample: Sample) -> None:
        super()._take_test_rows(sample)
        self._test_exposure = sample.exposure

    def _warn_of_fit(self, fit: Fit) -> None:
        if fit.is_separated:
            warn(
                f"The chosen columns ({listing(self.selected_groups_)}) separate some rows whose "
                "counts are all 0 from the others, so the likelihood has no maximum. The "
                "coefficients are finite, but their size means nothing, and those rows get a rate "
                'of nearly 0. Add a ridge: DashSubsetPoissonCV(alphas="auto") chooses one, or set '
                "alpha=1.0 with standardize=True. Or merge rare levels, or lower k.",
                DataWarning,
                stacklevel=3,
            )

    def _goodness(self) -> list[str]:
        explained = 1 - self._rss / self._total if self._total else 1.0
        return [
            f"deviance   {self._rss:.8g}; with no column {self._total:.8g} (D^2 {explained:.4f})"
        ]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


def log_means(fit: Fit, sample: Sample) -> Floats:
    """The logarithms of the counts that a fit expects."""
    logs = fit.predictor(sample.X)
    return logs if sample.exposure is None else logs + np.log(sample.exposure)


def _deviance(counts: Floats, logs: Floats, weights: Floats) -> float:
    """It is finite however far off a prediction is."""
    return float(Poisson(counts, weights, 0.0).gradient_at(logs[None])[0])


def _require_counts(y: Floats) -> None:
    if (negative := np.flatnonzero(y < 0)).size:
        raise ValueError(
            f"A count cannot be negative, but y is in the rows {listing(negative.tolist())} (the "
            f"first has {y[negative[0]]:g}). Drop those rows, or use DashSubsetRegressor."
        )
