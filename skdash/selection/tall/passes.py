"""One pass over a sample's rows, wherever they are: here in order, or by Dask where its blocks are.

A pass hands chunks of rows to a `Collector`. Under Dask each chunk has a copy of the collector, and
the copies are merged in a fixed tree, so the result does not depend on which worker did what.
"""

from __future__ import annotations

import copy
import zlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from scipy import sparse

from skdash.core import Floats, Indices, one_blas_thread
from skdash.selection.inputs import Sample, is_lazy
from skdash.selection.tall.dask_blocks import blocks_of

# A pass that can be stopped gives Dask this many chunks at a time.
_WAVE = 8


class Chunk(NamedTuple):
    """Consecutive rows from `start` on. `y` has a column for each response."""

    X: Any
    y: Floats
    weights: Floats
    start: int
    cells: Sequence[np.ndarray] = ()

    def dense(self, rows: slice | Indices, columns: slice | Indices = slice(None)) -> Floats:
        """Part of X, as an array."""
        if sparse.issparse(self.X):
            return self.X[rows][:, columns].toarray()
        return self.X[rows][:, columns]


class Collector(Protocol):
    """What a pass gathers."""

    def collect(self, chunk: Chunk, stop: Callable[[], bool]) -> None:
        """Take in these rows, or only some once `stop` returns True."""

    def merge(self, other: Self) -> None:
        """Take in what another has collected, and leave that one as it is."""


C = TypeVar("C", bound=Collector)


def run_pass(
    sample: Sample,
    empty: C,
    cells: Sequence[np.ndarray] = (),
    stop: Callable[[], bool] = bool,
) -> C:
    """A collector that has seen every row. `cells` are arrays with an entry for each row."""
    if not is_lazy(sample.X):
        y = sample.y.reshape(len(sample.y), -1)
        empty.collect(Chunk(sample.X, y, sample.weights, 0, cells), stop)
        return empty
    import dask

    blocks = zip(*map(blocks_of, (sample.X, sample.y, sample.weights)), strict=True)
    template, tasks, start = dask.delayed(empty, traverse=False), [], 0
    for length, arrays in zip(sample.X.chunks[0], blocks, strict=True):
        packed = [_packed(of_row[start : start + length]) for of_row in cells]
        tasks.append(dask.delayed(_collected)(template, *arrays, start, packed))
        start += length
    wave = len(tasks) if stop is bool else _WAVE
    result: C = _merged_in_pairs(tasks[:wave]).compute()
    for first in range(wave, len(tasks), wave):
        if stop():
            break
        result.merge(_merged_in_pairs(tasks[first : first + wave]).compute())
    return result


def _packed(values: np.ndarray) -> tuple[bytes, int]:
    """Small unsigned integers, compressed to travel in the graph, and the bytes in each."""
    return zlib.compress(values.tobytes(), 1), values.itemsize


@one_blas_thread()
def _collected(
    empty: C, X: Any, y: Any, weights: Any, start: int, packed: list[tuple[bytes, int]]
) -> C:
    cells = [np.frombuffer(zlib.decompress(data), f"u{size}") for data, size in packed]
    X = sparse.csr_array(X) if sparse.issparse(X) else X
    collector = copy.deepcopy(empty)
    collector.collect(Chunk(X, y.reshape(len(y), -1), weights, start, cells), bool)
    return collector


@one_blas_thread()
def _merged(first: C, second: C) -> C:
    """Dask may run a task again when it loses a worker, so the arguments must not change."""
    both = copy.deepcopy(first)
    both.merge(second)
    return both


def _merged_in_pairs(tasks: list[Any]) -> Any:
    import dask

    if len(tasks) == 1:
        return tasks[0]
    half = len(tasks) // 2
    return dask.delayed(_merged)(_merged_in_pairs(tasks[:half]), _merged_in_pairs(tasks[half:]))
