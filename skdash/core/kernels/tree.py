"""Branch and bound, depth first, on a square tableau that shrinks as candidates are dropped.

A node's bound is the QP that ignores k, with the bounds of undecided candidates widened to 0.
It branches on the candidate that is dearest to drop: the child that holds it goes one level down,
and the child that drops it takes over the node's own tableau. So there are at most k levels. Their
tableaus share a ring of fixed size, and one that has been overwritten is made again.
"""

from typing import NamedTuple

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.jit import inlined, inner, integer, kernel
from skdash.core.kernels.pairs import Pairs, scan_pairs
from skdash.core.kernels.pivots import (
    BASIC,
    CUT_OFF,
    FLAT,
    GRADIENT,
    GROWTH,
    HIGH,
    INFEASIBLE,
    LOW,
    SOLVED,
    STATE_ROWS,
    TOLERANCE,
    UNBOUNDED,
    UNFINISHED,
    VALUE,
    WORK,
    Scratch,
    change,
    commit,
    copy_rows,
    optimise,
)
from skdash.core.kernels.tableau import (
    FAILED,
    INCLUDED,
    LOWER,
    PULL,
    RISKY_GROWTH,
    UPPER,
    Model,
    Tableau,
    keep_if_below,
    load,
    settle,
)

# Rows of `Tree.members`: each slot's column in the model, and what has been decided about it.
_COLUMN, _FATE = range(2)
_FREE, _HELD, _DROPPED = range(3)
# Columns of `Tree.levels`. `_BATCHES` is −1 once the node is solved, and −2 if it cannot be.
_SIZE, _BATCHES = range(2)
# Columns of `Tree.values`.
_OBJECTIVE, BOUND, _GROWTH = range(3)
# Entries of `Tree.counts`: the open level, and there the place that a scan of pairs has reached,
# how many subsets it has just listed, and how many of those are done.
DEPTH, _SCANNED, _LISTED, _DONE = range(4)
# Entries of `Tree.incumbent`: its objective; the value that a node must beat; the share of
# objective + offset by which that is lower; the least bound of a subset that could not be solved;
# and 1 if there are bounds, at which a pivot can be undone and made again.
BEST, CUTOFF, GAP, OFFSET, UNSOLVED, _HAS_BOUNDS = range(6)

_MEMORY = 2**28
# With more pairs than this to solve exactly, it is cheaper to branch.
_MOST_PAIRS = 12
# Making a pivot this small twice leaves no digit.
_RUINOUS_GROWTH = 1e7


class Tree(NamedTuple):
    """The open nodes, one a level, and the best answer."""

    ring: Floats
    ring_owner: Indices
    states: Floats
    members: Indices
    levels: Indices
    values: Floats
    counts: Indices
    identity: Indices
    support: Indices
    spare: Floats
    incumbent: Floats
    best: Floats


