"""Tables as people have them."""

import io
import re
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator

import skdash
from benchmarks.cases import as_downloaded, load_returns
from skdash.core.problem.quadratic import FactorCovariance
from skdash.core.settings import DashSolver
from skdash.exceptions import DataWarning, InfeasibleError
from skdash.portfolio import (
    DashIndexTracker,
    DashPortfolio,
    DashPortfolioCV,
    efficient_frontier,
    walk_forward,
)
from tests.portfolio.helpers import market

pytestmark = [
    pytest.mark.filterwarnings("error::skdash.exceptions.DataWarning"),
    pytest.mark.filterwarnings("ignore:The best k"),
]


def safest(k=3, **arguments):
    return DashPortfolio(k, objective="min_variance", **arguments)


def flat_index(X):
    return np.zeros(len(X))


ENTRY_POINTS = {
    "portfolio": lambda X, **more: safest(**more).fit(X).weights_,
    "cv": lambda X, **more: DashPortfolioCV([2, 3], cv=2, **more).fit(X).weights_,
    "tracker": lambda X, **more: DashIndexTracker(3, **more).fit(X, flat_index(X)).weights_,
    "frontier": lambda X, **more: efficient_frontier(safest(**more), X, 2).weights.to_numpy(),
    "walk": lambda X, **more: walk_forward(
        safest(**more), X, train_size=60, test_size=10_000
    ).weights.to_numpy(),
}


@pytest.fixture(params=ENTRY_POINTS)
def weights(request):
    """Every way in which a table enters the package."""
    return ENTRY_POINTS[request.param]


def test_an_empty_first_row_changes_nothing(X, weights):
    returns = (1 + X).cumprod().pct_change()
    before = returns.copy()
    assert_array_equal(weights(returns), weights(returns.iloc[1:]))
    pd.testing.assert_frame_equal(returns, before)


def test_an_empty_first_row_is_not_scored(X):
    returns = (1 + X).cumprod().pct_change()
    model = safest().fit(returns)
    assert np.isnan(model.predict(returns)).tolist() == [True] + [False] * 119
    assert model.score(returns) == pytest.approx(model.score(returns.iloc[1:]))


def test_pandas_polars_and_arrays_agree(X, weights):
    expected = weights(X)
    empty_row = pl.DataFrame({name: [None] for name in X}, dict.fromkeys(X, pl.Float64))
    polars = pl.concat([empty_row, pl.DataFrame(X.to_dict("list"))])
    for table in (polars, X.to_numpy(), X.to_numpy().tolist(), X.astype("Float64")):
        assert_allclose(weights(table), expected, atol=1e-10)


def test_polars_keeps_its_tickers(X):
    polars = pl.DataFrame(X.to_dict("list"))
    model = safest(exclude=["AAPL"]).fit(polars)
    pd.testing.assert_series_equal(model.holdings_, safest(exclude=[0]).fit(X).holdings_)
    assert_allclose(model.predict(polars.select(X.columns[::-1].tolist())), X @ model.weights_)


@pytest.mark.parametrize(
    "dates",
    [
        lambda index: index,
        lambda index: index.to_period("D"),
        lambda index: index.date,
        lambda index: index.strftime("%Y-%m-%d"),
        lambda index: index.strftime("%m/%d/%Y"),
        lambda index: index.strftime("%d/%m/%Y"),
        lambda index: index.tz_localize("America/New_York").astype(str),
        lambda index: index.strftime("%Y%m%d").astype(int),
        lambda index: pd.RangeIndex(len(index), name="week"),
    ],
)
def test_newest_row_first(X, dates):
    newest_first = X.set_axis(dates(X.index)).iloc[::-1]
    for weights in (ENTRY_POINTS["portfolio"], ENTRY_POINTS["walk"]):
        assert_allclose(weights(newest_first), weights(X), atol=1e-10)


