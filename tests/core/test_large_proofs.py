"""What a proof does on a large problem: in miniature against enumeration, and then at size."""

import os
import threading
import tracemalloc
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext

import numpy as np
import pytest
from joblib import parallel_config
from scipy import sparse

from benchmarks.synthetic import SparseModel
from skdash import DashSolver, DashSubsetRegressor, FactorCovariance, solve, subset_path
from skdash.core.outer import all_sizes
from skdash.core.problem.checks import checked_problem
from skdash.core.proof import driver, schedule, team
from skdash.core.proof.trees import columns
from skdash.core.proof.trees.depth_first import DepthFirst
from skdash.core.proof.trees.perspective import pool, tuning
from skdash.core.proof.trees.perspective.diagonal import largest_diagonal
from skdash.core.proof.trees.perspective.shortlist import ShortlistTree
from skdash.core.proof.trees.perspective.tree import BestFirst
from skdash.core.runtime.budget import Budget
from skdash.core.solver import run
from skdash.datasets import make_factor_problem
from tests.cluster import two_workers
from tests.draws import batches, check_each, in_miniature
from tests.oracle import best_by_enumeration, random_problem
from tests.proofs import incumbent_of

PAPER = {"lower": -0.3, "upper": 1.0, "budget": 1.0}


def check(seed):
    """Each tree, shared out, has a true bound after every round and closes at the best."""
    rng = np.random.default_rng([12, seed])
    best = np.inf
    while not np.isfinite(best):
        problem = random_problem(rng, p=int(rng.integers(6, 10)), k=int(rng.integers(2, 6)))
        best = best_by_enumeration(problem)[0]
    index, tolerance = (
        np.flatnonzero(~problem.exclude),
        1e-8 * max(problem.scaling.value, abs(best)),
    )
    start = run(problem, DashSolver(effort=0, certify=False)).solution.x if seed % 2 else None

    def assert_true(tree, incumbent):
        with team.turns(incumbent.budget) as advance:
            while tree.is_open:
                advance(tree, work)
                assert min(tree.bound, incumbent.value) <= best + tolerance

    with in_miniature(rng):
        work, diagonal = 10 ** rng.uniform(3.5, 7), largest_diagonal(problem, index)
        for make in (DepthFirst.of, lambda index, best: BestFirst(index, diagonal, best)):
            incumbent = incumbent_of(problem, start, budget=Budget(n_jobs=2))
            tree = make(index, incumbent)
            if getattr(tree, "can_bound", True):
                assert_true(tree, incumbent)
                assert (tree.bound, incumbent.value) == (np.inf, pytest.approx(best, abs=tolerance))
        if tree.prices is not None:
            # An incumbent that is not the best leaves the shortlist something to get wrong.
            # Prices hold only below the cutoff of their time, so their bound can pass the best.
            above = best + rng.random() * abs(best - tree.prices.bound)
            incumbent = incumbent_of(problem, cutoff=above, budget=Budget(n_jobs=2))
            tree = BestFirst(index, diagonal, incumbent)
            while tree.is_open and not tree.prices:
                tree.advance(1)
            assert_true(ShortlistTree(tree.prices, index, diagonal, incumbent), incumbent)


@pytest.mark.parametrize("seeds", batches(50), ids=str)
def test_trees_in_miniature_equal_enumeration(seeds):
    check_each(check, seeds)


@pytest.mark.parametrize("condition", [3, 1e3, 1e14])
def test_an_estimated_diagonal_leaves_sigma_semidefinite(condition):
    rng = np.random.default_rng(0)
    basis, units = np.linalg.qr(rng.standard_normal((260, 260)))[0], 2 ** rng.uniform(-1, 1, 260)
    matrix = (basis * np.geomspace(1, condition, 260)) @ basis.T * np.outer(units, units)
    diagonal = largest_diagonal(checked_problem(matrix, np.zeros(260), 5), np.arange(260))
    values = np.linalg.eigvalsh(matrix - np.diag(diagonal))
    assert values[0] > -1e-15 * values[-1]
    assert condition > 1e3 or diagonal.mean() > 0.04 * np.linalg.eigvalsh(matrix)[0]


def planted(n, p, rho=0.5, snr=5):
    return SparseModel.evenly_spaced(p, 10, rho, snr).draw(n, np.random.default_rng(0))


def test_an_easy_tall_problem_is_proved_by_default():
    solution = DashSubsetRegressor(10).fit(*planted(4000, 600)).solution_
    assert solution.status == "optimal"
    assert list(solution.support) == list(np.linspace(0, 599, 10).astype(int))


def test_a_default_fit_has_a_useful_gap_on_a_large_factor_model():
    rng = np.random.default_rng(0)
    sigma = FactorCovariance(rng.normal(0, 0.01, (8000, 10)), rng.uniform(1e-4, 4e-4, 8000))
    assert solve(sigma, rng.normal(0, 1e-4, 8000), 40, lower=0, budget=1).gap < 0.05


def test_a_wide_sparse_fit_is_proved_in_linear_memory():
    rng = np.random.default_rng(0)
    X = sparse.random_array((2000, 12_000), density=0.005, rng=rng, format="csc")
    y = X[:, :8] @ np.ones(8) + 0.02 * rng.standard_normal(2000)
    tracemalloc.start()
    model = DashSubsetRegressor(8, alpha=2.0, solver=DashSolver(certify=True)).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (model.solution_.status, list(model.solution_.support)) == ("optimal", list(range(8)))
    assert peak < 8 * 12_000**2 / 5


