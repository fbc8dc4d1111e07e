"""Arguments given by name, turned into arrays with one entry a column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from skdash.core import Floats, Indices, Mask

# The columns' names, or None for data that has none.
Names: TypeAlias = Sequence[Hashable] | np.ndarray | pd.Index | None


def to_vector(value: Any, p: int, names: Names, *, argument: str, default: float | None) -> Floats:
    """A new vector of length p from a scalar, an array, or a dict or Series matched by name.

    `default` stands in for None and for the columns that a dict leaves out; where it is None
    too, every column needs a value. `argument` is what messages call the value.

    Examples
    --------
    >>> to_vector({"b": 0.5}, 3, ["a", "b", "c"], argument="max_weights", default=1.0)
    array([1. , 0.5, 1. ])
    """
    if isinstance(value, Mapping | pd.Series):
        index = positions(value.keys(), p, names, argument=argument, distinct=True)
        if default is None and len(index) < p:
            absent = np.setdiff1d(np.arange(p), index)
            raise ValueError(f"{argument} has no value for {listing(names_at(absent, names))}.")
        vector = np.full(p, np.nan if default is None else default, dtype=float)
        entries = [default if entry is None else entry for _, entry in value.items()]
        vector[index] = to_numbers(entries, len(index), argument)
    else:
        vector = to_numbers(default if value is None else value, p, argument)
    if np.isnan(vector).any():
        absent = np.flatnonzero(np.isnan(vector))
        raise ValueError(f"{argument} is NaN for {listing(names_at(absent, names))}.")
    return vector


def to_mask(chosen: Any, p: int, names: Names, *, argument: str) -> Mask:
    """A new mask of length p from names or positions, a single one, a mask, or None.

    Examples
    --------
    >>> to_mask(["c", 0], 3, ["a", "b", "c"], argument="include")
    array([ True, False,  True])
    """
    if chosen is None:
        chosen = []
    elif isinstance(chosen, pd.Series) and pd.api.types.is_bool_dtype(chosen):
        chosen = chosen.index[chosen]
    elif isinstance(chosen, str) or not isinstance(chosen, Iterable):
        chosen = [chosen]
    keys = list(chosen)
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != p:
            raise ValueError(f"{argument} is a mask of length {len(keys)}, for {p} columns.")
        return np.array(keys, dtype=bool)
    mask = np.zeros(p, dtype=bool)
    mask[positions(keys, p, names, argument=argument)] = True
    return mask


def positions(
    keys: Iterable[Hashable], p: int, names: Names, *, argument: str, distinct: bool = False
) -> Indices:
    """The column that each key stands for; with `distinct`, no two may stand for the same.

    An integer is a position, unless some columns are named by integers: then it is a name.
    """
    keys = list(keys)
    if not keys:
        return np.zeros(0, dtype=np.intp)
    names = names.tolist() if isinstance(names, pd.Index) else names  # Far quicker to go through.
    known: dict[Hashable, int] = {} if names is None else {name: i for i, name in enumerate(names)}
    one_of_each_type = {type(name): name for name in known}.values()
    by_position = not any(map(_is_integer, one_of_each_type))
    found = []
    for key in keys:
        if not isinstance(key, Hashable):
            raise ValueError(f"{argument} takes column names or positions, not {key!r}.")
        if by_position and _is_integer(key):
            position = int(key)  # type: ignore[call-overload]
            if not -p <= position < p:
                raise ValueError(f"{argument} has position {position}, but there are {p} columns.")
            found.append(position % p)
        elif key in known:
            found.append(known[key])
        elif names is None:
            raise ValueError(
                f"{argument} names {_shown(key)}, but the data has no column names. "
                "Pass a DataFrame, or give positions. A Pipeline passes the names on after "
                'set_output(transform="pandas").'
            )
        else:
            raise ValueError(
                f"{argument} names {_shown(key)}, which is not a column. {suggestion(key, known)}"
            )
    if distinct and len(set(found)) < len(found):
        repeated = [i for i, count in Counter(found).items() if count > 1]
        raise ValueError(f"{argument} gives {listing(names_at(repeated, names))} more than once.")
    return np.array(found, dtype=np.intp)


def suggestion(key: Hashable, known: Iterable[Hashable]) -> str:
    """A sentence that offers the known name nearest to `key`, or lists some if none is near."""
    known = list(known)
    folded = {str(name).casefold(): name for name in known}
    nearest = get_close_matches(str(key).casefold(), folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {_shown(folded[nearest[0]])}?"
    return f"The choices are {listing(known)}."


def names_at(index: Iterable[int], names: Names) -> list[Hashable]:
    """The names of these columns, or their positions where the data has no names."""
    return [int(i) if names is None else names[i] for i in index]


def listing(items: Iterable[Hashable], limit: int = 10) -> str:
    """Names for a message.

    Examples
    --------
    >>> listing("abcd", limit=2)
    "'a', 'b' and 2 more"
    """
    items = list(items)
    shown = ", ".join(_shown(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def _shown(name: Hashable) -> str:
    return repr(name.item() if isinstance(name, np.generic) else name)


def _is_integer(key: Hashable) -> bool:
    return isinstance(key, Integral) and not isinstance(key, bool)


def to_numbers(value: Any, size: int, argument: str) -> Floats:
    """A new vector of this size, from one number or from so many. They may be NaN."""
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{argument} must be a number, an array of numbers, or a dict of numbers by name "
            f"({error})."
        ) from None
    if numbers.shape not in ((), (size,)):
        raise ValueError(
            f"{argument} has shape {numbers.shape}, but one number or {size} of them are needed."
        )
    return np.full(size, numbers)
