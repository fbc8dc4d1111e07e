"""Parquet, folders, other libraries' tables, files that cannot be opened, and `span_gaps`."""

import bz2
import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skdash import DashPortfolio, read_returns
from skdash.exceptions import DataWarning
from tests.tables.quotes import bars, changes, read

pytestmark = pytest.mark.filterwarnings("error")

BARS = {ticker: bars(70, seed) for seed, ticker in enumerate(["AAA", "BRK.B", "CCC"])}
PRICES = pd.DataFrame({ticker: table.close for ticker, table in BARS.items()})
RETURNS = read_returns(PRICES)


def assert_same(found, expected=RETURNS):
    assert_frame_equal(found, expected, check_freq=False, check_names=False, atol=1e-12)


@pytest.mark.parametrize(
    "table",
    [
        PRICES[::-1],
        PRICES.reset_index(),
        pd.concat(BARS, axis=1),
        pd.concat(BARS, names=["ticker"]),
        pd.concat(BARS, names=["ticker"]).reset_index().astype({"ticker": "category"}),
    ],
)
def test_parquet(table):
    assert_same(read(table.to_parquet()))


def test_parquet_without_its_engine_or_its_dates(monkeypatch):
    saved = PRICES.to_parquet(index=False)
    with pytest.raises(ValueError, match="no column of dates"):
        read(saved)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match=r"skdash\[parquet\]"):
        read(saved)


def test_a_folder_of_files_of_every_kind(tmp_path):
    BARS["AAA"][::-1].to_csv(tmp_path / "AAA.csv.gz", header=False)
    BARS["BRK.B"].tz_localize("America/New_York").to_parquet(tmp_path / "BRK.B.parquet")
    (100 * RETURNS["CCC"]).to_csv(tmp_path / "CCC.txt", sep=";", decimal=",")
    (tmp_path / ".DS_Store").write_bytes(b"\0\1")
    assert_same(read_returns(tmp_path))
    paths = sorted(tmp_path.glob("[A-Z]*"), reverse=True)
    assert_same(read_returns(paths), RETURNS.iloc[:, ::-1])


@pytest.mark.parametrize("span_gaps", [False, True])
def test_files_with_other_holidays_give_what_one_table_does(tmp_path, span_gaps):
    prices = PRICES.copy()
    prices.iloc[:9, 0] = prices.iloc[30, 1] = np.nan
    for ticker, column in prices.items():
        column.dropna().to_csv(tmp_path / f"{ticker}.csv")
    if span_gaps:
        assert_same(read_returns(tmp_path, span_gaps=True), read_returns(prices, span_gaps=True))
    else:
        with pytest.warns(DataWarning, match="'BRK.B'.*span_gaps=True"):
            assert_allclose(read_returns(tmp_path), changes(prices))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("all.csv", PRICES.to_csv(), "all.csv: .*one ticker"),
        ("notes.txt", "Downloaded in May", "notes.txt: .*not a table"),
        ("AAA.txt", PRICES.AAA.to_csv(), "both name the ticker 'AAA'"),
        ("weekly.csv", PRICES.CCC[::5].to_csv(), "different frequencies"),
    ],
    ids=["several", "notes", "twice", "weekly"],
)
def test_a_file_that_does_not_fit_is_named(tmp_path, name, text, cause):
    with pytest.raises(ValueError, match="no files"):
        read_returns(tmp_path)
    BARS["AAA"].to_csv(tmp_path / "AAA.csv")
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_returns(tmp_path)


def test_span_gaps_keeps_the_move_across_a_gap():
    prices = PRICES.copy()
    prices.iloc[[0, 1, 20, 21, 22, 50, 69], 0] = np.nan
    before = prices.copy()
    expected = changes(prices).assign(AAA=changes(prices.AAA.dropna()))
    assert_allclose(read_returns(prices, span_gaps=True), expected)
    assert prices.equals(before)
    with pytest.raises(ValueError, match="span_gaps must be"):
        read_returns(prices, span_gaps="no")


