"""The wide tableau: a row for each held variable, and a column for every candidate."""

from typing import NamedTuple

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.jit import inlined, inner, integer
from skdash.core.kernels.pivots import (
    BASIC,
    GRADIENT,
    GROWTH,
    HIGH,
    LOW,
    SOLVED,
    STATE_ROWS,
    UNFINISHED,
    VALUE,
    WORK,
    Scratch,
    add_multiple,
    change,
    commit,
    copy_rows,
    new_scratch,
    optimise,
)

# Rows of `Model.columns`.
DIAGONAL, PULL, LOWER, UPPER, INCLUDED, SPECIFIC = range(6)
# Rows of `Tableau.outside`.
CURVATURE, REDUCED_GRADIENT = range(2)
# Entries of `Tableau.counts`: slots in use; the batches of pivots on this path, and the pivots
# that it has undone; and the paths since `load`, of which the odd ones remake the tableau.
SLOTS, _BATCHES, _UNDONE, _PATHS = range(4)

# A pivot below 1 / this is small, in the sense of `settle`.
RISKY_GROWTH = 3e5
_MOST_PATHS = 8

FAILED = UNFINISHED + 1


class Model(NamedTuple):
    """A scaled problem on some candidates: minimise x'Σx − 2 · pull'x. The slacks come first.

    Row j of [[0, −A], [−A', Σ]] is ``gram[j % len(gram)]`` if `owner` has j there. A row that is
    missing is made from `border`, which is −A, and from Σ = factor' · factor + diag(specific).

    A slack's diagonal entry is 0. Where it is −1/M instead, the row is soft: it may be missed by e
    at a cost of M·e².
    """

    gram: Floats
    owner: Indices
    factor: Floats
    border: Floats
    columns: Floats
    k: int
    min_k: int
    slope: float


class Tableau(NamedTuple):
    """The optimum on a set of held variables. `pivots` describes `entries`, `held` and `state`."""

    entries: Floats
    held: Indices
    state: Floats
    outside: Floats
    counts: Indices
    objective: Floats


def new_tableau(model: Model, most_held: int) -> tuple[Tableau, Scratch]:
    """An empty tableau and its work arrays, with a spare slot for an entering candidate."""
    slots, width = len(model.border) + most_held + 1, model.columns.shape[1]
    tableau = Tableau(
        np.empty((slots, width)),
        np.zeros(slots, dtype=np.intp),
        np.zeros((STATE_ROWS, slots)),
        np.empty((2, width)),
        np.zeros(_PATHS + 1, dtype=np.intp),
        np.zeros(1),
    )
    return tableau, new_scratch(slots, width)


@inner
def original_row(model: Model, j: int, meter: Floats) -> int:
    """Where `gram` has row j of the tableau before any pivot, until the next call."""
    place = j % len(model.gram)
    row = model.gram[place]
    if model.owner[place] != j:
        slacks, width = model.border.shape
        model.owner[place] = j
        for c in range(width):
            row[c] = model.border[j, c] if j < slacks else 0.0
        for r in range(len(model.factor)):
            add_multiple(row, model.factor[r, j], model.factor[r], width)
        for r in range(slacks):
            row[r] = model.border[r, j]
        row[j] += model.columns[SPECIFIC, j]
        meter[WORK] += len(model.factor) * width
    return place


@inner
def fill_slot(model: Model, tableau: Tableau, s: int, j: int) -> None:
    """Put variable j in slot s, nonbasic at 0 and with its bounds."""
    state = tableau.state
    tableau.held[s] = j
    state[VALUE, s] = state[BASIC, s] = 0.0
    state[GRADIENT, s] = tableau.outside[REDUCED_GRADIENT, j]
    state[LOW, s], state[HIGH, s] = model.columns[LOWER, j], model.columns[UPPER, j]


@inner
def _unpivoted(model: Model, tableau: Tableau, scratch: Scratch) -> None:
    """Everything but the slots' state, as it is at 0 and before any pivot."""
    n, width = tableau.counts[SLOTS], model.border.shape[1]
    for j in range(width):
        tableau.outside[CURVATURE, j] = model.columns[DIAGONAL, j]
        tableau.outside[REDUCED_GRADIENT, j] = -model.columns[PULL, j]
    for s in range(n):
        j = tableau.held[s]
        row = model.gram[original_row(model, j, scratch.meter)]
        for c in range(width):
            tableau.entries[s, c] = row[c]
        tableau.entries[s, j] = model.columns[DIAGONAL, j]
    tableau.objective[0] = 0.0
    scratch.meter[GROWTH] = 1.0
    scratch.meter[WORK] += n * width


