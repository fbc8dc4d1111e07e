import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skdash.core.settings import DashSolver
from skdash.exceptions import InfeasibleError, UnboundedError
from skdash.portfolio import DashIndexTracker, DashPortfolio
from tests.oracle import best_by_enumeration
from tests.portfolio.helpers import as_problem, assert_tradable, market, random_mandate


@pytest.mark.parametrize("seed", range(90))
def test_mixed_constraints_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    X = market(n=rng.choice([6, 60]), p=rng.integers(5, 11), seed=seed)
    y = X.mean(axis=1) + rng.normal(0, 0.003, len(X))
    mandate = random_mandate(rng, X)
    mean, joint = X.mean().to_numpy(), np.cov(X, y, rowvar=False)
    sigma = joint[:-1, :-1].copy()
    model, quadratic, constant = [
        (DashPortfolio(risk_aversion=7.0, **mandate), (7 * sigma, mean), 0.0),
        (DashPortfolio(objective="min_variance", **mandate), (sigma, 0 * mean), 0.0),
        (DashIndexTracker(**mandate), (sigma, 2 * joint[-1, :-1]), joint[-1, -1]),
    ][seed % 3]
    problem = as_problem(mandate, mean, *quadratic)
    best = best_by_enumeration(problem)[0] + constant
    if best == np.inf:
        with pytest.raises(InfeasibleError):
            model.fit(X, y)
        return
    model.fit(X, y)
    assert_tradable(model.weights_, problem)
    assert problem.objective(model.weights_) + constant == pytest.approx(best, 2e-6, 1e-13)
    assert model.solution_.objective == pytest.approx(best, 2e-6, 1e-13)
    assert model.solution_.status == "optimal"


@pytest.mark.parametrize("backend", ["native", "gurobi", "scip"])
@pytest.mark.parametrize("objective", ["utility", "max_sharpe"])
def test_every_backend_takes_a_whole_mandate(X, backend, objective):
    mandate = {
        "k": 4,
        "objective": objective,
        "min_weights": 0.1,
        "max_weights": 0.4,
        "min_assets": 3,
        "include": ["GE"],
        "min_return": 0.0005,
        "groups": {"AAPL": "tech", "MSFT": "tech"},
        "group_limits": {"tech": (0.15, 0.3)},
    }
    solver = DashSolver(backend=backend, certify=True, effort=0, gap_tol=1e-3)
    model = DashPortfolio(**mandate, solver=solver).fit(X)
    assert model.solution_.status == "optimal"
    expected = DashPortfolio(**mandate).fit(X).solution_.objective
    assert model.solution_.objective == pytest.approx(expected, rel=1e-3)


def test_a_cap_that_cannot_reach_the_budget(X):
    with pytest.raises(InfeasibleError, match=r"0\.3.*0\.6.*1.*k to 4.*0\.5"):
        DashPortfolio(k=2, max_weights=0.3).fit(X)


@pytest.mark.parametrize("objective", ["utility", "min_variance", "max_sharpe"])
def test_a_cap_that_just_reaches_the_budget(objective):
    model = DashPortfolio(k=20, max_weights=0.05, objective=objective).fit(market(p=30))
    assert_allclose(model.holdings_, np.full(20, 0.05), rtol=1e-12)
    assert model.weights_.max() <= 0.05


def test_the_minimum_applies_to_what_is_held():
    holdings = DashPortfolio(k=4, min_weights=0.15).fit(market(p=7)).holdings_
    assert 1 <= len(holdings) <= 4 and holdings.min() >= 0.15


def test_fewer_than_k_is_fine_and_min_assets_forces_more(X):
    model = DashPortfolio(k=6, risk_aversion=0.01).fit(X)
    assert list(model.holdings_.index) == [X.mean().idxmax()]
    assert "fewer than the limit k=6" in model.summary()
    model.set_params(min_assets=6, min_weights=0.05).fit(X)
    assert len(model.holdings_) == 6
    assert "fewer" not in model.summary()


def test_no_risk_aversion_fills_the_best_assets_first(X):
    model = DashPortfolio(k=5, risk_aversion=0, max_weights=0.6).fit(X)
    assert model.holdings_.to_dict() == pytest.approx(
        dict(zip(X.mean().nlargest(2).index, [0.6, 0.4], strict=True))
    )


