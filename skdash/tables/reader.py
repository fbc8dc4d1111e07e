"""From a downloaded file to clean returns."""

from __future__ import annotations

import os
from collections.abc import Hashable
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from skdash.core import Mask
from skdash.labels import listing
from skdash.tables.alignment import days_apart
from skdash.tables.dates import is_calendar
from skdash.tables.fields import holds_log_returns, holds_prices
from skdash.tables.files import read_file
from skdash.tables.files.delimited import Cells
from skdash.tables.files.folder import files_by_ticker
from skdash.tables.files.workbook import read_grid
from skdash.tables.frames import (
    computed,
    is_table,
    to_pandas,
    with_dates_as_index,
    worded_rows,
)
from skdash.tables.layout import has_misplaced_header, require_right_separator
from skdash.tables.messages import about
from skdash.tables.numbers import DecimalMark
from skdash.tables.reshape import widened
from skdash.tables.rows import in_order, with_gaps
from skdash.tables.units import (
    are_percent,
    are_prices,
    require_returns_of_periods,
    simple_returns,
)
from skdash.tables.zones import on_one_clock, one_row_a_day


class _Options(NamedTuple):
    """The arguments of `read_returns`, with None for what the data must decide."""

    prices: bool | None
    percent: bool | None
    dayfirst: bool | None
    decimal: str | None
    sheet: int | str | None
    span_gaps: bool


class _Numbers(NamedTuple):
    """A column a ticker and a row a period, and what the source says of their units.

    Percent signs have made `fractions` of some columns. A title may say that the rest are
    `in_percent`, and a field's name that they `are_returns`, or are `logarithmic`.
    """

    frame: pd.DataFrame
    fractions: Mask
    logarithmic: Mask
    in_percent: bool
    are_returns: bool


def read_returns(
    source: Any,
    *,
    prices: bool | Literal["auto"] | None = "auto",
    percent: bool | Literal["auto"] | None = "auto",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: int | str | None = None,
    span_gaps: bool = False,
) -> pd.DataFrame:
    """Read prices or returns, as they were downloaded, into simple returns.

    What an argument leaves open is decided from the data. Where the data cannot tell, a
    `ValueError` names the argument that settles it.

    Parameters
    ----------
    source : path, list of paths, buffer or table
        Text with any usual separator and encoding, also in a zip or gzip file; an Excel workbook,
        with the ``excel`` extra; a Parquet file, with the ``parquet`` extra; or a pandas, polars,
        pyarrow or Dask table. The layout may be wide, long or with several fields a ticker, of
        which a return is preferred, then an adjusted close, then a close. In a folder or a list,
        each file holds one ticker and is named after it. A file may have up to 2 GiB, unpacked.
    prices : bool or "auto", default="auto"
        Whether the numbers are prices. Prices lose their first row.
    percent : bool or "auto", default="auto"
        Whether returns without a percent sign are in percent.
    dayfirst : bool, default=None
        Whether 01/02/2024 is the first of February. None decides from the dates.
    decimal : {".", ","}, default=None
        The decimal mark. None decides from the numbers.
    sheet : int or str, default=None
        A workbook's sheet, or one of a text file's stacked tables, by position or by title. None
        is the first, with a warning if there are more.
    span_gaps : bool, default=False
        Whether the first return after a gap in a price runs from the last price before the gap.
        By default it is NaN, as the returns within the gap always are.

    Returns
    -------
    DataFrame of shape (n_periods, n_assets)
        Fractions, oldest row first, with NaN for gaps. A month, quarter or year is dated by its
        last day.

    See Also
    --------
    DashPortfolio : Takes the result as X.

    Examples
    --------
    >>> import io
    >>> from skdash import read_returns
    >>> text = "Kurse\\nDatum;SAP;BMW\\n14.01.21;110,00;57,00\\n13.01.21;100,00;60,00"
    >>> read_returns(io.StringIO(text)).round(6).to_dict("list")
    {'SAP': [0.1], 'BMW': [-0.05]}
    """
    said_prices, said_percent = _choice(prices, "prices"), _choice(percent, "percent")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.', ',' or None, not {decimal!r}.")
    if said_prices and said_percent:
        raise ValueError("percent=True is for returns, but prices=True. Pass one of them.")
    if not isinstance(span_gaps, bool | np.bool_):
        raise ValueError(f"span_gaps must be True or False, not {span_gaps!r}.")
    options = _Options(
        said_prices, said_percent, _choice(dayfirst, "dayfirst"), decimal, sheet, bool(span_gaps)
    )
    source = computed(source)
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if (files := files_by_ticker(source)) is not None:
        return _returns_of_files(files, options)
    return _as_returns(_read(source, options), options)


