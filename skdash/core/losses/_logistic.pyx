"""The logistic loss."""

from libc.math cimport INFINITY, exp, fabs, log1p

from skdash.core.losses._loss cimport Ignored, Loss, x_log_x


cdef class Logistic(Loss):
    """Two classes: y is 0 or 1, and η is the log odds of 1."""

    def __init__(self, y, weights):
        Loss.__init__(self, "logistic", y, weights)
        self.can_separate = True

    cdef double evaluate(
        self, const double* eta, Ignored ignored, double* neg_gradient, double* curvature
    ) noexcept nogil:
        cdef double total = 0, excess = 0, sign, margin, odds, likelier, wrong, weight
        cdef Py_ssize_t i
        for i in range(self.rows):
            sign, weight = 2 * self.y[i] - 1, self.weights[i]
            margin = sign * eta[i]
            odds = exp(-fabs(margin))
            if ignored.marks != NULL:
                ignored.marks[i] |= odds < ignored.below and margin > 0
                if ignored.marks[i]:
                    margin, odds = 1, 0
            likelier = 1 / (1 + odds)
            wrong = (odds if margin > 0 else 1) * likelier
            neg_gradient[i] = weight * sign * wrong
            if curvature != NULL:
                curvature[i] = weight * odds * likelier * likelier
            total += weight * (fabs(margin) - margin) / 2
            # Rows of one weight share a logarithm, of the product of their 1 + odds.
            excess += odds * (1 + excess)
            if i % 256 == 255 or i == self.rows - 1 or self.weights[i + 1] != weight:
                total += weight * log1p(excess)
                excess = 0
        return 2 * total

    cdef double conjugate(self, const double* u) noexcept nogil:
        """Minus twice the weighted entropy of the probabilities y − u / weight."""
        cdef double total = 0, wrong
        cdef Py_ssize_t i
        for i in range(self.rows):
            wrong = (2 * self.y[i] - 1) * u[i] / self.weights[i]
            if not 0 <= wrong <= 1:
                return INFINITY
            if wrong < 1:
                total += self.weights[i] * (x_log_x(wrong) + (1 - wrong) * log1p(-wrong))
        return 2 * total

    cdef double shrinkage(
        self, const double* eta, const char* marks, const double* neg_gradient,
        const double* curvature, const double* step,
    ) noexcept nogil:
        cdef double most = 0, wrong, gain
        cdef Py_ssize_t i
        for i in range(self.rows):
            if fabs(step[i]) > most and neg_gradient[i] != 0:
                wrong = fabs(neg_gradient[i]) / self.weights[i]
                gain = (2 * self.y[i] - 1) * step[i]
                most = max(most, (1 - wrong) * gain, -wrong * gain)
        return most
