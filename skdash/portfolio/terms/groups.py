"""Limits on the weight of groups and on the exposure to factors, as rows."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Floats, Mask
from skdash.exceptions import InfeasibleError
from skdash.labels import listing, suggestion
from skdash.portfolio.universe import Universe
from skdash.tables.frames import is_table

Row = tuple[str, Floats, float, float]


def group_rows(groups: Any, limits: Any, universe: Universe) -> list[Row]:
    """One row for each label that has a limit."""
    groups = universe.by_ticker(groups) if is_table(groups) else groups
    members = _members(groups, universe)
    if limits is not None and len(_checked(limits, "group_limits")) and not members:
        raise ValueError("group_limits needs groups, which gives each ticker's label.")
    rows = []
    for group, low, high in _ranges(limits, "group_limits", members, "label in groups"):
        _require_one_kind(groups, group)
        rows.append((f"group {listing([group])}", members[group], low, high))
    return rows


def exposure_rows(exposures: Any, limits: Any, universe: Universe, allowed: Mask) -> list[Row]:
    """One row for each factor that has a limit. Each asset that is `allowed` needs an exposure."""
    if limits is None or not len(_checked(limits, "exposure_limits")):
        return []
    if exposures is None:
        raise ValueError(
            "exposure_limits needs exposures, a table with a row for each ticker and a column for "
            "each factor."
        )
    table = universe.by_ticker(exposures)
    if table.columns.isin(universe.assets).all() and not table.index.isin(universe.assets).any():
        raise ValueError("exposures needs a row for each ticker, not a column. Pass exposures.T.")
    if isinstance(table.index, pd.RangeIndex) and len(table) == len(universe):
        places = np.arange(len(universe))
    else:
        places = universe.places(table.index, "exposures")
    rows = []
    for factor, low, high in _ranges(limits, "exposure_limits", table, "column of exposures"):
        row, shown = np.full(len(universe), np.nan), listing([factor])
        numbers = pd.to_numeric(table[factor], errors="coerce").to_numpy(float, na_value=np.nan)
        row[places[places >= 0]] = numbers[places >= 0]
        if (absent := allowed & ~np.isfinite(row)).any():
            raise ValueError(
                f"exposures has no number for {listing(universe.assets[absent])} under {shown}. "
                "Fill that in, or exclude those assets."
            )
        rows.append((f"the exposure to {shown}", np.where(allowed, row, 0.0), low, high))
    return rows


def _checked(limits: Any, argument: str) -> Mapping[Hashable, Any] | pd.Series:
    if not isinstance(limits, Mapping | pd.Series):
        raise ValueError(f"{argument} must be a dict of label: (low, high), not {limits!r}.")
    return limits


def _ranges(
    limits: Any, argument: str, known: Iterable[Hashable], kind: str
) -> Iterator[tuple[Hashable, float, float]]:
    """Each label that is limited, with its two ends."""
    for label, limit in ({} if limits is None else limits).items():
        shown = listing([label])
        if label not in known:
            raise ValueError(
                f"{argument} names {shown}, which is no {kind}. {suggestion(label, known)}"
            )
        try:
            low, high = limit
            low = -np.inf if low is None else float(low)
            high = np.inf if high is None else float(high)
        except (TypeError, ValueError):
            low = high = np.nan
        if np.isnan(low) or np.isnan(high):
            raise ValueError(
                f"{argument}[{shown}] must be (low, high), with None for an open end, not "
                f"{limit!r}."
            )
        if low > high or low == np.inf or high == -np.inf:
            raise InfeasibleError(f"{argument}[{shown}] has a low {low:g} above its high {high:g}")
        if np.isfinite(low) or np.isfinite(high):
            yield label, low, high


def _require_one_kind(groups: Any, group: Hashable) -> None:
    if isinstance(groups, pd.DataFrame):
        kinds = groups.columns[groups.isin([group]).any()]
        if len(kinds) > 1:
            raise ValueError(
                f"group_limits names {listing([group])}, which is a label in several columns of "
                f"groups: {listing(kinds)}. Give each column labels of its own."
            )


def _members(groups: Any, universe: Universe) -> dict[Hashable, Floats]:
    """Each label's 0/1 row. A ticker may have one label, a list of them, or none."""
    p = len(universe)
    if groups is None:
        return {}
    if isinstance(groups, pd.DataFrame):
        groups = pd.Series(groups.to_numpy(dtype=object).tolist(), groups.index)
    if isinstance(groups, Mapping | pd.Series):
        index, labels = universe.places(groups.keys(), "groups"), [e for _, e in groups.items()]
    elif not isinstance(groups, str) and hasattr(groups, "__len__") and len(groups) == p:
        index, labels = np.arange(p), list(groups)
    else:
        raise ValueError(f"groups must be a dict of ticker: label, or a list of {p} labels.")
    members: dict[Hashable, Floats] = {}
    for asset, entry in zip(index, labels, strict=True):
        for group in entry if isinstance(entry, list | set) else [entry]:
            if not pd.isna(group):
                if group not in members:
                    members[group] = np.zeros(p)
                if asset >= 0:
                    members[group][asset] = 1.0
    return members