def _read(source: Any, options: _Options) -> _Numbers:
    in_memory = is_table(source)
    cells = source if in_memory else read_file(source, options.decimal, options.sheet)
    if not isinstance(cells, Cells):
        cells = _cells_of(cells, options.decimal)
    name = Path(source).stem if isinstance(source, str | os.PathLike) else None
    decimal, in_percent = DecimalMark(options.decimal, cells.decimal), cells.percent
    frame, field, fractions = widened(cells.table, decimal, name, options.dayfirst)
    del cells
    frame = frame.copy() if in_memory else frame
    frame = in_order(with_gaps(frame), options.dayfirst, needs_dates=not in_memory)
    logarithmic = np.array([holds_log_returns(field or ticker) for ticker in frame.columns])
    return _Numbers(frame, fractions, logarithmic, in_percent, holds_prices(field) is False)


def _as_returns(numbers: _Numbers, options: _Options) -> pd.DataFrame:
    frame, fractions, logarithmic, in_percent, are_returns = numbers
    prices = options.prices
    if prices is None:
        returns = options.percent or in_percent or fractions.all() or are_returns
        prices = not (returns or logarithmic.all()) and are_prices(frame)
        if not (prices or options.percent):
            require_returns_of_periods(frame, np.where(~fractions & in_percent, 0.01, 1.0))
    if prices:
        if len(frame) < 2:
            raise ValueError("One row of prices gives no return. At least two are needed.")
        return simple_returns(frame, options.span_gaps)
    frame = _as_fractions(frame, ~fractions, options.percent, in_percent)
    if logarithmic.any():
        frame.loc[:, logarithmic] = np.expm1(frame.loc[:, logarithmic])
    return frame


def _returns_of_files(files: dict[str, Path], options: _Options) -> pd.DataFrame:
    """Prices are joined before they become returns, so that each row is one period for all."""
    found = [_one_ticker(path, ticker, options) for ticker, path in files.items()]
    frames = on_one_clock([numbers.frame for numbers in found])
    _require_one_frequency(frames)
    joined = one_row_a_day(pd.concat(frames, axis=1, sort=True))
    # Files that say the same of their units are judged together.
    kinds: dict[tuple[bool, ...], list[str]] = {}
    for ticker, (frame, fractions, logarithmic, *said) in zip(files, found, strict=True):
        signed = bool((frame.to_numpy() < 0).mean() > 0.02)
        kinds.setdefault((fractions[0], logarithmic[0], *said, signed), []).append(ticker)
    parts = []
    for (fraction, logarithm, in_percent, are_returns, _), tickers in kinds.items():
        masks = np.full(len(tickers), fraction), np.full(len(tickers), logarithm)
        numbers = _Numbers(joined[tickers].copy(), masks[0], masks[1], in_percent, are_returns)
        parts.append(_as_returns(numbers, options))
    returns = pd.concat(parts, axis=1, sort=True)[list(files)]
    # Beside files of returns, the date of the first price is still there.
    return returns.iloc[1:] if len(parts) > 1 and returns.iloc[0].isna().all() else returns


def _one_ticker(path: Path, ticker: str, options: _Options) -> _Numbers:
    with about(path.name):
        numbers = _read(path, options)
        if numbers.frame.shape[1] != 1:
            raise ValueError(
                f"A file in a folder or list must hold one ticker, but this has the columns "
                f"{listing(numbers.frame.columns)}. Name the one to use 'close' or 'return' and "
                "remove the others, or read this file by itself."
            )
    return numbers._replace(frame=numbers.frame.set_axis([ticker], axis=1))


def _require_one_frequency(frames: list[pd.DataFrame]) -> None:
    steps = {
        f.columns[0]: days_apart(f.index) for f in frames if is_calendar(f.index) and len(f) > 3
    }
    undated = [frame.columns[0] for frame in frames if not is_calendar(frame.index)]
    if 0 < len(undated) < len(frames):
        raise ValueError(
            f"The rows of {listing(undated)} have no dates, and the others do. Add them."
        )
    if steps and max(steps.values()) > 2.5 * min(steps.values()):
        fine, coarse = min(steps, key=steps.__getitem__), max(steps, key=steps.__getitem__)
        raise ValueError(
            f"The files have different frequencies: a row of {fine!r} covers {steps[fine]:.3g} "
            f"days, and a row of {coarse!r} {steps[coarse]:.3g}. Pass a list of those with one."
        )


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


def _as_fractions(
    frame: pd.DataFrame, unsigned: Mask, percent: bool | None, titled: bool
) -> pd.DataFrame:
    """`unsigned` columns had no percent signs; a `titled` table says that it is in percent."""
    if percent is None and unsigned.any():
        days = days_apart(frame.index) if is_calendar(frame.index) else np.nan
        percent = titled or are_percent(frame if unsigned.all() else frame.loc[:, unsigned], days)
    return frame / np.where(unsigned, 100.0, 1.0) if percent else frame
