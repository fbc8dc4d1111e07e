"""The chart of which features the best subsets hold."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skdash._docstrings import filled_from
from skdash.plotting import _fragments
from skdash.plotting._canvas import NAMED_BARS, axes, fitted, labelled, plain, readable
from skdash.plotting._sizes import criterion_name
from skdash.selection.path import SubsetPath

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most features in a chart, and the most whose names are in full-size type.
_CHARTED, _IN_LARGE_TYPE = 40, 20


@filled_from(_fragments)
def plot_subsets(subsets: Any, *, best_models: bool = False, ax: Axes | None = None) -> Axes:
    """Draw which features the best subsets hold, as R's leaps does: a row a subset, best on top.

    Each row has its k and its value. Of more than 30 subsets the best 30 are drawn, and of more
    than 40 features those held most, where a place in a small subset counts for more.

    Parameters
    ----------
    subsets : SubsetPath or estimator
        A path, which is ranked by its objective, or a fitted subset estimator. An IC estimator's
        path is ranked by its criterion, and any other shows its `n_best` subsets. Where there are
        groups, those are charted.
    best_models : bool, default=False
        Whether to show an IC estimator's `best_models_`, with their weights, in place of its path.
    {AX_AND_RETURNS}

    See Also
    --------
    plot_path : The coefficients over k.

    Examples
    --------
    {EXAMPLE_TABLE}
    >>> from skdash import DashSubsetRegressor
    >>> from skdash.plotting import plot_subsets
    >>> ax = plot_subsets(DashSubsetRegressor(k=4, n_best=5).fit(X, y))
    """
    table, name = _ranked(subsets, best_models)
    table = table.sort_values("value", kind="stable").head(NAMED_BARS)
    rows, names = len(table), _all_names(subsets)
    chart = pd.DataFrame([dict.fromkeys(held, 1.0) for held in table["held"]], range(rows))
    kind = "feature" if _groups(subsets) is None else "group"
    if chart.shape[1] > _CHARTED:
        kind += f" ({_CHARTED} of the {chart.shape[1]} held)"
    shares = chart.div(chart.count(axis=1), axis=0).sum()
    # Few features are all shown, as it says something that one is never held.
    shown = names if len(names) <= _CHARTED else shares.nlargest(_CHARTED).index
    chart = chart.reindex(columns=names[names.isin(shown)])
    labels = [f"x{j}" if isinstance(names, pd.RangeIndex) else plain(j) for j in chart.columns]
    ax = axes(ax, height=max(2.6, 1.2 + 0.2 * rows) + 0.07 * max(map(len, labels), default=0))
    shades = chart.to_numpy() * np.linspace(1.0, 0.4, rows)[:, None]
    ax.pcolormesh(shades, cmap="Greys", vmin=0, vmax=1, edgecolors="white", linewidth=0.5)
    size = "medium" if len(labels) <= _IN_LARGE_TYPE else "x-small"
    ax.set_xticks(np.arange(len(labels)) + 0.5, labels, rotation=90, fontsize=size)
    ax.set_yticks(np.arange(rows) + 0.5, _row_labels(table), fontsize="small")
    ax.set_ylim(rows, 0)
    return labelled(ax, kind, f"{name} (weight)" if best_models else name)


def _ranked(subsets: Any, best_models: bool) -> tuple[pd.DataFrame, str]:
    """What each subset `held`, with its `k` and its `value`; and the value's name."""
    kind = "features" if _groups(subsets) is None else "groups"
    if best_models:
        table = fitted(subsets, "best_models_", "IC estimator, for best_models=True")
        return table.assign(held=table[kind], value=table["criterion"]), criterion_name(subsets)
    if isinstance(subsets, SubsetPath):
        table = subsets.to_frame().reset_index()
    else:
        table = fitted(subsets, "best_subsets_", "regressor, or the result of subset_path")
        if hasattr(subsets, "criterion_"):
            table = subsets.path_.to_frame().reset_index()
            return table.assign(held=table[kind], value=subsets.criterion_), criterion_name(subsets)
        table["k"] = table[kind].map(len)
    return table.assign(held=table[kind], value=table["objective"]), "objective"


def _row_labels(table: pd.DataFrame) -> list[str]:
    values = readable(table["value"].to_numpy())
    if "weight" in table:
        weights = _aligned([f"({weight:.0%})" for weight in table["weight"]])
        values = [f"{value} {weight}" for value, weight in zip(values, weights, strict=True)]
    sizes = _aligned([str(k) for k in table["k"]])
    return [f"{value}   k = {k}" for value, k in zip(values, sizes, strict=True)]


def _aligned(texts: list[str]) -> list[str]:
    """Padded on the left with spaces as wide as a digit."""
    return [text.rjust(max(map(len, texts)), "\N{FIGURE SPACE}") for text in texts]


def _groups(subsets: Any) -> list[Any] | None:
    """The labels of all the groups, if there are any."""
    if isinstance(subsets, SubsetPath):
        return None if subsets.coef_groups is None else list(dict.fromkeys(subsets.coef_groups))
    return getattr(subsets, "_labels", None)


def _all_names(subsets: Any) -> pd.Index:
    """The groups' or the features' names, or their positions if they have none."""
    if (labels := _groups(subsets)) is not None:
        return pd.Index(labels, dtype=object, tupleize_cols=False)
    if isinstance(subsets, SubsetPath):
        names, p = subsets.feature_names, subsets.coefs.shape[-1]
    else:
        names, p = subsets._names, subsets.n_features_in_
    return pd.RangeIndex(p) if names is None else pd.Index(names, tupleize_cols=False)
