"""Bounds a node from a dual point, fixes groups by the same point, and branches.

With the ridge term scaled to x'x, no subset is below the point's base less the gains of its groups,
where a group's gain is the greatest 2·prices'x − x'x (Bertsimas, Pauphilet and Van Parys, 2021). So
a node's bound takes the held groups and the largest gains that fill its slots. The tests that fix
groups are those of Atamtürk and Gómez (2020), and the working set is as in Hazimeh, Mazumder and
Saab (2022).
"""

from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport uint8_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from skdash.core.kernels._memory cimport Arena, as_array
from skdash.core.proof.trees.dual._nodes cimport Node, OpenNodes, new_node
from skdash.core.proof.trees.dual._objectives cimport Objective
from skdash.core.proof.trees.dual._relaxation cimport Member, Relaxation, clip, rank

import numpy as np

cdef enum:
    DROPPED, FREE, HELD

# The most times that a node's working set is solved, and the most groups that join it each time
# beyond the number of free slots.
cdef int MOST_ROUNDS = 30, JOINING = 4
# It is solved again while the groups outside it account for this share of what keeps a node open.
cdef double OUTSIDE_SHARE = 0.15
# A member with z = 0 leaves once its gain is below this share of what wins a slot.
cdef double LEAVING = 0.85
# What rounding may add to a sum of gains, as a share of its terms.
cdef double ROUNDING = 1e-13


