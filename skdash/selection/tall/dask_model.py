"""A fitted linear model on a Dask table: predictions that stay lazy, and R² in one pass."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skdash.core import Floats, checking_arrays
from skdash.selection.chosen import ChosenColumns
from skdash.selection.inputs import Sample
from skdash.selection.tall.dask_blocks import BlockReader, stacked, with_whole_rows, without_rows
from skdash.selection.tall.dask_inputs import aligned
from skdash.selection.tall.reducer import reduce_rows
from skdash.selection.tall.scores import Errors


@dataclass(frozen=True, eq=False)
class LazyModel:
    """What a task needs of an estimator. A later fit of that estimator does not change it.

    `coef` has the coefficients of the chosen `columns` alone.
    """

    coef: Floats
    intercept: Any
    columns: ChosenColumns

    def predict(self, X: Any) -> Any:
        """A Dask array with a chunk for each of X's blocks of rows."""
        X, widths = self._narrowed(X), self.coef.shape[:-1]
        function, meta = partial(self._predicted, self._reader(X)), np.empty((0, *widths))
        if hasattr(X, "columns"):
            return X.map_partitions(function, meta=meta)
        if widths:
            return X.map_blocks(function, chunks=(X.chunks[0], widths), meta=meta)
        return X.map_blocks(function, drop_axis=1, meta=meta)

    def r2(self, X: Any, y: Any, sample_weight: Any) -> float:
        """As `sklearn.metrics.r2_score`, from a reduction of the predictions beside y."""
        X, width = self._narrowed(X), len(np.atleast_2d(self.coef))
        reader = self._reader(X)
        rows = aligned(X, y, sample_weight, reader)
        if (given := int(np.prod(rows.y.shape[1:]))) != width:
            raise ValueError(f"y has {given} columns, but the model has {width} responses.")
        function = partial(self._predicted_columns, reader)
        predicted = stacked(function, rows.blocks, rows.lengths, (width,), float)
        reduction = reduce_rows(Sample(predicted, rows.y, rows.weights, None, 0.0))
        return Errors.of(reduction, np.arange(width), np.eye(width), np.zeros(width)).r2()

    def _narrowed(self, X: Any) -> Any:
        return self.columns.take(with_whole_rows(X))

    def _reader(self, X: Any) -> BlockReader:
        encoding = self.columns.encoding
        categorical = [] if encoding is None else list(encoding.levels)
        with checking_arrays:
            reader = BlockReader.of(without_rows(X), categorical, encoding)
        return replace(reader, names=self.columns.names)

    def _predicted(self, reader: BlockReader, block: Any) -> Floats:
        if 0 in block.shape:
            return np.full((block.shape[0], *self.coef.shape[:-1]), self.intercept, dtype=float)
        return reader.for_prediction(block) @ self.coef.T + self.intercept

    def _predicted_columns(self, reader: BlockReader, block: Any) -> Floats:
        return self._predicted(reader, block).reshape(block.shape[0], -1)
