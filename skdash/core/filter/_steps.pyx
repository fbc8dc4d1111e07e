"""The paper's Algorithm 1, which is `Round.run`, and the small ridge solves that it calls.

The paper is Cheng's DASH (arXiv:2606.20141). Its steps are those of Frank and Wolfe (1956).
"""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemv, dsyrk
from scipy.linalg.cython_lapack cimport dposv

import numpy as np

from skdash.core.kernels._loops cimport loops
from skdash.core.kernels._memory cimport Arena, as_array

# Gradients this close, relative to their size, are tied. One this far below the largest is 0.
cdef double TIE = 1e-6, ZERO = 1e-18
cdef enum:
    BLOCK = 64


cdef class Round:
    """A round of `length` steps. The `forced` candidates stay at t = 1, and the rest share k.

    `attention` has a row before each step and one after the last. `picked` marks every candidate
    that a vertex has held.
    """

    cdef readonly object attention, gradients, picked
    cdef readonly Py_ssize_t steps
    cdef Py_ssize_t k, size
    cdef Arena arena
    cdef const char* forced
    cdef char* is_picked
    cdef double* heap
    cdef double* shift
    cdef double* vertex

    def __init__(self, forced, Py_ssize_t k, Py_ssize_t length):
        self.k, self.size, self.arena = k, len(forced), Arena()
        self.attention = np.empty((length + 1, self.size))
        self.attention[0] = np.where(forced, 1.0, k / <double>np.count_nonzero(~forced))
        self.gradients, self.picked = np.empty((length, self.size)), forced.copy()
        self.forced = <char*>self.arena.address(forced, "bool", self.size)
        self.is_picked = <char*>self.arena.address(self.picked, "bool", self.size, True)
        self.heap, self.shift = self.arena.floats(k), self.arena.floats(self.size)
        self.vertex = self.arena.floats(self.size)

    def run(self, Solver solver, double delta, double step_size, poll):
        """Algorithm 1, the Frank-Wolfe filter. `poll` may raise, and `steps` are then done.

        The loop ends when the attention of a candidate that was never picked has halved, so the
        paper's set K of discarded candidates is those that are not `picked`.
        """
        cdef Py_ssize_t _, p = self.size
        cdef double* t = self.arena.write(self.attention, self.attention.size)
        cdef double* gradient = self.arena.write(self.gradients, self.gradients.size)
        for _ in range(len(self.gradients)):
            poll()
            self.solve_relaxation(solver, t, delta)  # Solve P1.4.1 at t.
            self.set_gradient(gradient, solver.w, t, delta)  # ∇f*(t), by Theorem 3.
            self.choose_vertex(gradient)  # s is 1 at the k smallest entries of the gradient.
            self.move_to_vertex(t + p, t, step_size)  # t ← (1 − α)t + αs.
            t, gradient, self.steps = t + p, gradient + p, self.steps + 1

    cdef int solve_relaxation(self, Solver solver, const double* t, double delta) except -1:
        """In w = Tx it is a ridge problem, with δ(1/t² − 1) added to the diagonal of Σ."""
        cdef Py_ssize_t j
        for j in range(self.size):
            self.shift[j] = delta / (t[j] * t[j]) - delta
        return solver.solve(self.shift)

    cdef void set_gradient(
        self, double* gradient, const double* w, const double* t, double delta
    ) noexcept nogil:
        """As w is stationary, Theorem 3 reduces to −2δw²/t³."""
        cdef Py_ssize_t j
        for j in range(self.size):
            gradient[j] = -2 * delta * w[j] * w[j] / (t[j] * t[j] * t[j])

    cdef void move_to_vertex(self, double* moved, const double* t, double step_size) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.size):
            moved[j] = t[j] + step_size * (self.vertex[j] - t[j])
            self.is_picked[j] |= self.vertex[j] > 0

    cdef void choose_vertex(self, const double* gradient) noexcept nogil:
        """Hold the forced and the k smallest others. A tie within rounding goes to the first."""
        cdef Py_ssize_t j, left = self.k
        cdef double least = 0
        for j in range(self.k):
            self.heap[j] = INFINITY
        for j in range(self.size):
            if gradient[j] < self.heap[0] and not self.forced[j]:
                replace_largest(self.heap, self.k, gradient[j])
                least = min(least, gradient[j])
        cdef double last = self.heap[0], margin = -TIE * last - ZERO * least
        for j in range(self.size):
            self.vertex[j] = self.forced[j] or gradient[j] < last - margin
            left -= self.vertex[j] > 0 and not self.forced[j]
        for j in range(self.size):
            if left > 0 and not self.vertex[j] and not gradient[j] > last + margin:
                self.vertex[j], left = 1, left - 1


