"""A sheet of a workbook, read by the same rules as a text file."""

from __future__ import annotations

import csv
import io
from typing import IO

import pandas as pd

from skdash.labels import listing, suggestion
from skdash.tables.files.delimited import Cells, read_delimited
from skdash.tables.files.layout import NoTableError
from skdash.tables.files.source import head
from skdash.tables.messages import warn
from skdash.tables.numbers import decimal_evidence

_SAVE_AGAIN = "Open it in a spreadsheet, and save it as xlsx or CSV with no password."


def read_workbook(stream: IO[bytes], decimal: str | None, sheet: int | str | None) -> Cells:
    """The chosen sheet; by default the first that holds a table."""
    with _workbook(stream) as book:
        names = book.sheet_names
        if sheet is not None:
            return _read_sheet(book, _sheet_name(names, sheet), decimal)
        for position, name in enumerate(names, 1):
            try:
                cells = _read_sheet(book, name, decimal)
            except NoTableError:
                continue
            if any(len(_grid(book, other, 4)) > 1 for other in names[position:]):
                warn(f"Of the sheets {listing(names)}, {name!r} is read. Choose one with sheet=.")
            return cells
    raise NoTableError(f"None of the sheets {listing(names)} holds a table of dates and numbers.")


def read_grid(grid: pd.DataFrame, decimal: str | None) -> Cells:
    """Cells of any type, among which the header has yet to be found."""
    rows = grid.to_numpy(dtype=object, na_value="").tolist()
    text = [cell for row in rows for cell in row if isinstance(cell, str)]
    if decimal is None and any(isinstance(cell, float) for row in rows for cell in row):
        decimal = decimal_evidence(text) or "."
    out = io.StringIO()
    csv.writer(out, delimiter="\t", lineterminator="\n").writerows(
        [_written(cell, decimal or ".") for cell in row] for row in rows
    )
    lines = ["sep=\t", *out.getvalue().split("\n")]
    return read_delimited(lambda: iter(lines), decimal, None)


def _written(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        return str(cell).removesuffix(".0").replace(".", decimal)
    return " ".join(str(cell).split())


def _read_sheet(book: pd.ExcelFile, name: str, decimal: str | None) -> Cells:
    return read_grid(_grid(book, name), decimal)


def _grid(book: pd.ExcelFile, name: str, rows: int | None = None) -> pd.DataFrame:
    try:
        return pd.read_excel(book, name, header=None, dtype=object, na_filter=False, nrows=rows)
    except Exception as error:  # each engine has errors of its own
        raise ValueError(f"The sheet {name!r} is damaged: {error}. {_SAVE_AGAIN}") from error


def _workbook(stream: IO[bytes]) -> pd.ExcelFile:
    _require_unlocked(stream)
    try:
        return pd.ExcelFile(stream)
    except ImportError as error:
        if "xlrd" in str(error) or "openpyxl" in str(error):
            raise ImportError(f'Workbooks need pip install "skdash[excel]". {error}') from error
        raise ValueError(f"The workbook is not in Excel's usual format. {_SAVE_AGAIN}") from error
    except Exception as error:
        raise ValueError(
            f"The file is not a workbook that can be opened: {error}. {_SAVE_AGAIN}"
        ) from error


def _require_unlocked(stream: IO[bytes]) -> None:
    """A locked xlsx file is wrapped in the old format, as a stream of this name."""
    if head(stream, 2) != b"PK" and "EncryptedPackage".encode("utf-16-le") in head(stream, -1):
        raise ValueError(f"The workbook is locked with a password. {_SAVE_AGAIN}")


def _sheet_name(names: list[str], sheet: int | str) -> str:
    if sheet in names:
        return str(sheet)
    if not isinstance(sheet, str) and -len(names) <= sheet < len(names):
        return names[sheet]
    raise ValueError(f"The workbook has no sheet {sheet!r}. {suggestion(sheet, names)}")
