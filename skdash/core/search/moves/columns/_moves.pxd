from cpython.object cimport PyObject
from libc.math cimport fabs

from skdash.core.kernels._memory cimport Arena
from skdash.core.kernels._pivots cimport State, Tableau
from skdash.core.kernels._rules cimport Rules, Tally
from skdash.core.kernels._subset cimport ScaledQp, Subset


# Slot s leaves and column j enters. An add has s = n, and a drop has j = width.
cdef struct Move:
    Py_ssize_t s, j
    double change

# The moves of least estimated change, in order. A move has to be below `threshold` to be listed.
cdef struct Shortlist:
    Move* moves
    Py_ssize_t count, length
    double threshold

# The moves that may be made from a subset.
cdef struct MoveScores:
    double* curvature  # Of each column; NaN for one that may not enter.
    bint* may_leave  # Of each slot; at n, whether one may be added.
    bint may_drop
    Shortlist shortlist
    Py_ssize_t expected  # How long a shortlist has lately been needed.
    State chosen  # The optimum after the best move.
    PyObject* rules  # The `Rules` on the choice, which the owner keeps alive; NULL if none.
    Tally tally
    Py_ssize_t* counted
    double penalty  # For each unit of their violation. At inf, no move may add to it.

cdef enum:
    LONGEST_SHORTLIST = 256

cdef MoveScores new_move_scores(Arena arena, const Subset* subset, Rules rules) except *
cdef double violation(const Subset* subset, MoveScores* scores) noexcept nogil
cdef double charge(
    const Tableau* tableau, const MoveScores* scores, Py_ssize_t s, Py_ssize_t j
) noexcept nogil
cdef void allow_all(const Subset* subset, MoveScores* scores, bint buy_ins) noexcept nogil
cdef void enlist(Shortlist* shortlist, Move move) noexcept nogil
cdef double try_move(Subset* subset, Py_ssize_t s, Py_ssize_t j, double cutoff) noexcept nogil
cdef Move best_move(
    Subset* subset, MoveScores* scores, Py_ssize_t tries, double cutoff
) noexcept nogil
cdef void price(
    const Subset* subset, const Tableau* tableau, const MoveScores* scores, Py_ssize_t s,
    double* prices,
) noexcept nogil
cdef Move gaining_move(
    Subset* subset, const Tableau* freed, const MoveScores* scores, Move* next, double cutoff,
    double work,
) noexcept nogil
cdef Py_ssize_t count_below(
    const ScaledQp* model, const Tableau* freed, const MoveScores* scores, double cutoff
) noexcept nogil


cdef inline double noise(double objective) noexcept nogil:
    """A change in the objective that is only rounding."""
    return 1e-14 + 1e-12 * fabs(objective)
