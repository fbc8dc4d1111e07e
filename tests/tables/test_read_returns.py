"""One table of returns and one of prices, saved in every usual way."""

import gzip
import io
import re
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from benchmarks.cases import as_downloaded
from skdash import read_returns
from skdash.exceptions import DataWarning
from skdash.tables import reshape
from skdash.tables.files import source
from skdash.tables.returns import checked_returns
from tests.portfolio.helpers import market

pytestmark = pytest.mark.filterwarnings("error")

RETURNS = market(60, 4).round(6).rename_axis("Date").rename(columns={"XOM": "Nestlé"})
PRICES = ((1 + RETURNS).cumprod() * [130, 990, 45, 2500]).round(2)
CHANGES = (PRICES / PRICES.shift() - 1).iloc[1:]


def read(saved, **options):
    buffer = io.BytesIO(saved) if isinstance(saved, bytes) else io.StringIO(saved)
    return read_returns(buffer, **options)


def assert_same(found, expected):
    assert list(found.index) == list(expected.index)
    assert list(found.columns) == list(expected.columns)
    assert (found.dtypes == np.float64).all()
    assert_allclose(found, expected, atol=1e-12)


def written(X, form, marks=",.", **options):
    table = str.maketrans(",.", marks)
    return X.map(lambda value: form(value).translate(table)).to_csv(**options)


def long(X, field):
    return X.rename_axis(columns="ticker").stack().rename(field).reset_index()


def fields(X):
    return pd.concat({"Open": X * 1.5 + 1, "Close": X + 1, "Adj Close": X}, axis=1)


def workbook(**sheets):
    out = io.BytesIO()
    with pd.ExcelWriter(out, engine="openpyxl") as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name, startrow=2, startcol=1)
    return out.getvalue()


