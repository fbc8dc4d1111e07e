"""The assets of a fit, against which every argument by ticker is matched."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Floats, Indices, Mask
from skdash.labels import Names, listing, positions, to_mask, to_vector
from skdash.tables.frames import is_table, text_columns, to_pandas


@dataclass(frozen=True, eq=False)
class Universe:
    """`assets` are tickers if they are `named`, and else positions.

    If it is `lenient`, tickers that are none of them are passed over, and are otherwise an error.
    The `outsiders`, an index's members that X lacks, are passed over either way.
    """

    assets: pd.Index
    named: bool
    lenient: bool = False
    outsiders: tuple[Hashable, ...] = ()

    def __len__(self) -> int:
        return len(self.assets)

    @property
    def names(self) -> Names:
        """As `labels` takes them."""
        return self.assets if self.named else None

    def unknown(self, keys: Iterable[Hashable]) -> list[Hashable]:
        """The keys that are tickers, and none of the assets'."""
        if not self.named:
            return []
        known = set(self.assets.tolist())
        by_position = not any(issubclass(kind, Integral) for kind in set(map(type, known)))
        return [
            key
            for key in keys
            if isinstance(key, Hashable)
            and not isinstance(key, bool | np.bool_)
            and key not in known
            and not (by_position and isinstance(key, Integral))
        ]

    def without(self, value: Any, tickers: list[Hashable]) -> Any:
        """A dict or Series less these tickers. Any other value is left as it is."""
        if not tickers or not isinstance(value, Mapping | pd.Series):
            return value
        if isinstance(value, pd.Series):
            return value[~value.index.isin(tickers)]
        left_out = set(tickers)
        return {key: entry for key, entry in value.items() if key not in left_out}

    def _passed_over(self, keys: Iterable[Hashable]) -> list[Hashable]:
        if self.lenient:
            return self.unknown(keys)
        outsiders = set(self.outsiders)
        return [key for key in self.unknown(keys) if key in outsiders] if outsiders else []

    def _known(self, value: Any) -> Any:
        by_ticker = isinstance(value, Mapping | pd.Series)
        return self.without(value, self._passed_over(value.keys())) if by_ticker else value

    def vector(self, value: Any, argument: str, default: float | None) -> Floats:
        """See `to_vector`."""
        return to_vector(
            self._known(value), len(self), self.names, argument=argument, default=default
        )

    def mask(self, chosen: Any, argument: str) -> Mask:
        """See `to_mask`."""
        if isinstance(chosen, pd.Series) and pd.api.types.is_bool_dtype(chosen):
            chosen = self._known(chosen)
        elif (self.lenient or self.outsiders) and chosen is not None:
            single = isinstance(chosen, str) or not isinstance(chosen, Iterable)
            chosen = [chosen] if single else list(chosen)
            unknown = self._passed_over(chosen)
            chosen = [key for key in chosen if key not in unknown]
        return to_mask(chosen, len(self), self.names, argument=argument)

    def places(self, keys: Iterable[Hashable], argument: str) -> Indices:
        """The position of each of some distinct keys; −1 for one that is passed over."""
        keys = list(keys)
        unknown = set(self._passed_over(keys))
        found = np.full(len(keys), -1)
        kept = [i for i, key in enumerate(keys) if not unknown or key not in unknown]
        found[kept] = positions(
            [keys[i] for i in kept], len(self), self.names, argument=argument, distinct=True
        )
        return found

    def by_ticker(self, table: Any) -> pd.DataFrame:
        """A table with its tickers as the index. They may be in one of its columns."""
        table = to_pandas(table) if is_table(table) else pd.DataFrame(table)
        if self.named and isinstance(table.index, pd.RangeIndex) and table.shape[1] > 1:
            for column in table:
                known = table[column].isin([*self.assets, *self.outsiders])
                if table[column].is_unique and (
                    known.any() if self.lenient else known.mean() > 0.5
                ):
                    return table.set_index(column)
        return table


def as_series(table: Any, argument: str) -> pd.Series:
    """One column or one row of weights. A column of text has their tickers."""
    table = to_pandas(table)
    if len(text := text_columns(table)) == 1:
        table = table.set_index(text[0])
    if table.shape[1] != 1 and (len(table) != 1 or text):
        raise ValueError(
            f"{argument} must be one weight a ticker, but has the columns "
            f"{listing(table.columns, 5)}. Pass one of them, as a Series indexed by ticker."
        )
    return table.iloc[:, 0] if table.shape[1] == 1 else table.iloc[0]
