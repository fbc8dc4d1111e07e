"""Find sides that meet a problem's trading terms too, or prove that there are none.

As in `finder`, a mixed-integer program proposes and an exact solve checks.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from skdash.core.arrays import Floats, Indices
from skdash.core.feasibility.patience import SOLVED, Patience, UndecidedError, is_infeasible
from skdash.core.kernels.sides import part_of, solve_on_sides
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.pieces import Pieces, Side
from skdash.core.problem.program import Program, barring

_LARGEST_LINK = 1e3
# The most proposals that may fail their check.
_ROUNDS = 300
# The limits' sum is minimised at this scale, and is missed if it is this far out.
_WEIGHT, _MISS = 1e4, 4e-9
# HiGHS takes an interval below 1e-6 for a point, and so loses a previous weight of that size. It
# is given the weights multiplied by this, which puts its tolerance below that of the limits.
_MAGNIFIED = 2.0**14


def find_sides(problem: QuadraticProblem, patience: Patience) -> Indices | None:
    """The sides of some feasible point; None if there is none."""
    problem = _without_objective(problem)
    index = _without_spares(problem)
    part = part_of(problem, index)
    pieces = Pieces(part)
    if pieces.max_trades < 0 or not pieces.allowed.any(axis=1).all():
        return None
    program = Program(pieces, _LARGEST_LINK)
    if not len(program.entry):
        return np.zeros(problem.size, np.intp) if problem.allows(np.zeros(problem.size)) else None
    found = None
    if len(program.pairs):  # Drawing the loose bounds in is quick, but decides only "feasible".
        found = _checked_proposal(Program(pieces, _LARGEST_LINK, _LARGEST_LINK), patience, 3)
    if found is None:
        found = _checked_proposal(program, patience, _ROUNDS)
    if found is None:
        return None
    sides = np.zeros(problem.size, dtype=np.intp)
    sides[index] = found
    return sides


def least_needed(problem: QuadraticProblem, limit: int | None, patience: Patience) -> float | None:
    """The least of a limit's left side, or with None of the trades, under all else; if known."""
    assert problem.trading is not None
    limits = list(problem.trading.limits)
    if limit is None:
        trading = replace(problem.trading, max_trades=0)
    else:
        limits[limit] = replace(limits[limit], most=np.inf)
        trading = replace(problem.trading, limits=tuple(limits))
    problem = _without_objective(replace(problem, trading=trading))
    pieces = Pieces(part_of(problem, _without_spares(problem)))
    program = Program(pieces, _LARGEST_LINK, _LARGEST_LINK)
    row = -1 if limit is None else len(problem.rows) + limit
    program.high[row] = np.inf
    try:
        result = _solved(program, _WEIGHT * program.matrix[[row]].toarray()[0], [], patience)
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
    return pieces.trading.limits[limit].value(program.x(result.x), pieces.trading.previous)


def _checked_proposal(program: Program, patience: Patience, rounds: int) -> Indices | None:
    pieces, cuts = program.pieces, list[tuple[Floats, float]]()
    first = len(pieces.problem.rows)
    limits = first + np.flatnonzero(np.isfinite(program.high[first : len(pieces.rows)]))
    cost = np.zeros(len(program.least))
    for _ in range(rounds):
        result = _solved(program, cost, cuts, patience)
        if cost.any() and result.x is None and not is_infeasible(result):  # It has no least.
            result = _solved(program, cost := 0 * cost, cuts, patience)
        if result.x is None:
            if is_infeasible(result):
                return None
            raise UndecidedError(f"HiGHS stopped with {result.message!r}")
        binaries = result.x[program.binaries] > 0.5
        for sides in (program.sides(binaries), pieces.sides_of(program.x(result.x))):
            x = solve_on_sides(pieces.problem, sides)
            if x is not None and pieces.problem.allows(x):
                return pieces.sides_of(x)
        # That leaned on HiGHS's tolerance. The next keeps as far within the limits as it can, and
        # its bound can show that they are missed by less than that tolerance.
        if cost.any() and result.mip_dual_bound / _WEIGHT > program.high[limits].sum() + _MISS:
            return None
        cost = _WEIGHT * np.asarray(program.matrix[limits].sum(axis=0))
        cuts.append(barring(binaries))
    if rounds < _ROUNDS:
        return None
    raise UndecidedError(f"{rounds} proposals of HiGHS met the constraints only to its tolerance")


def _solved(
    program: Program, cost: Floats, cuts: list[tuple[Floats, float]], patience: Patience
) -> OptimizeResult:
    columns = np.where(program.is_binary, 1.0, _MAGNIFIED)
    rows = np.where(abs(program.matrix) @ ~program.is_binary > 0, _MAGNIFIED, 1.0)
    matrix = sparse.diags_array(rows) @ program.matrix @ sparse.diags_array(1 / columns)
    constraints = [LinearConstraint(matrix, rows * program.low, rows * program.high)]
    if cuts:
        weights = np.zeros((len(cuts), len(cost)))
        weights[:, program.binaries] = [cut[0] for cut in cuts]
        constraints.append(LinearConstraint(weights, [cut[1] for cut in cuts]))
    bounds, integrality = Bounds(columns * program.least, columns * program.most), program.is_binary
    solver = partial(
        milp, cost / columns, constraints=constraints, integrality=integrality * 1, bounds=bounds
    )
    result = patience.run(solver, mip_rel_gap=1e-10)
    if result.x is not None:
        result.x = result.x / columns
    return result


def _without_objective(problem: QuadraticProblem) -> QuadraticProblem:
    assert problem.trading is not None
    zero = np.zeros(problem.size)
    trading = replace(problem.trading, costs=zero, penalties=())
    return replace(problem, mu=zero, constant=0.0, floor=0.0, trading=trading)


def _without_spares(problem: QuadraticProblem) -> Indices:
    """The candidates that can be held; of new ones that no constraint tells apart, the first k."""
    trading = problem.trading
    assert trading is not None
    index = np.flatnonzero(Pieces(problem).allowed[:, Side.LONG :].any(axis=1) | problem.include)
    traits = np.vstack([
        problem.rows.matrix, problem.lower, problem.upper, trading.min_size,
        np.where((trading.previous != 0) | problem.include, np.arange(problem.size), -1),
        *(part for limit in trading.limits for part in (limit.linear, limit.traded, limit.gross)),
    ])[:, index]  # fmt: skip
    order, position = np.lexsort(traits), np.arange(len(index))
    is_new = (traits[:, order] != traits[:, np.roll(order, 1)]).any(axis=0)
    return np.sort(
        index[order[position - np.maximum.accumulate(position * is_new) < max(problem.k, 1)]]
    )
