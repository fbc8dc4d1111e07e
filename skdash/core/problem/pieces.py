"""A problem with trading terms, as a plain one in the pieces between its kinks.

An entry is the sum of its pieces: from 0 to its previous value, beyond that, and on the other side
of 0. Each |·| is linear on a piece. Pieces that are filled out of order only overstate it, so they
gain nothing. What is not convex is each entry's `Side`: given the sides, the problem is a QP.
They also give the number of trades, which moves only its constant and the ends of its rows.
"""

from __future__ import annotations

from dataclasses import replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.problem.quadratic import Dense
from skdash.core.problem.redundancy import without_redundant_limits
from skdash.core.problem.rows import Rows
from skdash.core.problem.selection import Selection
from skdash.core.problem.statement import QuadraticProblem, Scaling
from skdash.core.problem.trading import Limit, Trading

# In the units of `Scaling`: a slope toward an infinite bound that is only rounding.
_NO_SLOPE = 1e-9


class Side(IntEnum):
    """Where an entry is. `KEPT` is held at its previous value, and exists if trades are counted."""

    OUT = 0
    LONG = 1
    SHORT = 2
    KEPT = 3


class Pieces:
    """The entries of a problem, their sides and their pieces.

    Where the objective has penalties, one more entry, which is always held, is the largest excess.

    Attributes
    ----------
    low, high, allowed : ndarray of shape (entries, 4)
        Each side's interval, and whether an entry may take that side.
    stay : ndarray of shape (entries,)
        The side that is no trade.
    k, min_k, max_trades : int
        The limits on the entries that are not `OUT`, and on those that do not stay.
    owner, start, end : ndarray of shape (pieces,)
        A piece is how far its owner has come from 0 within [start, end].
    """

    def __init__(self, problem: QuadraticProblem) -> None:
        self.problem = problem
        self.trading = trading = problem.trading or Trading.none(problem.size)
        self.extra = extra = int(bool(trading.penalties))
        self.k, self.min_k = problem.k + extra, problem.selection.min_k + extra
        self.max_trades = problem.size + extra
        if trading.max_trades is not None:
            self.max_trades = min(trading.max_trades - trading.other_trades, self.max_trades)
        self._find_sides()
        self._find_pieces()

    @property
    def limits_trades(self) -> bool:
        """Whether the limit on trades could bind."""
        return self.max_trades < self.problem.size

    @property
    def counts_trades(self) -> bool:
        """Whether the number of trades matters: it has a limit, or a price."""
        return self.limits_trades or self.trading.prices_trades

    @property
    def allowed_bits(self) -> Indices:
        """`allowed`, as a bit for each side."""
        return self.allowed @ (1 << np.arange(len(Side), dtype=np.intp))

    def within_counts(self, sides: Indices) -> bool:
        """Whether these sides hold and trade as many entries as are allowed, within the rules."""
        held, traded = np.count_nonzero(sides), np.count_nonzero(sides != self.stay)
        if not (self.min_k <= held <= self.k and traded <= self.max_trades):
            return False
        return self.problem.selection.meets_rules(sides[: self.problem.size] != Side.OUT)

    def _find_sides(self) -> None:
        problem, previous, least = self.problem, self.trading.previous, self.trading.min_size
        lower, upper, zero = problem.lower, problem.upper, np.zeros(problem.size)
        low = np.column_stack([zero, np.maximum(lower, least), lower, previous])
        high = np.column_stack([zero, upper, np.minimum(upper, -least), previous])
        allowed = low <= high
        allowed[:, Side.SHORT] &= lower < 0
        allowed[:, Side.LONG] &= (upper > 0) | ~allowed[:, Side.SHORT]
        stays_held = (previous != 0) | problem.include
        fits = (lower <= previous) & (previous <= upper) & (np.abs(previous) >= least)
        allowed[:, Side.KEPT] = stays_held & fits & self.counts_trades
        allowed[problem.exclude] = False
        allowed[:, Side.OUT] = ~problem.include
        stay = np.where(stays_held, Side.KEPT, Side.OUT)
        if self.extra:
            low, high = np.vstack([low, [0, -np.inf, 0, 0]]), np.vstack([high, [0, np.inf, 0, 0]])
            allowed = np.vstack([allowed, np.arange(len(Side)) == Side.LONG])
            stay = np.append(stay, Side.LONG)
        self.low, self.high, self.allowed, self.stay = low, high, allowed, stay.astype(np.intp)

    def _find_pieces(self) -> None:
        trading, p = self.trading, self.problem.size
        charged = trading.costs + sum(limit.traded for limit in self._limits) > 0
        kink, far = np.where(charged, trading.previous, 0.0), np.full(p, np.inf)
        ends = np.column_stack([-far, kink.clip(max=0.0), np.zeros(p), kink.clip(min=0.0), far])
        least, most = (bound[:p, None] for bound in self.hull)
        start, end = ends[:, :-1], ends[:, 1:]
        used = np.maximum(start, least.clip(max=0.0)) < np.minimum(end, most.clip(min=0.0))
        self.owner = np.append(np.nonzero(used)[0], [p] * self.extra).astype(np.intp)
        self.start = np.append(start[used], [-np.inf] * self.extra)
        self.end = np.append(end[used], [np.inf] * self.extra)

    @property
    def _limits(self) -> tuple[Limit, ...]:
        return self.trading.limits + self.trading.penalties

    @cached_property
    def hull(self) -> tuple[Floats, Floats]:
        """The least and the most of each entry, over its sides."""
        least = np.where(self.allowed, self.low, np.inf).min(axis=1)
        most = np.where(self.allowed, self.high, -np.inf).max(axis=1)
        return np.where(least <= most, least, 0.0), np.where(least <= most, most, 0.0)

    def split(self, x: Floats) -> Floats:
        """The pieces of a value for each entry."""
        return np.clip(x[self.owner], self.start, self.end) - np.clip(0.0, self.start, self.end)

    def joined(self, pieces: Floats) -> Floats:
        """The problem's x, from its pieces."""
        return np.bincount(self.owner, pieces, len(self.stay))[: self.problem.size].astype(float)

    def extended(self, x: Floats) -> Floats:
        """A value for each entry, from the problem's x."""
        if not self.extra:
            return x
        previous = self.trading.previous
        return np.append(x, max(c.value(x, previous) - c.most for c in self.trading.penalties))

    def intervals(self, sides: Indices) -> tuple[Floats, Floats]:
        """Each entry's bounds on these sides."""
        entries = np.arange(len(sides))
        return self.low[entries, sides], self.high[entries, sides]

    def sides_of(self, x: Floats) -> Indices:
        """The allowed side that each entry is on, or is nearest to. Ties go to staying."""
        x = np.append(x, [0.0] * self.extra)[:, None]
        distance = np.maximum(np.maximum(self.low - x, x - self.high), 0.0)
        distance[:, Side.OUT] = np.where(x[:, 0] == 0, 0.0, 1e300)
        order = np.array([Side.KEPT, Side.OUT, Side.LONG, Side.SHORT], dtype=np.intp)
        return order[np.where(self.allowed, distance, np.inf)[:, order].argmin(axis=1)]

    def _slopes(self, linear: Floats, traded: Floats, gross: Floats | None = None) -> Floats:
        """The coefficient of each piece of the problem's own entries."""
        owner, start = (part[: len(part) - self.extra] for part in (self.owner, self.start))
        slopes = (
            linear[owner] + np.where(start >= self.trading.previous[owner], 1, -1) * traded[owner]
        )
        return slopes if gross is None else slopes + np.where(start >= 0, 1, -1) * gross[owner]

    @cached_property
    def mu(self) -> Floats:
        """The objective is x'Σx − mu'pieces + constant."""
        return np.append(-self._slopes(-self.problem.mu, self.trading.costs), [-1.0] * self.extra)

    @property
    def constant(self) -> float:
        """See `mu`. Each trade adds the `fixed_cost` to it."""
        return self.problem.constant + float(self.trading.costs @ np.abs(self.trading.previous))

    @cached_property
    def rows(self) -> Rows:
        """The problem's rows, then its limits, then its penalties. See also `per_trade`."""
        own, trading, zero = self.problem.rows, self.trading, np.zeros(self.problem.size)
        rows = [
            (name, np.append(self._slopes(row, zero), [0.0] * self.extra), low, high)
            for name, row, low, high in zip(
                own.names, own.matrix, own.lower, own.upper, strict=True
            )
        ]
        for number, limit in enumerate(self._limits):
            slopes = self._slopes(limit.linear, limit.traded, limit.gross)
            excess = [-float(number >= len(trading.limits))] * self.extra
            slack = limit.most - replace(limit, per_trade=0.0).value(zero, trading.previous)
            rows.append((limit.name, np.append(slopes, excess), -np.inf, slack))
        return Rows.of(len(self.owner), rows)

    @cached_property
    def per_trade(self) -> Floats:
        """What each trade takes from the upper end of each of the `rows`."""
        return np.append(np.zeros(len(self.problem.rows)), [c.per_trade for c in self._limits])

    @cached_property
    def units(self) -> Floats:
        """Each entry's unit, as in `Scaling`."""
        scaling = self.problem.scaling
        return np.append(scaling.columns, [scaling.value] * self.extra)

    @cached_property
    def scaling(self) -> Scaling:
        """The units of the pieces and their rows."""
        return Scaling.for_rows(self.rows, self.units[self.owner], self.problem.scaling.value)

    def lifted(self, low: Floats, high: Floats, trades: int = 0) -> QuadraticProblem:
        """The QP in the pieces, with each entry between these bounds and no limit on any count.

        It is charged for so many trades.
        """
        rows = replace(self.rows, upper=self.rows.upper - trades * self.per_trade)
        constant = self.constant + trades * self.trading.fixed_cost
        size, own = len(self.owner), len(self.owner) - self.extra
        matrix = np.zeros((size, size))
        whole, owner = self.problem.sigma.block(np.arange(self.problem.size)), self.owner[:own]
        matrix[:own, :own] = (
            whole if np.array_equal(owner, range(len(whole))) else whole[owner][:, owner]
        )
        lifted = QuadraticProblem(
            Dense(matrix), self.mu, Selection.exactly(np.ones(size, dtype=bool)), self.split(low),
            self.split(high), rows, constant, self.problem.floor,
        )  # fmt: skip
        return lifted.in_units(self.scaling)

    def tangent_bound(self, x: Floats, multipliers: Floats) -> tuple[float, Floats]:
        """A lower bound, from any x and any multipliers of `rows`: the Lagrangian's tangent.

        Also returns the Lagrangian's slope as each entry leaves 0 upward and downward: inf where it
        cannot.
        """
        rows, scaling = self.rows, self.scaling
        risk = np.append(self.problem.sigma.matvec(x), [0.0] * self.extra)
        ends = np.where(multipliers > 0, rows.lower, rows.upper)
        multipliers = np.where(np.isfinite(ends), multipliers, 0.0)
        slope = 2 * risk[self.owner] - self.mu - multipliers @ rows.matrix
        scaled = slope * scaling.columns / scaling.value
        far = np.where(slope > 0, *map(self.split, self.hull))
        flat = np.isinf(far) & (np.abs(scaled) <= _NO_SLOPE)
        far[flat] = self.split(self.extended(x))[flat]
        gains = np.bincount(self.owner, slope * far, len(self.stay)).astype(float)
        optional = self.allowed[:, Side.OUT]
        price = self.trading.fixed_cost - float(multipliers @ self.per_trade)
        if price:
            gains = self._with_price(gains, slope, price)
        free_slots = max(self.k - np.count_nonzero(~optional), 0)
        bound = self.constant - risk[: len(x)] @ x + gains[~optional].sum()
        bound += price * np.count_nonzero(self.trading.previous)
        bound += np.sort(gains[optional])[:free_slots].sum()
        bound += multipliers @ np.where(np.isfinite(ends), ends, 0.0)
        away, down = np.full((2, len(self.stay)), np.inf), self.start < 0
        np.minimum.at(away, (down * 1, self.owner), np.where(down, -slope, slope))
        return float(bound), away[:, : len(x)]

    def _with_price(self, gains: Floats, slope: Floats, price: float) -> Floats:
        """Each entry's best gain over being at 0, where a trade has a price and staying is free."""
        previous = np.append(self.trading.previous, [0.0] * self.extra)
        if_kept = np.bincount(self.owner, slope * self.split(previous), len(previous))
        if_traded = gains + price * (np.arange(len(gains)) < self.problem.size)
        least = np.minimum(if_traded, np.where(self.allowed[:, Side.KEPT], if_kept, np.inf))
        least -= price * (previous != 0)
        return np.where(self.allowed[:, Side.OUT], least.clip(max=0.0), least)