cdef void replace_largest(double* heap, Py_ssize_t n, double value) noexcept nogil:
    cdef Py_ssize_t at = 0, child = 1
    while child < n:
        child += child + 1 < n and heap[child + 1] > heap[child]
        if heap[child] <= value:
            break
        heap[at], at, child = heap[child], child, 2 * child + 1
    heap[at] = value


cdef class Solver:
    """Finds the relaxation's w for a shift by calling `function`, which returns (w, ν, ...)."""

    cdef Arena arena
    cdef object function, returned
    cdef int size
    cdef double* w

    def __init__(self, function, int size):
        self.function, self.size, self.arena = function, size, Arena()
        self.w = self.arena.floats(size)

    @property
    def last(self):
        """The last solution, as `function` returns it."""
        return self.returned

    cdef int solve(self, const double* shift) except -1:
        cdef Arena arena = Arena()
        self.returned = self.function(as_array(shift, self.size, "float64"))
        w = np.ascontiguousarray(self.returned[0])
        memcpy(self.w, arena.read(w, self.size), self.size * sizeof(double))
        return 0


cdef class DenseSolver(Solver):
    """The closed form by Cholesky's factorisation. `function` takes over where that fails.

    `sides` has μ and then the rows of A, and `least` is the least shift.
    """

    cdef int count
    cdef const double* matrix
    cdef const double* sides
    cdef const double* target
    cdef const double* least
    cdef double* square
    cdef double* solved
    cdef double* schur
    cdef double* nu

    def __init__(self, function, matrix, sides, target, least):
        Solver.__init__(self, function, len(least))
        cdef Arena arena = self.arena
        self.count, self.matrix = len(sides), arena.read(matrix, matrix.size)
        self.sides, self.least = arena.read(sides, sides.size), arena.read(least, self.size)
        self.target, self.nu = arena.read(target, self.count - 1), arena.floats(self.count)
        self.square, self.solved = arena.floats(matrix.size), arena.floats(sides.size)
        self.schur = arena.floats(self.count * self.count)

    @property
    def last(self):
        if self.returned is not None:
            return self.returned
        return as_array(self.w, self.size, "float64"), as_array(self.nu, self.count - 1, "float64")

    cdef int solve(self, const double* shift) except -1:
        cdef bint done
        with nogil:
            done = self.solve_sides(shift) and self.meet_rows()
        self.returned = None
        return 0 if done else Solver.solve(self, shift)

    cdef bint solve_sides(self, const double* shift) noexcept nogil:
        """solved = H⁻¹[μ, A'], where H = Σ + diag(shift)."""
        cdef int failed, p = self.size
        cdef Py_ssize_t j
        memcpy(self.square, self.matrix, sizeof(double) * p * p)
        memcpy(self.solved, self.sides, sizeof(double) * self.count * p)
        for j in range(p):
            self.square[j * p + j] += max(shift[j], self.least[j])
        dposv("L", &p, &self.count, self.square, &p, self.solved, &p, &failed)
        return not failed

    cdef bint meet_rows(self) noexcept nogil:
        """w = H⁻¹(μ − A'ν) / 2 with A w = target."""
        cdef int failed = 0, one = 1, m = self.count - 1
        cdef Py_ssize_t r, c, p = self.size
        for r in range(m):
            self.nu[r] = loops.dot(self.sides + (r + 1) * p, self.solved, p) - 2 * self.target[r]
            for c in range(r + 1):
                self.schur[r * m + c] = loops.dot(
                    self.sides + (r + 1) * p, self.solved + (c + 1) * p, p
                )
        if m:
            dposv("U", &m, &one, self.schur, &m, self.nu, &m, &failed)
        for c in range(p):
            self.w[c] = self.solved[c] / 2
        for r in range(m):
            loops.add(self.w, -self.nu[r] / 2, self.solved + (r + 1) * p, p)
        return not failed and loops.dot(self.w, self.w, p) < INFINITY


