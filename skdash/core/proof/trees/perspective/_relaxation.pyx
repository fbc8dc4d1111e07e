"""The perspective relaxation, by ADMM, with a lower bound that is valid at every step.

Write Σ = Q + diag(d), with Q positive semidefinite. The relaxation replaces each d·x² by d·x²/z,
with 0 ≤ z ≤ 1, lower·z ≤ x ≤ upper·z and Σz ≤ k. For any point x̄ and row multipliers ν, with
a = Qx̄ − linear + A'ν and h[j] = min of d·t² + 2a·t over j's bounds, no answer is below

    −x̄'Qx̄ − 2·max(ν's over the rows' bounds) + the least sum of h over k candidates or fewer.

What that sum loses if candidate j is decided the other way is its margin. The relaxation is that of
Frangioni and Gentile (2006), and ADMM is as in Boyd et al. (2011).
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

import numpy as np

from skdash.core.kernels._loops cimport loops
from skdash.core.kernels._memory cimport Arena
from skdash.core.kernels._rules cimport MUST_HOLD, OPEN, Rules, Verdict


cdef enum:
    DEEPEST = 48  # The nodes on the stack.
    STEPS_A_BOUND = 4

# The sum of the least h, the highest among them, and the least among the rest. Both are at most 0.
cdef struct LeastSum:
    double total, last, next


cdef void partition(double* values, Py_ssize_t n, Py_ssize_t nth) noexcept nogil:
    """Reorder, so that nothing before the nth is higher and nothing after it is lower."""
    cdef Py_ssize_t low = 0, high = n - 1, i, j
    cdef double pivot
    while low < high:
        pivot, i, j = values[nth], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < nth else low, j if nth < i else high


cdef LeastSum select(
    const double* h, const signed char* decisions, Py_ssize_t n, Py_ssize_t slots, double* scratch
) noexcept nogil:
    """Those held, and the best `slots` or fewer of the free."""
    cdef LeastSum found = LeastSum(0, 0, 0)
    cdef Py_ssize_t j, count = 0
    for j in range(n):
        if decisions[j] & HELD or (decisions[j] == FREE and h[j] != h[j]):
            found.total += h[j]
        elif decisions[j] == FREE and h[j] < 0:
            scratch[count] = h[j]
            count += 1
    if count > slots:
        partition(scratch, count, slots)
        found.next = scratch[slots]
    if count >= slots:
        found.last = -INFINITY
    for j in range(min(count, slots)):
        found.total += scratch[j]
        found.last = max(found.last, scratch[j])
    return found


cdef void set_margins(double* margins, const double* h, Py_ssize_t n, LeastSum at) noexcept nogil:
    """The cost of holding each, or minus that of dropping it."""
    cdef Py_ssize_t j
    for j in range(n):
        margins[j] = h[j] - at.last if h[j] > at.last else min(h[j] - at.next, 0.0)


def selection(h, decisions, Py_ssize_t slots):
    """The least sum of h, and the margins."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t n = len(h)
    cdef const double* given = arena.read(h, n)
    cdef LeastSum found = select(
        given, <signed char*>arena.address(decisions, "int8", n), n, slots, arena.floats(n)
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

    def __init__(
        self, basis, spectrum, rows, row_bounds, linear, lower, upper, diagonal, k, limits=0
    ):
        cdef Arena arena = Arena()
        cdef Py_ssize_t n = len(linear), m = len(rows), rank = len(basis)
        self.arena, self.n, self.m, self.rank, self.k, self.penalty = arena, n, m, rank, k, 1
        self.limits, self.length = limits, 1 + 2 * (m + n) + limits
        self.basis, self.spectrum = arena.read(basis, rank * n), arena.read(spectrum, rank)
        self.rows, self.row_bounds = arena.read(rows, m * n), arena.read(row_bounds, 2 * m)
        self.linear, self.root = arena.read(linear, n), arena.read(np.sqrt(diagonal), n)
        rest = np.einsum("r,rj,rj->j", spectrum, basis, basis) - (rows**2).sum(axis=0)
        self.rest = arena.read(rest.clip(1e-9), n)
        self.lower, self.upper = arena.read(lower, n), arena.read(upper, n)
        self.decisions, self.bounds = np.empty((DEEPEST, n), np.int8), np.empty(DEEPEST)
        self.states = np.empty((DEEPEST, self.length))
        self.all_decisions = <signed char*>arena.address(self.decisions, "int8", DEEPEST * n, True)
        self.all_states = arena.write(self.states, self.states.size)
        self.all_bounds = arena.write(self.bounds, DEEPEST)
        self.point, self.margins, self.shares, self.slopes = np.zeros((4, n))
        self.slope = arena.write(self.slopes, n)
        self.multipliers = np.zeros(m + limits)
        self.best_x = arena.write(self.point, n)
        self.best_nu = arena.write(self.multipliers, m + limits)
        self.margin, self.share = arena.write(self.margins, n), arena.write(self.shares, n)
        self.x, self.target, self.cost = arena.floats(n), arena.floats(n), arena.floats(n)
        self.nu, self.weights = arena.floats(m + limits), arena.floats(rank)

    def obey(self, Rules rules, Py_ssize_t outside):
        """Decide what these rules force. They are on its own candidates, then so many `outside`."""
        self.rules, self.outside = rules, outside
        self.listed = self.arena.indices(self.n + outside)
        self.verdicts = <Verdict*>self.arena.allocate(self.n + outside, sizeof(Verdict))
        rules.allot(&self.tally)

    def begin(self):
        """Take up the top node. Returns how many more it may hold, and how many are free.

        The first is below 0 if the node has no subset that is allowed.
        """
        self.take_up()
        return self.free_slots, self.free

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
                if self.all_bounds[self.size - 1] >= cutoff or self.free_slots < 0:
                    self.size -= 1
                    continue
                self.converge(cutoff)
                is_leaf = self.reached < cutoff and self.has_few(few)
                if not is_leaf:
                    self.divide(cutoff)
        return is_leaf

    cdef void take_up(self) noexcept nogil:
        cdef Py_ssize_t j, n = self.n, m = self.m
        cdef double* state = self.all_states + (self.size - 1) * self.length
        cdef double* z = state + self.length - 2 * n
        self.at = Iterate(state, state + 1, state + 1 + m, state + 1 + 2 * m, z, z + n)
        self.decided = self.all_decisions + (self.size - 1) * n
        self.reached, self.free_slots, self.free = -INFINITY, self.k, 0
        if self.rules is not None and not self.apply_rules():
            self.free_slots = -1
        for j in range(n):
            self.free_slots -= self.decided[j] & HELD
            self.free += self.decided[j] == FREE
        self.work += 100 + 10 * n

    cdef bint apply_rules(self) noexcept nogil:
        """Decide all that the rules force on the top node. False if it cannot meet them."""
        cdef Py_ssize_t j, held, free, n = self.n
        cdef bint has_changed = self.rules.rows > 0
        while has_changed:
            self.work += 20 * (n + self.outside) + 10 * self.rules.rows
            held = free = has_changed = 0
            for j in range(n):
                self.listed[held] = j
                held += self.decided[j] & HELD
            self.rules.tally(&self.tally, self.listed, held)
            for j in range(n + self.outside):
                self.listed[free] = j
                free += j >= n or self.decided[j] == FREE
            if held > self.k or not self.rules.force(
                &self.tally, self.listed, free, self.k - held, self.verdicts
            ):
                return False
            for j in range(n):
                if self.decided[j] == FREE and self.verdicts[j] != OPEN:
                    self.decided[j] = HELD if self.verdicts[j] == MUST_HOLD else DROPPED
                    has_changed = True
        return True

    cdef bint has_few(self, double few) noexcept nogil:
        """Whether there are no more than `few` ways to fill the top node's free slots."""
        cdef double ways = 1
        cdef Py_ssize_t taken
        for taken in range(min(self.free_slots, (self.free + 1) // 2)):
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
        """Decide what the margins allow, and branch on the candidate that is most spread out.

        Its x has to move by x to be dropped, and by x/z − x to be held. Q resists both.
        """
        cdef Py_ssize_t j, n = self.n, top = self.size - 1, best = -1
        cdef double gain, most = -1, slack = cutoff - self.reached
        cdef double* state = self.all_states + top * self.length
        if slack <= 0:
            self.size -= 1
            return
        self.all_bounds[top] = max(self.all_bounds[top], self.reached)
        for j in range(n):
            if self.decided[j] == FREE and slack < INFINITY and fabs(self.margin[j]) >= slack:
                self.decided[j] = DROPPED if self.margin[j] > 0 else HELD
            if not self.can_branch(j):
                continue
            gain = self.variance(j)
            self.slope[j] += gain
            gain = gain * self.rest[j] + 1e-30 * self.share[j]
            if gain > most or best < 0:
                best, most = j, gain
        if best >= 0:
            memcpy(self.decided + n, self.decided, n)
            memcpy(state + self.length, state, self.length * sizeof(double))
            self.set_children(best, self.decided + best, self.decided + n + best)
            self.all_bounds[top + 1] = self.all_bounds[top]
            self.size += 1

    cdef bint can_branch(self, Py_ssize_t j) noexcept nogil:
        return self.decided[j] == FREE

    cdef double variance(self, Py_ssize_t j) noexcept nogil:
        """The variance of the allowed points of which the relaxation's x[j] is the mean."""
        if self.share[j] > 0:
            return self.at.z[j] * self.at.z[j] * (1 / self.share[j] - 1)
        return 0

    cdef void set_children(
        self, Py_ssize_t j, signed char* second, signed char* first
    ) noexcept nogil:
        """Candidate j's decision in each child. The `first` is explored first."""
        second[0], first[0] = DROPPED, HELD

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
            self.proximal_step()
            primal = dual = 0
            for j in range(n):
                primal += (self.x[j] - z[j]) * (self.x[j] - z[j])
                dual += (z[j] - self.at.u[j]) * (z[j] - self.at.u[j])
                self.at.u[j] = self.target[j] - z[j]
            self.work += (2 * self.rank + 4 * self.m + 30) * (n + 30)
        self.primal, self.dual = sqrt(primal), self.penalty * sqrt(dual)

    cdef double minimise_each(self) noexcept nogil:
        """Turn `cost` from a into h. Returns what else the bound gains."""
        cdef double d, t
        cdef Py_ssize_t j
        for j in range(self.n):
            d = self.root[j] * self.root[j]
            t = min(max(-self.cost[j] / max(d, 1e-150), self.lower[j]), self.upper[j])
            self.cost[j] = t * (d * t + 2 * self.cost[j])
        return 0

    cdef void keep_bound(self, double base) noexcept nogil:
        """Complete the bound from its first two terms, and keep it if it is the best."""
        base += self.minimise_each()
        cdef LeastSum found = select(self.cost, self.decided, self.n, self.free_slots, self.target)
        cdef double bound = base + found.total - 1e-12 * (1 + fabs(base) + fabs(found.total))
        if bound > self.reached:
            self.reached = bound
            set_margins(self.margin, self.cost, self.n, found)
            memcpy(self.best_x, self.x, self.n * sizeof(double))
            memcpy(self.best_nu, self.nu, (self.m + self.limits) * sizeof(double))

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

    cdef void proximal_step(self) noexcept nogil:
        """From `target` to z, at the τ that fills the free slots: Newton's method in a bracket."""
        cdef double slots = self.free_slots
        cdef double total, slope = 0, start = self.at.slot_price[0]
        cdef double root_price = start, below = -1, above = INFINITY
        cdef int _
        for _ in range(60):
            total = self.shrink(root_price, &slope)
            if fabs(total - slots) < 1e-7 or (total < slots and root_price == 0):
                break
            if total > slots:
                below = root_price
            else:
                above = root_price
            root_price = max(root_price - (total - slots) / min(slope, -1e-100), 0.0)
            if not below < root_price < min(above, 4 * max(below, start) + 1e-3):
                root_price = (max(below, 0.0) + above) / 2 if above < INFINITY else 4 * below + 1e-3
        self.at.slot_price[0] = root_price

    cdef double shrink(self, double root_price, double* slope) noexcept nogil:
        """The proximal step at τ = root_price². Returns Σz over the free, and sets its slope.

        The convex hull of d·x² + τ·[x ≠ 0] is a line from 0 to the knee √(τ/d), within the bounds.
        """
        cdef double v, root, low, high, x, share, far, ideal, knee, size
        cdef double total = 0, penalty = self.penalty
        cdef Py_ssize_t j
        slope[0] = 0
        self.work += 30 * (self.free + self.k - self.free_slots)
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
