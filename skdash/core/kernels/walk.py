"""The tabu walk: always the best allowed move, uphill too, and a random kick after a stall."""

from typing import NamedTuple

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.jit import inlined, inner, integer, kernel
from skdash.core.kernels.moves import BARRED, Moves, best_move, lowest, score_row, stiffness_cap
from skdash.core.kernels.pivots import (
    GROWTH,
    SOLVED,
    STATE_ROWS,
    UNBOUNDED,
    UNFINISHED,
    WORK,
    Scratch,
    copy_rows,
)
from skdash.core.kernels.tableau import (
    CURVATURE,
    INCLUDED,
    LOWER,
    REDUCED_GRADIENT,
    SLOTS,
    UPPER,
    Model,
    Tableau,
    accept,
    admit,
    keep_if_below,
    load,
    release_zeros,
    settle,
)

# Entries of `Walk.counts`.
PHASE, START_SIZE, SEED, STEP, _LAST_GAIN, _LAST_LOAD, _KICKS = range(7)
# Entries of `Walk.values`: the best objective of the walk, and of this stretch between kicks.
BEST, _STRETCH_BEST = range(2)
# Phases.
LOADING, _SETTLING, _MOVING = range(3)


class Plan(NamedTuple):
    """How to walk.

    Attributes
    ----------
    tenure, hold : int
        Roughly how many steps a candidate that left stays out, and one that entered stays in.
    patience : int
        Steps without a gain before a kick. 0 stops at the first local optimum; −1 at the start.
    kick : int
        The most swaps in a kick.
    tries : int
        The most moves that one step solves exactly.
    buy_ins : bool
        Whether some bounds exclude 0.
    floor : float
        An objective that cannot be beaten.
    """

    tenure: int
    hold: int
    patience: int
    kick: int
    tries: int
    buy_ins: bool
    floor: float


class Walk(NamedTuple):
    """A walk's memory. ``start[:counts[START_SIZE]]`` is what the next `LOADING` phase holds."""

    best: Floats
    start: Indices
    frozen_until: Indices
    counts: Indices
    values: Floats


def new_walk(tableau: Tableau, start: Indices, seed: int) -> Walk:
    """A walk that begins with these columns held."""
    slots, width = tableau.entries.shape
    walk = Walk(
        np.zeros(width),
        np.zeros(slots, dtype=np.intp),
        np.zeros(width, dtype=np.intp),
        np.zeros(_KICKS + 1, dtype=np.intp),
        np.full(2, np.inf),
    )
    walk.start[: len(start)] = start
    walk.counts[START_SIZE], walk.counts[SEED] = len(start), 1 + seed % (2**31 - 2)
    return walk


@inner
def _random(counts: Indices, n: int) -> int:
    """A whole number from 0 to n − 1 (Lehmer's generator, so that the state is one entry)."""
    counts[SEED] = counts[SEED] * 48271 % 2147483647
    return counts[SEED] * n // 2147483647


@inner
def _reload(tableau: Tableau, walk: Walk, first: int, last: int, skip: int) -> None:
    """Have the candidates of these slots, but for slot `skip`, loaded afresh."""
    walk.counts[PHASE], walk.counts[START_SIZE] = LOADING, 0
    for s in range(first, last):
        walk.start[walk.counts[START_SIZE]] = tableau.held[s]
        walk.counts[START_SIZE] += s != skip


@inner
def _kick(model: Model, walk: Walk, plan: Plan) -> None:
    """Go back to the best answer, and have the next few steps swap random candidates out."""
    counts = walk.counts
    counts[PHASE], counts[START_SIZE] = LOADING, 0
    counts[_KICKS], counts[_LAST_GAIN] = 1 + _random(counts, plan.kick), counts[STEP]
    for j in range(len(model.border), len(walk.best)):
        walk.frozen_until[j] = 0
        if walk.best[j] != 0 or model.columns[INCLUDED, j] > 0:
            walk.start[counts[START_SIZE]] = j
            counts[START_SIZE] += 1


