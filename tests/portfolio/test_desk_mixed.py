"""`fixed_cost`, `max_trade` and `forced_sales`, mixed with the other terms, against enumeration."""

from functools import cache, partial

import numpy as np
import pytest

from skdash import DashIndexTracker, DashPortfolio, DashSolver
from skdash.exceptions import InfeasibleError
from tests.draws import batches, check_each
from tests.portfolio.test_trading import fitted, near
from tests.portfolio.test_trading_proofs import check_bounds, check_presolve
from tests.portfolio.trading_oracle import Book, random_desk
from tests.proofs import prove

pytestmark = pytest.mark.filterwarnings(
    "ignore:The portfolio is empty",
    "ignore:. has .* returns",
    "ignore:previous_weights holds",
    "ignore:.* no effect",
)


@cache
def solved(seed):
    X, y, arguments = random_desk(seed)
    book = Book(X, y, arguments)
    return book, arguments, book.best()


def delisted(book, arguments, **settings):
    """A fit in which the asset that was to be excluded has no returns instead."""
    X, kind = book.X.copy(), DashPortfolio if book.y is None else DashIndexTracker
    X[:, book["exclude"]] = np.nan
    arguments = arguments | {"exclude": None, "missing": "drop_assets"}
    return kind(**arguments, solver=DashSolver(**settings)).fit(X, book.y)


def check_fit(seed, **settings):
    book, arguments, best = solved(seed)
    fit = delisted if seed % 3 == 0 and book["exclude"] else fitted
    if best == np.inf:
        with pytest.raises(InfeasibleError):
            fit(book, arguments, **settings)
        return
    model = fit(book, arguments, effort=seed % 2, **settings)
    weights, solution = model.weights_, model.solution_
    assert book.violations(weights) == []
    assert book.objective(weights) == near(book, best)
    assert (solution.objective, solution.lower_bound) == (near(book, best), near(book, best))
    assert solution.status == "optimal"
    trades = np.abs(weights - book.previous)
    assert (trades[trades > 0] > 1e-9).all()
    assert model.turnover_ == pytest.approx(trades.sum())
    assert model.cost_ == pytest.approx(book.costs(weights) * book["holding_periods"])
    if seed % 4 == 0:
        assert (model.explain()["swap_cost"] >= -near(book, best).tolerance).all()
        assert "status" in model.summary()


@pytest.mark.parametrize("seeds", batches(50), ids=str)
def test_a_fit_agrees_with_enumeration(seeds):
    check_each(check_fit, seeds)


@pytest.mark.parametrize("backend", ["gurobi", "scip"])
@pytest.mark.parametrize("seeds", batches(12), ids=str)
def test_a_fit_that_an_outside_solver_proves_agrees_with_enumeration(backend, seeds):
    check_each(partial(check_fit, backend=backend, certify=True), seeds)


def check_search_alone(seed):
    """Its own bound comes from the multipliers at its answer."""
    book, arguments, best = solved(seed)
    if best < np.inf:
        model = fitted(book, arguments, effort=0, certify=False)
        assert book.violations(model.weights_) == []
        assert model.solution_.objective == near(book, book.objective(model.weights_))
        assert model.solution_.lower_bound <= best + near(book, best).tolerance


@pytest.mark.parametrize("seeds", batches(50), ids=str)
def test_the_search_alone_has_a_true_bound(seeds):
    check_each(check_search_alone, seeds)


def check_back_end_alone(backend, seed):
    """With no answer from the search, a branch that is wrongly dropped shows."""
    book, arguments, best = solved(seed)
    if best == np.inf or book["objective"] == "max_sharpe":
        return
    problem = fitted(book, arguments, effort=0, certify=False)._record.problem()
    if problem.risk is None:
        x, bound = prove(backend, problem)
        assert book.violations(x) == []
        assert (book.objective(x), bound) == (near(book, best), near(book, best))


@pytest.mark.parametrize("backend", ["native", "gurobi", "scip"])
@pytest.mark.parametrize("seeds", batches(40), ids=str)
def test_a_back_end_alone_agrees_with_enumeration(backend, seeds):
    check_each(partial(check_back_end_alone, backend), seeds)


@pytest.mark.parametrize("seeds", batches(25), ids=str)
def test_each_tree_has_a_true_bound_at_every_stage(seeds):
    check_each(partial(check_bounds, solved=solved), seeds)


@pytest.mark.parametrize("seeds", batches(15), ids=str)
def test_a_limit_that_can_bind_is_kept(seeds):
    check_each(partial(check_presolve, solved=solved), seeds)
