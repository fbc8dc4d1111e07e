"""The test of added columns under the logistic or the multinomial loss."""

from typing import NamedTuple

import numpy as np
from scipy import special

from skdash.core import Floats, Indices
from skdash.selection.significance import FEWEST_ROWS, Evidence

# Newton's method takes at most so many steps, and stops once one would gain less than this.
_MOST_STEPS, _CONVERGED = 50, 1e-6
# It keeps the Hessian regular where rows are separated, or the columns differ only in unused rows.
_DAMPING = 1e-10
# With fewer effective rows than this for each column, no correction can be trusted.
_ROWS_PER_COLUMN = 2
# The most coefficients in a test. A Newton step takes the cube of their number.
_MOST_COEFFICIENTS = 1000


class _Point(NamedTuple):
    """Coefficients, with a column for each class but the first, and the fit that they make."""

    coef: Floats
    deviance: float
    probabilities: Floats


def likelihood_test(others: Floats, tested: Floats, y: Indices, weights: Floats) -> Evidence | None:
    """The lesser of the likelihood ratio and the score statistic, shrunk, against χ².

    The ratio is too large near separation, and the score where a skewed column meets a rare class.
    Both grow with the number of columns for each row (Sur, Chen and Candès, 2019). So the statistic
    is multiplied by 1 − columns / rows, as Bartlett's correction does for least squares, with the
    rows counted by their information: 4·Σ p(1 − p), for the class that has least.

    The rows of a rare class are left out. The model holds among the other classes all the same.
    """
    is_common = np.bincount(y, weights > 0) >= FEWEST_ROWS
    used = is_common[y] & (weights > 0)
    width, size = int(is_common.sum()) - 1, others.shape[1] + tested.shape[1]
    if width < 1 or width * size > _MOST_COEFFICIENTS:
        return None
    columns = np.hstack([others, tested])[used] / np.sqrt(weights[used, None])
    outcomes, weights = y[used, None] == np.flatnonzero(is_common), weights[used]
    held = others.shape[1]
    null = _maximise(columns[:, :held], outcomes, weights, np.zeros((held, width)))
    variances = null.probabilities * (1 - null.probabilities)
    rows = 4 * min(variances.sum(axis=0).min(), (weights @ variances).min())
    if rows < _ROWS_PER_COLUMN * size:
        return None

    # The tested columns' scores, less their regression on the others' scores.
    errors, cut = weights[:, None] * (outcomes - null.probabilities), held * width
    by_row = (columns[:, :, None] * errors[:, None, 1:]).reshape(len(columns), -1)
    information = _information(columns, null.probabilities, weights)
    slopes = np.linalg.solve(information[:cut, :cut], information[:cut, cut:])
    scores, residuals = np.zeros((len(y), slopes.shape[1])), np.zeros((len(y), width + 1))
    scores[used], residuals[used] = by_row[:, cut:] - by_row[:, :cut] @ slopes, errors
    variance = information[cut:, cut:] - information[cut:, :cut] @ slopes
    total = scores.sum(axis=0)
    score = float(total @ np.linalg.solve(variance, total))

    start = np.vstack([null.coef, np.zeros((size - held, width))])
    full = _maximise(columns, outcomes, weights, start, enough=null.deviance - score)
    statistic = max(min(score, null.deviance - full.deviance), 0.0) * (1 - size / rows)
    return Evidence(float(special.chdtrc(len(total), statistic)), residuals, scores)


def _maximise(
    columns: Floats, outcomes: np.ndarray, weights: Floats, start: Floats, enough: float = 0.0
) -> _Point:
    """The most likely coefficients by damped Newton steps, or the first with `enough` deviance."""

    def at(coef: Floats) -> _Point:
        predictors = np.zeros(outcomes.shape)
        predictors[:, 1:] = columns @ coef
        predictors -= predictors.max(axis=1, keepdims=True)
        logs = predictors - np.log(np.exp(predictors).sum(axis=1, keepdims=True))
        return _Point(coef, -2 * float(weights @ logs[outcomes]), np.exp(logs))

    point = at(start)
    for _ in range(_MOST_STEPS):
        if point.deviance <= enough:
            break
        gradient = (columns.T * weights) @ (outcomes - point.probabilities)[:, 1:]
        information = _information(columns, point.probabilities, weights)
        step = np.linalg.solve(information, gradient.ravel()).reshape(gradient.shape)
        while (gain := np.vdot(step, gradient)) > _CONVERGED:
            if (trial := at(point.coef + step)).deviance < point.deviance:
                point = trial
                break
            step /= 2
        if not gain > _CONVERGED:
            break
    return point


def _information(columns: Floats, probabilities: Floats, weights: Floats) -> Floats:
    """Half the deviance's Hessian in the coefficients, with the class changing fastest."""
    shares, (n, size) = probabilities[:, 1:], columns.shape
    width = shares.shape[1]
    spread = (columns[:, :, None] * shares[:, None, :]).reshape(n, size * width)
    weighted = spread.T * weights
    information, own = -weighted @ spread, weighted @ columns
    for c in range(width):
        information[c::width, c::width] += own[c::width]
    return information + _DAMPING * np.eye(size * width)
