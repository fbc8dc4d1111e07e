"""What the three Cox estimators share: the partial likelihood, and what they predict."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.utils import Tags, check_consistent_length

from skdash._docstrings import filled_from
from skdash.core import Floats, Indices
from skdash.exceptions import DataWarning
from skdash.labels import listing
from skdash.selection import fragments
from skdash.selection.advice import warn
from skdash.selection.design import Design
from skdash.selection.estimator import BaseSubsetEstimator, Prepared
from skdash.selection.fits import Answer, BaseSubsets, Fit
from skdash.selection.inputs import Sample, checked_weights, warn_if_reordered
from skdash.selection.model import Specification
from skdash.selection.significance import Evidence
from skdash.survival.concordance import concordance
from skdash.survival.likelihood import PartialLikelihood, SurvivalDesign, cox_loss
from skdash.survival.outcomes import as_structured, checked_outcomes, events_of
from skdash.survival.significance import partial_likelihood_test


@dataclass(repr=False, eq=False, kw_only=True)
class BaseSubsetCox(BaseSubsetEstimator):
    """A sparse model of proportional hazards."""

    # Not an argument: the baseline hazard takes up any constant, as a free intercept would.
    fit_intercept: ClassVar[bool] = True  # type: ignore[misc]

    _LOSS, _TEST_LOSS = "deviance", "partial log loss"
    _RATIO, _HAS_INTERCEPT = "hazard ratio", False

    @filled_from(fragments)
    def predict(self, X: Any) -> Floats:
        """Predict the logarithm of each row's relative hazard.

        Parameters
        ----------
        {NEW_X}

        Returns
        -------
        ndarray of shape (n_samples,)
            ``X @ coef_``, with no centring. A higher value means an earlier event.
        """
        return self._linear(X)

    @filled_from(fragments)
    def predict_survival(self, X: Any, times: ArrayLike) -> Floats:
        """Estimate the chance that each row has had no event by each time.

        It rests on Breslow's baseline hazard, so it is level after the last event of the fit.

        Parameters
        ----------
        {NEW_X}
        times : float or array-like of shape (n_times,)
            Each at least 0, in the unit of y's time.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            The probabilities of survival.

        References
        ----------
        - Breslow (1974). Covariance analysis of censored survival data. Biometrics 30.
        """
        risks, asked = self.predict(X), np.atleast_1d(times)
        if asked.ndim != 1 or asked.dtype.kind not in "iuf" or not (asked >= 0).all():
            raise ValueError(
                f"times must be a list of numbers, each at least 0, in the unit of y's time; "
                f"got {times!r}."
            )
        passed = np.searchsorted(self._event_times, asked, side="right")
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(risks[:, None] + np.append(-np.inf, self._log_hazards)[passed]))

    @filled_from(fragments)
    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Compute Harrell's concordance: how often the higher risk had the earlier event.

        A pair of rows counts if the earlier time is an event, or if an event and a censored row
        have the same time. Its weight is the product of the rows' weights.

        Parameters
        ----------
        {NEW_X}
        y : DataFrame or structured array of length n_samples
            The ``time`` and the ``event`` of each row, in the form that `fit` takes.
        {SAMPLE_WEIGHT}

        Returns
        -------
        float
            From 0 to 1, and 0.5 by chance. NaN, with a warning, if no pair counts.

        References
        ----------
        - Harrell, Califf, Pryor, Lee and Rosati (1982). Evaluating the yield of medical tests.
          JAMA 247.
        """
        risks, outcomes = self.predict(X), checked_outcomes(y)
        check_consistent_length(risks, outcomes)
        warn_if_reordered(X, y=y, sample_weight=sample_weight)
        found = concordance(risks, outcomes, checked_weights(sample_weight, len(risks)))
        if np.isnan(found):
            warnings.warn(
                "No row of y outlasts an event, so there is no concordance. Score more rows.",
                UndefinedMetricWarning,
                stacklevel=2,
            )
        return found

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Sample, Specification]:
        if not isinstance(X, Prepared):
            warn_if_reordered(X, y=y)
            y = checked_outcomes(y)
        return super()._prepare(X, y, sample_weight)

    def _check(self, sample: Sample) -> None:
        if not sample.weights[events := events_of(sample.y)].any():
            cause = "every event has a weight of 0" if events.any() else "every row is censored"
            raise ValueError(
                f"A Cox model needs at least one event, but {cause}. In y, event is 1 or True "
                "where the event was seen."
            )

    def _design(self, sample: Sample) -> Design:
        return SurvivalDesign(sample)

    def _subsets(self, design: Design, model: Specification, alpha: float) -> PartialLikelihood:
        return PartialLikelihood(design, model, alpha)

    def _curvature(self, design: Design) -> float:
        """The weight of the events: each adds its risk set's variance, which is about 1."""
        assert isinstance(design, SurvivalDesign)
        return float(design.loss.events)

    def _truth(self, sample: Sample) -> np.ndarray:
        return as_structured(sample.y)

    def _events(self, sample: Sample) -> np.ndarray:
        return events_of(sample.y)

    def _test_loss(self, fit: Fit, sample: Sample) -> float:
        rows = np.arange(len(sample.y))
        return self._fold_loss(sample, rows[:0], rows)(fit)

    def _fold_loss(self, sample: Sample, train: Indices, test: Indices) -> Callable[[Fit], float]:
        """What the test rows add to the training rows' loss (Verweij and van Houwelingen, 1993).

        Their own partial likelihood would have only them in its risk sets, and be 0 for one row.
        """
        parts = []
        for sign, rows in ((1, np.concatenate([train, test])), (-1, train)):
            if len(rows):
                loss, order = cox_loss(sample.y[rows], sample.weights[rows])
                parts.append((sign, loss, rows[order]))

        def added(fit: Fit) -> float:
            eta = np.asarray(sample.X[:, fit.support] @ fit.values, dtype=np.float64)
            total = sum(sign * loss.gradient_at(eta[rows])[0] for sign, loss, rows in parts)
            return float(total / (2 * sample.weights[test].sum()))

        return added

    def _test_columns(self, others: Floats, tested: Floats, sample: Sample) -> Evidence | None:
        return partial_likelihood_test(others, tested, sample.y, sample.weights)

    def _adopt(self, answer: Answer, subsets: BaseSubsets, k: int) -> None:
        super()._adopt(answer, subsets, k)
        assert isinstance(subsets, PartialLikelihood)
        self._event_times, self._log_hazards = subsets.baseline(answer.fits[0])
        self._n_events = subsets.design.n_events

    def _warn_of_fit(self, fit: Fit) -> None:
        if fit.is_separated:
            warn(
                f"The chosen columns ({listing(self.selected_groups_)}) order the events perfectly"
                f"{'' if fit.is_exact else ' in some rows'}, so the partial likelihood has no "
                "maximum. The coefficients are finite, but their size means nothing. Add a ridge: "
                'DashSubsetCoxCV(alphas="auto") chooses one, or set alpha=1.0 with '
                "standardize=True. Or lower k.",
                DataWarning,
                stacklevel=3,
            )

    def _goodness(self) -> list[str]:
        return [
            f"events     {self._n_events}",
            f"deviance   {self._rss:.8g} (-2 log partial likelihood); with no column "
            f"{self._total:.8g} (likelihood ratio {self._total - self._rss:.4g})",
        ]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
