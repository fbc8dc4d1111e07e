"""The gain from a second thread at effort=10. It needs two idle cores.

Factor problems with κ = 1e6, which no tuning has seen, are solved with n_jobs=1 and with n_jobs=2.
BLAS has one thread in both. The time is that of the whole `skdash.solve` call, and the two answers
must be the same.
"""

import numpy as np
import pandas as pd

import skdash
from benchmarks.harness import benchmark, solver, timed
from benchmarks.verify import FACTOR_CONSTRAINTS, checked_objective
from skdash.datasets import make_factor_problem

SIZES = [(500, 25), (1500, 75), (3000, 150)]


def measure(p: int, k: int, seed: int) -> dict:
    sigma, mu = make_factor_problem(p, kappa=1e6, seed=seed)
    (one, serial), (two, parallel) = (
        timed(skdash.solve, sigma, mu, k, solver=solver(effort=10, n_jobs=n), **FACTOR_CONSTRAINTS)
        for n in (1, 2)
    )
    return {
        "p": p,
        "k": k,
        "objective": checked_objective(sigma, mu, two.x, k, **FACTOR_CONSTRAINTS),
        "same_answer": np.array_equal(one.x, two.x),
        "one_thread_seconds": serial,
        "two_threads_seconds": parallel,
        "speed_up": serial / parallel,
    }


def options(parser) -> None:
    sizes = [p for p, _ in SIZES]
    parser.add_argument("--p", nargs="+", type=int, choices=sizes, default=sizes)
    parser.add_argument("--seed", type=int, default=1000)


def main(argv=None) -> None:
    with benchmark("threads", __doc__, argv, options) as run:
        sizes = [(100, 10)] if run.quick else [size for size in SIZES if size[0] in run.args.p]
        rows = [measure(p, k, run.args.seed) for p, k in run.progress(sizes, "solving")]
        table = run.save(pd.DataFrame(rows))
        run.show(table, "One thread and two")
        total = table["one_thread_seconds"].sum() / table["two_threads_seconds"].sum()
        run.target(
            "two threads at least 1.6 times as fast",
            f"{total:.2f} times in total, least {table['speed_up'].min():.2f}",
            total >= 1.6,
        )
        same = table["same_answer"]
        run.target("the same answer", f"{same.sum()} of {len(same)}", same.all())
        with run.plot() as ax:
            ax.bar([f"p={p}, k={k}" for p, k in sizes], table["speed_up"])
            ax.axhline(2, color="black", linewidth=0.6)
            ax.set(ylabel="speed-up from a second thread", title="effort=10, κ = 1e6")


if __name__ == "__main__":
    main()
