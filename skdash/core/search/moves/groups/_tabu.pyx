"""Tabu search (Glover, 1989) over groups.

Moves are scored on the quadratic at the fit, and the best of them are refitted. A walk that begins
at a subset which breaks the rules makes only moves that lessen the violation, until there is none.
"""

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from skdash.core.kernels._loops cimport Count, loops
from skdash.core.kernels._memory cimport Arena, as_array
from skdash.core.kernels._refits cimport (
    Aim, Refit, Refitter, add_squares, copy, eliminate, multiply, width_of,
)
from skdash.core.kernels._rules cimport NOBODY, Rules, Tally, is_progress

import numpy as np

include "local_model.pxi"

cdef enum:
    TRIALS = 5  # The most moves of one kind that are refitted in a step.
    MEMORY = 4096  # The refits that are remembered.

# The share of a move's cost and gain by which the quadratic is taken to be out.
cdef double UNCERTAINTY = 0.2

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
    double uncertainty  # How far the quadratic may be out.

cdef struct Shortlist:
    Move[TRIALS] moves
    Count size
    Count capacity
    double worst  # The score that a move has to beat.

cdef struct Subset:
    Count count
    Count* groups
    Tally tally
    Refit fit
    double score  # The value, and the price of the coefficients.


cdef inline uint64_t scrambled(uint64_t number) noexcept nogil:
    number = (number + 1) * 0x9E3779B97F4A7C15ULL
    number = (number ^ number >> 31) * 0xBF58476D1CE4E5B9ULL
    return number ^ number >> 29


cdef inline void note(Shortlist* best, Move move) noexcept nogil:
    cdef Count at = min(best.size, best.capacity - 1)
    while at and best.moves[at - 1].score > move.score:
        best.moves[at] = best.moves[at - 1]
        at -= 1
    best.moves[at], best.size = move, min(best.size + 1, best.capacity)
    if best.size == best.capacity:
        best.worst = best.moves[best.capacity - 1].score


def merged_memory(first, second):
    """The `memory` of two walkers as one: the refits of either, and the later calibrations."""
    (known, ratios, age), (other_known, other_ratios, other_age) = first, second
    known, is_known = known.copy(), np.flatnonzero(other_known[:, 1])
    known[is_known] = other_known[is_known]
    is_later = np.tile(other_ratios[:, 2:] > ratios[:, 2:], 2)
    return known, np.where(is_later, other_ratios, ratios), max(age, other_age)


