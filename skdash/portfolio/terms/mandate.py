"""The arguments that set a portfolio's terms."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


@dataclass(repr=False, eq=False, kw_only=True)
class Mandate:
    """The constraints that every portfolio estimator takes. `fragments.py` describes them."""

    min_weights: Any = 0.0
    max_weights: Any = 1.0
    budget: float | None = 1.0
    min_return: float | None = None
    min_assets: int = 0
    include: Any = None
    exclude: Any = None
    groups: Any = None
    group_limits: Any = None
    group_counts: Any = None
    conflicts: Any = None
    exposures: Any = None
    exposure_limits: Any = None
    min_position: Any = 0.0
    max_leverage: float | None = None
    max_short: float | None = None
    max_volatility: float | None = None
    previous_weights: Any = None
    transaction_costs: Any = 0.0
    fixed_cost: float = 0.0
    holding_periods: float = 1
    cost_aversion: float = 0.0
    max_turnover: float | None = None
    max_trades: int | None = None
    max_trade: Any = None
    forced_sales: str = "count"
    unknown_assets: str = "raise"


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


def note_fit(mandate: Mandate) -> None:
    """Tell `fitted_mandates` that this portfolio is being fitted."""
    if (fitted := _fitted.get()) is not None:
        fitted.append(mandate)
