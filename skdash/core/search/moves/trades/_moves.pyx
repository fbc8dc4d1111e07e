"""Changes of side: score them all from the tableau, and solve some exactly.

A move pins one entry, at 0 or at its previous value, and frees one. Its score is that of `_moves`,
after the pinned entry's nonbasic pieces have taken their steps. The multipliers of turnover and of
the other limits are in the gradients, so a score knows what a trade takes from them. It also has
the price of each trade that the move makes or undoes.
"""

from libc.math cimport INFINITY, lround

from skdash.core.search.moves.columns._moves cimport LONGEST_SHORTLIST, enlist
from skdash.core.kernels._book cimport KEPT, LONG, OUT, SHORT, SIDES, charge_rows, piece
from skdash.core.kernels._pivots cimport (
    FLAT, SOLVED, UNBOUNDED, Status, Tableau, change, copy_state, new_state, optimise,
)
from skdash.core.kernels._rules cimport NOBODY, Rules
from skdash.core.kernels._subset cimport accept, admit, fill_slot, original_row, release_zeros

# The most that 1 / −T[s, s] counts for, since slots at their kinks can give way too.
cdef double STIFFEST = 100

# What the scores of one pin share: up to two nonbasic pieces take `steps`, and a basic one has
# `rest` still to go.
cdef struct Pinned:
    const double* rows[2]
    double[2] steps
    const double* link
    double base, rest, stiffness


cdef Choices new_choices(Arena arena, const Position* position) except *:
    cdef Py_ssize_t slots = position.subset.scratch.slots, width = position.subset.model.width
    return Choices(
        <Change*>arena.allocate(2 * position.book.entries, sizeof(Change)),
        <Entrant*>arena.allocate(3 * width, sizeof(Entrant)), 0, 0, 0, 0, False, False, False,
        Shortlist(<Move*>arena.allocate(LONGEST_SHORTLIST, sizeof(Move)), 0, 0, 0),
        new_state(arena, slots),
    )


cdef Py_ssize_t excess(const Position* position) noexcept nogil:
    """By how much the counts miss their limits, and the rules theirs."""
    return excess_after(position, no_change(), no_change())


cdef Py_ssize_t excess_after(const Position* position, Change first, Change second) noexcept nogil:
    """The `excess` after two changes. Only the first may go out, and only the second come in."""
    cdef const Book* book = position.book
    cdef Py_ssize_t held = position.held + first.held + second.held
    cdef Py_ssize_t traded = position.traded + first.traded + second.traded
    cdef Py_ssize_t missed = max(held - book.k, book.min_k - held, 0)
    missed += max(traded - book.max_trades, 0)
    if position.rules == NULL:
        return missed
    cdef double violation = (<Rules>position.rules).violation_after(
        &position.tally,
        first.entry if first.held else <Py_ssize_t>NOBODY,
        second.entry if second.held else <Py_ssize_t>NOBODY,
    )
    return missed + (max(lround(min(violation, 1e9)), 1) if violation > 0 else 0)


cdef void tally_rules(Position* position) noexcept nogil:
    """Bring the tally up to date with the sides."""
    cdef Py_ssize_t entry, count = 0
    if position.rules == NULL:
        return
    for entry in range(position.candidates):
        position.counted[count] = entry
        count += position.side[entry] != OUT
    (<Rules>position.rules).tally(&position.tally, position.counted, count)
    position.subset.scratch.work += 2 * position.candidates


cdef inline Change change_to(
    const Position* position, Py_ssize_t entry, Py_ssize_t side
) noexcept nogil:
    cdef Py_ssize_t now = position.side[entry], stay = position.book.stay[entry]
    return Change(entry, side, (side != OUT) - (now != OUT), (side != stay) - (now != stay))


cdef void set_side(Position* position, Py_ssize_t entry, Py_ssize_t side) noexcept nogil:
    """Change the counts and the model's bounds. The tableau is left as it is."""
    cdef const Book* book = position.book
    cdef Change made = change_to(position, entry, side)
    cdef Py_ssize_t j
    position.side[entry] = side
    position.held, position.traded = position.held + made.held, position.traded + made.traded
    if made.held:
        tally_rules(position)
    charge_rows(book, position.traded, position.upper)
    for j in range(book.first[entry], book.first[entry + 1]):
        position.lower[j] = piece(book, j, book.low[SIDES * entry + side])
        position.upper[j] = piece(book, j, book.high[SIDES * entry + side])
        position.included[j] = position.lower[j] != 0 or position.upper[j] != 0


cdef void find_slots(Position* position) noexcept nogil:
    cdef const Tableau* tableau = &position.subset.tableau
    cdef Py_ssize_t s
    for s in range(tableau.width):
        position.slot[s] = -1
    for s in range(tableau.n):
        position.slot[tableau.held[s]] = s


