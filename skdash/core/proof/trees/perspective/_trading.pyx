"""The separable part of the perspective relaxation, for a problem with trading terms.

The costs and each limit are weighted sums of four features of each entry t, all of them 0 at t = 0:

    t,   |t − previous| − |previous|,   |t|,   [t ≠ previous] − [0 ≠ previous].

With a multiplier for each limit, h[j] is the least, over j's sides, of

    d·t² + 2a·t + 2·prices'features,

where the prices are the costs' coefficients plus the limits' times their multipliers. The bound
loses twice the multipliers times the limits' right sides. It holds for any that are at least 0.

ADMM's proximal step is on the convex hull of each entry's sides, where x is the mean of at most two
points. At each step the multipliers, and the price of a slot, take one safeguarded Newton step.
"""

from libc.math cimport INFINITY, fabs

import numpy as np

from skdash.core.kernels._book cimport KEPT, LONG, OUT, SIDES
from skdash.core.kernels._memory cimport Arena
from skdash.core.proof.trees.perspective._relaxation cimport DROPPED, FREE, HELD, Relaxation


cpdef enum Feature:
    LINEAR
    TRADED
    GROSS
    TRADES
    FEATURES

# A held candidate's decision has bit `RULED_OUT + side` set for each side that it may not take.
cpdef enum Shift:
    RULED_OUT = 1

# The arrays of `Kinks`. Row 0 of the coefficients is for the costs, and row 1 + l for limit l.
cdef struct Table:
    Py_ssize_t limits, penalties
    const Py_ssize_t* allowed
    const double* low
    const double* high
    const double* previous
    const double* coefficients
    const double* most
    const double* error_bounds

# One entry at some multipliers. `sides` has a bit for each that it may take.
cdef struct Entry:
    int sides
    const double* low
    const double* high
    double previous, diagonal, slot_price
    double[FEATURES] prices

# A value of an entry on one side, and its cost but for 2a·t.
cdef struct Point:
    int side
    double t, cost

# x is the mean of two points, of which the upper has this weight. They may be the same.
cdef struct Mixture:
    Point lower, upper
    double weight, x


cdef Table bind(Arena arena, kinks) except *:
    cdef Py_ssize_t n = len(kinks.previous), limits = len(kinks.most) - 1
    return Table(
        limits, kinks.penalties, <const Py_ssize_t*>arena.address(kinks.allowed, "intp", n),
        arena.read(kinks.low, SIDES * n), arena.read(kinks.high, SIDES * n),
        arena.read(kinks.previous, n), arena.read(kinks.coefficients, n * (limits + 1) * FEATURES),
        arena.read(kinks.most, limits + 1), arena.read(kinks.error_bounds, limits + 1),
    )


cdef inline int held_sides(const Table* table, Py_ssize_t j, signed char decision) noexcept nogil:
    return table.allowed[j] & ~(decision >> RULED_OUT) & ~(1 << OUT)


cdef inline void set_entry(
    Entry* entry, const Table* table, Py_ssize_t j, double diagonal, const double* multipliers
) noexcept nogil:
    """All but its sides and the price of a slot."""
    cdef const double* row = table.coefficients + j * (table.limits + 1) * FEATURES
    cdef Py_ssize_t feature, limit
    entry.low, entry.high = table.low + SIDES * j, table.high + SIDES * j
    entry.previous, entry.diagonal = table.previous[j], diagonal
    for feature in range(<Py_ssize_t>FEATURES):
        entry.prices[feature] = row[feature]
    for limit in range(table.limits):
        row += <Py_ssize_t>FEATURES
        for feature in range(<Py_ssize_t>FEATURES):
            entry.prices[feature] += multipliers[limit] * row[feature]


cdef inline double weighted(
    const double* weights, double previous, int side, double t
) noexcept nogil:
    """weights'features."""
    if side == OUT:
        return 0
    return (
        weights[<int>LINEAR] * t
        + weights[<int>TRADED] * (fabs(t - previous) - fabs(previous))
        + weights[<int>GROSS] * fabs(t)
        + weights[<int>TRADES] * (<int>(side != KEPT) - <int>(previous != 0))
    )


