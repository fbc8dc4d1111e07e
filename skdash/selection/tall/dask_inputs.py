"""A Dask table with its y and weights, as a `Sample` of three arrays that are chunked alike.

Chunks of unknown length cost one pass to count them, and categorical columns one to find their
levels. Neither keeps any rows.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.validation import validate_data

from skdash.core import Floats, checking_arrays
from skdash.selection.categories import Encoding, as_frame, categorical_positions
from skdash.selection.excluded import excluded_columns
from skdash.selection.inputs import (
    Sample,
    as_numbers,
    as_table,
    checked_weights,
    column_names,
    epsilon,
    holds_text,
    is_lazy,
    no_weight_error,
    not_finite_error,
    require_valid_weights,
    text_columns,
    warn_of_digits,
)
from skdash.selection.tall.dask_blocks import (
    BlockReader,
    blocks_of,
    stacked,
    with_whole_rows,
    without_rows,
)

# With fewer rows than this for each column, the triangles would be as large as the table.
_ROWS_A_COLUMN = 4


class Aligned(NamedTuple):
    """X's blocks that have rows, their lengths, and y and the weights in chunks of those lengths.

    `text` has the columns of X that hold digits as text. `y_dtype` is the type that y came in.
    """

    blocks: list[Any]
    lengths: list[int]
    y: Any
    weights: Any
    text: list[int]
    y_is_text: bool
    y_dtype: np.dtype


def checked_lazy_sample(
    X: Any, y: Any, sample_weight: Any, estimator: BaseEstimator, categorical: Any
) -> Sample:
    """`checked_sample` for a Dask array or DataFrame. One that is not tall is loaded."""
    X = with_whole_rows(X)
    empty = without_rows(X)
    names, p = column_names(empty), empty.shape[1]
    if not p:
        raise ValueError("X has no columns.")
    with checking_arrays:
        validate_data(estimator, empty, y, skip_check_array=True)
        frame = None if categorical is None else as_frame(empty, names)
        positions = [] if frame is None else categorical_positions(categorical, frame, names)
        reader = BlockReader.of(empty, positions, excluded=excluded_columns(estimator, p, names))
    rows = aligned(X, y, sample_weight, reader)
    warn_of_digits(rows.text, names, rows.y_is_text)
    y, labels = rows.y, column_names(y) if rows.y.ndim == 2 else None
    if y.shape[1:] == (1,):
        message = "A column-vector y was passed when a 1d array was expected. Pass y.ravel()."
        warnings.warn(message, DataConversionWarning, stacklevel=4)
        y = y[:, 0]
    encoding = _encoding(rows, reader, p) if positions else None
    if encoding is not None:
        reader, names = replace(reader, encoding=encoding), encoding.coef_names
        p = len(names)
    X = stacked(reader.for_fit, rows.blocks, rows.lengths, (p,), reader.dtype)
    precision = max(epsilon(reader.dtype), epsilon(rows.y_dtype))
    sample = Sample(X, y, rows.weights, names, precision, encoding, labels)
    return sample if X.shape[0] >= _ROWS_A_COLUMN * p else loaded_sample(sample)


def loaded_sample(sample: Sample) -> Sample:
    """The same in memory, with its values checked."""
    import dask

    # Dask cannot join blocks of which only some are sparse.
    parts = (blocks_of(part) for part in (sample.X, sample.y, sample.weights))
    blocks, y, weights = dask.compute(*parts, optimize_graph=False)
    if any(map(sparse.issparse, blocks)):
        X = sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
        faulty = np.unique(X.indices[~np.isfinite(X.data)])
    else:
        X = np.vstack(blocks)
        faulty = np.flatnonzero(~np.isfinite(X).all(axis=0))
    if len(faulty):
        raise not_finite_error(sample.source[faulty], sample.given_names)
    with checking_arrays:
        weights = checked_weights(np.concatenate(weights), X.shape[0])
    return replace(sample, X=X, y=as_numbers(np.concatenate(y)), weights=weights)


def loaded(values: Any) -> Any:
    """A Dask collection in memory; anything else as it is."""
    return values.compute() if is_lazy(values) else values


def aligned(X: Any, y: Any, sample_weight: Any, reader: BlockReader) -> Aligned:
    """Pair the rows by position. X has chunks of whole rows; y and the weights may be in memory."""
    import dask.array

    y = with_whole_rows(y) if is_lazy(y) else _in_memory(y)
    if y.ndim not in (1, 2):
        raise ValueError(f"y must have shape (n,) or (n, n_responses), but it has {y.ndim} axes.")
    if is_lazy(sample_weight) and sample_weight.ndim != 1:
        raise ValueError(f"sample_weight must have one axis, but it has {sample_weight.ndim}.")
    of_x, of_y, of_weights = dask.compute(
        _surveys(X, partial(_survey_features, reader)),
        _surveys(y, partial(_survey, "y")),
        _surveys(sample_weight, partial(_survey, "sample_weight")),
        optimize_graph=False,
    )
    blocks = [block for block, (length, _) in zip(blocks_of(X), of_x, strict=True) if length]
    lengths = [length for length, _ in of_x if length]
    if not (n := sum(lengths)):
        raise ValueError("X has no rows.")

    is_frame = y.ndim == 2 and hasattr(y, "columns")
    y_dtype = BlockReader.of(without_rows(y), []).dtype if is_frame else y.dtype
    y_is_text = any(text for _, text in of_y) if is_lazy(y) else holds_text(y)
    y = _chunked("y", y if is_lazy(y) else as_numbers(y), of_y, lengths)
    if sample_weight is None:
        weights = dask.array.ones(n, chunks=(tuple(lengths),))
    else:
        with checking_arrays:
            given = sample_weight if is_lazy(sample_weight) else checked_weights(sample_weight, n)
        weights = _chunked("sample_weight", given, of_weights, lengths)
    text = sorted({j for _, columns in of_x for j in columns})
    return Aligned(blocks, lengths, y, weights, text, y_is_text, y_dtype)


def _in_memory(y: Any) -> np.ndarray:
    return np.asarray(y.toarray() if sparse.issparse(y) else as_table(y))


def _surveys(values: Any, survey: Any) -> list[Any]:
    """Each block's length and its text: known, or as tasks. There are none of a table in memory."""
    import dask

    if not is_lazy(values):
        return []
    if (
        hasattr(type(values), "rechunk")
        and not np.isnan(values.shape[0])
        and values.dtype.kind in "biuf"
    ):
        return [(int(length), []) for length in values.chunks[0]]
    call = dask.delayed(survey)
    return [call(block) for block in blocks_of(values)]


