"""What is held before a fit, and what it costs to change that."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import (
    Floats,
    Indices,
    Limit,
    LowRank,
    QuadraticProblem,
    Rows,
    Trading,
    checking_arrays,
)
from skdash.labels import listing
from skdash.portfolio.universe import Universe, as_series
from skdash.tables.frames import is_table
from skdash.tables.messages import warn

RETURN_ROW = "the expected return (min_return)"
_MANY_BUDGETS = 20
# As a share of the whole portfolio: far below the tolerance of any limit.
_DUST = 1e-11


@dataclass(frozen=True, eq=False)
class Account:
    """The previous weights and the costs. Pickles name this class and its fields.

    Attributes
    ----------
    assets : Index
        Those of X in their order, and then any that are held but that X lacks.
    previous, costs : ndarray
        For each of those, its weight and the cost of trading one unit.
    is_given : bool
        Whether there were `previous_weights`.
    holding_periods : float
    fixed_cost : float
        What each trade costs whatever its size.
    """

    assets: pd.Index
    previous: Floats
    costs: Floats
    is_given: bool = False
    holding_periods: float = 1.0
    fixed_cost: float = 0.0

    @classmethod
    def of(cls, weights: Any, universe: Universe, periods: float = 1.0) -> Account:
        """Check `previous_weights`. Trading is free until the costs have `priced` the account."""
        weights = as_series(weights, "previous_weights") if is_table(weights) else weights
        if isinstance(weights, pd.Series) and weights.index.has_duplicates:
            raise ValueError(
                f"previous_weights gives {listing(weights.index[weights.index.duplicated()], 5)} "
                "more than once. Add up the lots with previous_weights.groupby(level=0).sum()."
            )
        assets, lacking = universe.assets, unknown_holdings(weights, universe)
        previous = universe.vector(universe.without(weights, lacking), "previous_weights", 0.0)
        if lacking:
            others = Universe(pd.Index(lacking), True)
            held = others.vector({name: weights[name] for name in lacking}, "previous_weights", 0.0)
            assets = assets.append(others.assets[held != 0])
            previous = np.append(previous, held[held != 0])
        if (wrong := ~np.isfinite(previous)).any():
            raise ValueError(
                f"previous_weights must be finite, and is not for {listing(assets[wrong], 5)}."
            )
        return cls(assets, previous, np.zeros(len(assets)), weights is not None, periods)

    @classmethod
    def empty(cls, assets: pd.Index) -> Account:
        """Nothing is held, and trading is free."""
        return cls(assets, np.zeros(len(assets)), np.zeros(len(assets)))

    @property
    def has_costs(self) -> bool:
        """Whether any trade costs anything."""
        return bool(self.costs.any() or self.fixed_cost)

    @property
    def is_in_use(self) -> bool:
        """Whether there is anything to report."""
        return self.is_given or self.has_costs

    @property
    def holdings(self) -> pd.Series:
        """The previous weights by asset."""
        return pd.Series(self.previous, self.assets)

    def per_asset(
        self, given: Any, argument: str, default: float, universe: Universe, lacking: list[Hashable]
    ) -> Floats:
        """An argument's value for each of `assets`. See `unknown_holdings` for `lacking`.

        An array has no entry for a ticker that X lacks, so that one gets the highest.
        """
        values = universe.vector(universe.without(given, lacking), argument, default)
        with checking_arrays:
            gone = self.assets[len(universe) :]
        if len(gone) and isinstance(given, Mapping | pd.Series):
            named = {name: given[name] for name in gone if name in given}
            return np.append(values, Universe(gone, True).vector(named, argument, default))
        return np.append(values, np.full(len(gone), values.max()))

    def sold(self, usable: Indices) -> Floats:
        """How much of each asset has to be sold, as it is not among the `usable` ones."""
        sold = np.abs(self.previous)
        sold[usable] = 0.0
        return sold

    def warn_of_sales(self, usable: Indices, *, are_counted: bool) -> None:
        """Name the assets that are sold for want of returns."""
        if (sold := self.sold(usable)).any():
            warn(
                f"previous_weights holds {listing(self.assets[sold > 0])}, for which X has "
                f"no usable returns. All of that, {sold.sum():.2%}, is sold"
                + (", and counts as trades and as turnover." if are_counted else ".")
            )

    def warn_of_units(self, budget: float | None) -> None:
        """A book in percent, in money or in shares is far larger than the budget."""
        if budget and abs(total := self.previous.sum()) > _MANY_BUDGETS * abs(budget):
            warn(
                f"previous_weights sum to {total:g}, but budget is {budget:g}. Give them as "
                "fractions of the portfolio's value, and not in percent, money or shares."
            )

    def changes(self, weights: Floats) -> Floats:
        """Each asset's trade, for a weight for each asset of X."""
        return np.append(weights, np.zeros(len(self.previous) - len(weights))) - self.previous

    def without_dust(self, x: Floats, problem: QuadraticProblem, usable: Indices) -> Floats:
        """x, with each trade that is only rounding undone where the asset's own bounds allow."""
        if not self.is_given:
            return x
        previous = self.previous[usable]
        least = 0.0 if problem.trading is None else problem.trading.min_size
        fits = (problem.lower <= previous) & (previous <= problem.upper)
        dust = (x != 0) & (np.abs(x - previous) <= _DUST * np.abs(x).sum())
        return np.where(dust & fits & (np.abs(previous) >= least), previous, x)

    def net_return(self, mean: Floats, usable: Indices) -> NetReturn:
        """Over the usable assets."""
        rates = self.costs / self.holding_periods
        per_trade, sold = self.fixed_cost / self.holding_periods, self.sold(usable)
        sunk = float(rates @ sold + per_trade * np.count_nonzero(sold))
        return NetReturn(mean, self.previous[usable], rates[usable], sunk, per_trade)


