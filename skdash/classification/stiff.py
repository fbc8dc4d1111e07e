"""The logistic and the multinomial loss, for Newton's method among huge cells."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from skdash.core import Floats, Indices, Mask
from skdash.selection.refits.stiff import Point, StiffNewton

# An outcome less likely than this may be separated from its row.
_CERTAIN = 1e-8


@dataclass(frozen=True, eq=False)
class _Point(Point):
    """`chances` has a line for each row.

    The scores of an outcome, less their mean under those chances, are its line of `coding` less the
    row's `top` line and its `shift`.
    """

    chances: Floats
    top: Floats
    shift: Floats


class StiffFit(StiffNewton[_Point]):
    """The classes' scores are ``columns.T @ x @ coding.T``. `coding` has a line for each class."""

    def __init__(
        self,
        columns: Floats,
        labels: Indices,
        weights: Floats,
        coding: Floats,
        ridge: Floats,
        must_stop: Callable[[], bool] = bool,
    ) -> None:
        super().__init__(columns, weights, ridge, must_stop)
        self._labels, self._coding = labels, coding
        self._seen = labels[:, None] == np.arange(len(coding))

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
        return _Point(x, float(value), kept, residuals, chances, top, shift)

    def _hessian_rows(self, point: _Point) -> Iterator[Floats]:
        for rows, classes in self._outcomes(point.kept):
            spread = self._coding[classes] - point.top[rows] - point.shift[rows]
            spread *= np.sqrt(self._weights[rows] * point.chances[rows, classes])[:, None]
            yield _outer(self._rows[rows], spread)

    def _outcomes(self, chosen: Mask) -> Iterator[tuple[Indices, Indices]]:
        rows, classes = np.nonzero(chosen)
        return ((rows[at], classes[at]) for at in self._blocks(len(rows)))

    def _margins(self, outcomes: Mask) -> Iterator[Floats]:
        for rows, classes in self._outcomes(outcomes & ~self._seen):
            yield _outer(
                self._rows[rows] / self._sizes[rows, None],
                self._coding[classes] - self._coding[self._labels[rows]],
            )

    def _shrinkage(self, point: _Point, step: Floats) -> float:
        change = self._rows @ step
        mean = np.einsum("ij,ij->i", point.top + point.shift, change)
        return float((mean[:, None] - change @ self._coding.T)[point.kept].max())


def _outer(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
