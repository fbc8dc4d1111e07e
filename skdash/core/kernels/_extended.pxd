"""Double-double arithmetic: a number is the unevaluated sum of two doubles, good to 32 digits.

It rests on error-free sums and products (Knuth, 1969; Dekker, 1971), which a compiler must not fuse
into multiply-adds. setup.py turns that off for every module that imports this one.
"""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer


cdef struct Extended:
    double high
    double low


cdef inline void* address(object array) except? NULL:
    """Where a C-contiguous array's entries are, for as long as the caller keeps it."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void* start = view.buf
    PyBuffer_Release(&view)
    return start


cdef inline Extended extended(double high, double low) noexcept nogil:
    cdef Extended a
    a.high, a.low = high, low
    return a


cdef inline Extended exact_sum(double a, double b) noexcept nogil:
    cdef double total = a + b
    cdef double share = total - a
    return extended(total, (a - (total - share)) + (b - share))


cdef inline double upper_half(double a) noexcept nogil:
    cdef double shifted = 134217729.0 * a
    return shifted - (shifted - a)


cdef inline Extended times(Extended a, Extended b) noexcept nogil:
    """The product, with a low part that may overlap the high one by a bit or two."""
    cdef double a1 = upper_half(a.high), b1 = upper_half(b.high), product = a.high * b.high
    cdef double a2 = a.high - a1, b2 = b.high - b1
    cdef double error = (((a1 * b1 - product) + a1 * b2) + a2 * b1) + a2 * b2
    return extended(product, error + (a.high * b.low + a.low * b.high))


cdef inline Extended plus(Extended a, Extended b) noexcept nogil:
    """The sum, to 32 digits of the larger term."""
    cdef Extended total = exact_sum(a.high, b.high)
    return exact_sum(total.high, total.low + (a.low + b.low))


cdef inline Extended scaled(Extended a, double power_of_two) noexcept nogil:
    return extended(a.high * power_of_two, a.low * power_of_two)


cdef inline Extended less_product(Extended a, Extended b, Extended c) noexcept nogil:
    """a − b·c."""
    return plus(a, times(scaled(b, -1), c))


cdef inline Extended reciprocal(Extended a) noexcept nogil:
    cdef Extended first = extended(1 / a.high, 0)
    return plus(first, times(first, less_product(extended(1, 0), first, a)))
