"""When each row happened.

Labels that look like dates are read as dates or refused, and never passed over: a table that is
wrongly taken as undated can train a backtest on its future.
"""

from __future__ import annotations

import re
from collections.abc import Hashable
from datetime import date, time
from typing import NamedTuple

import numpy as np
import pandas as pd

from skdash.core import Floats, Mask
from skdash.labels import listing
from skdash.tables.calendar import (
    FIRST_YEAR,
    LAST_YEAR,
    Reading,
    read_text,
    runs_one_way,
)
from skdash.tables.messages import label, warn
from skdash.tables.spelling import is_numeral, looks_like_date

_PERIOD_NAME = re.compile(
    r"(?:^|[\W_])(dates?|datetime|time|timestamp|days?|weeks?|months?|quarters?|years?|periods?"
    r"|datum|data|fecha|caldt|datadate|yyyymm(?:dd)?|дата|日付|日期|年月日?|날짜)(?:$|[\W_])",
    re.I,
)
_SUMMARY = re.compile(
    r"\W*((grand|sub) ?)?(totals?|totale|sum|summe|somme|suma|gesamt|averages?|avg|mean|median|std"
    r"|stdev|min|max|count|mittelwert|moyenne|promedio|合計|合计|总计|平均)\b[^\d]*",
    re.I,
)
# Days since 1899-12-30, as spreadsheets count them: the years 1927 to 2119.
_SERIAL_DAYS = (10_000, 80_000)
_UNIX_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_MOST = 0.8
# The digits' count, how to part them, and the share of the labels that must then be dates.
_DIGITS = (
    (4, re.compile(r"^(\d{4})$"), r"FY\1", 1.0),
    (6, re.compile(r"^(1[7-9]\d\d|20\d\d)(\d\d)$"), r"\1-\2", _MOST),
    (6, re.compile(r"^(\d\d)(\d\d)(\d\d)$"), r"\1-\2-\3", 1.0),
    (8, re.compile(r"^(\d{4})(\d\d)(\d\d)$"), r"\1-\2-\3", _MOST),
    (8, re.compile(r"^(\d\d)(\d\d)(\d{4})$"), r"\1-\2-\3", _MOST),
    (12, re.compile(r"^(\d{8})(\d\d)(\d\d)$"), r"\1 \2:\3", _MOST),
    (14, re.compile(r"^(\d{8})(\d\d)(\d\d)(\d\d)$"), r"\1 \2:\3:\4", _MOST),
)


class Dates(NamedTuple):
    """What the labels of some rows say.

    Attributes
    ----------
    times : Index or None
        Dates, periods, or numbers that count periods. None if the labels say nothing of time.
    unread : ndarray of bool
        The rows that are no period: totals, and in a dated table all that lack a date.
    rivals, swapped
        As in `Reading`.
    """

    times: pd.Index | None
    unread: Mask
    rivals: tuple[pd.Index, ...] = ()
    swapped: pd.Index | None = None


def read_dates(index: pd.Index, dayfirst: bool | None = None) -> Dates:
    """Read the labels, and refuse nothing yet."""
    reading = _reading(index, dayfirst)
    if reading is None:
        return Dates(None, summary_rows(index))
    return Dates(reading.times, np.asarray(reading.times.isna()), *reading[1:])


def checked_times(index: pd.Index, name: str = "X") -> pd.Index | None:
    """Each row's time, or None for undated rows. A row that is no period is an error."""
    dates = read_dates(index)
    if dates.unread.any():
        raise ValueError(_unread_message(index[dates.unread], len(index), name))
    warn_if_order_could_differ(index, dates, name)
    return dates.times


def warn_if_order_could_differ(index: pd.Index, dates: Dates, name: str) -> None:
    """Warn if another valid reading of the labels puts the rows in another order."""
    if dates.times is None:
        return
    for other in (dates.swapped, *dates.rivals):
        if other is not None and not np.array_equal(
            other.argsort(kind="stable"), dates.times.argsort(kind="stable")
        ):
            warn(
                f"The dates of {name} are ambiguous: day and month (or year) could be swapped, and "
                f"that changes the order of the rows. {example(index, dates.times, other)} To "
                f"settle it, use skdash.read_returns({name}, dayfirst=True), or dayfirst=False."
            )
            return


def example(index: pd.Index, times: pd.Index, other: pd.Index) -> str:
    """A sentence on the first label that two readings differ on."""
    at = int(np.argmax(times.astype(str) != other.astype(str)))
    return f"{label(index[at])!r} reads as {label(times[at])}, or else as {label(other[at])}."


def is_calendar(times: pd.Index | None) -> bool:
    """Whether these are dates, and not a mere count of periods."""
    return isinstance(times, pd.DatetimeIndex | pd.PeriodIndex)


def names_periods(name: Hashable) -> bool:
    """Whether a column's name says that it holds dates."""
    return isinstance(name, str) and bool(
        _PERIOD_NAME.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    )


def has_text(index: pd.Index) -> bool:
    """Whether the labels' type can hold text: objects, categories, or any type of string."""
    return index.dtype.kind in "OUST"


def summary_rows(index: pd.Index) -> Mask:
    """Which labels name a total or an average."""
    if not has_text(index):
        return np.zeros(len(index), dtype=bool)
    texts = (_text(entry) if isinstance(entry, str | bytes) else "" for entry in index)
    return np.array([bool(_SUMMARY.fullmatch(text)) for text in texts], dtype=bool)


def is_blank(index: pd.Index) -> Mask:
    """Which rows have no label."""
    return np.array([not _text(entry) for entry in index], dtype=bool)


