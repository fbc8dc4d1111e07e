"""Every subset's least squares in exact integer arithmetic, on the floats as they are."""

from fractions import Fraction
from itertools import combinations, product
from typing import NamedTuple

import numpy as np


class Exact(NamedTuple):
    """A subset's objective, the most that its columns inflate, and how near they are to collinear.

    `nearness` is 1 where the others leave of a column just the rounding of the terms.
    """

    objective: float
    inflation: float
    nearness: float


def _whole(values):
    """Integers, and the power of two by which they are larger."""
    ratios = [value.as_integer_ratio() for value in np.ravel(values).astype(float).tolist()]
    unit = max(below for _, below in ratios)
    whole = np.array([above * (unit // below) for above, below in ratios], dtype=object)
    return whole.reshape(np.shape(values)), unit


def _swept(table, determinant, j):
    """The sweep operator with no fractions: the true table is this one over the determinant."""
    line = table[j]
    result = (line[j] * table - np.outer(line, line)) // determinant
    result[j] = result[:, j] = line
    result[j, j] = -determinant
    return result, line[j]


def exact_subsets(X, y, k, *, weights=None, alpha=0.0, intercept=True, bounds=(-np.inf, np.inf)):
    """For each set of up to k independent columns, the best fit in which none of them is 0."""
    n, p = X.shape
    data, unit = _whole(np.column_stack([X, y, np.ones(n)]))
    weights, weight_unit = _whole(np.append(np.ones(n) if weights is None else weights, alpha))
    gram = (data.T * weights[:n]) @ data
    # A fit passes through a row of huge weight, so its rounding counts no more than the others'.
    capped = np.minimum(weights[:n], 30_000 * weight_unit)
    rounding = float(np.finfo(X.dtype).eps), list(capped @ data[:, :p] ** 2)
    table = _swept(gram, 1, p + 1) if intercept else (gram, 1)
    lengths = [Fraction(table[0][j, j], table[1]) for j in range(p)]
    gram[range(p), range(p)] += weights[n] * unit**2
    tables = {(): _swept(gram, 1, p + 1) if intercept else (gram, 1)}
    for size in range(1, k + 1):
        for subset in combinations(range(p), size):
            if subset[:-1] in tables and tables[subset[:-1]][0][subset[-1], subset[-1]]:
                tables[subset] = _swept(*tables[subset[:-1]], subset[-1])

    conditioning = {
        subset: _conditioning(*table, subset, lengths, *rounding)
        for subset, table in tables.items()
    }
    found, ends = {}, [Fraction(end) for end in bounds if np.isfinite(end) and end]
    for free, (table, determinant) in tables.items():
        others = [j for j in range(p) if j not in free]
        for count in range(k - len(free) + 1 if ends else 1):
            for fixed, values in product(combinations(others, count), product(ends, repeat=count)):
                z, index = np.array([*(-value for value in values), 1], dtype=object), [*fixed, p]
                x = [float(Fraction(table[j, index] @ z) / determinant) for j in free]
                if all(bounds[0] <= value <= bounds[1] and value for value in x):
                    value = Fraction(z @ table[np.ix_(index, index)] @ z)
                    subset = tuple(sorted(free + fixed))
                    exact = Exact(
                        float(value / (determinant * weight_unit * unit**2)),
                        *conditioning.get(subset, (1.0, 0.0)),
                    )
                    found[subset] = min(exact, found.get(subset, exact))
    return found


def _conditioning(table, determinant, free, lengths, epsilon, squares):
    inflation = nearness = 0.0
    for j in free:
        own = -table[j, j] * determinant
        inflation = max(inflation, float(-table[j, j] * lengths[j] / determinant) ** 0.5)
        terms = sum((table[i, j] ** 2 * squares[i] / own) ** 0.5 for i in free)
        nearness = max(nearness, epsilon * terms, 1e-15 * inflation)
    return inflation, nearness
