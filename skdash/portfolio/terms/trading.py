"""What trades cost, and how much may be traded."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Floats, Limit, QuadraticProblem, checked_count, checking_arrays
from skdash.labels import listing
from skdash.portfolio.terms.account import Account
from skdash.portfolio.terms.mandate import Mandate
from skdash.portfolio.terms.term import Context, Cost, Term, checked_aversion, checked_limit
from skdash.portfolio.terms.usage import Form, Usage, of_limits
from skdash.portfolio.universe import Universe


class TransactionCosts(Cost):
    """A rate for each unit of weight that is traded."""

    argument = "transaction_costs"

    def priced(
        self, account: Account, mandate: Mandate, universe: Universe, lacking: list[Hashable]
    ) -> Account:
        costs = mandate.transaction_costs
        rates = universe.vector(universe.without(costs, lacking), self.argument, 0.0)
        if len(account.assets) > len(universe):
            with checking_arrays:
                gone = account.assets[len(universe) :]
            rates = np.append(rates, _costs_of(gone, costs, rates))
        if (wrong := ~(np.isfinite(rates) & (rates >= 0))).any():
            raise ValueError(
                "transaction_costs must be finite and at least 0, and is not for "
                f"{listing(account.assets[wrong], 5)}."
            )
        return replace(account, costs=rates)

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        """Only say what is held: the rates enter with the net return, where that is used."""
        return context.with_trading(problem) if context.account.costs.any() else problem

    def charges(self, account: Account, trades: Floats) -> Floats:
        return account.costs * np.abs(trades)


class CostAversion(Term):
    """The weight of the costs in an objective that has no return in it."""

    argument = "cost_aversion"
    objectives = ("min_variance", "min_tracking_error")

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        """Only check it: an estimator sets the objective, with `NetReturn.charged`."""
        checked_aversion(context.mandate.cost_aversion, self.argument)
        return problem

    def why_idle(self, mandate: Mandate) -> str:
        if not (isinstance(mandate.cost_aversion, Real) and mandate.cost_aversion > 0):
            return ""
        if (objective := getattr(mandate, "objective", None)) not in self.objectives:
            return f"objective={objective!r} has the costs in its net return. Leave it at 0."
        if not TransactionCosts().is_set(mandate):
            return "trading is free. Give transaction_costs."
        return ""


class MaxTurnover(Term):
    """A limit on sum(|w − previous|). A purchase from cash is free of it."""

    argument, depends_on_holdings = "max_turnover", True

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        most = checked_limit(context.mandate.max_turnover, self.argument)
        if most is None or not context.account.is_given:
            return problem
        sold = float(context.account.sold(context.moments.usable).sum())
        limit = Limit.of(
            self.argument, most, problem.size, traded=1.0, offset=sold, quantity="a turnover"
        )
        return context.with_limit(problem, limit)

    def usages(self, problem: QuadraticProblem, x: Floats) -> Iterable[Usage]:
        return of_limits(problem, x, self.argument)


class MaxTrades(Term):
    """The most assets whose weight may change. A purchase from cash is free of it."""

    argument, depends_on_holdings = "max_trades", True

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        if context.mandate.max_trades is None:
            return problem
        most = checked_count(context.mandate.max_trades, self.argument)
        if not context.account.is_given:
            return problem
        return context.with_trading(problem, max_trades=most)

    def usages(self, problem: QuadraticProblem, x: Floats) -> Iterable[Usage]:
        if (trading := problem.trading) is not None and (most := trading.max_trades) is not None:
            yield Usage.of(Form.COUNT, self.argument, trading.trades(x), -np.inf, most, 0.0)


def _costs_of(gone: pd.Index, costs: Any, rates: Floats) -> Floats:
    """An array has no entry for a ticker that X lacks, so that pays the highest."""
    if isinstance(costs, Mapping | pd.Series):
        named = {name: costs[name] for name in gone if name in costs}
        return Universe(gone, True).vector(named, "transaction_costs", 0.0)
    return np.full(len(gone), rates.max())