cdef class Brancher:
    """Works on the open nodes of one tree, or of one part of it.

    `requirements` has a row (group, needed) for each need, direct or not. If `is_monotone`, any
    subset is allowed that meets those and k, and a further group is never worse.

    Attributes
    ----------
    leaf_bound : float
        The bound of the subset that `run` has returned.
    branchings : int
    """

    cdef Relaxation relaxation
    cdef Objective objective
    cdef OpenNodes nodes
    cdef Arena arena
    cdef Py_ssize_t k, groups, requirement_count
    cdef const Py_ssize_t* requirements
    cdef bint is_monotone
    cdef readonly double leaf_bound
    cdef readonly Py_ssize_t branchings

    # The node in hand. `listed` has its groups that are not dropped, and may have some that are.
    cdef double bound
    cdef Py_ssize_t rounds
    cdef uint8_t* decisions
    cdef uint8_t* is_member
    cdef Py_ssize_t* listed
    cdef Py_ssize_t listed_count, held_count, free_count
    cdef Py_ssize_t* columns
    cdef double* prices
    cdef double* gains  # By group.
    cdef double* top  # The largest gains of the free groups.

    def __init__(
        self, Relaxation relaxation, OpenNodes nodes, Py_ssize_t groups, Py_ssize_t k,
        requirements, bint is_monotone,
    ):
        cdef Arena arena = Arena()
        cdef Py_ssize_t p = relaxation.starts[groups]
        self.relaxation, self.objective, self.nodes = relaxation, relaxation.objective, nodes
        self.arena, self.groups, self.k, self.is_monotone = arena, groups, k, is_monotone
        self.requirement_count = len(requirements)
        self.requirements = <Py_ssize_t*>arena.address(requirements, "intp", requirements.size)
        self.decisions = <uint8_t*>arena.address(np.zeros(groups, np.uint8), "uint8", groups, True)
        self.is_member = <uint8_t*>arena.address(np.zeros(groups, np.uint8), "uint8", groups, True)
        self.listed, self.columns = arena.indices(groups), arena.indices(p)
        self.prices = arena.floats(p * self.objective.width)
        self.gains, self.top = arena.write(np.zeros(groups), groups), arena.floats(k + JOINING + 1)

    def plant(self, held, candidates, start, double bound):
        """Add a root. Its relaxation starts from the groups of `start`."""
        cdef Py_ssize_t i, group
        cdef const Py_ssize_t* given = <Py_ssize_t*>self.arena.address(
            candidates, "intp", len(candidates)
        )
        self.listed_count, self.bound = len(candidates), bound
        for i in range(self.listed_count):
            self.listed[i], self.decisions[given[i]] = given[i], FREE
        for group in held:
            self.decisions[group] = HELD
        self.relaxation.clear(self.arena.read(np.zeros(self.objective.width), self.objective.width))
        for group in start:
            self.relaxation.add(group, 1, NULL)
        self.save()

    def run(self, double until, double cutoff):
        """Go on until the work is so much, or to a subset below the cutoff, which it returns."""
        cdef bint is_leaf = False
        cdef Node* node
        with nogil:
            while not is_leaf and self.objective.work < until and not self.objective.is_stopped:
                node = self.nodes.pop()
                if node == NULL:
                    break
                if node.bound >= cutoff:
                    free(node)
                    continue
                self.load(node)
                free(node)
                is_leaf = self.expand(until, cutoff)
        self.leaf_bound = self.bound
        return np.sort(as_array(self.listed, self.listed_count, "intp")) if is_leaf else None

    cdef void load(self, const Node* node) noexcept nogil:
        cdef const double* z = <double*>(node + 1)
        cdef const double* w = z + node.members
        cdef const Py_ssize_t* held = <Py_ssize_t*>(w + node.variables)
        cdef const Py_ssize_t* members = held + node.held
        cdef const uint8_t* bits = <uint8_t*>(members + node.members)
        cdef Py_ssize_t i, group, count = node.held
        for i in range(self.listed_count):
            self.decisions[self.listed[i]] = DROPPED
        for i in range(node.held):
            self.listed[i], self.decisions[held[i]] = held[i], HELD
        for i in range((self.groups + 7) // 8):
            for group in range(8 * i, 8 * i + 8 if bits[i] else 0):
                if bits[i] >> (group & 7) & 1:
                    self.listed[count], self.decisions[group] = group, FREE
                    count += 1
        self.listed_count, self.bound, self.rounds = count, node.bound, node.rounds
        self.relaxation.clear(w)
        for i in range(node.members):
            self.relaxation.add(members[i], z[i], w + self.relaxation.size)
        self.objective.work += 4000 + self.groups + 20 * count

    cdef int save(self) except -1 nogil:
        """Add the node in hand to the open nodes."""
        cdef Py_ssize_t i, group, held_count = 0, count = self.relaxation.count
        cdef Py_ssize_t variables = self.relaxation.size
        for i in range(self.listed_count):
            held_count += self.decisions[self.listed[i]] == HELD
        cdef Node* node = new_node(
            sizeof(Node) + (count + variables) * sizeof(double)
            + (held_count + count) * sizeof(Py_ssize_t) + (self.groups + 7) // 8
        )
        cdef double* z = <double*>(node + 1)
        cdef Py_ssize_t* held = <Py_ssize_t*>(z + count + variables)
        cdef Py_ssize_t* members = held + held_count
        cdef uint8_t* bits = <uint8_t*>(members + count)
        node.bound, node.rounds = self.bound, self.rounds
        node.members, node.variables = count, variables
        for i in range(self.listed_count):
            group = self.listed[i]
            if self.decisions[group] == FREE:
                bits[group >> 3] |= 1 << (group & 7)
            elif self.decisions[group] == HELD:
                held[node.held] = group
                node.held += 1
        for i in range(count):
            members[i], z[i] = self.relaxation.members[i].group, self.relaxation.members[i].z
        memcpy(z + count, self.relaxation.w, variables * sizeof(double))
        return self.nodes.push(node)

    cdef int expand(self, double until, double cutoff) except -1 nogil:
        """Close the node in hand, branch, or put it back. Returns whether it is an open leaf."""
        cdef double bound, gap
        cdef bint is_settled = False
        while True:
            if not self.propagate():
                return False
            if self.free_count and (is_settled or self.rounds >= MOST_ROUNDS):
                return self.branch()
            self.rounds += 1
            self.update_members()
            self.relaxation.solve(self.k - self.held_count, cutoff)
            if self.objective.is_stopped:
                break
            bound = self.dual_bound()
            self.bound = max(self.bound, bound)
            if self.bound >= cutoff or not self.free_count:
                return self.bound < cutoff
            if bound == -INFINITY:
                return self.branch()
            is_settled = not self.fix(cutoff - bound)
            gap = self.relaxation.value - self.relaxation.gap - bound
            if self.enlarge() and gap > OUTSIDE_SHARE * min(cutoff - bound, 0.1 * fabs(bound)):
                is_settled = False
                if self.objective.work >= until:
                    break
        self.save()
        return False

    cdef bint propagate(self) noexcept nogil:
        """Apply the requirements and k, and count the groups. Returns whether a subset is left."""
        cdef Py_ssize_t i, group, needed, count = 0
        cdef uint8_t* decisions = self.decisions
        for i in range(self.requirement_count):
            group, needed = self.requirements[2 * i], self.requirements[2 * i + 1]
            if decisions[group] == HELD:
                if decisions[needed] == DROPPED:
                    return False
                decisions[needed] = HELD
            elif decisions[needed] == DROPPED:
                decisions[group] = DROPPED
        self.held_count = 0
        for i in range(self.listed_count):
            group = self.listed[count] = self.listed[i]
            count += decisions[group] != DROPPED
            self.held_count += decisions[group] == HELD
        self.listed_count, self.free_count = count, count - self.held_count
        self.objective.work += 8 * (count + self.requirement_count)
        if self.held_count > self.k:
            return False
        if self.free_count and (self.held_count == self.k or self.is_monotone and count <= self.k):
            for i in range(count):
                if decisions[self.listed[i]] == FREE:
                    decisions[self.listed[i]] = DROPPED if self.held_count == self.k else HELD
            return self.propagate()
        return True

    cdef void mark_members(self, bint mark) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.relaxation.count):
            self.is_member[self.relaxation.members[i].group] = mark

    cdef void update_members(self) noexcept nogil:
        """The working set loses the groups that are dropped, and gains those that are held."""
        cdef Py_ssize_t i, group, held = 0
        cdef Member* member
        for i in range(self.relaxation.count):
            member = self.relaxation.members + i
            member.is_held = self.decisions[member.group] == HELD
            held += member.is_held
            if self.decisions[member.group] == DROPPED:
                member.z = -1
        self.relaxation.keep_members()
        if held == self.held_count:
            return
        self.mark_members(True)
        for i in range(self.listed_count):
            group = self.listed[i]
            if self.decisions[group] == HELD and not self.is_member[group]:
                if self.relaxation.add(group, 1, NULL):
                    self.relaxation.members[self.relaxation.count - 1].is_held = True
        self.mark_members(False)

    cdef double dual_bound(self) except? -1 nogil:
        """The bound over all of the node's groups, or −inf. It sets `gains` and `top`."""
        cdef const Py_ssize_t* starts = self.relaxation.starts
        cdef const Py_ssize_t* columns_of = self.relaxation.columns_of
        cdef const double* lower = self.relaxation.lower_of
        cdef const double* upper = self.relaxation.upper_of
        cdef const double* scale = self.objective.scale
        cdef Py_ssize_t slots = self.k - self.held_count, width = self.objective.width
        cdef Py_ssize_t i, at, _, group, count = 0
        cdef double base = self.objective.dual_base(self.relaxation.x, self.relaxation.neg_gradient)
        cdef double total = 0, terms = fabs(base), everything = 0, gain, price, best, error
        if not isfinite(base):
            return -INFINITY
        for i in range(self.listed_count):
            for at in range(starts[self.listed[i]], starts[self.listed[i] + 1]):
                self.columns[count] = columns_of[at]
                count += 1
        self.objective.price(self.columns, count, self.prices)
        self.objective.work += 30.0 * count * width
        memset(self.top, 0, (slots + 1) * sizeof(double))
        count = 0
        for i in range(self.listed_count):
            group, gain = self.listed[i], 0
            for at in range(starts[group], starts[group + 1]):
                error = self.objective.price_error * scale[columns_of[at]]
                for _ in range(width):
                    price = self.prices[count] * scale[columns_of[at]]
                    best = clip(price, lower[at], upper[at])
                    gain += best * (2 * price - best) + error * (2 * fabs(best) + error)
                    count += 1
            self.gains[group], everything = gain, everything + gain
            if self.decisions[group] == HELD:
                total, terms = total + gain, terms + fabs(gain)
            else:
                rank(self.top, slots + 1, gain)
        for i in range(slots):
            total, terms = total + self.top[i], terms + self.top[i]
        return base - total - ROUNDING * terms if isfinite(everything) else -INFINITY

    cdef bint fix(self, double slack) noexcept nogil:
        """Decide each group whose other branch costs the slack. Returns whether z has to move."""
        cdef Py_ssize_t i, group, slots = self.k - self.held_count
        cdef double last_in = self.top[slots - 1], first_out = self.top[slots]
        cdef Member* member
        for i in range(self.listed_count):
            group = self.listed[i]
            if self.decisions[group] == FREE:
                if last_in - self.gains[group] >= slack:
                    self.decisions[group] = DROPPED
                elif self.gains[group] - first_out >= slack:
                    self.decisions[group] = HELD
        for i in range(self.relaxation.count):
            member = self.relaxation.members + i
            if self.decisions[member.group] != FREE:
                if member.z != (self.decisions[member.group] == HELD):
                    return True
        return False

    cdef bint enlarge(self) noexcept nogil:
        """Exchange idle members for the groups with the best gains. Returns whether any joined."""
        cdef Py_ssize_t i, group, joined = 0, most = self.k - self.held_count + JOINING
        cdef double threshold = self.relaxation.threshold
        cdef Member* member
        for i in range(self.relaxation.count):
            member = self.relaxation.members + i
            if member.z == 0 and member.gain < LEAVING * threshold:
                member.z = -1
        self.relaxation.keep_members()
        self.mark_members(True)
        memset(self.top, 0, most * sizeof(double))
        for i in range(self.listed_count):
            group = self.listed[i]
            if self.gains[group] > threshold and not self.is_member[group]:
                if self.decisions[group] == FREE:
                    rank(self.top, most, self.gains[group])
        for i in range(self.listed_count if self.top[0] > 0 else 0):
            group = self.listed[i]
            if self.gains[group] > threshold and self.gains[group] >= self.top[most - 1]:
                if self.decisions[group] == FREE and not self.is_member[group] and joined < most:
                    joined += self.relaxation.add(group, 0, NULL)
        self.mark_members(False)
        return joined > 0

    cdef int branch(self) except -1 nogil:
        """On the free member with the largest share of the ridge term; else on any free group."""
        cdef Py_ssize_t i, v, group = -1
        cdef double best = 0, share
        cdef Member* member
        for i in range(self.relaxation.count):
            member, share = self.relaxation.members + i, 0
            for v in range(member.first, member.end):
                share += member.z * self.relaxation.w[v] * self.relaxation.w[v]
            if share > best and self.decisions[member.group] == FREE:
                group, best = member.group, share
        for i in range(self.listed_count if group < 0 else 0):
            if self.decisions[self.listed[i]] == FREE:
                group = self.listed[i]
                break
        self.decisions[group], self.rounds = DROPPED, 0
        self.save()
        self.decisions[group] = HELD
        self.save()
        self.branchings += 1
        return 0
