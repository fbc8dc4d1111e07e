"""The work of cross-validation: in each fold, a path for each alpha, scored on held-out rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.runtime.parallel import inner_solver, run_all
from skdash.core.runtime.threads import one_blas_thread
from skdash.core.settings import DashSolver, adjusted
from skdash.regression.path import trace
from skdash.regression.regressor import DashSubsetRegressor
from skdash.regression.subsets import Answer, Subsets
from skdash.selection.design import Design
from skdash.selection.inputs import Sample
from skdash.selection.model import Model


@dataclass(frozen=True, eq=False)
class Grid:
    """What every fold tries, and how it is scored. A `scorer` of None is minus the MSE."""

    model: Model
    alphas: Sequence[float]
    ks: Sequence[int]
    solver: DashSolver
    scorer: Callable[..., float] | None
    every_size: bool = False


def score_folds(
    sample: Sample,
    splits: Sequence[tuple[Indices, Indices]],
    grid: Grid,
    metadata: Mapping[str, Any],
    n_jobs: int | None,
) -> tuple[Floats, Floats, Floats]:
    """Test scores, training RSS, and gains in test MSE over the model with no column.

    Each has one row a split and one column an (alpha, k), k changing fastest.
    `metadata` is for the scorer. Values with one entry a row are cut down to the test rows.
    """
    quiet = replace(grid, solver=adjusted(inner_solver(grid.solver, n_jobs), verbose=False))
    tasks = [(sample, train, test, quiet, metadata) for train, test in splits]
    results = run_all(
        _score_fold, tasks, n_jobs=n_jobs, verbose=grid.solver.verbose, description="folds"
    )
    scores, rss, gains = np.swapaxes(results, 0, 1)
    return scores, rss, gains


@one_blas_thread()
def _score_fold(
    sample: Sample, train: Indices, test: Indices, grid: Grid, metadata: Mapping[str, Any]
) -> tuple[Floats, Floats, Floats]:
    metadata = {
        name: np.asarray(value)[test] if np.shape(value)[:1] == sample.y.shape else value
        for name, value in metadata.items()
    }
    design = Design(sample.take(train), grid.model.fit_intercept)
    held_out = sample.take(test)
    scores, rss, errors = [], [], []
    for alpha in grid.alphas:
        subsets = Subsets(design, grid.model, alpha)
        answers = trace(
            subsets, grid.ks, grid.solver, status_matters=False, every_size=grid.every_size
        )
        for k, answer in zip(grid.ks, answers, strict=True):
            rss.append(answer.fits[0].rss)
            errors.append(_mean_squared_error(answer, held_out))
            if grid.scorer is None:
                scores.append(-errors[-1])
                continue
            estimator = DashSubsetRegressor(k, alpha=alpha, fit_intercept=design.fit_intercept)
            estimator.n_features_in_ = sample.X.shape[1]
            estimator._adopt(answer, k, alpha, design, None)
            scores.append(float(grid.scorer(estimator, held_out.X, held_out.y, **metadata)))
    empty = np.average((held_out.y - design.y_mean) ** 2, weights=held_out.weights)
    return np.array(scores), np.array(rss), empty - np.array(errors)


def _mean_squared_error(answer: Answer, sample: Sample) -> float:
    fit = answer.fits[0]
    residual = sample.y - sample.X[:, fit.support] @ fit.values - fit.intercept
    return float(np.average(residual**2, weights=sample.weights))