def test_late_listings(shared, weights):
    prices = pd.read_csv(as_downloaded("pypfopt_stock_prices.csv"), index_col=0, parse_dates=True)
    returns = prices.pct_change(fill_method=None)
    with pytest.raises(ValueError, match=r"'GOOG', 'FB', 'BABA'.*drop_assets.*drop_rows"):
        weights(returns)
    assert_allclose(weights(returns, missing="drop_rows"), weights(returns.dropna()))
    complete = returns.iloc[1:].notna().all().to_numpy()
    found = weights(returns, missing="drop_assets")
    assert not found[..., ~complete].any()
    assert_allclose(found[..., complete], weights(returns.loc[:, complete]), atol=1e-10)


def test_dropped_assets_keep_their_place(X):
    X.iloc[:5, 1] = np.nan
    model = safest(missing="drop_assets", max_weights={"MSFT": 0.5, "KO": 0.2}).fit(X)
    complete = safest(max_weights={"KO": 0.2}).fit(X.drop(columns="MSFT"))
    assert list(model.dropped_assets_) == ["MSFT"] and "'MSFT'" in model.summary()
    assert_array_equal(model.solution_.support, np.flatnonzero(model.weights_))
    assert_allclose(model.predict(X), complete.predict(X))
    assert model.explain().loc["MSFT", "status"] == "dropped"
    with pytest.raises(InfeasibleError, match="include names 'MSFT'"):
        model.set_params(include=["MSFT"]).fit(X)


def test_an_infinite_return_is_refused(X):
    X.loc["2020-01-03", "GE"] = np.inf
    with pytest.raises(ValueError, match=r"infinite returns for 'GE'.*2020-01-03"):
        safest(missing="drop_rows").fit(X)


def test_prices_warn_once(X, weights):
    with pytest.warns(DataWarning, match="prices") as caught:
        weights(50 * (1 + X).cumprod())
    sources = [warning.filename for warning in caught if warning.category is DataWarning]
    assert sources == [__file__]


def test_percent_returns_warn(shared):
    path = as_downloaded("49_Industry_Portfolios.CSV")
    table = pd.read_csv(path, skiprows=11, nrows=1000, index_col=0)
    with pytest.warns(DataWarning, match=r"below -100%.*/ 100.*-99\.99"):
        safest().fit(table)
    with pytest.warns(DataWarning, match="in row 192607"):
        assert safest().fit(pd.read_csv(path, skiprows=11, nrows=1000)).n_features_in_ == 49


def test_a_huge_return_is_solved_and_named(shared):
    X, _ = load_returns("indtrack7")
    week, stock = X.stack().idxmax()
    with pytest.warns(DataWarning, match=rf"\+94,600% for '{stock}' in row {week}\b"):
        model = DashPortfolio(5, solver=DashSolver(effort=0)).fit(X)
    assert model.weights_.sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("spoil", "message", "mend"),
    [
        (
            lambda X: X.assign(paid=X.index + pd.Timedelta(days=2)),
            "date column",
            "X.drop(columns=['paid'])",
        ),
        (
            lambda X: pd.concat([X.set_axis(X.index.astype(str)), X.mean().to_frame("Average").T]),
            "'Average'",
            "X.drop(index=['Average'])",
        ),
        (
            lambda X: pd.concat([X, X.sum().to_frame(pd.NaT).T]),
            "no date",
            "X[X.index.notna()]",
        ),
        (lambda X: X.assign(note="ok"), "text columns: 'note'", "X.drop(columns=['note'])"),
        (
            lambda X: pd.concat([X, X[["GE"]]], axis=1),
            "repeated tickers: 'GE'",
            "X.loc[:, ~X.columns.duplicated()]",
        ),
        (lambda X: X.stack().to_frame("r"), "long format", "X['r'].unstack(1)"),
        (
            lambda X: pd.concat({"Open": X, "Close": X}, axis=1).swaplevel(axis=1),
            "several fields",
            "X.xs('Close', axis=1, level=1)",
        ),
    ],
)
def test_a_wrong_layout_names_the_call_that_mends_it(X, weights, spoil, message, mend):
    with pytest.raises(ValueError, match=message) as caught:
        weights(spoil(X))
    assert mend in str(caught.value)
    assert_allclose(weights(eval(mend, {"X": spoil(X)})), weights(X), atol=1e-10)


