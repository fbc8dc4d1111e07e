"""Tabu search (Glover, 1989): the best allowed move, uphill too, and a kick after a stall.

A descent obeys the rules on the choice, and first repairs a start that does not. Beyond a local
optimum a walk may break them at a penalty, which rises while they are broken and falls while they
hold (Gendreau, Hertz and Laporte, 1994). So it can trade one costly candidate for two cheap ones.
"""

from cpython.object cimport PyObject
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t
from libc.string cimport memset

import numpy as np

from skdash.core.search.moves.columns._moves cimport (
    Move, MoveScores, allow_all, best_move, charge, count_below, gaining_move, new_move_scores,
    noise, price, try_move, violation,
)
from skdash.core.kernels._memory cimport Arena, as_array
from skdash.core.kernels._pairs cimport Pairs, new_pairs, scan_pairs
from skdash.core.kernels._pivots cimport SOLVED, UNBOUNDED, UNFINISHED, Status, Tableau, copy_state
from skdash.core.kernels._rules cimport Rules
from skdash.core.kernels._subset cimport (
    Subset, SubsetKernel, accept, admit, free_bounds, keep_if_below, load, new_subset, refresh,
    release_zeros, settle,
)

cdef enum:
    RECENT = 64  # No candidate stays out for as many steps as this.

# The factors by which a step raises and lowers the penalty, and how far it may go from its start.
cdef double RISE = 1.5, FALL = 0.8, REACH = 1e6

# See `Walker`, which makes it from a dict.
cdef struct Plan:
    Py_ssize_t tenure, hold, patience, kick, tries
    bint oscillates, buy_ins
    double floor


