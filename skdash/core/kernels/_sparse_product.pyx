"""The product of two sparse matrices as a dense one, row by row (Gustavson, 1978).

SciPy's product is sparse, and takes several times as long where nearly all of it fills in.
"""

from cpython.exc cimport PyErr_CheckSignals

from skdash.core.kernels._memory cimport Arena

import numpy as np

# The multiplications between two polls for Ctrl-C.
cdef double POLL = 5e7

cdef struct Rows:
    const Py_ssize_t* starts
    const Py_ssize_t* columns
    const double* values


cdef Rows rows_of(Arena arena, matrix) except *:
    cdef Py_ssize_t count = len(matrix.data)
    starts, columns = matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp)
    return Rows(
        <const Py_ssize_t*>arena.address(starts, "intp", len(starts)),
        <const Py_ssize_t*>arena.address(columns, "intp", count),
        arena.read(np.ascontiguousarray(matrix.data, dtype=float), count),
    )


def dense_product(left, right):
    """left @ right, for two CSR matrices."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t height = left.shape[0], width = right.shape[1], i, a, b, inner
    product = np.zeros((height, width))
    cdef Rows first = rows_of(arena, left), second = rows_of(arena, right)
    cdef double* row = arena.write(product, height * width)
    cdef double value, work = 0
    with nogil:
        for i in range(height):
            for a in range(first.starts[i], first.starts[i + 1]):
                inner, value = first.columns[a], first.values[a]
                for b in range(second.starts[inner], second.starts[inner + 1]):
                    row[second.columns[b]] += value * second.values[b]
                work += second.starts[inner + 1] - second.starts[inner]
            row += width
            if work > POLL:
                work = 0
                with gil:
                    PyErr_CheckSignals()
    return product
