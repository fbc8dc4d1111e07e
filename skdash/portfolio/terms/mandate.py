"""An estimator's constraints, as the rows and bounds of the one problem."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from skdash.core import (
    Ceiling,
    Floats,
    Indices,
    Limit,
    QuadraticProblem,
    RiskLimits,
    Rows,
    Selection,
    Trading,
    checked_count,
)
from skdash.exceptions import InfeasibleError
from skdash.labels import listing
from skdash.portfolio.risk.moments import Moments
from skdash.portfolio.terms.account import Account, NetReturn
from skdash.portfolio.terms.groups import exposure_rows, group_rows
from skdash.portfolio.universe import Universe
from skdash.tables.messages import warn

BUDGET = "the budget"


@dataclass(repr=False, eq=False, kw_only=True)
class Mandate:
    """The constraints that every portfolio estimator takes. `DashPortfolio` documents them."""

    min_weights: Any = 0.0
    max_weights: Any = 1.0
    budget: float | None = 1.0
    min_return: float | None = None
    min_assets: int = 0
    include: Any = None
    exclude: Any = None
    groups: Any = None
    group_limits: Any = None
    exposures: Any = None
    exposure_limits: Any = None
    min_position: Any = 0.0
    max_leverage: float | None = None
    max_short: float | None = None
    max_volatility: float | None = None
    previous_weights: Any = None
    transaction_costs: Any = 0.0
    holding_periods: float = 1
    max_turnover: float | None = None
    max_trades: int | None = None
    unknown_assets: str = "raise"


class Terms(NamedTuple):
    """A mandate on given moments. `problem` minimises w'Σw over the usable assets, under it."""

    problem: QuadraticProblem
    account: Account
    net: NetReturn


_fitted = ContextVar[list[Mandate] | None]("fitted", default=None)


@contextmanager
def fitted_mandates() -> Iterator[list[Mandate]]:
    """The portfolios that are fitted meanwhile, however deep in another estimator's `fit`."""
    fitted: list[Mandate] = []
    token = _fitted.set(fitted)
    try:
        yield fitted
    finally:
        _fitted.reset(token)


def terms_of(estimator: Mandate, k: int, moments: Moments) -> Terms:
    """Check all of the estimator's constraints, and state them."""
    if (fitted := _fitted.get()) is not None:
        fitted.append(estimator)
    if estimator.unknown_assets not in ("raise", "ignore"):
        raise ValueError(
            f"unknown_assets must be 'raise' or 'ignore', not {estimator.unknown_assets!r}."
        )
    universe = Universe(moments.assets, moments.named, estimator.unknown_assets == "ignore")
    if (periods := checked_number(estimator.holding_periods, "holding_periods")) <= 0:
        raise ValueError(f"holding_periods must be above 0, not {periods:g}.")
    account = Account.of(estimator.previous_weights, estimator.transaction_costs, periods, universe)
    account.warn_of_sales(moments.usable)
    least = universe.vector(estimator.min_position, "min_position", 0.0)
    if (wrong := ~np.isfinite(least) | (least < 0)).any():
        raise ValueError(
            f"min_position is a size, long or short, so it must be finite and at least 0. It is "
            f"not for {listing(universe.assets[wrong], 5)}."
        )
    problem, net = (
        _plain_problem(estimator, k, moments, universe, least),
        account.net_return(moments.mean, moments.usable),
    )
    account.warn_of_units(estimator.budget)
    problem = replace(problem, trading=_trading(estimator, account, least, moments.usable))
    if estimator.min_return is not None:
        problem = net.at_least(problem, checked_number(estimator.min_return, "min_return"))
    problem = with_ceiling(problem, "max_volatility", estimator.max_volatility, problem.mu)
    return Terms(problem, account, net)


def with_ceiling(
    problem: QuadraticProblem, name: str, most: Any, mu: Floats, constant: float = 0.0
) -> QuadraticProblem:
    """A problem whose Σ is unscaled, with √(w'Σw − mu'w + constant) ≤ most unless that is None."""
    if (most := _checked_limit(most, name)) is None:
        return problem
    others = () if problem.risk is None else problem.risk.ceilings
    ceilings = (*others, Ceiling(name, most * most, mu, constant))
    return replace(problem, risk=RiskLimits(problem.sigma, 1.0, ceilings))


def _trading(
    estimator: Mandate, account: Account, least: Floats, usable: Indices
) -> Trading | None:
    """None if the mandate has no use for it."""
    p, sold = len(usable), account.sold(usable)
    limits = []
    for name, quantity, terms in (
        ("max_turnover", "a turnover", {"traded": 1.0, "offset": float(sold.sum())}),
        ("max_leverage", "a leverage", {"gross": 1.0}),
        ("max_short", "short positions", {"gross": 0.5, "linear": -0.5}),
    ):
        most = _checked_limit(getattr(estimator, name), name)
        if most is not None and (account.is_given or name != "max_turnover"):
            limits.append(Limit.of(name, most, p, quantity=quantity, **terms))
    trades = (
        None if estimator.max_trades is None else checked_count(estimator.max_trades, "max_trades")
    )
    trades = trades if account.is_given else None
    if not (limits or least.any() or account.costs.any() or trades is not None):
        return None
    previous, others = account.previous[usable], int(np.count_nonzero(sold))
    return Trading(previous, np.zeros(p), least[usable], trades, others, tuple(limits))


