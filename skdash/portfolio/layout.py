"""Any table as a DataFrame of floats with one column an asset, or an error that says how."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from skdash.labels import listing
from skdash.portfolio.periods import times_of

_NUMERIC = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}
_PERIOD_NAME = re.compile(r"date|time|day|week|month|year|period|unnamed: 0|^index$|^$", re.I)
_PRICE_FIELDS = ("adj close", "adj_close", "adjusted", "close")


def is_table(X: Any) -> bool:
    """Whether X has named columns, as pandas and polars tables do."""
    return hasattr(X, "shape") and hasattr(X, "columns")


def as_frame(X: Any) -> pd.DataFrame:
    """X as float64, with NaN for what is missing. It may share memory with X."""
    if not is_table(X):
        if hasattr(X, "collect"):
            raise TypeError("X is a lazy table. Pass X.collect().")
        return pd.DataFrame(check_array(X, dtype=np.float64, ensure_all_finite=False), copy=False)
    is_pandas = isinstance(X, pd.DataFrame)
    if not is_pandas:
        names = getattr(X, "column_names", None) or X.columns
        X = pd.DataFrame({name: np.asarray(X[name]) for name in names})
    _require_one_column_an_asset(X)
    _require_numbers(X, is_pandas)
    values = X.to_numpy(na_value=np.nan) if (X.dtypes == np.complex128).any() else _floats(X)
    values = check_array(values, dtype=np.float64, ensure_all_finite=False)
    return pd.DataFrame(values, index=X.index, columns=X.columns, copy=False)


def _floats(X: pd.DataFrame) -> np.ndarray:
    if all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in set(X.dtypes)):
        return X.to_numpy(dtype=np.float64)
    return X.astype(object).to_numpy(na_value=np.nan).astype(np.float64)


def _require_one_column_an_asset(X: pd.DataFrame) -> None:
    if isinstance(X.columns, pd.MultiIndex):
        levels = [X.columns.unique(level) for level in range(X.columns.nlevels)]
        priced = [i for i, names in enumerate(levels) if _price_field(names) is not None]
        level = priced[0] if priced else int(np.argmin([len(names) for names in levels]))
        field = _price_field(levels[level]) or levels[level][0]
        raise ValueError(
            f"X has {len(levels)} levels of columns (a MultiIndex), so several fields a ticker: "
            f"{listing(levels[level])}. Keep one with X.xs({field!r}, axis=1, level={level}), "
            "and call .pct_change() on it if it holds prices."
        )
    if isinstance(X.index, pd.MultiIndex):
        levels = [X.index.unique(level) for level in range(X.index.nlevels)]
        undated = [i for i, names in enumerate(levels) if times_of(names) is None]
        raise ValueError(
            "X has several levels of rows (a MultiIndex), as a table in long format does. One "
            "row a period and one column an asset are needed: "
            f"X[{_price_field(X.columns) or X.columns[-1]!r}].unstack({(undated or [-1])[0]})."
        )
    if X.columns.has_duplicates:
        raise ValueError(
            f"X has repeated tickers: {listing(X.columns[X.columns.duplicated()].unique())}. "
            "Keep the first of each duplicate with X.loc[:, ~X.columns.duplicated()]."
        )


def _require_numbers(X: pd.DataFrame, is_pandas: bool) -> None:
    others = [
        name
        for name, dtype in X.dtypes.items()
        if not pd.api.types.is_numeric_dtype(dtype)
        and pd.api.types.infer_dtype(X[name].dropna()) not in _NUMERIC
    ]
    dates = [name for name in others if times_of(pd.Index(X[name].dropna())) is not None]
    text = [name for name in others if name not in dates]
    dates += [name for name in X.columns if name not in others and _counts_periods(X, name)]
    if not dates and not text:
        return
    if "Ticker" in (*X.index[:2], *X.iloc[:2, 0].astype(str)):
        raise ValueError(
            "X has text in its first rows: it looks like a file with several header rows and "
            "several fields a ticker. Read it with pd.read_csv(path, header=[0, 1], index_col=0, "
            "parse_dates=True), keep one field such as ['Close'], and call .pct_change()."
        )
    when = X[dates[0]] if dates else X.index
    symbols = [name for name in text if 1 < X[name].nunique() < len(X)]
    if symbols and when.duplicated().any():
        numbers = [name for name in X.columns if name not in dates and name not in text]
        field = _price_field(X.columns) or (numbers or ["value"])[-1]
        rows = f"index={dates[0]!r}, " if dates else ""
        raise ValueError(
            f"X is in long format, with a row for each date and {symbols[0]!r}. One column an "
            f"asset is needed: X{'' if is_pandas else '.to_pandas()'}.pivot({rows}"
            f"columns={symbols[0]!r}, values={field!r}), then .pct_change() if those are prices."
        )
    faults = []
    if dates:
        mend = (
            f"Move it to the index with X.set_index({dates[0]!r})."
            if is_pandas
            else f"Use X.sort({dates[0]!r}).drop({dates[0]!r}), or keep the dates with "
            f"X.to_pandas().set_index({dates[0]!r})."
        )
        faults.append(f"X has a date column, {listing(dates)}, among its returns. {mend}")
    if text:
        shown = f"[{listing(text)}]" if len(text) <= 10 else "[...]"
        mend = (
            f"X.drop(columns={shown}), or convert numbers written as text with "
            "X.apply(pd.to_numeric)"
            if is_pandas
            else f"X.drop({shown})"
        )
        faults.append(f"X has text columns: {listing(text)}. Remove them with {mend}.")
    raise ValueError(" ".join(faults))


def _counts_periods(X: pd.DataFrame, name: Hashable) -> bool:
    """Whether a column of numbers is a date such as 199207, or a count of weeks."""
    if not isinstance(name, str) or not _PERIOD_NAME.search(name) or len(X) < 3:
        return False
    values = X[name].to_numpy(dtype=float, na_value=np.nan)
    return bool(np.all(values == np.round(values)) and np.ptp(values) >= 2)


def _price_field(names: pd.Index) -> Hashable | None:
    folded = {str(name).casefold(): name for name in names}
    return next((folded[field] for field in _PRICE_FIELDS if field in folded), None)
