"""Newton's method for the deviance where the rows differ in size by many orders of magnitude.

The kernels factor the Hessian, in which a cell of 1e9 leaves no digit of the other rows. Here its
square root is factored instead, by Householder QR with sorted rows and pivoted columns, which is
stable row by row (Cox and Higham, "Stability of Householder QR factorization for weighted least
squares problems", 1998). That is far slower, so it is for the fits that the kernels leave open.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from skdash.core import EPSILON, Floats, Indices, Mask

_STEPS, _BISECTIONS = 200, 60
# The entries of the Hessian's root that are factored at a time.
_BLOCK = 2**18
# An outcome is left out of a step once its probability, times its row's size, is below this.
_NEGLIGIBLE = 1e-11
# An outcome less likely than this may be separated from its row.
_CERTAIN = 1e-8
# A share of a column that only rounding leaves. A step on less than the second bounds nothing.
_SPANNED, _RESOLVED = 3e-15, 1e-13


class _Point(NamedTuple):
    """The objective at x, with the outcomes that are not `kept` left out of their rows.

    `chances` has a line for each row. The scores of an outcome, less their mean under those
    chances, are its line of `coding` less the row's `top` line and its `shift`.
    """

    x: Floats
    value: float
    kept: Mask
    chances: Floats
    top: Floats
    shift: Floats
    residuals: Floats


class StiffFit:
    """The deviance of the classes' scores ``columns.T @ x @ coding.T``, plus Σ ridge·x².

    x has a line for each column, and `coding` one for each class. `ridge` is shaped as x is.
    Once it `must_stop`, its methods raise `TimeoutError`.
    """

    def __init__(
        self,
        columns: Floats,
        labels: Indices,
        weights: Floats,
        coding: Floats,
        ridge: Floats,
        must_stop: Callable[[], bool] = bool,
    ) -> None:
        self._rows, self._labels, self._weights = columns.T, labels, weights
        self._coding, self._ridge, self._must_stop = coding, ridge, must_stop
        self._unit, self._sizes = _units(self._rows)
        self._seen = labels[:, None] == np.arange(len(coding))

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

    def is_separated(self, x: Floats, movable: Mask) -> bool:
        """Whether the `movable` variables have a direction that only certain outcomes feel."""
        occurring = np.broadcast_to(self._seen.any(axis=0), self._seen.shape)
        uncertain = self._seen | (self._at(x).chances > _CERTAIN)
        return bool(
            self._independent(uncertain & occurring, movable).sum()
            < self._independent(occurring, movable).sum()
        )

    def _at(self, x: Floats, negligible: float = 0.0) -> _Point:
        scores = self._rows @ x @ self._coding.T
        likeliest = scores.argmax(axis=1)[:, None] == np.arange(len(self._coding))
        scores -= scores[likeliest][:, None]
        odds = np.exp(scores)
        kept = self._seen | (odds * self._sizes[:, None] >= negligible)
        others = odds * (kept & ~likeliest)
        rest, top = others.sum(axis=1, keepdims=True), likeliest @ self._coding
        value = 2 * self._weights @ (np.log1p(rest[:, 0]) - scores[self._seen])
        shift = (others @ self._coding - rest * top) / (1 + rest)
        residuals = self._weights[:, None] * (self._coding[self._labels] - top - shift)
        chances, value = (others + likeliest) / (1 + rest), value + np.vdot(self._ridge * x, x)
        return _Point(x, float(value), kept, chances, top, shift, residuals)

    def _step(self, point: _Point, lower: Floats, upper: Floats) -> tuple[Floats, float, bool]:
        """Newton's step in the variables that no bound holds, and what it would gain.

        It is trusted if it has the digits, and leaves each of the others pressed on its bound.
        """
        x = point.x
        neg_gradient = self._rows.T @ point.residuals - self._ridge * x
        root = _gram_root(self._hessian_rows(point))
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

    def _hessian_rows(self, point: _Point) -> Iterator[Floats]:
        yield np.diag(np.sqrt(self._ridge.ravel()))
        for rows, classes in self._outcomes(point.kept):
            spread = self._coding[classes] - point.top[rows] - point.shift[rows]
            spread *= np.sqrt(self._weights[rows] * point.chances[rows, classes])[:, None]
            yield _outer(self._rows[rows], spread)

    def _outcomes(self, chosen: Mask) -> Iterator[tuple[Indices, Indices]]:
        rows, classes = np.nonzero(chosen)
        count = max(_BLOCK // self._ridge.size, 4 * self._ridge.size)
        for at in range(0, len(rows), count):
            if self._must_stop():
                raise TimeoutError
            yield rows[at : at + count], classes[at : at + count]

    def _independent(self, outcomes: Mask, among: Mask) -> Mask:
        """As many of these variables as the outcomes' margins tell apart, whatever their size."""
        found = np.zeros(among.shape, dtype=bool)
        if among.any() and (rivals := outcomes & ~self._seen).any():
            root = _gram_root(
                _outer(
                    self._rows[rows] / self._sizes[rows, None],
                    self._coding[classes] - self._coding[self._labels[rows]],
                )
                for rows, classes in self._outcomes(rivals)
            )
            noise = _SPANNED * (4 + rivals.sum() ** 0.5)
            found.flat[np.flatnonzero(among)[_pivots(root[:, among.ravel()], noise)]] = True
        return found

    def _shrinkage(self, point: _Point, step: Floats) -> float:
        """As `Loss.shrinkage`: below 1, the step's first-order probabilities are a dual point."""
        change = self._rows @ step
        mean = np.einsum("ij,ij->i", point.top + point.shift, change)
        return float((mean[:, None] - change @ self._coding.T)[point.kept].max())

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


def _outer(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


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
