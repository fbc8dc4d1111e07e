"""Plain problems that bound one with groups, requirements, rules or limits on trading."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.problem.base import Problem
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.pieces import without_kinks
from skdash.core.problem.rows import Rows
from skdash.core.problem.selection import Selection
from skdash.core.problem.statement import QuadraticProblem

# A limit with less slack than this share of its size counts as binding.
_SLACK = 1e-6
# The most columns in groups of several that a relaxation holds for the price of one slot.
_MOST_FREE_COLUMNS = 24


def may_be_relaxed(problem: Problem) -> bool:
    """A quick test, which every problem that has `plain_relaxations` passes."""
    if isinstance(problem, GroupProblem):
        return problem.data.loss is None and problem.mu.shape[1] == 1 and problem.score is None
    assert isinstance(problem, QuadraticProblem)
    if (trading := problem.trading) is None:
        return bool(problem.selection.rules)
    return not (trading.fixed_cost or (trading.costs * trading.previous).any())


def plain_relaxations(problem: Problem, x: Floats) -> list[QuadraticProblem]:
    """Plain problems of which one has any answer of this one, at no higher a value.

    The first has x. There are none unless what they leave out is slack at x, as they would then
    bound poorly.
    """
    if isinstance(problem, GroupProblem):
        return _of_groups(problem, x)
    assert isinstance(problem, QuadraticProblem)
    return _of_rules(problem) if problem.trading is None else _of_trading(problem, x)


def as_original(problem: Problem, x: Floats) -> Floats:
    """An answer of a relaxation, in the problem's own candidates. It need not be allowed."""
    if not isinstance(problem, GroupProblem):
        return x
    return problem.answer(np.union1d(problem.groups.of_column[x != 0], problem.forced))


def as_relaxed(problem: Problem, x: Floats) -> Floats:
    """An answer of the problem, as a warm start for its relaxations."""
    return x[problem.groups.of_column] if isinstance(problem, GroupProblem) else x


def _of_rules(problem: QuadraticProblem) -> list[QuadraticProblem]:
    """The problem with no rules, unless they may be all that keeps it bounded.

    A count at its limit may be there by chance, so only a descent can tell whether it binds.
    """
    is_loose = np.isinf(problem.box()).any(axis=0) & (problem.sigma.specific == 0)
    if not problem.selection.rules or (problem.floor == -np.inf and problem.mu[is_loose].any()):
        return []
    return [problem.with_selection(replace(problem.selection, rules=()))]


def _of_trading(problem: QuadraticProblem, x: Floats) -> list[QuadraticProblem]:
    """The problem with no limit on turnover, leverage or trades, if no other kink is left."""
    trading = problem.trading
    assert trading is not None
    for limit in trading.limits:
        if limit.value(x, trading.previous) >= limit.most - _SLACK * abs(limit.most):
            return []
    if trading.max_trades is not None and trading.trades(x) >= trading.max_trades:
        return []
    plain = without_kinks(replace(problem, trading=replace(trading, limits=(), max_trades=None)))
    return [plain] if plain.trading is None else []


def _of_groups(problem: GroupProblem, x: Floats) -> list[QuadraticProblem]:
    """The subsets with no optional group of several columns, and then those with any.

    Neither part has requirements or rules. The second holds all such groups in one slot.
    """
    selection, sizes = problem.selection, problem.groups.sizes
    if problem.score is not None or selection.min_k or problem.has_buy_in.any():
        return []
    forced, optional = np.zeros((2, problem.size), dtype=bool)
    optional[selection.candidates] = True
    forced[selection.forced], optional[selection.forced] = True, False
    wide = optional & (sizes > 1)
    needs_others = any(
        group in selection.requirements.needs for group in np.flatnonzero(x * optional)
    )
    if needs_others or x[wide].any() or sizes[wide].sum() > _MOST_FREE_COLUMNS:
        return []
    if not optional.any() or (squares := problem.data.squares) is None:
        return []

    def part(held: np.ndarray, free_slots: int) -> QuadraticProblem:
        include, single = (mask[problem.groups.of_column] for mask in (held, optional & ~wide))
        exclude = ~include & ~(single & (problem.sigma.diagonal > 0))
        rules = Selection(int(include.sum()) + free_slots, include, exclude)
        rows, mu = Rows.of(len(include)), problem.mu[:, 0]
        return QuadraticProblem(
            problem.sigma, mu, rules, problem.lower, problem.upper, rows, problem.constant,
            floor=0.0, squares=squares,
        )  # fmt: skip

    narrow = part(forced, selection.free_slots)
    return [narrow, part(forced | wide, selection.free_slots - 1)] if wide.any() else [narrow]