@inner
def load(model: Model, tableau: Tableau, support: Indices, size: int, scratch: Scratch) -> None:
    """Start afresh, with ``support[:size]`` held at 0. `settle` then finds their optimum."""
    slacks, counts = len(model.border), tableau.counts
    counts[SLOTS] = slacks + size
    counts[_BATCHES] = counts[_PATHS] = counts[_UNDONE] = 0
    for s in range(slacks + size):
        tableau.held[s] = s if s < slacks else support[s - slacks]
    _unpivoted(model, tableau, scratch)
    for s in range(slacks + size):
        fill_slot(model, tableau, s, tableau.held[s])
        tableau.state[BASIC, s] = s < slacks


@inner
def accept(tableau: Tableau, scratch: Scratch) -> None:
    """Move the tableau to the trial, with the objective and every reduced gradient."""
    n, width = tableau.counts[SLOTS], tableau.entries.shape[1]
    state, trial = tableau.state, scratch.trial
    tableau.objective[0] += change(state, trial, n)
    for s in range(n):
        fixed = GRADIENT if state[BASIC, s] > 0 else VALUE
        step = trial[fixed, s] - state[fixed, s]
        if step != 0:
            add_multiple(tableau.outside[REDUCED_GRADIENT], step, tableau.entries[s], width)
    commit(tableau.entries, tableau.held, state, n, width, tableau.outside[CURVATURE], scratch)


@inner
def release_zeros(model: Model, tableau: Tableau) -> None:
    """Free the slots of the candidates that rest at 0, unless they are included."""
    entries, held, state = tableau.entries, tableau.held, tableau.state
    for s in range(tableau.counts[SLOTS] - 1, len(model.border) - 1, -1):
        j = held[s]
        if state[BASIC, s] == 0 and state[VALUE, s] == 0 and model.columns[INCLUDED, j] == 0:
            tableau.outside[CURVATURE, j] = entries[s, j]
            tableau.outside[REDUCED_GRADIENT, j] = state[GRADIENT, s]
            last = tableau.counts[SLOTS] = tableau.counts[SLOTS] - 1
            held[s] = held[last]
            for c in range(entries.shape[1]):
                entries[s, c] = entries[last, c]
            for row in range(STATE_ROWS):
                state[row, s] = state[row, last]


@inner
def _refine(model: Model, tableau: Tableau, scratch: Scratch) -> None:
    """A step of iterative refinement: what the original rows make of the state, corrected by T."""
    held, state, n = tableau.held, tableau.state, tableau.counts[SLOTS]
    slacks, width = model.border.shape
    follows, miss = tableau.outside[REDUCED_GRADIENT], scratch.trial[VALUE]
    for j in range(width):
        follows[j] = -model.columns[PULL, j]
    for s in range(n):
        row = model.gram[original_row(model, held[s], scratch.meter)]
        given = state[GRADIENT if s < slacks else VALUE, s]
        add_multiple(follows, given, row, width)
        follows[held[s]] += (model.columns[DIAGONAL, held[s]] - row[held[s]]) * given
    for s in range(n):
        j, basic, miss[s] = held[s], state[BASIC, s], 0.0
        if basic != (s < slacks):  # It has been pivoted, so what first followed is now fixed.
            miss[s] = state[VALUE, s] + follows[j] if s < slacks else -follows[j]
            follows[j] = state[GRADIENT, s] if s < slacks else -state[VALUE, s]
    for s in range(n):
        add_multiple(follows, miss[s], tableau.entries[s], width)
    objective = 0.0
    for s in range(n):
        j, basic = held[s], state[BASIC, s]
        state[VALUE if basic > 0 else GRADIENT, s] = (1 - 2 * basic) * follows[j]
        objective += state[VALUE, s] * (state[GRADIENT, s] - model.columns[PULL, j])
    tableau.objective[0] = objective
    scratch.meter[WORK] += 2 * n * width


@inner
def _start_again(model: Model, tableau: Tableau, scratch: Scratch) -> None:
    """Undo every pivot, with bounds that lead straight back to this basis and its values."""
    state, n, slacks = tableau.state, tableau.counts[SLOTS], len(model.border)
    for s in range(n):
        free = np.inf if state[BASIC, s] > 0 else 0.0
        state[LOW, s], state[HIGH, s] = state[VALUE, s] - free, state[VALUE, s] + free
        state[VALUE, s], state[BASIC, s] = 0.0, s < slacks
        state[GRADIENT, s] = -model.columns[PULL, tableau.held[s]]
    _unpivoted(model, tableau, scratch)


