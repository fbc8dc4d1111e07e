"""The parts of the native proof, each made to work alone."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest

from skdash import DashSolver, solve
from skdash.core.problem.checks import checked_problem
from skdash.core.proof.trees import depth_first
from skdash.core.proof.trees.perspective import tree as perspective
from skdash.core.proof.trees.perspective.diagonal import largest_diagonal
from skdash.core.search.moves.columns.sensitivity import swap_costs
from skdash.core.solver import run
from skdash.datasets import make_factor_problem
from tests.oracle import best_by_enumeration, best_on_support, random_problem
from tests.proofs import incumbent_of

PAPER = {"lower": -0.3, "upper": 1.0, "budget": 1.0}


@cache
def solvable_problem(seed, **kinds):
    rng = np.random.default_rng([3, seed])
    while True:
        problem = random_problem(rng, p=10, k=int(rng.integers(3, 7)), **kinds)
        best = best_by_enumeration(problem)[0]
        if np.isfinite(best):
            return problem, best


def best_first(index, incumbent):
    return perspective.BestFirst(index, largest_diagonal(incumbent.problem, index), incumbent)


def assert_closes_at(best, problem, make_tree):
    """With no incumbent to start from, and with a valid bound all the way."""
    incumbent = incumbent_of(problem, None)
    search = make_tree(np.flatnonzero(~problem.exclude), incumbent)
    tolerance = 1e-8 * max(problem.scaling.value, abs(best))
    while search.is_open:
        search.advance(1e4)
        assert min(search.bound, incumbent.value) <= best + tolerance
    assert search.bound == np.inf
    assert incumbent.value == pytest.approx(best, abs=tolerance)


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("limit", ["none", "two tableaus", "no tableau"])
def test_the_depth_first_tree_equals_enumeration(monkeypatch, seed, limit):
    if limit == "two tableaus":
        monkeypatch.setattr(depth_first, "_MEMORY", 0)
    elif limit == "no tableau":
        monkeypatch.setattr(depth_first, "WIDEST_TABLEAU", 0)
    problem, best = solvable_problem(seed)
    assert_closes_at(best, problem, depth_first.DepthFirst.of)


def test_a_long_list_of_subsets_is_solved_a_slice_at_a_time(monkeypatch):
    # Tight bounds make the scan's own bound weak, so that it lists nearly every pair.
    monkeypatch.setattr(depth_first, "WIDEST_TABLEAU", 0)
    problem = checked_problem(*make_factor_problem(300, kappa=10), 40, lower=-0.01, upper=0.01)
    search = depth_first.DepthFirst.of(np.arange(300), incumbent_of(problem, None))
    for _ in range(5):
        before = search.work
        search.advance(2e7)
        assert search.work - before < 3e7


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("memory", [2**26, 0])
def test_the_perspective_tree_equals_enumeration(monkeypatch, seed, memory):
    if seed % 4 > 1:  # Most candidates are only priced.
        monkeypatch.setattr(perspective, "_NARROWEST_POOL", 1)
        monkeypatch.setattr(perspective, "_POOL_A_SLOT", 0.5)
    monkeypatch.setattr(perspective, "_MEMORY", memory)
    kinds = (
        {"sigma": ("definite", "correlated")}
        if seed % 2
        else {"sigma": ("factor", "singular"), "bounds": ("box", "tight_cap")}
    )
    problem, best = solvable_problem(seed, **kinds)
    assert_closes_at(best, problem, best_first)


@pytest.mark.parametrize(("p", "k", "gap"), [(500, 25, 0.02), (1500, 75, 0.01)])
def test_the_perspective_root_gives_a_useful_gap_where_no_tree_closes(p, k, gap):
    problem = checked_problem(*make_factor_problem(p, kappa=10), k, **PAPER)
    answer = run(problem, DashSolver(effort=0.2, certify=False)).solution
    root = best_first(np.arange(p), incumbent_of(problem, answer.x, gap_tol=0))
    root.advance(1e9)
    assert 0 < (answer.objective - root.bound) / abs(answer.objective) < gap


def test_a_loose_tolerance_still_reports_a_valid_bound():
    sigma, mu = make_factor_problem(60, kappa=1e3)
    exact = solve(sigma, mu, 6, **PAPER, solver=DashSolver(certify=True))
    loose = solve(sigma, mu, 6, **PAPER, solver=DashSolver(certify=True, effort=0, gap_tol=0.2))
    assert exact.status == loose.status == "optimal"
    assert exact.gap < 1e-9 < loose.gap <= 0.2
    assert loose.lower_bound <= exact.objective


@pytest.mark.parametrize("seed", range(8))
def test_the_best_few_are_those_of_enumeration(seed):
    rng = np.random.default_rng([4, seed])
    bounds = ("free", "long_only", "buy_in")
    problem = random_problem(rng, 8, 3, sigma="definite", bounds=bounds, rows="none", counts=False)
    problem = replace(problem, mu=problem.sigma.matvec(problem.scaling.columns * rng.random(8)))
    values = {}
    for size in range(4):
        for held in combinations(range(8), size):
            value, x = best_on_support(problem, held)
            values[(x != 0).tobytes()] = value
    outcome = run(problem, n_best=10)
    assert outcome.ranking_is_proved
    found = [problem.objective(x) for x in outcome.ranked]
    assert found == pytest.approx(sorted(values.values())[:10], rel=1e-8)


def test_swap_costs_are_those_of_solving_each_swap():
    problem = checked_problem(*make_factor_problem(12, kappa=1e3), 3, lower=0.1, budget=1)
    answer = run(problem).solution
    held = set(answer.support)
    costs = swap_costs(problem, answer.x)[0]
    for i in range(12):
        if i in held:
            moves = [held - {i}] + [held - {i} | {j} for j in set(range(12)) - held]
        else:
            moves = [held - {j} | {i} for j in held] + [held | {i}] * (len(held) < 3)
        best = min(best_on_support(problem, sorted(move))[0] for move in moves)
        assert costs[i] == pytest.approx(best - answer.objective, abs=1e-10)
