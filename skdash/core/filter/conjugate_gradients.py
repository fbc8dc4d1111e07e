"""Preconditioned conjugate gradients (Hestenes and Stiefel, 1952), for several right-hand sides."""

import math
from collections.abc import Callable

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.runtime.budget import Budget

_TOLERANCE = 1e-7


class OutOfTime(Exception):
    """The time limit passed in the middle of a solve."""


def poll(budget: Budget | None) -> None:
    """Raise `OutOfTime` if the budget has run out."""
    if budget is not None and budget.expired():
        raise OutOfTime


def conjugate_gradients(
    multiply: Callable[[Floats, Floats], Floats],
    precondition: Callable[[Floats], Floats],
    rhs: Floats,
    steps: int,
    tolerance: float,
    budget: Budget | None,
) -> Floats:
    """Solve A x = rhs for each column, given `precondition(r)` = M⁻¹r and `multiply(d, Md)` = Ad.

    Md comes free from the recurrence, so where A − M is diagonal a step needs no product with A.
    The tolerance is on the residual in the norm of M⁻¹, relative to the right-hand side's.
    """
    x, direction, image = np.zeros_like(rhs), np.zeros_like(rhs), np.zeros_like(rhs)
    residual = rhs
    previous = np.ones(rhs.shape[1])
    for step in range(steps):
        poll(budget)
        preconditioned = precondition(residual)
        size = np.einsum("ij,ij->j", residual, preconditioned)
        if step == 0:
            goal = tolerance**2 * size
        unfinished = size > goal
        if not unfinished.any():
            break
        carry = _divide(size, previous, unfinished)
        direction = preconditioned + carry * direction
        image = residual + carry * image
        product = multiply(direction, image)
        length = _divide(size, np.einsum("ij,ij->j", direction, product), unfinished)
        x += length * direction
        residual = residual - length * product
        previous = size
    return x


def with_other_diagonal(
    solve: Callable[[Floats], Floats], change: Floats, condition: float, budget: Budget | None
) -> Callable[[Floats], Floats]:
    """From a solver for M, one for A = M + diag(change), where cond(M⁻¹A) ≤ condition."""
    rate = (math.sqrt(condition) - 1) / (math.sqrt(condition) + 1)
    if rate < _TOLERANCE:
        return solve
    steps = math.ceil(math.log(_TOLERANCE / 2) / math.log(min(rate, 0.99)))
    return lambda rhs: conjugate_gradients(
        lambda d, image: image + change[:, None] * d, solve, rhs, steps, _TOLERANCE, budget
    )


def _divide(top: Floats, bottom: Floats, where: np.ndarray) -> Floats:
    return np.divide(top, bottom, out=np.zeros_like(top), where=where & (bottom > 0))
