"""An index's weights, estimated from its returns and those of the assets.

This is returns-based style analysis (Sharpe, 1992) with a ridge penalty, since there are often
more assets than periods. The penalty and the kind of index are chosen by leave-one-out error.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from skdash.core import Floats, Mask
from skdash.portfolio.risk.sample import centred, principal_components, standardised

# Each is relative to the mean square of a column. They are tried in turn while the error falls.
_PENALTIES = (1.0, 0.2, 0.04, 0.008, 1e-3, 1e-4, 1e-6, 1e-8)
_LEAST_GAIN = 0.02
# Weights of any sign and sum are taken only if they leave this share of the error variance.
_CLEARLY_LESS = 0.5
# An asset's past weight is taken to be within a factor of e⁴ of today's, whatever its prices say.
_MOST_LOG_DRIFT = 4.0
_MOST_NEWTON_STEPS, _MOST_HALVINGS = 100, 30


@dataclass(frozen=True, eq=False)
class ImpliedIndex(ABC):
    """A regression of the index on the assets.

    Attributes
    ----------
    weights : ndarray of shape (n_assets,)
        The index's weights after the last period.
    errors : ndarray of shape (n_periods,)
        The return of the weights less the index's, in each period when it is left out.
    penalty : float
    """

    weights: Floats
    errors: Floats
    penalty: float

    @property
    def variance(self) -> float:
        """The mean square of `errors`."""
        return float(np.mean(self.errors**2))

    @abstractmethod
    def refitted(self, rows: Mask) -> tuple[Floats, Floats]:
        """The weights from these rows alone, and their error in every period."""


def implied_index(values: Floats, index: Floats) -> ImpliedIndex:
    """The best of three kinds of index: of fixed weights, of fixed shares, or neither.

    The first two are long only and fully invested. The last covers a target such as a leveraged
    or long-short fund.
    """
    drifts = (np.ones_like(values), _past_weights(values, index))
    paths = (_Design.of(values, index, drift).best_fit() for drift in drifts)
    invested = min(paths, key=lambda fit: fit.variance)
    free = _FreeIndex.of(values, index)
    return free if free.variance < _CLEARLY_LESS * invested.variance else invested


def _past_weights(values: Floats, index: Floats) -> Floats:
    """Each asset's weight at the start of each period over its last, if no shares were traded."""
    growth = np.log1p(np.maximum(values, -0.99)) - np.log1p(np.maximum(index, -0.99))[:, None]
    since = np.cumsum(growth[::-1], axis=0)[::-1]
    return np.asarray(np.exp(-np.clip(since, -_MOST_LOG_DRIFT, _MOST_LOG_DRIFT)))


@dataclass(frozen=True, eq=False)
class _Design:
    """The least |Av|²/n + penalty·|v|² over v ≥ 0 with c'v = 1. The weights are c·v.

    A is `active`: each asset's return less the index's, times its `drift` and its entry of c,
    `scale`. So an asset that strays from the index has a larger penalty on its weight.
    """

    active: Floats
    scale: Floats
    drift: Floats

    @classmethod
    def of(cls, values: Floats, index: Floats, drift: Floats) -> _Design:
        active = values - index[:, None]
        # The root puts the prior's equal weights between the average period's and the last one's.
        spread = active.std(axis=0) * np.sqrt(drift.mean(axis=0))
        scale = 1 / np.maximum(spread, 1e-6 * spread.max() or 1.0)
        return cls(active * drift * scale, scale, drift)

    def best_fit(self) -> _InvestedIndex:
        """At the penalty after which the leave-one-out error stops falling."""
        rows = _demeaned(self.active)
        best, dual = None, np.zeros(len(rows))
        for penalty in _PENALTIES:
            dual = _dual_solution(rows, self.scale, penalty, dual)
            weights = self.weights(rows, dual)
            errors = self._left_out(rows, dual, penalty) / (self.drift @ weights)
            fit = _InvestedIndex(weights, errors, penalty, self, dual)
            if best is not None and fit.variance >= (1 - _LEAST_GAIN) * best.variance:
                break
            best = fit
        assert best is not None
        return best

    def weights(self, rows: Floats, dual: Floats) -> Floats:
        weights = self.scale * np.maximum(self.scale - dual @ rows, 0.0)
        return np.asarray(weights / weights.sum())

    def _left_out(self, rows: Floats, dual: Floats, penalty: float) -> Floats:
        """Leave-one-out residuals, which are exact where leaving a row out keeps the support."""
        n = len(rows)
        slack = self.scale - dual @ rows
        held = slack > 0
        total = float(self.scale[held] @ slack[held]) / penalty
        unexplained = _unexplained(rows[:, held], penalty) + dual**2 / total - 1 / n
        return np.asarray(np.sqrt(n) * dual / total / np.maximum(unexplained, 1e-12))


