"""Depth-first branch and bound over groups.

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

cdef enum Status:
    FREE, HELD, OUT

cdef struct Node:
    Count depth  # The number of groups held.
    Count places
    Count* free
    Count count
    bint fresh  # Whether no group has been left out yet.
    double bound
    double value  # A bound for the held groups alone.
    Count rank  # At most theirs.


cdef inline void to_front(Count* groups, Count at) noexcept nogil:
    cdef Count group = groups[at]
    memmove(groups + 1, groups, at * sizeof(Count))
    groups[0] = group


cdef class Bounds:
    """The fits that a tree asks for. Each depth keeps its own state."""

    cdef Refitter model

    cdef int start(self, Node* root) except -1 nogil:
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

    cdef Count skim(self, const Node* node, Count at, double above) noexcept nogil:
        """The first place from `at` on whose leaf is not at once seen to be at least `above`."""
        return at


include "refit_bounds.pxi"
include "schur_bounds.pxi"


cdef class GroupTree:
    """Offers every closed set of `min_k` to `k` groups that may be below its cutoff.

    `cutoffs` has an entry for each rank and never rises; `offer(groups)` may lower them. A group
    that gains anything adds `least_rank`. With `monotone`, holding more never scores worse. If the
    tree is stopped, `open_bounds` has for each rank the least bound of the nodes that were left.
    `report(bound)` is told the root's bound as it rises.
    """

    cdef Refitter model
    cdef Bounds bounds
    cdef Count k, min_k, least_rank, pending, top_rank
    cdef bint monotone, has_needs
    cdef const double* cutoffs
    cdef double* open_bounds
    cdef Count* held
    cdef Count* needed
    cdef Count* lists
    cdef Status* status
    cdef object offer, report

    def __init__(
        self, Bounds bounds, Count k, Count min_k, cutoffs, open_bounds, offer, report, *,
        Count least_rank, bint monotone,
    ):
        cdef Refitter model = bounds.model
        cdef Arena arena = model.arena
        self.model, self.bounds, self.k, self.min_k, self.offer = model, bounds, k, min_k, offer
        self.report, self.least_rank, self.monotone = report, least_rank, monotone
        self.top_rank = len(cutoffs) - 1
        self.cutoffs = arena.read(cutoffs, len(cutoffs))
        self.open_bounds = arena.write(open_bounds, len(cutoffs))
        self.held, self.needed = arena.indices(model.groups), arena.indices(model.groups)
        self.lists = arena.indices((k + 1) * model.groups)
        self.status = <Status*>arena.allocate(model.groups, sizeof(Status))
        self.has_needs = model.need_starts[model.groups] > 0

    def run(self):
        """Explore until the tree is closed, or the model says stop."""
        cdef Node root = Node(0, self.k, self.lists, self.model.groups, True, 0, 0, 0)
        self.pending = 0
        for g in range(self.model.groups):
            self.lists[g], self.status[g], self.needed[g] = g, FREE, self.model.included[g]
            self.pending += self.model.included[g]
        with nogil:
            self.bounds.start(&root)
            self.explore(&root)

    cdef inline double cutoff(self, Count rank) noexcept nogil:
        return self.cutoffs[min(rank, self.top_rank)]

    cdef int propose(self, Count count) except -1 nogil:
        self.model.spend(1e7)
        with gil:
            self.offer(as_array(self.held, count, "intp"))
        return 0

    cdef int explore(self, Node* node) except -1 nogil:
        cdef Count* listed = node.free
        cdef Count total = node.count, rank = node.rank, at
        cdef bint is_answer = self.pending == 0 and node.depth >= self.min_k
        if is_answer and max(node.value, node.bound) < self.cutoff(rank):
            self.propose(node.depth)
        rank += self.least_rank * is_answer
        while node.places and node.bound < self.cutoff(rank):
            if self.model.spend(200):
                at = min(rank, self.top_rank)
                self.open_bounds[at] = min(self.open_bounds[at], node.bound)
                break
            if not self.branch(node, rank):
                break
        for at in range(total):
            self.status[listed[at]] = FREE
        return 0

    cdef bint branch(self, Node* node, Count rank) except -1 nogil:
        """Explore the child that holds one more group. Returns whether there may be others."""
        cdef Count at = 0, reach = rank, g
        cdef Node child
        if self.has_needs:
            self.weed(node)
        if node.depth + node.count < self.min_k or node.count == 0:
            return False
        if node.places == 1:
            return self.scan(node)
        if self.pending:
            while not self.needed[node.free[at]]:
                at += 1
            to_front(node.free, at)
            self.bounds.lead(node)
        elif self.monotone and node.places >= max(node.count, 3):
            node.bound = max(node.bound, self.bounds.relax(node, self.cutoff(rank), 0))
            if node.bound < self.cutoff(rank):
                memcpy(self.held + node.depth, node.free, node.count * sizeof(Count))
                self.propose(node.depth + node.count)
            return False
        else:
            for at in range(0 if self.monotone else node.count):
                reach += self.model.ranks[node.free[at]]
            node.bound = max(
                node.bound,
                self.bounds.relax(node, self.cutoff(rank), self.cutoff(reach) if node.depth else 0),
            )
            if node.bound >= self.cutoff(rank):
                return False
        if node.depth == 0:
            with gil:
                self.report(node.bound)
        g = node.free[0]
        node.free, node.count, node.fresh = node.free + 1, node.count - 1, False
        child = Node(
            node.depth + 1, node.places - 1, self.lists + (node.depth + 1) * self.model.groups,
            node.count, True, node.bound, 0, 0,
        )
        memcpy(child.free, node.free, node.count * sizeof(Count))
        self.held[node.depth] = g
        self.count_needs(g, 1)
        self.bounds.hold(node, g, &child, self.cutoff(node.rank))
        self.explore(&child)
        self.count_needs(g, -1)
        self.status[g] = OUT
        return not self.needed[g]

    cdef bint scan(self, const Node* node) except -1 nogil:
        """Try each free group in the last place. Returns whether it was cut short."""
        cdef Count at = 0, g, rank
        cdef double value, above = self.cutoff(node.rank)
        while node.depth + 1 >= self.min_k:
            at = self.bounds.skim(node, at, above)
            if at == node.count:
                break
            g, at = node.free[at], at + 1
            if self.pending and not self.needed[g]:
                continue
            if self.model.spend(0):
                return True
            value = self.bounds.leaf(node, g, above, &rank)
            if value < self.cutoff(rank):
                self.held[node.depth] = g
                self.propose(node.depth + 1)
        return False

    cdef void count_needs(self, Count g, Count sign) noexcept nogil:
        """Hold a group (+1) or release it (−1). `pending` counts the needed that are not held."""
        cdef Count at, other
        self.status[g] = HELD if sign > 0 else FREE
        self.pending -= sign * (self.needed[g] > 0)
        for at in range(self.model.need_starts[g], self.model.need_starts[g + 1]):
            other = self.model.needs[at]
            if self.status[other] != HELD and self.needed[other] == (sign < 0):
                self.pending += sign
            self.needed[other] += sign

    cdef void weed(self, Node* node) noexcept nogil:
        """Leave out the free groups that need one that is out, or more places than there are."""
        cdef Count at = 0, i, g, other, places
        cdef Count last = (node.free - 1)[0] if not node.fresh else -1
        while at < node.count:
            g = node.free[at]
            places = self.pending + (not self.needed[g])
            for i in range(self.model.need_starts[g], self.model.need_starts[g + 1]):
                other = self.model.needs[i]
                if self.status[other] == OUT:
                    places = node.places + 1
                places += self.status[other] == FREE and not self.needed[other]
            if places <= node.places:
                at += 1
                continue
            self.status[g] = OUT
            to_front(node.free, at)
            if last >= 0:  # The group that was branched on stays just before the list.
                (node.free - 1)[0], node.free[0] = g, last
            node.free, node.count = node.free + 1, node.count - 1
        self.model.work += 30.0 * node.count
