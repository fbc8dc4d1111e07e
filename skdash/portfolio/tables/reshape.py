"""Any usual layout as floats with one row a period and one column a ticker, for `read_returns`."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from skdash.core.arrays import Mask
from skdash.labels import listing
from skdash.portfolio.tables.dates import is_calendar, names_periods, read_dates, summary_rows
from skdash.portfolio.tables.fields import are_fields, is_field, symbol_column, value_field
from skdash.portfolio.tables.frames import (
    is_unnamed,
    text_columns,
    with_dates_as_index,
    without_empty_unnamed,
)
from skdash.portfolio.tables.layout import floats, require_distinct_tickers
from skdash.portfolio.tables.messages import label, warn
from skdash.portfolio.tables.numbers import GAPS, DecimalMark, is_number, to_numbers
from skdash.portfolio.tables.spelling import looks_like_date

MAX_CELLS = 250_000_000
# Fewer numbers than this could be 1, 2, 3... by chance.
_ROWS_TO_COUNT = 10


class Wide(NamedTuple):
    """`frame` holds the `field` of each ticker. Percent signs made `fractions` of some columns."""

    frame: pd.DataFrame
    field: Hashable | None
    fractions: Mask


def widened(table: pd.DataFrame, decimal: DecimalMark, name: str | None) -> Wide:
    """The rows keep their labels as written. `name` is the ticker of a table that names none."""
    field = None
    if isinstance(table.index, pd.MultiIndex):
        table = table.reset_index()
    if isinstance(table.columns, pd.MultiIndex):
        table, field = _one_field(table)
    table = _indexed(table)
    symbol = symbol_column(table, text_columns(table))
    if symbol is not None:
        return _pivoted(table, symbol, decimal)
    if pairs := _fields_in_names(table.columns):
        table, field = _one_field(table.set_axis(pd.MultiIndex.from_tuples(pairs), axis=1))
    elif field is None and are_fields(table.columns):
        field = value_field(table.columns)
        table = table[[field]].set_axis([name or field], axis=1)
    frame, fractions = _numeric(_without_text(_without_counter(table)), decimal)
    return Wide(frame, field, fractions)


def _one_field(table: pd.DataFrame) -> tuple[pd.DataFrame, Hashable | None]:
    """The best field of each ticker, and the columns that have one name only, such as the dates."""
    levels = [table.columns.get_level_values(i) for i in range(table.columns.nlevels)]
    named = [level for level in levels if are_fields(n for n in level if not is_unnamed(n))]
    tickers = [level for level in levels if not named or level is not named[0]]
    tickers.sort(key=lambda level: -level.nunique())
    if not named:
        if tickers[0].has_duplicates:
            raise ValueError(
                f"The table has several fields a ticker, and none is a known price or return. "
                f"Keep one of {listing(tickers[-1].unique())} with X.xs(field, axis=1, level=...)."
            )
        return table.set_axis(tickers[0], axis=1), None
    field = value_field(named[0])
    kept = (named[0] == field) | np.array([is_unnamed(ticker) for ticker in tickers[0]])
    names = [
        ticker if not is_unnamed(ticker) else other or f"Unnamed: {i}"
        for i, (ticker, other) in enumerate(zip(tickers[0], named[0], strict=True))
    ]
    return table.set_axis(names, axis=1).loc[:, kept], field


def _fields_in_names(names: pd.Index) -> list[tuple[str, str]] | None:
    """(field, ticker) for names such as AAPL.Close and Close_AAPL, if they are all like that."""
    for pattern in (
        r"(?P<ticker>.+?)[._ ](?P<field>(?:adj[._ ]?)?[a-z]+)",
        r"(?P<field>(?:adj[._ ]?)?[a-z]+)[._ ](?P<ticker>.+)",
    ):
        pairs = []
        for name in names:
            found = re.fullmatch(pattern, str(name), re.I)
            if not found or not is_field(found["field"]):
                break
            pairs.append((found["field"], found["ticker"]))
        else:
            if len({field for field, _ in pairs}) > 1 and are_fields(field for field, _ in pairs):
                return pairs
    return None


def _indexed(table: pd.DataFrame) -> pd.DataFrame:
    """With the dates as the index, wherever they were."""
    if sum(map(names_periods, table.columns[table.columns.duplicated()])):
        raise ValueError(
            "The table has a column of dates for each ticker. Join them on their dates first, or "
            "save one column of dates."
        )
    require_distinct_tickers(table)
    table, dates = with_dates_as_index(without_empty_unnamed(table))
    if dates:
        named = [name for name in dates if str(name).casefold() == "date"]
        if is_calendar(read_dates(table.index).times):
            return table.drop(columns=dates)
        if not named:
            raise ValueError(
                f"The table has several columns of dates: {listing(dates)}. Name the one that "
                "dates the rows 'date', or remove the others."
            )
        return table.set_index(named[0]).drop(columns=dates, errors="ignore")
    heads = [str(name) for name in table.columns[:50]]
    if 2 * sum(map(looks_like_date, heads)) > len(heads) and read_dates(table.index).times is None:
        if not looks_like_date(heads[0]):
            table = table.set_index(table.columns[0])
        return table.T.infer_objects()
    return table


def _pivoted(table: pd.DataFrame, symbol: Hashable, decimal: DecimalMark) -> Wide:
    others = [name for name in table.columns if name != symbol]
    field = value_field(others)
    if field is None:
        numeric = [name for name in others if _has_numbers(table[name])]
        if len(numeric) != 1:
            raise ValueError(
                f"The table is in long format, and it is unclear which of {listing(others)} holds "
                "the values. Name that column 'return' or 'price', or remove the others."
            )
        field = numeric[0]
    values, fractions = _numeric(table[[field]], decimal)
    known = values[field].notna().to_numpy()
    symbols = table[symbol].map(_ticker, na_action="ignore").fillna("")
    long = pd.DataFrame({"row": table.index, "ticker": symbols.array, "value": values[field].array})
    long = long[known].drop_duplicates()
    nameless = long[long["ticker"] == ""]
    if len(totals := nameless[summary_rows(pd.Index(nameless["row"]))]):
        warn(f"Rows that are no periods are left out: {listing(totals['row'])}.")
        long = long.drop(index=totals.index)
    if (twice := long.duplicated(["row", "ticker"]) | (long["ticker"] == "")).any():
        row, ticker, _ = long[twice].iloc[0]
        raise ValueError(
            f"The table has several values, or one with no {symbol!r}, for {ticker!r} in row "
            f"{label(row)}. Keep one for each date and ticker."
        )
    rows, labels = pd.factorize(long["row"], use_na_sentinel=False)
    columns, tickers = pd.factorize(long["ticker"])
    if len(labels) * len(tickers) > MAX_CELLS:
        raise ValueError(
            f"The table is too large: {len(labels):,} dates by {len(tickers):,} tickers is past "
            f"the limit of {MAX_CELLS:,} cells. Keep the dates and tickers that you need."
        )
    wide = np.full((len(labels), len(tickers)), np.nan)
    wide[rows, columns] = long["value"]
    frame = pd.DataFrame(wide, labels.rename(table.index.name), list(tickers), copy=False)
    return Wide(frame, field, np.repeat(fractions, len(tickers)))


def _ticker(symbol: object) -> object:
    if isinstance(symbol, float) and symbol.is_integer():
        return str(int(symbol))
    return unicodedata.normalize("NFC", symbol.strip()) if isinstance(symbol, str) else symbol


def _has_numbers(column: pd.Series) -> bool:
    return any(is_number(str(cell)) for cell in column.dropna().unique())


def _without_counter(table: pd.DataFrame) -> pd.DataFrame:
    """Without a first column that numbers the rows, under whatever name."""
    if table.shape[1] < 2 or table.dtypes.iloc[0].kind not in "iuf":
        return table
    numbers = np.sort(floats(table.iloc[:, :1])[:, 0])
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers) < _ROWS_TO_COUNT or numbers[0] not in (0, 1) or (np.diff(numbers) != 1).any():
        return table
    warn(f"A column that numbers the rows is left out: {listing(table.columns[:1])}.")
    return table.iloc[:, 1:]


def _without_text(table: pd.DataFrame) -> pd.DataFrame:
    """Without columns of notes."""
    worded = [
        name
        for name in text_columns(table)
        if not _has_numbers(table[name])
        and not table[name].dropna().astype(str).str.strip().str.casefold().isin(GAPS).all()
    ]
    if len(worded) == table.shape[1]:
        raise ValueError("This is not a table of returns or prices: no column holds numbers.")
    if not worded:
        return table
    warn(f"Columns with no numbers are left out: {listing(worded)}.")
    return table.drop(columns=worded)


def _numeric(table: pd.DataFrame, decimal: DecimalMark) -> tuple[pd.DataFrame, Mask]:
    """The table as floats, and the columns that had percent signs."""
    text = text_columns(table)
    is_text = table.columns.isin(text)
    fractions = np.zeros(table.shape[1], dtype=bool)
    if not text:
        return pd.DataFrame(floats(table), table.index, table.columns, copy=False), fractions
    values = np.empty(table.shape, order="F")
    values[:, ~is_text] = floats(table.loc[:, ~is_text])
    for i, mark in zip(np.flatnonzero(is_text), decimal.of_columns(table[text]), strict=True):
        values[:, i], fractions[i] = to_numbers(table.iloc[:, i], mark)
    return pd.DataFrame(values, table.index, table.columns, copy=False), fractions