@pytest.mark.parametrize(
    "table",
    [
        lambda X: X.reset_index(names="Date"),
        lambda X: X.set_axis(X.index.strftime("%d.%m.%y")).reset_index(names="when"),
        lambda X: X.assign(x=X.index.strftime("%Y%m%d").astype(int)).reset_index(drop=True),
        lambda X: X.reset_index(names="Date").reset_index(names="Unnamed: 0"),
        lambda X: (
            X.assign(year=X.index.year, month=X.index.month, day=X.index.day)
            .loc[:, ["year", "month", "day", *X]]
            .reset_index(drop=True)
        ),
        lambda X: pl.DataFrame({"date": X.index.date.tolist(), **X.to_dict("list")}),
        lambda X: pl.from_pandas(X.tz_localize("Asia/Tokyo").reset_index()),
        lambda X: pa.table({"date": X.index.astype(str).tolist(), **X.to_dict("list")}),
        lambda X: pa.Table.from_pandas(X.tz_localize("Asia/Tokyo")),
    ],
)
def test_a_date_column_is_used_as_the_dates(X, table):
    newest_first, y = table(X.iloc[::-1]), X.mean(axis=1)
    for weights in (ENTRY_POINTS["cv"], ENTRY_POINTS["frontier"], ENTRY_POINTS["walk"]):
        assert_allclose(weights(newest_first), weights(X), atol=1e-10)
    model, expected = DashIndexTracker(3).fit(newest_first, y), DashIndexTracker(3).fit(X, y)
    assert model.score(newest_first, y) == pytest.approx(expected.score(X, y))
    assert_allclose(model.predict(newest_first), expected.predict(X)[::-1])


def test_long_format(shared):
    table = pd.read_csv(as_downloaded("long_format_cotacoes.csv"))
    pivot = r"long format.*pivot\(index='date', columns='symbol', values='adjusted'\)"
    with pytest.raises(ValueError, match=pivot):
        safest().fit(table)
    with pytest.raises(ValueError, match=r"long format.*pivot\(columns='symbol'"):
        safest().fit(table.set_index("date"))


def test_several_fields_a_ticker(shared):
    path = as_downloaded("yfinance_price_ticker.csv")
    with pytest.raises(ValueError, match=r"several fields.*xs\('Adj Close', axis=1, level=0\)"):
        safest().fit(pd.read_csv(path, header=[0, 1], index_col=0))
    for table in (pd.read_csv(path), pd.read_csv(path, index_col=0)):
        with pytest.raises(ValueError, match=r"several fields.*header=\[0, 1\]"):
            safest().fit(table)


def read_csv(text, **options):
    return pd.read_csv(io.StringIO(text), **{"index_col": 0} | options)


def test_empty_rows_and_an_empty_unnamed_column_change_nothing(X, weights):
    lines = X.iloc[::-1].to_csv().replace("\n", ",\n").splitlines(keepends=True)
    text = "".join([*lines[:9], ",,,\n", *lines[9:], ",,,\n"])
    for table in (read_csv(text), read_csv(text, parse_dates=True), read_csv(text, index_col=None)):
        assert_allclose(weights(table), weights(X), atol=1e-10)


@pytest.mark.parametrize("index_col", [0, None])
def test_a_footer_and_a_repeated_header_are_left_out(X, weights, index_col):
    X = X.rename_axis("Date")
    text = X[60:][::-1].to_csv() + X[:60][::-1].to_csv() + "Source: the exchange\n"
    with pytest.warns(DataWarning, match="left out: 'Date', 'Source: the exchange'"):
        found = weights(read_csv(text, index_col=index_col))
    assert_allclose(found, weights(X), atol=1e-10)


