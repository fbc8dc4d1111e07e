"""A small market with listings and delistings, and a ledger in shares and money."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skdash import DashSolver

QUICK = DashSolver(effort=0, certify=False)
SIZES = {"train_size": 24, "test_size": 8}


class Market(NamedTuple):
    X: pd.DataFrame
    universe: pd.DataFrame
    signal: pd.DataFrame


def changing_market(seed=0, n=64, p=9):
    """Two stocks list late, two are delisted, and members come and go. Only they have a signal."""
    rng = np.random.default_rng(seed)
    dates, tickers = pd.bdate_range("2021-01-04", periods=n), list("ABCDEFGHIJKL"[:p])
    X = pd.DataFrame(rng.normal(0, 0.02, (n, p)) + rng.normal(0, 0.01, (n, 1)), dates, tickers)
    for late, gone in ((0, 2), (1, 3)):
        X.iloc[: rng.integers(2, n // 3), late] = np.nan
        X.iloc[rng.integers(n // 2 - 6, n - 9) :, gone] = np.nan
    universe = X.notna() & np.repeat(rng.random((n, p)) < 0.8, 5, axis=0)[:n]
    universe.iloc[:, -3:] = True
    signal = pd.DataFrame(rng.normal(0, 3e-3, (n, p)), dates, tickers)
    return Market(X, universe, signal.where(universe))


class Books(NamedTuple):
    wealth: list
    turnover: list
    costs: list
    held_before: list


def kept_in_shares(X, targets, rate, fixed_cost):
    """Trade to each row of `targets` at the close before its date, and hold the shares.

    A price stays at its last value where there is no return. Fees are settled at the next close,
    out of every position alike, which is what subtracting them from that day's return means.
    """
    price, shares, cash = dict.fromkeys(X, 50.0), dict.fromkeys(X, 0.0), 1e6
    books = Books([], [], [], [])
    for date, row in X.loc[targets.index[0] :].iterrows():
        fees = 0.0
        if date in targets.index:
            worth, traded = cash + sum(shares[name] * price[name] for name in X), 0.0
            books.held_before.append({name: shares[name] * price[name] / worth for name in X})
            for name in X:
                order = targets.loc[date, name] * worth / price[name] - shares[name]
                if (money := abs(order) * price[name]) > 1e-12 * worth:
                    fees += rate * money + fixed_cost * worth
                    traded += money
                shares[name] += order
                cash -= order * price[name]
            books.turnover.append(traded / worth)
            books.costs.append(fees / worth)
        for name, change in row.dropna().items():
            price[name] *= 1 + change
        worth = cash + sum(shares[name] * price[name] for name in X)
        left = 1 - fees / worth
        shares, cash = {name: count * left for name, count in shares.items()}, cash * left
        books.wealth.append((worth - fees) / 1e6)
    return books
