"""What a new process pays before its first answer.

Each figure is the wall time of a whole Python process, on a temporary copy of the package.

baseline    `import sklearn.linear_model, pandas`.
first       `import skdash` and a fit of 100 × 30 with k = 5, with no compiled code yet.
cached      The same again. It alternates with the baseline, and each is the median of five.
read_only   The same where neither the package's folders nor the user's cache can be written. Files
            stand where those cache folders would go, which stops the superuser too.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import skdash
from benchmarks.harness import benchmark, timed

BASELINE = "import sklearn.linear_model, pandas"
SMALL_FIT = """
import numpy as np, skdash
X = np.random.default_rng(0).standard_normal((100, 31))
model = skdash.DashSubsetRegressor(k=5).fit(X[:, :30], X[:, :5].sum(axis=1) + 0.1 * X[:, 30])
assert np.flatnonzero(model.coef_).tolist() == [0, 1, 2, 3, 4]
"""


def install(folder: Path, *, writable: bool) -> Path:
    """Copy the package, without compiled code, into a new folder that also acts as home."""
    package = folder / "skdash"
    source = Path(skdash.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    if not writable:
        (folder / "home").touch()
        for module in list(package.rglob("__init__.py")):
            (module.parent / "__pycache__").touch()
    return folder


def launch(step: str, code: str, folder: Path) -> dict:
    """Run code in a new process that imports the package from this folder."""
    dropped = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTHONDONTWRITEBYTECODE")
    environment = {name: value for name, value in os.environ.items() if name not in dropped}
    environment.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    environment.update(HOME=str(folder / "home"), PYTHONPATH=os.pathsep.join(sys.path))
    command = [sys.executable, "-c", code]
    done, seconds = timed(
        subprocess.run, command, cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode and step != "read_only":
        raise RuntimeError(f"The {step} process failed:\n{done.stderr}")
    said = "compil" in (done.stdout + done.stderr).lower()
    return {"step": step, "seconds": seconds, "works": not done.returncode, "says_compiling": said}


def main(argv=None) -> None:
    with (
        benchmark("startup", __doc__, argv, warm=False) as run,
        tempfile.TemporaryDirectory() as temporary,
    ):
        usual = install(Path(temporary, "usual"), writable=True)
        locked = install(Path(temporary, "locked"), writable=False)
        steps = [("first", SMALL_FIT, usual), ("read_only", SMALL_FIT, locked)]
        steps += [("baseline", BASELINE, usual), ("cached", SMALL_FIT, usual)] * (
            1 if run.quick else 5
        )
        table = run.save(pd.DataFrame([launch(*step) for step in run.progress(steps, "starting")]))
        summary = table.groupby("step", sort=False).agg(
            {"seconds": "median", "works": "all", "says_compiling": "any"}
        )
        run.show(summary.reset_index(), "A new process")
        seconds = summary["seconds"]
        ratio, units = seconds["cached"] / seconds["baseline"], seconds["first"] / run.E
        run.target("cached: at most twice the baseline", f"{ratio:.2f} times", ratio <= 2)
        run.target("the very first fit: at most 4 E", f"{units:.2f} E", units <= 4)
        said, works = summary.loc["first", "says_compiling"], summary.loc["read_only", "works"]
        run.target("it says that it is compiling", "it does" if said else "it does not", said)
        run.target("a read-only install works", "it does" if works else "it fails", works)
        with run.plot() as ax:
            ax.bar_label(ax.bar(seconds.index, seconds), fmt="%.1f")
            ax.set(ylabel="seconds", title="A new process: import, then a small fit")


if __name__ == "__main__":
    main()
