"""The arguments of a rebalancing, and what a fit reports of it."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import EmpiricalCovariance

from skdash import DashIndexTracker, DashPortfolio
from skdash.exceptions import DataWarning
from tests.portfolio.helpers import market
from tests.portfolio.trading_oracle import Book

pytestmark = pytest.mark.filterwarnings("error")

BOOK = {"AAPL": 0.5, "XOM": 0.3, "KO": 0.2}


def rebalanced(X, **terms):
    usual = {"risk_aversion": 10, "previous_weights": BOOK, "transaction_costs": 1e-3}
    return DashPortfolio(4, **usual | terms).fit(X)


@pytest.mark.parametrize("how", ["absent", "dropped"])
def test_a_ticker_with_no_returns_is_sold_and_counted(X, how):
    X = X.drop(columns="KO") if how == "absent" else X.assign(KO=np.nan)
    terms = {"missing": "drop_assets", "transaction_costs": {"KO": 0.01}}
    with pytest.warns(DataWarning, match=r"'KO'.*20\.00%, is sold"):
        model = rebalanced(X, max_turnover=0.4, max_trades=2, **terms)
    assert (len(model.trades_), model.trades_["KO"]) == (2, -0.2)
    assert (model.turnover_, model.cost_) == pytest.approx((0.4, 0.002))
    net = model.expected_return_ - 0.002
    assert model.solution_.objective == pytest.approx(10 * model.volatility_**2 - net)
    with pytest.warns(DataWarning), pytest.raises(ValueError, match=r"a turnover of 0\.4,"):
        rebalanced(X, max_turnover=0.39, **terms)


def test_each_form_of_an_argument_gives_the_same_answer(X):
    previous = pd.Series(BOOK).reindex(X.columns, fill_value=0.0)
    betas = pd.DataFrame({"beta": np.linspace(0.5, 1.5, 8), "size": np.nan}, X.columns)
    limits = {"exposure_limits": {"beta": (1.2, None)}}
    expected = rebalanced(X, exposures=betas, **limits).weights_
    assert expected @ betas["beta"] == pytest.approx(1.2)
    for terms in (
        {"previous_weights": previous[::-1], "exposures": betas[::-1]},
        {
            "previous_weights": previous.to_numpy(),
            "exposures": betas.reset_index()[::-1].reset_index(drop=True),
        },
        {"previous_weights": previous.to_frame(), "exposures": betas.to_dict()},
        {
            "transaction_costs": dict.fromkeys(X, 1e-3),
            "exposures": pl.from_pandas(betas.reset_index()),
        },
    ):
        assert_allclose(rebalanced(X, **terms, **limits).weights_, expected, atol=1e-12)


def test_unknown_assets(X):
    known = {
        "max_weights": {"AAPL": 0.4},
        "min_position": {"MSFT": 0.3},
        "transaction_costs": {"XOM": 0.01},
        "groups": {"AAPL": "tech", "MSFT": "tech"},
    }
    more = {name: values | {"TSLA": next(iter(values.values()))} for name, values in known.items()}
    known |= {"include": ["GE"], "exclude": ["PFE"], "exposures": X.std().to_frame("risk")}
    more |= {"include": ["GE", "TSLA"], "exclude": ["PFE", "TSLA"]}
    more |= {"exposures": X.assign(TSLA=X.GE).std().to_frame("risk")}
    limits = {"group_limits": {"tech": (0.45, None)}, "exposure_limits": {"risk": (None, 0.03)}}
    lenient = rebalanced(X, **more, **limits, unknown_assets="ignore")
    assert_allclose(lenient.weights_, rebalanced(X, **known, **limits).weights_)
    for name in more:
        with pytest.raises(ValueError, match=f"{name} names 'TSLA'"):
            rebalanced(X, **known | {name: more[name]}, **limits)


def test_a_mean_estimator_replaces_the_means_only(X):
    shrunk = pytest.importorskip("skfolio.moments").ShrunkMu()
    model = DashPortfolio(3, risk_aversion=10, mean_estimator=shrunk).fit(X)
    given = DashPortfolio(3, risk_aversion=10).fit_moments(model.mean_estimator_.mu_, X.cov())
    assert_allclose(model.weights_, given.weights_, atol=1e-10)
    assert model.expected_return_ != pytest.approx((X @ model.weights_).mean())
    located = DashPortfolio(3, mean_estimator=EmpiricalCovariance(assume_centered=True)).fit(X)
    assert located.expected_return_ == 0
    with pytest.raises(TypeError, match="mu_ or location_"):
        DashPortfolio(3, mean_estimator=X.mean()).fit(X)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"transaction_costs": -1e-3}, "transaction_costs must be finite and at least 0"),
        ({"previous_weights": {"AAPL": np.nan}}, "previous_weights is NaN for 'AAPL'"),
        ({"previous_weights": {"TSLA": np.inf}}, "previous_weights must be finite.*'TSLA'"),
        ({"previous_weights": [0.5, 0.5]}, "previous_weights has shape"),
        ({"holding_periods": 0}, "holding_periods must be above 0"),
        ({"max_turnover": -0.1}, "max_turnover must be at least 0"),
        ({"max_volatility": "low"}, "max_volatility must be a finite number"),
        ({"max_trades": 2.0}, "max_trades=2"),
        ({"min_position": -0.1}, "min_position is a size"),
        ({"unknown_assets": "skip"}, "'raise' or 'ignore'"),
        ({"exposure_limits": {"beta": (0, 1)}}, "exposure_limits needs exposures"),
        ({"exposures": {"beta": {"GE": 1}}, "exposure_limits": {"bet": (0, 1)}}, "mean 'beta'"),
        (
            {"exposures": {"beta": {"GE": 1}}, "exposure_limits": {"beta": (0, 1)}},
            "no number for 'AAPL'",
        ),
    ],
)
def test_a_bad_argument_is_named(X, terms, message):
    with pytest.raises(ValueError, match=message):
        rebalanced(X, **terms)


def test_the_reports_show_trades_costs_and_what_binds(X):
    with pytest.warns(DataWarning, match="max_leverage=2 has no effect"):
        model = rebalanced(X, max_turnover=0.5, max_weights=0.35, max_leverage=2)
    model = pickle.loads(pickle.dumps(model))
    table, text = model.explain(), model.summary()
    assert_allclose(table["previous_weight"] + table["trade"], model.weights_)
    assert table["cost"].sum() == pytest.approx(model.cost_) == 5e-4
    assert "max_turnover" in table.attrs["binding"] and "max_leverage" not in table.attrs["binding"]
    assert ((table["binds"] == "max_weights") == (table["weight"] == 0.35)).all()
    for part in ("50.00% in", "5 basis points", "limits that bind", f"{model.trades_.min():+.2%}"):
        assert part in text
    assert f"{model.volatility_ * 252**0.5:.2%} annual" in text
    assert f"{model.volatility_ * 12**0.5:.2%} annual" in model.summary(periods_per_year=12)
    assert "annual" not in DashPortfolio(2).fit(X.to_numpy()).summary()


@pytest.mark.parametrize(
    "terms",
    [
        {"objective": "utility", "max_turnover": 1.5, "min_weights": -0.2, "min_position": 0.05},
        {"objective": "max_return", "max_volatility": 0.018},
        {"objective": "max_sharpe"},
    ],
)
def test_the_cost_of_a_swap_is_that_of_solving_again(X, terms):
    X = X.iloc[:, :5].to_numpy()
    terms |= {"k": 2, "previous_weights": np.array([0.6, 0.4, 0, 0, 0]), "transaction_costs": 1e-3}
    model = DashPortfolio(**terms).fit(X)
    table = model.explain().query("swap_cost < inf")
    assert len(table) >= 2
    for asset, row in table.iterrows():
        held = set(model.holdings_.index) ^ {asset, row["swap_with"]} - {None}
        others = [i for i in range(5) if i not in held]
        best = Book(X, None, terms | {"include": list(held), "exclude": others}).best()
        assert row["swap_cost"] == pytest.approx(best - model.solution_.objective, rel=1e-4)


def test_a_tracker_that_seeks_return(X):
    y = X.mean(axis=1)
    model = DashIndexTracker(4, objective="max_return", max_tracking_error=0.006).fit(X, y)
    assert model.tracking_error_ == pytest.approx((X @ model.weights_ - y).std()) == 0.006
    assert model.solution_.objective == pytest.approx(-model.expected_return_)
    with pytest.raises(ValueError, match="'min_tracking_error', 'utility', 'max_return'"):
        DashIndexTracker(objective="max_sharpe").fit(X, y)


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame])
def test_a_book_may_be_a_table_of_tickers_and_weights(table):
    X = market(40, 4)
    book = table({"ticker": list(X.columns[[2, 0]]), "weight": [0.7, 0.3]})
    model = DashPortfolio(2, previous_weights=book, max_turnover=0.0).fit(X)
    assert model.weights_.tolist() == [0.3, 0.0, 0.7, 0.0]
    lots = table({"ticker": ["GONE", "GONE"], "weight": [0.7, 0.3]})
    with pytest.raises(ValueError, match="'GONE' more than once"):
        DashPortfolio(2, previous_weights=lots).fit(X)


def test_a_book_in_percent_gets_a_warning():
    with pytest.warns(DataWarning, match="sum to 100, but budget is 1"):
        DashPortfolio(2, previous_weights=[50, 50, 0, 0]).fit(market(40, 4))


def test_a_weight_that_other_limits_put_back_where_it_was_is_no_trade():
    model = DashPortfolio(
        3, objective="max_return", max_weights=[0.7, 0.2, 1], previous_weights=[0.3, 0.6, 0.1]
    )
    model.fit_moments([3.0, 2.0, 1.0], np.eye(3))
    assert model.weights_.tolist() == [0.7, 0.2, 0.1] and len(model.trades_) == 2
