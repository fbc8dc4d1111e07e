"""Find sides that meet a problem's trading terms too, or prove that there are none.

As in `finder`, a mixed-integer program proposes and an exact solve checks.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import OptimizeResult

from skdash.core.arrays import Floats, Indices
from skdash.core.feasibility.highs import (
    LARGEST_LINK,
    SOLVED,
    UndecidedError,
    checked_proposal,
    is_infeasible,
    minimise,
)
from skdash.core.feasibility.system import not_redundant
from skdash.core.kernels.sides import part_of, solve_on_sides
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.pieces import Pieces, Side
from skdash.core.problem.program import Cut, TradingProgram
from skdash.core.runtime.budget import Budget

# The most proposals that may fail their check.
_ROUNDS, _GUESS_ROUNDS = 300, 3
# The limits' sum is minimised at this scale, and is missed if it is this far out.
_WEIGHT, _MISS = 1e4, 4e-9
# HiGHS takes an interval below 1e-6 for a point, and so loses a previous weight of that size. It
# is given the weights multiplied by this, which puts its tolerance below that of the limits.
_MAGNIFIED = 2.0**14


def find_sides(problem: QuadraticProblem, budget: Budget) -> Indices | None:
    """The sides of some feasible point; None if there is none."""
    problem = _without_objective(problem)
    index = _candidates(problem)
    part = part_of(problem, index)
    pieces = Pieces(part)
    if pieces.max_trades < 0 or not pieces.allowed.any(axis=1).all():
        return None
    program = TradingProgram(pieces, LARGEST_LINK)
    if not len(program.choices):
        return np.zeros(problem.size, np.intp) if problem.allows(np.zeros(problem.size)) else None
    found = None
    if len(program.pairs):  # Drawing the loose bounds in is quick, but decides only "feasible".
        capped = TradingProgram(pieces, LARGEST_LINK, cap=LARGEST_LINK)
        found = _by_program(capped, budget, is_guess=True)
    if found is None:
        found = _by_program(program, budget, is_guess=False)
    if found is None:
        return None
    sides = np.zeros(problem.size, dtype=np.intp)
    sides[index] = found
    return sides


def least_needed(problem: QuadraticProblem, limit: int | None, budget: Budget) -> float | None:
    """The least of a limit's left side, or with None of the trades, under all else; if known."""
    assert problem.trading is not None
    limits = list(problem.trading.limits)
    if limit is None:
        trading = replace(problem.trading, max_trades=problem.trading.other_trades)
    else:
        limits[limit] = replace(limits[limit], most=np.inf)
        trading = replace(problem.trading, limits=tuple(limits))
    problem = _without_objective(replace(problem, trading=trading))
    pieces = Pieces(part_of(problem, _candidates(problem)))
    program = TradingProgram(pieces, LARGEST_LINK, cap=LARGEST_LINK)
    row = program.trades_row if limit is None else program.rows[len(problem.rows) + limit]
    program.high[row] = np.inf
    try:
        result = _solved(program, _WEIGHT * program.matrix[[row]].toarray()[0], budget)
    except UndecidedError:
        return None
    if result.status != SOLVED:
        return None
    if limit is None:
        return (
            round(result.fun / _WEIGHT)
            + pieces.trading.other_trades
            + int(np.count_nonzero(pieces.stay))
        )
    previous, sides = pieces.trading.previous, program.sides(result.x[program.choices] > 0.5)
    x = np.where(sides == pieces.stay, previous, program.x(result.x))
    return pieces.trading.limits[limit].value(x, previous)


def _by_program(program: TradingProgram, budget: Budget, *, is_guess: bool) -> Indices | None:
    pieces, problem = program.pieces, program.pieces.problem
    limits = program.rows[len(problem.rows) :]
    limits = limits[np.isfinite(program.high[limits])]
    cost = np.zeros(program.size)

    def propose() -> OptimizeResult:
        result = _solved(program, cost, budget)
        if cost.any() and result.x is None and not is_infeasible(result):  # It is unbounded.
            cost[:] = 0.0
            result = _solved(program, cost, budget)
        return result

    def check(proposal: OptimizeResult) -> Indices | Cut | None:
        chosen = proposal.x[program.choices] > 0.5
        for sides in (program.sides(chosen), pieces.sides_of(program.x(proposal.x))):
            x = solve_on_sides(problem, sides)
            if x is not None and problem.allows(x):
                return pieces.sides_of(x)
            allows = problem.selection.allows
            if x is not None and allows(sides != Side.OUT) and not allows(x != 0):
                raise UndecidedError("a rule asks for a candidate that has no least position")
        # That leaned on HiGHS's tolerance. The next keeps as far within the limits as it can, and
        # its bound can show that they are missed by less than that tolerance.
        if cost.any() and proposal.mip_dual_bound / _WEIGHT > program.high[limits].sum() + _MISS:
            return None
        cost[:] = _WEIGHT * program.matrix[limits].sum(axis=0)
        return Cut.barring(chosen)

    rounds = _GUESS_ROUNDS if is_guess else _ROUNDS
    return checked_proposal(program, propose, check, rounds, is_guess=is_guess)


def _solved(program: TradingProgram, cost: Floats, budget: Budget) -> OptimizeResult:
    return minimise(program, cost, budget, _MAGNIFIED, mip_rel_gap=1e-10)


def _without_objective(problem: QuadraticProblem) -> QuadraticProblem:
    assert problem.trading is not None
    zero, trading = np.zeros(problem.size), problem.trading.without_objective()
    return replace(problem, mu=zero, constant=0.0, floor=0.0, trading=trading)


def _candidates(problem: QuadraticProblem) -> Indices:
    """The candidates that can be held; of new ones that no constraint tells apart, the first k."""
    trading = problem.trading
    assert trading is not None
    index = np.flatnonzero(Pieces(problem).allowed[:, Side.LONG :].any(axis=1) | problem.include)
    traits = [
        problem.rows.matrix, problem.lower, problem.upper, trading.min_size,
        np.where(trading.previous != 0, np.arange(problem.size), -1.0),
        *(part for limit in trading.limits for part in (limit.linear, limit.traded, limit.gross)),
    ]  # fmt: skip
    return index[not_redundant(problem.selection, index, [trait[..., index] for trait in traits])]
