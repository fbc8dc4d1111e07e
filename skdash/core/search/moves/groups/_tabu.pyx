"""Tabu search over groups. Moves are scored on the quadratic at the fit, and the best refitted."""

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from skdash.core.kernels._loops cimport Count, loops
from skdash.core.kernels._memory cimport Arena, as_array
from skdash.core.kernels._refits cimport (
    Aim, Refit, Refitter, add_squares, copy, eliminate, multiply, width_of,
)

import numpy as np

cdef enum:
    TRIALS = 5  # The most moves of one kind that are refitted in a step.
    NONE = -1
    MEMORY = 4096  # The refits that are remembered.

# A variable is spanned when the others leave less than this share of its curvature.
cdef double SPANNED = 1e-11
# The share of a move's cost and gain by which the quadratic is taken to be out.
cdef double DOUBT = 0.2

# The ratio of a group's true gain or cost to the quadratic's is measured again after so many steps.
cdef Count STALE = 60
cdef double LOWEST = 0.5, HIGHEST = 16

# How the loss differs from its quadratic, for one group: most for a column with a long tail.
cdef struct Calibration:
    double gain
    double cost
    double gain_due
    double cost_due

cdef struct Known:
    uint64_t key
    double value

cdef struct Move:
    Count leaving
    Count entering
    double score
    double doubt  # How far the quadratic may be out.

cdef struct Shortlist:
    Move[TRIALS] moves
    Count size
    Count room
    double worst  # The score that a move has to beat.

cdef struct Subset:
    Count count
    Count* groups
    Refit fit
    double score  # The value, and the price of the coefficients.


cdef inline uint64_t scrambled(uint64_t number) noexcept nogil:
    number = (number + 1) * 0x9E3779B97F4A7C15ULL
    number = (number ^ number >> 31) * 0xBF58476D1CE4E5B9ULL
    return number ^ number >> 29


cdef inline void note(Shortlist* best, Move move) noexcept nogil:
    cdef Count at = min(best.size, best.room - 1)
    while at and best.moves[at - 1].score > move.score:
        best.moves[at] = best.moves[at - 1]
        at -= 1
    best.moves[at], best.size = move, min(best.size + 1, best.room)
    if best.size == best.room:
        best.worst = best.moves[best.room - 1].score


def merged_memory(first, second):
    """The `memory` of two walkers as one: the refits of either, and the later calibrations."""
    (known, ratios, age), (other_known, other_ratios, other_age) = first, second
    known = np.where(other_known[:, 1:] != 0, other_known, known)
    is_later = np.tile(other_ratios[:, 2:] > ratios[:, 2:], 2)
    return known, np.where(is_later, other_ratios, ratios), max(age, other_age)


