"""All sizes in one tree: the set-up of lmSubsets, and the tables of Kimura and Waki."""

import numpy as np
import pandas as pd

import skdash
from benchmarks import cases
from benchmarks.harness import Run, solver, timed
from benchmarks.synthetic import half_useful
from benchmarks.verify import checked_rss

# The number of columns, and the target in seconds.
EVERY_SIZE, LEAST_BIC = {40: 0.25, 60: 80.0}, {100: 0.4, 200: 16.0}
AIC_TARGETS = {("servo", "autompg", "solarflare_c", "wpbc_time"): 1.2, ("forestfires63",): 80.0}
# A proof gets at least these seconds, so that one that misses a short target is still timed.
LEAST_LIMIT = 8.5


def every_size(X, y, limit: float, n_jobs: int = 1) -> tuple[bool, float]:
    how = solver(certify=True, time_limit=3 * limit / X.shape[1], n_jobs=n_jobs)
    path, seconds = timed(skdash.subset_path, X, y, "all", solver=how)
    return all(solution.status == "optimal" for solution in path.solutions), seconds


def least_score(X, y, criterion: str, limit: float) -> tuple[bool, float, float]:
    """Whether it is proved, the seconds, and the winner's n·ln RSS + 2d."""
    how = solver(certify=True, time_limit=limit)
    estimator = skdash.DashSubsetRegressorIC("all", criterion=criterion, solver=how)
    model, seconds = timed(estimator.fit, X, y)
    rss = checked_rss(X, y, model.coef_, model.intercept_, model.k_)
    proved = model.criterion_.min() - model.criterion_bound_ <= 1e-6 * len(y)
    return proved, seconds, len(y) * np.log(rss) + 2 * model.support_.sum()


def all_sizes(run: Run) -> None:
    rows, few, seed = [], slice(1 if run.quick else None), run.args.seeds[0]

    def judge(task: str, proved: bool, seconds: float, target: float) -> None:
        rows.append({"task": task, "proved": proved, "seconds": seconds})
        measured = f"{seconds:.2f} s" + ("" if proved else ", not proved")
        run.target(f"{task} in {target:g} s", measured, proved and seconds <= target)

    for p, target in run.progress(list(EVERY_SIZE.items())[few], "every size"):
        result = every_size(*half_useful(p, seed), max(target, LEAST_LIMIT))
        judge(f"every size, p = {p}", *result, target)
    for p, target in run.progress(list(LEAST_BIC.items())[few], "BIC"):
        proved, seconds, _ = least_score(*half_useful(p, seed), "bic", max(target, LEAST_LIMIT))
        judge(f"the least BIC, p = {p}", proved, seconds, target)
    for names, target in run.progress(list(AIC_TARGETS.items())[few], "AIC"):
        limit = max(target, LEAST_LIMIT)
        results = [least_score(*cases.regression_arrays(name), "aic", limit) for name in names]
        proved, seconds, values = zip(*results, strict=True)
        published = np.allclose(values, [cases.KIMURA_WAKI[name] for name in names], 0, 1e-4)
        judge(
            f"the least AIC of {', '.join(names)}", all(proved) and published, sum(seconds), target
        )
    run.show(run.save(pd.DataFrame(rows), "sizes"), "All sizes")


def two_threads(run: Run) -> None:
    p, k = (44, 9) if run.quick else (58, 16)
    path, table = half_useful(p, run.args.seeds[0]), cases.regression_arrays("diabetes64")

    def one_size(jobs: int) -> tuple[bool, float]:
        how = solver(certify=True, time_limit=run.args.time_limit, n_jobs=jobs)
        model, seconds = timed(skdash.DashSubsetRegressor(k, solver=how).fit, *table)
        return model.solution_.status == "optimal", seconds

    for task, prove in {
        f"every size, p = {p}": lambda jobs: every_size(*path, run.args.time_limit, jobs),
        f"diabetes64, k = {k}": one_size,
    }.items():
        runs = [prove(jobs) for jobs in (1, 2) * (1 if run.quick else 3)]
        proved, seconds = zip(*runs, strict=True)
        ratios = np.divide(seconds[::2], seconds[1::2])
        measured = (
            f"{np.median(ratios):.2f} times ({min(ratios):.2f} to {max(ratios):.2f}), "
            f"from {np.median(seconds[::2]):.1f} s"
        )
        met = all(proved) and np.median(ratios) >= 1.7
        run.target(f"{task}: two threads are 1.7 times as fast", measured, met)
