"""The folds of a cross-validation: each one's training design and test rows, and their workers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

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
from skdash.selection.design import Design
from skdash.selection.estimator import FixedSize
from skdash.selection.fold_paths import Grid, score_paths
from skdash.selection.held_out import HeldOut, HeldOutRows
from skdash.selection.inputs import Sample


class Fold(Protocol):
    """One split, in a form that is cheap to keep and to send to a worker."""

    @property
    def n_rows(self) -> int:
        """The training rows that have weight."""

    def design(self, estimator: FixedSize) -> Design:
        """The training rows in the solver's terms."""

    def held_out(self, estimator: FixedSize) -> HeldOut:
        """The test rows."""


@dataclass(frozen=True, eq=False)
class Scoring:
    """How the test rows are scored. A `scorer` of None is minus the test loss.

    `name` is the scorer's, if it was given by name. `metadata` is for the scorer; values with one
    entry a row are cut down to the test rows.
    """

    scorer: Callable[..., float] | None
    name: str | None
    metadata: Mapping[str, Any]

    def on_rows(self, sample: Sample, test: Indices | slice, estimator: FixedSize) -> HeldOutRows:
        """These rows of the sample, ready to score an estimator's fits."""
        metadata = {
            name: np.asarray(value)[test] if np.shape(value)[:1] == sample.weights.shape else value
            for name, value in self.metadata.items()
        }
        return HeldOutRows(sample.take(test), estimator, self.scorer, metadata)


@dataclass(frozen=True, eq=False)
class CopiedFold:
    """A `Fold` that copies its rows out of the sample when its turn comes."""

    sample: Sample
    train: Indices
    test: Indices
    scoring: Scoring

    @property
    def n_rows(self) -> int:
        """See `Fold`."""
        return int(np.count_nonzero(self.sample.weights[self.train]))

    def design(self, estimator: FixedSize) -> Design:
        """See `Fold`."""
        return estimator._design(self.sample.take(self.train))

    def held_out(self, estimator: FixedSize) -> HeldOut:
        """See `Fold`."""
        rows = self.scoring.on_rows(self.sample, self.test, estimator)
        return replace(rows, fold_loss=estimator._fold_loss(self.sample, self.train, self.test))


def copied_folds(sample: Sample, splits: Iterable[tuple[Any, Any]], scoring: Scoring) -> list[Fold]:
    """The splits that have some weight on both sides; the others can score nothing."""
    rows = np.arange(len(sample.y))
    return [
        CopiedFold(sample, rows[train], rows[test], scoring)
        for train, test in splits
        if sample.weights[train].any() and sample.weights[test].any()
    ]


def score_folds(
    folds: Sequence[Fold], grid: Grid, n_jobs: int | None, budget: Budget
) -> tuple[Floats, Floats, Floats]:
    """Test scores, training losses, and gains in test loss over the model with no column.

    Each has one row a split and one column an (alpha, k), k changing fastest.
    The folds have equal shares of the budget's time.
    """
    quiet = replace(grid, solver=adjusted(inner_solver(grid.solver, n_jobs), verbose=False))
    rounds = -(-len(folds) // effective_n_jobs(n_jobs))
    seconds = budget.remaining() / rounds
    tasks = [(fold, quiet, budget, seconds) for fold in folds]
    results = run_all(
        _score_fold, tasks, n_jobs=n_jobs, verbose=grid.solver.verbose, description="folds"
    )
    scores, losses, gains = np.swapaxes(results, 0, 1)
    return scores, losses, gains


@one_blas_thread()
def _score_fold(
    fold: Fold, grid: Grid, within: Budget, seconds: float
) -> tuple[Floats, Floats, Floats]:
    budget = within.part(seconds)
    budget.n_jobs = grid.solver.n_jobs
    return score_paths(fold.design(grid.estimator), fold.held_out(grid.estimator), grid, budget)
