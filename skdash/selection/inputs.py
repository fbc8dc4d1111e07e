"""Checks of X, y and the weights, with errors that name the columns at fault."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import assert_all_finite, check_array, check_X_y
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from skdash.core import Floats, Indices
from skdash.exceptions import DataWarning
from skdash.labels import listing, names_at
from skdash.selection.advice import warn
from skdash.selection.categories import Encoding, as_frame, categorical_positions, split
from skdash.selection.excluded import (
    BlankedArray,
    can_be_levels,
    excluded_columns,
    with_numeric_types,
    with_usable_values,
)

# A tall table has so many rows for each column of [X y], and more entries than this (8 MB).
_TALL_ROWS, _TALL_ENTRIES = 16, 2**20


@dataclass(frozen=True, eq=False)
class Sample:
    """Checked data. `X` may be the user's own array, of any real dtype, or a sparse matrix.

    A large array with NaN in an excluded column is behind a `BlankedArray`.

    `X` and `names` have any categorical columns encoded. `y` has a column for each response if
    there are several; of classes it has each row's position among them. `labels` has the
    classes, or the responses' names. `precision` is the machine epsilon of the coarser of the types
    in which X and y came. Counts may have an `exposure` for each row.

    For least squares, `X`, `y` and `weights` may be Dask arrays with the same known chunks of rows.
    Their values, and those of a tall X in memory, are checked as they are reduced.
    """

    X: Any
    y: Floats
    weights: Floats
    names: np.ndarray | None
    precision: float
    encoding: Encoding | None = None
    labels: np.ndarray | None = None
    exposure: Floats | None = None

    def averages(self, index: Indices) -> Floats:
        """The weighted means of these columns."""
        return self.weights @ self.X[:, index] / self.weights.sum()

    def take(self, rows: Indices | slice) -> Sample:
        """These rows: a copy, unless they are a slice."""
        exposure = None if self.exposure is None else self.exposure[rows]
        return replace(
            self, X=self.X[rows], y=self.y[rows], weights=self.weights[rows], exposure=exposure
        )

    @property
    def is_tall(self) -> bool:
        """Whether least squares should reduce the rows to a triangle, and work on that."""
        if is_lazy(self.X) or sparse.issparse(self.X):
            return is_lazy(self.X)
        n, p = self.X.shape
        return bool(n >= _TALL_ROWS * (p + self.y[0].size) and n * p > _TALL_ENTRIES)

    @property
    def given_names(self) -> np.ndarray | None:
        """The names of the columns as they were given."""
        return self.names if self.encoding is None else self.encoding.names

    @property
    def source(self) -> Indices:
        """The given column that each column of X comes from."""
        return np.arange(self.X.shape[1]) if self.encoding is None else self.encoding.source


def checked_sample(
    X: Any,
    y: Any,
    sample_weight: Any,
    estimator: BaseEstimator,
    *,
    categorical: Any = None,
    has_classes: bool = False,
    reduces: bool = False,
) -> Sample:
    """Check training data. The estimator learns `n_features_in_` and `feature_names_in_`.

    If it `reduces` a tall X, then that pass is left to check the values, so that X is read once.
    """
    X = table = as_table(X)
    names, columns = column_names(X), dict[int, pd.Series]()
    warn_if_reordered(X, stacklevel=5, y=y, sample_weight=sample_weight)
    excluded = np.zeros(0, dtype=np.intp)
    if getattr(estimator, "exclude", None) is not None:
        X = X if names is not None or sparse.issparse(X) else as_array(X)
        excluded = excluded_columns(estimator, X.shape[1] if len(X.shape) == 2 else 0, names)
    if categorical is not None:
        frame = as_frame(X, names)
        positions = categorical_positions(categorical, frame, names)
        if not sparse.issparse(frame):
            positions = [
                j for j in positions if j not in excluded or can_be_levels(frame.iloc[:, j])
            ]
        if positions:
            X, columns = split(frame, positions)
    X = with_numeric_types(X, excluded, names)
    given, y = X, y.toarray() if sparse.issparse(y) else as_table(y)
    responses = column_names(y)
    with naming_text_columns(X, names):
        validate_data(estimator, table, y, skip_check_array=True)
        if not _need_no_conversion(X, y, has_classes):
            several = not has_classes and np.asarray(y).shape[1:] not in ((), (1,))
            X, y = check_X_y(
                X, y, multi_output=several, estimator=estimator, **conversion_options(X)
            )
    X = with_usable_values(X, excluded, may_copy=bool(columns))
    precision = max(epsilon(X.dtype), epsilon(y.dtype))
    y_is_text = not has_classes and holds_text(y)
    y, labels = _as_classes(y) if has_classes else (as_numbers(y), responses)
    weights = checked_weights(sample_weight, len(y))
    sample = Sample(X, y, weights, names, precision, None, labels)
    if columns or not (reduces and sample.is_tall):
        require_finite(X, names)
    warn_of_digits(text_columns(given, names), names, y_is_text)
    if not columns:
        return sample
    encoding = Encoding.of(columns, X.shape[1], names, weights, excluded)
    X = encoding.encode(X, columns, warn=False)
    return Sample(X, y, weights, encoding.coef_names, precision, encoding, labels)


def as_array(X: Any) -> np.ndarray:
    """An array as it is. A list that has any text becomes objects, so that numbers stay numbers."""
    if isinstance(X, np.ndarray):
        return X
    try:
        array = np.asarray(X)
    except ValueError:  # A cell holds a list.
        return np.asarray(X, dtype=object)
    return np.asarray(X, dtype=object) if array.dtype.kind in "SU" else array


def as_numbers(y: np.ndarray) -> Floats:
    """y in float64, if it holds finite numbers."""
    try:
        y = y.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"y must hold numbers ({error}).") from None
    if not np.isfinite(y).all():
        raise ValueError("y contains NaN or infinity. Drop those rows.")
    return y


def _as_classes(y: np.ndarray) -> tuple[Floats, np.ndarray]:
    if y.dtype.kind not in "biu":
        check_classification_targets(y)
    classes, codes = np.unique(y, return_inverse=True)
    return codes.astype(np.float64), classes


def as_table(X: Any) -> Any:
    """A pyarrow table as a pandas one, which every scikit-learn reads; anything else as it is."""
    return X.to_pandas() if _is_arrow(X) else X


def is_lazy(X: Any) -> bool:
    """Whether this is a Dask array, DataFrame or Series. It does not import Dask."""
    return hasattr(type(X), "__dask_graph__") and hasattr(type(X), "ndim")


def _is_arrow(X: Any) -> bool:
    arrow = sys.modules.get("pyarrow")
    return arrow is not None and isinstance(X, arrow.Table | arrow.RecordBatch)


def warn_if_reordered(X: Any, *, stacklevel: int = 3, **by_row: Any) -> None:
    """Warn of each argument that has X's row labels in another order."""
    if not isinstance(X, pd.DataFrame):
        return
    for name, value in by_row.items():
        if isinstance(value, pd.Series | pd.DataFrame) and _is_reordered(value.index, X.index):
            warn(
                f"{name} has the labels of X's index in another order. Rows are paired by "
                f"position, as in scikit-learn. To pair them by label, pass {name}.loc[X.index].",
                DataWarning,
                stacklevel=stacklevel,
            )