@dataclass(frozen=True, eq=False)
class _InvestedIndex(ImpliedIndex):
    """Weights of 0 or more that sum to 1."""

    design: _Design
    dual: Floats

    def refitted(self, rows: Mask) -> tuple[Floats, Floats]:
        design = self.design
        part = _demeaned(design.active[rows])
        dual = _dual_solution(part, design.scale, self.penalty, self.dual[rows])
        weights = design.weights(part, dual)
        return weights, design.active @ (weights / design.scale) / (design.drift @ weights)


@dataclass(frozen=True, eq=False)
class _FreeIndex(ImpliedIndex):
    """A plain ridge regression on the standardised returns."""

    values: Floats
    index: Floats

    @classmethod
    def of(cls, values: Floats, index: Floats) -> _FreeIndex:
        n = len(values)
        rows, scale = standardised(values)
        target = index - index.mean()
        eigenvalues, scores = principal_components(rows)
        fits = []
        for penalty in _PENALTIES:
            kept = eigenvalues / (eigenvalues + penalty)
            unexplained = np.maximum(1 - 1 / n - scores**2 @ kept, 1e-12)
            errors = (scores @ (kept * (target @ scores)) - target) / unexplained
            dual = scores @ (target @ scores / (eigenvalues + penalty)) / np.sqrt(n - 1)
            fits.append(cls(scale * (dual @ rows), errors, penalty, values, index))
        return min(fits, key=lambda fit: fit.variance)

    def refitted(self, rows: Mask) -> tuple[Floats, Floats]:
        part, scale = standardised(self.values[rows])
        eigenvalues, scores = principal_components(part)
        target = centred(self.index[rows, None])[1][:, 0]
        weights = scale * (scores @ (target @ scores / (eigenvalues + self.penalty)) @ part)
        return weights, self.values @ weights - self.index


def _demeaned(active: Floats) -> Floats:
    return np.asarray((active - active.mean(axis=0)) / np.sqrt(len(active)))


def _dual_solution(rows: Floats, scale: Floats, penalty: float, dual: Floats) -> Floats:
    """The u that minimises penalty·|u|² + |max(c − A'u, 0)|², from a guess at it.

    `_Design`'s v is a multiple of max(c − A'u, 0). The function is convex and piecewise
    quadratic, so Newton's method with backtracking ends when a full step keeps the support.
    """

    def value(dual: Floats, slack: Floats) -> float:
        return float(penalty * dual @ dual + (np.maximum(slack, 0.0) ** 2).sum())

    slack = scale - dual @ rows
    for _ in range(_MOST_NEWTON_STEPS):
        held, before = slack > 0, value(dual, slack)
        trial = _on_support(rows[:, held], scale[held], penalty)
        slack = scale - trial @ rows
        if np.array_equal(slack > 0, held):
            return trial
        for _ in range(_MOST_HALVINGS):
            if value(trial, slack) < before:
                break
            trial = (trial + dual) / 2
            slack = scale - trial @ rows
        else:
            return dual  # Only rounding is left.
        dual = trial
    return dual


def _on_support(part: Floats, scale: Floats, penalty: float) -> Floats:
    """(AA' + penalty·I)⁻¹Ac."""
    gram = _smaller_gram(part, penalty)
    if not len(gram):
        return np.zeros(len(part))
    factored = cho_factor(gram, check_finite=False)
    if len(gram) == len(part):
        return np.asarray(cho_solve(factored, part @ scale, check_finite=False))
    return np.asarray(part @ cho_solve(factored, scale, check_finite=False))


def _unexplained(part: Floats, penalty: float) -> Floats:
    """1 less each row's leverage in a ridge regression on these columns."""
    root = np.linalg.cholesky(_smaller_gram(part, penalty))
    if len(root) == len(part):
        inverse = solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False)
        return np.asarray(penalty * (inverse**2).sum(axis=0))
    solved = solve_triangular(root, part.T, lower=True, check_finite=False)
    return np.asarray(1 - (solved**2).sum(axis=0))


def _smaller_gram(part: Floats, penalty: float) -> Floats:
    """AA' or A'A, plus penalty·I."""
    gram = part @ part.T if len(part) <= part.shape[1] else part.T @ part
    gram.flat[:: len(gram) + 1] += penalty
    return gram