def _survey(name: str, block: Any) -> tuple[int, bool]:
    return len(_floats(name, block)), holds_text(np.asarray(block))


def _survey_features(reader: BlockReader, block: Any) -> tuple[int, list[int]]:
    rest = reader.split(block)[0]
    if text := text_columns(rest, column_names(rest)):
        reader.numbers(rest)  # It refuses text that is not digits.
    return block.shape[0], text


def _chunked(name: str, values: Any, surveys: list[tuple[int, Any]], lengths: list[int]) -> Any:
    """A vector or a table of numbers, as a Dask array of float64 in chunks of these lengths."""
    import dask.array

    own = [length for length, _ in surveys] if is_lazy(values) else [len(values)]
    if sum(own) != sum(lengths):
        raise ValueError(
            f"Found inconsistent numbers of samples: {name} has {sum(own)} rows, but X has "
            f"{sum(lengths)}."
        )
    row_shape = values.shape[1:]
    chunks = (tuple(lengths), *row_shape)
    if not is_lazy(values):
        return dask.array.from_array(values, chunks, name=False)
    return stacked(partial(_floats, name), blocks_of(values), own, row_shape, float).rechunk(chunks)


def _floats(name: str, block: Any) -> Floats:
    try:
        return np.asarray(block.astype(np.float64))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers ({error}).") from None


def _encoding(rows: Aligned, reader: BlockReader, p: int) -> Encoding:
    """The levels of the categorical columns, from a tally of each block."""
    import dask

    starts, tally = np.cumsum([0, *rows.lengths[:-1]]), dask.delayed(partial(_tally, reader))
    tasks = map(tally, rows.blocks, blocks_of(rows.weights), starts.tolist())
    counts, by_block = zip(*dask.compute(*tasks, optimize_graph=False), strict=True)
    if not sum(counts):
        raise no_weight_error()
    tallies = {}
    for j in reader.categorical:
        values, weights = zip(*(block[j] for block in by_block), strict=True)
        tallies[j] = _joined(list(values)), np.concatenate(weights)
    return Encoding.of_tallies(tallies, p, reader.names, sum(counts), reader.excluded)


def _tally(
    reader: BlockReader, block: Any, weights: Floats, start: int
) -> tuple[int, dict[int, tuple[pd.Series, Floats]]]:
    """The rows that have weight, and each categorical column's distinct values with theirs."""
    require_valid_weights(weights, start)
    tallies: dict[int, tuple[pd.Series, Any]] = {}
    for j, column in reader.split(block)[1].items():
        codes, values = pd.factorize(column, use_na_sentinel=False)
        tallies[j] = pd.Series(values), np.bincount(codes, weights)
    return int(np.count_nonzero(weights)), tallies


def _joined(parts: list[pd.Series]) -> pd.Series:
    """One after another. Categories that differ from block to block are united, as Dask does."""
    if all(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
        return pd.Series(pd.api.types.union_categoricals(parts, ignore_order=True))
    return pd.concat(parts, ignore_index=True)
