"""`solve` with the native solver: right answers, and the promises that it makes of them."""

import _thread
import threading
import tracemalloc
from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.optimize import linprog, nnls

from benchmarks import cases
from skdash import DashSolver, FactorCovariance, frank_wolfe_filter, solve
from skdash.core.problem.checks import checked_problem
from skdash.core.solver import Stages, run
from skdash.datasets import make_factor_problem
from skdash.exceptions import InfeasibleError, UnboundedError
from tests.oracle import best_by_enumeration, random_problem, solve_arguments

PAPER = {"lower": -0.3, "upper": 1.0, "budget": 1.0}


def assert_agrees_with_enumeration(problem, solver):
    best = best_by_enumeration(problem)[0]
    if not np.isfinite(best):
        with pytest.raises(InfeasibleError if best > 0 else UnboundedError):
            solve(**solve_arguments(problem), solver=solver)
        return None
    solution = solve(**solve_arguments(problem), solver=solver)
    assert problem.allows(solution.x)
    assert solution.objective == pytest.approx(best, rel=1e-8, abs=1e-8 * problem.scaling.value)
    assert solution.lower_bound <= solution.objective
    return solution


@pytest.mark.parametrize("seed", range(150))
def test_a_default_solve_is_proved_and_equals_enumeration(seed):
    problem = random_problem(np.random.default_rng([1, seed]), max_p=12)
    solution = assert_agrees_with_enumeration(problem, None)
    assert solution is None or solution.status == "optimal"


@pytest.mark.parametrize("seed", range(60))
def test_the_search_alone_equals_enumeration(seed):
    problem = random_problem(
        np.random.default_rng([2, seed]),
        max_p=12,
        bounds=("free", "long_only", "box", "buy_in"),
        rows=("none", "budget"),
    )
    assert_agrees_with_enumeration(problem, DashSolver(certify=False))


def test_the_objective_and_support_describe_x():
    sigma, mu = make_factor_problem(200, kappa=1e6, seed=3)
    solution = solve(sigma, mu, 12, **PAPER)
    x = solution.x
    assert solution.objective == pytest.approx(x @ sigma @ x - mu @ x, rel=1e-12)
    assert np.array_equal(solution.support, np.flatnonzero(x))
    assert len(solution.support) <= 12
    assert x.min() >= -0.3 and x.max() <= 1 and abs(x.sum() - 1) < 1e-12
    assert solution.status == "feasible"
    seconds, objectives, _ = zip(*solution.history, strict=True)
    assert all(a <= b for a, b in pairwise(seconds))
    assert all(a > b for a, b in pairwise(objectives))
    assert objectives[-1] == pytest.approx(solution.objective)


def test_discarded_candidates_are_taken_back():
    sigma, mu = make_factor_problem(100, kappa=1e6, seed=4)
    solution = solve(sigma, mu, 3, **PAPER, solver=DashSolver(delta=1e-6))
    filtered = frank_wolfe_filter(sigma, mu, 3, **PAPER, delta=1e-6)
    assert np.array_equal(solution.kept, filtered.kept)
    assert not set(solution.support) <= set(solution.kept)
    problem = checked_problem(sigma, mu, 3, **PAPER)
    inside = run(problem, DashSolver(certify=False), stages=Stages(readmission=False)).solution
    assert set(inside.support) <= set(inside.kept)
    assert solution.objective < inside.objective


@pytest.mark.parametrize(("p", "k"), [(100, 10), (500, 25), (1500, 75), (3000, 300)])
def test_the_papers_hardest_problems_are_near_the_best_known(shared, p, k):
    best = cases.factor_reference().set_index(["kappa", "p", "k", "seed"]).best[10**6, p, k, 0]
    solution = solve(*make_factor_problem(p, kappa=1e6, seed=0), k, **PAPER)
    assert solution.objective <= 0.985 * best


def test_the_answer_repeats_and_does_not_depend_on_n_jobs():
    sigma, mu = make_factor_problem(400, kappa=1e6, seed=1)
    answers = [
        solve(sigma, mu, 30, **PAPER, solver=DashSolver(effort=0.2, n_jobs=n_jobs)).x
        for n_jobs in (None, None, 2)
    ]
    assert np.array_equal(answers[0], answers[1])
    assert np.array_equal(answers[0], answers[2])


def test_effort_zero_ends_at_a_local_optimum_over_all_candidates():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((25, 60)), rng.standard_normal(25)
    solution = solve(X.T @ X, 2 * X.T @ y, 4, solver=DashSolver(effort=0, certify=False))
    for rest in combinations(solution.support, 3):
        for j in set(range(60)) - set(rest):
            rss = np.linalg.lstsq(X[:, [*rest, j]], y)[1][0]
            assert rss - y @ y >= solution.objective - 1e-9


def test_a_warm_start_is_never_made_worse():
    sigma, mu = make_factor_problem(400, kappa=1e6, seed=1)
    good = solve(sigma, mu, 30, **PAPER)
    quick = DashSolver(effort=0)
    assert solve(sigma, mu, 30, **PAPER, solver=quick).objective > good.objective + 1e-6
    assert solve(sigma, mu, 30, **PAPER, x0=good.x, solver=quick).objective <= good.objective + 1e-9
    assert len(solve(sigma, mu, 30, **PAPER, x0=np.ones(400), solver=quick).support) <= 30


