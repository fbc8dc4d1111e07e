"""A problem with trading terms: laid out for the kernels, and solved on given sides."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels._rules import Rules
from skdash.core.kernels.support import solve_on
from skdash.core.kernels.workspace import Workspace
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.pieces import Pieces, Side
from skdash.core.problem.trading import Trading

# Shares of the largest entry. A trade below the first is undone if the rows can bear that, and one
# below the second is rounding.
_DUST, _ROUNDING = 1e-9, 1e-12


@dataclass(frozen=True, eq=False)
class Book:
    """The `Pieces` of some candidates, in the units and the columns of a workspace.

    Entry a is candidate ``index[a]``, and has the columns from ``first[a]`` to ``first[a + 1]``.
    """

    problem: QuadraticProblem
    index: Indices
    pieces: Pieces
    workspace: Workspace

    @classmethod
    def of(cls, problem: QuadraticProblem, index: Indices) -> Book:
        """Lay out these sorted candidates. The others are at 0."""
        pieces = Pieces(part_of(problem, index))
        lifted = pieces.lifted(*pieces.hull)
        return cls(problem, index, pieces, Workspace.of(lifted, np.arange(lifted.size), dense=True))

    @property
    def has_buy_ins(self) -> bool:
        """Whether some entry has a side that is traded to and does not reach 0."""
        pieces = self.pieces
        free = pieces.allowed & (np.arange(len(Side)) != Side.KEPT)
        return bool((free & ((pieces.low > 0) | (pieces.high < 0))).any())

    def rules(self) -> Rules:
        """The rules on the choice, on the entries that are candidates, for one kernel."""
        return Rules(self.pieces.problem.selection, np.arange(len(self.index)))

    def with_soft_rows(self, penalty: float) -> Book:
        """See `Workspace`."""
        return replace(self, workspace=self.workspace.with_soft_rows(penalty))

    def arrays(self) -> tuple[Workspace, dict[str, np.ndarray]]:
        """A workspace whose bounds a kernel may write to, and the arrays of the kernels' `Book`."""
        pieces, workspace, slacks = self.pieces, self.workspace, self.workspace.slacks
        own = {name: getattr(workspace, name).copy() for name in ("lower", "upper", "included")}
        unit = pieces.scaling.columns
        return replace(workspace, **own), {
            "first": slacks + np.searchsorted(pieces.owner, np.arange(len(pieces.stay) + 1)),
            "allowed": pieces.allowed_bits,
            "stay": pieces.stay,
            "low": pieces.low / pieces.units[:, None],
            "high": pieces.high / pieces.units[:, None],
            "start": np.append(np.zeros(slacks), pieces.start / unit),
            "end": np.append(np.zeros(slacks), pieces.end / unit),
            "row_upper": workspace.upper[:slacks],
            "per_trade": pieces.per_trade / pieces.scaling.rows,
        }

    def scaled(self, x: Floats) -> Floats:
        """A value for each column, from the whole problem's x."""
        pieces = self.pieces
        values = pieces.split(pieces.extended(x[self.index])) / pieces.scaling.columns
        return np.append(np.zeros(self.workspace.slacks), values)

    def x(self, scaled: Floats) -> Floats:
        """The whole problem's x, from a value for each column."""
        x, values = np.zeros(self.problem.size), scaled[self.workspace.slacks :]
        x[self.index] = self.pieces.joined(values * self.pieces.scaling.columns)
        return x

    def sides(self, own: Indices) -> Indices:
        """The side of each of the whole problem's candidates, from those of the entries."""
        sides = np.zeros(self.problem.size, dtype=np.intp)
        sides[self.index] = own[: len(self.index)]
        return sides

    def own(self, sides: Indices) -> Indices:
        """The reverse of `sides`."""
        return entry_sides(self.pieces, sides[self.index])


def part_of(problem: QuadraticProblem, index: Indices) -> QuadraticProblem:
    """The problem on these candidates, in the units of the whole."""
    scaling = problem.scaling
    return problem.restrict(index).in_units(replace(scaling, columns=scaling.columns[index]))


def entry_sides(pieces: Pieces, sides: Indices) -> Indices:
    """The candidates' sides as `pieces` has them: it knows `KEPT` only if it counts trades."""
    sides = np.append(sides, [Side.LONG] * pieces.extra).astype(np.intp)
    if pieces.counts_trades or not (sides == Side.KEPT).any():
        return sides
    return np.where(sides == Side.KEPT, pieces.sides_of(pieces.trading.previous), sides)


def sides_of(problem: QuadraticProblem, x: Floats) -> Indices:
    """The side of each candidate."""
    return Pieces(problem).sides_of(x)[: problem.size]


def solve_on_sides(
    problem: QuadraticProblem, sides: Indices, guess: Floats | None = None
) -> Floats | None:
    """The best x on these sides, whatever the counts; None if none is feasible.

    An entry that is not traded has its previous value exactly.
    """
    index = np.flatnonzero(sides != Side.OUT)
    part = part_of(problem, index)
    pieces, qp = qp_on_sides(part, sides[index])
    low, high = pieces.intervals(entry_sides(pieces, sides[index]))
    start = None if guess is None else pieces.split(pieces.extended(guess[index]))
    found = solve_on(qp, np.arange(len(pieces.owner)), start)
    if found is None:
        return None
    x, previous = np.zeros(problem.size), pieces.trading.previous
    values, low, high = pieces.joined(found), low[: len(index)], high[: len(index)]
    size = max(np.abs(values).max(initial=0.0), np.abs(previous).max(initial=0.0))
    for share in (_DUST, _ROUNDING):
        near = np.where(np.abs(values) <= _ROUNDING * size, 0.0, values)
        near = np.where(np.abs(near - previous) <= share * size, previous, near)
        x[index] = np.clip(near, low, high) + 0.0
        limits = pieces.trading.limits
        if part.rows.hold(x[index]) and all(limit.holds(x[index], previous) for limit in limits):
            return x
    return None


def qp_on_sides(problem: QuadraticProblem, sides: Indices) -> tuple[Pieces, QuadraticProblem]:
    """The pieces of a problem, and the QP in them on these sides."""
    # With no trade left, the pieces know `KEPT`.
    trading = replace(problem.trading or Trading.none(problem.size), max_trades=0, other_trades=0)
    pieces = Pieces(replace(problem, trading=trading).in_units(problem.scaling))
    sides = entry_sides(pieces, sides)
    trades = int(np.count_nonzero(sides != pieces.stay))
    return pieces, pieces.lifted(*pieces.intervals(sides), trades)
