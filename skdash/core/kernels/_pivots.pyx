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

This is principal pivoting (Cottle and Dantzig, 1968). A 1 × 1 pivot is the sweep operator of
regression (Goodnight, 1979).
"""

from libc.math cimport INFINITY, fabs, fmod
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dswap, dtrsm
from scipy.linalg.cython_lapack cimport dgetrf

from skdash.core.kernels._loops cimport loops

cdef double SMALL_PIVOT = 1e-7, PINNED = 1e-9
cdef enum:
    LARGEST_BATCH = 96
    SMALL_BLOCK = 8  # A block pivot on no more slots than this is quicker without BLAS.

# A slot, the way that its value has to move, and how far along the path that happens.
cdef struct Event:
    Py_ssize_t slot
    double way
    double at


cdef State new_state(Arena arena, Py_ssize_t slots) except *:
    return State(
        arena.floats(slots), arena.floats(slots), arena.floats(slots), arena.floats(slots),
        arena.floats(slots),
    )


cdef Scratch new_scratch(Arena arena, Py_ssize_t slots, Py_ssize_t width) except *:
    """Work arrays for a tableau of this many slots and columns."""
    cdef Scratch new
    cdef Py_ssize_t s, depth = min(4 * slots + 8, <Py_ssize_t>LARGEST_BATCH)
    new.trial, new.slots, new.width, new.depth = new_state(arena, slots), slots, width, depth
    new.left, new.right = arena.floats(depth * slots), arena.floats(depth * slots)
    new.first, new.second = arena.floats(slots), arena.floats(slots)
    new.value_rate, new.gradient_rate = arena.floats(slots), arena.floats(slots)
    new.pivoted, new.on_ray = arena.floats(slots), arena.floats(slots)
    new.margin, new.square = arena.floats(slots), arena.floats(depth * depth)
    new.lines = arena.floats(min(depth, slots) * width)
    new.flipped, new.swaps = arena.indices(depth), <int*>arena.allocate(depth, sizeof(int))
    new.work, new.growth, new.level = 0, 1, 0
    for s in range(slots):  # Unequal margins keep the path clear of degenerate ties.
        new.margin[s] = 1 + 0.25 * fmod(s * 0.6180339887498949, 1)
    return new


cdef void copy_state(State* target, const State* source, Py_ssize_t n) noexcept nogil:
    memcpy(target.value, source.value, n * sizeof(double))
    memcpy(target.gradient, source.gradient, n * sizeof(double))
    memcpy(target.basic, source.basic, n * sizeof(double))
    memcpy(target.low, source.low, n * sizeof(double))
    memcpy(target.high, source.high, n * sizeof(double))


cdef void move_slot(State* state, Py_ssize_t target, Py_ssize_t source) noexcept nogil:
    state.value[target], state.gradient[target] = state.value[source], state.gradient[source]
    state.low[target], state.high[target] = state.low[source], state.high[source]
    state.basic[target] = state.basic[source]


cdef double change(const State* state, const State* trial, Py_ssize_t n) noexcept nogil:
    """The objective at `trial` less that at `state`: Σ (y' − y)(g' + g)."""
    cdef double total = 0
    cdef Py_ssize_t s
    for s in range(n):
        total += (trial.value[s] - state.value[s]) * (trial.gradient[s] + state.gradient[s])
    return total


cdef inline double bound(const State* state, Py_ssize_t s, double side) noexcept nogil:
    return state.high[s] if side > 0 else state.low[s]


cdef void column(
    const Tableau* tableau, Py_ssize_t r, Py_ssize_t depth, Scratch* scratch, double* out
) noexcept nogil:
    """Column r of the tableau after the first `depth` trial pivots."""
    cdef const double* row = tableau.entries + r * tableau.stride
    cdef double[LARGEST_BATCH] weights
    cdef double keep = 1 - scratch.pivoted[r]
    cdef Py_ssize_t s
    for s in range(tableau.n):
        out[s] = row[tableau.held[s]] * keep * (1 - scratch.pivoted[s])
    for s in range(depth):
        weights[s] = -scratch.right[s * scratch.slots + r]
    loops.add_rows(out, weights, scratch.left, scratch.slots, depth, tableau.n)


cdef void shift(
    Scratch* scratch, Py_ssize_t n, Py_ssize_t r, const double* links, double step, double rate
) noexcept nogil:
    """Change what is fixed of slot r by step + λ · rate, and all that follows from it."""
    cdef State* trial = &scratch.trial
    cdef double primal, dual
    cdef Py_ssize_t s
    for s in range(n):
        primal = trial.basic[s] * links[s]
        trial.value[s] -= primal * step
        scratch.value_rate[s] -= primal * rate
    for s in range(n):
        dual = (1 - trial.basic[s]) * links[s]
        trial.gradient[s] += dual * step
        scratch.gradient_rate[s] += dual * rate
    if trial.basic[r]:
        trial.gradient[r] += step
        scratch.gradient_rate[r] += rate
    else:
        trial.value[r] += step
        scratch.value_rate[r] += rate


cdef Event next_violation(
    const Scratch* scratch, Py_ssize_t n, Py_ssize_t slacks, bint* dual_feasible
) noexcept nogil:
    """The violated slot that the path meets first as λ falls; −1 if there is none.

    A candidate whose bounds meet counts as violated for as long as it is basic, so that it can
    leave the tableau afterwards.
    """
    cdef const State* trial = &scratch.trial
    cdef Event first = Event(-1, 0, -1)
    cdef double value, low, high, way, excess, rate
    cdef Py_ssize_t s
    dual_feasible[0] = True
    for s in range(n):
        value, low, high = trial.value[s], trial.low[s], trial.high[s]
        if trial.basic[s]:
            excess = max(low - value, value - high)
            if excess <= TOLERANCE and (low < high or s < slacks):
                continue
            way, rate = 1 if value < low else -1, scratch.value_rate[s]
        else:
            way, excess = 1 if trial.gradient[s] < 0 else -1, fabs(trial.gradient[s])
            if excess <= TOLERANCE or (value >= high if way > 0 else value <= low):
                continue
            dual_feasible[0], rate = False, scratch.gradient_rate[s]
            if scratch.on_ray[s]:
                continue
        excess /= max(scratch.margin[s] + way * rate, 1e-30)
        if excess > first.at:
            first = Event(s, way, excess)
    return first


cdef Event blocker(const Scratch* scratch, Py_ssize_t n, Event event) noexcept nogil:
    """The ratio test along the event's column: the slot of the other kind that first meets a limit.

    It is the event's own slot if that reaches its other bound first, and −1 if nothing stops it.
    """
    cdef const State* trial = &scratch.trial
    cdef const double* links = scratch.first
    cdef Py_ssize_t s, r = event.slot
    cdef double way, distance, largest = 1, basic = trial.basic[r], level = event.at
    cdef Event first = Event(-1, 0, INFINITY)
    for s in range(n):
        if trial.basic[s] != basic:
            largest = max(largest, fabs(links[s]))
    distance = (bound(trial, r, event.way) - trial.value[r]) * event.way
    if not basic and distance < INFINITY:
        distance += level * (scratch.margin[r] - event.way * scratch.value_rate[r])
        first = Event(r, 0, distance)
    for s in range(n):
        if trial.basic[s] == basic or fabs(links[s]) <= 1e-9 * largest:
            continue
        way = 1 if links[s] * event.way < 0 else -1
        distance = (bound(trial, s, way) - trial.value[s]) * way
        if basic:
            if distance <= 0:
                continue
            distance = way * (trial.gradient[s] + level * scratch.gradient_rate[s])
        else:
            distance -= way * level * scratch.value_rate[s]
            way = -way
        distance = (distance + level * scratch.margin[s]) / fabs(links[s])
        if distance < first.at:
            first = Event(s, way, distance)
    return first


cdef Py_ssize_t pivot(
    Scratch* scratch, Py_ssize_t n, Py_ssize_t depth, Event one, Event two
) noexcept nogil:
    """Exchange the kind of one's slot, and of two's unless that is −1. Returns the new depth."""
    cdef State* trial = &scratch.trial
    cdef Py_ssize_t s, t, e, count = 1 if two.slot < 0 else 2
    cdef Event[2] events = [one, two]
    cdef (double*)[2] links = [scratch.first, scratch.second]
    cdef double[2] miss = [0, 0]
    cdef double[2] rate = [0, 0]
    cdef double a = scratch.first[one.slot], b = 0, c = 1
    if count == 2:
        b, c = scratch.first[two.slot], scratch.second[two.slot]
    cdef double inverse = 1 / (a * c - b * b), across = -b * inverse
    cdef double[2] along = [c * inverse, a * inverse]
    scratch.growth = max(scratch.growth, fabs(across), fabs(along[0]), fabs(along[count - 1]))

    # The steps that take a basic slot to its bound and a nonbasic one to zero gradient.
    for t in range(count):
        s = events[t].slot
        rate[t] = events[t].way * scratch.margin[s]
        if trial.basic[s]:
            miss[t] = trial.value[s] - bound(trial, s, -events[t].way)
            rate[t] += scratch.value_rate[s]
        else:
            miss[t], rate[t] = -trial.gradient[s], -scratch.gradient_rate[s] - rate[t]
    for t in range(count):
        shift(
            scratch, n, events[t].slot, links[t],
            along[t] * miss[t] + across * miss[1 - t], along[t] * rate[t] + across * rate[1 - t],
        )

    for t in range(count):
        s = events[t].slot
        if trial.basic[s]:
            trial.value[s] = bound(trial, s, -events[t].way)
        else:
            trial.gradient[s] = 0
        scratch.first[s] = scratch.second[s] = 0
        links[t][s] = 2 * trial.basic[s] - 1
        trial.basic[s], scratch.pivoted[s] = 1 - trial.basic[s], 1
        for e in range(depth):
            scratch.left[e * scratch.slots + s] = scratch.right[e * scratch.slots + s] = 0
    for t in range(count):
        e = (depth + t) * scratch.slots
        memcpy(scratch.left + e, links[t], n * sizeof(double))
        for s in range(n):
            scratch.right[e + s] = along[t] * links[t][s] + across * links[count - 1 - t][s]
    return depth + count


cdef void begin_path(const Tableau* tableau, Scratch* scratch) noexcept nogil:
    """Put λ at its start, and the nonbasic values within their bounds."""
    cdef State* trial = &scratch.trial
    cdef Py_ssize_t s, n = tableau.n
    cdef double inside
    scratch.level = 1e30
    memset(scratch.value_rate, 0, n * sizeof(double))
    memset(scratch.gradient_rate, 0, n * sizeof(double))
    for s in range(n):
        inside = min(max(trial.value[s], trial.low[s]), trial.high[s])
        if not trial.basic[s] and inside != trial.value[s]:
            column(tableau, s, 0, scratch, scratch.first)
            shift(scratch, n, s, scratch.first, inside - trial.value[s], 0)
            trial.value[s] = inside


cdef double pivot_noise(
    const Scratch* scratch, Py_ssize_t n, double basic, double slope
) noexcept nogil:
    """The curvature that rounding alone could give the column in `scratch.first`."""
    cdef double size = 10
    cdef Py_ssize_t s
    for s in range(n):
        size += fabs(scratch.trial.basic[s] - basic) * scratch.first[s] * scratch.first[s]
    # Where the QP may be unbounded, a ray must not be taken for curvature, so the limit is higher.
    return max(size * FLAT * (0.1 if slope == INFINITY else 1.0), basic * PINNED)


cdef Event pinning_slack(const Scratch* scratch, Py_ssize_t slacks) noexcept nogil:
    """The nonbasic slack that is most tied to the column in `scratch.first`."""
    cdef Event found = Event(-1, 1, -1)
    cdef Py_ssize_t s
    for s in range(slacks):
        if not scratch.trial.basic[s] and fabs(scratch.first[s]) > found.at:
            found.slot, found.at = s, fabs(scratch.first[s])
    return found


cdef Status optimise(
    const Tableau* tableau, double slope, double cutoff, bint resume, Scratch* scratch
) noexcept nogil:
    """Solve the QP on the slots in use, from any basis, in `scratch.trial`.

    This is the parametric self-dual method (Dantzig, 1963): with every bound and sign condition
    relaxed by λ · margin the start is optimal, and pivots keep it so as λ falls to 0. The tableau
    is only read. After `UNFINISHED`, `commit` the trial and call again with `resume`.

    `CUT_OFF` means that the optimum is at least `cutoff` above the tableau's objective. A ray
    makes it `UNBOUNDED` only if it is steeper than `slope`.
    """
    cdef State* trial = &scratch.trial
    cdef Py_ssize_t r, _, n = tableau.n, depth = 0
    cdef Event event, other
    cdef bint dual_feasible
    cdef double basic, curvature, noise, limit
    memset(scratch.pivoted, 0, n * sizeof(double))
    memset(scratch.on_ray, 0, n * sizeof(double))
    if not resume:
        begin_path(tableau, scratch)

    for _ in range(2 * scratch.depth):
        scratch.work += 300 + n * (40 + depth)
        event = next_violation(scratch, n, tableau.slacks, &dual_feasible)
        r = event.slot
        if r < 0:
            return SOLVED if dual_feasible else UNBOUNDED
        if dual_feasible and cutoff < INFINITY and change(&tableau.state, trial, n) >= cutoff:
            return CUT_OFF
        if depth + 2 > scratch.depth:
            break
        scratch.level = event.at = min(event.at, scratch.level)
        column(tableau, r, depth, scratch, scratch.first)
        basic = trial.basic[r]
        curvature, noise = scratch.first[r] * (1 - 2 * basic), pivot_noise(scratch, n, basic, slope)

        other.slot = -1
        if curvature < max(SMALL_PIVOT, noise):
            other = blocker(scratch, n, event)
            # A small pivot is passed over only where the path would leave it at once.
            if curvature > noise and (
                other.slot < 0 or other.slot == r or other.at * curvature > 1e-7 * event.at
            ):
                other.slot = -1
            elif other.slot == r:
                limit = bound(trial, r, event.way)
                shift(
                    scratch, n, r, scratch.first, limit - trial.value[r],
                    event.way * scratch.margin[r] - scratch.value_rate[r],
                )
                trial.value[r] = limit
                continue
            elif other.slot < 0 and not basic:
                if fabs(trial.gradient[r]) > slope:
                    scratch.on_ray[r] = 1  # Unbounded if feasible, so go on to find that out.
                else:
                    trial.gradient[r] = 0
                continue
            elif other.slot < 0:
                limit = bound(trial, r, -event.way)
                if fabs(trial.value[r] - limit) > 20 * TOLERANCE:
                    return INFEASIBLE
                trial.value[r] = limit
                if r < tableau.slacks or trial.low[r] < trial.high[r]:
                    continue
                # A row pins this slot at its fixed value, so that row's slack becomes basic.
                other = pinning_slack(scratch, tableau.slacks)
        if other.slot >= 0:
            column(tableau, other.slot, depth, scratch, scratch.second)
        depth = pivot(scratch, n, depth, event, other)
    return UNFINISHED


cdef bint crash(
    Tableau* tableau, const double* wanted, double* peak, Scratch* scratch
) noexcept nogil:
    """One batch of pivots straight to the basis `wanted`, largest first. True if more may follow.

    This is a crash start. A slot whose pivot is only rounding, relative to its largest earlier
    value `peak`, is not pivoted on. Values and gradients are left as they are.
    """
    cdef State* trial = &scratch.trial
    cdef double* diagonal = scratch.second
    cdef double* line
    cdef double size, largest
    cdef Py_ssize_t r = -1, s, depth, n = tableau.n
    copy_state(trial, &tableau.state, n)
    for s in range(n):
        scratch.pivoted[s], diagonal[s] = 0, tableau.entries[s * tableau.stride + tableau.held[s]]
    for depth in range(scratch.depth):
        r, largest = -1, 0
        for s in range(n):
            size = diagonal[s] * (1 - 2 * trial.basic[s])
            peak[s] = max(peak[s], size)
            if trial.basic[s] != wanted[s] and size > largest:
                if size > max(10 * FLAT * max(peak[s], 1.0), trial.basic[s] * PINNED):
                    r, largest = s, size
        if r < 0:
            break
        line = scratch.left + depth * scratch.slots
        column(tableau, r, depth, scratch, line)
        size = 1 / line[r]
        for s in range(n):
            scratch.right[depth * scratch.slots + s] = line[s] * size
            diagonal[s] -= line[s] * line[s] * size
        trial.basic[r], scratch.growth = wanted[r], max(scratch.growth, 1 / largest)
        scratch.work += 100 + n * (15 + depth)
    commit(tableau, scratch)
    return r >= 0


cdef void divide_small(Scratch* scratch, Py_ssize_t q, Py_ssize_t width) noexcept nogil:
    """lines ← square⁻¹ · lines, by Gauss-Jordan elimination.

    A larger row is added in, in place of a swap.
    """
    cdef double* square = scratch.square
    cdef double* lines = scratch.lines
    cdef Py_ssize_t e, f, best, stride = scratch.width
    cdef double multiple
    for e in range(q):
        best = e
        for f in range(e + 1, q):
            if fabs(square[f * q + e]) > fabs(square[best * q + e]):
                best = f
        if fabs(square[best * q + e]) > 4 * fabs(square[e * q + e]):
            loops.add(square + e * q, 1, square + best * q, q)
            loops.add(lines + e * stride, 1, lines + best * stride, width)
        for f in range(q):
            if f != e:
                multiple = -square[f * q + e] / square[e * q + e]
                loops.add(square + f * q, multiple, square + e * q, q)
                loops.add(lines + f * stride, multiple, lines + e * stride, width)
    for e in range(q):
        multiple = 1 / square[e * q + e]
        for f in range(e * stride, e * stride + width):
            lines[f] *= multiple


cdef void divide_large(Scratch* scratch, int q, int width) noexcept nogil:
    """The same by LAPACK, to which the rows of `lines` are columns."""
    cdef double* lines = scratch.lines
    cdef int info, step = 1, stride = scratch.width
    cdef Py_ssize_t e, other
    cdef double one = 1
    dgetrf(&q, &q, scratch.square, &q, scratch.swaps, &info)
    dtrsm("R", "U", "N", "N", &width, &q, &one, scratch.square, &q, lines, &stride)
    dtrsm("R", "L", "N", "U", &width, &q, &one, scratch.square, &q, lines, &stride)
    for e in range(q - 1, -1, -1):
        other = scratch.swaps[e] - 1
        if other != e:
            dswap(&width, lines + e * stride, &step, lines + other * stride, &step)


cdef void subtract_lines(Tableau* tableau, Scratch* scratch, int q) noexcept nogil:
    """T −= left' · lines, over their first q rows."""
    cdef int width = tableau.width, n = tableau.n, stride = tableau.stride
    cdef int slots = scratch.slots, apart = scratch.width
    cdef double one = 1, minus = -1
    cdef Py_ssize_t e, s
    if q > SMALL_BLOCK:
        dgemm(
            "N", "T", &width, &n, &q, &minus, scratch.lines, &apart, scratch.left, &slots, &one,
            tableau.entries, &stride,
        )
        return
    for e in range(0, q - 1, 2):
        loops.subtract_two(
            tableau.entries, stride, n, scratch.left + e * slots, scratch.lines + e * apart,
            scratch.left + (e + 1) * slots, scratch.lines + (e + 1) * apart, width,
        )
    for s in range(n if q % 2 else 0):
        loops.add(
            tableau.entries + s * stride, -scratch.left[(q - 1) * slots + s],
            scratch.lines + (q - 1) * apart, width,
        )


