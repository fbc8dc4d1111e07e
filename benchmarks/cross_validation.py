"""`DashSubsetRegressorCV` against `GridSearchCV` over `DashSubsetRegressor`.

Both choose k from 1 to 20 on the crime table, with the same five shuffled folds and default
settings, and refit at the end. To compare the quality of their fits, both are given a scorer that
also recomputes each model's RSS on its own training rows; its time is taken off both totals.
The two take turns three times, and each time is the median.
"""

import numpy as np
import pandas as pd
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import GridSearchCV, KFold

import skdash
from benchmarks import cases
from benchmarks.harness import benchmark, solver, timed
from benchmarks.verify import SAME, checked_rss


class RecordingScorer:
    """Minus the mean squared error, noting each model's training RSS by fold and k."""

    def __init__(self, X: np.ndarray, y: np.ndarray, folds: list) -> None:
        self.X, self.y, self.folds = X, y, folds
        self.rss: dict[tuple[int, int], float] = {}
        self.seconds = 0.0

    def __deepcopy__(self, memo: dict) -> "RecordingScorer":
        return self  # a cloned estimator must record here too

    def __call__(self, model, X_test, y_test) -> float:
        self.seconds += timed(self._record, model, y_test)[1]
        return -mean_squared_error(y_test, model.predict(X_test))

    def _record(self, model, y_test) -> None:
        for fold, (train, test) in enumerate(self.folds):
            if np.array_equal(self.y[test], y_test):
                X, y = self.X[train], self.y[train]
                self.rss[fold, model.k] = checked_rss(X, y, model.coef_, model.intercept_, model.k)


def seconds_to_fit(search, X: np.ndarray, y: np.ndarray) -> float:
    search.scoring.seconds = 0.0
    return timed(search.fit, X, y)[1] - search.scoring.seconds


def options(parser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="of the folds")


def main(argv=None) -> None:
    with benchmark("cross_validation", __doc__, argv, options) as run:
        X, y = cases.regression_arrays("hitters" if run.quick else "crime")
        ks = list(range(1, 16 if run.quick else 21))
        folds = list(KFold(5, shuffle=True, random_state=run.args.seed).split(X))
        ours, theirs = RecordingScorer(X, y, folds), RecordingScorer(X, y, folds)
        path = skdash.DashSubsetRegressorCV(ks, cv=folds, scoring=ours, solver=solver())
        single = skdash.DashSubsetRegressor(solver=solver())
        grid = GridSearchCV(single, {"k": ks}, cv=folds, scoring=theirs, error_score="raise")
        rounds = [
            [seconds_to_fit(search, X, y) for search in (path, grid)]
            for _ in run.progress(range(1 if run.quick else 3), "searching")
        ]
        seconds = np.median(rounds, axis=0)

        table = pd.DataFrame({"path_rss": ours.rss, "grid_rss": theirs.rss})
        if len(table.dropna()) != len(folds) * len(ks):
            raise AssertionError("Not every fold and k was scored by both searches.")
        table = run.save(table.rename_axis(["fold", "k"]).reset_index())
        summary = {
            "search": ["DashSubsetRegressorCV", "GridSearchCV"],
            "seconds": seconds,
            "chosen_k": [path.k_, grid.best_params_["k"]],
            "mean_training_rss": [f"{table[name].mean():.8g}" for name in table.columns[2:]],
        }
        run.show(run.save(pd.DataFrame(summary), "summary"), "Choosing k")
        speed_up, ratios = seconds[1] / seconds[0], table["path_rss"] / table["grid_rss"]
        run.target("at least 3 times faster", f"{speed_up:.1f} times", speed_up >= 3)
        run.target(
            "a training RSS that is on average within 0.5%, though folds get little effort",
            f"{ratios.mean():.7f} of the grid's: lower in {(ratios < 1 - SAME).sum()} and higher "
            f"in {(ratios > 1 + SAME).sum()} of {len(ratios)} fits",
            ratios.mean() <= 1.005,
        )
        with run.plot(columns=2) as (left, right):
            left.bar_label(left.bar(summary["search"], seconds), fmt="%.1f")
            left.set_ylabel("seconds")
            right.plot(table["k"], (100 * (ratios - 1)).round(6), "o", alpha=0.5)
            right.set(xlabel="k", ylabel="training RSS, % above the grid's", xticks=ks[1::2])


if __name__ == "__main__":
    main()
