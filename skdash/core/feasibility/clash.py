"""Name the constraints that make a problem infeasible."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.feasibility.counts import check_counts, counted
from skdash.core.feasibility.finder import find_support
from skdash.core.feasibility.highs import UndecidedError, check_time
from skdash.core.feasibility.nearest import how_near
from skdash.core.feasibility.sides import find_sides, least_needed
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.pieces import without_kinks
from skdash.core.problem.trading import Limit, Trading
from skdash.core.runtime.budget import Budget
from skdash.exceptions import InfeasibleError

_SECONDS_A_TRIAL = 3.0
# A rule with more rows than this is named as a whole, as each row would take a trial.
_MOST_ROWS_NAMED = 60


class _Constraint(NamedTuple):
    """One thing that the user asked for, and how to take it out of a problem."""

    text: str
    lift: Callable[[QuadraticProblem], QuadraticProblem]


def describe_clash(problem: QuadraticProblem, budget: Budget) -> str:
    """Say which constraints of an infeasible problem clash: a minimal set of them.

    Each constraint in turn is lifted, and stays lifted if the rest are still infeasible. This is
    the deletion filter of Chinneck and Dravnieks (1991).
    """
    clash, minimal, reduced = [], True, problem
    for constraint in _constraints(problem):
        trial = constraint.lift(reduced)
        try:
            needed = _is_feasible(trial, budget.part(_SECONDS_A_TRIAL))
        except UndecidedError:
            needed, minimal = True, False
        if needed:
            clash.append(constraint.text)
        else:
            reduced = trial
    remedy = "Relax at least one of them." if minimal else "Some may play no part; relax them."
    message = f"These constraints cannot all hold: {'; '.join(clash)}. {remedy}"
    if needs := _trading_needs(problem, reduced, budget):
        return f"{message.removesuffix('.')}: {needs}."
    rows = reduced.rows
    inequalities = np.flatnonzero(rows.matrix.any(axis=1) & ~rows.is_equality)
    return message + (how_near(problem, inequalities[-1], budget) if inequalities.size else "")


def _is_feasible(problem: QuadraticProblem, budget: Budget) -> bool:
    check_time(budget)
    try:
        check_counts(problem)
    except InfeasibleError:
        return False
    problem = without_kinks(problem)
    return (find_support if problem.trading is None else find_sides)(problem, budget) is not None


def _trading_needs(problem: QuadraticProblem, reduced: QuadraticProblem, budget: Budget) -> str:
    """What one of the trading terms in the clash would have to be; "" if none is in it."""
    trading = reduced.trading
    if trading is None:
        return ""
    limits: list[int | None] = [i for i, limit in enumerate(trading.limits) if limit.most < np.inf]
    for number in limits + [None] * (trading.max_trades is not None):
        # Under all the other constraints if they can hold, and else under those of the clash.
        for rest, others in ((problem, "all the other constraints"), (reduced, "the others")):
            needed = least_needed(rest, number, budget.part(_SECONDS_A_TRIAL))
            sells = rest.k < np.count_nonzero(trading.previous)
            aim = f"selling down to k = {problem.k}" if sells else f"meeting {others}"
            if needed is not None:
                break
        if needed is None:
            continue
        if number is None:
            trades = counted(int(needed), "trade")
            return f"{aim} needs {trades}, and max_trades is {trading.max_trades}"
        limit = trading.limits[number]
        verb = "allows" if limit.is_floor else "needs"
        reached, asked = limit.shown(_rounded_up(needed)), limit.shown(limit.most)
        return f"{aim} {verb} {limit.quantity} of {reached:.6g}, and {limit.name} is {asked:.10g}"
    return ""


def _constraints(problem: QuadraticProblem) -> list[_Constraint]:
    """Counts first, because without them the trials are LPs; bounds last, for the same reason."""
    p, rows = problem.size, problem.rows
    nobody, infinite = np.zeros(p, dtype=bool), np.full(p, np.inf)
    found = []

    def add(present: bool | np.bool_, text: str, **lifted: Any) -> None:
        if present:
            found.append(_Constraint(text, partial(_with_selection, **lifted)))

    add(problem.k < p, f"k (at most {problem.k} held)", k=p)
    fewest = problem.selection.min_k
    add(fewest > 0, f"min_k or min_assets (at least {fewest} held)", min_k=0)
    for name, mask in (("include", problem.include), ("exclude", problem.exclude)):
        add(mask.any(), f"{name} ({counted(int(mask.sum()), 'candidate')})", **{name: nobody})
    found += _rule_constraints(problem)
    found += [] if problem.trading is None else _trading_constraints(problem.trading)
    for row in reversed(range(len(rows))):
        text = f"{rows.names[row]} ({_limits(rows.lower[row], rows.upper[row])})"
        found.append(_Constraint(text, partial(_without_row, row=row)))
    for name, bound, lifted in (
        ("upper", problem.upper, infinite),
        ("lower", problem.lower, -infinite),
    ):
        finite = bound[np.isfinite(bound)]
        if finite.size:
            text = f"the {name} bounds on what is held ({_span(finite)})"
            found.append(_Constraint(text, partial(replace, **{name: lifted})))
    return found


def _with_selection(problem: QuadraticProblem, **changes: Any) -> QuadraticProblem:
    return problem.with_selection(replace(problem.selection, **changes))


def _rule_constraints(problem: QuadraticProblem) -> list[_Constraint]:
    def lifted(problem: QuadraticProblem, number: int, rows: slice | int) -> QuadraticProblem:
        rules = list(problem.selection.rules)
        rules[number] = rules[number].without(rows)
        return _with_selection(problem, rules=tuple(rules))

    found = []
    for number, rule in enumerate(problem.selection.rules):
        count = len(rule.lower)
        if count > _MOST_ROWS_NAMED or (count != 1 and not rule.labels):
            text = f"{rule.name} ({count} conditions)"
            found.append(_Constraint(text, partial(lifted, number=number, rows=slice(None))))
            continue
        for row, label in enumerate(rule.labels or [rule.name]):
            text = f"{label} ({_limits(rule.lower[row], rule.upper[row])})"
            found.append(_Constraint(text, partial(lifted, number=number, rows=row)))
    return found


def _rounded_up(value: float) -> float:
    """To six digits, so that a limit of what is shown is enough."""
    step = 10.0 ** (np.floor(np.log10(abs(value) or 1.0)) - 5)
    return float(np.ceil(value / step - 1e-5) * step)


def _trading_constraints(trading: Trading) -> list[_Constraint]:
    def lifted(problem: QuadraticProblem, limit: int = -1, **changes: Any) -> QuadraticProblem:
        assert problem.trading is not None
        limits = tuple(
            Limit.of(old.name, np.inf, problem.size) if i == limit else old
            for i, old in enumerate(problem.trading.limits)
        )
        trading = replace(problem.trading.without_objective(), limits=limits, **changes)
        return replace(problem, trading=trading)

    found = []
    if trading.max_trades is not None:
        text = f"max_trades (at most {trading.max_trades})"
        found.append(_Constraint(text, partial(lifted, max_trades=None)))
    if trading.min_size.any():
        text = f"min_position ({_span(trading.min_size[trading.min_size > 0])})"
        found.append(_Constraint(text, partial(lifted, min_size=0 * trading.min_size)))
    for number, limit in enumerate(trading.limits):
        found.append(_Constraint(f"{limit.name} ({limit.text})", partial(lifted, limit=number)))
    return found


def _without_row(problem: QuadraticProblem, row: int) -> QuadraticProblem:
    rows, chosen = problem.rows, np.arange(len(problem.rows)) == row
    lower, upper = np.where(chosen, -np.inf, rows.lower), np.where(chosen, np.inf, rows.upper)
    matrix = np.where(chosen[:, None], 0.0, rows.matrix)
    return replace(problem, rows=replace(rows, matrix=matrix, lower=lower, upper=upper))


def _limits(low: float, high: float) -> str:
    if low == high:
        return f"exactly {low:.10g}"
    if np.isfinite(low) and np.isfinite(high):
        return f"{low:.10g} to {high:.10g}"
    return f"at least {low:.10g}" if np.isfinite(low) else f"at most {high:.10g}"


def _span(values: Floats) -> str:
    low, high = values.min(), values.max()
    return f"{low:.10g}" if low == high else f"from {low:.10g} to {high:.10g}"
