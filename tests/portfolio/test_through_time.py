"""Cross-validation and backtests."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from skfolio.model_selection import WalkForward
from skfolio.pre_selection import SelectKExtremes
from sklearn.model_selection import GridSearchCV, KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from skdash.core.settings import DashSolver
from skdash.exceptions import DataWarning, InfeasibleError
from skdash.portfolio import DashIndexTracker, DashPortfolio, DashPortfolioCV, walk_forward
from tests.cluster import two_workers
from tests.portfolio.helpers import market

pytestmark = pytest.mark.filterwarnings("ignore:The best k")


def low_risk(model, X, y=None):
    return -model.predict(X).var()


@pytest.mark.parametrize(
    ("cv", "scoring"),
    [
        (None, None),
        (WalkForward(test_size=20, train_size=50), low_risk),
        (WalkForward(test_size=1, train_size=2, freq="MS"), lambda model, X: model.score(X)),
    ],
)
def test_cv_equals_a_grid_search(X, cv, scoring):
    ks = [1, 2, 4]
    model = DashPortfolioCV(ks, cv=cv, scoring=scoring, risk_aversion=30).fit(X)
    grid = GridSearchCV(
        DashPortfolio(risk_aversion=30), {"k": ks}, cv=cv or TimeSeriesSplit(), scoring=scoring
    ).fit(X)
    for key in ("split1_test_score", "mean_test_score", "std_test_score", "rank_test_score"):
        assert_allclose(model.cv_results_[key], grid.cv_results_[key])
    assert model.k_ == grid.best_params_["k"]
    assert_allclose(model.predict(X), grid.predict(X))
    assert f"k={model.k_} of 3 sizes" in model.summary()


def test_cv_puts_rows_in_order_of_time(X):
    expected = DashPortfolioCV([1, 3], cv=3).fit(X).cv_results_["split0_test_score"]
    model = DashPortfolioCV([1, 3], cv=3).fit(X.iloc[::-1])
    assert_allclose(model.cv_results_["split0_test_score"], expected)
    model.set_params(cv=[(np.arange(90, 120), np.arange(60, 90))]).fit(X.iloc[::-1])
    assert_allclose(model.cv_results_["split0_test_score"], expected)


def test_cv_refuses_to_train_on_the_future(X):
    with pytest.raises(ValueError, match="train on the future"):
        DashPortfolioCV(cv=KFold(3)).fit(X)
    with pytest.raises(ValueError, match="train on the future"):
        DashPortfolioCV(cv=list(TimeSeriesSplit().split(X))).fit(X.iloc[::-1])


def test_cv_scores_do_not_see_later_rows(X):
    changed = X.copy()
    changed.iloc[60:] = market(seed=1).iloc[60:]
    changed.iloc[-1, :4] = np.nan
    before, after = (
        DashPortfolioCV([1, 3], cv=3, missing="drop_assets").fit(table).cv_results_
        for table in (X.copy(), changed)  # A copy has another layout, and so other rounding.
    )
    assert_array_equal(before["split0_test_score"], after["split0_test_score"])
    assert not np.allclose(before["split1_test_score"], after["split1_test_score"])


def test_cv_passes_over_infeasible_sizes(X):
    model = DashPortfolioCV(max_weights=0.3, cv=2).fit(X)
    assert np.isnan(model.cv_results_["mean_test_score"]).tolist() == [True] * 3 + [False] * 5
    assert model.k_ >= 4
    with pytest.raises(InfeasibleError, match=r"No size.*largest, 3.*0\.9"):
        model.set_params(ks=[2, 3]).fit(X)


@pytest.mark.parametrize("rows", [2, 8])
def test_cv_without_scores_takes_the_smallest_feasible_k(X, rows):
    with pytest.warns(UserWarning, match="smallest feasible"):
        assert DashPortfolioCV(max_weights=0.4).fit(X[:rows]).k_ == 3


def test_cv_warns_at_the_edge_and_breaks_ties_low(X):
    model = DashPortfolioCV([2, 4], cv=2, max_weights=0.5, risk_aversion=100, scoring=low_risk)
    with pytest.warns(UserWarning, match="largest one tried"):
        model.fit(X)
    assert DashPortfolioCV([2, 3, 4], cv=2, risk_aversion=0).fit(X).k_ == 2


@pytest.mark.parametrize("expanding", [False, True])
def test_walk_forward_equals_a_plain_loop(X, expanding):
    y, model = X.mean(axis=1), DashIndexTracker(3)
    result = walk_forward(model, X, y[::-1], train_size=50, test_size=30, expanding=expanding)
    assert not hasattr(model, "weights_")
    assert list(result.weights.index) == list(result.turnover.index) == list(X.index[50::30])
    previous = 0.0
    for i, stop in enumerate([50, 80, 110]):
        start = 0 if expanding else stop - 50
        weights = model.fit(X[start:stop], y[start:stop]).weights_
        assert_allclose(result.weights.iloc[i], weights)
        assert_allclose(result.returns[X.index[stop : stop + 30]], X[stop : stop + 30] @ weights)
        assert result.turnover.iloc[i] == pytest.approx(np.abs(weights - previous).sum())
        previous = weights
    assert_allclose(result.benchmark, y[50:])
    assert result.wealth.iloc[-1] == pytest.approx(np.prod(1 + result.returns))


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("model", [DashPortfolio(3), DashPortfolioCV([1, 3], cv=2)], ids=str)
def test_changing_the_future_leaves_earlier_weights_alone(X, model, step):
    changed = X.copy()
    changed.iloc[80:] = market(seed=1).iloc[80:]
    before, after = (
        walk_forward(model, table.iloc[::step], train_size=40, test_size=20)
        for table in (X.copy(), changed)  # A copy has another layout, and so other rounding.
    )
    assert_array_equal(before.weights[: X.index[80]], after.weights[: X.index[80]])
    assert len(before.weights[: X.index[80]]) == 3
    assert not np.allclose(before.weights.iloc[3], after.weights.iloc[3])


def test_assets_come_and_go(X):
    X.iloc[:30, 0] = np.nan
    X.iloc[115:, 1] = np.nan
    model = DashPortfolio(8, objective="min_variance", min_weights=-1, missing="drop_assets")
    with pytest.warns(DataWarning, match="'MSFT' while held.*5 periods"):
        result = walk_forward(model, X, train_size=40, test_size=40)
    assert (result.weights["AAPL"] != 0).tolist() == [False, True]
    assert_allclose(result.returns[-5:], X[-5:].fillna(0) @ result.weights.iloc[-1])


@pytest.mark.parametrize("output", ["pandas", "default"])
def test_walk_forward_through_a_pipeline_and_a_grid(X, output):
    pipeline = make_pipeline(SelectKExtremes(k=4), DashPortfolio()).set_output(transform=output)
    search = GridSearchCV(pipeline, {"dashportfolio__k": [1, 2]}, cv=TimeSeriesSplit(2))
    result = walk_forward(search, X, train_size=90, test_size=30)
    assert_allclose(result.returns, search.fit(X[:90]).predict(X[90:]))


def test_walk_forward_errors(X):
    with pytest.raises(ValueError, match="nothing to test on"):
        walk_forward(DashPortfolio(), X, train_size=120, test_size=5)
    with pytest.raises(InfeasibleError, match="window from 2020-01-01 to 2020-01-07"):
        walk_forward(DashPortfolio(min_return=0.5), X, train_size=5, test_size=200)
    with pytest.warns(DataWarning, match="count down"):
        walk_forward(DashPortfolio(2), X.reset_index(drop=True)[::-1], train_size=99, test_size=50)


def both(X, n_jobs):
    backtest = walk_forward(DashPortfolio(3), X, train_size=60, test_size=15, n_jobs=n_jobs)
    scores = DashPortfolioCV([1, 3], cv=3, n_jobs=n_jobs).fit(X).cv_results_["mean_test_score"]
    return np.concatenate([backtest.returns, scores])


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_any_n_jobs_gives_the_same_answer(X, backend):
    with parallel_config(backend=backend):
        assert_array_equal(both(X, 2), both(X, None))


def test_a_dask_cluster_does_the_work_and_gives_the_same_answer(X):
    with two_workers() as client:
        with parallel_config(backend="dask"):
            found = both(X, None)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert_array_equal(found, both(X, 1))
    assert sum(done.values()) >= 2


def test_one_progress_bar_and_only_when_asked(X, capsys):
    walk_forward(DashPortfolio(2), X, train_size=60, test_size=30)
    assert capsys.readouterr() == ("", "")
    model = DashPortfolioCV([1, 2], cv=2, solver=DashSolver(verbose=True))
    walk_forward(model, X, train_size=60, test_size=30)
    lines = pd.Series(capsys.readouterr().err.split("\r")).str.strip()
    assert lines[lines != ""].str.startswith("walk forward").all() and "2/2" in lines.iloc[-1]


PAIR = {"min_weights": 0.5, "include": ["AAPL", "MSFT"]}


@pytest.mark.parametrize("missing", ["raise", "drop_assets", "drop_rows"])
def test_a_gap_does_not_erase_the_other_losses(X, missing):
    model = DashPortfolio(2, missing=missing, **PAIR)
    X.iloc[110], X.iloc[110, 0] = -0.2, np.nan
    expected = X.iloc[60:, :2].fillna(0).mean(axis=1)
    with pytest.warns(DataWarning, match="'AAPL' while held, in 1 periods"):
        assert_allclose(walk_forward(model, X, train_size=60, test_size=20).returns, expected)
    with pytest.warns(DataWarning, match="'AAPL' while held"):
        assert model.fit(X[:60]).score(X[60:]) == pytest.approx(expected.mean() / expected.std())


def test_rows_dropped_from_training_are_still_tested(X):
    X.iloc[[5, 60, 61, 119], 0] = np.nan
    result = walk_forward(
        DashPortfolio(3, missing="drop_rows", exclude=["AAPL"]), X, train_size=50, test_size=20
    )
    assert result.returns.index.equals(X.index[51:])
    second = DashPortfolio(3, exclude=["AAPL"]).fit(X[:71].dropna()[-50:])
    assert_allclose(result.weights.iloc[1], second.weights_)

    with pytest.warns(DataWarning, match="'AAPL' while held, in 3 periods"):
        search = DashPortfolioCV([2], cv=3, missing="drop_rows", **PAIR).fit(X)
    earned = X.iloc[:, :2].fillna(0).mean(axis=1)
    for split, rows in enumerate([earned[30:59], earned[59:90], earned[90:]]):
        score = search.cv_results_[f"split{split}_test_score"][0]
        assert score == pytest.approx(rows.mean() / rows.std())


@pytest.mark.filterwarnings("error")
def test_a_delisting_that_leaves_later_refits_stale_is_named(X):
    X.iloc[70:, 0] = np.nan
    model, sizes = DashPortfolio(3, exclude=["AAPL"]), {"train_size": 60, "test_size": 20}
    with pytest.warns(DataWarning, match="2 of 3 refits.*up to 30 periods.*'AAPL'.*drop_assets"):
        stale = walk_forward(model.set_params(missing="drop_rows"), X, **sizes).weights
    assert_array_equal(stale.iloc[1], stale.iloc[2])
    fresh = walk_forward(model.set_params(missing="drop_assets"), X, **sizes).weights
    assert not np.allclose(fresh.iloc[1], fresh.iloc[2])
    walk_forward(model.set_params(missing="drop_rows"), X[:73], train_size=60, test_size=1)


def test_a_day_that_the_index_lacks_is_still_tested(X):
    y = X.mean(axis=1).drop(X.index[70])
    result = walk_forward(DashIndexTracker(3), X, y, train_size=60, test_size=30)
    assert result.returns.index.equals(X.index[60:]) and result.returns.notna().all()
    assert_allclose(result.benchmark, y.reindex(X.index[60:]))
