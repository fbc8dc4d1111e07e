"""The trees for trading terms against enumeration, their workers, and the presolve of limits."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal

from skdash import DashPortfolio, DashSolver
from skdash.core.kernels.ceilings import at_level
from skdash.core.kernels.sides import Book as Layout
from skdash.core.kernels.sides import solve_on_sides
from skdash.core.problem.pieces import Pieces, without_kinks
from skdash.core.problem.redundancy import without_redundant_limits
from skdash.core.proof import team
from skdash.core.proof.trees.side_forest import SideForest
from skdash.core.proof.trees.sides import Sides, memory_needed
from skdash.core.runtime.budget import Budget
from skdash.exceptions import InfeasibleError
from tests.draws import batches, check_each, in_miniature
from tests.portfolio.test_trading import fitted, solved
from tests.proofs import incumbent_of, prove

pytestmark = pytest.mark.filterwarnings("ignore:The portfolio is empty", "ignore:. has .* returns")


def answers(problem):
    """The optimum on each choice of sides that is feasible, the best first."""
    pieces = Pieces(problem)
    choices = map(np.array, product(*map(np.flatnonzero, pieces.allowed)))
    found = [solve_on_sides(problem, c[: problem.size]) for c in choices if pieces.within_counts(c)]
    return sorted((x for x in found if x is not None and problem.allows(x)), key=problem.objective)


def drawn(seed, solved=solved):
    """A problem with trading terms, its optimum and a poor answer; None if the draw has none.

    The optimum is Clarabel's. Under a ceiling on risk the problem is that of a level, which has
    penalties, and the optimum is from the enumeration of its sides.
    """
    book, arguments, best = solved(seed)
    if best == np.inf or book["objective"] == "max_sharpe":
        return None
    model = fitted(book, arguments, effort=0, certify=False)
    problem = model._record.problem()
    if problem.risk is not None:
        problem = at_level(problem, problem.objective(model.weights_))
        found = answers(problem)
        return (problem, problem.objective(found[0]), found[-1]) if found else None
    if problem.trading is None:
        return None
    try:
        poor = prove("native", replace(problem, mu=-problem.mu - problem.scale, floor=-np.inf)).x
    except ValueError:  # That objective may be unbounded.
        poor = None
    return problem, best, poor


def check_bounds(seed, solved=solved):
    if (draw := drawn(seed, solved)) is None:
        return
    (problem, best, poor), rng = draw, np.random.default_rng(seed)
    tolerance = 2e-6 * abs(best) + 1e-8 * problem.scale
    for start, kind in product((None, poor), ("largest diagonal", "no diagonal", "sides")):
        with in_miniature(rng):
            incumbent = incumbent_of(problem, start, budget=Budget(n_jobs=2))
            forest = SideForest(incumbent, brief=False)
            is_perspective = kind != "sides"
            if is_perspective:
                planted = forest.perspective(strongest=kind == "largest diagonal")
            else:
                planted = forest.enumeration()
            trees = [planted.tree] if planted else []
            with team.turns(incumbent.budget) as advance:
                while trees and trees[0].is_open:
                    for tree in trees:
                        advance(tree, 10 ** rng.uniform(4, 7))
                        assert min(tree.bound, incumbent.value) <= best + tolerance
                    if is_perspective and (companion := forest.companion(trees[0])):
                        trees.append(companion)
            if trees and trees[0].bound == np.inf:
                assert problem.allows(incumbent.x)
                assert incumbent.value == pytest.approx(best, abs=tolerance)


@pytest.mark.parametrize("seeds", batches(25), ids=str)
def test_each_tree_has_a_true_bound_at_every_stage(seeds):
    check_each(check_bounds, seeds)


def check_presolve(seed, solved=solved):
    """A limit is put just below what the worst answer uses of it, so it has to stay."""
    if (draw := drawn(seed, solved)) is None or draw[2] is None:
        return
    problem, _, x = draw
    trading = problem.trading
    limits = [replace(c, most=c.value(x, trading.previous) - 1e-9) for c in trading.limits]
    tight = replace(trading, limits=tuple(limits), max_trades=trading.trades(x) - 1)
    problem = replace(problem, trading=tight)
    assert without_redundant_limits(problem) is problem


@pytest.mark.parametrize("seeds", batches(15), ids=str)
def test_a_limit_that_can_bind_is_kept(seeds):
    check_each(check_presolve, seeds)


@cache
def returns(p):
    rng = np.random.default_rng(1)
    common = rng.normal(0, 0.01, (4 * p, 3)) @ rng.normal(0.5, 0.5, (3, p))
    return common + rng.normal(5e-4, 0.02, (4 * p, p))


def rebalanced(p, terms, **settings):
    previous = np.r_[np.full(5, 0.2), np.zeros(p - 5)]
    solver = DashSolver(random_state=0, **settings)
    model = DashPortfolio(5, risk_aversion=20, previous_weights=previous, solver=solver, **terms)
    return model.fit(returns(p))


@pytest.mark.parametrize(
    ("terms", "is_plain"),
    [
        ({"max_turnover": 2}, True),
        ({"max_turnover": 1.999}, False),
        ({"max_turnover": 2, "max_weights": None}, True),
        ({"max_turnover": 2, "min_weights": -0.1}, False),
        ({"max_turnover": 2, "max_leverage": 1, "transaction_costs": 0}, True),
        ({"max_trades": 10}, True),
        ({"max_trades": 9}, False),
    ],
)
def test_limits_that_cannot_bind_leave_a_plain_problem(terms, is_plain):
    problem = rebalanced(20, terms, effort=0, certify=False)._record.problem()
    assert (without_kinks(problem).trading is None) == is_plain


def test_an_impossible_limit_is_not_dropped():
    with pytest.raises(InfeasibleError, match="max_leverage"):
        rebalanced(20, {"max_leverage": 0.9})


@pytest.mark.parametrize(
    "terms", [{"transaction_costs": 1e-4, "max_leverage": 1.8}, {"max_trades": 9}]
)
def test_the_perspective_tree_closes_what_the_sides_cannot(terms):
    model = rebalanced(60, terms | {"min_weights": -0.3}, certify=False)
    incumbent = incumbent_of(model._record.problem(), model.weights_)
    forest = SideForest(incumbent, brief=False)
    tree, sides = forest.perspective(strongest=True).tree, forest.enumeration().tree
    tree.advance(2e9)
    sides.advance(tree.work)
    assert (tree.bound, sides.is_open) == (np.inf, True)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_give_the_serial_answer(backend, monkeypatch):
    terms = {"transaction_costs": 1e-4, "max_leverage": 1.8, "min_weights": -0.3}
    joins, join = [], Sides.join
    monkeypatch.setattr(Sides, "join", lambda tree, left: joins.append(join(tree, left)))
    monkeypatch.setattr(team, "_ALONE", 0)
    monkeypatch.setattr("skdash.core.proof.driver.TURN", 2e6)
    monkeypatch.setattr("skdash.core.proof.schedule.TURN", 2e6)
    monkeypatch.setattr("skdash.core.proof.trees.side_forest._OPENING_WORK", 0)
    for certify in (False, True):
        serial = rebalanced(30, terms, certify=certify, n_jobs=1)
        with parallel_config(backend):
            shared = rebalanced(30, terms, certify=certify, n_jobs=2)
        assert_array_equal(shared.weights_, serial.weights_)
    assert shared.solution_.status == serial.solution_.status == "optimal"
    assert joins


def test_the_tree_of_sides_keeps_to_the_memory_and_the_time():
    terms = {"transaction_costs": 1e-4, "min_weights": -0.3}
    problem = rebalanced(40, terms, certify=False)._record.problem()
    layout = Layout.of(problem, np.arange(40))
    one = memory_needed(layout.workspace.width, 1)

    def parts(budget):
        tree = Sides.of(layout, incumbent_of(problem, budget=budget))
        tree.advance(1e6)
        return tree.split(4)

    assert not parts(Budget(memory=one, n_jobs=2))
    assert not SideForest(incumbent_of(problem, budget=Budget(memory=one / 2)), False).enumeration()
    first, *others = parts(budget := Budget(n_jobs=2))
    budget.stop()
    first.advance(np.inf)
    assert (len(others), first.leftover().work) == (3, 0)
