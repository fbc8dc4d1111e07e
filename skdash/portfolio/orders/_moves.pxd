from libc.stdint cimport int64_t, uint64_t

from skdash.core.kernels._memory cimport Arena
from skdash.portfolio.orders._ladder cimport Ladder


cdef struct Point:
    int64_t* rungs
    double* positions
    double* gradient  # Half of it: Q(positions − target).
    # The midpoints to the next rungs. An asset whose best position is between them stays.
    double* lower_midpoints
    double* upper_midpoints
    double variance
    double cash  # What is left. It is negative if the orders cannot be paid for.


cdef class Moves:
    cdef Arena arena
    cdef Py_ssize_t size
    cdef Ladder* ladders
    cdef const double* matrix
    cdef const double* target
    cdef double* inverse_diagonal
    cdef double funds
    cdef Point point
    cdef Point best
    cdef uint64_t random_state
    cdef double work

    cdef void allocate(self, Point* point) except *
    cdef void copy(self, const Point* source, Point* copy) noexcept nogil
    cdef void place(self, Py_ssize_t i, int64_t rung) noexcept nogil
    cdef void evaluate(self) noexcept nogil
    cdef void move(self, Py_ssize_t i, int64_t rung) noexcept nogil
    cdef bint keep_if_best(self) noexcept nogil
    cdef double change(self, Py_ssize_t i, double gradient, double position) noexcept nogil
    cdef double best_reply(
        self, Py_ssize_t i, double gradient, double cash, int64_t* reply
    ) noexcept nogil
    cdef bint raise_cash(self, Py_ssize_t frozen) noexcept nogil
    cdef void move_singly(self, Py_ssize_t frozen) noexcept nogil
    cdef bint move_pair(self, Py_ssize_t i, int64_t rung) noexcept nogil
    cdef void move_in_pairs(self) noexcept nogil
    cdef int64_t random_rung(self, Py_ssize_t i) noexcept nogil
    cdef Py_ssize_t draw(self, Py_ssize_t count) noexcept nogil
