"""A problem's constraints without its objective, in units that suit an LP solver."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.problem import ROW_TOLERANCE, QuadraticProblem, Selection


@dataclass(frozen=True, eq=False)
class System:
    """low ≤ matrix @ x ≤ high, where what `selection` holds is between lower and upper.

    `least` and `most` are the bounds again, with whatever else is known of a held entry. `index`
    gives each column's candidate, and `per_row` what each row was divided by. The most promising
    columns come first.
    """

    matrix: Floats
    low: Floats
    high: Floats
    per_row: Floats
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats
    index: Indices
    selection: Selection

    @classmethod
    def of(cls, problem: QuadraticProblem) -> System:
        """The allowed candidates, with the largest entry of each row and column near 1."""
        index = _by_promise(problem)
        rows = problem.rows
        matrix = rows.matrix[:, index]
        per_row = _largest(matrix, axis=1)
        unit = 1 / _largest(matrix / per_row[:, None], axis=0)
        lower, upper = problem.lower[index], problem.upper[index]
        push = np.abs(np.clip(0.0, rows.lower, rows.upper)) / per_row
        buy_in = (np.abs(np.clip(0.0, lower, upper)) / unit)[matrix.any(axis=0)]
        reach = push.max(initial=0.0) or buy_in.max(initial=0.0) or 1.0
        unit, per_row = unit * reach, per_row * reach
        lower, upper = lower / unit, upper / unit
        return cls(
            matrix * unit / per_row[:, None], rows.lower / per_row, rows.upper / per_row, per_row,
            lower, upper, lower, upper, index, problem.selection,
        )  # fmt: skip

    @property
    def size(self) -> int:
        """The number of columns."""
        return len(self.index)

    @property
    def include(self) -> Mask:
        """The columns that are always held."""
        return self.selection.include[self.index]

    @property
    def has_buy_in(self) -> Mask:
        """Which entries cannot be held at 0."""
        return (self.lower > 0) | (self.upper < 0)

    @cached_property
    def sides(self) -> tuple[Floats, Floats]:
        """The rows as (A, b) with A x ≥ b."""
        needs = np.r_[self.low, -self.high]
        return np.vstack([self.matrix, -self.matrix])[needs > -np.inf], needs[needs > -np.inf]

    def take(self, columns: Mask) -> System:
        """The system on these columns alone."""
        return replace(
            self,
            matrix=self.matrix[:, columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            least=self.least[columns],
            most=self.most[columns],
            index=self.index[columns],
        )

    def allows(self, held: Mask) -> bool:
        """Whether these columns meet the rules on the choice."""
        whole = np.zeros(self.selection.size, dtype=bool)
        whole[self.index[held]] = True
        return all(rule.holds(whole) for rule in self.selection.as_rules())

    def tightened(self) -> System:
        """The system with the `least` and `most` that each row and k − 1 other entries imply.

        A budget thus caps long-only entries. Where least > most, an entry cannot be held.
        """
        least, most = self.least.copy(), self.most.copy()
        for row, need in 2 * list(zip(*self.sides, strict=True)):
            terms = largest_terms(row, least, most)
            others = -np.sort(-terms[(terms > 0) & (least <= most)])[
                : max(self.selection.k - 1, 0)
            ].sum()
            rest = need - others - ROW_TOLERANCE * (1 + abs(need) + others)
            up, down = row > 0, row < 0
            least[up] = np.maximum(least[up], rest / row[up])
            most[down] = np.minimum(most[down], rest / row[down])
            if rest > 0:
                least[row == 0], most[row == 0] = 1.0, -1.0
        return replace(self, least=least, most=most)


def is_ruled(selection: Selection) -> Mask:
    """Which candidates are in some rule other than the count, which treats them all alike."""
    _, *rules = selection.as_rules()
    return sum((abs(rule.matrix).sum(axis=0) for rule in rules), np.zeros(selection.size)) > 0


def not_redundant(selection: Selection, index: Indices, traits: list[Floats]) -> Mask:
    """Of these candidates, the first k of each kind that no rule or row of `traits` tells apart."""
    is_unique = (selection.include | is_ruled(selection))[index]
    table = np.vstack([*traits, np.where(is_unique, index, -1)])
    order, position = np.lexsort(table), np.arange(len(index))
    is_new = (table[:, order] != table[:, np.roll(order, 1)]).any(axis=0)
    keep = np.empty(len(index), dtype=bool)
    keep[order] = position - np.maximum.accumulate(position * is_new) < max(selection.k, 1)
    return keep


def largest_terms(coefficients: Floats, lower: Floats, upper: Floats) -> Floats:
    """The most that each held entry can add to a row: max of a_i·x_i over its bounds."""
    return coefficients * np.where(coefficients > 0, upper, np.where(coefficients < 0, lower, 0.0))


def _largest(matrix: Floats, axis: int) -> Floats:
    largest = np.abs(matrix).max(axis=axis, initial=0.0)
    return np.where(largest > 0, largest, 1.0)


def _by_promise(problem: QuadraticProblem) -> Indices:
    """The allowed candidates: the included, then by their objective alone, then by variance."""
    variance, columns = problem.sigma.diagonal, problem.scaling.columns
    curvature = np.maximum(variance, 1e-6 * problem.scaling.value / columns**2)
    x = np.clip(problem.mu / (2 * curvature), problem.lower, problem.upper)
    order = np.lexsort((variance, x * (variance * x - problem.mu), ~problem.include))
    return order[~problem.exclude[order]]
