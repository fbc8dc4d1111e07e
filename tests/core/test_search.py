"""The search where it is hardest: tight rows, bounds that bind, and a nearly singular Σ."""

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks import workloads
from skdash import DashSolver, FactorCovariance, solve
from skdash.core.problem.checks import checked_problem
from skdash.core.solver import run
from skdash.datasets import make_factor_problem
from tests.oracle import best_on_support

PAPER = {"lower": -0.3, "upper": 1.0, "budget": 1.0}


def mandate(seed, p=24, k=6):
    """Three sectors and two countries with little room, buy-ins, and a floor on the return."""
    rng = np.random.default_rng(seed)
    returns = rng.normal(0.002, 0.03, (60, p)) * rng.uniform(0.5, 2, p) + rng.normal(
        0, 0.02, (60, 1)
    )
    groups = np.vstack([np.arange(p) % n == np.arange(n)[:, None] for n in (3, 2)]) * 1.0
    share, slack, mean = (
        np.repeat([1 / 3, 1 / 2], [3, 2]),
        rng.choice([0.002, 0.03]),
        returns.mean(0),
    )
    return checked_problem(
        np.cov(returns, rowvar=False),
        np.zeros(p),
        k,
        lower=0.13,
        upper=0.2,
        budget=1.0,
        A_ub=np.vstack([groups, -groups, -mean]),
        b_ub=np.r_[share + slack, slack - share, -np.quantile(mean, 0.6)],
    )


@pytest.mark.parametrize("seed", range(8))
def test_no_swap_gains_after_a_mere_descent(seed):
    problem = mandate(seed)
    solution = run(problem, DashSolver(effort=0, certify=False)).solution
    held = set(solution.support)
    swaps = [held - {out} | {j} for out in held for j in set(range(problem.size)) - held]
    least = min(best_on_support(problem, np.array(sorted(swap)))[0] for swap in swaps)
    assert solution.objective * (1 - 1e-7) <= least < np.inf


@pytest.mark.parametrize("seed", range(4))
def test_the_search_alone_finds_a_mandates_optimum(seed):
    problem = mandate(seed)
    proved = run(problem, DashSolver(effort=0, certify=True)).solution
    assert proved.status == "optimal"
    searched = run(problem, DashSolver(certify=False)).solution
    assert searched.objective == pytest.approx(proved.objective, rel=1e-6)


@pytest.mark.usefixtures("shared")
def test_the_reference_mandates_are_within_a_percent():
    for case in workloads.mandates():
        assert case.value(*case.fit(DashSolver())) <= 1.01 * case.best, case.name


@pytest.mark.parametrize("kappa", [1e10, 1e12])
def test_hundreds_held_at_a_huge_condition_number(kappa):
    sigma, mu = make_factor_problem(400, kappa=kappa, seed=1)
    whole = solve(sigma, mu, 400, **PAPER)
    gradient = 2 * sigma @ whole.x - mu
    plane = linprog(gradient, A_eq=np.ones((1, 400)), b_eq=[1], bounds=(-0.3, 1))
    assert gradient @ whole.x - plane.fun < 1e-4 * abs(whole.objective)
    # A slight ridge makes the problem tame, and its answer is feasible here.
    solver = DashSolver(effort=0.2, certify=False)
    ridge = 1e-7 * sigma.diagonal().mean() * np.eye(400)
    tame = solve(sigma + ridge, mu, 200, **PAPER, solver=solver).x
    found = solve(sigma, mu, 200, **PAPER, solver=solver)
    assert found.objective < 0.98 * (tame @ sigma @ tame - mu @ tame) < 0


def test_a_candidate_that_screening_discards_is_taken_back():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 4000))
    X[:, 7] += X[:, 3]
    y = 2 * X[:, 3] - X[:, 7] + 0.1 * rng.standard_normal(300)
    y -= X[:, 7] * (y @ X[:, 7]) / (X[:, 7] @ X[:, 7])  # Column 7 gains nothing alone.
    solver = DashSolver(effort=0, certify=False)
    solution = solve(FactorCovariance(X.T, 0.0), 2 * y @ X, 2, solver=solver)
    assert 7 not in solution.kept
    assert solution.support.tolist() == [3, 7]


@pytest.mark.parametrize("upper", [1.0, 1 / 700])
def test_no_time_still_gives_a_feasible_answer_where_many_are_held(upper):
    sigma, mu = make_factor_problem(800, kappa=1e3, seed=1)
    limits = {"lower": 0.0, "upper": upper, "budget": 1.0}
    solution = solve(sigma, mu, 800, **limits, solver=DashSolver(time_limit=0))
    assert checked_problem(sigma, mu, 800, **limits).allows(solution.x)
    assert solution.objective >= solve(sigma, mu, 800, **limits).objective - 1e-12


def test_the_descent_from_an_annealed_start_is_not_cut_short():
    sigma, mu = make_factor_problem(3000, kappa=10, seed=11)
    found = solve(sigma, mu, 300, **PAPER, solver=DashSolver(certify=False))
    bound = solve(sigma, mu, 300, **PAPER, solver=DashSolver(effort=2)).lower_bound
    assert bound <= found.objective < 0.998 * bound
