"""What the native back end proves with certify=True, and how soon.

portfolio    Long-only minimum variance with k = 10 on port1 to port5, beside skfolio with SCIP
             (see `benchmarks.skfolio_runs`). A case that SCIP does not finish counts with the time
             at which it was stopped, so the speed-up is a lower bound.
regression   Six cases of reference/regression.csv.
gap          The gap after 8.5 s on the factor problems with κ = 10.
ridge        The nine hard portfolios of Bertsimas and Cory-Wright.
specialists  Six planted regressions with gap_tol=1e-4 and 30 s, beside OKRidge and L0BnB. They need
             numpy below 2, and so an environment of their own, whose Python is given to --peers:
                 python -m venv peers && peers/bin/pip install "numpy<2" okridge l0bnb requests
             benchmarks/proofs/peer.py says how their gaps are put on the same terms.
defaults     What a default fit proves of planted regressions, and what that adds to its time.
sizes        Every size, and the least BIC, in the set-up of lmSubsets. The least AIC of the tables
             of Kimura and Waki.
threads      A long proof on one thread and on two, in turn. The ratio is the median of three.

A proof counts only if its objective, recomputed here, is at or below the best-known value. A lower
bound above a best-known value stops the benchmark.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import skdash
from benchmarks import cases, portfolio, skfolio_runs
from benchmarks.harness import Run, benchmark, solver, timed
from benchmarks.proofs.planted import defaults, specialists
from benchmarks.proofs.sizes import all_sizes, two_threads
from benchmarks.verify import FACTOR_CONSTRAINTS, checked_objective, checked_rss, excess
from skdash.datasets import make_factor_problem

PARTS = ("portfolio", "regression", "gap", "ridge", "specialists", "defaults", "sizes", "threads")
REGRESSIONS = [
    ("ozone44", 6),
    ("ozone44", 10),
    ("ozone44", 15),
    ("diabetes64", 6),
    ("diabetes64", 9),
    ("crime", 5),
]
GAP_TARGETS = {(3000, 30): 0.005, (3000, 150): 0.005, (3000, 300): 0.005}
GAP_SECONDS = 8.5
GAP_TOLERANCE = 1e-6


def judge_proofs(run: Run, table: pd.DataFrame, what: str) -> None:
    proved = (table["status"] == "optimal") & (table["excess"] <= GAP_TOLERANCE)
    measured = f"{proved.sum()} of {len(table)} in {table['seconds'].sum():.2f} s"
    run.target(f"native proves {what}", measured, proved.all())


def portfolios(run: Run) -> pd.DataFrame:
    chosen = skfolio_runs.chosen_cases(run).query("objective == 'min_variance'")
    chosen = chosen[chosen["data"].str.startswith("port")]
    table = portfolio.fit_cases(run, chosen, certify=True, time_limit=run.args.time_limit)
    table = run.save(skfolio_runs.with_skfolio(run, table), "portfolio")
    columns = ["data", "k", "status", "seconds", "skfolio_proved", "skfolio_seconds"]
    run.show(table[columns], "Minimum variance")
    judge_proofs(run, table, "port1 to port5")
    ratio = table["skfolio_seconds"].sum() / table["seconds"].sum()
    run.target("100 times faster in total than skfolio", f"{ratio:.0f} times", ratio >= 100)
    return table


def regressions(run: Run) -> pd.DataFrame:
    best = cases.regression_reference().set_index(["data", "k"])["best_rss"]
    rows = []
    for data, k in run.progress(REGRESSIONS[:1] if run.quick else REGRESSIONS, "regressions"):
        X, y = cases.regression_arrays(data)
        how = solver(certify=True, time_limit=run.args.time_limit)
        model, seconds = timed(skdash.DashSubsetRegressor(k, solver=how).fit, X, y)
        rss = checked_rss(X, y, model.coef_, model.intercept_, k)
        rows.append(
            {"data": data, "p": X.shape[1], "k": k, "status": model.solution_.status}
            | {"seconds": seconds, "rss": rss, "excess": excess(rss, best[data, k])}
        )
    table = run.save(pd.DataFrame(rows), "regression")
    run.show(table.drop(columns="excess"), "Regressions")
    judge_proofs(run, table, "ozone44, diabetes64 and crime")
    return table


def gaps(run: Run) -> None:
    best = cases.factor_reference().query("kappa == 10").set_index(["p", "k", "seed"])["best"]
    instances = [(p, k, seed) for p, k in GAP_TARGETS for seed in run.args.seeds]
    how = solver(certify=True, time_limit=1 if run.quick else GAP_SECONDS)
    rows = []
    for p, k, seed in run.progress(instances[:1] if run.quick else instances, "gaps"):
        sigma, mu = make_factor_problem(p, kappa=10, seed=seed)
        found, seconds = timed(skdash.solve, sigma, mu, k, solver=how, **FACTOR_CONSTRAINTS)
        value = checked_objective(sigma, mu, found.x, k, **FACTOR_CONSTRAINTS)
        if excess(found.lower_bound, best.get((p, k, seed), value)) > GAP_TOLERANCE:
            raise AssertionError(f"The lower bound of {p=}, {k=}, {seed=} is above a known value.")
        rows.append(
            {"p": p, "k": k, "seed": seed, "objective": value, "lower_bound": found.lower_bound}
            | {"gap_percent": -100 * excess(found.lower_bound, value), "seconds": seconds}
        )
    table = run.save(pd.DataFrame(rows), "gap")
    run.show(table, "Gaps at κ = 10")
    for (p, k), part in table.groupby(["p", "k"]):
        worst, limit = part["gap_percent"].max(), 100 * GAP_TARGETS[p, k]
        target = f"a gap under {limit:g}% at (p, k) = ({p}, {k})"
        run.target(target, f"worst of {len(part)}: {worst:.2f}%", worst <= limit)


def ridge_portfolios(run: Run) -> None:
    rows, how = [], solver(certify=True, time_limit=run.args.time_limit)
    for data in run.progress(list(cases.BERTSIMAS_CORY_WRIGHT)[: 1 if run.quick else 3], "ridge"):
        (mean, covariance), (floor, best) = (
            cases.load_moments(data),
            cases.BERTSIMAS_CORY_WRIGHT[data],
        )
        sigma = covariance / 2 + np.eye(len(mean)) * len(mean) ** 0.5 / 200
        limits, row = {"lower": 0.0, "budget": 1.0}, {"A_ub": -mean[None], "b_ub": [-floor]}
        for k, published in best.items():
            found, seconds = timed(skdash.solve, sigma, 0 * mean, k, solver=how, **limits, **row)
            value = checked_objective(sigma, 0 * mean, found.x, k, **limits)
            if mean @ found.x < floor * (1 - 1e-8):
                raise AssertionError(f"The answer to {data}, {k=} misses the floor on the return.")
            rows.append(
                {"data": data, "k": k, "status": found.status, "seconds": seconds}
                | {"objective": value, "excess": excess(value, published)}
            )
    table = run.save(pd.DataFrame(rows), "ridge")
    run.show(table, "The portfolios of Bertsimas and Cory-Wright, and the excess over their values")
    judge_proofs(run, table, "the nine portfolios")
    total = table["seconds"].sum()
    run.target("all nine in 4 s", f"{total:.2f} s", total <= 4)


def plot(run: Run, table: pd.DataFrame) -> None:
    names = [f"{case.data}, k={case.k}" for case in table.itertuples()]
    with run.plot(figsize=(7, 4.5)) as ax:
        ax.plot(table["seconds"], names, "o", label="skdash, native")
        if "skfolio_seconds" in table:
            for proved, marker, label in ((True, "s", "proved"), (False, ">", "stopped")):
                seconds = table["skfolio_seconds"].where(table["skfolio_proved"] == proved)
                ax.plot(seconds, names, marker, color="C1", label=f"skfolio with SCIP, {label}")
        ax.set(xscale="log", xlabel="seconds with certify=True")
        ax.tick_params(which="minor", labelbottom=False)
        ax.invert_yaxis()
        ax.figure.legend(loc="outside upper center", ncols=3)


def options(parser) -> None:
    skfolio_runs.options(parser)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1], help="gaps take all")
    parser.add_argument("--peers", type=Path, help="the Python that has OKRidge and L0BnB")
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for one proof")


def main(argv=None) -> None:
    with benchmark("proofs", __doc__, argv, options) as run:
        proofs = {"portfolio": portfolios, "regression": regressions}
        if tables := [prove(run) for part, prove in proofs.items() if part in run.args.parts]:
            plot(run, pd.concat(tables, ignore_index=True))
        others = gaps, ridge_portfolios, specialists, defaults, all_sizes, two_threads
        for part, measure in zip(PARTS[2:], others, strict=True):
            if part in run.args.parts:
                measure(run)


if __name__ == "__main__":
    main()
