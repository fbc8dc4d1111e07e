"""`universe` and `by_date`, against fits that are given each date's values by hand."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline

from skdash import DashIndexTracker, DashPortfolio, DashPortfolioCV, walk_forward
from skdash.exceptions import DataWarning, InfeasibleError
from skdash.tables.as_of import rows_before
from tests.portfolio.desk import QUICK, SIZES, changing_market

pytestmark = pytest.mark.filterwarnings("error", "ignore:Returns are missing", "ignore:.*largest")

X, UNIVERSE, SIGNAL = changing_market(n=48)
MODEL = DashPortfolio(3, risk_aversion=8, missing="drop_assets")
TRADER = clone(MODEL).set_params(transaction_costs=1e-3, holding_periods=8)
REFITS = (24, 32, 40)


def backtest(model=MODEL, X=X, universe=UNIVERSE, signal=SIGNAL, by_date=None, **options):
    by_date = {"expected_returns": signal} | (by_date or {})
    return walk_forward(model, X, universe=universe, by_date=by_date, **SIZES, **options)


def by_hand(row, model=MODEL, **arguments):
    window = X[row - 24 : row].loc[:, UNIVERSE.iloc[row - 1]].dropna(axis=1)
    model = clone(model).set_params(expected_returns=SIGNAL.iloc[row - 1], **arguments)
    return model.fit(window).holdings_.reindex(X.columns, fill_value=0.0)


def piped(model):
    """With a step that reverses the columns."""
    step = ColumnTransformer(
        [("all", "passthrough", list(range(9))[::-1])], verbose_feature_names_out=False
    )
    return Pipeline([("step", step), ("model", model)])


def searched(model, path="", **options):
    return GridSearchCV(model, {f"{path}risk_aversion": [8]}, cv=TimeSeriesSplit(2), **options)


@pytest.fixture(scope="module")
def expected():
    return np.array([by_hand(row) for row in REFITS])


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        piped(MODEL),
        searched(MODEL),
        searched(piped(MODEL), "model__"),
        piped(searched(MODEL)),
        GridSearchCV(piped(DashPortfolio(1)), {"model": [MODEL]}, cv=TimeSeriesSplit(2)),
        DashPortfolioCV([3], cv=2, risk_aversion=8, missing="drop_assets"),
    ],
)
def test_each_refit_sees_the_row_before_its_first_test_period(model, expected):
    assert_allclose(backtest(model).weights, expected, atol=1e-9)


def test_a_path_names_the_argument_too(expected):
    by_date = {"model__expected_returns": SIGNAL}
    result = walk_forward(piped(MODEL), X, universe=UNIVERSE, by_date=by_date, **SIZES)
    assert_allclose(result.weights, expected, atol=1e-9)


@pytest.mark.parametrize("wrap", [clone, piped, lambda model: searched(piped(model), "model__")])
@pytest.mark.parametrize(
    "tickers",
    [
        pd.Index([3, 0, 8, 1, 7, 2, 6, 4, 5]),
        pd.Index(range(10_001, 10_010)),
        pd.Index([("US", i) for i in range(9)], tupleize_cols=False),
        pd.date_range("2030", periods=9),
    ],
    ids=["shuffled positions", "integers", "tuples", "timestamps"],
)
def test_tickers_of_any_type_are_labels(tickers, wrap):
    right = backtest(clone(TRADER).set_params(exclude=["I"]), drift=True)
    tables = [table.set_axis(tickers, axis=1) for table in (X, UNIVERSE, SIGNAL)]
    model = wrap(clone(TRADER).set_params(exclude=[tickers[-1]]))
    order = np.argsort(tickers.to_numpy())
    found = backtest(
        model, tables[0], tables[1].iloc[:, ::-1], tables[2].iloc[:, order], drift=True
    )
    assert_allclose(found.weights, right.weights, atol=1e-9)
    assert_allclose(found.returns, right.returns, atol=1e-9)


def zoned(zone, hours=0, stored=None):
    def convert(table):
        index = (table.index + pd.Timedelta(hours=hours)).tz_localize(zone)
        return table.set_axis(index.tz_convert(stored) if stored else index)

    return convert


def same(table):
    return table


@pytest.mark.parametrize(
    ("of_X", "of_tables"),
    [
        (same, lambda table: table.sample(frac=1, random_state=0)),
        (lambda table: table[::-1], same),
        (same, lambda table: pd.concat([table, table[20:30]])),
        (same, lambda table: table.set_axis(table.index.strftime("%d.%m.%Y"))),
        (same, lambda table: table.rename_axis("date").reset_index()),
        (same, lambda table: table.stack().dropna()),
        (same, lambda table: table.stack().swaplevel()),
        (same, lambda table: table.convert_dtypes()),
        (same, lambda table: table.to_period("D")),
        (lambda table: table.to_period("D"), same),
        (zoned(None, 16), same),
        (same, zoned("America/New_York", 16)),
        (zoned("America/New_York", 16), zoned("UTC")),
        (zoned("America/New_York", 16), zoned("America/New_York", 16, "Asia/Tokyo")),
        (zoned("Asia/Tokyo"), zoned("Asia/Tokyo", 0, "UTC")),
        (zoned("Asia/Tokyo", 0, "UTC"), zoned("Asia/Tokyo")),
        (lambda table: table.reset_index(drop=True),) * 2,
        (pd.DataFrame.to_numpy,) * 2,
    ],
)
def test_dates_in_any_form_give_the_same_backtest(of_X, of_tables, expected):
    result = backtest(MODEL, of_X(X), of_tables(UNIVERSE), of_tables(SIGNAL))
    assert_allclose(result.weights, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("periods", "last_seen"),
    [
        (pd.bdate_range("2021-05-26", "2021-06-07"), "2021-06-06"),
        (pd.date_range("2021-04-02", "2021-06-04", freq="W-FRI"), "2021-05-30"),
        (pd.date_range("2021-01-01", "2021-06-30", freq="ME"), "2021-05-31"),
        (pd.to_datetime(["2021-03-31", "2021-04-30", "2021-05-28", "2021-06-30"]), "2021-05-31"),
        (pd.date_range("2021-01-01", "2021-06-01", freq="MS"), "2021-05-31"),
        (pd.period_range("2021-01", "2021-06", freq="M"), "2021-05-31"),
        (pd.date_range("2021-06-07 10:00", periods=5, freq="h"), "2021-06-06"),
    ],
)
def test_a_row_from_within_the_test_period_is_not_seen(periods, last_seen):
    days = pd.date_range("2021-01-01", "2021-12-31")
    assert days[rows_before(periods, days, "table")[-1] - 1] == pd.Timestamp(last_seen)


def test_a_month_is_known_once_it_has_ended_and_an_instant_once_it_has_passed():
    months = pd.period_range("2021-01", periods=3, freq="M")
    days = pd.date_range("2021-01-30", periods=4)
    assert rows_before(days, months, "table").tolist() == [0, 0, 1, 1]
    hours = pd.date_range("2021-06-07 10:00", periods=3, freq="h", tz="Europe/Paris")
    assert rows_before(hours, hours.tz_convert("UTC"), "table").tolist() == [0, 1, 2]
    with pytest.raises(ValueError, match="those of table have none"):
        rows_before(hours, hours.tz_localize(None), "table")


@pytest.mark.parametrize("form", [same, pd.Series.to_dict, pd.Series.to_numpy, pd.Series.to_frame])
def test_a_function_is_called_once_with_each_last_training_date(form, expected):
    dates = []

    def signal(date):
        dates.append(date)
        return form(SIGNAL.loc[date])

    assert_allclose(backtest(signal=signal).weights, expected, atol=1e-9)
    assert dates == [X.index[row - 1] for row in REFITS]


def test_a_covariance_and_single_values_go_by_date():
    rolling = X.rolling(12).cov()
    aversion = pd.Series(np.arange(1.0, 49), X.index)
    right = [by_hand(r, covariance=X[r - 12 : r].cov(), risk_aversion=r) for r in REFITS]
    in_a_dict = {date: rolling.loc[date] for date in X.index}
    for covariance in (rolling, in_a_dict, lambda date: X[:date][-12:].cov()):
        by_date = {"covariance": covariance, "risk_aversion": aversion}
        assert_allclose(backtest(by_date=by_date).weights, right, atol=1e-7)
    rates = aversion * 1e-6
    assert backtest(by_date={"risk_free_rate": rates}).risk_free_rate == pytest.approx(32e-6)


def test_masks_labels_and_exposures_go_by_date():
    barred = SIGNAL.rank(axis=1, ascending=False) == 1
    sectors = (SIGNAL > 0).map({True: "up", False: "down"}.get)
    exposures = SIGNAL.stack().to_frame("signal")
    limits = {"group_limits": {"up": (None, 0.7)}, "exposure_limits": {"signal": (None, 1e-3)}}
    model = clone(MODEL).set_params(**limits)
    found = backtest(model, by_date={"exclude": barred, "groups": sectors, "exposures": exposures})
    for row, weights in zip(REFITS, found.weights.to_numpy(), strict=True):
        date = X.index[row - 1]
        given = {"groups": sectors.loc[date], "exposures": exposures.loc[date]}
        right = by_hand(row, model, exclude=barred.loc[date], unknown_assets="ignore", **given)
        assert_allclose(weights, right, atol=1e-9)


def test_costs_by_date_are_charged_and_a_sale_with_no_rate_pays_the_highest():
    rates = (SIGNAL.abs() / 10).where(UNIVERSE)
    result = backtest(by_date={"transaction_costs": rates})
    trades = result.weights.diff().fillna(result.weights).abs()
    seen = rates.shift(1).loc[trades.index]
    assert (trades.to_numpy()[seen.isna()] > 0).any()
    paid = trades * seen.T.fillna(seen.max(axis=1)).T
    assert_allclose(result.costs, paid.sum(axis=1))


def test_a_tracker_follows_each_dates_index_whose_members_it_may_not_all_hold():
    returns = X.fillna(0.001 * X[::-1].set_axis(X.index).ffill().bfill())
    index = SIGNAL.abs().div(SIGNAL.abs().sum(axis=1), axis=0)
    universe = UNIVERSE.assign(I=False)
    model = DashIndexTracker(3)
    dated = {"universe": universe, "by_date": {"benchmark_weights": index}}
    result = walk_forward(model, returns, **dated, **SIZES)
    for number, row in enumerate(REFITS):
        b = index.iloc[row - 1].fillna(0)
        right = clone(model).set_params(benchmark_weights=b, exclude=~universe.iloc[row - 1])
        assert_allclose(result.weights.iloc[number], right.fit(returns[row - 24 : row]).weights_)
        assert_allclose(result.benchmark[8 * number :][:8], returns[row : row + 8] @ b)


def test_a_tracker_of_returns_holds_only_members():
    model = DashIndexTracker(3, missing="drop_assets")
    weights = walk_forward(model, X, X["I"], universe=UNIVERSE.assign(I=False), **SIZES).weights
    members = UNIVERSE.assign(I=False).iloc[np.subtract(REFITS, 1)].to_numpy()
    assert not weights.to_numpy()[~members].any()
    assert_allclose(weights.sum(axis=1), 1)


@pytest.mark.parametrize("kind", ["search", "cv", "both"])
def test_an_inner_fold_sees_the_values_of_its_own_date(kind):
    seen = []

    def scoring(model, later, y=None):
        date = X.index[X.index.get_loc(later.index[0]) - 1]
        held = model.holdings_.index
        assert UNIVERSE.loc[date, held].all()
        assert model.expected_return_ == pytest.approx(SIGNAL.loc[date, held] @ model.holdings_)
        seen.append(date)
        return 1.0

    model = DashPortfolioCV([3], cv=2, scoring=scoring, missing="drop_assets", solver=QUICK)
    if kind != "cv":
        model = searched(MODEL if kind == "search" else model, scoring=scoring, error_score="raise")
    backtest(model)
    assert len(seen) == 3 * (8 if kind == "both" else 2)


def test_other_processes_give_the_same_answer_and_the_same_error(expected):
    with joblib.parallel_config(backend="loky"):
        result = backtest(signal=lambda date, table=SIGNAL: table.loc[date], n_jobs=2)
        assert_allclose(result.weights, expected, atol=1e-9)
        # Both inner folds start too early, and either worker may be the first to say so.
        with pytest.raises(ValueError, match=r"starts too late: the fit for 2021-01-(14|26)"):
            backtest(searched(MODEL, n_jobs=2), signal=SIGNAL[20:])


def test_gaps_outside_the_universe_need_no_missing(expected):
    universe = UNIVERSE & (X.rolling(24).count() == 24)
    model = clone(MODEL).set_params(missing="raise")
    assert_allclose(backtest(model, universe=universe).weights, expected, atol=1e-9)
    with pytest.raises(ValueError, match=r"missing returns .NaN. for 'A', 'B'"):
        backtest(model, universe=X.notna(), signal=SIGNAL.fillna(0))


def test_a_stock_that_is_not_listed_yet_needs_no_column(expected):
    unlisted = X.assign(NEW=X["I"].where(X.index > X.index[42]))
    assert_allclose(backtest(X=unlisted).weights.iloc[:, :9], expected, atol=1e-9)


def test_members_that_x_lacks_get_a_warning():
    with pytest.warns(DataWarning, match=r"X has no column for: 'GONE'.*survivors"):
        backtest(universe=UNIVERSE.assign(GONE=True))


class Equal(BaseEstimator):
    def __init__(self, total=1.0):
        self.total = total

    def fit(self, X, y=None):
        self.weights_ = np.full(X.shape[1], self.total / X.shape[1])
        return self


class Around(BaseEstimator):
    def __init__(self, model, prepare=same, spread=0.0):
        self.model, self.prepare, self.spread = model, prepare, spread

    def fit(self, X, y=None):
        self.weights_ = clone(self.model).fit(self.prepare(X)).weights_ + self.spread
        return self


def test_a_users_own_estimator_gets_only_the_members_and_its_own_arguments():
    totals = pd.Series(np.linspace(0.5, 1, 48), X.index)
    result = walk_forward(Equal(), X, universe=UNIVERSE, by_date={"total": totals}, **SIZES)
    right = UNIVERSE.mul(totals / UNIVERSE.sum(axis=1), axis=0).shift(1)
    assert_allclose(result.weights, right.loc[result.weights.index])


def test_an_estimator_around_ours_is_dated_and_charged():
    right = backtest(TRADER)
    for prepare in (same, np.asarray):
        found = backtest(Around(TRADER, prepare))
        assert_array_equal(found.weights, right.weights)
        assert_allclose(found.costs, right.costs)


def test_skfolios_wrapper_is_dated(expected):
    from skdash.interop import SkfolioOptimizer

    assert_allclose(backtest(SkfolioOptimizer(MODEL)).weights, expected, atol=1e-9)


def with_gap(table):
    table = table.copy()
    table.loc["2021-02-16", ["H", "I"]] = np.nan
    return table


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"signal": SIGNAL[24:]}, "too late: the fit for 2021-02-05 .* first is dated 2021-02-05"),
        ({"universe": UNIVERSE[30:]}, "universe starts too late: the fit for 2021-02-05"),
        ({"model": searched(MODEL), "signal": SIGNAL[20:]}, "too late: the fit for 2021-01-14"),
        ({"signal": with_gap(SIGNAL)}, "row of 2021-02-16 .*2021-02-17.* no value for 'H', 'I'"),
        ({"model": piped(MODEL), "signal": SIGNAL.drop(columns="I")}, "02-04.*no value for 'I'"),
        ({"signal": lambda date: SIGNAL.loc[date][:-1]}, "with 2021-02-04.* no value for 'I'"),
        ({"signal": SIGNAL.rename(columns=str.lower)}, "no value for .*Did you mean"),
        ({"signal": SIGNAL.assign(I="high")}, "must have numbers, but has 'high' for 'I'"),
        ({"signal": lambda date: None}, "returned None for 2021-02-04"),
        ({"signal": SIGNAL.T}, "needs a row for each date"),
        ({"signal": SIGNAL[:0]}, "has no rows"),
        ({"signal": pd.concat([SIGNAL, 2 * SIGNAL[5:6]])}, "several rows for 2021-01-11"),
        ({"signal": zoned("Asia/Tokyo", 0, "UTC")(SIGNAL)}, "unclear which day"),
        ({"X": X.reset_index(drop=True)}, "X has no dates"),
        ({"universe": UNIVERSE.drop(columns="I")}, "2021-02-04.* has no column for 'I'"),
        ({"universe": UNIVERSE / 2}, "must be True or False, but is 0.5"),
        ({"by_date": {"max_wieghts": SIGNAL}}, "'max_wieghts'.*Did you mean 'max_weights'"),
        ({"by_date": {"previous_weights": SIGNAL}}, "previous_weights cannot go in by_date"),
        ({"by_date": {"covariance": SIGNAL}}, "which covariance cannot take"),
        ({"by_date": {"covariance": lambda _: X.iloc[:, :8].cov()}}, "02-04.* variance for 'I'"),
        ({"model": searched(MODEL), "by_date": {"risk_aversion": abs}}, "both set risk_aversion"),
        ({"model": searched(Around(MODEL)), "by_date": {"estimator__spread": abs}}, "inner folds"),
        ({"model": Around(MODEL, spread=0.01)}, "holds .* from 2021-02-05, outside the universe"),
        ({"model": Around(MODEL, lambda X: X.to_numpy()[5:])}, "has lost those"),
        ({"model": DashPortfolio(missing="drop_rows")}, 'combined with missing="drop_rows"'),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        backtest(**arguments)


def test_a_universe_that_leaves_nothing_to_hold_is_infeasible():
    universe = UNIVERSE.copy()
    universe.iloc[31] = False
    with pytest.raises(InfeasibleError, match=r"2021-02-16.* no member"):
        backtest(universe=universe)
    with pytest.warns(DataWarning, match=r"1 of 3 windows.*sold for cash"):
        weights = backtest(universe=universe, on_infeasible="hold").weights
    assert_allclose(weights.sum(axis=1), [1, 0, 1])
    with pytest.raises(InfeasibleError, match="include names 'I', outside the universe"):
        backtest(clone(MODEL).set_params(include="I"), universe=UNIVERSE.assign(I=False))