@inlined
def _step(
    model: Model, tableau: Tableau, moves: Moves, walk: Walk, plan: Plan, scratch: Scratch
) -> float:
    """Make the best allowed move and return its change; inf if there is none, −inf if unbounded."""
    held, counts = tableau.held, walk.counts
    n, (slacks, width) = tableau.counts[SLOTS], model.border.shape
    size, step = n - slacks, counts[STEP]
    overfull, kicking = size > model.k, counts[_KICKS] > 0
    for j in range(width):
        moves.barred[j] = BARRED if overfull or walk.frozen_until[j] > step else 0.0
    stiffest = stiffness_cap(tableau)
    for s in range(n):
        moves.barred[held[s]] = BARRED
    victim = slacks + _random(counts, size) if kicking else -1
    for s in range(n + 1):
        moves.least[s] = BARRED
        if s == n:
            allowed = size < model.k and not kicking
        else:
            free = walk.frozen_until[held[s]] <= step or overfull
            allowed = s >= slacks and (s == victim if kicking else free)
            allowed = allowed and model.columns[INCLUDED, held[s]] == 0
        if allowed:
            score_row(model, tableau, moves, s, stiffest)
            if s == n or size <= model.min_k or not (plan.buy_ins or overfull):
                moves.scores[s, width] = BARRED
            least = lowest(moves.scores[s])
            moves.least[s] = BARRED if s == n and least > -1e-15 and not plan.buy_ins else least
            scratch.meter[WORK] += 100 + 4 * width

    s, j, change = best_move(model, tableau, moves, plan.tries, scratch)
    counts[STEP] += 1
    scratch.meter[WORK] += 1500 + 4 * width
    if change == -np.inf:  # Drift can feign a ray, so a fresh tableau has the last word.
        held[n] = j
        _reload(tableau, walk, slacks, n + (j < width), s if s < n else -1)
    if abs(change) == np.inf:
        return change
    if plan.patience == 0 and not overfull and change > -_noise(tableau.objective[0]):
        return np.inf
    if s < n and plan.patience > 0:
        walk.frozen_until[held[s]] = step + 2 + plan.tenure // 2 + _random(counts, plan.tenure)
    if j < width:
        admit(model, tableau, j, scratch)
        if plan.patience > 0:
            walk.frozen_until[j] = step + 2 + _random(counts, plan.hold)
    copy_rows(scratch.trial, moves.chosen, integer(STATE_ROWS), n + 1)
    accept(tableau, scratch)
    release_zeros(model, tableau)
    return change


@inner
def _noise(objective: float) -> float:
    return 1e-14 + 1e-12 * abs(objective)


@kernel
def is_stationary(model: Model, tableau: Tableau) -> bool:
    """Whether no candidate outside the slots would lower the objective by leaving 0."""
    n = tableau.counts[SLOTS]
    for j in range(tableau.entries.shape[1]):
        g = tableau.outside[REDUCED_GRADIENT, j]
        can_move = model.columns[UPPER, j] > 0 if g < 0 else model.columns[LOWER, j] < 0
        if can_move and g * g > 1e-14 * max(tableau.outside[CURVATURE, j], 1e-10):
            s = 0
            while s < n and tableau.held[s] != j:
                s += 1
            if s == n:
                return False
    return True


@kernel
def advance(
    model: Model,
    tableau: Tableau,
    moves: Moves,
    walk: Walk,
    plan: Plan,
    scratch: Scratch,
    work: float,
) -> int:
    """Walk until the meter reaches `work`. Returns `UNFINISHED` if the walk could go on.

    Otherwise it is `SOLVED`, `UNBOUNDED`, or the reason why the start has no optimum.
    """
    counts, values, slacks = walk.counts, walk.values, len(model.border)
    while scratch.meter[WORK] < work:
        stalled = False
        if counts[PHASE] == LOADING:
            load(model, tableau, walk.start, counts[START_SIZE], scratch)
            counts[PHASE], counts[_LAST_LOAD] = _SETTLING, counts[STEP]
            continue
        if counts[PHASE] == _SETTLING:
            status = settle(model, tableau, scratch)
            if status == UNFINISHED:
                continue
            if status != SOLVED:
                if (
                    status == UNBOUNDED
                    or values[BEST] == np.inf
                    or counts[_KICKS] > 0
                    or plan.patience <= 0
                ):
                    return status
                _kick(model, walk, plan)
                continue
            counts[PHASE] = _MOVING
        else:
            change = _step(model, tableau, moves, walk, plan, scratch)
            if change == -np.inf:
                continue
            if change == np.inf and plan.patience == 0:
                return SOLVED
            stalled = counts[STEP] - counts[_LAST_GAIN] > plan.patience > 0
            if counts[_KICKS] > 0:
                counts[_KICKS] -= 1
                values[_STRETCH_BEST], stalled = np.inf, False

        size, objective = tableau.counts[SLOTS] - slacks, tableau.objective[0]
        if size <= model.k and objective < values[_STRETCH_BEST] - _noise(objective):
            values[_STRETCH_BEST], counts[_LAST_GAIN], stalled = objective, counts[STEP], False
            if objective < values[BEST] - _noise(objective):
                checked = keep_if_below(
                    model, tableau, values[BEST] - _noise(objective), walk.best, scratch
                )
                if checked < values[BEST] - _noise(objective):
                    values[BEST] = checked
                if values[BEST] <= plan.floor or (
                    size < model.k and not plan.buy_ins and is_stationary(model, tableau)
                ):
                    return SOLVED
        if plan.patience < 0:
            return SOLVED

        age = counts[STEP] - counts[_LAST_LOAD]
        if stalled:
            if values[BEST] == np.inf:
                return SOLVED
            _kick(model, walk, plan)
        elif age > 100 + 4 * size or (age > 5 + size and scratch.meter[GROWTH] > 1e7):
            # Rebuild the tableau against drift, sooner after a small pivot.
            _reload(tableau, walk, slacks, slacks + size, integer(-1))
    return UNFINISHED
