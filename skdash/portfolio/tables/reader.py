"""From a downloaded file to clean returns."""

from __future__ import annotations

import os
from collections.abc import Hashable
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from skdash.core.arrays import Mask
from skdash.labels import listing
from skdash.portfolio.tables.alignment import days_apart
from skdash.portfolio.tables.dates import (
    example,
    is_calendar,
    read_dates,
    summary_rows,
    warn_if_order_could_differ,
)
from skdash.portfolio.tables.fields import holds_log_returns, holds_prices
from skdash.portfolio.tables.files import read_cells
from skdash.portfolio.tables.files.delimited import Cells
from skdash.portfolio.tables.files.workbook import read_grid
from skdash.portfolio.tables.frames import is_table, to_pandas, with_dates_as_index, worded_rows
from skdash.portfolio.tables.layout import has_misplaced_header, require_right_separator
from skdash.portfolio.tables.messages import label, warn
from skdash.portfolio.tables.numbers import DecimalMark
from skdash.portfolio.tables.reshape import widened
from skdash.portfolio.tables.units import (
    are_percent,
    are_prices,
    require_returns_of_periods,
    simple_returns,
)

_CODES_FOR_MISSING = (-99.99, -999.0, -9999.0)


def read_returns(
    source: Any,
    *,
    prices: bool | Literal["auto"] | None = "auto",
    percent: bool | Literal["auto"] | None = "auto",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: int | str | None = None,
) -> pd.DataFrame:
    """Read prices or returns, as they were downloaded, into simple returns.

    What an argument leaves open is decided from the data. Where the data cannot tell, a
    `ValueError` names the argument that settles it.

    Parameters
    ----------
    source : path, buffer or table
        Text with any usual separator and encoding, also in a zip or gzip file; an Excel workbook,
        with the ``excel`` extra; or a pandas, polars or pyarrow table. The layout may be wide, long
        or with several fields a ticker, of which a return is preferred, then an adjusted close,
        then a close. A file may have up to 2 GiB, unpacked.
    prices : bool or "auto", default="auto"
        Whether the numbers are prices. Prices lose their first row.
    percent : bool or "auto", default="auto"
        Whether returns without a percent sign are in percent.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    decimal : {".", ","}, optional
        The decimal mark.
    sheet : int or str, optional
        A workbook's sheet, or one of a text file's stacked tables, by position or by title. By
        default the first, with a warning if there are more.

    Returns
    -------
    DataFrame of shape (n_periods, n_assets)
        Fractions, oldest row first, with NaN for gaps. A month, quarter or year is dated by its
        last day.

    Examples
    --------
    >>> import io
    >>> text = "Kurse\\nDatum;SAP;BMW\\n14.01.21;110,00;57,00\\n13.01.21;100,00;60,00"
    >>> read_returns(io.StringIO(text)).round(6).to_dict("list")
    {'SAP': [0.1], 'BMW': [-0.05]}
    """
    said_prices, said_percent = _choice(prices, "prices"), _choice(percent, "percent")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.', ',' or None, not {decimal!r}.")
    if said_prices and said_percent:
        raise ValueError("percent=True is for returns, but prices=True. Pass one of them.")
    if isinstance(source, pd.Series):
        source = source.to_frame()
    in_memory = is_table(source)
    cells = _cells_of(source, decimal) if in_memory else read_cells(source, decimal, sheet)
    name = Path(source).stem if isinstance(source, str | os.PathLike) else None
    in_percent = cells.percent
    frame, field, fractions = widened(cells.table, DecimalMark(decimal, cells.decimal), name)
    del cells
    frame = frame.copy() if in_memory else frame
    frame = _in_order(_with_gaps(frame), _choice(dayfirst, "dayfirst"), needs_dates=not in_memory)

    logarithmic = np.array([holds_log_returns(field or ticker) for ticker in frame.columns])
    if said_prices is None:
        returns = said_percent or in_percent or fractions.all() or holds_prices(field) is False
        said_prices = not (returns or logarithmic.all()) and are_prices(frame)
        if not (said_prices or said_percent):
            require_returns_of_periods(frame, np.where(~fractions & in_percent, 0.01, 1.0))
    if said_prices:
        if len(frame) < 2:
            raise ValueError("One row of prices gives no return. At least two are needed.")
        return simple_returns(frame)
    frame = _as_fractions(frame, ~fractions, said_percent, in_percent)
    if logarithmic.any():
        frame.loc[:, logarithmic] = np.expm1(frame.loc[:, logarithmic])
    return frame


def _choice(value: Any, name: str) -> bool | None:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if value is None or value == "auto":
        return None
    raise ValueError(f"{name} must be True, False, or 'auto' or None to decide, not {value!r}.")


def _cells_of(source: Any, decimal: str | None) -> Cells:
    table = to_pandas(source)
    require_right_separator(table)
    if table.columns.nlevels > 1 or table.index.nlevels > 1 or table.columns.has_duplicates:
        return Cells(table, decimal)
    if has_misplaced_header(with_dates_as_index(table)[0]):
        labelled = not isinstance(table.index, pd.RangeIndex)
        grid = table.reset_index() if labelled else table
        names = [_as_in_the_file(name, grid.columns) for name in grid.columns]
        return read_grid(pd.DataFrame([names, *grid.to_numpy(dtype=object).tolist()]), decimal)
    worded = worded_rows(table)
    return Cells(table[~worded] if worded.any() and not worded.all() else table, decimal)


