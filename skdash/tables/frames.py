"""Any kind of table as a pandas one, with its dates as the index."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Mask
from skdash.tables.calendar import runs_one_way
from skdash.tables.dates import is_calendar, names_periods, read_dates
from skdash.tables.numbers import GAPS, is_number
from skdash.tables.spelling import is_clock, looks_like_date

_UNNAMED = re.compile(r"Unnamed: \d+(_level_\d+)?|column_\d+|_duplicated_\d+|\s*")
_SAVED_INDEX = ("index", "level_0", "__index_level_0__")
_NUMERIC = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}


def is_table(X: Any) -> bool:
    """Whether X has named columns, as pandas, polars and pyarrow tables do."""
    return hasattr(X, "columns") and hasattr(X, "shape")


def computed(X: Any) -> Any:
    """A Dask table or Series as the pandas one that it stands for; anything else as it is."""
    return X.compute() if hasattr(type(X), "__dask_graph__") else X


def to_pandas(X: Any) -> pd.DataFrame:
    """A table as pandas has it. This needs no pyarrow, unlike the tables' own methods."""
    X = computed(X)
    if isinstance(X, pd.DataFrame):
        return X
    if hasattr(X, "column_names") and type(X).__module__.startswith("pyarrow"):
        import pyarrow

        X = pyarrow.table(X)  # narwhals takes no record batch
    import narwhals.stable.v1 as nw

    table = nw.from_native(X, eager_only=True, pass_through=True)
    if table is X:
        return pd.DataFrame({name: np.asarray(X[name]) for name in X.columns})
    columns = {}
    for name, dtype in table.schema.items():
        columns[name] = table.get_column(name).to_numpy()
        if zone := getattr(dtype, "time_zone", None):
            moments = table.get_column(name).dt.timestamp("us").to_numpy()
            columns[name] = pd.to_datetime(moments, unit="us", utc=True).tz_convert(zone)
    return pd.DataFrame(columns)


def is_unnamed(name: Hashable) -> bool:
    """Whether this is the name that a reader gives to a column without one."""
    return name is None or (isinstance(name, str) and _UNNAMED.fullmatch(name) is not None)


def text_columns(X: pd.DataFrame) -> list[Hashable]:
    """The columns that hold anything but numbers."""
    if all(map(pd.api.types.is_numeric_dtype, set(X.dtypes))):
        return []
    return [
        name
        for name, dtype in X.dtypes.items()
        if not pd.api.types.is_numeric_dtype(dtype)
        and pd.api.types.infer_dtype(X[name].dropna()) not in _NUMERIC
    ]


def worded_rows(X: pd.DataFrame) -> Mask:
    """The rows that have words and no number, or that repeat the header."""
    text = text_columns(X)
    if not text:
        return np.zeros(len(X), dtype=bool)
    names = [str(name).strip() for name in text]
    worded = X.drop(columns=text).isna().all(axis=1).to_numpy(copy=True)
    cells = X[text].to_numpy(dtype=object, na_value="")
    for row in np.flatnonzero(worded):
        worded[row] = not any(is_number(str(cell)) for cell in cells[row]) and any(
            str(cell).strip().casefold() not in GAPS for cell in cells[row]
        )
    # Tickers can be numbers.
    for row in np.flatnonzero(cells[:, 0] == names[0]):
        worded[row] |= len(names) > 1 and [str(cell).strip() for cell in cells[row]] == names
    return worded


