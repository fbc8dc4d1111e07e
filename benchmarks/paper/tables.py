"""Tables 2 to 4: the objective after each time budget, over the paper's grid of κ, p and k.

Bounds are [-0.3, 1] and the budget is 1. Each instance is solved once by each method, with the
largest budget as its time limit; the values at smaller budgets are read from its history.

two_stage   The paper's DASH: the filter, then the back end on what is kept.
refined     skdash's default: the filter and the search. It does not use the back end.
alone       The back end on all candidates, with no filter and no incumbent.

A cell is the mean over the instances, and is blank unless all had an answer. A win is an objective
at or below that of the back end alone, or any answer where it has none, as in the paper. The
paper's values are from other random instances: a difference of under about 6% shows nothing.
On SCIP the default grid stops at p = 500, where its root node alone takes seconds.

To repeat the paper: --backend gurobi --budgets 60 180 300 600 --seeds 10
"""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Run
from benchmarks.paper.experiment import METHODS, Instance, Scale, attempt, experiment, note_errors
from benchmarks.verify import SAME
from skdash.datasets import make_factor_problem

TABLE_OF_KAPPA = {1e6: 2, 1e1: 3, 1e3: 4}
SIZES = (100, 500, 1500, 3000)
CELL = ["kappa", "p", "k"]


def ks_of(p: int) -> list[int]:
    """1%, 5% and 10% of p, and at least 3."""
    return sorted({max(3, p * percent // 100) for percent in (1, 5, 10)})


def measure(run: Run, sizes: list[int]) -> pd.DataFrame:
    args, rows, attempts = run.args, [], []
    for kappa, p, seed in run.progress(product(args.kappas, sizes, range(args.seeds)), "solving"):
        sigma, mu = make_factor_problem(p, kappa=kappa, seed=seed)
        for k in ks_of(p):
            instance = Instance(sigma, mu, k)
            found = {
                name: attempt(name, instance, args.backend, args.budgets[-1]) for name in METHODS
            }
            attempts += found.values()
            rows += [
                {"kappa": kappa, "p": p, "k": k, "seed": seed, "budget": budget}
                | {name: found[name].at(budget) for name in METHODS}
                | {f"{name}_seconds": found[name].seconds for name in METHODS}
                for budget in args.budgets
            ]
    note_errors(run, attempts)
    return pd.DataFrame(rows)


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """Means and win rates by cell and budget, beside the paper's at its nearest longer budget."""
    bar = table["alone"].fillna(np.inf)
    bar += SAME * bar.abs()
    wins = {f"{name} win %": 100.0 * (table[name] <= bar) for name in METHODS[:2]}
    groups = table.assign(**wins).groupby([*CELL, "budget"])
    cells = groups[[*METHODS, *wins]].agg(lambda values: values.mean(skipna=False)).reset_index()

    printed = pd.read_csv(Path(__file__).with_name("printed.csv"), comment="#")
    budgets = np.unique(printed["seconds"])
    cells["seconds"] = budgets[np.searchsorted(budgets[:-1], cells["budget"])]
    cells = cells.merge(printed.astype({"kappa": float}), how="left", on=[*CELL, "seconds"])
    names = {"seconds": "budget", "dash": "DASH", "gurobi": "Gurobi", "win_percent": "win %"}
    return cells.rename(columns={old: f"paper: {new}" for old, new in names.items()})


def draw(run: Run, cells: pd.DataFrame) -> None:
    last = cells[cells["budget"] == run.args.budgets[-1]]
    kappas = sorted(set(last["kappa"]))
    with run.plot(rows=len(kappas), squeeze=False, figsize=(9, 0.8 + 2.8 * len(kappas))) as grid:
        for ax, kappa in zip(grid[:, 0], kappas, strict=True):
            part = last[last["kappa"] == kappa]
            best = part[list(METHODS)].min(axis=1)
            for shift, name, marker in zip((-0.2, 0.0, 0.2), METHODS, "os^", strict=True):
                above = 100 * (part[name] - best) / best.abs()
                ax.plot(np.arange(len(part)) + shift, above, marker, label=name, clip_on=False)
            ax.set_xticks(range(len(part)), [f"{p}\n{k}" for p, k in part[["p", "k"]].to_numpy()])
            ax.set_yscale("symlog", linthresh=0.1)
            ax.set_ylim(0, 2 * max(ax.get_ylim()[1], 1))
            ax.set(title=f"κ = {kappa:g}", ylabel="% above the best of the three")
            ax.grid(axis="y", alpha=0.3)
        ax.set_xlabel("p and k (no marker: no answer in time)")
        ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        ax.figure.suptitle(f"Mean objective after {run.args.budgets[-1]:g} s ({run.args.backend})")


def main(argv=None) -> None:
    def options(parser):
        parser.add_argument("--sizes", type=int, nargs="+", metavar="P")
        parser.add_argument("--kappas", type=float, nargs="+", default=list(TABLE_OF_KAPPA))

    with experiment(
        "tables", __doc__, argv, default=Scale((0.5, 1.5), 2), quick=Scale((0.1, 0.2), 1),
        paper="The paper ran Gurobi for 60 to 600 s on ten instances.", options=options,
    ) as run:  # fmt: skip
        count = 1 if run.quick else 2 if run.args.backend == "scip" else len(SIZES)
        cells = summarise(run.save(measure(run, run.args.sizes or list(SIZES[:count]))))
        run.save(cells, "cells")
        run.note(
            'The "paper" columns are the values that the paper prints. They come from other '
            "random instances, another machine and longer budgets. A blank is no answer in time."
        )
        for kappa in run.args.kappas:
            number = (
                f" (the paper's Table {TABLE_OF_KAPPA[kappa]})" if kappa in TABLE_OF_KAPPA else ""
            )
            run.show(cells[cells["kappa"] == kappa].drop(columns="kappa"), f"κ = {kappa:g}{number}")
        draw(run, cells)


if __name__ == "__main__":
    main()
