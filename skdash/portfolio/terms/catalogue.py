"""The list of terms, and what the estimators, the reports and the backtest ask of them all."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from skdash.core import Floats, QuadraticProblem, Rows, Selection, checked_count
from skdash.exceptions import InfeasibleError
from skdash.portfolio.index_weights import IndexWeights
from skdash.portfolio.risk.moments import Moments
from skdash.portfolio.terms.account import Account, NetReturn, unknown_holdings
from skdash.portfolio.terms.active import ActiveExposureLimits, ActiveGroupLimits, MaxActiveWeight
from skdash.portfolio.terms.ceilings import MaxTrackingError, MaxVolatility
from skdash.portfolio.terms.counts import Conflicts, GroupCounts
from skdash.portfolio.terms.leverage import MaxLeverage, MaxShort
from skdash.portfolio.terms.linear import ExposureLimits, GroupLimits, MinReturn, WeightBudget
from skdash.portfolio.terms.mandate import Mandate, note_fit
from skdash.portfolio.terms.positions import Bounds, IncludeExclude, MinAssets, MinPosition
from skdash.portfolio.terms.term import Context, Cost, Term, checked_number
from skdash.portfolio.terms.trade_size import MaxTrade
from skdash.portfolio.terms.trading import (
    CostAversion,
    FixedCost,
    ForcedSales,
    MaxTrades,
    MaxTurnover,
    TransactionCosts,
)
from skdash.portfolio.terms.usage import Usage
from skdash.portfolio.universe import Universe

# Each sees the problem as those before it have left it. The budget has to be the first row.
ALL_TERMS: list[Term] = [
    IncludeExclude(),
    Bounds(),
    ForcedSales(),
    MaxActiveWeight(),
    MaxTrade(),
    MinPosition(),
    MinAssets(),
    GroupCounts(),
    Conflicts(),
    WeightBudget(),
    GroupLimits(),
    ExposureLimits(),
    ActiveGroupLimits(),
    ActiveExposureLimits(),
    TransactionCosts(),
    FixedCost(),
    CostAversion(),
    MaxTurnover(),
    MaxLeverage(),
    MaxShort(),
    MaxTrades(),
    MinReturn(),
    MaxVolatility(),
    MaxTrackingError(),
]


class Statement(NamedTuple):
    """A mandate on given moments. `problem` minimises w'Σw over the usable assets, under it."""

    problem: QuadraticProblem
    account: Account
    net: NetReturn
    notes: dict[str, Any]


def statement_of(
    mandate: Mandate, k: int, moments: Moments, index: IndexWeights | None = None
) -> Statement:
    """Check all of an estimator's terms, and state them. A tracker's may need its `index`."""
    note_fit(mandate)
    if mandate.unknown_assets not in ("raise", "ignore"):
        raise ValueError(
            f"unknown_assets must be 'raise' or 'ignore', not {mandate.unknown_assets!r}."
        )
    outsiders = () if index is None else tuple(index.assets[len(moments.assets) :])
    universe = Universe(
        moments.assets, moments.named, mandate.unknown_assets == "ignore", outsiders
    )
    if (periods := checked_number(mandate.holding_periods, "holding_periods")) <= 0:
        raise ValueError(f"holding_periods must be above 0, not {periods:g}.")
    account = account_of(mandate, mandate.previous_weights, universe, periods)
    net = account.net_return(moments.mean, moments.usable)
    context = Context(mandate, checked_count(k, "k"), moments, universe, account, net, index)
    problem = _least_variance(moments, context.k)
    for term in ALL_TERMS:
        problem = term.state(problem, context)
    return Statement(problem, account, net, context.notes)


def _least_variance(moments: Moments, k: int) -> QuadraticProblem:
    """With no constraint but k."""
    p = len(moments.usable)
    return QuadraticProblem(
        sigma=moments.sigma,
        mu=np.zeros(p),
        selection=Selection(min(k, p), np.zeros(p, dtype=bool), np.zeros(p, dtype=bool)),
        lower=np.full(p, -np.inf),
        upper=np.full(p, np.inf),
        rows=Rows.of(p),
        floor=0.0,
    )


def account_of(mandate: Mandate, held: Any, universe: Universe, periods: float = 1.0) -> Account:
    """An account that holds these weights, and trades at the mandate's rates."""
    account, lacking = Account.of(held, universe, periods), unknown_holdings(held, universe)
    for cost in _costs():
        account = cost.priced(account, mandate, universe, lacking)
    return account


def charges(account: Account, weights: Floats) -> Floats:
    """What each of the account's assets pays on the way to these weights, over all the costs."""
    trades = account.changes(weights)
    return np.sum([cost.charges(account, trades) for cost in _costs()], axis=0)


def costs_of(mandate: Mandate) -> Mandate | None:
    """A mandate with these costs and nothing else; None if trading is free."""
    costs = {c.argument: getattr(mandate, c.argument) for c in _costs() if c.is_set(mandate)}
    return Mandate(**costs) if costs else None


def _costs() -> list[Cost]:
    return [term for term in ALL_TERMS if isinstance(term, Cost)]


def trading_arguments() -> list[str]:
    """The arguments whose effect depends on what is held."""
    return [term.argument for term in ALL_TERMS if term.depends_on_holdings]


def trades_at_a_price(optimiser: Any) -> bool:
    """Whether an optimiser, which may be another library's, has costs or limits on trading."""
    return any(term.is_set(optimiser) for term in ALL_TERMS if term.depends_on_holdings)


def idle_cautions(mandate: Mandate) -> list[str]:
    """A warning for each reason why some limits have no effect."""
    idle: dict[str, list[str]] = {}
    for term in ALL_TERMS:
        if reason := term.why_idle(mandate):
            setting = f"{term.argument}={float(getattr(mandate, term.argument)):g}"
            idle.setdefault(reason, []).insert(0, setting)
    return [
        f"{' and '.join(names)} {'has' if len(names) == 1 else 'have'} no effect, as {reason}"
        for reason, names in idle.items()
    ]


def _with_notes(notes: Mapping[str, Any] | None) -> list[Term]:
    """The terms of a fit. Those that left a note come first, as they narrow others' bounds."""
    notes = notes or {}
    noted = [term.with_note(notes[term.argument]) for term in ALL_TERMS if term.argument in notes]
    return noted + [term for term in ALL_TERMS if term.argument not in notes]


@contextmanager
def with_hints(statement: Statement) -> Iterator[None]:
    """Add what the terms can say to an error that their problem is infeasible."""
    try:
        yield
    except InfeasibleError as error:
        hints = [term.hint(statement.problem) for term in _with_notes(statement.notes)]
        if any(hints):
            raise InfeasibleError(" ".join([str(error), *filter(None, hints)])) from None
        raise


def usages(
    problem: QuadraticProblem, x: Floats, notes: Mapping[str, Any] | None = None
) -> list[Usage]:
    """Each limit on the whole portfolio, but for k and the budget."""
    found = [usage for term in _with_notes(notes) for usage in term.usages(problem, x)]
    return sorted(found, key=lambda usage: usage.form)


def own_limits(
    problem: QuadraticProblem, x: Floats, notes: Mapping[str, Any] | None = None
) -> np.ndarray:
    """The first argument that stops each asset's weight; "" for none."""
    terms = _with_notes(notes)
    at = {name: mask for term in terms for name, mask in term.reached(problem, x).items()}
    return np.select(list(at.values()), list(at), "")