def test_a_dask_table():
    dask = pytest.importorskip("dask.dataframe")
    assert_same(read_returns(dask.from_pandas(PRICES[::-1], npartitions=3, sort=False)))
    assert_same(read_returns(dask.from_pandas(PRICES.AAA, npartitions=2)), RETURNS[["AAA"]])
    model = DashPortfolio(2).fit(dask.from_pandas(RETURNS, npartitions=2))
    assert model.holdings_.equals(DashPortfolio(2).fit(RETURNS).holdings_)


def test_an_arrow_batch():
    assert_same(read_returns(pa.RecordBatch.from_pandas(PRICES[::-1])))
    model = DashPortfolio(2).fit(pa.RecordBatch.from_pandas(RETURNS))
    assert_allclose(model.weights_, DashPortfolio(2).fit(RETURNS).weights_)


@pytest.mark.parametrize(
    "dtype", ["string", "category", pd.ArrowDtype(pa.string()), pd.ArrowDtype(pa.large_string())]
)
def test_labels_of_any_string_type(dtype):
    table = RETURNS[::-1].set_axis(RETURNS.index[::-1].strftime("%Y-%m-%d"))
    table.loc["Total"] = table.sum()
    table = table.set_axis(table.index.astype(dtype))
    with pytest.warns(DataWarning, match="'Total'"):
        assert_same(read_returns(table))
    undated = table.set_axis(pd.Index([*map("p{}".format, range(69)), "Total"], dtype=dtype))
    with pytest.raises(ValueError, match="'Total'"):
        DashPortfolio(2).fit(undated)


def test_an_accent_after_the_first_megabyte():
    padding = ("Title " * 100_000 + "\n") * 2
    saved = padding + PRICES.rename(columns={"CCC": "Hermès"}).to_csv()
    assert "Hermès" in read(saved.encode())
    with pytest.warns(DataWarning, match="cp1252"):
        assert "Hermès" in read(saved.encode("cp1252"))


def archive(files, **header):
    """A zip file whose directory has these attributes for each entry."""
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as zipped:
        for name, content in files.items():
            zipped.writestr(name, content)
            for attribute, value in header.items():
                setattr(zipped.getinfo(name), attribute, value)
    return saved.getvalue()


def workbook_with_a_cut_sheet():
    PRICES.to_excel(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as book:
        files = {name: book.read(name) for name in book.namelist()}
    return archive(files | {"xl/worksheets/sheet1.xml": files["xl/worksheets/sheet1.xml"][:3000]})


@pytest.mark.parametrize(
    ("save", "advice"),
    [
        (lambda: archive({"a.csv": PRICES.to_csv()}, flag_bits=1), "password.*Unpack it"),
        (lambda: archive({"a.csv": PRICES.to_csv()}, compress_type=9), "Unpack it"),
        (lambda: archive({"a.csv": PRICES.to_csv()}, compress_type=12), "Unpack it"),
        (lambda: archive({"a.csv": PRICES.to_csv()}, CRC=1), "damaged.*again"),
        (workbook_with_a_cut_sheet, "damaged.*save it as xlsx"),
        (lambda: archive({"xl/workbook.bin": "?"}), "save it as xlsx"),
        (lambda: archive({"content.xml": "?"}), "save it as xlsx"),
        (lambda: b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "locked"),
        (lambda: PRICES.to_parquet()[:-20], "damaged Parquet"),
        (lambda: bz2.compress(PRICES.to_csv().encode(), 1), r"bz2\.open"),
        (lambda: b"7z\xbc\xaf\x27\x1c\x00\x04" + bytes(range(200)), "binary.*Save it"),
    ],
)
def test_a_file_that_cannot_be_opened_says_what_to_do(save, advice):
    with pytest.raises(ValueError, match=advice):
        read(save())
