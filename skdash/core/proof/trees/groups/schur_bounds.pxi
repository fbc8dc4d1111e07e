# The tree's bounds for a sum of squares, from its Gram matrix.

cdef struct Table:
    double* entries  # The upper part of [H | neg_gradient], given the held groups.
    Count size
    Count* offsets  # Each group's first row.
    double* rows  # What is still to be eliminated from the entries, at a node with one slot.
    Count waiting
    Count pivots  # The number of variables eliminated.
    double* suffixes  # For each group, the bound of it with all that follow.


cdef inline bint gains_less(
    const Table* table, Count at, Count b, Count m, double* block, double most
) noexcept nogil:
    """Whether the b variables from row `at` on have positive pivots, and gain at most so much."""
    cdef Count stride = table.size + m, i, j
    cdef const double* line
    for i in range(b):
        line = table.entries + (at + i) * stride
        for j in range(i, b):
            block[i * (b + m) + j] = line[at + j]
        for j in range(m):
            block[i * (b + m) + b + j] = line[table.size + j]
    add_squares(
        block, b, m, -1, table.rows + at, stride, table.rows + table.size, stride, table.waiting
    )
    for i in range(b):
        if not block[i * (b + m) + i] > 0:
            return False
        most -= eliminate(block, b, b + m, i)
    return most >= 0


