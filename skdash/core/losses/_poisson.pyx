"""The Poisson deviance."""

from libc.math cimport INFINITY, exp, fabs, log1p

from skdash.core.losses._loss cimport Ignored, Loss, x_log_x

import numpy as np

# Past this η the exponential goes on as its tangent, so that nothing overflows. That is still
# convex, and it lies below the exponential, so a bound holds all the same.
cdef double STEEPEST = 200
# Nearer to 0 than this, exp(d) − 1 − d comes from its series.
cdef double SMALL = 0.0625


cdef inline double exp_remainder(double d) noexcept nogil:
    """exp(d) − 1 − d to full relative precision, for |d| below `SMALL`."""
    cdef double tail = 1 / 720.0 + d * (1 / 5040.0 + d * (1 / 40320.0 + d * (1 / 362880.0)))
    return d * d * (0.5 + d * (1 / 6.0 + d * (1 / 24.0 + d * (1 / 120.0 + d * tail))))


cdef class Poisson(Loss):
    """Rates y of at least 0, whose mean is exp(η). An exposure is a factor of the weight.

    A deviance of `negligible` counts as 0.
    """

    cdef const double* log_y  # 0 where y is.

    def __init__(self, y, weights, double negligible):
        Loss.__init__(self, "Poisson", y, weights)
        y = np.asarray(y, float)
        self.can_separate, self.negligible = not y.all(), negligible
        self.log_y = self.arena.read(np.log(y + (y == 0)), self.rows)

    cdef double evaluate(
        self, const double* eta, Ignored ignored, double* neg_gradient, double* curvature
    ) noexcept nogil:
        cdef double total = 0, y, weight, mean, residual, term, d
        cdef Py_ssize_t i
        for i in range(self.rows):
            y, weight, d = self.y[i], self.weights[i], eta[i] - self.log_y[i]
            if fabs(d) < SMALL and y > 0:  # Among large counts, y − mean would lose most digits.
                term = y * exp_remainder(d)
                residual = -(y * d + term)
                mean = y - residual
            else:
                mean = exp(min(eta[i], STEEPEST))
                if ignored.marks != NULL:
                    ignored.marks[i] |= mean < ignored.below and y == 0
                    if ignored.marks[i]:
                        mean = 0
                residual = y - mean
                term = mean * max(eta[i] - STEEPEST, 0) - residual - y * d
            neg_gradient[i] = weight * residual
            if curvature != NULL:
                curvature[i] = weight * mean
            total += weight * term
        return 2 * total

    cdef double conjugate(self, const double* u) noexcept nogil:
        """2·Σ weight·(m·log m − m − y·log y + y), at the means m = y − u / weight."""
        cdef double total = 0, y, residual, term
        cdef Py_ssize_t i
        for i in range(self.rows):
            y, residual = self.y[i], u[i] / self.weights[i]
            if not -INFINITY < u[i] <= self.weights[i] * y:
                return INFINITY
            if fabs(residual) < y / 2:
                term = (y - residual) * log1p(-residual / y) - residual * self.log_y[i]
            else:
                term = x_log_x(y - residual) - y * self.log_y[i]
            total += self.weights[i] * (term + residual)
        return 2 * total

    cdef double shrinkage(
        self, const double* eta, const char* marks, const double* neg_gradient,
        const double* curvature, const double* step,
    ) noexcept nogil:
        """To first order a mean becomes mean·(1 + step)."""
        cdef double most = 0
        cdef Py_ssize_t i
        for i in range(self.rows):
            if eta[i] > STEEPEST:
                return INFINITY
            # A mean has nothing to lose once it is ignored, or is 0 by underflow.
            if -step[i] > most and eta[i] > -746 and (marks == NULL or not marks[i]):
                most = -step[i]
        return most
