"""The multinomial loss."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, log1p, sqrt

from skdash.core.kernels._memory cimport as_array
from skdash.core.losses._loss cimport Ignored, Loss, x_log_x

import numpy as np

# exp(−x) is 0 from here on.
cdef double UNDERFLOW = 746


cdef class Multinomial(Loss):
    """y counts the classes from 0. With `width` one less than their number, the last one's η is 0.

    A row's Hessian is weight·(diag(p) − pp'). `curvature` has `width` lines for its diagonal,
    which keeps its digits where p is near 1, and then as many for √weight·p.
    """

    cdef Py_ssize_t classes

    def __init__(self, y, weights, Py_ssize_t classes, Py_ssize_t width):
        Loss.__init__(self, "multinomial", y, weights, width)
        self.classes, self.curvature_lines, self.can_separate = classes, 2 * width, True

    cdef inline double score(self, const double* eta, Py_ssize_t a, Py_ssize_t i) noexcept nogil:
        return eta[a * self.rows + i] if a < self.width else 0

    cdef double evaluate(
        self, const double* eta, Ignored ignored, double* neg_gradient, double* curvature
    ) noexcept nogil:
        cdef Py_ssize_t n = self.rows, width = self.width, i, a, label, top
        cdef double total = 0, most, odds, rest, weight, root, chance, others
        for i in range(n):
            label, weight, rest = <Py_ssize_t>self.y[i], self.weights[i], 0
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
                    neg_gradient[a * n + i] = odds
            total += weight * (log1p(rest) + (most - self.score(eta, label, i)))
            root = sqrt(weight)
            for a in range(width):
                chance = neg_gradient[a * n + i] / (1 + rest)
                others = rest / (1 + rest) if a == top else 1 - chance
                neg_gradient[a * n + i] = weight * (others if a == label else -chance)
                if curvature != NULL:
                    curvature[a * n + i] = weight * chance * others
                    curvature[(width + a) * n + i] = root * chance
        return 2 * total

    def diagonal_model(self, eta):
        """With a line for every class, and η centred: only its differences matter."""
        deviance, neg_gradient = self.gradient_at(eta)
        if self.width < self.classes:
            eta = np.vstack([eta, np.zeros(self.rows)])
            neg_gradient = np.vstack([neg_gradient, -neg_gradient.sum(axis=0)])
        eta = eta - eta.mean(axis=0)
        weights = as_array(self.weights, self.rows, "float64")
        diagonal = np.abs(neg_gradient)  # weight·p, or weight·(1 − p) for the class that was seen
        for line in diagonal:
            line *= np.maximum(1 - line / weights, 0) * self.classes / (self.classes - 1)
        return deviance, eta, neg_gradient, diagonal

    cdef double conjugate(self, const double* u) noexcept nogil:
        """Minus twice the weighted entropy of the probabilities [a = y] − u / weight.

        They have to sum to 1, which rounding cannot keep, so a row may be out by 4ε·classes of
        its Σ|u|. Fenchel's inequality then holds to that share of 4·Σ|u|·max|η|.
        """
        cdef Py_ssize_t n = self.rows, i, a, label
        cdef double total = 0, weight, entropy, wrong, stated, chance, error_bound
        for i in range(n):
            label, weight, entropy, wrong = <Py_ssize_t>self.y[i], self.weights[i], 0, 0
            for a in range(self.width):
                if a != label:
                    chance = -u[a * n + i] / weight
                    if not chance >= 0:
                        return INFINITY
                    wrong, entropy = wrong + chance, entropy - x_log_x(chance)
            stated = u[label * n + i] / weight if label < self.width else wrong
            error_bound = 4 * DBL_EPSILON * self.classes * (wrong + fabs(stated))
            chance = stated - wrong  # That of the last class if it has no η, and else 0.
            if not (-error_bound <= chance and stated <= 1 + error_bound < INFINITY):
                return INFINITY
            if self.width < self.classes:
                entropy -= x_log_x(chance)
            elif chance > error_bound:
                return INFINITY
            if stated < 1:
                entropy -= (1 - stated) * log1p(-stated)
            total -= weight * entropy
        return 2 * total

    cdef void hessian_product(
        self, const double* curvature, const double* v, double* out
    ) noexcept nogil:
        cdef Py_ssize_t n = self.rows, i, a, at
        cdef const double* chances = curvature + self.width * n
        cdef double before, after
        for i in range(n):  # Each entry needs the sum over the others: no term is taken back out.
            before = after = 0
            for a in range(self.width):
                at = a * n + i
                out[at] = before
                before += chances[at] * v[at]
            for a in range(self.width - 1, -1, -1):
                at = a * n + i
                out[at] = curvature[at] * v[at] - chances[at] * (out[at] + after)
                after += chances[at] * v[at]

    cdef const double* row_curvature(
        self, const double* curvature, Py_ssize_t a, Py_ssize_t b, Py_ssize_t first,
        Py_ssize_t count, double* storage,
    ) noexcept nogil:
        cdef const double* one = curvature + (self.width + a) * self.rows + first
        cdef const double* other = curvature + (self.width + b) * self.rows + first
        cdef Py_ssize_t i
        if a == b:
            return curvature + a * self.rows + first
        for i in range(count):
            storage[i] = -one[i] * other[i]
        return storage

    cdef double shrinkage(
        self, const double* eta, const char* marks, const double* neg_gradient,
        const double* curvature, const double* step,
    ) noexcept nogil:
        cdef Py_ssize_t n = self.rows, i, a, label
        cdef double most = 0, mean, lowest, chance, top
        for i in range(n):
            label, mean, lowest, top = <Py_ssize_t>self.y[i], 0, INFINITY, 0
            for a in range(self.width):
                chance = (a == label) - neg_gradient[a * n + i] / self.weights[i]
                mean += chance * step[a * n + i]
                if chance > 0 or a == label:
                    lowest, top = min(lowest, step[a * n + i]), max(top, eta[a * n + i])
            # The last class's probability is read from η: 1 less the others would round it to 0.
            if self.width < self.classes and (marks == NULL or not marks[self.width * n + i]):
                if top < UNDERFLOW or label == self.width:
                    lowest = min(lowest, 0)
            most = max(most, mean - lowest)
        return most