def test_totals_are_no_period_without_dates_or_in_a_score(X):
    table = pd.concat([X.reset_index(drop=True), X.sum().to_frame("Total").T])
    for call in (safest().fit, safest().fit(X).score):
        with pytest.raises(ValueError, match="'Total'"):
            call(table)


def written(form):
    return lambda X: X.map(form).to_csv(sep=";")


@pytest.mark.parametrize(
    ("save", "options", "cause"),
    [
        (lambda X: X.to_csv(sep=";"), {}, "wrong separator"),
        (lambda X: X.to_csv(sep="\t"), {"index_col": None}, "wrong separator"),
        (lambda X: X.to_csv(sep=";", decimal=","), {"index_col": None}, "wrong separator"),
        (lambda X: X.to_csv(), {"sep": ";"}, "wrong separator"),
        (lambda X: X.to_csv(sep=";", decimal=","), {"sep": ";"}, "decimal comma"),
        (lambda X: "Returns,,,,,,,,\n" + X.to_csv(), {}, "wrong header row"),
        (lambda X: "Returns\n" + X.to_csv(), {"index_col": None}, "wrong header row"),
        (lambda X: X.to_csv(), {"header": None}, "wrong header row"),
        (lambda X: X.to_csv(header=False), {}, "wrong header row"),
        (written("{:.4%}".format), {"sep": ";"}, "percent signs"),
        (written(lambda r: f"{r:f}".replace("-", "−")), {"sep": ";"}, "typographic minus"),
        (written(lambda r: f"({-r:f})" if r < 0 else r), {"sep": ";"}, "brackets"),
        (lambda X: X.stack().rename_axis(["Date", "who"]).to_csv(), {}, "long format"),
    ],
)
def test_each_call_that_an_error_offers_mends_the_table(X, tmp_path, save, options, cause):
    X, path = X.round(6).rename_axis("Date"), tmp_path / "returns.csv"
    path.write_text(save(X), encoding="utf-8")
    table = pd.read_csv(path, **{"index_col": 0} | options)
    with pytest.raises(ValueError, match=cause) as caught:
        safest().fit(table)
    calls = re.findall(r"(?:skdash\.read_returns|pd\.read_csv|X\.pivot)\(.*?\)", str(caught.value))
    assert calls
    for call in calls:
        mended = eval(call, {"skdash": skdash, "pd": pd, "X": table, "path": path})
        assert_allclose(np.sort(mended), np.sort(X), atol=1e-12)


def test_a_stray_word_can_be_marked_as_missing(X):
    table = X.astype(object)
    table.iloc[3, 1] = "halted"
    with pytest.raises(ValueError, match=r"'MSFT': 'halted'.*X\.mask\(X\.isin\(\['halted'\]\)\)"):
        safest().fit(table)
    model = safest(missing="drop_rows").fit(table.mask(table.isin(["halted"])))
    assert_allclose(model.weights_, safest().fit(X.drop(X.index[3])).weights_)


@pytest.mark.parametrize("rows", [slice(10, None), slice(20, 70), slice(-10, None)])
def test_a_price_that_stopped_moving_is_named(X, weights, rows):
    X.iloc[rows, 2] = 0.0
    with pytest.warns(DataWarning, match="'XOM' stopped moving") as caught:
        weights(X)
    assert sum(warning.category is DataWarning for warning in caught) == 1


def test_predict_needs_only_the_held_assets(X):
    model = safest().fit(X)
    held, expected = model.holdings_.index, X @ model.weights_
    assert_allclose(model.predict(X[held]), expected)
    assert_allclose(model.predict(X[held].reindex(columns=X.columns)), expected)
    with pytest.raises(ValueError, match=f"lacks.*'{held[0]}'"):
        model.predict(X[held[1:]])


