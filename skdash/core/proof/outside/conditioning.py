"""Whether a solver that works to a tolerance can see all the ways in which the objective falls.

Along a direction of curvature λ, a slope g hides a gain of g²/4λ. A solver takes a slope of 1e-6
for none, so where λ is tiny and no bound cuts the step short, its "optimal" can be far from it.
"""

from itertools import combinations
from math import comb

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import QuadraticProblem
from skdash.core.proof.outside.formulation import LARGEST_LINK

# Eigenvalues of Σ with a unit diagonal: those above the first are resolved, and those below the
# second are 0 but for rounding.
_RESOLVED, _ZERO = 1e-9, 1e-13
# Along a flat direction, a slope between these shares of μ is neither rounding nor plain to see.
_NO_SLOPE, _CLEAR_SLOPE = 1e-12, 1e-5
# The largest matrix that is decomposed, and the most entries in all the subsets' matrices.
_LARGEST, _MOST_ENTRIES = 2000, 2_000_000


def is_resolved(problem: QuadraticProblem) -> bool:
    """Whether no direction among the loosely bounded candidates is nearly, but not quite, flat."""
    lower, upper = problem.box()
    variance = problem.sigma.diagonal
    loose = np.maximum(-lower, upper) > LARGEST_LINK * problem.scaling.columns
    index = np.flatnonzero(loose & (variance > 0))
    if (problem.sigma.specific[index] >= _RESOLVED * variance[index]).all():
        return True
    if len(index) > _LARGEST:
        return False
    unit = 1 / np.sqrt(variance[index])
    matrix, mu = problem.sigma.block(index) * np.outer(unit, unit), problem.mu[index] * unit
    if np.linalg.eigvalsh(matrix)[0] >= _RESOLVED:
        return True  # No subset has a smaller eigenvalue than the whole.
    sets = _subsets(len(index), problem.k)
    is_complete = sets.shape[1] == min(problem.k, len(index))
    blocks = matrix[sets[:, :, None], sets[:, None, :]]
    return not _is_nearly_flat(blocks, mu[sets]) and (
        is_complete or not _is_nearly_flat(matrix[None], mu[None])
    )


def _subsets(p: int, k: int) -> Indices:
    """All the subsets of k of p, one a row; or if those are too many, of a smaller size."""
    sizes = range(max(min(k, p), 1), 0, -1)
    size = next(size for size in sizes if comb(p, size) * size**2 <= _MOST_ENTRIES)
    return np.array(list(combinations(range(p), size)), dtype=np.intp)


def _is_nearly_flat(matrices: Floats, mus: Floats) -> bool:
    values, vectors = np.linalg.eigh(matrices)
    slope = np.abs(mus[:, None, :] @ vectors)[:, 0]
    size = np.linalg.norm(mus, axis=1, keepdims=True)
    faint = (slope > _NO_SLOPE * size) & (slope < _CLEAR_SLOPE * size)
    return bool(((values < _RESOLVED) & ((values > _ZERO * values[:, -1:]) | faint)).any())
