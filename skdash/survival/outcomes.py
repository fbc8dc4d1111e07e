"""y for survival: from a user's table or structured array, to a time and an event for each row."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Floats, Indices, Mask
from skdash.labels import listing
from skdash.selection.inputs import as_table, column_names

_FORMS = (
    'y must be a table with the columns "time" and "event", as from pandas.DataFrame({"time": t, '
    '"event": e}), or a structured array of an event and a time, as scikit-survival has it'
)


def checked_outcomes(y: Any) -> Floats:
    """A row of (time, event) for each of y's."""
    time, event = _named_columns(as_table(y))
    labels = y.index if isinstance(y, pd.DataFrame) else pd.RangeIndex(np.size(time))
    time = _as_numbers(time, "time", "in one unit, as from (end - start).dt.days")
    event = _as_numbers(event, "event", 'or booleans, as from status == "dead"')
    if time.ndim != 1 or time.shape != event.shape:
        raise ValueError(f"y's time has shape {time.shape} and its event {event.shape}. {_FORMS}.")
    if (is_faulty := ~(np.isfinite(time) & (time >= 0))).any():
        raise ValueError(
            f"y's time is negative, NaN or infinite in the rows {listing(labels[is_faulty])}. Drop "
            "them. A row with no event takes the last time at which it was seen."
        )
    if (is_faulty := (event != 0) & (event != 1)).any():
        raise ValueError(
            "y's event must be 1 or True where it was seen, and 0 or False where the time is "
            f"censored, but the rows {listing(labels[is_faulty])} have "
            f"{listing(np.unique(event[is_faulty]).tolist())}. Recode it, as in status == 2."
        )
    return np.column_stack([time, event])


def as_structured(y: Floats) -> np.ndarray:
    """Checked outcomes as scikit-survival's metrics take them."""
    structured = np.empty(len(y), dtype=[("event", bool), ("time", float)])
    structured["time"], structured["event"] = y.T
    return structured


def events_of(y: Floats) -> Mask:
    """Which rows of checked outcomes are not censored."""
    return y[:, 1] > 0


def latest_first(y: Floats, weights: Floats) -> Indices:
    """The rows that have weight, in the order of `Cox`: each risk set is the rows so far."""
    rows = np.flatnonzero(weights)
    return rows[np.lexsort((y[rows, 1], -y[rows, 0]))]


def _named_columns(y: Any) -> tuple[Any, Any]:
    """The time and the event. Of two fields with other names, the boolean or first is the event."""
    fields = getattr(getattr(y, "dtype", None), "names", None)
    names = list(y) if isinstance(y, Mapping) else fields or column_names(y)
    if names is None:
        got = "None" if y is None else f"{type(y).__name__} with no names"
        raise ValueError(f"{_FORMS}; got {got}.")
    if {"time", "event"} <= set(names):
        return y["time"], y["event"]
    if fields is None or len(fields) != 2:
        raise ValueError(f"{_FORMS}; it has {listing(list(names))}. Rename them.")
    first, second = y[fields[0]], y[fields[1]]
    is_event_last = second.dtype == bool or fields[0] == "time" or fields[1] == "event"
    return (first, second) if is_event_last else (second, first)


def _as_numbers(column: Any, name: str, remedy: str) -> Floats:
    values = np.asarray(column)
    try:
        if values.dtype.kind not in "mMc":
            return np.where(pd.isna(values), np.nan, values).astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"y's {name} has the type {values.dtype}. Give numbers {remedy}.")
