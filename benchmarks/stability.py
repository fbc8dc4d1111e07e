"""`DashStabilitySelector`: its error rates on made-up tables, and its time on the wide ones.

Each made-up table has 100 normal columns, and 200 rows for a regression or 300 for two classes.
In a table of noise the columns are independent, and y has nothing to do with them. In a planted
one, columns i and j have correlation rho^|i − j|, with rho 0.5, 0.7 and 0.9 in turn, and three
evenly spaced columns have coefficients of 1. A regression's noise has the variance of the signal,
and classes follow the logistic model. The estimator has k = 5.

There are 200 tables of each kind. To save time they get 10 splits, unless --splits says otherwise.
The family-wise error is the share of the tables in which a noise column has a p-value of 0.05 or
less, and the power is the share of the true columns that have.

The times are processor times with every default, on all the rows of each wide table.
"""

import time
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

import skdash
from benchmarks import cases
from benchmarks.harness import benchmark, solver, steadily_timed_by, timed_by
from benchmarks.prediction_cases import CLASSIFICATIONS, WIDE
from benchmarks.synthetic import SparseModel
from skdash.exceptions import DataWarning

ESTIMATORS = {
    "regression": skdash.DashSubsetRegressor,
    "classification": skdash.DashSubsetClassifier,
}
RHOS, LEVEL, MOST_FITS = (0.5, 0.7, 0.9), 0.05, 20


def errors(task: str, kind: str, seed: int, n_splits: int) -> dict:
    """What the selector gets right and wrong on one made-up table."""
    rng, is_planted = np.random.default_rng(seed), kind == "planted"
    rho = RHOS[seed % len(RHOS)] if is_planted else 0.0
    model = SparseModel.evenly_spaced(100, 3, rho, 1.0)
    X, y = model.draw(200 if task == "regression" else 300, rng)
    beta = model.beta * is_planted
    if task == "classification":
        y = rng.random(len(X)) < expit(X @ beta)
    elif not is_planted:
        y = y - X @ model.beta
    estimator = ESTIMATORS[task](5, solver=solver())
    selector = skdash.DashStabilitySelector(estimator, n_splits=n_splits).fit(X, y)
    is_true, is_significant = beta != 0, selector.p_values_.to_numpy() <= LEVEL
    return {
        "task": task,
        "kind": kind,
        "rho": rho,
        "family_wise_error": float(is_significant[~is_true].any()),
        "power": is_significant[is_true].mean() if is_planted else np.nan,
        "true_stable": selector.support_[is_true].mean() if is_planted else np.nan,
        "false_stable": selector.support_[~is_true].sum(),
        "bound": selector.false_selections_,
    }


def times(table: str, n_splits: int) -> dict:
    """The selector's time, in default fits of its estimator."""
    has_classes = table in CLASSIFICATIONS
    X, y = cases.load_classes(table) if has_classes else cases.regression_arrays(table)
    estimator = ESTIMATORS["classification" if has_classes else "regression"](solver=solver())
    one = steadily_timed_by(time.process_time, estimator.fit, X, y)[1]
    selector = skdash.DashStabilitySelector(estimator, n_splits=n_splits)
    whole = timed_by(time.process_time, selector.fit, X, y)[1]
    return {"table": table, "one_fit": one, "selector": whole, "ratio": whole / one}


def options(parser) -> None:
    parser.add_argument("--splits", type=int, default=10, help="of each made-up table")
    parser.add_argument("--parts", nargs="+", choices=["errors", "times"], help="by default both")


def report_errors(run) -> None:
    tables = product(ESTIMATORS, ("noise", "planted"), range(2 if run.quick else 200))
    n_splits = 2 if run.quick else run.args.splits
    rows = [errors(*table, n_splits) for table in run.progress(tables, "made-up tables")]
    by_table = run.save(pd.DataFrame(rows))
    by_rho = by_table.groupby(["task", "kind", "rho"], sort=False)
    means = by_rho.mean().assign(tables=by_rho.size(), least_bound=by_rho["bound"].min())
    run.show(means.reset_index(), f"Means over the tables, with {n_splits} splits")
    for (task, kind), part in by_table.groupby(["task", "kind"], sort=False):
        error = part["family_wise_error"].mean()
        power = f", with a power of {part['power'].mean():.0%}" if kind == "planted" else ""
        run.target(
            f"{task}, {kind}: a family-wise error of 5% or less",
            f"{error:.1%}{power}",
            error <= LEVEL,
        )
    run.target(
        "`false_selections_` never below the mean number of false ones",
        f"the least bound is {means['least_bound'].min():.2f}, and the largest mean "
        f"{means['false_stable'].max():.2f}",
        (means["least_bound"] >= means["false_stable"]).all(),
    )


def report_times(run) -> None:
    tables, n_splits = (WIDE[:1], 2) if run.quick else (WIDE, 50)
    rows = [times(table, n_splits) for table in run.progress(tables, "wide tables")]
    table = run.save(pd.DataFrame(rows), "times")
    run.show(table, "Processor seconds with every default")
    in_all, ratios = table["selector"].sum() / table["one_fit"].sum(), table["ratio"]
    target = f"at most {MOST_FITS} times one default fit's time"
    run.target(f"{target}, over all the wide tables", f"{in_all:.1f} times", in_all <= MOST_FITS)
    run.target(
        f"{target}, on each",
        f"{ratios.min():.0f} to {ratios.max():.0f} times",
        ratios.max() <= MOST_FITS,
    )


def main(argv=None) -> None:
    with benchmark("stability", __doc__, argv, options) as run, warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        for part in run.args.parts or ("errors", "times"):
            (report_errors if part == "errors" else report_times)(run)


if __name__ == "__main__":
    main()
