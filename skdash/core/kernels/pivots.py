"""The small bounded QP, solved by pivots on a swept tableau. Search and proof both use it.

A slot is a variable in the tableau: a candidate, or the slack s = a'x of a row. It has a value y
and a half gradient g. A basic slot has g = 0 and a value that follows from the others; a nonbasic
slot has a fixed value. The symmetric tableau T maps changes in what is fixed to changes in what
follows:

    Δ(g of nonbasic, −y of basic) = T · Δ(y of nonbasic, g of basic)

Before any pivot the candidates are nonbasic, the slacks basic, and T = [[0, −A], [−A', Σ]].
T is positive semidefinite on the nonbasic slots and negative semidefinite on the basic ones. So
where a 1 × 1 pivot is zero (Σ singular, or no freedom left in a row), a 2 × 2 pivot on one slot of
each kind is regular, and no regularisation is needed.

Slot r's row is ``entries[r]``, and slot s's column in it is ``held[s]``.
"""

from typing import NamedTuple

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.jit import inner, integer

# Rows of a state array, which has one column a slot. `Scratch.trial` has the further ones.
VALUE, GRADIENT, BASIC, LOW, HIGH = range(5)
STATE_ROWS = 5
_VALUE_RATE, _GRADIENT_RATE, _MARGIN, _PIVOTED, _ON_RAY, _FIRST, _SECOND = range(5, 12)

# Entries of `Scratch.meter`: operations done, the largest 1 / pivot met, the path's parameter.
WORK, GROWTH, _LEVEL = range(3)

SOLVED, CUT_OFF, INFEASIBLE, UNBOUNDED, UNFINISHED = range(5)

# Tolerances, in the units of `Scaling`.
FLAT = 1e-13
TOLERANCE = 1e-11
_SMALL_PIVOT = 1e-7
_PINNED = 1e-9


class Scratch(NamedTuple):
    """Work arrays. Pivots under trial are kept as T − left' · right, which leaves T as it is."""

    trial: Floats
    left: Floats
    right: Floats
    lines: Floats
    square: Floats
    flipped: Indices
    meter: Floats


def new_scratch(slots: int, width: int) -> Scratch:
    """Work arrays for a tableau of this many slots and columns."""
    depth = min(4 * slots + 8, 96)
    trial = np.zeros((_SECOND + 1, slots))
    # Unequal margins keep the path clear of degenerate ties.
    trial[_MARGIN] = 1 + 0.25 * (np.arange(slots) * 0.6180339887498949 % 1)
    return Scratch(
        trial,
        np.empty((depth, slots)),
        np.empty((depth, slots)),
        np.empty((depth, width)),
        np.empty((depth, depth)),
        np.empty(depth, dtype=np.intp),
        np.zeros(3),
    )


@inner
def add_multiple(target: Floats, multiple: float, source: Floats, n: int) -> None:
    """target[:n] += multiple · source[:n]."""
    for j in range(n):
        target[j] += multiple * source[j]


@inner
def copy_rows(target: Floats, source: Floats, rows: int, n: int) -> None:
    """target[:rows, :n] = source[:rows, :n]."""
    for r in range(rows):
        for j in range(n):
            target[r, j] = source[r, j]


@inner
def change(state: Floats, trial: Floats, n: int) -> float:
    """The objective at `trial` less that at `state`: Σ (y' − y)(g' + g)."""
    total = 0.0
    for s in range(n):
        total += (trial[VALUE, s] - state[VALUE, s]) * (trial[GRADIENT, s] + state[GRADIENT, s])
    return total


@inner
def _column(
    entries: Floats, held: Indices, n: int, r: int, depth: int, scratch: Scratch, out: Floats
) -> None:
    """Column r of the tableau after the first `depth` trial pivots."""
    pivoted = scratch.trial[_PIVOTED]
    for s in range(n):
        out[s] = entries[r, np.uintp(held[s])] * (1 - pivoted[r]) * (1 - pivoted[s])
    for e in range(depth):
        multiple = scratch.right[e, r]
        for s in range(n):
            out[s] -= multiple * scratch.left[e, s]


