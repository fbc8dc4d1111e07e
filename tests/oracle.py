"""The right answer to a small problem, found without any of skdash's solvers.

Every support is tried. Its convex QP is solved by a KKT system where no inequality binds, and
otherwise by Clarabel's interior-point method and a Newton step on the active set. HiGHS decides
whether a singular support has a ray of descent. Values are good to about 1e-9 of the problem's
own scale.
"""

from itertools import combinations
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tests.problems import random_problem, solve_arguments

__all__ = ["best_by_enumeration", "best_on_support", "random_problem", "solve_arguments"]

_SINGULAR = 1e-12
_FEASIBLE = 1e-10


class _QP(NamedTuple):
    """Minimise x'·sigma·x − mu'x with lower ≤ x ≤ upper and low ≤ matrix @ x ≤ high."""

    sigma: np.ndarray
    mu: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    matrix: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def on(self, held):
        return _QP(
            self.sigma[held][:, held], self.mu[held], self.lower[held], self.upper[held],
            self.matrix[:, held], self.low, self.high,
        )  # fmt: skip

    def value(self, x):
        return x @ self.sigma @ x - self.mu @ x

    def violation(self, x):
        rows = self.matrix @ x
        misses = [self.lower - x, x - self.upper, self.low - rows, rows - self.high]
        return np.concatenate(misses).max(initial=0.0) / np.abs(x).max(initial=1.0)

    def standard_form(self):
        """(A, b, n): the first n rows of A x ≤ b are equalities."""
        matrix = np.vstack([self.matrix, np.eye(len(self.mu))])
        low, high = np.r_[self.low, self.lower], np.r_[self.high, self.upper]
        equal = low == high
        above, below = ~equal & np.isfinite(high), ~equal & np.isfinite(low)
        stacked = np.vstack([matrix[equal], matrix[above], -matrix[below]])
        return stacked, np.r_[high[equal], high[above], -low[below]], int(equal.sum())


def best_by_enumeration(problem):
    """(value, x), constant included; (inf, None) if infeasible and (-inf, None) if unbounded."""
    return _best_of(problem, _supports(problem))


def best_on_support(problem, held):
    """As `best_by_enumeration`, with exactly these candidates held and whatever k is."""
    return _best_of(problem, [held])


def _supports(problem):
    """Every allowed support, except those that a larger one contains as a special case."""
    always = list(np.flatnonzero(problem.include))
    optional = ~problem.include & ~problem.exclude
    buy_in = (problem.lower > 0) | (problem.upper < 0)
    costly, harmless = np.flatnonzero(optional & buy_in), np.flatnonzero(optional & ~buy_in)
    if (problem.include & problem.exclude).any():
        return
    room = min(problem.k, problem.size) - len(always)
    for count in range(max(problem.selection.min_k - len(always) - len(harmless), 0), room + 1):
        for first in combinations(costly, count):
            for second in combinations(harmless, min(room - count, len(harmless))):
                yield [*always, *first, *second]


def _best_of(problem, supports):
    whole, unit = _in_natural_units(problem)
    candidates = []
    for support in supports:
        held = np.array(support, dtype=int)
        qp = whole.on(held)
        if _rows_out_of_reach(qp):
            continue
        if problem.floor == -np.inf and _has_ray_of_descent(qp) and _is_feasible(qp):
            return -np.inf, None
        candidates.append((*_without_inequalities(qp), qp, held))

    # The lowest bounds come first, so that few supports need Clarabel.
    best, best_x = np.inf, None
    for bound, x, qp, held in sorted(candidates, key=lambda candidate: candidate[0]):
        if x is None or (len(held) and qp.violation(x) > 1e-13):
            x = None if bound > best + 1e-7 * (1 + abs(best)) else _interior_point(qp)
        # A point far along a flat direction must not win by its rounding error.
        value = np.inf if x is None else qp.value(x) + 1e-15 * abs(x) @ abs(qp.sigma) @ abs(x)
        if value < best:
            best, best_x = value, np.zeros(problem.size)
            best_x[held] = unit[held] * np.clip(np.where(abs(x) < 1e-13, 0, x), qp.lower, qp.upper)
    if best_x is None:
        return np.inf, None
    sigma = problem.sigma.block(np.arange(problem.size))
    return float(best_x @ sigma @ best_x - problem.mu @ best_x + problem.constant), best_x


def _in_natural_units(problem):
    """Powers of two that bring all the data nearest to 1, in the least squares of its logs."""
    p, rows = problem.size, problem.rows
    sigma = problem.sigma.block(np.arange(p))
    basis = np.eye(p + len(rows) + 1)
    column, row, value = basis[:p], basis[p:-1], basis[-1]
    # (numbers, how their logs move with the logs of the units, weight)
    terms = [
        (sigma.diagonal(), 2 * column - value, 3.0),
        (problem.mu, column - value, 0.3),
        (problem.lower, -column, 0.3),
        (problem.upper, -column, 0.3),
        (rows.matrix.ravel(), (column[None] - row[:, None]).reshape(-1, len(basis)), 1.0),
        (rows.lower, -row, 1.0),
        (rows.upper, -row, 1.0),
    ]
    design, target = [], []
    for numbers, moves, weight in terms:
        usable = np.isfinite(numbers) & (numbers != 0)
        design.append(weight * moves[usable])
        target.append(-weight * np.log2(np.abs(numbers[usable])))
    units = np.exp2(np.round(np.linalg.lstsq(np.vstack(design), np.concatenate(target))[0]))
    unit, per_row, scale = units[:p], units[p:-1], units[-1]
    return _QP(
        sigma * np.outer(unit, unit) / scale, problem.mu * unit / scale,
        problem.lower / unit, problem.upper / unit,
        rows.matrix * unit / per_row[:, None], rows.lower / per_row, rows.upper / per_row,
    ), unit  # fmt: skip


