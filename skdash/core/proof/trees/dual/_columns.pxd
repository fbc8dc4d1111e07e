# The weighted, centred columns of unit length: the G of a `LowRank`. Threads can share them.

from skdash.core.kernels._memory cimport Arena


cdef class Columns:
    cdef Py_ssize_t rows
    cdef double magnitude  # The terms of a product with a vector of length 1 sum to at most this.
    cdef Arena arena

    # out[i] = G[:, index[i]], of shape (count, rows).
    cdef int copy(self, const Py_ssize_t* index, Py_ssize_t count, double* out) except -1 nogil
    # out = G[:, index]' @ vectors', of shape (count, width). Returns the work.
    cdef double products(
        self, const Py_ssize_t* index, Py_ssize_t count, const double* vectors, Py_ssize_t width,
        double* out,
    ) except -1 nogil