cdef inline Point least_on(const Entry* entry, int side, double a, double penalty) noexcept nogil:
    """The point of one side that minimises its cost + 2a·t + penalty·t²."""
    if side == OUT:
        return Point(OUT, 0, 0)
    cdef const double* prices = &entry.prices[0]
    cdef double t = entry.previous, inverse = 1 / max(entry.diagonal + penalty, 1e-150)
    if side != KEPT:
        a += prices[<int>LINEAR] + (prices[<int>GROSS] if side == LONG else -prices[<int>GROSS])
        t = min(max(t, -(a + prices[<int>TRADED]) * inverse), -(a - prices[<int>TRADED]) * inverse)
        t = min(max(t, entry.low[side]), entry.high[side])
    cdef double priced = weighted(prices, entry.previous, side, t) + entry.slot_price
    return Point(side, t, entry.diagonal * t * t + 2 * priced)


cdef inline Point least(const Entry* entry, double a) noexcept nogil:
    """The point of any side that minimises its cost + 2a·t. With no side, its cost is inf."""
    cdef Point point, best = Point(OUT, 0, INFINITY)
    cdef int side
    for side in range(SIDES):
        if entry.sides >> side & 1:
            point = least_on(entry, side, a, 0)
            if not point.cost + 2 * a * point.t >= best.cost + 2 * a * best.t:
                best = point
    return best


cdef inline double least_held(
    const Table* table, Py_ssize_t j, signed char decision, double diagonal, double a,
    const double* multipliers,
) noexcept nogil:
    """h[j], less what rounding may have added where the prices are large."""
    cdef Entry entry
    set_entry(&entry, table, j, diagonal, multipliers)
    entry.sides, entry.slot_price = held_sides(table, j, decision), 0
    cdef Point point = least(&entry, a)
    cdef double slopes = fabs(a) + entry.prices[<int>TRADED] + entry.prices[<int>GROSS]
    return point.cost + 2 * a * point.t - 1e-14 * slopes * fabs(point.t)


cdef double right_sides(const Table* table, const double* multipliers) noexcept nogil:
    """What the bound gains from the terms that do not depend on x, less its rounding."""
    cdef double total = -table.most[0] - table.error_bounds[0]
    cdef Py_ssize_t limit
    for limit in range(table.limits):
        total -= multipliers[limit] * (table.most[limit + 1] + table.error_bounds[limit + 1])
    return 2 * total


cdef inline Mixture unmixed(Point point) noexcept nogil:
    return Mixture(point, point, 1, point.t)


cdef Mixture proximal(const Entry* entry, double v, double penalty) noexcept nogil:
    """Minimise the convex hull of the entry's cost, plus penalty·(x − v)².

    The optimum has x = v + a / penalty, where x is among the minimisers of cost + 2a·t. So a is
    that of one side's own optimum, or else that of a chord between two sides. It is bracketed.
    """
    cdef double a = -penalty * v, below = -INFINITY, above = INFINITY, own_a, x, value
    cdef Point own = Point(OUT, 0, 0), lower = own, upper = own, point
    cdef bint is_chord = False, has_own = entry.sides & 1 << OUT
    cdef int _
    for _ in range(12):
        point = least(entry, a)
        value = point.cost + 2 * a * point.t + 1e-13 * (fabs(point.cost) + fabs(a * point.t))
        if has_own and (point.side == own.side or own.cost + 2 * a * own.t <= value):
            return unmixed(own)
        if is_chord and lower.cost + 2 * a * lower.t <= value:
            break
        if point.t > v + a / penalty:
            below = a
            upper = point
        else:
            above = a
            lower = point
        own = least_on(entry, point.side, -penalty * v, penalty)
        own_a = penalty * (own.t - v)
        has_own, is_chord = below < own_a < above, False
        if has_own:
            a = own_a
        elif above - below < INFINITY and lower.side != upper.side and upper.t > lower.t:
            a, is_chord = (lower.cost - upper.cost) / (2 * (upper.t - lower.t)), True
        else:
            return unmixed(own)
    if not is_chord:
        return unmixed(own)
    x = min(max(v + a / penalty, lower.t), upper.t)
    return Mixture(lower, upper, (x - lower.t) / (upper.t - lower.t), x)


cdef inline double slope_of(
    const Entry* entry, const Mixture* at, const double* weights
) noexcept nogil:
    """That of weights'features, as the mixture's x moves."""
    cdef Point lower = at.lower, upper = at.upper
    if lower.side != upper.side:
        return (
            weighted(weights, entry.previous, upper.side, upper.t)
            - weighted(weights, entry.previous, lower.side, lower.t)
        ) / (upper.t - lower.t)
    if at.x == entry.previous or not entry.low[upper.side] < at.x < entry.high[upper.side]:
        return 0
    return (
        weights[<int>LINEAR]
        + (weights[<int>TRADED] if at.x > entry.previous else -weights[<int>TRADED])
        + (weights[<int>GROSS] if at.x > 0 else -weights[<int>GROSS])
    )


