"""Multi-split p-values (Meinshausen, Meier and Bühlmann, 2009)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from skdash.core import Floats, Indices
from skdash.selection.inputs import Sample
from skdash.selection.model import Specification
from skdash.selection.significance import (
    FEWEST_ROWS,
    Evidence,
    new_directions,
    sandwich_p_value,
    standardised,
)

# The least share of the fits that a p-value may rest on (the paper's γ_min), and the price of
# choosing the share.
_LEAST_SHARE = 0.05
_PRICE = 1 - math.log(_LEAST_SHARE)
# The chance that some independent column passes for a correlated one.
_FALSE_RIVALS = 0.1

Test = Callable[[Floats, Floats, Sample], Evidence | None]


def combined(adjusted: Floats) -> Floats:
    """A p-value for each column of a table that has a row of adjusted ones for each fit.

    It is the least, over the shares γ, of their γ-quantile divided by γ, times 1 − log γ_min.
    """
    shares = np.arange(1, len(adjusted) + 1) / len(adjusted)
    quantiles = np.sort(adjusted, axis=0) / shares[:, None]
    return np.minimum(_PRICE * quantiles[shares >= _LEAST_SHARE].min(axis=0), 1.0)


class HeldOutTests:
    """Tests, on the rows of one half, of the groups that the other half chose.

    The paper assumes that the chosen columns include every true one. A best subset often holds a
    correlated stand-in instead, which would then test as significant. So a group must pass its test
    twice: beside the other chosen ones, and beside those and its `_rival`.
    """

    def __init__(
        self, sample: Sample, model: Specification, clusters: Indices | None, test: Test
    ) -> None:
        weights = sample.weights / sample.weights.max()
        self._weights = weights / weights.mean()
        self._root = np.sqrt(self._weights)[:, None]
        self._sample = replace(sample, weights=self._weights)
        self._X, self._test = sample.X, test
        self._group_of = model.structure.of_column[sample.source]
        self._is_allowed = ~model.exclude[self._group_of]
        self._constant = self._root / np.linalg.norm(self._root)
        is_weighted = bool(np.ptp(weights))
        self._clusters = np.arange(len(weights)) if clusters is None and is_weighted else clusters

    def adjusted(self, chosen: Indices) -> Floats:
        """Each chosen group's p-value, times their number. It is 1 where there is no valid test."""
        index = np.flatnonzero(np.isin(self._group_of, chosen))
        p_values = np.ones(len(chosen))
        if not 0 < len(index) < len(self._weights) - 1:
            return p_values
        given = self._given(index)
        columns, is_common = standardised(given, self._weights), _sets_apart(given) >= FEWEST_ROWS
        for at, group in enumerate(chosen):
            # A rare level is fitted but not tested, as a few odd rows would decide its test.
            is_tested = (self._group_of[index] == group) & is_common
            if is_tested.any():
                others = _extended(self._constant, columns[:, ~is_tested])
                p_values[at] = self._of_group(others, columns[:, is_tested], index, len(chosen))
        return np.minimum(p_values, 1.0)

    def _of_group(self, others: Floats, columns: Floats, chosen: Indices, count: int) -> float:
        tested = new_directions(columns, others)
        evidence = self._evidence(others, tested)
        if evidence is None or _PRICE * count * evidence.p_value >= 1:
            return 1.0  # A larger one cannot make a combined p-value less than 1.
        rival = self._rival(others, tested, evidence.residuals, chosen)
        if rival is None:
            return count * evidence.p_value
        others = _extended(others, standardised(self._given(rival), self._weights))
        second = self._evidence(others, new_directions(columns, others))
        return 1.0 if second is None else count * max(evidence.p_value, second.p_value)

    def _evidence(self, others: Floats, tested: Floats) -> Evidence | None:
        """The loss's test. With weights or clusters, the sandwich test if its p-value is larger."""
        evidence = self._test(others, tested, self._sample) if tested.size else None
        if evidence is None or self._clusters is None:
            return evidence
        robust = sandwich_p_value(evidence.scores, others, tested, self._clusters)
        return evidence._replace(p_value=max(evidence.p_value, robust))

    def _rival(
        self, others: Floats, tested: Floats, residuals: Floats, chosen: Indices
    ) -> Indices | None:
        """Of the columns that are correlated with the tested ones, the best in their place.

        The correlation is given the others, and must be more than chance would give any column.
        """
        X, (n, width), size = self._centred, tested.shape, others.shape[1]
        # The residuals are orthogonal to the others already.
        vectors = np.hstack([self._root * others, self._root * tested, residuals])
        squares = np.asarray(X.T @ vectors) ** 2
        left = self._squares - squares[:, :size].sum(axis=1)
        is_free = self._is_allowed & (left > 1e-10 * self._squares)
        is_free[chosen] = False
        chance = special.chdtri(width, _FALSE_RIVALS / max(int(is_free.sum()), 1))
        shared = squares[:, size : size + width].sum(axis=1)
        # In n rows, a squared correlation r² has about the tail of χ² at −n·log(1 − r²).
        rivals = np.flatnonzero(is_free & (shared > -math.expm1(-chance / (n - size)) * left))
        if not len(rivals):
            return None
        gains = squares[rivals, size + width :].sum(axis=1) / left[rivals]
        return rivals[[np.argmax(gains)]]

    def _given(self, index: Indices) -> Floats:
        columns = self._X[:, index]
        return (columns.toarray() if sparse.issparse(columns) else columns).astype(np.float64)

    @cached_property
    def _centred(self) -> Any:
        """X in float64, less its first row if it is dense, so that large means cost no digits."""
        if sparse.issparse(self._X):
            return sparse.csr_array(self._X, dtype=np.float64)
        return np.subtract(self._X, self._X[0], dtype=np.float64)

    @cached_property
    def _squares(self) -> Floats:
        X = self._centred
        if sparse.issparse(X):
            return self._weights @ X.multiply(X)
        return np.einsum("i,ij,ij->j", self._weights, X, X)


def _extended(basis: Floats, columns: Floats) -> Floats:
    return np.hstack([basis, new_directions(columns, basis)])


def _sets_apart(columns: Floats) -> Indices:
    """For each column, how many rows differ from its middle value."""
    middle = len(columns) // 2
    return np.count_nonzero(columns != np.partition(columns, middle, axis=0)[middle], axis=0)
