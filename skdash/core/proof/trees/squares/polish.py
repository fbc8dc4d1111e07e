"""Finishes a search that Σ may have misled, by a small exact tree around its answer.

Σ hides what nearly collinear columns do together, and a small term beside a large one. So the tree
gets the answer's columns, the sets that are suspected, and the columns that the answer's exact
residual points to. That is repeated for as long as it gains.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.quadratic import LowRank
from skdash.core.problem.squares import EPSILON, ROUNDINGS, Fitted
from skdash.core.proof.trees.squares.suspects import FLAT, suspects
from skdash.core.proof.trees.squares.tree import SquaresTree
from skdash.core.runtime.incumbent import Incumbent
from skdash.core.settings import DashSolver

# One tree's most suspected columns, promising columns and work; and the most batches of suspects.
_SUSPECTED, _PROMISING, _WORK, _MOST_ROUNDS = 32, 12, 1e8, 24
# The search tells apart values that differ by this share of the objective's terms.
_SEARCH_NOISE = 1e-13
# Residuals that differ by this share of their length are tied.
_TIE = 1e-7


def polish(
    incumbent: Incumbent[Any], x: Floats, bound: float, solver: DashSolver
) -> tuple[Floats, float]:
    """The search's answer and bound as the data has them, if the search had only a Gram matrix."""
    problem = incumbent.problem
    if not isinstance(problem, QuadraticProblem) or problem.squares is None:
        return x, bound
    held = np.flatnonzero((x != 0) | problem.include)
    looks = 2 if solver.certify else int(solver.effort > 0)
    fit = _best_near(incumbent, problem.squares.fit(held), len(held), looks)
    is_claimed = bound > problem.floor and fit.objective > fit.resolution
    is_proved = is_claimed and _is_stationary(problem, fit)
    return fit.x(problem.size), fit.objective if is_proved else problem.floor


def _best_near(
    incumbent: Incumbent[QuadraticProblem], fit: Fitted, slots: int, looks: int
) -> Fitted:
    """The best fit near one for which the search took so many `slots`.

    With `looks` of 1 or more nearly collinear sets are looked for, and with 2 also those that only
    the answer's columns make so.
    """
    problem, budget = incumbent.problem, incumbent.budget
    sets = suspects(problem, budget) if looks and fit.objective > fit.resolution else []
    terms = problem.constant + fit.values @ fit.values
    if fit.objective <= fit.resolution or not (
        sets
        or len(fit.held) < slots - np.count_nonzero(problem.include)
        or _SEARCH_NOISE * terms > 1e-7 * fit.objective
        or (looks > 1 and _has_hidden_gain(problem, fit))
    ):
        return fit
    best = Incumbent(problem, budget, 0.0)
    best.offer(fit.x(problem.size), "")
    best.stage, best.history = "polish", incumbent.history
    for suspected in _batches(problem, sorted(sets, key=len)):
        before, start, is_open = np.inf, best.value, False
        while best.cutoffs(0, 0.0)[0] > -np.inf and best.value < before and not budget.expired():
            assert best.x is not None
            before, fit = best.value * (1 - 1e-9), problem.fitted(best.x)
            pool = np.unique(np.concatenate([fit.held, suspected, _promising(problem, fit)]))
            pool = np.union1d(pool, np.flatnonzero(problem.include))
            tree = SquaresTree(problem, pool, best)
            tree.advance(_WORK)
            is_open = tree.is_open
        if is_open and best.value >= start * (1 - 1e-9):
            break  # Larger sets, as in a smooth spectrum, would cost as much and gain nothing.
    assert best.x is not None
    return problem.fitted(best.x)


def _is_stationary(problem: QuadraticProblem, fit: Fitted) -> bool:
    """Whether no column would lower the objective, to within its rounding, whatever k is."""
    assert problem.squares is not None
    if problem.has_buy_in[~problem.exclude & ~problem.include].any():
        return False
    neg_gradient, misfit = problem.squares.negative_gradient(fit)
    return not _would_move(problem, fit, neg_gradient, misfit).any() and not has_rival(problem, fit)


