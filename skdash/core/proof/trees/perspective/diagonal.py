"""Finds a diagonal d that leaves Σ − diag(d) positive semidefinite. A larger d bounds better."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, eigvalsh_tridiagonal, lapack

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.quadratic import Dense, LowRank

# Up to this size the least eigenvalue is computed; past it, it is estimated and then verified.
_EXACT, _LANCZOS_STEPS, _PANEL = 200, 30, 192
# The most columns of a sparse matrix whose Gram matrix is formed for this: 800 MB.
_WIDEST_SPARSE = 10_000


def factor_form(problem: QuadraticProblem) -> LowRank | None:
    """Σ as low rank plus diagonal. That is not looked for in the Gram matrix of a tall X."""
    is_gram = problem.squares is not None and isinstance(problem.sigma, Dense)
    return None if is_gram else problem.sigma.low_rank


def known_diagonal(problem: QuadraticProblem, index: Indices) -> Floats | None:
    """The best d on these candidates, if finding it takes no more work."""
    form = factor_form(problem)
    if form is not None and (form.rank < len(index) or len(index) > _WIDEST_SPARSE):
        return form.specific[index] * (1 - 1e-9)
    found = problem.sigma.separable
    return None if found is None or np.isnan(found[index]).any() else found[index]


def diagonal_work(problem: QuadraticProblem, index: Indices) -> float:
    """The work of `largest_diagonal`."""
    if known_diagonal(problem, index) is not None:
        return 0.0
    sigma, p = problem.sigma, len(index)
    forming = sigma.rank / 6 if isinstance(sigma, LowRank) and not sigma.is_sparse else 15
    return 1e6 + p * p * (forming + (p if p <= _EXACT else 1.2 * _LANCZOS_STEPS + p / 18))


def largest_diagonal(
    problem: QuadraticProblem, index: Indices, stop: Callable[[], bool] = bool
) -> Floats:
    """Σ's own diagonal part, and as much as fits of the rest's diagonal or of the identity."""
    if (known := known_diagonal(problem, index)) is not None:
        return known
    sigma, diagonal = problem.sigma, problem.sigma.specific[index]
    if isinstance(sigma, Dense) and len(index) == sigma.size:
        matrix = sigma.matrix.copy()
    else:
        matrix = sigma.block(index)
    rest = matrix.diagonal() - diagonal
    if rest.min() > 1e-12 * diagonal.max():
        root = np.sqrt(rest)
        matrix *= 1 / root
        matrix *= 1 / root[:, None]
        np.fill_diagonal(matrix, 1.0)
        shapes = [np.ones(len(rest))] + [rest.min() / rest] * bool(rest.max() > 1.5 * rest.min())
        diagonal = diagonal + rest * _largest_shift(matrix.T, shapes, stop)
    if not stop():
        sigma.separable = np.full(sigma.size, np.nan)
        sigma.separable[index] = diagonal
    return diagonal


def _largest_shift(matrix: Floats, shapes: list[Floats], stop: Callable[[], bool]) -> Floats:
    """A multiple of one of the shapes that a correlation matrix can lose. It is overwritten."""
    p = len(matrix)
    estimates = [(*_least_eigenvalue(matrix, shape, stop), shape) for shape in shapes]
    value, error, shape = max(estimates, key=lambda estimate: estimate[0] * estimate[2].sum())
    for multiple in (value - error, value - 4 * error, value / 3, value / 20):
        if multiple > 1e-9 and not stop():
            np.fill_diagonal(matrix, 1 - multiple * shape)
            if _is_definite(matrix, stop):
                return np.maximum(multiple * shape - 1e-14 * p, 0.0)
            for j in range(p):  # The other triangle is as it was.
                matrix[j + 1 :, j] = matrix[j, j + 1 :]
    return np.zeros(p)


def _is_definite(matrix: Floats, stop: Callable[[], bool]) -> bool:
    """Cholesky's test, a panel at a time so that `stop` is heard. It spoils the lower triangle."""
    for start in range(0, len(matrix), _PANEL):
        end = start + _PANEL
        panel = matrix[start:, start:end] - matrix[start:, :start] @ matrix[start:end, :start].T
        factor, failed = lapack.dpotrf(panel[:_PANEL], lower=True)
        if failed or stop():
            return False
        if end < len(matrix):
            matrix[end:, start:end] = blas.dtrsm(1.0, factor, panel[_PANEL:].T, lower=True).T
    return True


def _least_eigenvalue(
    matrix: Floats, shape: Floats, stop: Callable[[], bool]
) -> tuple[float, float]:
    """That of the matrix over diag(shape), and by how much this may be too high."""
    p, weight = len(matrix), shape**-0.5
    if p <= _EXACT:
        value = float(np.linalg.eigvalsh(matrix * np.outer(weight, weight))[0])
        return value, 1e-7 * abs(value) + 1e-13 * p
    basis = np.zeros((_LANCZOS_STEPS + 1, p))
    basis[0] = np.random.default_rng(0).choice([-1, 1], p) / p**0.5
    along, across = list[float](), list[float]()
    for step in range(_LANCZOS_STEPS):
        image = weight * blas.dsymv(1.0, matrix, weight * basis[step])
        along.append(image @ basis[step])
        for _ in range(2):
            image -= (basis[: step + 1] @ image) @ basis[: step + 1]
        across.append(float(np.linalg.norm(image)))
        if across[-1] < 1e-10 or stop():
            break
        basis[step + 1] = image / across[-1]
    early, value = (
        float(eigvalsh_tridiagonal(along[:steps], across[: steps - 1])[0])
        for steps in ((len(along) + 1) // 2, len(along))
    )
    return value, min(0.7 * (early - value), value / 2) + 1e-3 * abs(value)
