"""Adds, drops and swaps: score them all from the tableau, and solve the best exactly.

With d the curvature and g the reduced gradient of j, and x the value of s, the objective changes
when slot s leaves and candidate j enters at t by about

    d·t² + 2g·t + (x − T[s, j]·t)² / −T[s, s] − 2g[s]·x     if s is basic,
    d·t² + 2(g − x·T[s, j])·t + T[s, s]·x² − 2g[s]·x        if it is not.

A move's score is the least of that over t. It is exact unless a held variable meets or leaves a
bound. Under rules on the choice, a move also pays a `charge` for what it adds to their violation.
"""

from cpython.object cimport PyObject
from libc.math cimport INFINITY, NAN, fabs

from skdash.core.kernels._loops cimport ScoreRow, loops
from skdash.core.kernels._pivots cimport (
    FLAT, SOLVED, UNBOUNDED, Status, change, copy_state, new_state, optimise,
)
from skdash.core.kernels._rules cimport NOBODY, Rules, is_progress
from skdash.core.kernels._subset cimport fill_slot

cdef enum:
    CHUNK = 128

cdef double ANY = 1e100, STIFFEST = 1e9

# What the scores of one leaving slot share. With `x` its value, `drop` is the score of no entrant.
cdef struct Leaver:
    ScoreRow row
    double x, push, base, drop


cdef MoveScores new_move_scores(Arena arena, const Subset* subset, Rules rules) except *:
    cdef Py_ssize_t slots = subset.scratch.slots
    cdef Tally tally = Tally(0, arena.floats(rules.rows), 0)
    cdef PyObject* borrowed = NULL
    if rules.rows:
        borrowed = <PyObject*>rules
    return MoveScores(
        arena.floats(subset.model.width), <bint*>arena.allocate(slots, sizeof(bint)), False,
        Shortlist(<Move*>arena.allocate(LONGEST_SHORTLIST, sizeof(Move)), 0, 0, 0), 1,
        new_state(arena, slots), borrowed, tally, arena.indices(slots), INFINITY,
    )


cdef inline Py_ssize_t holder(const Tableau* tableau, Py_ssize_t s) noexcept nogil:
    """The column in slot s. One that has left may stay in the basis at 0, and is not held."""
    if s >= tableau.n or tableau.state.low[s] == tableau.state.high[s] == 0:
        return NOBODY
    return tableau.held[s]


cdef double violation(const Subset* subset, MoveScores* scores) noexcept nogil:
    """Tally the subset under the rules on the choice. It is 0 if they allow it."""
    cdef const Tableau* tableau = &subset.tableau
    cdef Py_ssize_t s, count = 0
    if scores.rules == NULL:
        return 0
    for s in range(tableau.slacks, tableau.n):
        scores.counted[count] = tableau.held[s]
        count += holder(tableau, s) != NOBODY or subset.model.included[tableau.held[s]] != 0
    (<Rules>scores.rules).tally(&scores.tally, scores.counted, count)
    return scores.tally.violation


cdef double charge(
    const Tableau* tableau, const MoveScores* scores, Py_ssize_t s, Py_ssize_t j
) noexcept nogil:
    """What the rules add to a move's change: inf if they forbid it. It needs `allow_all` first."""
    if scores.rules == NULL:
        return 0
    cdef double after = (<Rules>scores.rules).violation_after(
        &scores.tally, holder(tableau, s), j if j < tableau.width else NOBODY
    )
    if scores.penalty < INFINITY:
        return scores.penalty * (after - scores.tally.violation)
    return 0 if is_progress(scores.tally.violation, after) else INFINITY


cdef void allow_all(const Subset* subset, MoveScores* scores, bint buy_ins) noexcept nogil:
    """Allow every move that keeps the size in its limits, or else brings it down.

    A drop can gain only where there are `buy_ins`, or a rule is broken.
    """
    cdef const ScaledQp* model = subset.model
    cdef const Tableau* tableau = &subset.tableau
    cdef Py_ssize_t j, s, size = tableau.n - model.slacks
    cdef double flat = NAN if size > model.k else 0
    for j in range(model.width):
        scores.curvature[j] = max(tableau.curvature[j], FLAT) + flat
    for s in range(tableau.n):
        scores.curvature[tableau.held[s]] = NAN
        scores.may_leave[s] = s >= model.slacks and not model.included[tableau.held[s]]
    scores.may_leave[tableau.n] = size < model.k
    scores.may_drop = violation(subset, scores) > 0 or buy_ins or size > model.k
    scores.may_drop &= size > model.min_k


cdef double stiffness_cap(const Tableau* tableau) noexcept nogil:
    """The most that 1 / −T[s, s] counts for. It is low while any slot can leave its bound."""
    cdef Py_ssize_t s
    for s in range(tableau.n):
        if not tableau.state.basic[s] and tableau.state.low[s] < tableau.state.high[s]:
            return 100
    return 1 / FLAT


