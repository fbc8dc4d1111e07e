"""The convex problem behind the relaxation.

Minimise w'(Σ + diag(shift))w − μ'w with A w = b, and optionally lower ≤ w ≤ upper.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import daqp
import numpy as np
from scipy import optimize

from skdash.core.arrays import Floats, Indices
from skdash.core.feasibility.highs import is_infeasible
from skdash.core.filter._steps import DenseSolver, FactorSolver, Solver
from skdash.core.filter.conjugate_gradients import poll
from skdash.core.filter.ridge import Ridge, Solve
from skdash.core.problem import QuadraticProblem

# DAQP's active-set method is the quicker one up to this many candidates.
_DAQP_SIZE = 200
_TOLERANCE = 1e-11
# What is accepted when rounding stops the iterations short of `_TOLERANCE`.
_LOOSE_TOLERANCE = 1e-6


class KktPoint(NamedTuple):
    """w and its multipliers: 2(Σ + diag(shift))w − μ + box + A'ν = 0."""

    w: Floats
    nu: Floats
    box: Floats | float = 0.0


class RidgeQP:
    """The problem on the candidates in `index`, for any shift. The box is widened to contain 0.

    Attributes
    ----------
    matrix, target
        A and b, as orthonormal rows. Rows that contradict each other are met in least squares.
    consistent : bool
        Whether the rows can all be met.
    """

    def __init__(self, problem: QuadraticProblem, index: Indices, ridge: Ridge) -> None:
        self._problem, self._index, self.ridge = problem, index, ridge
        self.mu = problem.mu[index]
        self.lower = np.minimum(problem.lower[index], 0.0)
        self.upper = np.maximum(problem.upper[index], 0.0)
        rows = problem.rows.take(problem.rows.is_equality)
        self.matrix, self.target, self.consistent = _orthonormal(rows.matrix[:, index], rows.lower)
        self._rhs = np.vstack([self.mu, self.matrix]).T

    @cached_property
    def _units(self) -> tuple[Floats, float]:
        """A typical size of each entry of w, and of the objective, for the tolerances."""
        scaling = self._problem.scaling
        unit = scaling.columns[self._index]
        return unit, scaling.value + float(np.abs(self.mu * unit).max())

    @cached_property
    def feasible(self) -> bool:
        """Whether the rows can be met inside the box."""
        nearest = self.target @ self.matrix
        if not self.consistent or self._inside(nearest):
            return self.consistent
        if len(self.target) == 1:
            row = self.matrix[0] * np.sign(self.target[0])
            reach = np.where(row > 0, self.upper, np.where(row < 0, self.lower, 0.0)) @ row
            return bool(reach >= abs(self.target[0]) * (1 - 1e-12))
        unit = np.abs(nearest).max()
        found = optimize.linprog(
            np.zeros(len(self.mu)),
            A_eq=self.matrix,
            b_eq=self.target / unit,
            bounds=np.column_stack([self.lower, self.upper]) / unit,
        )
        return not is_infeasible(found)

    def solver(self, *, box: bool) -> Solver:
        """What solves the filter's steps. The closed form stands in where the box fails."""
        ridge = self.ridge
        if box and self.feasible:
            return Solver(lambda shift: self.exact(shift) or self.closed_form(shift), ridge.size)
        given = np.ascontiguousarray(self._rhs.T), self.target.copy(), ridge.least_shift
        if (form := ridge.small_form()) is None:
            return Solver(self.closed_form, ridge.size)
        return (DenseSolver if len(form) == 1 else FactorSolver)(self.closed_form, *form, *given)

    def closed_form(self, shift: Floats) -> KktPoint:
        """The optimum without the box, from one linear solve."""
        return self._on_rows(self.ridge.factorise(shift)(self._rhs), self.target)

    def exact(self, shift: Floats) -> KktPoint | None:
        """The optimum of a `feasible` problem, box included. None if there is no finite one."""
        free = self._refined(shift)
        if free is not None and self._inside(free.w):
            return free
        if np.isinf(self.lower).all() and np.isinf(self.upper).all():
            return None
        found = self._active_set(shift) if self.ridge.size <= _DAQP_SIZE else None
        return found or self._interior_point(shift)

    def _inside(self, w: Floats) -> bool:
        return bool(np.all((self.lower <= w) & (w <= self.upper)))

    def _on_rows(self, solved: Floats, target: Floats) -> KktPoint:
        """From H⁻¹[μ, A'], the w = H⁻¹(μ − A'ν) / 2 with A w = target."""
        if not len(target):
            return KktPoint(0.5 * solved[:, 0], target)
        schur = self.matrix.dot(solved)
        if len(target) == 1:  # the usual budget, in as few calls as can be
            along, curvature = schur[0].tolist()
            price = (along - 2 * target.item()) / curvature
            return KktPoint(solved.dot((0.5, -0.5 * price)), np.array([price]))
        nu = np.linalg.lstsq(schur[:, 1:], schur[:, 0] - 2 * target, 1e-15)[0]
        return KktPoint(0.5 * (solved[:, 0] - solved[:, 1:] @ nu), nu)

    def _newton(self, solve: Solve, normals: Floats, force: Floats, miss: Floats) -> KktPoint:
        """The step with 2H·Δw + A'Δν = force and A·Δw = miss, where normals = H⁻¹A'."""
        return self._on_rows(np.hstack([solve(force[:, None]), normals]), miss)

    def _normals(self, solve: Solve) -> Floats:
        return solve(self.matrix.T) if len(self.target) else self.matrix.T

    def _residuals(self, shift: Floats, point: KktPoint) -> tuple[Floats, Floats, float]:
        """What is left of stationarity and of the rows, and the larger in relative terms."""
        w, nu, box = point
        ridge = 2 * shift * w
        force = self.mu - 2 * self.ridge.matvec(w) - ridge - box - nu @ self.matrix
        miss = self.target - self.matrix @ w
        unit, value = self._units
        error = max(
            np.abs(force * unit).max() / (value + np.abs(ridge * unit).max()),
            np.abs(miss).max(initial=0.0) / (unit.min() + np.abs(w).max()),
        )
        return force, miss, float(error)

    def _refined(self, shift: Floats) -> KktPoint | None:
        """The closed form with iterative refinement, which also undoes `Ridge.least_shift`."""
        solve = self.ridge.factorise(shift)
        normals = self._normals(solve)
        point = best = self._newton(solve, normals, self.mu, self.target)
        least = np.inf
        for _ in range(50):
            force, miss, error = self._residuals(shift, point)
            if error >= 0.9 * least:
                break
            best, least = point, error
            if error <= 1e-3 * _TOLERANCE:
                break
            step = self._newton(solve, normals, force, miss)
            point = KktPoint(point.w + step.w, point.nu + step.nu)
        definite = (shift + self.ridge.specific >= self.ridge.least_shift).all()
        return best if definite or least <= _LOOSE_TOLERANCE else None

    def _active_set(self, shift: Floats) -> KktPoint | None:
        """DAQP's answer, in units that suit its absolute tolerances, if it checks out."""
        size = self.ridge.size
        unit, value = self._units
        hessian = 2 * (self.ridge.matvec(np.eye(size)) + np.diag(shift))
        rows = self.matrix * unit
        norms = np.linalg.norm(rows, axis=1)
        scale = np.concatenate([unit, norms])
        w, _, status, info = daqp.solve(
            np.ascontiguousarray(hessian * np.outer(unit, unit / value)),
            -self.mu * unit / value,
            np.ascontiguousarray(rows / norms[:, None]),
            np.minimum(np.concatenate([self.upper, self.target]) / scale, 1e30),
            np.maximum(np.concatenate([self.lower, self.target]) / scale, -1e30),
            np.repeat(np.array([0, 5], dtype=np.intc), [size, len(norms)]),  # 5 is an equality
            primal_tol=_TOLERANCE,
        )
        if status < 1:
            return None
        box, nu = np.split(value * np.asarray(info["lam"]) / scale, [size])
        w = np.where(box > 0, self.upper, np.where(box < 0, self.lower, unit * np.asarray(w)))
        point = KktPoint(np.clip(w, self.lower, self.upper), nu, box)
        good = np.isfinite(w).all() and self._residuals(shift, point)[2] <= 100 * _TOLERANCE
        return point if good else None

    def _interior_point(self, shift: Floats) -> KktPoint | None:
        """Mehrotra's (1992) predictor-corrector method. The barrier only adds to the shift.

        Bound j reads sign[j] · w[owner[j]] + slack[j] = limit[j], and has the multiplier dual[j].
        """
        size = self.ridge.size
        limit = np.concatenate([-self.lower, self.upper])
        finite = np.flatnonzero(np.isfinite(limit))
        owner, sign, limit = finite % size, np.where(finite < size, -1.0, 1.0), limit[finite]

        def total(values: Floats) -> Floats:
            return np.bincount(owner, values, size).astype(float)

        unit, value = self._units
        length = unit[owner]
        w, nu = np.zeros(size), np.zeros(len(self.target))
        slack = np.maximum(limit, length)
        dual = value / slack
        best, least, stalls = None, _LOOSE_TOLERANCE, 0
        for _ in range(100):
            poll(self.ridge.budget)
            point = KktPoint(w, nu, total(sign * dual))
            force, miss, error = self._residuals(shift, point)
            outside = sign * w[owner] + slack - limit
            gap = float(slack @ dual) / len(slack)
            strayed = float((np.abs(outside) / (length + slack + limit)).max())
            error = max(error, strayed, gap / (value + abs(float(self.mu @ w)) / size))
            if error < least:
                # A bound is active where its multiplier outweighs its slack.
                active = dual * length**2 > slack * value
                snapped = np.clip(w, self.lower, self.upper)
                snapped[owner[active]] = (sign * limit)[active]
                best, least = KktPoint(snapped, nu, total(sign * dual * active)), error
            elif best is not None:
                stalls += 1
            if least <= 1e-3 * _TOLERANCE or stalls == 2 or not error < 1e50:
                break
            solve = self.ridge.factorise(shift + 0.5 * total(dual / slack))
            normals = self._normals(solve)
            aim = -slack * dual
            for corrector in (False, True):
                push = (aim + dual * outside) / slack
                step = self._newton(solve, normals, force - total(sign * push), miss)
                d_slack = -outside - sign * step.w[owner]
                d_dual = (aim - dual * d_slack) / slack
                reach = 1 / max((-d_slack / slack).max(), (-d_dual / dual).max(), 0.995)
                if not corrector:
                    reach = min(reach, 1.0)
                    after = (slack + reach * d_slack) @ (dual + reach * d_dual) / len(slack)
                    aim += gap * (after / gap) ** 3 - reach * d_slack * d_dual
            reach *= 0.995
            w, nu = w + reach * step.w, nu + reach * step.nu
            slack, dual = slack + reach * d_slack, dual + reach * d_dual
        return best


def _orthonormal(matrix: Floats, target: Floats) -> tuple[Floats, Floats, bool]:
    """Orthonormal rows for the same equations, and whether those have a solution."""
    if not len(target):
        return matrix, target, True
    norms = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
    used = norms > 0
    consistent = not target[~used].any()
    matrix, target = matrix[used] / norms[used, None], target[used] / norms[used]
    if len(target) < 2:
        return matrix, target, consistent
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = int((values > 1e-10 * values[0]).sum())
    along = target @ left[:, :rank]
    missed = np.abs(left[:, :rank] @ along - target).max() > 1e-9 * np.abs(target).max()
    return right[:rank], along / values[:rank], consistent and not missed