@pytest.mark.parametrize(
    ("mandate", "cause"),
    [
        ({"budget": 0.0}, "min_weights forbids"),
        ({"budget": 0.0, "min_weights": -1, "max_weights": 0}, "max_weights forbids"),
        ({"budget": None, "max_weights": 0}, "no weight but 0"),
    ],
)
def test_an_empty_portfolio_says_why(X, weights, mandate, cause):
    with pytest.warns(UserWarning) as caught:
        assert not weights(X, **mandate).any()
    assert sum(cause in str(warning.message) for warning in caught) == 1


def test_a_covariance_estimator_that_gives_nan(X, weights):
    class Correlation(BaseEstimator):
        def fit(self, X):
            with np.errstate(all="ignore"):
                self.covariance_ = np.corrcoef(X.T)

    with pytest.raises(ValueError, match=r"Correlation gave NaN or infinity for 'CASH'[.,]"):
        weights(X.assign(CASH=2.0**-14), covariance_estimator=Correlation())


def test_groups_as_a_table(X):
    kinds = pd.DataFrame({"sector": list("abababab"), "country": list("xxxxyyyy")}, X.columns)
    limits = {"a": (0.6, 0.7), "y": (0.5, 0.5)}
    lists = {ticker: list(row) for ticker, row in kinds.iterrows()}
    expected = safest(4, groups=lists, group_limits=limits).fit(X).weights_
    for table in (kinds[::-1], kinds[::-1].reset_index(), kinds.reset_index(drop=True)):
        assert_allclose(safest(4, groups=table, group_limits=limits).fit(X).weights_, expected)
    with pytest.raises(ValueError, match="several columns of groups: 'sector', 'style'"):
        safest(groups=kinds.assign(style="a"), group_limits=limits).fit(X)


def test_repeated_dates_warn(X):
    with pytest.warns(DataWarning, match="several rows for 2020-01-01"):
        safest().fit(pd.concat([X, X[:1]]))


@pytest.mark.parametrize("objective", ["min_variance", "max_sharpe"])
@pytest.mark.parametrize("factor", [1e-2, 1e-8])
def test_the_unit_of_returns_does_not_matter(X, objective, factor):
    model = DashPortfolio(4, objective=objective, max_weights=0.3)
    assert_allclose(model.fit(X * factor).weights_, model.fit(X).weights_, atol=1e-9)


def test_more_assets_than_periods():
    X = market(n=12, p=40)
    model = safest().fit(X)
    expected = safest().fit_moments(X.mean(), X.cov())
    assert_allclose(model.weights_, expected.weights_, atol=1e-9)


def test_two_identical_assets(X):
    model = safest().fit(X)
    twice = safest().fit(X.assign(TWIN=X[model.holdings_.index[0]]))
    assert twice.solution_.objective == pytest.approx(model.solution_.objective)


def test_a_cash_column(X):
    X = X.assign(CASH=0.0001)
    model = safest().fit(X)
    assert model.holdings_.to_dict() == {"CASH": 1.0}
    assert model.solution_.objective == 0 and model.solution_.status == "optimal"
    assert np.isnan(model.score(X))
    assert 0 < DashPortfolio(3, risk_aversion=100).fit(X).holdings_["CASH"] < 1


def test_many_assets_form_no_square_array():
    X = np.random.default_rng(0).normal(0, 0.01, (20, 20_000))
    model = DashPortfolio(5, solver=DashSolver(effort=0, certify=False))
    model.fit(X[:, :200])
    tracemalloc.start()
    try:
        model.fit(X)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.1 * 8 * 20_000**2


def test_the_size_limit_is_met_before_anything_is_allocated(weights):
    with pytest.raises(MemoryError, match=r"[GT]i?B"):
        weights(np.broadcast_to(0.0, (1_000_000, 1_000_000)))


def test_the_size_limit_of_given_moments():
    dense = np.broadcast_to(0.0, (1_000_000, 1_000_000))
    factors = FactorCovariance(np.broadcast_to(0.0, (10**9, 1000)), 1.0)
    tracemalloc.start()
    try:
        for covariance in (dense, factors):
            with pytest.raises(MemoryError, match=r"[GT]i?B"):
                safest().fit_moments(None, covariance)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2**20
