"""Any usual layout as floats with one row a period and one column a ticker, for `read_returns`."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from skdash.core import Floats, Mask
from skdash.labels import listing
from skdash.tables import crsp
from skdash.tables.closes import History, adjustment, field_of
from skdash.tables.dates import is_calendar, names_periods, read_dates, summary_rows
from skdash.tables.fields import (
    are_fields,
    is_field,
    is_plain_close,
    named,
    symbol_column,
    value_field,
)
from skdash.tables.frames import (
    is_unnamed,
    text_columns,
    with_dates_as_index,
    without_empty_unnamed,
)
from skdash.tables.layout import floats, require_distinct_tickers
from skdash.tables.messages import label, warn
from skdash.tables.numbers import (
    GAPS,
    DecimalMark,
    is_number,
    numbers_or_gaps,
    to_numbers,
)
from skdash.tables.spelling import looks_like_date

MAX_CELLS = 250_000_000
# Fewer numbers than this could be 1, 2, 3... by chance.
_ROWS_TO_COUNT = 10


class Wide(NamedTuple):
    """`frame` holds the `field` of each ticker. Percent signs made `fractions` of some columns."""

    frame: pd.DataFrame
    field: Hashable | None
    fractions: Mask


def widened(
    table: pd.DataFrame, decimal: DecimalMark, name: str | None, dayfirst: bool | None
) -> Wide:
    """The rows keep their labels as written. `name` is the ticker of a table that names none."""
    field, fields = None, None
    if isinstance(table.index, pd.MultiIndex):
        table = table.reset_index()
    if isinstance(table.columns, pd.MultiIndex):
        table, field, fields = _one_field(table)
    table = _indexed(table)
    symbol = symbol_column(table, text_columns(table))
    if symbol is not None:
        return _pivoted(table, crsp.key_column(table, symbol), decimal, dayfirst)
    if pairs := _fields_in_names(table.columns):
        table, field, fields = _one_field(table.set_axis(pd.MultiIndex.from_tuples(pairs), axis=1))
    elif field is None:
        history = History(table, decimal, dayfirst)
        if (column := field_of(history)) is not None:
            values, fractions = _values(history, column)
            name = name or (column if isinstance(column, str) else "close")
            frame = pd.DataFrame({name: values}, table.index)
            return Wide(frame, value_field([column]) or "close", fractions)
    frame, fractions = _numeric(_without_text(_without_counter(table)), decimal)
    if fields is not None and is_plain_close(field):
        frame = _adjusted(frame, fields, field, decimal, dayfirst)
    return Wide(frame, field, fractions)


def _values(history: History, field: Hashable) -> tuple[Floats, Mask]:
    """One field as numbers, adjusted if it is a close, and whether it had percent signs."""
    frame, fractions = _numeric(
        crsp.without_letters(history.table[field]).to_frame(), history.decimal
    )
    values = crsp.unsigned(frame.to_numpy()[:, 0], field)
    # Codes for a missing value must stay as they are.
    return np.where(values > 0, values * adjustment(history, field), values), fractions


def _adjusted(
    closes: pd.DataFrame,
    fields: pd.DataFrame,
    field: Hashable,
    decimal: DecimalMark,
    dayfirst: bool | None,
) -> pd.DataFrame:
    """The closes of several tickers, adjusted by the other `fields`, under (field, ticker)."""
    names = fields.columns.unique(0)
    if all(is_field(name) and named([name], ("change",)) is None for name in names):
        return closes
    cells = fields.loc[:, ~fields.columns.duplicated()]
    stacked = {
        name: numbers_or_gaps(cells[name].reindex(columns=closes.columns), decimal).ravel("F")
        for name in names
    }
    n, p = closes.shape
    long = pd.DataFrame(stacked, closes.index[np.tile(np.arange(n), p)])
    factors = adjustment(History(long, decimal, dayfirst, np.repeat(np.arange(p), n)), field)
    return closes.mask(closes > 0, closes * factors.reshape(p, n).T)


def _one_field(table: pd.DataFrame) -> tuple[pd.DataFrame, Hashable | None, pd.DataFrame | None]:
    """The best field of each ticker, with the columns that have one name only, such as the dates.

    Also that field's name, and all the fields under (field, ticker).
    """
    levels = [table.columns.get_level_values(i) for i in range(table.columns.nlevels)]
    fields = next((x for x in levels if are_fields(n for n in x if not is_unnamed(n))), None)
    tickers = sorted((x for x in levels if x is not fields), key=lambda level: -level.nunique())
    if fields is None:
        if tickers[0].has_duplicates:
            raise ValueError(
                f"The table has several fields a ticker, and none is a known price or return. "
                f"Keep one of {listing(tickers[-1].unique())} with X.xs(field, axis=1, level=...)."
            )
        return table.set_axis(tickers[0], axis=1), None, None
    field = value_field(fields)
    alone = np.array([is_unnamed(ticker) for ticker in tickers[0]])
    names = [
        ticker if not is_unnamed(ticker) else other or f"Unnamed: {i}"
        for i, (ticker, other) in enumerate(zip(tickers[0], fields, strict=True))
    ]
    paired = table.set_axis(pd.MultiIndex.from_arrays([fields, tickers[0]]), axis=1)
    return (
        table.set_axis(names, axis=1).loc[:, (fields == field) | alone],
        field,
        paired.loc[:, ~alone],
    )


def _fields_in_names(names: pd.Index) -> list[tuple[str, str]] | None:
    """(field, ticker) for names such as AAPL.Close and Close_AAPL, if they are all like that."""
    field = r"(?P<field>(?:(?:adj|pre|prev|px)[._ ]?)?[^\W_]+)"
    for pattern in (rf"(?P<ticker>.+?)[._ ]{field}", rf"{field}[._ ](?P<ticker>.+)"):
        found = list(takewhile(bool, (re.fullmatch(pattern, str(name), re.I) for name in names)))
        pairs = [(match["field"], match["ticker"]) for match in found if match]
        fields, tickers = ({pair[i] for pair in pairs} for i in (0, 1))
        # Fields that are not known must be there for every ticker.
        is_grid = len(fields) * len(tickers) == len(pairs)
        is_whole = len(pairs) == len(names) and (is_grid or all(map(is_field, fields)))
        if is_whole and len(fields) > 1 and len(tickers) < len(pairs) and are_fields(fields):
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
        if is_calendar(read_dates(table.index).times):
            return table.drop(columns=dates)
        key = next((name for name in dates if str(name).casefold() == "date"), None)
        if key is None and not _mark_one_period(table, dates):
            raise ValueError(
                f"The table has several columns of dates: {listing(dates)}. Name the one that "
                "dates the rows 'date', or remove the others."
            )
        return table.set_index(key or dates[0]).drop(columns=dates, errors="ignore")
    heads = [str(name) for name in table.columns[:50]]
    if 2 * sum(map(looks_like_date, heads)) > len(heads) and read_dates(table.index).times is None:
        if not looks_like_date(heads[0]):
            table = table.set_index(table.columns[0])
        return table.T.infer_objects()
    return table


def _mark_one_period(table: pd.DataFrame, dates: list[Hashable]) -> bool:
    """Whether each row's times all fall in its own period, as a bar's opening and closing do."""
    columns = [read_dates(pd.Index(table[name])).times for name in dates]
    if not all(isinstance(times, pd.DatetimeIndex) for times in columns):
        return False
    times = np.array([t.tz_localize(None).as_unit("us") for t in columns if t is not None])
    times = times[:, ~np.isnat(times).all(axis=0)]
    first, last = times.min(axis=0), times.max(axis=0)
    starts = np.unique(first)
    following = np.searchsorted(starts, first, side="right")
    closed = following < len(starts)
    # A period may end as the next begins. Columns apart may then be two tickers' own dates.
    is_within = np.less if np.ptp(table.columns.get_indexer(dates)) >= len(dates) else np.less_equal
    return not np.isnat(first).any() and is_within(last[closed], starts[following[closed]]).all()


def _pivoted(
    table: pd.DataFrame, symbol: Hashable, decimal: DecimalMark, dayfirst: bool | None
) -> Wide:
    symbols = table[symbol].map(_ticker, na_action="ignore").astype(object)
    symbols = symbols.where(symbols.notna(), "")
    history = History(table.drop(columns=[symbol]), decimal, dayfirst, pd.factorize(symbols)[0])
    column = field_of(history)
    field = None if column is None else value_field([column]) or "close"
    if column is None:
        others = history.table.columns
        numeric = [name for name in others if _has_numbers(table[name])]
        if len(numeric) != 1:
            raise ValueError(
                f"The table is in long format, and it is unclear which of {listing(others)} holds "
                "the values. Name that column 'return' or 'price', or remove the others."
            )
        column = field = numeric[0]
    values, fractions = _values(history, column)
    known = ~np.isnan(values)
    long = pd.DataFrame({"row": table.index, "ticker": symbols.array, "value": values})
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
