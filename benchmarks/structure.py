"""Groups and several responses: the reference cases, proofs, and wide tables, beside abess."""

import tracemalloc
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

import skdash
from benchmarks import cases
from benchmarks.harness import Run, benchmark, solver, steadily_timed, timed
from benchmarks.verify import SAME

QUICK = {"effort": 0, "certify": False}


def rss(X: np.ndarray, y: np.ndarray, columns: np.ndarray) -> float:
    """The RSS of these columns and an intercept, refitted by numpy."""
    A = np.column_stack([X[:, columns], np.ones(len(X))])
    return float(((y - A @ np.linalg.lstsq(A, y, rcond=None)[0]) ** 2).sum())


def ours(X: Any, y: Any, k: int, groups: Any, **settings: Any) -> skdash.DashSubsetRegressor:
    """A fitted regressor."""
    return skdash.DashSubsetRegressor(k, feature_groups=groups, solver=solver(**settings)).fit(X, y)


def abess_columns(X: np.ndarray, y: np.ndarray, k: int, groups: Any) -> np.ndarray:
    """The columns that abess chooses, with its defaults."""
    import abess

    kind = abess.LinearRegression if y.ndim == 1 else abess.MultiTaskRegression
    coef = kind(support_size=[k], group=groups, thread=1).fit(X, y).coef_
    return np.flatnonzero(coef.reshape(X.shape[1], -1).any(axis=1))


def peak_memory(function: Callable[[], Any]) -> float:
    """The most bytes that a call has allocated at once."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def reference(run: Run) -> None:
    """The reference cases, by default and with no effort."""
    rows = []
    for case in run.progress(
        cases.groups_reference()[:: 5 if run.quick else 1].itertuples(), "cases"
    ):
        X, y, groups = cases.load_grouped(case.data)
        row = {"data": case.data, "k": case.k}
        model, row["default s"] = timed(ours, X, y, case.k, groups)
        row["default"] = rss(X, y, model.support_) / case.best_rss
        model, row["effort 0 s"] = steadily_timed(ours, X, y, case.k, groups, **QUICK)
        row["effort 0"] = rss(X, y, model.support_) / case.best_rss
        columns, row["abess s"] = steadily_timed(abess_columns, X, y, case.k, groups)
        rows.append(row | {"abess": rss(X, y, columns) / case.best_rss})
    table = run.save(pd.DataFrame(rows))
    run.show(table, "RSS over the best known, and seconds")
    compare(run, table, need=(len(table), 9), most_seconds=3)


def compare(run: Run, table: pd.DataFrame, need: tuple[int, int], most_seconds: float) -> None:
    """The targets for a table of ratios and seconds: the counts needed, and the total time."""
    best, spent = (table["default"] <= 1 + 100 * SAME).sum(), table["default s"].sum()
    run.target(
        f"defaults: the best known on {need[0]} of {len(table)}, in {most_seconds} s together",
        f"{best}, in {spent:.2f} s",
        best >= need[0] and spent <= most_seconds,
    )
    level = (table["effort 0"] <= table["abess"] + 100 * SAME).sum()
    ratio, each = (
        table["effort 0 s"].sum() / table["abess s"].sum(),
        table["effort 0 s"] / table["abess s"],
    )
    run.target(
        f"effort 0: at or below abess on {need[1]}, in at most twice its time",
        f"{level}, in {ratio:.2f} times its time ({each.min():.2f} to {each.max():.2f} by case)",
        level >= need[1] and ratio <= 2,
    )


def proofs(run: Run) -> None:
    """Every size of two small tables, and five groups of two larger ones."""
    fires, y = cases.load_regression("fires_factors")
    births, weight = cases.load_regression("birthwt_groups")
    factors, prefixes = {"categorical_features": "from_dtype"}, [n.split(":")[0] for n in births]
    for name, X, target, options in (
        ("fires_factors", fires, y, factors),
        ("birthwt_groups", births, weight, {"feature_groups": prefixes}),
    ):
        path, seconds = timed(skdash.subset_path, X, target, "all", solver=solver(), **options)
        proved = sum(solution.status == "optimal" for solution in path.solutions)
        measured = f"{proved} of {len(path.ks)}, in {seconds:.2f} s"
        run.target(f"{name}, defaults: every size proved", measured, proved == len(path.ks))
    model = skdash.DashSubsetRegressorIC(criterion="aic", solver=solver(), **factors).fit(fires, y)
    chosen = ", ".join(model.selected_groups_)
    wanted = "month, DMC, DC, temp, wind"
    measured = f"{chosen}; RSS {model.solution_.objective:.3f}"
    run.target(f"fires_factors: the AIC chooses {wanted}", measured, chosen == wanted)
    for name in ("crime_cubic", "yeast"):
        X, y, groups = cases.load_grouped(name)
        k = 3 if run.quick else 5
        model, seconds = timed(ours, X, y, k, groups, certify=True, time_limit=60)
        status = model.solution_.status
        met = status == "optimal" and seconds <= 12
        run.target(f"{name}, k = {k}: proved in 12 s", f"{status} in {seconds:.2f} s", met)


def planted(count: int, width: int, responses: int) -> tuple[np.ndarray, np.ndarray, Any]:
    """500 rows, and `count` groups of which ten have a signal, three times the noise's variance."""
    rng = np.random.default_rng([count, width, responses])
    X = rng.standard_normal((500, count * width))
    X[:, 1:] += 0.5 * X[:, :-1]
    groups = np.repeat(np.arange(count), width)
    held = np.isin(groups, rng.choice(count, 10, replace=False))
    signal = X[:, held] @ rng.standard_normal((10 * width, responses))
    y = signal + signal.std() / np.sqrt(3) * rng.standard_normal(signal.shape)
    return X, y.squeeze(), groups if width > 1 else None


