"""A table out of lines of text. The lines are streamed: only the numbers are held in memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import pandas as pd

from skdash.labels import listing
from skdash.tables.dates import names_periods
from skdash.tables.files.blocks import Block, find_blocks, records
from skdash.tables.files.body import read_body
from skdash.tables.files.encoding import Lines
from skdash.tables.files.layout import (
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
from skdash.tables.messages import warn
from skdash.tables.numbers import GAPS, decimal_evidence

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
    shape = len(block.lines), width
    body = read_body(data, separator, decimal, _numeric_columns(rows, key, width), shape)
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


def _numeric_columns(rows: list[Row], key: int, width: int) -> list[int]:
    """The columns that start with plain numbers or gaps. Codes such as 005930 stay text."""
    text = {key}
    for row in rows[: 2 + 10_000 // width][:20]:
        for i, cell in enumerate(row):
            digits = cell.lstrip("+-")
            plain = digits[:1].isdigit() and (digits[0] != "0" or not digits[1:2].isdigit())
            if not (plain and _is_float(digits)) and cell.casefold() not in GAPS:
                text.add(i)
    return sorted(set(range(width)) - text)


def _is_float(text: str) -> bool:
    try:
        float(text.replace(",", "."))
    except ValueError:
        return False
    return True
