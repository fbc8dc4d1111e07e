"""Following an index of 3,000 names with 150, from a vendor's model and under active limits.

The model is made up: a market, 10 styles and 59 industries in 11 sectors, with correlated factors,
and index weights that are lognormal, as market values are. Each name is kept within 0.5% of its
index weight and each sector within 1%. The other cases add limits on the styles, expected returns,
or a book to trade from. Times are processor seconds of the whole `fit_moments`, the median over
three models. Memory is the peak that `tracemalloc` sees, which leaves out the kernels' own.
"""

import time
import tracemalloc
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.harness import benchmark, solver
from skdash import DashIndexTracker, FactorCovariance

NAMES, K, SECONDS = 3000, 150, 2.0
STYLES, INDUSTRIES, SECTORS = 10, 59, 11
NAME_LIMIT, SECTOR_LIMIT, STYLE_LIMIT = 0.005, 0.01, 0.02
CASES = ("names and sectors", "and styles", "utility", "rebalancing")
MONTHS = 12


class Market(NamedTuple):
    """A monthly risk model, an index, each name's sector, and expected returns."""

    risk: FactorCovariance
    index: pd.Series
    sectors: pd.Series
    alphas: pd.Series


def market(p: int, seed: int) -> Market:
    rng = np.random.default_rng(seed)
    tickers, styles = [f"S{i}" for i in range(p)], [f"style {i}" for i in range(STYLES)]
    factors = ["market", *styles, *(f"industry {i}" for i in range(INDUSTRIES))]
    size, industry = rng.normal(size=p), rng.integers(INDUSTRIES, size=p)
    loadings = np.column_stack(
        [np.ones(p), size, rng.normal(size=(p, STYLES - 1)), np.eye(INDUSTRIES)[industry]]
    )
    yearly = np.r_[0.16, rng.uniform(0.02, 0.06, STYLES), rng.uniform(0.05, 0.15, INDUSTRIES)]
    correlations = np.corrcoef(rng.normal(size=(len(factors), 3 * len(factors))))
    own = 0.3 * np.exp(rng.normal(-0.15 * size, 0.3))  # Small companies have more.
    risk = FactorCovariance(
        pd.DataFrame(loadings, tickers, factors),
        pd.Series(own**2 / MONTHS, tickers),
        pd.DataFrame(correlations * np.outer(yearly, yearly) / MONTHS, factors, factors),
    )
    values = pd.Series(np.exp(1.6 * size), tickers)
    alphas = pd.Series(0.05 * own * rng.normal(size=p) / MONTHS, tickers)
    return Market(risk, values / values.sum(), pd.Series(industry % SECTORS, tickers), alphas)


def tracker(case: str, data: Market, k: int, **settings) -> DashIndexTracker:
    model = DashIndexTracker(
        k,
        benchmark_weights=data.index,
        max_active_weight=NAME_LIMIT * K / k,
        groups=data.sectors,
        active_group_limits=dict.fromkeys(range(SECTORS), (-SECTOR_LIMIT, SECTOR_LIMIT)),
        solver=solver(**settings),
    )
    if case == "and styles":
        limits = {f"style {i}": (-STYLE_LIMIT, STYLE_LIMIT) for i in range(STYLES)}
        model.set_params(exposures=data.risk.loadings, active_exposure_limits=limits)
    if case == "utility":
        model.set_params(objective="utility", risk_aversion=20)
    if case == "rebalancing":
        largest = data.index.nlargest(k)
        model.set_params(
            previous_weights=largest / largest.sum(),
            transaction_costs=0.001,
            holding_periods=3,
            cost_aversion=0.1,
        )
    return model


def measure(case: str, p: int, k: int, seed: int) -> dict:
    data = market(p, seed)
    model, start = tracker(case, data, k), time.process_time()
    model.fit_moments(data.alphas, data.risk)
    seconds = time.process_time() - start
    active = model.active_weights_
    assert len(model.holdings_) <= k
    assert active.abs().max() <= model.max_active_weight + 1e-12
    assert active.groupby(data.sectors).sum().abs().max() <= SECTOR_LIMIT + 1e-8
    return {
        "case": case,
        "seed": seed,
        "seconds": seconds,
        "yearly_tracking_error": model.tracking_error_ * MONTHS**0.5,
        "gap": model.solution_.gap,
    }


def peak_megabytes(p: int, k: int) -> float:
    data = market(p, 0)
    model = tracker(CASES[0], data, k, effort=0.1)
    model.set_params(max_active_weight=2 * model.max_active_weight)  # More names need more room.
    tracemalloc.start()
    try:
        model.fit_moments(None, data.risk)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def main(argv=None) -> None:
    with benchmark("active", __doc__, argv, warm=False) as run:
        p, k, seeds = (200, 30, [0]) if run.quick else (NAMES, K, range(3))
        measure(CASES[0], 200, 30, 0)  # so that no timing includes what is done only at first
        tasks = [(case, p, k, seed) for case in CASES for seed in seeds]
        table = run.save(pd.DataFrame([measure(*task) for task in run.progress(tasks, "solving")]))
        medians = table.drop(columns="seed").groupby("case", sort=False).median()
        run.show(medians.reset_index(), f"{p:,} names, k = {k}")

        sizes = [p, 2 * p, 4 * p]
        peaks = [peak_megabytes(size, k) for size in run.progress(sizes, "memory")]
        run.show(run.save(pd.DataFrame({"names": sizes, "megabytes": peaks}), "memory"), "Memory")

        seconds, growth = medians.loc[CASES[0], "seconds"], peaks[-1] / peaks[0]
        run.target(f"{CASES[0]} in {SECONDS:g} s", f"{seconds:.2f} s", seconds <= SECONDS)
        run.target("memory linear in the names", f"{growth:.1f} times for 4 times", growth <= 4.4)


if __name__ == "__main__":
    main()
