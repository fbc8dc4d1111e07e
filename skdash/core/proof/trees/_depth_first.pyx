"""Branch and bound, depth first, on a square tableau that shrinks as candidates are dropped.

A node's bound is the QP that ignores k, with the bounds of undecided candidates widened to 0.
It branches on the candidate that costs most to drop: the child that holds it goes one level down,
and the child that drops it takes over the node's own tableau. So there are at most k levels. Their
tableaus share a ring of fixed size, and one that has been overwritten is made again.

The bound leaves out the rules on the choice. They close a node that can no longer meet them, and
drop the candidates that it can no longer hold.

Branching on the variables themselves, with no binaries, is from Bienstock (1996). Bertsimas and
Shioda (2009) solve its nodes by pivoting.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

import numpy as np

from skdash.core.proof.trees._certificates cimport dual_bound, is_infeasible
from skdash.core.kernels._memory cimport Arena, as_array
from skdash.core.kernels._pairs cimport Pair, Pairs, new_pairs, scan_pairs
from skdash.core.kernels._pivots cimport (
    CUT_OFF, FAILED, FLAT, INFEASIBLE, SOLVED, TOLERANCE, UNBOUNDED, UNFINISHED, Scratch, State,
    Status, Tableau, change, commit, copy_state, move_slot, new_scratch, new_state, optimise,
)
from skdash.core.kernels._rules cimport MUST_OMIT, Rules, Tally, Verdict
from skdash.core.kernels._subset cimport (
    RISKY_GROWTH, ScaledQp, Subset, bind, keep_if_below, load, new_subset, settle,
)

cdef enum:
    MOST_PAIRS = 12  # With more pairs than this to solve exactly, it is cheaper to branch.

# Past this growth, a pivot that is undone and made again leaves no correct digit.
cdef double RUINOUS_GROWTH = 1e7

cdef enum Decision:
    FREE
    HELD
    DROPPED

# A slot of a node: its column in the model, and what has been decided about it.
cdef struct Member:
    Py_ssize_t column
    Decision decision

cdef struct Node:
    Member* members
    Py_ssize_t size, batches
    Status status  # Of its QP: UNFINISHED, SOLVED, or FAILED if it cannot be solved.
    double objective, bound, growth
    bint has_drifted  # Whether a QP has failed on its tableau, which may then be far off.

# One tableau's storage in the ring, and the level that it now holds.
cdef struct Buffer:
    double* entries
    State state
    Py_ssize_t level

# The slot to branch on, the undecided non-zeros, and whether they all meet their buy-ins.
cdef struct Branching:
    Py_ssize_t slot, nonzero
    bint fits


cdef void set_bounds(
    const ScaledQp* model, Member member, State* state, Py_ssize_t s
) noexcept nogil:
    cdef double low = model.lower[member.column], high = model.upper[member.column]
    if member.decision == FREE:
        low, high = min(low, 0.0), max(high, 0.0)
    elif member.decision == DROPPED:
        low = high = 0
    state.low[s], state.high[s] = low, high


cdef void shrink(Tableau* tableau, Node* node) noexcept nogil:
    """Take out the dropped candidates, each by moving the last slot into its place."""
    cdef Py_ssize_t r, s, n = node.size, stride = tableau.stride
    cdef double* entries = tableau.entries
    cdef State* state = &tableau.state
    for s in range(n - 1, -1, -1):
        if node.members[s].decision == DROPPED and not state.basic[s] and state.value[s] == 0:
            n -= 1
            for r in range(n):
                entries[s * stride + r] = entries[r * stride + s] = entries[n * stride + r]
            entries[s * stride + s] = entries[n * stride + n]
            move_slot(state, s, n)
            node.members[s] = node.members[n]
    node.size = n


cdef Branching choose(
    const ScaledQp* model, const Tableau* tableau, const Node* node, Py_ssize_t free_slots
) noexcept nogil:
    """The costliest slot to drop. If the non-zeros fit in k, it is one that misses its buy-in."""
    cdef Py_ssize_t s, j, nonzero = 0, costliest = -1, short = -1
    cdef double x, own, drop, cost = -1, short_cost = -1
    for s in range(model.slacks, node.size):
        if node.members[s].decision != FREE:
            continue
        x, j, drop = tableau.state.value[s], node.members[s].column, 0
        if fabs(x) > TOLERANCE:
            own = tableau.entries[s * tableau.stride + s]
            if tableau.state.basic[s]:
                drop = x * x / max(-own, FLAT) + 1e-300
            else:
                drop = fabs(x * (own * x - 2 * tableau.state.gradient[s])) + 1e-300
            nonzero += 1
            if max(model.lower[j] - x, x - model.upper[j]) > TOLERANCE and drop > short_cost:
                short, short_cost = s, drop
        if drop > cost or costliest < 0:
            costliest, cost = s, drop
    s = short if short >= 0 and nonzero <= free_slots else costliest
    return Branching(s, nonzero, short < 0)


cdef class ColumnTree:
    """The open nodes, one a level, and the best answer. Values are in the workspace's units.

    A tree whose tableaus get no `memory` has no bounds, and enumerates down to the pairs.

    Attributes
    ----------
    best : float
        The objective of `best_x`. An unbounded subset closes the tree with −inf.
    cutoff : float
        The value that a node must beat. It follows `best`, less `gap` · |best + offset|.
    unsolved : float
        The least bound of a subset that could not be solved.
    """

    cdef public double best, cutoff, unsolved
    cdef double gap, offset
    cdef Arena arena
    cdef ScaledQp model
    cdef Subset leaf
    cdef Scratch scratch
    cdef Node* nodes
    cdef Buffer* ring
    cdef Py_ssize_t depth, buffers
    cdef Py_ssize_t* identity
    cdef Py_ssize_t* columns
    cdef double* x
    cdef bint decided  # Whether any candidate has been held or dropped.
    cdef bint can_undo  # Whether there are bounds, at which a pivot can be undone and made again.
    # The open node's held columns; its scan of pairs, and how many of those listed are solved.
    cdef Py_ssize_t* support
    cdef Py_ssize_t held, done
    cdef Pairs pairs
    cdef Rules rules
    cdef Tally tally
    cdef Verdict* verdicts

    def __init__(self, workspace, memory, double floor, double gap, double offset):
        cdef Arena arena = Arena()
        cdef ScaledQp* model = &self.model
        self.arena, self.model = arena, bind(arena, workspace)
        cdef Py_ssize_t j, width = model.width, side = 0 if memory is None else width
        self.best = self.cutoff = self.unsolved = INFINITY
        self.gap, self.offset = gap, offset
        self.leaf, self.pairs = new_subset(arena, model, model.k), new_pairs(arena, model)
        self.scratch, self.x = new_scratch(arena, side, side), arena.floats(width)
        self.identity, self.support = arena.indices(width), arena.indices(model.k + 2)
        self.columns = arena.indices(width)
        self.rules = workspace.rules()
        self.rules.allot(&self.tally)
        self.verdicts = <Verdict*>arena.allocate(width, sizeof(Verdict))
        self.buffers = min(model.k + 1, max(memory // (8 * side * side), 2)) if side else 0
        self.ring = <Buffer*>arena.allocate(self.buffers, sizeof(Buffer))
        for j in range(self.buffers):
            self.ring[j] = Buffer(arena.floats(side * side), new_state(arena, side), -1)
        self.nodes = <Node*>arena.allocate(model.k + 1, sizeof(Node))
        for j in range(model.k + 1):
            self.nodes[j] = Node(
                <Member*>arena.allocate(width, sizeof(Member)), width, 0, UNFINISHED, 0, floor, 1,
                False,
            )
        for j in range(width):
            self.identity[j] = j
            self.nodes.members[j] = Member(
                j, HELD if j < model.slacks or model.included[j] else FREE
            )
            if model.lower[j] < model.upper[j]:
                self.can_undo |= model.lower[j] > -INFINITY or model.upper[j] < INFINITY

    @property
    def work(self):
        """The work done so far."""
        return self.scratch.work + self.leaf.scratch.work

    @property
    def is_open(self):
        """Whether nodes are left."""
        return self.depth >= 0

    @property
    def bound(self):
        """The least bound of what is not closed; inf if everything is."""
        return min([self.unsolved] + [self.nodes[level].bound for level in range(self.depth + 1)])

    @property
    def best_x(self):
        """A value for each column."""
        return as_array(self.x, self.model.width, "float64")

    @property
    def has_branched(self):
        """Whether the open nodes are all smaller than the root, and no scan is half done."""
        return self.decided and self.pairs.reached == self.pairs.count == 0

    def open_nodes(self):
        """For each open node: its held columns, its free ones, and its bound."""
        cdef Node* node
        cdef Py_ssize_t s, slacks = self.model.slacks
        found = []
        for level in range(self.depth + 1):
            node, lists = self.nodes + <Py_ssize_t>level, ([], [], [])
            for s in range(slacks, node.size):
                lists[node.members[s].decision].append(node.members[s].column)
            held, free = np.array(lists[HELD], np.intp), np.array(lists[FREE], np.intp)
            found.append((held, free, node.bound))
        return found

    def explore(self, double until):
        """Search until the work reaches `until`, or the tree is closed."""
        with nogil:
            while self.depth >= 0 and self.scratch.work + self.leaf.scratch.work < until:
                self.visit()

    cdef void visit(self) noexcept nogil:
        """One step on the open node."""
        cdef Node* node = self.nodes + self.depth
        cdef Pairs* pairs = &self.pairs
        cdef Py_ssize_t s
        if self.done < pairs.count:
            self.solve_listed()
            return
        self.scratch.work += 500 + 20 * node.size
        pairs.free = self.held = 0
        for s in range(self.model.slacks, node.size):
            if node.members[s].decision == FREE:
                pairs.order[pairs.free] = node.members[s].column
                pairs.free += 1
            elif node.members[s].decision == HELD:
                self.support[self.held] = node.members[s].column
                self.held += 1
        cdef Py_ssize_t free_slots = min(self.model.k - self.held, pairs.free)
        if node.bound >= self.cutoff or self.held + pairs.free < self.model.min_k:
            self.close()
            return
        if self.rules.rows and pairs.reached == 0 and self.apply_rules(free_slots):
            return
        cdef bint must_scan = free_slots <= (1 if self.buffers else 2)
        cdef bint may_scan = must_scan or (free_slots == 2 and self.is_ready())
        if may_scan and self.scan(free_slots, must_scan):
            return
        if self.buffers:
            self.bound_or_branch(free_slots)
            return
        s = self.model.slacks
        while node.members[s].decision != FREE:
            s += 1
        self.descend(s)

    cdef bint apply_rules(self, Py_ssize_t free_slots) noexcept nogil:
        """Close the open node, or drop what it cannot hold. False if the rules do neither."""
        cdef Node* node = self.nodes + self.depth
        cdef Buffer* buffer = self.ring + self.depth % self.buffers if self.buffers else NULL
        cdef Py_ssize_t s, dropped = 0
        self.scratch.work += 20 * node.size + 10 * self.rules.rows
        self.rules.tally(&self.tally, self.support, self.held)
        if not self.rules.force(
            &self.tally, self.pairs.order, self.pairs.free, free_slots, self.verdicts
        ):
            self.close()
            return True
        for s in range(self.model.slacks, node.size):
            if node.members[s].decision != FREE:
                continue
            if self.verdicts[node.members[s].column] == MUST_OMIT:
                node.members[s].decision, dropped = DROPPED, dropped + 1
                node.status, node.batches = UNFINISHED, 0
                if buffer != NULL and buffer.level == self.depth:
                    set_bounds(&self.model, node.members[s], &buffer.state, s)
        return dropped > 0

    cdef bint is_ready(self) noexcept nogil:
        """Whether the open node has its tableau, and the work on its QP is over."""
        return (
            self.ring[self.depth % self.buffers].level == self.depth
            and self.nodes[self.depth].status != UNFINISHED
        )

    cdef void close(self) noexcept nogil:
        self.depth -= 1
        self.pairs.reached = self.pairs.count = self.done = 0

    cdef bint scan(self, Py_ssize_t free_slots, bint must) noexcept nogil:
        """List the open node's last subsets. False if it would be cheaper to branch."""
        cdef Pairs* pairs = &self.pairs
        cdef Py_ssize_t most = self.nodes[self.depth].size if must else MOST_PAIRS
        memcpy(pairs.order + pairs.free, self.support, self.held * sizeof(Py_ssize_t))
        pairs.size, self.done = pairs.free + self.held, 0
        scan_pairs(&self.model, pairs, free_slots, self.cutoff, most, False, &self.scratch.work)
        if not must and (pairs.reached < pairs.free or pairs.count > most):
            pairs.reached = pairs.count = 0
            return False
        if pairs.count == 0 and pairs.reached == pairs.free:
            self.close()
        return True

    cdef void solve_listed(self) noexcept nogil:
        """The next subset that the scan has listed."""
        cdef Pair pair = self.pairs.found[self.done]
        cdef Py_ssize_t size = self.held + (pair.a >= 0) + (pair.a != pair.b)
        self.done += 1
        if pair.bound < self.cutoff:
            if pair.a >= 0:
                self.support[self.held] = self.pairs.order[pair.a]
                self.support[size - 1] = self.pairs.order[pair.b]
            self.evaluate(size, pair.bound)
        if self.done == self.pairs.count and self.pairs.reached == self.pairs.free:
            self.close()

    cdef double evaluate(self, Py_ssize_t size, double bound) noexcept nogil:
        """Solve ``support[:size]`` afresh, keep it if it is the best, and return its objective."""
        self.rules.tally(&self.tally, self.support, size)
        if self.tally.violation > 0:
            return INFINITY
        cdef Status status = UNFINISHED
        load(&self.leaf, self.support, size, NULL)
        while status == UNFINISHED:
            status = settle(&self.leaf)
        if status == INFEASIBLE and not is_infeasible(
            &self.model, self.leaf.tableau.held, self.leaf.tableau.n, &self.leaf.scratch
        ):
            status = FAILED
        cdef double objective = -INFINITY if status == UNBOUNDED else INFINITY
        if status == SOLVED:
            objective = keep_if_below(&self.leaf, self.cutoff, self.x)
        if status == FAILED or (status == SOLVED and objective == INFINITY):
            self.unsolved = min(self.unsolved, bound)
        if objective < self.cutoff:
            self.best = objective
            self.cutoff = objective - 1e-14 - self.gap * min(fabs(objective + self.offset), 1e100)
        return objective

    cdef void descend(self, Py_ssize_t branch) noexcept nogil:
        """Open the next level with slot `branch` held, and leave it dropped on this one."""
        cdef Node* node = self.nodes + self.depth
        cdef Member* members = node[1].members
        node[1] = node[0]
        node[1].members = <Member*>memcpy(members, node.members, node.size * sizeof(Member))
        members[branch].decision, node.members[branch].decision = HELD, DROPPED
        self.depth, self.decided = self.depth + 1, True

    cdef double error_bound(self, double growth, double objective) noexcept nogil:
        """What rounding may have cost a tableau's objective. It is taken off the node's bound."""
        cdef double twice = growth if self.can_undo and growth > RISKY_GROWTH else 0
        if twice > RUINOUS_GROWTH:
            return INFINITY
        return growth * (1e-15 + 1e-15 * twice) * (1 + fabs(objective))

    cdef Tableau open_tableau(self) noexcept nogil:
        """The open node's. If it has been overwritten, it is as before any pivot."""
        cdef Node* node = self.nodes + self.depth
        cdef Buffer* buffer = self.ring + self.depth % self.buffers
        cdef Py_ssize_t r, s, j, c, n = node.size, side = self.model.width
        if buffer.level != self.depth:
            for s in range(n):
                j = node.members[s].column
                for r in range(n):
                    c = node.members[r].column
                    buffer.entries[s * side + r] = self.model.gram[j * side + c]
                buffer.state.value[s], buffer.state.gradient[s] = 0, -self.model.linear[j]
                buffer.state.basic[s] = s < self.model.slacks
                set_bounds(&self.model, node.members[s], &buffer.state, s)
            buffer.level, node.status, node.batches = self.depth, UNFINISHED, 0
            node.objective, node.growth, node.has_drifted = 0, 1, False
        return Tableau(
            buffer.entries, side, n, n, self.model.slacks, self.identity, buffer.state, 0,
            NULL, NULL,
        )

    cdef bint is_attained(self, const Tableau* tableau) noexcept nogil:
        """Solve the subset that the node's optimum holds. True if it meets the node's bound."""
        cdef Node* node = self.nodes + self.depth
        cdef Py_ssize_t s, size = self.held
        for s in range(self.model.slacks, node.size):
            if node.members[s].decision == FREE and fabs(tableau.state.value[s]) > TOLERANCE:
                self.support[size] = node.members[s].column
                size += 1
        return (
            self.evaluate(size, node.bound) <= node.objective + 1e-13
            and node.objective - node.bound < 1e-9
        )

    cdef void hold(self, const Tableau* tableau, Py_ssize_t branch, bint alone) noexcept nogil:
        """Open the child that holds slot `branch`: it replaces the node if it is `alone`."""
        if not alone:
            self.descend(branch)
        cdef Buffer* buffer = self.ring + self.depth % self.buffers
        cdef Node* child = self.nodes + self.depth
        cdef Py_ssize_t at, s, n = tableau.n
        if not alone:
            for s in range(n):
                at = s * tableau.stride
                memcpy(buffer.entries + at, tableau.entries + at, n * sizeof(double))
            copy_state(&buffer.state, &tableau.state, n)
            buffer.level = self.depth
            self.scratch.work += n * n
        self.decided = True
        child.members[branch].decision, child.status, child.batches = HELD, UNFINISHED, 0
        set_bounds(&self.model, child.members[branch], &buffer.state, branch)

    cdef double proved(self, Status status, double reached) noexcept nogil:
        """The bound that the open node's trial proves: inf if it is infeasible, −inf if none."""
        cdef Node* node = self.nodes + self.depth
        cdef Scratch* scratch = &self.scratch
        cdef double size = max(fabs(reached), fabs(node.objective))
        cdef double bound = reached - self.error_bound(scratch.growth, size)
        cdef Py_ssize_t s
        if status != SOLVED and status != CUT_OFF and status != INFEASIBLE:
            return -INFINITY
        if status != INFEASIBLE and not (node.has_drifted and bound > node.bound):
            return bound
        for s in range(node.size):
            self.columns[s] = node.members[s].column
        if status == INFEASIBLE:
            if is_infeasible(&self.model, self.columns, node.size, scratch):
                return INFINITY
            return -INFINITY
        scratch.work += 2 * node.size * node.size
        return min(bound, dual_bound(&self.model, self.columns, node.size, &scratch.trial))

    cdef void bound_or_branch(self, Py_ssize_t free_slots) noexcept nogil:
        """Solve the open node's QP or, once that is done, that of its child that drops a slot."""
        cdef Node* node = self.nodes + self.depth
        cdef Scratch* scratch = &self.scratch
        cdef Tableau tableau = self.open_tableau()
        cdef Branching branching = Branching(-1, 0, False)
        if node.status != UNFINISHED:
            branching = choose(&self.model, &tableau, node, free_slots)
            if node.status == SOLVED and branching.fits:
                if self.model.min_k - self.held <= branching.nonzero <= free_slots:
                    if self.is_attained(&tableau):
                        self.close()
                        return

        copy_state(&scratch.trial, &tableau.state, tableau.n)
        if branching.slot >= 0:
            scratch.trial.low[branching.slot] = scratch.trial.high[branching.slot] = 0
        scratch.growth = node.growth
        cdef double error = self.error_bound(node.growth, node.objective)
        cdef double needed = self.cutoff - node.objective + error
        cdef Status status = optimise(&tableau, self.model.slope, needed, node.batches > 0, scratch)
        cdef double reached = node.objective + change(&tableau.state, &scratch.trial, tableau.n)
        cdef double bound = self.proved(status, reached)
        cdef bint pruned = bound >= self.cutoff
        if branching.slot >= 0:
            self.hold(&tableau, branching.slot, pruned)
        elif pruned:
            self.close()
        if pruned:
            return
        commit(&tableau, scratch)
        node.objective, node.bound, node.growth = reached, max(node.bound, bound), scratch.growth
        if status == UNFINISHED and node.batches < 10 + tableau.n // 2:
            node.status, node.batches = UNFINISHED, node.batches + 1 if branching.slot < 0 else 0
        else:
            node.status, node.batches = SOLVED if status == SOLVED else FAILED, 0
            node.has_drifted |= status != SOLVED
            shrink(&tableau, node)
