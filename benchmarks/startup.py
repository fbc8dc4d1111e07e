"""What a newcomer waits for: the build, and the first answer in a new environment.

build       A wheel from a clean copy of the source, on all cores, with the build's tools in place.
first       A whole Python process that imports skdash and fits 100 × 30 with k = 5. Each has a
            fresh install of that wheel, which has never been imported, and an empty home.
baseline    A process that runs `import sklearn.linear_model, pandas`. The two alternate. Each
            figure is a median, and the ratio is that of neighbouring runs.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.harness import benchmark, timed

PROJECT = Path(__file__).resolve().parents[1]
BASELINE = "import sklearn.linear_model, pandas"
SMALL_FIT = """
import os, numpy as np, skdash
assert skdash.__file__.startswith(os.getcwd())
X = np.random.default_rng(0).standard_normal((100, 31))
model = skdash.DashSubsetRegressor(k=5).fit(X[:, :30], X[:, :5].sum(axis=1) + 0.1 * X[:, 30])
assert np.flatnonzero(model.coef_).tolist() == [0, 1, 2, 3, 4]
"""


def python(folder: Path, *arguments: str | Path, **variables: str) -> float:
    """The wall time of a Python process in this folder."""
    kept = {name: value for name, value in os.environ.items() if name not in ("CC", "PYTHONPATH")}
    command = [sys.executable, *map(str, arguments)]
    options = {"cwd": folder, "env": kept | variables, "capture_output": True, "text": True}
    done, seconds = timed(subprocess.run, command, **options)
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    return seconds


def build(folder: Path) -> tuple[Path, float]:
    """The wheel, and the time that it took."""
    built = shutil.ignore_patterns("__pycache__", "*.so", "*.pyd")
    shutil.copytree(PROJECT / "skdash", folder / "skdash", ignore=built)
    for name in ("README.md", "pyproject.toml", "setup.py"):
        shutil.copy(PROJECT / name, folder)
    seconds = python(folder, "-m", "build", "--wheel", "--no-isolation")
    return next(folder.glob("dist/*.whl")), seconds


def main(argv=None) -> None:
    with (
        benchmark("startup", __doc__, argv, warm=False) as run,
        tempfile.TemporaryDirectory() as temporary,
    ):
        root = Path(temporary).resolve()
        wheel, seconds = build(root / "source")
        rows = [{"step": "build", "seconds": seconds}]
        for turn in run.progress(range(1 if run.quick else 21), "starting"):
            folder = root / str(turn)
            python(root, "-m", "pip", "install", "--no-deps", "--target", folder, wheel)
            alone = {"HOME": str(folder), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            for step, code in (("baseline", BASELINE), ("first", SMALL_FIT)):
                rows.append({"step": step, "seconds": python(folder, "-c", code, **alone)})
        steps = run.save(pd.DataFrame(rows)).groupby("step", sort=False)["seconds"]
        seconds = steps.median()
        run.show(seconds.reset_index(), "Wall time")
        run.note(f"The wheel has {wheel.stat().st_size / 1e6:.1f} MB.")
        ratio = (steps.get_group("first") / steps.get_group("baseline").to_numpy()).median()
        run.target("first: at most 1.15 times the baseline", f"{ratio:.2f} times", ratio <= 1.15)
        run.target("build: at most 50 s", f"{seconds['build']:.1f} s", seconds["build"] <= 50)


if __name__ == "__main__":
    main()
