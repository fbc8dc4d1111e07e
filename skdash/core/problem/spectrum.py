"""What the solver needs to know of a dense Σ's spectrum, without an eigendecomposition of it."""

import numpy as np
from scipy import linalg

from skdash.core.arrays import Floats

# Below this size a dense factorisation is cheaper than any look for structure.
_SMALL = 300
_LARGEST_SAMPLE, _LARGEST_GUESS = 1500, 600
_BAND = 256


def spikes(matrix: Floats) -> tuple[Floats, float] | None:
    """Find G and s ≥ 0 with matrix = G'G + s·I to rounding, and G of rank below p / 3.

    Spiked models, sample covariances with fewer periods than assets, and their linear shrinkage
    all have this form. A principal block larger than the rank has s as a repeated smallest
    eigenvalue, and its other eigenvectors extend to G by Nyström's method (Williams and Seeger,
    2001). Every entry is then checked.
    """
    p = len(matrix)
    if p < _SMALL:
        return None
    largest = min(p // 3, _LARGEST_SAMPLE)
    for size in (largest // 2, largest):
        index = np.linspace(0, p - 1, size).astype(np.intp)
        values, vectors = linalg.eigh(matrix[np.ix_(index, index)], driver="evd")
        noise = 1e-12 * values[-1]
        flat = values <= values[0] + noise
        if flat.sum() < 2 or values[0] < -noise:
            continue
        level = float(values[flat].mean())
        level = level if level > noise else 0.0
        rows = matrix[index]
        rows[np.arange(size), index] -= level
        factor = (vectors[:, ~flat] / np.sqrt(values[~flat] - level)).T @ rows
        return (factor, level) if _reproduces(matrix, factor, level) else None
    return None


def near_spikes(matrix: Floats) -> tuple[Floats, Floats] | None:
    """G of low rank and d ≥ 0 with matrix ≈ G'G + diag(d), for guidance only.

    One step of subspace iteration on the correlations, from some of their rows, finds the large
    eigenvalues. It is None unless they stand clear of the rest and hold most of the variance.
    """
    p = len(matrix)
    most = min(p // 3, _LARGEST_GUESS)
    root = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    start = matrix[np.linspace(0, p - 1, most).astype(np.intp)] / root
    basis = linalg.qr(start.T, mode="economic", overwrite_a=True, check_finite=False)[0]
    scaled = basis / root[:, None]
    image = np.vstack([matrix[at : at + _BAND] @ scaled for at in range(0, p, _BAND)])
    image /= root[:, None]
    values, vectors = linalg.eigh(basis.T @ image, driver="evd", check_finite=False)
    rest = max((p - values.sum()) / (p - most), 1e-12)
    large = values > 4 * rest
    if large.all() or rest > 0.1 or not large.any():
        return None
    factor = (image @ (vectors[:, large] / np.sqrt(values[large]))).T * root
    return factor, np.maximum(matrix.diagonal() - np.einsum("ij,ij->j", factor, factor), 0.0)


def _reproduces(matrix: Floats, factor: Floats, level: float) -> bool:
    """Whether matrix = factor'factor + level·I, entry by entry relative to the diagonal."""
    root = np.sqrt(np.abs(matrix.diagonal()))
    for start in range(0, len(matrix), _BAND):
        band = slice(start, start + _BAND)
        error = factor[:, band].T @ factor[:, start:]
        error -= matrix[band, start:]
        error[np.diag_indices(len(error))] += level
        if not (np.abs(error, out=error) <= np.outer(1e-11 * root[band], root[start:])).all():
            return False
    return True


def smallest_eigenvalue(matrix: Floats) -> float:
    """λmin, clipped at 0: exact when small, else a Ritz value of the inverse (a little high)."""
    p = len(matrix)
    if p < _SMALL:
        return max(float(np.linalg.eigvalsh(matrix)[0]), 0.0) if p else 0.0
    try:
        cholesky = linalg.cho_factor(matrix.T, check_finite=False)
    except linalg.LinAlgError:
        return 0.0
    basis = np.random.default_rng(0).standard_normal((p, 8))
    for _ in range(6):
        basis = np.linalg.qr(linalg.cho_solve(cholesky, basis, check_finite=False))[0]
    return max(float(np.linalg.eigvalsh(basis.T @ matrix @ basis)[0]), 0.0)


def of_factor(factor: Floats) -> tuple[Floats, Floats]:
    """The positive eigenvalues of factor' · factor, and their eigenvectors as rows."""
    values, vectors = np.linalg.eigh(factor @ factor.T)
    above = values > 1e-11 * values.max(initial=0.0)
    return values[above], (vectors[:, above] / np.sqrt(values[above])).T @ factor
