"""The pass that checks a tall table's values and reduces each cell of its rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from skdash.core import Indices
from skdash.selection.inputs import (
    Sample,
    as_numbers,
    no_weight_error,
    not_finite_error,
    require_valid_weights,
)
from skdash.selection.tall.cells import Partition
from skdash.selection.tall.passes import Chunk, run_pass
from skdash.selection.tall.reduction import Reduction, merge_all

# A block has about so many entries (16 MB), and few enough rows for its sums to keep their digits.
_ENTRIES, _MOST_ROWS = 2**21, 2**14
# But it has so many rows for each column, or merging the triangles would be most of the work.
_ROWS_A_COLUMN = 8
# Rows are sorted into cells within a window of this many blocks, which a disk's cache can hold.
_WINDOW = 8


def reduce_cells(sample: Sample, partitions: Sequence[Partition]) -> list[dict[int, Reduction]]:
    """For each partition, the reduction of each of its cells that has some weight."""
    cells = [partition.cells for partition in partitions]
    reducer = run_pass(sample, _Reducer(sample.X.shape[1]), cells)
    if reducer.is_faulty.any():
        raise not_finite_error(sample.source[reducer.is_faulty], sample.given_names)
    if not reducer.reduced:
        raise no_weight_error()
    found: list[dict[int, Reduction]] = [{} for _ in range(max(len(partitions), 1))]
    for (partition, cell), reduction in sorted(reducer.reduced.items()):
        found[partition][cell] = reduction
    return found


def reduce_rows(sample: Sample) -> Reduction:
    """The reduction of all the rows."""
    return reduce_cells(sample, [])[0][0]


class _Reducer:
    """A `Collector` of reductions by (partition, cell), and of the columns that are not finite."""

    def __init__(self, p: int) -> None:
        self.reduced: dict[tuple[int, int], Reduction] = {}
        self.is_faulty = np.zeros(p, dtype=bool)

    def collect(self, chunk: Chunk, stop: Callable[[], bool]) -> None:
        """See `Collector`."""
        require_valid_weights(chunk.weights, chunk.start)
        with np.errstate(over="ignore", invalid="ignore"):
            self._reduce(chunk._replace(y=as_numbers(chunk.y)))

    def _reduce(self, chunk: Chunk) -> None:
        # A cell's stack has the reductions of 2^j blocks, for each bit j of their number so far.
        stacks: dict[tuple[int, int], list[tuple[int, Reduction]]] = {}
        for key, rows in _blocks(chunk):
            if (reduction := self._reduced(chunk, rows)) is None:
                continue
            stack, blocks = stacks.setdefault(key, []), 1
            while stack and stack[-1][0] == blocks:
                reduction, blocks = stack.pop()[1].merged(reduction), 2 * blocks
            stack.append((blocks, reduction))
        while stacks:
            key, stack = stacks.popitem()
            self._add(key, merge_all([reduction for _, reduction in stack]))

    def merge(self, other: _Reducer) -> None:
        """See `Collector`."""
        self.is_faulty |= other.is_faulty
        for key, reduction in other.reduced.items():
            self._add(key, reduction)

    def _add(self, key: tuple[int, int], reduction: Reduction) -> None:
        known = self.reduced.get(key)
        self.reduced[key] = reduction if known is None else merge_all([known, reduction])

    def _reduced(self, chunk: Chunk, rows: slice | Indices) -> Reduction | None:
        """None if the rows have no weight, or the fit is going to be refused."""
        X, y, weights = chunk.dense(rows), chunk.y[rows], chunk.weights[rows]
        if self.is_faulty.any() or not weights.all():
            self.is_faulty |= ~np.isfinite(X).all(axis=0)
            if self.is_faulty.any() or not weights.any():
                return None
            X, y, weights = X[weights > 0], y[weights > 0], weights[weights > 0]
        reduction = Reduction.of(X, y, weights)
        if not np.isfinite(reduction.mean).all():
            self.is_faulty |= ~np.isfinite(X).all(axis=0)
        return reduction


def _blocks(chunk: Chunk) -> Iterator[tuple[tuple[int, int], slice | Indices]]:
    """Blocks of rows that lie in one cell, each with its partition and cell."""
    n, size = len(chunk.y), chunk.X.shape[1] + chunk.y.shape[1]
    step = max(min(_ENTRIES // size, _MOST_ROWS), _ROWS_A_COLUMN * size)
    for start in range(0, n, _WINDOW * step):
        end = min(start + _WINDOW * step, n)
        in_window = [cells[start:end] for cells in chunk.cells] or [np.zeros(end - start, np.uint8)]
        for partition, cells in enumerate(in_window):
            for cell in np.flatnonzero(np.bincount(cells)).tolist():
                rows = start + np.flatnonzero(cells == cell)
                for block in np.array_split(rows, -(-len(rows) // step)):
                    yield (partition, cell), as_slice(block)


def as_slice(rows: Indices) -> slice | Indices:
    """Consecutive rows as a slice, which takes them with no copy; any others as they are."""
    return slice(rows[0], rows[-1] + 1) if len(rows) and (np.diff(rows) == 1).all() else rows
