# The loops in which nearly all the time goes. They are written to be vectorised by the compiler,
# and are compiled twice: by _loops.pyx for any processor, and by _loops_avx2.pyx.

# A sum is vectorised only if it may be reordered. gcc and clang have a flag for just that. MSVC's
# also gives up comparisons with NaN, so it is set only for these sums, which compare nothing.
cdef extern from *:
    """
    #ifdef _MSC_VER
    #pragma float_control(precise, off, push)
    #endif
    static double skdash_dot(const double* a, const double* b, Py_ssize_t n) {
        double total = 0;
        for (Py_ssize_t j = 0; j < n; j++) total += a[j] * b[j];
        return total;
    }
    static void skdash_four_dots(const float* rows, const float* x, Py_ssize_t n, float* out) {
        float a = 0, b = 0, c = 0, d = 0;
        for (Py_ssize_t j = 0; j < n; j++) {
            a += rows[j] * x[j];
            b += rows[j + n] * x[j];
            c += rows[j + 2 * n] * x[j];
            d += rows[j + 3 * n] * x[j];
        }
        out[0] = a, out[1] = b, out[2] = c, out[3] = d;
    }
    #ifdef _MSC_VER
    #pragma float_control(pop)
    #endif
    """
    double dot "skdash_dot"(const double* a, const double* b, Count n) noexcept nogil
    # out = rows @ x, for four rows of n.
    void four_dots "skdash_four_dots"(
        const float* rows, const float* x, Count n, float* out
    ) noexcept nogil


cdef void add(double* target, double multiple, const double* source, Count n) noexcept nogil:
    """target += multiple · source."""
    cdef Count j
    for j in range(n):
        target[j] += multiple * source[j]


cdef void add_rows(
    double* target, const double* weights, const double* rows, Count stride, Count count, Count n
) noexcept nogil:
    """target += weights @ rows, for `count` rows that lie `stride` apart."""
    cdef Count j, r = 0
    cdef const double* row
    cdef double a, b, c, d
    while r + 4 <= count:
        a, b, c, d = weights[r], weights[r + 1], weights[r + 2], weights[r + 3]
        row = rows + r * stride
        for j in range(n):
            target[j] += (
                a * row[j] + b * row[j + stride] + c * row[j + 2 * stride] + d * row[j + 3 * stride]
            )
        r += 4
    for j in range(r, count):
        add(target, weights[j], rows + j * stride, n)


cdef void subtract_two(
    double* rows, Count stride, Count count,
    const double* first, const double* one, const double* second, const double* two, Count n,
) noexcept nogil:
    """rows −= outer(first, one) + outer(second, two)."""
    cdef Count j, r
    cdef double* row
    cdef double a, b
    for r in range(count):
        row, a, b = rows + r * stride, first[r], second[r]
        for j in range(n):
            row[j] -= a * one[j] + b * two[j]


cdef void subtract_product(
    double* target, const double* a, const double* b, Count n
) noexcept nogil:
    """target −= a ∘ b."""
    cdef Count j
    for j in range(n):
        target[j] -= a[j] * b[j]


cdef inline double clip(double value, double low, double high) noexcept nogil:
    value = low if low > value else value
    return high if high < value else value


cdef Count margins(
    const ScoreRow* row, Count first, Count n, double threshold, double* out
) noexcept nogil:
    """D · (score − threshold) for n entries from `first`, which needs no division.

    Returns how many are negative.
    """
    cdef const double* link = row.link + first
    cdef const double* curvature = row.curvature + first
    cdef const double* gradient = row.gradient + first
    cdef const double* lower
    cdef const double* upper
    cdef double u, d, step, slope = row.slope, stiffness = row.stiffness
    cdef Count j, below = 0
    if row.lower == NULL:
        for j in range(n):
            u, d = slope * link[j] - gradient[j], curvature[j] + stiffness * link[j] * link[j]
            out[j] = -u * u - threshold * d
            below += out[j] < 0
        return below
    lower, upper = row.lower + first, row.upper + first
    for j in range(n):
        u, d = slope * link[j] - gradient[j], curvature[j] + stiffness * link[j] * link[j]
        step = clip(u, lower[j] * d, upper[j] * d)
        out[j] = step * (step - 2 * u) - threshold * d
        below += out[j] < 0
    return below


cdef void lower_to_scores(const ScoreRow* row, double base, double* least, Count n) noexcept nogil:
    """least = min(least, base + scores). The row has to have bounds."""
    cdef ScoreRow at = row[0]
    cdef double u, d, t
    cdef Count j
    for j in range(n):
        u = at.slope * at.link[j] - at.gradient[j]
        d = at.curvature[j] + at.stiffness * at.link[j] * at.link[j]
        t = clip(u / d, at.lower[j], at.upper[j])
        least[j] = min(least[j], base + t * (d * t - 2 * u))


