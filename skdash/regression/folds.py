"""The work of cross-validation: in each fold, a path for each alpha, scored on held-out rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from skdash.core.arrays import Floats, Indices
from skdash.core.progress import progress_bar
from skdash.core.settings import DashSolver
from skdash.core.threads import one_blas_thread
from skdash.regression.design import Design
from skdash.regression.inputs import Sample
from skdash.regression.model import Model
from skdash.regression.path import adjusted, trace
from skdash.regression.regressor import DashSubsetRegressor
from skdash.regression.subsets import Answer, Subsets


@dataclass(frozen=True, eq=False)
class Grid:
    """What every fold tries, and how it is scored. A `scorer` of None is minus the MSE."""

    model: Model
    alphas: Sequence[float]
    ks: Sequence[int]
    solver: DashSolver
    scorer: Callable[..., float] | None


def score_folds(
    sample: Sample,
    splits: Sequence[tuple[Indices, Indices]],
    grid: Grid,
    metadata: Mapping[str, Any],
    n_jobs: int | None,
) -> tuple[Floats, Floats]:
    """Test scores and training RSS: one row a split, one column an (alpha, k), k changing fastest.

    `metadata` is for the scorer. Values with one entry a row are cut down to the test rows.
    """
    verbose, serial = grid.solver.verbose, effective_n_jobs(n_jobs) == 1
    # The cores go to the folds or to each solve, never to both.
    inner_jobs = grid.solver.n_jobs if serial else 1
    grid = replace(grid, solver=adjusted(grid.solver, n_jobs=inner_jobs, verbose=False))
    streams = serial or get_active_backend()[0].supports_return_generator
    parallel = Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")
    results = []
    with progress_bar(verbose, "folds", len(splits), unit="fold") as bar:
        for result in parallel(
            delayed(_score_fold)(sample, train, test, grid, metadata) for train, test in splits
        ):
            results.append(result)
            bar.update()
    scores, rss = np.swapaxes(results, 0, 1)
    return scores, rss


@one_blas_thread()
def _score_fold(
    sample: Sample, train: Indices, test: Indices, grid: Grid, metadata: Mapping[str, Any]
) -> tuple[Floats, Floats]:
    metadata = {
        name: np.asarray(value)[test] if np.shape(value)[:1] == sample.y.shape else value
        for name, value in metadata.items()
    }
    design = Design(sample.take(train), grid.model.fit_intercept)
    held_out = sample.take(test)
    scores, rss = [], []
    for alpha in grid.alphas:
        subsets = Subsets(design, grid.model, alpha)
        answers = trace(subsets, grid.ks, grid.solver, status_matters=False)
        for k, answer in zip(grid.ks, answers, strict=True):
            rss.append(answer.fits[0].rss)
            if grid.scorer is None:
                scores.append(-_mean_squared_error(answer, held_out))
                continue
            estimator = DashSubsetRegressor(k, alpha=alpha, fit_intercept=design.fit_intercept)
            estimator.n_features_in_ = sample.X.shape[1]
            estimator._adopt(answer, k, alpha, design.total, None)
            scores.append(float(grid.scorer(estimator, held_out.X, held_out.y, **metadata)))
    return np.array(scores), np.array(rss)


def _mean_squared_error(answer: Answer, sample: Sample) -> float:
    fit = answer.fits[0]
    residual = sample.y - sample.X[:, fit.support] @ fit.values - fit.intercept
    return float(np.average(residual**2, weights=sample.weights))
