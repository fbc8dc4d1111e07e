"""The three exact back ends against enumeration, and the two outside ones in trouble."""

import signal
import sys
import threading
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import skdash
from benchmarks.cases import factor_reference
from skdash.core.filter import run_filter
from skdash.core.problem.checks import checked_problem
from skdash.core.problem.quadratic import LowRank
from skdash.core.proof.outside import gurobi
from skdash.core.proof.outside.objective import Objective
from skdash.core.runtime.budget import Budget
from skdash.core.solution import GAP_FLOOR
from skdash.datasets import make_factor_problem
from skdash.exceptions import BackendError, InfeasibleError, UnboundedError
from tests.oracle import best_by_enumeration, random_problem, solve_arguments
from tests.proofs import finish, incumbent_of, prove

OUTSIDE = ["gurobi", "scip"]
BACKENDS = ["native", *OUTSIDE]
PAPER = {"lower": -0.3, "upper": 1.0, "budget": 1.0}


@cache
def case(seed):
    problem = random_problem(np.random.default_rng([3, seed]), max_p=9)
    return problem, best_by_enumeration(problem)[0]


def factor_problem(p, k, kappa=1e6, **bounds):
    return checked_problem(*make_factor_problem(p, kappa=kappa), k, **(PAPER | bounds))


def solve(problem, **settings):
    return skdash.solve(**solve_arguments(problem), solver=skdash.DashSolver(**settings))


def size_of(problem, value):
    return max(abs(value), GAP_FLOOR * problem.scaling.value)


def assert_proved(problem, x, bound, best):
    size = size_of(problem, best)
    assert problem.allows(x)
    assert problem.objective(x) == pytest.approx(best, abs=1e-6 * size)
    assert best - 2e-6 * size <= bound <= best + 1e-8 * size


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("seed", range(40))
def test_a_certified_solve_agrees_with_enumeration(backend, seed):
    problem, best = case(seed)
    if np.isinf(best):
        with pytest.raises(InfeasibleError if best > 0 else UnboundedError):
            solve(problem, backend=backend, certify=True, effort=0)
        return
    solution = solve(problem, backend=backend, certify=True, effort=0)
    assert_proved(problem, solution.x, solution.lower_bound, best)
    assert solution.status == "optimal"


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("seed", range(40, 80))
def test_a_back_end_needs_no_incumbent(backend, seed):
    problem, best = case(seed)
    incumbent = incumbent_of(problem)
    if best == -np.inf:
        with pytest.raises(UnboundedError):
            finish(backend, incumbent)
        return
    x, bound = finish(backend, incumbent)
    if best == np.inf:
        assert x is None
        assert bound == np.inf
    else:
        assert_proved(problem, x, bound, best)
        assert incumbent.history[-1].objective == pytest.approx(
            best, abs=1e-6 * size_of(problem, best)
        )


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("seed", range(80, 105))
def test_two_stage_is_the_optimum_of_the_kept_set_and_claims_no_more(backend, seed):
    problem, best = case(seed)
    if np.isinf(best):
        problem = factor_problem(12, 1 + seed % 3)
    kept = np.flatnonzero(~problem.exclude)
    if problem.k < len(kept):
        kept = run_filter(problem, step_size=0.05, gradient="closed_form", budget=Budget()).kept
    discarded = ~np.isin(np.arange(problem.size), kept) & ~problem.exclude
    in_kept = best_by_enumeration(problem.with_selection(problem.selection.without(discarded)))[0]
    if in_kept == np.inf:
        with pytest.raises(BackendError, match="refined"):
            solve(problem, backend=backend, method="two_stage")
        return
    solution = solve(problem, backend=backend, method="two_stage")
    assert solution.objective == pytest.approx(in_kept, abs=1e-6 * size_of(problem, in_kept))
    if discarded.any() and problem.selection.free_slots:
        # All that is known of the whole problem is that a variance is at least 0.
        assert solution.lower_bound <= (-np.inf if problem.mu.any() else 0.0)
        assert solution.status == "feasible" or not problem.mu.any()
    else:
        assert solution.status == "optimal"


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("k", "bounded"), [(3, True), (4, False)])
def test_an_unbounded_relaxation_is_not_an_unbounded_problem(backend, k, bounded):
    rng = np.random.default_rng(0)
    factor = rng.standard_normal((3, 8))
    problem = checked_problem(factor.T @ factor, rng.standard_normal(8), k)
    if bounded:
        x, bound = prove(backend, problem)
        assert_proved(problem, x, bound, best_by_enumeration(problem)[0])
    else:
        with pytest.raises(UnboundedError):
            prove(backend, problem)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("noise", [1.0, 0.03])
def test_the_gap_is_relative_to_the_objective_with_its_constant(backend, noise):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((30, 10)) + rng.standard_normal((30, 1))
    y = 1e4 * (X[:, :2] @ [3.0, -1.0] + noise * rng.standard_normal(30))
    problem = replace(checked_problem(X.T @ X, 2 * X.T @ y, 4), constant=y @ y, floor=0.0)
    x, bound = prove(backend, problem)
    assert_proved(problem, x, bound, best_by_enumeration(problem)[0])


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_cutoff_never_lifts_the_bound_above_the_optimum(backend):
    problem = factor_problem(12, 3, kappa=1e3)
    best = best_by_enumeration(problem)[0]
    x, bound = prove(backend, problem, None, cutoff=0.9 * best)
    assert_proved(problem, x, bound, best)
    bound = prove(backend, problem, None, cutoff=1.1 * best)[1]
    assert 1.1 * best * (1 + 2e-6) <= bound <= best * (1 - 1e-8)


