"""Poisson and Cox models beside abess: real tables, proofs of the least AIC, and large tables.

Times are processor time, the least of three runs unless one takes over two seconds.
A loss is one entry of `LOSSES`.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from sklearn.preprocessing import PolynomialFeatures

import skdash
from benchmarks import cases
from benchmarks.harness import Run, benchmark, geometric_mean, solver, timed_by
from benchmarks.structure import QUICK
from benchmarks.survival_cases import censored_times, efron_deviance
from benchmarks.verify import SAME
from skdash.exceptions import DataWarning

timed = partial(timed_by, time.process_time)

# The least AIC is proved on the tables with up to so many columns.
_MOST_PROVED = 17
# abess makes tables of rows by rows for Cox, of 20 GB each at 50,000. It gets only so many rows.
_ABESS_COX_ROWS = 2000


class Table(NamedTuple):
    """X, y as skdash takes it, and any further arguments of `fit`."""

    X: np.ndarray
    y: Any
    extra: dict[str, Any]


class Loss(NamedTuple):
    """What is particular to one loss.

    Attributes
    ----------
    tables, load
        The names of its real tables, and the function that reads one.
    draw : callable
        y, from a generator and the true linear predictor.
    fixed, by_criterion : type
        skdash's estimators.
    abess_columns : callable
        The columns that abess chooses, from a table and k.
    objective : callable
        The least objective on these columns of a table, by a fitter that is not skdash's.
    """

    tables: Sequence[str]
    load: Callable[[str], Table]
    draw: Callable[[np.random.Generator, np.ndarray], Any]
    fixed: type
    by_criterion: type
    abess_columns: Callable[[Table, int], np.ndarray]
    objective: Callable[[Table, np.ndarray], float]


def load_counts(name: str) -> Table:
    """A table of counts, with its exposure if it has one."""
    frame = pd.read_csv(cases.shared_path("data", "counts", f"{name}.csv")).astype(float)
    extra = {"exposure": frame.pop("exposure").to_numpy()} if "exposure" in frame else {}
    y = frame.pop("y").to_numpy()
    return Table(frame.to_numpy(), y, extra)


def abess_poisson(table: Table, k: int) -> np.ndarray:
    """abess has no offset, so it gets the same loss as rates, weighted by their exposure."""
    import abess

    model = abess.PoissonRegression(support_size=[k], thread=1)
    if (exposure := table.extra.get("exposure")) is None:
        return np.flatnonzero(model.fit(table.X, table.y).coef_)
    weights = exposure / exposure.mean()
    return np.flatnonzero(model.fit(table.X, table.y / weights, sample_weight=weights).coef_)


def poisson_deviance(table: Table, columns: np.ndarray) -> float:
    """The deviance of these columns, refitted by statsmodels."""
    from statsmodels.api import GLM, families

    X, y = np.column_stack([np.ones(len(table.y)), table.X[:, columns]]), table.y
    with warnings.catch_warnings(action="ignore"):  # abess may choose collinear columns.
        model = GLM(y, X, families.Poisson(), **table.extra).fit(tol=1e-10)
    return float(2 * special.kl_div(y, model.fittedvalues).sum())


def load_survival(name: str) -> Table:
    """A table of censored times."""
    frame = pd.read_csv(cases.shared_path("data", "survival", f"{name}.csv")).astype(float)
    return Table(frame.drop(columns=["time", "event"]).to_numpy(), frame[["time", "event"]], {})


def abess_cox(table: Table, k: int) -> np.ndarray:
    """Of a tall table abess gets the first rows, so its time is far below that for them all."""
    import abess

    X, y = table.X[:_ABESS_COX_ROWS], table.y[:_ABESS_COX_ROWS].to_numpy(float)
    return np.flatnonzero(abess.CoxPHSurvivalAnalysis(support_size=[k], thread=1).fit(X, y).coef_)


LOSSES = {
    "Poisson": Loss(
        ("insurance", "recreation", "biochemists", "nmes"),
        load_counts,
        lambda rng, eta: rng.poisson(np.exp(eta)).astype(float),
        skdash.DashSubsetPoisson,
        skdash.DashSubsetPoissonIC,
        abess_poisson,
        poisson_deviance,
    ),
    "Cox": Loss(
        ("veteran", "pbc", "gbsg", "nki70"),
        load_survival,
        censored_times,
        skdash.DashSubsetCox,
        skdash.DashSubsetCoxIC,
        abess_cox,
        lambda table, columns: efron_deviance(table.X[:, columns], table.y),
    ),
}


def with_products(table: Table) -> Table:
    """The columns and their pairwise products, standardised, less the constant and repeated."""
    X = PolynomialFeatures(interaction_only=True, include_bias=False).fit_transform(table.X)
    X = X[:, np.sort(np.unique(X, axis=1, return_index=True)[1])]
    X = X[:, np.ptp(X, axis=0) > 0]
    return table._replace(X=(X - X.mean(axis=0)) / X.std(axis=0))


def planted(loss: Loss, n: int, p: int) -> Table:
    """Neighbouring columns are correlated. Fifteen have a coefficient of ±0.25."""
    rng = np.random.default_rng([n, p])
    X = rng.standard_normal((n, p))
    X[:, 1:] += 0.5 * X[:, :-1]
    eta = X[:, rng.choice(p, 15, replace=False)] @ rng.choice([-0.25, 0.25], 15)
    return Table(X, loss.draw(rng, eta), {})


def steadily_timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """The result of a call, and the least of three times, so that none includes an import."""
    runs = [timed(function, *args, **kwargs)]
    runs += [timed(function, *args, **kwargs) for _ in range(2 if runs[0][1] < 2 else 0)]
    return min(runs, key=lambda pair: pair[1])


def beside_abess(loss: Loss, table: Table, k: int) -> dict[str, Any]:
    """Seconds, and objectives over abess's: by default, and with no effort and no proof."""
    columns, seconds = steadily_timed(loss.abess_columns, table, k)
    row = {"abess": loss.objective(table, columns), "abess s": seconds}
    for name, settings in (("effort 0", QUICK), ("default", {})):
        model = loss.fixed(k, solver=solver(**settings))
        row[f"{name} s"] = steadily_timed(model.fit, table.X, table.y, **table.extra)[1]
        row[f"{name} / abess"] = loss.objective(table, np.flatnonzero(model.coef_)) / row["abess"]
    return row | {"status": model.solution_.status}


