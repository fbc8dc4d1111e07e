# The perspective relaxation on a working set of groups: the least of
#
#     deviance(x) + Σ z_g·‖w_g‖²,  with x_g = z_g·w_g,
#
# over w within its bounds, z = 1 for the held groups, and 0 ≤ z ≤ 1 with Σ z ≤ slots for the rest.

from skdash.core.kernels._memory cimport Arena
from skdash.core.proof.trees.dual._objectives cimport Objective


cdef struct Member:
    Py_ssize_t group
    Py_ssize_t first, end  # Its variables.
    double z, trial_z
    double gain  # The most that it takes off the bound: the greatest 2·prices'w − w'w.
    bint is_held


cdef class Relaxation:
    cdef Objective objective
    cdef Arena arena
    # Group g has the columns columns_of[starts[g]:starts[g + 1]], which have these bounds on w.
    cdef const Py_ssize_t* starts
    cdef const Py_ssize_t* columns_of
    cdef const double* lower_of
    cdef const double* upper_of

    cdef Member* members
    cdef Py_ssize_t count, size, column_count  # Of members, of variables and of columns.
    cdef Py_ssize_t* columns
    cdef double value  # The objective. No point on the working set is below value − gap.
    cdef double gap
    cdef double threshold  # The gain that a group needs, to win one of the slots.
    cdef double* w
    cdef double* x
    cdef double* neg_gradient
    cdef double* lower
    cdef double* upper

    # For a Newton step.
    cdef double* hessian
    cdef double* table
    cdef double* trial_w
    cdef double* w_step
    cdef double* root_z
    cdef double* solution
    cdef double* storage
    cdef double* slope
    cdef double* effects
    cdef Py_ssize_t* moving
    cdef Py_ssize_t* optional

    cdef void clear(self, const double* intercept) noexcept nogil
    cdef bint add(self, Py_ssize_t group, double z, const double* w) noexcept nogil
    cdef void keep_members(self) noexcept nogil
    cdef int solve(self, Py_ssize_t slots, double cutoff) except -1 nogil
    cdef double value_at_trial(self) noexcept nogil
    cdef void measure(self, Py_ssize_t slots) noexcept nogil
    cdef void newton_direction(self, Py_ssize_t slots) noexcept nogil
    cdef void step_in_z(
        self, double* table, Py_ssize_t stride, Py_ssize_t count, Py_ssize_t slots, double* step
    ) noexcept nogil
    cdef double line_search(self) noexcept nogil


cdef inline double clip(double value, double low, double high) noexcept nogil:
    return min(max(value, low), high)


cdef inline void rank(double* top, Py_ssize_t count, double value) noexcept nogil:
    """Keep `top` as the `count` largest values so far, in falling order."""
    cdef Py_ssize_t at = count - 1
    if count and value > top[at]:
        while at > 0 and top[at - 1] < value:
            top[at] = top[at - 1]
            at -= 1
        top[at] = value
