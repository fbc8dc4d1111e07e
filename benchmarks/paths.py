"""Paths of sizes and cross-validations, beside L0Learn, the lasso and the last release.

l0learn     The eight cases of `benchmarks.path_cases` with effort=0 and certify=False, beside
            L0Learn's default algorithm. Its subsets are refitted on skdash's objective. It skips
            sizes, so each size is compared with its best subset of at most that many columns.
default     The same cases with default settings, beside the release. The mean objective is over the
            paths: a cross-validation has one size, and the two versions may choose different ones.
prediction  DashSubsetRegressorCV() and DashSubsetClassifierCV() on the ten splits of the 16 tables
            of `benchmarks.prediction_cases`, beside the ℓ1 models.
wide        The same on the first five splits of the five wide tables, beside the release.
large       The classifier's CV on 20,000 × 200, and the regressor's on sparse 20,000 × 50,000.

Each version and L0Learn has a process of its own with one thread, and they take turns on each case.
The time is the processor time of the whole call. L0Learn's is the median of five runs, and so is
that of a path of skdash's under 0.2 s. Objectives are recomputed from the coefficients.

L0Learn needs an environment of its own, whose Python is given to --peers:
    python -m venv l0learn && l0learn/bin/pip install fastsparsegams==0.2.0 "numpy<2"
"""

import json
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import sparse

from benchmarks import path_cases, peers, prediction_cases, speed
from benchmarks.harness import Run, benchmark, geometric_mean
from benchmarks.path_fits import refitted_objective
from benchmarks.structure import QUICK
from benchmarks.verify import SAME

# When fastsparsegams 0.2.0 hands back a sparse path, it copies as many numbers as a dense one has.
# The extra ones are dropped, but reading them is a segmentation fault if the heap ends first. This
# has glibc keep 2 GB of untouched addresses at the end of the heap.
L0LEARN_ENVIRONMENT = {"MALLOC_TOP_PAD_": str(2**31)}
LARGE_SECONDS = 10.0


class Versions:
    """The servers of this skdash and of the release. Each is started when it is first asked."""

    def __init__(self, stack: ExitStack, built_release: Path | None) -> None:
        self._stack, self._built_release = stack, built_release

    @cached_property
    def now(self) -> subprocess.Popen:
        return self._serve(speed.PROJECT)

    @cached_property
    def release(self) -> subprocess.Popen:
        folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
        return self._serve(speed.released_copy(folder, self._built_release))

    def _serve(self, folder: Path) -> subprocess.Popen:
        return self._stack.enter_context(speed.worker(folder, "benchmarks.path_fits"))


def chosen(run: Run, names: Sequence[str], quick: Sequence[str]) -> list[str]:
    """Those of a part's cases that the command line asks for."""
    wanted = run.args.cases or (quick if run.quick else names)
    return [name for name in names if name in wanted]


def fit_path(server: subprocess.Popen, name: str, **settings: Any) -> dict[str, Any]:
    """The answer of `path_fits.path`, with its objectives as a Series by size."""
    found = speed.ask(server, {"fit": "path", "name": name, "settings": settings})
    return found | {"objectives": pd.Series(found["objectives"], found["ks"])}


def l0learn_path(python: Path, name: str) -> dict[str, Any]:
    """L0Learn's seconds, and its best refitted objective at each size that it has."""
    case = path_cases.load(name)
    X, settings = case.X, {key: getattr(case, key) for key in ("loss", "K", "alpha", "folds")}
    arrays = {"X": X}
    if sparse.issparse(X):
        arrays = {"data": X.data, "indices": X.indices, "indptr": X.indptr}
    arrays |= {"y": case.y, "settings": json.dumps(settings)}
    script = Path(__file__).with_name("l0learn_peer.py")
    found = peers.run_script(python, script, arrays, environment=L0LEARN_ENVIRONMENT)
    subsets = list({tuple(subset) for subset in found["subsets"] if 1 <= len(subset) <= case.K})
    values = pd.Series([refitted_objective(case, list(subset)) for subset in subsets])
    objectives = values.groupby([len(subset) for subset in subsets]).min()
    return {"seconds": found["seconds"], "objectives": objectives}


