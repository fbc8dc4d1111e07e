"""A problem as the arrays of a mixed-integer program, in units that suit a solver's tolerances."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.quadratic import LowRank

# A larger bound, as the coefficient of a binary, lets x leak through the integer tolerance.
LARGEST_LINK = 256.0
# Eigenvalues below this share of the largest are rounding.
_RANK_TOLERANCE = 1e-14


class Squares(NamedTuple):
    """The objective as ‖factor @ x − target‖² + diagonal @ x² − linear @ x + constant."""

    factor: Floats
    target: Floats
    diagonal: Floats
    linear: Floats
    constant: float


class Extension(NamedTuple):
    """Further variables v, with low ≤ matrix @ (x̃, held, v) ≤ high and cost'v in the objective.

    Of each of the `pairs`, at most one is non-zero.
    """

    matrix: sparse.csr_array
    low: Floats
    high: Floats
    least: Floats
    most: Floats
    cost: Floats
    is_binary: Mask
    pairs: Indices


def candidates(problem: QuadraticProblem) -> Indices:
    """The candidates that need variables: not those that are excluded, or can only be 0."""
    idle = (problem.lower == 0) & (problem.upper == 0) & ~problem.include
    return np.flatnonzero(~problem.exclude & ~idle)


def is_link(bound: Floats | float) -> Mask:
    """Whether ±x ≤ bound · held belongs in the model: for any buy-in, and for a modest cap."""
    return np.asarray((bound != 0) & (bound <= LARGEST_LINK))


class Formulation:
    """The problem on its `candidates`, with x = columns ∘ x̃ and objective = unit · f̃.

    f̃ = x̃'Q x̃ − mu'x̃ + constant. Nothing of size p × p is made until `matrix` is asked for.

    Attributes
    ----------
    lower, upper : ndarray
        Bounds on an entry that is held.
    least, most : ndarray
        Bounds on the variable, which is 0 when it is not held.
    rows, low, high : ndarray
        The linear constraints low ≤ rows @ x̃ ≤ high.
    extension : Extension or None
        A solver reports its binaries after those of being held.
    """

    extension: Extension | None = None

    def __init__(self, problem: QuadraticProblem, unit: float) -> None:
        index, scaling = candidates(problem), problem.scaling
        self._sigma, self.index, self.unit = problem.sigma, index, unit
        self.size, self.k, self.min_k = len(index), problem.k, problem.selection.min_k
        self.columns = columns = scaling.columns[index]
        self.mu, self.constant = problem.mu[index] * columns / unit, problem.constant / unit
        self.lower, self.upper = problem.lower[index] / columns, problem.upper[index] / columns
        self.least, self.most = (bound[index] / columns for bound in problem.box())
        self.include, self.has_buy_in = problem.include[index], problem.has_buy_in[index]
        self.rows = problem.rows.matrix[:, index] * columns / scaling.rows[:, None]
        self.low, self.high = problem.rows.lower / scaling.rows, problem.rows.upper / scaling.rows

    @property
    def is_factored(self) -> bool:
        """Whether Σ came as a factor, which should not be expanded."""
        return isinstance(self._sigma, LowRank)

    @property
    def entries(self) -> int:
        """How many numbers the factor of `squares` has at most."""
        low_rank = self._sigma.low_rank
        return self.size * (self.size if low_rank is None else low_rank.rank)

    @property
    def needs_sos(self) -> Mask:
        """The optional entries whose bounds are too wide to switch them off."""
        return (np.maximum(-self.least, self.most) > LARGEST_LINK) & ~self.include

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

    def extended(self, x: Floats) -> Floats:
        """The variables of `extension` at the problem's x."""
        return np.zeros(0)

    def choice(self, binaries: Mask) -> Indices:
        """What a solver's binaries choose: the candidates that are held."""
        return self.index[binaries]

    def barring(self, held: Mask) -> tuple[Floats, float]:
        """The cut that rules out a support, and the smaller ones that it contains as points."""
        burden = held & self.has_buy_in
        return (~held).astype(float) - burden, 1.0 - burden.sum()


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
