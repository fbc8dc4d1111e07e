"""A fold's test rows, which score the fits to its training rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from skdash.selection.categories import fill_unseen_levels
from skdash.selection.estimator import FixedSize
from skdash.selection.fits import Answer, BaseSubsets, Fit
from skdash.selection.grouped import with_coef
from skdash.selection.inputs import Sample


class HeldOut(Protocol):
    """Test rows, in any form."""

    def loss(self, fit: Fit) -> float:
        """The fit's weighted mean loss on these rows."""

    def evaluate(self, answer: Answer, subsets: BaseSubsets, k: int) -> tuple[float, float]:
        """The test loss and the score of the answer at size k. A higher score is better."""


@dataclass(frozen=True, eq=False)
class HeldOutRows:
    """Test rows in memory. A `scorer` of None is minus the loss. `metadata` is for the scorer.

    Any `fold_loss` takes the place of the estimator's loss on these rows alone.
    """

    sample: Sample
    estimator: FixedSize
    scorer: Callable[..., float] | None
    metadata: Mapping[str, Any]
    fold_loss: Callable[[Fit], float] | None = None

    def loss(self, fit: Fit) -> float:
        """See `HeldOut`."""
        if self.fold_loss is not None:
            return self.fold_loss(fit)
        return self.estimator._test_loss(fit, self.sample)

    def evaluate(self, answer: Answer, subsets: BaseSubsets, k: int) -> tuple[float, float]:
        """See `HeldOut`."""
        answer, sample = with_unseen_levels(answer, subsets), self.sample
        loss = self.loss(answer.fits[0])
        if self.scorer is None:
            return loss, -loss
        standardize = subsets.model.standardize
        estimator = replace(self.estimator, k=k, alpha=subsets.alpha, standardize=standardize)
        estimator._adopt(answer, subsets, k)
        estimator._take_test_rows(sample)
        try:
            score = self.scorer(estimator, sample.X, estimator._truth(sample), **self.metadata)
        except ValueError:
            if not (estimator._HAS_CLASSES and _lacks_a_class(sample)):
                raise
            score = np.nan
        return loss, float(score)


def _lacks_a_class(sample: Sample) -> bool:
    assert sample.labels is not None
    return len(np.unique(sample.y[sample.weights > 0])) < len(sample.labels)


def with_unseen_levels(answer: Answer, subsets: BaseSubsets) -> Answer:
    """The answer, with effects for the levels that its training rows lack."""
    fit, design = answer.fits[0], subsets.design
    if not subsets.model.spans:
        return answer
    coef = fit.coef(len(design.scale))
    fill_unseen_levels(coef, subsets.model.spans, subsets.design.averages)
    return Answer([with_coef(fit, coef, fit.intercept)], answer.solution)
