"""The losses that Newton's method refits. A further one is a subclass with two methods."""

from libc.math cimport INFINITY, exp, fabs, log1p

import numpy as np

# exp(−x) is 0 from here on.
cdef double UNDERFLOW = 746


cdef class Loss:
    """Twice the weighted negative log-likelihood of whole-number labels. Weights are positive."""

    def __init__(self, labels, weights, Py_ssize_t width):
        self.arena, self.rows, self.width, self.mass = Arena(), len(labels), width, weights.sum()
        # A few rows of huge weight must not make the others negligible.
        self.negligible = 2e-9 * min(self.mass, 1e3 * self.rows * weights.min())
        labels, weights = np.ascontiguousarray(labels, np.intp), np.ascontiguousarray(weights)
        self.labels = <const Py_ssize_t*>self.arena.address(labels, "intp", self.rows)
        self.weights = self.arena.read(weights, self.rows)

    cdef double evaluate(
        self, const double* eta, Ignored ignored, double* pull, double* curvature
    ) noexcept nogil:
        """The deviance. To ignore outcomes only lowers it, so a bound still holds for the whole."""
        return INFINITY

    cdef double shrinkage(
        self, const double* eta, const char* marks, const double* pull, const double* step
    ) noexcept nogil:
        """The largest share of a probability that this step in η takes away, to first order.

        Below 1 the first-order probabilities are a dual point. Its gap is their divergence from
        the present ones, which is at most their χ² distance: twice the step's predicted gain.
        Outcomes that are ignored (`marks`), or whose probability is 0, have nothing to lose.
        """
        return INFINITY

    def at(self, eta):
        """The deviance, the pull and the curvature at η, of shape (width, rows)."""
        cdef Arena arena = Arena()
        cdef Py_ssize_t size = self.width * self.rows
        pull = np.empty((self.width, self.rows))
        curvature = np.empty((self.width, self.width, self.rows))
        return self.evaluate(
            arena.read(eta, size), Ignored(NULL, 0), arena.write(pull, size),
            arena.write(curvature, size * self.width),
        ), pull, curvature


cdef class Logistic(Loss):
    """Two classes: η is the log odds of label 1."""

    def __init__(self, labels, weights):
        Loss.__init__(self, labels, weights, 1)

    cdef double evaluate(
        self, const double* eta, Ignored ignored, double* pull, double* curvature
    ) noexcept nogil:
        cdef double total = 0, excess = 0, sign, margin, odds, likelier, wrong, weight
        cdef Py_ssize_t i
        for i in range(self.rows):
            sign, weight = 2 * self.labels[i] - 1, self.weights[i]
            margin = sign * eta[i]
            odds = exp(-fabs(margin))
            if ignored.marks != NULL:
                ignored.marks[i] |= odds < ignored.below and margin > 0
                if ignored.marks[i]:
                    margin, odds = 1, 0
            likelier = 1 / (1 + odds)
            wrong = (odds if margin > 0 else 1) * likelier
            pull[i], curvature[i] = weight * sign * wrong, weight * odds * likelier * likelier
            total += weight * (fabs(margin) - margin) / 2
            # Rows of one weight share a logarithm, of the product of their 1 + odds.
            excess += odds * (1 + excess)
            if i % 256 == 255 or i == self.rows - 1 or self.weights[i + 1] != weight:
                total += weight * log1p(excess)
                excess = 0
        return 2 * total

    cdef double shrinkage(
        self, const double* eta, const char* marks, const double* pull, const double* step
    ) noexcept nogil:
        cdef double most = 0, wrong, gain
        cdef Py_ssize_t i
        for i in range(self.rows):
            if fabs(step[i]) > most and pull[i] != 0:
                wrong, gain = fabs(pull[i]) / self.weights[i], (2 * self.labels[i] - 1) * step[i]
                most = max(most, (1 - wrong) * gain, -wrong * gain)
        return most


cdef class Multinomial(Loss):
    """Several classes. With `width` one less than their number, the last one's η is 0."""

    cdef Py_ssize_t classes

    def __init__(self, labels, weights, Py_ssize_t classes, Py_ssize_t width):
        Loss.__init__(self, labels, weights, width)
        self.classes = classes

    cdef inline double score(self, const double* eta, Py_ssize_t a, Py_ssize_t i) noexcept nogil:
        return eta[a * self.rows + i] if a < self.width else 0

    cdef double evaluate(
        self, const double* eta, Ignored ignored, double* pull, double* curvature
    ) noexcept nogil:
        cdef Py_ssize_t n = self.rows, width = self.width, i, a, b, label, top
        cdef double total = 0, most, odds, rest, weight, others
        for i in range(n):
            label, weight, rest = self.labels[i], self.weights[i], 0
            top, most = label, self.score(eta, label, i)
            for a in range(self.classes):
                if self.score(eta, a, i) > most:
                    if ignored.marks == NULL or not ignored.marks[a * n + i]:
                        top, most = a, self.score(eta, a, i)
            for a in range(self.classes):
                odds = 1 if a == top else exp(self.score(eta, a, i) - most)
                if ignored.marks != NULL:
                    ignored.marks[a * n + i] |= odds < ignored.below and a != label
                    odds = 0 if ignored.marks[a * n + i] else odds
                rest += 0 if a == top else odds
                if a < width:
                    pull[a * n + i] = odds
            total += weight * (log1p(rest) + (most - self.score(eta, label, i)))
            for a in range(width):
                pull[a * n + i] /= 1 + rest
            for a in range(width):
                for b in range(width):
                    curvature[(a * width + b) * n + i] = -weight * pull[a * n + i] * pull[b * n + i]
            for a in range(width):
                others = rest / (1 + rest) if a == top else 1 - pull[a * n + i]
                curvature[(a * width + a) * n + i] = weight * pull[a * n + i] * others
                pull[a * n + i] = weight * (others if a == label else -pull[a * n + i])
        return 2 * total

    cdef double shrinkage(
        self, const double* eta, const char* marks, const double* pull, const double* step
    ) noexcept nogil:
        cdef Py_ssize_t n = self.rows, i, a
        cdef double most = 0, mean, lowest, chance, top
        for i in range(n):
            mean, lowest, top = 0, INFINITY, 0
            for a in range(self.width):
                chance = (a == self.labels[i]) - pull[a * n + i] / self.weights[i]
                mean += chance * step[a * n + i]
                if chance > 0 or a == self.labels[i]:
                    lowest, top = min(lowest, step[a * n + i]), max(top, eta[a * n + i])
            # The last class's probability is read from η: 1 less the others would round it to 0.
            if self.width < self.classes and (marks == NULL or not marks[self.width * n + i]):
                if top < UNDERFLOW or self.labels[i] == self.width:
                    lowest = min(lowest, 0)
            most = max(most, mean - lowest)
        return most
