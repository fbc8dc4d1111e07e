"""The test of added columns under Cox's partial likelihood."""

import numpy as np
from scipy import special

from skdash.core import Cox, Floats, NewtonRefitter, Pool
from skdash.selection.significance import FEWEST_ROWS, Evidence
from skdash.survival.likelihood import cox_loss
from skdash.survival.outcomes import events_of

# It keeps the fits finite and the Hessian regular where a column orders the events.
_DAMPING = 1e-8
# With fewer events than this for each column, no correction can be trusted.
_EVENTS_PER_COLUMN = 2


def partial_likelihood_test(
    others: Floats, tested: Floats, y: Floats, weights: Floats
) -> Evidence | None:
    """The lesser of the likelihood ratio and the score statistic, shrunk, against χ².

    The ratio is too large where a column nearly orders the events, and the score where a skewed
    column meets few of them. The statistic is multiplied by 1 − columns / events, as for classes.
    """
    size, held = others.shape[1] + tested.shape[1], others.shape[1] - 1
    is_event = events_of(y) & (weights > 0)
    events = min(is_event.sum(), weights[is_event].sum())
    if events < max(FEWEST_ROWS, _EVENTS_PER_COLUMN * size):
        return None
    loss, order = cox_loss(y, weights)
    columns = np.hstack([others[:, 1:], tested])[order] / np.sqrt(weights[order, None])
    columns = np.ascontiguousarray(columns.T)  # The constant has no effect.
    coef, null_value = _fitted(loss, columns[:held], np.zeros(held))
    full_value = _fitted(loss, columns, np.append(coef, np.zeros(tested.shape[1])))[1]

    # The tested columns, less their regression on the others under the Hessian.
    eta = coef @ columns[:held]
    _, neg_gradient, curvature = loss.at(eta)
    root = loss.root_times(curvature, columns)[0]
    information = root @ root.T + _DAMPING * np.eye(len(root))
    slopes = np.linalg.solve(information[:held, :held], information[:held, held:])
    variance = information[held:, held:] - information[held:, :held] @ slopes
    left = columns[held:] - slopes.T @ columns[:held]
    total = left @ neg_gradient[0]
    score = float(total @ np.linalg.solve(variance, total))

    scores, residuals = np.zeros(tested.shape), np.zeros((len(y), 1))
    residuals[order] = neg_gradient.T
    for into, column in zip(scores.T, left, strict=True):
        into[order] = _schoenfeld(column, eta, y[order], weights[order])
        into[order] -= loss.hessian_times(curvature, column)[0]
    statistic = max(min(score, null_value - full_value), 0.0) * (1 - size / events)
    return Evidence(float(special.chdtrc(len(total), statistic)), residuals, scores)


def _fitted(loss: Cox, columns: Floats, start: Floats) -> tuple[Floats, float]:
    """The most likely coefficients, and their objective."""
    free, ridge = np.full(len(start), np.inf), np.full(len(start), _DAMPING)
    coef, value, *_ = NewtonRefitter(Pool.whole(-free, free), columns, ridge, loss, bool).fit_all(
        start
    )
    return coef, value


def _schoenfeld(column: Floats, eta: Floats, y: Floats, weights: Floats) -> Floats:
    """Each event's weighted excess over the mean of its Efron terms, for rows in the loss's order.

    Less the Hessian times the column, these are the score residuals of Lin and Wei (1989).
    """
    events, excess = np.flatnonzero(events_of(y)), np.zeros(len(y))
    _, first, tie, count = np.unique(
        -y[events, 0], return_index=True, return_inverse=True, return_counts=True
    )
    starts, fractions = events[first][tie], (events - events[first][tie] + 1) / count[tie]
    hazards = weights * np.maximum(np.exp(eta - eta.max()), 1e-200)
    moments = [
        np.append(0.0, terms.cumsum())[starts] + fractions * np.bincount(tie, terms[events])[tie]
        for terms in (hazards, hazards * column)
    ]
    means = np.bincount(tie, moments[1] / moments[0]) / count
    excess[events] = weights[events] * (column[events] - means[tie])
    return excess
