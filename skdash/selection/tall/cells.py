"""Splits as unions of cells: sets of rows that every split treats alike.

Each cell is reduced once, and serves all the splits. Five folds make five cells. Splits that cut
across each other make many more, so they are dealt among several partitions of the rows.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skdash.core import Indices

# A partition may always have the first number of cells, and never more than the second unless one
# split needs them. Between those, a cell has on average so many rows for each column.
_FEW_CELLS, _MOST_CELLS, _ROWS_A_COLUMN = 6, 32, 4


@dataclass(frozen=True, eq=False)
class Partition:
    """Each row's cell, and how often each set of rows holds each cell.

    `counts` has a line for each cell. Its columns are the training and the test rows of the first
    split, then those of the second, and so on.
    """

    cells: np.ndarray
    counts: Indices

    @classmethod
    def whole(cls, n: int) -> Partition:
        """One cell, and no split."""
        return cls(np.zeros(n, dtype=np.uint8), np.zeros((1, 0), dtype=np.intp))

    def refined(self, times: np.ndarray) -> Partition:
        """With one more set, which holds each row so many times."""
        base = int(times.max()) + 1
        occurs = np.zeros(len(self.counts) * base, dtype=bool)
        keys = self.cells.astype(np.min_scalar_type(len(occurs))) * base + times
        occurs[keys] = True
        parents, counts = np.divmod(np.flatnonzero(occurs), base)
        numbers = (occurs.cumsum() - occurs).astype(np.min_scalar_type(len(parents)))
        return Partition(numbers[keys], np.column_stack([self.counts[parents], counts]))


def partitions_of(splits: Iterable[tuple[Any, Any]], n: int, p: int) -> list[Partition]:
    """Partitions that hold the splits in order. They take a byte a row, and keep no indices."""
    most = np.clip(n // (_ROWS_A_COLUMN * p), _FEW_CELLS, _MOST_CELLS)
    partitions = [Partition.whole(n)]
    for train, test in splits:
        in_train, in_test = _times(train, n), _times(test, n)
        del train, test  # The splitter is about to make two more.
        refined = partitions[-1].refined(in_train).refined(in_test)
        if len(refined.counts) > most and partitions[-1].counts.size:
            partitions.append(Partition.whole(n).refined(in_train).refined(in_test))
        else:
            partitions[-1] = refined
    return partitions


def _times(rows: Any, n: int) -> np.ndarray:
    """How often an index names each of n rows."""
    times = np.zeros(n, dtype=np.uint8)
    rows = rows if isinstance(rows, slice) or not len(rows) else np.asarray(rows)
    times[rows] = 1
    has_positions = isinstance(rows, np.ndarray) and rows.dtype.kind in "iu"
    if not has_positions or np.count_nonzero(times) == len(rows):
        return times
    counted = np.bincount(rows.astype(np.intp) % n, minlength=n)
    return counted.astype(np.min_scalar_type(counted.max()))
