"""Columns in `exclude`, which may hold anything. What a fit could not read is read as 0."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skdash.core import Floats, Indices
from skdash.selection.categories import as_frame, split
from skdash.selection.structure import Structure

# An array of up to this many entries (8 MB) is copied. A larger one is read in blocks of `_BLOCK`.
_COPIED, _BLOCK = 2**20, 2**17
# The squares of numbers below this, summed over the rows, are safely a float64.
_LARGEST = 1e100


def excluded_columns(options: Any, p: int, names: np.ndarray | None) -> Indices:
    """The given columns that `exclude` stands for, with the others of their groups."""
    exclude, groups = options.exclude, options.feature_groups
    # An iterator can be read only once, and `Specification` needs it.
    if exclude is None or not p or isinstance(exclude, Iterator) or isinstance(groups, Iterator):
        return np.zeros(0, dtype=np.intp)
    structure = Structure.of(groups, p, names)
    return np.flatnonzero(structure.mask(exclude, "exclude")[structure.of_column])


def can_be_levels(column: pd.Series) -> bool:
    """Whether the values can be hashed, as lists and dicts cannot."""
    try:
        column.unique()
    except (TypeError, NotImplementedError):
        return False
    return True


def with_numeric_types(X: Any, columns: Indices, names: np.ndarray | None) -> Any:
    """X with zeros in those of these columns whose type is not one of real numbers."""
    if not len(columns) or sparse.issparse(X):
        return X
    if isinstance(X, pd.DataFrame):
        dtypes = list(X.dtypes.iloc[columns])
    elif hasattr(X, "columns"):
        assert names is not None
        dtypes = [np.asarray(X[name]).dtype for name in names[columns]]
    elif X.dtype.kind in "OSU":
        X = X.astype(object)
        X[:, columns] = 0.0
        return X
    else:
        return X
    others = [int(j) for j, dtype in zip(columns, dtypes, strict=True) if dtype.kind not in "biuf"]
    return split(as_frame(X, names), others)[0] if others else X


def with_usable_values(X: Any, columns: Indices, *, may_copy: bool) -> Any:
    """An array or matrix with zeros in those of these columns that hold NaN or a huge number."""
    if not len(columns) or X.dtype.kind != "f":
        return X
    if sparse.issparse(X):
        part = X[:, columns].tocoo()
        unusable = columns[np.unique(part.col[~_is_usable(part.data)])]
        if not len(unusable):
            return X
        X = X.tocsc(copy=True)
        X.data[np.isin(np.arange(X.shape[1]), unusable).repeat(np.diff(X.indptr))] = 0
        X.eliminate_zeros()
        return X
    is_blank, step = np.zeros(X.shape[1], dtype=bool), max(_BLOCK // len(columns), 1)
    for start in range(0, len(X), step):
        is_blank[columns] |= ~_is_usable(X[start : start + step, columns]).all(axis=0)
    if not is_blank.any():
        return X
    blanked = BlankedArray(X, is_blank)
    return blanked[:] if may_copy or X.size <= _COPIED else blanked


def _is_usable(values: Floats) -> np.ndarray:
    return np.abs(values) < np.float64(_LARGEST)


class BlankedArray:
    """A large array with some columns read as 0. It is neither copied nor changed.

    It has what a fit needs of an array: parts of it, which are plain arrays, and products with it.
    """

    # It makes NumPy leave ``array @ self`` to `__rmatmul__`.
    __array_priority__ = 1.0

    def __init__(self, values: Floats, is_blank: np.ndarray) -> None:
        self._values, self._is_blank = values, is_blank
        self.shape, self.ndim, self.size = values.shape, values.ndim, values.size
        self.dtype, self.nbytes = values.dtype, values.nbytes

    @property
    def flags(self) -> Any:
        """The array's layout in memory."""
        return self._values.flags

    def not_finite_columns(self) -> Indices:
        """The columns that hold NaN or infinity, and are not read as 0."""
        is_finite = np.isfinite(self._values.min(axis=0)) & np.isfinite(self._values.max(axis=0))
        return np.flatnonzero(~(is_finite | self._is_blank))

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, key: Any) -> Floats:
        part = self._values[key]
        is_blank = self._is_blank[key[1]] if isinstance(key, tuple) else self._is_blank
        if is_blank.any():
            part = part.copy(order="K") if np.may_share_memory(part, self._values) else part
            part[..., is_blank] = 0
        return part

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self[:], dtype=dtype)

    def __matmul__(self, other: Floats) -> Floats:
        product, step = np.zeros((len(self), *other.shape[1:])), max(_BLOCK // len(self), 16)
        for start in range(0, self.shape[1], step):
            product += self[:, start : start + step] @ other[start : start + step]
        return product

    def __rmatmul__(self, other: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            product = other @ self._values
        product[..., self._is_blank] = 0
        return product