def unknown_holdings(weights: Any, universe: Universe) -> list[Hashable]:
    """The tickers that `previous_weights` names and X lacks. Rates may name them too."""
    weights = as_series(weights, "previous_weights") if is_table(weights) else weights
    return universe.unknown(weights.keys()) if isinstance(weights, Mapping | pd.Series) else []


@dataclass(frozen=True, eq=False)
class NetReturn:
    """The expected return less the costs, per period.

    That is mean'w − rates'|w − previous| − per_trade · trades − sunk, where `sunk` is what it costs
    to sell the assets that w has no entry for.
    """

    mean: Floats
    previous: Floats
    rates: Floats
    sunk: float = 0.0
    per_trade: float = 0.0

    def __call__(self, x: Floats) -> float:
        costs = self.rates @ np.abs(x - self.previous)
        costs += self.per_trade * np.count_nonzero(x != self.previous)
        return float(self.mean @ x - costs) - self.sunk

    def restrict(self, index: Indices) -> NetReturn:
        """For portfolios of these assets alone."""
        sales = self.rates * np.abs(self.previous) + self.per_trade * (self.previous != 0)
        sunk = self.sunk + float(np.delete(sales, index).sum())
        parts = self.mean[index], self.previous[index], self.rates[index]
        return NetReturn(*parts, sunk, self.per_trade)

    def _priced(self, trading: Trading, weight: float) -> Trading:
        """With this multiple of the costs in the objective."""
        return replace(trading, costs=weight * self.rates, fixed_cost=weight * self.per_trade)

    def utility(
        self, problem: QuadraticProblem, aversion: float, reward: float = 1.0
    ) -> QuadraticProblem:
        """Minimise aversion · w'Σw − reward · net return, given the problem of least variance."""
        p, trading, risk = problem.size, problem.trading, problem.risk
        return replace(
            problem,
            sigma=problem.sigma.times(aversion)
            if aversion
            else LowRank(np.zeros((1, p)), np.zeros(p)),
            mu=reward * self.mean,
            constant=reward * self.sunk,
            floor=-np.inf,
            trading=trading and self._priced(trading, reward),
            risk=risk and replace(risk, aversion=aversion),
        )

    def charged(self, problem: QuadraticProblem, aversion: float) -> QuadraticProblem:
        """A problem of least variance, with `aversion` times the costs added to its objective."""
        if not aversion or problem.trading is None:
            return problem
        trading = self._priced(problem.trading, aversion)
        return replace(problem, trading=trading, constant=problem.constant + aversion * self.sunk)

    def at_least(self, problem: QuadraticProblem, floor: float) -> QuadraticProblem:
        """The problem with a floor on the net return as well."""
        if not (self.rates.any() or self.sunk or self.per_trade):
            old = problem.rows
            rows = list(zip(old.names, old.matrix, old.lower, old.upper, strict=True))
            rows.append((RETURN_ROW, self.mean, floor, np.inf))
            return replace(problem, rows=Rows.of(problem.size, rows))
        limit = Limit(
            "min_return", -floor, -self.mean, self.rates, np.zeros(problem.size), self.sunk,
            "a net return", is_floor=True, per_trade=self.per_trade,
        )  # fmt: skip
        trading = problem.trading or Trading.none(problem.size)
        return replace(problem, trading=replace(trading, limits=(*trading.limits, limit)))