def _plain_problem(
    estimator: Mandate, k: int, moments: Moments, universe: Universe, least: Floats
) -> QuadraticProblem:
    """The counts, the bounds and the rows. `least` is each asset's `min_position`."""
    assets, usable, p = moments.assets, moments.usable, len(universe)
    lower = _bound(estimator.min_weights, universe, "min_weights", 0.0, -np.inf)
    upper = _bound(estimator.max_weights, universe, "max_weights", 1.0, np.inf)
    include = universe.mask(estimator.include, "include")
    exclude = universe.mask(estimator.exclude, "exclude")
    dropped = ~np.isin(np.arange(p), usable)
    k = checked_count(k, "k")
    min_k = checked_count(estimator.min_assets, "min_assets")

    allowed = ~exclude & ~dropped
    crossed = allowed & ((lower > upper) | (lower == np.inf) | (upper == -np.inf))
    if crossed.any():
        first = np.flatnonzero(crossed)[0]
        raise ValueError(
            f"min_weights is above max_weights for {listing(assets[crossed])} "
            f"({lower[first]:g} against {upper[first]:g}). To keep an asset out, use exclude."
        )
    if min_k and (allowed & (lower <= 0) & (upper >= 0) & (least == 0)).any():
        raise ValueError(
            f"min_assets={min_k} needs bounds that exclude 0, or an asset could count with a "
            "weight of 0. Set a positive min_weights or min_position, such as 0.01."
        )
    if (include & exclude).any():
        raise InfeasibleError(f"include and exclude both name {listing(assets[include & exclude])}")
    if (include & dropped).any():
        raise InfeasibleError(
            f'include names {listing(assets[include & dropped])}, which missing="drop_assets" '
            'leaves out for missing returns. Use missing="drop_rows", or do not include them.'
        )
    if include.sum() > k:
        raise InfeasibleError(f"include names {include.sum()} assets, but k={k}. Raise k.")
    if min_k > min(k, allowed.sum()):
        limit = f"k={k}" if min_k > k else f"only {allowed.sum()} assets can be held"
        raise InfeasibleError(f"min_assets={min_k}, but {limit}. Lower min_assets.")

    rows = group_rows(estimator.groups, estimator.group_limits, universe)
    rows += exposure_rows(estimator.exposures, estimator.exposure_limits, universe, allowed)
    rows = [(name, row[usable], low, high) for name, row, low, high in rows]
    if estimator.budget is not None:
        budget = checked_number(estimator.budget, "budget")
        rows.insert(0, (BUDGET, np.ones(len(usable)), budget, budget))
    return QuadraticProblem(
        sigma=moments.sigma,
        mu=np.zeros(len(usable)),
        selection=Selection(min(k, len(usable)), include[usable], exclude[usable], min_k),
        lower=np.where(allowed, lower, 0.0)[usable],
        upper=np.where(allowed, upper, 0.0)[usable],
        rows=Rows.of(len(usable), rows),
        floor=0.0,
    )


def warn_if_empty(problem: QuadraticProblem, weights: Floats) -> None:
    """Warn, with the reason, if nothing is held."""
    if not weights.any():
        warn(f"The portfolio is empty: {why_empty(problem)}.")


def why_empty(problem: QuadraticProblem) -> str:
    """Why the answer holds nothing."""
    allowed = ~problem.exclude
    can_buy, can_sell = (problem.upper[allowed] > 0).any(), (problem.lower[allowed] < 0).any()
    names = problem.rows.names
    if not problem.k:
        return "k=0 allows no asset"
    if not allowed.any():
        return "exclude leaves no asset"
    if not (can_buy or can_sell):
        return "min_weights and max_weights allow no weight but 0"
    if BUDGET in names and not can_sell:
        return "budget=0 needs short sales, which min_weights forbids. Make min_weights negative"
    if BUDGET in names and not can_buy:
        return "budget=0 needs purchases, which max_weights forbids. Make max_weights positive"
    if BUDGET in names and problem.k == 1:
        return "budget=0 needs a long and a short position, but k=1. Raise k"
    limits = " and group_limits" * any(name.startswith("group") for name in names)
    return (
        f"budget={0 if BUDGET in names else None} allows that, and nothing that was found within "
        f"min_weights, max_weights{limits} does better. Set a budget or a min_return"
    )


def checked_number(value: Any, name: str) -> float:
    """A finite real number."""
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def _checked_limit(value: Any, name: str) -> float | None:
    """A number of at least 0, or None for no limit."""
    if value is None or (isinstance(value, Real) and value == np.inf):
        return None
    if checked_number(value, name) < 0:
        raise ValueError(f"{name} must be at least 0, or None for no limit, not {value:g}.")
    return float(value)


def _bound(value: Any, universe: Universe, argument: str, default: float, none: float) -> Floats:
    """None means no bound; an asset that a dict leaves out keeps the default one."""
    if isinstance(value, Mapping):
        value = {name: none if bound is None else bound for name, bound in value.items()}
    return universe.vector(none if value is None else value, argument, default)