def without_kinks(problem: QuadraticProblem) -> QuadraticProblem:
    """The same problem with no trading terms, if those are linear wherever x can be.

    That is so for a long-only purchase from cash. Limits that cannot bind are dropped in any case.
    If nothing changes, the problem itself is returned.
    """
    problem = without_redundant_limits(problem)
    if problem.trading is None:
        return problem
    pieces, least = Pieces(problem), problem.trading.min_size
    ways: Mask = pieces.allowed[:, Side.LONG : Side.KEPT]
    if pieces.extra or pieces.counts_trades:
        return problem
    if (ways.all(axis=1) & (least > 0)).any() or (problem.include & ~ways.any(axis=1)).any():
        return problem
    slopes, whole = (
        np.vstack([pieces.mu, pieces.rows.matrix]),
        np.zeros((len(pieces.rows) + 1, problem.size)),
    )
    whole[:, pieces.owner] = slopes
    if not np.array_equal(whole[:, pieces.owner], slopes):
        return problem
    mu, matrix = whole[0], whole[1:]
    long, short = ways.T
    return replace(
        problem,
        mu=mu,
        constant=pieces.constant,
        lower=np.where(long & ~short, np.maximum(problem.lower, least), problem.lower),
        upper=np.where(short & ~long, np.minimum(problem.upper, -least), problem.upper) + 0.0,
        selection=problem.selection.without(~(long | short)),
        rows=replace(pieces.rows, matrix=matrix),
        trading=None,
    )
