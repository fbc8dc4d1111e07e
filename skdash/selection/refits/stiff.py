"""Newton's method for the deviance where the rows differ in size by many orders of magnitude.

The kernels factor the Hessian, in which a cell of 1e9 leaves no digit of the other rows. Here its
square root is factored instead, by Householder QR with sorted rows and pivoted columns, which is
stable row by row (Cox and Higham, "Stability of Householder QR factorization for weighted least
squares problems", 1998). That is far slower, so it is for the fits that the kernels leave open.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Generic, TypeVar

import numpy as np
from scipy import linalg

from skdash.core import EPSILON, Floats, Indices, Mask

_STEPS, _BISECTIONS = 200, 60
# The entries of the Hessian's root that are factored at a time.
_BLOCK = 2**18
# An outcome is left out of a step once its probability, times its row's size, is below this.
_NEGLIGIBLE = 1e-11
# A share of a column that only rounding leaves. A step on less than the second bounds nothing.
_SPANNED, _RESOLVED = 3e-15, 1e-13


@dataclass(frozen=True, eq=False)
class Point:
    """The objective at x without the outcomes that are not `kept`, and minus half its slope in η.

    `kept` and `residuals` have a line for each row.
    """

    x: Floats
    value: float
    kept: Mask
    residuals: Floats


P = TypeVar("P", bound=Point)


class StiffNewton(ABC, Generic[P]):
    """A deviance of ``columns.T @ x``, plus Σ ridge·x². A subclass has the loss.

    x has a line for each column, and `ridge` is shaped as x is. Once it `must_stop`, its methods
    raise `TimeoutError`.
    """

    def __init__(
        self, columns: Floats, weights: Floats, ridge: Floats, must_stop: Callable[[], bool]
    ) -> None:
        self._rows, self._weights = columns.T, weights
        self._ridge, self._must_stop = ridge, must_stop
        self._unit, self._sizes = _units(self._rows)

    @abstractmethod
    def is_separated(self, x: Floats, movable: Mask) -> bool:
        """Whether the `movable` variables have a direction that only negligible outcomes feel."""

    @abstractmethod
    def _at(self, x: Floats, negligible: float = 0.0) -> P:
        """The point x. An outcome is left out if its chance times its row's size is negligible."""

    @abstractmethod
    def _hessian_rows(self, point: P) -> Iterator[Floats]:
        """Blocks of rows of a square root of half the deviance's Hessian."""

    @abstractmethod
    def _margins(self, outcomes: Mask) -> Iterator[Floats]:
        """Blocks of rows: the slopes in x of what these outcomes feel, over their rows' sizes."""

    @abstractmethod
    def _shrinkage(self, point: P, step: Floats) -> float:
        """As `Loss.shrinkage`: below 1, the step's first-order probabilities are a dual point."""

    def minimise(self, x: Floats, lower: Floats, upper: Floats) -> tuple[Floats, float]:
        """The best x found from this one within the bounds, and a bound on the optimum."""
        bound, starts = 0.0, (x.clip(lower, upper), np.zeros_like(x).clip(lower, upper))
        x = min(starts, key=lambda start: self._at(start).value)
        for _ in range(_STEPS):
            point = self._at(x, _NEGLIGIBLE)
            step, gain, is_trusted = self._step(point, lower, upper)
            terms = np.abs(self._rows) @ np.abs(x)
            rounding = EPSILON * float(np.vdot(np.abs(point.residuals), terms))
            if is_trusted and self._shrinkage(point, step) < 0.5:
                bound = max(bound, point.value * (1 - 1e-12) - 2 * gain - rounding)
                if gain <= 1e-14 * point.value + 1e-3 * rounding:
                    break
            if np.array_equal(moved := self._advance(x, step, lower, upper), x):
                break
            x = moved
        return x, bound

    def _step(self, point: P, lower: Floats, upper: Floats) -> tuple[Floats, float, bool]:
        """Newton's step in the variables that no bound holds, and what it would gain.

        It is trusted if it has the digits, and leaves each of the others pressed on its bound.
        """
        x = point.x
        neg_gradient = self._rows.T @ point.residuals - self._ridge * x
        penalty = np.diag(np.sqrt(self._ridge.ravel()))
        root = _gram_root(chain([penalty], self._hessian_rows(point)))
        moving = ((x > lower) | (neg_gradient > 0)) & ((x < upper) | (neg_gradient < 0))
        while True:
            unpenalised = self._independent(point.kept, moving & (self._ridge == 0))
            used = np.flatnonzero(unpenalised | (moving & (self._ridge > 0)))
            step, is_resolved = np.zeros(x.shape), True
            if len(used):
                step.flat[used], is_resolved = _solved(root[:, used], neg_gradient.flat[used])
            blocked = ((x <= lower) & (step < 0)) | ((x >= upper) & (step > 0))
            if not blocked.any():
                break
            moving &= ~blocked
        left = neg_gradient - (root.T @ (root @ step.ravel())).reshape(x.shape)
        noise = 8 * EPSILON * np.abs(self._rows.T) @ np.abs(point.residuals)
        pressed = ((x <= lower) & (left <= noise)) | ((x >= upper) & (left >= -noise))
        pressed &= noise <= 0.01 * self._weights.mean() * self._unit[:, None]
        return (
            step,
            float(np.vdot(step, neg_gradient)),
            is_resolved and bool((moving | pressed).all()),
        )

    def _blocks(self, length: int) -> Iterator[slice]:
        count = max(_BLOCK // self._ridge.size, 4 * self._ridge.size)
        for at in range(0, length, count):
            if self._must_stop():
                raise TimeoutError
            yield slice(at, at + count)

    def _independent(self, outcomes: Mask, among: Mask) -> Mask:
        """As many of these variables as the outcomes' margins tell apart, whatever their size."""
        found, count, root = np.zeros(among.shape, dtype=bool), 0, list[Floats]()
        for block in self._margins(outcomes) if among.any() else ():
            count, root = count + len(block), [_gram_root([np.vstack([*root, block])])]
        if root:
            noise = _SPANNED * (4 + count**0.5)
            found.flat[np.flatnonzero(among)[_pivots(root[0][:, among.ravel()], noise)]] = True
        return found

    def _advance(self, x: Floats, step: Floats, lower: Floats, upper: Floats) -> Floats:
        """The whole step or as far as a bound, if that gains; else the least on the way there."""
        end = np.where(step > 0, upper, lower)
        slack = np.divide(end - x, step, out=np.full(x.shape, np.inf), where=step != 0)
        low, high = 0.0, min(slack.min(), 1.0)
        whole = np.where(slack <= high, end, x + high * step).clip(lower, upper)
        if self._at(whole).value < self._at(x).value:
            return whole
        change, last = self._rows @ step, high
        for _ in range(_BISECTIONS):
            point = self._at(x + (middle := (low + high) / 2) * step)
            falls = np.vdot(point.residuals, change) > np.vdot(self._ridge * point.x, step)
            low, high = (middle, high) if falls else (low, middle)
        return whole if high == last else (x + low * step).clip(lower, upper)


def independent_columns(columns: Floats, precision: float, fixed: int) -> Indices:
    """As many of the columns (one a row) after the `fixed` first as are plainly independent.

    Scaling the rows changes no rank, and stops a huge one from hiding the others.
    """
    matrix = columns.T / _units(columns.T)[1][:, None]
    matrix /= np.linalg.norm(matrix, axis=0).clip(min=1e-300)
    first, others = matrix[:, :fixed], matrix[:, fixed:]
    triangle, order = _factored(others - first @ (first.T @ others))
    return np.sort(order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e3 * precision)])


