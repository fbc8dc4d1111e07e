"""Solve a problem through its plain relaxations, where what makes it harder does not bind.

The plain search and trees are the fastest. An answer of theirs that meets the other rules is an
answer of the problem, and their least bound is a bound for it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from skdash.core.arrays import Floats
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.relaxations import as_original, as_relaxed, plain_relaxations
from skdash.core.proof import Prover
from skdash.core.proof.team import turns
from skdash.core.runtime.incumbent import Incumbent
from skdash.core.settings import DashSolver, adjusted
from skdash.exceptions import UnboundedError

# Searches a plain problem from warm starts, and returns its prover if a proof is still needed.
Search = Callable[[DashSolver, Incumbent[QuadraticProblem], Sequence[Floats]], Prover | None]

# In a full proof the problem's own trees get one turn in so many, as they may close sooner.
_OWN_TURN = 6


class Relaxations:
    """The relaxations of one incumbent's problem, each with its own incumbent and prover."""

    def __init__(self, incumbent: Incumbent[Any], solver: DashSolver, search: Search) -> None:
        self._incumbent, self._solver, self._search = incumbent, solver, search
        self._parts: dict[Incumbent[QuadraticProblem], Prover | None] = {}

    def search(self, x: Floats) -> bool:
        """Search them, if x is a local optimum of theirs too. True if that gives an answer."""
        problem, descent = self._incumbent.problem, adjusted(self._solver, effort=0, certify=False)
        parts = [self._incumbent.of_part(part) for part in plain_relaxations(problem, x)]
        if not parts:
            return False
        first, starts = parts[0], [as_relaxed(problem, x)]
        try:
            self._search(descent, first, starts)
            if not self._take_answer(first):
                return False
            provers = {first: self._search(self._solver, first, first.found)}
        except UnboundedError:  # The limits that were dropped may be what bounds the problem.
            return False
        if not self._take_answer(first):
            return False
        for part in parts[1:]:
            part.limit = min(part.limit, self._incumbent.value)
            provers[part] = self._search(adjusted(self._solver, effort=0), part, starts)
            if part.value < self._incumbent.value:
                return False
        self._parts = provers
        self._report()
        return True

    def prove(self, own: Prover) -> None:
        """Prove by the relaxations, if they were searched, and by the problem's `own` trees."""
        if not self._parts or self._solver.backend != "native":
            own.finish()
        elif self._solver.certify is True:
            self._prove_in_turns(own)
        else:
            for prover in filter(None, self._parts.values()):
                prover.finish()
            self._report()
            first = next(iter(self._parts))
            is_as_good = self._incumbent.gap <= max(first.gap, self._incumbent.gap_tol) * 1.01
            if not is_as_good:
                own.finish()

    def _prove_in_turns(self, own: Prover) -> None:
        incumbent = self._incumbent
        with turns(incumbent.budget) as advance:
            own_turns = own.turns(advance)
            waiting = {part: one.turns(advance) for part, one in self._parts.items() if one}
            for number in count(1):
                if not waiting and incumbent.gap <= incumbent.gap_tol:
                    return
                if waiting and number % _OWN_TURN:
                    part = min(waiting, key=lambda part: part.bound)
                    # Once it has an answer that is not allowed, its bound can never close the gap.
                    if not next(waiting[part], False) or not self._take_answer(part):
                        del waiting[part]
                    self._report()
                    continue
                has_ended = not next(own_turns, False)
                if has_ended and (not waiting or incumbent.gap <= incumbent.gap_tol):
                    return

    def _take_answer(self, part: Incumbent[QuadraticProblem]) -> bool:
        """Offer a relaxation's answer. False if that is better than any that is allowed."""
        incumbent = self._incumbent
        if part.x is None or part.value >= incumbent.value:
            return True
        x = as_original(incumbent.problem, part.x)
        if is_allowed := incumbent.problem.allows(x):
            incumbent.offer(x, "relaxation")
        return bool(is_allowed)

    def _report(self) -> None:
        for part in self._parts:
            self._take_answer(part)
        self._incumbent.raise_bound(min(part.bound for part in self._parts))
