"""Risk out of sample: what covariance_estimator="auto" gains over the sample covariance.

Stocks with a return above 150% or below -80% are left out. A portfolio is fitted to a window and
held at fixed weights for the periods after it, and the window then steps past those. A cell is a
market and a k. Its realised risk is the root of the mean test variance, its forecast the root of
the mean reported variance, and its turnover the mean of sum(|w - the last window's w|). Each
figure is a geometric mean over cells, but for the turnover under costs, which can be 0 and has a
plain mean. Times are processor time.

The main cells have windows of 104 and 26 weeks, or 126 and 21 days. The method was chosen on
indtrack2, 4 and 6. The other markets, and the cells with other windows and sizes, confirm it.
"""

import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from sklearn.covariance import LedoitWolf

import skdash
from benchmarks.cases import load_returns, shared_path
from benchmarks.harness import Run, benchmark, geometric_mean, solver
from skdash.exceptions import DataWarning

DAILY = "sp500_2010"
STUDIED = ("indtrack2", "indtrack4", "indtrack6")
SIZES = {
    "indtrack2": (10, 20),
    "indtrack3": (10, 20),
    "indtrack4": (10, 20),
    "indtrack5": (10, 30),
    "indtrack6": (10, 30, 50),
    "indtrack7": (30, 50),
    DAILY: (10, 30, 50),
}
COST, COST_AVERSION = 0.001, 0.3
# The arguments of each DashPortfolio that is compared.
SAFEST = {"long-short": {"min_weights": -0.2}, "long only": {}}
# Each row of the report: the task, the method, its measure, and the method that it is divided by.
FIGURES = {
    "tracking error": ("tracking", "auto", "realised", "default"),
    "tracking error, over Ledoit-Wolf's": ("tracking", "auto", "realised", "Ledoit-Wolf"),
    "tracking error, over NNLS's": ("tracking", "auto", "realised", "NNLS"),
    "turnover": ("tracking", "auto", "turnover", "default"),
    "volatility, long-short": ("long-short", "auto", "realised", "default"),
    "volatility, long only": ("long only", "auto", "realised", "default"),
    "turnover with cost_aversion": ("tracking", "costs", "turnover", "default"),
    "tracking error with cost_aversion": ("tracking", "costs", "realised", "default"),
    "time, tracking": ("tracking", "auto", "seconds", "default"),
    "time, long-short": ("long-short", "auto", "seconds", "default"),
    "time, long only": ("long only", "auto", "seconds", "default"),
}
TARGETS = (0.9, 1.0, 1.0, 0.6, 0.72, 0.95, 1 / 3, 1.0, 1.5, 1.5, 1.5)


@dataclass(frozen=True)
class Cell:
    """k assets of a market, fitted to `train` rows and held for `test`."""

    market: str
    k: int
    train: int
    test: int
    group: str

    def windows(self, n: int) -> Iterator[tuple[slice, slice]]:
        for end in range(self.train, n - self.test + 1, self.test):
            yield slice(end - self.train, end), slice(end, end + self.test)


