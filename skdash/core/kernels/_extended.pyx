"""Gram matrices, residuals and pivots in double-double arithmetic.

Arrays are C-contiguous float64. A matrix has shape (2, size, size): its high parts, then its low.
"""

import numpy as np

# Rows are summed apart in runs this long, so that rounding hardly grows with their number.
cdef Py_ssize_t RUN = 128


cdef inline Extended standardised(double value, double mean, double inverse) noexcept nogil:
    return plus(times(exact_sum(value, -mean), extended(inverse, 0)), extended(0, 0))


cdef void add_multiple(
    double* high, double* low, Extended multiple, const double* line, Py_ssize_t size, Py_ssize_t n
) noexcept nogil:
    """Add a multiple of the first n of `line`, whose low parts begin `size` further on."""
    cdef Extended total
    cdef Py_ssize_t j
    for j in range(n):
        total = plus(extended(high[j], low[j]), times(multiple, extended(line[j], line[size + j])))
        high[j], low[j] = total.high, total.low


def add_products(matrix, rows, means, inverses, weights):
    """Add A'·diag(weights)·A to `matrix`, where A is (rows − means) · inverses with no rounding."""
    cdef Py_ssize_t count = rows.shape[0], size = rows.shape[1], square = size * size, r, i, j
    work = np.zeros(2 * square + 2 * size)
    cdef double* out = <double*> address(matrix)
    cdef double* run = <double*> address(work)
    cdef double* line = run + 2 * square
    cdef const double* values = <double*> address(rows)
    cdef const double* mean = <double*> address(means)
    cdef const double* inverse = <double*> address(inverses)
    cdef const double* weight = <double*> address(weights)
    cdef Extended a
    with nogil:
        for r in range(count):
            for j in range(size):
                a = standardised(values[r * size + j], mean[j], inverse[j])
                line[j], line[size + j] = a.high, a.low
            for i in range(size):
                a = times(extended(line[i], line[size + i]), extended(weight[r], 0))
                add_multiple(run + i * size, run + square + i * size, a, line, size, i + 1)
            if r % RUN == RUN - 1 or r == count - 1:
                move_triangle(out, run, size)


cdef void move_triangle(double* out, double* run, Py_ssize_t size) noexcept nogil:
    """Add a lower triangle to a symmetric matrix, and clear it."""
    cdef Py_ssize_t square = size * size, i, j, at
    cdef Extended total
    for i in range(size):
        for j in range(i + 1):
            at = i * size + j
            total = plus(extended(out[at], out[square + at]), extended(run[at], run[square + at]))
            out[at] = out[j * size + i] = total.high
            out[square + at] = out[square + j * size + i] = total.low
            run[at] = run[square + at] = 0


def combine(rows, means, inverses, coefficients):
    """A @ coefficients, with A as in `add_products`. Each entry is rounded once, at the end."""
    cdef Py_ssize_t count = rows.shape[0], size = rows.shape[1], r, j
    result = np.empty(count)
    cdef double* out = <double*> address(result)
    cdef const double* values = <double*> address(rows)
    cdef const double* mean = <double*> address(means)
    cdef const double* inverse = <double*> address(inverses)
    cdef const double* coefficient = <double*> address(coefficients)
    cdef Extended total, a
    with nogil:
        for r in range(count):
            total = extended(0, 0)
            for j in range(size):
                a = standardised(values[r * size + j], mean[j], inverse[j])
                total = plus(total, times(a, extended(coefficient[j], 0)))
            out[r] = total.high
    return result


def sweep(matrix, Py_ssize_t pivot):
    """Regress every column on this one, in place: the sweep operator (Goodnight, 1979).

    Once the columns B are swept and N are not, the blocks are −G[B, B]⁻¹, the coefficients of N
    on B, and the Gram matrix of what B leaves of N.
    """
    cdef Py_ssize_t size = matrix.shape[1], square = size * size, i
    copy = np.ascontiguousarray(matrix[:, pivot]).copy()
    cdef double* high = <double*> address(matrix)
    cdef double* low = high + square
    cdef const double* line = <double*> address(copy)
    cdef Extended share, inverse = reciprocal(extended(line[pivot], line[size + pivot]))
    with nogil:
        for i in range(size):
            share = plus(times(extended(line[i], line[size + i]), inverse), extended(0, 0))
            if i == pivot:
                share = scaled(inverse, -1)
            else:
                add_multiple(high + i * size, low + i * size, scaled(share, -1), line, size, size)
            high[i * size + pivot] = high[pivot * size + i] = share.high
            low[i * size + pivot] = low[pivot * size + i] = share.low
