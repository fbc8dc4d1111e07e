"""Σ behind one small interface: dense, or low rank plus diagonal."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import blas

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels._sparse_product import dense_product
from skdash.core.problem import spectrum

# The largest Gram matrix that is formed from a sparse matrix: 128 MB.
_SPARSE_GRAM_COLUMNS = 4000


@dataclass(frozen=True, eq=False)
class FactorCovariance:
    """The covariance B·F·B' + diag(specific) of a factor model, which is never expanded.

    It stands for Σ in `solve` and in the portfolios. Tables and Series are matched by their
    labels, in any order, and follow the loadings.

    Parameters
    ----------
    loadings : array-like or DataFrame of shape (p, n_factors)
        B: each candidate's exposure to each factor.
    specific : float, array-like or Series of shape (p,)
        Each candidate's own variance, at least 0, in the units and for the period of F.
    factor_covariance : array-like of shape (n_factors, n_factors) or (n_factors,), default=None
        F, or its diagonal. With None the factors are uncorrelated and of unit variance. It may be
        singular, and eigenvalues that rounding has made negative are raised to 0.

    See Also
    --------
    PrincipalFactors : Estimates one from returns.

    Examples
    --------
    >>> from skdash import DashPortfolio, FactorCovariance
    >>> risk = FactorCovariance(loadings=[[1.0], [0.5], [-1.0]], specific=0.1)
    >>> risk.shape
    (3, 3)
    >>> model = DashPortfolio(k=2, objective="min_variance").fit_moments(None, risk)
    >>> model.weights_.round(2).tolist()
    [0.5, 0.0, 0.5]
    """

    loadings: ArrayLike
    specific: ArrayLike
    factor_covariance: ArrayLike | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix that this stands for."""
        p = np.shape(self.loadings)[0]
        return p, p


class Quadratic(ABC):
    """A positive semidefinite p × p matrix Σ. No method changes the arrays it was given.

    Attributes
    ----------
    specific : ndarray of shape (p,)
        A diagonal that is known to leave Σ − diag(specific) positive semidefinite.
    separable : ndarray of shape (p,), or None
        A larger one, if a proof has found it. It holds on the candidates where it is not NaN.
    """

    specific: Floats
    separable: Floats | None = None

    @property
    def size(self) -> int:
        """The number of candidates, p."""
        return len(self.specific)

    @property
    @abstractmethod
    def diagonal(self) -> Floats:
        """diag(Σ)."""

    @property
    @abstractmethod
    def low_rank(self) -> LowRank | None:
        """Σ as low rank plus diagonal, if it has that form."""

    @property
    @abstractmethod
    def smallest_eigenvalue(self) -> float:
        """An estimate of λmin(Σ), at least 0. It is not a bound: no proof may rest on it."""

    @abstractmethod
    def matvec(self, x: Floats) -> Floats:
        """Σx, for x of shape (p,) or (p, q)."""

    @abstractmethod
    def product(self, index: Indices, values: Floats) -> Floats:
        """Σ[:, index] @ values, for values of shape (len(index), q)."""

    @abstractmethod
    def rows(self, index: Indices) -> Floats:
        """A new array Σ[index, :]."""

    @abstractmethod
    def block(self, index: Indices) -> Floats:
        """A new array Σ[index, index]."""

    @abstractmethod
    def restrict(self, index: Indices) -> Quadratic:
        """Σ[index, index] as a `Quadratic`."""

    @abstractmethod
    def times(self, multiple: float) -> Quadratic:
        """multiple · Σ, for a multiple of at least 0."""

    def form(self, x: Floats) -> float:
        """x'Σx, from the non-zeros of x alone."""
        held = np.flatnonzero(x)
        return float(x[held] @ self.restrict(held).matvec(x[held]))


class Dense(Quadratic):
    """Σ as a symmetric array."""

    def __init__(self, matrix: Floats, specific: Floats | None = None) -> None:
        self.matrix = matrix
        self.specific = np.zeros(len(matrix)) if specific is None else specific

    @cached_property
    def diagonal(self) -> Floats:
        return self.matrix.diagonal().copy()

    @cached_property
    def low_rank(self) -> LowRank | None:
        found = spectrum.spikes(self.matrix)
        return None if found is None else LowRank(found[0], np.full(self.size, found[1]))

    @cached_property
    def near_low_rank(self) -> LowRank | None:
        """An approximation that may guide a heuristic, if Σ is mostly of low rank."""
        found = spectrum.near_spikes(self.matrix)
        return None if found is None else LowRank(*found)

    @cached_property
    def smallest_eigenvalue(self) -> float:
        if self.low_rank is not None:
            return self.low_rank.smallest_eigenvalue
        return spectrum.smallest_eigenvalue(self.matrix)

    def matvec(self, x: Floats) -> Floats:
        return self.matrix @ x

    def product(self, index: Indices, values: Floats) -> Floats:
        return (values.T @ self.matrix[index]).T

    def rows(self, index: Indices) -> Floats:
        return self.matrix[index]

    def block(self, index: Indices) -> Floats:
        return self.matrix[np.ix_(index, index)]

    def restrict(self, index: Indices) -> Quadratic:
        part = Dense(self.block(index), self.specific[index])
        known = self.__dict__.get("low_rank")
        if known is not None and known.rank < len(index):
            part.low_rank = known.columns(index)
        return part

    def times(self, multiple: float) -> Quadratic:
        return self if multiple == 1 else Dense(multiple * self.matrix, multiple * self.specific)


