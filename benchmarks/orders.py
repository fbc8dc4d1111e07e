"""Orders in whole lots, beside PyPortfolioOpt's `DiscreteAllocation`.

Each portfolio holds 20, 50, 100 or 200 of the S&P 500's stocks, and is bought from cash at the last
prices of the weekly table, for $10,000, $100,000, $1 million and $10 million, with no costs.

tracker      It follows the equally weighted index under covariance_estimator="auto".
round lots   The same in lots of 100 shares. The peer is given the price of a lot.
130/30       The least variance under the sample covariance, with short sales of up to 30%.
52 weeks     The tracker under one year's sample covariance, which is singular from 52 names on.

Every list's tracking error is computed here, from its shares and the covariance of the fit. The
peer's two methods do not use a covariance: they keep the absolute differences of the weights small.
So the sum of those is reported too. Its integer program runs on HiGHS, and gives its best answer at
--seconds. Times are processor seconds, and that of `orders` is the whole call.

PyPortfolioOpt needs an environment of its own, whose Python is given to --peers:
    python -m venv pypfopt && pypfopt/bin/pip install pyportfolioopt==1.6.0 packaging
"""

import argparse
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks import cases, peers
from benchmarks.harness import Run, benchmark, geometric_mean, solver, timed_by
from skdash import DashIndexTracker, DashPortfolio
from skdash.exceptions import DataWarning

METHODS = {"greedy": "greedy", "lp": "integer program"}


class Case(NamedTuple):
    """`covariance` and `prices` are those of the model's holdings, in their order."""

    kind: str
    model: Any
    covariance: np.ndarray
    prices: pd.Series
    lot_size: int
    worth: float

    def measures(self, lots: Sequence[float]) -> tuple[float, float, float]:
        """The tracking error of a list, its sum of |differences| from the weights, and its cash."""
        weights = np.asarray(lots) * self.lot_size * self.prices.to_numpy() / self.worth
        difference = weights - self.model.holdings_.to_numpy()
        error = np.sqrt(difference @ self.covariance @ difference)
        return float(error), float(np.abs(difference).sum()), float(1 - weights.sum())


def covariance_of(model: Any, returns: pd.DataFrame) -> np.ndarray:
    """Over the holdings, from the returns or the public factor model."""
    if model.covariance_estimator_ is None:
        return returns[model.holdings_.index].cov().to_numpy()
    risk = model.covariance_estimator_.covariance_
    held = model.assets_.get_indexer(model.holdings_.index)
    loadings = np.asarray(risk.loadings)[held]
    return loadings @ loadings.T + np.diag(np.asarray(risk.specific)[held])


def all_cases(sizes: Sequence[int], worths: Sequence[float]) -> Iterator[Case]:
    prices, (returns, _) = cases.load_prices("sp500_weekly"), cases.load_returns("sp500_weekly")
    index, year = pd.Series(1 / returns.shape[1], returns.columns), returns.iloc[-52:]
    for k in sizes:
        shared = {"k": k, "min_assets": k, "solver": solver(effort=0, certify=False)}
        tracks = {"benchmark_weights": index, "min_weights": 0.2 / k, **shared}
        tracker = DashIndexTracker(covariance_estimator="auto", **tracks).fit(returns)
        shorts = {"min_weights": -0.1, "max_short": 0.3, "min_position": 0.1 / k}
        long_short = DashPortfolio(objective="min_variance", **shorts, **shared).fit(returns)
        for kind, model, rows, lot_size in [
            ("tracker", tracker, returns, 1),
            ("round lots", tracker, returns, 100),
            ("130/30", long_short, returns, 1),
            ("52 weeks", DashIndexTracker(**tracks).fit(year), year, 1),
        ]:
            last, covariance = prices.iloc[-1][model.holdings_.index], covariance_of(model, rows)
            yield from (Case(kind, model, covariance, last, lot_size, worth) for worth in worths)


