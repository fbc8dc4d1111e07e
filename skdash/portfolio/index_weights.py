"""An index as weights by ticker, some of whose members a portfolio may be unable to hold."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Floats, Mask
from skdash.labels import listing, suggestion
from skdash.portfolio.universe import Universe, as_series
from skdash.tables.frames import is_table
from skdash.tables.messages import warn

_ARGUMENT = "benchmark_weights"
# Published weights are rounded, and miss their total by up to this.
_ROUNDING = 5e-3
# Weights that sum to this many budgets are in other units.
_MANY_BUDGETS = 5


@dataclass(frozen=True, eq=False)
class IndexWeights:
    """The weights b of an index.

    Attributes
    ----------
    assets : Index
        Those of X in their order, and then any tickers of `benchmark_weights` that X lacks.
    weights : ndarray
        One for each of those.
    """

    assets: pd.Index
    weights: Floats

    @classmethod
    def of(cls, given: Any, universe: Universe, budget: Any) -> IndexWeights:
        """Check `benchmark_weights`. A ticker that it leaves out has a weight of 0."""
        given = as_series(given, _ARGUMENT) if is_table(given) else given
        if isinstance(given, pd.Series) and given.index.has_duplicates:
            raise ValueError(
                f"{_ARGUMENT} gives {listing(given.index[given.index.duplicated()], 5)} more than "
                f"once. Add them up with {_ARGUMENT}.groupby(level=0).sum()."
            )
        lacking = universe.unknown(given.keys()) if hasattr(given, "keys") else []
        assets = universe.assets
        weights = universe.vector(universe.without(given, lacking), _ARGUMENT, 0.0)
        if lacking:
            others = Universe(pd.Index(lacking), True)
            rest = others.vector({name: given[name] for name in lacking}, _ARGUMENT, 0.0)
            assets, weights = assets.append(others.assets), np.append(weights, rest)
        if (wrong := np.isinf(weights)).any():
            raise ValueError(f"{_ARGUMENT} is infinite for {listing(assets[wrong], 5)}.")
        if not weights.any():
            raise ValueError(f"{_ARGUMENT} is 0 for every asset. Give the index's weights.")
        _check_total(float(weights.sum()), float(budget) if isinstance(budget, Real) else 1.0)
        return cls(assets, weights)

    @property
    def series(self) -> pd.Series:
        """By ticker."""
        return pd.Series(self.weights.copy(), self.assets, name="benchmark_weight")

    def active(self, weights: Floats) -> pd.Series:
        """w − b by ticker, for a weight for each asset of X."""
        held = np.append(weights, np.zeros(len(self.weights) - len(weights)))
        return pd.Series(held - self.weights, self.assets, name="active_weight")

    def spread_over(self, known: Mask, lack: str) -> Floats:
        """b, with the weight of the members that are not `known` shared among those that are.

        `lack` says what the others lack, as in "X has no usable returns".
        """
        unknown, sizes = ~known & (self.weights != 0), np.abs(self.weights)
        if not unknown.any():
            return self.weights
        share = sizes[unknown].sum() / sizes.sum()
        fact = f"{self._described(unknown)}, for which {lack}."
        if share > 0.5:
            hint = suggestion(self.assets[unknown][0], self.assets[known])
            raise ValueError(
                f"{fact} That is too much for the other members to stand in for. To keep assets "
                "out of the portfolio, leave them in the data and use exclude; or give a "
                f"covariance that covers them. {hint}"
            )
        warn(
            f"{fact} They cannot be held, and are taken to move as the rest of the index does, so "
            "the tracking error leaves out their own risk. A covariance that covers them counts it."
        )
        parts = np.where(known, sizes, 0.0) / sizes[known].sum()
        return np.where(known, self.weights, 0.0) + self.weights[unknown].sum() * parts

    def warn_of_gaps(self, values: Floats, remedy: str) -> bool:
        """Name the members that lack a return in some row of `values`, or a column, if any do."""
        gaps = np.ones(len(self.weights), dtype=bool)
        gaps[: values.shape[1]] = np.isnan(values).any(axis=0)
        if (members := gaps & (self.weights != 0)).any():
            warn(
                f"{self._described(members)}, for which X lacks some or all returns. Where one is "
                f"missing, that member is taken to move as the rest of the index does. {remedy}"
            )
        return bool(members.any())

    def _described(self, members: Mask) -> str:
        """The start of a message about these members, largest first."""
        sizes = np.abs(self.weights)
        order = np.argsort(-sizes[members], kind="stable")
        share = 100 * sizes[members].sum() / sizes.sum()
        return (
            f"{_ARGUMENT} gives {share:.3g}% of the index to {listing(self.assets[members][order])}"
        )

    def returns(self, values: Floats, drift: bool = False) -> Floats:
        """The index's return in each row, from returns with a column for each asset of X.

        A member with no return earns what the others do, and a row in which none has one is NaN.
        With `drift` the index holds its shares after the first row, and otherwise its weights.
        """
        members = np.flatnonzero(self.weights)
        weights, is_in_X = self.weights[members], members < values.shape[1]
        earned, period = np.full(len(values), np.nan), np.full(len(members), np.nan)
        for i, row in enumerate(values):
            period[is_in_X] = row[members[is_in_X]]
            known = ~np.isnan(period)
            if not (total := np.abs(weights[known]).sum()):
                continue
            filled = np.where(known, period, np.abs(weights[known]) @ period[known] / total)
            earned[i] = weights @ filled
            if drift and earned[i] > -1:
                weights = weights * (1 + filled) / (1 + earned[i])
        return earned


def _check_total(total: float, budget: float) -> None:
    """An index sums to 1, or else to the portfolio's budget."""
    if min(abs(total - 1), abs(total - budget)) <= _ROUNDING:
        return
    if abs(total) > _MANY_BUDGETS * max(abs(budget), 1.0):
        raise ValueError(
            f"{_ARGUMENT} sum to {total:g}. Give them as fractions: divide percentages by 100, and "
            "market values by their sum."
        )
    warn(
        f"{_ARGUMENT} sum to {total:.4g}, not to {budget or 1:g}. They are used as they are, so "
        "the difference counts as the index's cash. If it holds none, divide them by their sum."
    )
