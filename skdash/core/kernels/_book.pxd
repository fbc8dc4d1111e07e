# The entries of a problem with trading terms, and their pieces: see problem/pieces.py.

from skdash.core.kernels._memory cimport Arena


cdef enum:
    OUT = 0
    LONG = 1
    SHORT = 2
    KEPT = 3
    SIDES = 4

# `allowed` has a bit for each side, and `low` and `high` have SIDES numbers for each entry.
# Each trade adds `fixed_cost` to the tableau's objective, and takes `per_trade` from `row_upper`.
cdef struct Book:
    Py_ssize_t entries, k, min_k, max_trades
    const Py_ssize_t* first
    const Py_ssize_t* allowed
    const Py_ssize_t* stay
    const double* low
    const double* high
    const double* start
    const double* end
    const double* row_upper
    const double* per_trade
    double fixed_cost
    bint prices_trades, prices_rows  # Whether a trade has any such price, and any in a row.


cdef inline Book bind_book(Arena arena, pieces, dict arrays) except *:
    cdef Py_ssize_t entries = len(pieces.stay), width = len(arrays["start"])
    cdef Py_ssize_t rows = len(arrays["row_upper"])
    return Book(
        entries, pieces.k, pieces.min_k, pieces.max_trades,
        <const Py_ssize_t*>arena.address(arrays["first"], "intp", entries + 1),
        <const Py_ssize_t*>arena.address(arrays["allowed"], "intp", entries),
        <const Py_ssize_t*>arena.address(arrays["stay"], "intp", entries),
        arena.read(arrays["low"], SIDES * entries), arena.read(arrays["high"], SIDES * entries),
        arena.read(arrays["start"], width), arena.read(arrays["end"], width),
        arena.read(arrays["row_upper"], rows), arena.read(arrays["per_trade"], rows),
        pieces.trading.fixed_cost / pieces.scaling.value, pieces.trading.prices_trades,
        pieces.per_trade.any(),
    )


cdef inline void charge_rows(
    const Book* book, Py_ssize_t trades, double* upper
) noexcept nogil:
    """Set the upper end of each row that trades take from, for so many of them."""
    cdef Py_ssize_t r
    for r in range(book.first[0] if book.prices_rows else 0):
        upper[r] = book.row_upper[r] - trades * book.per_trade[r]


cdef inline double piece(const Book* book, Py_ssize_t j, double x) noexcept nogil:
    """The value of column j where its entry is at x."""
    cdef double start = book.start[j], end = book.end[j]
    return min(max(x, start), end) - min(max(0.0, start), end)
