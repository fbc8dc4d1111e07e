"""The last two places in closed form: a lower bound for every single and pair added to a set.

The bound frees the set's own entries from their bounds, drops the inequality rows and turns the
equalities into a penalty. Without constraints it is the exact value.
"""

from typing import NamedTuple

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.jit import inner, kernel
from skdash.core.kernels.pivots import WORK, add_multiple
from skdash.core.kernels.tableau import DIAGONAL, LOWER, PULL, UPPER, Model, original_row

_PENALTY = 1e5
_CURVATURE, _GRADIENT, _NOISE, _LOW, _HIGH, _LINK, _BOUND = range(7)


class Pairs(NamedTuple):
    """Work arrays. `order` lists the free columns, then the set's; `found` holds places in it."""

    order: Indices
    cholesky: Floats
    penalties: Floats
    vectors: Floats
    found: Indices
    bounds: Floats


def new_pairs(model: Model) -> Pairs:
    """Work arrays for sets of up to k columns."""
    slacks, width = model.border.shape
    capacity = 2 * width + 64
    return Pairs(
        np.zeros(width, dtype=np.intp),
        np.empty((model.k, width)),
        np.empty((slacks, width)),
        np.empty((_BOUND + 1, width)),
        np.empty((capacity, 2), dtype=np.intp),
        np.empty(capacity),
    )


@inner
def _reduced_row(
    model: Model, pairs: Pairs, at: int, n: int, done: int, out: Floats, meter: Floats
) -> None:
    """The first n entries of row `at` of the penalised Σ, after `done` steps of elimination."""
    row = model.gram[original_row(model, pairs.order[at], meter)]
    for c in range(n):
        out[c] = row[np.uintp(pairs.order[c])]
    for r in range(len(pairs.penalties)):
        add_multiple(out, pairs.penalties[r, at], pairs.penalties[r], n)
    for e in range(done):
        add_multiple(out, -pairs.cholesky[e, at], pairs.cholesky[e], n)
    meter[WORK] += 100 + (n + 30) * (done + 10)


@inner
def _on_line(d: float, g: float, low: float, high: float) -> float:
    """min of d·t² + 2g·t over [low, high]."""
    t = min(max(-g / d, low), high)
    return t * (d * t + 2 * g)


@inner
def _on_box(vectors: Floats, a: int, b: int) -> float:
    """The least change that two entries make together within their bounds."""
    link, d = vectors[_LINK, b], vectors[_CURVATURE, a]
    rest = max(vectors[_CURVATURE, b] - link * link / d, vectors[_NOISE, b])
    u = (link * vectors[_GRADIENT, a] / d - vectors[_GRADIENT, b]) / rest
    t = -(vectors[_GRADIENT, a] + link * u) / d
    if vectors[_LOW, a] <= t <= vectors[_HIGH, a] and vectors[_LOW, b] <= u <= vectors[_HIGH, b]:
        return vectors[_BOUND, b]
    least = np.inf
    for edge in range(4):
        fixed, free = (a, b) if edge < 2 else (b, a)
        t = vectors[_LOW + edge % 2, fixed]
        if abs(t) < np.inf:
            value = t * (vectors[_CURVATURE, fixed] * t + 2 * vectors[_GRADIENT, fixed])
            slope = vectors[_GRADIENT, free] + link * t
            value += _on_line(
                vectors[_CURVATURE, free], slope, vectors[_LOW, free], vectors[_HIGH, free]
            )
            least = min(least, value)
    return least


@kernel
def scan_pairs(
    model: Model,
    pairs: Pairs,
    free: int,
    size: int,
    room: int,
    first: int,
    cutoff: float,
    most: int,
    tighten: bool,
    meter: Floats,
) -> tuple[int, int]:
    """List the ways to add up to `room` of ``order[:free]`` whose bound is below `cutoff`.

    The set is ``order[free:size]``. A single is listed as (a, a), and the set alone as (−1, −1).
    The scan goes through the first member from place `first` on, and pauses once it has over
    `most` entries or has done a slice of work. With `tighten`, each entry has to beat the one
    before. Returns the number of entries and the place to go on from, which is `free` at the end.
    """
    order, vectors, columns = pairs.order, pairs.vectors, model.columns
    curvature, gradient, noise = vectors[_CURVATURE], vectors[_GRADIENT], vectors[_NOISE]
    base = 0.0
    for c in range(size):
        j = order[c]
        curvature[c], gradient[c] = columns[DIAGONAL, j], -columns[PULL, j]
        vectors[_LOW, c], vectors[_HIGH, c] = (
            min(columns[LOWER, j], 0.0),
            max(columns[UPPER, j], 0.0),
        )
    for r in range(len(model.border)):
        root = np.sqrt(_PENALTY) if columns[LOWER, r] == columns[UPPER, r] else 0.0
        target = root * columns[LOWER, r] if root > 0 else 0.0
        base += target * target
        for c in range(size):
            weight = pairs.penalties[r, c] = root * model.border[r, order[c]]
            curvature[c] += weight * weight
            gradient[c] += weight * target
    for c in range(size):  # Rounding errs on the side of less curvature, which is a lower bound.
        noise[c] = 2e-15 * max(curvature[c], 1.0)
        curvature[c] -= noise[c]
    for e in range(size - free):
        at, line = size - 1 - e, pairs.cholesky[e]
        _reduced_row(model, pairs, at, at, e, line, meter)
        scale = 1 / np.sqrt(max(curvature[at], noise[at]))
        step = gradient[at] * scale
        base -= step * step
        for c in range(at):
            line[c] *= scale
            curvature[c] -= line[c] * line[c]
            gradient[c] -= line[c] * step
    for c in range(free):
        curvature[c] = max(curvature[c], noise[c])

    count, needed, pause = 0, cutoff - base, meter[WORK] + 1e8
    if first == 0 and needed > 0 and not tighten:
        pairs.found[0, 0] = pairs.found[0, 1] = -1
        pairs.bounds[0], count = base, 1
    link, bound = vectors[_LINK], vectors[_BOUND]
    for a in range(first, free if room > 0 else 0):
        if count > most or meter[WORK] > pause:
            return count, a
        d, g = curvature[a], gradient[a]
        hopeful = 0
        if room > 1:
            _reduced_row(model, pairs, a, a, size - free, link, meter)
            inverse = 1 / d
            for b in range(a):
                slope = gradient[b] - link[b] * g * inverse
                rest = max(curvature[b] - link[b] * link[b] * inverse, noise[b])
                bound[b] = -g * g * inverse - slope * slope / rest
                hopeful += bound[b] < needed
        for b in range(0 if hopeful else a, a + 1):
            if b == a:
                change = _on_line(d, g, vectors[_LOW, a], vectors[_HIGH, a])
            elif bound[b] < needed:
                change = _on_box(vectors, a, b)
                meter[WORK] += 100
            else:
                continue
            if change < needed:
                pairs.found[count, 0], pairs.found[count, 1], pairs.bounds[count] = (
                    a,
                    b,
                    base + change,
                )
                count += 1
                needed = change - 1e-9 * abs(change) if tighten else needed
    return count, free
