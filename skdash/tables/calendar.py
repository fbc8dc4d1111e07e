"""A column of text as times: which field is the day, which the month, and in what century."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import date, timedelta, timezone
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from skdash.tables.spelling import Spelled, spelled

FIRST_YEAR, LAST_YEAR = 1700, 2200
# With fewer dates than this, their spacing could be chance.
_ENOUGH = 8
_NOT_A_DATE = (0, 0, 0)


class Reading(NamedTuple):
    """Each label's time, NaT where it has none.

    `rivals` are other readings that fit as well. `swapped` is the reading with day and month the
    other way round, if that too is valid, however unlikely.
    """

    times: pd.Index
    rivals: tuple[pd.Index, ...] = ()
    swapped: pd.Index | None = None


def read_text(labels: Sequence[str], dayfirst: bool | None) -> Reading:
    """Read all the labels in one order of day, month and year."""
    fields = [spelled(text) for text in labels]
    units = Counter(field.unit for field in fields if field)
    unit = max(units, key=units.__getitem__, default="D")
    fields = [field if field and field.unit == unit else None for field in fields]
    dotted = any(text.count(".") >= 2 for text in labels[:5])
    readings = _valid_readings(fields, dayfirst, dotted)
    likely = _likeliest(readings, labels)
    if dotted or any(field and field.month for field in fields):
        likely = _narrowed(likely, lambda order: order != "ymd")
    best, *others = likely
    days = readings[best]
    if unit == "M" and _lacks_years(fields, days):
        days = days.where(np.zeros(len(days), dtype=bool))
    swapped = readings.get({"mdy": "dmy", "dmy": "mdy"}.get(best, ""))
    rivals = [readings[order] for order in others]
    if best != "ymd" and (mended := _half_converted(fields, days)) is not None:
        if dayfirst is None:
            rivals.append(mended)
        elif runs_one_way(mended):
            days = mended
    return Reading(
        _with_clocks(days, fields) if unit == "D" else days.to_period(unit),
        tuple(_with_clocks(rival, fields) for rival in rivals),
        None if swapped is None else _with_clocks(swapped, fields),
    )


def runs_one_way(index: pd.Index) -> bool:
    """Whether the labels only rise or only fall."""
    return bool(index.is_monotonic_increasing or index.is_monotonic_decreasing)


def _valid_readings(
    fields: list[Spelled | None], dayfirst: bool | None, dotted: bool
) -> dict[str, pd.DatetimeIndex]:
    """The distinct readings that take in most labels, the more usual order first."""
    orders = ["dmy", "mdy", "ymd"] if dotted else ["mdy", "dmy", "ymd"]
    if dayfirst is not None:
        orders = ["dmy"] if dayfirst else ["mdy", "ymd"]
    if all(field is None or field.year_first for field in fields):
        orders = orders[:1]
    readings: dict[str, pd.DatetimeIndex] = {}
    for order in orders:
        days = _days([_ymd(field, order) for field in fields])
        if not any(days.equals(other) for other in readings.values()):
            readings[order] = days
    counts = {order: int(days.notna().sum()) for order, days in readings.items()}
    year_last = max(count for order, count in counts.items() if order != "ymd")
    # One bad day, as in 31/02/21, must be reported, and not turn every day into a year.
    return {
        order: days
        for order, days in readings.items()
        if counts[order] >= 0.8 * max(counts.values())
        and (order == "ymd" or counts[order] == year_last)
    }


def _ymd(field: Spelled | None, order: str) -> tuple[int, int, int]:
    if field is None:
        return _NOT_A_DATE
    numbers = field.numbers
    if field.year_first:
        order = "ymd"
    elif order == "ymd" and len(numbers[-1]) == 4:
        return _NOT_A_DATE
    parts = dict(zip(_written(order, field.unit, field.month is not None), numbers, strict=True))
    month = int(parts.get("m", 1)) if field.month is None else field.month
    year, day = int(parts["y"]), int(parts.get("d", 1))
    known_year = len(parts["y"]) == 2 or FIRST_YEAR <= year <= LAST_YEAR
    return (year, month, day) if known_year and month <= 12 and day <= 31 else _NOT_A_DATE


@cache
def _written(order: str, unit: str, has_month_name: bool) -> tuple[str, ...]:
    """Which of "y", "m" and "d" a label gives as numbers, in this order."""
    absent = {"M": "d", "Q": "d", "Y": "md"}.get(unit, "") + "m" * has_month_name
    return tuple(name for name in order if name not in absent)


def _days(parts: list[tuple[int, int, int]]) -> pd.DatetimeIndex:
    year, month, day = np.array(parts, dtype=np.int64).reshape(-1, 3).T
    short = (year < 100) & (month > 0)
    if short.any():
        year[short] = _with_century(year[short])
    digits = pd.Index(np.char.zfill((year * 10_000 + month * 100 + day).astype(str), 8))
    return pd.to_datetime(digits, format="%Y%m%d", errors="coerce")


def _with_century(years: np.ndarray) -> np.ndarray:
    """Two-digit years as the shortest span that holds them all and has begun by now."""
    seen = np.unique(years)
    if len(seen) == 100:
        raise ValueError("The dates span a century with two-digit years. Write the years in full.")
    first = seen[np.argmax(np.diff(seen, prepend=seen[-1] - 100))]
    latest = date.today().year + 1
    return latest - (latest - first) % 100 + (years - first) % 100


def _likeliest(readings: dict[str, pd.DatetimeIndex], labels: Sequence[str]) -> list[str]:
    """The orders whose dates look most like a market's calendar."""
    orders = list(readings)
    known = {order: days.dropna().unique() for order, days in readings.items()}
    if len(orders) > 1 and min(map(len, known.values())) >= _ENOUGH:
        # Labels that were sorted as text run one way when they are read wrongly.
        if not runs_one_way(pd.Index(labels)):
            orders = _narrowed(orders, lambda order: runs_one_way(known[order]))
        orders = _narrowed(orders, lambda order: _evenness(known[order]) >= 0.6)
        if min(map(len, known.values())) >= 3 * _ENOUGH:
            orders = _narrowed(orders, lambda order: known[order].day_of_week.nunique() <= 5)
    if "ymd" in orders:
        now = date.today().year
        orders = _narrowed(orders, lambda order: known[order].year.max() <= now)
        orders = _narrowed(orders, lambda order: known[order].year.min() >= now - 60)
    most = max(readings[order].notna().sum() for order in orders)
    return [order for order in orders if readings[order].notna().sum() == most]


