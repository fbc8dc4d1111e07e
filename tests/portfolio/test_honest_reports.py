"""A figure of the rows fitted never passes for a forecast, and a far too low one is warned of."""

import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone
from sklearn.covariance import EmpiricalCovariance, LedoitWolf
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

from skdash import (
    DashIndexTracker,
    DashPortfolio,
    DashPortfolioCV,
    FactorCovariance,
    efficient_frontier,
    walk_forward,
)
from skdash.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error::skdash.exceptions.DataWarning")

RELEASED = Path(__file__).parents[1] / "released"
SHORT = {"objective": "min_variance", "min_weights": -0.5}
TENDS_LOW = ", and tends to be too low"
SIZES = {"train_size": 15, "test_size": 5}


def returns(periods, assets):
    rng = np.random.default_rng(0)
    values = rng.normal(0.002, 0.01, (periods, 1)) + rng.normal(0, 0.02, (periods, assets))
    dates = pd.date_range("2020-01-03", periods=periods, freq="W-FRI")
    return pd.DataFrame(values, dates).add_prefix("T")


def marks(model):
    """What the summary says in brackets after each return and risk."""
    return dict(re.findall(r"^  (\S.*?)  +\S+ a period.*\((.*)\)$", model.summary(), re.M))


def warnings_of(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return [str(warning.message) for warning in caught if warning.category is DataWarning]


class Halved(BaseEstimator):
    """Half of a skdash portfolio, whose own risk is thus not this one's."""

    def fit(self, X, y=None):
        self.weights_ = DashPortfolio(3, **SHORT).fit(X).weights_ / 2
        return self


def test_each_figure_says_what_it_rests_on(X):
    given = "from given moments"
    for terms, mean, risk in [
        ({}, "in sample", "in sample"),
        ({"covariance_estimator": LedoitWolf()}, "in sample", "in sample"),
        ({"covariance_estimator": "auto"}, "in sample", "modelled"),
        ({"covariance": X.cov()}, "in sample", given),
        ({"expected_returns": X.mean()}, given, "in sample"),
    ]:
        terms = terms | {"transaction_costs": 0.001}
        shared = {"expected return": mean, "net return": mean, "volatility": risk}
        ratio = mean if mean == risk else f"return {mean}, risk {risk}"
        portfolio = DashPortfolio(3, max_volatility=1.0, **terms).fit(X)
        chosen = {"Sharpe ratio": ratio, "volatility": risk + TENDS_LOW * (risk == "modelled")}
        assert marks(portfolio) == shared | chosen
        assert f"(at most 1), {risk}" in portfolio.summary()
        assert marks(DashPortfolioCV([8], cv=2, **terms).fit(X)) == shared | chosen
        tracker = DashIndexTracker(3, **terms).fit(X, X.mean(axis=1) + X.iloc[::-1, 0].values / 9)
        error = "forecast" if risk == "modelled" else risk  # It estimates the index's weights.
        assert marks(tracker) == shared | {"volatility": risk, "tracking error": error}


def test_a_trackers_limit_on_volatility_is_no_forecast(X):
    model = DashIndexTracker(3, covariance_estimator="auto", max_volatility=1, max_tracking_error=2)
    text = model.fit(X, X.mean(axis=1) + X.iloc[::-1, 0].values / 9).summary()
    assert "(at most 1), modelled" in text and "(at most 2), forecast" in text


def test_a_forecast_from_an_indexs_given_weights_has_no_correction_for_the_search(X):
    model = DashIndexTracker(3, benchmark_weights=[1 / 8] * 8, covariance_estimator="auto")
    assert marks(model.fit(X))["tracking error"] == "modelled" + TENDS_LOW


def test_fit_moments_gives_no_forecast_whatever_the_estimator(X):
    index = dict.fromkeys(X, 1 / 8)
    for model in (DashPortfolio(3), DashIndexTracker(3, benchmark_weights=index)):
        model.set_params(covariance_estimator="auto").fit_moments(X.mean(), X.cov())
        assert set(marks(model).values()) == {"from given moments"}


def test_the_marks_are_those_of_the_fit_and_not_of_later_settings(X):
    model = DashPortfolio(3).fit(X).set_params(covariance_estimator="auto")
    assert marks(pickle.loads(pickle.dumps(model)))["volatility"] == "in sample"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_what_earlier_releases_stored_claims_no_forecast():
    found = {}
    for path in [
        *RELEASED.glob("v[12]/portfolio*.pickle"),
        *RELEASED.glob("v[12]/tracker*.pickle"),
    ]:
        (found[path.parent.name, path.stem],) = set(marks(pickle.loads(path.read_bytes())).values())
    assert set(found.values()) == {"in sample", "in sample, unless the moments were given"}
    assert found["v1", "tracker"] == found["v1", "portfolio_cv"] == "in sample"


def test_moments_that_an_earlier_release_was_given_are_not_called_in_sample(X):
    factors = FactorCovariance(np.full((8, 1), 0.01), 1e-4)
    for covariance, expected in [
        (factors, "from given moments"),
        (X.cov(), "in sample, unless the moments were given"),
    ]:
        model = DashPortfolio(3).fit_moments(X.mean(), covariance)
        del vars(model._record)["risk_basis"], vars(model._record)["mean_basis"]
        assert set(marks(pickle.loads(pickle.dumps(model))).values()) == {expected}


@pytest.mark.parametrize(
    ("model", "note"),
    [
        (DashPortfolio(3, objective="min_variance"), "do not steer"),
        (DashIndexTracker(3), "do not steer"),
        (DashIndexTracker(3, min_return=-1.0), "only through min_return"),
        (DashIndexTracker(3, cost_aversion=1.0), None),
        (DashIndexTracker(3, objective="utility"), None),
        (DashPortfolio(3), None),
    ],
)
@pytest.mark.parametrize("book", [None, {0: 1.0}])
def test_costs_that_steer_nothing_are_named(X, model, note, book):
    model = clone(model).set_params(transaction_costs=0.001, previous_weights=book)
    lines = [line for line in model.fit(X, X.mean(axis=1)).summary().split("\n") if "steer" in line]
    assert [note in line and "cost_aversion" in line for line in lines] == [True] * bool(note)
    model.set_params(transaction_costs=0.0, cost_aversion=0.0)
    assert "steer" not in model.fit(X, X.mean(axis=1)).summary()


@pytest.mark.filterwarnings("ignore:The best k")
@pytest.mark.parametrize(
    "use",
    [
        lambda X, y: DashIndexTracker(3).fit(X[:15], y),
        lambda X, y: DashIndexTracker(3, benchmark_weights=dict.fromkeys(X, 1 / 16)).fit(X[:15]),
        lambda X, y: DashPortfolio(3, **SHORT).fit(X[:15]),
        lambda X, y: DashPortfolio(3, covariance_estimator=EmpiricalCovariance(), **SHORT).fit(
            X[:15]
        ),
        lambda X, y: DashPortfolioCV([3, 4], cv=2, **SHORT).fit(X[:15]),
        lambda X, y: efficient_frontier(DashPortfolio(3, **SHORT), X[:15], 3),
        lambda X, y: walk_forward(DashIndexTracker(3), X, y, **SIZES),
        lambda X, y: walk_forward(DashIndexTracker(3, transaction_costs=0.001), X, y, **SIZES),
        lambda X, y: walk_forward(DashPortfolioCV([3, 4], cv=2, **SHORT), X, **SIZES),
        lambda X, y: walk_forward(
            make_pipeline(SimpleImputer(), DashIndexTracker(3)), X, y, **SIZES
        ),
        lambda X, y: walk_forward(Halved(), X, **SIZES),
    ],
)
def test_a_far_too_low_risk_gets_one_warning(use):
    X = returns(30, 16)
    (message,) = warnings_of(use, X, X.mean(axis=1))
    assert "far too low" in message and 'covariance_estimator="auto"' in message


@pytest.mark.parametrize(
    "model",
    [
        DashIndexTracker(2),
        DashIndexTracker(3, exclude=["T0"]),
        DashIndexTracker(3, covariance_estimator="auto"),
        DashIndexTracker(3, covariance_estimator=LedoitWolf()),
        DashIndexTracker(3, objective="max_return"),
        DashPortfolio(3, objective="min_variance"),
        DashPortfolio(3, max_short=0, **SHORT),
        DashPortfolio(3, covariance=np.eye(16), **SHORT),
    ],
    ids=str,
)
def test_one_step_outside_those_conditions_gets_none(model):
    X = returns(15, 16)
    assert "too low" not in model.fit(X, X.mean(axis=1)).summary()


def test_the_summary_repeats_the_warning_beside_the_figure():
    X = returns(15, 16)
    with pytest.warns(DataWarning, match="tracking error.* 15 periods.* 3 among 16 assets"):
        found = marks(DashIndexTracker(3).fit(X, X.mean(axis=1)))
    assert found["tracking error"] == "in sample, and far too low"
    assert found["volatility"] == "in sample"


def test_a_backtest_has_each_refits_forecast_beside_what_was_realised():
    X = returns(63, 8)
    y, model = X.mean(axis=1), DashIndexTracker(3, covariance_estimator="auto")
    result = walk_forward(model, X, y, train_size=40, test_size=10)
    table = result.compare_risks()
    assert table["periods"].tolist() == [10, 10, 3] and set(table["basis"]) == {"forecast"}
    for start, (_, row) in zip((0, 10, 20), table.iterrows(), strict=True):
        fit, later = clone(model).fit(X[start : start + 40], y), X[start + 40 : start + 50]
        earned = later @ fit.weights_
        expected = [fit.volatility_, earned.std(), fit.tracking_error_, (earned - y).std()]
        assert_allclose(row.iloc[2:].astype(float), np.multiply(expected, 52**0.5))


def test_weights_that_are_not_a_portfolios_own_have_no_stated_risk(X):
    result = walk_forward(Halved(), X, train_size=60, test_size=30)
    assert result.risks is None
    with pytest.raises(ValueError, match="weights are used unchanged"):
        result.compare_risks()


def test_a_window_with_no_answer_states_no_risk():
    X = returns(60, 4)
    X.iloc[20:40] -= 0.05
    model = DashPortfolio(2, min_return=-0.02)
    with pytest.warns(DataWarning, match="1 of 2 windows"):
        result = walk_forward(model, X, train_size=20, test_size=20, on_infeasible="hold")
    assert result.risks["volatility"].isna().tolist() == [False, True]
    assert result.compare_risks()["realised_volatility"].notna().all()
