"""Categorical columns: one-hot encoded inside the estimator, with a column for every level."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skdash.core import Floats, Indices
from skdash.exceptions import DataWarning
from skdash.labels import listing, names_at, to_mask

# An encoded table is sparse if it has more entries than this (32 MB), and is so many times wider.
_DENSE_ENTRIES, _WIDER = 2**22, 8
# With at least this many rows, a column with a level for most of them is an identifier.
_FEWEST_ROWS, _IDENTIFIER = 10, 0.9


@dataclass(frozen=True, eq=False)
class Encoding:
    """What a fit learnt of its categorical columns. Stored estimators name this class.

    Attributes
    ----------
    names : ndarray or None
        The names of the columns given.
    levels, shares : dict
        For the position of each categorical column, its levels, and their shares of the weight.
    source : ndarray of int
        The given column that each encoded one comes from.
    """

    names: np.ndarray | None
    levels: dict[int, np.ndarray]
    shares: dict[int, Floats]
    source: Indices

    @classmethod
    def of(
        cls,
        columns: dict[int, pd.Series],
        p: int,
        names: np.ndarray | None,
        weights: Floats,
        excluded: Indices,
    ) -> Encoding:
        """Learn the levels of these columns, from the rows that have some weight."""
        weighted = {j: (column, weights) for j, column in columns.items()}
        return cls.of_tallies(weighted, p, names, int(np.count_nonzero(weights)), excluded)

    @classmethod
    def of_tallies(
        cls,
        tallies: dict[int, tuple[pd.Series, Floats]],
        p: int,
        names: np.ndarray | None,
        rows: int,
        excluded: Indices,
    ) -> Encoding:
        """The same from each column's values and their weights, which stand for so many rows."""
        levels, shares, widths = {}, {}, np.ones(p, dtype=np.intp)
        for j, (column, weights) in tallies.items():
            levels[j] = _levels(column[weights > 0])
            codes = _codes(column, levels[j])
            shares[j] = np.bincount(codes + 1, weights)[1:] / weights.sum()
            widths[j] = len(levels[j])
        many = np.setdiff1d(np.flatnonzero(widths >= _IDENTIFIER * rows), excluded)
        if rows >= _FEWEST_ROWS and many.size:
            warnings.warn(
                f"The categorical columns {listing(names_at(many, names))} have a level for nearly "
                "every row, as an identifier has. Such a column fits any y, and predicts nothing. "
                "Drop it, or name it in exclude.",
                DataWarning,
                stacklevel=6,
            )
        return cls(names, levels, shares, np.repeat(np.arange(p), widths))

    @property
    def spans(self) -> list[Indices]:
        """The encoded columns of each categorical one."""
        starts = np.searchsorted(self.source, list(self.levels))
        widths = map(len, self.levels.values())
        return [np.arange(at, at + width) for at, width in zip(starts, widths, strict=True)]

    @property
    def coef_names(self) -> np.ndarray:
        """The encoded columns' names, as in ``month=mar``."""
        names = default_names(self.source[-1] + 1) if self.names is None else self.names
        encoded = names[self.source]
        for (j, levels), span in zip(self.levels.items(), self.spans, strict=True):
            encoded[span] = [f"{names[j]}={_shown(level)}" for level in levels]
        return encoded

    def restricted(self, columns: Indices, names: np.ndarray) -> Encoding | None:
        """The encoding of these sorted columns, under these names. None if none is categorical."""
        kept = {at: j for at, j in enumerate(columns.tolist()) if j in self.levels}
        if not kept:
            return None
        levels = {at: self.levels[j] for at, j in kept.items()}
        shares = {at: self.shares[j] for at, j in kept.items()}
        source = np.searchsorted(columns, self.source[np.isin(self.source, columns)])
        return Encoding(names, levels, shares, source)

    def encode(self, numbers: Any, columns: dict[int, pd.Series], *, warn: bool) -> Any:
        """The encoded table, from X with zeros for its categorical columns, and those columns.

        A level that is not known gets the levels' shares, and so the mean of their effects.
        """
        n, width = numbers.shape[0], len(self.source)
        rows, encoded, values, unseen = [], [], [], []
        for (j, levels), span in zip(self.levels.items(), self.spans, strict=True):
            codes = _codes(columns[j], levels)
            known, new = np.flatnonzero(codes >= 0), np.flatnonzero(codes < 0)
            rows += [known, new.repeat(len(span))]
            encoded += [span[codes[known]], np.tile(span, len(new))]
            values += [np.ones(len(known)), np.tile(self.shares[j], len(new))]
            if len(new):
                name = listing(names_at([j], self.names))
                unseen.append(f"{listing(columns[j].iloc[new].unique(), 5)} in {name}")
        if unseen and warn:
            warnings.warn(
                f"X has levels that were not seen in fit: {'; '.join(unseen)}. They are predicted "
                "as the mean of the levels that were. If they are misspelt, mend them.",
                DataWarning,
                stacklevel=5,
            )
        at, entries = (np.concatenate(rows), np.concatenate(encoded)), np.concatenate(values)
        if sparse.issparse(numbers) or (
            n * width > _DENSE_ENTRIES and width > _WIDER * numbers.shape[1]
        ):
            indicators = sparse.csc_array((entries.astype(numbers.dtype), at), shape=(n, width))
            return sparse.csc_array(numbers)[:, self.source] + indicators
        table = numbers[:, self.source].astype(np.float64 if unseen else numbers.dtype, copy=False)
        table[at] = entries
        return table


