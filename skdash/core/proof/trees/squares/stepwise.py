"""A good subset of every size at once, for a tree of all sizes to start from.

It is stepwise regression (Efroymson, 1960) with swaps, by the sweep operator (Goodnight, 1979).
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import blas

from skdash.core.arrays import Floats, Indices

# A column of which less than this is left, squared, is not added. A swap has to gain this much.
_FLAT, _GAIN = 1e-8, 1e-10


class _Swept:
    """A bordered Gram matrix with a diagonal near 1, swept on the columns that are held."""

    def __init__(self, gram: Floats, always: Indices) -> None:
        self.table = np.array(gram, order="F")
        self.held, self.movable = np.zeros(len(gram) - 1, bool), np.ones(len(gram) - 1, bool)
        self.movable[always] = False
        for j in always:
            if self.table[j, j] > _FLAT:
                self._sweep(j)

    @property
    def chosen(self) -> Indices:
        return np.flatnonzero(self.held | ~self.movable)

    def add(self) -> bool:
        """Hold the column that gains most, if there is one."""
        free = np.flatnonzero(~self.held & self.movable & (self.table.diagonal()[:-1] > _FLAT))
        if len(free):
            self._sweep(free[np.argmax(self._changes(free))])
        return len(free) > 0

    def drop(self) -> bool:
        """Let go of the column that costs least, if there is one."""
        held = np.flatnonzero(self.held & self.movable)
        if len(held):
            self._sweep(held[np.argmax(self._changes(held))])
        return len(held) > 0

    def swap(self) -> bool:
        """Make the best swap, if it gains."""
        table, diagonal = self.table, self.table.diagonal()
        held = np.flatnonzero(self.held & self.movable)
        free = np.flatnonzero(~self.held & self.movable)
        if not len(held) or not len(free):
            return False
        link = table[held[:, None], free]
        step = link / diagonal[held, None]
        left = diagonal[free] - step * link
        neg_gradient = table[free, -1] - step * table[held, -1:]
        gains = (left > _FLAT) * neg_gradient**2 / np.maximum(left, _FLAT) + self._changes(held)[
            :, None
        ]
        out, into = divmod(int(np.argmax(gains)), len(free))
        if gains[out, into] <= _GAIN:
            return False
        self._sweep(held[out])
        self._sweep(free[into])
        return True

    def _changes(self, columns: Indices) -> Floats:
        """What a sweep on each takes off the value."""
        return self.table[columns, -1] ** 2 / self.table[columns, columns]

    def _sweep(self, j: int) -> None:
        line, pivot = self.table[:, j].copy(), self.table[j, j]
        self.table = blas.dger(-1 / pivot, line, line, a=self.table, overwrite_a=True)
        self.table[j] = self.table[:, j] = line / abs(pivot)
        self.table[j, j], self.held[j] = -1 / pivot, not self.held[j]


def stepwise(
    gram: Floats, always: Indices, largest: int, stop: Callable[[], bool]
) -> dict[int, Indices]:
    """By size, the better subset of a walk up to `largest` and one back down, each with swaps."""
    swept = _Swept(gram, always)
    best: dict[int, tuple[float, Indices]] = {}

    def steps() -> Iterator[None]:
        yield
        while len(swept.chosen) < largest and swept.add():
            yield
        while swept.drop():
            yield

    for _ in steps():
        for _ in range(len(swept.chosen)):
            if stop() or not swept.swap():
                break
        chosen, value = swept.chosen, swept.table[-1, -1]
        if len(chosen) not in best or value < best[len(chosen)][0] - _GAIN:
            best[len(chosen)] = value, chosen
        if stop():
            break
    return {size: chosen for size, (_, chosen) in best.items()}
