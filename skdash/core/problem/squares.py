"""A problem that is a sum of squares, and can go back to its data for the digits that Σ has lost.

Σ = A'A squares the condition number of A, and holds a residual only to 1e-16 of the total. So a
column is one of three kinds, by what is left of it given some others:

- no more than the rounding of their values: it is *collinear*, and never held with them;
- less than one part in `CONDITION_LIMIT`: it is *unresolved*, and no proof gets past it;
- more: it is an ordinary column, though Σ alone may not show that.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels._extended import sweep

CONDITION_LIMIT = 1.5e10
# What rounding may add to z'Gz, over z'z, for a Gram matrix of unit columns in double-double.
EXTENDED_ERROR = 1e-30
# A column is collinear when no more is left of it than this many roundings of float64.
ROUNDINGS = 8
EPSILON = float(np.finfo(float).eps)


class Fitted(NamedTuple):
    """The optimum on some candidates, at the accuracy of the data.

    Attributes
    ----------
    held, values
        Its non-zeros.
    objective : float
    resolution : float
        The rounding of the response: an objective, or a gap, no larger than this counts as 0.
    unresolved : ndarray of int
        Those of them, if any, that are too nearly collinear to be resolved.
    """

    held: Indices
    values: Floats
    objective: float
    resolution: float
    unresolved: Indices

    def x(self, p: int) -> Floats:
        """All p entries."""
        x = np.zeros(p)
        x[self.held] = self.values
        return x


class Squares(Protocol):
    """The objective as ‖Ax − r‖² + Σ specific·x², where each column of A has length 1 or 0.

    Attributes
    ----------
    rows : int
        The rank of A is at most this.
    error : float
        What rounding may add to x'Σx, over x'x.
    rounding : ndarray of shape (p,)
        The length within which each column is known, in the type that it was given in.
    magnitude : ndarray of shape (p,)
        Each column's length before it was centred, which the rounding of a sum is relative to.
    unresolved : set of int
        Proofs add the columns that stopped them.
    known : dict
        Proofs keep here what they have worked out for every k.
    """

    rows: int
    error: float
    rounding: Floats
    magnitude: Floats
    unresolved: set[int]
    known: dict[str, Any]

    def fit(self, index: Indices) -> Fitted:
        """The optimum on these sorted candidates, without those that are collinear or useless."""

    def negative_gradient(self, fit: Fitted) -> tuple[Floats, float]:
        """A'e and ‖e‖, to their own rounding, for e = r − Ax at the optimum that `fit` rounds."""

    def columns(self, index: Indices) -> Floats:
        """A[:, index]."""

    def lift(self, vectors: Floats) -> Floats:
        """A' @ vectors, for one vector or several side by side."""

    def combine(self, index: Indices, coefficients: Floats) -> Floats:
        """A[:, index] @ coefficients, for several side by side."""

    def gram(self, index: Indices, stop: Callable[[], bool] = bool) -> Floats:
        """[[Σ, μ/2], [μ'/2, constant]] on these candidates, in double-double.

        It is left unfinished once `stop` returns True.
        """


def sweep_independent(
    gram: Floats, rounding: Floats, columns: Indices, stop: Callable[[], bool] = bool
) -> tuple[Indices, Indices]:
    """Sweep those of `columns` that are not collinear, and return them and the others.

    This is the sweep operator (Goodnight, 1979) with diagonal pivoting: the column with the largest
    residual, in units of its `rounding`, goes first. A tie goes to the earliest.
    """
    high, swept, collinear = gram[0], list[int](), list[int]()
    merit = np.zeros(len(high))
    merit[columns] = (rounding[columns] * (1 + 1e-9 * np.arange(len(columns)))) ** -2.0
    waiting = np.asarray(columns)
    while len(waiting) and not stop():
        j = waiting[np.argmax(high.diagonal()[waiting] * merit[waiting])]
        waiting = waiting[waiting != j]
        if is_collinear(high, rounding, swept, j):
            collinear.append(j)
        else:
            sweep(gram, j)
            swept.append(j)
    return np.array(swept, dtype=np.intp), np.array(collinear, dtype=np.intp)


def is_collinear(table: Floats, rounding: Floats, swept: Indices | list[int], j: int) -> bool:
    """Whether what the swept columns leave of column j is within the rounding of all the terms."""
    return bool(table[j, j] <= (rounding[j] + np.abs(table[j, swept]) @ rounding[swept]) ** 2)


def collinear_set(gram: Floats, rounding: Floats) -> Indices:
    """The last column and those that it is collinear with; or none, if it is not."""
    last = len(rounding) - 1
    swept, _ = sweep_independent(gram, rounding, np.arange(last))
    if not is_collinear(gram[0], rounding, swept, last):
        return swept[:0]
    return np.append(swept[np.abs(gram[0, last, swept]) > rounding[last]], last)


def unresolved_set(table: Floats, swept: Indices) -> Indices:
    """The swept column that the others leave least of, and those others; or none, if resolved."""
    inverse = -table[np.ix_(swept, swept)]
    if inverse.diagonal().max(initial=0.0) <= CONDITION_LIMIT**2:
        return swept[:0]
    worst = np.argmax(inverse.diagonal())
    return np.sort(swept[np.abs(inverse[worst]) > inverse[worst, worst] / CONDITION_LIMIT])
