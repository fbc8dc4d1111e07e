"""The optimum on a subset: a tableau with a row for each held variable and a column for all."""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from skdash.core.kernels._loops cimport loops
from skdash.core.kernels._memory cimport as_array
from skdash.core.kernels._pivots cimport (
    FAILED, SOLVED, UNFINISHED, State, change, commit, copy_state, crash, move_slot, new_scratch,
    new_state, optimise,
)

cdef enum:
    MOST_PATHS = 4
    BLOCK = 64


cdef ScaledQp bind(Arena arena, workspace) except *:
    """Pointers into a `Workspace`."""
    cdef ScaledQp model
    cdef Py_ssize_t j, width = len(workspace.linear)
    model.width, model.slacks = width, len(workspace.border)
    model.cached, model.rank = len(workspace.gram), len(workspace.factor)
    model.k, model.min_k, model.slope = workspace.k, workspace.min_k, workspace.slope
    # Only a cache is written to. The rest may be read-only, as joblib hands it to a process.
    cdef bint writes = model.rank > 0
    model.gram = <double*>arena.address(workspace.gram, "float64", model.cached * width, writes)
    model.owner = <Py_ssize_t*>arena.address(workspace.owner, "intp", model.cached, writes)
    model.factor = arena.read(workspace.factor, model.rank * width)
    model.border = arena.read(workspace.border, model.slacks * width)
    model.diagonal = arena.read(workspace.diagonal, width)
    model.linear = arena.read(workspace.linear, width)
    model.lower = arena.read(workspace.lower, width)
    model.upper = arena.read(workspace.upper, width)
    model.included = arena.read(workspace.included, width)
    model.specific = arena.read(workspace.specific, width)
    model.bounded = False
    for j in range(model.slacks, width):
        model.bounded |= model.lower[j] > -INFINITY or model.upper[j] < INFINITY
    return model


cdef Subset new_subset(Arena arena, const ScaledQp* model, Py_ssize_t most_held) except *:
    """An empty tableau and its work arrays, with an extra slot for an entering candidate."""
    cdef Py_ssize_t slots = model.slacks + most_held + 1, width = model.width
    cdef Tableau tableau = Tableau(
        arena.floats(slots * width), width, width, 0, model.slacks, arena.indices(slots),
        new_state(arena, slots), 0, arena.floats(width), arena.floats(width),
    )
    return Subset(
        model, tableau, new_scratch(arena, slots, width), False, arena.floats(slots),
        arena.floats(slots), 0, 0, 0,
    )


cdef const double* original_row(const ScaledQp* model, Py_ssize_t j, double* work) noexcept nogil:
    """Row j of the tableau before any pivot. It stays valid until the next call.

    A row that was not in the cache adds to `work`, unless that is NULL.
    """
    cdef Py_ssize_t r, count, first = 0, width = model.width
    cdef Py_ssize_t line = j if j < model.cached else j % model.cached
    cdef double* row = model.gram + line * width
    cdef double[BLOCK] weights
    if model.owner[line] == j:
        return row
    model.owner[line] = j
    if j < model.slacks:
        memcpy(row, model.border + j * width, width * sizeof(double))
        return row
    memset(row, 0, width * sizeof(double))
    while first < model.rank:
        count = min(model.rank - first, <Py_ssize_t>BLOCK)
        for r in range(count):
            weights[r] = model.factor[(first + r) * width + j]
        loops.add_rows(row, weights, model.factor + first * width, width, count, width)
        first += count
    for r in range(model.slacks):
        row[r] = model.border[r * width + j]
    row[j] += model.specific[j]
    if work != NULL:
        work[0] += model.rank * width / 2
    return row


cdef void fill_slot(Subset* subset, Py_ssize_t s, Py_ssize_t j) noexcept nogil:
    """Put variable j in slot s, nonbasic at 0 and with its bounds."""
    cdef State* state = &subset.tableau.state
    subset.tableau.held[s] = j
    state.value[s] = state.basic[s] = 0
    state.gradient[s] = subset.tableau.gradient[j]
    state.low[s], state.high[s] = subset.model.lower[j], subset.model.upper[j]


