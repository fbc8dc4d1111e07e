"""The fits that `benchmarks.paths` times, and their objectives."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

import skdash
from benchmarks import classification, harness, path_cases, prediction_cases, verify
from benchmarks.path_cases import PathCase


def refitted_objective(case: PathCase, subset: Sequence[int]) -> float:
    """The least objective on these columns, found without skdash: a peer at its best."""
    columns = case.X[:, subset]
    columns = columns.toarray() if sparse.issparse(columns) else columns
    if case.loss == "logistic":
        return classification.objective(columns, case.y, np.arange(len(subset)), case.alpha)
    return verify.refitted_rss(columns, case.y, np.ones(len(subset)), len(subset))


def checked_objective(case: PathCase, k: int, coef: np.ndarray, intercept: Any) -> float:
    """The RSS or the deviance, plus the ridge term, of a fit with at most k non-zeros."""
    coef = np.ravel(coef)
    if np.count_nonzero(coef) > k:
        raise verify.InfeasibleAnswer(f"{np.count_nonzero(coef)} non-zeros with k={k}")
    predictions = case.X @ coef + intercept
    if case.loss == "logistic":
        loss = -2 * special.log_expit((2 * case.y - 1) * predictions).sum()
    else:
        loss = np.square(case.y - predictions).sum()
    return float(loss + case.alpha * coef @ coef)


def fit_case(case: PathCase, solver: skdash.DashSolver) -> Any:
    """What a user would call: it gives a `SubsetPath`, or with folds a fitted estimator."""
    X, y, loss, K, alpha, folds = case
    ks = range(1, K + 1)
    if folds:
        kind = skdash.DashSubsetClassifierCV if loss == "logistic" else skdash.DashSubsetRegressorCV
        return kind(ks, alphas=[alpha], cv=folds, solver=solver).fit(X, y)
    if loss == "logistic":
        return skdash.DashSubsetClassifierIC(ks, alpha=alpha, solver=solver).fit(X, y).path_
    return skdash.subset_path(X, y, ks, alpha=alpha, solver=solver)


def path(name: str, **settings: Any) -> dict[str, Any]:
    """A case's seconds, the number of its sizes 1 to K that are served, and objectives by size.

    A path serves a size if it holds that many columns there. A cross-validation serves the sizes
    that it scores, and has an objective only at the one that it chooses.
    """
    case = path_cases.load(name)
    solver = harness.solver(**settings)
    found, seconds = harness.steadily_timed_by(time.process_time, fit_case, case, solver)
    if case.folds:
        served = np.isfinite(found.cv_results_["mean_test_score"])
        fits = [(found.k_, found.coef_, found.intercept_)]
    else:
        served = np.count_nonzero(found.coefs, axis=1) == found.ks
        fits = list(zip(found.ks, found.coefs, found.intercepts, strict=True))
    objectives = pd.Series({int(fit[0]): checked_objective(case, *fit) for fit in fits})
    return {"seconds": seconds, "sizes": int(served.sum()), "objectives": objectives}


def prediction(table: str, split: int, seed: int, peer: bool = False) -> dict[str, Any]:
    """The seconds, test loss and columns of a default CV estimator, or the ℓ1 peer, on a split."""
    rows = prediction_cases.splits(table, seed)[split]
    if peer:
        model = prediction_cases.l1_model(table)
    elif table in prediction_cases.CLASSIFICATIONS:
        model = skdash.DashSubsetClassifierCV(solver=harness.solver())
    else:
        model = skdash.DashSubsetRegressorCV(solver=harness.solver())
    seconds = harness.timed_by(time.process_time, model.fit, rows.X_train, rows.y_train)[1]
    return {
        "seconds": seconds,
        "test_loss": prediction_cases.held_out_loss(model, rows),
        "columns": int(np.count_nonzero(model.coef_)),
    }


def warm_up() -> None:
    """Run each kind of fit once on a small table, so that no timing includes a first call."""
    harness.warm_up()
    X, y = path_cases.planted(60, 80)
    for loss, response in (("squares", y), ("logistic", (y > 0).astype(int))):
        for folds in (0, 2):
            fit_case(PathCase(X, response, loss, 3, 0.01, folds), harness.solver(effort=0.1))
