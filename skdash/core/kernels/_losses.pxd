# A convex loss of the linear predictor η, which has `width` entries for each of `rows` rows.
# Arrays run over the rows fastest: η and pull are (width, rows), curvature (width, width, rows).
# Near η the deviance is about  deviance − 2·pull'Δ + Δ'·curvature·Δ.

from skdash.core.kernels._memory cimport Arena


# Outcomes that were not seen, and are left out of their rows. Those less likely than `below` join.
cdef struct Ignored:
    char* marks  # (width + 1, rows), or NULL for none.
    double below


cdef class Loss:
    cdef readonly Py_ssize_t rows, width
    cdef readonly double mass
    cdef readonly double negligible  # A deviance that counts as 0.
    cdef Arena arena
    cdef const Py_ssize_t* labels
    cdef const double* weights

    cdef double evaluate(
        self, const double* eta, Ignored ignored, double* pull, double* curvature
    ) noexcept nogil
    cdef double shrinkage(
        self, const double* eta, const char* marks, const double* pull, const double* step
    ) noexcept nogil
