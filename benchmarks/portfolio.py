"""Portfolios on real markets, against the best-known values and skfolio with SCIP.

Each case of reference/portfolio.csv is fitted with default settings by the estimator that a user
would take: `DashPortfolio.fit` on returns, `fit_moments` for OR-Library's moments, and
`DashIndexTracker` for tracking. The time is that of the one call. For how skfolio is run and
scored, see `benchmarks.skfolio_runs`.
"""

import numpy as np
import pandas as pd

from benchmarks import skfolio_runs, workloads
from benchmarks.harness import Run, benchmark, solver, timed
from benchmarks.verify import SAME, excess, support_text


def fit_case(case, **settings) -> dict:
    """The checked value, time, status and support of one fit."""
    workload = workloads.portfolio_workload(case)
    (weights, status), seconds = timed(workload.fit, solver(**settings))
    value = workload.value(weights, status)
    return {
        "value": value,
        "excess": excess(value, case.best),
        "seconds": seconds,
        "status": status,
        "support": support_text(weights),
    }


def fit_cases(run: Run, chosen: pd.DataFrame, **settings) -> pd.DataFrame:
    """The cases, with the columns of `fit_case` added."""
    rows = [fit_case(case, **settings) for case in run.progress(chosen.itertuples(), "skdash")]
    return chosen.join(pd.DataFrame(rows, index=chosen.index))


def compare_with_skfolio(run: Run, table: pd.DataFrame) -> None:
    not_worse = table["value"] <= table["skfolio_value"] + SAME * table["best"].abs()
    better = table["value"] < table["skfolio_value"] - SAME * table["best"].abs()
    run.target(
        "never worse than skfolio with SCIP",
        f"better on {better.sum()}, worse on {(~not_worse).sum()} of {len(table)} "
        f"(skfolio had no answer on {np.isinf(table['skfolio_value']).sum()})",
        not_worse.all(),
    )
    ours, theirs = table["seconds"].sum(), table["skfolio_seconds"].sum()
    run.target(
        "at most 1/50 of its total time",
        f"{ours:.2f} s against {theirs:.0f} s: 1/{theirs / ours:.0f}",
        50 * ours <= theirs,
    )


def plot(run: Run, summary: pd.DataFrame) -> None:
    names = [f"{c.data}, {c.objective}, k={c.k}" for c in summary.itertuples()]
    with run.plot(columns=2, sharey=True, figsize=(11, 2 + 0.25 * len(names))) as (left, right):
        for prefix, label, marker in (("skfolio_", "skfolio with SCIP", "s"), ("", "skdash", "o")):
            if f"{prefix}seconds" in summary:
                left.plot(summary[f"{prefix}percent_above"], names, marker, label=label)
                right.plot(summary[f"{prefix}seconds"], names, marker)
        left.set_xscale("symlog", linthresh=1)
        left.set_xlabel("% above the best-known value (no mark: no answer)")
        left.invert_yaxis()
        right.set(xscale="log", xlabel="seconds")
        left.figure.legend(loc="outside upper center", ncols=2)


def options(parser) -> None:
    skfolio_runs.options(parser)
    parser.add_argument("--no-peer", action="store_true", help="leave skfolio out")


def main(argv=None) -> None:
    with benchmark("portfolio", __doc__, argv, options) as run:
        table = fit_cases(run, skfolio_runs.chosen_cases(run))
        worst, reached = table["excess"].max(), (table["excess"] <= SAME).sum()
        run.target("every case within 2% of the best known", f"worst {worst:+.3%}", worst <= 0.02)
        run.target("at the best known on 16 of 19", f"{reached} of {len(table)}", reached >= 16)
        summary = table[["data", "objective", "k", "status", "seconds"]].assign(
            percent_above=(100 * table["excess"]).round(4) + 0.0
        )
        if not run.args.no_peer:
            table = skfolio_runs.with_skfolio(run, table)
            compare_with_skfolio(run, table)
            above = (100 * excess(table["skfolio_value"], table["best"])).round(4) + 0.0
            summary = summary.reset_index(drop=True).assign(
                skfolio_seconds=table["skfolio_seconds"], skfolio_percent_above=above
            )
        run.save(table)
        run.show(summary, "Default settings")
        renamed = table.rename(columns={"objective": "goal", "value": "objective"})
        run.beaten(renamed, ["data", "goal", "k"])
        plot(run, summary)


if __name__ == "__main__":
    main()
