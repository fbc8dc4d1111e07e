"""An argument whose value changes with the date: a table, or a function."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skdash.core import Indices
from skdash.labels import listing
from skdash.tables.as_of import rows_before
from skdash.tables.dates import checked_times, read_dates
from skdash.tables.frames import computed, is_table, to_pandas, with_dates_as_index
from skdash.tables.messages import label
from skdash.tables.returns import Returns


class Moment(NamedTuple):
    """When a fit is made: the label of its last training row, and the period that it is for.

    `row` is that period's position among the returns, and `period` its label.
    """

    trained_to: Hashable
    row: int
    period: Hashable

    def __str__(self) -> str:
        return f"the fit for {label(self.period)}"


@dataclass(frozen=True, eq=False)
class FunctionHistory:
    """A function of the last training date, which each copy calls once for a date."""

    name: str
    function: Callable[[Any], Any]
    _values: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def between(self, first: int, last: int) -> FunctionHistory:
        """Itself: a function is trusted to use nothing after its date."""
        return self

    def at(self, moment: Moment) -> Any:
        """The value that a fit sees."""
        if moment.trained_to not in self._values:
            try:
                value = self.function(moment.trained_to)
            except Exception as error:
                error.add_note(f"{self.name} was called with {label(moment.trained_to)}.")
                raise
            if value is None:
                raise ValueError(
                    f"{self.name} returned None for {label(moment.trained_to)}. Have it return "
                    "the argument's value, or np.inf for no limit."
                )
            self._values[moment.trained_to] = value
        return self._values[moment.trained_to]

    def source(self, moment: Moment) -> str:
        """What a message calls that value."""
        return f"{self.name}, called with {label(moment.trained_to)} in {moment},"


@dataclass(frozen=True, eq=False)
class TableHistory:
    """A value for each of some dates, oldest first.

    Attributes
    ----------
    name : str
        What messages call it.
    table : DataFrame or Series
        A row of values by ticker, or one value of any kind, for each date.
    known : ndarray of int
        For each period of the returns, how many of the rows are dated before it.
    start : label
        The first date of the user's table.
    """

    name: str
    table: pd.DataFrame | pd.Series
    known: Indices
    start: Hashable

    @classmethod
    def of(cls, given: Any, name: str, returns: Returns) -> TableHistory:
        """Check a table, and place its rows among the periods of the returns."""
        table = _one_row_a_date(_as_table(given, name, returns), name)
        if not len(table):
            raise ValueError(f"{name} has no rows.")
        if isinstance(table, pd.DataFrame) and table.columns.has_duplicates:
            repeated = table.columns[table.columns.duplicated()]
            raise ValueError(f"{name} has several columns for {listing(repeated)}. Keep one each.")
        periods, dates = _times(returns, table.index, name)
        if not dates.is_monotonic_increasing:
            order = dates.argsort(kind="stable")
            table, dates = table.iloc[order], dates[order]
        if dates.has_duplicates:
            _require_equal_repeats(table, dates, name)
        return cls(name, table, rows_before(periods, dates, name), table.index[0])

    def between(self, first: int, last: int) -> TableHistory:
        """With only the rows that fits for these periods see: none of a later date."""
        low, high = max(self.known[first] - 1, 0), self.known[last]
        return replace(self, table=self.table.iloc[low:high], known=self.known[: last + 1] - low)

    def at(self, moment: Moment) -> Any:
        """The last row that is dated before the period."""
        if not (count := self.known[moment.row]):
            raise ValueError(
                f"{self.name} starts too late: {moment} needs a row dated before that period, and "
                f"the first is dated {label(self.start)}. Give it earlier rows, or start X later."
            )
        return self.table.iloc[count - 1]

    def source(self, moment: Moment) -> str:
        """What a message calls that row."""
        date = self.table.index[self.known[moment.row] - 1]
        return f"{self.name}, in its row of {label(date)} that {moment} sees,"


History = FunctionHistory | TableHistory


def _as_table(given: Any, name: str, returns: Returns) -> pd.DataFrame | pd.Series:
    given = computed(given)
    if isinstance(given, pd.Series):
        return given
    if isinstance(given, Mapping):
        return _boxed(list(given.values()), pd.Index(list(given)))
    if is_table(given):
        table = to_pandas(given)
        has_no_labels = isinstance(table.index, pd.RangeIndex) and returns.times is not None
        return with_dates_as_index(table)[0] if has_no_labels else table
    assets = returns.frame.columns
    if not returns.named and np.ndim(given) == 2:
        if np.shape(given)[1] != len(assets) or len(given) <= returns.rows.max():
            raise ValueError(
                f"{name} has the shape {np.shape(given)}. An array needs a row for each row of X, "
                f"and a column for each of its {len(assets)} assets."
            )
        return pd.DataFrame(given, columns=assets)
    raise TypeError(
        f"{name} must be a table with a row for each date and a column for each ticker, not a "
        f"{type(given).__name__}. A value that never changes is an argument of the estimator."
    )


def _boxed(values: list[Any], dates: pd.Index) -> pd.Series:
    """A Series whose entries may be tables themselves."""
    boxes = np.empty(len(values), dtype=object)
    for i, value in enumerate(values):
        boxes[i] = value
    return pd.Series(boxes, dates)


def _one_row_a_date(table: pd.DataFrame | pd.Series, name: str) -> pd.DataFrame | pd.Series:
    """Rows by (date, ticker) become a row for each date, or for several columns a table."""
    index = table.index
    if not isinstance(index, pd.MultiIndex):
        return table
    if index.nlevels != 2:
        raise ValueError(f"{name} has {index.nlevels} levels of rows. Index it by (date, ticker).")
    if index.has_duplicates:
        date, ticker = index[index.duplicated()][0]
        raise ValueError(f"{name} has several rows for {label(date)} and {listing([ticker])}.")
    first, second = (read_dates(index.unique(level)).times for level in (0, 1))
    if first is None and second is not None:
        table = table.swaplevel()
    if isinstance(table, pd.Series):
        return table.unstack()
    blocks = {date: block.droplevel(0) for date, block in table.groupby(level=0, observed=True)}
    return _boxed(list(blocks.values()), pd.Index(list(blocks)))


def _times(returns: Returns, labels: pd.Index, name: str) -> tuple[pd.Index, pd.Index]:
    """When the periods and the table's rows are. Without dates, row numbers stand for them."""
    index = returns.frame.index
    periods = returns.times
    if periods is None:
        if labels.dtype.kind in "iu" and index.dtype.kind in "iu" and index.is_monotonic_increasing:
            return index, labels
        raise ValueError(
            f"X has no dates, so the rows of {name} cannot be placed in time. Index both by date, "
            "or both by row numbers that count up."
        )
    if periods.dtype.kind in "iuf" and labels.dtype.kind in "iuf":
        return periods, labels
    if (dates := checked_times(labels, name)) is None:
        raise ValueError(
            f"{name} needs a row for each date, but its rows are labelled {listing(labels, 3)}. "
            "Index it by date as X is, with the tickers as its columns."
        )
    return periods, dates


def _require_equal_repeats(table: pd.DataFrame | pd.Series, dates: pd.Index, name: str) -> None:
    """Overlapping downloads repeat rows. Which of two different ones is right cannot be known."""
    for row in np.flatnonzero(dates.duplicated()):
        if not table.iloc[[row]].set_axis([0]).equals(table.iloc[[row - 1]].set_axis([0])):
            raise ValueError(
                f"{name} has several rows for {label(table.index[row])}, with different values. "
                "Keep one for each date, as in table[~table.index.duplicated(keep='last')]."
            )
