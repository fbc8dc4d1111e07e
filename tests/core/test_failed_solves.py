"""What an outside solver fails at, or cannot see, proves nothing."""

from dataclasses import replace
from itertools import combinations

import gurobipy
import numpy as np
import pyscipopt
import pytest
from scipy.optimize import OptimizeResult, milp

from skdash import DashSolver, solve
from skdash.core.feasibility import finder, first_feasible, highs
from skdash.core.feasibility.highs import is_infeasible
from skdash.core.problem.checks import checked_problem
from skdash.core.proof.outside import driver, formulation, rays
from skdash.core.proof.outside.job import Result
from skdash.core.runtime.budget import Budget
from skdash.datasets import make_factor_problem
from skdash.exceptions import BackendError, InfeasibleError
from tests.oracle import best_by_enumeration
from tests.proofs import incumbent_of, prove

OUTSIDE = ["gurobi", "scip"]
SIGMA, MU = make_factor_problem(10, kappa=100.0)
BOX = {"lower": -0.3, "upper": 1.0, "budget": 1.0}
PROBLEM = checked_problem(SIGMA, MU, 3, **BOX)


def fail_with(monkeypatch, backend, status):
    """Make every run of the real solver end in this status."""
    if backend == "gurobi":
        broken = type("Model", (gurobipy.Model,), {"Status": getattr(gurobipy.GRB, status)})
        monkeypatch.setattr(gurobipy, "Model", broken)
    else:
        broken = type("Model", (pyscipopt.Model,), {"getStatus": lambda _: status})
        monkeypatch.setattr(pyscipopt, "Model", broken)


@pytest.mark.parametrize(
    ("backend", "status"),
    [("gurobi", status) for status in ("INF_OR_UNBD", "UNBOUNDED", "NUMERIC", "SUBOPTIMAL")]
    + [("scip", "inforunbd"), ("scip", "unbounded")],
)
def test_a_failed_run_keeps_the_answer_and_gives_no_bound(monkeypatch, backend, status):
    fail_with(monkeypatch, backend, status)
    solution = solve(SIGMA, MU, 3, **BOX, solver=DashSolver(backend=backend, certify=True))
    assert (solution.status, solution.lower_bound) == ("feasible", -np.inf)
    assert solution.objective == pytest.approx(best_by_enumeration(PROBLEM)[0])
    assert prove(backend, PROBLEM).lower_bound == -np.inf


def test_a_failed_run_with_no_answer_is_an_error_that_says_why():
    engine = driver.Engine("scip", lambda *_: Result.failed("it lost its way"))
    with pytest.raises(BackendError, match="it lost its way"):
        driver.prove_with(engine, incumbent_of(PROBLEM), False)


@pytest.mark.parametrize("backend", OUTSIDE)
@pytest.mark.parametrize("included", [[], [0, 1, 2]])
def test_a_support_that_cannot_be_solved_again_is_not_ruled_out(monkeypatch, backend, included):
    problem = checked_problem(SIGMA, MU, 3, include=included, **BOX)
    best, solve_on = best_by_enumeration(problem)[0], formulation.solve_on

    def blind_to_the_best(problem, support):
        x = solve_on(problem, support)
        return None if x is None or problem.objective(x) < best + 1e-9 * abs(best) else x

    monkeypatch.setattr(formulation, "solve_on", blind_to_the_best)
    assert prove(backend, problem).lower_bound <= best


def test_a_failed_search_for_a_ray_does_not_mean_that_there_is_none(monkeypatch):
    factor = np.random.default_rng(0).standard_normal((3, 6))
    problem = checked_problem(factor.T @ factor, np.arange(6.0), 4)
    monkeypatch.setattr(rays, "milp", lambda *_, **__: OptimizeResult(status=4, message=""))
    engine = driver.Engine("credulous", lambda *_: Result(0.0, finished=True))
    assert driver.prove_with(engine, incumbent_of(problem, np.zeros(6)), False) == -np.inf


@pytest.mark.parametrize("backend", OUTSIDE)
@pytest.mark.parametrize("rows", [5, 20])
@pytest.mark.parametrize("digits", [2, 3, 5, 6, 7, 8, 9])
def test_a_bound_on_nearly_equal_columns_is_true(backend, rows, digits):
    rng = np.random.default_rng(digits)
    X, difference = rng.normal(size=(rows, 6)), rng.normal(size=rows)
    X[:, 1] = X[:, 0] + 10.0**-digits * difference
    y = difference + 0.1 * rng.normal(size=rows)
    best = min(np.linalg.lstsq(X[:, s], y, 1e-15)[1][0] for s in combinations(range(6), 2))
    problem = replace(checked_problem(X.T @ X, 2 * X.T @ y, 2), constant=y @ y, floor=0.0)
    bound = prove(backend, problem, np.zeros(6), brief=True)[1]
    assert bound <= best * (1 + 1e-6)
    assert digits > 3 or bound >= best * (1 - 1e-5)


@pytest.mark.parametrize("backend", OUTSIDE)
def test_a_gap_below_the_solvers_tolerance_is_closed_by_ruling_out_supports(backend):
    x, bound = prove(backend, PROBLEM, None, gap_tol=0.0)
    assert bound == PROBLEM.objective(x) == pytest.approx(best_by_enumeration(PROBLEM)[0], 1e-12)


def refused(*_, **__):
    return milp([1.0], constraints=([[1e30]], 1.0, 2.0))


def test_a_model_that_highs_refuses_is_not_infeasible(monkeypatch):
    assert is_infeasible(milp([1.0], constraints=([[1.0]], -2.0, -1.0)))
    assert refused().status == 2
    assert not is_infeasible(refused())
    monkeypatch.setattr(finder, "milp", refused)
    monkeypatch.setattr(highs, "milp", refused)
    assert len(first_feasible(PROBLEM, Budget())) == 3
    monkeypatch.setattr(finder, "_LISTED_SUPPORTS", 0)
    with pytest.raises(BackendError, match="HiGHS stopped"):
        first_feasible(PROBLEM, Budget())


def test_a_coefficient_that_highs_drops_proves_no_clash():
    # x = (−1e10, 1e10, 0) meets both rows.
    rows = {"A_eq": [[1, 1, 0], [0, 1e-10, 1]], "b_eq": [0, 1], "upper": [np.inf, np.inf, 0.5]}
    with pytest.raises(BackendError, match="too far apart"):
        first_feasible(checked_problem(np.eye(3), np.zeros(3), 3, **rows), Budget())
    with pytest.raises(InfeasibleError):
        first_feasible(checked_problem(np.eye(3), np.zeros(3), 3, lower=-9, **rows), Budget())
