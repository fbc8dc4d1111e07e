"""Figure 4: how far DASH is ahead of the back end alone, over time, in four settings.

With f_alone(t) and f(t) the best objectives known after t seconds, the relative gap is

    R(t) = (f_alone(t) − f(t)) / |f_alone(t)|

so above 0 the filter helps. It is drawn for "two_stage" (the paper's DASH) and for "refined", as
the median and the range over the instances, from the time when both sides have an answer on all
of them. The objectives themselves are drawn below it, as they exist before R does.

The base setting has k = 5% of p and bounds [-0.3, 1]. The others change one thing: the bounds to
[-2, 2], κ, or the size. The paper gives neither its two κ nor its larger size: here they are 1e3,
1e6 and 5/3 of p. It has p = 3000; the default is a size that suits the back end and the budget.

To repeat the paper: --backend gurobi --budgets 1800 --seeds 10 --size 3000
"""

from itertools import product

import numpy as np
import pandas as pd

from benchmarks.harness import Run
from benchmarks.paper.experiment import METHODS, Instance, Scale, attempt, experiment, note_errors
from skdash.datasets import make_factor_problem

DEFAULT_SIZE = {"native": 600, "scip": 240, "gurobi": 3000}
POINTS = 60


def settings(p: int) -> dict[str, tuple[int, float, float, float]]:
    """(p, κ, lower, upper) by name."""
    return {
        "base": (p, 1e3, -0.3, 1.0),
        "looser box": (p, 1e3, -2.0, 2.0),
        "ill-conditioned": (p, 1e6, -0.3, 1.0),
        "larger": (5 * p // 3, 1e3, -0.3, 1.0),
    }


def measure(run: Run, size: int) -> pd.DataFrame:
    args, tables, attempts = run.args, [], []
    limit = args.budgets[-1]
    times = np.union1d(np.geomspace(limit / 300, limit, POINTS)[:-1], args.budgets)
    grid = product(settings(size).items(), range(args.seeds))
    for (name, (p, kappa, *box)), seed in run.progress(grid, "solving"):
        instance = Instance(*make_factor_problem(p, kappa=kappa, seed=seed), p // 20, *box)
        table = pd.DataFrame({"setting": name, "seed": seed, "seconds": times})
        for method in METHODS:
            attempts.append(attempt(method, instance, args.backend, limit))
            table[method] = [attempts[-1].at(seconds) for seconds in times]
        for method in METHODS[:2]:
            table[f"{method} R %"] = 100 * (table["alone"] - table[method]) / table["alone"].abs()
        tables.append(table)
    note_errors(run, attempts)
    return pd.concat(tables)


def draw_band(ax, part: pd.DataFrame, column: str, method: str) -> None:
    """The median and the range over the instances, where all have a value."""
    values = part.pivot(index="seconds", columns="seed", values=column)
    low, middle, high = np.percentile(values, [0, 50, 100], axis=1)
    colour = f"C{METHODS.index(method)}"
    ax.step(values.index, middle, where="post", color=colour, label=method)
    ax.plot(values.index[-1], middle[-1], "o", color=colour)
    ax.fill_between(values.index, low, high, step="post", color=colour, alpha=0.2, linewidth=0)


def draw(run: Run, table: pd.DataFrame, size: int) -> None:
    with run.plot(rows=2, columns=4, sharex=True, figsize=(15, 7)) as grid:
        for (gaps, objectives), (name, setting) in zip(grid.T, settings(size).items(), strict=True):
            p, kappa, lower, upper = setting
            part = table[table["setting"] == name]
            for method in METHODS[:2]:
                draw_band(gaps, part, f"{method} R %", method)
            for method in METHODS:
                draw_band(objectives, part, method, method)
            gaps.axhline(0, color="grey", linewidth=0.8)
            box = f"[{lower:g}, {upper:g}]"
            gaps.set_title(f"{name}\np = {p}, k = {p // 20}, κ = {kappa:g}, {box}", size="medium")
            objectives.set(xlabel="seconds", xscale="log", xlim=(part["seconds"].min(), None))
            if part["alone"].isna().all():
                gaps.text(
                    0.5,
                    0.6,
                    "no answer from\nthe back end alone",
                    ha="center",
                    transform=gaps.transAxes,
                )
        grid[0, 0].set_ylabel(f"% ahead of {run.args.backend} alone")
        grid[1, 0].set_ylabel("objective")
        handles = objectives.get_legend_handles_labels()
        objectives.figure.legend(*handles, loc="outside lower center", ncols=len(METHODS))


def _median(values: pd.Series) -> float:
    return values.median(skipna=False)


def main(argv=None) -> None:
    with experiment(
        "gap_over_time", __doc__, argv, default=Scale((0.5, 3.0), 3), quick=Scale((0.4,), 2),
        paper="The paper ran Gurobi for 1800 s at p = 3000.",
        options=lambda parser: parser.add_argument("--size", type=int, help="the base setting's p"),
    ) as run:  # fmt: skip
        size = run.args.size or (60 if run.quick else DEFAULT_SIZE[run.args.backend])
        table = run.save(measure(run, size))
        marks = table[table["seconds"].isin(run.args.budgets)].drop(columns="seed")
        medians = marks.groupby(["setting", "seconds"], sort=False, as_index=False).agg(_median)
        run.show(medians, f"Medians, with p = {size} in the base setting (blank: no answer yet)")
        draw(run, table, size)


if __name__ == "__main__":
    main()