def new_tree(model: Model, bounded: bool) -> Tree:
    """The root. A tree that is not `bounded` has no tableaus, and enumerates down to the pairs."""
    slacks, width = model.border.shape
    depth, side = model.k + 1, width if bounded else 0
    ring = min(depth, max(_MEMORY // (8 * side * side + 1), 2))
    tree = Tree(
        np.empty((ring, side, side)),
        np.full(ring, -1, dtype=np.intp),
        np.empty((ring, STATE_ROWS, side)),
        np.empty((depth, 2, width), dtype=np.intp),
        np.zeros((depth, 2), dtype=np.intp),
        np.full((depth, 3), -np.inf),
        np.zeros(_DONE + 1, dtype=np.intp),
        np.arange(width),
        np.zeros(model.k + 1, dtype=np.intp),
        np.zeros(width),
        np.full(_HAS_BOUNDS + 1, np.inf),
        np.zeros(width),
    )
    tree.members[0] = tree.identity, np.where(model.columns[INCLUDED] > 0, _HELD, _FREE)
    tree.members[0, _FATE, :slacks] = _HELD
    tree.levels[0, _SIZE] = width
    lower, upper = model.columns[LOWER], model.columns[UPPER]
    tree.incumbent[_HAS_BOUNDS] = (
        (np.isfinite(lower) | np.isfinite(upper)) & (lower < upper)
    ).any()
    return tree


@inner
def _set_bounds(model: Model, members: Indices, state: Floats, s: int) -> None:
    low, high = model.columns[LOWER, members[_COLUMN, s]], model.columns[UPPER, members[_COLUMN, s]]
    if members[_FATE, s] == _FREE:
        low, high = min(low, 0.0), max(high, 0.0)
    elif members[_FATE, s] == _DROPPED:
        low = high = 0.0
    state[LOW, s], state[HIGH, s] = low, high


@inner
def _rebuild(model: Model, tree: Tree, level: int) -> None:
    """A node's tableau before any pivot."""
    place, members = level % len(tree.ring), tree.members[level]
    state, n = tree.states[place], tree.levels[level, _SIZE]
    for s in range(n):
        j = members[_COLUMN, s]
        for r in range(n):
            tree.ring[place, s, r] = model.gram[j, members[_COLUMN, r]]
        state[VALUE, s], state[GRADIENT, s] = 0.0, -model.columns[PULL, j]
        state[BASIC, s] = s < len(model.border)
        _set_bounds(model, members, state, s)
    tree.ring_owner[place], tree.levels[level, _BATCHES] = level, 0
    tree.values[level, _OBJECTIVE], tree.values[level, _GROWTH] = 0.0, 1.0


@inner
def _descend(tree: Tree, level: int, branch: int) -> None:
    """Open the next level with slot `branch` held, and leave it dropped on this one."""
    n = tree.levels[level + 1, _SIZE] = tree.levels[level, _SIZE]
    for row in range(2):
        for s in range(n):
            tree.members[level + 1, row, s] = tree.members[level, row, s]
    for field in range(3):
        tree.values[level + 1, field] = tree.values[level, field]
    tree.members[level + 1, _FATE, branch], tree.members[level, _FATE, branch] = _HELD, _DROPPED
    tree.counts[DEPTH] = level + 1


@inner
def _close(counts: Indices) -> None:
    """Leave a level on which a scan may be under way."""
    counts[DEPTH] -= 1
    counts[_SCANNED] = counts[_LISTED] = counts[_DONE] = 0


@inner
def _doubt(incumbent: Floats, growth: float, objective: float) -> float:
    """What rounding may have cost a tableau's objective. It is taken off the node's bound."""
    twice = incumbent[_HAS_BOUNDS] * growth if growth > RISKY_GROWTH else 0.0
    if twice > _RUINOUS_GROWTH:
        return np.inf
    return growth * (1e-15 + 1e-15 * twice) * (1 + abs(objective))


@inner
def _shrink(entries: Floats, state: Floats, members: Indices, n: int) -> int:
    """Take out the dropped candidates, each by moving the last slot into its place."""
    for s in range(n - 1, -1, -1):
        if members[_FATE, s] == _DROPPED and state[BASIC, s] == 0 and state[VALUE, s] == 0:
            n -= 1
            for r in range(n):
                entries[s, r] = entries[r, s] = entries[n, r]
            entries[s, s] = entries[n, n]
            for row in range(STATE_ROWS):
                state[row, s] = state[row, n]
            members[_COLUMN, s], members[_FATE, s] = members[_COLUMN, n], members[_FATE, n]
    return n


@inner
def _choose(
    model: Model, entries: Floats, state: Floats, members: Indices, n: int, room: int
) -> tuple[int, int, bool]:
    """(the slot to branch on, the undecided non-zeros, whether they all meet their buy-ins).

    The slot is the dearest to drop; where the non-zeros would fit, of those short of a buy-in.
    """
    nonzero, dearest, cost, short, short_cost = 0, -1, -1.0, -1, -1.0
    for s in range(len(model.border), n):
        if members[_FATE, s] != _FREE:
            continue
        x, j, own = state[VALUE, s], members[_COLUMN, s], entries[s, s]
        drop = (
            x * x / max(-own, FLAT)
            if state[BASIC, s] > 0
            else abs(x * (own * x - 2 * state[GRADIENT, s]))
        )
        if abs(x) > TOLERANCE:
            nonzero, drop = nonzero + 1, drop + 1e-300
            outside = max(model.columns[LOWER, j] - x, x - model.columns[UPPER, j]) > TOLERANCE
            if outside and drop > short_cost:
                short, short_cost = s, drop
        else:
            drop = 0.0
        if drop > cost:
            dearest, cost = s, drop
    return short if short >= 0 and nonzero <= room else dearest, nonzero, short < 0


@inlined
def evaluate(
    model: Model, tree: Tree, size: int, bound: float, leaf: Tableau, scratch: Scratch
) -> float:
    """Solve ``tree.support[:size]`` afresh, keep it if it is the best, and return its objective."""
    if size < model.min_k:
        return np.inf
    load(model, leaf, tree.support, size, scratch)
    status = UNFINISHED
    while status == UNFINISHED:
        status = settle(model, leaf, scratch)
    incumbent = tree.incumbent
    if status != SOLVED:
        objective = -np.inf if status == UNBOUNDED else np.inf
    else:
        objective = keep_if_below(model, leaf, incumbent[CUTOFF], tree.best, scratch)
    if status == FAILED or (status == SOLVED and objective == np.inf):
        incumbent[UNSOLVED] = min(incumbent[UNSOLVED], bound)
    if objective < incumbent[CUTOFF]:
        incumbent[BEST] = incumbent[CUTOFF] = objective
        incumbent[CUTOFF] -= 1e-14 + incumbent[GAP] * min(abs(objective + incumbent[OFFSET]), 1e100)
    return objective


@kernel
def explore(
    model: Model,
    tree: Tree,
    pairs: Pairs,
    leaf: Tableau,
    leaf_scratch: Scratch,
    scratch: Scratch,
    work: float,
) -> None:
    """Search until the meter reaches `work`. The tree is closed when its depth is −1.

    An unbounded subset closes it with `BEST` at −inf.
    """
    counts, incumbent, meter, trial = tree.counts, tree.incumbent, scratch.meter, scratch.trial
    slacks = len(model.border)
    while counts[DEPTH] >= 0 and (meter[WORK] + leaf_scratch.meter[WORK] < work):
        level = counts[DEPTH]
        place, members, values = level % len(tree.ring), tree.members[level], tree.values[level]
        entries, state, n = tree.ring[place], tree.states[place], tree.levels[level, _SIZE]
        meter[WORK] += 500 + 20 * n
        free = held = integer(0)
        for s in range(slacks, n):
            if members[_FATE, s] == _FREE:
                pairs.order[free], free = members[_COLUMN, s], free + 1
            elif members[_FATE, s] == _HELD:
                tree.support[held], held = members[_COLUMN, s], held + 1
        room = min(model.k - held, free)
        if values[BOUND] >= incumbent[CUTOFF] or held + free < model.min_k:
            _close(counts)
            continue

        must_scan = room <= (1 if len(entries) else 2)
        ready = tree.ring_owner[place] == level and tree.levels[level, _BATCHES] < 0
        scanned = counts[_DONE] < counts[_LISTED]
        if not scanned and (must_scan or (room == 2 and ready)):
            for e in range(held):
                pairs.order[free + e] = tree.support[e]
            most, first = n if must_scan else _MOST_PAIRS, counts[_SCANNED]
            found, reached = scan_pairs(
                model, pairs, free, free + held, room, first, incumbent[CUTOFF], most, n < 0, meter
            )
            scanned = must_scan or (reached == free and found <= most)
            if scanned:
                counts[_SCANNED], counts[_LISTED], counts[_DONE] = reached, found, 0
        if scanned:
            for e in range(counts[_DONE], counts[_LISTED]):
                counts[_DONE] += 1
                a, b = pairs.found[e, 0], pairs.found[e, 1]
                if pairs.bounds[e] < incumbent[CUTOFF]:
                    tree.support[held] = pairs.order[a]
                    tree.support[held + (a != b)] = pairs.order[b]
                    size = held + (a >= 0) + (a != b)
                    evaluate(model, tree, size, pairs.bounds[e], leaf, leaf_scratch)
                if meter[WORK] + leaf_scratch.meter[WORK] >= work:
                    break
            if counts[_DONE] == counts[_LISTED] and counts[_SCANNED] == free:
                _close(counts)
            continue

        if len(entries) == 0:
            branch = slacks
            while members[_FATE, branch] != _FREE:
                branch += 1
            _descend(tree, level, branch)
            continue
        if tree.ring_owner[place] != level:
            _rebuild(model, tree, level)
        doubt = _doubt(incumbent, values[_GROWTH], values[_OBJECTIVE])
        branch = -1
        if ready:
            branch, nonzero, fits = _choose(model, entries, state, members, n, room)
            if (
                tree.levels[level, _BATCHES] == -1
                and fits
                and model.min_k - held <= nonzero <= room
            ):
                for s in range(slacks, n):
                    if members[_FATE, s] == _FREE and abs(state[VALUE, s]) > TOLERANCE:
                        tree.support[held], held = members[_COLUMN, s], held + 1
                exact = evaluate(model, tree, held, values[BOUND], leaf, leaf_scratch)
                if exact <= values[_OBJECTIVE] + 1e-13 and doubt < 1e-9:
                    counts[DEPTH] -= 1
                    continue

        # Solve the node itself or, once that is done, its child that drops the candidate.
        copy_rows(trial, state, integer(STATE_ROWS), n)
        if branch >= 0:
            trial[LOW, branch] = trial[HIGH, branch] = 0.0
        meter[GROWTH], resume = values[_GROWTH], tree.levels[level, _BATCHES] > 0
        needed = incumbent[CUTOFF] - values[_OBJECTIVE] + doubt
        status = optimise(
            entries, tree.identity, state, n, slacks, model.slope, needed, resume, scratch
        )
        rise = change(state, trial, n)
        doubt = _doubt(incumbent, meter[GROWTH], values[_OBJECTIVE] + rise)
        bound = values[_OBJECTIVE] + rise - doubt if status in (SOLVED, CUT_OFF) else -np.inf
        pruned = (status == INFEASIBLE and doubt < np.inf) or bound >= incumbent[CUTOFF]
        if branch >= 0:
            child = level + (not pruned)
            below = child % len(tree.ring)
            if not pruned:
                copy_rows(tree.ring[below], entries, n, n)
                copy_rows(tree.states[below], state, integer(STATE_ROWS), n)
                _descend(tree, level, branch)
                tree.ring_owner[below] = child
                meter[WORK] += n * n
            tree.members[child, _FATE, branch], tree.levels[child, _BATCHES] = _HELD, 0
            _set_bounds(model, tree.members[child], tree.states[below], branch)
        elif pruned:
            counts[DEPTH] -= 1
        if not pruned:
            commit(entries, tree.identity, state, n, n, tree.spare, scratch)
            values[_OBJECTIVE] += rise
            values[BOUND], values[_GROWTH] = max(values[BOUND], bound), meter[GROWTH]
            batches = tree.levels[level, _BATCHES] + 1
            if status == UNFINISHED and batches <= 10 + n // 2:
                tree.levels[level, _BATCHES] = batches if branch < 0 else 0
            else:
                tree.levels[level, _BATCHES] = -1 if status == SOLVED else -2
                tree.levels[level, _SIZE] = _shrink(entries, state, members, n)
