"""Refits with too many coefficients for a Hessian, by L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995).

A step takes one pass over the rows, and no array is larger than the linear predictor.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize

from skdash.core import Floats, Loss

# The steps on each preconditioner. The first is made far from the optimum, and is soon outdated.
_ROUNDS = (6, 15, 30, 60, 120, 240)
# A round ends at a step that gains less than this share.
_STALLED = 1e-15


class QuasiNewtonFit:
    """The loss of η = x'·columns, plus Σ ridge·x², for x within its bounds.

    x, `ridge` and the bounds have a line for each column, and the first `fixed` are intercepts.
    If it `is_centred`, each line of x keeps its sum, to which the loss is blind.
    """

    def __init__(
        self, loss: Loss, columns: Floats, terms: list[Floats], fixed: int, *, is_centred: bool
    ) -> None:
        self._loss, self._columns, self._fixed = loss, columns, fixed
        self._ridge, self._lower, self._upper = (t.reshape(len(columns), -1) for t in terms)
        self._is_bounded = bool(np.isfinite([self._lower, self._upper]).any())
        self._is_centred = is_centred and not self._is_bounded

    def minimise(self, x: Floats, must_stop: Callable[[], bool]) -> tuple[Floats, float, bool]:
        """The best x found from this one, its value, and whether it has converged.

        `must_stop` is asked after each step.
        """
        x, value = x.clip(self._lower, self._upper), np.inf
        for steps in _ROUNDS:
            x, value, has_converged = self._round(x, steps, must_stop)
            if has_converged or value <= self._loss.negligible or must_stop():
                break
        return x, value, has_converged

    def bound(self, x: Floats) -> float:
        """The value of the dual point that x gives. It is 0 unless every column has a ridge."""
        loss, fixed, columns = self._loss, self._fixed, self._columns
        if not (ridge := self._ridge[fixed:]).all():
            return 0.0
        _, u, curvature = loss.at(x.T @ columns)
        if fixed:  # A Newton step in the intercepts makes u orthogonal to their column.
            ones = np.ones(loss.rows)
            units = (np.outer(unit, ones) for unit in np.eye(loss.width))
            hessian = np.array([loss.hessian_times(curvature, v).sum(axis=1) for v in units])
            step = np.linalg.lstsq(hessian, u.sum(axis=1), rcond=1e-12)[0]
            u -= loss.hessian_times(curvature, np.outer(step, ones))
            if np.abs(u.sum(axis=1)).max() > 1e-13 * np.abs(u).sum(axis=1).mean():
                return 0.0
        products = columns[fixed:] @ u.T
        best = (products / ridge).clip(self._lower[fixed:], self._upper[fixed:])
        entropy, gain = -loss.conjugate_at(u), float(np.vdot(best, 2 * products - ridge * best))
        return max(entropy - gain - 1e-11 * (abs(entropy) + abs(gain)), 0.0)

    def _round(
        self, start: Floats, steps: int, must_stop: Callable[[], bool]
    ) -> tuple[Floats, float, bool]:
        """Some steps in variables z, in which the Hessian at the start is near the identity."""
        roots, bounds = self._inverse_roots(start), None
        if self._is_bounded:
            scale = np.einsum("aii->ia", roots)
            bounds = optimize.Bounds(
                *(((end - start) / scale).ravel() for end in (self._lower, self._upper))
            )

        def point(z: Floats) -> Floats:
            return start + self._centred(np.einsum("aij,ja->ia", roots, z.reshape(start.shape)))

        def objective(z: Floats) -> tuple[float, Floats]:
            x = point(z)
            deviance, neg_gradient = self._loss.gradient_at(x.T @ self._columns)
            gradient = 2 * self._centred(self._ridge * x - self._columns @ neg_gradient.T)
            value = deviance + float(np.vdot(self._ridge * x, x))
            return value, np.einsum("aij,ia->ja", roots, gradient).ravel()

        def poll(_: Floats) -> None:
            if must_stop():
                raise StopIteration

        found = optimize.minimize(
            objective,
            np.zeros(start.size),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            callback=poll,
            options={"maxiter": steps, "ftol": _STALLED, "gtol": 0.0},
        )
        has_stalled = found.status in (0, 2)  # The second is a line search that gains nothing.
        return point(found.x).clip(self._lower, self._upper), float(found.fun), has_stalled

    def _centred(self, x: Floats) -> Floats:
        return x - x.mean(axis=1, keepdims=True) if self._is_centred else x

    def _inverse_roots(self, x: Floats) -> Floats:
        """For each entry of η, R with RR' the inverse of its own block of the Hessian.

        With bounds it is diagonal, so that they stay bounds on single variables.
        """
        columns, identity = self._columns, np.eye(len(x))
        diagonal = self._loss.at(x.T @ columns)[2][: self._loss.width]
        blocks = np.array([(scaled := columns * np.sqrt(h)) @ scaled.T for h in diagonal])
        blocks += identity * (self._ridge.T[:, None] + 1e-8 * max(blocks.max(), 1e-100))
        if self._is_bounded:
            blocks *= identity
        return np.linalg.inv(np.linalg.cholesky(2 * blocks)).transpose(0, 2, 1)
