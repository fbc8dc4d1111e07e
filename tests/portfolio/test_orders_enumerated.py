"""`orders` against every list of orders, in an account that is kept in shares and money."""

import itertools

import numpy as np
import pandas as pd
import pytest

from skdash import DashPortfolio
from skdash.portfolio.orders import rounding
from tests.draws import batches, check_each

pytestmark = pytest.mark.filterwarnings("ignore::skdash.exceptions.DataWarning")


def draw(rng, n):
    """A portfolio of n assets, their covariance, and an account that also holds another."""
    loadings = rng.normal(0.7, 0.7, (n, 2))
    scales = 0.01 * np.exp(rng.normal(0, 0.3, n))
    covariance = (loadings @ loadings.T + np.diag(rng.uniform(0.03, 1, n))) * np.outer(
        scales, scales
    )
    weights = rng.dirichlet(np.full(n, 2.0)) * rng.choice([1, 1, 1, 0.7, 1.2])
    if rng.random() < 0.4:
        weights[0] *= -1
        weights[-1] -= 2 * weights[0] * (n > 1)
    costs = {
        "transaction_costs": rng.choice([0, 0.002, 0.03]),
        "fixed_cost": rng.choice([0, 0, 0.02]),
    }
    model = DashPortfolio(
        n, min_weights=weights, max_weights=weights, min_assets=n, budget=None, **costs
    )
    model.set_params(objective=rng.choice(["utility", "max_return"]), risk_aversion=7)
    model.fit_moments(pd.Series(0.0, list("ABCDEFGH"[:n])), covariance)

    tickers, worth = [*model.assets_, "other"], 10 ** rng.uniform(2, 7)
    lot_size = rng.choice([0.5, 1, 10, 100], n + 1)
    prices = worth * 10 ** rng.uniform(-2.6 + 0.3 * n, -0.1, n + 1) / lot_size
    shares = rng.uniform(-0.3, 0.6, n + 1) * worth / prices * (rng.random(n + 1) < 0.6)
    shares = shares if rng.random() < 0.5 else np.round(shares / lot_size) * lot_size
    account = {
        "prices": pd.Series(prices, tickers),
        "shares": pd.Series(shares, tickers),
        "lot_size": pd.Series(lot_size, tickers),
        "cash": worth - shares @ prices,
        "min_order": worth * rng.choice([0, 0, 0.05, 0.2]),
    }
    return model, covariance, account


def every_order(weight, price, held, lot, worth, min_order):
    """Those that end on the weight's side and within 1.5 accounts of 0, and the closing."""
    most = int((1.5 * worth / price + abs(held)) / lot) + 2
    orders = np.arange(-most, most + 1) * lot
    is_large = (orders == 0) | (np.abs(orders) * price >= min_order)
    ends = np.sign(weight) * (held + orders)
    return np.append(orders[is_large & (ends > 0) & ((ends - lot) * price < 1.5 * worth)], -held)


def outcome(model, covariance, account, orders):
    """The cash that is left and the tracking variance, for each row of orders."""
    prices, shares = account["prices"].to_numpy(), account["shares"].to_numpy()
    worth = account["cash"] + shares @ prices
    costs = model.transaction_costs * np.abs(orders) @ prices
    costs = costs + model.fixed_cost * worth * np.count_nonzero(orders, axis=-1)
    difference = ((shares + orders) * prices / worth)[..., :-1] - model.weights_
    return account["cash"] - orders @ prices - costs, ((difference @ covariance) * difference).sum(
        -1
    )


def check_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    model, covariance, account = draw(rng, int(rng.integers(1, 6)))
    prices, shares, lots = (account[name] for name in ("prices", "shares", "lot_size"))
    worth = account["cash"] + shares @ prices
    choices = [
        every_order(weight, prices[name], shares[name], lots[name], worth, account["min_order"])
        for name, weight in zip(model.assets_, model.weights_, strict=True)
    ]
    lists = np.stack(np.meshgrid(*choices, [-shares["other"]]), axis=-1).reshape(-1, len(prices))
    cash, variances = outcome(model, covariance, account, lists)

    table = model.orders(**account)
    orders = table["order"].reindex(prices.index, fill_value=0.0).to_numpy()
    left, variance = outcome(model, covariance, account, orders)
    assert variance <= variances[cash >= 0].min() * (1 + 1e-9)
    assert table.attrs["tracking_error"] == pytest.approx(variance**0.5, rel=1e-8)
    assert table.attrs["cash"] == pytest.approx(left, abs=1e-12 * worth)
    assert table.attrs["cash"] >= 0
    traded = table[(table["order"] != 0) & (table["target"] != 0)]
    assert (traded["order"] % lots[traded.index] == 0).all()
    assert (traded["order"].abs() * traded["price"] >= account["min_order"]).all()
    assert (traded["target"] * model.holdings_[traded.index] > 0).all()
    assert set(table.index[table["target"] != 0]) <= set(model.holdings_.index)


@pytest.mark.parametrize("seeds", batches(150))
def test_no_list_of_orders_is_better(seeds):
    check_each(check_against_enumeration, seeds)


@pytest.mark.parametrize("seeds", batches(100))
def test_the_tree_alone_finds_the_best_list(seeds, monkeypatch):
    class WithoutMoves(rounding.Tree):
        def start_near(self, positions, work):
            super().start_near(0 * positions, 0.0)

        def perturb(self, work):
            pass

    monkeypatch.setattr(rounding, "Tree", WithoutMoves)
    check_each(check_against_enumeration, seeds)


def test_with_a_million_lots_the_right_assets_are_left_alone():
    """The tree cannot finish, so compare with each choice of assets to trade, in any amounts."""
    rng = np.random.default_rng(0)
    weights, fee = np.array([0.3, 0.25, 0.2, 0.15, 0.1]), 0.001
    for _ in range(8):
        loadings = rng.normal(0.7, 0.6, (5, 3))
        covariance = loadings @ loadings.T + np.diag(rng.uniform(0.2, 2, 5))
        model = DashPortfolio(5, min_weights=weights, max_weights=weights, fixed_cost=fee)
        model.set_params(min_assets=5).fit_moments(np.zeros(5), covariance)
        held = weights + np.append([0.05, -0.05], rng.normal(0, 5e-4, 3))
        least = np.inf
        for others in itertools.product([False, True], repeat=3):
            free = np.array([True, True, *others])
            difference = np.where(free, 0.0, held - weights)
            inverse = np.linalg.inv(covariance[np.ix_(free, free)])
            difference[free] = -inverse @ (covariance @ difference)[free]
            lacking = max(difference.sum() + fee * free.sum(), 0.0)
            difference[free] -= lacking * inverse.sum(axis=1) / inverse.sum()
            least = min(least, difference @ covariance @ difference)
        table = model.orders(np.ones(5), shares=1e7 * held, cash=1e7 * (1 - held.sum()))
        assert table.attrs["tracking_error"] == pytest.approx(least**0.5, rel=0.01)
