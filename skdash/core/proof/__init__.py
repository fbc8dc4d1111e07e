"""Stage 3: exact solvers behind one interface."""

from importlib import import_module

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.problem import Problem
from skdash.core.proof import native, sides
from skdash.core.proof.interface import Backend, Limits, Proof
from skdash.core.proof.squares.suspects import gram_doubt, suspects
from skdash.core.runtime.clock import Clock

# An outside solver is believed while Σ's rounding moves a sum of squares by less than this share.
_TRUSTED = 1e-9


def get_backend(name: str) -> Backend:
    """The back end called "native", "gurobi" or "scip". Each is imported only when asked for."""
    backend: Backend = import_module(f"{__name__}.{name}").prove
    return backend


def prove(
    name: str, problem: Problem, incumbent: Floats | None, limits: Limits, clock: Clock
) -> Proof:
    """Run a back end.

    An outside solver is given Σ alone. Where that may have too few digits for a sum of squares,
    its bound is put aside, and the native back end goes on from its answer.
    """
    if problem.trading is not None and name == "native":
        return sides.prove(problem, incumbent, limits, clock)
    if problem.squares is None or name == "native":
        return get_backend(name)(problem, incumbent, limits, clock)
    index = np.flatnonzero(~problem.exclude)
    doubt = gram_doubt(problem, index, clock)
    value = problem.constant if incumbent is None else problem.objective(incumbent)
    is_known = doubt < np.inf or len(index) <= problem.squares.rows
    if not (suspects(problem, clock) or (is_known and _TRUSTED * value < doubt)):
        incumbent, bound = get_backend(name)(problem, incumbent, limits, clock)
        if incumbent is None:
            return Proof(incumbent, bound)
        if doubt <= _TRUSTED * min(problem.objective(incumbent), limits.cutoff):
            return Proof(incumbent, bound - doubt)
    return native.prove(problem, incumbent, limits, clock)
