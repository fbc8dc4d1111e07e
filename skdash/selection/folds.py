"""The work of cross-validation: in each fold, a path for each alpha, scored on held-out rows."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from skdash.core import (
    Budget,
    DashSolver,
    Floats,
    Indices,
    adjusted,
    inner_solver,
    one_blas_thread,
    run_all,
)
from skdash.selection.estimator import FixedSize
from skdash.selection.fits import Answer, BaseSubsets
from skdash.selection.grouped import with_coef
from skdash.selection.inputs import Sample
from skdash.selection.model import Specification


@dataclass(frozen=True, eq=False)
class Grid:
    """What every fold tries, and how it is scored. A `scorer` of None is minus the test loss."""

    estimator: FixedSize
    model: Specification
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
    tasks = [(sample, train, test, quiet, metadata, budget, seconds) for train, test in splits]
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
    estimator, held_out = copy.copy(grid.estimator), sample.take(test)
    design, truth = estimator._design(sample.take(train)), estimator._truth(held_out)
    scores, losses, errors = [], [], []
    for done, alpha in enumerate(grid.alphas):
        subsets = estimator._subsets(design, grid.model, alpha)
        on_path = budget.share(1 / (len(grid.alphas) - done))
        answers = estimator._trace(
            subsets, grid.ks, grid.solver, on_path, status_matters=False, every_size=grid.every_size
        )
        for k, found in zip(grid.ks, answers, strict=True):
            answer = _with_unseen_levels(found, subsets)
            losses.append(answer.fits[0].loss)
            errors.append(estimator._test_loss(answer.fits[0], held_out))
            if grid.scorer is None:
                scores.append(-errors[-1])
                continue
            estimator = replace(estimator, k=k, alpha=alpha)
            estimator._adopt(answer, subsets, k)
            estimator._take_encoded_arrays(sample.source)
            try:
                scores.append(float(grid.scorer(estimator, held_out.X, truth, **metadata)))
            except ValueError:
                if not (estimator._HAS_CLASSES and _lacks_a_class(held_out)):
                    raise
                scores.append(np.nan)
    empty = estimator._test_loss(subsets.empty, held_out)
    return np.array(scores), np.array(losses), empty - np.array(errors)


def _lacks_a_class(sample: Sample) -> bool:
    assert sample.labels is not None
    return len(np.unique(sample.y[sample.weights > 0])) < len(sample.labels)


def _with_unseen_levels(answer: Answer, subsets: BaseSubsets) -> Answer:
    """Give each level that the training rows lack the weighted mean of the others' effects."""
    fit, sample = answer.fits[0], subsets.design.sample
    if not subsets.model.spans:
        return answer
    coef = fit.coef(sample.X.shape[1])
    for span in subsets.model.spans:
        if coef[..., span].any():
            shares = sample.weights @ sample.X[:, span] / sample.weights.sum()
            coef[..., span[shares == 0]] = (coef[..., span] @ shares)[..., None]
    return Answer([with_coef(fit, coef, fit.intercept)], answer.solution)