@inlined
def settle(model: Model, tableau: Tableau, scratch: Scratch) -> int:
    """One batch of pivots toward the optimum after `load`. Repeat it while `UNFINISHED`.

    Undoing a small pivot costs twice the digits that making it did. So a path that met one is not
    believed: the tableau is made again at the basis where it ended, and goes on from there.
    """
    counts, state = tableau.counts, tableau.state
    n, batches = counts[SLOTS], counts[_BATCHES]
    copy_rows(scratch.trial, state, integer(STATE_ROWS), n)
    slacks, resume = len(model.border), batches > 0
    status = optimise(
        tableau.entries, tableau.held, state, n, slacks, model.slope, np.inf, resume, scratch
    )
    if status in (SOLVED, UNFINISHED):
        for s in range(slacks, n):
            counts[_UNDONE] += state[BASIC, s] > scratch.trial[BASIC, s]
        accept(tableau, scratch)
        counts[_BATCHES] += 1
    if status == UNFINISHED:
        if batches <= 10 + n // 2:
            return status
        status = FAILED
    return _conclude(model, tableau, status, scratch)


@inner
def _conclude(model: Model, tableau: Tableau, status: int, scratch: Scratch) -> int:
    """At the end of a path: its status, or `UNFINISHED` if another has been set up."""
    counts, state = tableau.counts, tableau.state
    counts[_BATCHES] = 0
    if counts[_PATHS] % 2:
        if status != SOLVED:
            return FAILED
        _refine(model, tableau, scratch)
        for s in range(counts[SLOTS]):
            j = tableau.held[s]
            state[LOW, s], state[HIGH, s] = model.columns[LOWER, j], model.columns[UPPER, j]
        counts[_UNDONE] = 0
    elif scratch.meter[GROWTH] > RISKY_GROWTH and counts[_UNDONE] and counts[_PATHS] < _MOST_PATHS:
        _start_again(model, tableau, scratch)
    else:
        if status == SOLVED:
            release_zeros(model, tableau)
        return status
    counts[_PATHS] += 1
    return UNFINISHED


@inner
def admit(model: Model, tableau: Tableau, j: int, scratch: Scratch) -> None:
    """Give candidate j a slot, and its row: Σ[j, :] less what the pivoted slots explain of it."""
    entries, held = tableau.entries, tableau.held
    n, (slacks, width) = tableau.counts[SLOTS], model.border.shape
    original, row = model.gram[original_row(model, j, scratch.meter)], entries[n]
    for c in range(width):
        row[c] = original[c]
    for s in range(n):
        sign = tableau.state[BASIC, s] - (s < slacks)
        if sign != 0:
            add_multiple(row, -sign * original[held[s]], entries[s], width)
    for s in range(n):
        row[held[s]] = entries[s, j]
    row[j] = tableau.outside[CURVATURE, j]
    fill_slot(model, tableau, n, j)
    tableau.counts[SLOTS] += 1
    scratch.meter[WORK] += n * width


@inner
def keep_if_below(
    model: Model, tableau: Tableau, cutoff: float, best: Floats, scratch: Scratch
) -> float:
    """The objective from the original rows, free of drift; inf if drift has broken a row.

    Below `cutoff`, x goes into `best`.
    """
    held, state, n, slacks = tableau.held, tableau.state, tableau.counts[SLOTS], len(model.border)
    x, objective, size = scratch.trial[VALUE], 0.0, 1.0
    for s in range(n):
        x[s] = min(max(state[VALUE, s], state[LOW, s]), state[HIGH, s])
        size += abs(x[s])
    for s in range(n):
        row, total = model.gram[original_row(model, held[s], scratch.meter)], 0.0
        for r in range(slacks, n):
            total += row[held[r]] * x[r]
        if s >= slacks:
            objective += (total - 2 * model.columns[PULL, held[s]]) * x[s]
            continue
        miss = model.columns[DIAGONAL, s] * state[GRADIENT, s]
        objective -= miss * state[GRADIENT, s]
        if abs(x[s] + total + miss) > 1e-7 * size:
            return np.inf
    scratch.meter[WORK] += 4 * n * n
    if objective < cutoff:
        for j in range(len(best)):
            best[j] = 0.0
        for s in range(slacks, n):
            best[held[s]] = x[s]
    return objective
