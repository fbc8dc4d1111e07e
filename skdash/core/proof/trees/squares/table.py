"""Some candidates of a least-squares problem, laid out for its tree: G, and G⁻¹ for the bounds."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.squares import (
    EPSILON,
    EXTENDED_ERROR,
    ROUNDINGS,
    Squares,
    collinear_set,
    sweep_independent,
)

# In double, a pivot below this is set aside, and the data has to show that it is 0.
_FLAT = 1e-10
# No more than this is left of a column that a bound takes for collinear, whatever its rounding.
_MOST_LEAK = 1e-12
# The entries of all the null vectors that a tree may have to keep.
_NULL_ENTRIES = 2e7
# What an operation in double-double costs, in those of double.
_EXTENDED_WORK = 8
# The most columns for which `Inverse.share` is worth an eigenvalue.
_WIDEST_SHARE = 300
# Past this many columns, the budget is polled between the steps of an inverse.
_UNINTERRUPTED = 1000


class Inverse(NamedTuple):
    """The fit to all the columns, from which the tree drops some.

    Attributes
    ----------
    matrix : ndarray of shape (1 or 2, p + 1, p + 1)
        [[H, β], [β', RSS]], with H the inverse of G on a basis of the columns and 0 elsewhere.
    nulls : ndarray of shape (1 or 2, q, p)
        A null vector of G for each column that is not in the basis.
    error, spread : float
        The rounding of G and the trace of H. Their product bounds the error of a node's bound.
    leak : float
        The length of what the columns leave along a null vector whose least entry is 1.
    share : float
        H is at most diag(H) / share; 0 if that is not known.
    """

    matrix: Floats
    nulls: Floats
    error: float
    spread: float
    leak: float
    share: float = 0.0

    @property
    def error_bound(self) -> float:
        """What rounding may cost a bound, as a share of the total sum of squares."""
        return self.error * self.spread

    def variances(self) -> Floats:
        """The diagonal of G's pseudo-inverse, roughly."""
        inverse, basis = self.matrix[0, :-1, :-1], np.linalg.qr(self.nulls[0].T)[0]
        moved = inverse @ basis
        change = np.einsum("ij,ij->i", basis @ (basis.T @ moved) - 2 * moved, basis)
        return np.maximum(inverse.diagonal() + change, 1e-3)


class Table:
    """The candidates `index`, scaled by powers of two so that G has a diagonal near 1.

    Attributes
    ----------
    gram : ndarray of shape (1, p + 1, p + 1)
        G, bordered by the response.
    value : float
        The problem's objective for 1 of the table's.
    box : ndarray of shape (2, p), or None
        The bounds, if there are any.
    """

    def __init__(self, problem: QuadraticProblem, index: Indices) -> None:
        assert problem.squares is not None
        self.squares: Squares = problem.squares
        self.index, p = index, len(index)
        gram = np.empty((p + 1, p + 1))
        gram[:p, :p] = problem.sigma.block(index)
        gram[p, :p] = gram[:p, p] = problem.mu[index] / 2
        gram[p, p] = problem.constant
        diagonal = gram.diagonal()
        self._unit = unit = np.exp2(-np.round(np.log2(np.where(diagonal > 0, diagonal, 1)) / 2))
        self.gram, self.value = self._scaled(gram[None]), unit[p] ** -2
        box = np.array([problem.lower[index], problem.upper[index]]) * (unit[p] / unit[:p])
        self.box = box if np.isfinite(box).any() else None
        self._ridge = problem.sigma.specific[index] * unit[:p] ** 2
        self._magnitude = self.squares.magnitude[index] * unit[:p]
        self._suspects: list[Indices] = []
        self._extended: Floats | None = None
        self._inverses: dict[bool, Inverse | None] = {}

    @classmethod
    def of(cls, problem: QuadraticProblem, index: Indices) -> Table:
        """A table with these candidates and few more. That of all of them is made only once."""
        assert problem.squares is not None
        known: Table | None = problem.squares.known.get("table")
        if known is not None and 0.8 * len(known.index) <= len(index) <= len(known.index):
            positions = known.positions(index).clip(max=len(known.index) - 1)
            if (known.index[positions] == index).all():
                return known
        table = cls(problem, index)
        if known is None and len(index) == np.count_nonzero(~problem.exclude):
            problem.squares.known["table"] = table
        return table

    def positions(self, candidates: Indices) -> Indices:
        """The table's columns for these candidates."""
        return np.searchsorted(self.index, candidates)

    def suspects(self, stop: Callable[[], bool]) -> list[Indices]:
        """Sets of candidates that are nearly collinear, but not exactly."""
        self.inverse(False, stop)
        return self._suspects

    def spread(self, stop: Callable[[], bool]) -> float:
        """The trace of the inverse of G is at most this on any independent columns."""
        inverse = self.inverse(False, stop) if len(self.index) <= self.squares.rows else None
        if inverse is None or (np.count_nonzero(inverse.nulls[0], axis=0) > 1).any():
            return np.inf
        return inverse.spread * _imbalance(inverse.nulls[0]) ** 2

    def inverse_work(self, extended: bool) -> float:
        """The work that is left to do for `inverse`."""
        if extended in self._inverses:
            return 0.0
        cube = len(self.index) ** 3
        return self.extended_work + _EXTENDED_WORK * cube if extended else cube / 4

    @property
    def extended_work(self) -> float:
        """The work that is left to do for `extended`."""
        products = self.squares.rows * len(self.index) ** 2 / 2
        return _EXTENDED_WORK * products if self._extended is None else 0.0

    @property
    def can_bound(self) -> bool:
        """Whether the columns are not so many more than the rows that no node has a bound."""
        extra = 0 if self._ridge.any() else max(len(self.index) - self.squares.rows, 0)
        return extra <= self.squares.rows and self._can_keep(extra)

    def extended(self, stop: Callable[[], bool]) -> Floats | None:
        """`gram` in double-double; None if `stop` ended the work."""
        if self._extended is None:
            gram = self.squares.gram(self.index, stop)
            self._extended = None if stop() else self._scaled(gram)
        return self._extended

    def inverse(self, extended: bool, stop: Callable[[], bool]) -> Inverse | None:
        """The fit to all the columns; None if that precision cannot resolve it, or on `stop`."""
        if extended not in self._inverses:
            found = self._extended_inverse(stop) if extended else self._double_inverse(stop)
            if found is None and stop():
                return None
            if found is not None:
                found = found._replace(leak=found.leak * _imbalance(found.nulls[0]))
            self._inverses[extended] = found
        return self._inverses[extended]

    def collinear_set(self, members: Indices) -> Indices:
        """The last of these columns and those that it is collinear with; or none, if it is not."""
        index = self.index[members]
        return members[collinear_set(self.squares.gram(index), self.squares.rounding[index])]

    def _scaled(self, gram: Floats) -> Floats:
        gram *= self._unit
        gram *= self._unit[:, None]
        return gram

    def _can_keep(self, nulls: int) -> bool:
        return nulls**2 * len(self.index) / 2 <= _NULL_ENTRIES

    @property
    def _null_rounding(self) -> Floats:
        """The length that a bound treats as 0: the rounding of float64, even for float32 data."""
        return np.minimum(ROUNDINGS * EPSILON * self._magnitude, _MOST_LEAK)

    def _double_inverse(self, stop: Callable[[], bool]) -> Inverse | None:
        gram, p = self.gram[0], len(self.index)
        factor, order, rank, _ = lapack.dpstrf(gram[:p, :p].T, tol=_FLAT, lower=True)
        basis, rest = order[:rank] - 1, order[rank:] - 1
        is_long = p > _UNINTERRUPTED
        if not rank or not self._can_keep(len(rest)) or (is_long and stop()):
            return None
        root = np.tril(lapack.dtrtri(factor[:rank, :rank], lower=True)[0])
        if is_long and stop():
            return None
        matrix, projection = np.zeros((1, p + 1, p + 1)), root @ gram[basis, p]
        inverse = root.T @ root
        matrix[0][np.ix_(basis, basis)] = inverse
        matrix[0, p, basis] = matrix[0, basis, p] = projection @ root
        matrix[0, p, p] = gram[p, p] - projection @ projection
        nulls = np.zeros((p, len(rest)))
        nulls[rest, np.arange(len(rest))] = 1.0
        nulls[basis] = -(factor[rank:, :rank] @ root).T
        leak = self._verified(nulls, basis, root) if len(rest) else 0.0
        if leak is None:
            return None
        nulls = np.ascontiguousarray(nulls.T[None])
        spread = float(inverse.trace())
        share = _share(inverse) if rank == p <= _WIDEST_SHARE and spread < 1e8 else 0.0
        return Inverse(matrix, nulls, self.squares.error, spread, leak, share)

    def _verified(self, nulls: Floats, basis: Indices, root: Floats) -> float | None:
        """Refine the null vectors on the data, in place. Their leak; None if one is not null."""
        squares, unit = self.squares, self._unit[:-1, None]
        left = squares.combine(self.index, unit * nulls)
        gradient = unit * squares.lift(left)[self.index] + self._ridge[:, None] * nulls
        nulls[basis] -= root.T @ (root @ gradient[basis])
        rounding = self._null_rounding @ np.abs(nulls)
        inflation = np.ones(len(nulls))
        inflation[basis] = np.linalg.norm(root, axis=0)
        nulls[np.abs(nulls) <= np.outer(inflation, rounding)] = 0.0
        left = squares.combine(self.index, unit * nulls)
        lengths = np.sqrt(np.einsum("ij,ij->j", left, left) + self._ridge @ nulls**2)
        for vector in np.abs(nulls.T[lengths > rounding]):
            order = np.argsort(-vector, kind="stable")
            self._suspects.append(self.index[order[vector[order] > 1e-4 * vector.max()]])
        if self._suspects:
            return None
        return float(np.max(lengths / np.linalg.norm(nulls, axis=0))) + EPSILON

    def _extended_inverse(self, stop: Callable[[], bool]) -> Inverse | None:
        if (gram := self.extended(stop)) is None:
            return None
        table, p = gram.copy(), len(self.index)
        basis, rest = sweep_independent(table, self._null_rounding, np.arange(p), stop)
        if stop() or not self._can_keep(len(rest)):
            return None
        nulls = np.zeros((2, len(rest), p))
        nulls[:, :, basis] = -table[:, rest[:, None], basis]
        inflation = np.sqrt(np.abs(table[0].diagonal()[:p]))
        lengths = inflation[rest] + EXTENDED_ERROR**0.5
        nulls[:, np.abs(nulls[0]) <= np.outer(lengths, inflation)] = 0.0
        nulls[0, np.arange(len(rest)), rest] = 1.0
        table[:, :p, :p] *= -1
        table[:, rest] = table[:, :, rest] = 0.0
        spread, leak = float(table[0].diagonal()[:p].sum()), float(lengths.max(initial=0.0))
        return Inverse(table, nulls, EXTENDED_ERROR, spread + 1, leak)


def _share(inverse: Floats) -> float:
    root = np.sqrt(inverse.diagonal())
    return 0.9999 / float(np.linalg.eigvalsh(inverse / np.outer(root, root))[-1])


def _imbalance(nulls: Floats) -> float:
    """The most by which a null vector is longer than its least entry that is not 0.

    A column with a small part in a collinear set leaves the others nearly collinear, so a subset
    without it can have coefficients this much larger.
    """
    sizes = np.abs(nulls)
    least = np.where(sizes > 0, sizes, np.inf).min(axis=1, initial=np.inf)
    return float(np.max(np.linalg.norm(sizes, axis=1) / least, initial=1.0))