cdef Leaver leaver(
    const ScaledQp* model, const Tableau* tableau, const double* curvature, Py_ssize_t s, double cap
) noexcept nogil:
    cdef Leaver out = Leaver(
        ScoreRow(model.linear, curvature, tableau.gradient, model.lower, model.upper, 0, 0),
        0, 0, 0, 0,
    )
    cdef double own
    if s < tableau.n:
        out.row.link, out.x = tableau.entries + s * tableau.stride, tableau.state.value[s]
        own, out.base = out.row.link[tableau.held[s]], -2 * out.x * tableau.state.gradient[s]
        if tableau.state.basic[s]:
            out.row.stiffness = 1 / max(-own, 1 / cap)
        else:
            out.base, out.push = out.base + own * out.x * out.x, out.x
        out.row.slope = out.row.stiffness * out.x + out.push
        out.drop = out.base + out.row.stiffness * out.x * out.x
    return out


cdef inline double score(const ScaledQp* model, const Leaver* out, Py_ssize_t j) noexcept nogil:
    """One score, in a form that loses no digits to a stiff slot."""
    cdef double link = out.row.link[j], stiffness = out.row.stiffness
    cdef double d = out.row.curvature[j], g = out.row.gradient[j] - out.push * link
    cdef double t = (stiffness * out.x * link - g) / (d + stiffness * link * link)
    t = min(max(t, model.lower[j]), model.upper[j])
    cdef double rest = out.x - link * t
    return t * (d * t + 2 * g) + stiffness * rest * rest + out.base


cdef inline double tie(double value) noexcept nogil:
    return 1e-9 * fabs(value) + 1e-14


cdef void enlist(Shortlist* shortlist, Move move) noexcept nogil:
    """Insert a move in order, after those that it ties with."""
    cdef Py_ssize_t at = min(shortlist.count, shortlist.length - 1)
    shortlist.count = at + 1
    while at > 0 and shortlist.moves[at - 1].change > move.change + tie(move.change):
        shortlist.moves[at] = shortlist.moves[at - 1]
        at -= 1
    shortlist.moves[at] = move
    if shortlist.count == shortlist.length:
        shortlist.threshold = shortlist.moves[shortlist.count - 1].change
        shortlist.threshold -= tie(shortlist.threshold)


