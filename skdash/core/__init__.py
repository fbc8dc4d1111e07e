"""The one problem and its solution: arrays only, no tables, finance or regression.

This is the only door: the rest of skdash imports the core's names from here.
"""

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.feasibility.counts import counted
from skdash.core.filter import FilterResult, frank_wolfe_filter
from skdash.core.filter.relaxation import TERMS, relaxation
from skdash.core.from_arrays import solve
from skdash.core.kernels._extended import add_products, combine, sweep
from skdash.core.kernels._refits import NewtonRefitter
from skdash.core.kernels.ceilings import best_on_sides, with_priced_ceilings
from skdash.core.kernels.pool import Pool, newton_bytes
from skdash.core.losses import Cox, Logistic, Loss, Multinomial, Poisson
from skdash.core.outcome import Outcome
from skdash.core.outer.all_sizes import AllSizes
from skdash.core.outer.path import (
    LEAST_RESTARTS_EFFORT,
    QUICK_CANDIDATES,
    run_path,
    suits_path,
)
from skdash.core.outer.ratios.driver import NoExcessError, NoMaximumError, maximise_ratio
from skdash.core.outer.ratios.problem import Point, RatioProblem
from skdash.core.outer.sizes import unused_slots
from skdash.core.problem import ROW_TOLERANCE, Problem, QuadraticProblem, Rows, Selection
from skdash.core.problem.checks import TooLargeError, checked_count, checked_sigma, require_memory
from skdash.core.problem.factors import aligned
from skdash.core.problem.groups import GroupFit, GroupProblem, Groups, Score
from skdash.core.problem.quadratic import Dense, FactorCovariance, LowRank, Quadratic, from_factor
from skdash.core.problem.risk import Ceiling, RiskLimits
from skdash.core.problem.selection import Requirements, Rule
from skdash.core.problem.squares import (
    CONDITION_LIMIT,
    EPSILON,
    EXTENDED_ERROR,
    ROUNDINGS,
    Fitted,
    is_collinear,
    sweep_independent,
    unresolved_set,
)
from skdash.core.problem.trading import Limit, Trading
from skdash.core.proof.trees.squares.polish import has_rival
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.parallel import inner_solver, run_all
from skdash.core.runtime.progress import Bar, progress_bar
from skdash.core.runtime.threads import checking_arrays, one_blas_thread
from skdash.core.search.moves.trades.sensitivity import swaps_of
from skdash.core.search.path import ALWAYS_SOLVED
from skdash.core.search.path_moves import Descent, Starts
from skdash.core.settings import DashSolver, SolverMixin, adjusted, resolve, seed_of
from skdash.core.solution import Improvement, Solution, judge
from skdash.core.solver import run
from skdash.core.stages import ALL_STAGES, Stages

__all__ = [
    "ALL_STAGES",
    "ALWAYS_SOLVED",
    "CONDITION_LIMIT",
    "EPSILON",
    "EXTENDED_ERROR",
    "LEAST_RESTARTS_EFFORT",
    "QUICK_CANDIDATES",
    "ROUNDINGS",
    "ROW_TOLERANCE",
    "TERMS",
    "AllSizes",
    "Bar",
    "Budget",
    "Ceiling",
    "Cox",
    "DashSolver",
    "Dense",
    "Descent",
    "FactorCovariance",
    "FilterResult",
    "Fitted",
    "Floats",
    "GroupFit",
    "GroupProblem",
    "Groups",
    "Improvement",
    "Indices",
    "Limit",
    "Logistic",
    "Loss",
    "LowRank",
    "Mask",
    "Multinomial",
    "NewtonRefitter",
    "NoExcessError",
    "NoMaximumError",
    "Outcome",
    "Point",
    "Poisson",
    "Pool",
    "Problem",
    "Quadratic",
    "QuadraticProblem",
    "RatioProblem",
    "Requirements",
    "RiskLimits",
    "Rows",
    "Rule",
    "Score",
    "Selection",
    "Solution",
    "SolverMixin",
    "Stages",
    "Starts",
    "TooLargeError",
    "Trading",
    "add_products",
    "adjusted",
    "aligned",
    "best_on_sides",
    "checked_count",
    "checked_sigma",
    "checking_arrays",
    "combine",
    "counted",
    "frank_wolfe_filter",
    "from_factor",
    "has_rival",
    "inner_solver",
    "is_collinear",
    "judge",
    "maximise_ratio",
    "newton_bytes",
    "one_blas_thread",
    "progress_bar",
    "relaxation",
    "require_memory",
    "resolve",
    "run",
    "run_all",
    "run_path",
    "seed_of",
    "solve",
    "suits_path",
    "swaps_of",
    "sweep",
    "sweep_independent",
    "unresolved_set",
    "unused_slots",
    "with_priced_ceilings",
]
