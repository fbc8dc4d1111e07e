"""The lines of one table, among titles, footers, repeated headers and other tables."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from skdash.tables.files.layout import Row, is_header, split
from skdash.tables.numbers import is_number
from skdash.tables.spelling import looks_like_date

_LINES_IN_A_CELL = 10


@dataclass
class Block:
    """One table of a file. `lines` are the positions of its rows of data among the records."""

    title: str
    above: list[Row]
    lines: list[int] = field(default_factory=list)
    labels: set[str] = field(default_factory=set)


def records(lines: Iterable[str]) -> Iterator[str]:
    """The lines that are not blank, with those joined that a quoted cell runs over."""
    lines = iter(lines)
    for line in lines:
        if not re.search(r'[^\s,;|"]', line):
            continue
        if '"' not in line or not line.count('"') % 2:
            yield line
            continue
        parts = [line]
        for part in islice(lines, _LINES_IN_A_CELL):
            parts.append(part)
            if sum(part.count('"') for part in parts) % 2 == 0:
                break
        closed = sum(part.count('"') for part in parts) % 2 == 0
        if closed and re.search(r'(^|[,;|\t])"[^"]*$', line):
            yield " ".join(parts)
        else:  # a stray quote, as in a title
            yield from filter(str.strip, [line.replace('"', ""), *parts[1:]])


def find_blocks(
    lines: Iterator[str], above: list[Row], separator: str, key: int, width: int
) -> list[Block]:
    """Sort the lines after those `above` the first row of data into tables."""
    blocks = [Block(_title(above, width), above)]
    between: list[Row] = []
    for number, line in islice(enumerate(lines), len(above), None):
        # Most lines are known by their first cells.
        row = split(line[:120], separator) if key < 5 else []
        if not _is_data(row[:-1], key, blocks[-1].above, whole=False):
            row = split(line, separator)
            if not _is_data(row, key, blocks[-1].above, whole=True, width=width):
                between.append(row)
                continue
        label = row[key] if key < len(row) else ""
        if between and _starts_a_table(between, blocks[-1], label, width):
            blocks.append(Block(_title(between, width), between))
        between = []
        blocks[-1].lines.append(number)
        blocks[-1].labels.add(label)
    return blocks


def _is_data(row: Row, key: int, above: list[Row], *, whole: bool, width: int = 0) -> bool:
    """Whether a row has a date, or has numbers and is as wide as the table."""
    if any(row == (header if whole else header[: len(row)]) for header in above[-4:]):
        return False
    label = row[key] if key < len(row) else ""
    numbers = any(is_number(cell) for i, cell in enumerate(row) if i != key)
    if is_number(label) or looks_like_date(label):
        return numbers or (whole and len(row) >= width)
    return whole and numbers and len(row) >= width


def _starts_a_table(between: list[Row], block: Block, label: str, width: int) -> bool:
    """A page break repeats the header too, but then the dates go on."""
    headers = [row for row in between if is_header(row, width)]
    if not headers:
        return False
    if not any(row in block.above for row in headers):
        return any(len(row) >= width for row in headers) or len(headers) < len(between)
    other = next(iter(block.labels), "")
    other_unit = label.isdigit() and other.isdigit() and abs(len(label) - len(other)) > 1
    return len(headers) < len(between) and (label in block.labels or other_unit)


def _title(rows: list[Row], width: int) -> str:
    titles = [row for row in rows if not is_header(row, width)]
    return " ".join(filter(None, titles[-1])) if titles else ""
