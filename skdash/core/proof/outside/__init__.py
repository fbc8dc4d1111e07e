"""Proofs by an outside solver, Gurobi or SCIP. Each is imported only when it is asked for."""

from importlib import import_module
from typing import Any

import numpy as np

from skdash.core.problem import Problem, QuadraticProblem
from skdash.core.problem.groups import GroupProblem
from skdash.core.proof.outside.groups import prove_groups
from skdash.core.proof.outside.job import Backend
from skdash.core.proof.rounding import OUTSIDE_SHARE
from skdash.core.proof.trees.squares.suspects import gram_error_bound, suspects
from skdash.core.runtime.incumbent import Incumbent
from skdash.exceptions import BackendError

__all__ = ["get_backend", "prove", "require_support"]


def get_backend(name: str) -> Backend:
    """The back end called "gurobi" or "scip"."""
    backend: Backend = import_module(f"{__name__}.{name}").prove
    return backend


def require_support(name: str, problem: Problem) -> None:
    """Refuse an outside solver for a loss that is not quadratic."""
    if name != "native" and isinstance(problem, GroupProblem) and problem.data.loss is not None:
        raise BackendError(
            f'backend="{name}" takes only quadratic objectives, and cannot take the '
            f'{problem.data.loss.name} loss. Use backend="native".'
        )


def prove(name: str, incumbent: Incumbent[Any], *, brief: bool) -> bool:
    """Run an outside solver, and return whether its bound was taken.

    It is given Σ alone. Where that may have too few digits for a sum of squares, its bound is put
    aside. Its answer still counts.
    """
    problem, backend = incumbent.problem, get_backend(name)
    if isinstance(problem, GroupProblem):
        # The solvers bound the sum of squares, which says nothing of a score.
        is_suited = problem.has_choice and problem.score is None
        return is_suited and prove_groups(name, backend, incumbent, brief)
    error = 0.0 if problem.squares is None else _gram_error(incumbent)
    if error is None:
        return False
    bound = backend(incumbent, brief)
    if incumbent.x is None:
        error = 0.0
    elif error and error > OUTSIDE_SHARE * min(incumbent.value, incumbent.limit):
        return False
    incumbent.raise_bound(bound - error)
    return True


def _gram_error(incumbent: Incumbent[QuadraticProblem]) -> float | None:
    """How far Σ's rounding can move a sum of squares; None if that is known to be too far."""
    problem, budget = incumbent.problem, incumbent.budget
    assert problem.squares is not None
    index = np.flatnonzero(~problem.exclude)
    error = gram_error_bound(problem, index, budget)
    value = problem.constant if incumbent.x is None else incumbent.value
    is_known = error < np.inf or len(index) <= problem.squares.rows
    is_too_far = is_known and OUTSIDE_SHARE * value < error
    return None if suspects(problem, budget) or is_too_far else error