cdef void commit(Tableau* tableau, Scratch* scratch) noexcept nogil:
    """Make the trial the state, by one block pivot on the slots Q whose kind has changed.

    With U the rows Q of T, their Q entries replaced by ±I, this is T ← T − U' · T[Q, Q]⁻¹ · U once
    the rows and columns Q are cleared.
    """
    cdef Py_ssize_t e, f, r, s, q = 0, n = tableau.n, width = tableau.width, stride = tableau.stride
    cdef const Py_ssize_t* held = tableau.held
    cdef Py_ssize_t* flipped = scratch.flipped
    cdef double* row
    cdef double* line
    for s in range(n):
        if scratch.trial.basic[s] != tableau.state.basic[s]:
            flipped[q] = s
            q += 1
    for e in range(q):
        r = flipped[e]
        row, line = tableau.entries + r * stride, scratch.lines + e * scratch.width
        memcpy(line, row, width * sizeof(double))
        for f in range(q):
            # Any asymmetry that rounding has left here would grow with each block pivot.
            s = flipped[f]
            scratch.square[e * q + f] = (row[held[s]] + tableau.entries[s * stride + held[r]]) / 2
            line[held[s]] = 2 * tableau.state.basic[r] - 1 if e == f else 0
        for s in range(n):
            scratch.left[e * scratch.slots + s] = line[held[s]]
    if q > SMALL_BLOCK:
        divide_large(scratch, q, width)
    else:
        divide_small(scratch, q, width)
    for e in range(q):
        row = tableau.entries + flipped[e] * stride
        if tableau.curvature != NULL:
            loops.subtract_product(tableau.curvature, row, scratch.lines + e * scratch.width, width)
        memset(row, 0, width * sizeof(double))
    for s in range(n):
        for e in range(q):
            tableau.entries[s * stride + held[flipped[e]]] = 0
    subtract_lines(tableau, scratch, q)
    copy_state(&tableau.state, &scratch.trial, n)
    scratch.work += (width + 30) * q * (n + 2 * q) / (6.0 if q > SMALL_BLOCK else 2.0)
