"""How near an answer is to a limit."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from skdash.core import Floats, QuadraticProblem

# A limit binds if it is nearer than this share of the size of its terms.
_NEAR = 1e-7


class Form(IntEnum):
    """How the solver is told of a limit. Reports list limits in this order."""

    ROW = 0
    LIMIT = 1
    COUNT = 2
    CEILING = 3


class Usage(NamedTuple):
    """What a limit is called, the value that it limits, its ends, and whether one is reached."""

    form: Form
    name: str
    value: float
    low: float
    high: float
    binds: bool

    @classmethod
    def of(cls, form: Form, name: str, value: float, low: float, high: float, size: float) -> Usage:
        """`size` is that of the terms that sum to `value`, and 0 for an exact count."""
        value = value if abs(value) > 1e-12 * size else 0.0
        return cls(form, name, value, low, high, min(value - low, high - value) <= _NEAR * size)

    def measured_from(self, name: str, origin: float) -> Usage:
        """The same limit under another name, with `origin` taken from its value and its ends."""
        near = 1e-12 * max(abs(origin), abs(self.value))
        value, low, high = (
            0.0 if abs(number - origin) <= near else number - origin
            for number in (self.value, self.low, self.high)
        )
        return Usage(self.form, name, value, low, high, self.binds)

    @property
    def text(self) -> str:
        """The value and the ends in words."""
        ends = [("at least", self.low), ("at most", self.high)]
        limits = ", ".join(f"{word} {end:g}" for word, end in ends if np.isfinite(end))
        return f"{self.value:.4g} ({limits})"


def of_rows(problem: QuadraticProblem, x: Floats, prefix: str) -> Iterator[Usage]:
    """Each row whose name begins like this."""
    rows = problem.rows
    for name, row, low, high in zip(rows.names, rows.matrix, rows.lower, rows.upper, strict=True):
        if name.startswith(prefix):
            size = float(np.abs(row) @ np.abs(x))
            yield Usage.of(Form.ROW, name, float(row @ x), low, high, size)


def of_limits(problem: QuadraticProblem, x: Floats, name: str) -> Iterator[Usage]:
    """The `Limit` of this name, if there is one."""
    if (trading := problem.trading) is None:
        return
    for limit in trading.limits:
        if limit.name == name:
            value, end = limit.shown(limit.value(x, trading.previous)), limit.shown(limit.most)
            low, high = (end, np.inf) if limit.is_floor else (-np.inf, end)
            size = (np.abs(limit.linear) + limit.traded + limit.gross) @ np.abs(x)
            yield Usage.of(Form.LIMIT, name, value, low, high, float(size))


def of_ceilings(problem: QuadraticProblem, x: Floats, name: str) -> Iterator[Usage]:
    """The `Ceiling` of this name, if there is one, as a standard deviation."""
    if (risk := problem.risk) is None:
        return
    for ceiling, variance in zip(risk.ceilings, risk.variances(x), strict=True):
        if ceiling.name == name:
            most = ceiling.most**0.5
            yield Usage.of(Form.CEILING, name, max(variance, 0.0) ** 0.5, -np.inf, most, most)