def zipped(**files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return out.getvalue()


def under_header(X, line):
    return X.to_csv(lineterminator="\n").replace("\n", f"\n{line}\n", 1)


SAVED = {
    **{
        name: lambda X, name=name: X.to_csv().encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")
    },
    **{f"sep {sep!r}": lambda X, sep=sep: X.to_csv(sep=sep) for sep in ";\t| "},
    "windows": lambda X: X.to_csv(lineterminator="\r\n"),
    "old mac": lambda X: X.to_csv(lineterminator="\r"),
    "quoted": lambda X: X.to_csv(quoting=1),
    "padded": lambda X: X.to_csv().replace(",", " , "),
    "trailing separator": lambda X: X.to_csv().replace("\n", ",\n") + ",,,,,\n\n",
    "trailing separator below": lambda X: re.sub(r"(\d)\n", r"\1,\n", X.to_csv()),
    "declared separator": lambda X: "sep=;\n" + X.to_csv(sep=";"),
    "titles": lambda X: 'The 5" list\nMade,2021-05-05,12\nRows,60\n\n' + X.to_csv(),
    "footers": lambda X: X.to_csv() + '\nAs of May 5, 2021\n"Past results,\nand so on"\n',
    "units": lambda X: under_header(X, ",USD,USD,CHF,USD"),
    "groups": lambda X: ",Tech,,Other,\n" + X.to_csv(),
    "pages": lambda X: X[:20].to_csv() + "Page 2\n" + X[20:].to_csv(),
    "overlapping downloads": lambda X: X[:30].to_csv() + X[25:].to_csv(),
    "newest first": lambda X: X[::-1].to_csv(date_format="%d.%m.%y"),
    "dates with commas": lambda X: X.to_csv(date_format="%a, %b %d, %Y"),
    "serial dates": lambda X: X.set_axis((X.index - pd.Timestamp("1899-12-30")).days).to_csv(),
    "dates last": lambda X: X.assign(Date=X.index).to_csv(index=False),
    "row numbers": lambda X: X.reset_index().to_csv(),
    "as R writes": lambda X: X.to_csv(index_label=False, sep=" "),
    "markdown": lambda X: (
        "|" + under_header(X, "---," * 4 + "---").replace(",", "|").replace("\n", "|\n|")
    ),
    "transposed": lambda X: X.T.to_csv(),
    "decimal comma": lambda X: X.to_csv(sep=";", decimal=","),
    "quoted decimal comma": lambda X: X.to_csv(decimal=","),
    "two decimal marks": lambda X: X.assign(JPM=X.JPM.astype(str)).to_csv(sep=";", decimal=","),
    "thousands": lambda X: written(X, "{:,.6f}".format),
    "german": lambda X: written(X, "{:,.6f} €".format, ".,", sep=";"),
    "french": lambda X: written(X, "{:,.6f}".format, "\u202f,", sep="\t"),
    "swiss": lambda X: written(X, "CHF {:,.6f}".format, "’.", sep=";"),
    "accounting": lambda X: written(X, lambda v: f"(${-v:,f})" if v < 0 else f"${v:,f}"),
    "typographic": lambda X: written(X, lambda v: f"{v:+f}".replace("-", "−")),
    "exponents": lambda X: X.to_csv(float_format="%.8E"),
    "long": lambda X: long(X, "value").to_csv(index=False),
    "long, dates as digits": lambda X: (
        long(X, "x").iloc[:, [1, 0, 2]].to_csv(index=False, date_format="%Y%m%d")
    ),
    "gzip": lambda X: gzip.compress(X.to_csv().encode()),
    "zip": lambda X: zipped(table=X.to_csv()),
    "workbook": lambda X: workbook(table=X),
    "zipped workbook": lambda X: zipped(table=workbook(table=X)),
}


@pytest.mark.parametrize("way", SAVED)
def test_any_usual_file(way):
    assert_same(read(SAVED[way](RETURNS)), RETURNS)
    assert_same(read(SAVED[way](PRICES)), CHANGES)


@pytest.mark.parametrize(
    "save",
    [
        lambda X: fields(X).to_csv(),
        lambda X: (
            fields(X).swaplevel(axis=1).sort_index(axis=1, level=1, sort_remaining=False).to_csv()
        ),
        lambda X: fields(X).set_axis([f"{t}.{f}" for f, t in fields(X)], axis=1).to_csv(),
        lambda X: workbook(table=fields(X)),
        lambda X: under_header(X.rename_axis(None), "Dates" + ",PX_LAST" * 4),
        lambda X: long(X, "adjusted").assign(close=1.0, sector="any").to_csv(),
    ],
)
def test_the_adjusted_close_is_taken_from_several_fields(save):
    assert_same(read(save(PRICES))[CHANGES.columns], CHANGES)


def test_one_asset_is_named_after_its_file(tmp_path):
    table = fields(PRICES).xs("JPM", axis=1, level=1).assign(Volume=10**7)
    table.to_csv(tmp_path / "JPM.csv")
    assert_same(read_returns(tmp_path / "JPM.csv"), CHANGES[["JPM"]])


@pytest.mark.parametrize(
    "names", [["7203", "2002", "005930", "1925"], ["LOW", "OPEN", "NA", "DAY"]]
)
def test_tickers_that_look_like_something_else(names):
    assert_same(read(PRICES.set_axis(names, axis=1).to_csv()), CHANGES.set_axis(names, axis=1))
    table = long(PRICES.set_axis(names, axis=1), "close").to_csv(index=False)
    assert_same(read(table), CHANGES.set_axis(names, axis=1))


@pytest.mark.parametrize(
    "table",
    [
        PRICES,
        PRICES.reset_index(),
        PRICES.stack().to_frame("close"),
        fields(PRICES),
        pl.from_pandas(long(PRICES, "close")),
        pd.read_csv(io.StringIO(fields(PRICES).to_csv())),
    ],
)
def test_a_table_as_the_source(table):
    before = table.copy() if isinstance(table, pd.DataFrame) else table.clone()
    assert_same(read_returns(table), CHANGES)
    assert table.equals(before)


def test_the_result_is_a_copy():
    table = RETURNS.copy()
    result = read_returns(table)
    result.iloc[0, 0] = 1.0
    assert table.equals(RETURNS)


def test_a_long_tables_first_row_and_its_totals():
    text = long(PRICES, "close").to_csv(index=False)
    with pytest.raises(ValueError, match=r"'about .*is not a number"):
        read(text.replace("AAPL,", "AAPL,about ", 1))
    with pytest.warns(DataWarning, match="'Total'"):
        assert_same(read(text + "Total,,123456.7\n"), CHANGES)


def test_code_pages():
    with pytest.warns(DataWarning, match=r"cp1252.*'Nestlé'.*encoding="):
        assert_same(read(RETURNS.to_csv().encode("cp1252")), RETURNS)
    for encoding, date, name in (
        ("cp932", "日付", "トヨタ"),
        ("gbk", "日期", "茅台"),
        ("cp1251", "Дата", "Сбер"),
    ):
        table = RETURNS.rename_axis(date).rename(columns={"Nestlé": name})
        assert_same(read(table.to_csv().encode(encoding)), table)


def test_percent():
    percent = 100 * RETURNS
    assert_same(read(percent.to_csv()), RETURNS)
    assert_same(read(written(RETURNS, "{:.4%}".format, ".,", sep=";"), percent=True), RETURNS)
    assert_same(read(RETURNS.assign(JPM=RETURNS.JPM.map("{:.4%}".format)).to_csv()), RETURNS)
    assert_same(read(under_header(percent / 50, ",%,%,%,%")), RETURNS / 50)


@pytest.mark.parametrize(
    ("text", "argument", "expected"),
    [
        ((4 * RETURNS).to_csv(), {"percent": False}, 4 * RETURNS),
        ((5 * RETURNS).to_csv(), {"percent": True}, 0.05 * RETURNS),
        (RETURNS.abs().to_csv(), {"prices": False}, RETURNS.abs()),
        ((PRICES / 1e5).to_csv(), {"prices": True}, CHANGES),
        ((1 + RETURNS).to_csv(), {"prices": True}, (1 + RETURNS).pct_change()[1:]),
        (PRICES[:8].to_csv(date_format="%d/%m/%Y"), {"dayfirst": True}, CHANGES[:7]),
        (
            written(PRICES.round(), "{:,.0f}".format, ".,", sep=";"),
            {"decimal": ","},
            PRICES.round().pct_change()[1:],
        ),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_an_ambiguity_names_the_argument_that_settles_it(text, argument, expected):
    ((name, value),) = argument.items()
    with pytest.raises(ValueError, match=f"ambiguous.*{name}={value!r}"):
        read(text)
    assert_same(read(text, **argument), expected)


def test_prices_beside_returns_are_refused():
    with pytest.raises(ValueError, match="'JPM' look like prices"):
        read(RETURNS.assign(JPM=PRICES.JPM).to_csv())


@pytest.mark.parametrize("gap", ["", "n/a", "#DIV/0!", "-", "null", "-99.99", " #N/A Invalid "])
def test_gaps_stay_gaps(gap):
    table = RETURNS.copy()
    table.iloc[[0, 40], 1] = np.nan
    assert_same(read(table.to_csv(na_rep=gap)), table)


@pytest.mark.parametrize("price", [np.nan, 0.0])
def test_a_missing_price_is_not_filled_in(price):
    table, expected = PRICES.copy(), CHANGES.copy()
    table.iloc[10, 0], expected.iloc[9:11, 0] = price, np.nan
    with pytest.warns(DataWarning, match="for 'AAPL' in row 2020-01-15"):
        assert_same(read(table.to_csv()), expected)


def test_a_holiday_loses_no_move():
    table = PRICES.copy()
    table.iloc[10] = np.nan
    assert_same(read(table.to_csv()), table.dropna().pct_change()[1:])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (RETURNS.to_csv() + "Total,0.1,0.2,0.3,0.4\n", "'Total'"),
        (under_header(RETURNS, "Average,0.1,0.2,0.3,0.4"), "'Average'"),
        (RETURNS.assign(note="ok").to_csv(), "'note'"),
    ],
    ids=["total", "average", "notes"],
)
def test_what_is_left_out_is_named(text, said):
    with pytest.warns(DataWarning, match=f"left out: {said}"):
        assert_same(read(text), RETURNS)


def test_a_cut_off_row_warns():
    with pytest.warns(DataWarning, match="fewer cells"):
        assert read(RETURNS.to_csv() + "2020-03-25,0.01").iloc[-1].isna().sum() == 3


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        ("", "empty"),
        ("Date,A,B\n", "no rows of numbers"),
        ("Dear reader,\nthis is a letter.\n", "not a table"),
        ("<!DOCTYPE html>\n<p>1,2</p>", "web page"),
        (np.random.default_rng(0).bytes(5000), "binary"),
        (b"PAR1\0\0", "damaged Parquet"),
        (zipped(a="1", b="2"), "2 files"),
        (workbook(table=PRICES)[:-100], "damaged"),
        (RETURNS.to_csv(index=False), "no column of dates"),
        (RETURNS.to_csv() + "2020-03-25,0.1,about 0.2,0.3,0.4\n", "'about 0.2', for 'MSFT'"),
        (RETURNS.to_csv() + "2020-03-24,0.1,0.2,0.3,0.4\n", "several rows for 2020-03-24"),
        (RETURNS.to_csv() + "2020-03-25,0.1,inf,0.3,0.4\n", "infinite.*'MSFT'"),
        (RETURNS.to_csv() + ",0.1,0.2,0.3,0.4\n", "cannot be read as dates"),
        (written(PRICES, "{:,}".format).replace('"', ""), "need quotes"),
        (written(PRICES[["JPM"]], "{:,}".format).replace('"', ""), "need quotes"),
        (RETURNS.rename(columns={"JPM": "AAPL"}).to_csv(), "repeated tickers"),
        (pd.concat([long(RETURNS, "r"), long(PRICES, "r")]).to_csv(index=False), "several values"),
    ],
    ids=lambda value: value if len(value) < 30 and isinstance(value, str) else "",
)
def test_what_cannot_be_read_says_why(saved, cause):
    with pytest.raises(ValueError, match=cause):
        read(saved)


