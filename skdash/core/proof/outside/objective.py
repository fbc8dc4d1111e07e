"""The quadratic objective, in units that suit an outside solver's tolerances."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.quadratic import LowRank

# Eigenvalues below this share of the largest are rounding.
_RANK_TOLERANCE = 1e-14


class Squares(NamedTuple):
    """The objective as ‖factor @ x − target‖² + diagonal @ x² − linear @ x + constant."""

    factor: Floats
    target: Floats
    diagonal: Floats
    linear: Floats
    constant: float


class Objective:
    """A problem's objective on the entries `index`, as unit · f̃ with x = scaling.columns ∘ x̃.

    f̃ = x̃'Q x̃ − mu'x̃ + constant. Nothing of size p × p is made until `matrix` is asked for.
    """

    def __init__(self, problem: QuadraticProblem, index: Indices, unit: float) -> None:
        self._sigma, self.index, self.size, self.unit = problem.sigma, index, len(index), unit
        self.columns = problem.scaling.columns[index]
        self.mu, self.constant = problem.mu[index] * self.columns / unit, problem.constant / unit

    @property
    def is_factored(self) -> bool:
        """Whether Σ came as a factor, which should not be expanded."""
        return isinstance(self._sigma, LowRank)

    @property
    def entries(self) -> int:
        """How many numbers the factor of `squares` has at most."""
        low_rank = self._sigma.low_rank
        return self.size * (self.size if low_rank is None else low_rank.rank)

    def matrix(self) -> Floats:
        """Q as an array."""
        return self._sigma.block(self.index) * np.outer(self.columns, self.columns / self.unit)

    @cached_property
    def factors(self) -> tuple[Floats, Floats]:
        """(G, d) with Q = G'G + diag(d), and as much in d as is cheaply known to fit there."""
        low_rank, scale = self._sigma.low_rank, self.columns / np.sqrt(self.unit)
        if low_rank is not None and low_rank.rank < self.size:
            part = low_rank.columns(self.index)
            factor = part.factor.toarray() if part.is_sparse else part.factor
            factor = factor if part.offset is None else factor - np.outer(*part.offset)
            return factor * scale, part.specific * scale**2
        specific = self._sigma.specific[self.index]
        if not specific.any():
            specific = specific + _noise_level(self._sigma.block(self.index))
        diagonal = specific * scale**2
        return _factorise(self.matrix(), diagonal), diagonal

    def squares(self) -> Squares:
        """The objective with the square completed, so that its terms are no larger than it."""
        factor, diagonal = self.factors
        plain = diagonal == 0
        # Only what the diagonal cannot hold back needs to go inside the squares.
        inside = plain if plain.any() else ~plain
        target = np.linalg.lstsq(factor[:, inside].T, self.mu[inside] / 2, rcond=1e-7)[0]
        linear = self.mu - 2 * target @ factor
        linear[np.abs(linear) <= 1e-12 * np.abs(self.mu).max()] = 0.0
        return Squares(factor, target, diagonal, linear, self.constant - float(target @ target))


def _noise_level(matrix: Floats) -> float:
    """λmin where it is repeated, as in a spiked model: taking it out lowers the rank. Else 0."""
    values = np.linalg.eigvalsh(matrix)
    rounding = _RANK_TOLERANCE * values[-1]
    repeated = len(values) > 2 and values[2] - values[0] <= rounding and values[0] > 1e4 * rounding
    return float(values[0]) if repeated else 0.0


def _factorise(matrix: Floats, diagonal: Floats) -> Floats:
    """G with G'G = matrix − diag(diagonal) and as few rows as its rank, by pivoted Cholesky."""
    tolerance = _RANK_TOLERANCE * len(matrix) * matrix.diagonal().max()
    triangle, pivots, rank, _ = linalg.lapack.dpstrf(matrix - np.diag(diagonal), tol=tolerance)
    return np.asarray(np.triu(triangle)[:rank, np.argsort(pivots)])