cdef bint rests_on(const Position* position, Py_ssize_t entry, Py_ssize_t side) noexcept nogil:
    """Whether the entry may take a side that is one point, and is nonbasic there."""
    cdef const Book* book = position.book
    cdef const State* state = &position.subset.tableau.state
    cdef Py_ssize_t j, s
    if not book.allowed[entry] >> side & 1:
        return False
    for j in range(book.first[entry], book.first[entry + 1]):
        s = position.slot[j]
        if s >= 0 and state.basic[s]:
            return False
        if (state.value[s] if s >= 0 else 0) != piece(book, j, book.low[SIDES * entry + side]):
            return False
    return True


cdef bint may_leave(const Position* position, Py_ssize_t entry) noexcept nogil:
    """Whether no least count is missed by more without this entry."""
    if position.held <= position.book.min_k:
        return False
    return position.rules == NULL or position.tally.violation >= (
        (<Rules>position.rules).violation_after(&position.tally, entry, NOBODY) - 1e-12
    )


cdef void use_freed_rows(Position* position) noexcept nogil:
    """Go to the optimum now that fewer trades take from the rows. The old one stays feasible."""
    cdef Subset* subset = position.subset
    cdef State* trial = &subset.scratch.trial
    copy_state(trial, &subset.tableau.state, subset.tableau.n)
    charge_rows(position.book, position.traded, trial.high)
    if optimise(&subset.tableau, subset.model.slope, INFINITY, False, &subset.scratch) == SOLVED:
        accept(subset)


cdef void tidy(Position* position) noexcept nogil:
    """Free the slots of entries that rest at 0, and undo idle trades if scarce or costly."""
    cdef const Book* book = position.book
    cdef State* state = &position.subset.tableau.state
    cdef Py_ssize_t entry, j, s, traded = position.traded
    cdef bint undoes_idle = traded >= book.max_trades or book.prices_trades
    find_slots(position)
    for entry in range(book.entries):
        if position.side[entry] != LONG and position.side[entry] != SHORT:
            continue
        if rests_on(position, entry, OUT) and may_leave(position, entry):
            set_side(position, entry, OUT)
        elif undoes_idle and rests_on(position, entry, KEPT):
            set_side(position, entry, KEPT)
        else:
            continue
        for j in range(book.first[entry], book.first[entry + 1]):
            if (s := position.slot[j]) >= 0:
                state.low[s], state.high[s] = position.lower[j], position.upper[j]
    if book.prices_rows and position.traded != traded:
        use_freed_rows(position)
    release_zeros(position.subset)
    find_slots(position)


cdef void list_entrants(
    const Position* position, Choices* choices, Py_ssize_t entry, Py_ssize_t side
) noexcept nogil:
    """The pieces by which an entry can start toward a side."""
    cdef const Book* book = position.book
    cdef const Tableau* tableau = &position.subset.tableau
    cdef Py_ssize_t j, s, now = position.side[entry], at = SIDES * entry
    cdef double x = book.low[at + KEPT] if now == KEPT else 0
    cdef bint crosses = now == LONG or now == SHORT or (x < 0 if side == LONG else x > 0)
    cdef Entrant* new
    x = 0 if crosses else x
    for j in range(book.first[entry], book.first[entry + 1]):
        new, s = choices.entrants + choices.entrant_count, position.slot[j]
        new.low = piece(book, j, book.low[at + side]) - piece(book, j, x)
        new.high = piece(book, j, book.high[at + side]) - piece(book, j, x)
        if not book.start[j] <= x <= book.end[j] or new.low == new.high == 0:
            continue
        new.change, new.column, new.crosses = change_to(position, entry, side), j, crosses
        new.charge = choices.price * new.change.traded
        if s < 0:
            new.curvature, new.gradient = tableau.curvature[j], tableau.gradient[j]
        else:
            new.curvature = tableau.entries[s * tableau.stride + j]
            new.gradient = tableau.state.gradient[s]
        new.curvature = max(new.curvature, FLAT)
        choices.entrant_count += 1


cdef double price_of_a_trade(const Position* position) noexcept nogil:
    """Its fixed cost, and what it takes from each row at that row's multiplier."""
    cdef const Book* book = position.book
    cdef const Tableau* tableau = &position.subset.tableau
    cdef double price = book.fixed_cost
    cdef Py_ssize_t r
    for r in range(tableau.slacks if book.prices_rows else 0):
        price -= 2 * min(tableau.state.gradient[r], 0.0) * book.per_trade[r]
    return price


