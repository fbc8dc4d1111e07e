"""The best few subsets, by solving parts of the problem that leave the better ones out.

The parts are those of Murty (1968) and Lawler (1972).
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from typing import Any, TypeGuard

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.problem import Problem, Selection
from skdash.core.problem.groups import GroupProblem
from skdash.core.runtime.incumbent import Incumbent
from skdash.exceptions import InfeasibleError

# Gives the incumbent of a part its answer and its bound, from warm starts.
PartSolver = Callable[[Incumbent[Any], list[Floats]], None]


def _is_scored(problem: Problem) -> TypeGuard[GroupProblem]:
    return isinstance(problem, GroupProblem) and problem.score is not None


def _parts(problem: Problem, x: Floats) -> Iterator[Selection]:
    """Part i keeps the first i − 1 non-zeros of x and excludes the i-th."""
    selection = problem.selection
    for i in np.flatnonzero((x != 0) & ~selection.include).tolist():
        yield selection.without(i)
        selection = selection.holding(i)
    # What is left holds all of x and more. That is another answer only if 0 is out of bounds, or
    # if a score charges for the size.
    if not _is_scored(problem):
        selection = selection.without(~(problem.has_buy_in | selection.include))
    if (held := int(selection.include.sum())) < min(selection.k, (~selection.exclude).sum()):
        yield replace(selection, min_k=max(selection.min_k, held + 1))


def best_few(
    incumbent: Incumbent[Any], n_best: int, solve: PartSolver
) -> tuple[list[Floats], bool]:
    """Up to `n_best` answers with distinct supports, best first, given the best that was found.

    Also returns whether it is proved that no other support belongs among them.
    """
    problem, budget, best = incumbent.problem, incumbent.budget, incumbent.x
    assert best is not None
    if _is_scored(problem):  # Or x with an idle group would be the answer among x's supersets.
        problem = replace(problem, needs_min_k_in_use=True)
    answers = {(best != 0).tobytes(): (incumbent.value, best)}
    order = count()
    queue = [(incumbent.value, next(order), problem, best)]
    unproved = np.inf

    def cutoff() -> float:
        values = sorted(value for value, _ in answers.values())
        return values[n_best - 1] if len(values) >= n_best else np.inf

    def reaches(bound: float, x: Floats | None) -> bool:
        return bound == np.inf if x is None else problem.gap(x, bound) <= incumbent.gap_tol

    while queue and queue[0][0] < cutoff() and not budget.expired():
        _, _, parent, x = heapq.heappop(queue)
        for selection in filter(lambda part: part.may_be_feasible, _parts(parent, x)):
            part = incumbent.of_part(problem.with_selection(selection), cutoff())
            try:
                solve(part, [x])
            except InfeasibleError:
                continue
            if part.x is not None:
                incumbent.offer(part.x, part.history[-1].stage if part.history else None)
                answers.setdefault((part.x != 0).tobytes(), (part.value, part.x))
                heapq.heappush(queue, (part.value, next(order), part.problem, part.x))
            if not reaches(part.bound, part.x):
                unproved = min(unproved, part.bound)
            if budget.expired():
                break
    ranked = sorted(answers.values(), key=lambda answer: (answer[1] is not incumbent.x, answer[0]))
    last = ranked[n_best - 1][1] if len(ranked) >= n_best else None
    return [x for _, x in ranked[:n_best]], reaches(unproved, last) and not budget.timed_out
