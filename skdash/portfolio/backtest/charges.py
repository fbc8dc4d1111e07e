"""What a refit pays for its trades, whichever estimator is around the skdash portfolio."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import pandas as pd
from sklearn.base import BaseEstimator

from skdash.core import Floats
from skdash.portfolio.backtest import nested
from skdash.portfolio.terms.catalogue import account_of, charges, costs_of, trades_at_a_price
from skdash.portfolio.terms.mandate import Mandate
from skdash.portfolio.universe import Universe
from skdash.tables.messages import warn


class Tariff(NamedTuple):
    """The terms of trading behind weights that an outer estimator has set.

    Attributes
    ----------
    owner : str
        That estimator's class.
    costs : list of Mandate
        The costs of each skdash portfolio inside it that has any.
    is_hidden : bool
        Whether one that trades at a price was made inside `fit`, out of the backtest's reach.
    """

    owner: str
    costs: list[Mandate]
    is_hidden: bool

    @classmethod
    def of(cls, model: BaseEstimator, fitted: list[Mandate]) -> Tariff:
        """From the model's own arguments, or else from the portfolios that its fit has `fitted`."""
        final, is_told = nested.final_step(model), nested.depends_on_holdings(model)
        parts = (is_told and nested.portfolios_in(final)) or fitted
        costs = [costs for costs in map(costs_of, parts) if costs is not None]
        is_hidden = not is_told and any(map(trades_at_a_price, fitted))
        return cls(type(final).__name__, costs, is_hidden)

    def cost(self, held: pd.Series, weights: Floats, universe: Universe) -> float | None:
        """Of going from `held` to these weights; None where the rates are unclear."""
        universe = replace(universe, lenient=True)
        try:
            accounts = [account_of(costs, held, universe) for costs in self.costs]
        except ValueError:  # An array of costs for only some of the assets.
            return None
        paid = [float(charges(account, weights).sum()) for account in accounts]
        return max(paid, default=0.0) if len(set(paid)) <= 1 else None


def warn_of_tariffs(estimator: BaseEstimator, tariffs: list[Tariff], unclear: int) -> None:
    """Say which costs and limits had no effect. `unclear` refits could not be charged."""
    hidden = [tariff.owner for tariff in tariffs if tariff.is_hidden]
    if others := [name for name in nested.uncharged_in(estimator) if name not in hidden]:
        warn(
            f"{others[0]} has costs or limits on trading, but only skdash's estimators are charged "
            "and told what they hold, so this backtest trades for free. Use that library's own."
        )
    if unclear:
        warn(
            f"The costs of {unclear} refits are not charged: the portfolios inside "
            f"{tariffs[0].owner} have different transaction_costs, or an array for only some of "
            "the assets. Give them all the same, as one number or a dict by ticker."
        )
    if hidden:
        warn(
            f"{hidden[0]} sets up a portfolio with costs or limits on trading inside its fit, "
            "where the backtest cannot tell it what it holds. "
            + "Any costs are charged on the trades that are made. "
            * (not unclear)
            + "It chooses as if from cash, free of max_turnover and max_trades. Make the "
            f"portfolio, with its costs, an argument of {hidden[0]}."
        )
