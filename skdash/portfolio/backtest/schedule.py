"""`universe` and `by_date`: checked once, and handed to each refit as of its date."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from skdash.core import Floats, Mask
from skdash.labels import listing, suggestion
from skdash.portfolio.backtest import nested
from skdash.portfolio.dated.as_of import BY_TICKER, MASKS, AsOf, members_of
from skdash.portfolio.dated.history import FunctionHistory, History, Moment, TableHistory
from skdash.tables.messages import label, warn
from skdash.tables.returns import Returns

# Why each of these cannot go by date.
_FIXED = {
    "previous_weights": "the backtest sets it to what is held",
    "missing": "it decides the rows of all the windows",
}


@dataclass(frozen=True)
class _Pending:
    """Stands for a dated value until a refit has one, so that the argument counts as set."""


@dataclass(frozen=True, eq=False)
class Routes:
    """Where each key of `by_date` goes.

    Attributes
    ----------
    portfolios : list of dict
        For each of `nested.portfolios_in`, the key that sets each of its arguments.
    others : list of str
        The keys that go to another estimator, through `set_params`.
    """

    portfolios: list[dict[str, str]]
    others: list[str]

    @classmethod
    def of(cls, estimator: BaseEstimator, by_date: Any) -> Routes:
        """A plain name goes to every portfolio that has it, and a path to the one that it names."""
        if not isinstance(by_date, Mapping | None):
            raise TypeError(
                "by_date must be a dict from an argument's name to its table or function, such as "
                f'{{"expected_returns": signal}}, not a {type(by_date).__name__}.'
            )
        portfolios = nested.portfolios_in(estimator)
        routes = cls([{} for _ in portfolios], [])
        for key in by_date or {}:
            routes._add(str(key), estimator)
        return routes

    def _add(self, key: str, estimator: BaseEstimator) -> None:
        portfolios, paths = nested.portfolios_in(estimator), estimator.get_params()
        path, _, name = key.rpartition("__")
        if name in _FIXED:
            raise ValueError(f"{name} cannot go in by_date, as {_FIXED[name]}.")
        if name in nested.searched_arguments(estimator):
            raise ValueError(f"by_date and the search's grid both set {name}. Keep one of them.")
        reached = portfolios
        if path:  # A grid may put another portfolio in the place of the one that is named.
            named = [part for part in portfolios if part is paths.get(path)]
            reached = named and named + nested.portfolios_in_grids(estimator)
        takers = [part for part in reached if name in part.get_params(deep=False)]
        for part, route in zip(portfolios, self.portfolios, strict=True):
            if any(part is taker for taker in takers) and route.setdefault(name, key) != key:
                raise ValueError(f"by_date sets {name} twice: as {route[name]!r} and as {key!r}.")
        if takers:
            return
        if key not in paths:
            names = [*(name for part in portfolios for name in part.get_params()), *paths]
            raise ValueError(
                f"by_date names {key!r}, which is no argument of {type(estimator).__name__}"
                + " or of a portfolio in it" * any(part is not estimator for part in portfolios)
                + f". {suggestion(key, names)}"
            )
        if nested.has_folds(estimator):
            raise ValueError(
                f"by_date cannot set {key!r} in a search or a cross-validation: its inner folds "
                "would be tuned on a value that is dated after them. Only the arguments of a "
                "skdash portfolio are looked up for each fold."
            )
        self.others.append(key)

    def sets(self, *arguments: str) -> bool:
        """Whether any of these arguments of a portfolio goes by date."""
        return any(name in route for route in self.portfolios for name in arguments)

    def marked(self, estimator: BaseEstimator) -> BaseEstimator:
        """A copy whose portfolios have the dated arguments set, to no value yet."""
        if not any(self.portfolios):
            return estimator
        estimator = clone(estimator)
        for part, route in zip(nested.portfolios_in(estimator), self.portfolios, strict=True):
            for name in route:
                setattr(part, name, _Pending())
        return estimator


@dataclass(frozen=True, eq=False)
class Briefing:
    """All that one refit may know of `universe` and `by_date`. It has no row of a later date."""

    routes: Routes
    histories: dict[str, History]
    common: AsOf

    @property
    def moment(self) -> Moment:
        """The refit's own."""
        return self.common.moment()

    def members(self) -> Mask:
        """Which assets may be held."""
        assets, universe = self.common.assets, self.common.universe
        if universe is None:
            return np.ones(len(assets), dtype=bool)
        return members_of(universe, self.moment, assets, np.zeros(len(assets), dtype=bool))

    def briefed(self, estimator: BaseEstimator) -> BaseEstimator:
        """A copy with the refit's values, whose portfolios can look up those of earlier dates."""
        estimator = clone(estimator)
        # Copies, so that a function's values are not kept once the refit is done.
        histories = {key: replace(history) for key, history in self.histories.items()}
        estimator.set_params(**{key: histories[key].at(self.moment) for key in self.routes.others})
        assets, portfolios = self.common.assets, nested.portfolios_in(estimator)
        for part, route in zip(portfolios, self.routes.portfolios, strict=True):
            arguments = {name: histories[key] for name, key in route.items()}
            part._as_of = replace(self.common, arguments=arguments)
            # Each fit checks the values of the assets that reach it.
            part._as_of.assign(part, self.moment, assets, np.zeros(len(assets), dtype=bool))
        return estimator

    def shown(self, window: Returns) -> Returns:
        """The window with its labels. With no portfolio to tell, it has only the members."""
        window = replace(window, named=True)
        if self.common.aliases is not None:
            window = window.with_text_names()
        if self.routes.portfolios or self.common.universe is None:
            return window
        listed = ~np.isnan(window.values[-1])
        members = members_of(self.common.universe, self.moment, self.common.assets, listed)
        return replace(window, frame=window.frame.loc[:, members])

    def weights_of(self, model: BaseEstimator, shown: Returns) -> Floats:
        """A fitted model's weights over all the assets."""
        assets, members, final = self.common.assets, self.members(), nested.final_step(model)
        if not self.routes.portfolios:
            weights = np.zeros(len(assets))
            weights[members] = nested.weights_of(model, shown.frame.columns)
            return weights
        found = nested.weights_by_ticker(final, assets)
        weights = nested.weights_of(model, shown.frame.columns) if found is None else found
        if (strangers := (weights != 0) & ~members).any():
            raise ValueError(
                f"{type(final).__name__} holds {listing(assets[strangers])} from "
                f"{label(self.moment.period)}, outside the universe. Only the fit of a skdash "
                "portfolio among its arguments is told of that, so take the weights from there."
            )
        return weights


