"""`conflicts` and `group_counts`, mixed with the trading terms, against enumeration."""

from functools import cache, partial

import numpy as np
import pytest

from skdash import DashPortfolio, DashSolver
from skdash.exceptions import InfeasibleError
from tests.draws import batches, check_each
from tests.portfolio.test_trading import fitted, near
from tests.portfolio.test_trading_proofs import check_bounds, returns
from tests.portfolio.trading_oracle import Book, random_desk, random_rebalancing
from tests.proofs import prove

pytestmark = pytest.mark.filterwarnings(
    "ignore:The portfolio is empty",
    "ignore:. has .* returns",
    "ignore:previous_weights holds",
    "ignore:.* no effect",
)


@cache
def solved(seed):
    """A draw of trading terms, with rules. Its previous weights often break them."""
    rng = np.random.default_rng([24, seed])
    X, y, arguments = (random_desk if seed % 2 else random_rebalancing)(seed, 5 + (seed % 4 == 0))
    p, counts = X.shape[1], {}
    if rng.random() < 0.6:
        arguments.setdefault("min_position", rng.uniform(0.02, 0.2, p))
        low = int(rng.integers(1, 3))
        counts[int(rng.integers(2))] = low, low + int(rng.integers(2))
    if rng.random() < 0.4:
        counts.setdefault(int(rng.integers(2)), (0, 1))
    rivals = [rng.choice(p, rng.integers(2, 4), False).tolist() for _ in range(rng.integers(3))]
    arguments |= {"conflicts": rivals or ([] if counts else [[0, 1]]), "group_counts": counts}
    book = Book(X, y, arguments)
    return book, arguments, book.best()


def check_fit(seed, **settings):
    book, arguments, best = solved(seed)
    if best == np.inf:
        with pytest.raises(InfeasibleError):
            fitted(book, arguments, **settings)
        return
    model = fitted(book, arguments, effort=seed % 3 // 2, **settings)
    solution = model.solution_
    assert book.violations(model.weights_) == []
    assert book.objective(model.weights_) == near(book, best)
    assert (solution.objective, solution.lower_bound) == (near(book, best), near(book, best))
    assert solution.status == "optimal"
    if seed % 3 == 0:  # A swap that broke a rule could seem to gain.
        assert (model.explain()["swap_cost"] >= -near(book, best).tolerance).all()


@pytest.mark.parametrize("seeds", batches(30), ids=str)
def test_a_fit_agrees_with_enumeration(seeds):
    check_each(check_fit, seeds)


@pytest.mark.parametrize("seeds", batches(16), ids=str)
def test_each_tree_has_a_true_bound_at_every_stage(seeds):
    check_each(partial(check_bounds, solved=solved), seeds)


@pytest.mark.parametrize("backend", ["gurobi", "scip"])
@pytest.mark.parametrize("seeds", batches(12), ids=str)
def test_an_outside_solver_alone_agrees_with_enumeration(backend, seeds):
    def check(seed):
        book, arguments, best = solved(seed)
        if best == np.inf or book["objective"] == "max_sharpe":
            return
        problem = fitted(book, arguments, effort=0, certify=False)._record.problem()
        if problem.trading is not None and problem.risk is None:
            x, bound = prove(backend, problem)
            assert book.violations(x) == []
            assert (book.objective(x), bound) == (near(book, best), near(book, best))

    check_each(check, seeds)


def test_the_search_alone_repairs_a_book_and_reaches_the_proved_optimum():
    """The book is all in one sector, and holds two rivals."""
    arguments = {
        "k": 6,
        "objective": "utility",
        "risk_aversion": 20,
        "previous_weights": np.r_[np.full(5, 0.2), np.zeros(25)],
        "transaction_costs": 5e-4,
        "fixed_cost": 2e-5,
        "min_position": 0.05,
        "groups": np.arange(30) // 10,
        "group_counts": {0: (0, 3), 2: (2, 3)},
        "conflicts": [[0, 1], [2, 21, 25]],
    }
    book = Book(returns(30), None, arguments)
    proved = fitted(book, arguments, certify=True, effort=0).solution_
    found = fitted(book, arguments, certify=False).weights_
    assert book.violations(found) == []
    assert (proved.status, proved.objective) == ("optimal", near(book, book.objective(found)))


def test_a_rule_that_needs_more_trading_than_is_allowed_is_named():
    model = DashPortfolio(
        3, previous_weights=[0.5, 0.5, 0, 0, 0], max_turnover=0.5, conflicts=[[0, 1]]
    )
    with pytest.raises(InfeasibleError, match=r"(?s)(?=.*conflicts)(?=.*max_turnover)"):
        model.set_params(solver=DashSolver(effort=0)).fit(returns(5))