def without_empty_unnamed(X: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that a separator at the end of each line leaves."""
    empty = [
        name
        for name in X.columns.tolist()
        if is_unnamed(name) and X[name].dropna().astype(str).str.strip().eq("").all()
    ]
    return X.drop(columns=empty) if empty and len(X) else X


def with_dates_as_index(X: pd.DataFrame) -> tuple[pd.DataFrame, list[Hashable]]:
    """X indexed by its one column of dates, if it has one; and the date columns still in it."""
    X = _with_parts_joined(X)
    text = set(text_columns(X))
    names = X.columns.tolist()
    suspects = {*text, *_named_like_dates(names)}
    # Any other column of dates is at an end, and holds large numbers or has no name.
    for at in (0, -1) if len(names) and len(X) else ():
        if _is_saved_index(names[at]) or not _is_small(X.iat[0, at]):
            suspects.add(names[at])
    found = [name for name in names if name in suspects and _holds_periods(X, name, name in text)]
    if len(found) > 1 and _is_saved_index(found[0]) and not _is_dated(X[found[0]]):
        X, found = X.drop(columns=found[0]), found[1:]
    if len(found) != 1:
        return X, found
    labels = pd.Index(X[found[0]]).rename(None if _is_saved_index(found[0]) else found[0])
    if is_calendar(times := read_dates(X.index).times):
        if (other := read_dates(labels).times) is not None and other.equals(times):
            return X.drop(columns=found), []
        return X, found
    return X.drop(columns=found).set_axis(labels), []


def _named_like_dates(names: list[Hashable]) -> list[Hashable]:
    """A quick sieve, for tables with thousands of tickers."""
    words = re.compile("dat|time|day|week|month|quarter|year|period|yyyy|caldt|fecha|[^ -~]", re.I)
    return [name for name in names if isinstance(name, str) and words.search(name)]


def _is_small(cell: object) -> bool:
    return isinstance(cell, float) and abs(cell) < 1000


def _is_saved_index(name: Hashable) -> bool:
    return is_unnamed(name) or name in _SAVED_INDEX


def _is_dated(column: pd.Series) -> bool:
    return is_calendar(read_dates(pd.Index(column.dropna())).times)


def _holds_periods(X: pd.DataFrame, name: Hashable, is_text: bool) -> bool:
    column = X[name]
    if is_text:
        sample = column.dropna().iloc[:: 1 + len(X) // 50].astype(str).tolist()
        if 2 * sum(map(looks_like_date, sample)) >= len(sample) > 0:
            return True
        column = pd.to_numeric(column.astype(str), errors="coerce")
    values = column.to_numpy(dtype=float, na_value=np.nan) if column.dtype.kind != "c" else []
    values = np.asarray(values)[np.isfinite(values)]
    if len(values) < 2 or np.ptp(values) == 0:
        return False
    named, whole = names_periods(name), bool((values % 1 == 0).all())
    if not (named or _is_saved_index(name)):
        # Only dates written as digits are surely no prices, and only if no row says otherwise.
        digits = whole and values.min() > 180_000 and values.max() < 21_000_000
        return digits and len(values) > 4 and _is_dated(pd.Series(values))
    if (values.min() >= 1700 or (values.min() > 1 and not whole)) and _is_dated(column):
        return True
    # "DAY" and "TIME" are tickers too.
    counts = runs_one_way(pd.Index(values)) or not str(name).isupper()
    return bool((whole and np.ptp(values) >= 2 and counts) or (named and _are_years(values)))


def _are_years(values: np.ndarray) -> bool:
    """Years with a fraction, such as 1871.01."""
    return bool(values.min() > 1700 and values.max() < 2200 and runs_one_way(pd.Index(values)))


def _day_and_clock(X: pd.DataFrame) -> list[Hashable]:
    """Under any names, a column of days that repeat and the column of times of day after it."""
    for at in range(1, min(X.shape[1], 5)) if len(X) else ():
        day, clock = (str(X.iat[len(X) // 2, i]) for i in (at - 1, at))
        is_day = looks_like_date(day) or (len(day) == 8 and day.isdigit())
        if is_clock(clock) and is_day and X.iloc[:, at - 1].duplicated().any():
            return list(X.columns[at - 1 : at + 1]) if X.iloc[:, at].nunique() > 1 else []
    return []


def _with_parts_joined(X: pd.DataFrame) -> pd.DataFrame:
    """One column in place of a date and a time of day, or of a year, a month and a day."""
    first = {str(name).strip("<> ").casefold(): name for name in X.columns[:5]}
    clock = first.get("time")
    if "date" in first and clock is not None:
        parts, separator = [first["date"], clock], " "
        if not X[clock].astype(str).str.match(r"\s*\d\d?:\d\d").any():
            return X
    elif parts := _day_and_clock(X):
        separator = " "
    elif "year" in first and "month" in first:
        parts, separator = [first[key] for key in ("year", "month", "day") if key in first], "-"
        if "date" in first:
            return X.drop(columns=parts)
    else:
        return X
    texts = [X[part].astype(str).str.removesuffix(".0") for part in parts]
    joined = texts[0].str.cat([text.to_numpy() for text in texts[1:]], sep=separator)
    joined = joined.where(X[parts].notna().all(axis=1).to_numpy())
    return X.drop(columns=parts).assign(date=joined.to_numpy())
