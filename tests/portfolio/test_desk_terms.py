"""`forced_sales`, `max_trade` and `fixed_cost`, in cases that can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skdash import DashPortfolio, DashPortfolioCV, efficient_frontier, walk_forward
from skdash.exceptions import InfeasibleError
from tests.portfolio.helpers import market
from tests.portfolio.trading_oracle import Book

pytestmark = pytest.mark.filterwarnings("ignore:previous_weights holds")

MEANS = pd.Series({"A": 0.01, "B": 0.02, "C": 0.03, "D": 0.04})
HELD = {"A": 0.5, "B": 0.3, "GONE": 0.2}


def richest(k=4, previous_weights=HELD, **terms):
    model = DashPortfolio(k, objective="max_return", previous_weights=previous_weights, **terms)
    return model.fit_moments(MEANS, 1e-4 * np.eye(4))


@pytest.mark.parametrize(
    "gone",
    [
        {},
        {"previous_weights": {"A": 0.5, "B": 0.3, "C": 0.2}, "exclude": ["C"]},
        {"previous_weights": {"A": 0.5, "B": 0.3, "C": 0.2}, "max_weights": {"C": 0}},
    ],
)
def test_a_free_sale_and_its_proceeds_use_no_turnover(gone):
    with pytest.raises(InfeasibleError, match=r"turnover of 0\.4, and max_turnover is 0\.1"):
        richest(max_turnover=0.1, **gone)
    model = richest(max_turnover=0.1, forced_sales="free", transaction_costs=1e-3, **gone)
    assert_allclose(model.weights_, [0.45, 0.3, 0, 0.25])
    assert (model.turnover_, model.cost_) == pytest.approx((0.5, 5e-4))
    assert "max_turnover" in model.explain().attrs["binding"]


def test_proceeds_that_lie_idle_pay_for_no_other_sale():
    model = DashPortfolio(
        4, objective="min_variance", budget=None, previous_weights=HELD, max_turnover=0.1,
        forced_sales="free",
    ).fit_moments(MEANS, np.eye(4))  # fmt: skip
    assert_allclose(model.weights_, [0.4, 0.3, 0, 0])
    assert model.explain().attrs["binding"] == ["max_turnover on sales"]


def test_a_free_sale_brings_one_free_purchase():
    with pytest.raises(InfeasibleError, match="needs 2 trades, and max_trades is 0"):
        richest(max_trades=0)
    model = richest(max_trades=0, forced_sales="free")
    assert model.trades_.to_dict() == pytest.approx({"D": 0.2, "GONE": -0.2})
    with pytest.raises(InfeasibleError, match="needs 1 trade, and max_trades is 0"):
        richest(
            max_trades=0, forced_sales="free", max_trade={"GONE": 1, **dict.fromkeys("ABCD", 0.1)}
        )


def test_max_trade_limits_each_trade_and_is_reported():
    model = richest(max_trade=0.25)
    assert_allclose(model.weights_, [0.25, 0.25, 0.25, 0.25])
    assert model.explain()["binds"].tolist() == ["max_trade", "", "max_trade", "max_trade"]
    assert_allclose(richest(max_trade={"A": 0.1, "B": None}).weights_, [0.4, 0, 0, 0.6])
    assert_allclose(richest(previous_weights=None, max_trade=0.1).weights_, [0, 0, 0, 1])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"max_trade": 0.1}, r"sale of 'GONE' \(held at 0\.2, limit 0\.1\)"),
        ({"max_trade": 0.1, "forced_sales": "free"}, "sale of 'GONE'"),
        ({"max_trade": 0.25, "exclude": ["B"]}, r"sale of 'B' \(held at 0\.3, limit 0\.25\)"),
        ({"max_trade": 0.25, "k": 1}, r"keeps 2 assets from being sold, but k=1: 'A' \(held at"),
        ({"max_trade": 0.25, "k": 2, "include": ["D"]}, "and 1 more must be included, but k=2"),
        ({"max_trade": 0.2, "max_weights": 0.28}, r"keeps 'A' from 0\.3 to 0\.7, but its bounds"),
        ({"max_trade": 0.2, "budget": 2}, r"at most 1\.6, not 2.* max_trade \(0\.2\) is part of"),
    ],
)
def test_a_clash_with_max_trade_has_its_numbers(terms, message):
    with pytest.raises(InfeasibleError, match=message):
        richest(**terms)


@pytest.mark.parametrize(
    "terms",
    [
        {"forced_sales": "ignore"},
        {"forced_sales": True},
        {"max_trade": -0.1},
        {"max_trade": np.nan},
        {"max_trade": {"E": 0.1}},
        {"fixed_cost": -1e-4},
        {"fixed_cost": 5},
        {"fixed_cost": {"A": 1e-4}},
    ],
    ids=str,
)
def test_a_bad_value_is_refused_by_name(terms):
    with pytest.raises(ValueError, match=next(iter(terms))):
        richest(**terms)


def test_each_trade_pays_the_fixed_cost():
    model = richest(fixed_cost=1e-4, transaction_costs=1e-3)
    assert model.cost_ == pytest.approx(4e-4 + 2e-3)
    assert_allclose(model.explain()["cost"], [6e-4, 4e-4, 0, 11e-4])


@pytest.mark.parametrize(
    ("fixed_cost", "periods", "weights"),
    [
        (0.005, 1, [0, 0, 0, 1]),
        (0.007, 1, [0, 0.3, 0, 0.7]),
        (0.016, 1, [0.5, 0.3, 0, 0.2]),
        (0.016, 4, [0, 0, 0, 1]),
    ],
)
def test_a_trade_is_made_only_if_it_earns_its_fixed_cost(fixed_cost, periods, weights):
    """Moving B to D earns 0.006 a period, and moving A earns 0.015."""
    model = richest(fixed_cost=fixed_cost, holding_periods=periods)
    assert_allclose(model.weights_, weights)
    assert model.cost_ == pytest.approx(fixed_cost * len(model.trades_))
    net = MEANS @ weights - model.cost_ / periods
    assert (model.solution_.status, -model.solution_.objective) == ("optimal", pytest.approx(net))


def test_a_floor_on_the_return_is_net_of_fixed_costs_in_a_clash():
    with pytest.raises(InfeasibleError, match=r"net return of 0\.036, and min_return is 0\.038"):
        richest(fixed_cost=1e-3, min_return=0.038)


@pytest.mark.parametrize("error", [0, 1e-16, -1e-13, 1e-11, -1e-10, 1e-9, -1e-8, 1e-6])
def test_a_book_that_misses_the_budget_by_rounding_needs_at_most_one_trade(error):
    previous = np.array([0.4, 0.3, 0.2, 0.1 + error, 0, 0])
    model = DashPortfolio(4, previous_weights=previous, fixed_cost=0.05).fit(market(60, 6))
    assert len(model.trades_) <= (abs(error) > 1e-12)
    assert model.cost_ == 0.05 * len(model.trades_)
    assert model.weights_.sum() == pytest.approx(1, abs=2e-9)
    assert model.solution_.status == "optimal"


BOOK = {"previous_weights": np.array([0.4, 0.3, 0.3, 0, 0]), "fixed_cost": 2e-4, "max_trade": 0.35}


def test_each_point_of_a_frontier_is_the_least_variance_for_its_net_return():
    X = market(60, 5)
    frontier = efficient_frontier(DashPortfolio(3, **BOOK), X, 4, unlimited=False)
    for target, variance, weights in zip(
        frontier.targets, frontier.variances, frontier.weights.to_numpy(), strict=True
    ):
        floor = {"k": 3, "objective": "min_variance", "min_return": target - 1e-10}
        book = Book(X, None, BOOK | floor)
        assert book.violations(weights) == []
        assert variance == pytest.approx(book.best(), rel=1e-5)


@pytest.mark.filterwarnings("ignore:The best k")
def test_cross_validation_passes_over_a_k_that_max_trade_rules_out():
    X, terms = market(90, 5), BOOK | {"max_trade": 0.25}
    model = DashPortfolioCV([2, 3], cv=2, **terms).fit(X)
    assert model.k_ == 3
    assert_array_equal(model.weights_, DashPortfolio(3, **terms).fit(X).weights_)


def test_a_backtest_pays_nothing_for_weights_that_only_drift():
    X, book = market(100, 5), BOOK | {"fixed_cost": 0.05}
    result = walk_forward(DashPortfolio(3, **book), X, train_size=60, test_size=10)
    assert result.costs.tolist() == result.turnover.tolist() == [0, 0, 0, 0]
