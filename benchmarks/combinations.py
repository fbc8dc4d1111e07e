"""What a fit keeps when features are added: its proof, its threads and its speed.

slack     An argument that cannot bind, beside the same fit without it: a requirement or a group
          among noise columns, and a loose limit on turnover.
threads   A long proof with groups, classes or trading terms, on one thread and on two. It needs
          two idle cores.
large     A category of 1,000 levels, and ten classes. The times are processor seconds.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import skdash
from benchmarks import cases
from benchmarks.harness import Run, benchmark, solver, steadily_timed, timed
from skdash.exceptions import DataWarning

PARTS = ("slack", "threads", "large")


def solved(kind: type, data: tuple, how: dict[str, Any], **arguments: Any) -> skdash.Solution:
    """The solution of one fit, with these settings of the solver."""
    return kind(solver=solver(**how), **arguments).fit(*data).solution_


def slack_cases() -> Iterator[tuple[str, Callable[..., skdash.Solution], dict[str, Any]]]:
    """A name, a fit that takes the solver's settings, and the argument that cannot bind."""
    rng = np.random.default_rng(1000)
    for n, p, k, alpha in ((300, 1000, 10, 100.0), (500, 70, 14, 0.0), (3000, 400, 10, 0.0)):
        X = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
        y = X[:, :10].sum(axis=1) + 2 * rng.normal(size=n)
        fit = partial(solved, skdash.DashSubsetRegressor, (X, y), k=k, alpha=alpha)
        yield f"{n} × {p}, requires", fit, {"requires": {p - 1: [p - 2]}}
        yield f"{n} × {p}, a group", fit, {"feature_groups": {"g": [p - 2, p - 1]}}
    fit = partial(solved, skdash.DashSubsetClassifier, cases.load_classes("colon"), k=5, alpha=10.0)
    yield "colon, requires", fit, {"requires": {1999: [1998]}}
    yield "colon, a group", fit, {"feature_groups": {"g": [1998, 1999]}}
    for market, lower, turnover in (("indtrack4", 0.0, 2.0), ("indtrack3", -0.05, 3.5)):
        returns = cases.load_returns(market)[0]
        terms = {"k": 10, "objective": "min_variance", "min_weights": lower}
        book = (np.arange(returns.shape[1]) < 10) / 10
        fit = partial(solved, skdash.DashPortfolio, (returns,), **terms)
        yield f"{market}, turnover", fit, {"previous_weights": book, "max_turnover": turnover}


def slack(run: Run) -> None:
    rows = []
    for name, fit, argument in run.progress(list(slack_cases())[:: 5 if run.quick else 1], "slack"):
        for certify in ("auto", True):
            how = {"certify": certify, "time_limit": 3.0}
            plain, before = steadily_timed(fit, how)
            found, after = steadily_timed(fit, how, **argument)
            rows.append(
                {
                    "case": name,
                    "certify": str(certify),
                    "plain_status": plain.status,
                    "status": found.status,
                    "plain_gap": plain.gap,
                    "gap": found.gap,
                    "plain_seconds": before,
                    "time_ratio": after / before,
                }
            )
    table = run.save(pd.DataFrame(rows), "slack")
    run.show(table, "An argument that cannot bind")
    kept = (table["status"] == "optimal") | (table["gap"] <= 1.1 * table["plain_gap"])
    ratio = table["time_ratio"]
    run.target("slack: the plain status or gap", f"{kept.sum()} of {len(kept)}", kept.all())
    measured = f"{ratio.median():.2f} typically, {ratio.max():.2f} at most"
    run.target("slack: in at most twice the time", measured, ratio.max() <= 2)


def long_proofs() -> dict[str, Callable[..., skdash.Solution]]:
    """Fits whose proofs take some seconds."""
    X, y, groups = cases.load_grouped("crime_cubic")
    returns = cases.load_returns("indtrack3")[0]
    trading = {
        "k": 10,
        "objective": "min_variance",
        "min_weights": -0.1,
        "previous_weights": (np.arange(returns.shape[1]) < 10) / 10,
        "max_turnover": 1.8,
    }
    regressor, classifier = skdash.DashSubsetRegressor, skdash.DashSubsetClassifier
    return {
        "groups": partial(solved, regressor, (X, y), k=5, feature_groups=groups),
        "classes": partial(solved, classifier, cases.load_classes("spectf"), k=10),
        "classes, wide": partial(solved, classifier, cases.load_classes("colon"), k=5, alpha=1.0),
        "trading": partial(solved, skdash.DashPortfolio, (returns,), **trading),
    }


def threads(run: Run) -> None:
    rows, limit = [], 0.3 if run.quick else 30.0
    for name, fit in run.progress(long_proofs().items(), "threads"):
        (one, serial), (two, parallel) = (
            timed(fit, {"certify": True, "time_limit": limit, "n_jobs": jobs}) for jobs in (1, 2)
        )
        rows.append(
            {
                "case": name,
                "both_proved": one.status == two.status == "optimal",
                "same_objective": bool(np.isclose(one.objective, two.objective, 1e-6, 0)),
                "one_thread_seconds": serial,
                "speed_up": serial / parallel,
            }
        )
    table = run.save(pd.DataFrame(rows), "threads")
    run.show(table, "A long proof on one thread and on two")
    gains = table["speed_up"]
    is_met = table["both_proved"].all() and gains.min() >= 1.5
    run.target("threads: 1.5 times as fast", f"{gains.min():.2f} to {gains.max():.2f}", is_met)


def large(run: Run) -> None:
    rng, shrink = np.random.default_rng(1000), 20 if run.quick else 1
    n = 200_000 // shrink
    table, level = pd.DataFrame(rng.normal(size=(n, 10))).add_prefix("x"), rng.integers(0, 1000, n)
    y = table.iloc[:, :3].sum(axis=1) + rng.normal(size=1000)[level] + rng.normal(size=n)
    regressor = skdash.DashSubsetRegressor(4, categorical_features=["z"], solver=solver())
    X = rng.normal(size=(20_000 // shrink, 500))
    scores = X[:, :20] @ rng.normal(0, 0.5, (20, 10)) + rng.gumbel(size=(len(X), 10))
    classifier = skdash.DashSubsetClassifier(20, solver=solver())
    for name, model, data, found, most in (
        ("a category of 1,000 levels", regressor, (table.assign(z=level), y), [0, 1, 2, 10], 2),
        ("ten classes", classifier, (X, scores.argmax(axis=1)), list(range(20)), 10),
    ):
        start = time.process_time()
        is_right = model.fit(*data).get_support(indices=True).tolist() == found
        seconds = time.process_time() - start
        measured = f"{seconds:.1f} s; the planted columns: {'yes' if is_right else 'no'}"
        run.target(f"{name} in {most} s", measured, is_right and seconds <= most)


def options(parser) -> None:
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)


def main(argv=None) -> None:
    with benchmark("combinations", __doc__, argv, options) as run, warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The markets have some bad prices.
        for part in (slack, threads, large):
            if part.__name__ in run.args.parts:
                part(run)


if __name__ == "__main__":
    main()
