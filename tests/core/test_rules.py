"""Single candidates under rules on the choice, against enumeration."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from skdash import DashSolver, DashSubsetRegressor
from skdash.core import Rule, run
from skdash.core.outer.slack import Relaxations
from skdash.core.problem.checks import checked_problem
from skdash.core.proof.trees.perspective.diagonal import largest_diagonal
from skdash.core.proof.trees.perspective.tree import BestFirst
from skdash.core.solution import GAP_FLOOR
from skdash.exceptions import InfeasibleError, UnboundedError
from tests.draws import batches, check_each, in_miniature
from tests.oracle import best_on_support, random_problem
from tests.proofs import incumbent_of, prove
from tests.selection.test_group_tree import meets, problem_of, random_rules


def ruled(problem, *rules):
    return problem.with_selection(replace(problem.selection, rules=rules))


def rule(name, rows, low, high):
    matrix = sparse.csr_array(np.atleast_2d(rows).astype(float))
    return Rule(name, matrix, *(np.full(matrix.shape[0], float(end)) for end in (low, high)))


def with_random_rules(rng, problem):
    """A least count is kept only where each of its members has a buy-in."""
    rules = []
    for one in random_rules(rng, problem.size):
        can_be_zero = one.matrix @ ~problem.has_buy_in > 0
        rules.append(replace(one, lower=np.where(can_be_zero, one.lower.clip(max=0), one.lower)))
    return ruled(problem, *rules)


def allowed_subsets(problem):
    selection, everyone = problem.selection, np.arange(problem.size)
    for size in range(selection.min_k, problem.k + 1):
        for chosen in combinations(everyone[~problem.exclude], size):
            held = np.isin(everyone, chosen)
            if held[problem.include].all() and meets(selection.rules, held):
                yield list(chosen)


@cache
def case(seed):
    rng = np.random.default_rng([24, seed])
    bounds = ("buy_in", "signed_buy_in") if seed % 2 else None
    problem = with_random_rules(rng, random_problem(rng, max_p=8, bounds=bounds))
    values = [best_on_support(problem, held)[0] for held in allowed_subsets(problem)]
    return problem, min(values, default=np.inf)


def assert_right(problem, x, bound, best, *, is_proved=True):
    size = max(abs(best), GAP_FLOOR * problem.scaling.value)
    assert problem.allows(x) and meets(problem.selection.rules, (x != 0) | problem.include)
    assert bound <= best + 1e-7 * size
    assert problem.objective(x) >= best - 1e-6 * size
    if is_proved:
        assert problem.objective(x) <= best + 2e-6 * size and bound >= best - 3e-6 * size


@pytest.mark.parametrize(
    ("backend", "seeds"),
    [("native", seeds) for seeds in batches(100)]
    + [(name, seeds) for name in ("gurobi", "scip") for seeds in batches(25)],
    ids=str,
)
def test_a_solve_equals_enumeration(backend, seeds):
    def check(seed):
        (problem, best), rng = case(seed), np.random.default_rng(seed)
        solver = DashSolver(backend=backend, certify=True, effort=rng.choice([0, 0.01]), n_jobs=2)
        if best == np.inf and seed % 5:  # Naming a clash is slow.
            return
        if np.isinf(best):
            with pytest.raises(InfeasibleError if best > 0 else UnboundedError):
                run(problem, solver)
            return
        with in_miniature(rng):
            found = run(problem, solver).solution
        assert found.status == "optimal"
        assert_right(problem, found.x, found.lower_bound, best)

    check_each(check, seeds)


@pytest.mark.parametrize("seeds", batches(100), ids=str)
def test_each_tree_alone_equals_enumeration(seeds):
    def check(seed):
        problem, best = case(seed)
        if best == -np.inf or not problem.selection.may_be_feasible or problem.exclude.all():
            return
        index, incumbent = np.flatnonzero(~problem.exclude), incumbent_of(problem)
        with in_miniature(np.random.default_rng(seed)):
            tree = BestFirst(index, largest_diagonal(problem, index, bool), incumbent)
            proofs = [prove("native", problem)]
            if tree.can_bound:
                tree.advance(np.inf)
                proofs.append((incumbent.x, min(tree.bound, incumbent.value)))
        for x, bound in proofs:
            assert (x is None) == (best == np.inf)
            if x is not None:
                assert_right(problem, x, bound, best)

    check_each(check, seeds)


@pytest.mark.parametrize("seeds", batches(50), ids=str)
def test_the_search_alone_reaches_the_optimum(seeds):
    def check(seed):
        problem, best = case(seed)
        if np.isfinite(best):
            found = run(problem, DashSolver(certify=False, effort=0.3)).solution
            assert_right(problem, found.x, found.lower_bound, best, is_proved=False)
            reached.append(problem.gap(found.x, best) < 1e-5)

    reached = []
    check_each(check, seeds)
    assert np.mean(reached) > 0.95


@pytest.mark.parametrize("seeds", batches(50), ids=str)
def test_the_best_few_regressions_equal_enumeration(seeds):
    def check(seed):
        rng = np.random.default_rng([25, seed])
        n, p, k = int(rng.integers(12, 30)), 9, int(rng.integers(1, 6))
        X = rng.normal(size=(n, p)) + rng.choice([0, 1, 1e5]) * rng.normal(size=(n, 1))
        y = X[:, :4] @ rng.normal(size=4) + rng.normal(size=n)
        X, alpha = X * 10 ** rng.uniform(-3, 3, p), rng.choice([0, 0, 3])
        problem = problem_of(lambda: DashSubsetRegressor(k, alpha=alpha).fit(X, y))
        problem = with_random_rules(rng, problem)
        A = np.vstack([X - X.mean(axis=0), alpha**0.5 * np.eye(p)])
        b = np.append(y - y.mean(), np.zeros(p))

        def value(held):
            basis = np.linalg.qr(A[:, held])[0]
            return np.sum((b - basis @ (basis.T @ b)) ** 2)

        values = sorted(map(value, allowed_subsets(problem)))
        if not values:
            return
        with in_miniature(rng):
            alone = prove("native", problem)
            outcome = run(problem, DashSolver(certify=True, effort=0, n_jobs=2), n_best=2)
        assert outcome.solution.status == "optimal"
        for x in (alone.x, *outcome.ranked):
            assert meets(problem.selection.rules, x != 0)
        found = [value(x != 0) for x in (alone.x, *outcome.ranked)]
        assert found == pytest.approx(values[:1] + values[:2], rel=3e-6)

    check_each(check, seeds)


def test_the_search_trades_one_costly_candidate_for_two_cheap_ones():
    gains, costs = np.r_[10.0, 6, 6, np.full(30, 0.1)], np.r_[10.0, 5, 5, np.ones(30)]
    problem = checked_problem(np.eye(33), 2 * gains**0.5, 5)
    problem = ruled(problem, rule("max_cost", costs, -np.inf, 10))
    assert run(problem, DashSolver(certify=False)).solution.objective == pytest.approx(-12)


def test_a_rule_that_does_not_bind_keeps_the_plain_proof(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 300))
    y = X[:, :10].sum(axis=1) + rng.normal(size=1000)
    plain = problem_of(lambda: DashSubsetRegressor(10).fit(X, y))
    outcomes, search = [], Relaxations.search
    monkeypatch.setattr(
        Relaxations, "search", lambda *given: outcomes.append(search(*given)) or outcomes[-1]
    )
    found = run(ruled(plain, rule("conflicts", np.arange(300) >= 9, -np.inf, 1))).solution
    assert outcomes == [True] and found.status == "optimal"
    assert found.objective == pytest.approx(run(plain).solution.objective)


def test_a_conflict_may_be_all_that_bounds_a_problem():
    problem = checked_problem([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]], [2.0, 4, 2], 3)
    found = run(ruled(problem, rule("conflicts", [1, 1, 0], -np.inf, 1))).solution
    assert found.status == "optimal" and found.x == pytest.approx([0, 2, 1])


def test_a_clash_names_the_rules_in_it():
    problem = checked_problem(np.eye(4), np.ones(4), 3, lower=0.1)
    rules = rule("counts", [1, 1, 0, 0], 2, 2), rule("max_cost", [3, 4, 1, 1], -np.inf, 6)
    with pytest.raises(
        InfeasibleError, match=r"hold: counts \(exactly 2\); max_cost \(at most 6\)"
    ):
        run(ruled(problem, rule("conflicts", [0, 0, 1, 1], -np.inf, 1), *rules))


def test_a_least_count_needs_a_buy_in():
    problem = checked_problem(np.eye(3), np.ones(3), 2)
    with pytest.raises(ValueError, match="A minimum in counts needs bounds that exclude 0"):
        run(ruled(problem, rule("counts", [1, 1, 0], 1, 2)))
