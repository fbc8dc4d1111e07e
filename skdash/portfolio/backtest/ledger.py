"""The books of a backtest: what is held, traded, paid and earned, period by period."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from skdash.core import Floats, Indices, checking_arrays
from skdash.portfolio.backtest.result import Backtest
from skdash.portfolio.benchmark import Benchmark
from skdash.portfolio.earnings import portfolio_returns, warn_of_held_gaps
from skdash.tables.messages import label, warn
from skdash.tables.returns import Returns

# A stock with no return in this many periods on end is taken to be delisted, and not halted.
_DELISTED_AFTER = 10


class Ledger:
    """`held` are the weights now, and `elsewhere` those of tickers that X lacks, until sold.

    `cashed` lists the delisted stocks that became cash.
    """

    def __init__(self, returns: Returns, opening: pd.Series, drift: bool) -> None:
        self.returns, self.drift = returns, drift
        p = returns.frame.shape[1]
        with checking_arrays:
            self.held, self.elsewhere = opening.to_numpy()[:p], opening.iloc[p:]
        self._earned = np.full(len(returns), np.nan)
        self._gaps = np.zeros(returns.frame.shape, dtype=bool)
        self._refits: list[tuple[int, Floats, float, float]] = []
        self._reached: int | None = None
        self.cashed: list[Hashable] = []

    def holdings(self, names: pd.Index) -> pd.Series:
        """All that is held, with these names for the assets of X."""
        with checking_arrays:
            held = pd.Series(self.held, names)
            return pd.concat([held, self.elsewhere]) if len(self.elsewhere) else held

    def pass_to(self, row: int) -> None:
        """Hold through rows that lie between two test windows. They earn nothing that counts."""
        if self._reached is not None and self._reached < row:
            self._hold(np.arange(self._reached, row))
        self._reached = row

    def trade(self, weights: Floats | None, cost: float, is_chosen: bool = True) -> None:
        """Go to these weights, or with None keep what is held.

        Unless a fit has chosen them, the delisted stocks among them become cash.
        """
        assert self._reached is not None
        turnover = 0.0
        if weights is not None:
            turnover = float(np.abs(weights - self.held).sum() + self.elsewhere.abs().sum())
            with checking_arrays:
                self.held, self.elsewhere = weights, self.elsewhere.iloc[:0]
        if weights is None or not is_chosen:
            self._cash_delisted(self._reached)
        self._refits.append((self._reached, self.held, turnover, cost))

    def test(self, rows: Indices) -> None:
        """Earn the returns of these rows."""
        span = np.arange(rows[0], rows[-1] + 1)
        self._gaps[rows] = np.isnan(self.returns.values[rows]) & (self.held != 0)
        self._earned[rows] = self._hold(span)[rows - rows[0]]
        self._reached = rows[-1] + 1

    def _cash_delisted(self, row: int) -> None:
        """A stock whose returns have ended is paid out at its last value, in no trade.

        Whether it will trade again is not known yet, so only the length of the gap can tell.
        """
        held = np.flatnonzero(self.held)
        latest = self.returns.values[max(row - _DELISTED_AFTER, 0) : row, held]
        gone = held[np.isnan(latest).all(axis=0)]
        self.held = self.held.copy()
        self.held[gone] = 0.0
        self.cashed.extend(self.returns.frame.columns[gone])

    def _hold(self, rows: Indices) -> Floats:
        values = self.returns.values[rows]
        if not self.drift:
            earned = portfolio_returns(values, self.held)
            if (earned <= -1).any():
                at = int(np.argmax(earned <= -1))
                self._warn_of_ruin(rows[at], earned[at], "Its wealth means nothing after that.")
            return earned
        held = np.flatnonzero(self.held)
        weights, earned = self.held[held], np.zeros(len(rows))
        for i, period in enumerate(np.nan_to_num(values[:, held], nan=0.0)):
            earned[i] = weights @ period
            if earned[i] <= -1:
                self._warn_of_ruin(rows[i], earned[i], "It holds nothing until the next refit.")
                weights = np.zeros(len(held))
                break
            weights = weights * (1 + period) / (1 + earned[i])
        self.held = np.zeros(len(self.held))
        self.held[held] = weights
        return earned

    def _warn_of_ruin(self, row: int, earned: float, sequel: str) -> None:
        when = label(self.returns.frame.index[row])
        warn(f"The portfolio loses everything in {when}, with a return of {earned:.1%}. {sequel}")

    def backtest(self, risk_free_rate: float, benchmark: Benchmark | None) -> Backtest:
        """All that has been booked."""
        frame, tested = self.returns.frame, ~np.isnan(self._earned)
        warn_of_held_gaps(frame, self._gaps)
        rows, weights, turnover, costs = map(np.array, zip(*self._refits, strict=True))
        net, periods, refits = self._earned.copy(), frame.index[tested], frame.index[rows]
        net[rows] -= costs
        index = covered = None
        if benchmark is not None:
            target, lengths = benchmark.over(self.returns)
            # The tested periods in an unbroken run up to each one.
            count = np.cumsum(tested)
            run = count - np.maximum.accumulate(np.where(tested, 0, count))
            lengths = np.where(np.isnan(target) | (lengths > run), 0, lengths)
            index = pd.Series(target[tested], periods, name="benchmark")
            covered = pd.Series(lengths[tested], periods, name="benchmark_periods")
        return Backtest(
            pd.Series(net[tested], periods, name="return"),
            pd.DataFrame(weights, refits, frame.columns),
            pd.Series(turnover, refits, name="turnover"),
            index,
            pd.Series(self._earned[tested], periods, name="gross_return"),
            pd.Series(costs, refits, name="cost"),
            risk_free_rate,
            covered,
        )
