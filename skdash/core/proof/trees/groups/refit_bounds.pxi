# The tree's bounds for any model, by refits.

cdef struct Level:
    Refit own  # On the held groups.
    Refit full  # On those and the free ones: this level's or else, at first, its parent's.
    double* root
    Count source  # The level whose `full` and `root` apply, or -1.
    Count retry  # The number of free groups at which a bound is worth another try.


cdef class RefitBounds(Bounds):
    """For any model: refits from warm starts, each with the bound of its dual point."""

    cdef Level* levels
    cdef Count ready, base_rank
    cdef Refit trial
    cdef Count* position
    cdef double* lines
    cdef double* guess

    def __init__(self, Refitter model, Count depth):
        self.model = model
        self.levels = <Level*>model.arena.allocate(depth + 1, sizeof(Level))
        self.position = model.arena.indices(model.size)
        self.lines = model.arena.floats(model.widest * (model.capacity + model.responses))
        self.guess = model.arena.floats(model.size * model.responses)
        model.allot(&self.trial)

    cdef int allot(self) except -1:
        cdef Level* level = &self.levels[self.ready]
        self.model.allot(&level.own)
        self.model.allot(&level.full)
        level.root = self.model.arena.floats(self.model.capacity * self.model.capacity)
        self.ready += 1
        return 0

    cdef int start(self, Node* root) except -1 nogil:
        cdef Refit* fit = &self.levels[0].own
        if not self.ready:
            with gil:
                self.allot()
            self.model.refit(fit, Aim(1e-11, INFINITY, 0, True, fit.size))
        self.levels[0].source, self.levels[0].retry = -1, root.count
        self.base_rank, root.value, root.rank = fit.rank, fit.bound, 0
        return 0

    cdef void assign(self, const Refit* source, Refit* into) noexcept nogil:
        into.size = source.size
        memcpy(into.held, source.held, source.size * sizeof(Count))
        memcpy(into.x, source.x, source.size * self.model.responses * sizeof(double))

    cdef double relax(self, Node* node, double above, double below) except? -2 nogil:
        cdef Level* level = &self.levels[node.depth]
        cdef Count size = level.own.size, m = self.model.responses, at
        cdef double leaves = 1
        if not (node.fresh and level.source >= 0):
            for at in range(node.count):
                size += width_of(self.model, node.free[at])
            for at in range(min(node.slots, node.count - node.slots)):
                leaves *= (node.count - at) / (at + 1.0)
            leaves *= (level.own.size + node.slots + 8.0) ** 2
            if size > self.model.capacity or node.count > level.retry or (
                node.slots < min(node.count, 3) and 4.0 * size * size > leaves
            ):
                level.source = -1
                return 0
            self.assign(&level.own, &self.trial)
            for at in range(node.count):
                self.model.append(&self.trial, node.free[at])
            if level.source >= 0:
                self.without(&self.levels[level.source], (node.free - 1)[0])
                for at in range(size):
                    copy(self.trial.x + at * m, self.guess + self.trial.held[at] * m, m)
            self.model.refit(&self.trial, Aim(2e-5, above, below, True, level.own.size))
            level.full, self.trial, level.source = self.trial, level.full, node.depth
            if level.full.bound >= above:
                return level.full.bound
            memcpy(level.root, self.model.root, size * size * sizeof(double))
            if level.full.value <= self.model.floor:
                level.retry = node.count - 1 - node.count // 8
        self.choose(node, &self.levels[level.source])
        return self.levels[level.source].full.bound

    cdef void locate(self, const Refit* fit) noexcept nogil:
        cdef Count at
        for at in range(fit.size):
            self.position[fit.held[at]] = at

    cdef void choose(self, Node* node, const Level* level) noexcept nogil:
        """Put first the free group that the quadratic would miss most."""
        cdef Count found = 0, at, g
        cdef double most = -1, cost
        self.locate(&level.full)
        for at in range(node.count):
            g = node.free[at]
            cost = self.model.drop_cost(
                &level.full, level.root, self.position[self.model.starts[g]],
                width_of(self.model, g), self.lines, 0,
            )
            if cost > most:
                most, found = cost, at
        to_front(node.free, found)
        self.model.work += 10.0 * level.full.size * level.full.size

    cdef void without(self, const Level* level, Count g) noexcept nogil:
        """Set `guess` to the quadratic's optimum once a group has left the level's full fit."""
        cdef const Refit* fit = &level.full
        cdef Count n = fit.size, m = self.model.responses, b = width_of(self.model, g), at, i, j, r
        cdef double* line
        self.locate(fit)
        at = self.position[self.model.starts[g]]
        for i in range(b):
            line = self.lines + i * (n + m)
            memset(line, 0, n * sizeof(double))
            for j in range(at + i, n):
                loops.add(line, level.root[j * n + at + i], level.root + j * n, j + 1)
        self.model.drop_cost(fit, level.root, at, b, self.lines, n)
        for j in range(n):
            line = self.guess + fit.held[j] * m
            for r in range(m):
                line[r] = fit.x[j * m + r]
                for i in range(b):
                    line[r] -= self.lines[i * (n + m) + j] * self.lines[i * (n + m) + n + r]

    cdef int hold(self, const Node* node, Count group, Node* child, double above) except -1 nogil:
        if self.ready == child.depth:
            with gil:
                self.allot()
        cdef Level* level = &self.levels[child.depth]
        child.value = self.leaf(node, group, above, &child.rank)
        level.own, self.trial = self.trial, level.own
        level.source = self.levels[node.depth].source
        level.retry = self.levels[node.depth].retry if level.source < 0 else child.count
        return 0

    cdef double leaf(
        self, const Node* node, Count group, double above, Count* rank
    ) except? -2 nogil:
        self.assign(&self.levels[node.depth].own, &self.trial)
        self.model.append(&self.trial, group)
        self.model.refit(&self.trial, Aim(1e-11, above, 0, True, self.trial.size))
        rank[0] = max(self.trial.rank - self.base_rank, node.rank)
        return self.trial.bound
