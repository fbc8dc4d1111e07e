"""The perspective relaxation, by ADMM, with a lower bound that is valid at every step.

Write Σ = Q + diag(d), with Q positive semidefinite. The relaxation replaces each d·x² by d·x²/z,
with 0 ≤ z ≤ 1, lower·z ≤ x ≤ upper·z and Σz ≤ k. For any point x̄ and row multipliers ν, with
a = Qx̄ − linear + A'ν and h[j] = min of d·t² + 2a·t over j's bounds, no answer is below

    −x̄'Qx̄ − 2·max(ν's over the rows' bounds) + the least sum of h over k candidates or fewer.

What that sum loses if candidate j is decided the other way is its margin.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

import numpy as np

from skdash.core.kernels._loops cimport loops
from skdash.core.kernels._memory cimport Arena


cpdef enum Decision:
    FREE
    HELD
    DROPPED

cdef enum:
    DEEPEST = 48  # The nodes on the stack.
    STEPS_A_BOUND = 4

# ADMM's state: √τ, the price of a place; the rows' values and multipliers; the split copy of x and
# its scaled multipliers.
cdef struct Iterate:
    double* root_price
    double* level
    double* v
    double* z
    double* u

# The sum of the least h, the highest among them, and the least among the rest. Both are at most 0.
cdef struct LeastSum:
    double total, last, next


cdef void partition(double* values, Py_ssize_t n, Py_ssize_t place) noexcept nogil:
    """Reorder, so that nothing before this place is higher and nothing after it is lower."""
    cdef Py_ssize_t low = 0, high = n - 1, i, j
    cdef double pivot
    while low < high:
        pivot, i, j = values[place], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < place else low, j if place < i else high


cdef LeastSum select(
    const double* h, const signed char* decisions, Py_ssize_t n, Py_ssize_t room, double* scratch
) noexcept nogil:
    """Those held, and the best `room` or fewer of the free."""
    cdef LeastSum found = LeastSum(0, 0, 0)
    cdef Py_ssize_t j, count = 0
    for j in range(n):
        if decisions[j] == HELD or (decisions[j] == FREE and h[j] != h[j]):
            found.total += h[j]
        elif decisions[j] == FREE and h[j] < 0:
            scratch[count] = h[j]
            count += 1
    if count > room:
        partition(scratch, count, room)
        found.next = scratch[room]
    if count >= room:
        found.last = -INFINITY
    for j in range(min(count, room)):
        found.total += scratch[j]
        found.last = max(found.last, scratch[j])
    return found


cdef void set_margins(double* margins, const double* h, Py_ssize_t n, LeastSum at) noexcept nogil:
    """The cost of holding each, or minus that of dropping it."""
    cdef Py_ssize_t j
    for j in range(n):
        margins[j] = h[j] - at.last if h[j] > at.last else min(h[j] - at.next, 0.0)


def selection(h, decisions, Py_ssize_t room):
    """The least sum of h, and the margins."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t n = len(h)
    cdef const double* given = arena.read(h, n)
    cdef LeastSum found = select(
        given, <signed char*>arena.address(decisions, "int8", n), n, room, arena.floats(n)
    )
    margins = np.empty(n)
    set_margins(arena.write(margins, n), given, n, found)
    return found.total, margins


