"""What trades cost, and how much may be traded."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from numbers import Real

import numpy as np

from skdash.core import Floats, Limit, QuadraticProblem, checked_count
from skdash.labels import listing
from skdash.portfolio.terms.account import Account
from skdash.portfolio.terms.mandate import Mandate
from skdash.portfolio.terms.term import (
    Context,
    Cost,
    Term,
    checked_aversion,
    checked_limit,
    checked_number,
)
from skdash.portfolio.terms.usage import Form, Usage, of_limits
from skdash.portfolio.universe import Universe

# Sums of weights that differ by less than this differ by rounding.
_ROUNDING = 1e-12


class TransactionCosts(Cost):
    """A rate for each unit of weight that is traded."""

    argument = "transaction_costs"

    def priced(
        self, account: Account, mandate: Mandate, universe: Universe, lacking: list[Hashable]
    ) -> Account:
        rates = account.per_asset(mandate.transaction_costs, self.argument, 0.0, universe, lacking)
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


class FixedCost(Cost):
    """What each trade costs whatever its size."""

    argument = "fixed_cost"

    def priced(
        self, account: Account, mandate: Mandate, universe: Universe, lacking: list[Hashable]
    ) -> Account:
        if not 0 <= (cost := checked_number(mandate.fixed_cost, self.argument)) < 1:
            raise ValueError(
                f"fixed_cost must be at least 0 and below 1, not {cost:g}. It is a fraction of the "
                "portfolio's value: 5 a trade on an account of 50,000 is 0.0001."
            )
        return replace(account, fixed_cost=cost)

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        """As for `TransactionCosts`."""
        return context.with_trading(problem) if context.account.fixed_cost else problem

    def charges(self, account: Account, trades: Floats) -> Floats:
        return account.fixed_cost * (trades != 0)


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
        if not (TransactionCosts().is_set(mandate) or FixedCost().is_set(mandate)):
            return "trading is free. Give transaction_costs or a fixed_cost."
        return ""


class ForcedSales(Term):
    """Whether the limits on trading count the sale of what cannot be held, and its reinvestment.

    Its note has the previous weights of those assets, as "free" for the limits to read, or as
    "counted" with their "tickers" for an error to name.
    """

    argument = "forced_sales"

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        rule = context.mandate.forced_sales
        if not (isinstance(rule, str) and rule in ("count", "free")):
            raise ValueError(f"forced_sales must be 'count' or 'free', not {rule!r}.")
        context.account.warn_of_sales(context.moments.usable, are_counted=rule == "count")
        if not (must_sell := context.must_sell(problem)).any():
            return problem
        account, mandate = context.account, context.mandate
        if rule == "free":
            context.notes[self.argument] = {"free": account.previous[must_sell]}
        elif mandate.max_turnover is not None or mandate.max_trades is not None:
            tickers = listing(account.assets[must_sell], 5)
            note = {"counted": account.previous[must_sell], "tickers": tickers}
            context.notes[self.argument] = note
        return problem

    def hint(self, problem: QuadraticProblem) -> str:
        if self.note is None or "counted" not in self.note:
            return ""
        return (
            f"{np.abs(self.note['counted']).sum():.2%} of the portfolio, in "
            f"{self.note['tickers']}, can no longer be held, and its sale counts against the "
            'limits on trading. With forced_sales="free" it does not.'
        )

    @classmethod
    def free_in(cls, context: Context) -> Floats:
        """The previous weight of each asset whose sale is not counted."""
        return np.asarray(context.notes.get(cls.argument, {}).get("free", ()), dtype=float)


class MaxTurnover(Term):
    """A limit on sum(|w − previous|). A purchase from cash is free of it."""

    argument, depends_on_holdings = "max_turnover", True

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        most = checked_limit(context.mandate.max_turnover, self.argument)
        if most is None or not context.account.is_given:
            return problem
        sold = float(context.account.sold(context.moments.usable).sum())
        free = ForcedSales.free_in(context)
        proceeds, counted = float(free.sum()), sold - float(np.abs(free).sum())
        limit = Limit.of(
            self.argument, most, problem.size, traded=1.0, offset=counted - abs(proceeds),
            quantity="a turnover",
        )  # fmt: skip
        problem = context.with_limit(problem, limit)
        budget, held = context.mandate.budget, float(context.account.previous.sum())
        if not proceeds or (
            budget is not None and np.sign(proceeds) * (budget - held) > -_ROUNDING
        ):
            return problem
        return context.with_limit(problem, self._on_opposite_trades(most, free, context))

    def _on_opposite_trades(self, most: float, free: Floats, context: Context) -> Limit:
        """Proceeds that the budget lets lie idle must not pay for more sales.

        Where the forced trades cover short positions, it is the purchases that this limits.
        """
        sign, account, usable = np.sign(free.sum()), context.account, context.moments.usable
        # The sales are the sum of (|trade| − trade) / 2 over all the assets.
        offset = (account.sold(usable).sum() + sign * account.previous.sum()) / 2
        offset -= (sign * free).clip(min=0.0).sum()
        trades = "sales" if sign > 0 else "purchases"
        return Limit.of(
            f"{self.argument} on {trades}", most, len(usable), linear=-sign / 2, traded=0.5,
            offset=float(offset), quantity=trades,
        )  # fmt: skip

    def usages(self, problem: QuadraticProblem, x: Floats) -> Iterable[Usage]:
        for part in ("", " on sales", " on purchases"):
            for usage in of_limits(problem, x, self.argument + part):
                yield usage._replace(value=max(usage.value, 0.0))


class MaxTrades(Term):
    """The most assets whose weight may change. A purchase from cash is free of it.

    A forced sale that is free brings one more free trade, to invest its proceeds.
    """

    argument, depends_on_holdings = "max_trades", True

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        if context.mandate.max_trades is None:
            return problem
        most = checked_count(context.mandate.max_trades, self.argument)
        if not context.account.is_given:
            return problem
        others = context.trading(problem).other_trades - 2 * len(ForcedSales.free_in(context))
        return context.with_trading(problem, max_trades=most, other_trades=others)

    def usages(self, problem: QuadraticProblem, x: Floats) -> Iterable[Usage]:
        if (trading := problem.trading) is not None and (most := trading.max_trades) is not None:
            yield Usage.of(Form.COUNT, self.argument, max(trading.trades(x), 0), -np.inf, most, 0.0)
