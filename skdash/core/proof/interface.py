"""What every exact back end takes and returns."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from skdash.core.arrays import Floats
from skdash.core.problem import Problem
from skdash.core.runtime.clock import Clock


@dataclass(frozen=True)
class Limits:
    """When a back end may stop, the clock aside.

    Attributes
    ----------
    gap_tol : float
        The relative gap, as `Solution` defines it, that counts as a proof.
    threads : int
        How many threads it may use.
    brief : bool
        Whether to stop after a small, repeatable amount of work (``certify="auto"``).
    cutoff : float
        Answers at or above this value are of no interest, so a bound this high is enough.
    memory : float
        The bytes within which a bound that needs p × p arrays has to stay.
    """

    gap_tol: float
    threads: int = 1
    brief: bool = False
    cutoff: float = math.inf
    memory: float = math.inf


class Proof(NamedTuple):
    """What a back end found.

    Attributes
    ----------
    x : ndarray of shape (p,) or None
        Its best answer, for which `Problem.allows` holds; None if it has none.
    lower_bound : float
        A bound on `Problem.objective` for the problem that it was given: ``-inf`` if it has
        none, ``inf`` if it proved that no x is feasible.
    """

    x: Floats | None
    lower_bound: float


class Backend(Protocol):
    """An exact solver. It raises `UnboundedError` and `BackendError`, and prints nothing."""

    def __call__(
        self, problem: Problem, incumbent: Floats | None, limits: Limits, clock: Clock
    ) -> Proof:
        """Solve `problem`, starting from a feasible `incumbent` if there is one."""
