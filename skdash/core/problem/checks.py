"""Turn a user's arguments into a `QuadraticProblem`, or say what is wrong with them."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from skdash.core.arrays import Floats, Mask
from skdash.core.problem.factors import aligned
from skdash.core.problem.quadratic import Dense, FactorCovariance, LowRank, Quadratic
from skdash.core.problem.rows import Rows
from skdash.core.problem.selection import Selection
from skdash.core.problem.statement import QuadraticProblem
from skdash.core.runtime.budget import Budget

# Faults in Σ up to this size, relative to its diagonal, are rounding: single precision, or
# figures printed to six digits.
_ROUNDING = 1e-5
# A vendor prints the covariance of its factors to fewer digits, or pieces it together.
_FACTOR_ROUNDING = 1e-3
_BAND = 256


class TooLargeError(ValueError, MemoryError):
    """The problem is past the size limit."""


def require_memory(
    p: int, k: int | None, *, dense: bool, rank: int = 0, limit: float | None
) -> None:
    """Refuse a problem whose working memory would pass `limit`, the solver's `memory_limit`.

    That is three copies of a dense Σ or two of its factor, and three tableaus of k rows. With
    k=None only Σ is counted.
    """
    limit = Budget(memory=limit).memory
    # Few answers hold many more than the rank. The search checks again with its real size.
    rows = min(k or 0, p) if dense or not rank else min(k or 0, p, max(rank, 2000))
    needed = 8 * (3 * p * p if dense else 2 * rank * p) + 8 * 3 * rows * p
    if needed > limit:
        size = f" with k={k:,}" if k else ""
        smaller = "lower p or k" if k else "pass fewer candidates or factors"
        remedy = (
            "pass fewer candidates, or for a covariance a FactorCovariance" if dense else smaller
        )
        raise TooLargeError(
            f"This problem is too large: {p:,} candidates{size} would need about "
            f"{_in_units(needed)} of memory, and the limit is {_in_units(limit)}. To fit it, "
            f"{remedy}. If the machine has the memory, raise DashSolver(memory_limit=...), "
            "which is in bytes."
        )


def _in_units(size: float) -> str:
    for unit, power in (("GiB", 30), ("MiB", 20), ("KiB", 10)):
        if size >= 2**power:
            return f"{size / 2**power:,.1f}".removesuffix(".0") + f" {unit}"
    return f"{size:g} bytes"


def _require_memory_for(sigma: Any, limit: float | None) -> None:
    """Refuse Σ from its shape. A shape that is wrong is left to `checked_sigma`."""
    factored = isinstance(sigma, FactorCovariance)
    shape = np.shape(sigma.loadings if factored else sigma)
    if len(shape) == 2 and (factored or shape[0] == shape[1]):
        require_memory(shape[0], None, dense=not factored, rank=shape[1], limit=limit)


def checked_count(value: Any, name: str, *, call: str | None = None) -> int:
    """A whole number of at least 0. `call` shows how to write it, if not as ``name=3``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        whole = isinstance(value, float | np.floating) and value >= 0 and value.is_integer()
        remedy = f" Pass an int: {call or f'{name}={int(value)}'}." if whole else ""
        raise ValueError(f"{name} must be a whole number of at least 0, not {value!r}.{remedy}")
    return int(value)


def _numbers(value: Any, name: str, *, finite: bool = True) -> Floats:
    value = value.toarray() if sparse.issparse(value) else value
    if np.iscomplexobj(value):
        raise ValueError(f"{name} must hold real numbers, not complex ones.")
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers only: {error}") from None
    bad = ~np.isfinite(array) if finite else np.isnan(array)
    if bad.any():
        where = f" at position {np.argwhere(bad)[0].tolist()}" if array.ndim else ""
        raise ValueError(f"{name} holds {array[bad][0]}{where}: replace it with a number.")
    return array


def checked_vector(value: Any, p: int, name: str, *, finite: bool = True) -> Floats:
    """A new array of p numbers, from that many or from one."""
    array = _numbers(value, name, finite=finite)
    if array.shape not in ((), (p,)):
        raise ValueError(
            f"{name} has shape {array.shape}: give one number for each of the {p} candidates."
        )
    return np.full(p, array)


