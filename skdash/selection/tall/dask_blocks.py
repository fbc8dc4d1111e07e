"""Dask arrays and DataFrames as blocks of whole rows, and a block as checked numbers.

Dask is imported only by functions that have been given one of its collections. Code that runs in a
task stays clear of scikit-learn's checks: they need the lock `checking_arrays`, which the thread
that waits for the task may hold.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skdash.core import Indices
from skdash.selection.categories import Encoding, as_frame, split
from skdash.selection.excluded import with_numeric_types, with_usable_values
from skdash.selection.inputs import column_names, naming_text_columns, require_finite


def without_rows(X: Any) -> Any:
    """An empty pandas table or NumPy array with the columns and the types of a Dask one."""
    if X.ndim != 2:
        raise ValueError(
            f"X must be a table of shape (n, p), but it has {X.ndim} dimensions. For one column, "
            "pass X[:, None] or X.to_frame()."
        )
    if not hasattr(X, "columns"):
        return np.empty((0, with_whole_rows(X).shape[1]), X.dtype)
    empty = pd.DataFrame({j: pd.Series(dtype=dtype) for j, dtype in enumerate(X.dtypes)})
    return empty.set_axis(X.columns, axis=1)


def with_whole_rows(X: Any) -> Any:
    """A Dask array whose chunks are whole rows, of a known width. A DataFrame's already are."""
    if not hasattr(type(X), "rechunk") or X.ndim == 1:
        return X
    if np.isnan(X.shape[1]):
        X = X.copy().compute_chunk_sizes()
    if X.numblocks[1] == 1:
        return X
    may_be_cut = not np.isnan(X.shape[0]) and X.dtype != object and X.shape[0] > 0
    return X.rechunk({0: "auto", 1: -1} if may_be_cut else {1: -1})


def blocks_of(values: Any) -> list[Any]:
    """A `Delayed` for each chunk or partition.

    Graphs that are not optimised share their keys, so a source of both X and y is read once.
    """
    blocks = values.to_delayed(optimize_graph=False)
    return blocks if isinstance(blocks, list) else list(blocks.ravel())


def stacked(
    function: Callable[[Any], Any],
    blocks: Sequence[Any],
    lengths: Sequence[int],
    row_shape: tuple[int, ...],
    dtype: Any,
) -> Any:
    """The Dask array of what a function makes of each block, without the empty ones."""
    import dask.array

    call, meta = dask.delayed(function), np.empty((0, *row_shape), dtype)
    chunks = [
        dask.array.from_delayed(call(block), (length, *row_shape), meta=meta)
        for block, length in zip(blocks, lengths, strict=True)
        if length
    ]
    return dask.array.concatenate(chunks)


@dataclass(frozen=True, eq=False)
class BlockReader:
    """Turns a block of X into numbers of this `dtype`, given where its categorical columns are.

    The `excluded` columns may hold anything.
    """

    names: np.ndarray | None
    dtype: np.dtype
    categorical: list[int]
    encoding: Encoding | None = None
    excluded: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    @classmethod
    def of(
        cls,
        empty: Any,
        categorical: list[int],
        encoding: Encoding | None = None,
        excluded: Indices | None = None,
    ) -> BlockReader:
        """For blocks like this empty one. The type is what scikit-learn makes of the whole."""
        names = column_names(empty)
        empty = split(as_frame(empty, names), categorical)[0] if categorical else empty
        excluded = np.zeros(0, dtype=np.intp) if excluded is None else excluded
        empty = with_numeric_types(empty, excluded, names)
        dtypes = list(empty.dtypes) if isinstance(empty, pd.DataFrame) else [empty.dtype]
        if any(dtype.kind == "c" for dtype in dtypes):
            raise ValueError("Complex data not supported. Pass the real and imaginary parts apart.")
        is_plain = all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes)
        is_single = is_plain and bool(dtypes) and np.result_type(*dtypes) == np.float32
        return cls(
            names,
            np.dtype(np.float32 if is_single else np.float64),
            categorical,
            encoding,
            excluded,
        )

    def split(self, block: Any) -> tuple[Any, dict[int, pd.Series]]:
        """The block with zeros for its categorical columns, and those columns."""
        columns = dict[int, pd.Series]()
        if self.categorical:
            block, columns = split(as_frame(block, column_names(block)), self.categorical)
        return with_numeric_types(block, self.excluded, self.names), columns

    def numbers(self, block: Any) -> Any:
        """A block that has no categorical columns, as an array or a sparse matrix."""
        if sparse.issparse(block):
            return sparse.csr_array(block, dtype=self.dtype)
        with naming_text_columns(block, self.names):
            is_frame = isinstance(block, pd.DataFrame)
            dtypes = list(block.dtypes) if is_frame else [block.dtype]
            if any(dtype.kind in "mM" for dtype in dtypes):
                raise TypeError("a date or a duration is not a number")
            if is_frame and not all(isinstance(dtype, np.dtype) for dtype in dtypes):
                block = block.astype(self.dtype)  # pandas's missing values become NaN.
            return np.asarray(block, dtype=self.dtype)

    def for_fit(self, block: Any) -> Any:
        """The encoded block. The pass that reduces it checks its values."""
        rest, columns = self.split(block)
        numbers = with_usable_values(self.numbers(rest), self.excluded, may_copy=True)
        return self._encoded(numbers, columns, warn=False)

    def for_prediction(self, block: Any) -> Any:
        """The encoded block, checked."""
        rest, columns = self.split(block)
        numbers = self.numbers(rest)
        require_finite(numbers, self.names)
        return self._encoded(numbers, columns, warn=True)

    def _encoded(self, numbers: Any, columns: dict[int, pd.Series], *, warn: bool) -> Any:
        if self.encoding is None:
            return numbers
        return self.encoding.encode(numbers, columns, warn=warn)
