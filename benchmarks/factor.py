"""Quality and time on the paper's factor problems, against the best-known values.

Every instance of reference/factor.csv is solved from a dense Σ with bounds [-0.3, 1] and a budget
of 1. The time is that of the whole `skdash.solve` call, its checks of Σ included. A cell is one
(κ, p, k), and its excess is how far its mean objective is above the mean best-known value.

default   Default settings, on all instances.
effort    effort=10, on seeds 0 to 2 at κ = 1e6.
fresh     Instances that no tuning has seen, at κ = 1e6. They have no best-known value, so default
          settings are compared with effort=10; "effort" shows the same on the reference instances.
uneven    The first fresh seed, with specific variances drawn between 1 and 3 times the usual one.
          The solver recognises the dense Σ of the other parts as low rank plus a multiple of the
          identity. This one it cannot, so it is compared with the same Σ as a `FactorCovariance`.
"""

import numpy as np
import pandas as pd

import skdash
from benchmarks import cases
from benchmarks.harness import Run, benchmark, solver, timed
from benchmarks.verify import FACTOR_CONSTRAINTS, SAME, checked_objective, excess, support_text
from skdash.datasets import make_factor_problem

CELL = ["kappa", "p", "k"]
INSTANCE = [*CELL, "seed"]
PARTS = ("default", "effort", "fresh", "uneven")


def solve_all(run: Run, instances: pd.DataFrame, effort: float) -> pd.DataFrame:
    rows = []
    groups = instances.groupby(["kappa", "p", "seed"])
    for (kappa, p, seed), group in run.progress(groups, f"effort={effort:g}"):
        sigma, mu = make_factor_problem(p, kappa=kappa, seed=seed)
        for case in group.to_dict("records"):
            k, how = case["k"], solver(effort=effort)
            found, seconds = timed(skdash.solve, sigma, mu, k, solver=how, **FACTOR_CONSTRAINTS)
            value = checked_objective(sigma, mu, found.x, k, **FACTOR_CONSTRAINTS)
            rows.append(
                case
                | {"effort": effort, "objective": value, "excess": excess(value, case["best"])}
                | {"seconds": seconds, "status": found.status, "support": support_text(found.x)}
            )
    return pd.DataFrame(rows)


def by_cell(table: pd.DataFrame) -> pd.DataFrame:
    cells = table.groupby(CELL, as_index=False).agg(
        instances=("seed", "size"),
        mean=("objective", "mean"),
        best_known=("best", "mean"),
        mean_seconds=("seconds", "mean"),
        most_seconds=("seconds", "max"),
    )
    cells.insert(
        6, "excess_percent", (100 * excess(cells["mean"], cells["best_known"])).round(6) + 0.0
    )
    return cells


def judge_defaults(run: Run, table: pd.DataFrame) -> None:
    cells = by_cell(table)
    run.show(cells, "Default settings")
    hard, easy = cells.query("kappa == 1e6"), cells.query("kappa < 1e6")
    if len(hard):
        worst, mean = hard["excess_percent"].max(), hard["excess_percent"].mean()
        pooled = 100 * excess(hard["mean"].mean(), hard["best_known"].mean())
        run.target(
            "κ = 1e6, defaults: each cell within 3%",
            f"worst of {len(hard)} cells {worst:+.2f}%",
            worst <= 3,
        )
        run.target(
            "κ = 1e6, defaults: within 1.5% over all cells",
            f"mean of the cells {mean:+.2f}%, pooled {pooled:+.2f}%",
            max(mean, pooled) <= 1.5,
        )
        most = hard["most_seconds"].max()
        run.target("κ = 1e6, defaults: no solve over 4 s", f"{most:.2f} s", most <= 4)
    if len(easy):
        worst, most = easy["excess_percent"].max(), easy["most_seconds"].max()
        single = 100 * table.query("kappa < 1e6")["excess"].max()
        run.target(
            "κ = 10 and 1e3, defaults: each cell within 0.1%",
            f"worst of {len(easy)} cells {worst:+.3f}%, worst instance {single:+.3f}%",
            worst <= 0.1,
        )
        run.target("κ = 10 and 1e3, defaults: no solve over 2 s", f"{most:.2f} s", most <= 2)


