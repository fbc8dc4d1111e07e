"""What every benchmark shares: its command line, one thread, progress, and the report.

    def main(argv=None):
        with benchmark("name", __doc__, argv) as run:
            rows = [measure(case) for case in run.progress(cases, "solving")]
            run.save(pd.DataFrame(rows))                    # results/name.csv
            run.show(summary, "A title")                    # a Markdown table
            run.target("at most 5 s", f"{seconds:.2f} s", seconds <= 5)

The tables and targets are printed at the end, and written to ``results/name.md`` with the command,
the hardware and the versions. A ``--quick`` run only shows that the benchmark works: it writes to
``results/quick``, which git ignores, and gives no verdict on a target.
"""

import argparse
import os
import platform
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import skdash
from benchmarks.verify import SAME
from skdash.datasets import make_factor_problem

RESULTS = Path(__file__).resolve().parent / "results"
_PACKAGES = ("numpy", "scipy", "scikit-learn", "abess", "skfolio", "pyscipopt")
# For the environment of a child process.
ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA")}

T = TypeVar("T")


def timed_by(
    clock: Callable[[], float], function: Callable[..., T], /, *args: Any, **kwargs: Any
) -> tuple[T, float]:
    """The result of a call, and its seconds on this clock."""
    start = clock()
    result = function(*args, **kwargs)
    return result, clock() - start


def steadily_timed_by(
    clock: Callable[[], float], function: Callable[..., T], /, *args: Any, **kwargs: Any
) -> tuple[T, float]:
    """As `timed_by`, but a call under 0.2 s is repeated, and the median of five times is taken."""
    result, seconds = timed_by(clock, function, *args, **kwargs)
    if seconds < 0.2:
        repeats = [timed_by(clock, function, *args, **kwargs)[1] for _ in range(4)]
        seconds = float(np.median([seconds, *repeats]))
    return result, seconds


# The same in wall time.
timed = partial(timed_by, time.perf_counter)
steadily_timed = partial(steadily_timed_by, time.perf_counter)


def solver(**settings: Any) -> "skdash.DashSolver":
    """A `DashSolver` with these settings and no progress bar of its own."""
    return skdash.DashSolver(verbose=False, **settings)


def warm_up() -> None:
    """Run every stage once, so that no timing includes what a process does only at first."""
    for p, k, kappa in ((20, 3, 10.0), (300, 60, 1e6)):
        sigma, mu = make_factor_problem(p, kappa=kappa, seed=0)
        skdash.solve(sigma, mu, k, lower=-0.3, upper=1.0, budget=1.0, solver=solver())
    sigma, mu = make_factor_problem(500, kappa=10.0, seed=0)
    skdash.solve(sigma, mu, 25, budget=1.0, solver=solver(certify=True, gap_tol=0.05))
    data = np.random.default_rng(0).standard_normal((30, 6001))
    for p in (12, 60, 6000):
        skdash.DashSubsetRegressor(k=4, solver=solver(effort=0.1)).fit(data[:, :p], data[:, -1])


def geometric_mean(values: Iterable[float]) -> float:
    """The geometric mean of positive numbers."""
    return float(np.exp(np.log(list(values)).mean()))


def markdown(table: pd.DataFrame) -> str:
    """A table's columns as Markdown. Floats get four significant digits, and NaN is blank."""

    def cell(value: Any) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, float | np.floating):
            return "" if np.isnan(value) else f"{value:.4g}"
        return str(value).replace("|", r"\|")

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows)


def machine() -> str:
    """The hardware and the versions."""
    processor = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(":")[2].strip() if names else processor
    installed = {found.name.lower(): found.version for found in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in _PACKAGES if name in installed)
    return (
        f"{processor}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, skdash {skdash.__version__}, {versions}"
    )


