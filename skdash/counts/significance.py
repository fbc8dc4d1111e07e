"""Counts that may be more spread than Poisson's: the test of added columns, and of the spread."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from skdash.core import Floats, Poisson
from skdash.selection.significance import FEWEST_ROWS, Evidence, sandwich_p_value

# Newton's method takes at most so many steps, and stops once one would gain less than this share.
_MOST_STEPS, _CONVERGED = 50, 1e-9
# It keeps the Hessian regular where rows are separated.
_DAMPING = 1e-12
# With fewer positive counts than this for each column, no test can be trusted.
_COUNTS_PER_COLUMN = 2
# Counts are overdispersed at this many times Poisson's variance, and so many standard errors.
_OVERDISPERSED, _STANDARD_ERRORS = 1.5, 3.0


class _Point(NamedTuple):
    """Coefficients, and the deviance, the weighted residuals and the weighted means there."""

    coef: Floats
    deviance: float
    residuals: Floats
    means: Floats


def quasi_poisson_test(
    others: Floats, tested: Floats, y: Floats, exposure: Floats, weights: Floats
) -> Evidence | None:
    """The larger p-value of the quasi-likelihood F test and of the sandwich score test.

    The first divides the lesser of the deviance's fall and the score statistic by Pearson's
    dispersion (Wedderburn, 1974). It holds where the variance is any multiple of the mean. The
    second holds for any variance, such as the negative binomial's, but needs more rows.
    """
    held, size = others.shape[1], others.shape[1] + tested.shape[1]
    if np.count_nonzero(y) < max(_COUNTS_PER_COLUMN * size, FEWEST_ROWS):
        return None
    expected = exposure * (weights @ y) / (weights @ exposure)
    loss = Poisson(y / expected, weights * expected, 0.0)
    columns = np.hstack([others, tested]) / np.sqrt(weights[:, None])
    null = _minimise(loss, columns[:, :held], np.zeros(held))
    full = _minimise(loss, columns, np.append(null.coef, np.zeros(size - held)))

    # Orthonormal in the information, the tested columns are free of the others.
    root = np.sqrt(np.maximum(null.means, _DAMPING * null.means.mean()))
    basis = np.linalg.qr(columns * root[:, None])[0]
    scores = basis[:, held:] * (null.residuals / root)[:, None]
    statistic = min(float((scores.sum(axis=0) ** 2).sum()), null.deviance - full.deviance)
    means = np.maximum(full.means, _DAMPING * full.means.mean())
    # A row whose mean has vanished says nothing of the dispersion.
    freedom = np.count_nonzero((y > 0) | (full.means > 1e-6 * weights * expected)) - size
    dispersion = max(float((full.residuals**2 / means).sum()) / freedom, _DAMPING * means.mean())
    quasi = special.fdtrc(size - held, freedom, max(statistic, 0.0) / (size - held) / dispersion)
    robust = sandwich_p_value(scores, basis[:, :held], basis[:, held:], np.arange(len(y)))
    return Evidence(max(float(quasi), robust), null.residuals[:, None], scores)


def overdispersion(y: Floats, means: Floats, weights: Floats, coefficients: int) -> float | None:
    """The counts' variance over Poisson's, if it is clearly and far above 1.

    It is the factor by which a noise column's gain in deviance is inflated. Pearson's estimate
    would be decided by any event that had a tiny mean. The standard error is that of Dean and
    Lawless (1989). Whole weights count as repeated rows, and others as precisions.
    """
    if not (weights == np.round(weights)).all():
        y, means, weights = weights * y, weights * means, np.ones(len(y))
    n, expected = weights.sum(), float(weights @ means)
    if n <= coefficients or not expected > 0:
        return None
    squares = float(weights @ (y - means) ** 2) * n / (n - coefficients)
    is_clear = squares - expected > _STANDARD_ERRORS * np.sqrt(2 * weights @ means**2)
    return squares / expected if is_clear and squares > _OVERDISPERSED * expected else None


def _minimise(loss: Poisson, columns: Floats, start: Floats) -> _Point:
    """The coefficients with the least deviance, by damped Newton steps."""

    def at(coef: Floats) -> _Point:
        deviance, residuals, means = loss.at((columns @ coef)[None])
        return _Point(coef, deviance, residuals[0], means[0])

    point = at(start)
    for _ in range(_MOST_STEPS):
        gradient, information = point.residuals @ columns, (columns.T * point.means) @ columns
        information += _DAMPING * information.trace() * np.eye(len(start))
        step = linalg.cho_solve(linalg.cho_factor(information), gradient)
        while step @ gradient > _CONVERGED * point.deviance + _DAMPING**2 * loss.mass:
            if (trial := at(point.coef + step)).deviance < point.deviance:
                point = trial
                break
            step /= 2
        else:
            break
    return point