def checked_sigma(sigma: Any, name: str = "sigma") -> Quadratic:
    """A covariance as a `Quadratic`, with faults at the level of rounding mended."""
    if isinstance(sigma, FactorCovariance):
        return _checked_factors(sigma)
    shape = np.shape(sigma)
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise ValueError(
            f"{name} must be a square matrix with at least one row, or a FactorCovariance; "
            f"its shape is {shape}."
        )
    matrix = _numbers(sigma, name)
    root = _deviations(matrix)
    dense = Dense(_symmetric(matrix, root, name))
    return dense if dense.low_rank is not None else Dense(_semidefinite(dense.matrix, root, name))


def _deviations(matrix: Floats) -> Floats:
    """The units of each row and column: the root of its diagonal, or else of the largest."""
    largest = float(np.abs(matrix.diagonal()).max()) or 1.0
    return np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), largest))


def _checked_factors(sigma: FactorCovariance) -> Quadratic:
    shape = np.shape(sigma.loadings)
    if len(shape) != 2 or shape[0] == 0:
        raise ValueError(f"loadings must have shape (p, n_factors); its shape is {shape}.")
    sigma = aligned(sigma)
    specific = checked_vector(sigma.specific, shape[0], "specific")
    if specific.min() < 0:
        raise ValueError(
            f"specific holds variances, so it cannot be negative: entry {specific.argmin()} "
            f"is {specific.min():g}."
        )
    loadings = _numbers(sigma.loadings, "loadings")
    if sigma.factor_covariance is not None:
        loadings = loadings @ _factor_root(sigma.factor_covariance, shape[1])
    return LowRank(loadings.T, specific)


def _factor_root(factor_covariance: Any, count: int) -> Floats:
    """R with RR' = F, and a column for each positive eigenvalue. The others are taken as 0."""
    name = "factor_covariance"
    matrix = _numbers(factor_covariance, name)
    matrix = np.diag(np.atleast_1d(matrix)) if matrix.ndim < 2 else matrix
    if matrix.shape != (count, count) or not count:
        raise ValueError(
            f"{name} has shape {np.shape(factor_covariance)}, but loadings has {count} factors: "
            "give a row and a column for each."
        )
    root = _deviations(matrix)
    values, vectors = np.linalg.eigh(_symmetric(matrix, root, name) / np.outer(root, root))
    if values[0] < -_FACTOR_ROUNDING * np.sqrt(count):
        raise ValueError(
            f"{name} is not positive semidefinite: as correlations, its smallest eigenvalue is "
            f"{values[0]:.3g}, too far below 0 to be rounding. Check that it holds covariances, "
            "and not correlations beside variances, and that both triangles are filled in."
        )
    kept = values > count * np.finfo(float).eps * values[-1]
    kept[-1] = True
    return root[:, None] * vectors[:, kept] * np.sqrt(np.maximum(values[kept], 0.0))


def _symmetric(matrix: Floats, root: Floats, name: str) -> Floats:
    worst = 0.0
    for start in range(0, len(matrix), _BAND):
        band = slice(start, start + _BAND)
        fault = np.abs(matrix[band, start:] - matrix[start:, band].T)
        if not fault.any():
            continue
        fault /= np.outer(root[band], root[start:])
        worst = max(worst, fault.max())
        if worst > _ROUNDING:
            i, j = (int(at) + start for at in np.unravel_index(fault.argmax(), fault.shape))
            raise ValueError(
                f"{name} is not symmetric: entries [{i}, {j}] and [{j}, {i}] differ by "
                f"{abs(matrix[i, j] - matrix[j, i]):.3g}. Check that its rows and columns are in "
                f"the same order, or pass ({name} + {name}.T) / 2."
            )
    if worst > 1e-14:
        return (matrix + matrix.T) / 2
    return np.ascontiguousarray(matrix.T if matrix.flags.f_contiguous else matrix)


def _semidefinite(matrix: Floats, root: Floats, name: str) -> Floats:
    """The matrix, with eigenvalues that rounding made negative raised to 0."""
    shifted = matrix.copy()
    shifted[np.diag_indices(len(matrix))] += 1e-13 * root**2
    if linalg.lapack.dpotrf(shifted.T, overwrite_a=True, clean=False)[1] == 0:
        return matrix
    values, vectors = np.linalg.eigh(matrix / np.outer(root, root))
    if values[0] < -_ROUNDING * np.sqrt(len(matrix)):
        raise ValueError(
            f"{name} is not positive semidefinite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}, too far below 0 to be rounding. Estimate it "
            "from complete rows, or shrink it (sklearn.covariance.LedoitWolf)."
        )
    negative = values < 0
    excess = root[:, None] * vectors[:, negative] * np.sqrt(-values[negative])
    return matrix + excess @ excess.T


