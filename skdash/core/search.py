"""The search: starts, swaps on the kept set, and discarded candidates taken back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skdash.core import neighbourhood, starts
from skdash.core.arrays import Floats, Indices
from skdash.core.clock import Clock
from skdash.core.feasibility import first_feasible
from skdash.core.problem import Problem
from skdash.core.walker import DESCEND, Found, Walker
from skdash.core.workspace import Workspace
from skdash.exceptions import BackendError


@dataclass(frozen=True)
class Stages:
    """Switches for measuring what each stage adds, and for cheap warm-started runs."""

    filter: bool = True
    starts: bool = True
    readmission: bool = True


def search(problem, kept, attention, warm, *, effort, seed, n_jobs, stages, clock) -> Found:
    index = np.flatnonzero(~problem.exclude)
    walker = Walker(Workspace.of(problem, index), clock)
    found = [walker.walk(starts.from_vector(problem, x, attention), DESCEND) for x in warm]
    for held in starts.from_attention(problem, attention):
        found.append(walker.walk(held, DESCEND))
        if found[-1]:
            break
    found = [f for f in found if f] or [walker.walk(first_feasible(problem, clock), DESCEND)]
    best = min(found, key=lambda f: f.objective)
    if effort:
        pair = neighbourhood.best_pair(walker.workspace, best, clock)
        for held in (best.held, np.union1d(best.held, pair)):
            f = walker.walk(
                held, 50, 3e8 * effort, seed=seed, stalls=int(min(len(index), 100) * effort) + 1
            )
            if f and f.objective < best.objective - 1e-12 * problem.scaling.value:
                best = f
    clock.record(best.objective, "search")
    return best
