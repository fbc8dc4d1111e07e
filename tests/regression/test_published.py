"""Real tables, against published and best-known values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, Ridge

from benchmarks.cases import LONGLEY, load_regression, published_subsets, regression_reference
from skdash.core.settings import DashSolver
from skdash.regression import DashSubsetRegressor, DashSubsetRegressorIC, subset_path
from tests.regression.helpers import objective

pytestmark = pytest.mark.usefixtures("shared")


@pytest.mark.parametrize(("name", "n_sizes"), [("hitters", 19), ("prostate_train", 8)])
def test_published_subsets_are_found_and_proved_alone_and_in_a_path(name, n_sizes):
    X, y = load_regression(name)
    table = published_subsets().query("data == @name")
    path = subset_path(X, y).to_frame()
    assert list(path.index) == list(table["k"]) == list(range(1, n_sizes + 1))
    for row in table.itertuples():
        model = DashSubsetRegressor(row.k).fit(X, y)
        assert set(model.get_feature_names_out()) == set(row.subset)
        assert model.solution_.objective == pytest.approx(row.rss, rel=1e-7)
        assert model.solution_.status == "optimal"
        assert set(path.loc[row.k, "features"]) == set(row.subset)
        assert path.loc[row.k, "rss"] == pytest.approx(row.rss, rel=1e-7)
        assert path.loc[row.k, "status"] == "optimal"


def test_bic_picks_six_on_hitters():
    model = DashSubsetRegressorIC().fit(*load_regression("hitters"))
    assert model.k_ == 6
    expected = {"AtBat", "Hits", "Walks", "CRBI", "DivisionW", "PutOuts"}
    assert set(model.get_feature_names_out()) == expected


def test_longley_to_nine_digits():
    model = DashSubsetRegressor(6).fit(*load_regression("longley"))
    assert_allclose(model.coef_, [LONGLEY[name] for name in model.feature_names_in_], rtol=1e-10)
    assert model.intercept_ == pytest.approx(LONGLEY["intercept"], rel=1e-10)


@pytest.mark.parametrize("name", ["hitters", "meats", "ozone44"])
def test_no_limit_is_linear_regression(name):
    X, y = load_regression(name)
    model = DashSubsetRegressor(X.shape[1]).fit(X, y)
    # Without a small tol, recent LinearRegression drops the weakest directions of these tables.
    plain = LinearRegression()
    plain.set_params(**{"tol": 1e-14} if "tol" in plain.get_params() else {}).fit(X, y)
    assert_allclose(model.coef_, plain.coef_, rtol=1e-6)
    assert_allclose(model.predict(X), plain.predict(X), rtol=1e-7, atol=1e-7)
    assert model.solution_.status == "optimal"


@pytest.mark.parametrize("name", ["hitters", "meats", "eyedata", "riboflavin"])
def test_no_limit_is_ridge(name):
    X, y = load_regression(name)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    model = DashSubsetRegressor(X.shape[1], alpha=0.3).fit(X, y, weights)
    ridge = Ridge(alpha=0.3, solver="svd").fit(X, y, weights)
    assert_allclose(model.coef_, ridge.coef_, rtol=1e-6, atol=1e-10)
    assert model.intercept_ == pytest.approx(ridge.intercept_)


def test_defaults_beat_the_peers_and_reach_the_best_known():
    reached = 0
    for row in regression_reference().itertuples():
        X, y = load_regression(row.data)
        model = DashSubsetRegressor(row.k).fit(X, y)
        ratio = objective(model, X, y) / row.best_rss
        peers = min(row.abess_ratio, row.abess_tuned_ratio, row.omp_ratio)
        assert ratio <= peers + 5e-5, (row.data, row.k)  # The table has four decimals.
        assert model.support_.sum() <= row.k
        assert model.solution_.lower_bound <= row.best_rss * (1 + 1e-9)
        reached += ratio <= 1 + 1e-7
    assert reached >= 22


@pytest.mark.parametrize(
    ("name", "k"),
    [("ozone44", 6), ("ozone44", 10), ("ozone44", 15), ("diabetes64", 6), ("diabetes64", 9),
     ("crime", 5)],
)  # fmt: skip
def test_certify_proves(name, k):
    model = DashSubsetRegressor(k, solver=DashSolver(certify=True)).fit(*load_regression(name))
    best = regression_reference().set_index(["data", "k"])["best_rss"][name, k]
    assert model.solution_.status == "optimal"
    assert model.solution_.objective == pytest.approx(best, rel=1e-9)
