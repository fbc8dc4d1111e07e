"""New rows, of which a fitted model reads the chosen columns and no others."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import get_config
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from skdash._docstrings import filled_from
from skdash.core import Floats, Indices, Mask, checking_arrays
from skdash.labels import listing, names_at, suggestion
from skdash.selection import fragments
from skdash.selection.categories import Encoding, as_frame, split
from skdash.selection.inputs import (
    as_array,
    as_table,
    column_names,
    conversion_options,
    naming_text_columns,
    require_finite,
)


@dataclass(frozen=True, eq=False)
class ChosenColumns:
    """Where some of a fit's columns are in a new X, in the order of the fit.

    `names` is what messages call them, and `encoding` is that of these columns alone.
    """

    positions: Indices
    names: np.ndarray
    encoding: Encoding | None

    def take(self, X: Any) -> Any:
        """These columns, in a container of X's kind."""
        return (X.iloc if hasattr(X, "iloc") else X)[:, self.positions.tolist()]

    def numbers(self, X: Any) -> Any:
        """These columns, checked and encoded, as an array or a sparse matrix."""
        if not len(self.positions):
            return np.empty((X.shape[0] if sparse.issparse(X) else len(X), 0))
        X, categories = self.take(X), dict[int, pd.Series]()
        if self.encoding is not None:
            X, categories = split(as_frame(X, column_names(X)), list(self.encoding.levels))
        with naming_text_columns(X, self.names):
            X = check_array(X, input_name="X", **conversion_options(X))
        require_finite(X, self.names)
        return X if self.encoding is None else self.encoding.encode(X, categories, warn=True)


class LinearSelectorMixin(SelectorMixin):
    """`transform` and the linear predictor of a sparse model, from the columns that they need.

    A fit sets the attributes below, and those of `validate_data`. `support_` and `_names` have an
    entry for each column given, and `coef_` for each encoded one. `_excluded` has positions.
    """

    support_: Mask
    coef_: Floats
    intercept_: Any
    _names: np.ndarray | None
    _encoding: Encoding | None = None
    _excluded: Indices | None = None

    @filled_from(fragments)
    def transform(self, X: Any) -> Any:
        """Reduce X to the selected columns.

        {TRANSFORM}
        """
        check_is_fitted(self)
        with checking_arrays:
            X = _indexable(X)
            chosen = self._locate(X, self.support_)
            has_categories = self._encoding is not None and not sparse.issparse(X)
            if has_categories or (isinstance(X, pd.DataFrame) and self._outputs_tables()):
                return chosen.take(X)
            if not len(chosen.positions):
                warnings.warn("No features were selected.", UserWarning, stacklevel=3)
                return chosen.numbers(X).astype(X.dtype if isinstance(X, np.ndarray) else float)
            if chosen.encoding is None:
                chosen.numbers(X)  # It refuses NaN and text.
            return check_array(
                chosen.take(X), dtype=None, accept_sparse="csr", ensure_all_finite=False
            )

    def inverse_transform(self, X: Any) -> Any:
        """Put the selected columns back in their places.

        Parameters
        ----------
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_selected)
            The selected columns, as `transform` returns them.

        Returns
        -------
        {ndarray, sparse matrix} of shape (n_samples, n_features)
            X, with zeros in the columns that were not selected.
        """
        if self._encoding is not None and not sparse.issparse(X):
            table = np.asarray(as_table(X), dtype=None if hasattr(X, "shape") else object)
            if table.shape[1:] == (self.support_.sum(),):
                dtype = table.dtype if table.dtype.kind in "biuf" else object
                whole = np.zeros((len(table), len(self.support_)), dtype=dtype)
                whole[:, self.support_] = table
                return whole
        return super().inverse_transform(X)

    def _linear(self, X: Any) -> Floats:
        """``X @ coef_.T + intercept_``, for X in memory."""
        needed, coef = self._predictors()
        with checking_arrays:
            X = _indexable(X)
            numbers = self._locate(X, needed).numbers(X)
        return numbers @ coef.T + self.intercept_

    def _predictors(self) -> tuple[Mask, Floats]:
        """The columns that are selected or have a coefficient, and their part of `coef_`."""
        check_is_fitted(self)
        needed = self.support_.copy()
        source = np.arange(len(needed)) if self._encoding is None else self._encoding.source
        needed[source[np.atleast_2d(self.coef_).any(axis=0)]] = True
        return needed, self.coef_[..., needed[source]]

    def _locate(self, X: Any, needed: Mask) -> ChosenColumns:
        """Find these columns of the fit in X: by name if both have names, or else by position."""
        names, wanted = column_names(X), np.flatnonzero(needed)
        if names is None or self._names is None:
            validate_data(self, X, reset=False, skip_check_array=True)
            positions = wanted
            if names is None:
                self._refuse_stray_gaps(X, needed)
        else:
            positions = _positions_by_name(names, self._names, wanted)
        shown = positions.astype(object) if names is None else names[positions]
        encoding = None if self._encoding is None else self._encoding.restricted(wanted, shown)
        return ChosenColumns(positions, shown, encoding)

    def _refuse_stray_gaps(self, X: Any, needed: Mask) -> None:
        """scikit-learn wants NaN in an array refused. A column that is all NaN is no fault."""
        if not (isinstance(X, np.ndarray) and X.dtype.kind == "f"):
            return
        with np.errstate(over="ignore", invalid="ignore"):
            is_suspect = ~np.isfinite(X.sum(axis=0)) & ~needed
        if self._excluded is not None:
            is_suspect[self._excluded] = False
        if stray := [j for j in np.flatnonzero(is_suspect) if np.ptp(1 * np.isfinite(X[:, j]))]:
            raise ValueError(
                f"X contains NaN or infinity in some rows of the columns {listing(stray)}, which "
                "were not chosen. Fill the gaps, set those columns to NaN throughout, or fit and "
                "predict on a DataFrame, whose other columns may hold anything."
            )

    def _outputs_tables(self) -> bool:
        """Whether `set_output` asks for a table. scikit-learn has no public way to tell."""
        own = getattr(self, "_sklearn_output_config", {})
        return bool(own.get("transform", get_config()["transform_output"]) != "default")

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        return self.support_


