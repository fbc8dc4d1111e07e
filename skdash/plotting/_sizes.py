"""Pictures of scores and coefficients, by size."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skdash._docstrings import filled_from
from skdash.core import Floats, Indices
from skdash.plotting import _fragments
from skdash.plotting._canvas import (
    GREY,
    NAMED_LINES,
    PLAIN_LEGEND,
    axes,
    bundle,
    fitted,
    labelled,
    legend_beside,
    load_matplotlib,
    plain_names,
    size_axis,
)
from skdash.selection.path import SubsetPath

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A group of more columns than this is drawn in thin lines.
_WIDE_GROUP = 4


@filled_from(_fragments)
def plot_cv(estimator: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the mean cross-validation score over k, with one standard error either side.

    Each alpha gets its own curve; of more than two, only the chosen one has the band. A star marks
    the choice, and a ring the best mean score if that is elsewhere. A subset estimator's default
    score is drawn as a loss. Scores that are far worse than those of the smallest k run off the
    chart.

    Parameters
    ----------
    estimator : estimator
        A fitted `DashSubsetRegressorCV`, another subset estimator with CV, or `DashPortfolioCV`.
    {AX_AND_RETURNS}

    See Also
    --------
    plot_criterion : The same for an information criterion.
    plot_path : The coefficients over k.

    Examples
    --------
    {EXAMPLE_TABLE}
    >>> from skdash import DashSubsetRegressorCV
    >>> from skdash.plotting import plot_cv
    >>> ax = plot_cv(DashSubsetRegressorCV(alphas="auto").fit(X, y))
    """
    results = fitted(estimator, "cv_results_", "DashSubsetRegressorCV or DashPortfolioCV")
    ax = axes(ax)
    splits = pd.DataFrame({key: row for key, row in results.items() if key.startswith("split")})
    ks, scores, error = (
        results["param_k"],
        results["mean_test_score"],
        splits.sem(axis=1).to_numpy(),
    )
    alphas = results.get("param_alpha", np.zeros(len(ks)))
    sign, label = _score_name(estimator)
    mean, penalties = sign * scores, np.unique(alphas)
    chosen = int(np.argmax((ks == estimator.k_) & (alphas == getattr(estimator, "alpha_", 0))))
    names = dict(zip(penalties, _penalty_names(penalties), strict=True))
    for alpha, colour in zip(penalties, _colours_in_order(len(penalties)), strict=True):
        on, is_chosen = alphas == alpha, alpha == alphas[chosen]
        name = "mean ± standard error" if on.all() else names[alpha]
        width, size = (2.0, 4) if is_chosen else (1.1, 2.5)
        (line,) = ax.plot(
            ks[on], mean[on], "o-", color=colour, linewidth=width, markersize=size, label=name
        )
        if is_chosen or len(penalties) <= 2:
            band = (mean - error)[on], (mean + error)[on]
            ax.fill_between(ks[on], *band, color=line.get_color(), alpha=0.15, linewidth=0)
    _mark_size(ax, estimator.k_, f", {names[alphas[chosen]]}" if len(penalties) > 1 else "")
    ax.plot(ks[chosen], mean[chosen], "*", color="C3", markersize=13, zorder=4)
    if scores[best := int(np.nanargmax(scores))] > scores[chosen]:
        ring: dict[str, Any] = {"color": "C3", "markerfacecolor": "none", "markersize": 10}
        ax.plot(ks[best], mean[best], "o", label="best mean score", zorder=4, **ring)
    _leave_out_far_scores(ax, sign, ks, scores, error, chosen)
    if len(penalties) > 2:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, **PLAIN_LEGEND)
    else:
        ax.legend()
    labelled(ax, "k", f"cross-validated {label}", whole_x=True)
    size_axis(ax, ks)
    return ax


def _score_name(estimator: Any) -> tuple[int, str]:
    """The sign with which a CV estimator's scores are drawn, and what they then are."""
    if estimator.scoring is not None:
        return 1, estimator.scoring if isinstance(estimator.scoring, str) else "score"
    if "param_alpha" not in estimator.cv_results_:
        return 1, "Sharpe ratio per period"
    loss = estimator._TEST_LOSS
    return -1, loss if loss.endswith("log loss") else f"mean {loss}"  # A log loss is a mean.


def _penalty_names(penalties: Floats) -> list[str]:
    """With three digits, or as many more as tell them apart."""
    for digits in range(3, 17):
        rounded = [float(f"{alpha:.{digits}g}") for alpha in penalties]
        if len(set(rounded)) == len(rounded):
            break
    return [f"alpha = {alpha:,.{max(digits, 7)}g}" for alpha in rounded]


def _colours_in_order(count: int) -> list[Any]:
    if count <= 2:
        return [None] * count
    return list(load_matplotlib().colormaps["viridis"](np.linspace(0.85, 0, count)))


def _leave_out_far_scores(
    ax: Axes, sign: int, ks: Indices, scores: Floats, error: Floats, chosen: int
) -> None:
    """A large subset with no ridge can score so badly that every other curve would look flat."""
    is_finite, error = np.isfinite(scores), np.nan_to_num(error)
    if not is_finite[chosen]:
        return
    first = scores[is_finite & (ks == ks[is_finite].min())]
    scores, upper = scores[is_finite], scores[chosen] + error[chosen]
    best = max(scores.max(), upper)
    span = best - min(first.min(), np.median(scores), upper - 2 * error[chosen])
    if span > 0 and best - scores.min() > 2 * span:
        ax.set_ylim(*sorted([sign * (best + 0.08 * span), sign * (best - 1.4 * span)]))


