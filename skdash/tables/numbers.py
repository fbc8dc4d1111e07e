"""Numbers as people write them: with any decimal mark, thousands marks, signs and units."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import NamedTuple, SupportsFloat

import numpy as np
import pandas as pd

from skdash.core import Floats
from skdash.tables.messages import label

_WORDS_FOR_GAPS = (
    "NA N/A n/a n.a. N.A. NaN nan <NA> NULL null None ND . .. - -- --- – — − ? #N/A #NA #NV #N/D "
    "#DIV/0! #VALUE! #REF! #NUM! #NAME? #NULL! #WERT!"
)
GAP_SPELLINGS = ("", "#N/A N/A", *_WORDS_FOR_GAPS.split())
GAPS = frozenset(word.casefold() for word in GAP_SPELLINGS)

_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪฿¢円元]|USD|EUR|GBP|GBX|JPY|CHF|CAD|AUD|CNY|HKD|INR|SEK|NOK|DKK|BRL"
    r"|kr\.?|zł|Kč|Fr\.|Rs\.?)"
)
_NUMBER = re.compile(
    rf"(?P<open>\()?\s*(?P<sign>[+-])?\s*{_CURRENCY}?\s*(?P<inner>[-+(])?\s*"
    r"(?P<digits>[0-9](?:[0-9.,' ]*[0-9])?\.?|[.,][0-9]+)(?P<exponent>[eE][+-]?[0-9]+)?"
    rf"\s*(?P<percent>%)?\s*{_CURRENCY}?\s*(?P<close>[-)])?\s*(?P<after>%)?"
)
_SIGNS = str.maketrans("−–—‐‑’", "-----'", "\u200b\u200e\u200f\ufeff")
# The whole part, in groups of three (or of two, as in India), and the fraction.
_GROUPED = {
    decimal: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}(?:[{other}' ][0-9]{{2,3}})*[{other}' ][0-9]{{3}})"
        rf"(?:[{decimal}]([0-9]*))?"
    )
    for decimal, other in (".,", ",.")
}


class Column(NamedTuple):
    """A column's values, and whether percent signs have already made them fractions."""

    values: Floats
    had_percent: bool


class DecimalMark(NamedTuple):
    """The mark that the user gave, and the one that a file's first rows suggest."""

    given: str | None = None
    suggested: str | None = None

    def of_columns(self, table: pd.DataFrame) -> list[str]:
        """Each column's mark: its own where that is plain, as columns can be pasted together."""
        if self.given:
            return [self.given] * table.shape[1]
        columns = [[c for c in cells if isinstance(c, str)] for cells in table.to_numpy(object).T]
        marks = [decimal_evidence(cells) for cells in columns]
        usual = self.suggested or next(filter(None, marks), None)
        usual = usual or _only_mark([cell for cells in columns for cell in cells])
        return [mark or usual for mark in marks]


def is_number(text: str) -> bool:
    """Whether this is a number under either decimal mark."""
    found = _parts(text)
    return found is not None and any(g.fullmatch(found["digits"]) for g in _GROUPED.values())


