"""Branch and bound on the sides of a problem with trading terms, depth first.

A node is the set of sides that each entry may still take, and its bound is the QP on their hulls,
charged for the trades of the entries that can no longer stay.

All nodes share one square tableau, which goes on from wherever the last one left it. So no claim of
the tableau is believed: each bound and each infeasibility is checked on the problem's own numbers.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

import numpy as np

from skdash.core.proof.trees._certificates cimport dual_bound, is_infeasible
from skdash.core.kernels._book cimport (
    KEPT, LONG, OUT, SHORT, SIDES, Book, bind_book, charge_rows, piece,
)
from skdash.core.kernels._memory cimport Arena, as_array
from skdash.core.kernels._pivots cimport (
    CUT_OFF, INFEASIBLE, SOLVED, TOLERANCE, UNBOUNDED, UNFINISHED, State, Status, change,
    copy_state, optimise,
)
from skdash.core.kernels._rules cimport MUST_HOLD, OPEN, Rules, Tally, Verdict
from skdash.core.kernels._subset cimport SubsetKernel, accept, load

cdef enum:
    OLDEST = 300  # The nodes after which the tableau is made again.

ctypedef unsigned char Sides  # A bit for each side.

# Split the sides of an entry: `first` are tried first.
cdef struct Branch:
    Py_ssize_t entry
    Sides first
    double weight


cdef inline bint is_decided(Sides sides) noexcept nogil:
    return sides & (sides - 1) == 0


cdef bint propagate(const Book* book, Sides* node) noexcept nogil:
    """Apply what the counts imply. False if they cannot be met."""
    cdef Py_ssize_t entry, held, possible, traded
    cdef Sides before, stay
    cdef bint changed = True
    while changed:
        held = possible = traded = changed = 0
        for entry in range(book.entries):
            if not node[entry]:
                return False
            held += not node[entry] & 1 << OUT
            possible += node[entry] != 1 << OUT
            traded += not node[entry] & 1 << book.stay[entry]
        if held > book.k or possible < book.min_k or traded > book.max_trades:
            return False
        for entry in range(book.entries):
            before, stay = node[entry], 1 << book.stay[entry]
            if traded == book.max_trades and before & stay:
                node[entry] &= stay
            if held == book.k and before & 1 << OUT:
                node[entry] &= 1 << OUT
            if possible == book.min_k and before != 1 << OUT:
                node[entry] &= ~(1 << OUT)
            changed |= node[entry] != before
    return True


cdef Py_ssize_t side_at(const Book* book, Py_ssize_t entry, Sides sides, double x) noexcept nogil:
    """The side that has x and counts for least; −1 if none has it."""
    cdef Py_ssize_t[SIDES] order = [KEPT, OUT, LONG, SHORT]
    cdef Py_ssize_t side, at
    for side in order:
        at = SIDES * entry + side
        if sides >> side & 1 and book.low[at] - TOLERANCE <= x <= book.high[at] + TOLERANCE:
            return side
    return -1


cdef Sides sides_above(const Book* book, Py_ssize_t entry, Sides sides, double x) noexcept nogil:
    cdef Sides above = 0
    cdef Py_ssize_t side
    for side in range(SIDES):
        above |= (book.low[SIDES * entry + side] > x) << side
    return above & sides


cdef inline void consider(Branch* best, Branch other, Sides sides) noexcept nogil:
    if other.weight > best.weight and other.first & sides and other.first & sides != sides:
        best[0] = Branch(other.entry, other.first & sides, other.weight)


cdef class SidesTree(SubsetKernel):
    """The open nodes. `explore` stops at each answer that may beat `cutoff`, for Python to judge.

    Attributes
    ----------
    cutoff : float
        The value that a node must beat, in the workspace's units.
    unsolved : float
        The least bound of a node that could not be closed.
    settled : int
        How many nodes have been closed or split.
    """

    cdef public double cutoff, unsolved
    cdef readonly bint has_answer
    cdef readonly Py_ssize_t settled
    cdef object stack
    cdef Book book
    cdef Rules rules
    cdef Py_ssize_t candidates  # The entries that the rules are on.
    cdef Tally tally
    cdef Verdict* verdicts
    cdef Py_ssize_t* listed
    cdef Sides* nodes
    cdef double* bounds
    cdef double* values
    cdef Py_ssize_t* side
    cdef Py_ssize_t* columns
    cdef Py_ssize_t depth, age, batches
    cdef bint is_fresh
    cdef double charge  # The fixed costs that the open node is sure to pay.

    def __init__(self, book):
        workspace, arrays = book.arrays()
        super().__init__(workspace, workspace.width - workspace.slacks)
        cdef Arena arena = self.arena
        self.book = bind_book(arena, book.pieces, arrays)
        cdef Py_ssize_t j, entries = self.book.entries, levels = (SIDES - 1) * entries + 2
        self.stack = np.empty((levels, entries), np.uint8)
        self.nodes = <Sides*>arena.address(self.stack, "uint8", levels * entries, True)
        self.bounds, self.values = arena.floats(levels), arena.floats(entries)
        self.side, self.columns = arena.indices(entries), arena.indices(self.model.width)
        self.rules, self.candidates = book.rules(), len(book.index)
        self.rules.allot(&self.tally)
        self.listed = arena.indices(entries)
        self.verdicts = <Verdict*>arena.allocate(entries, sizeof(Verdict))
        self.cutoff = self.unsolved = INFINITY
        self.depth, self.age = -1, OLDEST
        for j in range(self.model.width):
            self.columns[j] = j

    @property
    def is_open(self):
        """Whether nodes are left."""
        return self.depth >= 0

    @property
    def bound(self):
        """The least bound of what is not closed; inf if everything is."""
        return min([self.unsolved] + [self.bounds[level] for level in range(self.depth + 1)])

    @property
    def sides(self):
        """The side of each entry, if it `has_answer`."""
        return as_array(self.side, self.book.entries, "intp")

    def start(self, sides, double bound):
        """Make this the only open node. `sides` has a bit for each side that an entry may take."""
        self.stack[0], self.bounds[0] = sides, bound
        self.depth, self.batches, self.is_fresh, self.has_answer = 0, 0, False, False

    def open_nodes(self):
        """The sides and the bound of each."""
        return [(self.stack[level].copy(), self.bounds[level]) for level in range(self.depth + 1)]

    def explore(self, double until):
        """Search until the work reaches `until`, the tree is closed, or it `has_answer`."""
        with nogil:
            if self.has_answer:
                self.has_answer = False
                self.leave_answer()
            while self.depth >= 0 and not self.has_answer and self.subset.scratch.work < until:
                self.visit()

    cdef void close(self) noexcept nogil:
        self.depth, self.batches, self.is_fresh = self.depth - 1, 0, False
        self.settled += 1

    cdef void reload(self) noexcept nogil:
        cdef Py_ssize_t slacks = self.model.slacks
        load(&self.subset, self.columns + slacks, self.model.width - slacks, NULL)
        self.age, self.batches, self.is_fresh = 0, 0, True

    cdef void visit(self) noexcept nogil:
        """One batch of pivots on the open node, and whatever follows from it."""
        cdef Sides* node = self.nodes + self.depth * self.book.entries
        cdef Py_ssize_t width = self.model.width
        self.subset.scratch.work += 1000 + 60 * width
        if not self.batches:
            if self.bounds[self.depth] >= self.cutoff or not self.narrow(node):
                self.close()
                return
            if self.age >= OLDEST:
                self.reload()
        cdef Status status = self.solve(node)
        if status == UNFINISHED and self.batches < 10 + width // 2:
            accept(&self.subset)
            self.batches += 1
            return
        cdef double bound = self.proved(status), reached = self.reached()
        cdef bint is_uncertain = status != SOLVED or bound < reached - 1e-9 * (1 + fabs(reached))
        self.bounds[self.depth] = max(self.bounds[self.depth], bound)
        if bound >= self.cutoff:
            self.close()
        elif is_uncertain and not self.is_fresh:
            self.reload()
        elif status == SOLVED:
            accept(&self.subset)
            self.age += 1
            self.branch(node)
        else:
            self.age = OLDEST
            self.branch_blindly(node, status == UNBOUNDED)

    cdef bint narrow(self, Sides* node) noexcept nogil:
        """Apply what the counts and the rules imply. False if they cannot be met."""
        cdef Py_ssize_t entry, held, free, at, slots
        cdef bint changed = True
        while changed:
            if not propagate(&self.book, node):
                return False
            if not self.rules.rows:
                break
            self.subset.scratch.work += 20 * self.candidates + 10 * self.rules.rows
            held = free = changed = 0
            for entry in range(self.candidates):
                self.listed[held] = entry
                held += not node[entry] & 1 << OUT
            self.rules.tally(&self.tally, self.listed, held)
            for entry in range(self.candidates):
                self.listed[free] = entry
                free += (node[entry] & 1 << OUT) != 0 and node[entry] != 1 << OUT
            if not free:
                return self.tally.violation == 0
            slots = self.book.k - (self.book.entries - self.candidates) - held
            if not self.rules.force(&self.tally, self.listed, free, slots, self.verdicts):
                return False
            for at in range(free):
                entry = self.listed[at]
                if self.verdicts[entry] != OPEN:
                    node[entry] &= ~(1 << OUT) if self.verdicts[entry] == MUST_HOLD else 1 << OUT
                    changed = True
        return True

    cdef bint breaks_rules(self) noexcept nogil:
        """Whether `side` does. It is left in the tally."""
        cdef Py_ssize_t entry, held = 0
        if not self.rules.rows:
            return False
        for entry in range(self.candidates):
            self.listed[held] = entry
            held += self.side[entry] != OUT
        self.rules.tally(&self.tally, self.listed, held)
        return self.tally.violation > 0

    cdef Status solve(self, const Sides* node) noexcept nogil:
        cdef const Book* book = &self.book
        cdef State* trial = &self.subset.scratch.trial
        cdef Py_ssize_t entry, side, j, trades = 0
        cdef double low, high, needed = INFINITY
        copy_state(trial, &self.subset.tableau.state, self.model.width)
        for entry in range(book.entries):
            trades += not node[entry] & 1 << book.stay[entry]
            low, high = INFINITY, -INFINITY
            for side in range(SIDES):
                if node[entry] >> side & 1:
                    low = min(low, book.low[SIDES * entry + side])
                    high = max(high, book.high[SIDES * entry + side])
            for j in range(book.first[entry], book.first[entry + 1]):
                trial.low[j], trial.high[j] = piece(book, j, low), piece(book, j, high)
        charge_rows(book, trades, trial.high)
        self.charge = trades * book.fixed_cost
        if not self.is_fresh:
            needed = self.cutoff - self.subset.tableau.objective + 1e-9 * (1 + fabs(self.cutoff))
            needed -= self.charge
        return optimise(
            &self.subset.tableau, self.model.slope, needed, self.batches > 0, &self.subset.scratch
        )

    cdef double reached(self) noexcept nogil:
        return self.charge + self.subset.tableau.objective + change(
            &self.subset.tableau.state, &self.subset.scratch.trial, self.model.width
        )

    cdef double proved(self, Status status) noexcept nogil:
        """The bound that the trial proves: inf if it is infeasible, −inf if none."""
        cdef Py_ssize_t width = self.model.width
        if status == INFEASIBLE:
            if is_infeasible(&self.model, self.columns, width, &self.subset.scratch):
                return INFINITY
        elif status == SOLVED or status == CUT_OFF:
            self.subset.scratch.work += 2 * width * width
            return (1 - 1e-15) * self.charge + dual_bound(
                &self.model, self.columns, width, &self.subset.scratch.trial
            )
        return -INFINITY

    cdef void branch(self, const Sides* node) noexcept nogil:
        """Split the node at its optimum, unless that is an answer."""
        cdef const Book* book = &self.book
        cdef Branch best = Branch(-1, 0, -1)
        cdef Py_ssize_t entry, j, side, stay, held = 0, traded = 0
        cdef Sides sides
        cdef double x, origin
        for entry in range(book.entries):
            x = 0
            for j in range(book.first[entry], book.first[entry + 1]):
                x += self.subset.tableau.state.value[j]
            side = side_at(book, entry, node[entry], x)
            self.values[entry], self.side[entry] = x, side
            held, traded = held + (side != OUT), traded + (side != book.stay[entry])
        cdef bint is_broken = self.breaks_rules()
        for entry in range(self.candidates if is_broken else 0):
            if self.rules.would_relieve(&self.tally, entry, self.side[entry] != OUT):
                x = fabs(self.values[entry])
                consider(&best, Branch(entry, <Sides>~(1 << OUT), x), node[entry])
        for entry in range(book.entries):
            x, side, stay = self.values[entry], self.side[entry], book.stay[entry]
            sides, origin = node[entry], book.low[SIDES * entry + stay]
            if (held > book.k and side != OUT) or (held < book.min_k and side == OUT):
                consider(&best, Branch(entry, <Sides>~(1 << OUT), fabs(x)), sides)
            if (traded > book.max_trades or book.prices_trades) and side != stay:
                consider(&best, Branch(entry, <Sides>~(1 << stay), fabs(x - origin)), sides)
            if side < 0:
                consider(&best, Branch(entry, sides_above(book, entry, sides, x), fabs(x)), sides)
        if best.entry >= 0:
            self.split(best)
            return
        for entry in range(book.entries):
            if self.side[entry] < 0 or is_broken:
                self.branch_blindly(node, False)
                return
        self.has_answer = True

    cdef void leave_answer(self) noexcept nogil:
        """Close a node whose optimum was an answer, if its bound is there but for rounding."""
        cdef double bound = self.bounds[self.depth]
        if bound >= self.cutoff - 1e-10 * (1e-3 + fabs(bound)) and bound > -INFINITY:
            self.unsolved = min(self.unsolved, bound if bound < self.cutoff else INFINITY)
            self.close()
        else:
            self.branch_blindly(self.nodes + self.depth * self.book.entries, False)

    cdef void branch_blindly(self, const Sides* node, bint is_unbounded) noexcept nogil:
        """Split the first entry that is undecided. With none, the node is given up."""
        cdef Py_ssize_t entry
        for entry in range(self.book.entries):
            if not is_decided(node[entry]):
                self.split(Branch(entry, node[entry] & (node[entry] - 1), 0))
                return
            self.side[entry] = 0
            while node[entry] >> self.side[entry] > 1:
                self.side[entry] += 1
        self.has_answer = is_unbounded
        if not is_unbounded:
            self.unsolved = min(self.unsolved, self.bounds[self.depth])
            self.close()

    cdef void split(self, Branch branch) noexcept nogil:
        """Open the next level with the first sides, and leave the others on this one."""
        cdef Py_ssize_t entries = self.book.entries
        cdef Sides* node = self.nodes + self.depth * entries
        memcpy(node + entries, node, entries * sizeof(Sides))
        node[entries + branch.entry] = branch.first
        node[branch.entry] &= ~branch.first
        self.bounds[self.depth + 1] = self.bounds[self.depth]
        self.depth, self.batches, self.is_fresh = self.depth + 1, 0, False
        self.settled += 1
