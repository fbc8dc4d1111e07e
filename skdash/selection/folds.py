"""The folds of a cross-validation: each one's training design and test rows, and their workers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from skdash.core import (
    Budget,
    Floats,
    Indices,
    adjusted,
    inner_solver,
    one_blas_thread,
    run_all,
)
from skdash.selection.fold_paths import Grid, score_paths
from skdash.selection.held_out import HeldOutRows
from skdash.selection.inputs import Sample


def score_folds(
    sample: Sample,
    splits: Sequence[tuple[Indices, Indices]],
    grid: Grid,
    scorer: Callable[..., float] | None,
    metadata: Mapping[str, Any],
    n_jobs: int | None,
    budget: Budget,
) -> tuple[Floats, Floats, Floats]:
    """Test scores, training losses, and gains in test loss over the model with no column.

    Each has one row a split and one column an (alpha, k), k changing fastest.
    `metadata` is for the scorer. Values with one entry a row are cut down to the test rows.
    The folds have equal shares of the budget's time.
    """
    quiet = replace(grid, solver=adjusted(inner_solver(grid.solver, n_jobs), verbose=False))
    rounds = -(-len(splits) // effective_n_jobs(n_jobs))
    seconds = budget.remaining() / rounds
    tasks = [
        (sample, train, test, quiet, scorer, metadata, budget, seconds) for train, test in splits
    ]
    results = run_all(
        _score_fold, tasks, n_jobs=n_jobs, verbose=grid.solver.verbose, description="folds"
    )
    scores, losses, gains = np.swapaxes(results, 0, 1)
    return scores, losses, gains


@one_blas_thread()
def _score_fold(
    sample: Sample,
    train: Indices,
    test: Indices,
    grid: Grid,
    scorer: Callable[..., float] | None,
    metadata: Mapping[str, Any],
    within: Budget,
    seconds: float,
) -> tuple[Floats, Floats, Floats]:
    budget = within.part(seconds)
    budget.n_jobs = grid.solver.n_jobs
    metadata = {
        name: np.asarray(value)[test] if np.shape(value)[:1] == sample.weights.shape else value
        for name, value in metadata.items()
    }
    held_out = HeldOutRows(sample.take(test), grid.estimator, scorer, metadata)
    return score_paths(grid.estimator._design(sample.take(train)), held_out, grid, budget)
