"""From the scores of the folds to one choice of size, and of whatever else was tried."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from skdash.core import Floats, Indices

RULES = ("best", "one_se")
# Scores tie when they differ by less than this share of their size, or of their range: one
# subset reached by two routes, or two exact fits, differ by rounding alone.
_TIE_OF_SCORE, _TIE_OF_RANGE = 1e-9, 1e-18


def tabulate(params: list[dict[str, Any]], scores: Floats) -> dict[str, Any]:
    """`cv_results_`, from scores with one row a split and one column an entry of `params`.

    A split in which nothing has a score is left out of the means.
    """
    counted = scores[~np.isnan(scores).all(axis=1)]
    counted = counted if len(counted) else np.full((1, len(params)), np.nan)
    with np.errstate(invalid="ignore"):
        mean, deviation = counted.mean(axis=0), counted.std(axis=0)
    return {
        "params": params,
        **{f"param_{name}": np.array([entry[name] for entry in params]) for name in params[0]},
        **{f"split{i}_test_score": row for i, row in enumerate(scores)},
        "mean_test_score": mean,
        "std_test_score": deviation,
        "rank_test_score": _ranks(mean),
    }


def _ranks(mean: Floats) -> Indices:
    """One more than the number of scores that beat each. NaN comes last."""
    finite, defined = np.isfinite(mean), ~np.isnan(mean)
    spread = np.ptp(mean[finite]) if finite.any() else 0.0
    tie = _TIE_OF_SCORE * np.abs(np.where(finite, mean, 0.0)) + _TIE_OF_RANGE * spread
    rising = np.sort(mean[defined])
    beaten_by = len(rising) - np.searchsorted(rising, mean + tie, side="right")
    return 1 + np.where(defined, beaten_by, len(rising))


def standard_errors(results: Mapping[str, Any]) -> Floats:
    """The standard error of each mean score: the ddof=1 deviation over √(number of splits)."""
    keys = [key for key in results if key.startswith("split") and key.endswith("_test_score")]
    splits = sum(not np.isnan(results[key]).all() for key in keys)
    return np.asarray(results["std_test_score"]) / np.sqrt(max(splits - 1, 1))


def best_first(results: Mapping[str, Any]) -> Indices:
    """The entries by rank. Of those that tie, the smaller k and then the larger alpha go first."""
    ks = results["param_k"]
    alphas = results.get("param_alpha", np.zeros(len(ks)))
    return np.lexsort((-alphas, ks, results["rank_test_score"]))


def choose(results: Mapping[str, Any], rule: str, charges: Floats | None = None) -> int:
    """The entry with the smallest k that the rule allows, and among those the best score.

    Any `charges` are first taken off the mean scores.
    """
    if charges is not None:
        net = results["mean_test_score"] - charges
        results = {**results, "mean_test_score": net, "rank_test_score": _ranks(net)}
    order = best_first(results)
    best, mean = order[0], results["mean_test_score"]
    if rule == "best":
        return int(best)
    near = mean >= mean[best] - standard_errors(results)[best]
    allowed = order[(near | (results["rank_test_score"] == 1))[order]]
    return int(allowed[results["param_k"][allowed].argmin()])
