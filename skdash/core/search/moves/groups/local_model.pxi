# The objective's quadratic at a fit, on which the walk scores its moves. For a loss that is not
# quadratic, a gain is Rao's (1948) score statistic, and a cost is Wald's (1943).

# A variable is spanned when the others leave less than this share of its curvature.
cdef double SPANNED = 1e-11


cdef class LocalModel:
    """What each group would gain or cost, with the fit's own variables optimised again."""

    cdef Refitter model
    cdef Count* position  # Of each variable in the fit, or `NOBODY`.
    cdef double** blocks  # [H | neg_gradient] of each group: as it is, and given the fit.
    cdef double** reduced
    cdef double* root  # W, where W'W is the inverse of H on the fit's variables.
    cdef double* cross  # The fit's rows of H.
    cdef double* half  # (W·cross)'
    cdef double* link  # W'W·cross
    cdef double* lines  # The whitened rows of `link` and of x, for the group that would leave.
    cdef double* block
    cdef double* spanned  # For each variable, the curvature at which it counts as spanned.
    cdef double* squared_gradient  # For a group of one variable, summed over the responses.
    cdef double* gains  # Of each group, if it came in by itself.

    def __init__(self, Refitter model):
        cdef Arena arena = model.arena
        cdef Count groups = model.groups, m = model.responses, size = model.size, total = 0, g
        self.model, self.position = model, arena.indices(size)
        self.root = arena.floats(model.capacity * model.capacity)
        self.cross = arena.floats(model.capacity * size)
        self.half = arena.floats(model.capacity * size)
        self.link = arena.floats(model.capacity * size)
        self.lines = arena.floats(model.widest * (size + m))
        self.block = arena.floats(model.widest * (model.widest + m + 1))
        self.spanned, self.squared_gradient = arena.floats(size), arena.floats(groups)
        self.gains = arena.floats(groups)
        self.blocks = <double**>arena.allocate(2 * groups, sizeof(double*))
        self.reduced = self.blocks + groups
        for g in range(groups):
            total += width_of(model, g) * (width_of(model, g) + m)
        cdef double* storage = arena.floats(2 * total)
        memset(storage, 0, 2 * total * sizeof(double))
        for g in range(groups):
            self.blocks[g], self.reduced[g] = storage, storage + total
            storage += width_of(model, g) * (width_of(model, g) + m)

    cdef void clear(self) noexcept nogil:
        """Have no variable in the fit."""
        cdef Count i
        for i in range(self.model.size):
            self.position[i] = NOBODY

    cdef int reduce(self, const Refit* fit, const char* held) except -1 nogil:
        """Make the quadratic at a fit to the groups that are marked as `held`."""
        cdef Count n = fit.size, m = self.model.responses, size = self.model.size, i, j, g, b, first
        self.model.expand(fit, self.cross, self.blocks)
        self.clear()
        for i in range(n):
            self.position[fit.held[i]] = i
            self.model.moving[i] = self.model.lower == NULL or (
                loops.dot(fit.x + i * m, fit.x + i * m, m) > 0
            )
            for j in range(n):
                self.model.hessian[i * n + j] = self.cross[i * size + fit.held[j]]
        self.model.invert(self.model.hessian, n, self.model.moving)
        memcpy(self.root, self.model.root, n * n * sizeof(double))
        # With a row for each variable of the pool, a group's products are of adjacent rows.
        for i in range(n):
            for j in range(n):
                self.model.triangle[j * n + i] = self.model.root[i * n + j]
        if n:
            multiply(self.half, self.cross, self.model.triangle, size, n, n, True)
            multiply(self.model.hessian, self.model.root, self.model.root, n, n, n, True)
            multiply(self.link, self.model.hessian, self.cross, n, n, size, False)
        for g in range(self.model.groups):
            b, first = width_of(self.model, g), self.model.starts[g]
            memcpy(self.reduced[g], self.blocks[g], b * (b + m) * sizeof(double))
            for i in range(b):
                self.spanned[first + i] = SPANNED * self.blocks[g][i * (b + m) + i]
                for j in range(i, b):
                    self.reduced[g][i * (b + m) + j] -= loops.dot(
                        self.half + (first + i) * n, self.half + (first + j) * n, n
                    )
            if b == 1:
                self.squared_gradient[g] = loops.dot(self.reduced[g] + 1, self.reduced[g] + 1, m)
            self.gains[g] = 0 if held[g] else self.gain(g, 0)
        self.model.spend(size * (4.0 * n * n + (self.model.widest + 2) * (n + 40)) + 3000)
        return 0

    cdef double release(self, const Refit* fit, Count at, Count b) noexcept nogil:
        """What it costs to drop the fit's b variables from `at` on. It puts them in `lines`."""
        cdef Count size = self.model.size, t
        for t in range(b):
            copy(self.lines + t * (size + self.model.responses), self.link + (at + t) * size, size)
        return self.model.drop_cost(fit, self.root, at, b, self.lines, size)

    cdef double gain(self, Count g, Count released) noexcept nogil:
        """What a group gains by coming in, once the first `released` of `lines` have left."""
        cdef Count b = width_of(self.model, g), m = self.model.responses, size = self.model.size, i
        cdef Count first = self.model.starts[g]
        cdef double gain = 0
        memcpy(self.block, self.reduced[g], b * (b + m) * sizeof(double))
        add_squares(
            self.block, b, m, 1, self.lines + first, size + m, self.lines + size, size + m, released
        )
        if self.model.lower != NULL:
            return self.bounded_gain(first, b)
        for i in range(b):
            if self.block[i * (b + m) + i] > self.spanned[first + i]:
                gain += eliminate(self.block, b, b + m, i)
        return gain

    cdef double bounded_gain(self, Count first, Count b) noexcept nogil:
        """The gain of `block` within the bounds, as a few sweeps of coordinate descent have it."""
        cdef Count width = b + self.model.responses, r, i, j
        cdef double* x = self.block + b * width
        cdef double gain = 0, neg_gradient, own, to
        for r in range(b, width):
            memset(x, 0, b * sizeof(double))
            for _ in range(1 if b == 1 else 6):
                for i in range(b):
                    neg_gradient, own = self.block[i * width + r], self.block[i * width + i]
                    for j in range(b):
                        neg_gradient -= self.block[min(i, j) * width + max(i, j)] * x[j]
                    to = x[i] + (neg_gradient / own if own > self.spanned[first + i] else 0)
                    to = min(max(to, self.model.lower[first + i]), self.model.upper[first + i])
                    gain += (to - x[i]) * (2 * neg_gradient - own * (to - x[i]))
                    x[i] = to
        return gain

    cdef int predict(
        self, Refit* fit, const Refit* present, Count leaving, Count entering
    ) except -1 nogil:
        """Take the fit after a move to the quadratic's optimum, which saves its refit a step."""
        cdef Count n = fit.size, size = self.model.size, i, j, u, v
        cdef Count b = 0 if entering == NOBODY else width_of(self.model, entering), old = n - b
        cdef double* hessian = self.model.hessian
        cdef double* neg_gradient = self.model.neg_gradient
        for i in range(n):
            u = fit.held[i]
            neg_gradient[i] = 0 if i < old else self.blocks[entering][(i - old) * (b + 1) + b]
            for j in range(i + 1):
                hessian[i * n + j] = hessian[j * n + i] = (
                    self.cross[self.position[fit.held[j]] * size + u] if j < old
                    else self.blocks[entering][(j - old) * (b + 1) + i - old]
                )
            if leaving != NOBODY:
                for v in range(self.model.starts[leaving], self.model.starts[leaving + 1]):
                    j = self.position[v]
                    neg_gradient[i] += self.cross[j * size + u] * present.x[j]
        self.model.confine(fit, n)
        self.model.solve(fit, 0)
        loops.add(fit.x, 1, self.model.step, n)
        self.model.is_primed = True
        return 0