cdef void undo_pivots(Subset* subset) noexcept nogil:
    """The entries, the curvatures and the basis as they are before any pivot."""
    cdef Tableau* tableau = &subset.tableau
    cdef const ScaledQp* model = subset.model
    cdef Py_ssize_t s, j, width = model.width
    memcpy(tableau.curvature, model.diagonal, width * sizeof(double))
    for s in range(tableau.n):
        j = tableau.held[s]
        memcpy(
            tableau.entries + s * width, original_row(model, j, NULL),
            width * sizeof(double),
        )
        tableau.entries[s * width + j] = model.diagonal[j]
        tableau.state.basic[s], subset.peak[s] = s < model.slacks, 0
    subset.batches = subset.undone = 0
    subset.scratch.growth = 1
    subset.scratch.work += tableau.n * width * (1 + model.rank / 8.0)


cdef void load(
    Subset* subset, const Py_ssize_t* support, Py_ssize_t size, const double* guess
) noexcept nogil:
    """Start afresh with these columns held. `settle` then finds their optimum.

    It starts at 0, or at the basis that a `guess` with a value for each column suggests.
    """
    cdef Tableau* tableau = &subset.tableau
    cdef State* state = &tableau.state
    cdef const ScaledQp* model = subset.model
    cdef Py_ssize_t s, r, slacks = model.slacks
    cdef double value, inside
    tableau.n, tableau.objective = slacks + size, 0
    subset.crashing, subset.paths = guess != NULL, 0
    for s in range(model.width):
        tableau.gradient[s] = -model.linear[s]
    for s in range(tableau.n):
        fill_slot(subset, s, s if s < slacks else support[s - slacks])
    undo_pivots(subset)
    for s in range(tableau.n if subset.crashing else 0):
        value = guess[tableau.held[s]] if s >= slacks else 0
        for r in range(size if s < slacks else 0):
            value -= model.border[s * model.width + support[r]] * guess[support[r]]
        inside = 1e-9 * (1 + fabs(value))
        subset.wanted[s] = state.low[s] + inside < value < state.high[s] - inside
        if not subset.wanted[s]:
            value = state.low[s] if value <= state.low[s] + inside else state.high[s]
        state.value[s] = value


cdef void refresh(Subset* subset) noexcept nogil:
    """Have `settle` make the tableau again at the same basis, free of drift."""
    memcpy(subset.wanted, subset.tableau.state.basic, subset.tableau.n * sizeof(double))
    subset.crashing, subset.paths = True, 0
    undo_pivots(subset)


cdef void accept(Subset* subset) noexcept nogil:
    """Move the tableau to the trial, with the objective and every reduced gradient."""
    cdef Tableau* tableau = &subset.tableau
    cdef const State* state = &tableau.state
    cdef const State* trial = &subset.scratch.trial
    cdef Py_ssize_t s
    cdef double step
    tableau.objective += change(state, trial, tableau.n)
    for s in range(tableau.n):
        if state.basic[s]:
            step = trial.gradient[s] - state.gradient[s]
        else:
            step = trial.value[s] - state.value[s]
        if step != 0:
            loops.add(tableau.gradient, step, tableau.entries + s * tableau.stride, tableau.width)
    commit(tableau, &subset.scratch)


cdef void release_zeros(Subset* subset) noexcept nogil:
    """Free the slots of the candidates that rest at 0, unless they are included."""
    cdef Tableau* tableau = &subset.tableau
    cdef State* state = &tableau.state
    cdef Py_ssize_t s, j, width = tableau.width
    cdef double* row
    for s in range(tableau.n - 1, tableau.slacks - 1, -1):
        j, row = tableau.held[s], tableau.entries + s * width
        if not state.basic[s] and state.value[s] == 0 and not subset.model.included[j]:
            tableau.curvature[j], tableau.gradient[j] = row[j], state.gradient[s]
            tableau.n -= 1
            if s < tableau.n:
                tableau.held[s] = tableau.held[tableau.n]
                memcpy(row, tableau.entries + tableau.n * width, width * sizeof(double))
                move_slot(state, s, tableau.n)


