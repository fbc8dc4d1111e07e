"""The column that gives an asset's returns, among all that a vendor has for it."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skdash.core import Floats, Indices
from skdash.labels import listing
from skdash.tables import bars
from skdash.tables.adjustments import formula_for, from_factor, previous_closes
from skdash.tables.dates import read_dates
from skdash.tables.fields import (
    are_fields,
    could_be_ticker,
    is_field,
    is_plain_close,
    named,
    names_open,
    names_previous_close,
    value_field,
)
from skdash.tables.messages import warn
from skdash.tables.numbers import DecimalMark, numbers_or_gaps

# Cumulative factors for splits, and the power of each that adjusts a close.
_FACTORS = {"cfacpr": -1, "ajexdi": -1, "adjfactor": 1}
_NAME_IT = (
    "Name the close's column 'close', or an adjusted one 'adj close', in the file's header or "
    "with X.rename(columns=...)."
)


@dataclass(eq=False)
class History:
    """A table whose columns may be fields, with a row a date, or a row a date and ticker."""

    table: pd.DataFrame
    decimal: DecimalMark
    dayfirst: bool | None = None
    tickers: Indices | None = None

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        """The rows that follow another of their ticker, in order of time, and those others."""
        rows, labels = pd.factorize(self.table.index, use_na_sentinel=False)
        times = read_dates(labels, self.dayfirst).times
        ranks = np.arange(len(labels)) if times is None else pd.factorize(times, sort=True)[0]
        ranks = ranks[rows]
        tickers = np.zeros_like(ranks) if self.tickers is None else self.tickers
        order = np.lexsort((ranks, tickers))
        order = order[ranks[order] >= 0]
        order = order[np.diff(ranks[order], prepend=-1) | np.diff(tickers[order], prepend=-1) != 0]
        follows = np.diff(tickers[order]) == 0
        return order[1:][follows], order[:-1][follows]

    @cached_property
    def sample(self) -> bars.Steps:
        """Enough of the pairs to judge the columns by."""
        now, before = self._sampled_pairs()
        both = numbers_or_gaps(self.table.iloc[np.r_[now, before]], self.decimal)
        return bars.Steps(both[: len(now)], both[len(now) :])

    def column(self, position: int) -> Floats:
        """A whole column as numbers."""
        return numbers_or_gaps(self.table.iloc[:, [position]], self.decimal)[:, 0]

    def names(self, positions: list[int]) -> str:
        """These columns' names, for a message."""
        return listing(self.table.columns[positions])

    def _sampled_pairs(self) -> tuple[Indices, Indices]:
        n, p = self.table.shape
        most = int(np.clip(20_000 // max(p, 1), 60, bars.SAMPLE_ROWS))
        if self.tickers is None and n > 2 * most:
            # Most tables run one way, which shows without reading all their dates.
            rows = bars.spread_rows(n - 1, most)
            times = read_dates(self.table.index[rows], self.dayfirst).times
            if times is None or times.dropna().is_monotonic_increasing:
                return rows + 1, rows
            if times.dropna().is_monotonic_decreasing:
                return rows, rows + 1
        now, before = self.pairs
        rows = bars.spread_rows(len(now), most)
        return now[rows], before[rows]


def field_of(history: History) -> Hashable | None:
    """The close or return, if the columns are fields of an asset; None if they may be assets."""
    names = history.table.columns
    field = value_field(names)
    if field is not None and history.tickers is not None:
        return field
    if field is not None and (are_fields(names) or _has_fields_beside(history, field)):
        if 2 * sum(map(is_field, names)) <= len(names):
            _warn_of_other_prices(history, names.get_loc(field))
        return field
    if len(names) < 2:
        return None
    found = bars.find_bars(history.sample)
    if not found or found[0].evidence <= 0:
        if history.tickers is None:
            _warn_of_possible_fields(history, found)
        return None
    if field is not None and not could_be_ticker(field):
        _warn_of_other_prices(history, found[0].close)
        return field
    close, *rivals = bars.possible_closes(history.sample, found)
    rivals += _adjusted_twins(history, close)
    if rivals:
        raise ValueError(
            f"The columns {history.names(sorted(found[0][1:]))} are one asset's open, high, low "
            f"and close, and it is unclear which of {history.names(sorted([close, *rivals]))} is "
            f"the close to use. {_NAME_IT} If they are several assets' bars, keep only the close "
            "of each."
        )
    _warn_of_other_prices(history, close)
    return names[close]


def adjustment(history: History, field: Hashable) -> Floats:
    """What each row's `field` is multiplied by, so that it gives the vendor's own returns."""
    names, factors = history.table.columns, np.ones(len(history.table))
    if len(names) < 2 or (value_field([field]) is not None and not is_plain_close(field)):
        return factors
    at, (sample, earlier) = names.get_loc(field), history.sample
    formulas = {
        i: formula
        for i, name in enumerate(names)
        if i != at
        and not names_open(name)
        and (formula := formula_for(sample[:, i], sample[:, at], earlier[:, at]))
    }
    # A previous close has more digits than a return.
    for i in sorted(formulas, key=lambda i: not names_previous_close(names[i])):
        (now, before), close = history.pairs, history.column(at)
        previous, differs = previous_closes(
            formulas[i], history.column(i)[now], close[now], close[before]
        )
        if differs.any() and not _may_be_from_the_open(history, i, at, previous, differs):
            factors[now[differs]] = close[before[differs]] / previous[differs]
            return _compounded(history, factors)
    for word, power in _FACTORS.items():
        if (name := named(names, (word,))) is not None:
            close, factor = history.column(at), history.column(names.get_loc(name))
            factors[history.pairs[0]] = from_factor(close, factor, power, *history.pairs)
            return _compounded(history, factors)
    if is_plain_close(field) and (twins := _adjusted_twins(history, at)):
        warn(
            f"The returns are those of {field!r}, but {history.names(twins)} has the same ones in "
            "all but a few rows. If it is the adjusted close, name it 'adj close'."
        )
    return factors


def require_no_bars(frame: pd.DataFrame) -> None:
    """For a table of supposed returns, oldest row first: refuse bars, and warn of their changes."""
    values, names = frame.to_numpy(), frame.columns
    positive = np.flatnonzero(np.fmin.reduce(values, axis=0) >= 0)
    advice = "Use skdash.read_returns on the bars, which takes the close, for each of the assets."
    if len(positive) >= 4:
        rows = bars.spread_rows(len(values) - 1)
        found = bars.find_bars(bars.Steps(values[rows + 1][:, positive], values[rows][:, positive]))
        if found and found[0].evidence > 0:
            four = names[np.sort(positive[list(found[0][1:])])]
            raise ValueError(
                f"X holds prices, not returns: {listing(four)} are one asset's open, high, low and "
                f"close. {advice}"
            )
    same = names if len(names) > 1 and are_fields(names) else names[bars.returns_of_bars(values)]
    if len(same):
        warn(
            f"The columns {listing(same)} of X look like fields of one asset, such as its open, "
            f"high, low and close, but each is taken as an asset. {advice}"
        )


def _has_fields_beside(history: History, field: Hashable) -> bool:
    """Whether a column named as a close has a high and a low, a volume or its own return."""
    sample, at = history.sample, history.table.columns.get_loc(field)
    if could_be_ticker(field) or not bars.are_like_prices(sample)[at]:
        return False
    close, last = sample.now[:, at], sample.before[:, at]
    return bool(
        bars.high_and_low(sample, at) is not None
        or bars.is_like_volume(sample).any()
        or any(formula_for(column, close, last) for column in sample.now.T)
    )


def _may_be_from_the_open(
    history: History, column: int, close: int, previous: Floats, differs: np.ndarray
) -> bool:
    """An open often repeats the last close too, and a return from it would lose the night."""
    names, now = history.table.columns, history.pairs[0]
    if names_previous_close(names[column]):
        return False
    if opens := [i for i, name in enumerate(names) if names_open(name)]:
        return bool(np.isclose(previous, history.column(opens[0])[now], 5e-4)[differs].mean() > 0.5)
    if (bounds := bars.high_and_low(history.sample, close)) is None:
        return np.array_equal(previous[differs], history.column(column)[now[differs]])
    high, low = (history.column(i)[now] for i in bounds)
    outside = (previous > high * 1.0002) | (previous < low / 1.0002)
    if outside.mean() > 0.05:
        return False
    if (np.abs(np.log(previous / history.column(close)[history.pairs[1]])[differs]) > 0.3).any():
        warn(
            f"The close jumps as at a split. If {names[column]!r} is the vendor's previous close "
            "and not its open, name it 'previous close'."
        )
    return True


def _adjusted_twins(history: History, close: int) -> list[int]:
    """The columns that have the close's returns, but for a few rows."""
    twins = []
    for i in np.flatnonzero(bars.are_like_prices(history.sample)).tolist():
        if i != close and bars.move_together(history.sample, i, close):
            (now, before), ours, theirs = history.pairs, history.column(close), history.column(i)
            with np.errstate(all="ignore"):
                apart = np.abs(np.log(ours[now] / ours[before] * theirs[before] / theirs[now]))
            apart = apart[np.isfinite(apart)]
            if apart.max() > 1e-3 + 10 * np.quantile(apart, 0.6):
                twins.append(i)
    return twins


def _compounded(history: History, factors: Floats) -> Floats:
    """Each ticker's running product, in order of time."""
    now, _ = history.pairs
    tickers = np.zeros(len(now)) if history.tickers is None else history.tickers[now]
    factors[now] = pd.Series(factors[now]).groupby(tickers).cumprod()
    # A row that overlapping downloads repeat is in no pair.
    keys = [pd.factorize(history.table.index)[0], history.tickers]
    same = pd.Series(factors).groupby([key for key in keys if key is not None])
    return np.asarray(same.transform("first"))


def _warn_of_possible_fields(history: History, found: list[bars.Bars]) -> None:
    """For columns that are read as assets, where the numbers leave a doubt."""
    doubtful = bars.doubtful_bars(history.sample, found)
    four = [] if doubtful is None else sorted(doubtful[1:])
    names = history.table.columns[four]
    if set(names) == set("OHLC") or not all(map(could_be_ticker, names)):
        warn(
            f"The columns {history.names(four)} are read as assets, but could be one asset's open, "
            f"high, low and close. {_NAME_IT}"
        )
    elif volumes := bars.volumes_among_prices(history.sample):
        warn(
            f"Each column is read as an asset, but {history.names(volumes)} jumps as a volume "
            f"does, so they could be one asset's fields. {_NAME_IT}"
        )


def _warn_of_other_prices(history: History, close: int) -> None:
    """Averages and bands stay near the close. Prices that do not could be another asset's."""
    logs = history.sample.logs().now
    apart = np.abs(logs - logs[:, [close]])
    far = (apart > 0.25).sum(axis=0) > (apart <= 0.25).sum(axis=0)
    far &= bars.are_like_prices(history.sample) & ~bars.is_like_volume(history.sample)
    others = [i for i in np.flatnonzero(far).tolist() if not is_field(history.table.columns[i])]
    if others:
        warn(
            f"The table is read as one asset's bars, with the close in {history.names([close])}. "
            f"These columns are left out, though they could be prices: {history.names(others)}."
        )
