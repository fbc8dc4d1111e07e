"""A fitted tracker's active weights, summed by group and by factor."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Floats
from skdash.labels import listing
from skdash.portfolio.terms.linear import exposure_table, group_members
from skdash.portfolio.tracker import DashIndexTracker
from skdash.portfolio.universe import Universe
from skdash.tables.frames import is_table
from skdash.tables.messages import warn


def active_exposures(tracker: DashIndexTracker) -> dict[str, pd.DataFrame]:
    """A table for "group" and one for "factor", for a tracker that has `active_weights_`.

    Each has a row a label, with ``active``, and the ``low`` and ``high`` that it is kept within,
    or NaN. A limit on the portfolio's own sum counts too, less the index's sum.
    """
    assert tracker.active_weights_ is not None and tracker.benchmark_weights_ is not None
    active, index = tracker.active_weights_, tracker.benchmark_weights_.to_numpy()
    outsiders = tuple(active.index[len(tracker.assets_) :])
    universe = Universe(tracker.assets_, tracker._record.named, True, outsiders)
    groups = universe.by_ticker(tracker.groups) if is_table(tracker.groups) else tracker.groups
    members = group_members(groups, universe)
    factors = _factors(tracker.exposures, universe, (active.to_numpy() != 0) | (index != 0))
    weights = active.to_numpy(), index
    return {
        "group": _table(members, *weights, tracker.active_group_limits, tracker.group_limits),
        "factor": _table(
            factors, *weights, tracker.active_exposure_limits, tracker.exposure_limits
        ),
    }


def _factors(exposures: Any, universe: Universe, needed: np.ndarray) -> dict[Hashable, Floats]:
    """Each column of numbers, over the assets and then the index's other members."""
    if exposures is None:
        return {}
    table, places = exposure_table(exposures, universe, "plot_active")
    numbers = table.apply(pd.to_numeric, errors="coerce").dropna(axis=1, how="all")
    values = np.full((len(needed), numbers.shape[1]), np.nan)
    values[places[places >= 0]] = numbers.to_numpy(float, na_value=np.nan)[places >= 0]
    values[~needed] = 0.0
    is_whole = np.isfinite(values).all(axis=0)
    if not is_whole.all():
        warn(
            f"exposures has no number under {listing(numbers.columns[~is_whole])} for some assets "
            "that the portfolio or the index holds, so those factors are left out. Fill them in."
        )
    return dict(zip(numbers.columns[is_whole], values.T[is_whole], strict=True))


def _table(
    rows: dict[Hashable, Floats], active: Floats, index: Floats, active_limits: Any, limits: Any
) -> pd.DataFrame:
    table = []
    for label, row in rows.items():
        ends = np.array([_ends(active_limits, label), _ends(limits, label) - row @ index])
        table.append([row @ active, np.fmax(*ends[:, 0]), np.fmin(*ends[:, 1])])
    labels = pd.Index(list(rows), dtype=object, tupleize_cols=False)
    return pd.DataFrame(table, labels, ["active", "low", "high"], dtype=float)


def _ends(limits: Any, label: Hashable) -> Floats:
    """With NaN for an open end."""
    given = (None, None) if limits is None else limits.get(label, (None, None))
    ends = np.array(list(given), dtype=float)
    return np.where(np.isfinite(ends), ends, np.nan)
