"""Checks of X, y and the weights, with errors that name the columns at fault."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import assert_all_finite, check_array, check_X_y
from sklearn.utils.validation import validate_data

from skdash.core.arrays import Floats, Indices
from skdash.labels import listing, names_at


@dataclass(frozen=True, eq=False)
class Sample:
    """Checked data. `X` may be the user's own array, of any real dtype, or a sparse matrix.

    `precision` is the machine epsilon of the coarser of the types in which X and y came.
    """

    X: Any
    y: Floats
    weights: Floats
    names: np.ndarray | None
    precision: float

    def take(self, rows: Indices) -> Sample:
        """A copy of these rows."""
        return Sample(self.X[rows], self.y[rows], self.weights[rows], self.names, self.precision)


def checked_sample(X: Any, y: Any, sample_weight: Any, estimator: Any = None) -> Sample:
    """Check training data. An estimator also learns `n_features_in_` and `feature_names_in_`."""
    names = column_names(X)
    ready = _need_no_conversion(X, y)
    with _naming_text_columns(X, names):
        if estimator is not None:
            X, y = validate_data(estimator, X, y, skip_check_array=ready, **_options(X))
        elif not ready:
            X, y = check_X_y(X, y, **_options(X))
    _require_finite(X, names)
    precision = max(epsilon(X.dtype), epsilon(y.dtype))
    try:
        y = y.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"y must hold numbers ({error}).") from None
    if not np.isfinite(y).all():
        raise ValueError("y contains NaN or infinity. Drop those rows.")
    return Sample(X, y, _checked_weights(sample_weight, len(y)), names, precision)


def checked_features(estimator: Any, X: Any) -> Any:
    """Check new rows against the columns that an estimator was fitted on."""
    names = column_names(X)
    with _naming_text_columns(X, names):
        X = validate_data(estimator, X, reset=False, **_options(X))
    _require_finite(X, names)
    return X


def column_names(X: Any) -> np.ndarray | None:
    """A table's column labels as an object array; None for anything else."""
    columns = getattr(X, "columns", None)
    return None if columns is None else np.fromiter(columns, dtype=object, count=len(columns))


def epsilon(dtype: np.dtype) -> float:
    """The relative rounding of values of this type, once they are in float64."""
    return float(np.finfo(np.float32 if dtype == np.float32 else np.float64).eps)


def _need_no_conversion(X: Any, y: Any) -> bool:
    """Whether these are plain float64 arrays that match."""
    plain = type(X) is type(y) is np.ndarray and X.dtype == y.dtype == np.float64
    return plain and X.ndim == 2 and X.size > 0 and y.shape == X.shape[:1]


def _options(X: Any) -> dict[str, Any]:
    # An array of integers is converted later, a block at a time.
    whole = isinstance(X, np.ndarray) and X.dtype.kind in "biu"
    return {
        "accept_sparse": ["csr", "csc"],
        "dtype": None if whole else [np.float64, np.float32],
        "ensure_all_finite": False,
    }


@contextmanager
def _naming_text_columns(X: Any, names: np.ndarray | None) -> Iterator[None]:
    """Replace a failed conversion's error by one that says which columns are not numbers."""
    try:
        yield
    except (TypeError, ValueError) as error:
        text = _text_columns(X, names)
        if not text:
            raise
        kind = TypeError if names is None and isinstance(error, TypeError) else ValueError
        raise kind(
            f"X has values that are not numbers in the columns {listing(names_at(text, names))}. "
            "Encode them (pandas.get_dummies, or OneHotEncoder in a Pipeline) or drop them. "
            f"The first fault: {error}"
        ) from error


def _text_columns(X: Any, names: np.ndarray | None) -> list[int]:
    if sparse.issparse(X):
        return []
    if hasattr(X, "iloc") and names is not None:
        columns = [(c if c.dtype == object else c.dropna()).to_numpy() for _, c in X.items()]
    elif names is not None:
        columns = [np.asarray(X[name]) for name in names]
    elif (table := X if isinstance(X, np.ndarray) else np.asarray(X, dtype=object)).ndim == 2:
        columns = list(table.T)
    else:
        return []
    return [j for j, column in enumerate(columns) if not _holds_numbers(column)]


def _holds_numbers(column: np.ndarray) -> bool:
    if column.dtype.kind not in "OSU":
        return column.dtype.kind not in "mM"
    try:
        column.astype(complex)
    except (TypeError, ValueError):
        return False
    return True


def _require_finite(X: Any, names: np.ndarray | None) -> None:
    try:
        assert_all_finite(X)
    except ValueError:
        if sparse.issparse(X):
            entries = X.tocoo()
            faulty = np.unique(entries.col[~np.isfinite(entries.data)])
        else:
            faulty = np.flatnonzero(~np.isfinite(X).all(axis=0))
        raise ValueError(
            f"X contains NaN or infinity in the columns {listing(names_at(faulty, names))}. "
            "Drop those rows or columns, or fill the gaps (SimpleImputer in a Pipeline)."
        ) from None


def _checked_weights(sample_weight: Any, n: int) -> Floats:
    if sample_weight is None:
        return np.ones(n)
    if np.isscalar(sample_weight):
        sample_weight = np.full(n, sample_weight)
    weights = check_array(
        sample_weight, dtype=np.float64, ensure_2d=False, input_name="sample_weight"
    )
    if weights.shape != (n,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {n} rows.")
    if (weights < 0).any():
        row = int(np.argmin(weights))
        raise ValueError(f"sample_weight must not be negative, but row {row} has {weights[row]}.")
    if not weights.any():
        raise ValueError("Every sample weight is zero: give some rows a positive weight.")
    return weights
