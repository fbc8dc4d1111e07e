"""What a portfolio in a backtest is told of `universe` and `by_date`, as of its last row.

The backtest attaches an `AsOf` to each portfolio, and clones keep it. A fit then looks its values
up by the last row that it is given. So the inner folds of a search see the values of their own
dates, however deeply they are nested and in whichever process they run.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from skdash.core import Indices, Mask
from skdash.exceptions import InfeasibleError
from skdash.labels import listing, suggestion
from skdash.portfolio.dated.history import FunctionHistory, History, Moment, TableHistory
from skdash.portfolio.risk.gaps import has_enough_history
from skdash.portfolio.risk.given import GivenCovariance
from skdash.portfolio.universe import Universe, as_series
from skdash.tables.frames import is_table, to_pandas
from skdash.tables.layout import floats

# Each of these needs a number for every asset that may be held.
_NUMBERS = (
    *("expected_returns", "min_weights", "max_weights", "min_position"),
    *("transaction_costs", "max_trade", "max_active_weight"),
)
MASKS = ("include", "exclude")
# The arguments for which a row of a table, dates by tickers, is a value.
BY_TICKER = (*_NUMBERS, *MASKS, "benchmark_weights", "groups")


class DatedValueError(BaseException):
    """Carries the error in `args[0]` out of an inner fit.

    A search takes any `Exception` for a poor candidate and goes on, so it would be tuned on NaN.
    """


@dataclass(frozen=True, eq=False)
class AsOf:
    """The dated values that one portfolio may see during one refit.

    Attributes
    ----------
    labels : Index
        Those of the training rows.
    rows, periods
        The position and the label of the period that follows each training row. For the last,
        that is the refit's first test period.
    assets : Index
        The tickers of X.
    aliases : Index or None
        The names under which a pipeline passes them on, if they are not text.
    universe : TableHistory or None
    arguments : dict of History
        By the name of the portfolio's argument.
    """

    labels: pd.Index
    rows: Indices
    periods: pd.Index
    assets: pd.Index
    aliases: pd.Index | None
    universe: TableHistory | None
    arguments: dict[str, History]

    def moment(self, last: int = -1) -> Moment:
        """That of a fit that ends at this training row; by default the refit's own."""
        return Moment(self.labels[last], int(self.rows[last]), self.periods[last])

    def with_tickers(self, X: Any) -> Any:
        """X under the tickers that the backtest was given."""
        if not isinstance(X, pd.DataFrame):
            if is_table(X):
                return self.with_tickers(to_pandas(X))
            fits = np.ndim(X) == 2 and np.shape(X)[1] == len(self.assets)
            return pd.DataFrame(X, columns=self.assets) if fits else X
        if self.aliases is None or (places := self.aliases.get_indexer(X.columns)).min() < 0:
            return X
        return X.set_axis(self.assets[places], axis=1)

    def update(self, portfolio: Any, X: Any) -> pd.DataFrame:
        """Give a portfolio the values for a fit to X, and return X under its tickers."""
        try:
            moment, frame = self._moment_of(X), self.with_tickers(X)
            self.assign(portfolio, moment, frame.columns, _has_returns(frame, portfolio.missing))
        except InfeasibleError:
            raise
        except Exception as error:
            raise DatedValueError(error) from None
        return frame

    def assign(self, portfolio: Any, moment: Moment, assets: pd.Index, listed: Mask) -> None:
        """Set its members and its arguments. Those members that are `listed` need values."""
        needed = listed
        if self.universe is not None:
            portfolio._members = members_of(self.universe, moment, assets, listed)
            needed = listed & portfolio._members
        # The index's members decide which tickers the others may name.
        for name in sorted(self.arguments, key=lambda name: name != "benchmark_weights"):
            history = self.arguments[name]
            value = history.at(moment)
            if name in _NUMBERS or name == "benchmark_weights":
                value = self._labelled(value, name)
            is_list = name in MASKS and isinstance(history, FunctionHistory)  # as the user gave it
            if name in BY_TICKER and isinstance(value, pd.Series | Mapping) and not is_list:
                known = _known_tickers(portfolio, name, assets)
                value = _by_ticker(name, value, assets[needed], known, history.source(moment))
            elif name == "covariance" and needed.any():
                _require_rows(value, assets, needed, history.source(moment))
            elif name == "exposures" and isinstance(value, pd.DataFrame):
                value = Universe(assets, True, lenient=True).by_ticker(value)
                value = value[_among(value.index, _known_tickers(portfolio, name, assets))]
            setattr(portfolio, name, value)

    def _labelled(self, value: Any, name: str) -> Any:
        """An array with an entry for each asset, or a table of one column or row, as a Series."""
        if is_table(value):
            return as_series(value, name)
        is_whole = isinstance(value, np.ndarray | list) and np.shape(value) == (len(self.assets),)
        return pd.Series(value, self.assets) if is_whole else value

    def _moment_of(self, X: Any) -> Moment:
        """That of the last row of X."""
        is_labelled = isinstance(X, pd.DataFrame)
        if is_labelled or np.shape(X)[1:] == (len(self.assets),):
            if len(X) == len(self.labels):
                return self.moment()
            if is_labelled and (rows := self.labels.get_indexer_for(X.index[-1:])).min() >= 0:
                return self.moment(rows.min())
        raise ValueError(
            "universe and by_date go by date and ticker, but the portfolio was fitted to a table "
            "that has lost those. Have the estimators around it pass on a DataFrame with the "
            "labels that they were given."
        )


