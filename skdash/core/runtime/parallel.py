"""Independent fits through joblib, on threads, processes or a Dask cluster."""

from collections.abc import Callable, Sequence
from typing import Any

from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from skdash.core.runtime.progress import progress_bar
from skdash.core.settings import DashSolver, adjusted, resolve


def run_all(
    function: Callable[..., Any],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    verbose: bool | str,
    description: str,
) -> list[Any]:
    """``[function(*task) for task in tasks]``, with a progress bar."""
    streams = effective_n_jobs(n_jobs) == 1 or get_active_backend()[0].supports_return_generator
    parallel = Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")
    results = []
    with progress_bar(verbose, description, len(tasks)) as bar:
        for result in parallel(delayed(function)(*task) for task in tasks):
            results.append(result)
            bar.update()
    return results


def inner_solver(solver: DashSolver | None, n_jobs: int | None) -> DashSolver:
    """The solver for one task: the cores go to the tasks or to each solve, never to both."""
    solver = resolve(solver)
    return solver if effective_n_jobs(n_jobs) == 1 else adjusted(solver, n_jobs=1)
