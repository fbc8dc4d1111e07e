"""The one mixed-integer formulation of the constraints, for HiGHS, Gurobi and SCIP alike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.problem.pieces import Pieces, Side
from skdash.core.problem.selection import Selection

# Coefficients of some rows, as (row, variable, value). One value stands for them all.
_Entries = tuple[Indices, Indices, Floats | float]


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
        self.selection, self._largest_link = selection, largest_link
        self._entries: list[_Entries] = []
        self.low, self.high, self.least, self.most = np.zeros((4, 0))
        self.is_binary = np.zeros(0, dtype=bool)
        self.pairs = np.zeros((0, 2), dtype=np.intp)
        self._excesses: list[tuple[Indices, Indices, Indices]] = []
        include, exclude = selection.include[candidates], selection.exclude[candidates]
        self.held = self.choices = self.add_variables(include, ~exclude, is_binary=True)
        for rule in selection.as_rules():
            # A rule may be in any unit, so each row is divided by its largest coefficient.
            part = rule.restrict(candidates).tightened().matrix.tocoo()
            largest = np.zeros(part.shape[0])
            np.maximum.at(largest, part.row, np.abs(part.data))
            largest[largest == 0] = 1.0
            entries = part.row, self.held[part.col], part.data / largest[part.row]
            self._add_entries(len(largest), rule.lower / largest, rule.upper / largest, entries)

    @property
    def matrix(self) -> sparse.csr_array:
        """The rows so far. It is put together anew each time."""
        rows, variables, values = map(np.concatenate, zip(*self._entries, strict=True))
        return sparse.csr_array((values, (rows, variables)), (len(self.low), self.size))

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
        return np.arange(first, self.size)

    def add_rows(
        self, low: Floats | float, high: Floats | float, matrix: Floats, variables: Indices
    ) -> Indices:
        """Add low ≤ matrix @ v[variables] ≤ high, and return the rows' numbers."""
        rows, columns = matrix.nonzero()
        entries = rows, variables[columns], matrix[rows, columns]
        return self._add_entries(len(matrix), low, high, entries)

    def add_sums(self, totals: Indices, parts: Indices, owners: Indices) -> None:
        """Make the variable totals[i] the sum of the `parts` whose owner is i."""
        count = len(totals)
        self._add_entries(count, 0.0, 0.0, (np.arange(count), totals, 1.0), (owners, parts, -1.0))

    def _add_entries(
        self, count: int, low: Floats | float, high: Floats | float, *terms: _Entries
    ) -> Indices:
        first = len(self.low)
        for rows, variables, values in terms:
            self._entries.append((first + rows, variables, np.full(len(rows), values)))
        self.low = np.append(self.low, np.broadcast_to(low, count))
        self.high = np.append(self.high, np.broadcast_to(high, count))
        return first + np.arange(count)

    def add_cut(self, cut: Cut) -> None:
        """Add a row on the `choices`."""
        self.add_rows(cut.need, np.inf, cut.weights[None], self.choices)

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
        rows = self._add_entries(
            count,
            -np.inf,
            0.0,
            (np.arange(count), variables[linked], sign),
            (row, switches[row, column], -bounds[row, column]),
            (excess_row, excess, -1.0),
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
    traded, trades_at_zero : ndarray, int
        That number is traded @ choices + trades_at_zero.
    """

    def __init__(self, pieces: Pieces, largest_link: float, cap: float = np.inf) -> None:
        self.pieces, rows, scaling, p = pieces, pieces.rows, pieces.scaling, pieces.problem.size
        super().__init__(pieces.problem.selection, np.arange(p), largest_link)
        allowed = pieces.allowed[:p] & (np.arange(len(Side)) != Side.OUT)
        self._entry, self._side = entry, side = np.nonzero(allowed)
        self.choices = self.add_variables(np.zeros(len(side)), np.ones(len(side)), is_binary=True)
        self.add_sums(self.held, self.choices, entry)

        matrix = rows.matrix * scaling.columns / scaling.rows[:, None]
        low, high = rows.lower / scaling.rows, rows.upper / scaling.rows
        box = (np.clip(pieces.split(end) / scaling.columns, -cap, cap) for end in pieces.hull)
        self.values = self._add_pieces(allowed, *_implied_bounds(matrix, low, high, *box))

        stay, per_trade = pieces.stay[:p], pieces.per_trade / scaling.rows
        self.traded = traded = 1.0 * (stay[entry] == Side.OUT) - (side == stay[entry])
        self.trades_at_zero = int(np.count_nonzero(stay != Side.OUT))
        self.rows = self.add_rows(
            low,
            high - per_trade * self.trades_at_zero,
            np.hstack([matrix, np.outer(per_trade, traded)]),
            np.append(self.values, self.choices),
        )
        trades_left = pieces.max_trades - self.trades_at_zero
        (self.trades_row,) = self.add_rows(-np.inf, trades_left, traded[None], self.choices)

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