def products(run: Run, name: str, loss: Loss) -> None:
    """The real tables with their pairwise products, at k = 3 to 10."""
    rows = []
    for data in run.progress(loss.tables[: 1 if run.quick else None], f"{name}, products"):
        table = with_products(loss.load(data))
        for k in range(3, 5 if run.quick else 11):
            rows.append(
                {"data": data, "p": table.X.shape[1], "k": k} | beside_abess(loss, table, k)
            )
    found = run.save(pd.DataFrame(rows), f"{name.lower()}_products")
    found["effort 0 s / abess s"] = found["effort 0 s"] / found["abess s"]
    means = ["default / abess", "effort 0 / abess", "abess s", "effort 0 s", "default s"]
    by_table = found.groupby(["data", "p"], sort=False)
    summary = by_table[[*means, "effort 0 s / abess s"]].agg(geometric_mean)
    summary["proved"] = by_table["status"].agg(lambda status: (status == "optimal").sum())
    run.show(summary.reset_index(), f"{name}, with pairwise products: geometric means over k")
    for setting in ("default", "effort 0"):
        ratios = found[f"{setting} / abess"]
        run.target(
            f"{name}, products, {setting}: never above abess's objective",
            f"above in {(ratios > 1 + SAME).sum()} and below in {(ratios < 1 - SAME).sum()} of "
            f"{len(ratios)}; at most {ratios.max():.4f} of it",
            ratios.max() <= 1 + SAME,
        )
    ratios = found["effort 0 s / abess s"]
    run.target(
        f"{name}, products: effort 0 in at most 1.5 times abess's time",
        f"{found['effort 0 s'].sum() / found['abess s'].sum():.2f} times in all; within it in "
        f"{(ratios <= 1.5).sum()} of {len(ratios)}, and at most {ratios.max():.1f} times",
        ratios.max() <= 1.5,
    )


