"""Best subsets of real tables, against the best-known values, abess and OMP.

Each case of reference/regression.csv is fitted with an intercept by `DashSubsetRegressor` at three
settings: "fastest" (effort=0, certify=False), "default" and "thorough" (effort=10). Its RSS is
recomputed from its own coefficients. A peer's is that of least squares on its support, which can
only help it. "abess" has its defaults and the size k. "abess_tuned" is the best of six settings
(see `benchmarks.peers.abess_variants`), and takes the time of all six. "omp" is
scikit-learn's, on standardised columns. A fit under 0.2 s is timed as the median of five.

The fresh cases, which no tuning has seen, are a random three quarters of each table's rows. Their
best value is the lowest that any method finds in this run.
"""

import numpy as np
import pandas as pd

import skdash
from benchmarks import cases, peers
from benchmarks.harness import Run, benchmark, geometric_mean, solver, steadily_timed, timed
from benchmarks.verify import SAME, checked_rss, excess, refitted_rss, support_text

SETTINGS = {
    "fastest": {"effort": 0, "certify": False},
    "default": {},
    "thorough": {"effort": 10},
}
PEERS = ["abess", "abess_tuned", "omp"]


def fit_all(X: np.ndarray, y: np.ndarray, k: int) -> list[dict]:
    rows = []

    def add(method: str, rss: float, seconds: float, coef: np.ndarray) -> None:
        rows.append(
            {"method": method, "objective": rss, "seconds": seconds, "support": support_text(coef)}
        )

    for name, settings in SETTINGS.items():
        model = skdash.DashSubsetRegressor(k, solver=solver(**settings))
        seconds = steadily_timed(model.fit, X, y)[1]
        add(name, checked_rss(X, y, model.coef_, model.intercept_, k), seconds, model.coef_)
    model, seconds = steadily_timed(peers.abess_fit, X, y, [k])
    add("abess", refitted_rss(X, y, model.coef_, k), seconds, model.coef_)
    variants, seconds = timed(peers.abess_variants, X, y, k)
    coef = min(variants, key=lambda coef: refitted_rss(X, y, coef, k))
    add("abess_tuned", refitted_rss(X, y, coef, k), seconds, coef)
    model, seconds = steadily_timed(lambda: peers.omp_fit(peers.standardised(X), y, k))
    add("omp", refitted_rss(X, y, model.coef_, k), seconds, model.coef_)
    return rows


def measure(run: Run, chosen: pd.DataFrame, seed: int | None = None) -> pd.DataFrame:
    """A row for each case and method. With a seed, the cases are fresh."""
    rows = []
    for case in run.progress(chosen.itertuples(), "reference" if seed is None else "fresh"):
        X, y = cases.regression_arrays(case.data)
        if seed is not None:
            part = np.random.default_rng(seed).permutation(len(y))[: 3 * len(y) // 4]
            X, y = X[part], y[part]
        fits = fit_all(X, y, case.k)
        best = case.best_rss if seed is None else min(fit["objective"] for fit in fits)
        rows += [{"data": case.data, "k": case.k, "best": best} | fit for fit in fits]
    table = pd.DataFrame(rows)
    return table.assign(excess=excess(table["objective"], table["best"]))


def by_method(table: pd.DataFrame) -> pd.DataFrame:
    return table.groupby("method", sort=False, as_index=False).agg(
        at_best=("excess", lambda values: f"{(values <= SAME).sum()} of {len(values)}"),
        mean_rss_ratio=("excess", lambda values: geometric_mean(1 + values)),
        worst_rss_ratio=("excess", lambda values: 1 + values.max()),
        mean_seconds=("seconds", geometric_mean),
        most_seconds=("seconds", "max"),
    )


def judge(run: Run, table: pd.DataFrame) -> None:
    above = table.pivot(index=["data", "k"], columns="method", values="excess")
    seconds = table.pivot(index=["data", "k"], columns="method", values="seconds")
    for target, holds, needed in (
        (
            "defaults: never above abess (tuned or not) or OMP",
            above["default"] <= above[PEERS].min(axis=1) + SAME,
            len(above),
        ),
        ("defaults: the best known on all 27", above["default"] <= SAME, 27),
        ("effort=10: the best known on all 27", above["thorough"] <= SAME, 27),
        ("effort=0: at or below abess on 26 of 27", above["fastest"] <= above["abess"] + SAME, 26),
    ):
        run.target(target, f"{holds.sum()} of {len(holds)}", holds.sum() >= needed)
    for how, ratio in (
        ("in all", seconds["fastest"].sum() / seconds["abess"].sum()),
        ("typically", geometric_mean(seconds["fastest"] / seconds["abess"])),
    ):
        run.target(f"effort=0: at most 1.5 times abess's time, {how}", f"{ratio:.2f}", ratio <= 1.5)
    ratios = (1 + above[[*SETTINGS, *PEERS]]).reset_index()
    run.show(
        ratios.assign(default_seconds=seconds["default"].to_numpy()), "RSS over the best known"
    )


def plot(run: Run, table: pd.DataFrame) -> None:
    with run.plot(figsize=(7.5, 4.5)) as ax:
        for method, part in table.groupby("method", sort=False):
            marker, label = ("x", method) if method in PEERS else ("o", f"skdash, {method}")
            ax.plot(part["seconds"], 100 * part["excess"], marker, alpha=0.7, label=label)
        ax.set_yscale("symlog", linthresh=1)
        ax.set(xscale="log", xlabel="seconds", ylabel="RSS, % above the best known")
        ax.set_title("Real tables, one point a case")
        ax.figure.legend(loc="outside right upper")


def options(parser) -> None:
    parser.add_argument("--data", nargs="+", help="tables, such as hitters (default: all)")
    parser.add_argument("--fresh-seeds", nargs="*", type=int, default=[1000])


def main(argv=None) -> None:
    with benchmark("regression", __doc__, argv, options) as run:
        chosen = cases.regression_reference()
        if names := run.args.data or (["hitters"] if run.quick else None):
            chosen = chosen[chosen["data"].isin(names)]
        table = run.save(measure(run, chosen))
        run.show(by_method(table), "Reference cases (means are geometric)")
        judge(run, table)
        if seeds := run.args.fresh_seeds:
            fresh = pd.concat([measure(run, chosen, seed).assign(seed=seed) for seed in seeds])
            run.show(by_method(run.save(fresh, "fresh")), "Fresh cases")
        run.beaten(table[table["method"].isin(SETTINGS)], ["data", "k"])
        plot(run, table)


if __name__ == "__main__":
    main()
