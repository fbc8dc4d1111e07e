"""The `Design` of a tall table, made from its reduction."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from skdash.core import EPSILON, ROUNDINGS, Dense, Floats, Indices
from skdash.selection.design import Design, RowSum, S, require_squarable
from skdash.selection.inputs import Sample, epsilon
from skdash.selection.tall.passes import Chunk, run_pass
from skdash.selection.tall.reduction import Reduction

# The length within which a triangle holds a column of length 1.
_TRIANGLE_ROUNDING = 32 * EPSILON
# The entries that a later pass takes at a time, unless it is told otherwise.
_ENTRIES = 2**17


class ReducedDesign(Design):
    """A and r are Q'A and Q'r, for an orthogonal Q that leaves them p + n_responses rows.

    Every length and inner product is as it was, so the solver and the refits see no difference.
    `sample` holds that small table, with the names of the one that it stands for.

    The triangle has the digits of QR. A fit that needs more goes back to the `source`, the rows as
    they were given, and so a proof is about those. A fold's design has no source. It proves nothing
    to the user, and takes the triangle as its data, with the triangle's rounding.
    """

    def __init__(
        self, reduction: Reduction, like: Sample, fit_intercept: bool, source: Sample | None = None
    ) -> None:
        """`like` gives the names, the types and the number of columns. Its rows are not read."""
        self.fit_intercept, self.mass = fit_intercept, reduction.mass
        self._reduction, self._source, self._response = reduction, source, 0
        p, y_shape = like.X.shape[1], like.y.shape[1:]
        table = reduction.triangle if fit_intercept else reduction.uncentred
        means = reduction.mean * fit_intercept
        self.target = table[:, p:].reshape(len(table), *y_shape).copy()
        self.sample = replace(like, X=table[:, :p], y=self.target, weights=np.ones(len(table)))
        self.mean, self.scale, self.varies = means[:p], np.ones(p), np.zeros(p, dtype=bool)
        self.y_mean = means[p:] if y_shape else float(means[p])

        self._precision = max(epsilon(like.X.dtype), ROUNDINGS * EPSILON)
        self._is_float32, self._needs_float64 = like.X.dtype == np.float32, reduction.needs_float64
        sums = reduction.capped.sums()
        self._capped_mass = self.mass if sums is None else float(sums[0])
        self._capped_x = None if sums is None else sums[1 : p + 1]
        self._capped_y = None if sums is None else sums[p + 1 :]
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.einsum("ij,ij->j", self.sample.X, self.sample.X)
            self._matrix = self.sample.X * self._measure(slice(None), squares)
            self.total = require_squarable(self.target)
        self._factor, self._gram = None, Dense(self._matrix.T @ self._matrix)
        self.mu = 2 * self.target.T @ self._matrix

    def response(self, number: int) -> ReducedDesign:
        """See `Design`."""
        one = super().response(number)
        assert isinstance(one, ReducedDesign)
        one._response, one._needs_float64 = number, self._needs_float64[[number]]
        one._capped_y = None if self._capped_y is None else self._capped_y[[number]]
        return one

    @property
    def n_rows(self) -> int:
        """See `Design`."""
        return self._reduction.count

    @cached_property
    def observations(self) -> int:
        """See `Design`."""
        return int(self.mass) if self._reduction.has_whole_weights else self.n_rows

    def _centred_lengths(self) -> Floats:
        """See `Design`."""
        p, reduction = len(self.scale), self._reduction
        lengths = np.linalg.norm(reduction.triangle[:, :p], axis=0)
        noise = self._precision * math.sqrt(self._capped_mass) * np.abs(reduction.mean[:p])
        return np.where(lengths > noise, lengths, 0.0)

    def triangle(self, index: Indices, *, with_target: bool = True) -> Floats:
        """See `Design`."""
        columns = self._matrix[:, index]
        stack = np.column_stack([columns, self.target]) if with_target else columns
        size = stack.shape[1]
        return np.triu(lapack.dgeqrf(stack, 32 * size, overwrite_a=True)[0][:size])

    def columns(self, index: Indices) -> Floats:
        """See `Design`."""
        return self._matrix[:, index]

    def combine(self, index: Indices, coefficients: Floats) -> Floats:
        """See `Design`."""
        return self._matrix[:, index] @ coefficients

    def lift(self, vectors: Floats) -> Floats:
        """See `Design`."""
        return self._matrix.T @ vectors

    def averages(self, index: Indices) -> Floats:
        """See `Design`."""
        return self._reduction.mean[index]

    @property
    def constant(self) -> Floats:
        """See `Design`. The triangle has no part along it."""
        return np.zeros(len(self._matrix))

    @property
    def rows_are_centred(self) -> bool:
        """See `Design`."""
        return self._source is None

    def without_source(self) -> ReducedDesign:
        """The same design, with the triangle as its only rows."""
        alone = copy.copy(self)
        alone._source = None
        return alone

    def sum_over_rows(
        self, empty: S, index: Indices, step: int = 0, stop: Callable[[], bool] = bool
    ) -> S:
        """See `Design`."""
        step = step or max(_ENTRIES // (len(index) + 1), 16)
        collector = _RowSumCollector(empty, index, self._response, step)
        if self._source is not None:
            total: S = run_pass(self._source, collector, stop=stop).total
            return total
        rows = Chunk(self.sample.X, self.target[:, None], self.sample.weights, 0)
        replace(collector, response=0).collect(rows, stop)
        return empty

    @cached_property
    def rounding(self) -> Floats:
        """See `Design`."""
        least = _TRIANGLE_ROUNDING if self._source is None else ROUNDINGS * EPSILON
        if self._capped_x is None:
            return np.maximum(self._precision * self.magnitude, least)
        return np.maximum(self._precision * np.sqrt(self._capped_x) * self.inverse, least)

    @cached_property
    def y_length(self) -> float:
        """See `Design`."""
        return self.y_magnitude if self._capped_y is None else math.sqrt(self._capped_y.sum())

    @cached_property
    def y_precision(self) -> float:
        """See `Design`."""
        is_finer = self._is_float32 and self._needs_float64.any()
        return EPSILON if is_finer else self.sample.precision


@dataclass(eq=False)
class _RowSumCollector:
    """A `Collector` that adds the columns `index` and one response to a `RowSum`."""

    total: Any
    index: Indices
    response: int
    step: int

    def collect(self, chunk: Chunk, stop: Callable[[], bool]) -> None:
        """See `Collector`."""
        total: RowSum = self.total
        for start in range(0, len(chunk.y), self.step):
            rows = slice(start, start + self.step)
            y, weights = chunk.y[rows, self.response], chunk.weights[rows]
            total.add(chunk.dense(rows, self.index), y, weights)
            if stop():
                break

    def merge(self, other: _RowSumCollector) -> None:
        """See `Collector`."""
        self.total.merge(other.total)
