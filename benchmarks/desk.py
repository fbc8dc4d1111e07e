"""A desk's backtest: ten years of monthly refits on 3,000 names, holding 100.

The market is simulated and daily. It has 3,000 listed stocks on every day: about 5% of them are
delisted each year, with a last return of -30%, and as many are listed, so X has some 4,600 columns.
Returns come from a market, 11 sectors and 8 styles, with Student-t specific returns and a small
alpha that changes by the month. The universe and the signal, which is a noisy view of the next
month's alpha, are tables with a row for each month's end. A stock joins the universe a year after
it is listed, and each month about 1% of the stocks are barred at random.

The portfolio is long only, with k = 100 and weights of 0.4% to 2%. It pays 10 basis points on each
trade, may turn over 30% a month besides its forced sales, and holds its shares between refits. Each
fit has the default solver and the last 252 days. The cases differ in the risk model.

    given       a vendor's model of 20 factors, as a function of the date
    estimated   covariance_estimator="auto", fitted anew to each window

Seconds are processor time on one thread, for the whole call of `walk_forward`. Every refit's
weights are checked against the mandate and the universe. The returns are those of a simulation with
a planted alpha, and say nothing of any real strategy.
"""

import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import skdash
from benchmarks.harness import benchmark, solver, timed_by
from skdash.portfolio.backtest import Backtest

YEAR, SECTORS, STYLES = 252, 11, 8
MAX_TURNOVER, MOST_SECONDS = 0.3, 60


class Market(NamedTuple):
    returns: pd.DataFrame
    universe: pd.DataFrame
    signal: pd.DataFrame
    loadings: pd.DataFrame
    specific: pd.Series

    def risk_model(self, date: pd.Timestamp) -> skdash.FactorCovariance:
        """Of the stocks that are listed on that date."""
        listed = self.returns.loc[date].notna()
        return skdash.FactorCovariance(self.loadings[listed], self.specific[listed])


def simulated(names: int, months: int, seed: int = 0) -> Market:
    """A year to train on, and then `months` to test on."""
    rng = np.random.default_rng(seed)
    dates = pd.bdate_range("2010-01-01", pd.Timestamp("2010-12-31") + pd.offsets.MonthEnd(months))
    n, lives = len(dates), []
    for _ in range(names):  # Each delisted stock is replaced on the next day.
        start = 0
        while start < n:
            lives.append((start, start := start + 2 + int(rng.exponential(20 * YEAR))))
    first, stop = np.transpose(lives)
    p, day = len(lives), np.arange(n)[:, None]
    tickers = pd.Index([f"S{i:04d}" for i in range(p)])
    loadings = np.column_stack(
        [
            0.01 * rng.normal(1, 0.25, p),
            0.006 * np.eye(SECTORS)[rng.integers(SECTORS, size=p)],
            0.002 * rng.standard_normal((p, STYLES)),
        ]
    )
    specific = 0.018 * rng.lognormal(0, 0.3, p)
    month = np.asarray(12 * (dates.year - 2010) + dates.month - 1)
    scores = rng.standard_normal((months + 13, p))
    for i in range(1, len(scores)):
        scores[i] = 0.9 * scores[i - 1] + np.sqrt(1 - 0.9**2) * scores[i]
    alpha = 0.01 * specific * scores
    returns = 3e-4 + alpha[month] + rng.standard_normal((n, loadings.shape[1])) @ loadings.T
    returns += specific * rng.standard_t(5, (n, p)) * np.sqrt(3 / 5)
    returns[(day == stop - 1) & (stop < n)] = -0.3
    returns[(day < first) | (day >= stop)] = np.nan

    ends = np.flatnonzero(np.diff(month, append=-1))
    is_seasoned = (first == 0) | (day[ends] >= first + YEAR)
    members = is_seasoned & (day[ends] < stop) & (rng.random((len(ends), p)) > 0.01)
    signal = (alpha[1:] + 0.01 * specific * rng.standard_normal((len(ends), p))) / 2
    return Market(
        pd.DataFrame(returns, dates, tickers),
        pd.DataFrame(members, dates[ends], tickers),
        pd.DataFrame(np.where(members, signal, np.nan), dates[ends], tickers),
        pd.DataFrame(loadings, tickers),
        pd.Series(specific**2, tickers),
    )


def measure(market: Market, k: int, risk: str) -> dict:
    model = skdash.DashPortfolio(
        k,
        risk_aversion=10,
        min_weights=0.4 / k,
        max_weights=2 / k,
        transaction_costs=0.001,
        holding_periods=21,
        max_turnover=MAX_TURNOVER,
        forced_sales="free",
        missing="drop_assets",
        covariance_estimator="auto" if risk == "estimated" else None,
        solver=solver(),
    )
    by_date = {"expected_returns": market.signal}
    if risk == "given":
        by_date["covariance"] = market.risk_model
    options = {"universe": market.universe, "by_date": by_date, "drift": True}
    options |= {"train_size": YEAR, "test_size": "MS"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Returns are missing")  # after each delisting
        result, seconds = timed_by(
            time.process_time, skdash.walk_forward, model, market.returns, **options
        )
    check(market, result, k)
    summary = result.summary()
    return {
        "risk model": risk,
        "refits": len(result.weights),
        "columns": market.returns.shape[1],
        "mean members": market.universe[11:].sum(axis=1).mean(),
        "mean holdings": (result.weights != 0).sum(axis=1).mean(),
        "annual turnover": summary["annual_turnover"],
        "seconds": seconds,
    }


def check(market: Market, result: Backtest, k: int) -> None:
    """Each refit keeps to the mandate, by arithmetic that is not the backtest's."""
    growth, before = (1 + market.returns.fillna(0)).cumprod().shift(1), None
    for date, weights in result.weights.iterrows():
        members, held = market.universe[market.universe.index < date].iloc[-1], weights != 0
        assert members[held].all() and held.sum() <= k and abs(weights.sum() - 1) < 1e-8
        assert weights[held].between(0.4 / k, 2 / k).all()
        if before is not None:
            drifted = result.weights.loc[before] * growth.loc[date] / growth.loc[before]
            drifted /= drifted.sum()
            allowed = MAX_TURNOVER + 2 * drifted[~members].sum()
            assert (weights - drifted).abs().sum() <= allowed + 1e-8
        before = date


def main(argv=None) -> None:
    with benchmark("desk", __doc__, argv) as run:
        names, months, k = (100, 3, 10) if run.quick else (3000, 120, 100)
        market = simulated(names, months)
        rows = [
            measure(market, k, risk) for risk in run.progress(["given", "estimated"], "testing")
        ]
        run.show(run.save(pd.DataFrame(rows)), f"{months} months, {names:,} listed names, k = {k}")
        for row in rows:
            target = f"at most {MOST_SECONDS} s, risk model {row['risk model']}"
            run.target(target, f"{row['seconds']:.1f} s", row["seconds"] <= MOST_SECONDS)


if __name__ == "__main__":
    main()
