"""Means and a covariance that the user gives, matched by ticker."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import (
    FactorCovariance,
    Floats,
    Indices,
    Quadratic,
    aligned,
    checked_sigma,
    require_memory,
)
from skdash.labels import listing, positions, suggestion, to_vector
from skdash.portfolio.risk.moments import Moments
from skdash.portfolio.universe import Universe
from skdash.tables.frames import is_table, text_columns, to_pandas


@dataclass(frozen=True, eq=False)
class GivenCovariance:
    """A matrix or a `FactorCovariance`, of which only the part that a fit needs is checked.

    Attributes
    ----------
    covariance : ndarray or FactorCovariance
        With a row for each asset, in one order throughout.
    labels : Index or None
        Those of the rows, if it came as a table.
    """

    covariance: Any
    labels: pd.Index | None

    @classmethod
    def of(cls, covariance: Any, order: pd.Index | None = None) -> GivenCovariance:
        """Check the shape, and match the parts with each other.

        Bare loadings beside a dict of specific variances are in this `order`, or else the dict's.
        """
        if isinstance(covariance, FactorCovariance):
            return cls._of_factors(covariance, order)
        covariance = _labelled(covariance)
        shape = np.shape(covariance)
        if len(shape) != 2 or shape[0] == 0 or shape[0] != shape[1]:
            raise ValueError(f"covariance must have the shape (assets, assets), not {shape}.")
        if not isinstance(covariance, pd.DataFrame):
            return cls(np.asarray(covariance), None)
        rows, columns, matrix = covariance.index, covariance.columns, covariance.to_numpy()
        if not (rows.equals(columns) or _are_positions(rows) or _are_positions(columns)):
            found = positions(
                rows, len(rows), columns, argument="The covariance's index", distinct=True
            )
            matrix = matrix[np.argsort(found)]
        return cls(matrix, columns)

    @classmethod
    def _of_factors(cls, model: FactorCovariance, order: pd.Index | None) -> GivenCovariance:
        loadings, specific = _labelled(model.loadings), _labelled(model.specific)
        shape = np.shape(loadings)
        if len(shape) != 2 or shape[0] == 0:
            raise ValueError(
                f"covariance must have the shape (assets, factors) for its loadings, not {shape}."
            )
        labels = loadings.index if isinstance(loadings, pd.DataFrame) else None
        if labels is None or _are_positions(labels):
            if isinstance(specific, pd.Series | pd.DataFrame):
                labels = _unless_reordered(specific.index, labels)
            elif isinstance(specific, Mapping):
                labels = (
                    _unless_reordered(pd.Index(list(specific)), labels) if order is None else order
                )
        if labels is not None:
            _require_tickers(labels, shape[0])
            loadings = pd.DataFrame(loadings).set_axis(labels)
        model = aligned(FactorCovariance(loadings, specific, _labelled(model.factor_covariance)))
        return cls(model, labels)

    @property
    def size(self) -> int:
        """The number of assets."""
        return int(self.covariance.shape[0])

    @property
    def names(self) -> pd.Index | None:
        """The tickers. A table that was made from a bare array has none."""
        return None if self.labels is None or _are_positions(self.labels) else self.labels

    def places(self, universe: Universe, assets: pd.Index) -> Indices:
        """The row of each of these assets of X, or other tickers; −1 where there is none."""
        labels = self.names
        if labels is None and universe.named and self.labels is not None:
            labels = self.labels if universe.assets.isin(self.labels).all() else None
        if labels is None:
            if self.size != len(universe):
                raise ValueError(
                    f"covariance is of {self.size} assets, but X has {len(universe)}. To match "
                    "them by ticker, give both as tables."
                )
            labels = universe.assets
        elif not universe.named:
            raise ValueError(
                "covariance has tickers, but X has no column names. Pass X as a DataFrame. A "
                'Pipeline passes the names on after set_output(transform="pandas").'
            )
        _require_tickers(labels, self.size)
        return np.asarray(labels.get_indexer(assets), dtype=np.intp)

    def over(self, universe: Universe, assets: pd.Index, k: int, limit: float | None) -> Quadratic:
        """A checked copy for these assets, in their order. `limit` is on the memory."""
        places = self.places(universe, assets)
        if (absent := places < 0).any():
            assert self.labels is not None
            raise ValueError(
                f"covariance has no row for {listing(assets[absent])}. Add those assets to it, or "
                f"drop their columns from X. {suggestion(assets[absent][0], self.labels)}"
            )
        return self.part(places, assets, k, limit)

    def require_memory(self, p: int, k: int, limit: float | None) -> None:
        """Refuse a fit to p of these assets that would pass the limit."""
        model = self.covariance
        if isinstance(model, FactorCovariance):
            require_memory(p, min(k, p), dense=False, rank=np.shape(model.loadings)[1], limit=limit)
        else:
            require_memory(p, min(k, p), dense=True, limit=limit)

    def part(self, places: Indices, assets: pd.Index, k: int, limit: float | None) -> Quadratic:
        """A checked copy of these rows, which messages call `assets`."""
        model, p = self.covariance, len(places)
        self.require_memory(p, k, limit)
        if not isinstance(model, FactorCovariance):
            return checked_sigma(model[np.ix_(places, places)], name="covariance")
        loadings, specific = np.asarray(model.loadings)[places], np.asarray(model.specific)
        if specific.shape == (self.size,):
            specific = specific[places]
        elif specific.ndim:
            raise ValueError(
                f"specific has shape {specific.shape}, but one number or {self.size} of them are "
                "needed."
            )
        specific = to_vector(specific, p, assets, argument="specific", default=None)
        if (gaps := pd.isna(loadings).any(axis=1)).any():
            raise ValueError(
                f"loadings holds nan for {listing(assets[gaps])}. Where that means no exposure to "
                "a factor, use loadings.fillna(0)."
            )
        return checked_sigma(FactorCovariance(loadings, specific, model.factor_covariance))


def given_moments(expected_returns: Any, covariance: Any, k: int, limit: float | None) -> Moments:
    """The user's moments, copied, and matched by name in the order of the covariance."""
    expected_returns, order = _column(expected_returns), None
    if isinstance(expected_returns, Mapping | pd.Series):
        order = pd.Index(list(expected_returns.keys()))
        order = None if _are_positions(order) else order
    given = GivenCovariance.of(covariance, order)
    p, names = given.size, order if given.names is None else given.names
    given.require_memory(p, k, limit)  # Even one number for each asset may be too many.
    if names is not None:
        _require_tickers(names, p)
    assets, usable = pd.RangeIndex(p) if names is None else names, np.arange(p)
    sigma = given.part(usable, assets, k, limit)
    mean = np.zeros(p)
    if expected_returns is not None:
        mean = to_vector(expected_returns, p, names, argument="expected_returns", default=None)
    _require_finite(mean, assets)
    return Moments(assets, names is not None, usable, mean, sigma)