def proofs(run: Run, name: str, loss: Loss) -> None:
    """The least AIC over all sizes, on the tables as they are."""
    rows = []
    for data in run.progress(loss.tables[: 1 if run.quick else None], f"{name}, proofs"):
        X, y, extra = loss.load(data)
        if X.shape[1] > _MOST_PROVED:
            continue
        model = loss.by_criterion("all", criterion="aic", solver=solver(certify=True))
        seconds, least = steadily_timed(model.fit, X, y, **extra)[1], model.criterion_.min()
        row = {"data": data, "p": X.shape[1], "k": model.k_, "AIC": f"{least:.4f}"}
        rows.append(row | {"proved": least - model.criterion_bound_ < 1e-4, "seconds": seconds})
    found = run.save(pd.DataFrame(rows), f"{name.lower()}_proofs")
    run.show(found, f"{name}: the least AIC over all sizes")
    run.target(
        f"{name}: the least AIC proved in a second on each table",
        f"{found['proved'].sum()} of {len(found)}, in at most {found['seconds'].max():.2f} s",
        found["proved"].all() and found["seconds"].max() <= 1,
    )


def large(run: Run, name: str, loss: Loss) -> None:
    """A wide table and a tall one."""
    shapes = [(200, 500), (2_000, 50)] if run.quick else [(500, 20_000), (50_000, 200)]
    rows = [
        {"n": n, "p": p} | beside_abess(loss, planted(loss, n, p), 15)
        for n, p in run.progress(shapes, f"{name}, large")
    ]
    run.show(run.save(pd.DataFrame(rows), f"{name.lower()}_large"), f"{name}: planted, k = 15")
    if name == "Cox":
        run.note(
            f"abess gets at most {_ABESS_COX_ROWS:,} rows, as its time and memory for Cox grow "
            "with their square. Its columns are refitted to all the rows."
        )
    for row in rows:
        speed, ratio = row["default s"] / row["abess s"], row["default / abess"]
        run.target(
            f"{name}, {row['n']:,} × {row['p']:,}, defaults: faster than abess, with an objective "
            "no higher",
            f"{speed:.2f} of its time and {ratio:.3f} of its objective; at effort 0, "
            f"{row['effort 0 s'] / row['abess s']:.2f} and {row['effort 0 / abess']:.3f}",
            speed < 1 and ratio <= 1 + SAME,
        )


def more_rows(run: Run, name: str, loss: Loss) -> None:
    """The same columns with ten times the rows. Only Cox's loss ties its rows together."""
    if name != "Cox":
        return
    whole, rows = planted(loss, *((2_000, 50) if run.quick else (50_000, 200))), []
    for setting, settings in (("effort 0", QUICK), ("default", {})):
        for n in (len(whole.X) // 10, len(whole.X)):
            fit = partial(loss.fixed(15, solver=solver(**settings)).fit, whole.X[:n], whole.y[:n])
            seconds = steadily_timed(fit)[1]
            tracemalloc.start()
            fit()
            peak = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
            rows.append({"setting": setting, "n": n, "seconds": seconds, "peak MiB": peak})
    run.show(run.save(pd.DataFrame(rows), "cox_rows"), "Cox: ten times the rows, k = 15")
    for few, many in (rows[:2], rows[2:]):
        ratios = [many[measure] / few[measure] for measure in ("seconds", "peak MiB")]
        run.target(
            f"Cox, ten times the rows, {few['setting']}: at most 12 times the time and the memory",
            f"{ratios[0]:.1f} times the time and {ratios[1]:.1f} times the memory",
            max(ratios) <= 12,
        )


PARTS = {"products": products, "proofs": proofs, "large": large, "rows": more_rows}


def options(parser: argparse.ArgumentParser) -> None:
    """Choose among the losses and the parts."""
    parser.add_argument("--losses", nargs="+", choices=LOSSES, default=list(LOSSES))
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))


def main(argv: Sequence[str] | None = None) -> None:
    """Run the benchmark."""
    with (
        benchmark("counts_survival", __doc__, argv, options) as run,
        warnings.catch_warnings(action="ignore", category=DataWarning),
    ):
        for name in run.args.losses:
            for part in run.args.parts:
                PARTS[part](run, name, LOSSES[name])
        if len(run.args.losses) == 1:  # So that one loss's report does not replace the other's.
            run.name += f"_{name.lower()}"


if __name__ == "__main__":
    main()