def _is_reordered(index: pd.Index, other: pd.Index) -> bool:
    return len(index) == len(other) and not index.equals(other) and set(index) == set(other)


def column_names(X: Any) -> np.ndarray | None:
    """A table's column labels as an object array; None for anything else."""
    columns = as_table(X.slice(0, 0)).columns if _is_arrow(X) else getattr(X, "columns", None)
    return None if columns is None else np.fromiter(columns, dtype=object, count=len(columns))


def epsilon(dtype: np.dtype) -> float:
    """The relative rounding of values of this type, once they are in float64."""
    return float(np.finfo(np.float32 if dtype == np.float32 else np.float64).eps)


def _need_no_conversion(X: Any, y: Any, has_classes: bool) -> bool:
    """Whether these are plain arrays that match: float64, or whole numbers for classes."""
    if not (type(X) is type(y) is np.ndarray and X.dtype == np.float64 and X.ndim == 2 and X.size):
        return False
    if has_classes:
        return bool(y.dtype.kind in "biu" and y.shape == X.shape[:1])
    is_table = y.ndim == 2 and y.shape[1] > 1
    return bool(y.dtype == np.float64 and (y.ndim == 1 or is_table) and len(y) == len(X))


def conversion_options(X: Any) -> dict[str, Any]:
    """For `check_array`. An array of integers is converted later, a block at a time."""
    whole = isinstance(X, np.ndarray) and X.dtype.kind in "biu"
    return {
        "accept_sparse": ["csr", "csc"],
        "dtype": None if whole else [np.float64, np.float32],
        "ensure_all_finite": False,
    }


@contextmanager
def naming_text_columns(X: Any, names: np.ndarray | None) -> Iterator[None]:
    """Replace a failed conversion's error by one that says which columns are not numbers."""
    try:
        yield
    except (TypeError, ValueError) as error:
        text = [j for j, column in _non_numeric_columns(X, names) if not _holds_numbers(column)]
        if not text:
            raise
        kind = TypeError if names is None and isinstance(error, TypeError) else ValueError
        raise kind(
            f"X has values that are not numbers in the columns {listing(names_at(text, names))}. "
            'Name them in categorical_features ("from_dtype" takes every text column), encode '
            "them (pandas.get_dummies, or OneHotEncoder in a Pipeline) or drop them. "
            f"The first fault: {error}"
        ) from error


