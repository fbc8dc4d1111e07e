"""Pictures of subsets and their scores, by size."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from skdash.core import Floats
from skdash.plotting._canvas import (
    GREY,
    NAMED_BARS,
    NAMED_LINES,
    axes,
    bundle,
    fitted,
    labelled,
    legend_beside,
    plain,
    plain_names,
    require,
)
from skdash.selection.path import SubsetPath

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most features in a chart of subsets.
_CHARTED = 40


def plot_cv(estimator: Any, *, ax: Axes | None = None) -> Axes:
    """The mean cross-validation score over k, with one standard error either side.

    Parameters
    ----------
    estimator : DashSubsetRegressorCV, DashSubsetClassifierCV or DashPortfolioCV
        Fitted. Each alpha gets its own curve.
    """
    results = fitted(estimator, "cv_results_", "DashSubsetRegressorCV or DashPortfolioCV")
    ax = axes(ax)
    splits = pd.DataFrame({key: row for key, row in results.items() if key.startswith("split")})
    ks, mean, error = results["param_k"], results["mean_test_score"], splits.sem(axis=1).to_numpy()
    alphas = results.get("param_alpha", np.zeros(len(ks)))
    label = estimator.scoring if isinstance(estimator.scoring, str) else "score"
    if estimator.scoring is None and "param_alpha" in results:
        mean, label = -mean, "log loss" if is_classifier(estimator) else "mean squared error"
    elif estimator.scoring is None:
        label = "Sharpe ratio per period"
    for alpha in np.unique(alphas):
        on = alphas == alpha
        name = "mean ± standard error" if on.all() else f"alpha = {alpha:g}"
        (line,) = ax.plot(ks[on], mean[on], marker="o", markersize=4, label=name)
        band = (mean - error)[on], (mean + error)[on]
        ax.fill_between(ks[on], *band, color=line.get_color(), alpha=0.15, linewidth=0)
    chosen = f"chosen: k = {estimator.k_}"
    chosen += f", alpha = {estimator.alpha_:g}" if np.ptp(alphas) else ""
    ax.axvline(estimator.k_, color="black", linestyle="--", linewidth=1, label=chosen)
    ax.legend()
    return labelled(ax, "k", f"cross-validated {label}", whole_x=True)


def plot_path(path: SubsetPath, *, standardise: bool = False, ax: Axes | None = None) -> Axes:
    """The coefficients over k. The ten features that are chosen most often are named.

    The lines of a group share a colour and a name. Of several responses or classes, a line is the
    length of a column's coefficients.

    Parameters
    ----------
    path : SubsetPath
        From `subset_path`, or the `path_` of an IC estimator.
    standardise : bool, default=False
        Whether to show each coefficient in standard deviations of y for one of its column, so
        that columns in different units can be compared. By default they are in the units of X.
    """
    require(path, SubsetPath, "the result of subset_path")
    coefs, name = path.coefs, "coefficient"
    if coefs.ndim > 2:
        coefs, name = np.linalg.norm(coefs, axis=1), "length of coefficients"
    if standardise:
        if path.scales is None:
            raise ValueError("This path was stored without its columns' scales. Fit it again.")
        coefs = coefs * path.scales
    ax = axes(ax)
    times = np.count_nonzero(coefs, axis=0)
    order = np.lexsort((-np.abs(coefs).max(axis=0), -times))[: np.count_nonzero(times)]
    keys = order.tolist() if path.coef_groups is None else [path.coef_groups[j] for j in order]
    labels = plain_names(order, path.coef_groups or path.feature_names)
    named, colours, rest = list(dict.fromkeys(keys))[:NAMED_LINES], dict[Any, Any](), []
    for j, key, label in zip(order, keys, labels, strict=True):
        if key not in named:
            rest.append(j)
            continue
        style = {"color": colours[key]} if key in colours else {"label": label}
        held = list(coefs[:, j] != 0)
        (line,) = ax.plot(path.ks, coefs[:, j], marker="o", markersize=4, markevery=held, **style)
        colours[key] = line.get_color()
    bundle(ax, path.ks, coefs[:, rest], GREY, f"{len(set(keys)) - len(named)} more")
    ax.axhline(0, color="black", linewidth=0.8)
    legend_beside(ax)
    return labelled(ax, "k", f"standardised {name}" if standardise else name, whole_x=True)


def plot_criterion(estimator: Any, *, ax: Axes | None = None) -> Axes:
    """The information criterion over k, and the bound that no subset of those sizes is below.

    Parameters
    ----------
    estimator : DashSubsetRegressorIC or DashSubsetClassifierIC
        Fitted. A hollow marker is a size whose subset is the best found, and not proved.
    """
    scores = fitted(estimator, "criterion_", "DashSubsetRegressorIC")
    ax, path, name = axes(ax), estimator.path_, _criterion_name(estimator)
    ax.plot(path.ks, scores, marker="o", markersize=4, label=name)
    unproved = np.array([solution.status != "optimal" for solution in path.solutions])
    if unproved.any():
        hollow: dict[str, Any] = {"color": "C0", "markerfacecolor": "white", "markersize": 4}
        ax.plot(path.ks[unproved], scores[unproved], "o", label="not proved", **hollow)
    chosen = f"chosen: k = {estimator.k_}"
    ax.axvline(estimator.k_, color="black", linestyle="--", linewidth=1, label=chosen)
    # A bound far below would flatten the curve.
    bound, finite = getattr(estimator, "criterion_bound_", -np.inf), scores[np.isfinite(scores)]
    if len(finite) and finite.min() - bound <= np.ptp(finite) + 1e-3:
        ax.axhline(bound, color="0.4", linestyle=":", linewidth=1, label="lower bound")
    ax.legend()
    return labelled(ax, "k", name, whole_x=True)


def plot_subsets(subsets: Any, *, ax: Axes | None = None) -> Axes:
    """Which features the best subsets hold, as R's leaps draws it: a row a subset, best on top.

    Of more than 30 subsets the best 30 are drawn, and of more than 40 features those held most.

    Parameters
    ----------
    subsets : SubsetPath, or a fitted regressor or classifier
        A path is ranked by its objective, and an IC estimator's by its criterion. Any other
        estimator shows its `n_best` subsets. Where there are groups, those are charted.
    """
    features, scores, name = _ranked(subsets)
    order = np.argsort(scores, kind="stable")[:NAMED_BARS]
    chart = pd.DataFrame([dict.fromkeys(features[row], 1.0) for row in order], range(len(order)))
    names = _all_names(subsets)
    # Few features are all shown, as it says something that one is never held.
    shown = names if len(names) <= _CHARTED else chart.count().nlargest(_CHARTED).index
    chart = chart.reindex(columns=names[names.isin(shown)])
    ax = axes(ax, height=max(3.0, 2.0 + 0.18 * len(order)))
    shades = chart.to_numpy() * np.linspace(1.0, 0.4, len(order))[:, None]
    ax.pcolormesh(shades, cmap="Greys", vmin=0, vmax=1, edgecolors="white", linewidth=0.5)
    labels = [f"x{j}" if isinstance(names, pd.RangeIndex) else plain(j) for j in chart.columns]
    ax.set_xticks(np.arange(len(labels)) + 0.5, labels, rotation=90)
    ax.set_yticks(np.arange(len(order)) + 0.5, [f"{score:.6g}" for score in scores[order]])
    ax.set_ylim(len(order), 0)
    return labelled(ax, "feature" if _groups(subsets) is None else "group", name)


def _ranked(subsets: Any) -> tuple[list[tuple[Any, ...]], Floats, str]:
    """Each subset's features and score, and the score's name."""
    kind = "features" if _groups(subsets) is None else "groups"
    if isinstance(subsets, SubsetPath):
        return list(subsets.to_frame()[kind]), subsets.objectives, "objective"
    best = fitted(subsets, "best_subsets_", "regressor, or the result of subset_path")
    if hasattr(subsets, "criterion_"):
        features = list(subsets.path_.to_frame()[kind])
        return features, subsets.criterion_, _criterion_name(subsets)
    return list(best[kind]), best["objective"].to_numpy(), "objective"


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


def _criterion_name(estimator: Any) -> str:
    return {"aicc": "AICc", "cp": "Cp"}.get(estimator.criterion, str(estimator.criterion).upper())