cdef class Search(SubsetKernel):
    """A walk from subset to subset. `best` is the least objective that it has met."""

    cdef readonly double best
    cdef double* x
    cdef Plan plan
    cdef MoveScores scores
    cdef Rules rules
    cdef double penalty, first_penalty  # 0 until the first local optimum.
    cdef bint settling, descending
    cdef int64_t seed
    cdef Py_ssize_t* start
    cdef Py_ssize_t* frozen_until  # The step until which a column may not enter, or not leave.
    cdef Py_ssize_t[RECENT] left  # The columns that the last steps swapped out.
    cdef Py_ssize_t steps, last_gain, last_load, kicks
    cdef double stretch_best  # Since the last kick.

    def __init__(self, workspace, Py_ssize_t most_held):
        super().__init__(workspace, most_held)
        self.rules = workspace.rules()
        self.scores = new_move_scores(self.arena, &self.subset, self.rules)
        self.x = self.arena.floats(self.model.width)
        self.frozen_until = self.arena.indices(self.model.width)
        self.start = self.arena.indices(most_held + 1)

    @property
    def best_x(self):
        """A value for each column."""
        return as_array(self.x, self.model.width, "float64")

    @property
    def is_allowed(self):
        """Whether the subset in hand meets k and the rules on the choice."""
        return self.may_be_answer()

    cdef bint may_be_answer(self) noexcept nogil:
        cdef Py_ssize_t size = self.subset.tableau.n - self.model.slacks
        return violation(&self.subset, &self.scores) == 0 and size <= self.model.k

    def begin(self, columns, guess, Plan plan, seed):
        """Forget the last walk, and start one with these columns held."""
        self.load(columns, guess)
        self.plan, self.seed, self.settling = plan, 1 + seed % (2**31 - 2), True
        self.best = self.stretch_best = INFINITY
        self.penalty, self.descending = 0, True
        self.steps = self.last_gain = self.last_load = self.kicks = 0
        memset(self.frozen_until, 0, self.model.width * sizeof(Py_ssize_t))
        memset(self.left, 0, sizeof(self.left))

    def resize(self, Py_ssize_t k):
        """Allow k candidates from now on, and go on with the descent from where it has ended."""
        self.model.k, self.best, self.stretch_best = k, INFINITY, INFINITY
        self.settling = True

    def advance(self, double work):
        """Walk for about this much work. Returns `UNFINISHED` if the walk could go on.

        Otherwise it is `SOLVED`, `UNBOUNDED`, or the reason why the start has no optimum.
        """
        cdef Status status = UNFINISHED
        work += self.subset.scratch.work
        with nogil:
            while status == UNFINISHED and self.subset.scratch.work < work:
                status = self.settle_on() if self.settling else self.move_on()
        return status

    cdef Py_ssize_t random(self, Py_ssize_t n) noexcept nogil:
        """A whole number from 0 to n − 1, by the generator of Lehmer (1951)."""
        self.seed = self.seed * 48271 % 2147483647
        return self.seed * n // 2147483647

    cdef Status settle_on(self) noexcept nogil:
        cdef Status status = settle(&self.subset)
        if status == SOLVED:
            self.settling, self.last_load = False, self.steps
            return self.review(False)
        if status == UNFINISHED or status == UNBOUNDED:
            return status
        if self.best == INFINITY or self.kicks or self.plan.patience == 0:
            return status
        self.kick()
        return UNFINISHED

    cdef Status move_on(self) noexcept nogil:
        cdef Move move = self.choose()
        self.steps += 1
        if move.change == -INFINITY:  # Drift can look like a ray, so check on a fresh tableau.
            self.load_after(move)
            return UNFINISHED
        if move.change < INFINITY:
            self.make(move)
        elif self.plan.patience == 0:
            return SOLVED
        if self.plan.oscillates and not self.kicks and self.best < INFINITY:
            self.adapt_penalty(move.change)
        if not self.kicks:
            return self.review(self.steps - self.last_gain > self.plan.patience > 0)
        self.kicks, self.stretch_best = self.kicks - 1, INFINITY
        return self.review(False)

    cdef void adapt_penalty(self, double change) noexcept nogil:
        """After a step. The first one uphill sets the penalty's scale, and each ends a descent."""
        if self.descending:
            self.descending = change <= 0
            if self.penalty == 0 and not self.descending:
                change = change if change < INFINITY else 1.0
                self.penalty = self.first_penalty = max(2 * change, 1e-9)
            return
        self.penalty *= RISE if violation(&self.subset, &self.scores) > 0 else FALL
        self.penalty = max(self.penalty, self.first_penalty / REACH)
        self.penalty = min(self.penalty, self.first_penalty * REACH)

    cdef Move choose(self) noexcept nogil:
        """The best move that is not tabu; in a descent, only if it gains."""
        cdef Tableau* tableau = &self.subset.tableau
        cdef Py_ssize_t s, victim, n = tableau.n, size = n - tableau.slacks
        cdef double cutoff = INFINITY
        allow_all(&self.subset, &self.scores, self.plan.buy_ins)
        self.subset.scratch.work += 1500 + 4 * tableau.width
        self.scores.penalty = INFINITY if self.descending else self.penalty
        cdef bint must_repair = size > self.model.k or (
            self.descending and self.scores.tally.violation > 0
        )
        if not must_repair and self.plan.patience == 0:
            cutoff = -noise(tableau.objective)
        elif not must_repair:
            victim = tableau.slacks + self.random(size) if self.kicks else -1
            for s in range(RECENT):
                if self.frozen_until[self.left[s]] > self.steps:
                    self.scores.curvature[self.left[s]] = NAN
            for s in range(n + 1):
                if self.kicks:
                    self.scores.may_leave[s] &= s == victim
                elif s < n:
                    self.scores.may_leave[s] &= self.frozen_until[tableau.held[s]] <= self.steps
        cdef Move move = best_move(&self.subset, &self.scores, self.plan.tries, cutoff)
        self.scores.penalty = INFINITY
        return move

    cdef void make(self, Move move) noexcept nogil:
        cdef Tableau* tableau = &self.subset.tableau
        cdef Py_ssize_t j, n = tableau.n
        if move.s < n:
            j = self.left[self.steps % RECENT] = tableau.held[move.s]
            self.frozen_until[j] = self.steps + 1 + self.plan.tenure // 2
            self.frozen_until[j] += self.random(self.plan.tenure)
        if move.j < tableau.width:
            admit(&self.subset, move.j)
            self.frozen_until[move.j] = self.steps + 1 + self.random(self.plan.hold)
        copy_state(&self.subset.scratch.trial, &self.scores.chosen, n + 1)
        accept(&self.subset)
        release_zeros(&self.subset)

    cdef void load_after(self, Move move) noexcept nogil:
        cdef Tableau* tableau = &self.subset.tableau
        cdef Py_ssize_t s, size = 0
        for s in range(tableau.slacks, tableau.n):
            self.start[size] = tableau.held[s]
            size += s != move.s
        self.start[size], self.settling = move.j, True
        load(&self.subset, self.start, size + (move.j < tableau.width), NULL)

    cdef void kick(self) noexcept nogil:
        """Go back to the best answer, and have the next few steps swap random candidates out."""
        cdef Py_ssize_t j, size = 0
        self.kicks, self.last_gain = 1 + self.random(self.plan.kick), self.steps
        for j in range(self.model.slacks, self.model.width):
            self.frozen_until[j] = 0
            if self.x[j] != 0 or self.model.included[j]:
                self.start[size] = j
                size += 1
        load(&self.subset, self.start, size, self.x)
        self.settling = self.descending = True

    cdef Status review(self, bint stalled) noexcept nogil:
        """Keep the subset if it is the best, and decide how to go on."""
        cdef Tableau* tableau = &self.subset.tableau
        cdef Py_ssize_t size = tableau.n - tableau.slacks, age = self.steps - self.last_load
        cdef double objective = tableau.objective, needed = self.best - noise(objective)
        if objective < self.stretch_best - noise(objective) and self.may_be_answer():
            self.stretch_best, self.last_gain, stalled = objective, self.steps, False
            if objective < needed:
                objective = keep_if_below(&self.subset, needed, self.x)
                self.best, self.descending = objective if objective < needed else self.best, True
                if self.best <= self.plan.floor:
                    return SOLVED
                if size < self.model.k and not self.plan.buy_ins and self.stationary():
                    return SOLVED
        if stalled:
            if self.best == INFINITY:
                return SOLVED
            self.kick()
        elif age > 100 + 4 * size or (age > 5 + size and self.subset.scratch.growth > 1e7):
            refresh(&self.subset)  # Against drift, and sooner after a small pivot.
            self.settling = True
        return UNFINISHED

    cdef bint stationary(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double g
        allow_all(&self.subset, &self.scores, False)
        for j in range(self.model.width):
            g = self.subset.tableau.gradient[j]
            if self.model.upper[j] > 0 if g < 0 else self.model.lower[j] < 0:
                if g * g > 1e-14 * self.scores.curvature[j] and g * g > 1e-24:
                    return False
        return True

    def is_stationary(self):
        """Whether no candidate outside the slots would lower the objective by leaving 0."""
        return self.stationary()

    def prices(self):
        """Each column's best score over the moves that bring it in.

        One that the rules let in by no single move is priced as if there were none.
        """
        cdef PyObject* rules = self.scores.rules
        prices = self.least_scores()
        if rules != NULL:
            self.scores.rules = NULL
            prices = np.where(prices < np.inf, prices, self.least_scores())
            self.scores.rules = rules
        return prices

    cdef least_scores(self):
        cdef Arena arena = Arena()
        cdef Py_ssize_t s
        prices = np.full(self.model.width, np.inf)
        cdef double* least = arena.write(prices, self.model.width)
        allow_all(&self.subset, &self.scores, False)
        with nogil:
            for s in range(self.subset.tableau.n + 1):
                if self.scores.may_leave[s]:
                    price(&self.subset, &self.subset.tableau, &self.scores, s, least)
        return prices

    def after_gaining_move(self, double most, double work, expired):
        """The columns that are held after some move that gains; None if no move does.

        It is also None if the moves that a bound leaves in would take more work than `most`.
        """
        cdef Arena arena = Arena()
        cdef Tableau* tableau = &self.subset.tableau
        cdef Subset freed = new_subset(arena, &self.model, tableau.n - tableau.slacks)
        cdef Move move = Move(-1, -1, INFINITY), next = Move(0, 0, 0)
        cdef double cutoff = -10 * noise(tableau.objective)
        with nogil:
            free_bounds(&freed, &self.subset)
        allow_all(&freed, &self.scores, True)
        if count_below(&self.model, &freed.tableau, &self.scores, cutoff) * (
            1000.0 + 10 * tableau.n * tableau.n
        ) > most:
            return None
        while move.s < 0 and next.s <= tableau.n and not expired():
            with nogil:
                move = gaining_move(&self.subset, &freed.tableau, &self.scores, &next, cutoff, work)
        if move.s < 0:
            return None
        held = self.held[np.arange(tableau.slacks, tableau.n) != move.s]
        return np.append(held, move.j) if move.j < tableau.width else held

    def changes(self, Py_ssize_t j):
        """The exact change if column j enters for each of `held`, and last if it is added.

        With j past the last column, nothing enters. A move that is not allowed has inf.
        """
        cdef Tableau* tableau = &self.subset.tableau
        allow_all(&self.subset, &self.scores, False)
        return np.array([
            try_move(&self.subset, s, j, INFINITY)
            if self.scores.may_leave[s] and charge(tableau, &self.scores, s, j) == 0
            else INFINITY
            for s in range(tableau.slacks, tableau.n + 1)
        ])

    def best_pair(self, held, double cutoff, expired):
        """The columns, two at most, that take the objective furthest below `cutoff` if added."""
        cdef Arena arena = Arena()
        cdef Pairs pairs = new_pairs(arena, &self.model)
        free = np.setdiff1d(np.arange(self.model.slacks, self.model.width), held, True)
        pairs.free, pairs.size, best = len(free), len(free) + len(held), []
        pairs.order = <Py_ssize_t*>arena.address(np.concatenate([free, held]), "intp", pairs.size)
        while pairs.reached < pairs.free and not expired():
            with nogil:
                scan_pairs(
                    &self.model, &pairs, 2, cutoff, pairs.free, True, &self.subset.scratch.work
                )
            if pairs.count:
                best = [pairs.found[pairs.count - 1].a, pairs.found[pairs.count - 1].b]
                cutoff = pairs.found[pairs.count - 1].bound - 1e-13
        return np.unique(free[best])
