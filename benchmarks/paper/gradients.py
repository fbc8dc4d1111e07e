"""Figure 7: what the filter costs with the closed-form gradient, and with the box QP.

The closed form ignores the bounds and solves a linear system at each step; the box gradient
solves the QP. The paper reports that the first is 5 to 6 times faster. Here both rounds of the
filter are timed, with k = 5% of p, bounds [-0.3, 1] and a budget of 1, after the checks of Σ and
the look at its spectrum, which both need. The paper does not give its κ. The QP's cost depends on
how many bounds bind, so all three κ of its tables are run.

To show what the short cut loses, the two kept sets are compared: by their overlap (shared over
combined), and by the objective that the back end reaches on each within the budget.

To repeat the paper: --seeds 10 --sizes 100 500 1500 3000
"""

from itertools import product

import numpy as np
import pandas as pd

from benchmarks.harness import Run, steadily_timed
from benchmarks.paper.experiment import Instance, Scale, attempt, experiment
from skdash.core.filter import run_filter
from skdash.core.problem.checks import checked_problem
from skdash.core.runtime.budget import Budget
from skdash.datasets import make_factor_problem

GRADIENTS = ("closed_form", "box")
KAPPAS = (1e1, 1e3, 1e6)
SIZES = (100, 500, 1500, 3000)


def compare(run: Run, instance: Instance) -> dict[str, float]:
    sigma, mu, k = instance[:3]
    problem = checked_problem(sigma, mu, k, **instance.constraints)
    row, kept = {"smallest_eigenvalue": problem.sigma.smallest_eigenvalue}, []
    for gradient in GRADIENTS:
        found, row[f"{gradient} seconds"] = steadily_timed(
            run_filter, problem, step_size=0.05, gradient=gradient, budget=Budget()
        )
        kept.append(index := found.kept)
        part = instance._replace(sigma=sigma[np.ix_(index, index)], mu=mu[index])
        row[f"{gradient} kept"] = len(index)
        row[f"{gradient} objective"] = attempt(
            "alone", part, run.args.backend, run.args.budgets[-1]
        ).objective
    return row | {"overlap": len(np.intersect1d(*kept)) / len(np.union1d(*kept))}


def draw(run: Run, means: pd.DataFrame) -> None:
    with run.plot(columns=2, figsize=(10.5, 5)) as (times, ratios):
        for number, (kappa, part) in enumerate(means.groupby("kappa")):
            for gradient, style in zip(GRADIENTS, ("o-", "s--"), strict=True):
                label = f"{gradient}, κ = {kappa:g}"
                times.plot(part["p"], part[f"{gradient} seconds"], f"C{number}{style}", label=label)
            ratios.plot(part["p"], part["ratio"], "o-", label=f"κ = {kappa:g}")
        ratios.axhspan(5, 6, color="grey", alpha=0.25, label="the paper's figure for its own code")
        times.set(ylabel="seconds for the filter", yscale="log")
        ratios.set(ylabel="time with box / time with closed_form", ylim=(0, None))
        for ax in (times, ratios):
            ax.set(xlabel="p", xscale="log")
            ax.set_xticks(sizes := means["p"].unique(), sizes)
            ax.set_xticks([], minor=True)
            ax.legend(fontsize="small", ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.15))


def main(argv=None) -> None:
    with experiment(
        "gradients", __doc__, argv, default=Scale((0.2,), 2), quick=Scale((0.05,), 1),
        paper="The paper timed ten instances of each size.",
        options=lambda parser: parser.add_argument("--sizes", type=int, nargs="+", metavar="P"),
    ) as run:  # fmt: skip
        sizes, rows = run.args.sizes or ((60, 200) if run.quick else SIZES), []
        for kappa, p, seed in run.progress(product(KAPPAS, sizes, range(run.args.seeds)), "timing"):
            instance = Instance(*make_factor_problem(p, kappa=kappa, seed=seed), max(p // 20, 1))
            rows.append({"kappa": kappa, "p": p, "seed": seed} | compare(run, instance))
        table = run.save(pd.DataFrame(rows)).drop(columns=["seed", "smallest_eigenvalue"])
        means = table.groupby(["kappa", "p"], as_index=False).agg(lambda x: x.mean(skipna=False))
        means.insert(2, "ratio", means["box seconds"] / means["closed_form seconds"])
        run.show(means, "Means (ratio: time with box over time with closed_form)")
        draw(run, means)


if __name__ == "__main__":
    main()