@pytest.mark.parametrize(("limit", "status"), [(None, "optimal"), (1.5e8, "time_limit")])
def test_a_tall_sparse_fit_takes_its_diagonal_from_the_gram_matrix_if_that_fits(limit, status):
    rng = np.random.default_rng(0)
    X = sparse.random_array((30_000, 4100), density=0.002, rng=rng, format="csc")
    y = X[:, :8] @ np.ones(8) + 0.02 * rng.standard_normal(30_000)
    solver = DashSolver(certify=True, memory_limit=limit, time_limit=limit and 0.5)
    assert DashSubsetRegressor(8, solver=solver).fit(X, y).solution_.status == status


def test_the_bar_shows_the_gap(capsys):
    solver = DashSolver(certify=True, time_limit=0.8, effort=0, verbose=True)
    solve(*make_factor_problem(500, kappa=10), 25, solver=solver, **PAPER)
    assert "%" in capsys.readouterr().err.partition(", gap ")[2]


def proofs(n_jobs):
    """A portfolio and a path, neither of which the search alone gets right or the root closes."""
    solver = DashSolver(certify=True, effort=0, n_jobs=n_jobs)
    portfolio = solve(*make_factor_problem(90, kappa=1e4), 5, solver=solver, **PAPER)
    path = subset_path(*planted(60, 43, 0.8, 1), [4, 8, 12], solver=solver)
    solutions = [portfolio, *path.solutions]
    assert {solution.status for solution in solutions} == {"optimal"}
    return [solution.x.tolist() for solution in solutions]


@pytest.fixture
def rounds(monkeypatch):
    """Shares every proof out from its start, and lists the rounds that had several parts."""
    counts, inner = [], team._Team._run
    monkeypatch.setattr(team, "_ALONE", 0)
    monkeypatch.setattr(columns, "_HEAD_START", 0)
    monkeypatch.setattr(driver, "TURN", 2e7)
    monkeypatch.setattr(schedule, "TURN", 2e7)
    monkeypatch.setattr(all_sizes, "_HEAD_START", 1e6)
    monkeypatch.setattr(all_sizes, "TURN", 1e7)
    monkeypatch.setattr(tuning, "_WIDEST", 0)

    def counted(self, parts, work):
        counts.extend([(type(part), len(parts)) for part in parts[1:2]])
        return inner(self, parts, work)

    monkeypatch.setattr(team._Team, "_run", counted)
    return counts


def lose_a_worker(monkeypatch, folder):
    """The first part that another process takes ends that process."""
    inner, parent = team._turn, os.getpid()

    def turn(part, work):
        if os.getpid() != parent and not os.listdir(folder):
            (folder / str(os.getpid())).touch()
            os._exit(1)
        return inner(part, work)

    monkeypatch.setattr(team, "_turn", turn)


def test_threads_give_the_serial_answer(rounds):
    assert proofs(1) == proofs(2)
    assert len({kind for kind, _ in rounds}) >= 2


def test_processes_give_the_same_rounds_though_one_is_lost(rounds, monkeypatch, tmp_path):
    on_threads, expected = proofs(2), rounds.copy()
    lose_a_worker(monkeypatch, tmp_path)
    with parallel_config(backend="loky"):
        assert proofs(2) == on_threads
    assert rounds == 2 * expected
    assert os.listdir(tmp_path)


def test_dask_gives_the_same_rounds_though_a_worker_is_lost(rounds, monkeypatch, tmp_path):
    on_threads, expected = proofs(2), rounds.copy()
    lose_a_worker(monkeypatch, tmp_path)
    with two_workers(), parallel_config(backend="dask"):
        assert proofs(2) == on_threads
    assert rounds == 2 * expected
    assert os.listdir(tmp_path)


def test_a_proof_that_keeps_losing_workers_goes_on_alone(rounds, monkeypatch):
    def broken(calls):
        raise BrokenExecutor

    expected = proofs(2)
    monkeypatch.setattr(team, "workers", lambda jobs: nullcontext(broken))
    with pytest.warns(RuntimeWarning, match="lower n_jobs"):
        assert proofs(2) == expected


def test_a_long_decomposition_is_left_when_the_time_ends(monkeypatch):
    sigma, mu = make_factor_problem(30, kappa=10, seed=0)
    problem, index = checked_problem(sigma, mu, 5, **PAPER), np.arange(30)
    best = solve(sigma, mu, 5, solver=DashSolver(certify=True), **PAPER).objective
    clock, may_end, has_ended = Budget(), threading.Event(), threading.Event()
    tree = BestFirst(index, largest_diagonal(problem, index), incumbent_of(problem, budget=clock))

    def slowly(matrix, eigh=np.linalg.eigh):
        clock.stop()
        may_end.wait(30)
        has_ended.set()
        return eigh(matrix)

    monkeypatch.setattr(pool, "_LONG", 0)
    monkeypatch.setattr(np.linalg, "eigh", slowly)
    tree.advance(np.inf)
    was_left = not has_ended.is_set()
    may_end.set()
    assert has_ended.wait(30)
    assert was_left
    assert tree.is_open
    assert tree.bound <= best