class LowRank(Quadratic):
    """Σ = G'G + diag(specific), with G = factor − outer(*offset) of shape (rank, p).

    `factor` is an array or a sparse CSC matrix. The offset centres a sparse matrix without
    filling it in; a dense factor is centred beforehand and has none.
    """

    def __init__(
        self, factor: Any, specific: Floats, offset: tuple[Floats, Floats] | None = None
    ) -> None:
        self.factor = factor
        self.specific = specific
        self.offset = offset

    @property
    def rank(self) -> int:
        """The number of rows of G."""
        return int(self.factor.shape[0])

    @property
    def is_sparse(self) -> bool:
        """Whether `factor` is a sparse matrix."""
        return bool(sparse.issparse(self.factor))

    @cached_property
    def diagonal(self) -> Floats:
        if not self.is_sparse:
            return np.einsum("ij,ij->j", self.factor, self.factor) + self.specific
        squares = np.asarray(self.factor.multiply(self.factor).sum(axis=0)).ravel()
        if self.offset is not None:
            left, right = self.offset
            squares = squares + right * ((left @ left) * right - 2 * (self.factor.T @ left))
        return np.maximum(squares, 0.0) + self.specific

    @property
    def low_rank(self) -> LowRank:
        return self

    @cached_property
    def smallest_eigenvalue(self) -> float:
        if self.rank >= self.size and self.size <= _SPARSE_GRAM_COLUMNS:
            return spectrum.smallest_eigenvalue(self.block(np.arange(self.size)))
        return float(self.specific.min())

    def project(self, x: Floats) -> Floats:
        """Gx, for x of shape (p,) or (p, q)."""
        product = self.factor @ x
        if self.offset is not None:
            product -= np.multiply.outer(self.offset[0], self.offset[1] @ x)
        return np.asarray(product)

    def lift(self, z: Floats) -> Floats:
        """G'z, for z of shape (rank,) or (rank, q)."""
        product = self.factor.T @ z if self.is_sparse else (z.T @ self.factor).T
        if self.offset is not None:
            product -= np.multiply.outer(self.offset[1], self.offset[0] @ z)
        return np.asarray(product)

    def with_specific(self, specific: Floats) -> LowRank:
        """The same G with another diagonal."""
        return LowRank(self.factor, specific, self.offset)

    def columns(self, index: Indices | slice) -> LowRank:
        """Σ[index, index], still in factor form."""
        offset = None if self.offset is None else (self.offset[0], self.offset[1][index])
        return LowRank(self.factor[:, index], self.specific[index], offset)

    def matvec(self, x: Floats) -> Floats:
        return self.lift(self.project(x)) + (self.specific * x.T).T

    def product(self, index: Indices, values: Floats) -> Floats:
        product = self.lift(self.columns(index).project(values))
        product[index] += self.specific[index, None] * values
        return product

    def rows(self, index: Indices) -> Floats:
        part = self.columns(index)
        rows = part._cross(self) if self.is_sparse else self.lift(part.factor).T
        rows[np.arange(len(index)), index] += self.specific[index]
        return rows

    def block(self, index: Indices) -> Floats:
        return self.columns(index).expand()

    def expand(self) -> Floats:
        """Σ as a new p × p array."""
        matrix = self._cross(self)
        matrix[np.diag_indices(self.size)] += self.specific
        return matrix

    def restrict(self, index: Indices) -> Quadratic:
        part = self.columns(index)
        return from_factor(part.factor, part.specific, part.offset)

    def times(self, multiple: float) -> Quadratic:
        if multiple == 1:
            return self
        root = np.sqrt(multiple)
        offset = None if self.offset is None else (root * self.offset[0], self.offset[1])
        return LowRank(root * self.factor, multiple * self.specific, offset)

    def _cross(self, other: LowRank) -> Floats:
        """G' times the G of other columns of the same matrix."""
        if not self.is_sparse:
            return np.ascontiguousarray(self.factor.T @ other.factor)
        cross = dense_product(self.factor.T.tocsr(), other.factor.tocsr())
        if self.offset is not None and other.offset is not None and cross.size:
            left, right = self.offset
            ours = np.array([right, self.factor.T @ left])
            theirs = np.array([other.lift(left), other.offset[1]])
            blas.dgemm(-1.0, theirs, ours, 1.0, cross.T, trans_a=True, overwrite_c=True)
        return cross


def from_factor(
    factor: Any, specific: Floats, offset: tuple[Floats, Floats] | None = None
) -> Quadratic:
    """G'G + diag(specific) in its cheaper form, with G as in `LowRank`.

    The Gram matrix is formed only when it is no larger than G itself.
    """
    rank, p = factor.shape
    if sparse.issparse(factor):
        sigma = LowRank(sparse.csc_array(factor), specific, offset)
        expand = p <= min(rank, _SPARSE_GRAM_COLUMNS)
    else:
        sigma = LowRank(factor if offset is None else factor - np.outer(*offset), specific)
        expand = p <= rank
    return Dense(sigma.expand(), specific) if expand else sigma
