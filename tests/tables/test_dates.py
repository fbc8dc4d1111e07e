"""Dates in any spelling are read or refused, and no backtest sees its future."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skdash import DashPortfolio, DashPortfolioCV, read_returns, walk_forward
from skdash.exceptions import DataWarning
from tests.portfolio.helpers import market

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore:The best k"),
]

FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d %m %Y"),
    *("%d.%m.%y", "%d-%m-%y", "%m/%d/%y", "%y-%m-%d", "%y%m%d", "%d%m%Y", "%d-%b-%y", "%d%b%Y"),
    *("%b %d, %Y", "%A, %d %B %Y", "%a %m/%d/%Y", "%Y-%b-%d", "%Y-%m-%dT00:00:00.000"),
]
GERMAN = "Jan. Feb. März April Mai Juni Juli Aug. Sept. Okt. Nov. Dez.".split()  # noqa: SIM905


def each(spell):
    return lambda days: pd.Index([spell(day) for day in days])


DAYS = {form: lambda days, form=form: days.strftime(form) for form in FORMATS} | {
    "japanese": each(
        lambda d: f"{d.year}年{d.month}月{d.day}日({'月火水木金土日'[d.day_of_week]})"
    ),
    "korean": each(lambda d: f"{d.year}년 {d.month}월 {d.day}일"),
    "german": each(lambda d: f"{d.day}. {GERMAN[d.month - 1]} {d.year}"),
    "mixed": each(lambda d: d.strftime("%d %b %Y" if d.day % 2 else "%Y-%m-%d")),
    "categories": lambda days: pd.CategoricalIndex(days.strftime("%d/%m/%Y")),
    "objects": lambda days: pd.Index(days.date),
    "integers": lambda days: days.strftime("%Y%m%d").astype(int),
    "floats": lambda days: days.strftime("%Y%m%d").astype(float),
    "no leading zero": lambda days: days.strftime("%d%m%Y").astype(int),
    "serial": lambda days: (days - pd.Timestamp("1899-12-30")).days,
    "serial text": lambda days: (days - pd.Timestamp("1899-12-30")).days.astype(str),
    "unix": lambda days: (days - pd.Timestamp("1970-01-01")).days * 86_400,
}


def read(labels, **options):
    """The dates as read, in the order of the labels."""
    table = pd.DataFrame({"row": np.arange(len(labels), dtype=float)}, labels)
    return read_returns(table, prices=False, percent=False, **options).sort_values("row").index


@pytest.mark.parametrize("spelling", DAYS)
def test_days_in_any_spelling_and_order(spelling):
    for start, n in (("2021-01-04", 70), ("1999-06-01", 260), ("2011-03-15", 600)):
        days = pd.bdate_range(start, periods=n)
        as_text = np.argsort(DAYS[spelling](days).astype(str))
        for order in (np.arange(n)[::-1], np.random.default_rng(0).permutation(n), as_text):
            assert list(read(DAYS[spelling](days[order]))) == list(days[order])


@pytest.mark.parametrize(
    ("freq", "spell"),
    [
        *[("ME", lambda d, f=f: d.strftime(f)) for f in ("%Y-%m", "%m/%Y", "%b-%y", "%YM%m")],
        *[("ME", lambda d, f=f: d.strftime(f)) for f in ("%B %Y", "%m.%Y", "%Y%m", "%d/%m/%y")],
        ("MS", lambda d: d.strftime("%d/%m/%Y")),
        ("MS", lambda d: d.strftime("%m/%d/%y")),
        ("QE", lambda d: f"{d.year}Q{d.quarter}"),
        ("QE", lambda d: f"Q{d.quarter} {d.year}"),
        ("QE", lambda d: f"{d.quarter}Q{d:%y}"),
        ("YE", lambda d: d.year),
        ("W-SUN", lambda d: d.strftime("%G-W%V")),
        ("97min", lambda d: d.strftime("%d %b %Y %I:%M %p")),
        ("97min", lambda d: int(d.strftime("%Y%m%d%H%M"))),
    ],
)
def test_other_periods(freq, spell):
    times = pd.date_range("1962-01-01", periods=48, freq=freq)[::-1]
    assert list(read(each(spell)(times))) == list(times)


def test_offsets_that_change_within_a_day():
    times = pd.date_range("2021-11-06", periods=60, freq="h", tz="America/New_York")[::-1]
    assert list(read(times.astype(str))) == list(times)


def test_day_and_month_that_could_be_swapped():
    labels = pd.Index(["01/02/2021", "02/01/2021", "03/01/2021"])
    with pytest.raises(ValueError, match=r"ambiguous.*'01/02/2021'.*dayfirst=True"):
        read(labels)
    assert read(labels, dayfirst=True).month.tolist() == [2, 1, 1]
    assert read(labels, dayfirst=False).month.tolist() == [1, 2, 3]
    with pytest.warns(DataWarning, match="day and month.*changes the order"):
        DashPortfolio(2).fit(market(3).set_axis(labels))


def test_dates_that_a_spreadsheet_converted_in_part():
    days = pd.bdate_range("2021-01-04", periods=60)
    labels = [pd.Timestamp(d.year, d.day, d.month) if d.day < 13 else f"{d:%d/%m/%Y}" for d in days]
    with pytest.raises(ValueError, match="day and month"):
        read(pd.Index(labels))
    assert list(read(pd.Index(labels), dayfirst=True)) == list(days)


@pytest.mark.parametrize(
    ("form", "bad"),
    [
        ("%Y-%m-%d", "2020-02-31"),
        ("%d.%m.%y", "31.02.20"),
        ("%Y%m%d", 20200231),
        ("%b %d %Y", "?x"),
    ],
)
def test_one_bad_date_is_named(X, form, bad):
    labels = [type(bad)(text) for text in X.index.strftime(form)]
    labels[30] = bad
    for call in (DashPortfolio(2).fit, read_returns):
        with pytest.raises(ValueError, match="read as dates") as caught:
            call(X.set_axis(labels))
        assert f"{bad!r}. " in str(caught.value)


@pytest.mark.parametrize("form", ["%d kuuta %Y", "%b %d", "%d/%m"])
def test_dates_that_cannot_be_read_are_not_passed_over(X, form):
    with pytest.raises(ValueError, match="cannot be read as dates"):
        DashPortfolio(2).fit(X.set_axis(X.index.strftime(form)).iloc[::-1])


@pytest.mark.parametrize("form", ["row {}", "s{}", "{}", "scenario_{}"])
def test_other_labels_keep_their_order(X, form):
    labels = [form.format(i) for i in np.random.default_rng(0).permutation(len(X))]
    result = walk_forward(DashPortfolio(2), X.set_axis(labels), train_size=60, test_size=60)
    assert result.returns.index.tolist() == labels[60:]


@pytest.mark.parametrize("seed", range(len(DAYS)))
def test_no_look_ahead(seed):
    rng, spell = np.random.default_rng(seed), list(DAYS.values())[seed]
    start = pd.Timestamp("1995-01-01") + pd.Timedelta(days=int(rng.integers(10_000)))
    X = market(90, 5, seed).set_axis(pd.bdate_range(start, periods=90))
    cut = int(rng.integers(30, 70))
    changed = X.copy()
    changed.iloc[cut:] = market(90, 5, seed + 100).iloc[cut:].to_numpy()
    changed.iloc[cut + 1, 0] = np.nan
    missing = ["drop_rows", "drop_assets"][seed % 2]
    model = DashPortfolio(2, objective="min_variance", missing=missing, exclude=[0])
    if seed % 8 == 0:
        model = DashPortfolioCV([2, 3], cv=2, missing=missing, exclude=[0], risk_aversion=50)
    order = rng.permutation(90) if seed % 3 else np.arange(90)[::-1]
    clean, spelled, other = (
        walk_forward(model, table, train_size=30, test_size=20).weights.to_numpy()
        for table in (X, *(t.set_axis(spell(X.index)).iloc[order] for t in (X, changed)))
    )
    before = 1 + (cut - 30) // 20
    assert_allclose(spelled, clean, atol=1e-12)
    assert_array_equal(other[:before], spelled[:before])
    assert not np.array_equal(other[before:], spelled[before:])


def test_reading_dates_leaves_the_warning_filters_alone(X):
    table = X.set_axis(X.index.strftime("%b %d, %Y"))
    before = list(warnings.filters)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda _: DashPortfolio(2).fit(table), range(64)))
    assert warnings.filters == before
