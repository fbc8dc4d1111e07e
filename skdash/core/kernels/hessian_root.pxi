# Products of columns with a Hessian that ties rows together, through its root: H = B'B.

# A pool's columns are taken about this many at a time, and their rows this many.
cdef Count BATCH = 32, ROOT_CHUNK = 128


cdef class RootProducts:
    """For a `Loss` that is not `is_rowwise`, at the `curvature` that a refitter has evaluated.

    Each method is one pass over the rows, which stores only a chunk of B times the columns.
    """

    cdef Loss loss
    cdef const double* curvature
    cdef const double** pool  # Each variable's column.
    cdef const double** held
    cdef double* held_rows
    cdef double* held_state
    cdef double* batch_rows
    cdef double* pool_state
    cdef double* pool_gradient
    cdef double* squares

    cdef int bind(
        self, Refitter model, Loss loss, const double* columns, const double* curvature
    ) except -1:
        cdef Arena arena = model.arena
        cdef Count j
        self.loss, self.curvature = loss, curvature
        self.pool = <const double**>arena.allocate(model.size, sizeof(double*))
        self.held = <const double**>arena.allocate(model.capacity, sizeof(double*))
        self.held_rows = arena.floats((ROOT_CHUNK + 1) * model.capacity)
        self.batch_rows = arena.floats((ROOT_CHUNK + 1) * max(BATCH, model.widest))
        self.held_state = arena.floats(2 * model.capacity)
        self.pool_state = arena.floats(2 * model.size)
        self.pool_gradient, self.squares = arena.floats(model.size), arena.floats(model.size)
        for j in range(model.size):
            self.pool[j] = columns + j * loss.rows
        return 0

    cdef int next_held(self, Refitter model, const Refit* fit, Count first) noexcept nogil:
        """Set `held_rows` for the chunk from `first` on, and return their number."""
        cdef Count i
        for i in range(fit.size if first == 0 else 0):
            self.held[i], model.neg_gradient[i] = self.pool[fit.held[i]], 0
        return self.loss.hessian_root(
            self.curvature, self.held, fit.size, first, min(first + ROOT_CHUNK, self.loss.rows),
            self.held_state, self.held_rows, model.neg_gradient,
        )

    cdef int linearise(self, Refitter model, const Refit* fit) except -1 nogil:
        """Set the model's `hessian` and `neg_gradient` on the fit's variables, with no ridge."""
        cdef int n = fit.size, made
        cdef Count first = 0, i, j
        cdef double one = 1
        memset(model.hessian, 0, fit.size * fit.size * sizeof(double))
        while n and first < self.loss.rows:
            made, first = self.next_held(model, fit, first), first + ROOT_CHUNK
            dsyrk("U", "N", &n, &made, &one, self.held_rows, &n, &one, model.hessian, &n)
            model.spend(<double>made * n * (n + 30))
        for i in range(n):
            for j in range(i):
                model.hessian[j * n + i] = model.hessian[i * n + j]
        return 0

    cdef int expand(
        self, Refitter model, const Refit* fit, double* cross, double** blocks
    ) except -1 nogil:
        """Add to `cross` and `blocks` what `Refitter.expand` gives, with no ridge."""
        cdef Count first = 0, group, end, b, i, start
        memset(self.pool_gradient, 0, model.size * sizeof(double))
        memset(self.squares, 0, model.size * sizeof(double))
        while first < self.loss.rows:
            self.next_held(model, fit, first)
            group = 0
            while group < model.groups:
                end = group + 1
                while end < model.groups and model.starts[end + 1] - model.starts[group] <= BATCH:
                    end += 1
                self.add_batch(model, fit.size, first, group, end, cross, blocks)
                group = end
            first += ROOT_CHUNK
        for group in range(model.groups):
            b, start = width_of(model, group), model.starts[group]
            for i in range(b):
                blocks[group][i * (b + 1) + i] = self.squares[start + i]
                blocks[group][i * (b + 1) + b] = self.pool_gradient[start + i]
        return 0

    cdef int add_batch(
        self, Refitter model, int held, Count first, Count group, Count end, double* cross,
        double** blocks,
    ) except -1 nogil:
        """Add one chunk's terms for the groups from `group` to `end`."""
        cdef Count start = model.starts[group], t, j
        cdef int count = model.starts[end] - start, size = model.size, b, stride
        cdef double one = 1
        cdef double* rows = self.batch_rows
        cdef double* squares = self.squares + start
        cdef int made = self.loss.hessian_root(
            self.curvature, self.pool + start, count, first,
            min(first + ROOT_CHUNK, self.loss.rows), self.pool_state + 2 * start, rows,
            self.pool_gradient + start,
        )
        if held and count:
            dgemm(
                "N", "T", &count, &held, &made, &one, rows, &count, self.held_rows, &held, &one,
                cross + start, &size,
            )
        for t in range(made):
            for j in range(count):
                squares[j] += rows[t * count + j] * rows[t * count + j]
        for j in range(group, end):
            b, stride = width_of(model, j), width_of(model, j) + 1
            if b > 1:
                dsyrk(
                    "L", "N", &b, &made, &one, rows + model.starts[j] - start, &count, &one,
                    blocks[j], &stride,
                )
        model.spend(<double>made * count * (2 * held + 30))
        return 0
