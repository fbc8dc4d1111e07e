"""A Parquet file as a pandas table."""

from __future__ import annotations

from typing import IO

import pandas as pd

from skdash.tables.files.source import require_size


def read_parquet(stream: IO[bytes]) -> pd.DataFrame:
    """With the index and the levels of columns that pandas saved, if it did."""
    try:
        from pyarrow import ArrowException, parquet
    except ImportError as error:
        raise ImportError(f'Parquet files need pip install "skdash[parquet]". {error}') from error
    try:
        file = parquet.ParquetFile(stream)
        require_size(8 * file.metadata.num_rows * file.metadata.num_columns)
        return file.read().to_pandas()
    except (ArrowException, OSError) as error:
        raise ValueError(
            f"The file is a damaged Parquet file. Download or save it again. {error}"
        ) from error
