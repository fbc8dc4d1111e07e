from skdash.core.kernels._pivots cimport Scratch, State
from skdash.core.kernels._subset cimport ScaledQp


cdef bint is_infeasible(
    const ScaledQp* model, const Py_ssize_t* columns, Py_ssize_t n, Scratch* scratch
) noexcept nogil
cdef double dual_bound(
    const ScaledQp* model, const Py_ssize_t* columns, Py_ssize_t n, const State* state
) noexcept nogil