def given_means(expected_returns: Any, universe: Universe, usable: Indices) -> Floats:
    """Those of the usable assets of X. Any others are passed over."""
    means = _column(expected_returns)
    if isinstance(means, pd.Series) and _are_positions(means.index) and len(means) == len(universe):
        means = means if universe.assets.isin(means.index).all() else means.to_numpy()
    if isinstance(means, pd.Series) and universe.named and means.index.equals(universe.assets):
        means = means.to_numpy()
    if isinstance(means, Mapping | pd.Series):
        means = universe.without(means, universe.unknown(means.keys()))
        places = universe.places(means.keys(), "expected_returns")
        entries = np.full(len(universe), None)
        entries[places] = [entry for _, entry in means.items()]
    elif np.shape(means) in ((), (len(universe),)):
        entries = np.full(len(universe), means, dtype=object)
    else:
        raise ValueError(
            f"expected_returns has shape {np.shape(means)}, but X has {len(universe)} assets. To "
            "match them by ticker, give a Series or a dict."
        )
    assets, entries = universe.assets[usable], entries[usable]
    if (absent := pd.isna(entries)).any():
        raise ValueError(
            f"expected_returns has no value for {listing(assets[absent])}. Give one for each asset "
            "of X, or drop those columns."
        )
    mean = to_vector(entries, len(assets), assets, argument="expected_returns", default=None)
    _require_finite(mean, assets)
    return mean


def _labelled(part: Any) -> Any:
    """A table as pandas has it, indexed by its one column of text if its rows have no labels."""
    if not is_table(part):
        return part
    table = to_pandas(part)
    if _are_positions(table.index) and len(text := text_columns(table)) == 1 < table.shape[1]:
        return table.set_index(text[0])
    return table


def _column(values: Any) -> Any:
    """A table of one column as a Series."""
    values = _labelled(values)
    return values.iloc[:, 0] if is_table(values) and values.shape[1] == 1 else values


def _are_positions(labels: pd.Index) -> bool:
    return bool(labels.equals(pd.RangeIndex(len(labels))))


def _unless_reordered(labels: pd.Index, numbered: pd.Index | None) -> pd.Index:
    """The labels of `specific` name the rows of the loadings, unless they are those rows' own."""
    return numbered if numbered is not None and numbered.isin(labels).all() else labels


def _require_tickers(names: pd.Index, p: int) -> None:
    if len(names) != p:
        raise ValueError(f"{len(names)} assets are named, but the covariance is of {p}.")
    if names.has_duplicates:
        raise ValueError(f"The moments have repeated tickers: {listing(names[names.duplicated()])}")


def _require_finite(mean: Floats, assets: pd.Index) -> None:
    if np.isinf(mean).any():
        raise ValueError(f"expected_returns is infinite for {listing(assets[np.isinf(mean)])}.")
