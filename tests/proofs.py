"""A back end by itself, with no filter and no search before it."""

from typing import NamedTuple

import numpy as np

from skdash.core.proof import Prover
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.incumbent import Incumbent


class Proof(NamedTuple):
    x: np.ndarray | None
    lower_bound: float


def incumbent_of(problem, start=None, *, gap_tol=1e-6, cutoff=np.inf, budget=None):
    incumbent = Incumbent(problem, budget or Budget(), gap_tol, cutoff)
    incumbent.offer(start, "")
    return incumbent


def finish(backend, incumbent, brief=False):
    Prover(incumbent, backend, brief=brief).finish()
    return Proof(incumbent.x, incumbent.bound)


def prove(backend, problem, start=None, *, brief=False, **limits):
    return finish(backend, incumbent_of(problem, start, **limits), brief)