def _mark_size(ax: Axes, k: int, more: str = "") -> None:
    ax.axvline(k, color="black", linestyle="--", linewidth=1, label=f"chosen: k = {k}{more}")


@filled_from(_fragments)
def plot_path(
    path: Any, *, standardize: bool = False, standardise: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the coefficients over k. The ten features that are chosen most often are named.

    The lines of a group share a colour and a name. Of several responses or classes, a line is the
    length of a column's coefficients.

    Parameters
    ----------
    path : SubsetPath or estimator
        A path, or a fitted estimator that has a `path_`. An estimator's chosen k is marked, and the
        features that it chose are named first.
    standardize : bool, default=False
        Whether to multiply the coefficients by the path's `scales`, so that columns in different
        units can be compared. Otherwise they are in the units of X.
    standardise : bool, default=False
        Another spelling of `standardize`.
    {AX_AND_RETURNS}

    See Also
    --------
    plot_subsets : Which features each size holds.

    Examples
    --------
    {EXAMPLE_TABLE}
    >>> from skdash import subset_path
    >>> from skdash.plotting import plot_path
    >>> ax = plot_path(subset_path(X, y), standardize=True)
    """
    standardize, k = standardize or standardise, getattr(path, "k_", None)
    if not isinstance(path, SubsetPath):
        path = fitted(
            path, "path_", "CV or IC estimator with a path_, or the result of subset_path"
        )
    coefs, name = path.coefs, "coefficient"
    if coefs.ndim > 2:
        coefs, name = np.linalg.norm(coefs, axis=1), "length of coefficients"
    if standardize:
        if path.scales is None:
            raise ValueError("This path was stored without its columns' scales. Fit it again.")
        coefs = coefs * path.scales
    ax = axes(ax)
    times = np.count_nonzero(coefs, axis=0)
    is_chosen = coefs[path.ks == k].any(axis=0)
    order = np.lexsort((-np.abs(coefs).max(axis=0), -times, ~is_chosen))[: np.count_nonzero(times)]
    keys = order.tolist() if path.coef_groups is None else [path.coef_groups[j] for j in order]
    labels = plain_names(order, path.coef_groups or path.feature_names)
    named, colours, rest = list(dict.fromkeys(keys))[:NAMED_LINES], dict[Any, Any](), []
    for j, key, label in zip(order, keys, labels, strict=True):
        if key not in named:
            rest.append(j)
            continue
        style: dict[str, Any] = {"color": colours[key]} if key in colours else {"label": label}
        # The many lines of a wide group would hide the others.
        is_wide = keys.count(key) > _WIDE_GROUP
        style |= (
            {"linewidth": 0.6, "markersize": 2, "zorder": 1.5} if is_wide else {"markersize": 4}
        )
        held = list(coefs[:, j] != 0)
        (line,) = ax.plot(path.ks, coefs[:, j], marker="o", markevery=held, **style)
        colours[key] = line.get_color()
    bundle(ax, path.ks, coefs[:, rest], GREY, f"{len(set(keys)) - len(named)} more")
    ax.axhline(0, color="black", linewidth=0.8)
    if k is not None:
        _mark_size(ax, k)
    legend_beside(ax)
    labelled(ax, "k", f"standardised {name}" if standardize else name, whole_x=True)
    size_axis(ax, path.ks)
    return ax


@filled_from(_fragments)
def plot_criterion(estimator: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the information criterion over k, and the bound that no subset of those sizes beats.

    A hollow marker is a size whose subset is the best found, and not proved. A bound that is far
    below the curve is left out.

    Parameters
    ----------
    estimator : estimator
        A fitted `DashSubsetRegressorIC`, or another subset estimator with a criterion.
    {AX_AND_RETURNS}

    See Also
    --------
    plot_cv : The same for cross-validation.
    plot_subsets : The subsets, ranked by the criterion.

    Examples
    --------
    {EXAMPLE_TABLE}
    >>> from skdash import DashSubsetRegressorIC
    >>> from skdash.plotting import plot_criterion
    >>> ax = plot_criterion(DashSubsetRegressorIC().fit(X, y))
    """
    scores = fitted(estimator, "criterion_", "DashSubsetRegressorIC")
    ax, path, name = axes(ax), estimator.path_, criterion_name(estimator)
    ax.plot(path.ks, scores, marker="o", markersize=4, label=name)
    unproved = np.array([solution.status != "optimal" for solution in path.solutions])
    if unproved.any():
        hollow: dict[str, Any] = {"color": "C0", "markerfacecolor": "white", "markersize": 4}
        ax.plot(path.ks[unproved], scores[unproved], "o", label="not proved", **hollow)
    _mark_size(ax, estimator.k_)
    # A bound far below would flatten the curve.
    bound, finite = getattr(estimator, "criterion_bound_", -np.inf), scores[np.isfinite(scores)]
    if len(finite) and finite.min() - bound <= np.ptp(finite) + 1e-3:
        ax.axhline(bound, color="0.4", linestyle=":", linewidth=1, label="lower bound")
    ax.legend()
    return labelled(ax, "k", name, whole_x=True)


def criterion_name(estimator: Any) -> str:
    return {"aicc": "AICc", "cp": "Cp"}.get(estimator.criterion, str(estimator.criterion).upper())