def _narrowed(orders: list[str], test: Callable[[str], bool]) -> list[str]:
    return [order for order in orders if test(order)] or orders


def _evenness(days: pd.DatetimeIndex) -> float:
    """The typical gap over the mean gap: 1 for weeks or months, and 5/7 for working days."""
    gaps = np.diff(np.unique(days.to_numpy())) / np.timedelta64(1, "D")
    return float(np.median(gaps) / gaps.mean())


def _lacks_years(fields: list[Spelled | None], months: pd.DatetimeIndex) -> bool:
    """Whether labels such as "Jan 04" are days without a year, and not months with one."""
    known = months.dropna().unique()
    if len(known) < 3 or any(len(n) == 4 for field in fields if field for n in field.numbers):
        return False
    return not runs_one_way(known) and _evenness(known) < 0.9


def _half_converted(fields: list[Spelled | None], days: pd.DatetimeIndex) -> pd.Index | None:
    """The dates as they were, if a spreadsheet swapped day and month wherever it could."""
    converted = np.array([bool(field and field.year_first) for field in fields])
    if days.hasnans or runs_one_way(days):
        return None
    # Saved as text again, the swapped ones look like the others, and only the order tells.
    as_text = not converted.any() and len(days) >= _ENOUGH
    if as_text:
        converted = np.asarray(days.day <= 12)
    if converted.all() or not converted.any():
        return None
    pairs = zip(days, converted, strict=True)
    mended = _days([(t.year, t.day, t.month) if swap else t.timetuple()[:3] for t, swap in pairs])
    fits = not (mended.hasnans or mended.equals(days)) and (not as_text or runs_one_way(mended))
    return mended if fits else None


def _with_clocks(days: pd.DatetimeIndex, fields: list[Spelled | None]) -> pd.DatetimeIndex:
    zero = timedelta(0)
    offsets = {field.offset for field in fields if field}
    times = days
    if any(field and field.clock for field in fields):
        times = days + pd.to_timedelta([field.clock if field else zero for field in fields])
    if len(offsets) == 1 and (offset := next(iter(offsets))) is not None:
        return times.tz_localize(timezone(offset))
    # A daily table's offset changes with the seasons, and its dates are the local ones.
    if len(offsets) < 2 or not days.dropna().has_duplicates or times.equals(days):
        return times
    shifts = pd.to_timedelta([(field and field.offset) or zero for field in fields])
    return (times - shifts).tz_localize("UTC")
