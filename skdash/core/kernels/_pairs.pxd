from skdash.core.kernels._memory cimport Arena
from skdash.core.kernels._subset cimport ScaledQp


# Two positions in `Pairs.order`. A single is (a, a), and the set alone (−1, −1).
cdef struct Pair:
    Py_ssize_t a, b
    double bound

# A scan. `order` lists the `free` columns, then the set's, up to `size`.
cdef struct Pairs:
    Py_ssize_t* order
    Py_ssize_t free, size
    Py_ssize_t reached  # The first member of the next pairs to look at; `free` at the end.
    Pair* found
    Py_ssize_t count
    double* cholesky
    double* penalties
    double* curvature
    double* gradient
    double* noise
    double* low
    double* high
    double* link
    double* margins
    double* weights

cdef Pairs new_pairs(Arena arena, const ScaledQp* model) except *
cdef void scan_pairs(
    const ScaledQp* model, Pairs* pairs, Py_ssize_t free_slots, double cutoff, Py_ssize_t most,
    bint tighten, double* work,
) noexcept nogil