def separable_terms(kinks, diagonal, slope, multipliers, decisions):
    """What the bound gains from the right sides, and h for each entry at a = `slope`."""
    cdef Arena arena = Arena()
    cdef Table table = bind(arena, kinks)
    cdef Py_ssize_t j, n = len(slope)
    cdef const double* d = arena.read(diagonal, n)
    cdef const double* a = arena.read(slope, n)
    cdef const double* prices = arena.read(multipliers, table.limits)
    cdef const signed char* decided = <signed char*>arena.address(decisions, "int8", n)
    h = np.empty(n)
    cdef double* found = arena.write(h, n)
    with nogil:
        for j in range(n):
            found[j] = least_held(&table, j, decided[j], d[j], a[j], prices)
    return right_sides(&table, prices), h


cdef class TradingRelaxation(Relaxation):
    """A `Relaxation` that also branches on the sides of the candidates that are held.

    The multipliers of the limits follow those of the rows. The penalties' are last, and sum to 1.
    """

    cdef Table table
    cdef Mixture* mixtures
    # For each limit and then for the slots: by how much it is exceeded, how fast that falls with
    # its multiplier, the most that the multiplier may move, and its last move.
    cdef double* excess
    cdef double* curvature
    cdef double* radius
    cdef double* moved

    def __init__(self, kinks, *arguments):
        super().__init__(*arguments, len(kinks.most) - 1)
        cdef Arena arena = self.arena
        self.table = bind(arena, kinks)
        self.mixtures = <Mixture*>arena.allocate(self.n, sizeof(Mixture))
        self.excess, self.curvature = arena.floats(self.limits + 1), arena.floats(self.limits + 1)
        self.radius, self.moved = arena.floats(self.limits + 1), arena.floats(self.limits + 1)

    @property
    def sides(self):
        """For each candidate, the side other than `OUT` that has most weight in the last step."""
        sides = np.empty(self.n, np.intp)
        cdef Py_ssize_t j
        cdef Mixture at
        for j in range(self.n):
            at = self.mixtures[j]
            if at.lower.side == OUT or (at.upper.side != OUT and at.weight > 0.5):
                sides[j] = at.upper.side
            else:
                sides[j] = at.lower.side
        return sides

    @property
    def is_decided(self):
        """Whether the top node has nothing left to branch on."""
        cdef Py_ssize_t j
        for j in range(self.n):
            if self.can_branch(j):
                return False
        return True

    cdef void take_up(self) noexcept nogil:
        cdef Py_ssize_t limit
        Relaxation.take_up(self)
        for limit in range(self.limits + 1):
            self.radius[limit], self.moved[limit] = 0.2 * self.multiplier(limit)[0] + 1e-5, 0

    cdef inline double* multiplier(self, Py_ssize_t limit) noexcept nogil:
        return self.at.limit_prices + limit if limit < self.limits else self.at.slot_price

    cdef double minimise_each(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef const double* prices = self.at.limit_prices
        for j in range(self.n):
            self.cost[j] = least_held(
                &self.table, j, self.decided[j], self.root[j] * self.root[j], self.cost[j], prices
            )
        for j in range(self.limits):
            self.nu[self.m + j] = prices[j]
        self.work += 60 * self.n
        return right_sides(&self.table, prices)

    cdef void proximal_step(self) noexcept nogil:
        self.mix()
        self.step_multipliers()
        self.mix()

    cdef void mix(self) noexcept nogil:
        """The proximal step at the present multipliers, and its `excess` and `curvature`."""
        cdef Py_ssize_t j, limit
        cdef Entry entry
        for limit in range(self.limits):
            self.excess[limit], self.curvature[limit] = -self.table.most[limit + 1], 0
        self.excess[self.limits], self.curvature[self.limits] = -self.k, 0
        entry.slot_price = self.at.slot_price[0]
        for j in range(self.n):
            self.mixtures[j] = unmixed(Point(OUT, 0, 0))
            self.at.z[j] = self.share[j] = 0
            if self.decided[j] == DROPPED or (self.decided[j] == FREE and self.free_slots <= 0):
                continue
            set_entry(&entry, &self.table, j, self.root[j] * self.root[j], self.at.limit_prices)
            entry.sides = held_sides(&self.table, j, self.decided[j])
            entry.sides |= (self.decided[j] == FREE) << OUT
            self.mixtures[j] = proximal(&entry, self.target[j], self.penalty)
            self.work += 80
            if self.mixtures[j].lower.side != OUT or self.mixtures[j].upper.side != OUT:
                self.add_up(j, &entry)

    cdef void add_up(self, Py_ssize_t j, const Entry* entry) noexcept nogil:
        """Add a candidate that is not out to the left side of each limit, and to the slots."""
        cdef const Mixture* at = self.mixtures + j
        cdef const double* row = self.table.coefficients + j * (self.limits + 1) * FEATURES
        cdef double slope, stiffness = self.penalty, weight = at.weight
        cdef Py_ssize_t limit
        if at.lower.side == at.upper.side:
            stiffness += entry.diagonal
        for limit in range(self.limits):
            row += <Py_ssize_t>FEATURES
            self.excess[limit] += (
                weight * weighted(row, entry.previous, at.upper.side, at.upper.t)
                + (1 - weight) * weighted(row, entry.previous, at.lower.side, at.lower.t)
            )
            slope = slope_of(entry, at, row)
            self.curvature[limit] += slope * slope / stiffness
        self.at.z[j] = at.x
        self.share[j] = weight * (at.upper.side != OUT) + (1 - weight) * (at.lower.side != OUT)
        self.excess[self.limits] += self.share[j]
        if at.lower.side == OUT or at.upper.side == OUT:
            slope = 1 / (at.upper.t - at.lower.t)
            self.curvature[self.limits] += slope * slope / stiffness
        self.work += 200 + 50 * self.limits

    cdef void step_multipliers(self) noexcept nogil:
        """A Newton step for each, within a radius that shrinks when the direction turns.

        The dual has kinks, where an entry has three points in line. So the radius keeps a floor.
        """
        cdef Py_ssize_t limit, first = self.limits - self.table.penalties, active = 0
        cdef double step, mean = 0, total = 0
        cdef double* price
        for limit in range(first, self.limits):
            mean += self.at.limit_prices[limit] * self.excess[limit]
        for limit in range(first, self.limits):
            self.excess[limit] -= mean
        for limit in range(self.limits + 1):
            active += self.multiplier(limit)[0] > 0 or self.excess[limit] > 0
        for limit in range(self.limits + 1):
            price = self.multiplier(limit)
            step = self.excess[limit] / (max(active, 1) * self.curvature[limit] + 1e-100)
            if step * self.moved[limit] < 0:
                self.radius[limit] = max(0.5 * self.radius[limit], 1e-3 * price[0] + 1e-12)
            elif fabs(step) > self.radius[limit]:
                self.radius[limit] = min(1.5 * self.radius[limit], price[0] + 1e-3)
            step = min(max(step, -self.radius[limit]), self.radius[limit])
            price[0], self.moved[limit] = min(max(price[0] + step, 0.0), 1e12), step
        for limit in range(first, self.limits):
            self.at.limit_prices[limit] += 1e-30
            total += self.at.limit_prices[limit]
        for limit in range(first, self.limits):
            self.at.limit_prices[limit] /= total

    cdef bint has_few(self, double few) noexcept nogil:
        """Whether there are few subsets, and no candidate that is held mixes two sides."""
        cdef Py_ssize_t j
        for j in range(self.n):
            if self.decided[j] & HELD and self.variance(j) > 0:
                return False
        return Relaxation.has_few(self, few)

    cdef bint can_branch(self, Py_ssize_t j) noexcept nogil:
        cdef int sides = held_sides(&self.table, j, self.decided[j])
        if self.decided[j] & HELD:
            return sides & (sides - 1) != 0
        return self.decided[j] == FREE and self.free_slots > 0

    cdef double variance(self, Py_ssize_t j) noexcept nogil:
        cdef const Mixture* at = self.mixtures + j
        cdef double distance = at.upper.t - at.lower.t
        return at.weight * (1 - at.weight) * distance * distance

    cdef void set_children(
        self, Py_ssize_t j, signed char* second, signed char* first
    ) noexcept nogil:
        """One side of a held candidate is split from the others: `KEPT`, or else `LONG`."""
        if self.decided[j] == FREE:
            Relaxation.set_children(self, j, second, first)
            return
        cdef int sides = held_sides(&self.table, j, self.decided[j])
        cdef int alone = 1 << (KEPT if sides >> KEPT & 1 else LONG)
        second[0] |= alone << RULED_OUT
        first[0] |= (sides & ~alone) << RULED_OUT