def _rows_out_of_reach(qp):
    up, down = qp.matrix > 0, qp.matrix < 0
    most = (qp.matrix * np.where(up, qp.upper, np.where(down, qp.lower, 0.0))).sum(axis=1)
    least = (qp.matrix * np.where(up, qp.lower, np.where(down, qp.upper, 0.0))).sum(axis=1)
    return bool(((most < qp.low - _FEASIBLE) | (least > qp.high + _FEASIBLE)).any())


def _is_feasible(qp):
    matrix, bound, n = qp.standard_form()
    result = linprog(
        np.zeros(len(qp.mu)), matrix[n:], bound[n:], matrix[:n], bound[:n], bounds=(None, None),
        options={"primal_feasibility_tolerance": _FEASIBLE},
    )  # fmt: skip
    assert result.status in (0, 2), result.message
    return result.status == 0


def _has_ray_of_descent(qp):
    """Whether some d has Σd = 0 and μ'd > 0, and can be followed for ever."""
    loose = np.flatnonzero(np.isinf(qp.lower) | np.isinf(qp.upper))
    if not len(loose):
        return False
    qp = qp.on(loose)
    values, vectors = np.linalg.eigh(qp.sigma)
    flat = vectors[:, values <= _SINGULAR * values[-1]]
    slope = qp.mu @ flat
    threshold = 1e-7 * np.abs(qp.mu).max()
    if np.abs(slope).sum() <= threshold:
        return False
    matrix, _, n = qp.standard_form()
    cone, zero = matrix @ flat, np.zeros(len(matrix))
    result = linprog(-slope, cone[n:], zero[n:], cone[:n], zero[:n], bounds=(-1, 1))
    assert result.status == 0, result.message
    return -result.fun > threshold


def _kkt_system(qp, matrix):
    n = len(qp.mu)
    system = np.zeros((n + len(matrix), n + len(matrix)))
    system[:n, :n], system[n:, :n], system[:n, n:] = 2 * qp.sigma, matrix, matrix.T
    return system


def _newton(qp, x, matrix, bound):
    """The minimiser on matrix @ x = bound that is nearest to x; None if there is none."""
    system = _kkt_system(qp, matrix)
    residual = np.concatenate([qp.mu - 2 * qp.sigma @ x, bound - matrix @ x])
    step = np.linalg.lstsq(system, residual, rcond=1e-14)[0]
    if np.abs(system @ step - residual).max() > 1e-11 * np.abs(residual).max(initial=1.0):
        return None
    return x + step[: len(x)]


def _without_inequalities(qp):
    """The least value on the equalities alone, and its x; (-inf, None) if that is unclear."""
    if not len(qp.mu):
        return 0.0, qp.mu
    equal = qp.low == qp.high
    x = _newton(qp, np.zeros(len(qp.mu)), qp.matrix[equal], qp.low[equal])
    return (qp.value(x), x) if x is not None and np.abs(x).max() < 1e6 else (-np.inf, None)


def as_csc(matrix):
    """As `sparse.csc_matrix`, which would take as long as Clarabel does."""
    columns, rows = np.nonzero(matrix.T)
    starts = np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
    return sparse.csc_matrix((matrix[rows, columns], rows, starts), shape=matrix.shape)


def _interior_point(qp):
    matrix, bound, n = qp.standard_form()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    result = clarabel.DefaultSolver(
        as_csc(np.triu(2 * qp.sigma)), -qp.mu, as_csc(matrix), bound,
        [clarabel.ZeroConeT(n), clarabel.NonnegativeConeT(len(bound) - n)], settings,
    ).solve()  # fmt: skip
    if result.status == clarabel.SolverStatus.PrimalInfeasible:
        return None
    if result.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        x = np.array(result.x)
        active = (np.arange(len(bound)) < n) | (np.array(result.s) < np.array(result.z))
        exact = _newton(qp, x, matrix[active], bound[active])
        worst = qp.value(x) + 1e-8 * (1 + abs(qp.value(x)))
        if exact is not None and qp.violation(exact) <= 1e-12 and qp.value(exact) <= worst:
            return exact
        if result.status == clarabel.SolverStatus.Solved and qp.violation(x) <= _FEASIBLE:
            return x
    return _best_active_set(qp) if _is_feasible(qp) else None


def _best_active_set(qp):
    """The last resort: the best feasible one among the minimisers on all faces."""
    matrix, bound, n = qp.standard_form()
    points = []
    for count in range(len(qp.mu) + 1):
        for chosen in combinations(range(n, len(bound)), count):
            active = [*range(n), *chosen]
            x = _newton(qp, np.zeros(len(qp.mu)), matrix[active], bound[active])
            if x is not None and qp.violation(x) <= _FEASIBLE:
                points.append(x)
    return min(points, key=qp.value)
