"""Figure 3: how hard the back end alone finds p = 100, by κ, k and the number of factors r.

The measure is the paper's penalised solve time, averaged over the instances:

    PST = seconds × (1 + (objective − lower bound) / max(|objective|, 1))

It is infinite, and left out of the picture, where a run ends with no answer or no bound. A run
that the budget cuts off counts as the budget and its penalty, so a short budget flattens the hard
middle of each curve. The paper does not give this figure's bounds; [-0.3, 1] is from its tables.

To repeat the paper: --backend gurobi --budgets 300 --seeds 10
"""

from itertools import product

import numpy as np
import pandas as pd

from benchmarks.harness import Run
from benchmarks.paper.experiment import GAP_TOL, Instance, Scale, attempt, experiment, note_errors
from skdash.datasets import make_factor_problem

P = 100
KAPPAS = (1e1, 1e3, 1e6)
KS = (3, 5, 10, 25, 50, 75, 90, 95, 97)
FACTORS = (10, 20, 30, 40, 50)


def measure(run: Run, ks: tuple[int, ...], factors: tuple[int, ...]) -> pd.DataFrame:
    args, rows, attempts = run.args, [], []
    grid = product(KAPPAS, factors, range(args.seeds), ks)
    for kappa, r, seed, k in run.progress(grid, "solving"):
        instance = Instance(*make_factor_problem(P, kappa=kappa, seed=seed, n_factors=r), k)
        found = attempt("alone", instance, args.backend, args.budgets[-1])
        attempts.append(found)
        gap, size = found.objective - found.bound, abs(found.objective)
        penalised = np.inf if np.isnan(gap) else found.seconds * (1 + gap / max(size, 1))
        rows.append(
            {"kappa": kappa, "r": r, "k": k, "seed": seed, "objective": found.objective}
            | {"bound": found.bound, "seconds": found.seconds, "PST": penalised}
            | {"proved": bool(gap <= GAP_TOL * size)}
        )
    note_errors(run, attempts)
    return pd.DataFrame(rows)


def draw(run: Run, table: pd.DataFrame) -> None:
    with run.plot(columns=len(KAPPAS), sharey=True, figsize=(13, 4.2)) as axes:
        for ax, kappa in zip(axes, KAPPAS, strict=True):
            means = table[table["kappa"] == kappa].groupby(["k", "r"])["PST"].mean().unstack()
            for r in means:
                ax.plot(means[r].replace(np.inf, np.nan).to_numpy(), "o-", label=f"r = {r}")
            ax.axhline(run.args.budgets[-1], color="grey", linestyle=":", label="the budget")
            ax.set_xticks(range(len(means)), means.index)
            ax.set(title=f"κ = {kappa:g}", xlabel=f"k of {P}", yscale="log")
        axes[0].set_ylabel(f"penalised solve time of {run.args.backend} alone (s)")
        ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside right center")


def main(argv=None) -> None:
    with experiment(
        "difficulty", __doc__, argv, default=Scale((0.5,), 1), quick=Scale((0.2,), 1),
        paper="The paper ran Gurobi for 300 s on ten instances.",
    ) as run:  # fmt: skip
        ks, factors = (KS[::4], FACTORS[::4]) if run.quick else (KS, FACTORS)
        table = run.save(measure(run, ks, factors))
        for axis in ("k", "r"):
            means = table.groupby(["kappa", axis], as_index=False)[["PST", "proved"]].mean()
            means["proved"] *= 100
            run.show(
                means.rename(columns={"proved": "proved %"}), f"Mean PST in seconds, by {axis}"
            )
        draw(run, table)


if __name__ == "__main__":
    main()
