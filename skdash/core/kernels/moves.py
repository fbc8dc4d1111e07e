"""Adds, drops and swaps: score them all from the tableau, solve the best exactly, make one."""

from typing import NamedTuple

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.jit import inlined, inner, integer, kernel
from skdash.core.kernels.pivots import (
    BASIC,
    FLAT,
    GRADIENT,
    HIGH,
    LOW,
    SOLVED,
    STATE_ROWS,
    UNBOUNDED,
    VALUE,
    WORK,
    Scratch,
    change,
    copy_rows,
    optimise,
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
    fill_slot,
)

# The score of a move that may not be made.
BARRED = 1e100


class Moves(NamedTuple):
    """Scores of moves. Row s swaps slot s out, and the row after the last slot only adds.

    Column j brings candidate j in, and the last column only drops. `barred` is `BARRED` for a
    candidate that may not enter and 0 for the others; `least` has each row's lowest score.
    """

    scores: Floats
    least: Floats
    barred: Floats
    chosen: Floats


def new_moves(tableau: Tableau) -> Moves:
    """Work arrays for the moves from this tableau."""
    slots, width = tableau.entries.shape
    return Moves(
        np.empty((slots, width + 1)), np.empty(slots), np.zeros(width), np.empty_like(tableau.state)
    )


@inner
def lowest(scores: Floats) -> float:
    """min(scores)."""
    least = np.inf
    for j in range(len(scores)):
        least = scores[j] if scores[j] < least else least
    return least


@inner
def stiffness_cap(tableau: Tableau) -> float:
    """The cap for `score_row`. While a slot can leave its bound, no basic one is really pinned."""
    state = tableau.state
    for s in range(tableau.counts[SLOTS]):
        if state[BASIC, s] == 0 and state[LOW, s] < state[HIGH, s]:
            return 100.0
    return 1 / FLAT


@inner
def score_row(model: Model, tableau: Tableau, moves: Moves, s: int, stiffest: float) -> None:
    """Estimate the change in the objective if slot s leaves and candidate j enters at its best t.

    With d the curvature and g the reduced gradient of j, and x the value of s, that is

        d·t² + 2g·t + (x − T[s, j]·t)² / −T[s, s]              if s is basic,
        d·t² + 2(g − x·T[s, j])·t + T[s, s]·x² − 2g[s]·x       if it is not.

    It is exact unless a held variable meets or leaves a bound. 1 / −T[s, s] is capped at
    `stiffest`.
    """
    state, out = tableau.state, moves.scores[s]
    x = base = push = stiffness = 0.0
    row = model.columns[0]
    if s < tableau.counts[SLOTS]:
        row, x = tableau.entries[s], state[VALUE, s]
        own = row[tableau.held[s]]
        if state[BASIC, s] > 0:
            stiffness = 1 / max(-own, 1 / stiffest)
        else:
            base, push = x * (own * x - 2 * state[GRADIENT, s]), x
    curvature, gradient = tableau.outside[CURVATURE], tableau.outside[REDUCED_GRADIENT]
    lower, upper, barred = model.columns[LOWER], model.columns[UPPER], moves.barred
    for j in range(len(barred)):
        d, g, link = max(curvature[j], FLAT), gradient[j] - push * row[j], row[j]
        t = (stiffness * x * link - g) / (d + stiffness * link * link)
        t = min(max(t, lower[j]), upper[j])
        rest = x - link * t
        out[j] = t * (d * t + 2 * g) + stiffness * rest * rest + base + barred[j]
    out[len(barred)] = base + stiffness * x * x


@inlined
def try_move(
    model: Model, tableau: Tableau, s: int, j: int, cutoff: float, scratch: Scratch
) -> float:
    """The exact change in the objective of move (s, j), numbered as in `Moves`.

    It is inf if the move is infeasible or no better than `cutoff`, and −inf if it is unbounded.
    The optimum is left in `scratch.trial`.
    """
    entries, held, n = tableau.entries, tableau.held, tableau.counts[SLOTS]
    size = n
    if j < entries.shape[1]:
        for r in range(n):
            entries[n, held[r]] = entries[r, j]
        entries[n, j] = tableau.outside[CURVATURE, j]
        fill_slot(model, tableau, n, j)
        size += 1
    copy_rows(scratch.trial, tableau.state, integer(STATE_ROWS), size)
    if s < n:
        scratch.trial[LOW, s] = scratch.trial[HIGH, s] = 0.0
    status = optimise(
        entries, held, tableau.state, size, len(model.border), model.slope, cutoff, n < 0, scratch
    )
    if status == SOLVED:
        return change(tableau.state, scratch.trial, size)
    return -np.inf if status == UNBOUNDED else np.inf


@inlined
def best_move(
    model: Model, tableau: Tableau, moves: Moves, tries: int, scratch: Scratch
) -> tuple[int, int, float]:
    """Solve moves exactly in the order of their scores, and return the best: (s, j, change).

    It stops when no score is below the best change found, or after `tries` moves (four times as
    many while none is feasible). Near ties go to the lower index. The winner's optimum is left
    in `moves.chosen`.
    """
    n, least = tableau.counts[SLOTS], moves.least
    best_s, best_j, best = -1, -1, np.inf
    for attempt in range(4 * tries):
        score = lowest(least[: n + 1])
        tie = score + 1e-9 * abs(score) + 1e-14
        if score > 0.1 * BARRED or tie >= best or (attempt >= tries and best < np.inf):
            break
        s = j = integer(0)
        while s < n and least[s] > tie:
            s += 1
        row = moves.scores[s]
        while j < len(row) - 1 and row[j] > tie:
            j += 1
        exact = try_move(model, tableau, s, j, best, scratch)
        if exact + 1e-9 * min(abs(exact), 1.0) < best:
            best_s, best_j, best = s, j, exact
            copy_rows(moves.chosen, scratch.trial, integer(STATE_ROWS), n + 1)
        if exact <= tie:
            break
        row[j] = BARRED
        least[s] = lowest(row)
        scratch.meter[WORK] += 2 * len(row)
    return best_s, best_j, best


@kernel
def price(model: Model, tableau: Tableau, moves: Moves, prices: Floats) -> None:
    """Lower `prices` to each candidate's best score over the moves that bring it in."""
    n, slacks, stiffest = tableau.counts[SLOTS], len(model.border), stiffness_cap(tableau)
    for s in range(slacks, n + 1):
        if n - slacks < model.k if s == n else model.columns[INCLUDED, tableau.held[s]] == 0:
            score_row(model, tableau, moves, s, stiffest)
            for j in range(len(prices)):
                prices[j] = min(prices[j], moves.scores[s, j])


@kernel
def try_moves(
    model: Model, tableau: Tableau, slots: Indices, j: int, changes: Floats, scratch: Scratch
) -> None:
    """`try_move` for each of these slots with candidate j."""
    for at in range(len(slots)):
        changes[at] = try_move(model, tableau, slots[at], j, np.inf, scratch)
