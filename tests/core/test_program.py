"""A new rule on the choice reaches HiGHS, Gurobi and SCIP through the one `Program`."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from skdash import DashSolver, DashSubsetRegressor
from skdash.core.feasibility import first_feasible
from skdash.core.problem.checks import checked_problem
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.pieces import Pieces
from skdash.core.problem.program import TradingProgram
from skdash.core.problem.selection import Rule
from skdash.core.problem.trading import Trading
from skdash.core.proof import outside
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.incumbent import Incumbent
from skdash.exceptions import BackendError, InfeasibleError
from tests.oracle import best_on_support
from tests.proofs import incumbent_of

OUTSIDE = ["gurobi", "scip"]
INF = np.inf


def rule(name, rows, lower=-INF, upper=INF):
    matrix = sparse.csr_array(np.atleast_2d(rows).astype(float))
    return Rule(name, matrix, np.full(matrix.shape[0], lower), np.full(matrix.shape[0], upper))


def with_rules(problem, *rules):
    return problem.with_selection(replace(problem.selection, rules=rules))


def random_rules(rng, p):
    """Costs in any unit, and two conflicts."""
    unit = 10.0 ** rng.choice([-12, 0, 12])
    pairs = [np.isin(np.arange(p), rng.choice(p, 2, replace=False)) for _ in range(2)]
    return (
        rule("costs", unit * rng.uniform(1, 3, p), upper=unit * rng.uniform(2.5, 6)),
        rule("conflicts", pairs, upper=1.0),
    )


def allowed_subsets(problem):
    everyone = np.arange(problem.size)
    for size in range(problem.k + 1):
        for held in combinations(everyone, size):
            if problem.selection.allows(np.isin(everyone, held)):
                yield np.array(held, dtype=np.intp)


def proved_outside(backend, problem, start=None):
    incumbent = incumbent_of(problem, start)
    assert outside.prove(backend, incumbent, brief=False)
    return incumbent


def assert_is_optimal(incumbent, best):
    if best == INF:
        assert (incumbent.x, incumbent.bound) == (None, INF)
        return
    assert incumbent.problem.allows(incumbent.x)
    assert incumbent.value == pytest.approx(best, rel=1e-6)
    assert best - 2e-6 * abs(best) <= incumbent.bound <= best + 1e-8 * abs(best)


@pytest.mark.parametrize("trades", [False, True], ids=["plain", "trading"])
@pytest.mark.parametrize("seed", range(6))
def test_rules_on_a_quadratic_problem_agree_with_enumeration(seed, trades):
    rng = np.random.default_rng(seed)
    factor = rng.standard_normal((9, 6))
    bounds = {"lower": 0.0, "upper": 0.5} if seed % 2 else {}
    problem = checked_problem(factor.T @ factor, rng.standard_normal(6), 3, budget=1.0, **bounds)
    problem = with_rules(problem, *random_rules(rng, 6))
    values = [best_on_support(problem, held)[0] for held in allowed_subsets(problem) if len(held)]
    best = min(values, default=INF)
    if trades:  # Terms that cannot bind, so the optimum stays.
        problem = replace(problem, trading=replace(Trading.none(6), previous=np.full(6, 1 / 6)))
    for backend in OUTSIDE:
        assert_is_optimal(proved_outside(backend, problem), best)
    if best == INF:
        with pytest.raises(InfeasibleError, match="costs"):
            first_feasible(problem, Budget())
    else:
        found = first_feasible(problem, Budget())
        assert problem.selection.allows(found != 0 if trades else np.isin(np.arange(6), found))


def group_problem(monkeypatch, responses, **options):
    """The problem that a regressor states to the core."""
    rng, stated, original = np.random.default_rng(responses), [], Incumbent.__init__
    X = rng.standard_normal((40, 9))
    y = X @ rng.standard_normal((9, responses)) + rng.standard_normal((40, responses))

    def record(self, problem, *arguments):
        stated.append(problem)
        original(self, problem, *arguments)

    options |= {"feature_groups": [0, 0, 1, 2, 2, 2, 3, 4, 5], "solver": DashSolver(effort=0)}
    with monkeypatch.context() as patch:
        patch.setattr(Incumbent, "__init__", record)
        DashSubsetRegressor(3, **options).fit(X, y.squeeze())
    return next(problem for problem in stated if isinstance(problem, GroupProblem))


@pytest.mark.parametrize("backend", OUTSIDE)
@pytest.mark.parametrize("responses", [1, 2])
@pytest.mark.parametrize("options", [{}, {"requires": {2: 3}, "alpha": 1.0}, {"positive": True}])
def test_rules_on_groups_agree_with_enumeration(monkeypatch, backend, responses, options):
    def least(problem):
        closed = map(problem.selection.requirements.closure, allowed_subsets(problem))
        return min(map(problem.answer, closed), key=problem.objective)

    free = group_problem(monkeypatch, responses, **options)
    costs = rule("costs", free.groups.sizes, upper=4.0)
    problem = with_rules(free, costs, rule("conflicts", least(free), upper=1.0))
    best = problem.objective(least(problem))
    assert best > free.objective(least(free))
    for start in (None, problem.answer(np.array([5]))):
        assert_is_optimal(proved_outside(backend, problem, start), best)


def test_an_outside_bound_on_a_sum_of_squares_is_not_taken_for_a_score(monkeypatch):
    problem = replace(group_problem(monkeypatch, 1), score=lambda v, _: np.log(v), floor=-INF)
    incumbent = incumbent_of(problem, problem.answer(np.array([5])))
    assert not outside.prove("scip", incumbent, brief=False)
    assert incumbent.bound == -INF


@pytest.mark.parametrize("trades", [False, True], ids=["plain", "trading"])
def test_a_rule_tells_equal_candidates_apart_and_is_named_in_a_clash(trades):
    p, trading = 60, Trading.none(60) if trades else None
    problem = checked_problem(np.eye(p), np.zeros(p), 2, lower=0.0, upper=0.5, budget=1.0)
    problem, costs = replace(problem, trading=trading), np.where(np.arange(p) < p - 2, 5.0, 1.0)
    harmless = rule("conflicts", np.arange(p) < 2, upper=1.0)
    found = first_feasible(with_rules(problem, rule("costs", costs, upper=2.0), harmless), Budget())
    assert (np.flatnonzero(found) if trades else found).tolist() == [p - 2, p - 1]

    # HiGHS takes this for met, within its tolerance.
    with pytest.raises(InfeasibleError, match=r"costs \(at most 1.9999999\); the budget") as caught:
        tight = rule("costs", costs, upper=2 - 1e-7)
        first_feasible(with_rules(problem, tight, harmless), Budget())
    assert "conflicts" not in str(caught.value)


@pytest.mark.parametrize("seed", [123, 295, 320, 343])
def test_costs_that_differ_by_the_tolerance_of_highs_prove_no_clash(seed):
    """With its presolve, HiGHS calls each of these infeasible."""
    rng = np.random.default_rng(seed)
    costs = rng.integers(1, 4, 7) * (1 + rng.choice([0, 1e-7, 1e-6, 1e-8, -1e-7], 7))
    costs *= 10.0 ** rng.integers(-6, 6)
    most = costs[rng.choice(7, 3, replace=False)].sum() * (1 + rng.choice([0, 1e-7, -1e-7, -1e-6]))
    limit = rule("costs", costs, rng.choice([-INF, most, most * (1 - 1e-7)]), most)
    problem = checked_problem(np.eye(7), rng.random(7), 3, lower=0.2, upper=0.4, budget=1.0)
    problem = with_rules(problem, limit)
    assert limit.holds(np.isin(np.arange(7), first_feasible(problem, Budget())))
    assert limit.holds(first_feasible(replace(problem, trading=Trading.none(7)), Budget()) != 0)


def test_a_rule_that_a_weight_of_zero_meets_proves_no_clash():
    problem = checked_problem(np.eye(2), np.zeros(2), 2, lower=0.0, upper=1.0)
    problem = with_rules(replace(problem, trading=Trading.none(2)), rule("any", [1, 1], lower=1.0))
    with pytest.raises(BackendError, match="no least position"):
        first_feasible(problem, Budget())


@pytest.mark.parametrize("bound", [1.0, 1e5, INF])
def test_a_feasible_answer_is_a_point_of_a_program_with_no_large_link(bound):
    previous, x = np.array([0.5, -0.2, 0.0, 0.7]), np.array([0.9, -0.2, -0.6, 0.0])
    trading = Trading(previous, np.array([0.1, 0.0, 0.1, 0.0]), np.full(4, 0.1), max_trades=3)
    problem = checked_problem(np.eye(4), np.ones(4), 3, lower=-bound, upper=bound)
    program = TradingProgram(Pieces(replace(problem, trading=trading)), 256.0)
    assert abs(program.matrix[:, program.choices]).max() <= 256.0
    assert bool(len(program.pairs)) == (bound > 1)

    point = program.point(*program.known_at(x))
    activity = program.matrix @ point
    assert np.all((program.low - 1e-12 <= activity) & (activity <= program.high + 1e-12))
    assert np.all((program.least <= point) & (point <= program.most))
    assert not (point[program.pairs[:, 0]] * (1 - point[program.pairs[:, 1]])).any()
    assert program.x(point) == pytest.approx(x)


def test_a_grace_period_outlasts_the_time_limit_but_not_a_stop():
    assert not Budget(0.0).grace(100.0).part(50.0).expired()
    assert Budget().grace(0.0).expired()
    budget = Budget()
    grace = budget.grace(100.0)
    budget.stop()
    assert grace.expired()
