"""Recovery of the true support, and test error, from low to high signal-to-noise.

The design follows Hastie, Tibshirani and Tibshirani's comparison of best subset and the lasso:
n = 100 rows, p = 100 columns with neighbours correlated 0.7, and 5 evenly spaced coefficients of 1.
Each method fits a path on the same standardised rows, and takes the model with the least error on
100 further rows:

best subset           `subset_path` with k from 1 to 12.
best subset + ridge   The same, over alpha = 0, 0.1 n and 0.5 n as well.
abess, omp            The same sizes. abess sees y scaled up, with which it reaches a lower RSS.
lasso                 100 penalties.

Test error is exact, and relative to the noise: 1 is perfect, and 1 + SNR is that of predicting 0.
F1 compares the chosen columns with the true ones. `seconds` is the time of the whole path.
"""

import numpy as np
import pandas as pd
from sklearn.linear_model import lasso_path

import skdash
from benchmarks import peers
from benchmarks.harness import Run, benchmark, solver, timed
from benchmarks.synthetic import SparseModel

TRUE_SIZE = 5
RIDGE_SHARES = (0.1, 0.5)
SUBSET, RIDGE = "best subset", "best subset + ridge"


def paths(X: np.ndarray, y: np.ndarray, ks: range) -> dict[str, tuple[np.ndarray, float]]:
    """Each method's coefficients, one row a model, and its seconds. X and y are centred."""

    def subsets(*shares: float) -> np.ndarray:
        fits = [skdash.subset_path(X, y, ks, alpha=s * len(y), solver=solver()) for s in shares]
        return np.vstack([fit.coefs for fit in fits])

    (plain, seconds), (shrunk, more) = timed(subsets, 0.0), timed(subsets, *RIDGE_SHARES)
    return {
        SUBSET: (plain, seconds),
        RIDGE: (np.vstack([plain, shrunk]), seconds + more),
        "abess": timed(lambda: np.array([peers.abess_magnified(X, y, [k]) for k in ks])),
        "omp": timed(lambda: np.array([peers.omp_fit(X, y, k).coef_ for k in ks])),
        "lasso": timed(lambda: lasso_path(X, y, eps=5e-3, max_iter=100_000)[1].T),
    }


def measure(n: int, p: int, ks: range, snr: float, seed: int) -> list[dict]:
    model, rng = SparseModel.evenly_spaced(p, TRUE_SIZE, 0.7, snr), np.random.default_rng(seed)
    (X, y), (X_valid, y_valid) = model.draw(n, rng), model.draw(n, rng)
    rows = []
    for method, (coefs, seconds) in paths(peers.standardised(X), y - y.mean(), ks).items():
        coefs = coefs / X.std(axis=0)
        intercepts = y.mean() - coefs @ X.mean(axis=0)
        best = np.square(y_valid[:, None] - X_valid @ coefs.T - intercepts).sum(axis=0).argmin()
        size, hits = np.count_nonzero(coefs[best]), np.count_nonzero(coefs[best] * model.beta)
        rows.append(
            {"snr": snr, "seed": seed, "method": method}
            | {"test_error": model.test_error(coefs[best], intercepts[best])}
            | {"f1": 2 * hits / (size + TRUE_SIZE), "exact_support": hits == size == TRUE_SIZE}
            | {"size": size, "seconds": seconds}
        )
    return rows


def verdicts(table: pd.DataFrame) -> pd.DataFrame:
    """By SNR, paired differences in test error with their standard errors."""
    errors = table.pivot(index=["snr", "seed"], columns="method", values="test_error")
    columns = {}
    for first, second in ((SUBSET, "lasso"), (RIDGE, "lasso"), (RIDGE, SUBSET), (SUBSET, "abess")):
        spread = (errors[first] - errors[second]).groupby("snr").agg(["mean", "sem"])
        columns[f"{first} − {second}"] = spread.apply(
            lambda row: f"{row['mean']:+.3f} ± {row['sem']:.3f}", axis=1
        )
    return pd.DataFrame(columns).reset_index()


def plot(run: Run, table: pd.DataFrame) -> None:
    panels = {"test_error": "test error over the noise's", "f1": "F1 of the support"}
    with run.plot(columns=2) as axes:
        for ax, (column, label) in zip(axes, panels.items(), strict=True):
            for method, part in table.groupby("method", sort=False):
                spread = part.groupby("snr")[column].agg(["mean", "sem"])
                ax.errorbar(spread.index, spread["mean"], spread["sem"], marker="o", label=method)
            ax.set(xscale="log", xlabel="signal-to-noise ratio", ylabel=label)
        axes[1].legend()


def options(parser) -> None:
    parser.add_argument("--snr", nargs="+", type=float, default=[0.25, 1.0, 4.0, 16.0])
    parser.add_argument("--repeats", type=int, default=10, help="data sets for each ratio")


def main(argv=None) -> None:
    with benchmark("recovery", __doc__, argv, options) as run:
        shape = (40, 20, range(1, 7)) if run.quick else (100, 100, range(1, 13))
        seeds = range(2 if run.quick else run.args.repeats)
        draws = run.progress([(snr, seed) for snr in run.args.snr for seed in seeds], "fitting")
        table = run.save(pd.DataFrame([row for draw in draws for row in measure(*shape, *draw)]))
        means = table.drop(columns="seed").groupby(["snr", "method"], sort=False).mean()
        run.show(means.reset_index(), f"Means over {len(seeds)} data sets")
        run.show(verdicts(table), "Differences in test error (above 0, the first one loses)")
        plot(run, table)


if __name__ == "__main__":
    main()
