"""Looks for nearly collinear columns, and says how far a proof that has only Σ can be trusted."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.quadratic import Dense
from skdash.core.proof.trees.squares.table import Table
from skdash.core.runtime.budget import Budget

# The search cannot be relied on for a column of which less than this is left, squared.
FLAT = 1e-10
# Up to this many columns a tall X is always factorised; past it, if it has that many rows a column.
_FACTORISED, _ROWS_A_COLUMN = 600, 10
# Columns are alike within this angle. They are looked for among so many neighbours in a sketch.
_ALIKE, _NEIGHBOURS, _SKETCH = 3e-3, 16, 6
# The largest set of alike columns that is looked into.
_LARGEST_SET = 64


def suspects(problem: QuadraticProblem, budget: Budget) -> list[Indices]:
    """Sets of columns that are nearly collinear, but not exactly.

    A factorisation finds them all. Where that is too costly or X is wide, only those are found
    whose columns are much alike, such as a start and an end, or a year and its powers.
    """
    squares = problem.squares
    assert squares is not None
    if "suspects" not in squares.known:
        index = np.flatnonzero(~problem.exclude)
        p = len(index)
        if _least_ridge(problem, index) > FLAT:
            found = []
        elif p <= squares.rows and p <= max(_FACTORISED, min(squares.rows / _ROWS_A_COLUMN, 2000)):
            found = Table.of(problem, index).suspects(budget.expired)
        else:
            found = [columns for columns in _alike(problem, index) if _is_flat(problem, columns)]
        squares.known["suspects"] = found
    return list(squares.known["suspects"])


def gram_error_bound(
    problem: QuadraticProblem, index: Indices, budget: Budget, diagonal: Floats | None = None
) -> float:
    """How far rounding in Σ can move the value of a subset; inf if that is not known.

    It is the rounding of x'Σx, for the longest x that the ridge, the bounds or Σ itself allows.
    Σ is not looked into if a `diagonal` that it exceeds is given, for these candidates.
    """
    assert problem.squares is not None
    ends = np.maximum(np.abs(problem.lower), np.abs(problem.upper))[index]
    with np.errstate(over="ignore", divide="ignore"):
        squares = np.sort(ends**2 * problem.sigma.diagonal[index].clip(1e-300))[
            -max(problem.k, 1) :
        ]
        length = min(squares.sum(), problem.constant / _least_ridge(problem, index, diagonal))
    affordable = diagonal is None and (isinstance(problem.sigma, Dense) or len(index) <= 4000)
    if length > 1e6 * problem.constant and affordable:
        length = min(length, problem.constant * Table.of(problem, index).spread(budget.expired))
    return float(problem.squares.error / 16 * (length + 10 * problem.constant))


def _least_ridge(
    problem: QuadraticProblem, index: Indices, ridge: Floats | None = None
) -> np.float64:
    ridge = problem.sigma.specific[index] if ridge is None else ridge
    return np.min(ridge / np.maximum(problem.sigma.diagonal[index], 1e-300), initial=1.0)


def _alike(problem: QuadraticProblem, index: Indices) -> list[Indices]:
    """Sets of columns that point almost the same way in a random sketch of the rows."""
    squares = problem.squares
    assert squares is not None
    rows = len(squares.columns(index[:0]))
    sketch: Floats = squares.lift(np.random.default_rng(0).standard_normal((rows, _SKETCH)))[index]
    sketch /= np.copysign(np.sqrt(np.einsum("ij,ij->i", sketch, sketch)) + 1e-300, sketch[:, 0])[
        :, None
    ]
    order = np.argsort(sketch[:, 0])
    index, sketch = index[order], np.ascontiguousarray(sketch[order].T)
    # Exact copies, of which there may be thousands, are collinear and stand for each other.
    steps = np.abs(sketch[:, 1:] - sketch[:, :-1]).max(axis=0)
    distinct = np.append(True, steps > 1e-14 * squares.magnitude[index[1:]])
    index, sketch = index[distinct], sketch[:, distinct]
    firsts, seconds = [], []
    for shift in range(1, min(_NEIGHBOURS, len(index) - 1) + 1):
        first = np.flatnonzero(np.abs(sketch[1, shift:] - sketch[1, :-shift]) < _ALIKE)
        firsts.append(first)
        seconds.append(first + shift)
    first, second = np.concatenate([index[:0], *firsts]), np.concatenate([index[:0], *seconds])
    near = np.abs(sketch[:, first] - sketch[:, second]).max(axis=0) < _ALIKE
    if not near.any():
        return []
    links = sparse.coo_array((near[near], (first[near], second[near])), shape=(len(index),) * 2)
    labels = connected_components(links, directed=False)[1]
    return [np.sort(index[labels == label]) for label in np.unique(labels[first[near]])]


def _is_flat(problem: QuadraticProblem, columns: Indices) -> bool:
    assert problem.squares is not None
    part = columns[: min(_LARGEST_SET, max(problem.squares.rows, 2))]
    return bool(np.linalg.eigvalsh(problem.sigma.block(part))[0] < FLAT)