def _unread_message(labels: pd.Index, n: int, name: str) -> str:
    if labels.isna().all():
        return f"{name} has rows with no date. Remove them with {name}[{name}.index.notna()]."
    labels = labels.dropna().unique()
    mend = f"remove them with {name}.drop(index=[{listing(labels)}])"
    if len(labels) > 10 or len(labels) == n:
        mend = f"give the dates' format, as in pd.to_datetime({name}.index, format=...)"
    return (
        f"{name} has rows with numbers whose labels cannot be read as dates: {listing(labels)}. "
        f"Totals and averages are no periods. Correct the labels, or {mend}."
    )


def _reading(index: pd.Index, dayfirst: bool | None) -> Reading | None:
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index), name=index.name)
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return Reading(index)
    row_numbers = isinstance(index, pd.RangeIndex) and index.name is None and index.step == 1
    if row_numbers or isinstance(index, pd.MultiIndex) or not len(index):
        return None
    if index.dtype.kind in "iuf":
        return _from_numbers(index.to_numpy(dtype=float, na_value=np.nan), index.name, dayfirst)
    texts = [_text(entry) for entry in index]
    given = sum(map(bool, texts))
    numerals = np.array([is_numeral(text) for text in texts])
    if 2 * numerals.sum() > given:
        return _from_numerals(texts, numerals, index.name, dayfirst)
    if 3 * sum(map(looks_like_date, texts[:: 1 + len(texts) // 100])) < min(given, 50) or not given:
        return _from_clocks(texts)
    return read_text(texts, dayfirst)


def _text(entry: object) -> str:
    if isinstance(entry, str):
        return entry.strip()
    if isinstance(entry, bytes):
        return entry.decode(errors="replace").strip()
    if pd.isna(entry) is True:
        return ""
    return entry.isoformat() if isinstance(entry, date | time) else str(entry)


def _from_clocks(texts: list[str]) -> Reading | None:
    """Times within one day."""
    if not all(re.match(r"\d\d?:\d\d", text) for text in texts):
        return None
    times = read_text([f"2000-01-01 {text}" for text in texts], None).times
    return Reading(times - times.normalize())


def _from_numerals(
    texts: list[str], numerals: Mask, name: Hashable, dayfirst: bool | None
) -> Reading | None:
    if not numerals.all() or all(re.fullmatch(r"\d\d?[.,]\d{4}|\d{4}[.,]\d\d", t) for t in texts):
        reading = read_text(texts, dayfirst)  # 01.2021 is a month
        if reading.times.notna().mean() >= _MOST:
            return reading
    numbers = np.full(len(texts), np.nan)
    numbers[numerals] = [float(text.replace(",", ".")) for text in np.array(texts)[numerals]]
    padded = {len(text) for text in np.array(texts)[numerals]} == {6} and min(texts)[:1] == "0"
    if padded and (found := _from_digits(numbers, dayfirst, 6)):  # 000104, and not the number 104
        return found
    return _from_numbers(numbers, name, dayfirst)


def _from_numbers(numbers: Floats, name: Hashable, dayfirst: bool | None) -> Reading | None:
    """Dates as digits or as a count from an origin; else numbers that order the periods."""
    known = numbers[np.isfinite(numbers)]
    if not len(known):
        return None
    low, high, whole = known.min(), known.max(), bool((known % 1 == 0).all())
    if whole and low >= FIRST_YEAR and (reading := _from_digits(numbers, dayfirst)):
        return reading
    if not whole and (reading := _from_decimals(numbers, known)):
        return reading
    if _SERIAL_DAYS[0] <= low and high <= _SERIAL_DAYS[1]:
        return Reading(pd.to_datetime((numbers - 25_569) * 86_400, unit="s").round("s"))
    for unit, scale in _UNIX_UNITS.items():
        if 1e8 * scale <= high < 5e9 * scale and low > -2e9 * scale:
            return Reading(pd.to_datetime(numbers, unit=unit))
    # Plain row numbers say nothing about time.
    counts = runs_one_way(pd.Index(known)) and (low >= FIRST_YEAR or (whole and name is not None))
    years = low >= FIRST_YEAR and high <= LAST_YEAR
    return Reading(pd.Index(numbers)) if counts or years or names_periods(name) else None


def _from_decimals(numbers: Floats, known: Floats) -> Reading | None:
    """Months, where a reader took 01.2021 or 2021.01 for a number."""
    year_first = known.min() >= FIRST_YEAR
    places = 2 if year_first else 4
    if known.max() > (LAST_YEAR if year_first else 13) or (known.round(places) != known).any():
        return None
    texts = [f"{number:.{places}f}" if np.isfinite(number) else "" for number in numbers]
    reading = read_text(texts, None)
    if reading.times.notna().sum() == len(known):
        return reading
    months = {text[-2:] for text in texts if text}
    if year_first and {"11", "12"} <= months <= {"11", "12", *(f"{m}0" for m in range(1, 10))}:
        # With no leading zeros, January and October have become the same number.
        return Reading(pd.DatetimeIndex([pd.NaT] * len(numbers)))
    return None


def _from_digits(numbers: Floats, dayfirst: bool | None, width: int = 0) -> Reading | None:
    """2021, 202101, 20210104, 04012021, 210104 or 202101041600, whichever most of them are."""
    digits = [f"{number:.0f}" if np.isfinite(number) else "" for number in numbers]
    width = width or len(f"{np.nanquantile(numbers, _MOST):.0f}")
    for length, pattern, template, share in _DIGITS:
        if length == width or (length, width) == (8, 7):  # a number has lost its leading zero
            texts = [pattern.sub(template, text.zfill(length)) if text else "" for text in digits]
            reading = read_text(texts, dayfirst)
            if reading.times.notna().sum() >= share * np.isfinite(numbers).sum():
                return reading
    return None
