"""The constraints of a problem with trading terms, as those of a mixed-integer program."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.problem.pieces import Pieces, Side


class Program:
    """low ≤ matrix @ v ≤ high and least ≤ v ≤ most, in the units of the pieces' `Scaling`.

    v has the pieces, a binary for each side but `OUT`, and then the variables of `pairs`. A piece
    lies between the bounds that its entry's side gives it. Where such a bound is past
    `largest_link`, a pair of variables of which at most one is non-zero stands in for it. Without
    that rule the program is a relaxation. `cap` draws the bounds in instead.

    Attributes
    ----------
    entry, side : ndarray
        What each binary stands for.
    binaries : slice
        Where they are in v. The first rows are the pieces' own, and the last two are the counts.
    pairs : ndarray of shape (n, 2)
    """

    def __init__(self, pieces: Pieces, largest_link: float, cap: float = np.inf) -> None:
        self.pieces, rows, scaling = pieces, pieces.rows, pieces.scaling
        self.entry, self.side = np.nonzero(pieces.allowed & (np.arange(len(Side)) != Side.OUT))
        size, count = len(pieces.owner), len(self.entry)
        self.binaries = slice(size, size + count)
        own = rows.matrix * scaling.columns / scaling.rows[:, None]
        low, high = rows.lower / scaling.rows, rows.upper / scaling.rows
        box = (np.clip(pieces.split(end) / scaling.columns, -cap, cap) for end in pieces.hull)
        least, most = _implied_bounds(own, low, high, *box)

        # Each row is (pieces, binaries) ≤ 0, or ≤ a spill that the `unless` binary permits.
        links, unless = zip(
            *(self._links(*way, largest_link) for way in ((1, most), (-1, least))), strict=True
        )
        link, unless_all = sparse.vstack(links, format="csr"), np.concatenate(unless)
        loose = np.flatnonzero(unless_all >= 0)
        self._loose_links, self._unless = link[loose], unless_all[loose]
        spills, end = len(loose), size + count
        self.pairs = end + np.arange(2 * spills).reshape(2, spills).T

        chosen = _ones(self.entry, np.arange(count), (len(pieces.stay), count))
        stays_out = pieces.stay[self.entry] == Side.OUT
        traded = stays_out * 1.0 - (self.side == pieces.stay[self.entry])
        trades_left = pieces.max_trades - np.count_nonzero(pieces.stay != Side.OUT)
        switched = _ones(np.arange(spills), self._unless, (spills, count))
        spilled = _ones(loose, np.arange(spills), (link.shape[0], spills))
        blocks = [
            ([own, None, None, None], low, high),
            ([link[:, :size], link[:, size:], -spilled, None], -np.inf, 0.0),
            ([None, switched, None, sparse.eye_array(spills)], 1.0, 1.0),
            ([None, chosen, None, None], ~pieces.allowed[:, Side.OUT], 1.0),
            ([None, np.ones((1, count)), None, None], pieces.min_k, pieces.k),
            ([None, traded[None], None, None], -np.inf, trades_left),
        ]
        self.matrix = sparse.block_array(
            [
                [None if part is None else sparse.coo_array(part) for part in row]
                for row, *_ in blocks
            ],
            format="csr",
        )
        heights = [len(own), link.shape[0], spills, len(pieces.stay), 1, 1]
        self.low, self.high = (
            np.concatenate(
                [np.full(n, b[i], dtype=float) for n, b in zip(heights, blocks, strict=True)]
            )
            for i in (1, 2)
        )
        self.least = np.concatenate([least, np.zeros(count + 2 * spills)])
        self.most = np.concatenate([most, np.ones(count), np.full(spills, np.inf), np.ones(spills)])

    def _links(self, sign: int, reach: Floats, largest: float) -> tuple[sparse.csr_array, Indices]:
        """sign · piece ≤ Σ bound · binary, and the binary whose bound is too large for that."""
        pieces, size = self.pieces, len(reach)
        binary_of = np.full(pieces.allowed.shape, -1)
        binary_of[self.entry, self.side] = np.arange(len(self.entry))
        ends = pieces.high if sign > 0 else pieces.low
        bounds = np.column_stack([pieces.split(end) for end in ends.T])
        bounds = np.minimum(sign * bounds / pieces.scaling.columns[:, None], sign * reach[:, None])
        binaries = binary_of[pieces.owner]
        # Only a side that a piece's own sign leads to can leave it without a limit.
        loose = (bounds > largest) & (binaries >= 0)
        loose[:, Side.KEPT] = False
        unless = np.where(loose, binaries, -1).max(axis=1)
        piece, side = np.nonzero((binaries >= 0) & (bounds != 0) & ~loose)
        shape = size, len(self.entry)
        weights = sparse.csr_array((-bounds[piece, side], (piece, binaries[piece, side])), shape)
        # A row with no binary that the piece's own bound implies is left out.
        needed = np.flatnonzero((weights != 0).sum(axis=1) + (sign * reach > 0))
        rows = sparse.hstack([sign * sparse.eye_array(size), weights], format="csr")
        return rows[needed], unless[needed]

    @property
    def is_binary(self) -> Mask:
        """Which variables are."""
        mask = np.zeros(len(self.least), dtype=bool)
        mask[self.binaries] = True
        return mask

    def sides(self, binaries: Mask) -> Indices:
        """The side of each of the problem's candidates."""
        sides = np.zeros(len(self.pieces.stay), dtype=np.intp)
        sides[self.entry[binaries]] = self.side[binaries]
        return sides[: self.pieces.problem.size]

    def point(self, x: Floats) -> Floats:
        """The variables at a feasible x."""
        pieces = self.pieces
        binaries = pieces.sides_of(x)[self.entry] == self.side
        first = np.r_[pieces.split(pieces.extended(x)) / pieces.scaling.columns, binaries]
        permitted = binaries[self._unless]
        return np.r_[first, (self._loose_links @ first).clip(min=0.0) * permitted, ~permitted]

    def x(self, variables: Floats) -> Floats:
        """The reverse of `point`."""
        return self.pieces.joined(variables[: self.binaries.start] * self.pieces.scaling.columns)


def barring(binaries: Mask) -> tuple[Floats, float]:
    """The cut weights @ binaries ≥ need that rules out these values of them, and no others."""
    return np.where(binaries, -1.0, 1.0), 1.0 - binaries.sum()


def _ones(rows: Indices, columns: Indices, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)


def _implied_bounds(
    matrix: Floats, low: Floats, high: Floats, least: Floats, most: Floats
) -> tuple[Floats, Floats]:
    """The bounds, drawn in as far as each row alone shows. They never cross 0."""
    for row, limit in zip(np.vstack([matrix, -matrix]), np.r_[high, -low], strict=True):
        up, down = row > 0, row < 0
        smallest = row[up] @ least[up].clip(max=0.0) + row[down] @ most[down].clip(min=0.0)
        room = max(limit - smallest, 0.0) * (1 + 1e-6) + 1e-6
        most[up] = np.minimum(most[up], room / row[up])
        least[down] = np.maximum(least[down], room / row[down])
    return least.clip(max=0.0), most.clip(min=0.0)
