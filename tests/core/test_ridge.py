import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from skdash.core.filter import ridge
from skdash.core.filter.conjugate_gradients import OutOfTime
from skdash.core.problem.quadratic import Dense, LowRank
from skdash.core.runtime.budget import Budget

P, RANK = 240, 30


def make_sigma(kind, rng):
    """A Quadratic, and the same matrix built without it."""
    factor = rng.standard_normal((RANK, P)) / np.sqrt(RANK)
    specific = rng.uniform(0, 0.01, P) if kind.endswith("uneven") else np.zeros(P)
    if kind.startswith("sparse"):
        factor *= rng.random(factor.shape) < 0.3
        offset = np.ones(RANK), factor.mean(axis=0)
        sigma = LowRank(sparse.csc_array(factor), specific, offset)
        factor = factor - factor.mean(axis=0)
    else:
        sigma = LowRank(factor, specific)
    matrix = factor.T @ factor + np.diag(specific)
    return Dense(matrix) if kind.startswith("dense") else sigma, matrix


def filter_shifts(rng, size):
    t = np.full(size, 5 / size)
    for _ in range(14):
        yield 1e-6 * (1 / t**2 - 1)
        t *= 0.95
        t[rng.choice(20, 5, replace=False)] += 0.05


@pytest.fixture(params=["as it is", "as if large"])
def thresholds(request, monkeypatch):
    if request.param == "as if large":
        small = {"_KEEP_INVERSE": 101, "_CHEAP_GRAM": 0, "_TINY_GRAM": 0, "_CHUNK": 2000}
        small["_BAND"] = 48
        for name, value in small.items():
            monkeypatch.setattr(ridge, name, value)


@pytest.mark.usefixtures("thresholds")
@pytest.mark.parametrize("size", [P, P - 7, 110, 25])
@pytest.mark.parametrize("screening", [False, True])
@pytest.mark.parametrize(
    "kind", ["dense", "dense uneven", "factor", "factor uneven", "sparse", "sparse uneven"]
)
def test_solutions_equal_numpys_along_the_filters_shifts(kind, screening, size):
    rng = np.random.default_rng(0)
    sigma, matrix = make_sigma(kind, rng)
    index = np.sort(rng.choice(P, size, replace=False))
    matrix = matrix[np.ix_(index, index)]
    solver = ridge.ridge_for(sigma, index, screening=screening)
    rhs = np.column_stack([matrix @ rng.standard_normal(size), np.ones(size), np.zeros(size)])
    np.testing.assert_allclose(solver.matvec(rhs), matrix @ rhs, atol=1e-10)
    assert solver.smallest_eigenvalue() <= np.linalg.eigvalsh(matrix)[0] + 1e-12
    for shift in filter_shifts(rng, size):
        expected = np.linalg.solve(matrix + np.diag(shift), rhs)
        error = np.abs(solver.factorise(shift)(rhs) - expected)
        assert (error <= 2e-5 * np.abs(expected).max(axis=0)).all()


@pytest.mark.parametrize(("screening", "tolerance"), [(False, 1e-7), (True, 0.05)])
def test_a_large_sparse_factor_is_solved_by_iteration(monkeypatch, screening, tolerance):
    monkeypatch.setattr(ridge, "_SPARSE_RANK", 10)
    rng = np.random.default_rng(1)
    sigma, matrix = make_sigma("sparse uneven", rng)
    solver = ridge.ridge_for(sigma, np.arange(P), screening=screening)
    assert isinstance(solver, ridge._Iterative)
    rhs = matrix @ rng.standard_normal((P, 2))
    for shift in filter_shifts(rng, P):
        expected = np.linalg.solve(matrix + np.diag(shift), rhs)
        error = np.abs(solver.factorise(shift)(rhs) - expected).max()
        assert error <= tolerance * np.abs(expected).max()


@pytest.mark.parametrize("kind", ["dense", "factor"])
def test_a_singular_matrix_needs_no_shift(kind):
    rng = np.random.default_rng(2)
    sigma, matrix = make_sigma(kind, rng)
    rhs = matrix @ rng.standard_normal((P, 1))
    solution = ridge.ridge_for(sigma, np.arange(P)).factorise(np.zeros(P))(rhs)
    np.testing.assert_allclose(matrix @ solution, rhs, atol=1e-2)


def test_a_wide_factor_is_not_copied_to_leave_out_a_column():
    rng = np.random.default_rng(3)
    factor = rng.standard_normal((200, 80_000))
    sigma, index = LowRank(factor, np.zeros(80_000)), np.arange(1, 80_000)
    tracemalloc.start()
    ridge.ridge_for(sigma, index).factorise(np.ones(len(index)))(np.ones((len(index), 2)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < factor.nbytes / 2


def test_the_clock_stops_a_gram_product():
    sigma, _ = make_sigma("factor", np.random.default_rng(4))
    with pytest.raises(OutOfTime):
        ridge.ridge_for(sigma, np.arange(P), budget=Budget(0.0)).factorise(np.ones(P))


@pytest.mark.parametrize(("shift", "tolerance"), [(0.1, 1e-3), (1e-6, 2e-5)])
def test_single_precision_is_used_only_where_it_can_rank(monkeypatch, shift, tolerance):
    monkeypatch.setattr(ridge, "_COSTLY_GRAM", 0)
    rng = np.random.default_rng(0)
    sigma, matrix = make_sigma("factor", rng)
    rhs = matrix @ rng.standard_normal((P, 1))
    solve = ridge.ridge_for(sigma, np.arange(P), screening=True).factorise(np.full(P, shift))
    expected = np.linalg.solve(matrix + shift * np.eye(P), rhs)
    assert np.abs(solve(rhs) - expected).max() <= tolerance * np.abs(expected).max()
