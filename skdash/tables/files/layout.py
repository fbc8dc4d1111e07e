"""What a file's first lines say: its separator, where its numbers start, and their names."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Hashable

import pandas as pd

from skdash.tables.dates import names_periods
from skdash.tables.fields import are_fields
from skdash.tables.numbers import GAPS, is_number
from skdash.tables.spelling import is_clock, looks_like_date

Row = list[str]
# Enough cells of a row to judge it by.
_CELLS = 60
_DAY_IN_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_UNIT = re.compile(r"[\[(]?(in )?(%|percent|pct|units?|[$€£¥]|USD|EUR|GBP|JPY|CHF)[\])]?", re.I)


class NoTableError(ValueError):
    """There are no rows of numbers."""


def split(line: str, separator: str) -> Row:
    """A line's cells, trimmed. A space stands for any run of them."""
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        line = line.strip() if separator == " " else line
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise NoTableError(f"The file is not a table: {error}.") from error
    return [cell.strip() for cell in cells]


def separator_of(lines: list[str]) -> str:
    """The separator under which the cells are most often numbers or dates."""
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.I):
        return declared[1]
    starts = [line[:2000] for line in lines[-40:]]

    def share(separator: str) -> float:
        rows = [split(line, separator)[:_CELLS] for line in starts if separator in line]
        cells = [cell for row in rows if len(row) > 1 for cell in row if cell]
        good = sum(is_number(cell) or looks_like_date(cell) for cell in cells)
        return good / max(len(cells), 1) * len(rows)

    shares = {separator: share(separator) for separator in "\t;|,"}
    best = max(shares, key=shares.__getitem__)
    return best if shares[best] else " "


def key_column(rows: list[Row]) -> tuple[int, bool]:
    """The column that labels the rows, and whether it spells dates out or holds numbers."""
    numeric = [row for row in rows[-60:] if len(row) > 1 and any(map(is_number, row))]
    for test in (looks_like_date, _DAY_IN_DIGITS.fullmatch, is_number):
        counts = Counter(i for row in numeric for i in _ends(len(row)) if row[i] and test(row[i]))
        for column in sorted(counts):
            if 2 * counts[column] >= len(numeric):
                return column, test is looks_like_date
    raise NoTableError("The file is not a table of returns or prices: it has no rows of numbers.")


def first_data_row(rows: list[Row], key: int, spelled: bool) -> int:
    """The position of the first row of numbers."""
    is_label = looks_like_date if spelled else is_number
    width = Counter(len(row) for row in rows if any(map(is_number, row))).most_common(1)[0][0]
    for start, row in enumerate(rows):
        if len(row) <= key or not is_label(row[key]) or not any(map(is_number, _values(row, key))):
            continue
        # A line of details above the header can have a date and a number too.
        if not any(_is_worded(later, width) for later in rows[start + 1 : start + 4]) or (
            len(row) == width and any(_is_worded(earlier, width) for earlier in rows[:start])
        ):
            break
    else:
        raise NoTableError(
            "The file is not a table of returns or prices: no row has a date and a number."
        )
    # Rows just above it with fractions are data with a bad label, and must not pass for a header.
    # So are dated rows under a header, whatever their cells hold.
    named = next((i for i in range(start) if _is_worded(rows[i], width)), start)
    while start and len(row := rows[start - 1]) >= width:
        dated = named < start - 1 and (is_clock(row[key]) or (spelled and is_label(row[key])))
        if not (dated or _has_fractions(row, key)):
            break
        start -= 1
    return start


def is_header(row: Row, width: int) -> bool:
    """Whether a line has enough words to name the columns."""
    words = sum(cell.casefold() not in GAPS for cell in row[1:])
    return words > 0 and 2 * words >= width - 1


def column_names(headers: list[Row], body: pd.DataFrame, key: int) -> pd.Index:
    """The names of the body's columns: two levels where rows of fields and tickers cross."""
    width = body.shape[1]
    rows = [_fitted(row, body) for row in headers]
    used = [i for i in range(width) if i != key and any(row[i] for row in rows[-2:])]
    if not used:
        return pd.Index([f"Unnamed: {i}" if i == key else i - (i > key) for i in range(width)])
    rows = [row for row in rows if not all(_UNIT.fullmatch(row[i]) for i in used if row[i])] or rows
    fields = next((row for row in rows if are_fields(row[i] for i in used if row[i])), None)
    others = [row for row in rows if row is not fields]
    if fields is not None:
        for tickers in reversed(others):
            pairs = list(zip(_filled(fields), _filled(tickers), strict=True))
            if len({pairs[i] for i in used}) == len(used) and tickers[used[0]]:
                names = [pair if i in used else ("", "") for i, pair in enumerate(pairs)]
                return pd.MultiIndex.from_tuples(names)
        return _named(fields)
    distinct = [row for row in rows if len({row[i] for i in used} - {""}) == len(used)] or rows
    return _named(next((row for row in distinct if names_periods(row[key])), distinct[-1]))


def says_percent(lines: list[Row]) -> bool:
    """Whether a row of units, or a title, gives the numbers as percentages."""
    said = re.compile(r"^\W*(%|percent|pct)\W*$|\bin (%|per ?cent\b)|\(%\)", re.I)
    return any(
        2 * sum(bool(said.search(cell)) for cell in row) > sum(map(bool, row[1:])) for row in lines
    )


def _ends(width: int) -> list[int]:
    return [i for i in range(width) if i < _CELLS or i >= width - 2]


def _values(row: Row, key: int) -> Row:
    return row[:key] + row[key + 1 :]


def _is_worded(row: Row, width: int) -> bool:
    return is_header(row, width) and not any(is_number(c) or looks_like_date(c) for c in row)


def _has_fractions(row: Row, key: int) -> bool:
    cells = [cell for cell in _values(row, key) if cell]
    return 2 * sum(is_number(cell) and not cell.isdigit() for cell in cells) > len(cells)


def _fitted(row: Row, body: pd.DataFrame) -> Row:
    """A header row as wide as the body. R writes none for the column of row labels."""
    width = body.shape[1]
    if len(row) == width - 1 and body.iloc[:, -1].notna().any():
        return ["", *row]
    return (row + [""] * width)[:width]


def _filled(row: Row) -> Row:
    """A merged cell names all the columns under it."""
    return pd.Series(row, dtype=object).where(lambda cells: cells != "").ffill().tolist()


def _named(row: Row) -> pd.Index:
    names: list[Hashable] = [cell or f"Unnamed: {i}" for i, cell in enumerate(row)]
    return pd.Index(names)
