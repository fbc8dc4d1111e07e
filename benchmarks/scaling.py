"""Time and memory on large problems, and how they grow.

wide, tall   500 × 100,000 and 100,000 × 500, neighbouring columns correlated 0.8, 20 true
             coefficients, signal-to-noise 5. `DashSubsetRegressor(k=20)` and abess with that size,
             both with defaults. abess's RSS is that of least squares on its support.
factor       A `FactorCovariance` with p = 50,000, 50 factors and κ = 1e6; k = 100, bounds
             [-0.3, 1] and a budget of 1.

Each is also run with a tenth of its long side. Every measurement has a new process, after one small
fit. `peak_mb` is that process's peak resident memory, with the interpreter, the libraries and
the data. Growth is judged on `added_mb`, which leaves out what was resident before the data were
made. Memory is read from /proc, so this benchmark needs Linux.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import skdash
from benchmarks import peers, verify
from benchmarks.harness import Run, benchmark, solver, timed, warm_up
from benchmarks.synthetic import SparseModel
from skdash.datasets import make_factor_problem

LONG_SIDE = {"wide": 100_000, "tall": 100_000, "factor": 50_000}


def megabytes(field: str) -> float:
    """A field of this process's status, such as its peak resident memory, "VmHWM"."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def _regression(shape: str, size: int, method: str, seed: int) -> dict:
    n, p = (500, size) if shape == "wide" else (size, 500)
    X, y = SparseModel.evenly_spaced(p, 20, 0.8, 5.0).draw(n, np.random.default_rng(seed))
    if method == "abess":
        model, seconds = timed(peers.abess_fit, X, y, [20])
    else:
        model, seconds = timed(skdash.DashSubsetRegressor(20, solver=solver()).fit, X, y)
    row = {"seconds": seconds, "peak_mb": megabytes("VmHWM"), "data_mb": X.nbytes / 1e6}
    if method == "abess":
        return row | {"objective": verify.refitted_rss(X, y, model.coef_, 20)}
    return row | {"objective": verify.checked_rss(X, y, model.coef_, model.intercept_, 20)}


def _factor(size: int, seed: int) -> dict:
    sigma, mu = make_factor_problem(size, kappa=1e6, seed=seed, n_factors=50, form="factor")
    constraints = verify.FACTOR_CONSTRAINTS
    found, seconds = timed(skdash.solve, sigma, mu, 100, solver=solver(), **constraints)
    row = {"seconds": seconds, "peak_mb": megabytes("VmHWM")}
    value = verify.checked_objective(sigma, mu, found.x, 100, **constraints)
    return row | {"data_mb": sigma.loadings.nbytes / 1e6, "objective": value}


def measure(shape: str, size: int, method: str, seed: int) -> dict:
    """One fit, in a process that has done nothing else."""
    if method == "abess":
        peers.abess_fit(np.eye(5), np.arange(5.0), [1])
    else:
        warm_up()
    before = megabytes("VmRSS")
    with threadpool_limits(1):
        row = _factor(size, seed) if shape == "factor" else _regression(shape, size, method, seed)
    case = {"shape": shape, "size": size, "method": method}
    return case | row | {"added_mb": row["peak_mb"] - before}


def judge(run: Run, shape: str, part: pd.DataFrame) -> None:
    small, large = part.query("method == 'skdash'").sort_values("size").itertuples()
    if shape == "factor":
        run.target("factor: at most 9 s", f"{large.seconds:.2f} s", large.seconds <= 9)
        run.target("factor: at most 1 GB", f"{large.peak_mb:.0f} MB", large.peak_mb <= 1000)
    else:
        theirs = part.query("method == 'abess'").sort_values("size").itertuples()
        for ours, peer in zip((small, large), theirs, strict=True):
            name, times = (
                f"{shape}, {ours.size:,}",
                f"{ours.seconds:.2f} s against {peer.seconds:.2f} s",
            )
            run.target(f"{name}: faster than abess", times, ours.seconds < peer.seconds)
            ratio = ours.objective / peer.objective
            run.target(f"{name}: RSS no higher", f"{ratio:.4f} of its", ratio <= 1 + verify.SAME)
        ratio = large.peak_mb / large.data_mb
        run.target(f"{shape}: peak memory under 2.5 X", f"{ratio:.2f} X", ratio < 2.5)
    time, memory = large.seconds / small.seconds, large.added_mb / small.added_mb
    run.target(
        f"{shape}: ten times the size in at most 12 times the time and the memory",
        f"{time:.1f} and {memory:.1f} times",
        max(time, memory) <= 12,
    )


def plot(run: Run, table: pd.DataFrame) -> None:
    with run.plot(columns=2) as (left, right):
        for (shape, method), part in table.groupby(["shape", "method"], sort=False):
            style = f"C{list(LONG_SIDE).index(shape)}{'o-' if method == 'skdash' else 'x--'}"
            left.loglog(part["size"], part["seconds"], style, label=f"{shape}, {method}")
            right.loglog(part["size"], part["added_mb"], style)
        left.set(xlabel="the long side", ylabel="seconds")
        right.set(xlabel="the long side", ylabel="MB, the data included")
        left.figure.legend(loc="outside right upper")


def options(parser) -> None:
    parser.add_argument("--shapes", nargs="+", choices=list(LONG_SIDE), default=list(LONG_SIDE))
    parser.add_argument("--seed", type=int, default=1000)


def main(argv=None) -> None:
    with benchmark("scaling", __doc__, argv, options) as run:
        jobs = [
            (shape, LONG_SIDE[shape] // part // (10 if run.quick else 1), method, run.args.seed)
            for shape in run.args.shapes
            for method in (["skdash"] if shape == "factor" else ["skdash", "abess"])
            for part in (10, 1)
        ]
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            rows = [pool.submit(measure, *job).result() for job in run.progress(jobs, "fitting")]
        table = run.save(pd.DataFrame(rows))
        run.show(table, "Large problems")
        for shape, part in table.groupby("shape", sort=False):
            judge(run, shape, part)
        plot(run, table)


if __name__ == "__main__":
    main()
