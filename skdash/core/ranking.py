"""The best few subsets, by solving parts of the problem that leave the better ones out."""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.problem import Problem
from skdash.core.proof.interface import Proof
from skdash.core.runtime.clock import Clock
from skdash.exceptions import InfeasibleError

# Solves a part, from warm starts, where values at or above a cutoff are of no interest.
PartSolver = Callable[[Problem, list[Floats], float], Proof]


def _parts(problem: Problem, x: Floats) -> Iterator[Problem]:
    """Murty's partition: part i keeps the first i − 1 non-zeros of x and excludes the i-th."""
    include = problem.include.copy()
    for i in np.flatnonzero((x != 0) & ~problem.include):
        exclude = problem.exclude.copy()
        exclude[i] = True
        yield replace(problem, include=include.copy(), exclude=exclude)
        include[i] = True
    # What is left holds all of x and more. That is another answer only if 0 is out of bounds.
    exclude = problem.exclude | ~(problem.has_buy_in | include)
    if include.sum() < min(problem.k, (~exclude).sum()):
        yield replace(problem, include=include, exclude=exclude, min_k=int(include.sum()) + 1)


def best_few(
    problem: Problem, best: Floats, n_best: int, solve: PartSolver, gap_tol: float, clock: Clock
) -> tuple[list[Floats], bool]:
    """Up to `n_best` answers with distinct supports, best first, given the best of all.

    Also returns whether it is proved that no other support belongs among them.
    """
    answers = {(best != 0).tobytes(): (problem.objective(best), best)}
    order = count()
    queue = [(problem.objective(best), next(order), problem, best)]
    unproved = np.inf

    def cutoff() -> float:
        values = sorted(value for value, _ in answers.values())
        return values[n_best - 1] if len(values) >= n_best else np.inf

    def reaches(bound: float, x: Floats | None) -> bool:
        return bound == np.inf if x is None else problem.gap(x, bound) <= gap_tol

    while queue and queue[0][0] < cutoff() and not clock.expired():
        _, _, parent, x = heapq.heappop(queue)
        for part in _parts(parent, x):
            try:
                proof = solve(part, [x], cutoff())
            except InfeasibleError:
                continue
            found = np.inf if proof.x is None else problem.objective(proof.x)
            if proof.x is not None:
                answers.setdefault((proof.x != 0).tobytes(), (found, proof.x))
                heapq.heappush(queue, (found, next(order), part, proof.x))
            if not reaches(proof.lower_bound, proof.x):
                unproved = min(unproved, proof.lower_bound)
            if clock.expired():
                break
    ranked = sorted(answers.values(), key=lambda answer: answer[0])[:n_best]
    last = ranked[-1][1] if len(ranked) == n_best else None
    return [x for _, x in ranked], reaches(unproved, last) and not clock.timed_out