@cache
def too_hard_for_a_moment():
    """A problem, and an upper bound on its optimum from a search alone."""
    problem = factor_problem(100, 15, kappa=1e7)
    return problem, solve(problem, certify=False, effort=3).objective


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("seconds", [0.0, 0.01, 0.1, 0.5])
def test_the_bound_is_valid_under_any_time_limit(backend, seconds):
    problem, best = too_hard_for_a_moment()
    clock = Budget(seconds)
    x, bound = prove(backend, problem, budget=clock)
    assert bound <= best
    assert clock.timed_out
    assert x is None or problem.allows(x)

    solution = solve(problem, backend=backend, certify=True, effort=0, time_limit=seconds or 1e-6)
    assert solution.lower_bound <= best
    assert solution.status == "time_limit"


@pytest.mark.parametrize("backend", OUTSIDE)
def test_a_brief_proof_repeats_exactly_and_prints_nothing(backend, capfd):
    problem = factor_problem(70, 3)
    solve(problem, certify=False)
    capfd.readouterr()
    first, second = (solve(problem, backend=backend) for _ in range(2))
    assert first.status == "feasible"
    assert -np.inf < first.lower_bound == second.lower_bound
    assert solve(factor_problem(8, 2), backend=backend).status == "optimal"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("backend", OUTSIDE)
def test_incumbents_are_recorded_under_the_solvers_name(backend):
    solution = solve(factor_problem(30, 3), backend=backend, method="two_stage")
    seconds, objectives, stages = zip(*solution.history, strict=True)
    assert set(stages) == {backend}
    assert list(seconds) == sorted(seconds)
    assert objectives[-1] == pytest.approx(solution.objective)


@pytest.mark.parametrize("backend", OUTSIDE)
def test_ctrl_c_stops_the_solver(backend):
    problem = too_hard_for_a_moment()[0]
    before = set(threading.enumerate())

    clock = Budget()

    def press():
        if clock.elapsed() > 0.3:
            signal.raise_signal(signal.SIGINT)

    clock.on_poll = press
    with pytest.raises(KeyboardInterrupt):
        prove(backend, problem, budget=clock)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


@pytest.mark.parametrize(("p", "k"), [(100, 3), (100, 5), (100, 10), (500, 5)])
def test_two_stage_runs_the_papers_small_rows_on_gurobis_bundled_licence(shared, p, k):
    problem = factor_problem(p, k)
    solution = solve(problem, method="two_stage", backend="gurobi", time_limit=3)
    assert problem.allows(solution.x)
    assert set(solution.support) <= set(solution.kept)
    assert solution.status != "optimal"
    known = factor_reference().set_index(["kappa", "p", "k", "seed"]).loc[1e6, p, k, 0]
    slack = 1e-6 if solution.status == "feasible" else 0.5
    assert solution.objective <= known["best_in_kept"] * (1 - slack)


def test_gurobi_takes_100_unbounded_candidates_besides_the_excluded():
    sigma, mu = make_factor_problem(130, kappa=10.0)
    problem = checked_problem(sigma, mu, 1, exclude=range(30))
    x, bound = prove("gurobi", problem)
    assert_proved(problem, x, bound, -(mu**2 / (4 * sigma.diagonal()))[30:].max())


def test_gurobi_gets_a_large_factor_model_unexpanded(monkeypatch):
    sigma, mu = make_factor_problem(11, kappa=100.0, n_factors=3, form="factor")
    problem = checked_problem(sigma, mu, 3, **PAPER)
    best = best_by_enumeration(problem)[0]
    monkeypatch.setattr(gurobi, "_BUNDLED_CANDIDATES", 5)
    monkeypatch.delattr(Objective, "matrix")
    assert_proved(problem, *prove("gurobi", problem), best)


def test_too_many_candidates_for_the_licence_is_an_error_before_sigma_is_expanded(monkeypatch):
    problem = checked_problem(*make_factor_problem(5000, n_factors=2, form="factor"), 5)
    monkeypatch.delattr(LowRank, "_cross")
    try:
        prove("gurobi", problem, budget=Budget(0.0))
    except BackendError as error:
        assert all(part in str(error) for part in ("10010", "5000 candidates", '"native"'))
    else:
        pytest.skip("this Gurobi has a full licence")


def test_a_missing_licence_is_an_error(monkeypatch, tmp_path):
    (tmp_path / "gurobi.lic").write_text("not a licence\n")
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "gurobi.lic"))
    with pytest.raises(BackendError, match=r"12 candidates.*no valid licence.*GRB_LICENSE_FILE"):
        solve(factor_problem(12, 3), backend="gurobi")


@pytest.mark.parametrize(("backend", "package"), [("gurobi", "gurobipy"), ("scip", "pyscipopt")])
def test_a_missing_package_is_an_error(monkeypatch, backend, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(BackendError, match=f"12 candidates.*pip install {package}"):
        solve(factor_problem(12, 3), backend=backend)
