"""A table's rows of data as columns of floats and of text."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from skdash.core import Floats
from skdash.tables.files._plain import read_plain
from skdash.tables.files.encoding import Lines
from skdash.tables.files.layout import Row, split
from skdash.tables.messages import warn
from skdash.tables.numbers import GAP_SPELLINGS

_CHUNK_CELLS = 2**17
# So many columns of text are put among the numbers without a copy of those.
_FEW_COLUMNS = 20


def read_body(
    data: Lines, separator: str, decimal: str | None, numeric: list[int], shape: tuple[int, int]
) -> pd.DataFrame:
    """The `numeric` columns as floats. If one has more than plain numbers, all are left as text."""
    splitter, body = _Splitter(separator, shape[1]), None
    if decimal and numeric:
        with suppress(ValueError):
            body = _with_floats(data(), splitter, decimal, numeric, shape)
    if body is None:
        splitter = _Splitter(separator, shape[1])
        body = _as_text([splitter.cells(line) for line in data()], list(range(shape[1])))
    if short := splitter.short:
        warn(
            f"{len(short)} rows have fewer cells than the header, first {short[0]!r}. Their last "
            "columns are taken as missing: check that the file is whole."
        )
    return body


class _Splitter:
    """Gives each line as many cells as the table has columns, and notes the `short` ones."""

    def __init__(self, separator: str, width: int) -> None:
        self.separator, self.width = separator, width
        self.short: list[str] = []

    def is_plain(self, line: str) -> bool:
        separator = self.separator
        return '"' not in line and separator != " " and line.count(separator) == self.width - 1

    def cells(self, line: str) -> Row:
        row, width = split(line, self.separator), self.width
        if any(row[width:]) or (self.separator == " " and len(row) < width):
            raise ValueError(
                f"A row has {len(row)} cells where the header has {width}: {line[:60]!r}. Numbers "
                f"or dates with the separator {self.separator!r} in them need quotes. Save the "
                "file with quotes, or with another separator."
            )
        if len(row) < width:
            self.short.append(line[:40])
        return row[:width] + [""] * (width - len(row))


def _with_floats(
    lines: Iterator[str],
    splitter: _Splitter,
    decimal: str,
    numeric: list[int],
    shape: tuple[int, int],
) -> pd.DataFrame:
    """The numbers are read as one long column, since pandas spends far more on a wide table."""
    text = sorted(set(range(shape[1])) - set(numeric))
    text_is_first = text == list(range(len(text)))
    words: list[Row] = []

    def numbers(line: str) -> str:
        if text_is_first and splitter.is_plain(line):
            *first, rest = line.split(splitter.separator, len(text))
            words.append([cell.strip() for cell in first])
            return rest.replace(splitter.separator, "\n")
        row = splitter.cells(line)
        words.append([row[i] for i in text])
        return "\n".join([row[i] for i in numeric])

    values = _parsed(map(numbers, lines), decimal, (shape[0], len(numeric)))
    table = pd.DataFrame(values, columns=numeric, copy=False)
    if len(text) > _FEW_COLUMNS:
        return pd.concat([table, _as_text(words, text)], axis=1).sort_index(axis=1)
    for position, column in _as_text(words, text).items():
        table.insert(position, position, column)
    return table


def _parsed(lines: Iterator[str], decimal: str, shape: tuple[int, int]) -> Floats:
    values, step = np.empty(shape), max(_CHUNK_CELLS // shape[1], 1)
    for start in range(0, shape[0], step):
        text = "\n".join([*islice(lines, step), ""]).encode()
        part = values[start : start + step].reshape(-1)
        if not read_plain(text, ord(decimal), part):
            part[:] = _with_words_for_gaps(text, decimal).reshape(part.shape)
    return values


def _with_words_for_gaps(text: bytes, decimal: str) -> Floats:
    table = pd.read_csv(
        io.BytesIO(text),
        sep="\x1f",
        quoting=csv.QUOTE_NONE,
        names=[0],
        dtype=float,
        decimal=decimal,
        na_values=GAP_SPELLINGS,
        keep_default_na=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
    )
    return np.asarray(table[0])


def _as_text(rows: list[Row], columns: list[int]) -> pd.DataFrame:
    cells = np.array(rows, dtype=object).reshape(len(rows), len(columns))
    cells[cells == ""] = np.nan
    return pd.DataFrame(cells, columns=columns, dtype=object, copy=False)
