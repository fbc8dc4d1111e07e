"""The quality and time of default fits on all the reference cases.

regression   reference/regression.csv.
portfolio    reference/portfolio.csv.
mandates     reference/mandates.csv, with the solver's seeds 0 to 4.
shuffled     The same limits on the assets in a random order, so that sectors and countries differ.
factor       reference/factor.csv. A case is one (κ, p, k), with the means of its instances.
frontier     50 points on Frangioni and Gentile's pard200_a, with its buy-ins and no limit on k.
groups       reference/groups.csv.
classes      reference/classification.csv.
rebalancing  The dozen books of `benchmarks.books`.

The fits run in a process of their own, with warm kernels and one thread. The time is the processor
time of the whole call. Every answer is checked and valued by `benchmarks.verify`. The frontier and
the books have no best-known value.

To see what a change does, give --against another checkout whose kernels are built in place. The two
builds then take turns on each case.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd

from benchmarks import cases
from benchmarks.harness import ONE_THREAD, Run, benchmark
from benchmarks.verify import SAME, excess
from benchmarks.workloads import SUITES

PROJECT = Path(__file__).resolve().parents[1]


@contextmanager
def worker(folder: Path) -> Iterator[subprocess.Popen]:
    """`benchmarks.workloads` as a server, on the package in this folder."""
    paths = {"PYTHONPATH": str(folder), "SKDASH_SHARED": str(cases.shared_folder().resolve())}
    command = [sys.executable, "-m", "benchmarks.workloads"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        command, cwd=folder, env=os.environ | ONE_THREAD | paths, **pipes
    ) as process:
        yield process


def ask(process: subprocess.Popen, request: dict | None) -> dict | None:
    print(json.dumps(request), file=process.stdin, flush=True)
    answer = process.stdout.readline()
    if not answer:
        raise RuntimeError(f"The worker ended on the request {request}: see its error above.")
    return json.loads(answer)


@contextmanager
def other_worker(checkout: Path) -> Iterator[subprocess.Popen]:
    """A `worker` with another checkout's package, and this one's benchmarks."""
    skipped = shutil.ignore_patterns("results", "__pycache__")
    with tempfile.TemporaryDirectory() as folder:
        for source in (checkout / "skdash", PROJECT / "benchmarks"):
            shutil.copytree(source, Path(folder, source.name), ignore=skipped)
        with worker(Path(folder)) as process:
            yield process


def measure(run: Run, workers: dict[str, subprocess.Popen], suite: str) -> pd.DataFrame:
    """A row for each case, seed and build."""
    rows = []
    for seed in run.progress(range(5 if suite == "mandates" and not run.quick else 1), suite):
        for process in workers.values():
            ask(process, {"suite": suite, "seed": seed})
        while not (run.quick and rows):
            answers = {build: ask(process, None) for build, process in workers.items()}
            if answers["this"] is None:
                break
            rows += [{"seed": seed, "build": build} | row for build, row in answers.items()]
    table = pd.DataFrame(rows)
    return table.assign(suite=suite, excess=excess(table["objective"], table["best"]))


def summary(fits: pd.DataFrame) -> pd.DataFrame:
    """A row for each suite."""
    rows = []
    for suite, part in fits.groupby("suite", sort=False):
        known, seconds = part["excess"].dropna(), part["seconds"]
        reached = f"{(known <= SAME).sum()} of {len(known)}" if len(known) else ""
        rows.append(
            {"suite": suite, "fits": len(part), "at_best": reached}
            | {"worst_percent_above": round(100 * known.max(), 4) + 0.0}
            | {"total_seconds": seconds.sum(), "most_seconds": seconds.max()}
        )
    return pd.DataFrame(rows)


def by_case(fits: pd.DataFrame) -> pd.DataFrame:
    """The means of each case over its seeds or instances."""
    means = fits.groupby("case", sort=False)[["objective", "best", "seconds"]].mean()
    above = 100 * excess(means["objective"], means.pop("best"))
    return means.assign(percent_above=above.round(4) + 0.0)


def judge(run: Run, suite: str, this: pd.DataFrame, other: pd.DataFrame) -> None:
    """The targets against another build, from the two tables of `by_case`."""
    change = 100 * excess(this["objective"], other["objective"])
    measured = f"{change.mean():+.4f}%, from {change.min():+.3f}% to {change.max():+.3f}% by case"
    run.target(f"{suite}: no worse on average", measured, change.mean() <= 100 * SAME)
    ours, theirs = this["seconds"].sum(), other["seconds"].sum()
    times = f"{ours:.2f} s against {theirs:.2f} s: {ours / theirs:.2f}"
    run.target(f"{suite}: in 1.05 of the other build's time", times, ours <= 1.05 * theirs)


def report(run: Run, table: pd.DataFrame) -> None:
    run.show(summary(table.query("build == 'this'")), "All suites")
    for suite, part in table.groupby("suite", sort=False):
        means = by_case(part.query("build == 'this'"))
        if run.args.against:
            other = by_case(part.query("build == 'other'"))
            judge(run, suite, means, other)
            means = means.join(other.add_prefix("other_"))
        run.show(means.reset_index(), suite)


def options(parser) -> None:
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--against", type=Path, help="another checkout, with its kernels built")


def main(argv=None) -> None:
    with benchmark("speed", __doc__, argv, options, warm=False) as run, ExitStack() as stack:
        workers = {"this": stack.enter_context(worker(PROJECT))}
        if run.args.against:
            workers["other"] = stack.enter_context(other_worker(run.args.against))
        tables = [measure(run, workers, suite) for suite in run.args.suites]
        table = pd.concat(tables, ignore_index=True)
        run.save(table.drop(columns="support"))
        report(run, table)
        ours = table.query("build == 'this'")
        instance = ours.groupby("case")["best"].rank("dense")
        run.beaten(ours.assign(instance=instance), ["case", "instance"])


if __name__ == "__main__":
    main()
