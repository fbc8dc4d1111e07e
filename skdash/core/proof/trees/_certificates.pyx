"""Checks of a tableau's bounds on the original numbers, so that its drift prunes no node.

Slot s is column ``columns[s]`` of the model, and the rows' slacks come first.
"""

from libc.math cimport INFINITY, fabs

from skdash.core.kernels._pivots cimport TOLERANCE

# A sum below this share of its terms is 0.
cdef double CANCELLED = 1e-9

cdef struct Range:
    double low, high, terms


cdef void widen(Range* total, double weight, double low, double high) noexcept nogil:
    """Add weight · y, for any y between low and high."""
    if weight == 0:
        return
    total.low += min(weight * low, weight * high)
    total.high += max(weight * low, weight * high)
    total.terms += fabs(weight * min(max(0.0, low), high))


cdef bint separates(
    const ScaledQp* model, const Py_ssize_t* columns, Py_ssize_t n, const State* state,
    const double* weights,
) noexcept nogil:
    """Whether the bounds keep Σ weight · (slack − a'x) away from 0 (Farkas's lemma)."""
    cdef Range total = Range(0, 0, 0)
    cdef Py_ssize_t r, s
    cdef double term, weight, terms
    for s in range(model.slacks):
        widen(&total, weights[s], state.low[s], state.high[s])
    for s in range(model.slacks, n):
        weight = terms = 0
        for r in range(model.slacks):
            term = weights[r] * model.border[r * model.width + columns[s]]
            weight, terms = weight + term, terms + fabs(term)
        if fabs(weight) > CANCELLED * terms or state.high[s] - state.low[s] < INFINITY:
            widen(&total, weight, state.low[s], state.high[s])
    return max(total.low, -total.high) > TOLERANCE + 1e-14 * total.terms


cdef bint is_infeasible(
    const ScaledQp* model, const Py_ssize_t* columns, Py_ssize_t n, Scratch* scratch
) noexcept nogil:
    """Whether the column on which `optimise` ended as `INFEASIBLE` proves that.

    It combines the nonbasic slacks with one slot that misses a bound: a candidate, or a slack.
    """
    cdef const State* trial = &scratch.trial
    cdef double* weights = scratch.second
    cdef double largest = 1
    cdef Py_ssize_t r
    for r in range(model.slacks):
        weights[r] = 0 if trial.basic[r] else scratch.first[r]
        largest = max(largest, fabs(weights[r]))
    for r in range(model.slacks):
        if fabs(weights[r]) <= CANCELLED * largest:
            weights[r] = 0
    scratch.work += 4 * n * model.slacks
    if separates(model, columns, n, trial, weights):
        return True
    for r in range(model.slacks):
        if trial.basic[r] and not trial.low[r] <= trial.value[r] <= trial.high[r]:
            weights[r] = 1
            if separates(model, columns, n, trial, weights):
                return True
            weights[r] = 0
    return False


cdef double dual_bound(
    const ScaledQp* model, const Py_ssize_t* columns, Py_ssize_t n, const State* state
) noexcept nogil:
    """The least of the Lagrangian's tangent at a state, whose slacks' gradients are multipliers.

    At an optimum no gradient points to an infinite bound. What drift has left of one is charged
    for a step as long as the whole state. The model has to have all of its rows.
    """
    cdef Py_ssize_t r, s, slacks = model.slacks
    cdef const double* row
    cdef double risk, gradient, end, reach = 1, total = 0, terms = 0
    for s in range(n):
        reach += fabs(state.value[s])
    for s in range(n):
        row, gradient, risk = model.gram + columns[s] * model.width, state.gradient[s], 0
        if s >= slacks:
            gradient = -model.linear[columns[s]]
            for r in range(slacks):
                gradient += row[r] * state.gradient[r]
            for r in range(slacks, n):
                risk += row[columns[r]] * state.value[r]
            gradient += risk
        if gradient > 0:
            end = state.low[s] if state.low[s] > -INFINITY else state.value[s] - reach
        else:
            end = state.high[s] if state.high[s] < INFINITY else state.value[s] + reach
        total += 2 * gradient * end - risk * state.value[s]
        terms += fabs(gradient * end)
    return total - 1e-15 * (terms + reach * reach)