def _indexable(X: Any) -> Any:
    """A table, a matrix or an array of two axes, whose values have not been looked at."""
    X = as_table(X)
    if hasattr(X, "columns"):
        return X
    X = X if sparse.issparse(X) else as_array(X)
    return check_array(
        X, dtype=None, accept_sparse=["csr", "csc"], ensure_all_finite=False, input_name="X"
    )


def _positions_by_name(names: np.ndarray, fitted: np.ndarray, wanted: Indices) -> Indices:
    """The positions among `names` of ``fitted[wanted]``."""
    given, known = (pd.Index(each, dtype=object, tupleize_cols=False) for each in (names, fitted))
    if given.equals(known):
        return wanted
    needed, unknown = known[wanted], given[~given.isin(known)]
    if len(missing := needed[~needed.isin(given)]):
        hint = f" It has {listing(unknown, 5)}, which fit did not see." if len(unknown) else ""
        raise ValueError(
            f"X lacks the chosen columns {listing(missing)}. A table needs every chosen column, "
            f"under the name that it had in fit.{hint}"
        )
    if len(unknown):
        raise ValueError(
            f"X has the columns {listing(unknown)}, which fit did not see. Drop them, or mend "
            f"their names. {suggestion(unknown[0], fitted)}"
        )
    repeated = given[given.duplicated()].append(known[known.duplicated()])
    if len(unclear := wanted[needed.isin(repeated)]):
        raise ValueError(
            f"Several columns are named {listing(names_at(unclear, fitted))}, so the chosen ones "
            "cannot be found by name. Pass all the columns of fit, in the same order."
        )
    present = np.flatnonzero(given.isin(needed))
    return present[given[present].get_indexer(needed)]
