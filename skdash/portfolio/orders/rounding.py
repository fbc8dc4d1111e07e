"""The integer problem of a list of orders, and the order in which its methods are tried."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import daqp
import numpy as np
from scipy.linalg import solve_triangular

from skdash.core import Floats, Indices, Mask
from skdash.portfolio.orders._tree import Tree

# The least variance of any direction, as a share of the median asset's.
_LEAST_VARIANCE = 1e-3
# The work of a stage of the search, in multiply-adds: at least this, and so much an entry of Q.
_LEAST_WORK = 2e7
_WORK_AN_ENTRY = 200
_MOST_CUTS = 8


@dataclass(frozen=True, eq=False)
class LotProblem:
    """Minimise (x − target)'Q(x − target) over the positions x ≥ 0 that orders can reach.

    Amounts are fractions of the account. Each asset's are counted on the side of its weight.

    Attributes
    ----------
    matrix : ndarray of shape (n, n)
        Q, which is positive definite.
    target, held : ndarray
        The wanted positions, and those before the orders.
    sides : ndarray
        1 for a long position and −1 for a short one.
    lots, fewest_lots : ndarray
        The value of one lot, and the fewest lots in an order that does not close the position.
    rates, fees : ndarray
        An order costs its rate times its value, and its fee.
    funds : float
        The most that the signed positions and the costs may sum to.
    """

    matrix: Floats
    target: Floats
    held: Floats
    sides: Floats
    lots: Floats
    fewest_lots: Floats
    rates: Floats
    fees: Floats
    funds: float

    def reordered(self, order: Indices) -> LotProblem:
        """With the assets in this order."""
        names = [field.name for field in fields(self) if field.name not in ("matrix", "funds")]
        vectors = {name: getattr(self, name)[order] for name in names}
        return replace(self, matrix=self.matrix[np.ix_(order, order)], **vectors)


def definite(covariance: Floats) -> Floats:
    """Σ in units of its median variance, with no eigenvalue below `_LEAST_VARIANCE`.

    Otherwise a position of any size could seem to be free of risk.
    """
    variances = np.diag(covariance)
    if not (variances > 0).any():
        return np.eye(len(variances))
    matrix = covariance / np.median(variances[variances > 0])
    try:
        np.linalg.cholesky(matrix - _LEAST_VARIANCE * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        matrix = (vectors * np.maximum(values, _LEAST_VARIANCE)) @ vectors.T
    return (matrix + matrix.T) / 2


def best_lots(problem: LotProblem) -> tuple[Floats, Mask] | None:
    """Each order's signed number of lots, and the assets that end at 0 instead.

    None if the funds pay for no list.
    """
    order = _finest_first(problem.matrix, problem.lots)
    problem = problem.reordered(order)
    upper = np.ascontiguousarray(np.linalg.cholesky(problem.matrix).T)
    inverse_variances = np.square(solve_triangular(upper, np.eye(len(order)))).sum(axis=1)
    centre, cash_price = _without_lots(problem)

    work = max(_LEAST_WORK, _WORK_AN_ENTRY * problem.matrix.size)
    tree = Tree(problem, upper, inverse_variances, centre, cash_price)
    for start in (tree.nearest_plane(), centre, np.maximum(problem.held, 0.0)):
        tree.start_near(start, work / 4)
    if tree.variance == np.inf:
        return None
    if not tree.branch(work / 10):
        tree.perturb(work)
        tree.branch(work)
    lots, is_closed = tree.answer()
    back = np.argsort(order)
    return lots[back], is_closed[back]


def _finest_first(matrix: Floats, lots: Floats) -> Indices:
    """The pivots of a Cholesky factorisation that always takes the lot of least residual variance.

    The tree fixes the last asset first, so fine lots make up for the rounding of coarse ones. This
    is the sorted QR decomposition of Wübben and others (2001).
    """
    size = len(lots)
    rows, residual = np.zeros((size, size)), np.diag(matrix).copy()
    order = np.empty(size, dtype=np.intp)
    for step in range(size):
        order[step] = pivot = np.argmin(residual * lots**2)
        rows[step] = (matrix[pivot] - rows[:step, pivot] @ rows[:step]) / np.sqrt(residual[pivot])
        residual -= rows[step] ** 2
        residual[pivot] = np.inf
    return order


def _without_lots(problem: LotProblem) -> tuple[Floats, float]:
    """Nearly the best positions if any amount could be traded, and the multiplier of the cash.

    The costs are convex, and enter as cutting planes. The fees are those of the assets that are
    at least half an order from their targets. An inexact answer only weakens the search.
    """
    target, held, size = problem.target, problem.held, len(problem.target)
    is_traded = np.abs(target - held) > problem.lots * problem.fewest_lots / 2
    funds = problem.funds - problem.fees[is_traded].sum()

    def shortfall(x: Floats) -> float:
        return float(problem.sides @ x + problem.rates @ np.abs(x - held) - funds)

    # The variables are the differences from the target, in units of its shortfall.
    if (unit := shortfall(target)) <= 0:
        return target, 0.0
    centre, cash_price, rows, ends = target, 0.0, [], []
    for _ in range(_MOST_CUTS):
        signed_rates = problem.rates * np.sign(centre - held)
        rows.append(problem.sides + signed_rates)
        ends.append((funds + signed_rates @ held - rows[-1] @ target) / unit)
        step, _, status, info = daqp.solve(
            2 * problem.matrix,
            np.zeros(size),
            np.array(rows),
            np.append(np.full(size, 1e30), ends),
            np.append(-target / unit, np.full(len(rows), -1e30)),
            np.zeros(size + len(rows), dtype=np.intc),
        )
        if status < 1:
            break
        centre = np.maximum(target + unit * step, 0.0)
        cash_price = unit * float(np.abs(info["lam"][size:]).sum())
        if shortfall(centre) <= 1e-3 * unit:
            break
    return centre, cash_price
