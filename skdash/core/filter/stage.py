"""The filter as the pipeline runs it, on any problem."""

from typing import NamedTuple

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.filter.frank_wolfe import FilterResult, run_filter
from skdash.core.filter.groups import filter_groups
from skdash.core.problem import Problem, QuadraticProblem
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.quadratic import LowRank
from skdash.core.runtime.budget import Budget
from skdash.core.settings import DashSolver
from skdash.core.stages import Stages


class Kept(NamedTuple):
    """The sorted candidates that were kept, each one's attention, and the steps if they ran."""

    candidates: Indices
    attention: Floats
    record: FilterResult | None = None


def filtered(problem: Problem, solver: DashSolver, stages: Stages, budget: Budget) -> Kept:
    """What the filter keeps: everything, if it is switched off or has no choice to make."""
    assert isinstance(problem, QuadraticProblem | GroupProblem)
    is_alone, selection = solver.method == "two_stage", problem.selection
    is_grouped = isinstance(problem, GroupProblem)
    everything = selection.candidates if is_grouped else np.flatnonzero(~problem.exclude)
    if not (stages.filter or is_alone) or problem.k >= len(everything):
        return Kept(everything, np.zeros(problem.size))
    budget.stage = "filter"
    budget.work += _work_before_search(problem)
    if isinstance(problem, GroupProblem):
        return Kept(*filter_groups(problem, solver, budget))
    record = run_filter(
        problem,
        step_size=solver.step_size,
        gradient=solver.gradient,
        delta=solver.delta,
        as_published=is_alone,
        budget=budget,
    )
    kept = record.kept
    if problem.trading is not None:  # The filter knows no costs, so what is held stays.
        kept = np.union1d(kept, np.flatnonzero((problem.trading.previous != 0) & ~problem.exclude))
    return Kept(kept, record.attention, record)


def _work_before_search(problem: QuadraticProblem | GroupProblem) -> float:
    """Roughly the work of making and checking Σ, of the filter, and of a first descent."""
    sigma, p = problem.sigma, problem.sigma.size
    if isinstance(sigma, LowRank):
        return 3e3 * p + (600.0 * sigma.factor.nnz if sigma.is_sparse else 40.0 * sigma.rank * p)
    data = problem.data if isinstance(problem, GroupProblem) else problem.squares
    return 200.0 * p * p if data is None else p * (data.rows * (40 + p / 6) + 100.0 * p)