def test_the_limits_on_size(tmp_path, monkeypatch):
    text = PRICES.to_csv()
    monkeypatch.setattr(reshape, "MAX_CELLS", 100)
    with pytest.raises(ValueError, match="60 dates by 4 tickers"):
        read_returns(long(PRICES, "close"))
    monkeypatch.setattr(source, "MAX_BYTES", len(text) - 100)
    for saved in (text.encode(), gzip.compress(text.encode()), zipped(table=text)):
        (tmp_path / "file").write_bytes(saved)
        for given in (tmp_path / "file", io.BytesIO(saved)):
            with pytest.raises(ValueError, match="too large"):
                read_returns(given)


def test_sheets_and_stacked_tables():
    book = workbook(notes=pd.DataFrame({"by": ["us"]}), daily=RETURNS, closes=PRICES)
    text = f"daily\n{RETURNS.to_csv()}\ncloses\n{PRICES.to_csv()}"
    for saved in (book, text):
        with pytest.warns(DataWarning, match="sheet="):
            assert_same(read(saved), RETURNS)
        assert_same(read(saved, sheet="closes"), CHANGES)
        assert_same(read(saved, sheet=-1), CHANGES)
        with pytest.raises(ValueError, match="'closes'"):
            read(saved, sheet="closed")


def test_files_as_downloaded(shared):
    def changes(prices):
        return (prices / prices.shift() - 1).iloc[1:]

    path = as_downloaded("pypfopt_stock_prices.csv")
    assert_same(read_returns(path), changes(pd.read_csv(path, index_col=0, parse_dates=True)))
    path = as_downloaded("yfinance_price_ticker.csv")
    table = pd.read_csv(path, header=[0, 1], index_col=0, parse_dates=True)
    assert_same(read_returns(path), changes(table["Adj Close"]))
    path = as_downloaded("long_format_cotacoes.csv")
    table = pd.read_csv(path, parse_dates=["date"])
    table = table.pivot(index="date", columns="symbol", values="adjusted")
    assert_same(read_returns(path).sort_index(axis=1), changes(table))

    path = as_downloaded("49_Industry_Portfolios.CSV")
    for sheet, skip, rows, freq in (
        (0, 11, 1074, "ME"),
        ("Equal Weighted Returns -- Annual", 2260, 89, "YE"),
    ):
        table = pd.read_csv(path, skiprows=skip, nrows=rows, index_col=0).rename(columns=str.strip)
        table.index = pd.date_range(end="2015-12-31", periods=rows, freq=freq)
        assert_same(read_returns(path, sheet=sheet), table.mask(table == -99.99) / 100)


