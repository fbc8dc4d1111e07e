"""Refits of a few groups: one step for a sum of squares, and Newton's method for other losses."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, frexp, isnan, ldexp, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk

from skdash.core.kernels._loops cimport loops
from skdash.core.losses._loss cimport Ignored, Loss

import numpy as np

# A pivot below this share of its diagonal entry is passed over. Past this condition number, a
# step's predicted gain has too few digits for a bound.
cdef double PIVOT = 1e-12, CONDITION = 1e13
# The work between two polls of the time limit: some milliseconds.
cdef double POLL = 5e7
# The time limit may end a factorisation after this many rows, and a Hessian of this much work.
cdef Count LONG_FACTOR = 500
cdef double LONG_HESSIAN = 5e8


cdef class Refitter:
    """What every objective shares: its groups, its bounds, and one step of the quadratic."""

    def __init__(self, pool, Count responses, expired):
        cdef Arena arena = Arena()
        cdef Count groups = len(pool.starts) - 1, size = pool.starts[groups], n = pool.capacity
        self.arena, self.expired, self.work_limit = arena, expired, INFINITY
        self.size, self.responses, self.groups, self.capacity = size, responses, groups, n
        self.fixed, self.widest = pool.starts[0], np.diff(pool.starts).max(initial=1)
        self.starts = <const Count*>arena.address(pool.starts, "intp", groups + 1)
        self.need_starts = <const Count*>arena.address(pool.need_starts, "intp", groups + 1)
        self.needs = <const Count*>arena.address(pool.needs, "intp", len(pool.needs))
        self.ranks = <const Count*>arena.address(pool.ranks, "intp", groups)
        self.included = <const Count*>arena.address(pool.included, "intp", groups)
        if np.isfinite(pool.lower).any() or np.isfinite(pool.upper).any():
            self.lower, self.upper = arena.read(pool.lower, size), arena.read(pool.upper, size)
        self.hessian, self.root = arena.floats(n * n), arena.floats(n * n)
        self.triangle = arena.floats(n * n)
        self.neg_gradient, self.step = arena.floats(n * responses), arena.floats(n * responses)
        self.low, self.high = arena.floats(n), arena.floats(n)
        self.scratch = arena.floats(n * max(responses, 4) + self.widest * self.widest)
        self.moving = <char*>arena.allocate(n, 1)

    cdef int spend(self, double work) except -1 nogil:
        """Count some work, and poll for Ctrl-C and the time limit. Returns whether to stop."""
        self.work += work
        if self.work > self.polled + POLL:
            self.polled = self.work
            with gil:
                PyErr_CheckSignals()
                self.stopped = self.stopped or self.expired()
        return self.stopped or self.work > self.work_limit

    cdef int poll(self, double work) except -1 nogil:
        """As `spend`, for work that is counted elsewhere. Returns whether time has run out."""
        self.polled -= work
        self.spend(0)
        return self.stopped

    cdef int allot(self, Refit* fit) except -1:
        """Storage for any fit. It begins with the fixed variables alone, at 0."""
        fit.held = self.arena.indices(self.capacity)
        fit.x = self.arena.floats(self.capacity * self.responses)
        fit.size = self.fixed
        for at in range(self.fixed):
            fit.held[at] = at
        memset(fit.x, 0, self.fixed * self.responses * sizeof(double))
        return 0

    cdef void append(self, Refit* fit, Count group) noexcept nogil:
        """Add a group's variables, at 0."""
        cdef Count count = width_of(self, group), at
        memset(fit.x + fit.size * self.responses, 0, count * self.responses * sizeof(double))
        for at in range(count):
            fit.held[fit.size + at] = self.starts[group] + at
        fit.size += count

    cdef void confine(self, Refit* fit, Count firm) noexcept nogil:
        """Take up the bounds of the fit's variables, and move it within them."""
        cdef Count m = self.responses, at, r
        if self.lower == NULL:
            return
        for at in range(fit.size):
            self.low[at], self.high[at] = self.lower[fit.held[at]], self.upper[fit.held[at]]
            if at >= firm:
                self.low[at], self.high[at] = min(self.low[at], 0), max(self.high[at], 0)
            for r in range(at * m, at * m + m):
                fit.x[r] = min(max(fit.x[r], self.low[at]), self.high[at])

    cdef Count invert(self, const double* matrix, Count n, const char* moving) except -1 nogil:
        """Set `root` to the inverse of the Cholesky factor, and return the number of pivots.

        Variables that are not `moving`, or that the earlier ones span, get a row of zeros.
        """
        cdef Count rank = 0, i, j
        cdef double pivot
        cdef double* line
        cdef double* row
        memset(self.root, 0, n * n * sizeof(double))
        for i in range(n):
            line, row = self.triangle + i * n, self.root + i * n
            if moving != NULL and not moving[i]:
                memset(line, 0, i * sizeof(double))
                continue
            if i > LONG_FACTOR and not self.is_quadratic and self.poll(2.0 * i * i):
                self.trusted = False
                break
            for j in range(i):
                line[j] = matrix[i * n + j] - loops.dot(line, self.triangle + j * n, j)
                line[j] *= self.root[j * n + j]
            pivot = matrix[i * n + i] - loops.dot(line, line, i)
            if pivot > max(PIVOT * matrix[i * n + i], 1e-280):
                rank, row[i] = rank + 1, 1 / sqrt(pivot)
                loops.add_rows(row, line, self.root, n, i, i)
                for j in range(i):
                    row[j] *= -row[i]
                if loops.dot(row, row, i + 1) * matrix[i * n + i] > CONDITION:
                    self.trusted = False
        self.work += n * n * (n + 60.0)
        return rank

    cdef double solve(self, Refit* fit, double noise) except? -1 nogil:
        """Set `step` to the quadratic's best within the bounds, and return what that gains.

        It is `trusted` unless H is too ill-conditioned, or a variable that was passed over is
        still has a gradient above `noise`, in standard deviations.
        """
        cdef Count n = fit.size, m = self.responses, r
        cdef double gain = 0
        self.trusted, fit.rank = True, 0
        if n == 0:
            return 0
        if self.is_exact:  # Its proof is made elsewhere.
            self.trusted, fit.rank = False, self.invert(self.hessian, n, NULL)
            multiply(self.scratch, self.root, self.neg_gradient, n, n, m, False)
            multiply(self.step, self.root, self.scratch, n, n, m, True)
            return loops.dot(self.scratch, self.scratch, n * m)
        for r in range(m):
            gain += self.solve_one(fit, r, noise)
        return gain

    cdef double solve_one(self, Refit* fit, Count response, double noise) except? -1 nogil:
        """One response's step, by an active-set method."""
        cdef Count n = fit.size, m = self.responses, i, chosen
        cdef double* step = self.scratch
        cdef double* left = step + n
        cdef double* half = left + n
        cdef double* way = half + n
        cdef double share, slack, most, neg_gradient, at, gain = 0
        cdef bint bounded = self.lower != NULL
        for i in range(n):
            step[i], left[i], at = 0, self.neg_gradient[i * m + response], fit.x[i * m + response]
            self.moving[i] = not bounded or (
                (at > self.low[i] or left[i] > 0) and (at < self.high[i] or left[i] < 0)
            )
        for _ in range(5 * n + 10):
            fit.rank = self.invert(self.hessian, n, self.moving)
            for i in range(n):
                half[i], way[i] = loops.dot(self.root + i * n, left, i + 1), 0
            loops.add_rows(way, half, self.root, n, n, n)
            share, chosen = 1, -1
            for i in range(n if bounded else 0):
                at = fit.x[i * m + response] + step[i]
                slack = (self.high[i] if way[i] > 0 else self.low[i]) - at
                if way[i] != 0 and slack / way[i] < share:
                    share, chosen = max(slack / way[i], 0), i
            loops.add(step, share, way, n)
            for i in range(n):
                left[i] = self.neg_gradient[i * m + response]
                left[i] -= loops.dot(self.hessian + i * n, step, n)
            if chosen >= 0:
                self.moving[chosen] = False
                continue
            most = noise
            for i in range(n):
                most += 2e-15 * fabs(step[i]) * sqrt(self.hessian[i * n + i])
            noise = most
            for i in range(n):
                if self.root[i * n + i] != 0 or left[i] == 0:
                    continue
                neg_gradient = fabs(left[i]) / sqrt(max(self.hessian[i * n + i], 1e-300))
                at = fit.x[i * m + response] + step[i]
                if self.moving[i]:
                    self.trusted = self.trusted and neg_gradient <= noise
                elif neg_gradient > most and (
                    self.high[i] - at if left[i] > 0 else at - self.low[i]
                ) > 1e-13 * (fabs(at) + fabs(step[i])):
                    most, chosen = neg_gradient, i
            if chosen < 0:
                break
            self.moving[chosen] = True
        else:
            self.trusted = False
        for i in range(n):
            self.step[i * m + response] = step[i]
            gain += step[i] * (self.neg_gradient[i * m + response] + left[i])
        return max(gain, 0)

    cdef double drop_cost(
        self, const Refit* fit, const double* root, Count at, Count count, double* rows, Count extra
    ) noexcept nogil:
        """What the quadratic loses without `count` of the fit's variables, from position `at` on.

        Each has a line in `rows`, of `extra` given entries and then its coefficients. The lines are
        whitened by those variables' block of H⁻¹, and the cost is the coefficients' squares.
        """
        cdef Count n = fit.size, m = self.responses, width = extra + m, i, j, t
        cdef double* block = self.scratch
        cdef double cost = 0, inverse
        cdef double* line
        memset(block, 0, count * count * sizeof(double))
        add_squares(block, count, 0, 1, root + at * n + at, n, NULL, 0, n - at)
        for i in range(count):
            memcpy(rows + i * width + extra, fit.x + (at + i) * m, m * sizeof(double))
        for i in range(count):
            line = rows + i * width
            inverse = 1 / sqrt(block[i * count + i]) if block[i * count + i] > 0 else 0
            for t in range(width):
                line[t] *= inverse
            for j in range(i + 1, count):
                loops.add(rows + j * width, -block[i * count + j] * inverse, line, width)
            if inverse != 0:
                eliminate(block, count, count, i)
            cost += loops.dot(line + extra, line + extra, m)
        return cost

    cdef int refit(self, Refit* fit, Aim aim) except -1 nogil:
        """Optimise the fit's coefficients, from those that it has."""
        return 0

    cdef int expand(self, const Refit* fit, double* cross, double** blocks) except -1 nogil:
        """The quadratic at a fit: its rows of H, and each group's block [H | neg_gradient]."""
        return 0

    def fit_all(self, x):
        """The optimum on all the groups, from x: (x, value, bound, rank)."""
        cdef Refit fit
        cdef Count count = self.size * self.responses
        cdef Aim aim = Aim(1e-14, INFINITY, self.floor, True, self.size)
        self.allot(&fit)
        for group in range(self.groups):
            self.append(&fit, group)
        x = np.array(x, dtype=float)
        fit.x = self.arena.write(x, count)
        with nogil:
            self.refit(&fit, aim)
        return x, fit.value, fit.bound, fit.rank


include "hessian_root.pxi"
include "newton_model.pxi"
include "squares_model.pxi"