def judge_effort(run: Run, table: pd.DataFrame) -> None:
    cells = by_cell(table)
    run.show(cells, "effort=10")
    reached = cells["excess_percent"] <= 100 * SAME
    run.target(
        "κ = 1e6, effort=10: each cell at or below the best-known mean",
        f"{reached.sum()} of {len(cells)} cells, worst {cells['excess_percent'].max():+.3f}%",
        reached.all(),
    )
    most = cells["most_seconds"].max()
    run.target("κ = 1e6, effort=10: no solve over 40 s", f"{most:.2f} s", most <= 40)


def defaults_against_effort(table: pd.DataFrame, name: str) -> pd.Series:
    """By cell, the percentage by which default settings are above effort=10."""
    pairs = table.pivot(index=INSTANCE, columns="effort", values="objective").dropna()
    means = pairs.groupby(CELL).mean()
    return (100 * excess(means[1.0], means[10.0])).rename(name)


def uneven(p: int, k: int, seed: int) -> dict:
    risk, mu = make_factor_problem(p, kappa=1e6, seed=seed, form="factor")
    specific = risk.specific * np.random.default_rng(seed).uniform(1, 3, p)
    dense = risk.loadings @ risk.loadings.T + np.diag(specific)
    row = {"p": p, "k": k}
    forms = {"dense": dense, "factor": skdash.FactorCovariance(risk.loadings, specific)}
    for name, sigma in forms.items():
        found, seconds = timed(skdash.solve, sigma, mu, k, solver=solver(), **FACTOR_CONSTRAINTS)
        row[name] = checked_objective(dense, mu, found.x, k, **FACTOR_CONSTRAINTS)
        row[f"{name}_seconds"] = seconds
    return row | {"dense_percent_above": round(100 * excess(row["dense"], row["factor"]), 3) + 0.0}


def plot(run: Run, table: pd.DataFrame) -> None:
    with run.plot() as ax:
        for (kappa, effort), part in table.groupby(["kappa", "effort"]):
            label = f"κ = {kappa:g}, effort={effort:g}"
            ax.scatter(part["seconds"], 100 * part["excess"], s=14, alpha=0.7, label=label)
        ax.axhline(0, color="black", linewidth=0.6)
        ax.set(xscale="log", xlabel="seconds", ylabel="% above the best-known value")
        ax.set_title("Factor problems, one point an instance")
        ax.legend()


def options(parser) -> None:
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--p", nargs="+", type=int, choices=[100, 500, 1500, 3000])
    parser.add_argument("--seeds", type=int, default=10, help="the most instances of a cell")
    parser.add_argument("--fresh-seeds", nargs="+", type=int, default=[1000])


def main(argv=None) -> None:
    with benchmark("factor", __doc__, argv, options) as run:
        args = run.args
        instances = cases.factor_reference()[[*INSTANCE, "best"]]
        instances = instances[instances["seed"] < (1 if run.quick else args.seeds)]
        if sizes := args.p or ([100] if run.quick else None):
            instances = instances[instances["p"].isin(sizes)]
        hard = instances.query("kappa == 1e6")
        tables = []
        if "default" in args.parts:
            tables.append(solve_all(run, instances, 1.0))
            judge_defaults(run, tables[-1])
        if "effort" in args.parts:
            tables.append(solve_all(run, hard.query("seed < 3"), 10.0))
            judge_effort(run, tables[-1])
        known = run.save(pd.concat(tables, ignore_index=True)) if tables else None
        if "fresh" in args.parts:
            seeds = pd.DataFrame({"seed": args.fresh_seeds, "best": float("nan")})
            unseen = hard[CELL].drop_duplicates().merge(seeds, how="cross")
            fresh = pd.concat([solve_all(run, unseen, effort) for effort in (1.0, 10.0)])
            run.save(fresh.drop(columns=["best", "excess"]), "fresh")
            columns = [defaults_against_effort(fresh, "fresh_instances")]
            if len(tables) == 2:
                columns.append(defaults_against_effort(known, "reference_instances"))
            run.show(pd.concat(columns, axis=1).reset_index(), "Defaults, % above effort=10")
        if "uneven" in args.parts:
            cells = run.progress(hard[["p", "k"]].drop_duplicates().values.tolist(), "uneven")
            rows = [uneven(p, k, args.fresh_seeds[0]) for p, k in cells]
            run.show(run.save(pd.DataFrame(rows), "uneven"), "Uneven specific variances")
        if known is not None:
            run.beaten(known, INSTANCE)
            plot(run, known)


if __name__ == "__main__":
    main()
