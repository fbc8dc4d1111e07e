"""A fitted portfolio's orders, as a table."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from skdash.core import Floats
from skdash.exceptions import InfeasibleError
from skdash.portfolio.orders.book import Book
from skdash.portfolio.orders.limits import broken_limits
from skdash.portfolio.orders.rounding import LotProblem, best_lots, definite
from skdash.portfolio.report import Fit
from skdash.portfolio.terms.account import Account
from skdash.portfolio.terms.catalogue import account_of, charges
from skdash.portfolio.terms.mandate import Mandate
from skdash.portfolio.universe import Universe
from skdash.tables.messages import warn

# The rounding of a sum of money, as a share of its terms. Without it, an account that holds its
# weights exactly could seem to lack the cash for them.
_ROUNDING = 1e-14
# Orders whose gross value misses that of the weights by this share get a warning.
_FAR = 0.1


def order_table(fit: Fit, mandate: Mandate, book: Book) -> pd.DataFrame:
    """See `BasePortfolio.orders`."""
    weights, worth = fit.holdings.to_numpy(), book.worth
    covariance = _covariance(fit, mandate)
    rates, fees = _costs(fit, mandate, book.tickers)
    orders = _orders(book, weights, covariance, rates, fees)

    target = book.shares + orders
    table = pd.DataFrame(
        {
            "price": book.prices,
            "held": book.shares,
            "order": orders,
            "target": target,
            "value": target * book.prices,
            "weight": target * book.prices / worth,
        },
        index=book.tickers,
    )
    cost = float(rates @ (np.abs(orders) * book.prices) + worth * fees[orders != 0].sum())
    difference = table["weight"].to_numpy()[: len(weights)] - weights
    variance = np.nan if covariance is None else difference @ covariance @ difference
    _warn_of_departures(fit, table, worth)
    table = table[(book.shares != 0) | (target != 0)]
    table.attrs = {
        "cash": max(float(book.cash - orders @ book.prices - cost), 0.0),
        "cost": cost,
        "tracking_error": float(np.sqrt(np.maximum(variance, 0.0))),
    }
    return table


def _orders(
    book: Book, weights: Floats, covariance: Floats | None, rates: Floats, fees: Floats
) -> Floats:
    """The shares to buy of each ticker. Those after the first len(weights) are closed."""
    n, worth, sides = len(weights), book.worth, np.sign(weights)
    held, orders = book.shares * book.prices / worth, 0.0 - book.shares
    funds = 1 - rates[n:] @ np.abs(held[n:]) - fees[n:].sum()
    funds += _ROUNDING * max(np.abs(weights).sum(), 1.0)
    if not n and funds >= 0:
        return orders

    lot_values = (book.lot_sizes * book.prices)[:n]
    problem = LotProblem(
        matrix=np.eye(n) if covariance is None else definite(covariance) * np.outer(sides, sides),
        target=np.abs(weights),
        held=sides * held[:n],
        sides=sides,
        lots=lot_values / worth,
        fewest_lots=np.maximum(np.ceil(book.min_order / lot_values * (1 - _ROUNDING)), 1),
        rates=rates[:n],
        fees=fees[:n],
        funds=float(funds),
    )
    if not n or (found := best_lots(problem)) is None:
        raise InfeasibleError(
            f"The account is worth {worth:g}, which does not pay for the orders that it needs. Add "
            "cash, or check that transaction_costs and fixed_cost are fractions and not money."
        )
    lots, is_closed = found
    orders[:n] = np.where(is_closed, orders[:n], sides * lots * book.lot_sizes[:n] + 0.0)
    return orders


def _covariance(fit: Fit, mandate: Mandate) -> Floats | None:
    """Σ over the holdings, in their order. None if an earlier release did not store it."""
    record = fit.record
    places = fit.assets[record.usable].get_indexer(fit.holdings.index)
    if (sigma := record.held_sigma()) is not None:
        return sigma.block(np.argsort(np.argsort(places)))
    # Earlier releases kept only the objective's multiple of Σ, unless a limit on risk needed it.
    problem = record.problem()
    if problem.risk is not None:
        return problem.risk.sigma.block(places)
    block, weights = problem.sigma.block(places), fit.holdings.to_numpy()
    if len(places) and not block.any():
        warn(
            "An earlier release stored this portfolio without its covariance, so the orders have "
            "the least squared differences from weights_, and no tracking error. Fit it again."
        )
        return None
    if (variance := weights @ block @ weights) > 1e-8 * (weights**2 @ np.diag(block)):
        return block * (fit.volatility**2 / variance)
    return block / (
        getattr(mandate, "risk_aversion", 1.0) if record.objective == "utility" else 1.0
    )


def _costs(fit: Fit, mandate: Mandate, tickers: pd.Index) -> tuple[Floats, Floats]:
    """Each ticker's rate and fee. One that the fit never saw is priced as in `previous_weights`."""
    known = _rates_and_fees(fit.record.account)
    universe = Universe(fit.assets, named=True, lenient=True)
    for ticker in tickers:
        if ticker not in known:
            # Among tickers that are text, an integer would be read as a position.
            name = ticker if universe.unknown([ticker]) else repr(ticker)
            known[ticker] = _rates_and_fees(account_of(mandate, {name: 1.0}, universe))[name]
    rates, fees = np.reshape([known[ticker] for ticker in tickers], (-1, 2)).T
    return rates.copy(), fees.copy()


def _rates_and_fees(account: Account) -> dict[object, tuple[float, float]]:
    """By ticker, from what the terms charge for purchases of two sizes."""
    size = len(account.assets)
    from_cash = replace(account, previous=np.zeros(size))
    one, two = (charges(from_cash, np.full(size, weight)) for weight in (1.0, 2.0))
    pairs = zip(two - one, np.maximum(2 * one - two, 0.0), strict=True)
    return dict(zip(account.assets, pairs, strict=True))


def _warn_of_departures(fit: Fit, table: pd.DataFrame, worth: float) -> None:
    wanted, gross = fit.holdings.abs().sum(), table["weight"].abs().sum()
    if (budget := fit.holdings.sum()) > 1 + 1e-6:
        warn(
            f"weights_ sum to {budget:g}, but the orders borrow no cash, so theirs sum to "
            f"{table['weight'].sum():.4g}. To borrow, fit with budget=1 and add the loan to cash."
        )
    elif abs(gross - wanted) > _FAR * wanted:
        warn(
            f"The orders leave {np.count_nonzero(table['target'])} of {len(fit.holdings)} "
            f"holdings, worth {gross:.0%} of the account where weights_ has {wanted:.0%}. An "
            f"account of {worth:,.2f} is too small for these prices, costs, lot_size and min_order."
        )
    before = table["held"] * table["price"] / worth
    if broken := broken_limits(fit.record, fit.assets, before, table["weight"]):
        warn(
            f"Rounding to orders breaks limits of the fit: {'; '.join(broken)}. Fit with a margin "
            "on any that must hold."
        )