cdef void enlist_row(
    Subset* subset, MoveScores* scores, Leaver* out, Py_ssize_t s, double ceiling
) noexcept nogil:
    """List the entrants for one slot that score below `ceiling`, and with their charge too."""
    cdef const ScaledQp* model = subset.model
    cdef Shortlist* shortlist = &scores.shortlist
    cdef double[CHUNK] margins
    cdef Py_ssize_t chunk, first, j, n, below
    cdef double value, extra, rounding = 1e-14 * fabs(out.drop)
    cdef double relief = scores.penalty * scores.tally.violation if scores.penalty < ANY else 0
    if not model.bounded:
        out.row.lower = NULL
    for chunk in range((model.width + CHUNK - 1) // CHUNK):
        first = chunk * CHUNK
        n = min(model.width - first, <Py_ssize_t>CHUNK)
        ceiling = min(shortlist.threshold + relief, ceiling)
        below, j = loops.margins(&out.row, first, n, ceiling - out.drop + rounding, margins), 0
        subset.scratch.work += 20 * below if scores.rules != NULL else 0
        while below:
            while not margins[j] < 0:
                j += 1
            extra = charge(&subset.tableau, scores, s, first + j)
            value = score(model, out, first + j) if extra < INFINITY else INFINITY
            if value < ceiling and value + extra < shortlist.threshold:
                enlist(shortlist, Move(s, first + j, value + extra))
            below, j = below - 1, j + 1


cdef void make_shortlist(
    Subset* subset, MoveScores* scores, Py_ssize_t length, double cutoff
) noexcept nogil:
    cdef const ScaledQp* model = subset.model
    cdef Shortlist* shortlist = &scores.shortlist
    cdef Py_ssize_t s, n = subset.tableau.n
    cdef double drop, cap = stiffness_cap(&subset.tableau)
    cdef bint may_lose = scores.may_drop or scores.tally.violation > 0
    cdef Leaver out
    shortlist.count, shortlist.length, shortlist.threshold = 0, length, min(cutoff, ANY)
    for s in range(n + 1):
        if scores.may_leave[s]:
            out = leaver(model, &subset.tableau, scores.curvature, s, cap)
            # With no buy-in to force it, an add that gains nothing would enter at 0.
            enlist_row(subset, scores, &out, s, ANY if s < n or may_lose else -1e-15)
            if s < n and scores.may_drop:
                drop = out.drop + charge(&subset.tableau, scores, s, model.width)
                if drop < shortlist.threshold:
                    enlist(shortlist, Move(s, model.width, drop))
            subset.scratch.work += 100 + model.width * (1.5 if model.bounded else 1)


cdef double try_move(Subset* subset, Py_ssize_t s, Py_ssize_t j, double cutoff) noexcept nogil:
    """The exact change that a move makes, with its optimum left in the scratch's trial.

    It is inf if the move is infeasible or no better than `cutoff`, and −inf if it is unbounded.
    """
    cdef Tableau wider = subset.tableau
    cdef State* trial = &subset.scratch.trial
    cdef Py_ssize_t r, n = wider.n
    cdef double* row = wider.entries + n * wider.stride
    if j < wider.width:
        for r in range(n):
            row[wider.held[r]] = wider.entries[r * wider.stride + j]
        row[j] = wider.curvature[j]
        fill_slot(subset, n, j)
        wider.n += 1
    copy_state(trial, &wider.state, wider.n)
    if s < n:
        trial.low[s] = trial.high[s] = 0
    cdef double growth = subset.scratch.growth
    cdef Status status = optimise(&wider, subset.model.slope, cutoff, False, &subset.scratch)
    if status == SOLVED:
        return change(&wider.state, trial, wider.n)
    subset.scratch.growth = growth
    return -INFINITY if status == UNBOUNDED else INFINITY


cdef Move best_move(
    Subset* subset, MoveScores* scores, Py_ssize_t tries, double cutoff
) noexcept nogil:
    """Solve moves exactly in the order of their scores, and return the best below `cutoff`.

    It stops when no score is below the best change found, or after `tries` moves (four times as
    many while it has none). The change is inf if there is none.
    """
    cdef Shortlist* shortlist = &scores.shortlist
    cdef Move move, best = Move(-1, -1, cutoff)
    cdef Py_ssize_t tried = 0, most = 4 * tries
    cdef double exact, extra
    make_shortlist(subset, scores, min(scores.expected, most), cutoff)
    while tried < (most if best.s < 0 else tries):
        if tried == shortlist.length:
            make_shortlist(subset, scores, most, best.change)
        if tried >= shortlist.count:
            break
        move, tried = shortlist.moves[tried], tried + 1
        if move.change + tie(move.change) >= best.change:
            break
        extra = charge(&subset.tableau, scores, move.s, move.j)
        exact = try_move(subset, move.s, move.j, best.change - extra) + extra
        if exact + 1e-9 * min(fabs(exact), 1.0) < best.change:
            best = Move(move.s, move.j, exact)
            copy_state(&scores.chosen, &subset.scratch.trial, subset.tableau.n + 1)
        if exact <= move.change + tie(move.change):
            break
    scores.expected = max(2 * tried - 1, scores.expected - 1, 1)
    return best if best.s >= 0 else Move(-1, -1, INFINITY)


cdef void price(
    const Subset* subset, const Tableau* tableau, const MoveScores* scores, Py_ssize_t s,
    double* prices,
) noexcept nogil:
    """Lower each column's price to its score if it enters for slot s, where the rules allow."""
    cdef Leaver out = leaver(subset.model, tableau, scores.curvature, s, stiffness_cap(tableau))
    cdef Py_ssize_t j
    cdef double value
    if scores.rules == NULL:
        loops.lower_to_scores(&out.row, out.drop, prices, tableau.width)
        return
    for j in range(tableau.width):
        value = score(subset.model, &out, j)
        if value < prices[j] and charge(tableau, scores, s, j) < INFINITY:
            prices[j] = value


cdef Py_ssize_t count_below(
    const ScaledQp* model, const Tableau* freed, const MoveScores* scores, double cutoff
) noexcept nogil:
    """How many adds and swaps `gaining_move` may have to solve."""
    cdef double[CHUNK] margins
    cdef Py_ssize_t s, chunk, n, count = 0
    cdef Leaver out
    for s in range(freed.n + 1):
        out = leaver(model, freed, scores.curvature, s, STIFFEST)
        for chunk in range((model.width + CHUNK - 1) // CHUNK if scores.may_leave[s] else 0):
            n = min(model.width - chunk * CHUNK, <Py_ssize_t>CHUNK)
            count += loops.margins(&out.row, chunk * CHUNK, n, cutoff - out.drop, margins)
    return count


cdef Move gaining_move(
    Subset* subset, const Tableau* freed, const MoveScores* scores, Move* next, double cutoff,
    double work,
) noexcept nogil:
    """The first move from `next` on that is below `cutoff`, or one of change inf.

    Scores on the `freed` tableau are lower bounds, so every move that they leave in is solved. It
    pauses after this much work, and has seen all moves once `next.s` is past the last slot.
    """
    cdef const ScaledQp* model = subset.model
    cdef Py_ssize_t n = freed.n
    cdef double bound, exact
    cdef Leaver out
    work += subset.scratch.work
    while next.s <= n:
        out = leaver(model, freed, scores.curvature, next.s, STIFFEST)
        while scores.may_leave[next.s] and next.j <= model.width:
            if next.j < model.width:
                bound = score(model, &out, next.j)
            else:
                bound = out.drop if next.s < n and scores.may_drop else INFINITY
            next.j += 1
            if bound < cutoff and charge(freed, scores, next.s, next.j - 1) < INFINITY:
                exact = try_move(subset, next.s, next.j - 1, cutoff)
                if exact < cutoff:
                    return Move(next.s, next.j - 1, exact)
                if subset.scratch.work > work:
                    return Move(-1, -1, INFINITY)
        next.s, next.j = next.s + 1, 0
    return Move(-1, -1, INFINITY)
