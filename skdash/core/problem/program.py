"""The one mixed-integer formulation of the constraints, for HiGHS, Gurobi and SCIP alike."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.problem.pieces import Pieces, Side
from skdash.core.problem.selection import Selection


class Cut(NamedTuple):
    """weights @ choices ≥ need, on the `choices` of a `Program`."""

    weights: Floats
    need: float

    @classmethod
    def barring(cls, chosen: Mask, has_buy_in: Mask | bool = True) -> Cut:
        """The no-good cut of a choice (Balas and Jeroslow, 1972).

        It also bars the choices that only drop entries with no buy-in, which can be held at 0.
        """
        counted = chosen & has_buy_in
        return cls((~chosen).astype(float) - counted, 1.0 - counted.sum())


class Program:
    """low ≤ matrix @ v ≤ high and least ≤ v ≤ most, where some of v is binary.

    It starts as a binary for each of `candidates`, under the rules of a `Selection`. No other
    candidate is held, so they must contain every included one. No binary gets a coefficient above
    `largest_link` to switch a variable off, as the variable would leak through a solver's integer
    tolerance.

    Attributes
    ----------
    held : ndarray of int
        The variables that are 1 for a candidate that is held.
    choices : ndarray of int
        The binaries that settle all the others, and leave a convex problem.
    pairs : ndarray of int, shape (n, 2)
        A variable, and a binary without which it is 0: an SOS1 set with that binary's complement.
        To a solver that has no such sets, the program is a relaxation.
    """

    def __init__(self, selection: Selection, candidates: Indices, largest_link: float) -> None:
        self._largest_link = largest_link
        self.matrix = sparse.csr_array((0, 0))
        self.low, self.high, self.least, self.most = np.zeros((4, 0))
        self.is_binary = np.zeros(0, dtype=bool)
        self.pairs = np.zeros((0, 2), dtype=np.intp)
        self._excesses: list[tuple[Indices, Indices, Indices]] = []
        include, exclude = selection.include[candidates], selection.exclude[candidates]
        self.held = self.choices = self.add_variables(include, ~exclude, is_binary=True)
        for rule in selection.as_rules():
            matrix = rule.restrict(candidates).matrix
            largest = np.zeros(matrix.shape[0])
            np.maximum.at(largest, matrix.tocoo().row, np.abs(matrix.data))
            scale = 1 / np.where(largest > 0, largest, 1.0)
            matrix = matrix * scale[:, None]
            self.add_rows(scale * rule.lower, scale * rule.upper, (matrix, self.held))

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.least)

    def add_variables(
        self, least: Floats | Mask, most: Floats | Mask, *, is_binary: bool = False
    ) -> Indices:
        """Add variables between these bounds, and return where they are in v."""
        first = self.size
        self.least, self.most = np.append(self.least, least), np.append(self.most, most)
        self.is_binary = np.append(self.is_binary, np.full(len(least), is_binary))
        self.matrix.resize(len(self.low), self.size)
        return np.arange(first, self.size)

    def add_rows(
        self, low: Floats | float, high: Floats | float, *terms: tuple[Any, Indices]
    ) -> Indices:
        """Add low ≤ Σ block @ v[variables] ≤ high over the terms, and return the rows' numbers."""
        first, blocks = len(self.low), [sparse.coo_array(block) for block, _ in terms]
        count = blocks[0].shape[0]
        values, rows = np.hstack([b.data for b in blocks]), np.hstack([b.row for b in blocks])
        columns = np.hstack([term[1][b.col] for b, term in zip(blocks, terms, strict=True)])
        added = sparse.csr_array((values, (rows, columns)), (count, self.size), dtype=float)
        self.matrix = sparse.vstack([self.matrix, added], format="csr")
        self.low = np.append(self.low, np.broadcast_to(low, count))
        self.high = np.append(self.high, np.broadcast_to(high, count))
        return first + np.arange(count)

    def add_cut(self, cut: Cut) -> None:
        """Add a row on the `choices`."""
        self.add_rows(cut.need, np.inf, (cut.weights[None], self.choices))

    def add_switched(self, switches: Indices, lower: Floats, upper: Floats) -> Indices:
        """Add variables that are between these bounds when a binary is 1, and otherwise 0.

        The arguments have a row for each variable. With several columns, each column is a binary
        with bounds of its own, and at most one of them is 1. Bounds of 0 and 0 need no binary.
        """
        if switches.ndim == 1:
            switches, lower, upper = switches[:, None], lower[:, None], upper[:, None]
        variables = self.add_variables(lower.min(1, initial=0.0), upper.max(1, initial=0.0))
        is_used = (lower != 0) | (upper != 0)
        # A variable with one binary makes a pair with it, where a bound is too large for a link.
        is_paired = np.maximum(-lower, upper) > self._largest_link
        is_paired &= is_used.sum(axis=1, keepdims=True) == 1
        self._add_pairs(variables[np.nonzero(is_paired)[0]], switches[is_paired])
        for sign, bounds in ((1.0, upper), (-1.0, -lower)):
            is_loose = bounds > self._largest_link
            links = np.where(is_loose, 0.0, bounds)
            self._add_links(sign, variables, switches, links, is_loose & ~is_paired)
        return variables

    def _add_links(
        self, sign: float, variables: Indices, switches: Indices, bounds: Floats, has_excess: Mask
    ) -> None:
        """sign · variable ≤ Σ bound · binary + Σ excess, each excess in a pair with its binary."""
        linked = bounds.any(axis=1) | has_excess.any(axis=1)
        switches, bounds, has_excess = switches[linked], bounds[linked], has_excess[linked]
        count, (row, column), excess_row = len(bounds), bounds.nonzero(), has_excess.nonzero()[0]
        excess = self.add_variables(np.zeros(len(excess_row)), np.full(len(excess_row), np.inf))
        rows = self.add_rows(
            -np.inf,
            0.0,
            (sign * sparse.eye_array(count), variables[linked]),
            (_scattered(-bounds[row, column], row, count), switches[row, column]),
            (_scattered(-1.0, excess_row, count), excess),
        )
        self._add_pairs(excess, switches[has_excess])
        self._excesses.append((excess, rows[excess_row], switches[has_excess]))

    def _add_pairs(self, variables: Indices, binaries: Indices) -> None:
        is_optional = self.least[binaries] == 0
        self.pairs = np.vstack([self.pairs, np.column_stack([variables, binaries])[is_optional]])

    def point(self, *known: tuple[Indices, Floats | Mask]) -> Floats:
        """v, from (variables, values) for all but the excesses that `add_switched` made."""
        point = np.zeros(self.size)
        for variables, values in known:
            point[variables] = values
        activity = self.matrix @ point
        for excess, rows, binaries in self._excesses:
            point[excess] = activity[rows].clip(min=0.0) * point[binaries]
        return point