@dataclass(frozen=True, eq=False)
class Schedule:
    """`universe` and `by_date`, placed among the periods of the returns."""

    returns: Returns
    routes: Routes
    universe: TableHistory | None
    histories: dict[str, History]
    aliases: pd.Index | None

    @classmethod
    def of(
        cls, estimator: BaseEstimator, routes: Routes, returns: Returns, universe: Any, by_date: Any
    ) -> Schedule | None:
        """Check the tables. None if there are none."""
        if universe is None and not by_date:
            return None
        if universe is not None:
            universe = _as_mask(TableHistory.of(universe, "universe", returns))
            _warn_of_absent_members(universe, returns)
        histories = {
            str(key): _history(str(key), given, returns, str(key) not in routes.others)
            for key, given in (by_date or {}).items()
        }
        names = returns.with_text_names().frame.columns
        is_renamed = nested.has_steps(estimator) and not names.equals(returns.frame.columns)
        return cls(returns, routes, universe, histories, names if is_renamed else None)

    def briefing(self, window: Returns, first_test: int) -> Briefing:
        """For the refit that trains on this window, and is first tested on that row."""
        index, rows = self.returns.frame.index, self.returns.rows
        place = np.zeros(rows.max() + 1, dtype=np.intp)
        place[rows] = np.arange(len(rows))
        following = np.append(place[window.rows[:-1]] + 1, first_test)
        span = int(following[0]), int(first_test)
        common = AsOf(
            window.frame.index,
            following,
            index[following],
            self.returns.frame.columns,
            self.aliases,
            self.universe and self.universe.between(*span),
            {},
        )
        histories = {key: history.between(*span) for key, history in self.histories.items()}
        return Briefing(self.routes, histories, common)


def _history(key: str, given: Any, returns: Returns, is_portfolios: bool) -> History:
    name, argument = f"by_date[{key!r}]", key.rpartition("__")[2]
    if callable(given):
        return FunctionHistory(name, given)
    history = TableHistory.of(given, name, returns)
    table = history.table
    if not is_portfolios or isinstance(table, pd.Series):
        return history
    if argument not in BY_TICKER:
        if table.shape[1] == 1:
            return replace(history, table=table.iloc[:, 0])
        raise ValueError(
            f"{name} has one value for each date and ticker, which {argument} cannot take. Give a "
            "function of the date, a Series or dict with a value for each date, or for a matrix a "
            "table with rows by (date, ticker)."
        )
    return _as_mask(history) if argument in MASKS else history


def _as_mask(history: TableHistory) -> TableHistory:
    """True and False, or 1 and 0. A gap, as a pivot leaves it, is False."""
    table = history.table
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            f"{history.name} must be a table of True and False, with a row for each date and a "
            "column for each ticker."
        )
    values = table.to_numpy()
    if values.dtype != bool:
        values = np.where(pd.isna(values), 0, values)
        if (wrong := (values != 0) & (values != 1)).any():
            row, column = np.argwhere(wrong)[0]
            raise ValueError(
                f"{history.name} must be True or False, but is {listing([values[row, column]])} "
                f"for {listing([table.columns[column]])} on {label(table.index[row])}. From "
                "weights or prices, make it with table > 0."
            )
    return replace(history, table=pd.DataFrame(values.astype(bool), table.index, table.columns))


def _warn_of_absent_members(universe: TableHistory, returns: Returns) -> None:
    """Members that X lacks are often those that were delisted."""
    table = universe.between(0, len(returns) - 1).table
    is_absent = ~table.columns.isin(returns.frame.columns)
    if not is_absent.all() and (absent := is_absent & table.to_numpy().any(axis=0)).any():
        warn(
            f"universe has members that X has no column for: {listing(table.columns[absent])}. "
            "They are never held. If X has only the survivors, the backtest is too good."
        )