def cells() -> Iterator[Cell]:
    for market, sizes in SIZES.items():
        group = "studied" if market in STUDIED else "other markets"
        for k in sizes:
            yield Cell(market, k, *((126, 21) if market == DAILY else (104, 26)), group)
    for i, (market, sizes) in enumerate(SIZES.items()):
        lengths = (84, 42) if market == DAILY else (156, 20) if i % 2 else (65, 39)
        yield Cell(market, sizes[-1] * 4 // 5 - 1, *lengths, "other windows")


def load_market(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The returns of the stocks that have no bad price, and the index's."""
    if name == DAILY:
        X = pd.read_csv(shared_path("data", "portfolio", f"{name}_returns.csv"), index_col=0)
        y = X.pop("index")
    else:
        X, y = load_returns(name)
    return X.loc[:, (X.max() <= 1.5) & (X.min() >= -0.8)].to_numpy(), y.to_numpy()


class LargestNNLS:
    """Non-negative least squares that sums to 1, refitted on its k largest weights."""

    def __init__(self, k: int) -> None:
        self.k = k

    def fit(self, X: np.ndarray, y: np.ndarray) -> "LargestNNLS":
        active = X - y[:, None]
        rows = np.vstack([active - active.mean(axis=0), np.ones(X.shape[1])])
        target = np.r_[np.zeros(len(X)), 1.0]
        largest = np.argsort(-nnls(rows, target, maxiter=100_000)[0], kind="stable")[: self.k]
        self.weights_ = np.zeros(X.shape[1])
        self.weights_[largest] = nnls(rows[:, largest], target, maxiter=100_000)[0]
        self.weights_ /= self.weights_.sum()
        return self


def estimators(k: int) -> Iterator[tuple[str, str, Any]]:
    """The task, the method and the estimator."""
    risks = {"default": None, "auto": "auto"}
    for method, risk in (risks | {"Ledoit-Wolf": LedoitWolf(store_precision=False)}).items():
        yield (
            "tracking",
            method,
            skdash.DashIndexTracker(k, covariance_estimator=risk, solver=solver()),
        )
    yield "tracking", "NNLS", LargestNNLS(k)
    for task, bounds in SAFEST.items():
        for method, risk in risks.items():
            arguments = bounds | {"covariance_estimator": risk, "solver": solver()}
            yield task, method, skdash.DashPortfolio(k, objective="min_variance", **arguments)


def held_out(cell: Cell, X: np.ndarray, index: np.ndarray, weights: Any) -> dict[str, float]:
    """The realised risk and the turnover of one portfolio for each window."""
    tests = [test for _, test in cell.windows(len(X))]
    variances = [(X[t] @ w - index[t]).var(ddof=1) for t, w in zip(tests, weights, strict=True)]
    turnover = np.abs(np.diff(weights, axis=0)).sum(axis=1).mean()
    return {"realised": np.mean(variances) ** 0.5, "turnover": turnover}


def measure(cell: Cell) -> Iterator[dict[str, Any]]:
    X, y = load_market(cell.market)
    windows = list(cell.windows(len(X)))
    for task, method, model in estimators(cell.k):
        weights, reported, start = [], [], time.process_time()
        for train, _ in windows:
            weights.append(model.fit(X[train], y[train]).weights_)
            figure = "tracking_error_" if task == "tracking" else "volatility_"
            reported.append(getattr(model, figure, np.nan) ** 2)
        seconds = (time.process_time() - start) / len(windows)
        found = held_out(cell, X, y * (task == "tracking"), weights)
        found |= {"forecast": np.mean(reported) ** 0.5, "seconds": seconds}
        yield vars(cell) | {"task": task, "method": method} | found

    thrifty = skdash.DashIndexTracker(
        cell.k,
        covariance_estimator="auto",
        transaction_costs=COST,
        holding_periods=cell.test,
        cost_aversion=COST_AVERSION,
        solver=solver(),
    )
    end = windows[-1][1].stop
    result = skdash.walk_forward(
        thrifty, X[:end], y[:end], train_size=cell.train, test_size=cell.test
    )
    found = held_out(cell, X, y, result.weights.to_numpy())
    yield vars(cell) | {"task": "tracking", "method": "costs"} | found


def ratios(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell, and a column for each figure."""
    wide = table.pivot(index=["group", "market", "k"], columns=["task", "method"])
    found = {
        name: wide[measure, task, method] / wide[measure, task, other]
        for name, (task, method, measure, other) in FIGURES.items()
    }
    for task in ("tracking", *SAFEST):
        for method in ("auto", "default"):
            name = f"forecast over realised, {task}, {method}"
            found[name] = wide["forecast", task, method] / wide["realised", task, method]
    return pd.DataFrame(found)


def average(figure: pd.Series) -> float:
    """Over the cells."""
    if figure.name == "turnover with cost_aversion":
        return float(figure.mean())
    return geometric_mean(figure)


def report(run: Run, table: pd.DataFrame) -> None:
    by_cell = ratios(table)
    main = by_cell.drop(index="other windows", errors="ignore")
    summary = pd.DataFrame({name: part.apply(average) for name, part in by_cell.groupby("group")})
    overall = {"main cells": main.apply(average), "least": main.min(), "most": main.max()}
    summary = pd.concat([pd.DataFrame(overall), summary], axis=1).round(3)
    run.show(
        summary.reset_index(names="figure"), '"auto" over the default, unless it says otherwise'
    )
    forecast = "forecast over realised, tracking, auto"
    run.show(by_cell[[*list(FIGURES)[:8], forecast]].round(2).reset_index(), "Each cell")

    for name, most in zip(FIGURES, TARGETS, strict=True):
        value = average(main[name])
        run.target(f"{name}: at most {most:.2f}", f"{value:.3f}", value <= most)
    value, least, most = average(main[forecast]), main[forecast].min(), main[forecast].max()
    run.target("forecast over realised: 0.85 to 1.15", f"{value:.3f}", 0.85 <= value <= 1.15)
    run.target(
        "in every cell: 0.6 to 1.5", f"{least:.2f} to {most:.2f}", least >= 0.6 and most <= 1.5
    )


def main(argv: Sequence[str] | None = None) -> None:
    with benchmark("risk", __doc__, argv) as run, warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # That the default's figure is too low.
        chosen = [Cell("indtrack2", 5, 104, 90, "studied")] if run.quick else cells()
        rows = [row for cell in run.progress(chosen, "fitting") for row in measure(cell)]
        report(run, run.save(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
