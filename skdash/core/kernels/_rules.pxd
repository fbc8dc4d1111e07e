# The rules on the choice, for the kernels: a least count, and rows  G·z ≤ limits  on the binaries.
# The most that are held, and the requirements, are left to the caller: they shape its moves.

from skdash.core.kernels._loops cimport Count
from skdash.core.kernels._memory cimport Arena

cdef enum:
    NOBODY = -1  # In a move, where none leaves or none enters.

# What a node of a tree forces on one of its free candidates.
cdef enum Verdict:
    OPEN, MUST_HOLD, MUST_OMIT

# Where a subset stands. Its violation is 0 if it is allowed. Otherwise it is the candidates that it
# is short of, plus each row's excess in units of that row's largest entry.
cdef struct Tally:
    Count count
    double* activity  # G·z
    double violation


cdef class Rules:
    cdef Arena arena
    cdef Count min_k, rows
    cdef const Count* starts  # A candidate's entries of G are from starts[j] to starts[j + 1].
    cdef const Count* row_of
    cdef const double* entries
    cdef const double* limits
    cdef double* change  # For each row. It is 0 between calls.
    cdef double* relief
    cdef double* best_relief

    cdef int allot(self, Tally* tally) except -1
    cdef void tally(self, Tally* tally, const Count* held, Count count) noexcept nogil
    cdef double violation_after(
        self, const Tally* tally, Count leaving, Count entering
    ) noexcept nogil
    cdef bint force(
        self, const Tally* tally, const Count* free, Count count, Count slots, Verdict* verdicts
    ) noexcept nogil

    cdef inline Count shortfall(self, Count count) noexcept nogil:
        """How many candidates a subset of this size is short of."""
        return max(self.min_k - count, 0)

    cdef inline bint permits(
        self, const Tally* tally, Count leaving, Count entering
    ) noexcept nogil:
        """Whether a move may be made."""
        return is_progress(tally.violation, self.violation_after(tally, leaving, entering))

    cdef inline bint would_relieve(self, const Tally* tally, Count j, bint is_held) noexcept nogil:
        """Whether a broken row would gain if j left, or if it is not held, entered."""
        cdef Count at, row
        for at in range(self.starts[j], self.starts[j + 1]):
            row = self.row_of[at]
            if tally.activity[row] > self.limits[row] and (self.entries[at] > 0) == is_held:
                return True
        return False


cdef inline bint is_progress(double before, double after) noexcept nogil:
    """Whether a move between these violations ends at a subset that is allowed, or nearer one."""
    return after <= 0 or after < before * (1 - 1e-9)
