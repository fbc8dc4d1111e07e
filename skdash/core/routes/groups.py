"""The stages of a solve, for a `GroupProblem`."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from joblib import effective_n_jobs

from skdash.core.arrays import Floats, Indices
from skdash.core.filter.groups import filter_groups
from skdash.core.problem.groups import GroupProblem
from skdash.core.proof.groups import prove_groups, require_backend
from skdash.core.proof.interface import Limits, Proof
from skdash.core.runtime.clock import Clock
from skdash.core.search import Stages
from skdash.core.search.groups import search_groups
from skdash.core.settings import DashSolver


def group_stages(
    problem: GroupProblem, solver: DashSolver, stages: Stages, clock: Clock
) -> tuple[Indices, Callable[..., Proof]]:
    """Filter. Returns the kept groups, and what searches and proves the problem or a part of it."""
    require_backend(problem, solver)
    alone, everything = solver.method == "two_stage", problem.candidates
    kept, attention = everything, np.zeros(problem.size)
    if (stages.filter or alone) and len(problem.forced) < problem.k < len(kept):
        clock.stage = "filter"
        kept, attention = filter_groups(problem, solver, clock)
    discarded = np.ones(problem.size, dtype=bool)
    discarded[kept] = False

    def solve(
        part: GroupProblem, starts: Sequence[Floats], cutoff: float, solver: DashSolver = solver
    ) -> Proof:
        brief = solver.certify == "auto" and not alone
        memory = solver.memory_limit or np.inf
        limits = Limits(solver.gap_tol, effective_n_jobs(solver.n_jobs), brief, cutoff, memory)
        if alone:  # Algorithm 2's second stage, whose bound counts only if all were kept.
            clock.stage, part = "exact", replace(part, exclude=part.exclude | discarded)
            x = search_groups(part, kept, attention, starts, DashSolver(effort=0), stages, clock)
            proof = prove_groups(solver.backend, part, x, limits, clock)
            return proof if len(kept) >= len(everything) else Proof(proof.x, part.floor)
        clock.stage = "search"
        x = search_groups(part, kept, attention, starts, solver, stages, clock)
        has_choice = part.has_choice
        if part.gap(x, part.floor) == 0 or (has_choice and not solver.certify):
            return Proof(x, part.floor)
        clock.stage = "proof"
        return prove_groups(solver.backend if has_choice else "native", part, x, limits, clock)

    return kept, solve
