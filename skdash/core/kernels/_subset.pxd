from skdash.core.kernels._memory cimport Arena
from skdash.core.kernels._pivots cimport Scratch, Status, Tableau


cdef extern from *:
    """
    #define SKDASH_RISKY_GROWTH 3e5
    """
    # Once a pivot below 1 / this has been undone, a tableau is too inaccurate and is made again.
    const double RISKY_GROWTH "SKDASH_RISKY_GROWTH"


# A `Workspace`, which describes the fields. `gram` has `cached` rows.
cdef struct ScaledQp:
    Py_ssize_t slacks, width, cached, rank, k, min_k
    double* gram
    Py_ssize_t* owner
    const double* factor
    const double* border
    const double* diagonal
    const double* linear
    const double* lower
    const double* upper
    const double* included
    const double* specific
    double slope
    bint bounded  # Whether any candidate has a bound.

# The optimum on the held variables, in a tableau with a column for every candidate.
cdef struct Subset:
    const ScaledQp* model
    Tableau tableau
    Scratch scratch
    # While `crashing`: the basis to go to, and each slot's largest pivot on the way.
    bint crashing
    double* wanted
    double* peak
    # The batches of pivots on this path, the pivots that it has undone, and the paths since `load`.
    Py_ssize_t batches, undone, paths

cdef ScaledQp bind(Arena arena, workspace) except *
cdef Subset new_subset(Arena arena, const ScaledQp* model, Py_ssize_t most_held) except *

cdef const double* original_row(const ScaledQp* model, Py_ssize_t j, double* work) noexcept nogil
cdef void fill_slot(Subset* subset, Py_ssize_t s, Py_ssize_t j) noexcept nogil
cdef void load(
    Subset* subset, const Py_ssize_t* support, Py_ssize_t size, const double* guess
) noexcept nogil
cdef void refresh(Subset* subset) noexcept nogil
cdef Status settle(Subset* subset) noexcept nogil
cdef void admit(Subset* subset, Py_ssize_t j) noexcept nogil
cdef void accept(Subset* subset) noexcept nogil
cdef void release_zeros(Subset* subset) noexcept nogil
cdef void free_bounds(Subset* freed, const Subset* subset) noexcept nogil
cdef double keep_if_below(Subset* subset, double cutoff, double* best) noexcept nogil


cdef class SubsetKernel:
    cdef Arena arena
    cdef ScaledQp model
    cdef Subset subset
