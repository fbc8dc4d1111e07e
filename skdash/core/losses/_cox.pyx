"""Cox's (1972) partial likelihood, with Efron's (1977) ties, in time linear in the rows.

The rows come latest first, so a risk set is the rows so far. A *block* is a censored row, or all
the events of one time. With T the block's sum of weight·exp(η) and R that of the rows before it,
d events of mean weight w add

    2w·Σ log((R + f·T) / w) − 2·Σ weight·η,    for f = 1/d, 2/d, ..., 1.

Each logarithm is a choice among the risk set, whose Hessian is a covariance. Those covariances are
nested, so by Welford's (1962) update they are all sums of the same squared *contrasts*: an event
less the mean of the tied events before it, and a block's mean less that of the rows before it.
Thus H = B'B, with one row of B for each row of the data, and nothing cancels in forming it.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt
from libc.string cimport memset

from skdash.core.kernels._memory cimport Arena
from skdash.core.losses._loss cimport Ignored, Loss

import numpy as np
from scipy.special import gammaln

# The lines of `curvature`. A block's own contrast is at its first row.
cdef enum:
    EXPECTED  # The row's expected weight of events, which bounds H's diagonal.
    ROOT  # The root of the contrast's curvature.
    SLOPE  # The contrast's part in `neg_gradient`.
    SHARE  # The newcomer's share of the sum that it joins.
    REST  # 1 − SHARE, with all its digits.
    LINES

# Beside odds above this, 1 is nothing. The product of two such odds is still finite.
cdef double LONG_ODDS = 1e100


# Σ weight·exp(η) is total·exp(top), where top is the largest η.
cdef struct Risk:
    double total
    double top

# A sum of weight·log(1 + odds). Terms of one weight share a logarithm, of 1 + excess.
cdef struct Logarithms:
    double total
    double weight
    double excess


cdef inline void add_logarithm(Logarithms* logs, double weight, double odds) noexcept nogil:
    if weight != logs.weight or logs.excess > LONG_ODDS:
        logs.total += logs.weight * log1p(logs.excess)
        logs.weight, logs.excess = weight, 0
    logs.excess += odds * (1 + logs.excess)


cdef inline void join(Risk* risk, Risk new, double* share, double* rest) noexcept nogil:
    """Add to a sum, and give the shares of the new part and of the old."""
    if new.top > risk.top:
        risk.total, risk.top = risk.total * exp(risk.top - new.top), new.top
    else:
        new.total *= exp(new.top - risk.top)
    share[0] = new.total / (risk.total + new.total)
    rest[0] = risk.total / (risk.total + new.total)
    risk.total += new.total


cdef inline double moved(double mean, double x, double share, double rest) noexcept nogil:
    """The mean once x has joined. It is exact if they are equal, and if either has no share."""
    return mean + share * (x - mean) if share < 0.5 else x - rest * (x - mean)


cdef class Cox(Loss):
    """`event` is 0 or 1. The times fall, and at each the censored rows come before the events.

    An outcome is that some row of a risk set has the event. `Ignored.marks` has a line for the
    censored rows that are in no risk set, and one for the rows at which the risk set is emptied.
    Those two are all that a direction of monotone likelihood can bring about.
    """

    cdef const Py_ssize_t* block_start
    cdef const Py_ssize_t* block_end
    cdef const double* mean_weight  # Of each row's block, or 0 if it is censored.
    cdef readonly double events  # The sum of their weights.
    cdef double least  # What the ties add, whatever η is.
    cdef double underflow  # The most that underflow takes from an expected weight.

    def __init__(self, time, event, weights):
        Loss.__init__(self, "Cox", event, weights)
        event, weights = np.asarray(event, bool), np.asarray(weights, float)
        fall, follows_event = -np.diff(time), np.delete(event, -1)
        if (fall < 0).any() or ((fall == 0) & follows_event & ~event[1:]).any():
            raise ValueError("The rows must come latest first, with events last in a tie.")
        starts = np.flatnonzero(np.append(True, (fall > 0) | ~follows_event))
        sizes = np.diff(np.append(starts, self.rows))
        means = np.add.reduceat(weights * event, starts) / sizes
        self.block_start = self.indices(starts.repeat(sizes))
        self.block_end = self.indices((starts + sizes).repeat(sizes))
        self.mean_weight = self.arena.read(means.repeat(sizes), self.rows)
        self.events, self.least = weights @ event, 2 * means @ gammaln(sizes + 1)
        self.underflow = 1e-300 * self.mass / weights.min() * self.mass * self.rows
        self.curvature_lines, self.is_rowwise, self.can_separate = LINES, False, True

    cdef const Py_ssize_t* indices(self, array) except NULL:
        return <const Py_ssize_t*>self.arena.address(array.astype(np.intp), "intp", self.rows)

    cdef double evaluate(
        self, const double* eta, Ignored ignored, double* neg_gradient, double* curvature
    ) noexcept nogil:
        if ignored.marks != NULL and ignored.below > 0:
            self.mark(eta, ignored.marks, log(ignored.below))
        cdef double deviance = self.accumulate(eta, ignored.marks, curvature)
        self.differentiate(curvature, neg_gradient)
        return deviance

    cdef void mark(self, const double* eta, char* marks, double depth) noexcept nogil:
        """Leave out of each risk set what lies further below its top than −depth, if marks can."""
        cdef Py_ssize_t n = self.rows, first = 0, i, j
        cdef double top = -INFINITY, new_top = -INFINITY
        for i in range(n):
            if not marks[i]:
                new_top = max(new_top, eta[i])
            if self.y[i] and self.block_end[i] == i + 1:
                marks[n + first] |= top - new_top < depth
                top = new_top if marks[n + first] else max(top, new_top)
                for j in range(first, self.block_start[i]):
                    marks[j] |= eta[j] - top < depth
                first, new_top = i + 1, -INFINITY

    cdef double accumulate(
        self, const double* eta, const char* marks, double* curvature
    ) noexcept nogil:
        """The deviance. It sets the shares, and the slopes within ties."""
        cdef Py_ssize_t n = self.rows, first = 0, end, count, i
        cdef double* share = curvature + SHARE * n
        cdef double* rest = curvature + REST * n
        cdef Risk risk = Risk(0, -INFINITY), block
        cdef Logarithms logs = Logarithms(0, 0, 0)
        cdef double weight, odds
        while first < n:
            end, weight = self.block_end[first], self.mean_weight[first]
            block, count = Risk(self.weights[first], eta[first]), end - first
            if marks != NULL and marks[n + first]:
                risk = Risk(0, -INFINITY)
            if count > 1:
                logs.total += self.join_ties(eta, first, &block, curvature)
            if marks != NULL and marks[first]:
                share[first], rest[first] = 0, 1
            else:
                join(&risk, block, share + first, rest + first)
            if weight and rest[first] < LONG_ODDS / count * share[first]:
                odds = rest[first] / share[first]
                for i in range(1, count):
                    add_logarithm(&logs, weight, odds * count / i)
                add_logarithm(&logs, weight, odds)
            elif weight:
                for i in range(1, count + 1):
                    odds = risk.total / block.total * count / i
                    logs.total += weight * (log(odds) + (risk.top - block.top))
            first = end
        return 2 * (logs.total + logs.weight * log1p(logs.excess)) + self.least

    cdef double join_ties(
        self, const double* eta, Py_ssize_t first, Risk* block, double* curvature
    ) noexcept nogil:
        """Add the other events to a block's first. Returns half of what their unequal η cost."""
        cdef Py_ssize_t n = self.rows, end = self.block_end[first], i
        cdef double* share = curvature + SHARE * n
        cdef double* rest = curvature + REST * n
        cdef double mass = self.weights[first], shortfall = 0
        for i in range(first + 1, end):
            join(block, Risk(self.weights[i], eta[i]), share + i, rest + i)
            curvature[SLOPE * n + i] = self.weights[i] * rest[i] - mass * share[i]
            mass += self.weights[i]
        for i in range(first, end):
            shortfall += self.weights[i] * (block.top - eta[i])
        return shortfall + mass * log(block.total / mass)

    cdef void differentiate(self, double* curvature, double* neg_gradient) noexcept nogil:
        """From the shares, earliest time first, set the other lines and `neg_gradient`."""
        cdef Py_ssize_t n = self.rows, end = n, first, count, i
        cdef const double* share = curvature + SHARE * n
        cdef const double* rest = curvature + REST * n
        cdef double* expected = curvature + EXPECTED * n
        cdef double* root = curvature + ROOT * n
        cdef double earlier = 0  # The weight of earlier events that the rows before `end` expect.
        cdef double weight, own, slope, variance, inside, outside, total
        while end > 0:
            first = self.block_start[end - 1]
            count, weight = end - first, self.mean_weight[first]
            own, slope = share[first] * (earlier + weight), rest[first] * weight
            variance = own * rest[first]
            for i in range(1, count):
                inside = share[first] * i / count
                total = rest[first] + inside
                inside, outside = inside / total, rest[first] / total
                own, slope = own + weight * inside, slope + weight * outside
                variance += weight * inside * outside
            for i in range(end - 1, first, -1):
                expected[i], own = own * share[i], own * rest[i]
                neg_gradient[i], root[i] = self.weights[i] - expected[i], sqrt(own * share[i])
            expected[first], root[first], curvature[SLOPE * n + first] = own, sqrt(variance), slope
            if count > 1:
                neg_gradient[first] = self.weights[first] - own
            else:
                neg_gradient[first] = slope - share[first] * earlier
            earlier, end = earlier * rest[first] + slope, first

    cdef double conjugate_near(
        self, const double* eta, double deviance, const double* curvature, const double* u,
        double* distance,
    ) noexcept nogil:
        """The point is the exact `neg_gradient` at η, where Fenchel's inequality is an equation.

        An expected weight is a sum of products of positive numbers, with a few roundings for each
        row. An exponent's own rounding counts up to 745 times, and past that it underflows.
        """
        cdef double rounding = (8.0 * self.rows + 4000) * DBL_EPSILON, seen, expected
        cdef double total = rounding * (deviance + 2 * self.events) - deviance
        cdef Py_ssize_t i
        for i in range(self.rows):
            seen, expected = self.y[i] * self.weights[i], curvature[EXPECTED * self.rows + i]
            distance[i] = fabs(u[i] - (seen - expected)) * (1 + rounding)
            distance[i] += rounding * (seen + expected) + self.underflow
            total += 2 * (distance[i] * fabs(eta[i]) - u[i] * eta[i])
        return total

    cdef Py_ssize_t hessian_root(
        self, const double* curvature, const double** columns, Py_ssize_t count, Py_ssize_t first,
        Py_ssize_t end, double* state, double* out, double* neg_gradient,
    ) noexcept nogil:
        """The state is each column's mean in the risk set, and then in the present block."""
        cdef Py_ssize_t n = self.rows, made = 0, i, j, start
        cdef double* tied = state + count
        cdef double* line = out
        if first == 0:
            memset(state, 0, count * sizeof(double))
        for i in range(first, end):
            start = self.block_start[i]
            for j in range(count):
                line[j] = columns[j][i]
            if i > start:
                add_contrast(curvature + i, n, count, line, tied, neg_gradient)
                line, made = line + count, made + 1
            elif self.block_end[i] > i + 1:
                for j in range(count):
                    tied[j] = line[j]
            if self.block_end[i] == i + 1:
                for j in range(count if i > start else 0):
                    line[j] = tied[j]
                add_contrast(curvature + start, n, count, line, state, neg_gradient)
                line, made = line + count, made + 1
        return made

    cdef void hessian_product(
        self, const double* curvature, const double* v, double* out
    ) noexcept nogil:
        """The contrasts of v times their curvatures, and then the transpose of that map."""
        cdef Py_ssize_t n = self.rows, first = 0, end = n, i
        cdef const double* share = curvature + SHARE * n
        cdef const double* rest = curvature + REST * n
        cdef const double* root = curvature + ROOT * n
        cdef double mean = 0, block, carried = 0
        while first < n:
            block = v[first]
            for i in range(first + 1, self.block_end[first]):
                out[i] = root[i] * root[i] * (v[i] - block)
                block = moved(block, v[i], share[i], rest[i])
            out[first] = root[first] * root[first] * (block - mean)
            mean, first = moved(mean, block, share[first], rest[first]), self.block_end[first]
        while end > 0:
            first = self.block_start[end - 1]
            block, carried = out[first] + share[first] * carried, rest[first] * carried - out[first]
            for i in range(end - 1, first, -1):
                out[i], block = out[i] + share[i] * block, rest[i] * block - out[i]
            out[first], end = block, first

    cdef double shrinkage(
        self, const double* eta, const char* marks, const double* neg_gradient,
        const double* curvature, const double* step,
    ) noexcept nogil:
        """A row loses the share by which its step is below the mean step of the risk set."""
        cdef Py_ssize_t n = self.rows, first = 0, end, i
        cdef const double* share = curvature + SHARE * n
        cdef const double* rest = curvature + REST * n
        cdef double most = 0, mean = 0, lowest = INFINITY, block, own_lowest, last, total
        while first < n:
            end, block = self.block_end[first], step[first]
            own_lowest = block
            for i in range(first + 1, end):
                block = moved(block, step[i], share[i], rest[i])
                own_lowest = min(own_lowest, step[i])
            if share[first] > 0:
                lowest = min(lowest, own_lowest) if rest[first] > 0 else own_lowest
            if end - first > 1:  # The means of Efron's terms lie between this one and the next.
                last = share[first] / (end - first)
                total = last + rest[first]
                most = max(most, moved(mean, block, last / total, rest[first] / total) - lowest)
            mean = moved(mean, block, share[first], rest[first])
            if self.y[first]:
                most = max(most, mean - lowest)
            first = end
        return most if fabs(mean) < INFINITY else INFINITY

    def marks_at(self, eta, double below):
        """The `Ignored.marks`, of shape (2, rows), for the odds at η that are `below` this."""
        cdef Arena arena = Arena()
        marks = np.zeros((2, self.rows), dtype=bool)
        cdef char* address = <char*>arena.address(marks, "bool", marks.size, True)
        self.mark(arena.read(eta, self.rows), address, log(below))
        return marks

    def shrinkage_at(self, curvature, step):
        """The `shrinkage` of a step, for a `curvature` that `at` has given."""
        cdef Arena arena = Arena()
        cdef const double* lines = arena.read(curvature, LINES * self.rows)
        return self.shrinkage(NULL, NULL, NULL, lines, arena.read(step, self.rows))


cdef inline void add_contrast(
    const double* entry, Py_ssize_t stride, Py_ssize_t count, double* line, double* means,
    double* neg_gradient,
) noexcept nogil:
    """Let the values in `line` join the `means`, and replace them by their row of B."""
    cdef double root = entry[ROOT * stride], slope = entry[SLOPE * stride]
    cdef double share = entry[SHARE * stride], rest = entry[REST * stride], contrast
    cdef Py_ssize_t j
    for j in range(count):
        contrast = line[j] - means[j]
        means[j] = moved(means[j], line[j], share, rest)
        line[j] = root * contrast
        neg_gradient[j] += slope * contrast
