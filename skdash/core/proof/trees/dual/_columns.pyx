"""The columns of a design, read as they are stored: dense, sparse, or scaled on the fly."""

from libc.string cimport memcpy

from skdash.core.kernels._loops cimport loops
from skdash.core.kernels._memory cimport Arena, as_array

import numpy as np

# The work of a call into numpy.
cdef double CALL = 2e5
# An X that is centred on the fly has no mean of more than half this many times a column's spread.
cdef double OFF_CENTRE = 2e3


cdef class Columns:
    """See the declarations."""

    cdef int copy(self, const Py_ssize_t* index, Py_ssize_t count, double* out) except -1 nogil:
        return 0

    cdef double products(
        self, const Py_ssize_t* index, Py_ssize_t count, const double* vectors, Py_ssize_t width,
        double* out,
    ) except -1 nogil:
        return 0


cdef class DenseColumns(Columns):
    """An array, one column after another."""

    cdef const double* entries

    def __init__(self, sigma):
        self.arena, self.rows, self.magnitude = Arena(), sigma.rank, 1
        self.entries = self.arena.read(np.ascontiguousarray(sigma.factor.T), sigma.factor.size)

    cdef int copy(self, const Py_ssize_t* index, Py_ssize_t count, double* out) except -1 nogil:
        cdef Py_ssize_t i, n = self.rows
        for i in range(count):
            memcpy(out + i * n, self.entries + index[i] * n, n * sizeof(double))
        return 0

    cdef double products(
        self, const Py_ssize_t* index, Py_ssize_t count, const double* vectors, Py_ssize_t width,
        double* out,
    ) except -1 nogil:
        cdef Py_ssize_t i, a, n = self.rows
        for i in range(count):
            for a in range(width):
                out[i * width + a] = loops.dot(self.entries + index[i] * n, vectors + a * n, n)
        return count * width * (n + 30.0)


cdef class SparseColumns(Columns):
    """A CSC matrix less outer(left, right)."""

    cdef const Py_ssize_t* starts
    cdef const Py_ssize_t* row_of
    cdef const double* entries
    cdef const double* left
    cdef const double* right

    def __init__(self, sigma):
        cdef Arena arena = Arena()
        matrix, (n, p) = sigma.factor, sigma.factor.shape
        left, right = sigma.offset or (np.zeros(n), np.zeros(p))
        self.arena, self.rows = arena, n
        self.magnitude = 1 + 2 * np.linalg.norm(left) * np.abs(right).max()
        starts, row_of = np.asarray(matrix.indptr, np.intp), np.asarray(matrix.indices, np.intp)
        self.starts = <const Py_ssize_t*>arena.address(starts, "intp", p + 1)
        self.row_of = <const Py_ssize_t*>arena.address(row_of, "intp", len(row_of))
        self.entries = arena.read(matrix.data, len(row_of))
        self.left, self.right = arena.read(left, n), arena.read(right, p)

    cdef int copy(self, const Py_ssize_t* index, Py_ssize_t count, double* out) except -1 nogil:
        cdef Py_ssize_t i, j, at, n = self.rows
        for i in range(count):
            j = index[i]
            for at in range(n):
                out[i * n + at] = -self.left[at] * self.right[j]
            for at in range(self.starts[j], self.starts[j + 1]):
                out[i * n + self.row_of[at]] += self.entries[at]
        return 0

    cdef double products(
        self, const Py_ssize_t* index, Py_ssize_t count, const double* vectors, Py_ssize_t width,
        double* out,
    ) except -1 nogil:
        cdef Py_ssize_t i, j, a, at, n = self.rows
        cdef double along, total, work = 0
        for a in range(width):
            along = loops.dot(self.left, vectors + a * n, n)
            for i in range(count):
                j, total = index[i], 0
                for at in range(self.starts[j], self.starts[j + 1]):
                    total += self.entries[at] * vectors[a * n + self.row_of[at]]
                out[i * width + a] = total - along * self.right[j]
                work += 30 + 5 * (self.starts[j + 1] - self.starts[j])
        return work


cdef class ImplicitColumns(Columns):
    """Those of any `LowRank`, through its methods. So a large X is used in place."""

    cdef object sigma

    def __init__(self, sigma):
        self.sigma, self.rows, self.magnitude = sigma, sigma.rank, OFF_CENTRE

    cdef int copy(self, const Py_ssize_t* index, Py_ssize_t count, double* out) except -1 nogil:
        with gil:
            _store(self.sigma.columns(as_array(index, count, "intp")).factor.T, out)
        return 0

    cdef double products(
        self, const Py_ssize_t* index, Py_ssize_t count, const double* vectors, Py_ssize_t width,
        double* out,
    ) except -1 nogil:
        with gil:
            chosen, sigma = as_array(index, count, "intp"), self.sigma
            z = as_array(vectors, width * self.rows, "float64").reshape(width, -1).T
            if 20 * count < sigma.size:  # To gather a column takes as long as 20 products.
                _store(sigma.columns(chosen).lift(z), out)
                return CALL + 20.0 * count * self.rows * width
            _store(sigma.lift(z)[chosen], out)
            return CALL + 1.0 * sigma.size * self.rows * width


cdef int _store(array, double* out) except -1:
    cdef Arena arena = Arena()
    if array.size:
        array = np.ascontiguousarray(array, float)
        memcpy(out, arena.read(array, array.size), array.nbytes)
    return 0