cdef double refine(Subset* subset) noexcept nogil:
    """A step of iterative refinement: what the original rows make of the state, corrected by T.

    Returns the largest change in a value.
    """
    cdef Tableau* tableau = &subset.tableau
    cdef State* state = &tableau.state
    cdef const ScaledQp* model = subset.model
    cdef Py_ssize_t s, j, n = tableau.n, slacks = model.slacks, width = model.width
    cdef double* follows = tableau.gradient
    cdef double* miss = subset.scratch.first
    cdef const double* row
    cdef double given, moved = 0
    for j in range(width):
        follows[j] = -model.linear[j]
    for s in range(n):
        j = tableau.held[s]
        state.gradient[s] *= 1 - state.basic[s]
        given = state.gradient[s] if s < slacks else state.value[s]
        row = original_row(model, j, NULL)
        loops.add(follows, given, row, width)
        follows[j] += (model.diagonal[j] - row[j]) * given
    for s in range(n):
        j, miss[s] = tableau.held[s], 0
        if state.basic[s] != (s < slacks):  # A pivoted slot: its equation has a residual.
            miss[s] = state.value[s] + follows[j] if s < slacks else -follows[j]
            follows[j] = state.gradient[s] if s < slacks else -state.value[s]
    loops.add_rows(follows, miss, tableau.entries, width, n, width)
    tableau.objective = 0
    for s in range(n):
        j = tableau.held[s]
        if state.basic[s]:
            moved = max(moved, fabs(state.value[s] + follows[j]))
            state.value[s] = -follows[j]
        else:
            state.gradient[s] = follows[j]
        tableau.objective += state.value[s] * (state.gradient[s] - model.linear[j])
    subset.scratch.work += n * width
    return moved


cdef void refine_fully(Subset* subset) noexcept nogil:
    """Refine for as long as that helps."""
    cdef double before = INFINITY, moved = refine(subset)
    while 1e-12 < moved < 0.3 * before:
        before, moved = moved, refine(subset)


cdef Status settle(Subset* subset) noexcept nogil:
    """One batch of pivots toward the optimum after `load`. Repeat it while `UNFINISHED`.

    Undoing a small pivot costs twice the digits that making it did. So after a path that did,
    the tableau is made again at the basis where it ended, and the solve goes on from there.
    """
    cdef Tableau* tableau = &subset.tableau
    cdef Scratch* scratch = &subset.scratch
    cdef Py_ssize_t s, paths = subset.paths
    if subset.crashing:
        subset.crashing = crash(tableau, subset.wanted, subset.peak, scratch)
        if not subset.crashing:
            refine_fully(subset)
        return UNFINISHED
    copy_state(&scratch.trial, &tableau.state, tableau.n)
    cdef Status status = optimise(
        tableau, subset.model.slope, INFINITY, subset.batches > 0, scratch
    )
    if status == SOLVED or status == UNFINISHED:
        for s in range(tableau.slacks, tableau.n):
            subset.undone += tableau.state.basic[s] > scratch.trial.basic[s]
        accept(subset)
        subset.batches += 1
    if status == UNFINISHED:
        if subset.batches <= 11 + tableau.n // 2:
            return status
        status = FAILED
    if scratch.growth > RISKY_GROWTH and subset.undone and paths < MOST_PATHS:
        refresh(subset)
        subset.paths = paths + 1
        return UNFINISHED
    if status == SOLVED:
        release_zeros(subset)
    return status


cdef void admit(Subset* subset, Py_ssize_t j) noexcept nogil:
    """Give candidate j a slot, and its row: Σ[j, :] less what the pivoted slots explain of it."""
    cdef Tableau* tableau = &subset.tableau
    cdef Py_ssize_t s, n = tableau.n, width = tableau.width
    cdef const double* original = original_row(subset.model, j, NULL)
    cdef double* row = tableau.entries + n * width
    cdef double* weights = subset.scratch.first
    memcpy(row, original, width * sizeof(double))
    for s in range(n):
        weights[s] = ((s < tableau.slacks) - tableau.state.basic[s]) * original[tableau.held[s]]
    loops.add_rows(row, weights, tableau.entries, width, n, width)
    for s in range(n):
        row[tableau.held[s]] = tableau.entries[s * width + j]
    row[j] = tableau.curvature[j]
    fill_slot(subset, n, j)
    tableau.n += 1
    # The count must not depend on what the cache has, or answers would depend on the workers.
    subset.scratch.work += (n / 2.0 + subset.model.rank / 4.0) * width


cdef void free_bounds(Subset* freed, const Subset* subset) noexcept nogil:
    """Copy an optimum, and pivot until only the equalities bind.

    Each bound that is let go keeps its multiplier, so this is the Lagrangian relaxation.
    """
    cdef const Tableau* source = &subset.tableau
    cdef Tableau* copy = &freed.tableau
    cdef Py_ssize_t s, size = source.width * sizeof(double)
    copy.n = source.n
    memcpy(copy.entries, source.entries, source.n * size)
    memcpy(copy.curvature, source.curvature, size)
    memcpy(copy.gradient, source.gradient, size)
    copy_state(&copy.state, &source.state, source.n)
    for s in range(source.n):
        copy.held[s], freed.peak[s] = source.held[s], 0
        freed.wanted[s] = copy.state.basic[s] or copy.state.low[s] < copy.state.high[s]
    while crash(copy, freed.wanted, freed.peak, &freed.scratch):
        pass


