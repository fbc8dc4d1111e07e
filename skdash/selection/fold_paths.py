"""The work in one fold: a path of sizes for each alpha, scored on the held-out rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skdash.core import Budget, DashSolver, Floats, adjusted
from skdash.selection.design import Design
from skdash.selection.estimator import FixedSize
from skdash.selection.held_out import HeldOut
from skdash.selection.model import Specification
from skdash.selection.sweeps import PathOptions

# A harder search of the training rows gains next to nothing on the test rows.
_SHARE_OF_FOLDS = 0.02
# With so many rows for each slot, a loss is near enough to its quadratic model for a hasty search.
_ROWS_A_SLOT = 200


@dataclass(frozen=True, eq=False)
class Grid:
    """What every fold tries. If it `is_auto`, every penalty is positive and standardised."""

    estimator: FixedSize
    model: Specification
    alphas: Sequence[float]
    ks: Sequence[int]
    solver: DashSolver
    every_size: bool = False
    is_auto: bool = False


def for_folds(solver: DashSolver, *, is_auto: bool = False) -> DashSolver:
    """The settings for a fit whose subset is only scored: little effort, and no brief proof.

    An automatic grid has many paths, which get only the effort that is above the default.
    """
    effort = _SHARE_OF_FOLDS * max(solver.effort - is_auto, 0.0)
    return adjusted(solver, effort=effort, certify=solver.certify is True)


def has_many_rows(design: Design, ks: Sequence[int]) -> bool:
    """Whether a path with a fold's effort may be hasty, whatever its penalty."""
    return design.n_rows >= _ROWS_A_SLOT * ks[-1]


def score_paths(
    design: Design, held_out: HeldOut, grid: Grid, budget: Budget
) -> tuple[Floats, Floats, Floats]:
    """Test scores, training losses, and gains in test loss over the model with no column.

    Each has an entry for each (alpha, k), k changing fastest.
    """
    scores, losses, errors = [], [], []
    solver = for_folds(grid.solver, is_auto=grid.is_auto)
    options = PathOptions(grid.every_size)
    if not solver.certify:
        options.hasty = grid.is_auto or has_many_rows(design, grid.ks)
        options.refits = not grid.is_auto
    for done, alpha in enumerate(grid.alphas):
        subsets = grid.estimator._subsets(design, grid.model, alpha)
        on_path = budget.share(1 / (len(grid.alphas) - done))
        answers = grid.estimator._trace(subsets, grid.ks, solver, on_path, options)
        for k, answer in zip(grid.ks, answers, strict=True):
            error, score = held_out.evaluate(answer, subsets, k)
            losses.append(answer.fits[0].loss)
            errors.append(error)
            scores.append(score)
    return np.array(scores), np.array(losses), held_out.loss(subsets.empty) - np.array(errors)