def decimal_evidence(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of these can only have been written with, if any."""
    votes = {".": 0, ",": 0}
    for found in filter(None, map(_parts, cells)):
        marks = [mark for mark, grouped in _GROUPED.items() if grouped.fullmatch(found["digits"])]
        if len(marks) == 1:
            votes[marks[0]] += 1
            if votes[marks[0]] >= 200:
                break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _only_mark(cells: list[str]) -> str:
    """The decimal mark of numbers that all fit either one, as 1,234 does."""
    numbers = [found["digits"] for found in map(_parts, cells) if found]
    marked = [digits for digits in numbers if "." in digits or "," in digits]
    marks = {mark for mark in ".," if any(mark in digits for digits in marked)}
    if not marked:
        return "."
    # If every number has the mark, prices give the same returns either way.
    if len(marks) == 1 and len(marked) == sum(digits != "0" for digits in numbers):
        return marks.pop()
    raise ValueError(
        f"The decimal mark is ambiguous: {marked[0]!r} could have decimals or thousands. Pass "
        "decimal='.' or decimal=','."
    )


def to_numbers(column: pd.Series, decimal: str) -> Column:
    """A column of text or of mixed cells as floats. A cell that is no number is an error."""
    codes, cells = pd.factorize(column.to_numpy(dtype=object))
    values, percent = np.full(len(cells) + 1, np.nan), np.zeros(len(cells) + 1, dtype=bool)
    for i, cell in enumerate(cells):
        if (number := _number(cell, decimal)) is None:
            mend = f"Correct it, or leave it empty. The decimal mark is taken to be {decimal!r}."
            raise ValueError(f"{_cell(column, codes == i)} is not a number. {mend}")
        values[i], percent[i] = number
    bare = ~percent & (np.nan_to_num(values) != 0) & (values != -99.99)
    if percent.any() and bare.any():
        raise ValueError(
            f"{_cell(column, bare[codes])} has no percent sign, though others in its column do. "
            "Write them all in one way."
        )
    return Column(values[codes], bool(percent.any()))


def numbers_or_gaps(table: pd.DataFrame, decimal: DecimalMark) -> Floats:
    """The table as floats, with NaN for any cell that is no number. It only informs a choice."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in set(table.dtypes)):
        return table.to_numpy(dtype=np.float64)
    values = np.empty(table.shape, order="F")
    for i, (_, column) in enumerate(table.items()):
        if column.dtype.kind in "fiu":
            values[:, i] = column.to_numpy(dtype=np.float64, na_value=np.nan)
            continue
        codes, cells = pd.factorize(column.astype(str) if column.dtype.kind != "O" else column)
        texts = (cell for cell in cells if isinstance(cell, str))
        mark = decimal.given or decimal_evidence(texts) or decimal.suggested or "."
        numbers = [(_number(cell, mark) or (np.nan,))[0] for cell in cells]
        values[:, i] = np.array([*numbers, np.nan])[codes]
    return values


def style_of(cells: Iterable[str]) -> str | None:
    """What keeps these numbers from being plain ones, for a message."""
    styles = {
        "%": "percent signs",
        "[−–—]": "typographic minus signs",
        r"\(": "brackets for negatives",
        r"-\s*$": "a minus sign at the end",
        _CURRENCY: "currency signs",
        ",": "a decimal comma or thousands marks (see decimal= and thousands= in pd.read_csv)",
        r"\d[\s'’]\d": "thousands marks",
    }
    numbers = [cell for cell in cells if is_number(cell)]
    found = [name for sign, name in styles.items() if any(re.search(sign, n) for n in numbers)]
    return " and ".join(found) or ("unusual digits or signs" if numbers else None)


def _parts(text: str) -> re.Match[str] | None:
    if len(text) > 60:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    return _NUMBER.fullmatch(text.strip())


def _number(cell: Hashable, decimal: str) -> tuple[float, bool] | None:
    """The value, and whether it had a percent sign."""
    if not isinstance(cell, str):
        return (float(cell), False) if isinstance(cell, SupportsFloat) else None
    if cell.strip().casefold() in GAPS or cell.lstrip().startswith(("#N/A", "$$ER")):
        return np.nan, False
    found = _parts(cell)
    grouped = found and _GROUPED[decimal].fullmatch(found["digits"])
    if not found or not grouped:
        return None
    signs = "".join(found[name] or "" for name in ("open", "sign", "inner", "close"))
    if signs not in ("", "+", "-", "()"):
        return None
    whole = re.sub(r"\D", "", grouped[1])
    value = float(f"{whole or 0}.{grouped[2] or 0}{found['exponent'] or ''}")
    percent = bool(found["percent"] or found["after"])
    return (value if signs in ("", "+") else -value) / (100 if percent else 1), percent


def _cell(column: pd.Series, where: np.ndarray) -> str:
    row = int(np.argmax(where))
    return f"{column.iloc[row]!r}, for {column.name!r} in row {label(column.index[row])},"
