"""What the paper's experiments share: their arguments, their methods, and where results go."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

import skdash
from benchmarks.harness import RESULTS, Run, benchmark, solver, timed
from benchmarks.verify import checked_objective
from skdash.core.problem.checks import checked_problem
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.incumbent import Incumbent
from skdash.core.solver import prove_alone
from skdash.datasets import make_factor_problem
from skdash.exceptions import BackendError

# Gurobi's evaluation licence forbids publishing results, so they go where git does not look.
PRIVATE = Path(__file__).resolve().parent / "private"
METHODS = ("two_stage", "refined", "alone")
# Gurobi's default, which the paper does not say that it changed.
GAP_TOL = 1e-4


class Scale(NamedTuple):
    """The time budgets in seconds, and the number of instances."""

    budgets: tuple[float, ...]
    seeds: int


@contextmanager
def experiment(
    name: str,
    description: str | None,
    argv: Sequence[str] | None,
    *,
    default: Scale,
    quick: Scale,
    paper: str,
    options: Callable[[argparse.ArgumentParser], object] | None = None,
) -> Iterator[Run]:
    """A `benchmark` with `run.args.backend`, `.budgets` (sorted) and `.seeds` filled in.

    `paper` says what the paper did, for the note that sets this run beside it.
    """

    def arguments(parser: argparse.ArgumentParser) -> None:
        parser.add_argument("--backend", choices=("native", "scip", "gurobi"), default="native")
        parser.add_argument(
            "--budgets", "--budget", type=float, nargs="+", metavar="SECONDS",
            help=f"a solve stops at the largest (default: {_listed(default.budgets)})",
        )  # fmt: skip
        parser.add_argument("--seeds", type=int, help=f"instances (default: {default.seeds})")
        if options is not None:
            options(parser)

    module = f"benchmarks.paper.{name}"
    with benchmark(f"paper_{name}", description, argv, arguments, module=module) as run:
        args, scale = run.args, quick if run.quick else default
        args.budgets, args.seeds = sorted(args.budgets or scale.budgets), args.seeds or scale.seeds
        run.name += f"_{args.backend}"
        if args.backend == "gurobi":
            _keep_private(run)
        sigma, mu = make_factor_problem(12)
        attempt("alone", Instance(sigma, mu, 3), args.backend, 60.0)
        run.note(
            f"Back end: {args.backend}, on one thread. Budgets: {_listed(args.budgets)} s. "
            f"Instances of each kind: {args.seeds}. {paper} The defaults are cut down so that all "
            "of the paper's experiments fit in about a quarter of an hour. The paper's own "
            "instances are not available: these come from `make_factor_problem`."
        )
        yield run


def _listed(budgets: Sequence[float]) -> str:
    return ", ".join(f"{seconds:g}" for seconds in budgets)


def _keep_private(run: Run) -> None:
    if run.args.out is None or run.folder.resolve().is_relative_to(RESULTS):
        run.folder = PRIVATE
        PRIVATE.mkdir(exist_ok=True)
        run.note("Gurobi's results are kept out of git, in benchmarks/paper/private.")


class Instance(NamedTuple):
    """One of the paper's problems. The budget is 1."""

    sigma: np.ndarray
    mu: np.ndarray
    k: int
    lower: float = -0.3
    upper: float = 1.0

    @property
    def constraints(self) -> dict[str, float]:
        """The keywords for `skdash.solve`."""
        return {"lower": self.lower, "upper": self.upper, "budget": 1.0}


class Attempt(NamedTuple):
    """What one method made of one instance. `objective` is recomputed, and NaN with no answer."""

    objective: float
    bound: float
    seconds: float
    timed_out: bool
    history: list
    limit: float
    error: str = ""

    def at(self, seconds: float) -> float:
        """The best objective that was known after this long; NaN if there was none yet."""
        if seconds >= self.limit:
            return self.objective
        return min(
            (step.objective for step in self.history if step.seconds <= seconds), default=np.nan
        )


def attempt(method: str, instance: Instance, backend: str, limit: float) -> Attempt:
    """Run one of `METHODS`. Every clock starts after the checks of Σ.

    "refined" is the filter and the search at default effort, with no proof and so no back end.
    "alone" is the back end on all candidates, with no filter; the native one starts from a descent.
    """
    sigma, mu, k = instance[:3]
    try:
        if method == "alone":
            problem = checked_problem(sigma, mu, k, **instance.constraints)
            best = Incumbent(problem, Budget(limit), GAP_TOL)
            prove_alone(best, backend)
            x, bound, history = best.x, best.bound, best.history
            seconds, timed_out = best.budget.elapsed(), best.budget.timed_out
        else:
            how = solver(
                method=method, backend=backend, certify=False, time_limit=limit, gap_tol=GAP_TOL
            )
            found, seconds = timed(skdash.solve, sigma, mu, k, solver=how, **instance.constraints)
            x, bound, history = found.x, found.lower_bound, found.history
            timed_out = found.status == "time_limit"
    except BackendError as error:
        return Attempt(np.nan, -np.inf, np.nan, False, [], limit, str(error))
    value = np.nan if x is None else checked_objective(sigma, mu, x, k, **instance.constraints)
    return Attempt(value, bound, seconds, timed_out, history, limit)


def note_errors(run: Run, attempts: Sequence[Attempt]) -> None:
    """Say how many runs ended in an error, and how far any went over its time."""
    if errors := [found.error for found in attempts if found.error]:
        run.note(f"{len(errors)} of {len(attempts)} runs ended in an error. The first: {errors[0]}")
    longest = max((found.seconds for found in attempts if not found.error), default=0.0)
    run.note(f"The longest call took {longest:.3g} s, its checks and any overrun included.")
