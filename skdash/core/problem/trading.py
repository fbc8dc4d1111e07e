"""The terms of a problem that have a kink: in |x − previous|, in |x|, or in their counts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem.rows import ROW_TOLERANCE


@dataclass(frozen=True, eq=False)
class Limit:
    """linear'x + traded'|x − previous| + gross'|x| + per_trade · trades + offset ≤ most.

    A trade is an entry that differs from `previous`, and `traded`, `gross` and `per_trade` are at
    least 0. `name` is the user's argument, and `quantity` what it limits, as in "a turnover". Both
    sides of one that `is_floor` have been negated. Pickles name this class and its fields.
    """

    name: str
    most: float
    linear: Floats
    traded: Floats
    gross: Floats
    offset: float = 0.0
    quantity: str = ""
    is_floor: bool = False
    per_trade: float = 0.0

    @classmethod
    def of(
        cls,
        name: str,
        most: float,
        p: int,
        *,
        linear: Floats | float = 0.0,
        traded: Floats | float = 0.0,
        gross: Floats | float = 0.0,
        offset: float = 0.0,
        quantity: str = "",
        per_trade: float = 0.0,
    ) -> Limit:
        """A limit on p candidates, from scalars or vectors."""
        vectors = np.full(p, linear), np.full(p, traded), np.full(p, gross)
        return cls(name, most, *vectors, offset, quantity, per_trade=per_trade)

    def shown(self, value: float) -> float:
        """A value of either side, with the sign that the user knows."""
        return (-value if self.is_floor else value) + 0.0

    @property
    def text(self) -> str:
        """The right side in words."""
        return f"at {'least' if self.is_floor else 'most'} {self.shown(self.most):.10g}"

    def value(self, x: Floats, previous: Floats) -> float:
        """The left side."""
        kinked = self.traded @ np.abs(x - previous) + self.gross @ np.abs(x)
        counted = self.per_trade * np.count_nonzero(x != previous)
        return float(self.linear @ x + kinked + counted + self.offset)

    def holds(self, x: Floats, previous: Floats) -> bool:
        """Whether x meets it, to `ROW_TOLERANCE`."""
        terms = (np.abs(self.linear) + self.traded + self.gross) @ np.abs(x)
        terms += self.traded @ np.abs(previous) + abs(self.offset)
        terms += self.per_trade * np.count_nonzero(x != previous)
        return bool(self.value(x, previous) <= self.most + ROW_TOLERANCE * terms)

    def restrict(self, index: Indices, sold: Floats) -> Limit:
        """On these candidates alone. The others are at 0, and have `sold` this much."""
        return replace(
            self,
            linear=self.linear[index],
            traded=self.traded[index],
            gross=self.gross[index],
            offset=self.offset
            + float(self.traded @ sold + self.per_trade * np.count_nonzero(sold)),
        )


@dataclass(frozen=True, eq=False)
class Trading:
    """What a `QuadraticProblem` has beyond bounds and rows. Pickles name this class and its fields.

    Attributes
    ----------
    previous : ndarray of shape (p,)
        Where x comes from. It need not be feasible.
    costs : ndarray of shape (p,)
        The objective gains costs'|x − previous|.
    min_size : ndarray of shape (p,)
        The least |x| of an entry that is held.
    max_trades : int or None
        The most entries that may differ from `previous`, with `other_trades` made elsewhere.
        Trades that are not to count make that number negative.
    limits : tuple of Limit
    penalties : tuple of Limit
        The objective gains the largest excess among these, positive or not.
    fixed_cost : float
        The objective gains this for each entry that differs from `previous`.
    """

    previous: Floats
    costs: Floats
    min_size: Floats
    max_trades: int | None = None
    other_trades: int = 0
    limits: tuple[Limit, ...] = ()
    penalties: tuple[Limit, ...] = ()
    fixed_cost: float = 0.0

    @classmethod
    def none(cls, p: int) -> Trading:
        """Terms that change nothing."""
        return cls(np.zeros(p), np.zeros(p), np.zeros(p))

    @property
    def prices_trades(self) -> bool:
        """Whether the number of trades is in the objective, or in a limit."""
        return bool(self.fixed_cost) or any(c.per_trade for c in self.limits + self.penalties)

    def without_objective(self) -> Trading:
        """The constraints alone."""
        return replace(self, costs=np.zeros(len(self.costs)), penalties=(), fixed_cost=0.0)

    def cost(self, sizes: Floats) -> float:
        """What the objective is charged for trades of these sizes."""
        return float(self.costs @ sizes + self.fixed_cost * np.count_nonzero(sizes))

    def objective(self, x: Floats) -> float:
        """What is added to the objective."""
        excesses = [limit.value(x, self.previous) - limit.most for limit in self.penalties]
        return self.cost(np.abs(x - self.previous)) + max(excesses, default=0.0)

    def trades(self, x: Floats) -> int:
        """How many trades lead to x."""
        return self.other_trades + int(np.count_nonzero(x != self.previous))

    def allows(self, x: Floats, held: np.ndarray) -> bool:
        """Whether x, with these entries held, meets all of this."""
        return bool(
            np.all(np.abs(x[held]) >= self.min_size[held])
            and (self.max_trades is None or self.trades(x) <= self.max_trades)
            and all(limit.holds(x, self.previous) for limit in self.limits)
        )

    def restrict(self, index: Indices) -> tuple[Trading, float]:
        """The terms of these candidates alone, and the cost of taking the others to 0."""
        sold = np.abs(self.previous)
        sold[index] = 0.0
        part = replace(
            self,
            previous=self.previous[index],
            costs=self.costs[index],
            min_size=self.min_size[index],
            other_trades=self.other_trades + int(np.count_nonzero(sold)),
            limits=tuple(limit.restrict(index, sold) for limit in self.limits),
            penalties=tuple(limit.restrict(index, sold) for limit in self.penalties),
        )
        return part, self.cost(sold)