cdef double objective_by_factor(const Subset* subset, const double* x) noexcept nogil:
    """|factor · x|² + specific'x² − 2 · linear'x, for a value in each slot."""
    cdef const ScaledQp* model = subset.model
    cdef const Py_ssize_t* held = subset.tableau.held
    cdef Py_ssize_t r, s, n = subset.tableau.n
    cdef const double* row
    cdef double total, objective = 0
    for r in range(model.rank):
        row, total = model.factor + r * model.width, 0
        for s in range(model.slacks, n):
            total += row[held[s]] * x[s]
        objective += total * total
    for s in range(model.slacks, n):
        objective += (model.specific[held[s]] * x[s] - 2 * model.linear[held[s]]) * x[s]
    return objective


cdef double keep_if_below(Subset* subset, double cutoff, double* best) noexcept nogil:
    """The objective from the original rows, free of drift; inf if drift has broken a row.

    Below `cutoff`, x goes into `best`.
    """
    cdef const ScaledQp* model = subset.model
    cdef const State* state = &subset.tableau.state
    cdef const Py_ssize_t* held = subset.tableau.held
    cdef Py_ssize_t r, s, n = subset.tableau.n, slacks = model.slacks
    cdef double* x = subset.scratch.first
    cdef const double* row
    cdef double total, miss, objective = 0, size = 1
    for s in range(n):
        x[s] = min(max(state.value[s], state.low[s]), state.high[s])
        size += fabs(x[s])
    # Held rows evict each other from a cache, and each would be made again over the whole width.
    if model.rank:
        objective = objective_by_factor(subset, x)
    for s in range(slacks if model.rank else n):
        row = model.border + s * model.width if model.rank else original_row(model, held[s], NULL)
        total = 0
        for r in range(slacks, n):
            total += row[held[r]] * x[r]
        if s >= slacks:
            objective += (total - 2 * model.linear[held[s]]) * x[s]
            continue
        miss = model.diagonal[s] * state.gradient[s]
        objective -= miss * state.gradient[s]
        if fabs(x[s] + total + miss) > 1e-7 * size:
            return INFINITY
    subset.scratch.work += 4 * n * n
    if objective < cutoff:
        memset(best, 0, model.width * sizeof(double))
        for s in range(slacks, n):
            best[held[s]] = x[s]
    return objective if objective < INFINITY else INFINITY


cdef class SubsetKernel:
    """One thread's tableau on a `Workspace`, for up to `most_held` candidates."""

    def __init__(self, workspace, Py_ssize_t most_held):
        self.arena = Arena()
        self.model = bind(self.arena, workspace)
        self.subset = new_subset(self.arena, &self.model, most_held)

    @property
    def work(self):
        """The work done so far."""
        return self.subset.scratch.work

    @property
    def held(self):
        """The columns of the candidates that have slots."""
        cdef Tableau* tableau = &self.subset.tableau
        return as_array(tableau.held + tableau.slacks, tableau.n - tableau.slacks, "intp")

    def load(self, columns, guess=None):
        """Hold these columns, with a guess at the value of every column or none."""
        cdef Arena arena = Arena()
        if self.model.slacks + len(columns) >= self.subset.scratch.slots:
            raise ValueError(f"The tableau has too few slots for {len(columns)} columns.")
        load(
            &self.subset, <Py_ssize_t*>arena.address(columns, "intp", len(columns)), len(columns),
            <const double*>NULL if guess is None else arena.read(guess, self.model.width),
        )

    def settle(self, double work):
        """Go toward the optimum with about this much work, and return the `Status`."""
        cdef Status status = UNFINISHED
        work += self.subset.scratch.work
        with nogil:
            while status == UNFINISHED and self.subset.scratch.work < work:
                status = settle(&self.subset)
        return status

    def refined_values(self):
        """The values of `held` after iterative refinement; None if they miss a row."""
        cdef Tableau* tableau = &self.subset.tableau
        refine_fully(&self.subset)
        if keep_if_below(&self.subset, -INFINITY, NULL) == INFINITY:
            return None
        return as_array(tableau.state.value + tableau.slacks, tableau.n - tableau.slacks, "float64")
