"""Figure 1: the value function of a 3-choose-2 problem, and its minimiser, as δ grows.

The attentions t with 0 ≤ t ≤ 1 and sum 2 form a triangle, whose corners are the three subsets.
`skdash.relaxation` is evaluated on a grid over it, and the red point is the grid's lowest. The
corners do not depend on δ; a larger δ lifts the inside, until the minimiser slides to the corner
of the best subset, which the back end finds independently. δ is a percentage of
min(λmin, min diag Σ), and the filter uses 1%.

The paper gives neither its instance nor its δ. This one has κ = 10, two factors, bounds [-1, 1]
and a budget of 1. The picture shows seed 0.
"""

from itertools import product

import numpy as np
import pandas as pd

import skdash
from benchmarks.paper.experiment import Instance, Scale, attempt, experiment
from skdash.datasets import make_factor_problem

PERCENTS = (1, 10, 50, 100, 300, 1000)
# Where the subset that lacks candidate i is drawn.
CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, np.sqrt(3) / 2]])


def triangle(divisions: int) -> np.ndarray:
    """Evenly spaced attentions, one a row."""
    steps = [
        (i, j, divisions - i - j) for i in range(divisions + 1) for j in range(divisions - i + 1)
    ]
    return 1 - np.array(steps) / divisions


def values_on(instance: Instance, points: np.ndarray, percent: float) -> np.ndarray:
    sigma, mu = instance[:2]
    delta = percent / 100 * min(np.linalg.eigvalsh(sigma)[0], sigma.diagonal().min())
    return np.array(
        [skdash.relaxation(sigma, mu, t, delta, **instance.constraints).value for t in points]
    )


def draw(ax, points: np.ndarray, values: np.ndarray, percent: float) -> None:
    place = (1 - points) @ CORNERS
    # Levels at quantiles, because with a small δ nearly all of the rise is at the edges.
    levels = np.unique(np.quantile(values, np.linspace(0, 1, 13)))
    colours = ax.tricontourf(*place.T, values, levels=levels, norm=_by_rank(levels))
    ax.figure.colorbar(colours, ax=ax, shrink=0.7, format="%.6f", label="f*(t)")
    ax.plot(*place[values.argmin()], "o", color="red", markeredgecolor="white", clip_on=False)
    for corner in np.flatnonzero((points == 0).any(axis=1)):
        text = f"t = {tuple(points[corner].astype(int).tolist())}\n{values[corner]:.5f}"
        x, y = place[corner]
        ax.text(x, y + (0.04 if y else -0.04), text, ha="center", va="bottom" if y else "top")
    ax.set(title=f"δ = {percent:g}%", aspect="equal", xlim=(-0.2, 1.2), ylim=(-0.2, 1.05))
    ax.set_axis_off()


def _by_rank(levels: np.ndarray):
    from matplotlib.colors import BoundaryNorm

    return BoundaryNorm(levels, 256)


def main(argv=None) -> None:
    with experiment(
        "landscape", __doc__, argv, default=Scale((10.0,), 1), quick=Scale((10.0,), 1),
        paper="The paper shows one instance.",
    ) as run:  # fmt: skip
        args, points, rows = run.args, triangle(12 if run.quick else 40), []
        with run.plot(rows=2, columns=3) as grid:
            panels = product(range(args.seeds), zip(PERCENTS, grid.flat, strict=True))
            for seed, (percent, ax) in run.progress(panels, "evaluating"):
                problem = make_factor_problem(3, kappa=10.0, seed=seed, n_factors=2)
                instance = Instance(*problem, k=2, lower=-1.0)
                values = values_on(instance, points, percent)
                best = attempt("alone", instance, args.backend, args.budgets[-1]).objective
                rows.append(
                    {"seed": seed, "delta %": percent}
                    | dict(zip(("t1", "t2", "t3"), points[values.argmin()], strict=True))
                    | {"least value": values.min()}
                    | {"best corner": values[(points == 0).any(axis=1)].min(), "back end": best}
                )
                if seed == 0:
                    draw(ax, points, values, percent)
        run.show(run.save(pd.DataFrame(rows)), "The minimiser on the grid")


if __name__ == "__main__":
    main()