def _checked_mask(value: Any, p: int, name: str) -> Mask:
    mask = np.zeros(p, dtype=bool)
    if value is None:
        return mask
    index = np.atleast_1d(list(value) if isinstance(value, set | frozenset) else value)
    if index.dtype == bool and index.shape == (p,):
        return index.copy()
    if index.size and (index.dtype.kind not in "iu" or index.min() < -p or index.max() >= p):
        raise ValueError(
            f"{name} must hold positions from 0 to {p - 1}, or be a mask of length {p}; "
            f"got {value!r}."
        )
    mask[index.astype(np.intp)] = True
    return mask


def _checked_rows(
    matrix: Any, bound: Any, p: int, kind: str
) -> list[tuple[str, Floats, float, float]]:
    if matrix is None and bound is None:
        return []
    if matrix is None or bound is None:
        raise ValueError(f"A_{kind} and b_{kind} go together: give both or neither.")
    matrix = np.atleast_2d(_numbers(matrix, f"A_{kind}"))
    bound = np.atleast_1d(_numbers(bound, f"b_{kind}", finite=kind == "eq"))
    if matrix.ndim != 2 or matrix.shape[1] != p or bound.shape != (len(matrix),):
        raise ValueError(
            f"A_{kind} needs one column for each of the {p} candidates, and b_{kind} one entry for "
            f"each of its rows; their shapes are {matrix.shape} and {bound.shape}."
        )
    return [
        (f"row {r} of A_{kind}", matrix[r], bound[r] if kind == "eq" else -np.inf, bound[r])
        for r in range(len(matrix))
    ]


def checked_problem(
    sigma: Any,
    mu: ArrayLike,
    k: int,
    *,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    budget: float | None = None,
    A_eq: Any = None,
    b_eq: Any = None,
    A_ub: Any = None,
    b_ub: Any = None,
    min_k: int = 0,
    include: Any = None,
    exclude: Any = None,
    memory_limit: float | None = None,
) -> QuadraticProblem:
    """The `QuadraticProblem` that the arguments of `skdash.solve` describe."""
    k, min_k = checked_count(k, "k"), checked_count(min_k, "min_k")
    _require_memory_for(sigma, memory_limit)
    quadratic = checked_sigma(sigma)
    p = quadratic.size
    rows = _checked_rows(A_eq, b_eq, p, "eq") + _checked_rows(A_ub, b_ub, p, "ub")
    if budget is not None:
        if not isinstance(budget, Real) or not np.isfinite(budget):
            raise ValueError(f"budget must be a finite number or None, not {budget!r}.")
        rows.insert(0, ("the budget", np.ones(p), float(budget), float(budget)))
    linear = checked_vector(mu, p, "mu")
    masks = _checked_mask(include, p, "include"), _checked_mask(exclude, p, "exclude")
    problem = QuadraticProblem(
        quadratic,
        linear,
        Selection(k, *masks, min_k),
        checked_vector(lower, p, "lower", finite=False),
        checked_vector(upper, p, "upper", finite=False),
        Rows.of(p, rows),
        floor=-np.inf if linear.any() else 0.0,
    )
    _check_consistent(problem)
    return problem


def _check_consistent(problem: QuadraticProblem) -> None:
    lower, upper = problem.lower, problem.upper
    empty = np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
    if len(empty):
        i = empty[0]
        raise ValueError(
            f"No number lies between lower={lower[i]:g} and upper={upper[i]:g} (entry {i}). "
            "Widen the bounds, or use exclude to leave an entry out."
        )
    both = np.flatnonzero(problem.include & problem.exclude)
    if len(both):
        raise ValueError(f"Entries {both.tolist()} are in both include and exclude: pick one.")
    if (min_k := problem.selection.min_k) and not (problem.has_buy_in | problem.exclude).all():
        raise ValueError(
            f"min_k={min_k} needs bounds that exclude 0, as an entry could otherwise be "
            "held at 0. Give a minimum buy-in, such as lower=0.01."
        )
