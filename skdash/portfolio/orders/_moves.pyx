"""Local search for the rungs of least (x − target)'Q(x − target) that the cash pays for."""

from libc.math cimport INFINITY, fabs, fmin, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

import numpy as np

from skdash.core.kernels._memory cimport Arena
from skdash.portfolio.orders._ladder cimport (
    Ladder,
    lots_at,
    nearest_rung,
    outlay,
    position_at,
    position_for,
    rung_below,
    set_rungs,
)

# A move has to lower the variance by this share of it, which is more than rounding can.
cdef double LEAST_GAIN = 1e-12
# The work of trying an asset's rungs, where one multiply-add is 1.
cdef double REPLY_WORK = 40


cdef class Moves:
    """The point that is being moved, and the best affordable one so far.

    Each public method takes the `work` after which it returns.
    """

    def __init__(self, problem):
        cdef Py_ssize_t i, size = len(problem.target)
        self.arena, self.size, self.funds = Arena(), size, problem.funds
        self.matrix = self.arena.read(problem.matrix, size * size)
        self.target = self.arena.read(problem.target, size)
        self.inverse_diagonal = self.arena.write(1 / np.diag(problem.matrix), size)
        self.ladders = <Ladder*>self.arena.allocate(size, sizeof(Ladder))
        for i in range(size):
            self.ladders[i].side = problem.sides[i]
            self.ladders[i].held = problem.held[i]
            self.ladders[i].lot = problem.lots[i]
            self.ladders[i].rate = problem.rates[i]
            self.ladders[i].fee = problem.fees[i]
            set_rungs(&self.ladders[i], int(problem.fewest_lots[i]))
        self.allocate(&self.point)
        self.allocate(&self.best)
        self.best.variance = INFINITY
        self.random_state = 1

    @property
    def variance(self):
        """That of the best point; inf while there is none."""
        return self.best.variance

    def answer(self):
        """The signed number of lots in each order of the best point, and which end at 0."""
        lots = [lots_at(&self.ladders[i], self.best.rungs[i]) for i in range(self.size)]
        is_closed = [self.best.rungs[i] == 0 for i in range(self.size)]
        return np.array(lots, dtype=float), np.array(is_closed)

    def start_near(self, positions, double work):
        """Round these positions, raise any cash that is lacking, and descend."""
        cdef const double* given = self.arena.read(positions, self.size)
        cdef Py_ssize_t i
        with nogil:
            self.work = work
            for i in range(self.size):
                self.place(i, nearest_rung(&self.ladders[i], given[i]))
            self.evaluate()
            if self.raise_cash(-1):
                self.move_in_pairs()
                self.keep_if_best()

    def perturb(self, double work):
        """Iterated local search (Lourenço, Martin and Stützle, 2003) from the best point.

        Up to three assets move at random, and the others adjust to the last before it may return.
        """
        cdef Py_ssize_t i = 0, _
        with nogil:
            self.work = work
            while self.work > 0:
                self.copy(&self.best, &self.point)
                for _ in range(1 + self.draw(3)):
                    i = self.draw(self.size)
                    self.move(i, self.random_rung(i))
                if self.raise_cash(i):
                    self.move_singly(i)
                    self.move_singly(-1)
                    self.keep_if_best()
            self.work = work / 4
            self.copy(&self.best, &self.point)
            self.move_in_pairs()
            self.keep_if_best()

    cdef void allocate(self, Point* point) except *:
        point.rungs = <int64_t*>self.arena.allocate(self.size, sizeof(int64_t))
        point.positions = self.arena.floats(self.size)
        point.gradient = self.arena.floats(self.size)
        point.lower_midpoints = self.arena.floats(self.size)
        point.upper_midpoints = self.arena.floats(self.size)

    cdef void copy(self, const Point* source, Point* copy) noexcept nogil:
        cdef size_t length = self.size * sizeof(double)
        memcpy(copy.rungs, source.rungs, self.size * sizeof(int64_t))
        memcpy(copy.positions, source.positions, length)
        memcpy(copy.gradient, source.gradient, length)
        memcpy(copy.lower_midpoints, source.lower_midpoints, length)
        memcpy(copy.upper_midpoints, source.upper_midpoints, length)
        copy.variance, copy.cash = source.variance, source.cash
        self.work -= self.size + REPLY_WORK

    cdef void place(self, Py_ssize_t i, int64_t rung) noexcept nogil:
        """Put an asset on a rung, and leave the gradient, the variance and the cash as they are."""
        cdef const Ladder* ladder = &self.ladders[i]
        cdef double position = position_at(ladder, rung)
        cdef double below = position_at(ladder, rung - 1) if rung else -INFINITY
        self.point.rungs[i], self.point.positions[i] = rung, position
        self.point.lower_midpoints[i] = (position + below) / 2
        self.point.upper_midpoints[i] = (position + position_at(ladder, rung + 1)) / 2

    cdef void evaluate(self) noexcept nogil:
        """The gradient, the variance and the cash, from the positions alone."""
        cdef Point* point = &self.point
        cdef Py_ssize_t i, j, size = self.size
        cdef double difference
        point.variance, point.cash = 0.0, self.funds
        for i in range(size):
            point.gradient[i] = 0.0
        for i in range(size):
            difference = point.positions[i] - self.target[i]
            for j in range(size):
                point.gradient[j] += difference * self.matrix[i * size + j]
        for i in range(size):
            point.variance += (point.positions[i] - self.target[i]) * point.gradient[i]
            point.cash -= outlay(&self.ladders[i], point.positions[i])
        self.work -= size * size / 2

    cdef void move(self, Py_ssize_t i, int64_t rung) noexcept nogil:
        cdef const Ladder* ladder = &self.ladders[i]
        cdef const double* row = self.matrix + i * self.size
        cdef double* gradient = self.point.gradient
        cdef double old = self.point.positions[i], new = position_at(ladder, rung)
        cdef Py_ssize_t j
        self.point.variance += self.change(i, gradient[i], new)
        self.point.cash += outlay(ladder, old) - outlay(ladder, new)
        self.place(i, rung)
        for j in range(self.size):
            gradient[j] += (new - old) * row[j]
        self.work -= self.size / 2 + REPLY_WORK

    cdef bint keep_if_best(self) noexcept nogil:
        """A point is valued afresh before it is kept, as updates gather rounding errors."""
        if not self.point.variance < (1 - LEAST_GAIN) * self.best.variance:
            return False
        self.evaluate()
        if self.point.cash < 0 or self.point.variance >= self.best.variance:
            return False
        self.copy(&self.point, &self.best)
        return True

    cdef double change(self, Py_ssize_t i, double gradient, double position) noexcept nogil:
        """The rise in the variance if an asset with this half gradient takes this position."""
        cdef double step = position - self.point.positions[i]
        return step * (2 * gradient + step * self.matrix[i * self.size + i])

    cdef double best_reply(
        self, Py_ssize_t i, double gradient, double cash, int64_t* reply
    ) noexcept nogil:
        """The least change in the variance by a move of one asset that leaves the cash at least 0.

        Its rung goes to `reply`. The change is inf if there is no such move.
        """
        cdef const Ladder* ladder = &self.ladders[i]
        cdef double ideal = self.point.positions[i] - gradient * self.inverse_diagonal[i]
        if cash >= 0 and self.point.lower_midpoints[i] <= ideal <= self.point.upper_midpoints[i]:
            reply[0] = self.point.rungs[i]
            return 0.0

        cdef double available = cash + outlay(ladder, self.point.positions[i])
        cdef double limit = position_for(ladder, available), least = INFINITY, position, change
        if ladder.side * (ideal - limit) > 0:
            ideal = limit
        cdef int64_t rung, below = rung_below(ladder, ideal)
        cdef int64_t[3] candidates = [below, below + 1, max(ladder.stay, 0)]
        for rung in candidates:
            position = position_at(ladder, rung)
            change = self.change(i, gradient, position)
            if change < least and outlay(ladder, position) <= available:
                least, reply[0] = change, rung
        self.work -= REPLY_WORK
        return least

    cdef bint raise_cash(self, Py_ssize_t frozen) noexcept nogil:
        """Make the moves that add the least variance for their cash. False if none brings any.

        A move aims at a quarter of what is lacking, so that very small lots need few of them.
        """
        cdef Point* point = &self.point
        cdef const Ladder* ladder
        cdef Py_ssize_t i, chosen
        cdef int64_t rung, chosen_rung = 0, below
        cdef int64_t[4] candidates
        cdef double spent, position, freed, price, least
        while point.cash < 0:
            least, chosen = INFINITY, -1
            for i in range(self.size):
                if i == frozen:
                    continue
                ladder = &self.ladders[i]
                spent = outlay(ladder, point.positions[i])
                below = rung_below(ladder, position_for(ladder, spent + point.cash / 4))
                candidates[0], candidates[1] = below, below + 1
                candidates[2] = max(point.rungs[i] - <int64_t>ladder.side, 0)
                candidates[3] = max(ladder.stay, 0)
                for rung in candidates:
                    position = position_at(ladder, rung)
                    freed = fmin(spent - outlay(ladder, position), -point.cash)
                    if freed < -point.cash / 64 and rung != 0 and rung != ladder.stay:
                        continue  # It would take too many such moves.
                    if freed > 0:
                        price = self.change(i, point.gradient[i], position) / freed
                        if price < least:
                            least, chosen, chosen_rung = price, i, rung
            self.work -= self.size * REPLY_WORK
            if chosen < 0:
                return False
            self.move(chosen, chosen_rung)
        return True

    cdef void move_singly(self, Py_ssize_t frozen) noexcept nogil:
        """Give each asset in turn its best reply to the others, until none moves."""
        cdef Py_ssize_t i
        cdef int64_t rung = 0
        cdef double change
        cdef bint has_moved = True
        while has_moved and self.work > 0:
            has_moved = False
            for i in range(self.size):
                change = self.best_reply(i, self.point.gradient[i], self.point.cash, &rung)
                if i != frozen and change < -LEAST_GAIN * fabs(self.point.variance):
                    self.move(i, rung)
                    has_moved = True
            self.work -= 6 * self.size

    cdef bint move_pair(self, Py_ssize_t i, int64_t rung) noexcept nogil:
        """Move an asset to this rung with the best reply of any other, if that is a gain."""
        cdef Point* point = &self.point
        cdef const Ladder* ladder = &self.ladders[i]
        cdef const double* row = self.matrix + i * self.size
        cdef double position = position_at(ladder, rung), step = position - point.positions[i]
        cdef double spent = outlay(ladder, position) - outlay(ladder, point.positions[i])
        cdef double cash = point.cash - spent
        cdef double own = self.change(i, point.gradient[i], position), change
        cdef double least = -LEAST_GAIN * fabs(point.variance)
        cdef Py_ssize_t j, partner = -1
        cdef int64_t reply = 0, chosen = 0
        for j in range(self.size):
            if j != i:
                change = own + self.best_reply(j, point.gradient[j] + step * row[j], cash, &reply)
                if change < least:
                    least, partner, chosen = change, j, reply
        self.work -= 6 * self.size
        if partner >= 0:
            self.move(i, rung)
            self.move(partner, chosen)
        return partner >= 0

    cdef void move_in_pairs(self) noexcept nogil:
        """Descend until no single move and no pair gains."""
        cdef Py_ssize_t i
        cdef int64_t rung
        cdef bint has_moved = True
        while has_moved and self.work > 0:
            self.move_singly(-1)
            has_moved = False
            for i in range(self.size):
                rung = self.point.rungs[i]
                if self.move_pair(i, rung + 1) or (rung > 0 and self.move_pair(i, rung - 1)):
                    has_moved = True

    cdef int64_t random_rung(self, Py_ssize_t i) noexcept nogil:
        """Mostly a next one. With fine lots, it takes a jump to start or cancel an order."""
        cdef const Ladder* ladder = &self.ladders[i]
        cdef int64_t rung = self.point.rungs[i]
        cdef Py_ssize_t kind = self.draw(8)
        cdef double reach
        if kind == 0:
            return max(ladder.stay, 0)
        if kind == 1:
            reach = sqrt(fabs(self.best.variance) * self.inverse_diagonal[i])
            reach *= (self.draw(2001) - 1000) / 1000.0
            return nearest_rung(ladder, self.point.positions[i] + reach)
        return rung - 1 if rung > 0 and kind % 2 else rung + 1

    cdef Py_ssize_t draw(self, Py_ssize_t count) noexcept nogil:
        """A pseudo-random integer below `count`, by Knuth's linear congruential generator."""
        self.random_state = self.random_state * 6364136223846793005ULL + 1442695040888963407ULL
        return <Py_ssize_t>(self.random_state >> 33) % count
