"""Independent fits through joblib, on threads, processes or a Dask cluster."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import joblib
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config
from sklearn.utils import parallel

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
    results = []
    with progress_bar(verbose, description, len(tasks)) as bar:
        for result in _results(function, tasks, n_jobs):
            results.append(result)
            bar.update()
    return results


def _results(
    function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], n_jobs: int | None
) -> Iterable[Any]:
    """scikit-learn's `Parallel` is for other processes only.

    Around each task it clears and refills the warning filters, which all threads share.
    """
    if effective_n_jobs(n_jobs) == 1:
        return (function(*task) for task in tasks)
    backend = get_active_backend()[0]
    kind = "generator" if backend.supports_return_generator else "list"
    if getattr(backend, "uses_threads", False):
        calls = [joblib.delayed(_configured)(get_config(), function, task) for task in tasks]
        return joblib.Parallel(n_jobs, return_as=kind)(calls)
    return parallel.Parallel(n_jobs, return_as=kind)(
        parallel.delayed(function)(*task) for task in tasks
    )


def _configured(config: dict[str, Any], function: Callable[..., Any], task: tuple[Any, ...]) -> Any:
    with config_context(**config):
        return function(*task)


def workers(n_jobs: int) -> AbstractContextManager[Callable[[Iterable[Any]], list[Any]]]:
    """A `joblib.Parallel` that prefers threads, or for one job a plain loop over delayed calls.

    Merely making a `Parallel` fixes multiprocessing's start method for the whole program.
    """
    if n_jobs == 1:
        return nullcontext(lambda calls: [call(*args, **named) for call, args, named in calls])
    return joblib.Parallel(n_jobs, prefer="threads")


def inner_solver(solver: DashSolver | None, n_jobs: int | None) -> DashSolver:
    """The solver for one task: the cores go to the tasks or to each solve, never to both."""
    solver = resolve(solver)
    return solver if effective_n_jobs(n_jobs) == 1 else adjusted(solver, n_jobs=1)
