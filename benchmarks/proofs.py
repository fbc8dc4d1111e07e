"""What the native back end proves with certify=True, and how soon.

portfolio    Long-only minimum variance with k = 10 on port1 to port5, beside skfolio with SCIP
             (see `benchmarks.skfolio_runs`). A case that SCIP does not finish counts with the time
             at which it was stopped, so the speed-up is a lower bound.
regression   Six cases of reference/regression.csv.
gap          The gap after 10 s on the factor problems with κ = 10: the reference seeds, and one
             that no tuning has seen.

A proof counts only if its objective, recomputed here, is at or below the best-known value. A lower
bound above a best-known value stops the benchmark.
"""

import pandas as pd

import skdash
from benchmarks import cases, portfolio, skfolio_runs
from benchmarks.harness import Run, benchmark, solver, timed
from benchmarks.verify import FACTOR_CONSTRAINTS, checked_objective, checked_rss, excess
from skdash.datasets import make_factor_problem

PARTS = ("portfolio", "regression", "gap")
REGRESSIONS = [
    ("ozone44", 6),
    ("ozone44", 10),
    ("ozone44", 15),
    ("diabetes64", 6),
    ("diabetes64", 9),
    ("crime", 5),
]
GAP_TARGETS = {(500, 25): 0.02, (1500, 75): 0.01}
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
    how = solver(certify=True, time_limit=1 if run.quick else 10)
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
        run.target(target, f"worst of {len(part)}: {worst:.2f}%", worst < limit)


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
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2, 1000], help="for gaps")
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for one proof")


def main(argv=None) -> None:
    with benchmark("proofs", __doc__, argv, options) as run:
        proofs = {"portfolio": portfolios, "regression": regressions}
        if tables := [prove(run) for part, prove in proofs.items() if part in run.args.parts]:
            plot(run, pd.concat(tables, ignore_index=True))
        if "gap" in run.args.parts:
            gaps(run)


if __name__ == "__main__":
    main()