def text_columns(X: Any, names: np.ndarray | None) -> list[int]:
    """The positions of the columns that hold strings."""
    return [j for j, column in _non_numeric_columns(X, names) if holds_text(column)]


def warn_of_digits(text: list[int], names: np.ndarray | None, y_is_text: bool) -> None:
    """Text that converts to numbers is often a code, whose size means nothing."""
    if text:
        warn(
            f"X holds digits as text in the columns {listing(names_at(text, names))}, which are "
            "fitted as numbers. If they are numbers, convert them (astype(float)). If they are "
            "codes, name them in categorical_features, or encode them (OneHotEncoder).",
            DataWarning,
            stacklevel=5,
        )
    if y_is_text:
        warn(
            "y holds digits as text, which are fitted as numbers. If they are numbers, convert "
            "them (astype(float)).",
            DataWarning,
            stacklevel=5,
        )


def _non_numeric_columns(X: Any, names: np.ndarray | None) -> list[tuple[int, np.ndarray]]:
    """The positions and values of the columns whose type is not one of numbers."""
    if sparse.issparse(X):
        return []
    if isinstance(X, pd.DataFrame):
        others = [(j, X.iloc[:, j]) for j, dtype in enumerate(X.dtypes) if dtype.kind in "OSUmM"]
        return [(j, (c if c.dtype == object else c.dropna()).to_numpy()) for j, c in others]
    if names is not None and hasattr(X, "columns"):
        columns = ((j, np.asarray(X[name])) for j, name in enumerate(names))
        return [(j, column) for j, column in columns if column.dtype.kind in "OSUmM"]
    table = np.asarray(X, dtype=None if hasattr(X, "dtype") else object)
    return list(enumerate(table.T)) if table.ndim == 2 and table.dtype.kind in "OSUmM" else []


def holds_text(column: np.ndarray) -> bool:
    """Whether any value is a string."""
    if column.dtype.kind != "O":
        return column.dtype.kind in "SU"
    return any(issubclass(kind, str | bytes) for kind in set(map(type, column.ravel())))


def _holds_numbers(column: np.ndarray) -> bool:
    if column.dtype.kind not in "OSU":
        return column.dtype.kind not in "mM"
    try:
        column.astype(complex)
    except (TypeError, ValueError):
        return False
    return True


def require_finite(X: Any, names: np.ndarray | None) -> None:
    """Refuse NaN and infinity, and name the columns that have them."""
    if isinstance(X, BlankedArray):
        if len(faulty := X.not_finite_columns()):
            raise not_finite_error(faulty, names)
        return
    try:
        assert_all_finite(X)
    except ValueError:
        if sparse.issparse(X):
            entries = X.tocoo()
            faulty = np.unique(entries.col[~np.isfinite(entries.data)])
        else:
            faulty = np.flatnonzero(~np.isfinite(X).all(axis=0))
        raise not_finite_error(faulty, names) from None


def not_finite_error(columns: Indices, names: np.ndarray | None) -> ValueError:
    """The error for NaN or infinity in these columns."""
    return ValueError(
        f"X contains NaN or infinity in the columns {listing(names_at(columns, names))}. "
        "Drop those rows or columns, or fill the gaps (SimpleImputer in a Pipeline)."
    )


def checked_weights(sample_weight: Any, n: int) -> Floats:
    """A weight for each of n rows."""
    if sample_weight is None:
        return np.ones(n)
    if np.isscalar(sample_weight):
        sample_weight = np.full(n, sample_weight)
    weights = check_array(
        sample_weight, dtype=np.float64, ensure_2d=False, input_name="sample_weight"
    )
    if weights.shape != (n,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {n} rows.")
    require_valid_weights(weights, 0)
    if not weights.any():
        raise no_weight_error()
    return weights


def require_valid_weights(weights: Floats, start: int) -> None:
    """Refuse weights that are negative or not finite. They are those of the rows from `start`."""
    if not np.isfinite(weights).all():
        raise ValueError("sample_weight contains NaN or infinity. Drop those rows.")
    if (weights < 0).any():
        row = int(np.argmin(weights))
        raise ValueError(
            f"sample_weight must not be negative, but row {start + row} has {weights[row]}."
        )


def no_weight_error() -> ValueError:
    """The error for weights that are all 0."""
    return ValueError("Every sample weight is zero: give some rows a positive weight.")
