"""What the three classifiers share: the log loss, and the classes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight

from skdash._docstrings import filled_from
from skdash.classification.likelihood import Likelihood, class_design
from skdash.classification.significance import likelihood_test
from skdash.core import Floats
from skdash.exceptions import DataWarning
from skdash.labels import listing
from skdash.selection import fragments
from skdash.selection.advice import warn
from skdash.selection.design import Design
from skdash.selection.estimator import BaseSubsetEstimator
from skdash.selection.fits import Answer, BaseSubsets, Fit
from skdash.selection.inputs import Sample
from skdash.selection.model import Specification
from skdash.selection.significance import Evidence

# The most that one test row can add to the log loss, as in scikit-learn.
_WORST = -float(np.log(np.finfo(float).eps))
_REMEDY = (
    'Add a ridge: DashSubsetClassifierCV(alphas="auto") chooses one, or set alpha=1.0 with '
    "standardize=True. Or lower k."
)


@dataclass(repr=False, eq=False, kw_only=True)
class BaseSubsetClassifier(ClassifierMixin, BaseSubsetEstimator):
    """A sparse logistic regression, multinomial for three classes or more."""

    class_weight: Mapping[Any, float] | str | None = None

    _LOSS, _TEST_LOSS, _HAS_CLASSES = "deviance", "log loss", True

    @filled_from(fragments)
    def decision_function(self, X: Any) -> Floats:
        """Compute the linear scores of the classes.

        {DECISION_FUNCTION}
        """
        scores = self._linear(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    @filled_from(fragments)
    def predict(self, X: Any) -> np.ndarray:
        """Predict the likeliest class of each row.

        Parameters
        ----------
        {NEW_X}

        Returns
        -------
        ndarray of shape (n_samples,)
            One of `classes_` for each row.
        """
        likeliest = _by_class(self._linear(X)).argmax(axis=1)
        return self.classes_[likeliest]

    @filled_from(fragments)
    def predict_proba(self, X: Any) -> Floats:
        """Estimate the probability of each class.

        {PREDICT_PROBA}
        """
        return special.softmax(_by_class(self._linear(X)), axis=1)

    @filled_from(fragments)
    def predict_log_proba(self, X: Any) -> Floats:
        """Estimate the probabilities of the classes, on a log scale.

        {PREDICT_LOG_PROBA}
        """
        return special.log_softmax(_by_class(self._linear(X)), axis=1)

    def _check(self, sample: Sample) -> None:
        assert sample.labels is not None
        present = sample.labels[np.unique(sample.y[self._weights(sample) > 0]).astype(np.intp)]
        if len(present) < 2:
            some = " with a weight above zero" if len(sample.labels) > 1 else ""
            raise ValueError(
                f"A classifier needs rows of at least two classes, but y has only one class{some}: "
                f"{listing(present)}."
            )

    def _weights(self, sample: Sample) -> Floats:
        """The rows' weights, times those of their classes."""
        assert sample.labels is not None
        given, codes, classes = self.class_weight, sample.y.astype(np.intp), sample.labels
        if given is None:
            return sample.weights
        if isinstance(given, Mapping):
            by_class = compute_class_weight(dict(given), classes=classes, y=classes)
            if not (np.isfinite(by_class) & (by_class >= 0)).all():
                raise ValueError(f"class_weight must be finite and at least 0; got {given!r}.")
        elif isinstance(given, str) and given == "balanced":
            totals = np.bincount(codes, sample.weights, len(classes))
            by_class = totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, 1.0)
        else:
            raise ValueError(
                f'class_weight must be "balanced", a dict from class to weight, or None; '
                f"got {given!r}."
            )
        return sample.weights * by_class[codes]

    def _design(self, sample: Sample) -> Design:
        return class_design(replace(sample, weights=self._weights(sample)), self.fit_intercept)

    def _subsets(self, design: Design, model: Specification, alpha: float) -> Likelihood:
        return Likelihood(design, model, alpha)

    def _curvature(self, design: Design) -> float:
        """The weights' sum, times the mean variance of a class's indicator."""
        return design.total / math.prod(design.target.shape[1:])

    def _truth(self, sample: Sample) -> np.ndarray:
        assert sample.labels is not None
        return sample.labels[sample.y.astype(np.intp)]

    def _test_loss(self, fit: Fit, sample: Sample) -> float:
        scores = fit.predictor(sample.X)
        if scores.ndim == 1:
            losses = np.logaddexp(0.0, (1 - 2 * sample.y) * scores)
        else:
            logs = special.log_softmax(scores, axis=1)
            losses = -logs[np.arange(len(logs)), sample.y.astype(np.intp)]
        return float(sample.weights @ np.minimum(losses, _WORST) / sample.weights.sum())

    def _test_columns(self, others: Floats, tested: Floats, sample: Sample) -> Evidence | None:
        """Class weights move only the intercepts, so a test needs them only where they are 0."""
        weights = np.where(self._weights(sample) > 0, sample.weights, 0.0)
        return likelihood_test(others, tested, sample.y.astype(np.intp), weights)

    def _adopt_names(self, sample: Sample) -> None:
        super()._adopt_names(sample)
        assert sample.labels is not None
        self.classes_ = sample.labels

    def _adopt(self, answer: Answer, subsets: BaseSubsets, k: int) -> None:
        super()._adopt(answer, subsets, k)
        self.coef_, self.intercept_ = np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)
        assert isinstance(subsets, Likelihood)
        self._is_nearly_separated = subsets.is_nearly_separated(answer.fits[0])

    def _warn_of_fit(self, fit: Fit) -> None:
        if fit.is_separated:
            warn(
                f"The chosen columns ({listing(self.selected_groups_)}) separate the classes"
                f"{'' if fit.is_exact else ' in some rows'}, so the likelihood has no maximum. "
                "The coefficients are finite, but their size means nothing, and the probabilities "
                f"are too sure. {_REMEDY}",
                DataWarning,
                stacklevel=3,
            )
        elif self._is_nearly_separated:
            warn(
                f"The chosen columns ({listing(self.selected_groups_)}) nearly separate the "
                "classes, so the coefficients rest on the few rows where the classes overlap, and "
                f"the probabilities are likely to be too sure on new rows. {_REMEDY}",
                DataWarning,
                stacklevel=3,
            )

    def _goodness(self) -> list[str]:
        explained = 1 - self._rss / self._total
        return [
            f"classes    {listing(self.classes_)}",
            f"deviance   {self._rss:.8g}; with no column {self._total:.8g} "
            f"(McFadden's R^2 {explained:.4f})",
        ]

    def _headings(self) -> list[str]:
        return super()._headings() if len(self.coef_) == 1 else list(map(str, self.classes_))


def _by_class(scores: Floats) -> Floats:
    """A score for every class: of two, the first has 0."""
    return np.hstack([np.zeros_like(scores), scores]) if scores.shape[1] == 1 else scores
