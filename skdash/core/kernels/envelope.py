"""The perspective relaxation, by ADMM, with a lower bound that is valid at every step.

Write Σ = Q + diag(d), with Q positive semidefinite. The relaxation replaces each d·x² by d·x²/z,
with 0 ≤ z ≤ 1, lower·z ≤ x ≤ upper·z and Σz ≤ k. For any point x̄, row multipliers ν and price
τ ≥ 0, with a = Qx̄ − pull + A'ν and h[j] = min of d·t² + 2a·t over j's bounds, no answer is below

    −x̄'Qx̄ − 2·max(ν's over the rows' bounds) − τ·k + Σ min(h[j] + τ, 0).

So |h[j] + τ| is also the least that it costs to decide candidate j the other way.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skdash.core.arrays import Floats
from skdash.core.kernels.jit import inner, kernel
from skdash.core.kernels.pivots import add_multiple

FREE, HELD, DROPPED = range(3)
# Rows of `Relaxation.columns`.
PULL, LOWER, UPPER, ROOT = range(4)
# Rows of `Relaxation.work`: z, and h + τ at the best bound; the rest is scratch.
SHARE, MARGIN, _X, _TARGET, _COST = range(5)
WORK_ROWS = 5

Fates = NDArray[np.int8]


class Relaxation(NamedTuple):
    """Q + A'A = basis' · diag(spectrum) · basis, and d = columns[ROOT]². Rows have unit norm."""

    basis: Floats
    spectrum: Floats
    rows: Floats
    row_bounds: Floats
    columns: Floats
    work: Floats


@inner
def _shrink(
    relaxation: Relaxation, fates: Fates, z: Floats, penalty: float, root_price: float
) -> tuple[float, float]:
    """The proximal step at the price τ = root_price²; returns Σ z over the free, and its slope.

    The envelope of d·x² + τ·[x ≠ 0] is a line from 0 to the knee √(τ/d), kept within the bounds.
    """
    columns, work, total, slope = relaxation.columns, relaxation.work, 0.0, 0.0
    for j in range(len(fates)):
        v, root, low, high = (
            work[_TARGET, j],
            columns[ROOT, j],
            columns[LOWER, j],
            columns[UPPER, j],
        )
        x, share = min(max(penalty * v / (penalty + root * root), low), high), 1.0
        if fates[j] != HELD:
            far, ideal = high if v > 0 else -low, root_price / max(root, 1e-150)
            knee = max(min(max(ideal, low if v > 0 else -high), far), 1e-150)
            size = abs(v) - (root * root * knee + root_price * root_price / knee) / (2 * penalty)
            if fates[j] == DROPPED or far <= 0 or size <= 0:
                x = share = 0.0
            elif size < knee:
                x, share = size if v > 0 else -size, size / knee
                slope -= (
                    abs(v) / (knee * root_price)
                    if knee == ideal
                    else root_price / (penalty * knee * knee)
                )
            total += share
        z[j], work[SHARE, j] = x, share
    return total, slope


@kernel
def relax(
    relaxation: Relaxation,
    fates: Fates,
    room: int,
    state: Floats,
    penalty: float,
    steps: int,
    cutoff: float,
) -> tuple[float, float, float]:
    """Run ADMM from `state`, with at most `room` of the free candidates to choose.

    `state` holds z, its scaled multipliers, the rows' values, their multipliers, and √τ. Returns
    the best bound, and the last primal and dual residuals. It stops at a bound of `cutoff`.
    """
    basis, rows, columns, work = (
        relaxation.basis,
        relaxation.rows,
        relaxation.columns,
        relaxation.work,
    )
    n, m = len(fates), len(rows)
    z, u, level, v = state[:n], state[n : 2 * n], state[2 * n : 2 * n + m], state[2 * n + m : -1]
    x, target, cost = work[_X], work[_TARGET], work[_COST]
    best, primal, dual = -np.inf, 0.0, 0.0
    for _ in range(steps):
        for j in range(n):
            target[j] = columns[PULL, j] + penalty * (z[j] - u[j])
        for r in range(m):
            add_multiple(target, level[r] - v[r], rows[r], n)
        for j in range(n):
            x[j] = target[j] / penalty
        for r in range(len(basis)):
            row, dot = basis[r], 0.0
            for j in range(n):
                dot += row[j] * target[j]
            add_multiple(x, dot * (1 / (relaxation.spectrum[r] + penalty) - 1 / penalty), row, n)

        # The step's own optimality gives a = Qx − pull + A'ν, and x'Qx, without a product with Q.
        bound = primal = dual = 0.0
        for j in range(n):
            cost[j] = penalty * (z[j] - u[j] - x[j])
            bound -= x[j] * (cost[j] + columns[PULL, j])
        for r in range(m):
            value, low, high = 0.0, relaxation.row_bounds[0, r], relaxation.row_bounds[1, r]
            for j in range(n):
                value += rows[r, j] * x[j]
            multiplier = value - level[r] + v[r]
            limit = high if multiplier > 0 else low
            bound += multiplier * value
            if abs(limit) < np.inf:
                bound -= 2 * multiplier * limit
            else:
                add_multiple(cost, -multiplier, rows[r], n)
            moved = 1.6 * value - 0.6 * level[r] + v[r]
            level[r] = min(max(moved, low), high)
            v[r] = moved - level[r]
        for j in range(n):
            target[j] = 1.6 * x[j] - 0.6 * z[j] + u[j]
            u[j] = z[j]

        root_price, below, above = state[-1], -1.0, np.inf
        for _ in range(60):  # Newton's method for the price, within a bracket.
            total, slope = _shrink(relaxation, fates, z, penalty, root_price)
            if abs(total - room) < 1e-7 or (total < room and root_price == 0):
                break
            below, above = (root_price, above) if total > room else (below, root_price)
            root_price = max(root_price - (total - room) / min(slope, -1e-100), 0.0)
            if not below < root_price < min(above, 4 * max(below, state[-1]) + 1e-3):
                root_price = (max(below, 0.0) + above) / 2 if above < np.inf else 4 * below + 1e-3
        state[-1], price = root_price, root_price * root_price

        bound -= price * room
        for j in range(n):
            primal, dual = primal + (x[j] - z[j]) ** 2, dual + (z[j] - u[j]) ** 2
            u[j] = target[j] - z[j]
            d = columns[ROOT, j] ** 2
            t = min(max(-cost[j] / max(d, 1e-150), columns[LOWER, j]), columns[UPPER, j])
            cost[j] = t * (d * t + 2 * cost[j])
            if fates[j] != DROPPED:
                bound += cost[j] if fates[j] == HELD else min(cost[j] + price, 0.0)
        if bound > best:
            best = bound
            for j in range(n):
                work[MARGIN, j] = cost[j] + price
            if best >= cutoff:
                break
    return best, np.sqrt(primal), penalty * np.sqrt(dual)