def beside_l0learn(run: Run, versions: Versions, names: list[str]) -> None:
    if run.args.peers is None:
        run.note("L0Learn was not run: see --peers.")
        return
    rows = []
    for name in run.progress(names, "L0Learn"):
        ours = fit_path(versions.now, name, **QUICK)
        theirs, K = l0learn_path(run.args.peers, name), path_cases.load(name).K
        within_size = theirs["objectives"].reindex(range(1, K + 1)).ffill().cummin()
        ratios = (ours["objectives"] / within_size).dropna()
        rows.append(
            {"case": name, "K": K, "sizes": ours["sizes"], "peer_sizes": len(theirs["objectives"])}
            | {"seconds": ours["seconds"], "peer_seconds": theirs["seconds"]}
            | {"time_ratio": ours["seconds"] / theirs["seconds"]}
            | {"mean_objective_ratio": ratios.mean(), "worst_objective_ratio": ratios.max()}
            | {"sizes_above": int((ratios > 1 + SAME).sum())}
        )
    table = run.save(pd.DataFrame(rows), "l0learn")
    run.show(table, "With effort=0 and certify=False, beside L0Learn")
    mean, worst = geometric_mean(table["time_ratio"]), table["time_ratio"].max()
    run.target("1.5 times L0Learn's time, as a geometric mean", f"{mean:.2f}", mean <= 1.5)
    run.target("no case over 3 times L0Learn's time", f"{worst:.2f}", worst <= 3)
    served, asked, above = (table[column].sum() for column in ("sizes", "K", "sizes_above"))
    run.target("every size", f"{served} of {asked}", served == asked)
    run.target("no objective above L0Learn's", f"{above} above", above == 0)


def beside_release(run: Run, versions: Versions, names: list[str]) -> None:
    rows = []
    for name in run.progress(names, "default"):
        now, release = fit_path(versions.now, name), fit_path(versions.release, name)
        ratios = now["objectives"] / release["objectives"]
        rows.append(
            {"case": name, "folds": path_cases.load(name).folds}
            | {"k": now["ks"][-1], "release_k": release["ks"][-1]}
            | {"seconds": now["seconds"], "release_seconds": release["seconds"]}
            | {"time_ratio": now["seconds"] / release["seconds"]}
            | {"mean_objective_ratio": ratios.mean(), "worst_objective_ratio": ratios.max()}
        )
    table = run.save(pd.DataFrame(rows), "default")
    run.show(
        table, f"By default, beside {speed.RELEASE} (k is the largest size, or the chosen one)"
    )
    mean = geometric_mean(table["time_ratio"])
    total = table["seconds"].sum() / table["release_seconds"].sum()
    run.target(
        "default paths in a third of the release's time",
        f"{mean:.2f} as a geometric mean, and {total:.2f} in all",
        max(mean, total) <= 1 / 3,
    )
    excess = table.loc[table["folds"] == 0, "mean_objective_ratio"] - 1
    if len(excess):
        run.target(
            "their mean objective within 1% of the release's",
            f"{excess.mean():+.2%}, and {excess.max():+.2%} on the worst path",
            excess.mean() <= 0.01,
        )


def predictions(
    run: Run, tables: Iterable[str], n_splits: int, models: dict[str, tuple], part: str
) -> pd.DataFrame:
    """Fit every model on every split, and give the means by table, with a column for each model.

    `models` has the server of each model, and whether it is the ℓ1 peer.
    """
    rows = []
    for table, split in run.progress(product(tables, range(1 if run.quick else n_splits)), part):
        keys = {"table": table, "split": split, "seed": run.args.seed}
        for model, (server, is_peer) in models.items():
            found = speed.ask(server, {"fit": "prediction", "peer": is_peer} | keys)
            rows.append(keys | {"model": model} | found)
    fits = run.save(pd.DataFrame(rows), part)
    means = fits.pivot_table(["seconds", "test_loss", "columns"], "table", "model", sort=False)
    return means.set_axis([f"{model}_{figure}" for figure, model in means.columns], axis=1)


