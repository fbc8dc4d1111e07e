# The perspective relaxation: see _relaxation.pyx. _trading.pyx replaces its separable part.

from skdash.core.kernels._memory cimport Arena
from skdash.core.kernels._rules cimport Rules, Tally, Verdict


# A held candidate's decision may have higher bits too: with trading terms, the sides ruled out.
cpdef enum Decision:
    FREE
    HELD
    DROPPED

# ADMM's state: the price τ of a slot (√τ in `Relaxation`); the rows' values and multipliers; those
# of the kinked limits; the split copy of x and its scaled multipliers.
cdef struct Iterate:
    double* slot_price
    double* level
    double* v
    double* limit_prices
    double* z
    double* u


cdef class Relaxation:
    cdef readonly object decisions, states, bounds, point, multipliers, margins, shares, slopes
    cdef public Py_ssize_t size
    cdef public double penalty, reached, work
    cdef readonly double primal, dual
    cdef Arena arena
    cdef Py_ssize_t n, m, rank, k, limits, length
    cdef const double* basis
    cdef const double* spectrum
    cdef const double* rows
    cdef const double* row_bounds
    cdef const double* linear
    cdef const double* lower
    cdef const double* upper
    cdef const double* root
    cdef const double* rest  # diag(Q)
    cdef signed char* all_decisions
    cdef double* all_states
    cdef double* all_bounds
    cdef double* best_x
    cdef double* best_nu
    cdef double* margin
    cdef double* share
    cdef double* slope
    cdef double* x
    cdef double* nu
    cdef double* target
    cdef double* cost
    cdef double* weights
    # The rules on the choice, if there are any: on the n candidates, and so many `outside`.
    cdef Rules rules
    cdef Tally tally
    cdef Verdict* verdicts
    cdef Py_ssize_t* listed
    cdef Py_ssize_t outside
    # Of the top node.
    cdef signed char* decided
    cdef Py_ssize_t free_slots, free
    cdef Iterate at

    cdef void take_up(self) noexcept nogil
    cdef bint apply_rules(self) noexcept nogil
    cdef void converge(self, double cutoff) noexcept nogil
    cdef void divide(self, double cutoff) noexcept nogil
    cdef void iterate(self, int steps, double cutoff) noexcept nogil
    cdef void keep_bound(self, double base) noexcept nogil
    cdef void solve_quadratic(self) noexcept nogil
    cdef double update_rows(self) noexcept nogil
    cdef double shrink(self, double root_price, double* slope) noexcept nogil

    # What depends on the separable part.
    cdef double minimise_each(self) noexcept nogil
    cdef void proximal_step(self) noexcept nogil
    cdef bint has_few(self, double few) noexcept nogil
    cdef bint can_branch(self, Py_ssize_t j) noexcept nogil
    cdef double variance(self, Py_ssize_t j) noexcept nogil
    cdef void set_children(
        self, Py_ssize_t j, signed char* second, signed char* first
    ) noexcept nogil