cdef void list_changes(
    const Position* position, Choices* choices, const Py_ssize_t* frozen_until, Py_ssize_t now
) noexcept nogil:
    """The pins and the entrants of the entries that are not frozen."""
    cdef const Book* book = position.book
    cdef Py_ssize_t entry, side, current
    choices.pin_count = choices.entrant_count = 0
    choices.price = price_of_a_trade(position)
    for entry in range(book.entries):
        current = position.side[entry]
        if frozen_until[entry] > now or book.allowed[entry] == 1 << current:
            continue
        if current != OUT:  # Even if it has to be held, it can cross 0.
            choices.pins[choices.pin_count] = change_to(position, entry, OUT)
            choices.pin_count += 1
        for side in range(LONG, SIDES):
            if side == current or not book.allowed[entry] >> side & 1:
                continue
            if side == KEPT and current != OUT:
                choices.pins[choices.pin_count] = change_to(position, entry, KEPT)
                choices.pin_count += 1
            else:
                list_entrants(position, choices, entry, side)
    position.subset.scratch.work += 1000 + 40 * book.entries


cdef Pinned pinned(const Position* position, const Change* pin) noexcept nogil:
    """What a pin does by itself; with NULL, nothing."""
    cdef const Book* book = position.book
    cdef const Tableau* tableau = &position.subset.tableau
    cdef Pinned out
    cdef Py_ssize_t j, s, t, count = 0, basic = -1
    cdef const double* row
    cdef double step
    out.rows[0] = out.rows[1] = out.link = position.subset.model.linear
    out.steps[0] = out.steps[1] = out.base = out.rest = out.stiffness = 0
    if pin == NULL:
        return out
    for j in range(book.first[pin.entry], book.first[pin.entry + 1]):
        if (s := position.slot[j]) < 0:
            continue
        step = piece(book, j, book.low[SIDES * pin.entry + pin.side]) - tableau.state.value[s]
        row = tableau.entries + s * tableau.stride
        if tableau.state.basic[s]:
            basic, out.link, out.rest = j, row, out.rest + step
            out.stiffness = 1 / max(-row[j], 1 / STIFFEST)
        elif step != 0 and count < 2:
            out.base += step * (2 * tableau.state.gradient[s] + step * row[j])
            out.base += 2 * step * out.steps[0] * out.rows[0][j]
            out.rows[count], out.steps[count] = row, step
            count += 1
    for t in range(count if basic >= 0 else 0):
        out.rest += out.steps[t] * out.rows[t][basic]
    return out


cdef void enlist_pin(const Position* position, Choices* choices, Py_ssize_t s) noexcept nogil:
    """List the moves of pins[s], or for −1 those with no pin."""
    cdef Shortlist* shortlist = &choices.shortlist
    cdef Change pin = choices.pins[s] if s >= 0 else no_change()
    cdef Pinned out = pinned(position, &pin if s >= 0 else NULL)
    cdef bint stands = s < 0 or position.book.allowed[pin.entry] >> pin.side & 1
    cdef double link, gradient, neg_gradient, curvature, t, rest, score
    cdef double alone = out.base + out.stiffness * out.rest * out.rest
    cdef const Entrant* entrant
    cdef Py_ssize_t j, column, left
    cdef double charge, own_charge = choices.price * pin.traded
    if s >= 0 and stands and choices.pins_alone and alone + own_charge < shortlist.threshold:
        if excess_after(position, pin, no_change()) <= choices.most_excess:
            enlist(shortlist, Move(s, -1, alone + own_charge))
    for j in range(choices.entrant_count if s < 0 or choices.pairs else 0):
        entrant = choices.entrants + j
        column = entrant.column
        link = out.link[column]
        gradient = entrant.gradient + out.steps[0] * out.rows[0][column]
        gradient += out.steps[1] * out.rows[1][column]
        neg_gradient = -gradient - out.stiffness * out.rest * link
        curvature = entrant.curvature + out.stiffness * link * link
        charge = entrant.charge if entrant.crosses else entrant.charge + own_charge
        if neg_gradient * neg_gradient <= (alone + charge - shortlist.threshold) * curvature:
            continue
        t = min(max(neg_gradient, entrant.low * curvature), entrant.high * curvature)
        if t == 0 and (s >= 0 or choices.most_excess >= excess(position)):
            continue
        if entrant.crosses and entrant.change.entry == pin.entry and pin.side == OUT:
            left = excess_after(position, no_change(), entrant.change)
        elif stands and not entrant.crosses and entrant.change.entry != pin.entry:
            left = excess_after(position, pin, entrant.change)
        else:
            continue
        t /= curvature
        rest = out.rest + link * t
        score = out.base + t * (entrant.curvature * t + 2 * gradient) + out.stiffness * rest * rest
        score += charge
        if left <= choices.most_excess and score < shortlist.threshold:
            enlist(shortlist, Move(s, j, score))


