"""The last two slots in closed form: a lower bound for every single and pair added to a set.

The bound frees the set's own entries from their bounds, drops the inequality rows and turns the
equalities into a penalty. Without constraints it is the exact value.
"""

from libc.math cimport INFINITY, fabs, sqrt

from skdash.core.kernels._loops cimport loops
from skdash.core.kernels._subset cimport original_row

cdef double PENALTY = 1e5, PAUSE = 1e8


cdef Pairs new_pairs(Arena arena, const ScaledQp* model) except *:
    """Work arrays for sets of up to k columns."""
    cdef Py_ssize_t width = model.width
    return Pairs(
        arena.indices(width), 0, 0, 0, <Pair*>arena.allocate(2 * width + 64, sizeof(Pair)), 0,
        arena.floats(model.k * width), arena.floats(model.slacks * width), arena.floats(width),
        arena.floats(width), arena.floats(width), arena.floats(width), arena.floats(width),
        arena.floats(width), arena.floats(width), arena.floats(model.k),
    )


cdef void reduced_row(
    const ScaledQp* model, Pairs* pairs, Py_ssize_t at, Py_ssize_t done, double* out, double* work
) noexcept nogil:
    """The entries before `at` of that row of the penalised Σ, after `done` steps of elimination."""
    cdef const double* row = original_row(model, pairs.order[at], work)
    cdef Py_ssize_t c, width = model.width
    for c in range(at):
        out[c] = row[pairs.order[c]]
    for c in range(model.slacks):
        loops.add(out, pairs.penalties[c * width + at], pairs.penalties + c * width, at)
    for c in range(done):
        pairs.weights[c] = -pairs.cholesky[c * width + at]
    loops.add_rows(out, pairs.weights, pairs.cholesky, width, done, at)
    work[0] += 100 + (at + 30) * (done + 10)


cdef double on_line(const Pairs* pairs, Py_ssize_t c, double gradient) noexcept nogil:
    """The least change that entry c makes within its bounds, at this gradient."""
    cdef double t = min(max(-gradient / pairs.curvature[c], pairs.low[c]), pairs.high[c])
    return t * (pairs.curvature[c] * t + 2 * gradient)


cdef double on_box(const Pairs* pairs, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    """The least change that two entries make together within their bounds."""
    cdef double link = pairs.link[b], d = pairs.curvature[a], g = pairs.gradient[a]
    cdef double slope = pairs.gradient[b] - link * g / d
    cdef double u = -slope / max(pairs.curvature[b] - link * link / d, pairs.noise[b])
    cdef double t = -(g + link * u) / d, least = INFINITY
    cdef Py_ssize_t edge, fixed, free
    if pairs.low[a] <= t <= pairs.high[a] and pairs.low[b] <= u <= pairs.high[b]:
        return slope * u - g * g / d
    for edge in range(4):
        fixed, free = a if edge < 2 else b, b if edge < 2 else a
        t = pairs.high[fixed] if edge % 2 else pairs.low[fixed]
        if fabs(t) < INFINITY:
            g = t * (pairs.curvature[fixed] * t + 2 * pairs.gradient[fixed])
            least = min(least, g + on_line(pairs, free, pairs.gradient[free] + link * t))
    return least


cdef double lay_out(const ScaledQp* model, Pairs* pairs) noexcept nogil:
    """Each entry's curvature, gradient and box at 0, with penalties. Returns the value there."""
    cdef Py_ssize_t c, j, r
    cdef double root, target, weight, base = 0
    for c in range(pairs.size):
        j = pairs.order[c]
        pairs.curvature[c], pairs.gradient[c] = model.diagonal[j], -model.linear[j]
        pairs.low[c], pairs.high[c] = min(model.lower[j], 0.0), max(model.upper[j], 0.0)
    for r in range(model.slacks):
        root = sqrt(PENALTY) if model.lower[r] == model.upper[r] else 0
        target = root * model.lower[r] if root > 0 else 0
        base += target * target
        for c in range(pairs.size):
            weight = root * model.border[r * model.width + pairs.order[c]]
            pairs.penalties[r * model.width + c] = weight
            pairs.curvature[c] += weight * weight
            pairs.gradient[c] += weight * target
    for c in range(pairs.size):  # Rounding errs on the side of less curvature: a lower bound.
        pairs.noise[c] = 2e-15 * max(pairs.curvature[c], 1.0)
        pairs.curvature[c] -= pairs.noise[c]
    return base


cdef double eliminate_set(const ScaledQp* model, Pairs* pairs, double* work) noexcept nogil:
    """Cholesky's steps on the set's entries. Returns the set's own bound."""
    cdef double scale, step, base = lay_out(model, pairs)
    cdef double* line
    cdef Py_ssize_t c, e, at
    for e in range(pairs.size - pairs.free):
        at, line = pairs.size - 1 - e, pairs.cholesky + e * model.width
        reduced_row(model, pairs, at, e, line, work)
        scale = 1 / sqrt(max(pairs.curvature[at], pairs.noise[at]))
        step = pairs.gradient[at] * scale
        base -= step * step
        for c in range(at):
            line[c] *= scale
        loops.subtract_product(pairs.curvature, line, line, at)
        loops.add(pairs.gradient, -step, line, at)
    for c in range(pairs.free):
        pairs.curvature[c] = max(pairs.curvature[c], pairs.noise[c])
    return base


cdef void scan_pairs(
    const ScaledQp* model, Pairs* pairs, Py_ssize_t free_slots, double cutoff, Py_ssize_t most,
    bint tighten, double* work,
) noexcept nogil:
    """List the ways to add up to `free_slots` columns to the set that are bounded below `cutoff`.

    The scan goes on from `pairs.reached`, and pauses once it has over `most` entries or has done a
    slice of work. With `tighten`, each entry has to beat the one before.
    """
    cdef double change, base = eliminate_set(model, pairs, work)
    cdef double needed = cutoff - base, pause = work[0] + PAUSE
    cdef Py_ssize_t a, b, promising
    pairs.count = 0
    if pairs.reached == 0 and needed > 0 and not tighten:
        pairs.found[0], pairs.count = Pair(-1, -1, base), 1
    for a in range(pairs.reached, pairs.free if free_slots > 0 else 0):
        if pairs.count > most or work[0] > pause:
            pairs.reached = a
            return
        promising = 0
        if free_slots > 1:
            reduced_row(model, pairs, a, pairs.size - pairs.free, pairs.link, work)
            promising = loops.pair_margins(
                pairs.link, pairs.curvature, pairs.gradient, pairs.noise, a, needed, pairs.margins
            )
        for b in range(0 if promising else a, a + 1):
            if b == a:
                change = on_line(pairs, a, pairs.gradient[a])
            elif pairs.margins[b] < 0:
                change = on_box(pairs, a, b)
                work[0] += 100
            else:
                continue
            if change < needed:
                pairs.found[pairs.count] = Pair(a, b, base + change)
                pairs.count += 1
                needed = change - 1e-9 * fabs(change) if tighten else needed
    pairs.reached = pairs.free
