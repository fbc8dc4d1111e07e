"""Branch and bound over the subsets of a least-squares problem, for every size at once.

A node holds some columns and has others free. Its bound is the fit to all of them. With the free
ones in order of what dropping each would cost, child i holds the i costliest and drops the next.
The last two slots are scanned instead.

Two eliminations follow the path, as in leaps and bounds (Furnival and Wilson, 1974). Holding a
column is a Cholesky step on the Gram matrix G, and gives the value of what is held. Dropping one is
the same step on G⁻¹, and gives the bound. Each keeps only its factor, so a step costs depth × free.

Rounding is allowed for throughout. A bound on G's error is taken off its diagonal, so the values of
subsets are lower bounds, and a pivot that it cannot resolve is not positive. A node's bound is
lowered by its own error bound. A subset that may beat its size's cutoff is listed for the caller.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from skdash.core.kernels._extended cimport (
    Extended,
    address,
    extended,
    less_product,
    plus,
    reciprocal,
    scaled,
    times,
)
from skdash.core.kernels._rules cimport Rules, Tally, Verdict

import numpy as np

ctypedef Py_ssize_t Index

# What is known of a set of columns: it is collinear, or too near that to be resolved.
cpdef enum Dependence:
    UNKNOWN, COLLINEAR, UNRESOLVED

cdef enum Hold:
    HELD, BARRED, ASKED

cdef struct Elimination:
    # Numbers in double-double have their low parts `low` further on; in double, `low` is 0.
    Index width, low, matrix_low, most_steps
    const double* matrix  # Bordered, so a row is width + 1 long.
    double* factor  # A row for each column, with an entry for each step.
    double* inverse  # Of each step's pivot.
    double* weights
    double* states  # Each is a diagonal, a right-hand side, and the value.
    Index* partner  # The step whose entry multiplies this one's: itself, or the other of a pair.
    double sign  # The way that a step moves the value.

cdef struct Node:
    Index held, free, steps, nulls
    Index smallest, largest  # The sizes that may still beat their cutoffs.
    Index next, scan, stepped, row  # The next child; the one that is a scan, and how far that is.
    double bound, spread, share
    Index* order  # The free columns, the costliest last.
    double* costs
    double* sums  # The least that dropping any 0, 1, 2 ... of them costs.


cdef inline Extended get(const double* at, Index low) noexcept nogil:
    return extended(at[0], at[low] if low else 0)


cdef inline void put(double* at, Index low, Extended a) noexcept nogil:
    at[low] = a.low
    at[0] = a.high


cdef inline double* state_of(Elimination* e, Index slot) noexcept nogil:
    return e.states + slot * (2 * e.width + 1)


cdef inline double dot(const double* a, const double* b, Index n) noexcept nogil:
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef Index i = 0
    while i + 4 <= n:
        s0, s1 = s0 + a[i] * b[i], s1 + a[i + 1] * b[i + 1]
        s2, s3 = s2 + a[i + 2] * b[i + 2], s3 + a[i + 3] * b[i + 3]
        i += 4
    while i < n:
        s0 += a[i] * b[i]
        i += 1
    return (s0 + s2) + (s1 + s3)


cdef void weigh(Elimination* e, Index steps, Index j) noexcept nogil:
    """Set the weights with which `entry` finds row j after so many steps."""
    cdef const double* row = e.factor + j * e.most_steps
    cdef Index s
    for s in range(steps):
        if e.low:
            put(
                e.weights + s,
                e.low,
                times(get(row + e.partner[s], e.low), get(e.inverse + s, e.low)),
            )
        else:
            e.weights[s] = row[e.partner[s]] * e.inverse[s]


cdef Extended entry(Elimination* e, Index steps, Index j, Index i) noexcept nogil:
    cdef Extended total = get(e.matrix + j * (e.width + 1) + i, e.matrix_low)
    cdef const double* row = e.factor + i * e.most_steps
    cdef Index s
    if not e.low:
        return extended(total.high - dot(row, e.weights, steps), 0)
    for s in range(steps):
        total = less_product(total, get(row + s, e.low), get(e.weights + s, e.low))
    return total


cdef void eliminate(
    Elimination* e, Index steps, double* old, double* new, Index j, const Index* order, Index n
) noexcept nogil:
    """One more step, on column j, for the columns ``order[:n]``. `new` may be `old`.

    A pivot that is not positive leaves everything as it was.
    """
    cdef Index p = e.width, low = e.low, c, i
    cdef Extended inverse = extended(0, 0), slope, link
    cdef const double* line = e.matrix + j * (p + 1)
    cdef double* row
    cdef double plain
    if old[j] > 0:
        inverse = reciprocal(get(old + j, low)) if low else extended(1 / old[j], 0)
    weigh(e, steps, j)
    put(e.inverse + steps, low, inverse)
    e.partner[steps] = steps
    if not low:
        slope.high = old[p + j] * inverse.high
        new[2 * p] = old[2 * p] + e.sign * slope.high * old[p + j]
        for c in range(n):
            i = order[c]
            row = e.factor + i * e.most_steps
            plain = row[steps] = line[i] - dot(row, e.weights, steps)
            new[i] = old[i] - plain * plain * inverse.high
            new[p + i] = old[p + i] - plain * slope.high
        return
    slope = times(get(old + p + j, low), inverse)
    link = scaled(get(old + p + j, low), -e.sign)
    put(new + 2 * p, low, less_product(get(old + 2 * p, low), slope, link))
    for c in range(n):
        i = order[c]
        link = entry(e, steps, j, i)
        put(e.factor + i * e.most_steps + steps, low, link)
        put(new + i, low, less_product(get(old + i, low), link, times(link, inverse)))
        put(new + p + i, low, less_product(get(old + p + i, low), link, slope))


cdef double exchange(
    Elimination* e, Index steps, double* old, double* new, Index j, const Index* order, Index n,
    const double* null, Index null_low,
) noexcept nogil:
    """Drop column j at no cost, by moving along a null vector v of G. It takes two steps.

    With v[j] = 1 and u = H[j] − H[j, j]·v/2, the inverse H becomes H − vu' − uv'. Returns v'v.
    """
    cdef Index p = e.width, low = e.low, c, i
    cdef Extended inverse = reciprocal(get(null + j, null_low)), v, u
    cdef Extended half = scaled(get(old + j, low), 0.5), value = get(old + p + j, low)
    cdef double length = 1
    weigh(e, steps, j)
    for c in range(2):
        put(e.inverse + steps + c, low, extended(1, 0))
        e.partner[steps + c] = steps + 1 - c
    put(new + 2 * p, low, get(old + 2 * p, low))
    for c in range(n):
        i = order[c]
        v = plus(times(get(null + i, null_low), inverse), extended(0, 0))
        u = less_product(entry(e, steps, j, i), half, v)
        put(e.factor + i * e.most_steps + steps, low, v)
        put(e.factor + i * e.most_steps + steps + 1, low, u)
        put(new + i, low, less_product(get(old + i, low), scaled(v, 2), u))
        put(new + p + i, low, less_product(get(old + p + i, low), v, value))
        length += v.high * v.high
    return length


cdef class LeastSquaresTree:
    """The open nodes of one subtree.

    Parameters
    ----------
    gram : ndarray of shape (1 or 2, p + 1, p + 1)
        Bordered, with a diagonal near 1, in double or in double-double.
    gram_error : float
        What its rounding may add to z'Gz, over z'z.
    inverse : Inverse or None
        With none there are no bounds, and the tree enumerates.
    box : ndarray of shape (2, p), or None
        The bounds on a held coefficient. Only the subsets that are listed are held to them.
    smallest, largest : int
        The sizes.
    rules : Rules
        On the p columns. A subset that breaks them is not listed, and the bounds leave them out.

    Attributes
    ----------
    cutoffs : ndarray of shape (largest + 1,)
        What a subset of each size has to beat. The caller lowers them. They never rise with size.
    members, sizes, values, listed
        The subsets that `explore` has listed, and a lower bound on each.
    asked : int
        If not 0, ``members[0, :asked]`` has a flat pivot, and the tree waits to `learn` why.
    unresolved : float
        The least bound of the branches that were left because they hold an unresolved set.
    """

    cdef Elimination holding, dropping
    cdef Node* nodes
    cdef Index* held
    cdef Index* marks
    cdef Index* member_at
    cdef Index* size_at
    cdef const Index* sets
    cdef double* value_at
    cdef double* nulls
    cdef double* scratch
    cdef double* keys
    cdef double* centred
    cdef double* variances  # The diagonal of G's pseudo-inverse.
    cdef const double* cutoff
    cdef const double* box
    cdef Index width, smallest, largest, depth, always
    cdef Index sets_length, null_count, null_low, mark
    cdef double error, leak, spread, share
    cdef bint has_bounds, has_unresolved
    cdef Rules rules
    cdef Tally tally
    cdef Verdict* verdicts
    cdef list arrays
    cdef object known_sets
    cdef readonly object cutoffs, members, sizes, values
    cdef readonly Index listed, asked
    cdef readonly double work, unresolved

    def __init__(
        self, gram, double gram_error, inverse, box, Index smallest, Index largest, Rules rules
    ):
        cdef Index p = gram.shape[1] - 1, level, levels = largest + 2
        self.arrays = [gram, inverse, box]
        self.width, self.smallest, self.largest, self.depth = p, smallest, largest, -1
        self.unresolved = INFINITY
        self.cutoffs, self.values = np.full(largest + 1, np.inf), np.empty(p + 2)
        self.members = np.empty((p + 2, largest + 1), dtype=np.intp)
        self.sizes = np.empty(p + 2, dtype=np.intp)
        self.cutoff, self.value_at = <double*> address(self.cutoffs), <double*> address(self.values)
        self.member_at, self.size_at = <Index*> address(self.members), <Index*> address(self.sizes)
        self.box = NULL if box is None else <double*> address(box)
        self.held, self.marks = <Index*> self._allocate(levels), <Index*> self._allocate(p)
        self.scratch = self._allocate(2 * levels)
        self.rules, self.verdicts = rules, <Verdict*> self._allocate(p)
        rules.allot(&self.tally)
        self.known_sets = np.zeros(0, dtype=np.intp)
        self.nodes = <Node*> self._allocate(levels * (sizeof(Node) // 8 + 1))
        cdef double* lists = self._allocate(levels * 3 * (p + 1))
        for level in range(levels):
            self.nodes[level].order = <Index*> (lists + 3 * level * (p + 1))
            self.nodes[level].costs = lists + (3 * level + 1) * (p + 1)
            self.nodes[level].sums = lists + (3 * level + 2) * (p + 1)
        self._set_up(&self.holding, gram, levels, levels, -1)
        self._reset(&self.holding, gram_error)
        self.has_bounds = inverse is not None
        if self.has_bounds:
            self._take(inverse, levels)

    cdef double* _allocate(self, Index count) except NULL:
        self.arrays.append(np.zeros(count + 1))
        return <double*> address(self.arrays[len(self.arrays) - 1])

    cdef _set_up(self, Elimination* e, matrix, Index steps, Index slots, double sign):
        cdef Index p = self.width, count = (p + 2) * steps + slots * (2 * p + 1)
        e.width, e.most_steps, e.sign, e.matrix = p, steps, sign, <double*> address(matrix)
        e.low, e.matrix_low = (len(matrix) - 1) * count, (len(matrix) - 1) * (p + 1) * (p + 1)
        e.factor = self._allocate(count + e.low)
        e.inverse = e.factor + p * steps
        e.weights = e.inverse + steps
        e.states = e.weights + steps
        e.partner = <Index*> self._allocate(steps)

    cdef void _reset(self, Elimination* e, double shift) noexcept:
        """The first state: the matrix's own, with a share of its diagonal taken off."""
        cdef Index p = self.width, j
        cdef Extended own
        for j in range(p + 1):
            own = get(e.matrix + j * (p + 2), e.matrix_low)
            own = less_product(own, own, extended(shift, 0))
            put(e.states + (j if j < p else 2 * p), e.low, own)
            if j < p:
                put(e.states + p + j, e.low, get(e.matrix + j * (p + 1) + p, e.matrix_low))

    cdef _take(self, inverse, Index levels):
        cdef Index p = self.width, q = inverse.nulls.shape[1], part
        self._set_up(&self.dropping, inverse.matrix, p + q + 1, levels, 1)
        self.error, self.leak, self.spread = inverse.error, inverse.leak, inverse.spread
        self.null_count, self.share = q, inverse.share
        self.keys, self.centred = self._allocate(p), self._allocate(p)
        if q:
            self.arrays.append(inverse.variances())
            self.variances = <double*> address(self.arrays[len(self.arrays) - 1])
        # The null vectors that are left when there are q, q − 1 ... of them, one after another.
        self.null_low = p * q * (q + 1) // 2 if len(inverse.nulls) == 2 else 0
        self.nulls = self._allocate(len(inverse.nulls) * p * q * (q + 1) // 2)
        for part in range(len(inverse.nulls) if q else 0):
            memcpy(self._nulls(q) + part * self.null_low, address(inverse.nulls[part]), 8 * p * q)

    def learn(self, columns, Dependence kind):
        """Note a set of columns that is collinear or unresolved."""
        self.known_sets = np.concatenate([self.known_sets, [len(columns), kind], columns])
        self.known_sets = self.known_sets.astype(np.intp, copy=False)
        self.sets, self.sets_length = <Index*> address(self.known_sets), len(self.known_sets)
        self.has_unresolved |= kind == UNRESOLVED

    def start(self, held, free):
        """Open the subtree that holds these columns and may add those. Repeat it if `asked`."""
        cdef Node* node = self.nodes
        cdef Index p = self.width, n = 0, h = len(held), m = len(free), c
        dropped = np.ones(p, dtype=bool)
        dropped[held] = dropped[free] = False
        for j in (*free, *held, *np.flatnonzero(dropped)):
            node.order[n], n = j, n + 1
        self.asked, self.listed, self.depth, self.always = 0, 0, -1, h
        for c in range(h):
            if self._hold(c, node.order[m + h - 1 - c], node.order, m + h - 1 - c) == ASKED:
                return
        node.held, node.steps, node.nulls, node.bound = h, 0, self.null_count, 0
        node.smallest, node.largest, node.spread = self.smallest, self.largest, self.spread
        node.share = self.share
        for c in range(p - m - h):
            node.order[m + c] = node.order[m + h + c]
        if self.has_bounds:
            self._reset(&self.dropping, 0)
            with nogil:
                for c in range(p - h - 1, m - 1, -1):
                    node.free = c
                    self._drop(node, 0, 0, node.order[c])
        node.free = m
        self.depth = 0 if self._open(node, 0) else -1

    def explore(self, double work):
        """Go on until `work` is done in all, or subsets are `listed`, or something is `asked`."""
        self.listed = self.asked = 0
        with nogil:
            while self.depth >= 0 and self.work < work and not self.listed and not self.asked:
                self._advance(self.nodes + self.depth)

    @property
    def is_open(self):
        """Whether nodes are left."""
        return self.depth >= 0

    @property
    def is_scanning(self):
        """Whether the deepest node is at its scan, which comes before its other children."""
        return self.depth >= 0 and self.nodes[self.depth].next == self.nodes[self.depth].scan >= 0

    def open_children(self):
        """For each child that is yet to be taken: its held columns, its free ones, its bounds."""
        cdef Index level, i, c, size, free
        cdef Node* node
        found = []
        for level in range(self.depth + 1):
            node = self.nodes + level
            path = np.array([self.held[c] for c in range(node.held)], dtype=np.intp)
            order = np.array([node.order[c] for c in range(node.free)], dtype=np.intp)
            for i in range(node.next + 1):
                free, bounds = node.free - i - (i != node.scan), np.full(self.largest + 1, np.inf)
                for size in range(max(node.smallest, node.held + i), node.largest + 1):
                    bounds[size] = node.bound + max(
                        node.sums[node.held + node.free - size],
                        0 if i == node.scan else node.costs[free],
                    )
                found.append((np.concatenate([path, order[node.free - i:]]), order[:free], bounds))
        return found

    def bounds(self):
        """For each size, the least bound of the open nodes; inf where there is none."""
        result = np.full(self.largest + 1, np.inf)
        cdef double* least = <double*> address(result)
        cdef Index level, size, c
        cdef Node* node
        cdef double rise, cheapest
        for level in range(self.depth + 1):
            node = self.nodes + level
            cheapest = 0 if node.next == node.scan else INFINITY
            for c in range(node.next + 1 if cheapest else 0):
                cheapest = min(cheapest, node.costs[node.free - 1 - c])
            for size in range(node.smallest, node.largest + 1 if node.next >= 0 else 0):
                rise = max(node.sums[node.held + node.free - size], cheapest)
                least[size] = min(least[size], node.bound + rise)
        return result

    cdef void _advance(self, Node* node) noexcept nogil:
        """Take a node's next child."""
        cdef Index i = node.next, free = node.free - 1 - i, level = self.depth
        cdef Node* child = node + (i > 0)  # The last one replaces its parent.
        self.work += 20
        if i < 0:
            self.depth -= 1
        elif i == node.scan:
            self._scan(node)
        elif node.bound + node.costs[free] >= self.cutoff[max(node.smallest, node.held + i)]:
            node.next -= 1
        else:
            node.next -= 1
            if i > 0:
                memcpy(child.order, node.order, free * sizeof(Index))
                child.held, child.steps, child.nulls = node.held + i, node.steps, node.nulls
                child.smallest, child.largest = node.smallest, node.largest
                child.spread, child.share, child.bound = node.spread, node.share, node.bound
            child.free = free
            if self.has_bounds:
                self._drop(child, level, level + (i > 0), node.order[free])
            if self._open(child, level + (i > 0)):
                self.depth += i > 0
            else:
                self.depth -= i == 0

    cdef inline double* _nulls(self, Index count) noexcept nogil:
        return self.nulls + self.width * count * (count - 1) // 2

    cdef void _drop(self, Node* node, Index source, Index slot, Index j) noexcept nogil:
        """Take column j out of the fit that bounds a node."""
        cdef Elimination* e = &self.dropping
        cdef double* old = state_of(e, source)
        cdef double* new = state_of(e, slot)
        cdef double* nulls = self._nulls(node.nulls)
        cdef Index p = self.width, best = -1, r
        cdef double own = max(old[j], e.matrix[j * (p + 2)])
        for r in range(node.nulls):
            if fabs(nulls[r * p + j]) > (fabs(nulls[best * p + j]) if best >= 0 else 0):
                best = r
        self.work += (100 + node.free * (node.steps + 12)) * (12 if e.low else 1)
        if best < 0:
            eliminate(e, node.steps, old, new, j, node.order, node.free)
            node.steps += 1
            return
        node.spread += own * exchange(
            e, node.steps, old, new, j, node.order, node.free, nulls + best * p, self.null_low
        )
        node.steps += 2
        node.nulls -= 1
        for r in range(node.nulls + 1):
            if r != best:
                self._clear(
                    nulls + r * p, nulls + best * p, j, node,
                    self._nulls(node.nulls) + (r - (r > best)) * p,
                )

    cdef void _clear(
        self, const double* null, const double* pivot, Index j, Node* node, double* out
    ) noexcept nogil:
        """The combination of two null vectors that leaves column j out."""
        cdef Index low = self.null_low, c, i
        cdef Extended left, multiple = times(get(null + j, low), reciprocal(get(pivot + j, low)))
        for c in range(node.free):
            i = node.order[c]
            left = less_product(get(null + i, low), multiple, get(pivot + i, low))
            put(out + i, low, left if fabs(left.high) > 1e-13 * fabs(null[i]) else extended(0, 0))
        self.work += 30 * node.free

    cdef bint _open(self, Node* node, Index slot) noexcept nogil:
        """Bound a new node, and plan its children. False if it is of no use at any size."""
        cdef Index full = node.held + node.free, c
        node.smallest, node.largest = max(node.smallest, node.held), min(node.largest, full)
        if self.has_bounds and self.error * node.spread < 1e-2:
            self._price(node, state_of(&self.dropping, slot))
        else:
            for c in range(node.free + 1):
                node.costs[c] = node.sums[c] = 0
        self.work += 100 + 2 * node.free
        while node.largest >= node.smallest and self._is_closed(node, node.largest):
            node.largest -= 1
        while node.smallest < node.largest and self._is_closed(node, node.smallest):
            node.smallest += 1
        node.next = node.scan = max(node.largest - node.held - 2, 0)
        node.stepped, node.row = 0, -1
        return node.largest >= node.smallest

    cdef inline bint _is_closed(self, Node* node, Index size) noexcept nogil:
        return node.bound + node.sums[node.held + node.free - size] >= self.cutoff[size]

    cdef void _price(self, Node* node, const double* state) noexcept nogil:
        """Set a node's bound, and sort its free columns by what dropping each would add to it.

        Dropping d of them costs as much as the d-th cheapest. As G⁻¹ only shrinks from the root,
        where it is at most diag(G⁻¹) / share, it also costs a share of the d cheapest together.
        A column in a collinear set costs nothing, and is ranked by its part in the shortest fit.
        """
        cdef Index p = self.width, c, at, j, r, costless = 0
        cdef const double* nulls = self._nulls(node.nulls)
        cdef double cost, key, total = 0, kept = 1, value = max(state[2 * p], 0.0)
        cdef double most = self.cutoff[node.smallest]
        cdef double error_bound = self.error * node.spread
        if self.leak:
            error_bound += 2 * self.leak * sqrt(node.spread * min(max(most, value), 2.0))
        if node.nulls:
            self._centre(node, state + p)
        for c in range(node.free):
            j = node.order[c]
            key = cost = state[p + j] * state[p + j] / state[j] if state[j] > 0 else 0
            for r in range(node.nulls):
                if nulls[r * p + j] != 0:
                    key, cost = self.centred[j] * self.centred[j] / self.variances[j], 0
            if node.share and cost:
                kept = min(kept, state[j] / self.dropping.matrix[j * (p + 2)])
            at, costless = c, costless + (cost == 0)
            while at > 0 and self.keys[at - 1] > key:
                self.keys[at], node.costs[at] = self.keys[at - 1], node.costs[at - 1]
                node.order[at] = node.order[at - 1]
                at -= 1
            self.keys[at], node.costs[at], node.order[at] = key, cost, j
            self.work += 25 + 2 * (c - at)
        node.bound = value * (1 - 1e-15) - error_bound
        for at in range(costless + 1):
            node.sums[at] = 0
        at = costless
        for c in range(node.free):
            if node.costs[c] != 0:
                total, at = total + node.costs[c], at + 1
                node.sums[at] = max(node.costs[c], node.share * kept * total)

    cdef void _centre(self, Node* node, const double* coefficients) noexcept nogil:
        """The free columns' coefficients, less their parts along the null vectors."""
        cdef Index c, j, r
        cdef const double* null
        cdef double along, length
        for c in range(node.free):
            self.centred[node.order[c]] = coefficients[node.order[c]]
        for r in range(node.nulls):
            null, along, length = self._nulls(node.nulls) + r * self.width, 0, 1e-300
            for c in range(node.free):
                j = node.order[c]
                along, length = along + null[j] * self.centred[j], length + null[j] * null[j]
            for c in range(node.free):
                self.centred[node.order[c]] -= along / length * null[node.order[c]]
        self.work += 8 * node.free * node.nulls

    cdef void _scan(self, Node* node) noexcept nogil:
        """A step of the child that holds the costliest, and adds any two or fewer of the others."""
        cdef Index level = node.held + node.scan, free = node.free - node.scan, a
        cdef Hold outcome
        if node.stepped < node.scan:
            a = node.free - 1 - node.stepped
            outcome = self._hold(node.held + node.stepped, node.order[a], node.order, a)
            if outcome == BARRED:
                node.next, node.scan = node.stepped, -1
            node.stepped += outcome == HELD
        elif node.row < 0:
            if level >= node.smallest:
                self._list(level, state_of(&self.holding, level)[2 * self.width])
            if node.smallest <= level + 1 <= node.largest:
                self._add_one(level, node.order, free)
            node.row = free - 1 if node.largest == level + 2 else 0
        elif node.row == 0 or (
            node.row < free - 1 and node.bound + node.costs[free - 1] >= self.cutoff[level + 2]
        ):
            node.next -= 1
        else:
            outcome = self._hold(level, node.order[node.row], node.order, node.row)
            if outcome == HELD:
                self._add_one(level + 1, node.order, node.row)
            node.row -= outcome != ASKED

    cdef Hold _hold(self, Index level, Index j, const Index* order, Index n) noexcept nogil:
        """Hold column j after `level` others, unless no answer holds them all."""
        cdef Elimination* e = &self.holding
        cdef double* old = state_of(e, level)
        cdef bint flat = not old[j] > 0
        cdef Dependence kind = UNKNOWN
        self.held[level] = j
        if self.rules.rows and self.depth >= 0 and not self._may_meet_rules(level + 1, order, n):
            return BARRED
        if flat or self.has_unresolved:
            kind = self._dependence(level + 1, flat)
        if flat and kind != COLLINEAR and (kind == UNKNOWN or self.depth < 0):
            memcpy(self.member_at, self.held, (level + 1) * sizeof(Index))
            self.asked = level + 1
            return ASKED
        if self.depth >= 0 and (kind == UNRESOLVED or (kind == COLLINEAR and self.box == NULL)):
            if kind == UNRESOLVED:
                self.unresolved = min(self.unresolved, self.nodes[self.depth].bound)
            return BARRED
        eliminate(e, level, old, state_of(e, level + 1), j, order, n)
        self.work += (100 + n * (level + 12)) * (12 if e.low else 1)
        return HELD

    cdef bint _may_meet_rules(self, Index size, const Index* order, Index n) noexcept nogil:
        """Whether the first `size` held can be allowed, with some of ``order[:n]``."""
        self.work += 10 * (size + n + self.rules.rows)
        self.rules.tally(&self.tally, self.held, size)
        return self.rules.force(&self.tally, order, n, self.largest - size, self.verdicts)

    cdef void _add_one(self, Index level, const Index* order, Index n) noexcept nogil:
        """List the columns that may take what is held below the cutoff."""
        cdef Elimination* e = &self.holding
        cdef const double* state = state_of(e, level)
        cdef Index p = self.width, c, j
        cdef double needed = state[2 * p] * (1 - 2e-15) - self.cutoff[level + 1]
        cdef Extended neg_gradient, value
        for c in range(n):
            j = order[c]
            if state[j] > 0 and state[p + j] * state[p + j] <= needed * state[j]:
                continue
            self.held[level] = j
            if state[j] > 0:
                neg_gradient = get(state + p + j, e.low)
                value = times(neg_gradient, reciprocal(get(state + j, e.low)))
                value = less_product(get(state + 2 * p, e.low), value, neg_gradient)
                if self.box != NULL:
                    value.high += self._overshoot(level + 1)
                self._list(level + 1, value.high)
            elif self._dependence(level + 1, True) != COLLINEAR:
                self._list(level + 1, -INFINITY)
            elif self.box != NULL:
                self._list(level + 1, state[2 * p])
        self.work += 4 * n

    cdef bint _meets_rules(self, Index size) noexcept nogil:
        self.work += 10 * (size + self.rules.rows)
        self.rules.tally(&self.tally, self.held, size)
        return self.tally.violation == 0

    cdef void _list(self, Index size, double value) noexcept nogil:
        cdef Dependence kind
        cdef Index* members
        if value >= self.cutoff[size]:
            return
        if self.rules.rows and not self._meets_rules(size):
            return
        kind = self._dependence(size, False)
        if kind == UNRESOLVED:
            self.unresolved = min(self.unresolved, value)
        elif kind == UNKNOWN or self.box != NULL:
            members = self.member_at + self.listed * (self.largest + 1)
            memcpy(members, self.held, size * sizeof(Index))
            self.size_at[self.listed], self.value_at[self.listed] = size, value
            self.listed += 1

    cdef Dependence _dependence(self, Index size, bint flat) noexcept nogil:
        """What is known of the first `size` held.

        A set among those that the subtree always holds does not count. Nor does one without the
        last column, if it has to explain why that one's pivot is `flat`.
        """
        cdef Index at = 0, c, count, latest, first = self.mark + 1
        cdef Dependence kind = UNKNOWN
        if flat and self.holding.low:
            return COLLINEAR  # Double-double resolves more than the data's own rounding leaves.
        for c in range(size):
            self.marks[self.held[c]] = first + c
        self.mark += size
        while at < self.sets_length and kind != COLLINEAR:
            count, c, latest = self.sets[at], 0, 0
            while c < count and self.marks[self.sets[at + 2 + c]] >= first:
                latest = max(latest, self.marks[self.sets[at + 2 + c]] - first)
                c += 1
            if c == count and latest >= (size - 1 if flat else self.always):
                kind = <Dependence> self.sets[at + 1]
            at += count + 2
            self.work += 5
        return kind

    cdef double _overshoot(self, Index size) noexcept nogil:
        """The most that any one of its bounds adds to the value of the first `size` held."""
        cdef Elimination* e = &self.holding
        cdef Index p = self.width, a, b, c, j
        cdef double* line = self.scratch
        cdef double* pivots = line + size
        cdef double x, terms, variance, miss, most = 0
        for a in range(size):
            pivots[a] = state_of(e, a)[self.held[a]]
            if not pivots[a] > 0:
                return 0
        self.work += size * size * (size + 20)
        for a in range(size):  # With G = LDL', `line` is column a of L⁻¹, over D.
            x = terms = variance = 0
            for b in range(a, size):
                j, line[b] = self.held[b], a == b
                for c in range(a, b):
                    line[b] -= e.factor[j * e.most_steps + c] * line[c]
                line[b] /= pivots[b]
                variance += line[b] * line[b] * pivots[b]
                x += line[b] * state_of(e, b)[p + j]
                terms += fabs(line[b] * state_of(e, b)[p + j])
            j = self.held[a]
            miss = max(self.box[j] - x, x - self.box[p + j]) - 1e-4 * terms
            if miss > 0:
                most = max(most, 0.999 * miss * miss / variance)
        return most