@pytest.mark.parametrize("tickers", [["LOW", "HD", "RET", "NAV"], ["LOW", "OPEN", "NAV", "BRK.B"]])
def test_tickers_that_are_also_fields_stay_tickers(tickers):
    assert_same(read(PRICES.set_axis(tickers, axis=1).to_csv()), CHANGES.set_axis(tickers, axis=1))


def test_returns_that_are_named_logarithmic_become_simple():
    assert_same(read(long(np.log1p(RETURNS), "log_return").to_csv()), RETURNS)
    named = RETURNS.add_suffix(" log return")
    assert_same(read((100 * np.log1p(named)).to_csv()), named)


@pytest.mark.parametrize("saved", ["Bonds, in percent of par\n", "Prices (%)\n", "total_return"])
@pytest.mark.parametrize("rows", [12, 60])
def test_levels_under_a_name_for_returns_are_not_read_as_returns(saved, rows):
    saved = saved + PRICES[:rows].to_csv() if "\n" in saved else long(PRICES[:rows], saved).to_csv()
    with pytest.raises(ValueError, match="Pass prices=True"):
        read(saved)
    assert_same(read(saved, prices=True), CHANGES[: rows - 1])


def test_cumulative_returns_are_refused_with_the_call_that_converts_them():
    source = (1 + RETURNS).cumprod() - 1
    with pytest.raises(ValueError, match="cumulative") as caught:
        read_returns(source)
    call = re.search(r"use (read_returns.*\)), with", str(caught.value))[1]
    assert_same(eval(call, {"read_returns": read_returns, "source": source}), RETURNS.iloc[1:])