def has_rival(problem: QuadraticProblem, fit: Fitted) -> bool:
    """Whether a column that is collinear with the fit's might do better in place of one of them.

    The swap moves the residual by the column's rounding times its new coefficient. That is large
    where the column that leaves has only a small part in it.
    """
    squares, held = problem.squares, fit.held
    assert squares is not None
    basis, triangle = np.linalg.qr(squares.columns(held))
    if not len(held) or len(basis) < len(held) or not triangle.diagonal().all():
        return False
    products = squares.lift(basis)
    flat = problem.sigma.diagonal - np.einsum("ij,ij->i", products, products) < FLAT
    flat[held] = False
    flat &= ~problem.exclude
    inverse = np.linalg.inv(triangle)
    parts = np.abs(products[flat] @ inverse.T)
    leak = EPSILON * (squares.magnitude[flat] + parts @ squares.magnitude[held])[:, None]
    has_part = parts > ROUNDINGS * leak * np.linalg.norm(inverse, axis=1)
    return bool((has_part & (np.abs(fit.values) * leak > _TIE * fit.objective**0.5 * parts)).any())


def _would_move(
    problem: QuadraticProblem, fit: Fitted, neg_gradient: Floats, misfit: float
) -> np.ndarray:
    """Which columns outside the fit have a descent direction that their bounds allow."""
    assert problem.squares is not None
    rounding = ROUNDINGS * EPSILON * problem.squares.magnitude * misfit
    moves = np.where(neg_gradient > 0, problem.upper > 0, problem.lower < 0) & (
        np.abs(neg_gradient) > rounding
    )
    moves[fit.held] = False
    return moves & ~problem.exclude


def _left_of_columns(problem: QuadraticProblem, fit: Fitted) -> Floats:
    """The square of what the fit's columns leave of each column."""
    assert problem.squares is not None
    products = problem.squares.lift(np.linalg.qr(problem.squares.columns(fit.held))[0])
    left: Floats = problem.sigma.diagonal - np.einsum("ij,ij->i", products, products)
    return left


def _promising(problem: QuadraticProblem, fit: Fitted) -> Indices:
    """The columns that would lower the objective most by joining the fit."""
    assert problem.squares is not None
    neg_gradient, misfit = problem.squares.negative_gradient(fit)
    left = _left_of_columns(problem, fit)
    index = np.flatnonzero(_would_move(problem, fit, neg_gradient, misfit) | problem.has_buy_in)
    index = index[~problem.exclude[index]]
    gains, flat = neg_gradient[index] ** 2 / np.maximum(left[index], FLAT), left[index] < FLAT
    # The gain of a flat column is not known, so those are ranked by themselves.
    ranked = [index[kind][np.argsort(-gains[kind], kind="stable")] for kind in (flat, ~flat)]
    return np.concatenate([columns[:_PROMISING] for columns in ranked])


def _has_hidden_gain(problem: QuadraticProblem, fit: Fitted) -> bool:
    """Whether a wide X has a column that the fit's nearly span, but not within rounding."""
    assert problem.squares is not None
    sigma, held = problem.sigma, fit.held
    if not isinstance(sigma, LowRank) or sigma.specific.min() > FLAT or len(held) < 2:
        return False
    rows = sigma.rows(held)
    try:
        root = np.linalg.inv(np.linalg.cholesky(rows[:, held]))
    except np.linalg.LinAlgError:
        return True
    rows = root @ rows
    flat = (sigma.diagonal - np.einsum("ij,ij->j", rows, rows) < FLAT) & ~problem.exclude
    flat[held] = False
    if not flat.any():
        return False
    neg_gradient, misfit = problem.squares.negative_gradient(fit)
    return bool((flat & _would_move(problem, fit, neg_gradient, misfit)).any())


def _batches(problem: QuadraticProblem, sets: list[Indices]) -> Iterator[Indices]:
    """The suspected columns, some sets at a time. There is always one batch, if an empty one."""
    batch, rounds = np.zeros(0, dtype=np.intp), 1
    for columns in sets:
        columns = columns[~problem.exclude[columns]][:_SUSPECTED]
        if len(np.union1d(batch, columns)) > _SUSPECTED:
            if (rounds := rounds + 1) > _MOST_ROUNDS:
                break
            yield batch
            batch = batch[:0]
        batch = np.union1d(batch, columns)
    yield batch