def own_row(case: Case) -> dict[str, Any]:
    table, seconds = timed_by(
        time.process_time, case.model.orders, case.prices, cash=case.worth, lot_size=case.lot_size
    )
    lots = table["target"].reindex(case.prices.index, fill_value=0.0) / case.lot_size
    error, distance, cash = case.measures(lots)
    if cash < -1e-12 or (lots % 1).any() or (lots * case.model.holdings_ < 0).any():
        raise AssertionError(f"The orders for {case.kind} at {case.worth:g} are not allowed.")
    return {
        "portfolio": case.kind,
        "names": len(case.prices),
        "account": int(case.worth),
        "error": error,
        "distance": distance,
        "seconds": seconds,
    }


def peer_rows(run: Run, chosen: list[Case]) -> Iterator[dict[str, Any]]:
    arrays = {"worths": [case.worth for case in chosen], "seconds": run.args.seconds}
    for i, case in enumerate(chosen):
        arrays[f"weights_{i}"] = case.model.holdings_.to_numpy()
        arrays[f"prices_{i}"] = case.prices.to_numpy() * case.lot_size
    results = peers.run_script(run.args.peers, Path(__file__).with_name("pypfopt_peer.py"), arrays)
    for case, result in zip(chosen, results, strict=True):
        row = {"lp_stopped": result["lp"]["stopped"]}
        for method, found in result.items():
            measures = [np.nan] * 3 if found["lots"] is None else case.measures(found["lots"])
            names = [f"{method}_{name}" for name in ("error", "distance", "cash", "seconds")]
            row |= dict(zip(names, [*measures, found["seconds"]], strict=True))
        yield row


def beside(table: pd.DataFrame, kind: str, method: str) -> dict[str, Any]:
    errors = (table["error"] / table[f"{method}_error"]).dropna()
    distances = (table["distance"] / table[f"{method}_distance"]).dropna()
    return {
        "portfolio": kind,
        "peer": METHODS[method],
        "tracking error": geometric_mean(errors),
        "at worst": errors.max(),
        "absolute differences": geometric_mean(distances),
        "peer's mean seconds": table[f"{method}_seconds"].mean(),
    }


def compare(run: Run, table: pd.DataFrame) -> None:
    for method, name in METHODS.items():
        table[f"over {name}"] = ratios = table["error"] / table[f"{method}_error"]
        run.target(
            f"a tracking error no higher than the {name} method's in every case",
            f"{(ratios <= 1 + 1e-9).sum()} of {ratios.count()}; at most {ratios.max():.3f} times",
            not (ratios > 1 + 1e-9).any(),
        )
    summary = [
        beside(part, kind, method)
        for kind, part in table.groupby("portfolio", sort=False)
        for method in METHODS
    ]
    run.show(pd.DataFrame(summary), "As multiples of the peer's, in geometric means")
    run.note(
        f"The integer program was stopped at {run.args.seconds:g} s in {table['lp_stopped'].sum()} "
        f"of {len(table)} cases, and gave no answer in {table['lp_error'].isna().sum()}."
    )


def options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--peers", type=Path, help="the Python that has PyPortfolioOpt")
    parser.add_argument("--seconds", type=float, default=2.0, help="for each integer program")


def main(argv: Sequence[str] | None = None) -> None:
    with benchmark("orders", __doc__, argv, options, warm=False) as run, warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # Small accounts break limits.
        sizes = [20] if run.quick else [20, 50, 100, 200]
        chosen = list(all_cases(sizes, [1e5] if run.quick else [1e4, 1e5, 1e6, 1e7]))
        table = pd.DataFrame([own_row(case) for case in run.progress(chosen, "ordering")])
        if run.args.peers is None:
            run.note("PyPortfolioOpt was not run: see --peers.")
        else:
            table = table.join(pd.DataFrame(peer_rows(run, chosen)))
            compare(run, table)
        shown = run.save(table).filter(regex="^(portfolio|names|account|error|seconds|over .*)$")
        run.show(shown, "Each case's weekly tracking error, and its multiple of the peer's")
        slowest = table["seconds"].max()
        run.target("at most 0.2 s in every case", f"{slowest:.3f} s", slowest <= 0.2)


if __name__ == "__main__":
    main()