cdef class GroupWalker:
    """Walks over the allowed sets of up to `k` groups. A start may have up to `most`."""

    cdef Refitter model
    cdef LocalModel local
    cdef Rules rules
    cdef Count k, most, steps
    cdef double price, record
    cdef bint drops, hasty
    cdef bint is_reduced  # Whether `local` and `held` are those of the present subset.
    cdef uint64_t seed
    cdef Subset now, trial, chosen
    cdef Shortlist swaps, jumps
    cdef Count* best
    cdef Count* barred  # The step until which each group may not move.
    cdef Count* marks
    cdef char* held
    cdef double* costs  # Of each group of the trial, if it left.
    cdef double* drop_costs  # Likewise for the present subset, by group.
    cdef Calibration* ratios
    cdef Known* known
    cdef Count age
    cdef object known_table, ratio_table  # The arrays behind `known` and `ratios`.

    def __init__(self, Refitter model, Rules rules, Count k, Count most, bint drops):
        cdef Arena arena = model.arena
        cdef Count groups = model.groups
        self.model, self.local, self.rules = model, LocalModel(model), rules
        self.k, self.most, self.drops = k, most, drops
        self.allot(&self.now)
        self.allot(&self.trial)
        self.allot(&self.chosen)
        self.best, self.barred = arena.indices(groups), arena.indices(groups)
        self.marks = arena.indices(groups)
        self.held = <char*>arena.allocate(groups, 1)
        self.costs, self.drop_costs = arena.floats(groups), arena.floats(groups)
        memset(self.drop_costs, 0, groups * sizeof(double))
        self.known_table, self.ratio_table = np.empty((MEMORY, 2)), np.empty((groups, 4))
        self.known = <Known*>arena.write(self.known_table, 2 * MEMORY)
        self.ratios = <Calibration*>arena.write(self.ratio_table, 4 * groups)
        self.forget()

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
        self.rules.allot(&subset.tally)
        return self.model.allot(&subset.fit)

    def walk(self, start, Count slots, Count patience, uint64_t seed, double price):
        """The best groups met, and their score, until `patience` steps in a row gain nothing.

        It begins with the included groups, and those of `start` that fit in `slots`.
        A score is the objective, and `price` for each coefficient.
        """
        cdef const Count* wanted = <const Count*>self.model.arena.address(start, "intp", len(start))
        cdef Count count = len(start), found
        self.seed, self.price = 2 * seed + 1, price
        with nogil:
            self.local.clear()
            self.begin(wanted, count, min(slots, self.most))
            found = self.tabu_search(patience)
        return as_array(self.best, found, "intp"), self.record

    def descend_to(self, start, Count k, bint hasty):
        """A `walk` to the first local optimum of at most k groups, for a path of sizes.

        The start may be larger. The first refit begins with the coefficients of the last descent,
        and there is none if the start is where that ended. If `hasty`, only the moves that gain on
        the quadratic as it stands are refitted.
        """
        cdef const Count* wanted = <const Count*>self.model.arena.address(start, "intp", len(start))
        cdef Count count = len(start), found, at
        cdef bint is_there = self.is_reduced and count == self.now.count <= k
        for at in range(count if is_there else 0):
            is_there &= self.held[wanted[at]]
        self.k, self.price, self.hasty = k, 0, hasty
        with nogil:
            if not is_there:
                if not self.is_reduced:
                    self.local.clear()
                self.begin(wanted, count, self.most)
            found = self.tabu_search(0)
        return as_array(self.best, found, "intp"), self.record

    @property
    def fit(self):
        """The variables where the last walk stopped, and their coefficients."""
        cdef const Refit* fit = &self.now.fit
        x = as_array(fit.x, fit.size * self.model.responses, "float64")
        return as_array(fit.held, fit.size, "intp"), x

    cdef int begin(self, const Count* wanted, Count count, Count slots) except -1 nogil:
        self.steps, self.is_reduced = 0, False
        memset(self.barred, 0, self.model.groups * sizeof(Count))
        self.fill(wanted, count, slots, False)
        if self.rules.rows and self.violation() > 0:
            self.fill(wanted, count, slots, True)
        self.complete(NOBODY, NOBODY, False, INFINITY)
        self.now, self.trial = self.trial, self.now
        return 0

    cdef void fill(self, const Count* wanted, Count count, Count slots, bint picky) noexcept nogil:
        """Make the trial a start. If `picky`, it passes over a group that adds to the violation."""
        cdef Count g, at, before
        cdef double violation
        self.trial.count = 0
        memset(self.marks, 0, self.model.groups * sizeof(Count))
        for g in range(self.model.groups):
            if self.model.included[g]:
                self.join(g, self.most)
        for at in range(count):
            before, violation = self.trial.count, self.violation() if picky else 0
            if self.join(wanted[at], slots) and picky and self.violation() > violation:
                while self.trial.count > before:
                    self.trial.count -= 1
                    self.marks[self.trial.groups[self.trial.count]] = 0

    cdef inline double violation(self) noexcept nogil:
        """Tally the trial's groups, and return their violation of the rules."""
        self.rules.tally(&self.trial.tally, self.trial.groups, self.trial.count)
        return self.trial.tally.violation

    cdef Count tabu_search(self, Count patience) except -1 nogil:
        cdef Count found = 0, idle = 0
        cdef double noise
        self.record = INFINITY
        while True:
            noise = self.model.floor + (1e-11 if self.model.is_exact else 1e-7) * self.now.fit.value
            if self.now.tally.violation == 0 and self.now.score + noise < self.record:
                self.record, found, idle = self.now.score, self.now.count, 0
                memcpy(self.best, self.now.groups, found * sizeof(Count))
            elif self.now.tally.violation == 0:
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
        self.steps, self.age, self.chosen.score = self.steps + 1, self.age + 1, limit
        memset(self.held, 0, self.model.groups)
        for at in range(self.now.count):
            self.held[self.now.groups[at]] = True
        if not self.is_reduced:
            self.is_reduced = True
            self.local.reduce(&self.now.fit, self.held)
        for at in range(2):
            self.score_moves()
            self.try_moves(&self.swaps, True)
            self.try_moves(&self.jumps, False)
            if self.chosen.score < min(self.now.score, limit) or at:
                break
            if self.model.is_quadratic or self.hasty:
                break
            if not self.calibrate(2 if self.age > STALE else 16) or self.chosen.score < limit:
                break
        if self.chosen.score >= limit:
            return False
        for at in range(self.chosen.count if tabu else 0):
            g = self.chosen.groups[at]
            if not self.held[g]:
                self.barred[g] = self.steps + 1 + self.draw(1 + min(self.now.count // 3, 6))
            self.held[g] = False
        for at in range(self.now.count if tabu else 0):
            if self.held[self.now.groups[at]]:
                g = min((self.model.groups - self.now.count) // 3, 12)
                self.barred[self.now.groups[at]] = self.steps + 2 + g // 3 + self.draw(1 + g)
        self.now, self.chosen, self.is_reduced = self.chosen, self.now, False
        return True

    cdef bint calibrate(self, Count count) except -1 nogil:
        """Refit without cheap groups and with promising ones: some `count` of each that are due.

        Returns whether the quadratic was far out for any.
        """
        cdef Count at, g
        cdef double ratio, most = 1, top = 0, least = INFINITY
        for g in range(self.model.groups):
            top = max(top, self.local.gains[g] * HIGHEST + self.price * self.model.ranks[g])
            if self.held[g] and not self.model.included[g]:
                least = min(least, self.drop_costs[g] * LOWEST)
        if top < least and self.now.count == self.k:
            return False  # No ratio would change a thing.
        for _ in range(count + count // 2):
            g = NOBODY
            for at in range(self.model.groups):
                if not self.held[at] or self.ratios[at].cost_due > self.age:
                    continue
                if not self.model.included[at] and not self.is_needed(at):
                    g = at if g == NOBODY or self.drop_costs[at] < self.drop_costs[g] else g
            if g == NOBODY:
                break
            ratio = self.measure(g, NOBODY) / max(self.drop_costs[g], 1e-300)
            ratio = min(max(ratio, LOWEST), HIGHEST)
            most = max(most, ratio / self.ratios[g].cost, self.ratios[g].cost / ratio)
            self.ratios[g].cost, self.ratios[g].cost_due = ratio, self.age + STALE
        for _ in range(count if self.now.count < self.most else 0):
            g = NOBODY
            for at in range(self.model.groups):
                if self.held[at] or self.ratios[at].gain_due > self.age or self.missing(at):
                    continue
                g = at if g == NOBODY or self.local.gains[at] > self.local.gains[g] else g
            if g == NOBODY or self.local.gains[g] <= 0:
                break
            ratio = min(max(-self.measure(NOBODY, g) / self.local.gains[g], LOWEST), HIGHEST)
            most = max(most, ratio / self.ratios[g].gain, self.ratios[g].gain / ratio)
            self.ratios[g].gain, self.ratios[g].gain_due = ratio, self.age + STALE
        return most > 1.2

    cdef double measure(self, Count leaving, Count entering) except? -2 nogil:
        """How the value changes with one group fewer or one more."""
        if self.model.spend(0):
            return self.drop_costs[leaving] if entering == NOBODY else -self.local.gains[entering]
        self.propose(leaving, entering)
        self.refit(leaving, entering, True, Aim(1e-4, INFINITY, 0, False, self.model.size))
        return self.trial.fit.value - self.now.fit.value

    cdef inline Count draw(self, Count count) noexcept nogil:
        self.seed = self.seed * 6364136223846793005ULL + 1442695040888963407ULL
        return <Count>(self.seed >> 33) % count

    cdef int score_moves(self) except -1 nogil:
        """Shortlist the swaps, and the jumps: moves that bring in or push out further groups."""
        cdef Count count = self.now.count, at = self.model.fixed, i, g, b
        cdef const Tally* tally = &self.now.tally
        cdef bint stuck = True, is_alone
        cdef double cost
        self.swaps.size = self.jumps.size = 0
        self.swaps.worst = self.jumps.worst = INFINITY
        self.swaps.capacity, self.jumps.capacity = 1 if self.model.is_exact else TRIALS, 3
        for i in range(count):
            g = self.now.groups[i]
            b = width_of(self.model, g)
            at += b
            if self.model.included[g]:
                continue
            self.drop_costs[g] = cost = self.local.release(&self.now.fit, at - b, b)
            if (self.drops or self.price > 0 or tally.violation > 0) and count > self.rules.min_k:
                self.consider(&self.jumps if self.is_needed(g) else &self.swaps, g, NOBODY, cost, 0)
            if not self.is_needed(g):
                stuck = False
                self.score_swaps(g, cost)
        for g in range(self.model.groups):
            if self.held[g]:
                continue
            is_alone = not self.missing(g) and (
                not self.rules.rows or self.rules.permits(tally, NOBODY, g)
            )
            if is_alone and count < self.k:
                self.consider(&self.swaps, NOBODY, g, 0, self.local.gains[g])
            elif stuck or not is_alone:
                self.consider(&self.jumps, NOBODY, g, 0, self.local.gains[g])
        return 0

    cdef int score_swaps(self, Count leaving, double cost) except -1 nogil:
        """Every swap for one group, whose whitened rows are in `lines`."""
        cdef Count m = self.model.responses, size = self.model.size, g
        cdef Count b = width_of(self.model, leaving)
        cdef bint plain = b == 1 and self.model.lower == NULL
        cdef bint ties = self.model.need_starts[self.model.groups] > 0
        cdef double link, left, gain, work = 0
        cdef const double* entry
        cdef const double* target = self.local.lines + size
        for g in range(self.model.groups):
            if self.held[g] or (ties and (self.missing(g) or self.needs(g, leaving))):
                continue
            if plain and width_of(self.model, g) == 1:
                link, entry = self.local.lines[self.model.starts[g]], self.local.reduced[g]
                left = entry[0] + link * link
                gain = entry[1] * target[0] if m == 1 else loops.dot(entry + 1, target, m)
                gain = self.local.squared_gradient[g] + link * (2 * gain + link * cost)
                gain = gain / left if left > self.local.spanned[self.model.starts[g]] else 0
                work += 3 * m + 80
            else:
                gain = self.local.gain(g, b)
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
        cdef double own = 0 if entering == NOBODY else self.local.gains[entering]
        cdef double score = self.now.score
        cost += own - gain
        if leaving != NOBODY:
            cost *= self.ratios[leaving].cost
            score += cost - self.price * self.model.ranks[leaving]
        if entering != NOBODY:
            own *= self.ratios[entering].gain
            score += self.price * self.model.ranks[entering] - own
        if not score < best.worst:
            return
        if (leaving != NOBODY and self.barred[leaving] > self.steps) or (
            entering != NOBODY and self.barred[entering] > self.steps
        ):
            if not self.model.is_exact or best != &self.swaps or score >= self.record * (1 - 1e-9):
                return
        if best == &self.swaps and not self.rules.permits(&self.now.tally, leaving, entering):
            return
        own = 0 if self.model.is_exact or self.hasty else UNCERTAINTY * (cost + own)
        note(best, Move(leaving, entering, score, own))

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
            if predicted and move.score - move.uncertainty >= self.chosen.score:
                continue
            if self.chosen.score <= 2 * self.model.floor:
                break
            if not self.propose(move.leaving, move.entering):
                continue
            self.complete(move.leaving, move.entering, predicted, self.chosen.score)
            if not is_progress(self.now.tally.violation, self.trial.tally.violation):
                continue
            if self.trial.score < self.chosen.score:
                self.chosen, self.trial = self.trial, self.chosen
        return 0

    cdef bint propose(self, Count leaving, Count entering) noexcept nogil:
        """Make the trial's groups those after a move. Returns whether they fit."""
        cdef Count at
        memset(self.marks, 0, self.model.groups * sizeof(Count))
        for at in range(self.now.count):
            self.trial.groups[at], self.marks[self.now.groups[at]] = self.now.groups[at], 1
        self.trial.count = self.now.count
        if leaving != NOBODY:
            self.remove(leaving)
        return entering == NOBODY or self.join(entering, self.most)

    cdef bint join(self, Count g, Count slots) noexcept nogil:
        """Add a group to the trial, with those that it needs, if they all fit in `slots`."""
        cdef Count first = self.model.need_starts[g], last = self.model.need_starts[g + 1]
        cdef Count count = self.trial.count + (not self.marks[g]), at, other
        for at in range(first, last):
            count += not self.marks[self.model.needs[at]]
        if count > slots:
            return False
        for at in range(first, last + 1):
            other = g if at == last else self.model.needs[at]
            if not self.marks[other]:
                self.trial.groups[self.trial.count], self.marks[other] = other, 1
                self.trial.count += 1
        return True

    cdef void remove(self, Count g) noexcept nogil:
        """Take a group out of the trial, with those that need it."""
        cdef Count count = 0, at, other
        for at in range(self.trial.count):
            other = self.trial.groups[at]
            if other == g or self.needs(other, g):
                self.marks[other] = 0
            else:
                self.trial.groups[count], count = other, count + 1
        self.trial.count = count

    cdef int complete(
        self, Count leaving, Count entering, bint predicted, double limit
    ) except -1 nogil:
        """Refit the trial, and drop its cheapest groups until it has at most k.

        After a jump, it drops them until the rules permit the move too.
        """
        cdef Aim aim = Aim(1e-7, INFINITY, 0, False, self.model.size)
        cdef Count at
        cdef bint may_repair = self.rules.rows and entering != NOBODY and not predicted, is_last
        cdef double price, violation
        cdef uint64_t key
        cdef Known* known
        while True:
            price, key = 0, 1
            for at in range(self.trial.count):
                price += self.price * self.model.ranks[self.trial.groups[at]]
                key += scrambled(self.trial.groups[at])
            violation = self.violation()
            is_last = self.trial.count <= self.k and (
                not may_repair or is_progress(self.now.tally.violation, violation)
            )
            aim.above = limit - price if is_last else INFINITY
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
            if is_last:
                return 0
            at = self.cheapest(entering)
            if at == NOBODY:
                self.trial.score = INFINITY
                return 0
            self.remove(at)

    cdef int refit(self, Count leaving, Count entering, bint predicted, Aim aim) except -1 nogil:
        """Refit the trial's groups, from the coefficients that they have now."""
        cdef Refit* fit = &self.trial.fit
        cdef Count m = self.model.responses, at, position
        fit.size = self.model.fixed
        memset(fit.x, 0, fit.size * m * sizeof(double))
        for at in range(self.trial.count):
            self.model.append(fit, self.trial.groups[at])
        for at in range(0 if self.model.is_exact else fit.size):
            position = self.local.position[fit.held[at]]
            if position != NOBODY:
                memcpy(fit.x + at * m, self.now.fit.x + position * m, m * sizeof(double))
        if predicted and not self.model.is_quadratic:
            self.local.predict(fit, &self.now.fit, leaving, entering)
        return self.model.refit(fit, aim)

    cdef Count cheapest(self, Count kept) noexcept nogil:
        """The trial's group that costs least to drop, for each slot that this frees.

        With no more than k, it is the cheapest for what it takes off the violation.
        """
        cdef Count at = self.model.fixed, found = NOBODY, i, j, g, slots
        cdef const Tally* tally = &self.trial.tally
        cdef double least = INFINITY, cost, freed
        for i in range(self.trial.count):
            j = width_of(self.model, self.trial.groups[i])
            self.costs[i] = self.model.drop_cost(
                &self.trial.fit, self.model.root, at, j, self.local.lines, 0
            )
            at += j
        for i in range(self.trial.count):
            g = self.trial.groups[i]
            if self.model.included[g] or g == kept or (kept != NOBODY and self.needs(kept, g)):
                continue
            cost, slots = self.costs[i], 1
            for j in range(self.trial.count):
                if self.needs(self.trial.groups[j], g):
                    cost, slots = cost + self.costs[j], slots + 1
            freed = min(slots, self.trial.count - self.k)
            if self.trial.count <= self.k:
                freed = tally.violation - self.rules.violation_after(tally, g, NOBODY)
            if freed <= 0:
                continue
            cost /= freed
            if found == NOBODY or cost < least:
                least, found = cost, g
        return found
