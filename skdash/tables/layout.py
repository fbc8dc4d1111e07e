"""A table as floats with one column an asset, or an error with the call that makes it so."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from skdash.labels import listing
from skdash.tables.dates import is_calendar, read_dates
from skdash.tables.fields import symbol_column, value_field
from skdash.tables.frames import (
    is_table,
    is_unnamed,
    text_columns,
    to_pandas,
    with_dates_as_index,
    without_empty_unnamed,
    worded_rows,
)
from skdash.tables.numbers import GAPS, is_number, style_of
from skdash.tables.spelling import looks_like_date

_READ_AGAIN = "Read the file with skdash.read_returns(path)"


def as_frame(X: Any, name: str = "X") -> pd.DataFrame:
    """X as float64, row for row, with NaN for what is missing. It may share memory with X.

    A column of dates becomes the index. A row of words, such as a repeated header, becomes NaN.
    """
    if not is_table(X):
        if hasattr(X, "collect"):
            raise TypeError(f"{name} is a lazy table. Pass {name}.collect().")
        return pd.DataFrame(check_array(X, dtype=np.float64, ensure_all_finite=False), copy=False)
    table = to_pandas(X)
    require_right_separator(table)
    _require_one_column_an_asset(table)
    table, dates = with_dates_as_index(without_empty_unnamed(table))
    if has_misplaced_header(table):
        raise ValueError(_header_message(table))
    if dates or text_columns(table):
        table = _as_numbers(table, dates, X)
    complex_ = np.dtype(np.complex128) in set(table.dtypes)
    values = table.to_numpy(na_value=np.nan) if complex_ else floats(table)
    values = check_array(values, dtype=np.float64, ensure_all_finite=False)
    return pd.DataFrame(values, index=table.index, columns=table.columns, copy=False)


def floats(X: pd.DataFrame) -> np.ndarray:
    """Numeric columns of any dtype as one array."""
    if all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in set(X.dtypes)):
        return X.to_numpy(dtype=np.float64)
    return X.astype(object).to_numpy(na_value=np.nan).astype(np.float64)


def require_right_separator(X: pd.DataFrame) -> None:
    """Refuse a table whose lines were never split into cells."""
    if X.shape[1] > 1 or (X.shape[1] and not text_columns(X) and X.index.nlevels == 1):
        return
    header = " ".join(str(name) for name in (*X.index.names, *X.columns) if name is not None)
    for separator in ";\t|,":
        if separator in header:
            commas = separator != "," and (X.index.nlevels > 1 or _has_commas(X))
            decimal = ", decimal=','" if commas else ""
            raise ValueError(
                f"X was read with the wrong separator: its header is {header[:60]!r}. "
                f"{_READ_AGAIN}, or pd.read_csv(path, sep={separator!r}{decimal}, index_col=0)."
            )


def has_misplaced_header(X: pd.DataFrame) -> bool:
    """Whether the tickers are in one of the rows, or the header is a row of numbers."""
    if isinstance(X.index.name, str) and looks_like_date(X.index.name):
        return all(is_number(str(name)) or is_unnamed(name) for name in X.columns)
    if not text_columns(X):
        return False
    filled = X.dropna(how="all")
    worded = worded_rows(filled.iloc[:50])
    if not len(worded) or not worded[0] or worded.all():
        return False
    return filled.iloc[0].astype(str).tolist() != [str(name) for name in X.columns]


def require_distinct_tickers(X: pd.DataFrame) -> None:
    """Refuse two columns of one name."""
    if X.columns.has_duplicates:
        raise ValueError(
            f"X has repeated tickers: {listing(X.columns[X.columns.duplicated()].unique())}. "
            "Keep the first of each duplicate with X.loc[:, ~X.columns.duplicated()]."
        )


def _has_commas(X: pd.DataFrame) -> bool:
    return not isinstance(X.index, pd.RangeIndex) and X.shape[1] == 1


def _header_message(X: pd.DataFrame) -> str:
    if "Ticker" in map(str, X.index[:2]):
        return (
            "X has text in its first rows: it looks like a file with several header rows and "
            f"several fields a ticker. {_READ_AGAIN}, or with pd.read_csv(path, header=[0, 1], "
            "index_col=0, parse_dates=True), keep one field such as ['Close'], and call "
            ".pct_change()."
        )
    first = X.dropna(how="all").iloc[0].tolist() if len(X) else []
    return (
        f"X was read with the wrong header row: its columns are {listing(X.columns, 3)}, and its "
        f"first row is {listing(first, 3)}. {_READ_AGAIN}, or set header= or skiprows= in "
        "pd.read_csv."
    )


def _require_one_column_an_asset(X: pd.DataFrame) -> None:
    if isinstance(X.columns, pd.MultiIndex):
        levels = [X.columns.unique(level) for level in range(X.columns.nlevels)]
        priced = [i for i, names in enumerate(levels) if value_field(names) is not None]
        level = priced[0] if priced else int(np.argmin([len(names) for names in levels]))
        field = value_field(levels[level]) or levels[level][0]
        raise ValueError(
            f"X has {len(levels)} levels of columns (a MultiIndex), so several fields a ticker: "
            f"{listing(levels[level])}. Keep one with X.xs({field!r}, axis=1, level={level}), "
            "and call .pct_change() on it if it holds prices."
        )
    if isinstance(X.index, pd.MultiIndex):
        # pandas makes an index of all the cells that a title line has no names for.
        if X.shape[1] < X.index.nlevels and text_columns(X):
            raise ValueError(_header_message(X))
        levels = [X.index.unique(level) for level in range(X.index.nlevels)]
        undated = [i for i, names in enumerate(levels) if not is_calendar(read_dates(names).times)]
        raise ValueError(
            "X has several levels of rows (a MultiIndex), as a table in long format does. One "
            "row a period and one column an asset are needed: "
            f"X[{value_field(X.columns) or X.columns[-1]!r}].unstack({(undated or [-1])[-1]})."
        )
    require_distinct_tickers(X)


def _as_numbers(X: pd.DataFrame, dates: list[Hashable], given: Any) -> pd.DataFrame:
    """Convert plain numbers that a repeated header or a footer has turned into text."""
    is_pandas = isinstance(given, pd.DataFrame)
    if dates:
        extra = dates if is_calendar(read_dates(X.index).times) else dates[1:]
        raise ValueError(
            f"X has more than one set of dates: the date column {listing(extra)} is among its "
            f"returns. Remove it with X.drop({'columns=' * is_pandas}[{listing(extra)}])."
        )
    worded = worded_rows(X)
    worded &= not worded.all()
    columns, faulty = {}, {}
    for name in text_columns(X):
        cells = X[name].astype(object).where(~worded).astype(str).fillna("").str.strip()
        columns[name] = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        odd = cells[np.isnan(columns[name]) & ~cells.str.casefold().isin(GAPS).to_numpy()]
        if len(odd):
            faulty[name] = odd
    if faulty:
        _refuse_long_format(X, list(faulty), given)
        raise ValueError(_text_message(faulty, columns, is_pandas))
    values = {name: columns.get(name, X[name].array) for name in X.columns}
    return pd.DataFrame(values, index=X.index)


def _refuse_long_format(X: pd.DataFrame, text: list[Hashable], given: Any) -> None:
    symbol = symbol_column(X, text)
    if symbol is None or not X.index.has_duplicates:
        return
    numbers = [name for name in X.columns if name not in text]
    field = value_field(X.columns) or (numbers or ["value"])[-1]
    rows = f"index={X.index.name!r}, " if X.index.name in list(to_pandas(given).columns) else ""
    table = "X" if isinstance(given, pd.DataFrame) else "X.to_pandas()"
    raise ValueError(
        f"X is in long format, with a row for each date and {symbol!r}. One column an asset is "
        f"needed: skdash.read_returns(X), or {table}.pivot({rows}columns={symbol!r}, "
        f"values={field!r}), then .pct_change() if those are prices."
    )


def _text_message(
    faulty: dict[Hashable, pd.Series], columns: dict[Hashable, np.ndarray], is_pandas: bool
) -> str:
    if style := style_of(cell for cells in faulty.values() for cell in cells.iloc[:20]):
        shown = next(c for cells in faulty.values() for c in cells.iloc[:20] if is_number(c))
        return (
            f"X has numbers written as text, with {style}, such as {shown!r}, in "
            f"{listing(faulty, 5)}. Convert them with skdash.read_returns(X)."
        )
    stray = sorted({cell for cells in faulty.values() for cell in cells})
    if is_pandas and len(stray) <= 10 and all(np.isfinite(columns[n]).any() for n in faulty):
        return (
            f"X has text among the numbers of {listing(faulty)}: {listing(stray)}. Correct it, or "
            f"mark it as missing with X.mask(X.isin([{listing(stray)}]))."
        )
    shown = listing(faulty, len(faulty))
    return (
        f"X has text columns: {listing(faulty)}. Remove them with "
        f"X.drop({'columns=' * is_pandas}[{shown}])."
    )
