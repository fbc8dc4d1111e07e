"""`read_returns` against `pandas.read_csv`, on clean files of 5,000 days and 3,000 assets.

One file has returns with six decimals, one has them with all their digits, and one has prices with
two decimals. Each reading runs in a new process, and the two readers alternate. Time is the call's
own, the median of three. Memory is how far the call raises the process's peak resident size. pandas
is called with index_col=0 and parse_dates=True, and leaves prices as prices. The result is compared
with the table that was saved.
"""

import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import benchmark, timed
from skdash import read_returns

READERS = ("read_csv", "read_returns")


def write(path: Path, kind: str, n: int, p: int) -> None:
    """Save a table, and beside it the returns that it stands for."""
    values = np.random.default_rng(0).normal(3e-4, 0.01, (n, p))
    returns = values = values if kind == "unrounded" else values.round(6)
    if kind == "prices":
        values = (100 * np.cumprod(1 + values, axis=0)).round(2)
        returns = values[1:] / values[:-1] - 1
    with path.open("w") as file:
        print("Date", *(f"S{j}" for j in range(p)), sep=",", file=file)
        for day, row in zip(pd.bdate_range("2004-01-05", periods=n), values, strict=True):
            print(day.date(), ",".join(map(str, row.tolist())), sep=",", file=file)
    np.save(path.with_suffix(".npy"), returns)


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def read(reader: str, path: Path) -> dict:
    before = peak_bytes()
    if reader == "read_csv":
        table, seconds = timed(pd.read_csv, path, index_col=0, parse_dates=True)
    else:
        table, seconds = timed(read_returns, path)
    megabytes = (peak_bytes() - before) / 1e6
    if reader == "read_returns":
        np.testing.assert_allclose(table, np.load(path.with_suffix(".npy")), atol=1e-12)
    return {"file": path.stem, "reader": reader, "seconds": seconds, "MB": megabytes}


def main(argv=None) -> None:
    with (
        benchmark("reading", __doc__, argv, warm=False) as run,
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh,
    ):
        paths = [Path(folder, f"{kind}.csv") for kind in ("returns", "unrounded", "prices")]
        for path in paths:
            fresh.submit(
                write, path, path.stem, *((500, 300) if run.quick else (5000, 3000))
            ).result()
        steps = [(reader, path) for path in paths for reader in READERS] * (1 if run.quick else 3)
        rows = [fresh.submit(read, *step).result() for step in run.progress(steps, "reading")]
        medians = run.save(pd.DataFrame(rows)).groupby(["file", "reader"], sort=False).median()
        run.show(medians.reset_index(), "Medians")
        ratios = medians.xs("read_returns", level=1) / medians.xs("read_csv", level=1)
        for measure, name in (("seconds", "time"), ("MB", "memory")):
            shown = ", ".join(f"{r:.2f} for {file}" for file, r in ratios[measure].items())
            run.target(f"at most twice pandas's {name}", shown, ratios[measure].max() <= 2)


if __name__ == "__main__":
    main()
