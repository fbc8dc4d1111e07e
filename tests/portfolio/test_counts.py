"""`group_counts` and `conflicts`, against enumeration."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from skdash import DashIndexTracker, DashPortfolio, DashPortfolioCV, DashSolver
from skdash.exceptions import InfeasibleError
from tests.draws import batches, check_each
from tests.oracle import best_on_support
from tests.portfolio.helpers import as_problem, market, random_mandate, sharpe_on

X = market()
SECTORS = dict(zip(X, ["tech", "tech", "oil", "bank", "drug", "shop", "tech", "shop"], strict=True))
RULES = {
    "min_weights": 0.05,
    "groups": SECTORS,
    "group_counts": {"tech": (2, 2), "shop": (None, 0)},
    "conflicts": [["AAPL", "MSFT"], ["XOM", "JPM", "PFE"]],
}


def is_allowed(held, mandate):
    """Whether these positions meet a mandate whose `groups` is a list."""
    labels = [mandate["groups"][i] for i in held]
    return (
        mandate.get("min_assets", 0) <= len(held) <= mandate["k"]
        and set(mandate.get("include", [])) <= set(held)
        and not set(mandate.get("exclude", [])) & set(held)
        and all(len(set(rivals) & set(held)) <= 1 for rivals in mandate["conflicts"])
        and all(a <= labels.count(g) <= b for g, (a, b) in mandate["group_counts"].items())
    )


def assert_meets_rules(holdings):
    held = set(holdings.index)
    assert "GE" in held and len(held & {"AAPL", "MSFT"}) == 1
    assert not held & {"WMT", "KO"} and len(held & {"XOM", "JPM", "PFE"}) <= 1


@pytest.mark.filterwarnings("ignore:The portfolio is empty")
@pytest.mark.parametrize("seeds", batches(30), ids=str)
def test_each_objective_equals_enumeration(seeds):
    def check(seed):
        rng, returns = np.random.default_rng([26, seed]), market(p=7, seed=seed)
        mandate = random_mandate(rng, returns) | {"budget": 1.0}
        mandate.setdefault("groups", list(rng.permutation(np.arange(7) % 3)))
        mandate["min_weights"] = 0.1 if seed % 2 else mandate["min_weights"]
        lows = rng.integers(0, 2, 2) * (mandate["min_weights"] > 0)
        mandate["group_counts"] = {g: (lows[g], lows[g] + rng.integers(2)) for g in (0, 1)}
        mandate["conflicts"] = [rng.permutation(7)[: rng.integers(2, 4)].tolist() for _ in "ab"]
        objective = ("utility", "min_variance", "max_sharpe")[seed % 3]
        mean, sigma = returns.mean().to_numpy(), returns.cov().to_numpy()
        problem = as_problem(mandate, mean, sigma, mean * (objective == "utility"))
        subsets = [held for size in range(1, 5) for held in combinations(range(7), size)]
        values = [
            -sharpe_on(problem, mean, 0.0, list(held))
            if objective == "max_sharpe"
            else best_on_support(problem, held)[0]
            for held in subsets
            if is_allowed(held, mandate)
        ]
        solver = DashSolver(certify=True, effort=0.01)
        model = DashPortfolio(objective=objective, solver=solver, **mandate)
        if min(values, default=np.inf) == np.inf:
            if seed % 5 == 0:  # Naming a clash is slow.
                with pytest.raises(InfeasibleError):
                    model.fit_moments(mean, sigma)
            return
        found = model.fit_moments(mean, sigma).solution_
        assert is_allowed({*np.flatnonzero(found.x), *mandate.get("include", [])}, mandate)
        assert found.status == "optimal"
        assert found.objective == pytest.approx(min(values), rel=1e-5)

    check_each(check, seeds)


@pytest.mark.parametrize("objective", ["max_return", "utility", "max_sharpe"])
def test_the_answer_under_a_ceiling_is_the_best_over_allowed_subsets(objective):
    arguments = {"objective": objective, "max_volatility": 0.01053, "min_weights": 0.05}
    model = DashPortfolio(3, **arguments | RULES, solver=DashSolver(certify=True)).fit(X)
    assert_meets_rules(model.holdings_)
    values = []
    for first in ("AAPL", "MSFT"):
        for last in ([], ["XOM"], ["JPM"], ["PFE"]):
            held = [first, "GE", *last]
            alone = DashPortfolio(len(held), min_assets=len(held), **arguments)
            try:
                values.append(alone.fit(X[held]).solution_.objective)
            except InfeasibleError:
                continue
    assert model.solution_.objective == pytest.approx(min(values), rel=1e-5)
    assert model.volatility_ == pytest.approx(0.01053)
    assert model.solution_.status == "optimal"


@pytest.mark.filterwarnings("ignore:The best k")
def test_every_estimator_takes_them():
    assert_meets_rules(DashIndexTracker(4, **RULES).fit(X, X.mean(axis=1)).holdings_)
    assert_meets_rules(DashPortfolioCV([2, 3], cv=2, **RULES).fit(X).holdings_)
    by_position = RULES | {"min_weights": 0.0, "min_position": 0.05}
    assert_meets_rules(DashPortfolio(4, **by_position).fit(X).holdings_)


@pytest.mark.parametrize(
    "tickers", [range(100, 108), [(i, "N") for i in range(8)], pd.date_range("2001", periods=8)]
)
def test_tickers_may_be_of_any_type(tickers):
    expected = DashPortfolio(4, objective="min_variance", conflicts=[[0, 1, 2, 3, 4, 5]]).fit(X)
    renamed = X.set_axis(pd.Index(tickers, tupleize_cols=False), axis=1)
    model = DashPortfolio(4, objective="min_variance", conflicts=[list(tickers)[:6]]).fit(renamed)
    assert np.count_nonzero(model.solution_.x[:6]) == 1
    assert model.solution_.x == pytest.approx(expected.solution_.x)


def test_unknown_and_dropped_tickers_do_not_count():
    lenient = RULES | {"conflicts": [*RULES["conflicts"], ["GE", "ZZZ"]]}
    model = DashPortfolio(4, **lenient, unknown_assets="ignore", missing="drop_assets")
    model.fit(X.assign(AAPL=X["AAPL"].where(np.arange(len(X)) > 0)))
    assert_meets_rules(model.holdings_)


def test_the_reports_say_what_binds_and_offer_only_allowed_swaps():
    model = pickle.loads(pickle.dumps(DashPortfolio(3, objective="min_variance", **RULES).fit(X)))
    assert "2 (at least 2, at most 2)" in model.summary()
    table = model.explain()
    assert {"group_counts['tech']", "conflicts ['AAPL', 'MSFT']"} <= set(table.attrs["binding"])
    assert np.isinf(table.loc[["GE", "WMT", "KO"], "swap_cost"]).all()
    assert table.loc[["AAPL", "MSFT"], "swap_with"].tolist() == ["MSFT", "AAPL"]


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"min_weights": 0.0}, ValueError, r"group_counts\['tech'\] asks for at least 2, which"),
        ({"group_counts": {"tech": (0.1, 0.3)}}, ValueError, "whole numbers.*use group_limits"),
        ({"group_counts": {"Tech": (1, 2)}}, ValueError, "Did you mean 'tech'"),
        ({"group_counts": {"tech": 2}}, ValueError, r"must be \(low, high\)"),
        ({"groups": None}, ValueError, "group_counts needs groups"),
        ({"conflicts": ["AAPL", "MSFT"]}, ValueError, "a list of lists"),
        ({"conflicts": [["AAPL", "MSFt"]]}, ValueError, "Did you mean 'MSFT'"),
        ({"conflicts": [["AAPL", "AAPL"]]}, ValueError, "twice"),
        ({"k": 1}, InfeasibleError, "at least 2, but k=1"),
        ({"exclude": ["AAPL", "GE"]}, InfeasibleError, "only 1 of its assets"),
        ({"include": ["XOM", "PFE"]}, InfeasibleError, "at most 1, but include names 2"),
        (
            {"group_counts": {"tech": (3, None), "oil": (0, 1)}},
            InfeasibleError,
            r": group_counts\['tech'\] \(at least 3\); conflicts \['AAPL', 'MSFT'\] \(at most 1",
        ),
        (
            {"k": 3, "group_counts": {"tech": (2, 3), "shop": (2, 2), "oil": (0, 1)}},
            InfeasibleError,
            r"k \(at most 3 held\); group_counts\['tech'\] \(2 to 3\); .*'shop'\] \(exactly 2\)\.",
        ),
    ],
)
def test_bad_arguments_and_clashes_are_named(changes, error, message):
    with pytest.raises(error, match=message):
        DashPortfolio(**{"k": 4} | RULES | changes).fit(X)