def _units(rows: Floats) -> tuple[Floats, Floats]:
    """The lower quartile of each column's non-zero sizes, and each row's size in those units."""
    sizes = np.abs(rows)
    unit = np.array([np.quantile(c[c > 0], 0.25) if c.any() else 1.0 for c in sizes.T])
    return unit, (sizes / unit).max(axis=1, initial=1.0)


def _factored(matrix: Floats) -> tuple[Floats, Indices]:
    """R of the QR factorisation with the largest rows first, and the order of its columns."""
    falling = np.argsort(-np.abs(matrix).max(axis=1), kind="stable")
    triangle, order = linalg.qr(matrix[falling], mode="r", pivoting=True, check_finite=False)
    return triangle[: matrix.shape[1]], order


def _gram_root(blocks: Iterable[Floats]) -> Floats:
    """A matrix of few rows whose columns have the same products as those of the stacked blocks."""
    root: list[Floats] = []
    for block in blocks:
        triangle, order = _factored(np.vstack([*root, block]))
        root = [triangle[:, np.argsort(order)]]
    return root[0]


def _pivots(matrix: Floats, noise: float) -> Indices:
    """The columns of which the others leave more than the share `noise`."""
    triangle, order = _factored(matrix / np.linalg.norm(matrix, axis=0).clip(min=1e-300))
    return np.sort(order[: np.count_nonzero(np.abs(triangle.diagonal()) > noise)])


def _solved(root: Floats, neg_gradient: Floats) -> tuple[Floats, bool]:
    """The solution of root'·root·step = neg_gradient, and whether it has any correct digits."""
    triangle, order = _factored(root)
    lengths, step = np.linalg.norm(triangle, axis=0), np.zeros(len(neg_gradient))
    left = np.abs(triangle.diagonal()) / lengths.clip(min=1e-300)
    if not (used := left > _SPANNED).all():
        if used.any():
            step[order[used]] = _solved(root[:, order[used]], neg_gradient[order[used]])[0]
        return step, False
    step[order] = linalg.cho_solve((triangle, False), neg_gradient[order], check_finite=False)
    return step, bool(left.min() > _RESOLVED)