cdef class GroupWalker:
    """Walks over closed sets of `min_k` to `k` groups. A start may have up to `most`."""

    cdef Refitter model
    cdef Count k, min_k, most, clock
    cdef double price, record
    cdef bint drops
    cdef uint64_t seed
    cdef Subset now, trial, chosen
    cdef Shortlist swaps, jumps
    cdef Count* best
    cdef Count* place  # Of each variable in the fit.
    cdef Count* barred  # The step until which each group may not move.
    cdef Count* marks
    cdef char* held
    cdef double** blocks  # [H | pull] of each group: as it is, and given the fit's variables.
    cdef double** reduced
    cdef double* cross
    cdef double* half
    cdef double* link
    cdef double* lines
    cdef double* block
    cdef double* spanned
    cdef double* pulled  # The sum of squares of each single variable's pull.
    cdef double* costs
    cdef double* gains  # Of each group by itself: coming in, and leaving.
    cdef double* drop_costs
    cdef double* root
    cdef Calibration* ratios
    cdef Known* known
    cdef Count age
    cdef object known_table, ratio_table  # The arrays behind `known` and `ratios`.

    def __init__(self, Refitter model, Count k, Count min_k, Count most, bint drops):
        cdef Arena arena = model.arena
        cdef Count groups = model.groups, m = model.responses, size = model.size, total = 0, g
        self.model, self.k, self.min_k, self.most = model, k, min_k, most
        self.drops = drops
        self.allot(&self.now), self.allot(&self.trial), self.allot(&self.chosen)
        self.best, self.barred = arena.indices(groups), arena.indices(groups)
        self.marks, self.place = arena.indices(groups), arena.indices(size)
        self.held = <char*>arena.allocate(groups, 1)
        self.cross = arena.floats(model.capacity * size)
        self.half = arena.floats(model.capacity * size)
        self.link = arena.floats(model.capacity * size)
        self.lines = arena.floats(model.widest * (size + m))
        self.block = arena.floats(model.widest * (model.widest + m + 1))
        self.spanned, self.pulled = arena.floats(size), arena.floats(groups)
        self.costs, self.gains = arena.floats(groups), arena.floats(groups)
        self.drop_costs = arena.floats(groups)
        self.root = arena.floats(model.capacity * model.capacity)
        memset(self.drop_costs, 0, groups * sizeof(double))
        self.known_table, self.ratio_table = np.empty((MEMORY, 2)), np.empty((groups, 4))
        self.known = <Known*>arena.write(self.known_table, 2 * MEMORY)
        self.ratios = <Calibration*>arena.write(self.ratio_table, 4 * groups)
        self.forget()
        self.blocks = <double**>arena.allocate(2 * groups, sizeof(double*))
        self.reduced = self.blocks + groups
        for g in range(groups):
            total += width_of(model, g) * (width_of(model, g) + m)
        cdef double* room = arena.floats(2 * total)
        memset(room, 0, 2 * total * sizeof(double))
        for g in range(groups):
            self.blocks[g], self.reduced[g] = room, room + total
            room += width_of(model, g) * (width_of(model, g) + m)

    @property
    def memory(self):
        """What the walks so far have learnt: the refits' values, the calibrations, and the age."""
        return self.known_table.copy(), self.ratio_table.copy(), self.age

    @memory.setter
    def memory(self, memory):
        self.known_table[:], self.ratio_table[:], self.age = memory

    def forget(self):
        """Clear the `memory`."""
        self.memory = 0.0, (1.0, 1.0, 0.0, 0.0), 0

    cdef int allot(self, Subset* subset) except -1:
        subset.count, subset.groups = 0, self.model.arena.indices(self.model.groups)
        return self.model.allot(&subset.fit)

    def walk(self, start, Count room, Count patience, uint64_t seed, double price):
        """The best groups met, and their score, until `patience` steps in a row gain nothing.

        It begins with the included groups, and those of `start` that fit in `room` places.
        A score is the objective, and `price` for each coefficient.
        """
        cdef const Count* wanted = <const Count*>self.model.arena.address(start, "intp", len(start))
        cdef Count count = len(start), found
        self.seed, self.price = 2 * seed + 1, price
        with nogil:
            self.begin(wanted, count, min(room, self.most))
            found = self.roam(patience)
        return as_array(self.best, found, "intp"), self.record

    cdef int begin(self, const Count* wanted, Count count, Count room) except -1 nogil:
        cdef Count g, at
        for g in range(self.model.size):
            self.place[g] = NONE
        self.trial.count = self.clock = 0
        memset(self.barred, 0, self.model.groups * sizeof(Count))
        memset(self.marks, 0, self.model.groups * sizeof(Count))
        for g in range(self.model.groups):
            if self.model.included[g]:
                self.join(g, self.most)
        for at in range(count):
            self.join(wanted[at], room)
        self.settle(NONE, NONE, False, INFINITY)
        self.now, self.trial = self.trial, self.now
        return 0

    cdef Count roam(self, Count patience) except -1 nogil:
        cdef Count found = 0, idle = 0
        cdef double noise
        self.record = INFINITY
        while True:
            noise = self.model.floor + (1e-11 if self.model.is_exact else 1e-7) * self.now.fit.value
            if self.now.count >= self.min_k and self.now.score + noise < self.record:
                self.record, found, idle = self.now.score, self.now.count, 0
                memcpy(self.best, self.now.groups, found * sizeof(Count))
            elif self.now.count >= self.min_k:
                idle += 1
            if idle > patience or self.record <= 2 * self.model.floor:
                return found
            if self.record < INFINITY and self.model.spend(0):
                return found
            if not self.step(patience > 0, self.record - noise if idle == patience else INFINITY):
                return found

    cdef bint step(self, bint tabu, double limit) except -1 nogil:
        """Make the best move that is allowed and scores below `limit`, if there is one."""
        cdef Count at, g
        self.clock, self.age, self.chosen.score = self.clock + 1, self.age + 1, limit
        self.reduce()
        for at in range(1 if self.model.is_quadratic else 2):
            self.score_moves()
            self.try_moves(&self.swaps, True)
            self.try_moves(&self.jumps, False)
            if self.chosen.score < min(self.now.score, limit) or self.model.is_quadratic or at:
                break
            if not self.calibrate(2 if self.age > STALE else 16) or self.chosen.score < limit:
                break
        if self.chosen.score >= limit:
            return False
        for at in range(self.chosen.count if tabu else 0):
            g = self.chosen.groups[at]
            if not self.held[g]:
                self.barred[g] = self.clock + 1 + self.draw(1 + min(self.now.count // 3, 6))
            self.held[g] = False
        for at in range(self.now.count if tabu else 0):
            if self.held[self.now.groups[at]]:
                g = min((self.model.groups - self.now.count) // 3, 12)
                self.barred[self.now.groups[at]] = self.clock + 2 + g // 3 + self.draw(1 + g)
        self.now, self.chosen = self.chosen, self.now
        return True

    cdef bint calibrate(self, Count count) except -1 nogil:
        """Refit without cheap groups and with promising ones: some `count` of each that are due.

        Returns whether the quadratic was far out for any.
        """
        cdef Count at, g
        cdef double ratio, most = 1, top = 0, least = INFINITY
        for g in range(self.model.groups):
            top = max(top, self.gains[g] * HIGHEST + self.price * self.model.ranks[g])
            if self.held[g] and not self.model.included[g]:
                least = min(least, self.drop_costs[g] * LOWEST)
        if top < least and self.now.count == self.k:
            return False  # No ratio would change a thing.
        for _ in range(count + count // 2):
            g = NONE
            for at in range(self.model.groups):
                if not self.held[at] or self.ratios[at].cost_due > self.age:
                    continue
                if not self.model.included[at] and not self.is_needed(at):
                    g = at if g == NONE or self.drop_costs[at] < self.drop_costs[g] else g
            if g == NONE:
                break
            ratio = self.measure(g, NONE) / max(self.drop_costs[g], 1e-300)
            ratio = min(max(ratio, LOWEST), HIGHEST)
            most = max(most, ratio / self.ratios[g].cost, self.ratios[g].cost / ratio)
            self.ratios[g].cost, self.ratios[g].cost_due = ratio, self.age + STALE
        for _ in range(count if self.now.count < self.most else 0):
            g = NONE
            for at in range(self.model.groups):
                if self.held[at] or self.ratios[at].gain_due > self.age or self.missing(at):
                    continue
                g = at if g == NONE or self.gains[at] > self.gains[g] else g
            if g == NONE or self.gains[g] <= 0:
                break
            ratio = min(max(-self.measure(NONE, g) / self.gains[g], LOWEST), HIGHEST)
            most = max(most, ratio / self.ratios[g].gain, self.ratios[g].gain / ratio)
            self.ratios[g].gain, self.ratios[g].gain_due = ratio, self.age + STALE
        return most > 1.2

    cdef double measure(self, Count leaving, Count entering) except? -2 nogil:
        """How the value changes with one group fewer or one more."""
        if self.model.spend(0):
            return self.drop_costs[leaving] if entering == NONE else -self.gains[entering]
        self.propose(leaving, entering)
        self.refit(leaving, entering, True, Aim(1e-4, INFINITY, 0, False, self.model.size))
        return self.trial.fit.value - self.now.fit.value

    cdef inline Count draw(self, Count count) noexcept nogil:
        self.seed = self.seed * 6364136223846793005ULL + 1442695040888963407ULL
        return <Count>(self.seed >> 33) % count

    cdef int reduce(self) except -1 nogil:
        """The quadratic at the fit, with the fit's variables eliminated."""
        cdef Refit* fit = &self.now.fit
        cdef Count n = fit.size, m = self.model.responses, size = self.model.size, i, j, g, b, first
        self.model.expand(fit, self.cross, self.blocks)
        memset(self.held, 0, self.model.groups)
        for i in range(self.now.count):
            self.held[self.now.groups[i]] = True
        for i in range(size):
            self.place[i] = NONE
        for i in range(n):
            self.place[fit.held[i]] = i
            self.model.moving[i] = self.model.lower == NULL or (
                loops.dot(fit.x + i * m, fit.x + i * m, m) > 0
            )
            for j in range(n):
                self.model.hessian[i * n + j] = self.cross[i * size + fit.held[j]]
        self.model.invert(self.model.hessian, n, self.model.moving)
        memcpy(self.root, self.model.root, n * n * sizeof(double))
        # With a row for each variable of the pool, a group's products are of adjacent rows.
        for i in range(n):
            for j in range(n):
                self.model.triangle[j * n + i] = self.model.root[i * n + j]
        if n:
            multiply(self.half, self.cross, self.model.triangle, size, n, n, True)
            multiply(self.model.hessian, self.model.root, self.model.root, n, n, n, True)
            multiply(self.link, self.model.hessian, self.cross, n, n, size, False)
        for g in range(self.model.groups):
            b, first = width_of(self.model, g), self.model.starts[g]
            memcpy(self.reduced[g], self.blocks[g], b * (b + m) * sizeof(double))
            for i in range(b):
                self.spanned[first + i] = SPANNED * self.blocks[g][i * (b + m) + i]
                for j in range(i, b):
                    self.reduced[g][i * (b + m) + j] -= loops.dot(
                        self.half + (first + i) * n, self.half + (first + j) * n, n
                    )
            if b == 1:
                self.pulled[g] = loops.dot(self.reduced[g] + 1, self.reduced[g] + 1, m)
            self.gains[g] = 0 if self.held[g] else self.gain(g, 0)
        self.model.spend(size * (4.0 * n * n + (self.model.widest + 2) * (n + 40)) + 3000)
        return 0

    cdef int score_moves(self) except -1 nogil:
        """Shortlist the swaps, and the jumps: groups that come in with what they require."""
        cdef Count size = self.model.size, m = self.model.responses, at = self.model.fixed
        cdef Count count = self.now.count, i, g, b, t
        cdef bint stuck = True
        cdef double cost
        self.swaps.size = self.jumps.size = 0
        self.swaps.worst = self.jumps.worst = INFINITY
        self.swaps.room, self.jumps.room = 1 if self.model.is_exact else TRIALS, 3
        for i in range(count if count >= self.min_k else 0):
            g = self.now.groups[i]
            b = width_of(self.model, g)
            at += b
            if self.model.included[g]:
                continue
            for t in range(b):
                copy(self.lines + t * (size + m), self.link + (at - b + t) * size, size)
            cost = self.model.drop_cost(&self.now.fit, self.root, at - b, b, self.lines, size)
            self.drop_costs[g] = cost
            if (self.drops or self.price > 0) and count > self.min_k:
                self.consider(&self.jumps if self.is_needed(g) else &self.swaps, g, NONE, cost, 0)
            if not self.is_needed(g):
                stuck = False
                self.score_swaps(g, cost)
        for g in range(self.model.groups):
            if self.held[g]:
                continue
            t = self.missing(g)
            if t == 0 and count < self.k:
                self.consider(&self.swaps, NONE, g, 0, self.gains[g])
            elif t or stuck:
                self.consider(&self.jumps, NONE, g, 0, self.gains[g])
        return 0

    cdef int score_swaps(self, Count leaving, double cost) except -1 nogil:
        """Every swap for one group, whose whitened rows are in `lines`."""
        cdef Count m = self.model.responses, size = self.model.size, g
        cdef Count b = width_of(self.model, leaving)
        cdef bint plain = b == 1 and self.model.lower == NULL
        cdef bint ties = self.model.need_starts[self.model.groups] > 0
        cdef double link, left, gain, work = 0
        cdef const double* entry
        cdef const double* target = self.lines + size
        for g in range(self.model.groups):
            if self.held[g] or (ties and (self.missing(g) or self.needs(g, leaving))):
                continue
            if plain and width_of(self.model, g) == 1:
                link, entry = self.lines[self.model.starts[g]], self.reduced[g]
                left = entry[0] + link * link
                gain = entry[1] * target[0] if m == 1 else loops.dot(entry + 1, target, m)
                gain = self.pulled[g] + link * (2 * gain + link * cost)
                gain = gain / left if left > self.spanned[self.model.starts[g]] else 0
                work += 3 * m + 80
            else:
                gain = self.gain(g, b)
                work += (width_of(self.model, g) + b) * (width_of(self.model, g) + m) * (
                    8.0 * width_of(self.model, g) + 20
                )
            self.consider(&self.swaps, leaving, g, cost, gain)
        self.model.spend(work)
        return 0

    cdef inline void consider(
        self, Shortlist* best, Count leaving, Count entering, double cost, double gain
    ) noexcept nogil:
        """A swap is scored as what the one gains by itself, and what the other then costs."""
        cdef double own = 0 if entering == NONE else self.gains[entering]
        cdef double score = self.now.score
        cost += own - gain
        if leaving != NONE:
            cost *= self.ratios[leaving].cost
            score += cost - self.price * self.model.ranks[leaving]
        if entering != NONE:
            own *= self.ratios[entering].gain
            score += self.price * self.model.ranks[entering] - own
        if not score < best.worst:
            return
        if (leaving != NONE and self.barred[leaving] > self.clock) or (
            entering != NONE and self.barred[entering] > self.clock
        ):
            if not self.model.is_exact or best != &self.swaps or score >= self.record * (1 - 1e-9):
                return
        own = 0 if self.model.is_exact else DOUBT * (cost + own)
        note(best, Move(leaving, entering, score, own))

    cdef double gain(self, Count g, Count released) noexcept nogil:
        """What a group gains by coming in, once the first `released` of `lines` have left."""
        cdef Count b = width_of(self.model, g), m = self.model.responses, size = self.model.size, i
        cdef Count first = self.model.starts[g]
        cdef double gain = 0
        memcpy(self.block, self.reduced[g], b * (b + m) * sizeof(double))
        add_squares(
            self.block, b, m, 1, self.lines + first, size + m, self.lines + size, size + m, released
        )
        if self.model.lower != NULL:
            return self.bounded_gain(first, b)
        for i in range(b):
            if self.block[i * (b + m) + i] > self.spanned[first + i]:
                gain += eliminate(self.block, b, b + m, i)
        return gain

    cdef double bounded_gain(self, Count first, Count b) noexcept nogil:
        """The gain of `block` within the bounds, as a few sweeps of coordinate descent have it."""
        cdef Count width = b + self.model.responses, r, i, j
        cdef double* x = self.block + b * width
        cdef double gain = 0, pull, own, to
        for r in range(b, width):
            memset(x, 0, b * sizeof(double))
            for _ in range(1 if b == 1 else 6):
                for i in range(b):
                    pull, own = self.block[i * width + r], self.block[i * width + i]
                    for j in range(b):
                        pull -= self.block[min(i, j) * width + max(i, j)] * x[j]
                    to = x[i] + (pull / own if own > self.spanned[first + i] else 0)
                    to = min(max(to, self.model.lower[first + i]), self.model.upper[first + i])
                    gain += (to - x[i]) * (2 * pull - own * (to - x[i]))
                    x[i] = to
        return gain

    cdef inline bint needs(self, Count g, Count other) noexcept nogil:
        cdef Count at
        for at in range(self.model.need_starts[g], self.model.need_starts[g + 1]):
            if self.model.needs[at] == other:
                return True
        return False

    cdef inline Count missing(self, Count g) noexcept nogil:
        """How many of the groups that this one needs are not held."""
        cdef Count at, count = 0
        for at in range(self.model.need_starts[g], self.model.need_starts[g + 1]):
            count += not self.held[self.model.needs[at]]
        return count

    cdef inline bint is_needed(self, Count g) noexcept nogil:
        cdef Count at
        for at in range(self.now.count):
            if self.needs(self.now.groups[at], g):
                return True
        return False

    cdef int try_moves(self, const Shortlist* best, bint predicted) except -1 nogil:
        """Refit a shortlist, and keep in `chosen` what beats it."""
        cdef Count at
        cdef Move move
        for at in range(best.size):
            move = best.moves[at]
            if predicted and move.score - move.doubt >= self.chosen.score:
                continue
            if self.chosen.score <= 2 * self.model.floor:
                break
            if not self.propose(move.leaving, move.entering):
                continue
            self.settle(move.leaving, move.entering, predicted, self.chosen.score)
            if self.trial.count < min(self.min_k, self.now.count + 1):
                continue
            if self.trial.score < self.chosen.score:
                self.chosen, self.trial = self.trial, self.chosen
        return 0

    cdef bint propose(self, Count leaving, Count entering) noexcept nogil:
        """Make the trial's groups those after a move. Returns whether there is room for them."""
        cdef Count at
        memset(self.marks, 0, self.model.groups * sizeof(Count))
        for at in range(self.now.count):
            self.trial.groups[at], self.marks[self.now.groups[at]] = self.now.groups[at], 1
        self.trial.count = self.now.count
        if leaving != NONE:
            self.part(leaving)
        return entering == NONE or self.join(entering, self.most)

    cdef bint join(self, Count g, Count room) noexcept nogil:
        """Add a group to the trial, with those that it needs, if there is room for them all."""
        cdef Count first = self.model.need_starts[g], last = self.model.need_starts[g + 1]
        cdef Count count = self.trial.count + (not self.marks[g]), at, other
        for at in range(first, last):
            count += not self.marks[self.model.needs[at]]
        if count > room:
            return False
        for at in range(first, last + 1):
            other = g if at == last else self.model.needs[at]
            if not self.marks[other]:
                self.trial.groups[self.trial.count], self.marks[other] = other, 1
                self.trial.count += 1
        return True

    cdef void part(self, Count g) noexcept nogil:
        """Take a group out of the trial, with those that need it."""
        cdef Count count = 0, at, other
        for at in range(self.trial.count):
            other = self.trial.groups[at]
            if other == g or self.needs(other, g):
                self.marks[other] = 0
            else:
                self.trial.groups[count], count = other, count + 1
        self.trial.count = count

    cdef int settle(
        self, Count leaving, Count entering, bint predicted, double limit
    ) except -1 nogil:
        """Refit the trial, and drop its cheapest groups until it has at most k."""
        cdef Aim aim = Aim(1e-7, INFINITY, 0, False, self.model.size)
        cdef Count at
        cdef double price
        cdef uint64_t key
        cdef Known* known
        while True:
            price, key = 0, 1
            for at in range(self.trial.count):
                price += self.price * self.model.ranks[self.trial.groups[at]]
                key += scrambled(self.trial.groups[at])
            aim.above = limit - price if self.trial.count <= self.k else INFINITY
            known = &self.known[key % MEMORY]
            if known.key == key and known.value >= aim.above:
                self.trial.score = INFINITY
                return 0
            self.refit(leaving, entering, predicted, aim)
            known[0] = Known(key, self.trial.fit.value)
            if self.trial.fit.bound >= aim.above:  # It stopped short of its optimum.
                known.value = self.trial.fit.bound
            self.trial.score = price
            if self.trial.fit.value > self.model.floor:
                self.trial.score += self.trial.fit.value
            if self.trial.count <= self.k:
                return 0
            at = self.cheapest(entering)
            if at == NONE:
                self.trial.score = INFINITY
                return 0
            self.part(at)

    cdef int refit(self, Count leaving, Count entering, bint predicted, Aim aim) except -1 nogil:
        """Refit the trial's groups, from the coefficients that they have now."""
        cdef Refit* fit = &self.trial.fit
        cdef Count m = self.model.responses, at, place
        fit.size = self.model.fixed
        memset(fit.x, 0, fit.size * m * sizeof(double))
        for at in range(self.trial.count):
            self.model.append(fit, self.trial.groups[at])
        for at in range(0 if self.model.is_exact else fit.size):
            place = self.place[fit.held[at]]
            if place != NONE:
                memcpy(fit.x + at * m, self.now.fit.x + place * m, m * sizeof(double))
        if predicted and not self.model.is_quadratic:
            self.predict(leaving, entering)
        return self.model.refit(fit, aim)

    cdef void predict(self, Count leaving, Count entering) noexcept nogil:
        """Move the trial to the quadratic's optimum, which saves its refit a step."""
        cdef Refit* fit = &self.trial.fit
        cdef Count n = fit.size, size = self.model.size, i, j, u, v
        cdef Count b = 0 if entering == NONE else width_of(self.model, entering), old = n - b
        cdef double* hessian = self.model.hessian
        cdef double* pull = self.model.pull
        for i in range(n):
            u = fit.held[i]
            pull[i] = 0 if i < old else self.blocks[entering][(i - old) * (b + 1) + b]
            for j in range(i + 1):
                hessian[i * n + j] = hessian[j * n + i] = (
                    self.cross[self.place[fit.held[j]] * size + u] if j < old
                    else self.blocks[entering][(j - old) * (b + 1) + i - old]
                )
            if leaving != NONE:
                for v in range(self.model.starts[leaving], self.model.starts[leaving + 1]):
                    j = self.place[v]
                    pull[i] += self.cross[j * size + u] * self.now.fit.x[j]
        self.model.confine(fit, n)
        self.model.solve(fit, 0)
        loops.add(fit.x, 1, self.model.step, n)

    cdef Count cheapest(self, Count kept) noexcept nogil:
        """The trial's group that costs least to drop, for each place that this frees."""
        cdef Count at = self.model.fixed, found = NONE, i, j, g, places
        cdef double least = INFINITY, cost
        for i in range(self.trial.count):
            j = width_of(self.model, self.trial.groups[i])
            self.costs[i] = self.model.drop_cost(
                &self.trial.fit, self.model.root, at, j, self.lines, 0
            )
            at += j
        for i in range(self.trial.count):
            g = self.trial.groups[i]
            if self.model.included[g] or g == kept or (kept != NONE and self.needs(kept, g)):
                continue
            cost, places = self.costs[i], 1
            for j in range(self.trial.count):
                if self.needs(self.trial.groups[j], g):
                    cost, places = cost + self.costs[j], places + 1
            cost /= min(places, self.trial.count - self.k)
            if found == NONE or cost < least:
                least, found = cost, g
        return found
