"""The work in one split: a fit to each half of the rows, and its tests on the other."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import PredefinedSplit
from sklearn.utils.metadata_routing import get_routing_for_object

from skdash.core import Floats, Indices, Mask, one_blas_thread
from skdash.selection.advice import collecting_warnings
from skdash.selection.categories import fill_unseen_levels
from skdash.selection.estimator import BaseSubsetEstimator, Prepared
from skdash.selection.inputs import Sample
from skdash.selection.model import Specification
from skdash.stability.p_values import HeldOutTests


class HalfFit(NamedTuple):
    """What is kept of a fit to one half.

    `p_values` has an entry for each `chosen` group, and `values` has `coef_` at the encoded columns
    `held`. `warnings` is as from `collecting_warnings`.
    """

    chosen: Indices
    p_values: Floats
    held: Indices
    values: Floats
    intercept: Any
    warnings: dict[str, str]


@dataclass(frozen=True, eq=False)
class Halves:
    """What every split shares. `rows` are those that are split, and `clusters` is by sample row."""

    estimator: Any
    sample: Sample
    model: Specification
    rows: Indices
    clusters: Indices | None
    is_weighted: bool

    @one_blas_thread()
    def fit_both(self, is_first: Mask) -> list[HalfFit]:
        """The two fits of a split."""
        halves = self.rows[is_first], self.rows[~is_first]
        samples = [self.sample.take(rows) for rows in halves]
        clusters = [None if self.clusters is None else self.clusters[rows] for rows in halves]
        fits = []
        for train, test in ((0, 1), (1, 0)):
            with collecting_warnings() as warnings:
                fitted = self._fit(samples[train], clusters[train])
            is_chosen = self.model.include.copy()
            is_chosen[self.model.structure.of_column[fitted.support_]] = True
            chosen = np.flatnonzero(is_chosen)
            tests = HeldOutTests(samples[test], self.model, clusters[test], fitted._test_columns)
            coef = fitted.coef_
            fill_unseen_levels(coef, self.model.spans, samples[train].averages)
            held = np.flatnonzero(np.atleast_2d(coef).any(axis=0))
            p_values = tests.adjusted(chosen)
            fits.append(
                HalfFit(chosen, p_values, held, coef[..., held], fitted.intercept_, warnings)
            )
        return fits

    def _fit(self, sample: Sample, clusters: Indices | None) -> BaseSubsetEstimator:
        estimator = copy.copy(self.estimator)
        metadata: dict[str, Any] = {"sample_weight": sample.weights} if self.is_weighted else {}
        if hasattr(estimator, "cv"):
            # A splitter's own generator would otherwise depend on the order of the fits.
            estimator.cv = copy.deepcopy(estimator.cv)
            if clusters is not None and _takes_groups(estimator.cv):
                metadata["groups"] = clusters
        try:
            return estimator.fit(Prepared(sample, self.model), None, **metadata)
        except ValueError as error:
            error.add_note(f"DashStabilitySelector was fitting one half: {len(sample.y)} rows.")
            raise


def require_reusable(cv: Any) -> None:
    """Refuse folds that are given as rows, which a half does not have."""
    if isinstance(cv, PredefinedSplit) or (np.iterable(cv) and not hasattr(cv, "split")):
        raise ValueError(
            "The estimator's cv lists rows of the whole table, but DashStabilitySelector fits it "
            "to halves. Give it a number of folds, or a splitter such as KFold or GroupKFold."
        )


def _takes_groups(cv: Any) -> bool:
    if not hasattr(cv, "split"):
        return False
    if not hasattr(cv, "get_metadata_routing"):
        return True
    return bool(get_routing_for_object(cv).consumes("split", ["groups"]))