cdef class SchurBounds(Bounds):
    """For a sum of squares with no bounds: Schur complements of its Gram matrix.

    The caller lowers the diagonal by all that rounding may add. So every value is a true bound as
    long as the pivots are positive. Where one is not, `collinear(variables)` says whether the last
    of them is spanned by the others. If it is not, nothing below that node has a bound.
    """

    cdef const double* entries  # Of all the groups. Other threads read them too.
    cdef Table* tables
    cdef double** storage
    cdef double* scratch
    cdef double* rows
    cdef double* block
    cdef double** blocks
    cdef double* gains
    cdef Count* pivots
    cdef Count* order
    cdef double total
    cdef Count m
    cdef object collinear

    def __init__(self, Refitter model, entries, double total, Count depth, collinear):
        cdef Arena arena = model.arena
        cdef Count size = model.size, m = model.responses, g
        self.model, self.total, self.m, self.collinear = model, total, m, collinear
        self.tables = <Table*>arena.allocate(depth + 1, sizeof(Table))
        self.storage = <double**>arena.allocate(depth + 1, sizeof(double*))
        memset(self.storage, 0, (depth + 1) * sizeof(double*))
        self.scratch, self.rows = arena.floats(size * (size + m)), arena.floats(size * (size + m))
        self.block = arena.floats(model.widest * (model.widest + m) + size)
        self.gains, self.pivots = arena.floats(model.groups), arena.indices(size + 1)
        self.order = arena.indices(size)
        self.blocks = <double**>arena.allocate(model.groups, sizeof(double*))
        for g in range(model.groups):
            self.blocks[g] = arena.floats(width_of(model, g) * (width_of(model, g) + m))
        self.entries = arena.read(entries, size * (size + m))
        self.allot(0)

    cdef int start(self, Node* root) except -1 nogil:
        cdef Table* table = self.tables
        root.value, root.rank = self.total, 0
        table.entries, table.size = self.storage[0], self.model.size
        table.rows, table.waiting, table.pivots = self.rows, 0, 0
        memcpy(table.offsets, self.model.starts, self.model.groups * sizeof(Count))
        self.gather(root, self.entries, table.entries)
        return 0

    cdef int allot(self, Count depth) except -1:
        cdef Count size = self.model.size - depth
        self.storage[depth] = self.model.arena.floats(size * (size + self.m))
        self.tables[depth].offsets = self.model.arena.indices(self.model.groups)
        self.tables[depth].suffixes = self.model.arena.floats(self.model.groups)
        return 0

    cdef bint is_spanned(self, Count count) except -1 nogil:
        self.model.work += 1e5
        with gil:
            return self.collinear(as_array(self.pivots, count + 1, "intp"))

    cdef inline void load(self, const Table* table, Count g, double* block) noexcept nogil:
        """Copy a group's block."""
        cdef Count b = width_of(self.model, g), m = self.m, at = table.offsets[g], i, j
        cdef const double* line
        for i in range(b):
            line = table.entries + (at + i) * (table.size + m)
            for j in range(i, b):
                block[i * (b + m) + j] = line[at + j]
            for j in range(m):
                block[i * (b + m) + b + j] = line[table.size + j]

    cdef double sweep(
        self, const Table* table, Count g, Count first, Count* made, Count pivots
    ) except? -2 nogil:
        """Add a group's rows of the Cholesky factor, from column `first` on, to the `made` ones.

        Returns what it gains, which is infinite if that is not known.
        """
        cdef Count size = table.size, stride = size + self.m, at, i, j
        cdef double gain = 0, inverse
        cdef double* row
        for i in range(width_of(self.model, g)):
            at, row = table.offsets[g] + i, self.rows + made[0] * stride
            for j in range(first, at):
                row[j] = table.entries[j * stride + at]
            memcpy(row + at, table.entries + at * stride + at, (stride - at) * sizeof(double))
            for j in range(made[0]):
                self.block[j] = -self.rows[j * stride + at]
            loops.add_rows(
                row + first, self.block, self.rows + first, stride, made[0], stride - first
            )
            self.pivots[pivots + made[0]] = self.model.starts[g] + i
            if row[at] <= 0:
                if self.is_spanned(pivots + made[0]):
                    continue
                return INFINITY
            inverse = 1 / sqrt(row[at])
            for j in range(first, stride):
                row[j] *= inverse
            gain += loops.dot(row + size, row + size, self.m)
            made[0] += 1
            self.model.work += (3.0 * made[0] + 20) * (stride - first)
        return gain

    cdef double relax(self, Node* node, double above, double below) except? -2 nogil:
        if node.slots < 3 or node.value == -INFINITY:
            return 0  # The leaves cost less than a bound would.
        if node.fresh:
            self.rank_groups(node, below)
            self.lead(node)
        return self.tables[node.depth].suffixes[node.free[0]]

    cdef int rank_groups(self, Node* node, double below) except -1 nogil:
        """Order the free groups from the back, each time by the least gain, for as long as the
        fit to those at the back stays above `below`."""
        cdef Table* table = &self.tables[node.depth]
        cdef Count stride = table.size + self.m, left = node.count, made = 0, done = 0, at, g, b, i
        cdef double value = node.value
        for at in range(left):
            self.load(table, node.free[at], self.blocks[node.free[at]])
            table.suffixes[node.free[at]] = 0
        while left:
            for at in range(left):
                g = node.free[at]
                b = width_of(self.model, g)
                add_squares(
                    self.blocks[g], b, self.m, -1, self.rows + done * stride + table.offsets[g],
                    stride, self.rows + done * stride + table.size, stride, made - done,
                )
                memcpy(self.block, self.blocks[g], b * (b + self.m) * sizeof(double))
                self.gains[g] = 0
                for i in range(b):
                    if self.block[i * (b + self.m) + i] > 0:
                        self.gains[g] += eliminate(self.block, b, b + self.m, i)
                self.model.work += 40.0 * b * (b + self.m)
            for at in range(1, left):  # They are nearly in order already.
                g, i = node.free[at], at
                while i and self.gains[node.free[i - 1]] < self.gains[g]:
                    node.free[i], i = node.free[i - 1], i - 1
                node.free[i] = g
            left, done = left - 1, made
            value -= self.sweep(table, node.free[left], 0, &made, table.pivots)
            table.suffixes[node.free[left]] = value
            if value <= below or self.model.spend(0):
                break
        return 0

    cdef int lead(self, Node* node) except -1 nogil:
        """Put the table in the order of the free groups."""
        cdef Table* table = &self.tables[node.depth]
        if node.value > -INFINITY:
            self.gather(node, table.entries, self.scratch)
            copy(table.entries, self.scratch, table.size * (table.size + self.m))
        return 0

    cdef void gather(self, const Node* node, const double* source, double* into) noexcept nogil:
        """Copy the free groups' entries in their order, and give the node's table that layout."""
        cdef Table* table = &self.tables[node.depth]
        cdef Count stride = table.size + self.m, size = 0, at, g, i, j, u
        cdef double* line
        for at in range(node.count):
            g = node.free[at]
            for i in range(width_of(self.model, g)):
                self.order[size + i] = table.offsets[g] + i
            table.offsets[g], size = size, size + width_of(self.model, g)
        for i in range(size):
            line, u = into + i * (size + self.m), self.order[i]
            for j in range(i, size):
                line[j] = source[min(u, self.order[j]) * stride + max(u, self.order[j])]
            copy(line + size, source + u * stride + table.size, self.m)
        table.size = size
        self.model.work += 15.0 * size * (size + self.m)

    cdef int hold(self, const Node* node, Count group, Node* child, double above) except -1 nogil:
        cdef const Table* table = &self.tables[node.depth]
        cdef Table* into = &self.tables[child.depth]
        cdef Count stride = table.size + self.m, made = 0, first, size, i, j
        cdef double* line
        child.value, child.rank = node.value, node.rank
        if node.value == -INFINITY:
            return 0
        child.value -= self.sweep(table, group, table.offsets[group], &made, table.pivots)
        child.rank = table.pivots + made
        if self.storage[child.depth] == NULL:
            with gil:
                self.allot(child.depth)
        into.pivots, into.rows, into.waiting = child.rank, self.rows, made
        first = table.offsets[group] + width_of(self.model, group) if child.slots > 1 else 0
        for i in range(child.count):
            into.offsets[child.free[i]] = table.offsets[child.free[i]] - first
        into.entries, into.size = table.entries, table.size - first
        if child.slots <= 1 or child.value == -INFINITY:
            return 0
        into.entries, size = self.storage[child.depth], into.size
        for i in range(size):
            line = into.entries + i * (size + self.m) + i
            copy(line, table.entries + (first + i) * (stride + 1), size + self.m - i)
            for j in range(made):
                self.block[j] = -self.rows[j * stride + first + i]
            loops.add_rows(line, self.block, self.rows + first + i, stride, made, size + self.m - i)
        self.model.work += (2.0 * made + 2) * size * (size + 2 * self.m + 60)
        return 0

    cdef Count first_open_leaf(self, const Node* node, Count at, double above) noexcept nogil:
        cdef const Table* table = &self.tables[node.depth]
        cdef Count m = self.m, first = at, b = 1, row
        cdef double most = node.value - above
        cdef double[20] small
        cdef bint passes = most >= 0
        while passes and at < node.count:
            b, row = width_of(self.model, node.free[at]), table.offsets[node.free[at]]
            # The compiler unrolls the usual sizes, and keeps their blocks in registers.
            if m == 1 and b == 1:
                passes = gains_less(table, row, 1, 1, small, most)
            elif m == 1 and b == 2:
                passes = gains_less(table, row, 2, 1, small, most)
            elif m == 1 and b == 3:
                passes = gains_less(table, row, 3, 1, small, most)
            elif m == 1 and b == 4:
                passes = gains_less(table, row, 4, 1, small, most)
            elif b == 1:
                passes = gains_less(table, row, 1, m, self.block, most)
            else:
                passes = gains_less(table, row, b, m, self.block, most)
            at += passes
        self.model.work += (at - first) * (20.0 * b * b + 10.0 * b * m + 20)
        return at

    cdef double leaf(
        self, const Node* node, Count group, double above, Count* rank
    ) except? -2 nogil:
        cdef const Table* table = &self.tables[node.depth]
        cdef Count b = width_of(self.model, group), m = self.m, stride, i
        cdef double value = node.value
        rank[0] = node.rank
        if value == -INFINITY:
            return value
        stride = table.size + m
        self.load(table, group, self.block)
        add_squares(
            self.block, b, m, -1, table.rows + table.offsets[group], stride,
            table.rows + table.size, stride, table.waiting,
        )
        self.model.work += 50.0 * b * b + 20.0 * b * m + 100
        for i in range(b):
            self.pivots[rank[0]] = self.model.starts[group] + i
            if self.block[i * (b + m) + i] > 0:
                value -= eliminate(self.block, b, b + m, i)
                rank[0] += 1
            elif not self.is_spanned(rank[0]):
                return -INFINITY
        return value
