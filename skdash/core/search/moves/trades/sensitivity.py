"""What each candidate's best swap would cost, in a problem that may have trading terms."""

from collections.abc import Callable

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.sides import Book
from skdash.core.kernels.support import settle_fully
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.pieces import Pieces, Side, without_kinks
from skdash.core.search.moves.columns.sensitivity import swap_costs
from skdash.core.search.moves.trades.tabu import Plan, kernel_for

_CHUNK = 500


def swaps_of(
    problem: QuadraticProblem, x: Floats
) -> tuple[Floats, Indices, Callable[[int], Indices]]:
    """As `swap_costs`; and a function that gives all the sides after a candidate's swap."""
    pieces = Pieces(problem)
    now = pieces.sides_of(x)[: problem.size]
    if (plain := without_kinks(problem)).trading is None:
        cost, partner = swap_costs(plain, x)
        entering = np.where(pieces.allowed[: problem.size, Side.LONG], Side.LONG, Side.SHORT)
    else:
        cost, partner, entering = _with_trading(problem, x, now)

    def after(candidate: int) -> Indices:
        sides = now.copy()
        for moved in {candidate, int(partner[candidate])} - {-1}:
            side = entering[moved if plain.trading is None else candidate]
            sides[moved] = side if now[moved] == Side.OUT else Side.OUT
        return sides

    return cost, partner, after


def _with_trading(
    problem: QuadraticProblem, x: Floats, sides: Indices
) -> tuple[Floats, Indices, Indices]:
    """The costs, the partners, and the side that the entrant of each swap takes."""
    cost, partner = np.full(problem.size, np.inf), np.full(problem.size, -1)
    entering = np.zeros(problem.size, dtype=np.intp)
    held, outside = np.flatnonzero(sides), np.flatnonzero((sides == Side.OUT) & ~problem.exclude)
    for start in range(0, max(len(outside), 1), _CHUNK):
        index = np.union1d(held, outside[start : start + _CHUNK])
        book = Book.of(problem, index)
        kernel = kernel_for(book)
        facts = {"buy_ins": False, "floor": -np.inf}
        kernel.begin(book.own(sides), book.scaled(x), Plan()._asdict() | facts, 0)
        if not settle_fully(kernel):
            continue
        changes, others, taken = (part[: len(index)] for part in kernel.swaps())
        better = changes * problem.scaling.value < cost[index]
        cost[index[better]] = changes[better] * problem.scaling.value
        partner[index[better]] = np.append(index, -1)[others[better]]
        entering[index[better]] = taken[better]
    return cost, partner, entering
