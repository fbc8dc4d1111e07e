"""The folds' scores of a grid of penalties and sizes, and the growing of an automatic grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skdash.core import Budget, Floats
from skdash.selection import auto_grid
from skdash.selection.fold_paths import Grid
from skdash.selection.folds import Fold, score_folds
from skdash.selection.table import choose, tabulate


class GridScores:
    """Test `scores`, training `losses`, and `gains` in test loss over the model with no column.

    Each has a row for each split and a column for each (alpha, k), k changing fastest. `n` counts
    the observations. `results` has the entries of `cv_results_` that a grid search has.
    """

    def __init__(
        self, folds: Sequence[Fold], grid: Grid, n: int, n_jobs: int | None, budget: Budget
    ) -> None:
        self._folds, self._grid, self._n_jobs, self._budget = folds, grid, n_jobs, budget
        self._columns_a_row = grid.model.n_allowed_columns / n
        self.alphas, self.ks = list(grid.alphas), list(grid.ks)
        self._tables = self._scored(self.alphas, self.ks)
        self.results = self._tabulated()

    @property
    def scores(self) -> Floats:
        """See the class."""
        return self._flat(0)

    @property
    def losses(self) -> Floats:
        """See the class."""
        return self._flat(1)

    @property
    def gains(self) -> Floats:
        """See the class."""
        return self._flat(2)

    def choice(self, rule: str) -> int:
        """The entry that a rule chooses."""
        results = self.results
        if not self._grid.is_auto:
            return choose(results, rule)
        return choose(results, rule, auto_grid.charges(results, self.scores, self._columns_a_row))

    def grow(self, curvature: float, most: int) -> None:
        """Add sizes up to `most`, and penalties, for as long as the choice is at an edge."""
        while not self._budget.expired():
            row, place = divmod(self.choice("best"), len(self.ks))
            if ks := auto_grid.further_sizes(self.ks, self.ks[place], most):
                self._tables = np.concatenate([self._tables, self._scored(self.alphas, ks)], -1)
                self.ks += ks
            elif alphas := auto_grid.further_alphas(self.alphas, self.alphas[row], curvature):
                tables = np.concatenate([self._tables, self._scored(alphas, self.ks)], -2)
                self._tables = tables[:, :, np.argsort(self.alphas + alphas)[::-1]]
                self.alphas = sorted(self.alphas + alphas, reverse=True)
            else:
                return
            self.results = self._tabulated()

    def _tabulated(self) -> dict[str, Any]:
        params = [{"alpha": alpha, "k": k} for alpha in self.alphas for k in self.ks]
        return tabulate(params, self.scores)

    def _scored(self, alphas: list[float], ks: list[int]) -> Floats:
        grid = replace(self._grid, alphas=alphas, ks=ks)
        tables = score_folds(self._folds, grid, self._n_jobs, self._budget)
        return np.reshape(tables, (3, len(self._folds), len(alphas), len(ks)))

    def _flat(self, table: int) -> Floats:
        return self._tables[table].reshape(len(self._folds), -1)