def default_names(p: int) -> np.ndarray:
    """The names that scikit-learn gives to columns that have none."""
    return np.array([f"x{j}" for j in range(p)], dtype=object)


def as_frame(X: Any, names: np.ndarray | None) -> Any:
    """Any table as a pandas one, with each column in its own type. A sparse one stays so."""
    if isinstance(X, pd.DataFrame) or sparse.issparse(X):
        return X
    if names is not None:
        return pd.DataFrame({j: np.asarray(X[name]) for j, name in enumerate(names)})
    table = np.asarray(X, dtype=None if hasattr(X, "dtype") else object)
    if table.ndim != 2:
        raise ValueError(f"X must be a table of shape (n, p), but it has shape {table.shape}.")
    return pd.DataFrame(table).infer_objects()


def categorical_positions(chosen: Any, frame: Any, names: np.ndarray | None) -> list[int]:
    """The columns that `categorical_features` stands for."""
    if not (isinstance(chosen, str) and chosen == "from_dtype"):
        try:
            mask = to_mask(chosen, frame.shape[1], names, argument="categorical_features")
        except ValueError as error:
            raise ValueError(f'{error} "from_dtype" takes every text or category column.') from None
        return [int(j) for j in np.flatnonzero(mask)]
    dtypes = [] if sparse.issparse(frame) else frame.dtypes
    return [j for j, dtype in enumerate(dtypes) if dtype.kind in "OSU"]


def split(frame: Any, positions: list[int]) -> tuple[Any, dict[int, pd.Series]]:
    """A copy of the table with zeros in these columns, and the columns themselves."""
    if sparse.issparse(frame):
        matrix = sparse.csc_array(frame, dtype=np.float32 if frame.dtype == "f4" else np.float64)
        values = matrix[:, positions].toarray()
        others = ~np.isin(np.arange(matrix.shape[1]), positions)
        numbers = matrix.copy()
        numbers.data[~others.repeat(np.diff(numbers.indptr))] = 0
        numbers.eliminate_zeros()
        return numbers, {j: pd.Series(values[:, at]) for at, j in enumerate(positions)}
    numbers = frame.copy(deep=False)
    for j in positions:
        numbers.isetitem(j, np.zeros(len(frame), dtype=np.float32))
    return numbers, {j: frame.iloc[:, j] for j in positions}


def _levels(column: pd.Series) -> np.ndarray:
    """The values that occur, in their own order if they have one. A gap is a level, the last."""
    present = column.dropna()
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = list(present.cat.remove_unused_categories().cat.categories)
    else:
        levels = list(present.unique())
        try:
            levels.sort()
        except TypeError:
            levels.sort(key=str)
    levels += [np.nan] * (len(present) < len(column))
    return np.fromiter(levels, dtype=object, count=len(levels))


def _codes(column: pd.Series, levels: np.ndarray) -> Indices:
    """Each row's position among the levels, or −1."""
    codes, values = pd.factorize(column)
    has_gap = bool(pd.isna(levels[-1]))
    positions = {level: at for at, level in enumerate(levels[: len(levels) - has_gap])}
    gap = len(levels) - 1 if has_gap else -1
    return np.array([*(positions.get(value, -1) for value in values), gap], dtype=np.intp)[codes]


def _shown(level: Hashable) -> str:
    whole = isinstance(level, float | np.floating) and float(level).is_integer()
    return str(int(level)) if whole else str(level)  # type: ignore[call-overload]


def fill_unseen_levels(
    coef: Floats, spans: Iterable[Indices], shares_of: Callable[[Indices], Floats]
) -> None:
    """Give each level that a fit's rows lack the weighted mean of the others' effects, in place.

    `shares_of` gives the weighted share of those rows that each column of a span has.
    """
    for span in spans:
        if coef[..., span].any():
            shares = shares_of(span)
            coef[..., span[shares == 0]] = (coef[..., span] @ shares)[..., None]
