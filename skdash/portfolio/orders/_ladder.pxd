"""The positions in one asset that an order can reach, and the cash that each takes.

A position is a fraction of the account, counted on the side of the asset's weight, so it is never
negative. In rising order the rungs are: 0, which closes it; sales of whole lots; no order; and
purchases of whole lots. Orders of fewer than `fewest` lots have no rung.
"""

from libc.math cimport fabs, floor, fmax, fmin
from libc.stdint cimport int64_t


cdef struct Ladder:
    double side  # 1 for a long position and −1 for a short one.
    double held  # Negative if it is held on the other side.
    double lot
    double rate
    double fee
    int64_t first_sale  # The signed number of lots in the order for rung 1, if that is a sale.
    int64_t sales  # The number of rungs that are sales, without the closing.
    int64_t stay  # The rung of no order; −1 if the position has to change sides or close.
    int64_t first_purchase  # The number of lots in the smallest purchase.
    int64_t purchase_rung  # The rung of that purchase.


cdef inline void set_rungs(Ladder* ladder, int64_t fewest) noexcept nogil:
    # A position within rounding of 0 is the closing, and gets no rung of its own.
    cdef double lots_held = ladder.held / ladder.lot
    cdef int64_t lowest = <int64_t>floor(1e-14 * fabs(lots_held) - lots_held) + 1
    ladder.first_sale = lowest
    ladder.sales = max(1 - fewest - lowest, 0)
    ladder.first_purchase = max(fewest, lowest)
    ladder.purchase_rung = ladder.sales + 1 + (ladder.held > 0)
    ladder.stay = -1 if ladder.held < 0 else ladder.purchase_rung - 1


cdef inline int64_t lots_at(const Ladder* ladder, int64_t rung) noexcept nogil:
    """The signed number of lots in the order for a rung above 0."""
    if rung >= ladder.purchase_rung:
        return ladder.first_purchase + rung - ladder.purchase_rung
    return 0 if rung == ladder.stay else ladder.first_sale + rung - 1


cdef inline double position_at(const Ladder* ladder, int64_t rung) noexcept nogil:
    return 0.0 if rung == 0 else ladder.held + lots_at(ladder, rung) * ladder.lot


cdef inline int64_t rung_below(const Ladder* ladder, double position) noexcept nogil:
    """The highest rung at or below a position, or else 0."""
    if not position > 0:
        return 0
    cdef int64_t lots = <int64_t>floor(fmin((position - ladder.held) / ladder.lot, 1e18))
    if lots >= ladder.first_purchase:
        return ladder.purchase_rung + lots - ladder.first_purchase
    if lots >= 0:
        return ladder.purchase_rung - 1
    return max(min(lots - ladder.first_sale + 1, ladder.sales), 0)


cdef inline int64_t nearest_rung(const Ladder* ladder, double position) noexcept nogil:
    cdef int64_t rung = rung_below(ladder, position)
    return rung + (2 * position > position_at(ladder, rung) + position_at(ladder, rung + 1))


cdef inline double outlay(const Ladder* ladder, double position) noexcept nogil:
    """The signed value of a position, and the cost of the order that leads to it."""
    cdef double trade = fabs(position - ladder.held)
    return ladder.side * position + ladder.rate * trade + ladder.fee * (trade != 0)


cdef inline double position_for(const Ladder* ladder, double cash) noexcept nogil:
    """The position, on a rung or not, whose outlay with the fee is `cash`."""
    cdef double left = cash - ladder.fee - ladder.side * ladder.held
    cdef double slope = 1 + ladder.rate if left >= 0 else fmax(1 - ladder.rate, 1e-9)
    return ladder.held + ladder.side * left / slope
