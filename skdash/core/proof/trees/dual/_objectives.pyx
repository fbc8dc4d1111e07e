"""A loss or a sum of squares on a working set, and the dual point that a fit to it gives."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from skdash.core.kernels._loops cimport loops
from skdash.core.kernels._memory cimport Arena
from skdash.core.losses._loss cimport Ignored, Loss
from skdash.core.proof.trees.dual._columns cimport Columns

from skdash.core.kernels.workspace import SLICE

cdef double POLL_WORK = SLICE
# The work of an exponential and of what goes with it.
cdef double TRANSCENDENTAL = 60
# A pivot is raised by this share, so that a direction without curvature gets no huge step.
cdef double DAMPING = 1e-12
# The most Newton corrections that make a dual point sum to 0.
cdef int CORRECTIONS = 4


cdef class Objective:
    """See the declarations. `stop` is polled in long work, and says whether to abandon it."""

    def __init__(self, scale, Py_ssize_t width, Py_ssize_t capacity, stop):
        self.arena, self.width, self.capacity, self.stop = Arena(), width, capacity, stop
        self.scale, self.next_poll = self.arena.read(scale, len(scale)), POLL_WORK

    cdef int poll(self) except -1 nogil:
        """Whether to stop."""
        if self.work >= self.next_poll:
            self.next_poll = self.work + POLL_WORK
            with gil:
                self.is_stopped = self.stop()
        return self.is_stopped

    cdef int select(self, const Py_ssize_t* index, Py_ssize_t count) except -1 nogil:
        return 0

    cdef double evaluate(self, const double* x, double* neg_gradient) noexcept nogil:
        return INFINITY

    cdef int hessian(self, double* out) except -1 nogil:
        return 0

    cdef double dual_base(self, const double* x, const double* neg_gradient) noexcept nogil:
        return -INFINITY

    cdef int price(self, const Py_ssize_t* index, Py_ssize_t count, double* out) except -1 nogil:
        return 0


cdef class LossObjective(Objective):
    """Any `Loss`. The dual point is its `neg_gradient`, and the base is minus its conjugate there.

    The `columns` are those that the loss takes, times the roots of its weights.
    """

    cdef Loss loss
    cdef Columns columns
    cdef Py_ssize_t rows, lines
    cdef double* working  # (lines, rows): the intercept's column, and then the working set's.
    cdef double* inverse_root
    cdef double* eta
    cdef double* u
    cdef double* curvature
    cdef double* direction
    cdef double* product
    cdef double* table
    cdef double* shift
    cdef double deviance

    def __init__(self, scale, Py_ssize_t capacity, stop, Loss loss, Columns columns, intercept):
        Objective.__init__(self, scale, loss.width, capacity, stop)
        cdef Arena arena = self.arena
        cdef Py_ssize_t i, n = loss.rows, size = loss.rows * loss.width
        self.loss, self.columns, self.rows = loss, columns, n
        self.fixed = loss.width if intercept else 0
        self.working, self.inverse_root = arena.floats((capacity + 1) * n), arena.floats(n)
        self.eta, self.u = arena.floats(size), arena.floats(size)
        self.direction, self.product = arena.floats(size), arena.floats(size)
        self.curvature = arena.floats(loss.curvature_lines * n)
        self.table, self.shift = arena.floats((loss.width + 1) ** 2), arena.floats(loss.width + 1)
        for i in range(n):
            self.working[i], self.inverse_root[i] = 1 / sqrt(loss.mass), 1 / sqrt(loss.weights[i])

    cdef int select(self, const Py_ssize_t* index, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t i, j, n = self.rows, first = self.fixed > 0
        cdef double* column = self.working + first * n
        cdef double scale
        self.index, self.count, self.lines = index, count, first + count
        self.columns.copy(index, count, column)
        for j in range(count):
            scale = self.scale[index[j]]
            for i in range(n):
                column[j * n + i] *= scale * self.inverse_root[i]
        self.work += 3.0 * count * n
        return 0

    cdef double evaluate(self, const double* x, double* neg_gradient) noexcept nogil:
        cdef Py_ssize_t j, a, n = self.rows, width = self.width
        memset(self.eta, 0, width * n * sizeof(double))
        for j in range(self.lines):
            for a in range(width):
                if x[j * width + a] != 0:
                    loops.add(self.eta + a * n, x[j * width + a], self.working + j * n, n)
        self.deviance = self.loss.evaluate(self.eta, Ignored(NULL, 0), self.u, self.curvature)
        for j in range(self.lines):
            for a in range(width):
                neg_gradient[j * width + a] = loops.dot(self.working + j * n, self.u + a * n, n)
        self.work += width * (n * TRANSCENDENTAL + 2.0 * self.lines * (n + 30))
        return self.deviance

    cdef void curve(self, Py_ssize_t line, Py_ssize_t a) noexcept nogil:
        """Set `product` to the Hessian in η times the effect on η of one coefficient."""
        cdef Py_ssize_t n = self.rows
        if self.width > 1:
            memset(self.direction, 0, self.width * n * sizeof(double))
        memcpy(self.direction + a * n, self.working + line * n, n * sizeof(double))
        self.loss.hessian_product(self.curvature, self.direction, self.product)
        self.work += 4.0 * n * self.width

    cdef int hessian(self, double* out) except -1 nogil:
        cdef Py_ssize_t n = self.rows, width = self.width, size = self.lines * width
        cdef Py_ssize_t v, other, j, b
        cdef double entry
        for v in range(size):
            self.curve(v // width, v % width)
            for j in range(v // width + 1):
                for b in range(width):
                    other = j * width + b
                    entry = loops.dot(self.working + j * n, self.product + b * n, n)
                    out[v * size + other] = out[other * size + v] = entry
            self.work += (v + width) * (n + 30.0)
            if self.poll():
                break
        return 0

    cdef bint balance(self, double rounding) noexcept nogil:
        """Make u sum to 0 over the rows, as a Newton step in the intercept would."""
        cdef Py_ssize_t n = self.rows, width = self.width, size = width + 1, i, a, b, _
        cdef double total, worst, largest
        for _ in range(CORRECTIONS):
            total = worst = largest = 0
            for i in range(width * n):
                total += fabs(self.u[i])
            for a in range(width):
                self.table[a * size + width] = loops.dot(self.working, self.u + a * n, n)
                worst = max(worst, fabs(self.table[a * size + width]))
            if worst <= rounding * total * self.working[0]:
                return True
            for a in range(width):
                self.curve(0, a)
                for b in range(width):
                    self.table[a * size + b] = loops.dot(self.working, self.product + b * n, n)
                largest = max(largest, self.table[a * size + a])
            for a in range(width):  # To shift all the classes alike may change nothing.
                self.table[a * size + a] += DAMPING * largest
            self.table[size * size - 1] = 0
            eliminate(self.table, size, width, self.shift)
            self.shift[width] = -1
            substitute(self.table, size, width, self.shift)
            for a in range(width):
                for i in range(n):
                    self.direction[a * n + i] = self.shift[a] * self.working[0]
            self.loss.hessian_product(self.curvature, self.direction, self.product)
            loops.add(self.u, -1, self.product, width * n)
        return False

    cdef double dual_base(self, const double* x, const double* neg_gradient) noexcept nogil:
        """What is left of u's sum counts as rounding in u: its slopes are the columns and η.

        The conjugate may be that of a point near u, whose distance adds to each price's error.
        """
        cdef Py_ssize_t n = self.rows, i, a
        cdef double rounding = (n + 16) * DBL_EPSILON, terms = 0, conjugate
        cdef double* distance = self.direction
        if self.fixed and not self.balance(rounding / 2):
            return -INFINITY
        conjugate = self.loss.conjugate_near(
            self.eta, self.deviance, self.curvature, self.u, distance
        )
        for a in range(self.width):
            for i in range(n):
                terms += fabs(self.u[a * n + i]) * (1 + fabs(self.eta[a * n + i]))
                self.product[a * n + i] = self.u[a * n + i] * self.inverse_root[i]
                distance[a * n + i] *= self.inverse_root[i]
        self.price_error = self.columns.magnitude * (
            2 * rounding * sqrt(loops.dot(self.product, self.product, self.width * n))
            + (1 + rounding) * sqrt(loops.dot(distance, distance, self.width * n))
        )
        self.work += 2 * TRANSCENDENTAL * n * self.width
        return -conjugate - rounding * (fabs(conjugate) + 2 * terms)

    cdef int price(self, const Py_ssize_t* index, Py_ssize_t count, double* out) except -1 nogil:
        self.work += self.columns.products(index, count, self.product, self.width, out)
        return 0


cdef class Squares(Objective):
    """constant − 2·linear'x + x'Gx for each response, from the Gram matrix G of the working set.

    The dual point is the residual. Its base is constant − x'Gx, and its prices are linear − Gx.
    `error` is what rounding may add to an entry of G, for columns of length 1.
    """

    cdef const double* linear
    cdef double constant, error
    cdef double* gram
    cdef double* by_response  # (width, count): x, or at a dual point x for columns of length 1.

    def __init__(self, scale, Py_ssize_t capacity, stop, linear, double constant, double error):
        Objective.__init__(self, scale, linear.shape[1], capacity, stop)
        self.linear, self.constant = self.arena.read(linear, linear.size), constant
        self.error = error + (capacity + 16) * DBL_EPSILON
        self.gram = self.arena.floats(capacity * capacity)
        self.by_response = self.arena.floats(capacity * self.width)

    cdef double evaluate(self, const double* x, double* neg_gradient) noexcept nogil:
        cdef Py_ssize_t m = self.count, width = self.width, j, a, v
        cdef double total = self.constant, linear
        for a in range(width):
            for j in range(m):
                self.by_response[j] = x[j * width + a]
            for j in range(m):
                v = j * width + a
                linear = self.linear[self.index[j] * width + a] * self.scale[self.index[j]]
                neg_gradient[v] = linear - loops.dot(self.gram + j * m, self.by_response, m)
                total -= x[v] * (linear + neg_gradient[v])
        self.work += width * m * (m + 40.0)
        return total

    cdef int hessian(self, double* out) except -1 nogil:
        cdef Py_ssize_t m = self.count, width = self.width, size = m * width, i, j, a
        memset(out, 0, size * size * sizeof(double))
        for i in range(m):
            for a in range(width):
                for j in range(m):
                    out[(i * width + a) * size + j * width + a] = self.gram[i * m + j]
        self.work += 2.0 * size * size
        return 0

    cdef double dual_base(self, const double* x, const double* neg_gradient) noexcept nogil:
        cdef Py_ssize_t m = self.count, width = self.width, j, a, v
        cdef double base = self.constant, length = sqrt(self.constant), unscaled
        for j in range(m):
            for a in range(width):
                v = j * width + a
                self.by_response[a * m + j] = unscaled = x[v] * self.scale[self.index[j]]
                base -= unscaled * self.linear[self.index[j] * width + a] - x[v] * neg_gradient[v]
                length += fabs(unscaled)
        self.price_error = self.error * length
        # In a Gram matrix that has the ridge added, the diagonal is rounded relative to that.
        return base - self.error * (length * length + loops.dot(x, x, m * width))


cdef class GramSquares(Squares):
    """Σ is a dense matrix: G plus the ridge. The rows of the data are never read."""

    cdef const double* matrix
    cdef Py_ssize_t size

    def __init__(self, scale, capacity, stop, linear, constant, error, matrix):
        Squares.__init__(self, scale, capacity, stop, linear, constant, error)
        self.matrix, self.size = self.arena.read(matrix, matrix.size), len(matrix)

    cdef inline double entry(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        if i == j:
            return self.matrix[i * self.size + j] - 1 / (self.scale[i] * self.scale[i])
        return self.matrix[i * self.size + j]

    cdef int select(self, const Py_ssize_t* index, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t i, j
        self.index, self.count = index, count
        for i in range(count):
            for j in range(count):
                self.gram[i * count + j] = (
                    self.entry(index[i], index[j]) * self.scale[index[i]] * self.scale[index[j]]
                )
        self.work += 8.0 * count * count
        return 0

    cdef int price(self, const Py_ssize_t* index, Py_ssize_t count, double* out) except -1 nogil:
        cdef Py_ssize_t m = self.count, width = self.width, i, j, a
        cdef double x
        for a in range(width):
            for i in range(count):
                out[i * width + a] = self.linear[index[i] * width + a]
            for j in range(m):
                x = self.by_response[a * m + j]
                if x != 0:
                    for i in range(count):
                        out[i * width + a] -= x * self.entry(self.index[j], index[i])
        self.work += 4.0 * width * m * count
        return 0


cdef class FactorSquares(Squares):
    """G is known by its `columns`."""

    cdef Columns columns
    cdef double* working
    cdef double* fitted

    def __init__(self, scale, capacity, stop, linear, constant, error, Columns columns):
        error += (columns.rows + 16) * DBL_EPSILON * columns.magnitude
        Squares.__init__(self, scale, capacity, stop, linear, constant, error)
        self.columns, self.working = columns, self.arena.floats(capacity * columns.rows)
        self.fitted = self.arena.floats(self.width * columns.rows)

    cdef int select(self, const Py_ssize_t* index, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t n = self.columns.rows, i, j
        cdef double entry
        self.index, self.count = index, count
        self.columns.copy(index, count, self.working)
        for i in range(count):
            for j in range(i + 1):
                entry = loops.dot(self.working + i * n, self.working + j * n, n)
                entry *= self.scale[index[i]] * self.scale[index[j]]
                self.gram[i * count + j] = self.gram[j * count + i] = entry
            self.work += (i + 3) * (n + 30.0)
            if self.poll():
                break
        return 0

    cdef int price(self, const Py_ssize_t* index, Py_ssize_t count, double* out) except -1 nogil:
        cdef Py_ssize_t n = self.columns.rows, m = self.count, width = self.width, i, a
        memset(self.fitted, 0, width * n * sizeof(double))
        for a in range(width):
            loops.add_rows(self.fitted + a * n, self.by_response + a * m, self.working, n, m, n)
        self.work += width * m * n + self.columns.products(index, count, self.fitted, width, out)
        for i in range(count):
            for a in range(width):
                out[i * width + a] = self.linear[index[i] * width + a] - out[i * width + a]
        return 0


cdef void eliminate(
    double* table, Py_ssize_t size, Py_ssize_t count, double* storage
) noexcept nogil:
    """Eliminate the first `count` variables of a symmetric table, in its upper triangle (LDL').

    The other rows become the Schur complement.
    """
    cdef Py_ssize_t i, r, above
    cdef double* row
    cdef double least
    for i in range(size):
        row, above = table + i * size + i, min(i, count)
        least = DAMPING * fabs(row[0]) + 1e-300
        for r in range(above):
            storage[r] = -table[r * size + i] / table[r * size + r]
        loops.add_rows(row, storage, table + i, size, above, size - i)
        row[0] = max(row[0], least)


cdef void substitute(
    const double* table, Py_ssize_t size, Py_ssize_t count, double* solution
) noexcept nogil:
    """After `eliminate`, set the first `count` entries so that table @ solution is 0 there."""
    cdef Py_ssize_t i
    cdef const double* row
    for i in range(count - 1, -1, -1):
        row = table + i * size + i
        solution[i] = -loops.dot(row + 1, solution + i + 1, size - i - 1) / row[0]