@inner
def _shift(trial: Floats, n: int, r: int, column: Floats, step: float, rate: float) -> None:
    """Change what is fixed of slot r by step + λ · rate, and all that follows from it."""
    for s in range(n):
        primal = trial[BASIC, s] * column[s]
        dual = column[s] - primal
        trial[VALUE, s] -= primal * step
        trial[_VALUE_RATE, s] -= primal * rate
        trial[GRADIENT, s] += dual * step
        trial[_GRADIENT_RATE, s] += dual * rate
    fixed = GRADIENT if trial[BASIC, r] > 0 else VALUE
    trial[fixed, r] += step
    trial[fixed + _VALUE_RATE, r] += rate


@inner
def _next_violation(trial: Floats, n: int, slacks: int) -> tuple[int, float, float, bool]:
    """The violated slot that the path meets first as λ falls: (slot, direction, λ, dual feasible).

    The direction is the way that its value has to move. A candidate whose bounds meet counts as
    violated for as long as it is basic, so that it can leave the tableau afterwards.
    """
    slot, direction, level, dual_feasible = -1, 0.0, -1.0, True
    for s in range(n):
        value, low, high = trial[VALUE, s], trial[LOW, s], trial[HIGH, s]
        if trial[BASIC, s] > 0:
            way = 1.0 if value < low else -1.0
            excess, rate = max(low - value, value - high), trial[_VALUE_RATE, s]
            if excess <= TOLERANCE and (low < high or s < slacks):
                continue
        else:
            way = 1.0 if trial[GRADIENT, s] < 0 else -1.0
            excess, rate = abs(trial[GRADIENT, s]), trial[_GRADIENT_RATE, s]
            if excess <= TOLERANCE or (value >= high if way > 0 else value <= low):
                continue
            dual_feasible = False
            if trial[_ON_RAY, s] > 0:
                continue
        crossing = excess / max(trial[_MARGIN, s] + way * rate, 1e-30)
        if crossing > level:
            slot, direction, level = s, way, crossing
    return slot, direction, level, dual_feasible


@inner
def _blocker(
    trial: Floats, n: int, r: int, direction: float, level: float
) -> tuple[int, float, float]:
    """The ratio test along column r: the slot of the other kind that first meets a limit.

    Returns it, its direction and the step. It is r if r reaches its other bound first, or −1.
    """
    column, basic = trial[_FIRST], trial[BASIC, r]
    largest = 1.0
    for s in range(n):
        if trial[BASIC, s] != basic:
            largest = max(largest, abs(column[s]))
    slot, towards, shortest = -1, 0.0, np.inf
    if basic == 0 and trial[HIGH if direction > 0 else LOW, r] * direction < np.inf:
        room = (trial[HIGH if direction > 0 else LOW, r] - trial[VALUE, r]) * direction
        slot, shortest = r, room + level * (trial[_MARGIN, r] - direction * trial[_VALUE_RATE, r])
    for s in range(n):
        if trial[BASIC, s] == basic or abs(column[s]) <= 1e-9 * largest:
            continue
        way = 1.0 if column[s] * direction < 0 else -1.0
        room = (trial[HIGH if way > 0 else LOW, s] - trial[VALUE, s]) * way
        if basic > 0:
            if room <= 0:
                continue
            room = way * (trial[GRADIENT, s] + level * trial[_GRADIENT_RATE, s])
        else:
            room -= way * level * trial[_VALUE_RATE, s]
            way = -way
        ratio = (room + level * trial[_MARGIN, s]) / abs(column[s])
        if ratio < shortest:
            slot, towards, shortest = s, way, ratio
    return slot, towards, shortest