cdef void shortlist_trades(Position* position, Choices* choices, Py_ssize_t length) noexcept nogil:
    """The moves of least score."""
    cdef Shortlist* shortlist = &choices.shortlist
    cdef Py_ssize_t s
    shortlist.count, shortlist.length, shortlist.threshold = 0, length, 1e100
    for s in range(-1 if choices.entrants_alone else 0, choices.pin_count):
        if s < 0 or choices.pairs or choices.pins_alone:
            enlist_pin(position, choices, s)
            position.subset.scratch.work += 100 + 10 * choices.entrant_count * (
                s < 0 or choices.pairs
            )


cdef Py_ssize_t changes_of(const Choices* choices, Move move, Change* changes) noexcept nogil:
    """One change or two. To cross 0 is one."""
    cdef Py_ssize_t count = 0
    if move.s >= 0 and not (move.j >= 0 and choices.entrants[move.j].crosses):
        changes[0], count = choices.pins[move.s], 1
    if move.j >= 0:
        changes[count] = choices.entrants[move.j].change
    return count + (move.j >= 0)


cdef void open_slot(Subset* subset, Py_ssize_t n, Py_ssize_t j) noexcept nogil:
    """Put column j in the spare slot n, with its row on the slots alone."""
    cdef Tableau* tableau = &subset.tableau
    cdef Py_ssize_t r, s, other, stride = tableau.stride
    cdef double* row = tableau.entries + n * stride
    cdef const double* original = original_row(subset.model, j, NULL)
    for r in range(tableau.n):
        row[tableau.held[r]] = tableau.entries[r * stride + j]
    for s in range(tableau.n, n):
        other = tableau.held[s]
        row[other] = original[other]
        for r in range(tableau.n):
            row[other] += (
                ((r < tableau.slacks) - tableau.state.basic[r]) * original[tableau.held[r]]
                * tableau.entries[r * stride + other]
            )
        tableau.entries[s * stride + j] = row[other]
    row[j] = tableau.curvature[j]
    fill_slot(subset, n, j)


cdef double try_trade(
    Position* position, const Choices* choices, Move move, double cutoff
) noexcept nogil:
    """The exact change that a move makes, with its optimum left in the scratch's trial.

    It is inf if the move is infeasible or no better than `cutoff`, and −inf if it is unbounded.
    """
    cdef const Book* book = position.book
    cdef Subset* subset = position.subset
    cdef Tableau wider = subset.tableau
    cdef State* trial = &subset.scratch.trial
    cdef Change[2] changes
    cdef Py_ssize_t c, j, s, at, traded = 0
    cdef double low, high, growth = subset.scratch.growth
    copy_state(trial, &wider.state, wider.n)
    for c in range(changes_of(choices, move, changes)):
        at = SIDES * changes[c].entry + changes[c].side
        traded += changes[c].traded
        for j in range(book.first[changes[c].entry], book.first[changes[c].entry + 1]):
            low, high = piece(book, j, book.low[at]), piece(book, j, book.high[at])
            if (s := position.slot[j]) < 0:
                if low == high == 0:
                    continue
                if wider.n == subset.scratch.slots:
                    return INFINITY
                s, wider.n = wider.n, wider.n + 1
                open_slot(subset, s, j)
                trial.value[s] = trial.basic[s] = 0
                trial.gradient[s] = wider.state.gradient[s]
            trial.low[s], trial.high[s] = low, high
    charge_rows(book, position.traded + traded, trial.high)
    cdef double charge = traded * book.fixed_cost
    cdef Status status = optimise(
        &wider, subset.model.slope, cutoff - charge, False, &subset.scratch
    )
    if status == SOLVED:
        return change(&wider.state, trial, wider.n) + charge
    subset.scratch.growth = growth
    return -INFINITY if status == UNBOUNDED else INFINITY


cdef void make_trade(Position* position, const Choices* choices, Move move) noexcept nogil:
    """Go to the optimum in `choices.chosen`. Of an unbounded move, only the sides count."""
    cdef const Book* book = position.book
    cdef Subset* subset = position.subset
    cdef Change[2] changes
    cdef Py_ssize_t c, j
    for c in range(changes_of(choices, move, changes)):
        set_side(position, changes[c].entry, changes[c].side)
        for j in range(book.first[changes[c].entry], book.first[changes[c].entry + 1]):
            if position.included[j] and position.slot[j] < 0:
                admit(subset, j)
    if move.change > -INFINITY:
        copy_state(&subset.scratch.trial, &choices.chosen, subset.tableau.n)
        accept(subset)
        tidy(position)
