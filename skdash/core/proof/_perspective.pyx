"""The perspective relaxation, by ADMM, with a lower bound that is valid at every step.

Write Σ = Q + diag(d), with Q positive semidefinite. The relaxation replaces each d·x² by d·x²/z,
with 0 ≤ z ≤ 1, lower·z ≤ x ≤ upper·z and Σz ≤ k. For any point x̄, row multipliers ν and price
τ ≥ 0, with a = Qx̄ − pull + A'ν and h[j] = min of d·t² + 2a·t over j's bounds, no answer is below

    −x̄'Qx̄ − 2·max(ν's over the rows' bounds) − τ·k + Σ min(h[j] + τ, 0).

So |h[j] + τ| is also the least that it costs to decide candidate j the other way.
"""

from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

from skdash.core.tableau._loops cimport loops
from skdash.core.tableau._memory cimport Arena


cpdef enum Decision:
    FREE
    HELD
    DROPPED

# ADMM's state: the split copy of x and its scaled multipliers, the same for the rows, and √τ.
cdef struct Iterate:
    double* z
    double* u
    double* level
    double* v
    double* root_price


cdef class Relaxation:
    """Q + A'A = basis' · diag(spectrum) · basis, and d is `diagonal`. The rows have unit norm.

    After `relax`, `share` is the relaxation's z, and `margin` is h + τ at the best bound.
    """

    cdef readonly object diagonal, share, margin
    cdef Arena arena
    cdef readonly Py_ssize_t n, m, rank
    cdef const double* basis
    cdef const double* spectrum
    cdef const double* rows
    cdef const double* row_bounds
    cdef const double* pull
    cdef const double* lower
    cdef const double* upper
    cdef const double* root
    cdef double* shares
    cdef double* margins
    cdef double* x
    cdef double* target
    cdef double* cost
    # Of the node in hand.
    cdef const signed char* decisions
    cdef Iterate at
    cdef double penalty

    def __init__(self, basis, spectrum, rows, row_bounds, pull, lower, upper, diagonal):
        cdef Arena arena = Arena()
        cdef Py_ssize_t n = len(pull), m = len(rows), rank = len(basis)
        self.arena, self.n, self.m, self.rank = arena, n, m, rank
        self.basis, self.spectrum = arena.read(basis, rank * n), arena.read(spectrum, rank)
        self.rows, self.row_bounds = arena.read(rows, m * n), arena.read(row_bounds, 2 * m)
        self.pull, self.root = arena.read(pull, n), arena.read(np.sqrt(diagonal), n)
        self.lower, self.upper = arena.read(lower, n), arena.read(upper, n)
        self.diagonal, self.share, self.margin = diagonal, np.zeros(n), np.zeros(n)
        self.shares, self.margins = arena.write(self.share, n), arena.write(self.margin, n)
        self.x, self.target, self.cost = arena.floats(n), arena.floats(n), arena.floats(n)

    def relax(self, decisions, double room, state, double penalty, int steps, double cutoff):
        """Run ADMM from `state`, an `Iterate` end to end, with `room` of the free to choose.

        Returns the best bound, and the last primal and dual residuals. It stops at `cutoff`.
        """
        cdef Arena arena = Arena()
        cdef Py_ssize_t j, n = self.n, m = self.m
        cdef double* z = arena.write(state, 2 * n + 2 * m + 1)
        cdef double bound, price, best = -INFINITY, primal = 0, dual = 0
        self.decisions = <signed char*>arena.address(decisions, "int8", n)
        self.at = Iterate(z, z + n, z + 2 * n, z + 2 * n + m, z + 2 * (n + m))
        self.penalty = penalty
        with nogil:
            while steps > 0 and best < cutoff:
                steps -= 1
                self.solve_quadratic()
                bound = self.update_rows()
                for j in range(n):
                    self.target[j] = 1.6 * self.x[j] - 0.6 * z[j] + self.at.u[j]
                    self.at.u[j] = z[j]
                price = self.find_price(room)
                primal = dual = 0
                for j in range(n):
                    primal += (self.x[j] - z[j]) * (self.x[j] - z[j])
                    dual += (z[j] - self.at.u[j]) * (z[j] - self.at.u[j])
                    self.at.u[j] = self.target[j] - z[j]
                bound += self.separable_bound(price) - price * room
                if bound > best:
                    best = bound
                    for j in range(n):
                        self.margins[j] = self.cost[j] + price
        return best, sqrt(primal), penalty * sqrt(dual)

    cdef void solve_quadratic(self) noexcept nogil:
        """x = (Q + A'A + penalty · I)⁻¹ target."""
        cdef Py_ssize_t j, r, n = self.n
        cdef double weight, penalty = self.penalty
        for j in range(n):
            self.target[j] = self.pull[j] + penalty * (self.at.z[j] - self.at.u[j])
        for r in range(self.m):
            loops.add(self.target, self.at.level[r] - self.at.v[r], self.rows + r * n, n)
        for j in range(n):
            self.x[j] = self.target[j] / penalty
        for r in range(self.rank):
            weight = loops.dot(self.basis + r * n, self.target, n)
            weight *= 1 / (self.spectrum[r] + penalty) - 1 / penalty
            loops.add(self.x, weight, self.basis + r * n, n)

    cdef double update_rows(self) noexcept nogil:
        """Step the rows, set `cost` to a, and return the bound's first two terms.

        The optimality of x gives a and x'Qx without a product with Q.
        """
        cdef Py_ssize_t j, r, n = self.n
        cdef double value, low, high, multiplier, limit, moved, bound = 0
        for j in range(n):
            self.cost[j] = self.penalty * (self.at.z[j] - self.at.u[j] - self.x[j])
            bound -= self.x[j] * (self.cost[j] + self.pull[j])
        for r in range(self.m):
            low, high = self.row_bounds[r], self.row_bounds[self.m + r]
            value = loops.dot(self.rows + r * n, self.x, n)
            multiplier = value - self.at.level[r] + self.at.v[r]
            limit = high if multiplier > 0 else low
            bound += multiplier * value
            if fabs(limit) < INFINITY:
                bound -= 2 * multiplier * limit
            else:
                loops.add(self.cost, -multiplier, self.rows + r * n, n)
            moved = 1.6 * value - 0.6 * self.at.level[r] + self.at.v[r]
            self.at.level[r] = min(max(moved, low), high)
            self.at.v[r] = moved - self.at.level[r]
        return bound

    cdef double find_price(self, double room) noexcept nogil:
        """The τ at which the proximal step fills the room: Newton's method within a bracket."""
        cdef double total, slope = 0, start = self.at.root_price[0]
        cdef double root_price = start, below = -1, above = INFINITY
        cdef int _
        for _ in range(60):
            total = self.shrink(root_price, &slope)
            if fabs(total - room) < 1e-7 or (total < room and root_price == 0):
                break
            if total > room:
                below = root_price
            else:
                above = root_price
            root_price = max(root_price - (total - room) / min(slope, -1e-100), 0.0)
            if not below < root_price < min(above, 4 * max(below, start) + 1e-3):
                root_price = (max(below, 0.0) + above) / 2 if above < INFINITY else 4 * below + 1e-3
        self.at.root_price[0] = root_price
        return root_price * root_price

    cdef double shrink(self, double root_price, double* slope) noexcept nogil:
        """The proximal step at τ = root_price². Returns Σz over the free, and sets its slope.

        The convex hull of d·x² + τ·[x ≠ 0] is a line from 0 to the knee √(τ/d), within the bounds.
        """
        cdef double v, root, low, high, x, share, far, ideal, knee, size
        cdef double total = 0, penalty = self.penalty
        cdef Py_ssize_t j
        slope[0] = 0
        for j in range(self.n):
            v, root, low, high = self.target[j], self.root[j], self.lower[j], self.upper[j]
            x, share = min(max(penalty * v / (penalty + root * root), low), high), 1
            if self.decisions[j] != HELD:
                far, ideal = high if v > 0 else -low, root_price / max(root, 1e-150)
                knee = max(min(max(ideal, low if v > 0 else -high), far), 1e-150)
                size = root * root * knee + root_price * root_price / knee
                size = fabs(v) - size / (2 * penalty)
                if self.decisions[j] == DROPPED or far <= 0 or size <= 0:
                    x = share = 0
                elif size < knee:
                    x, share = size if v > 0 else -size, size / knee
                    if knee == ideal:
                        slope[0] -= fabs(v) / (knee * root_price)
                    else:
                        slope[0] -= root_price / (penalty * knee * knee)
                total += share
            self.at.z[j], self.shares[j] = x, share
        return total

    cdef double separable_bound(self, double price) noexcept nogil:
        """The bound's last term. It turns `cost` from a into h."""
        cdef double d, t, total = 0
        cdef Py_ssize_t j
        for j in range(self.n):
            d = self.root[j] * self.root[j]
            t = min(max(-self.cost[j] / max(d, 1e-150), self.lower[j]), self.upper[j])
            self.cost[j] = t * (d * t + 2 * self.cost[j])
            if self.decisions[j] != DROPPED:
                total += self.cost[j] if self.decisions[j] == HELD else min(self.cost[j] + price, 0)
        return total
