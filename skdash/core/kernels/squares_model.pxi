# A sum of squares as a `Refitter`.

cdef class SquaresRefitter(Refitter):
    """total − 2·target'x + x'Hx for each response. H is given, or is FF' + diag(ridge).

    `error` is what rounding may have added to x'Hx, relative to its diagonal terms.
    """

    cdef double* gram
    cdef char* known
    cdef const double* factor
    cdef const double* ridge
    cdef const double* target
    cdef double** own
    cdef double* gradients
    cdef Count rows
    cdef double total, error

    def __init__(self, pool, gram, factor, ridge, target, double total, double error, expired):
        Refitter.__init__(self, pool, target.shape[1], expired)
        cdef Count size = self.size, group, b, i, j, first
        self.total, self.error, self.is_exact = total, error, self.lower == NULL
        self.floor, self.is_quadratic = 1e-13 * total, True
        self.target = self.arena.read(target, size * self.responses)
        self.gradients = self.arena.floats(size * self.responses)
        self.known = <char*>self.arena.allocate(size, 1)
        memset(self.known, gram is not None, size)
        if gram is None:  # Its rows are made when they are first needed.
            self.gram, self.rows = self.arena.floats(size * size), factor.shape[1]
            self.factor = self.arena.read(factor, size * self.rows)
            self.ridge = self.arena.read(ridge, size)
        else:
            self.gram = self.arena.write(gram, size * size)
        self.own = <double**>self.arena.allocate(self.groups, sizeof(double*))
        cdef double* storage = self.arena.floats(np.square(np.diff(pool.starts)).sum())
        for group in range(self.groups):
            b, first, self.own[group] = width_of(self, group), self.starts[group], storage
            for i in range(b):
                for j in range(i, b):
                    storage[i * b + j] = self.entry(first + i, first + j)
            storage += b * b

    cdef inline double entry(self, Count i, Count j) noexcept nogil:
        if self.known[i]:
            return self.gram[i * self.size + j]
        cdef Count n = self.rows
        return loops.dot(self.factor + i * n, self.factor + j * n, n) + (i == j) * self.ridge[i]

    cdef const double* row(self, Count i) noexcept nogil:
        cdef Count j
        if not self.known[i]:
            for j in range(self.size):
                self.gram[i * self.size + j] = self.entry(i, j)
            self.known[i] = True
            self.polled -= 2.0 * self.size * self.rows  # Not as work, which has to repeat exactly.
        return self.gram + i * self.size

    cdef int refit(self, Refit* fit, Aim aim) except -1 nogil:
        cdef Count n = fit.size, m = self.responses, i, j
        cdef double value = self.total, terms = self.total
        cdef const double* line
        for i in range(n):
            line = self.row(fit.held[i])
            for j in range(n):
                self.hessian[i * n + j] = line[fit.held[j]]
            memcpy(self.neg_gradient + i * m, self.target + fit.held[i] * m, m * sizeof(double))
        if self.is_exact:
            memset(fit.x, 0, n * m * sizeof(double))
        elif n:
            self.confine(fit, aim.firm)
            multiply(self.step, self.hessian, fit.x, n, n, m, False)
            value += (
                loops.dot(fit.x, self.step, n * m) - 2 * loops.dot(fit.x, self.neg_gradient, n * m)
            )
            loops.add(self.neg_gradient, -1, self.step, n * m)
            for i in range(n):
                terms += self.hessian[i * n + i] * loops.dot(fit.x + i * m, fit.x + i * m, m)
        fit.value = value - self.solve(fit, 4e-15 * sqrt(terms))
        loops.add(fit.x, 1, self.step, n * m)
        self.confine(fit, aim.firm)
        for i in range(n):
            terms += self.hessian[i * n + i] * loops.dot(fit.x + i * m, fit.x + i * m, m)
        fit.bound = fit.value - 2 * self.error * terms if self.trusted else -INFINITY
        self.spend(6.0 * n * n * m + 3000)
        return 0

    cdef int expand(self, const Refit* fit, double* cross, double** blocks) except -1 nogil:
        cdef Count n = fit.size, m = self.responses, size = self.size, group, b, i, j, at
        cdef double* line
        for i in range(n):
            memcpy(cross + i * size, self.row(fit.held[i]), size * sizeof(double))
        multiply(self.gradients, cross, fit.x, size, n, m, True)
        for group in range(self.groups):
            b = width_of(self, group)
            for i in range(b):
                line, at = blocks[group] + i * (b + m), (self.starts[group] + i) * m
                for j in range(i, b):
                    line[j] = self.own[group][i * b + j]
                for j in range(m):
                    line[b + j] = self.target[at + j] - self.gradients[at + j]
        self.spend(size * (2.0 * n * m + 4 * n + 10 * m))
        return 0
