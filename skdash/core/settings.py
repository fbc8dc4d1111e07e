"""`DashSolver`: how a problem is solved."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from skdash import _references
from skdash._docstrings import filled_from
from skdash.core import fragments


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False, kw_only=True)
class DashSolver(BaseEstimator):
    """How a problem is solved. `solve` and every estimator take one as `solver`.

    For a better answer raise `effort`. For a proof set ``certify=True``, with a `time_limit`, as
    a proof can take exponential time. A grid search reaches the settings as ``solver__effort``
    and so on. They are checked when they are used.

    Parameters
    ----------
    method : {"refined", "two_stage"}, default="refined"
        ``"refined"`` filters, then searches with discarded candidates allowed back.
        ``"two_stage"`` is the paper's Algorithm 2: the filter, then the back end on what is kept,
        to completion or `time_limit`, whatever `certify` says.
    backend : {"native", "gurobi", "scip"}, default="native"
        The exact solver. The last two need the extra of that name, and a quadratic objective.
    certify : "auto" or bool, default="auto"
        How much proof work follows the search: a share of the fit's own, which settles easy
        problems (``"auto"``); until proved or `time_limit` (True); or none (False).
    effort : float, default=1.0
        Scales the search. It is counted in work, not seconds, so a fit repeats exactly.
        0 is descent to the first local optimum.
    time_limit : float, default=None
        Seconds after which the best answer so far is returned. None is no limit. The checks of the
        input and the first feasible answer are not cut short.
    gap_tol : float, default=1e-6
        The relative gap within which an answer is ``"optimal"``.
    {STEP_SIZE}
    delta : float or "auto", default="auto"
        The filter's δ, as `frank_wolfe_filter` takes it. With ``method="refined"``, ``"auto"`` is
        (k / p)² times the median of diag(Σ); ``"two_stage"`` keeps the paper's rule.
    {GRADIENT}
    random_state : int, RandomState, Generator or None, default=0
        Seeds the search. With no time limit, the same input and seed give the same answer.
    n_jobs : int, default=None
        Workers for the search's independent starts and for a long proof's subtrees, and threads
        for Gurobi. With no time limit the native answer does not depend on it, but for a proof's
        choice among subsets that tie within `gap_tol`.
    memory_limit : float, default=None
        Bytes of working memory past which a problem is refused. None is 16 GiB.
    verbose : "auto" or bool, default="auto"
        Whether to show a progress bar. ``"auto"`` shows one after two seconds, in a terminal or
        notebook only.

    See Also
    --------
    Solution : What a solve found, and what it proved.

    References
    ----------
    {DASH_PAPER}

    Examples
    --------
    >>> from skdash import DashSolver, solve
    >>> from skdash.datasets import make_factor_problem
    >>> sigma, mu = make_factor_problem(40)
    >>> solve(sigma, mu, k=4, budget=1, solver=DashSolver(certify=True, time_limit=60)).status
    'optimal'
    """

    # A solver that was pickled before a setting existed finds its default here, on the class.
    method: str = "refined"
    backend: str = "native"
    certify: bool | str = "auto"
    effort: float = 1.0
    time_limit: float | None = None
    gap_tol: float = 1e-6
    step_size: float = 0.05
    delta: float | str = "auto"
    gradient: str = "closed_form"
    random_state: int | np.random.RandomState | np.random.Generator | None = 0
    n_jobs: int | None = None
    memory_limit: float | None = None
    verbose: bool | str = "auto"


_CHOICES: dict[str, tuple[Any, ...]] = {
    "method": ("refined", "two_stage"),
    "backend": ("native", "gurobi", "scip"),
    "certify": ("auto", True, False),
    "gradient": ("closed_form", "box"),
    "verbose": ("auto", True, False),
}


def resolve(solver: DashSolver | None) -> DashSolver:
    """The solver to use, with its settings checked."""
    if solver is None:
        return DashSolver()
    if not isinstance(solver, DashSolver):
        raise ValueError(
            f"solver must be a DashSolver or None, not {solver!r}. To choose an exact solver, "
            "pass solver=DashSolver(backend=...)."
        )

    def require(name: str, holds: bool, wanted: str) -> None:
        if not holds:
            value = getattr(solver, name)
            raise ValueError(f"DashSolver's {name} must be {wanted}, not {value!r}.")

    for name, choices in _CHOICES.items():
        require(name, getattr(solver, name) in choices, f"one of {choices}")
    for name in ("effort", "gap_tol"):
        require(name, 0 <= _number(getattr(solver, name)) < np.inf, "a finite number, at least 0")
    require("step_size", 0 < _number(solver.step_size) < 1, "a number between 0 and 1")
    delta, memory = solver.delta, solver.memory_limit
    automatic = isinstance(delta, str) and delta == "auto"
    require("delta", automatic or 0 < _number(delta) < np.inf, '"auto" or a positive number')
    require("memory_limit", memory is None or _number(memory) > 0, "None or bytes, as in 2**30")
    limit, jobs, seed = solver.time_limit, solver.n_jobs, solver.random_state
    require("time_limit", limit is None or _number(limit) >= 0, "None or seconds, at least 0")
    require(
        "n_jobs", jobs is None or (isinstance(jobs, Integral) and jobs != 0), "None or not 0, whole"
    )
    generator = isinstance(seed, np.random.RandomState | np.random.Generator | None)
    require(
        "random_state",
        generator or (isinstance(seed, Integral) and _number(seed) >= 0),
        "a whole number of at least 0, a numpy generator or None",
    )
    return solver


def _number(value: Any) -> float:
    """The value if it is a number, and else NaN, which fails every comparison."""
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan


def adjusted(solver: DashSolver, **changes: Any) -> DashSolver:
    """A copy of a solver with some settings changed."""
    solver = copy.copy(solver)
    for name, value in changes.items():
        setattr(solver, name, value)
    return solver


def seed_of(solver: DashSolver) -> int:
    """One integer from which all of a solve's random choices follow."""
    state = solver.random_state
    if isinstance(state, np.random.RandomState):
        return int(state.randint(2**31 - 1))
    if state is None or isinstance(state, np.random.Generator):
        return int(np.random.default_rng(state).integers(2**31 - 1))
    return int(state)


class SolverMixin:
    """Lets ``set_params(solver__effort=...)`` reach the default solver of ``solver=None``."""

    solver: DashSolver | None

    def set_params(self, **params: Any) -> Self:
        """Set parameters, as in scikit-learn.

        Parameters
        ----------
        **params : dict
            Values by name. One such as ``solver__effort`` reaches the solver, and first makes a
            default `DashSolver` where `solver` is None.

        Returns
        -------
        self
            The estimator.
        """
        nested = any(name.startswith("solver__") for name in params)
        if nested and params.get("solver", self.solver) is None:
            params["solver"] = DashSolver()
        return super().set_params(**params)  # type: ignore[misc]
