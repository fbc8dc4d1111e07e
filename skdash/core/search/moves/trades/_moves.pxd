from cpython.object cimport PyObject

from skdash.core.search.moves.columns._moves cimport Move, Shortlist
from skdash.core.kernels._book cimport Book
from skdash.core.kernels._memory cimport Arena
from skdash.core.kernels._pivots cimport State
from skdash.core.kernels._rules cimport Tally
from skdash.core.kernels._subset cimport Subset


# An entry goes to a side, and that adds `held` and `traded` to the two counts.
cdef struct Change:
    Py_ssize_t entry, side, held, traded

cdef inline Change no_change() noexcept nogil:
    return Change(-1, 0, 0, 0)

# A change that lets one column move, by a step from `low` to `high`.
cdef struct Entrant:
    Change change
    Py_ssize_t column
    double low, high, curvature, gradient
    double charge  # The price of the trade that it makes or undoes.
    bint crosses  # The entry is held on the other side of 0, and has to leave that first.

# The sides of the entries, and the optimum there. `lower`, `upper` and `included` are the model's.
cdef struct Position:
    const Book* book
    Subset* subset
    Py_ssize_t* side
    Py_ssize_t* slot  # Of each column; −1 if it has none.
    Py_ssize_t held, traded
    double* lower
    double* upper
    double* included
    PyObject* rules  # The `Rules` on the choice, which the owner keeps alive; NULL if none.
    Py_ssize_t candidates  # The entries that they are on.
    Py_ssize_t* counted  # Those of them that are held.
    Tally tally

# A `Move` makes pins[s], which fixes an entry, and entrants[j]. Either may be −1.
cdef struct Choices:
    Change* pins
    Entrant* entrants
    Py_ssize_t pin_count, entrant_count
    Py_ssize_t most_excess  # That a move may leave.
    double price  # Of one more trade: its fixed cost, and what it takes from the rows.
    bint pins_alone, entrants_alone, pairs
    Shortlist shortlist
    State chosen

cdef Choices new_choices(Arena arena, const Position* position) except *
cdef Py_ssize_t excess(const Position* position) noexcept nogil
cdef Py_ssize_t excess_after(const Position* position, Change first, Change second) noexcept nogil
cdef void tally_rules(Position* position) noexcept nogil
cdef void set_side(Position* position, Py_ssize_t entry, Py_ssize_t side) noexcept nogil
cdef void tidy(Position* position) noexcept nogil
cdef void list_changes(
    const Position* position, Choices* choices, const Py_ssize_t* frozen_until, Py_ssize_t now
) noexcept nogil
cdef void shortlist_trades(Position* position, Choices* choices, Py_ssize_t length) noexcept nogil
cdef double try_trade(
    Position* position, const Choices* choices, Move move, double cutoff
) noexcept nogil
cdef void make_trade(Position* position, const Choices* choices, Move move) noexcept nogil
