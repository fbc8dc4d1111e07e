"""Default fits beside those of the last release, in the same run.

The release is taken from git and built. Each version has a process of its own with warm
kernels and one thread, and the two take turns on each case. The time is the processor time of the
whole call. Every answer is checked and valued by `benchmarks.verify`.

regression   reference/regression.csv.
portfolio    reference/portfolio.csv.
mandates     reference/mandates.csv, with the solver's seeds 0 to 4.
factor       reference/factor.csv. A cell is one (κ, p, k).
frontier     50 points on Frangioni and Gentile's pard200_a, with its buy-ins and no limit on k.
fresh        Mandates that no tuning has seen: the same limits on the assets in a random order, so
             that sectors and countries differ. The best value is the lowest in this run.
groups       reference/groups.csv.
classes      reference/classification.csv.
rebalancing  The dozen books of `benchmarks.books`. The best value is the lowest in this run.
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

RELEASE = "501e05e"
PROJECT = Path(__file__).resolve().parents[1]
SUITES = ("regression", "portfolio", "mandates", "factor", "frontier", "fresh")
SUITES += ("groups", "classes", "rebalancing")


@contextmanager
def worker(folder: Path, module: str = "benchmarks.workloads") -> Iterator[subprocess.Popen]:
    """A module as a server, on the package in this folder."""
    paths = {"PYTHONPATH": str(folder), "SKDASH_SHARED": str(cases.shared_folder().resolve())}
    command = [sys.executable, "-m", module]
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


def build_release(folder: Path) -> None:
    archive = subprocess.run(
        ["git", "archive", RELEASE, "skdash", "setup.py"],
        cwd=PROJECT,
        capture_output=True,
        check=True,
    )
    subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
    build = [sys.executable, "setup.py", "build_ext", "--inplace"]
    subprocess.run(build, cwd=folder, capture_output=True, check=True)


def released_copy(folder: Path, built: Path | None = None) -> Path:
    """The release's package, beside today's benchmarks. `built` is a folder that has it built."""
    if built is None:
        build_release(folder)
    else:
        shutil.copytree(built / "skdash", folder / "skdash")
    skipped = shutil.ignore_patterns("results", "__pycache__")
    shutil.copytree(PROJECT / "benchmarks", folder / "benchmarks", ignore=skipped)
    return folder


def measure(run: Run, workers: dict[str, subprocess.Popen], suite: str) -> pd.DataFrame:
    """A row for each case, seed and version."""
    rows = []
    for seed in run.progress(range(5 if suite == "mandates" and not run.quick else 1), suite):
        for process in workers.values():
            ask(process, {"suite": suite, "seed": seed})
        while not (run.quick and rows):
            answers = {version: ask(process, None) for version, process in workers.items()}
            if answers["now"] is None:
                break
            rows += [{"seed": seed, "version": name} | row for name, row in answers.items()]
    table = pd.DataFrame(rows)
    table["best"] = table["best"].fillna(table.groupby("case")["objective"].transform("min"))
    return table.assign(suite=suite, excess=excess(table["objective"], table["best"]))


def judge(run: Run, suite: str, table: pd.DataFrame) -> None:
    means = table.pivot_table(["objective", "best", "seconds"], "case", "version", sort=False)
    above = 100 * excess(means["objective"], means["best"])
    columns = {"percent_above": above.round(4) + 0.0, "seconds": means["seconds"]}
    shown = pd.concat(columns, axis=1)
    run.show(shown.set_axis(map("_".join, shown.columns), axis=1).reset_index(), suite)
    now, seconds = table.query("version == 'now'"), means["seconds"].sum()
    share = seconds["now"] / seconds["release"]
    times = f"{seconds['now']:.2f} s against {seconds['release']:.2f} s: {share:.2f}"
    reached = table.groupby("version")["excess"].agg(lambda values: (values <= SAME).sum())
    change = 100 * excess(means["objective", "now"], means["objective", "release"])
    measured = (
        f"{change.mean():+.4f}% on average, {change.min():+.3f}% to {change.max():+.3f}% by case; "
        f"the best known on {reached['now']} of {len(now)}, and the release on {reached['release']}"
    )
    run.target(f"{suite}: no worse on average", measured, change.mean() <= 100 * SAME)
    run.target(f"{suite}: in 1.05 of the release's time", times, share <= 1.05)


def options(parser) -> None:
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=SUITES)


def main(argv=None) -> None:
    with benchmark("speed", __doc__, argv, options, warm=False) as run, ExitStack() as stack:
        released = released_copy(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        folders = {"now": PROJECT, "release": released}
        workers = {name: stack.enter_context(worker(folder)) for name, folder in folders.items()}
        tables = [measure(run, workers, suite) for suite in run.args.suites]
        for suite, table in zip(run.args.suites, tables, strict=True):
            judge(run, suite, table)
        table = pd.concat(tables, ignore_index=True)
        run.save(table.drop(columns="support"))
        known = table.query(
            "version == 'now' and suite not in ('fresh', 'frontier', 'rebalancing')"
        )
        run.beaten(
            known.assign(instance=known.groupby("case")["best"].rank("dense")), ["case", "instance"]
        )


if __name__ == "__main__":
    main()
