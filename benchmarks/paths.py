"""Paths of sizes and cross-validations, beside L0Learn and the lasso.

l0learn     The eight cases of `benchmarks.path_cases` with effort=0 and certify=False, beside
            L0Learn's default algorithm. Its subsets are refitted on skdash's objective. It skips
            sizes, so each size is compared with its best subset of at most that many columns.
default     The same cases with default settings. A path's objectives are compared, size by size,
            with those of the path at effort=10.
prediction  DashSubsetRegressorCV() and DashSubsetClassifierCV() on the ten splits of the 16 tables
            of `benchmarks.prediction_cases`, beside the ℓ1 models.
large       The classifier's CV on 20,000 × 200, and the regressor's on sparse 20,000 × 50,000.

skdash and its peer take turns on each case, on one thread. The time is the processor time of the
whole call. L0Learn's is the median of five runs, and so is that of a path of skdash's under 0.2 s.
Objectives are recomputed from the coefficients.

L0Learn needs an environment of its own, whose Python is given to --peers:
    python -m venv l0learn && l0learn/bin/pip install fastsparsegams==0.2.0 "numpy<2"
"""

import json
import warnings
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from benchmarks import path_cases, path_fits, peers, prediction_cases
from benchmarks.harness import Run, benchmark, geometric_mean
from benchmarks.structure import QUICK
from benchmarks.verify import SAME
from skdash.exceptions import DataWarning

# When fastsparsegams 0.2.0 hands back a sparse path, it copies as many numbers as a dense one has.
# The extra ones are dropped, but reading them is a segmentation fault if the heap ends first. This
# has glibc keep 2 GB of untouched addresses at the end of the heap.
L0LEARN_ENVIRONMENT = {"MALLOC_TOP_PAD_": str(2**31)}
LARGE_SECONDS = 10.0


def chosen(run: Run, names: Sequence[str], quick: Sequence[str]) -> list[str]:
    """Those of a part's cases that the command line asks for."""
    wanted = run.args.cases or (quick if run.quick else names)
    return [name for name in names if name in wanted]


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
    values = pd.Series([path_fits.refitted_objective(case, list(subset)) for subset in subsets])
    objectives = values.groupby([len(subset) for subset in subsets]).min()
    return {"seconds": found["seconds"], "objectives": objectives}


def beside_l0learn(run: Run, names: list[str]) -> None:
    if run.args.peers is None:
        run.note("L0Learn was not run: see --peers.")
        return
    rows = []
    for name in run.progress(names, "L0Learn"):
        ours = path_fits.path(name, **QUICK)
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


def by_default(run: Run, names: list[str]) -> None:
    rows = []
    for name in run.progress(names, "default"):
        found, folds = path_fits.path(name), path_cases.load(name).folds
        k = found["objectives"].index[-1]
        rows.append({"case": name, "folds": folds, "k": k, "seconds": found["seconds"]})
        if not folds:
            ratios = found["objectives"] / path_fits.path(name, effort=10)["objectives"]
            rows[-1] |= {"mean_over_effort_10": ratios.mean(), "worst_over_effort_10": ratios.max()}
    table = run.save(pd.DataFrame(rows), "default")
    run.show(table, "By default (k is the largest size, or the chosen one)")


def beside_l1(run: Run, names: list[str]) -> None:
    rows, splits = [], range(1 if run.quick else prediction_cases.N_SPLITS)
    for table, split in run.progress(product(names, splits), "prediction"):
        keys = {"table": table, "split": split, "seed": run.args.seed}
        for model in ("skdash", "l1"):
            found = path_fits.prediction(**keys, peer=model == "l1")
            rows.append(keys | {"model": model} | found)
    fits = run.save(pd.DataFrame(rows), "prediction")
    means = fits.pivot_table(["seconds", "test_loss", "columns"], "table", "model", sort=False)
    means.columns = [f"{model}_{figure}" for figure, model in means.columns]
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


def large(run: Run, names: list[str]) -> None:
    rows = []
    for name in run.progress(names, "large"):
        found = path_fits.path(name)
        seconds, [(k, objective)] = found["seconds"], found["objectives"].items()
        rows.append({"case": name, "seconds": seconds, "k": k, "objective": objective})
        run.target(f"{name} in {LARGE_SECONDS:g} s", f"{seconds:.1f} s", seconds <= LARGE_SECONDS)
    run.show(run.save(pd.DataFrame(rows), "large"), "Large cross-validations, by default")


# What measures each part, its cases, and those of a quick run.
PARTS = {
    "l0learn": (beside_l0learn, path_cases.PATHS, ("riboflavin", "leukemia_cv", "text")),
    "default": (by_default, path_cases.PATHS, ("leukemia",)),
    "prediction": (beside_l1, prediction_cases.TABLES, ("hitters", "saheart")),
    "large": (large, path_cases.LARGE, ()),
}


def options(parser) -> None:
    names = sorted({name for _, cases, _ in PARTS.values() for name in cases})
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--cases", nargs="+", choices=names, metavar="CASE", help=f"only these: {', '.join(names)}"
    )
    parser.add_argument("--peers", type=Path, help="the Python that has fastsparsegams")
    parser.add_argument("--seed", type=int, default=0, help="of the outer splits")


def main(argv: Sequence[str] | None = None) -> None:
    with benchmark("paths", __doc__, argv, options, warm=False) as run, warnings.catch_warnings():
        # With default settings, wide classes are separated and the lasso stops short. Both warn.
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "The best k, .* is the largest one tried")
        path_fits.warm_up()
        for part in run.args.parts:
            measure, cases, quick_cases = PARTS[part]
            if names := chosen(run, cases, quick_cases):
                measure(run, names)


if __name__ == "__main__":
    main()