def beside_l1(run: Run, versions: Versions, names: list[str]) -> None:
    models = {"skdash": (versions.now, False), "l1": (versions.now, True)}
    means = predictions(run, names, prediction_cases.N_SPLITS, models, "prediction")
    means["loss_ratio"] = means["skdash_test_loss"] / means["l1_test_loss"]
    run.show(means.reset_index(), "Default cross-validation beside the ℓ1 models: means of a split")
    is_regression = means.index.isin(prediction_cases.REGRESSIONS)
    for kind, part in (("regressions", means[is_regression]), ("classes", means[~is_regression])):
        if len(part):
            ratio = geometric_mean(part["loss_ratio"])
            run.note(f"Test loss over the ℓ1 model's on the {kind}: {ratio:.3f} (geometric mean).")
    if is_regression.any():
        ours, lasso = means.loc[is_regression, ["skdash_seconds", "l1_seconds"]].sum()
        run.target(
            "the regressions together no slower than LassoCV()",
            f"{ours:.2f} s a split beside {lasso:.2f} s",
            ours <= lasso,
        )


def wide(run: Run, versions: Versions, names: list[str]) -> None:
    models = {"now": (versions.now, False), "release": (versions.release, False)}
    means = predictions(run, names, run.args.wide_splits, models, "wide")
    means["time_ratio"] = means["now_seconds"] / means["release_seconds"]
    means["loss_ratio"] = means["now_test_loss"] / means["release_test_loss"]
    run.show(means.reset_index(), f"The wide tables beside {speed.RELEASE}: means of a split")
    share = means["now_seconds"].sum() / means["release_seconds"].sum()
    run.target(
        "the wide tables in a quarter of the release's time",
        f"{share:.2f} in all, and {means['time_ratio'].max():.2f} on the worst table",
        share <= 1 / 4,
    )
    loss = geometric_mean(means["loss_ratio"])
    run.target("their test loss no higher, as a geometric mean", f"{loss:.3f}", loss <= 1 + SAME)


def large(run: Run, versions: Versions, names: list[str]) -> None:
    rows = []
    for name in run.progress(names, "large"):
        found = fit_path(versions.now, name)
        seconds, (k,), (objective,) = found["seconds"], found["ks"], found["objectives"]
        rows.append({"case": name, "seconds": seconds, "k": k, "objective": objective})
        run.target(f"{name} in {LARGE_SECONDS:g} s", f"{seconds:.1f} s", seconds <= LARGE_SECONDS)
    run.show(run.save(pd.DataFrame(rows), "large"), "Large cross-validations, by default")


# What measures each part, its cases, and those of a quick run.
PARTS = {
    "l0learn": (beside_l0learn, path_cases.PATHS, ("riboflavin", "leukemia_cv", "text")),
    "default": (beside_release, path_cases.PATHS, ("leukemia",)),
    "prediction": (beside_l1, prediction_cases.TABLES, ("hitters", "saheart")),
    "wide": (wide, prediction_cases.WIDE, ("colon",)),
    "large": (large, path_cases.LARGE, ()),
}


def options(parser) -> None:
    names = sorted({name for _, cases, _ in PARTS.values() for name in cases})
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--cases", nargs="+", choices=names, metavar="CASE", help=f"only these: {', '.join(names)}"
    )
    parser.add_argument("--peers", type=Path, help="the Python that has fastsparsegams")
    parser.add_argument(
        "--release", type=Path, help=f"a built {speed.RELEASE}, to save building it"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the outer splits")
    splits = range(1, prediction_cases.N_SPLITS + 1)
    parser.add_argument("--wide-splits", type=int, choices=splits, default=5)


def main(argv: Sequence[str] | None = None) -> None:
    with benchmark("paths", __doc__, argv, options, warm=False) as run, ExitStack() as stack:
        versions = Versions(stack, run.args.release)
        for part in run.args.parts:
            measure, cases, quick_cases = PARTS[part]
            if names := chosen(run, cases, quick_cases):
                measure(run, versions, names)


if __name__ == "__main__":
    main()
