from skdash.core.kernels._memory cimport Arena


cdef extern from *:
    """
    #define SKDASH_FLAT 1e-13
    #define SKDASH_TOLERANCE 1e-11
    """
    # In the units of `Scaling`: a curvature, and a violation of a bound, that count as 0.
    const double FLAT "SKDASH_FLAT"
    const double TOLERANCE "SKDASH_TOLERANCE"


cpdef enum Status:
    SOLVED
    CUT_OFF
    INFEASIBLE
    UNBOUNDED
    UNFINISHED
    FAILED

# One entry a slot. `basic` is 0 or 1.
cdef struct State:
    double* value
    double* gradient
    double* basic
    double* low
    double* high

# Slot r's row begins at entries[r · stride], and slot s's column in it is held[s].
cdef struct Tableau:
    double* entries
    Py_ssize_t stride, width
    Py_ssize_t n, slacks  # The slots in use, of which the first are the rows' slacks.
    Py_ssize_t* held
    State state
    double objective
    # For the columns that have no slot, T's diagonal and the half gradient. They may be NULL.
    double* curvature
    double* gradient

# Work arrays. Up to `depth` trial pivots are kept as T − left' · right, which leaves T as it is.
cdef struct Scratch:
    State trial
    Py_ssize_t slots, width, depth
    double* left
    double* right
    double* first
    double* second
    double* pivoted
    # The path: its parameter λ, how the trial moves with it, and what λ is multiplied by.
    double level
    double* value_rate
    double* gradient_rate
    double* margin
    double* on_ray
    # For a block pivot.
    double* lines
    double* square
    Py_ssize_t* flipped
    int* swaps
    double work  # Operations done.
    double growth  # The largest 1 / pivot met.

cdef State new_state(Arena arena, Py_ssize_t slots) except *
cdef Scratch new_scratch(Arena arena, Py_ssize_t slots, Py_ssize_t width) except *

cdef void copy_state(State* target, const State* source, Py_ssize_t n) noexcept nogil
cdef void move_slot(State* state, Py_ssize_t target, Py_ssize_t source) noexcept nogil
cdef double change(const State* state, const State* trial, Py_ssize_t n) noexcept nogil
cdef Status optimise(
    const Tableau* tableau, double slope, double cutoff, bint resume, Scratch* scratch
) noexcept nogil
cdef bint crash(
    Tableau* tableau, const double* wanted, double* peak, Scratch* scratch
) noexcept nogil
cdef void commit(Tableau* tableau, Scratch* scratch) noexcept nogil