def test_returns_on_cash_may_run_on():
    cash = RETURNS * 0 + np.linspace(1e-3, 4e-3, len(RETURNS)).round(6)[:, None]
    assert_same(read(written(cash, "{:.4%}".format)), cash)


def test_a_column_of_row_numbers_is_no_asset():
    numbered = PRICES.reset_index().set_axis(pd.RangeIndex(1, len(PRICES) + 1, name="No"))
    with pytest.warns(DataWarning, match="numbers the rows is left out: 'No'"):
        assert_same(read(numbered.to_csv()), CHANGES)


@pytest.mark.parametrize("form", ["%m.%Y", "%Y.%m"])
def test_months_that_a_reader_takes_for_numbers(form):
    monthly = RETURNS.set_axis(pd.date_range("2010-01", periods=60, freq="ME", name="Date"))
    saved = monthly.iloc[::-1].to_csv(date_format=form)
    assert_same(read(saved), monthly)
    for column in (0, None):
        table = pd.read_csv(io.StringIO(saved), index_col=column)
        assert_allclose(checked_returns(table, missing="raise").values, monthly)


@pytest.mark.parametrize(
    "labels",
    [
        RETURNS.index.strftime("%Y-%j"),
        [float(f"{2010 + i // 12}.{1 + i % 12}") for i in range(60)],
    ],
)
def test_dates_that_cannot_be_read_are_not_passed_over(labels):
    with pytest.raises(ValueError, match="cannot be read as dates"):
        checked_returns(RETURNS.set_axis(labels).iloc[::-1], missing="raise")


def test_day_and_month_swapped_wherever_they_could_be():
    labels = [day.strftime("%m/%d/%Y" if day.day > 12 else "%d/%m/%Y") for day in RETURNS.index]
    saved = RETURNS.set_axis(labels).to_csv()
    with pytest.raises(ValueError, match="Pass dayfirst"):
        read(saved)
    assert_same(read(saved, dayfirst=False), RETURNS)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("writeable", [True, False])
def test_a_large_table_of_prices_is_converted_and_left_as_it_was(order, writeable):
    steps = np.random.default_rng(0).normal(0, 0.01, (700, 150))
    saved = 100 * np.exp(steps.cumsum(axis=0))
    values = saved.copy(order)
    values.flags.writeable = writeable
    prices = pd.DataFrame(values, pd.bdate_range("2020-01-06", periods=700), copy=False)
    assert_allclose(read_returns(prices), np.expm1(steps[1:]), atol=1e-14)
    assert np.array_equal(values, saved)
