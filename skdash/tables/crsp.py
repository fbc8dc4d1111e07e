"""The conventions of CRSP's stock files."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from skdash.core import Floats, Mask
from skdash.tables.fields import holds_prices, named

_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
_FIELDS = ("ret", "retx", "dlyret", "mthret", "prc", "dlyprc", "mthprc")


def key_column(table: pd.DataFrame, symbol: Hashable) -> Hashable:
    """PERMNO, unless the tickers in `symbol` match it one to one: they change, and are reused."""
    permno = named(table.columns, ("permno",))
    if permno is None or permno == symbol:
        return symbol
    pairs = table[[permno, symbol]].dropna(subset=[permno]).drop_duplicates()
    is_filled = pairs[symbol].notna().all() and pairs[symbol].ne("").all()
    return symbol if is_filled and pairs[permno].is_unique and pairs[symbol].is_unique else permno


def without_letters(column: pd.Series) -> pd.Series:
    """With gaps for the letters that say why CRSP has no value."""
    if named([column.name], _FIELDS) is None or pd.api.types.is_numeric_dtype(column):
        return column
    return column.mask(column.astype(str).str.fullmatch(r"\s*\.?[A-Z]\s*", na=False))


def unsigned(prices: Floats, field: Hashable) -> Floats:
    """CRSP marks the midpoint of bid and ask with a minus sign, and no price at all with 0."""
    if named([field], _FIELDS) is None or not holds_prices(field):
        return prices
    return np.where(prices == 0, np.nan, np.abs(prices))


def missing_returns(values: Floats) -> Mask:
    """CRSP's codes, among fractions of which no other is below -100%."""
    coded = np.isin(values, _CODES)
    if coded.any():
        others = values[~coded & ~np.isnan(values)]
        coded &= len(others) > 0 and others.min() >= -1 and np.median(np.abs(others)) < 0.3
    return coded
