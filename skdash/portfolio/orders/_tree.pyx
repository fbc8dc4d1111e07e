"""Branch and bound over the rungs, in the order of Schnorr and Euchner (1994).

With Q = LL', any centre c, g = 2Q(c − target) and any price of cash λ ≥ 0, an affordable x has

    variance(x) ≥ variance(c) − λ·funds + |L'(x − c)|² + Σ penalty(i, x[i]),
    penalty(i, x[i]) = g[i]·(x[i] − c[i]) + λ·outlay(i, x[i]).

Assets are fixed from the last to the first, and each fixes one more term of both sums. The others
count with their least penalty. The bound is tightest if c and λ solve the problem without lots.
"""

from libc.math cimport INFINITY, fmax, fmin, sqrt
from libc.stdint cimport int64_t

import numpy as np

from skdash.portfolio.orders._ladder cimport (
    Ladder,
    nearest_rung,
    outlay,
    position_at,
    rung_below,
)
from skdash.portfolio.orders._moves cimport Moves

# The work of trying one rung, where one multiply-add is 1.
cdef double NODE_WORK = 30


cdef struct Level:
    double least_penalty
    double least_outlay_below  # That of the assets before this one together.
    double ideal  # The position that adds nothing to |L'(x − c)|².
    double bound  # With the later assets fixed.
    double cash  # What those leave.
    int64_t below  # The next rungs to try on either side of the ideal. −1 is none.
    int64_t above
    int64_t rung


cdef class Tree(Moves):
    """`upper` is L', and `inverse_variances` the diagonal of Q⁻¹."""

    cdef const double* upper
    cdef const double* inverse_variances
    cdef const double* centre
    cdef const double* slopes
    cdef double cash_price
    cdef double root_bound
    cdef double* offsets  # x − c, for the assets that are fixed.
    cdef Level* levels

    def __init__(self, problem, upper, inverse_variances, centre, double cash_price):
        super().__init__(problem)
        difference = centre - problem.target
        half_gradient = problem.matrix @ difference
        self.upper = self.arena.read(upper, self.size * self.size)
        self.inverse_variances = self.arena.read(inverse_variances, self.size)
        self.centre = self.arena.read(centre, self.size)
        self.slopes = self.arena.read(2 * half_gradient, self.size)
        self.cash_price = cash_price
        self.root_bound = difference @ half_gradient - cash_price * self.funds
        self.offsets = self.arena.floats(self.size)
        self.levels = <Level*>self.arena.allocate(self.size, sizeof(Level))

    def nearest_plane(self):
        """Babai's (1986) point: each asset is rounded given the roundings before it."""
        positions = np.empty(self.size)
        cdef double* found = self.arena.write(positions, self.size)
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.size - 1, -1, -1):
                found[i] = position_at(
                    &self.ladders[i], nearest_rung(&self.ladders[i], self.ideal(i))
                )
                self.offsets[i] = found[i] - self.centre[i]
        return positions

    def branch(self, double work):
        """Look for a point below the best one, which must exist. True if the tree was finished."""
        cdef Py_ssize_t i = self.size - 1
        with nogil:
            self.work = work
            self.enter(i, self.root_bound + self.set_least_terms(), self.funds)
            while i < self.size and self.work > 0:
                i = self.visit(i)
        return i == self.size

    cdef inline double penalty(self, Py_ssize_t i, double position) noexcept nogil:
        cdef double spent = outlay(&self.ladders[i], position)
        return self.slopes[i] * (position - self.centre[i]) + self.cash_price * spent

    cdef double ideal(self, Py_ssize_t i) noexcept nogil:
        cdef const double* row = self.upper + i * self.size
        cdef double total = 0.0
        cdef Py_ssize_t j
        for j in range(i + 1, self.size):
            total += row[j] * self.offsets[j]
        self.work -= 2 * (self.size - i)
        return self.centre[i] - total / row[i]

    cdef double set_least_terms(self) noexcept nogil:
        """Each asset's least penalty and outlay where a better point can be. Sums the penalties.

        Both are linear on either side of what is held, so they are least at an end or near that.
        """
        cdef const Ladder* ladder
        cdef Py_ssize_t i
        cdef int64_t lowest, highest, rung
        cdef int64_t[5] candidates
        cdef double radius, position, least_outlay, outlays = 0.0, penalties = 0.0
        for i in range(self.size):
            ladder = &self.ladders[i]
            radius = sqrt(fmax(self.best.variance, 0.0) * self.inverse_variances[i])
            lowest = rung_below(ladder, self.target[i] - radius)
            highest = rung_below(ladder, self.target[i] + radius) + 1
            candidates[0], candidates[1], candidates[2] = lowest, highest, ladder.stay
            candidates[3], candidates[4] = ladder.stay - 1, ladder.stay + 1
            self.levels[i].least_penalty = least_outlay = INFINITY
            for rung in candidates:
                position = position_at(ladder, min(max(rung, lowest), highest))
                least_outlay = fmin(least_outlay, outlay(ladder, position))
                self.levels[i].least_penalty = fmin(
                    self.levels[i].least_penalty, self.penalty(i, position)
                )
            self.levels[i].least_outlay_below = outlays
            outlays += least_outlay
            penalties += self.levels[i].least_penalty
        return penalties

    cdef void enter(self, Py_ssize_t i, double bound, double cash) noexcept nogil:
        cdef Level* level = &self.levels[i]
        level.bound, level.cash, level.ideal = bound, cash, self.ideal(i)
        level.below = rung_below(&self.ladders[i], level.ideal)
        level.above = level.below + 1

    cdef Py_ssize_t visit(self, Py_ssize_t i) noexcept nogil:
        """Try an asset's nearest rung that is left, and return the asset to go on with."""
        cdef Level* level = &self.levels[i]
        cdef const Ladder* ladder = &self.ladders[i]
        cdef double position = position_at(ladder, level.above)
        self.work -= NODE_WORK
        if level.below >= 0 and position_at(ladder, level.below) + position >= 2 * level.ideal:
            level.rung, position = level.below, position_at(ladder, level.below)
            level.below -= 1
        else:
            level.rung = level.above
            level.above += 1

        cdef double residual = self.upper[i * self.size + i] * (position - level.ideal)
        cdef double bound = level.bound + residual * residual
        if bound >= self.best.variance:
            return i + 1
        cdef double cash = level.cash - outlay(ladder, position)
        bound += self.penalty(i, position) - level.least_penalty
        if bound >= self.best.variance or cash < level.least_outlay_below:
            return i
        self.offsets[i] = position - self.centre[i]
        if i > 0:
            self.enter(i - 1, bound, cash)
            return i - 1
        # At a leaf, the bound falls short of the variance by the price of the cash that is left.
        if bound + self.cash_price * cash < self.best.variance:
            self.try_leaf()
        return 0

    cdef void try_leaf(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            self.place(i, self.levels[i].rung)
        self.evaluate()
        self.keep_if_best()
