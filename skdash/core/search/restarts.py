"""The search's independent pieces of work: one start each, and a tabu walk from it."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from skdash.core.arrays import Indices
from skdash.core.runtime.clock import Clock
from skdash.core.runtime.threads import one_blas_thread
from skdash.core.search import starts
from skdash.core.search.annealing import Annealer
from skdash.core.search.tabu import Found, Walker
from skdash.core.tableau.workspace import Workspace

Origin = Literal["annealing", "random start", "kick"]


@dataclass(frozen=True)
class Trip:
    """Where a trip starts, how many it holds there, its work, and the seed of all its choices."""

    origin: Origin
    size: int
    work: float
    seed: tuple[int, int]


class Report(NamedTuple):
    """What a trip found. It may have run in another process, with a copy of the clock."""

    found: Found | None
    timed_out: bool


def travel(
    trip: Trip, pool: Workspace, annealer: Annealer | None, best: Found, clock: Clock
) -> Report:
    """Make one trip over the pool of candidates. A kick starts from `best`."""
    if clock.expired():
        return Report(None, True)
    with one_blas_thread():
        rng, work = np.random.default_rng(trip.seed), trip.work
        merit = np.full(pool.problem.size, -1.0)
        merit[pool.index] = rng.random(len(pool.index))
        if trip.origin == "annealing" and annealer is not None:
            chances, spent = annealer.draw(trip.size, 0.7 * work, rng, clock)
            merit[annealer.index], work = 1 + chances, work - spent
        elif trip.origin == "kick":
            # All but a few of the best answer's candidates, at random.
            stay = max(len(best.held) - int(rng.integers(1, 5)), 0)
            merit[rng.permutation(best.held)[:stay]] = 2.0
        start = starts.largest(pool.problem, merit, trip.size)
        return Report(roam_from(start, pool.for_one_thread(), work, rng, clock), clock.timed_out)


def roam_from(
    start: Indices, pool: Workspace, work: float, rng: np.random.Generator, clock: Clock
) -> Found | None:
    """A tabu walk from a start that need not be feasible.

    Where the rows rule the start out, a first walk with soft rows looks for a set of the same size
    that they allow. That is also how a search gets to hold one more when buy-ins fill the budget.
    """
    found = Walker(pool, clock).tabu_search(start, work, rng)
    if found is not None or not len(pool.problem.rows):
        return found
    if pool.problem.has_buy_in[pool.index].all():
        pool = replace(pool, min_k=len(start), k=len(start))
    nearest = Walker(pool.with_soft_rows(), clock).tabu_search(start, 0.4 * work, rng)
    return (
        None if nearest is None else Walker(pool, clock).tabu_search(nearest.held, 0.6 * work, rng)
    )
