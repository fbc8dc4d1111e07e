"""A path of sizes, each solved from its neighbours: once rising, and once falling."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager

import numpy as np

from skdash.core import Bar, Budget, DashSolver, Stages, adjusted, progress_bar, seed_of
from skdash.selection.fits import Answer, BaseSubsets
from skdash.selection.sizes import DEFAULT_LARGEST_K

# The share of the solver's effort that a size gets on the way up, and again on the way down.
_SHARE_UP, _SHARE_DOWN = 0.1, 0.04
# Up to this many columns, a brief proof is likely to succeed at every size.
_PROVABLE_COLUMNS = 30
# Up to this many, a size's search is over sooner than workers could be handed it.
_QUICK_COLUMNS = 250
# The sizes up to this get a first descent even when the path has no time left.
_ALWAYS_SOLVED = 10


def trace(
    subsets: BaseSubsets, ks: Sequence[int], solver: DashSolver, budget: Budget, **options: bool
) -> list[Answer]:
    """The answers at the rising sizes `ks`. The options are those of `Sweeps`."""
    sweeps = Sweeps(subsets, ks, solver, budget, **options)
    with sweeps.bar() as bar:
        return sweeps.run(bar, certify=solver.certify)


class Sweeps:
    """The state of a path while it is improved: an answer and the time spent, for each size.

    Where the status does not matter, brief proofs are tried only if they are sure to be quick:
    among few columns, or by the scan of all pairs. A path of `every_size` searches no more in all
    than a default one. A size gets this `share` of the solver's effort on the way up.

    Each size has the solver's `time_limit`, within the `budget` of the whole path. Where that has a
    limit too, the sizes share it, and those that it does not reach keep the answer below them.
    """

    def __init__(
        self,
        subsets: BaseSubsets,
        ks: Sequence[int],
        solver: DashSolver,
        budget: Budget,
        share: float = _SHARE_UP,
        *,
        status_matters: bool = True,
        every_size: bool = False,
    ) -> None:
        if every_size and len(ks) > DEFAULT_LARGEST_K:
            solver = adjusted(solver, effort=solver.effort * DEFAULT_LARGEST_K / len(ks))
        self._subsets, self._ks, self._solver, self._share = subsets, ks, solver, share
        self.budget, self.seconds = budget, np.zeros(len(ks))
        self.skips_proofs = not status_matters and subsets.n_usable > _PROVABLE_COLUMNS
        self._unprovable = {i for i, k in enumerate(ks) if self.skips_proofs and k > 2}
        self.answers: dict[int, Answer] = {}
        self._seeds: dict[int, Answer] = {}
        self.certify, self.proving = solver.certify, False

    def start_from(self, answers: list[Answer]) -> None:
        """Take an answer for each size: as it is if it is proved, and else as a start."""
        self._seeds = dict(enumerate(answers))
        self.answers = {
            position: answer
            for position, answer in self._seeds.items()
            if answer.solution.status == "optimal"
        }

    def bar(self) -> AbstractContextManager[Bar]:
        """A progress bar for both sweeps."""
        return progress_bar(self._solver.verbose, "path", 2 * len(self._ks), unit="fit", miniters=0)

    def run(self, bar: Bar, *, certify: bool | str) -> list[Answer]:
        """Sweep up, unless every size has an answer, and then down."""
        self.certify, up = certify, range(len(self._ks))
        for order in (up, up[::-1])[len(self.answers) == len(up) :]:
            self._sweep(order, bar)
        # A size whose share of a common limit was too short gets what the others have left over.
        before = len(up) + 1
        while self.budget.time_limit < np.inf and 0 < len(cut := self._cut_short()) < before:
            before = len(cut)
            self._sweep(cut, Bar())
        for position in up[1:]:
            self.keep_monotone(position)
        return self.in_order()

    def _sweep(self, order: Sequence[int], bar: Bar) -> None:
        self.proving = self.certify is not False
        waiting = sum(not self._is_settled(position) for position in order)
        for position in order:
            if not self._is_settled(position):
                self.visit(position, waiting)
                waiting -= 1
            bar.update()

    def _is_settled(self, position: int) -> bool:
        """The paper's algorithm has no warm start, so a second run would repeat the first."""
        if (known := self.answers.get(position)) is None:
            return False
        return self._solver.method == "two_stage" or known.solution.status == "optimal"

    def _cut_short(self) -> list[int]:
        statuses = (answer.solution.status for answer in self.in_order())
        return [position for position, status in enumerate(statuses) if status == "time_limit"]

    def merge(self, answers: list[Answer]) -> None:
        """Take a further answer and bound for each size."""
        for position, later in enumerate(answers):
            known, bound = self.answers[position], later.solution.lower_bound
            self.answers[position] = self._subsets.merged(known, later, bound, self._solver)

    def in_order(self) -> list[Answer]:
        """The answers, by rising size."""
        return [self.answers[position] for position in range(len(self._ks))]

    def visit(self, position: int, waiting: int) -> None:
        """Solve one size from its neighbours. It shares the time left among so many sizes."""
        solver, known, k = self._solver, self.answers.get(position), self._ks[position]
        is_owed = known is None and (position == 0 or k <= _ALWAYS_SOLVED)
        if not is_owed and self.budget.expired():
            self._carry(position)
            return
        seconds = self.budget.remaining() / waiting
        if solver.method == "two_stage":
            quiet = adjusted(solver, verbose=False)
            self.answers[position] = self._subsets.best(k, quiet, within=self.budget.part(seconds))
            return
        # Proofs are easiest at the two ends of a path, so each sweep tries them until one fails.
        # A full proof waits for the second sweep, which has the better start.
        self.proving = self.proving and position not in self._unprovable
        full = self.certify is True and known is not None
        certify = True if full else "auto" if self.proving else False
        near = [self.answers.get(position + step) for step in (0, -1, 1)]
        near.append(self._seeds.pop(position, None))
        if known is not None:
            if not certify and self._is_nested(position):
                return
            share, stages = _SHARE_DOWN, Stages(filter=False, starts=False)
        elif position > 0 and k - self._ks[position - 1] <= 2:
            share, stages = self._share, Stages(filter=False)
        else:  # With no close neighbour to start from, this is an ordinary fit.
            share, stages = 1.0, Stages()
        self._solve(position, near, share, certify, stages, seconds)
        if self.proving and self.answers[position].solution.status != "optimal":
            self._unprovable.add(position)
            self.proving = False

    def _carry(self, position: int) -> None:
        """Give a size the best answer that is at hand, with no solve."""
        known = self.answers.get(position) or self._seeds.pop(position, None)
        below = self.answers[position - 1] if position else None
        self.answers[position] = self._subsets.carried(known, below, self._solver)

    def _is_nested(self, position: int) -> bool:
        """Whether the size above only adds to this one's columns, and so has nothing to teach."""
        above = self.answers.get(position + 1, self.answers[position])
        return bool(np.isin(self.answers[position].fits[0].groups, above.fits[0].groups).all())

    def keep_monotone(self, position: int) -> None:
        """Start again from the size below, if that has since done better."""
        below, known = self.answers[position - 1], self.answers[position]
        if below.solution.objective < known.solution.objective:
            self.answers[position] = self._subsets.merged(known, below, 0.0, self._solver)
            if self._solver.method == "refined" and not self.budget.expired():
                stages = Stages(filter=False, starts=False)
                self._solve(position, [below], 0.0, False, stages, np.inf)

    def _solve(
        self,
        position: int,
        near: list[Answer | None],
        share: float,
        certify: bool | str,
        stages: Stages,
        seconds: float,
    ) -> None:
        known, effort = self.answers.get(position), share * self._solver.effort
        if (limit := self._solver.time_limit) is not None:
            seconds = min(seconds, max(limit - float(self.seconds[position]), 0.0))
        # The first sweep leaves half of a size's time to the second.
        budget = self.budget.part(seconds / 2 if known is None else seconds)
        how = adjusted(self._solver, effort=effort, certify=certify, verbose=False)
        if certify is not True and effort <= 1 and self._subsets.n_usable <= _QUICK_COLUMNS:
            budget.n_jobs = 1
        # Neighbours share what they find, so each should look somewhere else.
        how.random_state = seed_of(how) + 2 * position + (known is not None)
        found = self._subsets.best(
            self._ks[position],
            how,
            starts=[answer.fits[0] for answer in near if answer is not None],
            stages=stages,
            within=budget,
        )
        self.seconds[position] += budget.elapsed()
        if known is not None:
            found = self._subsets.merged(known, found, found.solution.lower_bound, self._solver)
        self.answers[position] = found
