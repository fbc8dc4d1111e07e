"""A tracker that is given the index's weights, and its limits on the active weights."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.utils import get_tags

from skdash import DashIndexTracker, walk_forward
from skdash.exceptions import DataWarning, InfeasibleError
from tests.portfolio.helpers import TICKERS

pytestmark = pytest.mark.filterwarnings("error::skdash.exceptions.DataWarning")

B = pd.Series([0.3, 0.2, 0.15, 0.1, 0.1, 0.06, 0.05, 0.04], TICKERS[:8])
SECTORS = dict(zip(B.index, ["tech", "tech", "oil", *["other"] * 4, "tech"], strict=True))
BETAS = pd.DataFrame({"beta": np.linspace(1.4, 0.7, 8)}, B.index)


def tracker(k=4, **arguments):
    return DashIndexTracker(k, **{"benchmark_weights": B} | arguments)


@pytest.mark.parametrize(
    "form",
    [B.iloc[::-1], B.to_dict(), B.to_numpy(), B.to_frame(), B.rename("weight").reset_index()],
)
def test_the_weights_stand_for_the_indexs_returns(X, form):
    model, from_returns = tracker(benchmark_weights=form).fit(X), DashIndexTracker(4).fit(X, X @ B)
    assert_allclose(model.weights_, from_returns.weights_, atol=1e-10)
    assert model.tracking_error_ == pytest.approx(from_returns.tracking_error_)
    assert model.score(X.iloc[:, ::-1]) == pytest.approx(-model.tracking_error_)
    assert model.benchmark_weights_.to_dict() == B.to_dict()
    assert model.active_weights_.to_dict() == (model.weights_ - B).to_dict()
    assert from_returns.benchmark_weights_ is from_returns.active_weights_ is None


def test_y_is_not_needed_and_changes_only_the_score(X):
    assert not get_tags(tracker()).target_tags.required
    model = tracker().fit(X, X["GE"])
    assert_array_equal(model.weights_, tracker().fit(X).weights_)
    assert model.score(X, X["GE"]) == pytest.approx(-(X @ model.weights_ - X["GE"]).std())
    search = GridSearchCV(tracker(), {"k": [2, 8]}, cv=TimeSeriesSplit(2)).fit(X)
    assert (search.best_params_, search.best_score_) == ({"k": 8}, pytest.approx(0, abs=1e-9))


def test_other_units_and_totals(X):
    with pytest.raises(ValueError, match=r"sum to 100.*divide percentages by 100"):
        tracker(benchmark_weights=100 * B).fit(X)
    with pytest.warns(DataWarning, match="sum to 0.9, not to 1. They are used as they are"):
        model = tracker(8, benchmark_weights=0.9 * B).fit(X)
    assert model.active_weights_.sum() == pytest.approx(0.1)
    assert tracker(8, budget=0.98).fit(X).active_weights_.sum() == pytest.approx(-0.02)
    assert_allclose(tracker(8, benchmark_weights=2 * B, budget=2).fit(X).weights_, 2 * B)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"benchmark_weights": B.where(B > 0.04)}, "benchmark_weights is NaN for 'KO'"),
        ({"benchmark_weights": B.replace(0.04, np.inf)}, "infinite for 'KO'"),
        ({"benchmark_weights": 0 * B}, "is 0 for every asset"),
        ({"benchmark_weights": pd.concat([B, B[:1]])}, "gives 'AAPL' more than once"),
        ({"benchmark_weights": B.rename(str.lower)}, "100% of the index.*Did you mean 'AAPL'"),
        ({"benchmark_weights": [0.5, 0.5]}, r"has shape \(2,\)"),
        ({"max_active_weight": -0.1}, "must be at least 0"),
        ({"max_active_weight": {"APPL": 0.1}}, "Did you mean 'AAPL'"),
        ({"active_group_limits": {"tech": (0, 0)}}, "active_group_limits needs groups"),
        ({"active_group_limits": (0, 0.1)}, "active_group_limits must be a dict"),
        ({"active_exposure_limits": {"beta": (0, 0)}}, "active_exposure_limits needs exposures"),
        (
            {"active_exposure_limits": {"beta": (0, 0)}, "exposures": BETAS[:-1], "exclude": "KO"},
            "no number for 'KO' under 'beta'",
        ),
        ({"risk_aversion": -1}, "risk_aversion must be at least 0"),
        ({"cost_aversion": -1}, "cost_aversion must be at least 0"),
    ],
)
def test_bad_arguments(X, arguments, message):
    with pytest.raises(ValueError, match=message):
        tracker(**arguments).fit(X)


def test_what_needs_the_weights_says_so(X):
    with pytest.raises(ValueError, match="or its weights as benchmark_weights"):
        DashIndexTracker().fit(X)
    with pytest.raises(ValueError, match="fit_moments needs benchmark_weights"):
        DashIndexTracker().fit_moments(None, X.cov())
    with pytest.raises(ValueError, match=r"max_active_weight needs the index's weights.*auto"):
        DashIndexTracker(max_active_weight=0.1).fit(X, X @ B)
    with pytest.raises(ValueError, match="None only for objective='min_tracking_error'"):
        tracker(objective="utility").fit_moments(None, X.cov())


def test_the_limits_apply_to_implied_weights(X):
    limits = {"max_active_weight": 0.12, "active_group_limits": {"tech": (0.05, None)}}
    model = DashIndexTracker(4, covariance_estimator="auto", groups=SECTORS, **limits)
    active = model.fit(X, X @ B).active_weights_
    assert_allclose(model.benchmark_weights_, B, atol=0.01)
    assert active.abs().max() <= 0.12 + 1e-12
    assert active.groupby(SECTORS).sum()["tech"] >= 0.05 - 1e-9
    with pytest.raises(ValueError, match="requires y"):
        model.score(X)


def test_a_large_index_weight_forces_a_holding(X):
    model = tracker(3, objective="max_return", max_active_weight=0.12).fit(X)
    assert set(model.holdings_.index) == {"AAPL", "MSFT", "XOM"}
    # 0.1 + 0.2 is above 0.3, and 0.3 − 0.1 below 0.2, but only by rounding.
    rounded = tracker(1, benchmark_weights=B.replace(0.3, 0.1 + 0.2), exclude=["AAPL"])
    assert rounded.set_params(max_active_weight={"AAPL": 0.3}).fit(X).weights_[0] == 0
    capped = tracker(max_weights={"MSFT": 0.15}, max_active_weight={"MSFT": 0.05}).fit(X)
    assert capped.holdings_["MSFT"] == 0.15


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 2}, r"3 assets, but k=2: 'AAPL' \(index weight 0.3, limit 0.12\), 'MSFT'.*k to 3"),
        ({"k": 3, "include": ["KO"]}, "3 assets and include names 1 more, but k=3"),
        ({"exclude": ["XOM"]}, r"'XOM' \(index weight 0.15, limit 0.12\), which cannot be held"),
        ({"max_weights": 0.15}, "keeps 'AAPL' from 0.18 to 0.42, but .* from 0 to 0.15"),
        ({"k": 3, "max_weights": 0.3}, "max_active_weight is part of the bounds, and includes 3"),
        (
            {"groups": SECTORS, "active_group_limits": {"oil": (0.2, None)}},
            r"active_group_limits on 'oil', around the index's 0.15: .* at most 0.27, not 0.35",
        ),
    ],
)
def test_a_clash_has_tickers_and_numbers(X, arguments, message):
    with pytest.raises(InfeasibleError, match=message):
        tracker(max_active_weight=0.12, **arguments).fit(X)


def test_the_reports_show_active_figures_and_what_binds(X):
    model = tracker(
        5,
        objective="max_return",
        max_active_weight=0.11,
        groups=SECTORS,
        active_group_limits={"tech": (0.02, 0.02), "oil": (-0.5, 0.5)},
        exposures=BETAS,
        active_exposure_limits={"beta": (None, 1)},
    ).fit(X)
    text, table = model.summary(), model.explain()
    assert "0.02 (at least 0.02, at most 0.02)" in text
    assert f"{model.active_weights_ @ BETAS['beta']:.4g} (at most 1)" in text
    assert set(table.attrs["binding"]) - {"k"} == {"active group 'tech'", "max_active_weight"}
    at_limit = np.isclose(model.active_weights_.abs(), 0.11, rtol=0, atol=1e-12)
    assert table["binds"].tolist() == np.where(at_limit, "max_active_weight", "").tolist()
    copy = pickle.loads(pickle.dumps(model)).set_params(max_active_weight=None)
    assert copy.summary() == text


@pytest.mark.parametrize("lacks", ["the column", "a return"])
class TestAMemberThatCannotBeHeld:
    @pytest.fixture
    def partial(self, X, lacks):
        return X.drop(columns="KO") if lacks == "the column" else X.assign(KO=X["KO"].iloc[5:])

    def test_the_others_stand_in_for_it(self, X, partial):
        with pytest.warns(DataWarning, match="4% of the index to 'KO'.*leaves out their own risk"):
            model = tracker(7, missing="drop_assets").fit(partial)
        assert_allclose(model.weights_[:7], B[:7] / 0.96)
        assert model.active_weights_["KO"] == -0.04
        assert model.score(X) == pytest.approx(-(X @ model.active_weights_).std())
        with pytest.warns(DataWarning, match="'KO', for which X lacks some or all returns"):
            assert model.score(partial) > model.score(X)

    def test_a_covariance_that_covers_it_counts_its_risk(self, X, partial):
        limits = {
            "groups": SECTORS,
            "active_group_limits": {"tech": (0, 0)},
            "exposures": BETAS,
            "active_exposure_limits": {"beta": (0.02, None)},
            "max_active_weight": B.clip(lower=0.15),
        }
        model = tracker(missing="drop_assets", covariance=X.cov(), **limits).fit(partial)
        whole = tracker(exclude=["KO"], **limits).fit(X)
        pd.testing.assert_series_equal(model.active_weights_, whole.active_weights_)
        assert model.tracking_error_ == pytest.approx(whole.tracking_error_)

    def test_its_active_weight_is_limited_too(self, X, partial):
        with pytest.raises(InfeasibleError, match=r"'KO' .*which cannot be held"):
            tracker(7, missing="drop_assets", covariance=X.cov(), max_active_weight=0.03).fit(
                partial
            )

    def test_it_cannot_be_included(self, X, partial):
        with pytest.raises(ValueError, match="include names 'KO'"):
            tracker(missing="drop_assets", covariance=X.cov(), include=["KO"]).fit(partial)

    def test_a_backtest_warns_once(self, X, partial):
        model = tracker(missing="drop_assets")
        with pytest.warns(DataWarning, match="'KO', for which X lacks") as caught:
            result = walk_forward(model, partial, train_size=60, test_size=20)
        assert len(caught) == 1
        b = B if "KO" in partial else B[:7] / 0.96
        assert_allclose(result.benchmark, partial.iloc[60:] @ b)


def test_a_member_that_x_lacks_needs_a_label_where_all_others_have_one(X):
    model = tracker(covariance=X.cov(), active_group_limits={"tech": (0, 0)})
    with pytest.warns(DataWarning, match="groups has no label for 'KO'"):
        model.set_params(groups=list(SECTORS.values())[:7]).fit(X.drop(columns="KO"))
    assert model.weights_[:2].sum() == pytest.approx(0.5)


@pytest.mark.parametrize("drift", [False, True])
def test_a_backtests_benchmark_is_held_as_the_portfolio_is(X, drift):
    sizes = {"train_size": 60, "test_size": 25, "drift": drift}
    result = walk_forward(tracker(8), X, **sizes)
    assert_allclose(result.benchmark, result.returns, atol=1e-12)
    assert result.benchmark.index.equals(X.index[60:])
    growth = (1 + X.iloc[60:85]).prod() @ B if drift else (1 + X.iloc[60:85] @ B).prod()
    assert (1 + result.benchmark[:25]).prod() == pytest.approx(growth)
    assert walk_forward(tracker(3), X, **sizes).summary()["tracking_error"] > 0.01
    with_y = walk_forward(tracker(8), X, X["GE"], **sizes)
    assert_array_equal(with_y.benchmark, X["GE"].iloc[60:])
    assert_array_equal(with_y.returns, result.returns)


def test_cost_aversion_trades_less_and_counts_a_forced_sale(X):
    model = tracker(transaction_costs=0.001, holding_periods=10)
    averse = clone(model).set_params(cost_aversion=1.0)
    free, less = (walk_forward(m, X, train_size=30, test_size=10) for m in (model, averse))
    assert less.turnover[1:].sum() < free.turnover[1:].sum() / 3
    with pytest.warns(DataWarning, match="previous_weights holds 'BA'"):
        averse.set_params(previous_weights={"AAPL": 0.5, "BA": 0.5}).fit(X)
    assert averse.solution_.objective == pytest.approx(
        averse.tracking_error_**2 + averse.cost_ / 10
    )


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [({}, "trading is free"), ({"transaction_costs": 1e-3, "objective": "utility"}, "objective=")],
)
def test_a_cost_aversion_with_no_effect_is_named(X, arguments, reason):
    with pytest.warns(DataWarning, match=f"cost_aversion=2 has no effect, as {reason}"):
        model = tracker(cost_aversion=2, **arguments).fit(X)
    assert_array_equal(model.weights_, tracker(**arguments).fit(X).weights_)


def test_a_tracker_that_was_stored_without_an_indexs_weights(X):
    model = DashIndexTracker(3).fit(X, X @ B)
    for name in ("benchmark_weights", "benchmark_weights_", "active_weights_", "cost_aversion"):
        delattr(model, name)
    copy = pickle.loads(pickle.dumps(model))
    assert copy.active_weights_ is None
    assert copy.score(X, X @ B) == pytest.approx(-model.tracking_error_)