@inner
def _pivot(scratch: Scratch, n: int, depth: int, r: int, r_way: float, j: int, j_way: float) -> int:
    """Exchange the kind of slot r, and of j unless it is −1. Returns the new depth."""
    trial, left, right = scratch.trial, scratch.left, scratch.right
    count = 1 if j < 0 else 2
    a, b, c = trial[_FIRST, r], 0.0, 1.0
    if j >= 0:
        b, c = trial[_FIRST, j], trial[_SECOND, j]
    inverse = 1 / (a * c - b * b)
    largest = max(abs(b), max(abs(c), abs(a) * (count - 1))) * abs(inverse)
    scratch.meter[GROWTH] = max(scratch.meter[GROWTH], largest)

    # The steps that take a basic slot to its bound and a nonbasic one to zero gradient.
    r_step = j_step = r_rate = j_rate = 0.0
    for t in range(count):
        s, way = (r, r_way) if t == 0 else (j, j_way)
        edge = way * trial[_MARGIN, s]
        if trial[BASIC, s] > 0:
            miss = trial[VALUE, s] - trial[LOW if way > 0 else HIGH, s]
            rate = trial[_VALUE_RATE, s] + edge
        else:
            miss, rate = -trial[GRADIENT, s], -trial[_GRADIENT_RATE, s] - edge
        to_r, to_j = (c * inverse, -b * inverse) if t == 0 else (-b * inverse, a * inverse)
        r_step, r_rate = r_step + to_r * miss, r_rate + to_r * rate
        j_step, j_rate = j_step + to_j * miss, j_rate + to_j * rate
    for t in range(count):
        s, step, rate = (r, r_step, r_rate) if t == 0 else (j, j_step, j_rate)
        _shift(trial, n, s, trial[_FIRST + t], step, rate)

    for t in range(count):
        s, way = (r, r_way) if t == 0 else (j, j_way)
        if trial[BASIC, s] > 0:
            trial[VALUE, s] = trial[LOW if way > 0 else HIGH, s]
        else:
            trial[GRADIENT, s] = 0.0
        trial[_FIRST, s] = trial[_SECOND, s] = 0.0
        trial[_FIRST + t, s] = 2 * trial[BASIC, s] - 1
        trial[BASIC, s] = 1 - trial[BASIC, s]
        trial[_PIVOTED, s] = 1.0
        for e in range(depth):
            left[e, s] = right[e, s] = 0.0
    for t in range(count):
        own, other = trial[_FIRST + t], trial[_FIRST + count - 1 - t]
        weight = (c if t == 0 else a) * inverse
        for s in range(n):
            left[depth + t, s] = own[s]
            right[depth + t, s] = weight * own[s] - b * inverse * other[s]
    return depth + count


@inner
def optimise(
    entries: Floats,
    held: Indices,
    state: Floats,
    n: int,
    slacks: int,
    slope: float,
    cutoff: float,
    resume: bool,
    scratch: Scratch,
) -> int:
    """Solve the QP on the first n slots, from any basis, in `scratch.trial`.

    This is the parametric self-dual method: with every bound and sign condition relaxed by
    λ · margin the start is optimal, and pivots keep it so as λ falls to 0. The tableau is only
    read. After `UNFINISHED`, `commit` the trial and call again with `resume`.

    `CUT_OFF` means that the optimum is at least `cutoff` above the objective at `state`. A ray
    makes it `UNBOUNDED` only if it is steeper than `slope`.
    """
    trial, meter = scratch.trial, scratch.meter
    first = trial[_FIRST]
    depth = integer(0)
    for s in range(n):
        trial[_PIVOTED, s] = trial[_ON_RAY, s] = 0.0
    if not resume:
        meter[_LEVEL] = 1e30
        for s in range(n):
            trial[_VALUE_RATE, s] = trial[_GRADIENT_RATE, s] = 0.0
        for s in range(n):
            inside = min(max(trial[VALUE, s], trial[LOW, s]), trial[HIGH, s])
            if trial[BASIC, s] == 0 and inside != trial[VALUE, s]:
                _column(entries, held, n, s, depth, scratch, first)
                _shift(trial, n, s, first, inside - trial[VALUE, s], 0.0)
                trial[VALUE, s] = inside

    for _ in range(2 * len(scratch.left)):
        meter[WORK] += 300 + n * (40 + depth)
        r, direction, level, dual_feasible = _next_violation(trial, n, slacks)
        if r < 0:
            return SOLVED if dual_feasible else UNBOUNDED
        if dual_feasible and change(state, trial, n) >= cutoff:
            return CUT_OFF
        if depth + 2 > len(scratch.left):
            break
        level = meter[_LEVEL] = min(level, meter[_LEVEL])
        _column(entries, held, n, r, depth, scratch, first)
        basic = trial[BASIC, r]
        curvature = first[r] * (1 - 2 * basic)
        noise = 10.0
        for s in range(n):
            noise += abs(trial[BASIC, s] - basic) * first[s] * first[s]
        # Where rays can exist, one must not pass for a steep valley, so more counts as flat.
        noise = max(noise * FLAT * (0.1 if slope == np.inf else 1.0), basic * _PINNED)

        j, way = -1, 0.0
        if curvature < max(_SMALL_PIVOT, noise):
            j, way, step = _blocker(trial, n, r, direction, level)
            # A small pivot is passed over only where the path would leave it at once.
            if curvature > noise and (j < 0 or j == r or step * curvature > 1e-7 * level):
                j = -1
            elif j == r:
                bound = trial[HIGH if direction > 0 else LOW, r]
                rate = direction * trial[_MARGIN, r] - trial[_VALUE_RATE, r]
                _shift(trial, n, r, first, bound - trial[VALUE, r], rate)
                trial[VALUE, r] = bound
                continue
            elif j < 0 and basic == 0:
                if abs(trial[GRADIENT, r]) > slope:
                    trial[_ON_RAY, r] = 1.0  # Unbounded if feasible, so go on to find that out.
                else:
                    trial[GRADIENT, r] = 0.0
                continue
            elif j < 0:
                bound = trial[LOW if direction > 0 else HIGH, r]
                if abs(trial[VALUE, r] - bound) > 20 * TOLERANCE:
                    return INFEASIBLE
                trial[VALUE, r] = bound
                if r < slacks or trial[LOW, r] < trial[HIGH, r]:
                    continue
                # It is where it must be, held there by a row: that row's slack takes its place.
                for s in range(slacks):
                    if trial[BASIC, s] == 0 and (j < 0 or abs(first[s]) > abs(first[j])):
                        j, way = s, 1.0
        if j >= 0:
            _column(entries, held, n, j, depth, scratch, trial[_SECOND])
        depth = _pivot(scratch, n, depth, r, direction, j, way)
    return UNFINISHED


