from skdash.core.kernels._pivots cimport Scratch, State
from skdash.core.kernels._subset cimport Model


cdef bint is_infeasible(
    const Model* model, const Py_ssize_t* columns, Py_ssize_t n, Scratch* scratch
) noexcept nogil
cdef double dual_bound(
    const Model* model, const Py_ssize_t* columns, Py_ssize_t n, const State* state
) noexcept nogil
