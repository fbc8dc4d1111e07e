"""Whether a move may be made, and what a node forces, under the rules on the choice.

What is forced follows from each row's least activity, as in Savelsbergh (1994).
"""

from libc.string cimport memset

import numpy as np

# A candidate is forced only by more than this share of the sum that its entry is taken from.
cdef double CANCELLATION = 1e-12


def _columns(matrix, index):
    """The CSC arrays of ``matrix[:, index]``. SciPy takes longer over that than a walk does."""
    first, lengths = matrix.indptr[index], np.diff(matrix.indptr)[index]
    starts = np.zeros(len(first) + 1, dtype=np.intp)
    starts[1:] = lengths.cumsum()
    at = (first - starts[: len(first)]).repeat(lengths) + np.arange(starts[len(first)])
    return starts, matrix.indices[at].astype(np.intp), matrix.data[at]


cdef class Rules:
    """A `Selection`'s rules on the candidates `index`, counted from 0, where no other is held.

    With `leading` columns before them, such as a tableau's slacks, they are counted from there. It
    has scratch space, so each thread needs its own.
    """

    def __init__(self, selection, index, Count leading=0):
        cdef Arena arena = Arena()
        self.arena, self.min_k = arena, selection.min_k
        if not selection.rules:
            return
        matrix, limits = selection.inequalities
        (starts, row_of, entries), self.rows = _columns(matrix, index), len(limits)
        starts = np.concatenate([np.zeros(leading, np.intp), starts])
        self.starts = <const Count*>arena.address(starts, "intp", leading + len(index) + 1)
        self.row_of = <const Count*>arena.address(row_of, "intp", len(row_of))
        self.entries = arena.read(entries, len(entries))
        self.limits = arena.read(limits, self.rows)
        self.change = arena.write(np.zeros(self.rows), self.rows)
        self.relief, self.best_relief = arena.floats(self.rows), arena.floats(self.rows)

    def greedy(self, order, Count always, Count size):
        """Up to `size` of the candidates in `order`, among them its first `always`.

        It takes in turn those that help to meet a row, and then those that break none further.
        """
        cdef Arena arena = Arena()
        cdef Count i, sweep, n = len(order), count = always
        cdef const Count* listed = <const Count*>arena.address(order, "intp", n)
        cdef double after
        cdef Tally tally
        chosen, is_taken = np.array(order), (np.arange(n) < always).astype(np.int8)
        cdef Count* held = <Count*>arena.address(chosen, "intp", n, True)
        cdef signed char* taken = <signed char*>arena.address(is_taken, "int8", n, True)
        tally.activity = arena.floats(self.rows)
        self.tally(&tally, held, count)
        for sweep in range(2):
            for i in range(always, n):
                if count >= size or (sweep == 0 and tally.violation <= self.shortfall(count)):
                    break
                # The least count is left out, as any candidate helps with that.
                after = self.violation_after(&tally, NOBODY, listed[i])
                after += self.shortfall(count) - self.shortfall(count + 1)
                if taken[i] or after > tally.violation + (1e-12 if sweep else -1e-12):
                    continue
                held[count], taken[i], count = listed[i], True, count + 1
                self.tally(&tally, held, count)
        return chosen[:count]

    cdef int allot(self, Tally* tally) except -1:
        """Storage for a tally, which begins with nothing held."""
        tally.activity = self.arena.floats(self.rows)
        self.tally(tally, NULL, 0)
        return 0

    cdef void tally(self, Tally* tally, const Count* held, Count count) noexcept nogil:
        """Count a subset afresh, so that no rounding is carried over from another."""
        cdef Count i, at
        tally.count, tally.violation = count, self.shortfall(count)
        if not self.rows:
            return
        memset(tally.activity, 0, self.rows * sizeof(double))
        for i in range(count):
            for at in range(self.starts[held[i]], self.starts[held[i] + 1]):
                tally.activity[self.row_of[at]] += self.entries[at]
        for i in range(self.rows):
            tally.violation += max(tally.activity[i] - self.limits[i], 0)

    cdef double violation_after(
        self, const Tally* tally, Count leaving, Count entering
    ) noexcept nogil:
        """The violation once one candidate has left and one has entered. Either may be `NOBODY`."""
        cdef Count count = tally.count - (leaving != NOBODY) + (entering != NOBODY), side, at, row
        cdef Count[2] moved = [leaving, entering]
        cdef double violation = self.shortfall(count)
        if not self.rows:
            return violation
        for side in range(2):
            if moved[side] != NOBODY:
                for at in range(self.starts[moved[side]], self.starts[moved[side] + 1]):
                    self.change[self.row_of[at]] += (2 * side - 1) * self.entries[at]
        if tally.violation > 0:
            for row in range(self.rows):
                violation += max(tally.activity[row] + self.change[row] - self.limits[row], 0)
                self.change[row] = 0
            return violation
        for side in range(2):  # Only the rows that change can be broken.
            if moved[side] != NOBODY:
                for at in range(self.starts[moved[side]], self.starts[moved[side] + 1]):
                    row = self.row_of[at]
                    violation += max(tally.activity[row] + self.change[row] - self.limits[row], 0)
                    self.change[row] = 0
        return violation

    cdef bint force(
        self, const Tally* tally, const Count* free, Count count, Count slots, Verdict* verdicts
    ) noexcept nogil:
        """Whether the subset may yet be allowed, with up to `slots` of the `free`.

        If so, and if there are `rows`, it sets `verdicts[j]` for each free candidate j.
        """
        cdef Count i, at, row, others = max(slots - 1, 0)
        cdef double slack, entry
        if tally.count + min(count, slots) < self.min_k:
            return False
        if not self.rows:
            return True
        # How far the free candidates can lower each row: all of them together, and the best one.
        memset(self.relief, 0, self.rows * sizeof(double))
        memset(self.best_relief, 0, self.rows * sizeof(double))
        for i in range(count):
            for at in range(self.starts[free[i]], self.starts[free[i] + 1]):
                row, entry = self.row_of[at], self.entries[at]
                self.relief[row] += max(-entry, 0)
                self.best_relief[row] = max(self.best_relief[row], -entry)
        for row in range(self.rows):
            slack = self.limits[row] - tally.activity[row]
            if slack + min(self.relief[row], slots * self.best_relief[row]) < 0:
                return False
        for i in range(count):
            verdicts[free[i]] = OPEN
            for at in range(self.starts[free[i]], self.starts[free[i] + 1]):
                row, entry = self.row_of[at], self.entries[at]
                slack = self.limits[row] - tally.activity[row]
                if entry > slack + min(self.relief[row], others * self.best_relief[row]):
                    verdicts[free[i]] = MUST_OMIT
                    break
                if -entry > slack + (1 + CANCELLATION) * self.relief[row]:
                    verdicts[free[i]] = MUST_HOLD
        return True