cdef class Relaxation:
    """A stack of nodes, and ADMM on the top one.

    Q + A'A = basis' · diag(spectrum) · basis, and d is `diagonal`. The rows have unit norm.

    Attributes
    ----------
    decisions, states, bounds, size
        The stack. A state is an `Iterate`, end to end.
    penalty : float
        ADMM's.
    reached : float
        The best bound since `begin`. It was at `point` and `multipliers`, and has these `margins`.
    primal, dual, shares
        The last step's residuals, and its z.
    slopes
        How the bound would rise with each entry of d, summed over the nodes that were split.
    """

    cdef readonly object decisions, states, bounds, point, multipliers, margins, shares, slopes
    cdef public Py_ssize_t size
    cdef public double penalty, reached, work
    cdef readonly double primal, dual
    cdef Arena arena
    cdef Py_ssize_t n, m, rank, k
    cdef const double* basis
    cdef const double* spectrum
    cdef const double* rows
    cdef const double* row_bounds
    cdef const double* linear
    cdef const double* lower
    cdef const double* upper
    cdef const double* root
    cdef const double* rest  # diag(Q)
    cdef signed char* all_decisions
    cdef double* all_states
    cdef double* all_bounds
    cdef double* best_x
    cdef double* best_nu
    cdef double* margin
    cdef double* share
    cdef double* slope
    cdef double* x
    cdef double* nu
    cdef double* target
    cdef double* cost
    cdef double* weights
    # Of the top node.
    cdef signed char* decided
    cdef Py_ssize_t room, free
    cdef Iterate at

    def __init__(self, basis, spectrum, rows, row_bounds, linear, lower, upper, diagonal, k):
        cdef Arena arena = Arena()
        cdef Py_ssize_t n = len(linear), m = len(rows), rank = len(basis)
        self.arena, self.n, self.m, self.rank, self.k, self.penalty = arena, n, m, rank, k, 1
        self.basis, self.spectrum = arena.read(basis, rank * n), arena.read(spectrum, rank)
        self.rows, self.row_bounds = arena.read(rows, m * n), arena.read(row_bounds, 2 * m)
        self.linear, self.root = arena.read(linear, n), arena.read(np.sqrt(diagonal), n)
        rest = np.einsum("r,rj,rj->j", spectrum, basis, basis) - (rows**2).sum(axis=0)
        self.rest = arena.read(rest.clip(1e-9), n)
        self.lower, self.upper = arena.read(lower, n), arena.read(upper, n)
        self.decisions, self.bounds = np.empty((DEEPEST, n), np.int8), np.empty(DEEPEST)
        self.states = np.empty((DEEPEST, 1 + 2 * (m + n)))
        self.all_decisions = <signed char*>arena.address(self.decisions, "int8", DEEPEST * n, True)
        self.all_states = arena.write(self.states, self.states.size)
        self.all_bounds = arena.write(self.bounds, DEEPEST)
        self.point, self.margins, self.shares, self.slopes = np.zeros((4, n))
        self.slope = arena.write(self.slopes, n)
        self.multipliers = np.zeros(m)
        self.best_x, self.best_nu = arena.write(self.point, n), arena.write(self.multipliers, m)
        self.margin, self.share = arena.write(self.margins, n), arena.write(self.shares, n)
        self.x, self.target, self.cost = arena.floats(n), arena.floats(n), arena.floats(n)
        self.nu, self.weights = arena.floats(m), arena.floats(rank)

    def begin(self):
        """Take up the top node. Returns how many more it may hold, and how many are free."""
        self.take_up()
        return self.room, self.free

    def relax(self, int steps, double cutoff):
        """So many steps on the top node, or until it has `reached` the cutoff."""
        with nogil:
            self.iterate(steps, cutoff)

    def solve(self, double cutoff):
        """Steps on the top node, for as long as they are likely to close it."""
        with nogil:
            self.converge(cutoff)

    def branch(self, double cutoff):
        """Replace the top node by its children, given what it has `reached` and its `margins`."""
        self.divide(cutoff)

    def dive(self, double work, double cutoff, double few):
        """Search depth first for about this much work.

        Returns True if it has stopped at a node with no more than `few` subsets, for the caller.
        """
        cdef bint is_leaf = False
        work += self.work
        with nogil:
            while 0 < self.size < DEEPEST and self.work < work and not is_leaf:
                self.take_up()
                if self.all_bounds[self.size - 1] >= cutoff or self.room < 0:
                    self.size -= 1
                    continue
                self.converge(cutoff)
                is_leaf = self.reached < cutoff and self.has_few(few)
                if not is_leaf:
                    self.divide(cutoff)
        return is_leaf

    cdef void take_up(self) noexcept nogil:
        cdef Py_ssize_t j, n = self.n, m = self.m
        cdef double* state = self.all_states + (self.size - 1) * (1 + 2 * (m + n))
        self.at = Iterate(state, state + 1, state + 1 + m, state + 1 + 2 * m, state + 1 + 2 * m + n)
        self.decided = self.all_decisions + (self.size - 1) * n
        self.reached, self.room, self.free = -INFINITY, self.k, 0
        for j in range(n):
            self.room -= self.decided[j] == HELD
            self.free += self.decided[j] == FREE
        self.work += 100 + 10 * n

    cdef bint has_few(self, double few) noexcept nogil:
        """Whether there are no more than `few` ways to fill the top node's room."""
        cdef double ways = 1
        cdef Py_ssize_t taken
        for taken in range(min(self.room, (self.free + 1) // 2)):
            ways *= (self.free - taken) / (taken + 1.0)
            if ways > few:
                return False
        return True

    cdef void converge(self, double cutoff) noexcept nogil:
        cdef double before
        cdef int _
        for _ in range(12):
            before = self.reached
            self.iterate(12, cutoff)
            if self.reached >= cutoff or self.reached - before < 0.15 * (cutoff - self.reached):
                return

    cdef void divide(self, double cutoff) noexcept nogil:
        """Decide what the margins allow, and branch on another candidate.

        Its x has to move by x to be dropped, and by x/z − x to be held. Q resists both.
        """
        cdef Py_ssize_t j, n = self.n, top = self.size - 1, length = 1 + 2 * (self.m + n), best = -1
        cdef double gain, share, most = -1, slack = cutoff - self.reached
        if slack <= 0:
            self.size -= 1
            return
        self.all_bounds[top] = max(self.all_bounds[top], self.reached)
        for j in range(n):
            if self.decided[j] != FREE:
                continue
            if slack < INFINITY and fabs(self.margin[j]) >= slack:
                self.decided[j] = DROPPED if self.margin[j] > 0 else HELD
                continue
            share, gain = self.share[j], 0
            if share > 0:
                gain = self.at.z[j] * self.at.z[j] * (1 / share - 1)
                self.slope[j] += gain
                gain = gain * self.rest[j] + 1e-30 * share
            if gain > most or best < 0:
                best, most = j, gain
        if best >= 0:
            memcpy(self.decided + n, self.decided, n)
            memcpy(self.at.root_price + length, self.at.root_price, length * sizeof(double))
            self.decided[best], self.decided[n + best] = DROPPED, HELD
            self.all_bounds[top + 1] = self.all_bounds[top]
            self.size += 1

    cdef void iterate(self, int steps, double cutoff) noexcept nogil:
        cdef Py_ssize_t j, n = self.n
        cdef double* z = self.at.z
        cdef double base, primal = 0, dual = 0
        while steps > 0 and self.reached < cutoff:
            steps -= 1
            self.solve_quadratic()
            base = self.update_rows()
            if steps % STEPS_A_BOUND == 0:
                self.keep_bound(base)
            for j in range(n):
                self.target[j] = 1.6 * self.x[j] - 0.6 * z[j] + self.at.u[j]
                self.at.u[j] = z[j]
            self.find_price(self.room)
            primal = dual = 0
            for j in range(n):
                primal += (self.x[j] - z[j]) * (self.x[j] - z[j])
                dual += (z[j] - self.at.u[j]) * (z[j] - self.at.u[j])
                self.at.u[j] = self.target[j] - z[j]
            self.work += (2 * self.rank + 4 * self.m + 30) * (n + 30)
        self.primal, self.dual = sqrt(primal), self.penalty * sqrt(dual)

    cdef void keep_bound(self, double base) noexcept nogil:
        """Turn `cost` from a into h, and keep the bound if it is the best."""
        cdef double d, t, bound
        cdef Py_ssize_t j
        for j in range(self.n):
            d = self.root[j] * self.root[j]
            t = min(max(-self.cost[j] / max(d, 1e-150), self.lower[j]), self.upper[j])
            self.cost[j] = t * (d * t + 2 * self.cost[j])
        cdef LeastSum found = select(self.cost, self.decided, self.n, self.room, self.target)
        bound = base + found.total - 1e-12 * (1 + fabs(base) + fabs(found.total))
        if bound > self.reached:
            self.reached = bound
            set_margins(self.margin, self.cost, self.n, found)
            memcpy(self.best_x, self.x, self.n * sizeof(double))
            memcpy(self.best_nu, self.nu, self.m * sizeof(double))

    cdef void solve_quadratic(self) noexcept nogil:
        """x = (Q + A'A + penalty · I)⁻¹ target."""
        cdef Py_ssize_t j, r, n = self.n
        cdef double weight, penalty = self.penalty
        for j in range(n):
            self.target[j] = self.linear[j] + penalty * (self.at.z[j] - self.at.u[j])
        for r in range(self.m):
            loops.add(self.target, self.at.level[r] - self.at.v[r], self.rows + r * n, n)
        for j in range(n):
            self.x[j] = self.target[j] / penalty
        for r in range(self.rank):
            weight = loops.dot(self.basis + r * n, self.target, n)
            self.weights[r] = weight * (1 / (self.spectrum[r] + penalty) - 1 / penalty)
            if r % 4 == 3 or r == self.rank - 1:  # While these rows are in the cache.
                j = r - r % 4
                loops.add_rows(self.x, self.weights + j, self.basis + j * n, n, r + 1 - j, n)

    cdef double update_rows(self) noexcept nogil:
        """Step the rows, set `cost` to a, and return the bound's first two terms.

        The optimality of x gives a and x'Qx without a product with Q.
        """
        cdef Py_ssize_t j, r, n = self.n
        cdef double value, low, high, multiplier, limit, moved, bound = 0
        for j in range(n):
            self.cost[j] = self.penalty * (self.at.z[j] - self.at.u[j] - self.x[j])
            bound -= self.x[j] * (self.cost[j] + self.linear[j])
        for r in range(self.m):
            low, high = self.row_bounds[r], self.row_bounds[self.m + r]
            value = loops.dot(self.rows + r * n, self.x, n)
            multiplier = value - self.at.level[r] + self.at.v[r]
            limit = high if multiplier > 0 else low
            bound += multiplier * value
            self.nu[r] = multiplier
            if fabs(limit) < INFINITY:
                bound -= 2 * multiplier * limit
            else:
                loops.add(self.cost, -multiplier, self.rows + r * n, n)
            moved = 1.6 * value - 0.6 * self.at.level[r] + self.at.v[r]
            self.at.level[r] = min(max(moved, low), high)
            self.at.v[r] = moved - self.at.level[r]
        return bound

    cdef void find_price(self, double room) noexcept nogil:
        """Find the τ at which the proximal step fills the room: Newton's method in a bracket."""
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

    cdef double shrink(self, double root_price, double* slope) noexcept nogil:
        """The proximal step at τ = root_price². Returns Σz over the free, and sets its slope.

        The convex hull of d·x² + τ·[x ≠ 0] is a line from 0 to the knee √(τ/d), within the bounds.
        """
        cdef double v, root, low, high, x, share, far, ideal, knee, size
        cdef double total = 0, penalty = self.penalty
        cdef Py_ssize_t j
        slope[0] = 0
        self.work += 30 * (self.free + self.k - self.room)
        for j in range(self.n):
            if self.decided[j] == DROPPED:
                self.at.z[j] = self.share[j] = 0
                continue
            v, root, low, high = self.target[j], self.root[j], self.lower[j], self.upper[j]
            x, share = min(max(penalty * v / (penalty + root * root), low), high), 1
            if self.decided[j] != HELD:
                far, ideal = high if v > 0 else -low, root_price / max(root, 1e-150)
                knee = max(min(max(ideal, low if v > 0 else -high), far), 1e-150)
                size = root * root * knee + root_price * root_price / knee
                size = fabs(v) - size / (2 * penalty)
                if far <= 0 or size <= 0:
                    x = share = 0
                elif size < knee:
                    x, share = size if v > 0 else -size, size / knee
                    if knee == ideal:
                        slope[0] -= fabs(v) / (knee * root_price)
                    else:
                        slope[0] -= root_price / (penalty * knee * knee)
                total += share
            self.at.z[j], self.share[j] = x, share
        return total
