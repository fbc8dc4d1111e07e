"""Tabu search on the sides of a problem with trading terms.

A kick either pins random entries, or takes in more entries than the counts allow. The steps that
follow bring the counts back, and that changes more at once than any one move can. The rules on the
choice are treated as further counts.
"""

from cpython.object cimport PyObject
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from skdash.core.search.moves.columns._moves cimport Move, noise
from skdash.core.search.moves.trades._moves cimport (
    Change, Choices, Position, excess, excess_after, list_changes, make_trade, new_choices,
    no_change, set_side, shortlist_trades, tally_rules, tidy, try_trade,
)
from skdash.core.kernels._book cimport OUT, Book, bind_book
from skdash.core.kernels._memory cimport Arena, as_array
from skdash.core.kernels._pivots cimport (
    INFEASIBLE, SOLVED, UNBOUNDED, UNFINISHED, Status, copy_state,
)
from skdash.core.kernels._rules cimport Rules, Tally
from skdash.core.kernels._subset cimport SubsetKernel, keep_if_below, load, refresh, settle

# See `Plan` in trade_walks.py.
cdef struct Plan:
    Py_ssize_t tenure, hold, patience, kick, tries, grow, choice
    bint buy_ins
    double floor


cdef class TradeSearch(SubsetKernel):
    """A walk on a `Book`. `best` is the least objective that it has met within the counts."""

    cdef readonly double best
    cdef Book book
    cdef Rules rules
    cdef Position position
    cdef Choices choices
    cdef Plan plan
    cdef double* x
    cdef double* best_gradients
    cdef Py_ssize_t* best_side
    cdef Py_ssize_t* columns
    cdef Py_ssize_t* frozen_until
    cdef bint settling
    cdef int64_t seed
    cdef Py_ssize_t steps, last_gain, last_load
    cdef Py_ssize_t to_pin, to_add  # What is left of a kick.
    cdef Py_ssize_t idle  # The steps in a row that have moved only the multipliers.
    cdef double stretch_best

    def __init__(self, book, Py_ssize_t most_held):
        workspace, arrays = book.arrays()
        super().__init__(workspace, most_held)
        cdef Arena arena = self.arena
        cdef Py_ssize_t width = self.model.width
        self.book = bind_book(arena, book.pieces, arrays)
        cdef Py_ssize_t entries = self.book.entries
        self.rules = book.rules()
        self.position = Position(
            &self.book, &self.subset, arena.indices(entries), arena.indices(width), 0, 0,
            arena.write(workspace.lower, width), arena.write(workspace.upper, width),
            arena.write(workspace.included, width), NULL, len(book.index), arena.indices(entries),
            Tally(0, NULL, 0),
        )
        if self.rules.rows:
            self.position.rules = <PyObject*>self.rules
            self.rules.allot(&self.position.tally)
        self.choices = new_choices(arena, &self.position)
        self.x, self.best_gradients = arena.floats(width), arena.floats(self.model.slacks)
        self.best_side, self.frozen_until = arena.indices(entries), arena.indices(entries)
        self.columns = arena.indices(width)

    @property
    def sides(self):
        """The side of each entry, as it is now."""
        return as_array(self.position.side, self.book.entries, "intp")

    @property
    def answer(self):
        """At `best`: the sides, a value for each column, and the half gradient of each slack."""
        return (
            as_array(self.best_side, self.book.entries, "intp"),
            as_array(self.x, self.model.width, "float64"),
            as_array(self.best_gradients, self.model.slacks, "float64"),
        )

    def begin(self, sides, guess, Plan plan, seed):
        """Forget the last walk, and start one on these sides. They may break the counts."""
        cdef Arena arena = Arena()
        self.plan, self.seed = plan, 1 + seed % (2**31 - 2)
        self.best = self.stretch_best = INFINITY
        self.steps = self.last_gain = self.last_load = self.to_pin = 0
        self.to_add = plan.grow
        if not self.start_on(
            <Py_ssize_t*>arena.address(sides, "intp", self.book.entries),
            <const double*>NULL if guess is None else arena.read(guess, self.model.width),
        ):
            raise ValueError("There are too few slots for the pieces of these sides.")

    def advance(self, double work):
        """Walk for about this much work. Returns `UNFINISHED` if the walk could go on.

        Otherwise it is `SOLVED`, `UNBOUNDED` on `sides`, or why the start leads to no answer.
        """
        cdef Status status = UNFINISHED
        work += self.subset.scratch.work
        with nogil:
            while status == UNFINISHED and self.subset.scratch.work < work:
                status = self.settle_on() if self.settling else self.move_on()
        return status

    cdef Py_ssize_t random(self, Py_ssize_t n) noexcept nogil:
        """A whole number from 0 to n − 1, by Lehmer's generator."""
        self.seed = self.seed * 48271 % 2147483647
        return self.seed * n // 2147483647

    cdef bint start_on(self, const Py_ssize_t* sides, const double* guess) noexcept nogil:
        cdef Position* position = &self.position
        cdef Py_ssize_t entry, j, size = 0
        position.held = position.traded = self.idle = 0
        for entry in range(self.book.entries):
            position.side[entry], self.frozen_until[entry] = OUT, 0
            position.traded += self.book.stay[entry] != OUT
            set_side(position, entry, sides[entry])
        tally_rules(position)
        for j in range(self.model.slacks, self.model.width):
            if position.included[j]:
                self.columns[size] = j
                size += 1
        if self.model.slacks + size > self.subset.scratch.slots:
            return False
        load(&self.subset, self.columns, size, guess)
        self.settling = True
        return True

    cdef Status settle_on(self) noexcept nogil:
        cdef Status status = settle(&self.subset)
        if status == SOLVED:
            self.settling, self.last_load = False, self.steps
            tidy(&self.position)
            return self.review(False)
        return status if status == UNFINISHED or self.best == INFINITY else SOLVED

    cdef Status move_on(self) noexcept nogil:
        cdef bint kicking = self.to_add or self.to_pin
        cdef Move move = self.choose()
        self.steps += 1
        if move.change < INFINITY:
            self.freeze(move)
            make_trade(&self.position, &self.choices, move)
            if move.change == -INFINITY:
                return UNBOUNDED
        elif not kicking and (self.plan.patience == 0 or excess(&self.position)):
            if self.best == INFINITY or self.plan.patience == 0:
                return INFEASIBLE if self.best == INFINITY else SOLVED
            return self.review(True)
        if kicking or excess(&self.position):
            self.stretch_best, self.last_gain = INFINITY, self.steps
        return self.review(self.steps - self.last_gain > self.plan.patience > 0)

    cdef void freeze(self, Move move) noexcept nogil:
        cdef Py_ssize_t entry
        if self.plan.patience == 0:
            return
        if move.s >= 0:
            entry = self.choices.pins[move.s].entry
            self.frozen_until[entry] = self.steps + 1 + self.plan.tenure // 2
            self.frozen_until[entry] += self.random(self.plan.tenure)
        if move.j >= 0:
            entry = self.choices.entrants[move.j].change.entry
            self.frozen_until[entry] = self.steps + 1 + self.random(self.plan.hold)
            if move.s < 0:  # It outlasts the rest of a kick, and the steps back to the counts.
                self.frozen_until[entry] += self.to_add + excess(&self.position)

    cdef void allow(self, Py_ssize_t over, bint pins, bint entrants, bint pairs) noexcept nogil:
        self.choices.most_excess, self.choices.pairs = over, pairs
        self.choices.pins_alone, self.choices.entrants_alone = pins, entrants

    cdef Move choose(self) noexcept nogil:
        """The next move of a kick, or toward the counts, or else the best that is not tabu."""
        cdef Choices* choices = &self.choices
        cdef Py_ssize_t over = excess(&self.position), tries = self.plan.tries
        cdef double gain = -noise(self.subset.tableau.objective)
        cdef Move move
        list_changes(&self.position, choices, self.frozen_until, self.steps)
        if self.to_add:
            self.allow(over + 2, False, True, False)
            move = self.best_of(1, INFINITY, self.plan.choice)
            self.to_add = self.to_add - 1 if move.change < INFINITY else 0
            return move
        if over:
            self.allow(over - 1, True, True, False)
            move = self.best_of(tries, INFINITY, 1)
            if move.change == INFINITY:
                memset(self.frozen_until, 0, self.book.entries * sizeof(Py_ssize_t))
                list_changes(&self.position, choices, self.frozen_until, self.steps)
                self.allow(over - 1, True, True, True)
                move = self.best_of(4 * tries, INFINITY, 1)
            return move
        if self.to_pin:
            self.to_pin -= 1
            choices.pins[0] = choices.pins[self.random(choices.pin_count)]
            choices.pin_count = min(choices.pin_count, 1)
            self.allow(0, True, False, True)
            return self.best_of(2, INFINITY, 1)
        self.allow(0, False, True, False)
        move = self.best_of(2, gain, 1)
        if move.change < INFINITY:
            return move
        self.allow(0, self.plan.buy_ins or self.book.prices_trades, True, True)
        return self.best_of(tries, INFINITY if self.plan.patience else gain, 1)

    cdef Move best_of(self, Py_ssize_t tries, double cutoff, Py_ssize_t choice) noexcept nogil:
        """Solve moves in the order of their scores, from one of the first `choice` at random.

        Returns the best below `cutoff` after `tries`, or four times as many while none is feasible.
        At a degenerate optimum an entrant may only move the multipliers, and a few times in a row
        that counts as a gain.
        """
        cdef Choices* choices = &self.choices
        cdef Move move, best = Move(-1, -1, cutoff)
        cdef double exact, credit, tiny = noise(self.subset.tableau.objective)
        shortlist_trades(&self.position, choices, 4 * tries + choice - 1)
        cdef Py_ssize_t at, first = self.random(min(choice, choices.shortlist.count))
        for at in range(first, choices.shortlist.count):
            if at - first >= tries and best.change < INFINITY:
                break
            move = choices.shortlist.moves[at]
            credit = 3 * tiny * (
                move.s < 0 and move.change < -tiny and self.idle < 4 + 2 * self.model.slacks
            )
            exact = try_trade(&self.position, choices, move, best.change + credit) - credit
            if exact + 1e-9 * min(fabs(exact), 1.0) < best.change:
                best = Move(move.s, move.j, exact)
                copy_state(&choices.chosen, &self.subset.scratch.trial, self.subset.scratch.slots)
        if best.change == cutoff:
            return Move(-1, -1, INFINITY)
        self.idle = self.idle + 1 if fabs(best.change) < 5 * tiny else 0
        return best

    cdef void kick(self) noexcept nogil:
        """Go back to the best answer, and have the next few steps add or pin random entries."""
        cdef Py_ssize_t size = 1 + self.random(self.plan.kick), kind = self.random(3)
        self.to_pin, self.to_add = size * (kind == 0), size * (kind > 0)
        self.last_gain = self.steps
        self.start_on(self.best_side, self.x)

    cdef Status review(self, bint stalled) noexcept nogil:
        """Keep the position if it is the best, and decide how to go on."""
        cdef double charge = self.position.traded * self.book.fixed_cost
        cdef double objective = self.subset.tableau.objective + charge
        cdef double needed = self.best - noise(objective)
        cdef Py_ssize_t age = self.steps - self.last_load
        cdef bint counts = not excess(&self.position)
        if counts and objective < self.stretch_best - noise(objective):
            self.stretch_best, self.last_gain, stalled = objective, self.steps, False
            if objective < needed:
                objective = keep_if_below(&self.subset, needed - charge, self.x) + charge
            if objective < needed:
                self.best = objective
                memcpy(self.best_side, self.position.side, self.book.entries * sizeof(Py_ssize_t))
        if counts and fabs(objective - self.best) <= noise(objective):
            memcpy(
                self.best_gradients, self.subset.tableau.state.gradient,
                self.model.slacks * sizeof(double),
            )
        if self.best <= self.plan.floor:
            return SOLVED
        if stalled:
            if self.best == INFINITY:
                return INFEASIBLE
            self.kick()
        elif age > 100 + self.position.held or (age > 10 and self.subset.scratch.growth > 1e7):
            refresh(&self.subset)  # Against drift, and sooner after a small pivot.
            self.settling = True
        return UNFINISHED

    def swaps(self):
        """Each entry's least exact change if it enters or leaves, once the start is settled.

        Also returns its partner in that move or −1, and the side that the entrant takes.
        """
        cdef Choices* choices = &self.choices
        cdef Py_ssize_t s, j, entry, n = self.book.entries
        cdef Change nobody = no_change(), leaver, entrant
        cdef double exact
        cdef double* cost = self.arena.floats(n)
        cdef Py_ssize_t* partner = self.arena.indices(n)
        cdef Py_ssize_t* side = self.arena.indices(n)
        for entry in range(n):
            cost[entry], partner[entry], side[entry] = INFINITY, -1, OUT
        tidy(&self.position)
        list_changes(&self.position, choices, self.frozen_until, self.steps)
        for s in range(-1, choices.pin_count):
            leaver = choices.pins[s] if s >= 0 else nobody
            if leaver.side != OUT or (s >= 0 and not self.book.allowed[leaver.entry] & 1 << OUT):
                continue
            for j in range(-1 if s >= 0 else 0, choices.entrant_count):
                entrant = choices.entrants[j].change if j >= 0 else nobody
                if entrant.held != (j >= 0) or excess_after(&self.position, leaver, entrant):
                    continue
                exact = try_trade(&self.position, choices, Move(s, j, 0), INFINITY)
                for entry in (leaver.entry, entrant.entry):
                    if entry >= 0 and exact < cost[entry]:
                        cost[entry], side[entry] = exact, entrant.side
                        partner[entry] = leaver.entry + entrant.entry - entry
        return as_array(cost, n, "float64"), as_array(partner, n, "intp"), as_array(side, n, "intp")
