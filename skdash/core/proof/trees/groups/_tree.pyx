"""Depth-first branch and bound over groups, after Furnival and Wilson (1974).

A node holds some groups, and has a list of those that are still free. Its bound is the fit to all
of them together. The first free group is then held, and afterwards left out. Two kinds of `Bounds`
do the arithmetic. Neither decides anything that rounding leaves open: a subset that they cannot
put above the cutoff is offered to the caller, who fits it from the data.
"""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memmove, memset

from skdash.core.kernels._loops cimport Count, loops
from skdash.core.kernels._memory cimport Arena, as_array
from skdash.core.kernels._refits cimport (
    Aim, Refit, Refitter, add_squares, copy, eliminate, width_of,
)
from skdash.core.kernels._rules cimport MUST_HOLD, MUST_OMIT, NOBODY, Rules, Tally, Verdict

cdef enum Status:
    FREE, HELD, OUT

cdef struct Node:
    Count depth  # The number of groups held.
    Count slots  # How many more may be.
    Count* free
    Count count
    bint fresh  # Whether no group has been left out yet.
    double bound
    double value  # A bound for the held groups alone.
    Count rank  # At most theirs.
    Count open_rank  # At most that of any subset below it that is still of interest.
    Count listed  # The length of its list at first.
    bint is_done  # Whether it has no further child.


cdef inline void to_front(Count* groups, Count at) noexcept nogil:
    cdef Count group = groups[at]
    memmove(groups + 1, groups, at * sizeof(Count))
    groups[0] = group


cdef class Bounds:
    """The fits that a tree asks for. Each depth keeps its own state."""

    cdef Refitter model

    cdef int start(self, Node* root) except -1 nogil:
        """Set up a root that holds nothing, with its value and its rank."""
        return 0

    cdef double relax(self, Node* node, double above, double below) except? -2 nogil:
        """A bound for the held and the free groups together. It puts the one to branch on first.

        A bound of `above` is enough, and one under `below` is of no use.
        """
        return 0

    cdef int lead(self, Node* node) except -1 nogil:
        """The first free group was chosen by the caller."""
        return 0

    cdef int hold(self, const Node* node, Count group, Node* child, double above) except -1 nogil:
        """Set up the child that holds one more group, with its value and its rank."""
        return 0

    cdef double leaf(
        self, const Node* node, Count group, double above, Count* rank
    ) except? -2 nogil:
        """A bound for the held groups and one more, and their rank."""
        return 0

    cdef Count first_open_leaf(self, const Node* node, Count at, double above) noexcept nogil:
        """The first position from `at` on whose leaf is not at once seen to be at least `above`."""
        return at


include "refit_bounds.pxi"
include "schur_bounds.pxi"


