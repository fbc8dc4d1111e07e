"""The arguments of `orders`, checked and matched by ticker."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Floats
from skdash.labels import listing, suggestion
from skdash.portfolio.terms.term import checked_number
from skdash.portfolio.universe import as_series
from skdash.tables.dates import checked_times
from skdash.tables.frames import is_table, text_columns, to_pandas, with_dates_as_index

# Beyond this many lots, a float no longer tells one position from the next.
_MOST_LOTS = 1e13


@dataclass(frozen=True, eq=False)
class Book:
    """An account in shares and money.

    Attributes
    ----------
    tickers : Index
        Those of `holdings_`, and then the others that are held.
    prices, shares, lot_sizes : ndarray
        One for each ticker.
    cash, min_order : float
    """

    tickers: pd.Index
    prices: Floats
    shares: Floats
    lot_sizes: Floats
    cash: float
    min_order: float

    @classmethod
    def of(
        cls,
        assets: pd.Index,
        wanted: pd.Index,
        prices: Any,
        shares: Any,
        cash: Any,
        lot_size: Any,
        min_order: Any,
    ) -> Book:
        """Check the arguments. Arrays follow the fit's `assets`, of which it holds the `wanted`."""
        held = _by_ticker({} if shares is None else shares, assets, "shares")
        amounts = _values_for(held.index, held, "shares", 0.0)
        if (wrong := ~np.isfinite(amounts)).any():
            raise ValueError(
                f"shares must be finite numbers, and is not for {listing(held.index[wrong])}."
            )
        known = set(wanted)
        others = held.index[(amounts != 0) & np.array([t not in known for t in held.index], bool)]
        tickers = wanted.append(others) if len(others) else wanted
        book = cls(
            tickers,
            _checked_prices(tickers, _by_ticker(_latest(prices), assets, "prices")),
            _values_for(tickers, held, "shares", 0.0),
            _checked_lot_sizes(tickers, lot_size, assets),
            checked_number(cash, "cash"),
            checked_number(min_order, "min_order"),
        )
        book._check_amounts(len(wanted))
        return book

    @property
    def worth(self) -> float:
        """The shares and the cash together, before any order."""
        return float(self.shares @ self.prices + self.cash)

    def _check_amounts(self, n_wanted: int) -> None:
        if self.min_order < 0:
            raise ValueError(f"min_order must be at least 0, not {self.min_order:g}.")
        if not 0 < self.worth < np.inf:
            raise ValueError(
                f"The shares and the cash are worth {self.worth:g} together, so there is nothing "
                "to invest. Pass cash, with the proceeds of any short sales, or the shares held."
            )
        largest = np.maximum(np.abs(self.shares) * self.prices, max(self.worth, self.min_order))
        if (tiny := (largest > _MOST_LOTS * self.lot_sizes * self.prices)[:n_wanted]).any():
            raise ValueError(
                f"The account or min_order is worth over {_MOST_LOTS:g} lots of "
                f"{listing(self.tickers[:n_wanted][tiny])}. Raise lot_size for those."
            )


def _latest(prices: Any) -> Any:
    """The last row of a table with a column for each ticker: by date, if it has dates."""
    if not is_table(prices):
        return prices[-1] if isinstance(prices, np.ndarray) and prices.ndim == 2 else prices
    table, _ = with_dates_as_index(to_pandas(prices))
    if not len(table):
        raise ValueError("prices has no rows.")
    if (times := checked_times(table.index, "prices")) is not None:
        return table.iloc[times.argsort(kind="stable")[-1]]
    lists_tickers = text_columns(table) or (table.shape[1] == 1 and table.index.dtype.kind == "O")
    return table if lists_tickers else table.iloc[-1]


def _by_ticker(value: Any, assets: pd.Index, argument: str) -> pd.Series:
    """A dict, a Series, a table of tickers and numbers, or an array in the order of `assets`."""
    if is_table(value):
        return as_series(value, argument)
    if isinstance(value, pd.Series):
        return value
    if isinstance(value, Mapping):
        return pd.Series(list(value.values()), pd.Index(list(value), tupleize_cols=False), object)
    if np.shape(value) != (len(assets),):
        raise ValueError(
            f"{argument} must be a dict or Series by ticker, or {len(assets)} numbers in the order "
            f"of assets_, but has shape {np.shape(value)}."
        )
    return pd.Series(np.asarray(value), assets)


def _values_for(tickers: pd.Index, given: pd.Series, argument: str, default: float) -> Floats:
    """NaN for an entry that is no number. Other tickers' entries are not looked at."""
    needed = set(tickers)
    entries: dict[Hashable, Any] = {}
    for ticker, entry in given.items():
        if ticker in needed:
            if ticker in entries:
                raise ValueError(f"{argument} gives {listing([ticker])} more than once.")
            entries[ticker] = entry
    return np.array([_number(entries.get(ticker, default)) for ticker in tickers], dtype=float)


def _number(entry: Any) -> float:
    try:
        return float(entry)
    except (TypeError, ValueError):
        return np.nan


def _checked_prices(tickers: pd.Index, given: pd.Series) -> Floats:
    prices = _values_for(tickers, given, "prices", np.nan)
    if (missing := np.isnan(prices)).any():
        first = tickers[missing][0]
        is_absent = len(given) and first not in set(given.index)
        hint = f" {suggestion(first, given.index)}" if is_absent else ""
        raise ValueError(
            f"prices has no number for {listing(tickers[missing])}. Each asset that is held, "
            f"before or after the orders, needs a price.{hint}"
        )
    _require_positive(prices, tickers, "prices")
    return prices


def _checked_lot_sizes(tickers: pd.Index, lot_size: Any, assets: pd.Index) -> Floats:
    if np.isscalar(lot_size) or lot_size is None:
        if (size := checked_number(lot_size, "lot_size")) <= 0:
            raise ValueError(f"lot_size must be above 0, not {size:g}.")
        return np.full(len(tickers), size)
    sizes = _values_for(tickers, _by_ticker(lot_size, assets, "lot_size"), "lot_size", 1.0)
    _require_positive(sizes, tickers, "lot_size")
    return sizes


def _require_positive(values: Floats, tickers: pd.Index, argument: str) -> None:
    if (wrong := ~(np.isfinite(values) & (values > 0))).any():
        raise ValueError(
            f"{argument} must be finite and above 0, and is not for {listing(tickers[wrong])}: "
            f"the first has {values[wrong][0]:g}."
        )