def _as_in_the_file(name: Hashable, names: pd.Index) -> Hashable:
    """Undo what pandas does to a header: "Unnamed: 0" for no name, "Close.1" for a repeated one."""
    first, _, count = str(name).rpartition(".")
    if count.isdigit() and first in names:
        return first
    return "" if str(name).startswith("Unnamed: ") else name


def _with_gaps(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with NaN for the codes that mean it, and without the rows that are then empty."""
    values = frame.to_numpy()
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"The table has infinite values for {listing(frame.columns[infinite.any(axis=0)])}, "
            f"first in row {label(frame.index[infinite.any(axis=1)][0])}. Correct them, or leave "
            "those cells empty."
        )
    if np.fmin.reduce(values, axis=None, initial=0.0) <= max(_CODES_FOR_MISSING):
        frame = frame.mask(np.isin(values, _CODES_FOR_MISSING))
    gaps = np.isnan(frame.to_numpy())
    if (empty := gaps.all(axis=1)).all():
        raise ValueError("This is not a table of returns or prices: it has no numbers.")
    return frame[~empty] if empty.any() else frame


def _in_order(frame: pd.DataFrame, dayfirst: bool | None, *, needs_dates: bool) -> pd.DataFrame:
    """Indexed by time, oldest row first."""
    if (extra := _totals_and_notes(frame.index, dayfirst)).any():
        warn(f"Rows that are no periods are left out: {listing(frame.index[extra])}.")
        frame = frame[~extra]
    labels, dates = frame.index, read_dates(frame.index, dayfirst)
    if dates.times is None:
        if needs_dates:
            raise ValueError(
                "The file has no column of dates, so the order of its rows is unknown. If the "
                "first is the oldest, pass pd.read_csv(path) as the source."
            )
        return frame
    if dates.unread.any():
        order = "" if dayfirst is None else f" with dayfirst={dayfirst}"
        raise ValueError(
            f"Some rows have numbers, but labels that cannot be read as dates{order}: "
            f"{listing(labels[dates.unread])}. Correct or remove those rows."
        )
    if dates.rivals:
        raise ValueError(
            "The dates are ambiguous: day and month (or year) could be swapped. "
            f"{example(labels, dates.times, dates.rivals[0])} Pass dayfirst=True or dayfirst=False."
        )
    warn_if_order_could_differ(labels, dates, "source")
    frame = frame.set_axis(_as_index(dates.times).rename(labels.name))
    return _without_repeats(frame if frame.index.is_monotonic_increasing else frame.sort_index())


def _totals_and_notes(labels: pd.Index, dayfirst: bool | None) -> Mask:
    """Rows named as totals, and those after the last date whose labels are words."""
    if labels.dtype.kind != "O":
        return np.zeros(len(labels), dtype=bool)
    words = np.array([isinstance(text, str) and text[:1].isalpha() for text in labels])
    notes = words & (read_dates(labels, dayfirst).unread if words[-1] else False)
    at_the_end = np.logical_and.accumulate(notes[::-1])[::-1]
    return summary_rows(labels) | (at_the_end & (at_the_end.sum() <= 0.1 * len(labels) + 1))


def _as_index(times: pd.Index) -> pd.Index:
    if isinstance(times, pd.PeriodIndex):
        days = times.to_timestamp(how="end").normalize()
        times = days if days.nunique() == times.nunique() else times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        # The resolution that pandas gives to dates that it reads from text.
        usual = pd.to_datetime(["2000-01-01"]).unit
        return times.as_unit(usual) if not times.nanosecond.any() else times
    whole = times.dtype.kind == "f" and (times % 1 == 0).all()
    return times.astype(np.int64) if whole else times


def _without_repeats(frame: pd.DataFrame) -> pd.DataFrame:
    """Overlapping downloads repeat rows. Rows that differ for one date are an error."""
    if not frame.index.has_duplicates:
        return frame
    repeated = frame[frame.index.duplicated(keep=False)].groupby(level=0)
    clashes = repeated.nunique().gt(1).any(axis=1)
    if clashes.any():
        raise ValueError(
            f"The table has several rows for {label(clashes.idxmax())}, with different numbers. "
            "Keep one row for each date."
        )
    return frame.groupby(level=0).first()


def _as_fractions(
    frame: pd.DataFrame, unsigned: Mask, percent: bool | None, titled: bool
) -> pd.DataFrame:
    """`unsigned` columns had no percent signs; a `titled` table says that it is in percent."""
    if percent is None and unsigned.any():
        days = days_apart(frame.index) if is_calendar(frame.index) else np.nan
        percent = titled or are_percent(frame if unsigned.all() else frame.loc[:, unsigned], days)
    return frame / np.where(unsigned, 100.0, 1.0) if percent else frame
