# A deviance: a convex function, never below 0, of the linear predictor η.
#
# η has `width` entries for each of `rows` rows. Arrays run over the rows fastest, so η and the
# vectors like it are (width, rows). Near η the deviance is about
#
#     deviance − 2·neg_gradient'Δ + Δ'HΔ.
#
# H is never formed. `evaluate` writes `curvature`, of shape (curvature_lines, rows). Its first
# `width` lines are H's diagonal or a bound on it, and only the loss reads any others. A loss does
# not change once it is made, and the caller owns every array, so threads can share one.

from libc.math cimport log

from skdash.core.kernels._memory cimport Arena


# Outcomes that were not seen, and are left out of their rows. Those less likely than `below` join.
cdef struct Ignored:
    char* marks  # (width + 1, rows), or NULL for none.
    double below


cdef class Loss:
    cdef readonly str name  # For messages.
    cdef readonly Py_ssize_t rows, width, curvature_lines
    cdef readonly bint is_rowwise  # Whether H ties no two rows together.
    cdef readonly bint can_separate  # Whether `evaluate` heeds `ignored`.
    cdef readonly double mass  # The sum of the weights.
    cdef readonly double negligible  # A deviance that counts as 0.
    cdef const double* y
    cdef const double* weights
    cdef Arena arena
    cdef tuple arguments

    # Every loss has the first, and one of the other two.
    cdef double evaluate(
        self, const double* eta, Ignored ignored, double* neg_gradient, double* curvature
    ) noexcept nogil
    cdef double conjugate(self, const double* u) noexcept nogil
    cdef double conjugate_near(
        self, const double* eta, double deviance, const double* curvature, const double* u,
        double* distance,
    ) noexcept nogil

    # These have defaults.
    cdef double gradient(self, const double* eta, double* neg_gradient) noexcept nogil
    cdef void hessian_product(
        self, const double* curvature, const double* v, double* out
    ) noexcept nogil
    cdef const double* row_curvature(
        self, const double* curvature, Py_ssize_t a, Py_ssize_t b, Py_ssize_t first,
        Py_ssize_t count, double* storage,
    ) noexcept nogil
    cdef Py_ssize_t hessian_root(
        self, const double* curvature, const double** columns, Py_ssize_t count, Py_ssize_t first,
        Py_ssize_t end, double* state, double* out, double* neg_gradient,
    ) noexcept nogil
    cdef double shrinkage(
        self, const double* eta, const char* marks, const double* neg_gradient,
        const double* curvature, const double* step,
    ) noexcept nogil


cdef inline double x_log_x(double x) noexcept nogil:
    return x * log(x) if x > 0 else 0
