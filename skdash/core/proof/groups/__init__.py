"""The proof for groups, several responses and classes."""

from skdash.core.arrays import Floats
from skdash.core.problem.groups import GroupProblem
from skdash.core.proof.groups import native, tied
from skdash.core.proof.interface import Limits, Proof
from skdash.core.runtime.clock import Clock
from skdash.core.settings import DashSolver
from skdash.exceptions import BackendError


def require_backend(problem: GroupProblem, solver: DashSolver) -> None:
    """Refuse an outside solver for a loss that is not quadratic."""
    if problem.data.loss is not None and solver.backend != "native":
        raise BackendError(
            f'backend="{solver.backend}" takes only quadratic objectives, and cannot take the '
            'logistic loss of a classifier. Use backend="native".'
        )


def prove_groups(
    name: str, problem: GroupProblem, incumbent: Floats, limits: Limits, clock: Clock
) -> Proof:
    """Run a back end. Where an outside solver's bound cannot be trusted, the native one goes on."""
    if name != "native":
        incumbent, bound = tied.prove(name, problem, incumbent, limits, clock)
        if bound is not None:
            return Proof(incumbent, bound)
    return native.prove(problem, incumbent, limits, clock)