cdef class GroupTree:
    """Offers every allowed set of up to `k` groups that may be below its cutoff.

    It explores one subtree at a time, and keeps the path to the present node as a stack, so that
    it can pause between any two steps. `cutoffs` has an entry for each rank and never rises;
    `offer(groups)` may lower them, and so may the caller during a pause. A group that gains
    anything adds `least_rank`. With `monotone`, holding more never scores worse.
    """

    cdef Refitter model
    cdef Bounds bounds
    cdef Rules rules
    cdef Tally tally
    cdef Count k, least_rank, top_rank
    cdef Count base, top  # The depths of the subtree's root and of the present node.
    cdef Count pending  # The groups that are needed and not yet held.
    cdef Count forced  # A free group that the rules force the present node to hold, or `NOBODY`.
    cdef bint monotone, has_needs
    cdef const double* cutoffs
    cdef Node* nodes
    cdef Count* held
    cdef Count* needed  # For each group, how many reasons there are to hold it.
    cdef Count* lists
    cdef Status* status
    cdef Verdict* verdicts
    cdef object offer

    def __init__(
        self, Bounds bounds, Rules rules, Count k, cutoffs, offer, *, Count least_rank,
        bint monotone,
    ):
        cdef Refitter model = bounds.model
        cdef Arena arena = model.arena
        self.model, self.bounds, self.rules, self.k, self.offer = model, bounds, rules, k, offer
        self.least_rank, self.monotone, self.top = least_rank, monotone, -1
        self.top_rank = len(cutoffs) - 1
        self.cutoffs = arena.read(cutoffs, len(cutoffs))
        self.nodes = <Node*>arena.allocate(k + 1, sizeof(Node))
        self.held, self.needed = arena.indices(model.groups), arena.indices(model.groups)
        self.lists = arena.indices((k + 1) * model.groups)
        self.status = <Status*>arena.allocate(model.groups, sizeof(Status))
        self.verdicts = <Verdict*>arena.allocate(model.groups, sizeof(Verdict))
        self.has_needs = model.need_starts[model.groups] > 0
        rules.allot(&self.tally)

    @property
    def work(self):
        """The work done so far, over all the subtrees."""
        return self.model.work

    @property
    def is_open(self):
        """Whether nodes of the subtree are left."""
        return self.top >= self.base

    def open(self, groups, Count held, double bound):
        """Begin the subtree that holds the first `held` of these groups and may add the others."""
        cdef Count count = len(groups), g
        cdef Arena borrowed = Arena()
        memcpy(self.lists, borrowed.address(groups, "intp", count), count * sizeof(Count))
        self.pending = 0
        for g in range(self.model.groups):
            self.status[g], self.needed[g] = OUT, self.model.included[g]
            self.pending += self.model.included[g]
        for g in range(count):
            self.status[self.lists[g]] = FREE
        self.nodes[0] = Node(0, self.k, self.lists, count, True, bound, 0, 0, 0, count, False)
        self.base, self.top = held, 0
        with nogil:
            self.bounds.start(self.nodes)
            while self.top < held:
                self.push(&self.nodes[self.top])
            self.enter(&self.nodes[held])
            for g in range(self.model.groups):
                if self.needed[g] and self.status[g] == OUT:
                    self.nodes[held].is_done = True

    def explore(self, double work):
        """Take one step, and more until so much work is done, or time is up, or no node is left."""
        cdef double limit = self.model.work + work
        cdef bint has_stepped = False
        cdef Node* node
        with nogil:
            while self.top >= self.base:
                node = &self.nodes[self.top]
                if self.is_closed(node):
                    self.pop(node)
                elif (has_stepped and self.model.work >= limit) or self.model.spend(200):
                    break
                else:
                    self.branch(node, limit)
                    has_stepped = True

    def open_nodes(self):
        """What is left, as subtrees with no subset in common: (held, free, least rank, bound)."""
        return [
            self.subtree(&self.nodes[depth])
            for depth in range(self.base, self.top + 1)
            if not self.is_closed(&self.nodes[depth])
        ]

    def shed(self, Count most):
        """Cut up to `most` children off a subtree that was just opened, and return them."""
        cdef Node* node = &self.nodes[self.base]
        children = []
        while len(children) < most and not self.is_closed(node) and not self.model.spend(200):
            with nogil:
                self.branch(node, INFINITY)
            if self.top > self.base:
                if not self.is_closed(node + 1):
                    children.append(self.subtree(node + 1))
                self.pop(node + 1)
        return children

    cdef tuple subtree(self, const Node* node):
        held = as_array(self.held, node.depth, "intp")
        free = as_array(node.free, node.count, "intp")
        return held, free, min(node.open_rank, self.top_rank), node.bound

    cdef inline double cutoff(self, Count rank) noexcept nogil:
        return self.cutoffs[min(rank, self.top_rank)]

    cdef inline bint is_closed(self, const Node* node) noexcept nogil:
        return node.is_done or node.bound >= self.cutoff(node.open_rank)

    cdef int propose(self, Count count) except -1 nogil:
        self.model.spend(1e7)
        with gil:
            self.offer(as_array(self.held, count, "intp"))
        return 0

    cdef int push(self, Node* node) except -1 nogil:
        """Go down to the child that holds the first free group."""
        cdef Count g = node.free[0]
        cdef Node* child = node + 1
        node.free, node.count, node.fresh = node.free + 1, node.count - 1, False
        child[0] = Node(
            node.depth + 1, node.slots - 1, self.lists + (node.depth + 1) * self.model.groups,
            node.count, True, node.bound, 0, 0, 0, node.count, False,
        )
        memcpy(child.free, node.free, node.count * sizeof(Count))
        self.held[node.depth], self.top = g, child.depth
        self.count_needs(g, 1)
        return self.bounds.hold(node, g, child, self.cutoff(node.rank))

    cdef int enter(self, Node* node) except -1 nogil:
        """Offer the held groups alone, if they are allowed and may be good enough."""
        self.rules.tally(&self.tally, self.held, node.depth)
        cdef bint is_answer = self.pending == 0 and self.tally.violation == 0
        node.open_rank, node.is_done = node.rank + self.least_rank * is_answer, node.slots == 0
        if is_answer and max(node.value, node.bound) < self.cutoff(node.rank):
            self.propose(node.depth)
        return 0

    cdef void pop(self, const Node* node) noexcept nogil:
        """Go back to the parent, which from now on leaves out the group that this node added."""
        cdef const Count* listed = self.lists + node.depth * self.model.groups
        cdef Count at
        self.top -= 1
        if self.top < self.base:
            return
        for at in range(node.listed):
            self.status[listed[at]] = FREE
        self.count_needs(self.held[self.top], -1)
        self.status[self.held[self.top]] = OUT

    cdef int branch(self, Node* node, double limit) except -1 nogil:
        """Go down to the node's next child, or find that it has none."""
        cdef Count at = 0, reach = node.open_rank
        cdef double above = self.cutoff(node.open_rank)
        if not self.propagate(node) or node.count == 0:
            node.is_done = True
            return 0
        if node.slots == 1:
            return self.scan(node, limit)
        if self.pending or self.forced != NOBODY:
            while not self.comes_first(node.free[at]):
                at += 1
            to_front(node.free, at)
            self.bounds.lead(node)
            node.is_done = True
        elif self.monotone and node.slots >= max(node.count, 3) and self.may_hold_all(node):
            node.bound = max(node.bound, self.bounds.relax(node, above, 0))
            if node.bound < above:
                self.propose(node.depth + node.count)
            node.is_done = True
            return 0
        else:
            for at in range(0 if self.monotone else node.count):
                reach += self.model.ranks[node.free[at]]
            node.bound = max(
                node.bound, self.bounds.relax(node, above, self.cutoff(reach) if node.depth else 0)
            )
            if node.bound >= above:
                return 0
        self.push(node)
        return self.enter(node + 1)

    cdef inline bint comes_first(self, Count g) noexcept nogil:
        """Whether a group is needed; or if none is, whether the rules force it."""
        if self.pending:
            return self.needed[g] > 0
        return g == self.forced

    cdef bint may_hold_all(self, const Node* node) noexcept nogil:
        """Put the free groups after the `held`, and say whether the rules allow them all."""
        memcpy(self.held + node.depth, node.free, node.count * sizeof(Count))
        self.rules.tally(&self.tally, self.held, node.depth + node.count)
        return self.tally.violation == 0

    cdef int scan(self, Node* node, double limit) except -1 nogil:
        """Try each free group in the last slot. After a pause, those that were tried are gone."""
        cdef Count at = 0, g, rank
        cdef double value, above = self.cutoff(node.rank)
        while True:
            at = self.bounds.first_open_leaf(node, at, above)
            if at == node.count:
                break
            g, at = node.free[at], at + 1
            if self.pending and not self.needed[g]:
                continue
            if self.rules.rows and self.rules.violation_after(&self.tally, NOBODY, g) > 0:
                continue
            value = self.bounds.leaf(node, g, above, &rank)
            if value < self.cutoff(rank):
                self.held[node.depth] = g
                self.propose(node.depth + 1)
            if self.model.spend(0) or self.model.work >= limit:
                break
        node.free, node.count, node.is_done = node.free + at, node.count - at, at == node.count
        return 0

    cdef void count_needs(self, Count g, Count sign) noexcept nogil:
        """Hold a group (+1) or release it (−1)."""
        cdef Count at, other
        self.status[g] = HELD if sign > 0 else FREE
        self.pending -= sign * (self.needed[g] > 0)
        for at in range(self.model.need_starts[g], self.model.need_starts[g + 1]):
            other = self.model.needs[at]
            if self.status[other] != HELD and self.needed[other] == (sign < 0):
                self.pending += sign
            self.needed[other] += sign

    cdef bint propagate(self, Node* node) noexcept nogil:
        """Leave out the free groups that cannot be held, and set `forced` and the node's `tally`.

        Returns whether there may be an allowed subset below the node.
        """
        cdef Count before = -1, at, g
        self.rules.tally(&self.tally, self.held, node.depth)
        while node.count != before:
            if self.has_needs:
                self.drop_impossible(node)
            if not self.rules.force(&self.tally, node.free, node.count, node.slots, self.verdicts):
                return False
            self.forced, before, at = NOBODY, node.count, 0
            while self.rules.rows and at < node.count:
                g = node.free[at]
                if self.verdicts[g] == MUST_HOLD:
                    self.forced = g
                if self.verdicts[g] != MUST_OMIT:
                    at += 1
                elif self.needed[g]:
                    return False
                else:
                    self.leave_out(node, at)
            if self.rules.rows:
                self.model.work += 40.0 * before + 10.0 * self.rules.rows
        return True

    cdef void drop_impossible(self, Node* node) noexcept nogil:
        """Leave out the free groups that need one that is out, or more slots than there are."""
        cdef Count at = 0, i, g, other, slots
        while at < node.count:
            g = node.free[at]
            slots = self.pending + (not self.needed[g])
            for i in range(self.model.need_starts[g], self.model.need_starts[g + 1]):
                other = self.model.needs[i]
                if self.status[other] == OUT:
                    slots = node.slots + 1
                slots += self.status[other] == FREE and not self.needed[other]
            if slots <= node.slots:
                at += 1
            else:
                self.leave_out(node, at)
        self.model.work += 30.0 * node.count

    cdef void leave_out(self, Node* node, Count at) noexcept nogil:
        """Take a group off the list, and keep the order of the others."""
        self.status[node.free[at]] = OUT
        to_front(node.free, at)
        if not node.fresh:  # The group that was branched on stays just before the list.
            to_front(node.free - 1, 1)
        node.free, node.count = node.free + 1, node.count - 1
