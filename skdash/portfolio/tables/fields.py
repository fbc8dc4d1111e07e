"""The names that data vendors give to columns, and the layouts that those reveal."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable

import pandas as pd

# Best first: a return includes dividends, as an adjusted price does.
_RETURNS = ("totalreturn", "ret", "return", "returns", "dlyret", "mthret", "dailyreturn")
_PRICES = (
    *("adjclose", "adjustedclose", "closeadj", "adjusted", "adjprice", "close", "closelast"),
    *("closeprice", "closingprice", "pxlast", "last", "lastprice", "price", "prices", "prc", "nav"),
    *("schluss", "schlusskurs", "cloture", "cierre", "ultimo", "終値", "收盘", "收盘价"),
)
_OTHERS = (
    *("open", "high", "low", "volume", "vol", "change", "dividends", "stocksplits", "openint"),
    *("capitalgains", "pxopen", "pxhigh", "pxlow", "pxvolume", "vwap", "turnover", "trades"),
    *("adjopen", "adjhigh", "adjlow", "adjvolume", "divcash", "splitfactor", "marketcap"),
    *("eröffnung", "erster", "hoch", "tief", "volumen", "始値", "高値", "安値", "出来高"),
)
_ALSO_TICKERS = ("LOW", "OPEN", "NAV", "RET", "VOL")
_SYMBOLS = (
    *("ticker", "symbol", "tic", "permno", "isin", "cusip", "sedol", "ric", "gvkey", "code"),
    *("tscode", "asset", "stock", "security", "instrument", "id", "name", "variable"),
)


def value_field(names: Iterable[Hashable]) -> Hashable | None:
    """The one of these that gives the best returns."""
    return _first(names, _RETURNS + _PRICES)


def holds_prices(field: Hashable) -> bool | None:
    """What a field's name says of its numbers."""
    return True if _folded(field) in _PRICES else False if _folded(field) in _RETURNS else None


def is_field(name: Hashable) -> bool:
    """Whether this names a quantity, such as "Close" or "Volume", and not an asset."""
    return _folded(name) in _RETURNS + _PRICES + _OTHERS


def are_fields(names: Iterable[Hashable]) -> bool:
    """Whether these are quantities of one asset. A few of them are also tickers, such as LOW."""
    names = list(dict.fromkeys(names))
    if len(names) > 1 and all(map(_could_be_ticker, names)):
        return False
    return 2 * sum(map(is_field, names)) > len(names) and value_field(names) is not None


def symbol_column(X: pd.DataFrame, text: list[Hashable]) -> Hashable | None:
    """The column of tickers, if X is in long format and indexed by its dates."""
    repeats = 4 * X.index.duplicated().sum() >= len(X) > 0
    named = _first(X.columns if repeats else text, _SYMBOLS)
    if named is not None and (repeats or X.shape[1] == 2 or value_field(X.columns) is not None):
        return named
    varied = [name for name in text if 1 < X[name].nunique() < len(X)] if repeats else []
    return min(varied, key=lambda name: _repeated_pairs(X, name), default=None)


def holds_log_returns(name: Hashable) -> bool:
    """Whether a field's or a column's name says so."""
    return re.search(r"(log|ln)(ret|return|returns)$|^logret", _folded(name)) is not None


def _could_be_ticker(name: Hashable) -> bool:
    if is_field(name):
        return name in _ALSO_TICKERS
    return re.fullmatch(r"[A-Z]{1,5}([.-][A-Z]{1,2})?", str(name)) is not None


def _repeated_pairs(X: pd.DataFrame, name: Hashable) -> tuple[int, int]:
    pairs = pd.MultiIndex.from_arrays([X.index, X[name]])
    return int(pairs.duplicated().sum()), X[name].nunique()


def _first(names: Iterable[Hashable], wanted: tuple[str, ...]) -> Hashable | None:
    folded = {_folded(name): name for name in names}
    return next((folded[key] for key in wanted if key in folded), None)


def _folded(name: Hashable) -> str:
    return re.sub(r"[\W_]", "", str(name)).casefold()