cdef Count pair_margins(
    const double* link, const double* curvature, const double* gradient, const double* noise,
    Count a, double threshold, double* out,
) noexcept nogil:
    """As `margins`, for the change that entry a makes together with each entry before it."""
    cdef double slope, inverse = 1 / curvature[a], step = gradient[a] * inverse
    cdef double needed = threshold + gradient[a] * step
    cdef Count b, below = 0
    for b in range(a):
        slope = gradient[b] - link[b] * step
        out[b] = -slope * slope - needed * max(curvature[b] - link[b] * link[b] * inverse, noise[b])
        below += out[b] < 0
    return below


# The stages of a step of message passing, in their order: see _message_passing.pyx.

cdef void project(
    Beliefs* beliefs, const float* basis, const float* weights, Count rank, float rest
) noexcept nogil:
    """mean = (rest · I + basis' · diag(weights) · basis)(linear + field), with 4 | rank."""
    cdef Beliefs at = beliefs[0]
    cdef Count j, r, n = at.size
    cdef const float* row
    cdef float[4] dots
    cdef float a, b, c, d
    for j in range(n):
        at.total[j] = at.linear[j] + at.field[j]
        at.mean[j] = rest * at.total[j]
    for r in range(0, rank, 4):
        row = basis + r * n
        four_dots(row, at.total, n, dots)
        a, b = dots[0] * weights[r], dots[1] * weights[r + 1]
        c, d = dots[2] * weights[r + 2], dots[3] * weights[r + 3]
        for j in range(n):
            at.mean[j] += a * row[j] + b * row[j + n] + c * row[j + 2 * n] + d * row[j + 3 * n]


cdef void score_held(Beliefs* beliefs, float precision, float cavity, float bonus) noexcept nogil:
    """The quadratic's reply, and each candidate's value and gain if it is held."""
    cdef Beliefs at = beliefs[0]
    cdef float inverse = 1 / cavity
    cdef Count j
    for j in range(at.size):
        at.reply[j] = at.mean[j] * precision - at.field[j]
    for j in range(at.size):
        at.value[j] = min(max(at.reply[j] * inverse, at.lower[j]), at.upper[j])
    for j in range(at.size):
        at.gain[j] = at.value[j] * (2 * at.reply[j] - cavity * at.value[j]) + bonus * at.chance[j]


cdef float choose(Beliefs* beliefs, float price, float temperature, float* softness) noexcept nogil:
    """Each candidate's chance p at this price. Returns Σp, and sets `softness` to Σp(1 − p)."""
    cdef Beliefs at = beliefs[0]
    cdef float odds, tail, count = 0, soft = 0, one = 1, least = 0.02
    cdef float scale = one / (16 * temperature)
    cdef Count j
    for j in range(at.size):
        odds = (at.gain[j] - price) * scale
        tail = max(one - max(odds, -odds), least)  # Its 16th power is near exp(−16 |odds|).
        tail *= tail
        tail *= tail
        tail *= tail
        tail *= tail
        at.chance[j] = (one if odds > 0 else tail) / (one + tail)
        count += at.chance[j]
        soft += at.chance[j] * (one - at.chance[j])
    softness[0] = soft
    return count


cdef float spread(const Beliefs* beliefs, float cavity, float temperature) noexcept nogil:
    """The sum of the derivatives of the selection's means in the replies."""
    cdef Beliefs at = beliefs[0]
    cdef float total = 0, one = 1, inverse = one / cavity, heat = 2 / temperature
    cdef float value
    cdef bint inside
    cdef Count j
    for j in range(at.size):
        value = at.value[j]
        inside = (at.lower[j] < value) & (value < at.upper[j])
        total += at.chance[j] * (inside * inverse + (one - at.chance[j]) * value * value * heat)
    return total


cdef void send_back(Beliefs* beliefs, float rise, float precision, float damping) noexcept nogil:
    """The selection's damped message back, after its stiffness has risen by `rise`."""
    cdef Beliefs at = beliefs[0]
    cdef float old, new, limit = 1e6
    cdef Count j
    for j in range(at.size):
        old = at.field[j] + rise * at.mean[j]
        new = at.chance[j] * at.value[j] * precision - at.reply[j]
        at.field[j] = min(max(old + damping * (new - old), -limit), limit)


cdef Loops compiled = Loops(
    add, add_rows, subtract_two, subtract_product, dot, margins, lower_to_scores, pair_margins,
    project, score_held, choose, spread, send_back,
)