@inner
def commit(
    entries: Floats,
    held: Indices,
    state: Floats,
    n: int,
    width: int,
    diagonal: Floats,
    scratch: Scratch,
) -> None:
    """Make the trial the state, by one block pivot on the slots Q whose kind has changed.

    With U the rows Q of T, their Q entries replaced by ±I, this is T ← T − U' · T[Q, Q]⁻¹ · U once
    the rows and columns Q are cleared. `diagonal` follows T's diagonal outside the slots.
    """
    trial, lines, square, flipped = scratch.trial, scratch.lines, scratch.square, scratch.flipped
    weights = scratch.left
    q = integer(0)
    for s in range(n):
        if trial[BASIC, s] != state[BASIC, s]:
            flipped[q] = s
            q += 1
    for e in range(q):
        r = flipped[e]
        for j in range(width):
            lines[e, j] = entries[r, j]
        for f in range(q):
            # Any asymmetry that rounding has left here would grow with each block pivot.
            square[e, f] = (entries[r, held[flipped[f]]] + entries[flipped[f], held[r]]) / 2
            lines[e, held[flipped[f]]] = 2 * state[BASIC, r] - 1 if e == f else 0.0
        for s in range(n):
            weights[e, s] = lines[e, np.uintp(held[s])]

    for e in range(q):  # Gauss-Jordan elimination; a larger row is added in, in place of a swap.
        best = e
        for f in range(e + 1, q):
            if abs(square[f, e]) > abs(square[best, e]):
                best = f
        if abs(square[best, e]) > 4 * abs(square[e, e]):
            add_multiple(square[e], 1.0, square[best], q)
            add_multiple(lines[e], 1.0, lines[best], width)
        for f in range(q):
            if f != e:
                multiple = -square[f, e] / square[e, e]
                add_multiple(square[f], multiple, square[e], q)
                add_multiple(lines[f], multiple, lines[e], width)
    for e in range(q):
        line, row, scale = lines[e], entries[flipped[e]], 1 / square[e, e]
        for j in range(width):
            line[j] *= scale
            diagonal[j] -= row[j] * line[j]
            row[j] = 0.0

    for s in range(n):
        row = entries[s]
        for e in range(q):
            row[held[flipped[e]]] = 0.0
        for e in range(0, q - 1, 2):
            one, two, a, b = lines[e], lines[e + 1], weights[e, s], weights[e + 1, s]
            for j in range(width):
                row[j] -= a * one[j] + b * two[j]
        if q % 2:
            add_multiple(row, -weights[q - 1, s], lines[q - 1], width)
    copy_rows(state, trial, integer(STATE_ROWS), n)
    scratch.meter[WORK] += (width + 30) * q * (n + 2 * q) // 2
