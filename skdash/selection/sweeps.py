"""A path of sizes: one search for them all, and then a solve for each size that needs its own."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from skdash.core import (
    ALWAYS_SOLVED,
    LEAST_RESTARTS_EFFORT,
    QUICK_CANDIDATES,
    Bar,
    Budget,
    DashSolver,
    Stages,
    Starts,
    adjusted,
    one_blas_thread,
    progress_bar,
    run_path,
    seed_of,
    suits_path,
)
from skdash.selection.fits import Answer, BaseSubsets, Fit
from skdash.selection.sizes import DEFAULT_LARGEST_K

# The share of the solver's effort that a size's own solve gets on the way up, and on the way down.
_SHARE_UP, _SHARE_DOWN = 0.1, 0.04
# The search has been misled if its value of a subset is further than this share from the data's.
_MISLED = 1e-5


@dataclass
class PathOptions:
    """How a path is traced.

    Attributes
    ----------
    every_size : bool
        Whether it has all the sizes that there are. It then searches no more than a default path.
    starts : Starts or None
        For the next path. Each path leaves its own answers here, so paths that share these options
        must differ in nothing but the penalty.
    hasty : bool
        Whether the search trusts a loss's quadratic model to say which moves are worth a refit.
    refits : bool
        If not, the search's coefficients are taken as they are. With a standardised ridge they have
        digits enough for a test score.
    """

    every_size: bool = False
    starts: Starts | None = None
    hasty: bool = False
    refits: bool = True


def trace(
    subsets: BaseSubsets,
    ks: Sequence[int],
    solver: DashSolver,
    budget: Budget,
    options: PathOptions,
) -> list[Answer]:
    """The answers at the rising sizes `ks`."""
    sweeps = Sweeps(subsets, ks, solver, budget, options)
    with sweeps.bar() as bar:
        return sweeps.run(bar, certify=solver.certify)


class Sweeps:
    """The state of a path while it is improved: an answer and the time spent, for each size.

    One search finds the subsets of all the sizes. Two sweeps, up and then down, give a size a solve
    of its own: for a proof, or where that search does not apply or cannot be relied on. Such a
    solve begins with the neighbours' answers, and on the way up it has this `share` of the effort.

    Each size has the solver's `time_limit`, within the `budget` of the whole path. Where that has a
    limit too, the sizes share it, and those that it does not reach keep the answer below them.
    """

    def __init__(
        self,
        subsets: BaseSubsets,
        ks: Sequence[int],
        solver: DashSolver,
        budget: Budget,
        options: PathOptions,
        share: float = _SHARE_UP,
    ) -> None:
        if options.every_size and len(ks) > DEFAULT_LARGEST_K:
            solver = adjusted(solver, effort=solver.effort * DEFAULT_LARGEST_K / len(ks))
        self._subsets, self._ks, self._solver, self._share = subsets, ks, solver, share
        self._options, self.budget, self.seconds = options, budget, np.zeros(len(ks))
        self.answers: dict[int, Answer] = {}
        self._seeds: dict[int, Answer] = {}
        # The sizes that need no more search, and those where a brief or a full proof has failed.
        self._searched, self._unprovable, self._exhausted = set[int](), set[int](), set[int]()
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

    @one_blas_thread()
    def run(self, bar: Bar, *, certify: bool | str) -> list[Answer]:
        """Search and sweep up, unless every size has an answer; and then sweep down."""
        self.certify, up = certify, range(len(self._ks))
        if len(self.answers) < len(up):
            self._search_all(bar)
            self._sweep(up, bar)
        self._sweep(up[::-1], bar)
        # A size whose share of a common limit was too short gets what the others have left over.
        before = len(up) + 1
        while self.budget.time_limit < np.inf and 0 < len(cut := self._cut_short()) < before:
            before = len(cut)
            self._sweep(cut, Bar())
        for position in up[1:]:
            self.keep_monotone(position)
        return self.in_order()

    def _search_all(self, bar: Bar) -> None:
        """The one search, with half of the time. Its subsets are refitted on the data."""
        subsets, solver, count = self._subsets, self._solver, len(self._ks)
        ks = np.minimum(self._ks, subsets.most_held).tolist()
        problem, options = subsets.problem.with_k(ks[-1]), self._options
        if not suits_path(problem, solver):
            return
        if self._seeds:
            options.starts = Starts([self._seeds[at].fits[0].groups for at in range(count)])
        limit = np.inf if solver.time_limit is None else count * solver.time_limit
        budget = self.budget.part(min(limit, self.budget.remaining()) / 2)
        budget.on_poll = None if bar.disable else lambda: bar.update(0)
        descents, pool = run_path(problem, ks, solver, budget, options.starts, options.hasty)
        options.starts = Starts([descent.held for descent in descents], pool)
        for position, descent in enumerate(descents):
            if ks[position] > ALWAYS_SOLVED and self.budget.expired():
                break
            if position in self.answers:
                continue
            fit = subsets.fit_to(descent.held) if options.refits else subsets.fit_at(descent)
            answer = subsets.unproved(fit, solver, budget.elapsed() / count)
            if (seed := self._seeds.pop(position, None)) is not None:
                answer = subsets.merged(seed, answer, 0.0, solver)
            if options.refits and not self._is_reliable(position, fit, descent.objective):
                self._seeds[position] = answer
                continue
            self.answers[position] = answer
            if not budget.timed_out:
                self._searched.add(position)
        self.seconds += budget.elapsed() / count

    def _is_reliable(self, position: int, fit: Fit, estimate: float) -> bool:
        """Whether the one search has done for a size what a solve of its own would.

        That solve has more to do where there is no choice, where a slot that could be filled is
        not, or among exact fits; and a size with no close neighbour gets an ordinary fit's effort.
        """
        subsets, k = self._subsets, self._ks[position]
        if self._solver.effort >= LEAST_RESTARTS_EFFORT and not self._has_neighbour(position):
            return k == subsets.model.n_included + 1
        if fit.is_exact:
            return fit.is_separated
        is_full = len(fit.groups) == k or subsets.is_held_back(fit)
        if not (is_full and subsets.model.n_included < len(fit.groups) < subsets.n_usable):
            return False
        is_vouched = fit.has_converged and not len(fit.unresolved)
        return is_vouched and abs(estimate - fit.objective) <= _MISLED * fit.objective

    def _has_neighbour(self, position: int) -> bool:
        return position > 0 and self._ks[position] - self._ks[position - 1] <= 2

    def _sweep(self, order: Sequence[int], bar: Bar) -> None:
        self.proving = self.certify is not False
        waiting = sum(not self._is_settled(position) for position in order)
        for position in order:
            if not self._is_settled(position):
                self.visit(position, max(waiting, 1))
                waiting -= 1
            bar.update()

    def _is_settled(self, position: int) -> bool:
        """The paper's algorithm has no warm start, so a second run would repeat the first."""
        if (known := self.answers.get(position)) is None:
            return False
        if position in self._searched and (self.certify is False or position in self._exhausted):
            return True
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
        # Proofs are easiest at the two ends of a path, so each sweep tries them until one fails.
        # A full proof waits for an answer that has been searched.
        self.proving = self.proving and position not in self._unprovable
        full = self.certify is True and known is not None
        certify = True if full else "auto" if self.proving else False
        if position in self._searched and not certify:
            return
        is_owed = known is None and (position == 0 or k <= ALWAYS_SOLVED)
        if not is_owed and self.budget.expired():
            self._carry(position)
            return
        seconds = self.budget.remaining() / waiting
        if solver.method == "two_stage":
            quiet = adjusted(solver, verbose=False)
            self.answers[position] = self._subsets.best(k, quiet, within=self.budget.part(seconds))
            return
        near = [self.answers.get(position + step) for step in (0, -1, 1)]
        near.append(self._seeds.pop(position, None))
        if position in self._searched:
            near, share, stages = [known], 0.0, Stages(filter=False, search=False)
        elif known is not None:
            if not certify and self._is_nested(position):
                return
            share, stages = _SHARE_DOWN, Stages(filter=False, starts=False)
        elif self._has_neighbour(position):
            share, stages = self._share, Stages(filter=False)
        else:  # With no close neighbour to start from, this is an ordinary fit.
            share, stages = 1.0, Stages()
        before = min((one.solution.objective for one in near if one is not None), default=np.inf)
        self._solve(position, near, share, certify, stages, seconds)
        found = self.answers[position].solution
        if found.objective < before * (1 - _MISLED):  # Its neighbours may gain from it too.
            self._searched -= {position - 1, position + 1}
        if full and found.status == "feasible":
            self._exhausted.add(position)
        if self.proving and found.status != "optimal":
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
        if certify is not True and effort <= 1 and self._subsets.n_usable <= QUICK_CANDIDATES:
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