def test_bounds_by_ticker(X):
    free = DashPortfolio(k=4, objective="min_variance").fit(X).holdings_
    top = free.index[0]
    model = DashPortfolio(k=4, objective="min_variance", max_weights={top: 0.1}).fit(X)
    expected = DashPortfolio(
        k=4, objective="min_variance", max_weights=np.where(X.columns == top, 0.1, 1)
    ).fit(X.to_numpy())
    assert free[top] > 0.1
    assert_allclose(model.weights_, expected.weights_)


def test_a_ticker_can_be_in_several_groups(X):
    groups = {"AAPL": ["tech", "US"], "MSFT": "tech", "XOM": ["US"]}
    limits = {"tech": (0.5, 0.5), "US": (0.7, None)}
    model = DashPortfolio(k=4, groups=groups, group_limits=limits).fit(X)
    weights = pd.Series(model.weights_, X.columns)
    assert pytest.approx(0.5) == weights.AAPL + weights.MSFT
    assert weights.AAPL + weights.XOM >= 0.7 - 1e-9


def test_no_budget_and_no_bounds_is_the_closed_form(X):
    model = DashPortfolio(k=8, budget=None, min_weights=None, max_weights=None).fit(X)
    assert_allclose(model.weights_, np.linalg.solve(2 * X.cov(), X.mean()))


def test_a_riskless_spread_is_unbounded():
    model = DashPortfolio(k=2, min_weights=-np.inf, max_weights=np.inf)
    with pytest.raises(UnboundedError):
        model.fit_moments([0.01, 0.02], np.full((2, 2), 0.04))


SECTORS = {"AAPL": "tech", "MSFT": "tech", "XOM": "energy"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"min_return": 0.5}, r"min_return.*0\.5"),
        (
            {"groups": SECTORS, "group_limits": {"tech": (0.7, 1), "energy": (0.6, 1)}},
            r"(?s)(?=.*group 'tech')(?=.*group 'energy')(?=.*0\.7)(?=.*0\.6)",
        ),
        ({"groups": SECTORS, "group_limits": {"tech": (0.7, 0.2)}}, r"0\.7 above.*0\.2"),
        ({"k": 1, "include": ["GE", "KO"]}, "2 assets, but k=1"),
        ({"include": ["GE"], "exclude": ["GE"]}, "both name 'GE'"),
        ({"k": 2, "min_assets": 3, "min_weights": 0.1}, "min_assets=3, but k=2"),
        ({"min_assets": 4, "min_weights": 0.3}, r"1\.2"),
        ({"k": 0}, "k"),
    ],
)
def test_clashing_constraints_are_named(X, arguments, message):
    with pytest.raises(InfeasibleError, match=message):
        DashPortfolio(**arguments).fit(X)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 2.5}, "k must be"),
        ({"objective": "sharpe"}, "'max_sharpe'"),
        ({"risk_aversion": -1}, "risk_aversion must be at least 0"),
        ({"budget": np.nan}, "budget must be a finite number"),
        ({"missing": "drop"}, "'drop_assets'"),
        ({"min_assets": 2}, "positive min_weights"),
        ({"min_weights": 0.5, "max_weights": {"GE": 0.2}}, "above max_weights for 'GE'"),
        ({"max_weights": {"APPL": 0.2}}, "Did you mean 'AAPL'"),
        ({"exclude": ["MSTF"]}, "Did you mean 'MSFT'"),
        ({"groups": {"XON": "energy"}}, "Did you mean 'XOM'"),
        ({"groups": SECTORS, "group_limits": {"Tech": (0, 1)}}, "Did you mean 'tech'"),
        ({"groups": SECTORS, "group_limits": {"tech": 0.3}}, r"must be \(low, high\)"),
        ({"group_limits": {"tech": (0, 1)}}, "needs groups"),
        ({"groups": ["a", "b"]}, "8 labels"),
    ],
)
def test_bad_arguments(X, arguments, message):
    with pytest.raises(ValueError, match=message):
        DashPortfolio(**arguments).fit(X)