def wide(run: Run) -> None:
    """Many groups or many responses, and a tenth of each."""
    shrink, rows = 50 if run.quick else 1, []
    shapes = [(10_000, 5, 1), (1_000, 5, 1), (20_000, 1, 20), (20_000, 1, 2), (20_000, 1, 200)]
    for count, width, responses in run.progress(shapes, "wide"):
        X, y, groups = planted(count // shrink, width, responses)
        row = {"groups": count // shrink, "of": width, "responses": responses}
        columns, row["abess s"] = timed(abess_columns, X, y, 10, groups)
        for name, settings in (("default", {}), ("effort 0", QUICK)):
            model, row[f"{name} s"] = timed(ours, X, y, 10, groups, **settings)
            row[f"{name} RSS / abess"] = rss(X, y, model.support_) / rss(X, y, columns)
        row["peak MB"] = peak_memory(lambda: ours(X, y, 10, groups)) / 1e6  # noqa: B023
        rows.append(row)
    run.show(run.save(pd.DataFrame(rows), "wide"), "500 rows, k = 10")
    for row in rows[0], rows[2]:
        speed, loss = row["default s"] / row["abess s"], row["default RSS / abess"]
        run.target(
            f"{row['groups']:,} groups of {row['of']}, {row['responses']} responses, defaults: "
            "faster than abess, with an RSS no higher",
            f"{speed:.2f} of its time ({row['effort 0 s'] / row['abess s']:.2f} at effort 0), "
            f"{loss:.3f} of its RSS",
            speed < 1 and loss <= 1 + SAME,
        )
    growth(run, "groups", rows[1], rows[0])
    growth(run, "responses, from 2", rows[3], rows[2])
    growth(run, "responses, from 20", rows[2], rows[4])


def growth(run: Run, what: str, small: dict[str, Any], large: dict[str, Any]) -> None:
    """The target for ten times the size."""
    seconds, memory = (large[key] / small[key] for key in ("default s", "peak MB"))
    run.target(
        f"ten times the {what}: at most 12 times the time and the memory",
        f"{seconds:.1f} and {memory:.1f} times",
        max(seconds, memory) <= 12,
    )


def main(argv: Sequence[str] | None = None) -> None:
    """Run the benchmark."""
    with benchmark("structure", __doc__, argv) as run:
        for part in (reference, proofs, wide):
            part(run)


if __name__ == "__main__":
    main()
