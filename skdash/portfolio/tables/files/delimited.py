"""A table out of lines of text. The lines are streamed: only the numbers are held in memory."""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import pandas as pd

from skdash.labels import listing
from skdash.portfolio.tables.dates import names_periods
from skdash.portfolio.tables.files.blocks import Block, find_blocks, records
from skdash.portfolio.tables.files.encoding import Lines
from skdash.portfolio.tables.files.layout import (
    NoTableError,
    Row,
    column_names,
    first_data_row,
    is_header,
    key_column,
    says_percent,
    separator_of,
    split,
)
from skdash.portfolio.tables.messages import warn
from skdash.portfolio.tables.numbers import GAP_SPELLINGS, GAPS, decimal_evidence

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 400, 2**18


class Cells(NamedTuple):
    """A table whose columns are floats or text, with what its file said of them."""

    table: pd.DataFrame
    decimal: str | None = None
    percent: bool = False


def read_delimited(lines: Lines, decimal: str | None, sheet: int | str | None) -> Cells:
    """The chosen table; by default the first."""
    sample = _sample(records(lines()))
    separator = separator_of(sample)
    rows = [split(line, separator) for line in sample]
    key, spelled = key_column(rows)
    start = first_data_row(rows, key, spelled)
    width = Counter(map(len, rows[start:][:50])).most_common(1)[0][0]
    blocks = find_blocks(records(lines()), rows[:start], separator, key, width)
    block = _chosen(blocks, sheet)

    def data() -> Iterator[str]:
        wanted = set(block.lines)
        return (line for number, line in enumerate(records(lines())) if number in wanted)

    rows = [split(line, separator) for line in _sample(data())]
    headers = _headers(block.above, width)
    width = _width(headers, rows)
    decimal = decimal or decimal_evidence(c for row in rows for c in row[:key] + row[key + 1 :])
    if decimal is None and separator == ",":
        decimal = "."
    body = _body(data, separator, decimal, _numeric_columns(rows, key, width), width)
    names = column_names(headers, body, key)
    return Cells(body.set_axis(names, axis=1), decimal, says_percent(block.above))


def _sample(lines: Iterator[str]) -> list[str]:
    sample, size = [], 0
    for line in islice(lines, _SAMPLE_LINES):
        sample.append(line)
        size += len(line)
        if size > _SAMPLE_CHARACTERS and len(sample) >= 12:
            break
    if not sample:
        raise NoTableError("The file is empty.")
    if sample[0].lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "{", "[{", "[[")):
        raise NoTableError(
            f"The file is not a table, but a web page, XML or JSON: it starts {sample[0][:40]!r}. "
            "The download may have failed."
        )
    return sample


def _chosen(blocks: list[Block], sheet: int | str | None) -> Block:
    titles = [block.title for block in blocks]
    if sheet is None:
        if len(blocks) > 1:
            warn(
                f"The file holds {len(blocks)} tables, and the first is read. Choose one with "
                f"sheet=, by position or by title: {listing(titles)}."
            )
        return blocks[0]
    if isinstance(sheet, str):
        found = [b for b in blocks if b.title == sheet]
        found = found or [b for b in blocks if sheet.casefold() in b.title.casefold()]
    else:
        found = [blocks[sheet]] if -len(blocks) <= sheet < len(blocks) else []
    if len(found) != 1:
        raise ValueError(
            f"sheet={sheet!r} must choose one of the file's tables: {listing(titles)}."
        )
    return found[0]


def _headers(above: list[Row], width: int) -> list[Row]:
    """The rows that may name the columns. A narrow one counts if nothing else does."""
    wide = [row for row in above[-8:] if len(row) >= width - 1 and len(row) > 1 and any(row[1:])]
    return wide or [row for row in above[-1:] if is_header(row, width) or names_periods(row[0])]


def _width(headers: list[Row], rows: list[Row]) -> int:
    """The number of columns: the header's, if there is one."""
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    if not headers:
        return usual
    named = len(headers[-1])
    unlabelled = usual == named + 1 and not names_periods(headers[-1][0])
    return usual if unlabelled and any(row[-1] for row in rows) else named


def _numeric_columns(rows: list[Row], key: int, width: int) -> set[int]:
    """The columns that start with plain numbers or gaps. Codes such as 005930 stay text."""
    text = {key}
    for row in rows[:20]:
        for i, cell in enumerate(row):
            digits = cell.lstrip("+-")
            plain = digits[:1].isdigit() and (digits[0] != "0" or not digits[1:2].isdigit())
            if not (plain and _is_float(digits)) and cell.casefold() not in GAPS:
                text.add(i)
    return set(range(width)) - text


def _is_float(text: str) -> bool:
    try:
        float(text.replace(",", "."))
    except ValueError:
        return False
    return True


def _body(
    data: Lines, separator: str, decimal: str | None, numeric: set[int], width: int
) -> pd.DataFrame:
    """pandas converts the plain numbers. If it cannot, every cell is left as text."""
    short: list[str] = []

    def read(floats: set[int]) -> pd.DataFrame:
        short.clear()
        return pd.read_csv(
            _Stream(_of_width(line, separator, width, short) for line in data()),
            sep=separator,
            decimal=decimal or ".",
            names=range(width),
            dtype={i: float if i in floats else object for i in range(width)},
            na_values={i: GAP_SPELLINGS if i in floats else [""] for i in range(width)},
            keep_default_na=False,
            skipinitialspace=True,
        )

    try:
        body = read(numeric if decimal else set())
    except ValueError:
        body = read(set())
    if short:
        warn(
            f"{len(short)} rows have fewer cells than the header, first {short[0]!r}. Their last "
            "columns are taken as missing: check that the file is whole."
        )
    return body


def _of_width(line: str, separator: str, width: int, short: list[str]) -> str:
    """The line with as many cells as the table has columns."""
    if '"' not in line and separator != " " and line.count(separator) == width - 1:
        return line
    row = split(line, separator)
    if any(row[width:]) or (separator == " " and len(row) < width):
        raise ValueError(
            f"A row has {len(row)} cells where the header has {width}: {line[:60]!r}. Numbers or "
            f"dates with the separator {separator!r} in them need quotes. Save the file with "
            "quotes, or with another separator."
        )
    if len(row) < width:
        short.append(line[:40])
    cells = (row + [""] * width)[:width]
    return separator.join('"' + cell.replace('"', '""') + '"' for cell in cells)


class _Stream(io.TextIOBase):
    """Lines as a file that pandas can read."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = lines

    def read(self, size: int | None = -1, /) -> str:
        """Whole lines, of about `size` characters in all."""
        parts, length = [], 0
        for line in self._lines:
            parts += [line, "\n"]
            length += len(line)
            if size is not None and 0 <= size <= length:
                break
        return "".join(parts)