class TradingProgram(Program):
    """The program of a problem with trading terms, in the units of the pieces' `Scaling`.

    Its `choices` are a binary for each side but `OUT`. A piece lies between the bounds that its
    entry's side gives it. A `cap` draws the pieces' bounds in, so it can lose feasible points.

    Attributes
    ----------
    values, rows : ndarray of int
        The variables that are the pieces, and the rows that are the pieces' own.
    trades_row : int
        The row that limits the number of trades.
    """

    def __init__(self, pieces: Pieces, largest_link: float, cap: float = np.inf) -> None:
        self.pieces, rows, scaling, p = pieces, pieces.rows, pieces.scaling, pieces.problem.size
        super().__init__(pieces.problem.selection, np.arange(p), largest_link)
        allowed = pieces.allowed[:p] & (np.arange(len(Side)) != Side.OUT)
        self._entry, self._side = entry, side = np.nonzero(allowed)
        self.choices = self.add_variables(np.zeros(len(side)), np.ones(len(side)), is_binary=True)
        sums = _scattered(-1.0, entry, p)
        self.add_rows(0.0, 0.0, (sparse.eye_array(p), self.held), (sums, self.choices))

        matrix = rows.matrix * scaling.columns / scaling.rows[:, None]
        low, high = rows.lower / scaling.rows, rows.upper / scaling.rows
        box = (np.clip(pieces.split(end) / scaling.columns, -cap, cap) for end in pieces.hull)
        self.values = self._add_pieces(allowed, *_implied_bounds(matrix, low, high, *box))
        self.rows = self.add_rows(low, high, (matrix, self.values))

        stay = pieces.stay[:p]
        traded = 1.0 * (stay[entry] == Side.OUT) - (side == stay[entry])
        trades_left = pieces.max_trades - int(np.count_nonzero(stay != Side.OUT))
        (self.trades_row,) = self.add_rows(-np.inf, trades_left, (traded[None], self.choices))

    def _add_pieces(self, allowed: Mask, least: Floats, most: Floats) -> Indices:
        """The last piece may be the largest excess of the penalties, which needs no binary."""
        pieces, switches = self.pieces, np.zeros(allowed.shape, dtype=np.intp)
        switches[allowed] = self.choices
        is_own = pieces.owner < len(allowed)
        owner = pieces.owner[is_own]
        lower, upper = (
            np.column_stack([pieces.split(end) / pieces.scaling.columns for end in ends.T])
            for ends in (pieces.low, pieces.high)
        )
        lower = np.where(allowed[owner], np.maximum(lower, least[:, None])[is_own], 0.0)
        upper = np.where(allowed[owner], np.minimum(upper, most[:, None])[is_own], 0.0)
        own = self.add_switched(switches[owner], lower, upper)
        return np.append(own, self.add_variables(least[~is_own], most[~is_own]))

    def add_sums(self, x: Indices) -> None:
        """Make each of these variables the sum of its candidate's pieces."""
        is_own = self.pieces.owner < len(x)
        sums = _scattered(-1.0, self.pieces.owner[is_own], len(x))
        self.add_rows(0.0, 0.0, (sparse.eye_array(len(x)), x), (sums, self.values[is_own]))

    def sides(self, chosen: Mask) -> Indices:
        """The side of each candidate, from the `choices`."""
        sides = np.zeros(len(self.held), dtype=np.intp)
        sides[self._entry[chosen]] = self._side[chosen]
        return sides

    def known_at(self, x: Floats) -> list[tuple[Indices, Floats | Mask]]:
        """What `point` takes, at a feasible x."""
        pieces, sides = self.pieces, self.pieces.sides_of(x)
        return [
            (self.held, sides[: len(x)] != Side.OUT),
            (self.choices, sides[self._entry] == self._side),
            (self.values, pieces.split(pieces.extended(x)) / pieces.scaling.columns),
        ]

    def x(self, point: Floats) -> Floats:
        """The problem's x at these values of the variables."""
        return self.pieces.joined(point[self.values] * self.pieces.scaling.columns)


def _scattered(values: Floats | float, rows: Indices, height: int) -> sparse.coo_array:
    """The matrix whose column j has one entry, values[j], in the row rows[j]."""
    entries = np.broadcast_to(values, len(rows)), (rows, np.arange(len(rows)))
    return sparse.coo_array(entries, (height, len(rows)))


def _implied_bounds(
    matrix: Floats, low: Floats, high: Floats, least: Floats, most: Floats
) -> tuple[Floats, Floats]:
    """The bounds, drawn in as far as each row alone shows. They never cross 0."""
    for row, limit in zip(np.vstack([matrix, -matrix]), np.r_[high, -low], strict=True):
        up, down = row > 0, row < 0
        smallest = row[up] @ least[up].clip(max=0.0) + row[down] @ most[down].clip(min=0.0)
        slack = max(limit - smallest, 0.0) * (1 + 1e-6) + 1e-6
        most[up] = np.minimum(most[up], slack / row[up])
        least[down] = np.maximum(least[down], slack / row[down])
    return least.clip(max=0.0), most.clip(min=0.0)