@pytest.mark.parametrize("method", ["refined", "two_stage"])
@pytest.mark.parametrize("seconds", [0, 0.05])
def test_a_time_limit_returns_a_feasible_answer(method, seconds):
    sigma, mu = make_factor_problem(500, kappa=1e6)
    solver = DashSolver(method=method, effort=1e4, time_limit=seconds)
    solution = solve(sigma, mu, 25, **PAPER, solver=solver)
    assert solution.status == "time_limit"
    assert checked_problem(sigma, mu, 25, **PAPER).allows(solution.x)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_ends_an_endless_search(n_jobs):
    sigma, mu = make_factor_problem(500, kappa=1e6)
    timer = threading.Timer(0.5, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        solve(sigma, mu, 25, **PAPER, solver=DashSolver(effort=1e5, n_jobs=n_jobs))
    timer.join()


def test_a_factor_covariance_gives_what_its_expansion_gives():
    rng = np.random.default_rng(0)
    loadings, specific = rng.normal(0, 0.1, (1700, 4)), rng.uniform(0.01, 0.05, 1700)
    mu = rng.normal(0, 0.02, 1700)
    factor = solve(FactorCovariance(loadings, specific), mu, 6, **PAPER)
    dense = solve(loadings @ loadings.T + np.diag(specific), mu, 6, **PAPER)
    assert factor.x == pytest.approx(dense.x, abs=1e-10)


def test_a_factor_covariance_is_never_expanded():
    rng = np.random.default_rng(0)
    p = 20_000
    sigma = FactorCovariance(rng.normal(0, 0.1, (p, 5)), rng.uniform(0.01, 0.05, p))
    mu = rng.normal(0, 0.02, p)
    solve(np.eye(3), np.ones(3), 1)  # A first solve allocates more.
    tracemalloc.start()
    solve(sigma, mu, 5, **PAPER, solver=DashSolver(effort=0.1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.05 * 8 * p * p


def test_a_limit_that_does_not_bind_is_proved_at_any_width():
    rng = np.random.default_rng(0)
    X, y = np.abs(rng.standard_normal((30, 6000))), rng.standard_normal(30)
    solution = solve(FactorCovariance(X.T, 0.0), 2 * X.T @ y, 6000, lower=0)
    assert solution.status == "optimal"
    assert solution.objective + y @ y == pytest.approx(nnls(X, y)[1] ** 2, rel=1e-9)


def test_the_arguments_are_left_as_they_were():
    sigma, mu = make_factor_problem(40)
    arrays = {"lower": np.zeros(40), "x0": np.ones(40), "A_ub": np.eye(40)[:2], "b_ub": np.ones(2)}
    for array in (sigma, mu, *arrays.values()):
        array.flags.writeable = False
    assert solve(sigma, mu, 3, budget=1, **arrays).status == "optimal"


@pytest.mark.parametrize(("verbose", "shown"), [(True, True), (False, False), ("auto", False)])
def test_the_progress_bar_follows_verbose(capsys, verbose, shown):
    solve(np.eye(3), np.ones(3), 1)
    capsys.readouterr()
    solve(np.eye(3), np.ones(3), 1, solver=DashSolver(verbose=verbose))
    assert bool(capsys.readouterr().err) == shown


@pytest.mark.parametrize(("p", "kappa"), [(500, 1e6), (200, 1e8), (200, 1e9)])
def test_hundreds_held_of_a_nearly_singular_covariance(p, kappa):
    sigma, mu = make_factor_problem(p, kappa=kappa, seed=5)
    solution = solve(sigma, mu, p, **PAPER)
    assert solution.status == "optimal"
    assert solution.x.sum() == pytest.approx(1, abs=1e-9)
    # By convexity, no x in the box and on the budget is below the tangent plane's least value.
    gradient = 2 * sigma @ solution.x - mu
    plane = linprog(gradient, A_eq=np.ones((1, p)), b_eq=[1], bounds=(-0.3, 1))
    assert gradient @ solution.x - plane.fun < 1e-6 * abs(solution.objective)


def test_a_tableau_ruined_by_rounding_proves_nothing():
    sigma, mu = make_factor_problem(200, kappa=1e9, seed=5)
    quick = solve(sigma, mu, 100, **PAPER, solver=DashSolver(effort=0))
    better = solve(sigma, mu, 100, **PAPER, solver=DashSolver(certify=False))
    assert quick.lower_bound <= better.objective < quick.objective


def test_a_dense_factor_model_is_solved_about_as_well_as_its_parts():
    risk, mu = make_factor_problem(1500, kappa=1e6, seed=7, form="factor")
    specific = np.random.default_rng(0).uniform(1e-4, 3e-4, 1500)
    dense = risk.loadings @ risk.loadings.T + np.diag(specific)
    from_parts = solve(FactorCovariance(risk.loadings, specific), mu, 75, **PAPER)
    assert solve(dense, mu, 75, **PAPER).objective < 0.96 * from_parts.objective < 0
