"""Cross-validation on tall tables: in memory, mapped from a file, and in Dask.

Neighbouring columns are correlated 0.5, with 10 true coefficients and a signal-to-noise ratio of 5.
"fit" is `DashSubsetRegressor()`, and "CV" is `DashSubsetRegressorCV()`.

memory      1,000,000 × 200.
collinear   The same with one column a copy of another, so that its blocks are reduced by QR.
mapped      The same as the first, from a file that the system has in its cache.
dask        20,000,000 × 100, and a tenth of it, in chunks of 100,000 rows on one thread. Each chunk
            is drawn when it is needed, and that is part of the time.
cluster     The same on a `LocalCluster` of two processes with one thread each.

Every measurement has a new process, after one small fit. `peak_mb` is the peak resident memory of
that process, with the interpreter and the libraries, plus those of any workers. `added_mb` is the
most that a second run allocates, by `tracemalloc`. This benchmark reads /proc, so it needs Linux.
"""

import tempfile
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import skdash
from benchmarks.harness import benchmark, solver, timed, warm_up
from benchmarks.scaling import megabytes
from benchmarks.synthetic import SparseModel

METHODS = {"fit": skdash.DashSubsetRegressor, "CV": skdash.DashSubsetRegressorCV}
CHUNK = 100_000


def _model(p: int) -> SparseModel:
    return SparseModel.evenly_spaced(p, 10, 0.5, 5.0)


def _chunk(p: int, rows: int, seed: int) -> np.ndarray:
    """Some rows of [X y]."""
    return np.column_stack(_model(p).draw(rows, np.random.default_rng(seed)))


def _fitted(method: str, X, y) -> dict:
    estimator, seconds = timed(METHODS[method](solver=solver()).fit, X, y)
    return {
        "data_mb": X.nbytes / 1e6,
        "seconds": seconds,
        "true_found": np.count_nonzero(estimator.coef_ * _model(X.shape[1]).beta),
        "status": estimator.solution_.status,
    }


def _in_memory(kind: str, n: int, method: str, stack: ExitStack) -> dict:
    X, y, step = np.empty((n, 200)), np.empty(n), min(n, CHUNK)
    for start in range(0, n, step):
        rows = _chunk(200, min(step, n - start), start)
        X[start : start + step], y[start : start + step] = rows[:, :-1], rows[:, -1]
    if kind == "collinear":
        X[:, 2] = X[:, 1]
    if kind == "mapped":
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "X.npy"
        np.save(path, X)
        X = np.load(path, mmap_mode="r")
    row = _fitted(method, X, y)
    tracemalloc.start()
    _fitted(method, X, y)
    return row | {"added_mb": tracemalloc.get_traced_memory()[1] / 1e6}


def _in_dask(kind: str, n: int, method: str, stack: ExitStack) -> dict:
    import dask.array
    import distributed

    if kind == "cluster":
        options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        cluster = stack.enter_context(distributed.LocalCluster(n_workers=2, **options))
        client = stack.enter_context(distributed.Client(cluster))
    else:
        stack.enter_context(dask.config.set(scheduler="synchronous"))
    step = min(n, CHUNK)
    draws = [dask.delayed(_chunk)(100, step, seed) for seed in range(n // step)]
    table = dask.array.concatenate([dask.array.from_delayed(d, (step, 101), float) for d in draws])
    row = _fitted(method, table[:, :-1], table[:, -1])
    workers = client.run(megabytes, "VmHWM").values() if kind == "cluster" else []
    return row | {"peak_mb": megabytes("VmHWM") + sum(workers)}


def measure(kind: str, n: int, method: str) -> dict:
    """One fit, in a process that has done nothing else."""
    with threadpool_limits(1), ExitStack() as stack:
        warm_up()
        row = (_in_dask if kind in ("dask", "cluster") else _in_memory)(kind, n, method, stack)
    return {"table": kind, "rows": n, "method": method, **row}


def main(argv=None) -> None:
    def options(parser) -> None:
        parser.add_argument("--share", type=float, default=1.0, help="this share of the rows")

    with benchmark("tall", __doc__, argv, options, warm=False) as run:
        share = 0.01 if run.quick else run.args.share
        n, long = round(share * 1_000_000), round(share * 20_000_000)
        kinds = ("memory",) if run.quick else ("memory", "collinear", "mapped")
        cases = [(kind, n, method) for kind in kinds for method in METHODS]
        cases += [("dask", long // 10, "CV"), ("dask", long, "CV")]
        cases += [] if run.quick else [("cluster", long, "CV")]
        rows = []
        for case in run.progress(cases, "fitting"):
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                rows.append(process.submit(measure, *case).result())
        table = run.save(pd.DataFrame(rows))
        run.show(table, "Time and memory")

        fit, cv = table[table["table"] == "memory"].itertuples()
        ratio, added = cv.seconds / fit.seconds, cv.added_mb / cv.data_mb
        run.target("memory: CV in twice the time of one fit", f"{ratio:.2f} times", ratio <= 2)
        run.target("memory: CV adds under a quarter of X", f"{added:.3f} of X", added < 0.25)
        tenth, whole = table[table["table"] == "dask"].itertuples()
        growth = whole.seconds / tenth.seconds
        run.target("dask: under 2 GB in all", f"{whole.peak_mb / 1e3:.2f} GB", whole.peak_mb < 2e3)
        run.target(
            "dask: ten times the rows in 11 times as long", f"{growth:.1f} times", growth <= 11
        )


if __name__ == "__main__":
    main()