class Run:
    """One run of a benchmark. `args` holds its command line, and `folder` takes its files."""

    def __init__(self, name: str, args: argparse.Namespace, command: str) -> None:
        self.name, self.args, self.command = name, args, command
        self.quick: bool = args.quick
        self.folder: Path = args.out or (RESULTS / "quick" if self.quick else RESULTS)
        self.folder.mkdir(parents=True, exist_ok=True)
        self._sections: list[str] = []
        self._targets: list[tuple[str, str, str]] = []

    def progress(self, items: Iterable[T], description: str) -> Iterable[T]:
        """The items, with a progress bar on standard error."""
        return tqdm(list(items), desc=f"{self.name}: {description}", mininterval=1.0)

    def path(self, part: str, extension: str) -> Path:
        """Where the file ``name_part.extension`` goes."""
        return self.folder / f"{self.name}{'_' if part else ''}{part}.{extension}"

    def save(self, table: pd.DataFrame, part: str = "") -> pd.DataFrame:
        """Write a table's columns as CSV, and hand it back."""
        table.to_csv(self.path(part, "csv"), index=False, float_format="%.12g")
        return table

    @contextmanager
    def plot(self, part: str = "", rows: int = 1, columns: int = 1, **options: Any) -> Iterator:
        """Axes as from `Figure.subplots`. The figure is saved as PNG at the end of the block."""
        from matplotlib.figure import Figure

        size = options.pop("figsize", (1.5 + 4.5 * columns, 4.0 * rows))
        figure = Figure(figsize=size, layout="constrained")
        yield figure.subplots(rows, columns, **options)
        figure.savefig(self.path(part, "png"), dpi=110)

    def show(self, table: pd.DataFrame, title: str) -> None:
        """Add a table to the report."""
        self._sections.append(f"## {title}\n\n{markdown(table)}")

    def note(self, text: str) -> None:
        """Add a paragraph to the report."""
        self._sections.append(text)

    def target(self, target: str, measured: str, met: bool) -> None:
        """Add a target to the report, with what was measured and whether that meets it."""
        verdict = "not judged (quick run)" if self.quick else "yes" if met else "**no**"
        self._targets.append((target, measured, verdict))

    def beaten(self, table: pd.DataFrame, columns: list[str]) -> None:
        """Report the rows whose `excess` over the best-known value is negative, with `support`."""
        better = table.loc[table["excess"] < -SAME, [*columns, "objective", "best", "support"]]
        if len(better):
            better = better.sort_values("objective").drop_duplicates(columns).sort_values(columns)
            digits = {name: better[name].map("{:.10g}".format) for name in ("objective", "best")}
            self.show(better.assign(**digits), "Best-known values beaten (supports count from 0)")

    def report(self) -> str:
        """Everything that was added, as Markdown."""
        parts = [f"# {self.name}", f"`{self.command}` on {machine()}.", *self._sections]
        if self._targets:
            targets = pd.DataFrame(self._targets, columns=["target", "measured", "met"])
            parts.append(f"## Targets\n\n{markdown(targets)}")
        return "\n\n".join(parts) + "\n"


@contextmanager
def benchmark(
    name: str,
    description: str | None,
    argv: Sequence[str] | None = None,
    options: Callable[[argparse.ArgumentParser], Any] | None = None,
    *,
    module: str | None = None,
    warm: bool = True,
) -> Iterator[Run]:
    """Read the command line, run the block on one thread with warm kernels, then report.

    `options` adds arguments to the parser. `module` is ``benchmarks.<name>`` unless given.
    """
    program = f"python -m {module or f'benchmarks.{name}'}"
    parser = argparse.ArgumentParser(
        program, description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="a few small cases, as a check")
    parser.add_argument("--out", type=Path, help="the folder for the results")
    if options is not None:
        options(parser)
    argv = sys.argv[1:] if argv is None else list(argv)
    run = Run(name, parser.parse_args(argv), " ".join([program, *argv]))
    with threadpool_limits(1):
        if warm:
            warm_up()
        yield run
    report = run.report()
    run.path("", "md").write_text(report, encoding="utf-8")
    print(report)
