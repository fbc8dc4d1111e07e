"""From a file to a table of cells under their names, for `read_returns`."""

from __future__ import annotations

from typing import Any

import pandas as pd

from skdash.tables.files.delimited import Cells, read_delimited
from skdash.tables.files.encoding import text_lines
from skdash.tables.files.parquet import read_parquet
from skdash.tables.files.source import head, is_workbook, opened
from skdash.tables.files.workbook import read_workbook


def read_file(source: Any, decimal: str | None, sheet: int | str | None) -> Cells | pd.DataFrame:
    """The chosen table of a path or a buffer. Parquet has types and names, so gives a DataFrame."""
    with opened(source) as stream:
        if head(stream, 4) == b"PAR1":
            return read_parquet(stream)
        if is_workbook(stream):
            return read_workbook(stream, decimal, sheet)
        with text_lines(stream) as lines:
            return read_delimited(lines, decimal, sheet)
