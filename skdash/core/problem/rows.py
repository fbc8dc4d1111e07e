"""Linear constraints on x."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skdash.core.arrays import Floats, Mask

# How far a row or a limit may be missed, relative to the size of its terms.
ROW_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Rows:
    """Linear constraints lower ≤ matrix @ x ≤ upper. An equality has lower == upper.

    `names` says what each row is to the user ("the budget", "group 'tech'"), for messages.
    """

    matrix: Floats
    lower: Floats
    upper: Floats
    names: tuple[str, ...]

    @classmethod
    def of(cls, p: int, rows: Sequence[tuple[str, Floats, float, float]] = ()) -> Rows:
        """Stack (name, coefficients, lower, upper) entries over p candidates."""
        return cls(
            np.array([row[1] for row in rows], dtype=float).reshape(len(rows), p),
            np.array([row[2] for row in rows], dtype=float),
            np.array([row[3] for row in rows], dtype=float),
            tuple(row[0] for row in rows),
        )

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_equality(self) -> Mask:
        """Which rows are equalities."""
        return self.lower == self.upper

    def take(self, chosen: Mask) -> Rows:
        """The chosen rows."""
        names = tuple(name for name, keep in zip(self.names, chosen, strict=True) if keep)
        return Rows(self.matrix[chosen], self.lower[chosen], self.upper[chosen], names)

    def hold(self, x: Floats) -> bool:
        """Whether x meets every row, to `ROW_TOLERANCE`."""
        value = self.matrix @ x
        slack = ROW_TOLERANCE * (np.abs(self.matrix) @ np.abs(x))
        return bool(np.all((value >= self.lower - slack) & (value <= self.upper + slack)))
