"""Figures 2, 5 and 6: each candidate's gradient and attention over the Frank-Wolfe steps.

p = 100, k = 10, bounds [-1, 1] and a budget of 1, at κ = 10, 1e3 and 1e6. As in the paper, the
steps go on well past the half-life at which the filter stops, to show the two groups part, and
the members of the best subset are red. That subset comes from the search and then the back end,
and is called optimal only if it was proved within the budget. The picture shows seed 0; the table
counts, for every seed, how many members the filter keeps.

To repeat the paper: --backend gurobi --budgets 600
"""

from itertools import product

import numpy as np
import pandas as pd

import skdash
from benchmarks.harness import solver
from benchmarks.paper.experiment import GAP_TOL, Scale, experiment
from skdash.datasets import make_factor_problem

P, K, STEP_SIZE = 100, 10, 0.05
FIGURE_OF_KAPPA = {1e1: 2, 1e3: 5, 1e6: 6}
CONSTRAINTS = {"lower": -1.0, "upper": 1.0, "budget": 1.0}


def trajectory(sigma: np.ndarray, mu: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The attention and the closed-form gradient at each step of Algorithm 1, never stopped."""
    attention, gradients = [np.full(P, K / P)], []
    for _ in range(steps):
        gradients.append(skdash.relaxation(sigma, mu, attention[-1], "auto", budget=1.0).gradient)
        vertex = np.isin(np.arange(P), np.argsort(gradients[-1], kind="stable")[:K])
        attention.append((1 - STEP_SIZE) * attention[-1] + STEP_SIZE * vertex)
    return np.array(attention[:-1]), np.array(gradients)


def draw(axes, kappa: float, paths: tuple[np.ndarray, np.ndarray], best, half_life: int) -> None:
    attention, gradient = paths
    members = np.isin(np.arange(P), best.support)
    name = "optimal subset" if best.status == "optimal" else "best subset found"
    for ax, values, label in zip(
        axes, (gradient, attention), ("gradient", "attention"), strict=True
    ):
        ax.plot(values[:, ~members], color="tab:green", linewidth=0.6, alpha=0.6)[0].set_label(
            "others"
        )
        ax.plot(values[:, members], color="tab:red", linewidth=1.0)[0].set_label(name)
        ax.axvline(half_life, color="black", linestyle=":", label="the filter stops")
        ax.set(xlabel="step", ylabel=label)
    axes[0].set_title(f"κ = {kappa:g} (as the paper's Figure {FIGURE_OF_KAPPA[kappa]})")
    axes[1].set_ylim(0, 1.15 * attention.max())
    axes[1].legend(loc="upper center", ncols=3, fontsize="small", columnspacing=0.8)


def main(argv=None) -> None:
    with experiment(
        "attention", __doc__, argv, default=Scale((3.0,), 3), quick=Scale((0.2,), 1),
        paper="The paper shows one instance, whose best subset Gurobi proved.",
        options=lambda parser: parser.add_argument("--steps", type=int, default=80),
    ) as run:  # fmt: skip
        args, rows = run.args, []
        how = solver(
            backend=args.backend, certify=True, time_limit=args.budgets[-1], gap_tol=GAP_TOL
        )
        with run.plot(rows=2, columns=len(FIGURE_OF_KAPPA)) as grid:
            axes = dict(zip(FIGURE_OF_KAPPA, grid.T, strict=True))
            for kappa, seed in run.progress(product(axes, range(args.seeds)), "solving"):
                sigma, mu = make_factor_problem(P, kappa=kappa, seed=seed)
                best = skdash.solve(sigma, mu, K, solver=how, **CONSTRAINTS)
                filtered = skdash.frank_wolfe_filter(
                    sigma, mu, K, step_size=STEP_SIZE, **CONSTRAINTS
                )
                rows.append(
                    {"kappa": kappa, "seed": seed, "objective": best.objective}
                    | {"status": best.status, "kept": len(filtered.kept)}
                    | {"members": len(best.support)}
                    | {"members kept": np.isin(best.support, filtered.kept).sum()}
                )
                if seed == 0:
                    half_life = np.count_nonzero(filtered.step_round == 0)
                    draw(axes[kappa], kappa, trajectory(sigma, mu, args.steps), best, half_life)
        run.show(
            run.save(pd.DataFrame(rows)), "The best subset, and what the two rounds keep of it"
        )


if __name__ == "__main__":
    main()
