# The deviance as a function of the coefficients x of a working set of columns.
#
# Each column is multiplied by its `scale`, so that the ridge term is x'x. x has `width` entries for
# each column, after `fixed` entries for the intercept. Near x the deviance is about
#
#     deviance − 2·neg_gradient'Δ + Δ'·hessian·Δ.
#
# A dual point bounds it for the coefficients x of any columns: deviance ≥ base − 2·prices'x.

from skdash.core.kernels._memory cimport Arena


cdef class Objective:
    cdef Py_ssize_t width, fixed
    cdef Py_ssize_t capacity, count  # The most columns in the working set, and their number.
    cdef const Py_ssize_t* index
    cdef const double* scale
    cdef double price_error  # What rounding may add to a price, over the column's scale.
    cdef public double work
    cdef double next_poll
    cdef bint is_stopped
    cdef object stop
    cdef Arena arena

    cdef int poll(self) except -1 nogil
    cdef int select(self, const Py_ssize_t* index, Py_ssize_t count) except -1 nogil
    cdef double evaluate(self, const double* x, double* neg_gradient) noexcept nogil
    # These two are at the x that was evaluated last.
    cdef int hessian(self, double* out) except -1 nogil
    cdef double dual_base(self, const double* x, const double* neg_gradient) noexcept nogil
    # The prices of any columns at that dual point, of shape (count, width), before their scale.
    cdef int price(self, const Py_ssize_t* index, Py_ssize_t count, double* out) except -1 nogil


cdef void eliminate(
    double* table, Py_ssize_t size, Py_ssize_t count, double* storage
) noexcept nogil
cdef void substitute(
    const double* table, Py_ssize_t size, Py_ssize_t count, double* solution
) noexcept nogil