cdef class FactorSolver(DenseSolver):
    """The same for Σ = G'G + specific · I, by the formula of Woodbury (1950).

    With W = 1 / (specific + shift), the candidates that were never picked share the least W. So
    G W G' is a multiple of G G', and a term for each picked candidate.
    """

    cdef int rank
    cdef bint by_rows
    cdef const double* factor
    cdef double specific
    cdef double* weight
    cdef double* block
    cdef double* projected
    cdef double* small

    def __init__(self, function, factor, double specific, sides, target, least):
        DenseSolver.__init__(self, function, factor @ factor.T, sides, target, least)
        cdef Arena arena = self.arena
        self.rank, self.specific, self.by_rows = len(factor), specific, factor.flags.c_contiguous
        self.factor = arena.read(factor if self.by_rows else factor.T, factor.size)
        self.weight, self.block = arena.floats(self.size), arena.floats(BLOCK * self.rank)
        self.projected = arena.write(sides @ factor.T, self.count * self.rank)
        self.small = arena.floats(self.count * self.rank)

    cdef bint solve_sides(self, const double* shift) noexcept nogil:
        cdef int failed, step = 1, p = self.size, n = self.rank
        cdef Py_ssize_t j, c
        cdef double minus = -1, one = 1, common = INFINITY
        cdef double* x
        for j in range(p):
            self.weight[j] = 1 / (self.specific + max(shift[j], self.least[j]))
            common = min(common, self.weight[j])
        self.weigh(common)
        dposv("L", &n, &self.count, self.square, &n, self.small, &n, &failed)
        memcpy(self.solved, self.sides, sizeof(double) * self.count * p)
        for c in range(self.count):
            x = self.solved + c * p
            if self.by_rows:
                dgemv(
                    "N", &p, &n, &minus, <double*>self.factor, &p, self.small + c * n, &step, &one,
                    x, &step,
                )
            else:
                dgemv(
                    "T", &n, &p, &minus, <double*>self.factor, &n, self.small + c * n, &step, &one,
                    x, &step,
                )
            for j in range(p):
                x[j] *= self.weight[j]
        return not failed

    cdef void weigh(self, double common) noexcept nogil:
        """square = I + G W G', and small = G W [μ, A']."""
        cdef int filled = 0, n = self.rank
        cdef Py_ssize_t j, r, p = self.size
        cdef double root, one = 1
        cdef double* column
        for j in range(<Py_ssize_t>n * n):
            self.square[j] = common * self.matrix[j]
        for j in range(n):
            self.square[j * n + j] += 1
        for j in range(self.count * n):
            self.small[j] = common * self.projected[j]
        for j in range(p):
            if self.weight[j] > common:
                root, column = sqrt(self.weight[j] - common), self.block + filled * n
                for r in range(n):
                    column[r] = root * self.factor[r * p + j if self.by_rows else j * n + r]
                for r in range(self.count):
                    loops.add(self.small + r * n, root * self.sides[r * p + j], column, n)
                filled += 1
            if filled == BLOCK or (filled and j == p - 1):
                dsyrk("L", "N", &n, &filled, &one, self.block, &n, &one, self.square, &n)
                filled = 0
