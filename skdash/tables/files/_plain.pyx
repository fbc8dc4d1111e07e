"""Reads plain decimal numbers, several times as fast as pandas, which gets all the rest."""

from libc.math cimport NAN, fma
from libc.stdint cimport int64_t, uint64_t

from skdash.core.kernels._memory cimport Arena

cdef enum:
    MOST_DIGITS = 18  # So many fit in 63 bits.
    POWERS = 23  # The powers of ten that a double holds exactly.

cdef double[POWERS] TENS
TENS[:] = [float(10**n) for n in range(<object>POWERS)]


cdef inline bint is_digit(char letter) noexcept nogil:
    return c"0" <= letter <= c"9"


cdef inline double quotient(uint64_t digits, double power) noexcept nogil:
    """Digits past a double's 53 bits count through the remainder."""
    cdef double high = <double><int64_t>digits, first = high / power
    if digits >> 53 == 0:
        return first
    return first + (fma(-first, power, high) + <double>(<int64_t>digits - <int64_t>high)) / power


def read_plain(bytes text, char decimal, array):
    """Fill a flat `array` from as many lines, each empty for NaN or a number such as -1.5e-3.

    Returns False if the text is anything else, and then the array holds nothing of use.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t size = len(array)
    cdef double* values = arena.write(array, size)
    cdef const char* at = text
    cdef const char* end = at + len(text)
    cdef const char* start
    cdef uint64_t digits
    cdef Py_ssize_t i, count, significant, places, exponent
    cdef bint is_fraction, is_negative
    for i in range(size):
        while at[0] == c" ":
            at += 1
        if at[0] == c"\n":
            values[i], at = NAN, at + 1
            continue
        start = at
        at += (at[0] == c"-") | (at[0] == c"+")
        digits, count, significant, places, is_fraction = 0, 0, 0, 0, False
        while is_digit(at[0]) or (at[0] == decimal and not is_fraction):
            if at[0] == decimal:
                is_fraction = True
            else:
                digits = 10 * digits + <uint64_t>(at[0] - c"0")
                significant += significant > 0 or digits > 0
                count, places = count + 1, places + is_fraction
            at += 1
        if count and (at[0] == c"e" or at[0] == c"E"):
            is_negative, count, exponent = at[1] == c"-", 0, 0
            at += 1 + (is_negative or at[1] == c"+")
            while is_digit(at[0]) and count < 3:
                exponent, count, at = 10 * exponent + at[0] - c"0", count + 1, at + 1
            places += exponent if is_negative else -exponent
        if not count or at[0] != c"\n":
            return False
        if significant <= MOST_DIGITS and 0 <= places < POWERS:
            values[i] = (1 - 2 * (start[0] == c"-")) * quotient(digits, TENS[places])
        else:
            values[i] = float(start[: at - start].replace(b",", b"."))
        at += 1
    return at == end