class AsOfMixin:
    """A portfolio's side of this. Outside such a backtest it changes nothing.

    `_members` marks the columns of X that the current fit may hold.
    """

    _as_of: AsOf | None = None
    _members: Mask | None = None

    def __sklearn_clone__(self) -> Self:
        copy: Self = super().__sklearn_clone__()  # type: ignore[misc]
        if self._as_of is not None:
            copy._as_of = self._as_of
        return copy

    def _updated_for(self, X: Any) -> Any:
        """Take the values for a fit to X, and return X under its tickers."""
        return X if self._as_of is None else self._as_of.update(self, X)

    def _with_tickers(self, X: Any) -> Any:
        return X if self._as_of is None else self._as_of.with_tickers(X)


def members_of(universe: TableHistory, moment: Moment, assets: pd.Index, listed: Mask) -> Mask:
    """Which of these assets may be held. The table needs a column for each that is `listed`."""
    row = universe.at(moment)
    places = row.index.get_indexer(assets)
    if (lacking := listed & (places < 0)).any():
        raise ValueError(
            f"{universe.source(moment)} has no column for {listing(assets[lacking])}. Add those "
            "tickers, with False if they may not be held, as in universe.reindex(columns="
            f"X.columns, fill_value=False).{_hint(assets[lacking][0], row.index, assets)}"
        )
    members = np.asarray(row.to_numpy(dtype=bool)[places] & (places >= 0))
    if listed.any() and not (members & listed).any():
        raise InfeasibleError(
            f"{universe.source(moment)} has no member with usable returns, so nothing can be held."
        )
    return members


def _has_returns(frame: pd.DataFrame, missing: str) -> Mask:
    """The assets that `missing` does not drop."""
    values = floats(frame)
    if missing == "drop_rows":
        return np.ones(values.shape[1], dtype=bool)
    return has_enough_history(values) if missing == "estimate" else ~np.isnan(values).any(axis=0)


def _known_tickers(portfolio: Any, name: str, assets: pd.Index) -> pd.Index:
    """Those that the argument may name: costs also what is held, and others the index's members."""
    others = None
    if name == "transaction_costs":
        others = portfolio.previous_weights
    elif name in ("groups", "exposures", "max_active_weight"):
        others = getattr(portfolio, "benchmark_weights", None)
    if not isinstance(others, pd.Series | Mapping):
        return assets
    lacking = Universe(assets, True).unknown(others.keys())
    return assets.append(pd.Index(lacking, tupleize_cols=False)) if lacking else assets


def _by_ticker(name: str, given: Any, needed: pd.Index, known: pd.Index, source: str) -> pd.Series:
    """One date's values as the argument takes them: with no NaN, and only `known` tickers."""
    if isinstance(given, Mapping):
        given = pd.Series(list(given.values()), pd.Index(list(given), tupleize_cols=False))
    if given.index.has_duplicates:
        repeated = given.index[given.index.duplicated()]
        raise ValueError(f"{source} gives {listing(repeated, 5)} more than once.")
    values = given.dropna() if name == "groups" else _as_numbers(given.dropna(), source)
    if name == "benchmark_weights":
        return values[values != 0]
    # In a mask or among labels NaN has a meaning, but a table of other tickers has none.
    is_foreign = len(given) and not _among(given.index, known).any()
    if (name in _NUMBERS or is_foreign) and len(lacking := needed[~_among(needed, values.index)]):
        raise ValueError(
            f"{source} has no value for {listing(lacking)}, which could be held then. Fill those "
            "in, or take them out of the universe on that date."
            + _hint(lacking[0], given.index, known)
        )
    if name == "expected_returns" and len(needed):
        return values.reindex(known).where(_among(known, needed), 0.0)
    if name == "transaction_costs":  # A sale is never free for want of a rate.
        return values.reindex(known).fillna(values.max() if len(values) else 0.0)
    values = values[_among(values.index, known)]
    return values != 0 if name in MASKS else values


def _among(tickers: pd.Index, distinct: pd.Index) -> Mask:
    """As `Index.isin`, which is far slower on pandas' Arrow strings."""
    return np.asarray(distinct.get_indexer(tickers) >= 0)


def _as_numbers(values: pd.Series, source: str) -> pd.Series:
    if values.dtype.kind in "biuf":
        return values.astype(float)
    numbers = pd.to_numeric(values, errors="coerce")
    if (wrong := numbers.isna().to_numpy()).any():
        raise ValueError(
            f"{source} must have numbers, but has {values[wrong].iloc[0]!r} for "
            f"{listing(values.index[wrong], 5)}."
        )
    return numbers.astype(float)


def _require_rows(covariance: Any, assets: pd.Index, needed: Mask, source: str) -> None:
    """Each asset that could be held needs a variance."""
    given = GivenCovariance.of(covariance)
    places = given.places(Universe(assets, True), assets)
    variances = getattr(given.covariance, "specific", None)
    variances = np.diagonal(given.covariance) if variances is None else np.asarray(variances)
    lacking = places < 0
    if variances.shape == (given.size,):
        lacking |= pd.isna(variances)[places]
    if (lacking := lacking & needed).any():
        raise ValueError(
            f"{source} has no variance for {listing(assets[lacking])}, which could be held then. "
            "Add those assets, or take them out of the universe on that date."
        )


def _hint(ticker: Hashable, given: pd.Index, assets: pd.Index) -> str:
    """Where a table has none of the tickers, it spells them in another way."""
    return f" {suggestion(ticker, given)}" if len(given) and not given.isin(assets).any() else ""
