"""Columns whose mean and standard deviation say nothing of most of their cells."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from skdash.core import Floats, Indices
from skdash.selection.design import Design

# The rows that are sampled, and the fewest of them that have to differ from a column's centre.
_SAMPLED, _FEWEST = 48, 12
# The standard deviation over the typical deviation, which is about 3 for a normal column. Past the
# first, the Newton model underrates a column. Past the second, its mean is no centre for a refit.
_HEAVY_TAILED, _WILD = 20.0, 200.0
# For a score statistic, cells are clipped at this many typical deviations.
_CLIP = 8.0


class Outliers:
    """Robust statistics of a design's columns, from a sample of its rows.

    A row with a huge cell is soon fitted with certainty, and then the other rows decide the
    coefficient. Less the mean, they are all but constant: collinear with the intercept.

    Attributes
    ----------
    is_heavy_tailed, is_wild : ndarray of bool, shape (p,)
    centre : ndarray of shape (p,)
        What a refit takes from each column: an ordinary cell of a wild one, and else the mean.
    """

    def __init__(self, design: Design) -> None:
        self._design, X = design, design.sample.X
        deviation = design.scale / np.sqrt(design.mass)
        if sparse.issparse(X):
            self._ordinary, self._typical = np.zeros(X.shape[1]), _geometric_means([X])
        else:
            self._ordinary, self._typical = _sampled(design, deviation)
        ratio = design.varies * deviation / self._typical
        self.is_heavy_tailed, self.is_wild = ratio > _HEAVY_TAILED, ratio > _WILD
        self.centre = np.where(self.is_wild, self._ordinary, design.mean)

    @classmethod
    def of(cls, design: Design) -> Outliers:
        """Those of a design, which all its penalties share."""
        if "outliers" not in design.known:
            design.known["outliers"] = cls(design)
        outliers: Outliers = design.known["outliers"]
        return outliers

    def clipped_scores(self, index: Indices, residuals: Floats) -> Floats:
        """The score statistics of these columns once they are clipped, up to a common factor."""
        weights, limit = self._design.sample.weights, _CLIP * self._typical[index]
        products, sums = np.zeros((len(residuals), len(index))), np.zeros((2, len(index)))
        for rows, part in self._design.given(index):
            clipped = ((part - self._ordinary[index]) / limit).clip(-1, 1)
            products += residuals[:, rows] @ clipped
            sums += weights[rows] @ clipped, weights[rows] @ clipped**2
        squares = sums[1] - self._design.fit_intercept * sums[0] ** 2 / self._design.mass
        return (products**2).sum(axis=0) / np.maximum(squares, 1e-12 * self._design.mass)


def _sampled(design: Design, deviation: Floats) -> tuple[Floats, Floats]:
    """An ordinary cell of each column, and the lower quartile of the others' distances from it.

    That cell is at the lower quartile of size, so that even most of the cells may be huge. A column
    whose cells do not bunch keeps its mean and its standard deviation.
    """
    ordinary, typical = design.mean.copy(), deviation.copy()
    marks = (np.arange(_SAMPLED) + 0.5) * design.mass / _SAMPLED
    cells = design.sample.X[design.sample.weights.cumsum().searchsorted(marks)]
    near = np.abs(cells[::2] - cells[1::2]) < deviation / 4
    if not len(index := np.flatnonzero(near.sum(axis=0) > _SAMPLED / 8)):
        return ordinary, typical
    cells, places = cells.T[index].astype(np.float64), np.arange(len(index))
    ordinary[index] = (
        cells[places, np.abs(cells).argsort()[:, _SAMPLED // 4]] * design.fit_intercept
    )
    distances = np.sort(np.abs(cells - ordinary[index, None]))
    differing = np.count_nonzero(distances, axis=1)
    typical[index] = distances[places, _SAMPLED - 1 - 3 * differing // 4]
    if len(rare := index[differing < _FEWEST]):
        typical[rare] = _geometric_means(part - ordinary[rare] for _, part in design.given(rare))
    return ordinary, typical


def _geometric_means(blocks: Iterable[Any]) -> Floats:
    """Of the sizes of each column's non-zero cells, over these blocks of rows; 1 if it has none."""
    logs, counts = np.zeros((2, 1))
    for block in blocks:
        if sparse.issparse(block):
            cells = sparse.coo_array(block)
            columns, sizes = cells.col[cells.data != 0], np.abs(cells.data[cells.data != 0])
            logs = logs + np.bincount(columns, np.log(sizes, dtype=np.float64), block.shape[1])
            counts = counts + np.bincount(columns, minlength=block.shape[1])
        else:
            logs = logs + np.log(np.abs(block) + (block == 0)).sum(axis=0)
            counts = counts + np.count_nonzero(block, axis=0)
    return np.exp(logs / np.maximum(counts, 1))
