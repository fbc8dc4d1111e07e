"""How well ``alphas="auto"`` predicts, beside the lasso, the elastic net and the relaxed lasso.

tables     The 16 tables of `benchmarks.prediction_cases`, on ten outer splits each. The peers are
           `LassoCV()` and `ElasticNetCV()`, or an ℓ1 logistic regression.
others     Eight further tables, all tall, on five splits each.
simulated  Designs of Hastie, Tibshirani and Tibshirani (2020), with five coefficients of 1. The
           peer is the relaxed lasso, also tuned by five folds. The test error is exact.

Times are processor times of the whole fit, on one thread.
"""

import time
import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.linear_model import ElasticNetCV

import skdash
from benchmarks import prediction_cases, relaxed_lasso
from benchmarks.harness import Run, benchmark, geometric_mean, solver, timed_by
from benchmarks.synthetic import SparseModel

PARTS = ("tables", "others", "simulated")
SNRS = (0.25, 0.71, 2.07, 6.0)
# The rows, the columns, the neighbours' correlation, and whether the true columns are adjacent.
DESIGNS = {
    "low": (100, 10, 0.35, True),
    "medium": (500, 100, 0.35, True),
    "square": (100, 100, 0.7, False),
}


def models(table: str) -> dict[str, Any]:
    """The unfitted models for a table."""
    peer = prediction_cases.l1_model(table)
    if prediction_cases.has_classes(table):
        return {"skdash": skdash.DashSubsetClassifierCV(alphas="auto", solver=solver()), "l1": peer}
    ours = skdash.DashSubsetRegressorCV(alphas="auto", solver=solver())
    return {"skdash": ours, "l1": peer, "elastic_net": ElasticNetCV()}


def on_tables(run: Run, tables: tuple[str, ...], n_splits: int, part: str) -> pd.DataFrame:
    """The means of each table, with skdash's test loss over the peers'."""
    rows = []
    for table, number in run.progress(product(tables, range(n_splits)), part):
        split = prediction_cases.splits(table, run.args.seed)[number]
        for name, model in models(table).items():
            fit = clone(model).fit
            model, seconds = timed_by(time.process_time, fit, split.X_train, split.y_train)
            loss, columns = prediction_cases.held_out_loss(model, split), (model.coef_ != 0).sum()
            rows.append((table, number, name, loss, columns, seconds))
    names = ["table", "split", "model", "loss", "columns", "seconds"]
    fits = run.save(pd.DataFrame(rows, columns=names), part)
    means = fits.pivot_table(names[3:], "table", "model", sort=False)
    ratios = means["loss"].drop(columns="skdash").rdiv(means["loss", "skdash"], axis=0)
    costs = means[["columns", "seconds"]].drop(columns="elastic_net", level=1)
    costs.columns = [f"{model}_{figure}" for figure, model in costs.columns]
    return ratios.add_prefix("loss_over_").join(costs)


def report(run: Run, means: pd.DataFrame, title: str, *, has_targets: bool) -> None:
    run.show(means.reset_index(), title)
    has_classes = means.index.map(prediction_cases.has_classes).to_numpy(dtype=bool)
    kinds = ("regressions", ~has_classes, 0.96, 1), ("classifiers", has_classes, 1.0, 2)
    for kind, rows, most_loss, most_time in kinds:
        loss, total = geometric_mean(means.loc[rows, "loss_over_l1"]), means[rows].sum()
        columns = total["skdash_columns"] / total["l1_columns"]
        seconds = total["skdash_seconds"] / total["l1_seconds"]
        run.note(
            f"The {kind} over the ℓ1 model: {loss:.3f} of its test loss (geometric mean), "
            f"{columns:.2f} of its columns and {seconds:.2f} of its time (totals)."
        )
        if has_targets:
            run.target(f"{kind}: {most_loss} of the test loss", f"{loss:.3f}", loss <= most_loss)
            run.target(f"{kind}: half of the columns", f"{columns:.2f}", columns <= 0.5)
            run.target(f"{kind}: {most_time} × the time", f"{seconds:.2f}", seconds <= most_time)


def simulated(run: Run) -> None:
    rows, draws = [], 1 if run.quick else run.args.draws
    for name, snr, draw in run.progress(product(DESIGNS, SNRS, range(draws)), "simulated"):
        n, p, rho, is_adjacent = DESIGNS[name]
        truth = SparseModel.evenly_spaced(p, 5, rho, snr)
        if is_adjacent:
            truth = truth._replace(beta=(np.arange(p) < 5).astype(float))
        X, y = truth.draw(n, np.random.default_rng([run.args.seed, draw]))
        ours = skdash.DashSubsetRegressorCV(alphas="auto", solver=solver()).fit(X, y)
        fits = {"skdash": (ours.coef_, ours.intercept_), "relaxed": relaxed_lasso.fit(X, y)}
        for model, (coef, intercept) in fits.items():
            error = truth.test_error(coef, intercept)
            rows.append((name, snr, draw, model, error, np.count_nonzero(coef)))
    names = ["design", "snr", "draw", "model", "error", "columns"]
    table = run.save(pd.DataFrame(rows, columns=names), "simulated")
    means = table.pivot_table(names[4:], names[:2], "model", sort=False)
    means.columns = [f"{model}_{figure}" for figure, model in means.columns]
    means["error_ratio"] = means["skdash_error"] / means["relaxed_error"]
    run.show(means.reset_index(), f"Test error over the noise's variance: means of {draws} draws")
    for name, worst in means["error_ratio"].groupby("design", sort=False).max().items():
        target = f"the {name} design: within 1% of the relaxed lasso at every level"
        run.target(target, f"at worst {worst:.3f}", worst <= 1.01)


def arguments(parser: Any) -> None:
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seed", type=int, default=0, help="of the splits and the draws")
    parser.add_argument("--draws", type=int, default=30, help="of each design at each level")


def main(argv: list[str] | None = None) -> None:
    with benchmark("prediction", __doc__, argv, arguments) as run, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The peers' convergence, and the edges of grids.
        if "tables" in run.args.parts:
            tables = ("hitters", "saheart") if run.quick else prediction_cases.TABLES
            means = on_tables(run, tables, 1 if run.quick else prediction_cases.N_SPLITS, "tables")
            report(run, means, "The 16 tables: means of a split", has_targets=True)
        if "others" in run.args.parts and not run.quick:
            means = on_tables(run, prediction_cases.OTHERS, 5, "others")
            report(run, means, "Other tables: means of a split", has_targets=False)
        if "simulated" in run.args.parts:
            simulated(run)


if __name__ == "__main__":
    main()
