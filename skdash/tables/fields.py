"""The names that data vendors give to columns, and the layouts that those reveal."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable

import pandas as pd

# Best first: a return includes dividends, as an adjusted price does.
_RETURNS = ("totalreturn", "ret", "return", "returns", "dlyret", "mthret", "dailyreturn")
_ADJUSTED = ("adjclose", "adjustedclose", "closeadj", "adjusted", "adjprice")
_CLOSES = (
    *("close", "closelast", "closeprice", "closingprice", "pxlast", "last", "lastprice", "price"),
    *("prices", "prc", "dlyprc", "mthprc", "nav", "schluss", "schlusskurs", "cloture", "cierre"),
    *("ultimo", "終値", "收盘", "收盘价"),
)
_PRICES = _ADJUSTED + _CLOSES
# Bars are known by their numbers. These names are for the tables that hold less than bars.
_OPENS = ("open", "pxopen", "adjopen", "eröffnung", "erster", "始値")
_OTHERS = (
    *("high", "low", "volume", "vol", "change", "dividends", "stocksplits", "vwap", "turnover"),
    *("trades", "marketcap", "pxhigh", "pxlow", "pxvolume", "adjvolume", "volumen", "出来高"),
)
_ALSO_TICKERS = ("LOW", "OPEN", "NAV", "RET", "VOL")
_SYMBOLS = (
    *("ticker", "symbol", "tic", "permno", "isin", "cusip", "sedol", "ric", "gvkey", "code"),
    *("tscode", "asset", "stock", "security", "instrument", "id", "name", "variable"),
)


def value_field(names: Iterable[Hashable]) -> Hashable | None:
    """The one of these that gives the best returns."""
    return named(names, _RETURNS + _PRICES)


def holds_prices(field: Hashable) -> bool | None:
    """What a field's name says of its numbers."""
    return True if _folded(field) in _PRICES else False if _folded(field) in _RETURNS else None


def is_field(name: Hashable) -> bool:
    """Whether this names a quantity, such as "Close" or "Volume", and not an asset."""
    return _folded(name) in _RETURNS + _PRICES + _OPENS + _OTHERS


def are_fields(names: Iterable[Hashable]) -> bool:
    """Whether these are quantities of one asset. A few of them are also tickers, such as LOW."""
    names = list(dict.fromkeys(names))
    if len(names) > 1 and all(map(could_be_ticker, names)):
        return False
    has_open = any(names_open(name) and not could_be_ticker(name) for name in names)
    return (has_open or 2 * sum(map(is_field, names)) > len(names)) and value_field(
        names
    ) is not None


def is_plain_close(name: Hashable) -> bool:
    """Whether this names a price, and does not say that it is adjusted."""
    return _folded(name) in _CLOSES


def names_open(name: Hashable) -> bool:
    """Whether this names the first price of a period."""
    return _folded(name) in _OPENS


def names_previous_close(name: Hashable) -> bool:
    """Whether this names the close of the period before."""
    return re.match(r"(pre|prev|previous|prior)clos", _folded(name)) is not None


def symbol_column(X: pd.DataFrame, text: list[Hashable]) -> Hashable | None:
    """The column of tickers, if X is in long format and indexed by its dates."""
    repeats = 4 * X.index.duplicated().sum() >= len(X) > 0
    symbol = named(X.columns if repeats else text, _SYMBOLS) or named(X.columns, ("permno",))
    if symbol is not None and (repeats or X.shape[1] == 2 or value_field(X.columns) is not None):
        return symbol
    varied = [name for name in text if 1 < X[name].nunique() < len(X)] if repeats else []
    return min(varied, key=lambda name: _repeated_pairs(X, name), default=None)


def holds_log_returns(name: Hashable) -> bool:
    """Whether a field's or a column's name says so."""
    return re.search(r"(log|ln)(ret|return|returns)$|^logret", _folded(name)) is not None


def could_be_ticker(name: Hashable) -> bool:
    """Whether this is spelled as a ticker is."""
    if is_field(name):
        return name in _ALSO_TICKERS
    return re.fullmatch(r"[A-Z]{1,5}([.-][A-Z]{1,2})?", str(name)) is not None


def _repeated_pairs(X: pd.DataFrame, name: Hashable) -> tuple[int, int]:
    pairs = pd.MultiIndex.from_arrays([X.index, X[name]])
    return int(pairs.duplicated().sum()), X[name].nunique()


def named(names: Iterable[Hashable], wanted: tuple[str, ...]) -> Hashable | None:
    """The name that spells the first of the `wanted` words, in any case and punctuation."""
    folded = {_folded(name): name for name in names}
    return next((folded[key] for key in wanted if key in folded), None)


def _folded(name: Hashable) -> str:
    """Without case, punctuation or a number in a list, as in "4. close"."""
    return re.sub(r"^\d\. |[\W_]", "", str(name)).casefold()
