"""What the filter, the starts and the re-admission each add, in quality and in time.

The core solver runs with default effort and certify=False, once whole and once without each stage.
It also runs at effort=0, which is a first descent and re-admission, with and without the filter.
Without re-admission the search stays inside the set that the filter kept. The cases are the factor
problems at κ = 1e6 and 1e3, and all reference portfolios and regressions (centred columns of unit
length). Quality is the excess over the best-known value. The time leaves out the checks of Σ, which
are the same for every variant.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import cases
from benchmarks.harness import Run, benchmark, solver, timed
from benchmarks.verify import FACTOR_CONSTRAINTS, SAME, checked_objective, excess, support_text
from skdash import FactorCovariance
from skdash.core import solver as core
from skdash.core.problem.checks import checked_problem
from skdash.datasets import make_factor_problem

VARIANTS = {
    "all stages": {},
    "no filter": {"filter": False},
    "no starts": {"starts": False},
    "no re-admission": {"readmission": False},
    "effort=0": {},
    "effort=0, no filter": {"filter": False},
}
FAMILIES = ("factor", "portfolio", "regression")


# Each of these returns Σ, μ, the objective's constant and the constraints.
def _factor(case) -> tuple:
    return *make_factor_problem(case.p, kappa=case.kappa, seed=case.seed), 0.0, FACTOR_CONSTRAINTS


def _portfolio(case) -> tuple:
    quadratic = cases.portfolio_quadratic(case.data, case.objective, case.risk_aversion)
    return *quadratic, {"lower": case.lower, "upper": case.upper, "budget": 1.0}


def _regression(case) -> tuple:
    X, y = cases.regression_arrays(case.data)
    X, y = X - X.mean(axis=0), y - y.mean()
    X /= np.linalg.norm(X, axis=0)
    sigma = X.T @ X if X.shape[1] <= len(y) else FactorCovariance(X.T, 0.0)
    return sigma, 2 * y @ X, float(y @ y), {}


def chosen_cases(run: Run) -> Iterator[tuple[str, str, int, float, Callable[[], tuple]]]:
    """(family, name, k, best-known value, what builds the problem)."""
    take = slice(3, 4) if run.quick else slice(None)
    if "factor" in run.args.families:
        table = cases.factor_reference().query("kappa > 10")
        table = table[table["seed"] < np.where(table["p"] < 3000, run.args.seeds, 1)]
        for c in table[table["p"] <= run.args.max_p][take].itertuples():
            name = f"p={c.p}, seed={c.seed}"
            yield f"factor, κ = {c.kappa:g}", name, c.k, c.best, partial(_factor, c)
    if "portfolio" in run.args.families:
        for c in cases.portfolio_reference()[take].itertuples():
            yield "portfolio", f"{c.data}, {c.objective}", c.k, c.best, partial(_portfolio, c)
    if "regression" in run.args.families:
        for c in cases.regression_reference()[take].itertuples():
            yield "regression", c.data, c.k, c.best_rss, partial(_regression, c)


def measure(family: str, name: str, k: int, best: float, build: Callable[[], tuple]) -> list[dict]:
    sigma, mu, constant, constraints = build()
    rows = []
    for variant, stages in VARIANTS.items():
        # A new problem each time, so that no variant uses what another has cached on it.
        problem = checked_problem(sigma, mu, k, **constraints)
        if constant:  # a sum of squares
            problem = replace(problem, constant=constant, floor=0.0)
        how = solver(certify=False, effort=0 if variant.startswith("effort=0") else 1)
        outcome, seconds = timed(core.run, problem, how, stages=core.Stages(**stages))
        x = outcome.solution.x
        value = checked_objective(sigma, mu, x, k, **constraints) + constant
        rows.append(
            {"family": family, "case": name, "k": k, "variant": variant, "objective": value}
            | {"best": best, "excess": excess(value, best), "seconds": seconds}
            | {"support": support_text(x)}
        )
    return rows


def plot(run: Run, summary: pd.DataFrame) -> None:
    panels = {"mean_percent_above": "mean % above the best known", "seconds": "total seconds"}
    with run.plot(columns=2, sharey=True) as axes:
        for ax, (column, label) in zip(axes, panels.items(), strict=True):
            wide = summary.pivot(index="family", columns="variant", values=column)
            wide[list(VARIANTS)].plot.barh(ax=ax, legend=False, xlabel=label, ylabel="")
        axes[0].set_xscale("symlog", linthresh=1)
        axes[0].invert_yaxis()
        axes[0].figure.legend(axes[0].containers, VARIANTS, loc="outside upper center", ncols=3)


def options(parser) -> None:
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--max-p", type=int, default=3000, help="of the factor problems")
    parser.add_argument("--seeds", type=int, default=2, help="for each cell with p below 3000")


def main(argv=None) -> None:
    with benchmark("ablation", __doc__, argv, options) as run:
        chosen = run.progress(chosen_cases(run), "solving")
        table = run.save(pd.DataFrame([row for case in chosen for row in measure(*case)]))
        summary = table.groupby(["family", "variant"], sort=False, as_index=False).agg(
            at_best=("excess", lambda values: f"{(values <= SAME).sum()} of {len(values)}"),
            mean_percent_above=("excess", lambda values: round(100 * values.mean(), 3) + 0.0),
            worst_percent_above=("excess", lambda values: round(100 * values.max(), 3) + 0.0),
            seconds=("seconds", "sum"),
        )
        run.show(summary, "With and without each stage")
        run.beaten(table, ["family", "case", "k"])
        plot(run, summary)


if __name__ == "__main__":
    main()
