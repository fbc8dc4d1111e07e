"""From the scores of the folds to one choice of (alpha, k)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skdash.core.arrays import Floats

RULES = ("best", "one_se")
# Scores tie when they differ by less than this share of their size, or of their range: one
# subset reached by two routes, or two exact fits, differ by rounding alone.
_TIE_OF_SCORE, _TIE_OF_RANGE = 1e-10, 1e-18


def tabulate(
    alphas: Sequence[float], ks: Sequence[int], scores: Floats, rss: Floats
) -> dict[str, Any]:
    """`cv_results_`, from arrays with one row a split and one column an (alpha, k)."""
    mean = scores.mean(axis=0)
    defined = np.isfinite(mean)
    if not defined.any():
        raise ValueError(
            "The scorer gave no finite mean score for any k. A score such as R² needs at least "
            "two test rows in each split: use fewer splits, or scoring=None."
        )
    tie = _TIE_OF_SCORE * np.abs(mean) + _TIE_OF_RANGE * np.ptp(mean[defined])
    rising = np.sort(mean[defined])
    beaten_by = len(rising) - np.searchsorted(rising, mean + tie, side="right")
    return {
        "params": [{"alpha": alpha, "k": k} for alpha in alphas for k in ks],
        "param_alpha": np.repeat(alphas, len(ks)),
        "param_k": np.tile(ks, len(alphas)),
        **{f"split{i}_test_score": row for i, row in enumerate(scores)},
        "mean_test_score": mean,
        "std_test_score": scores.std(axis=0),
        "rank_test_score": 1 + np.where(defined, beaten_by, len(rising)),
        "mean_train_rss": rss.mean(axis=0),
    }


def standard_errors(results: Mapping[str, Any]) -> Floats:
    """The standard error of each mean score: the ddof=1 deviation over √(number of splits)."""
    splits = sum(key.startswith("split") and key.endswith("_test_score") for key in results)
    return np.asarray(results["std_test_score"]) / np.sqrt(max(splits - 1, 1))


def choose(results: Mapping[str, Any], rule: str) -> int:
    """The entry with the smallest k that the rule allows, and among those the best score."""
    mean, rank, ks = results["mean_test_score"], results["rank_test_score"], results["param_k"]
    order = np.lexsort((-results["param_alpha"], rank, ks))
    allowed = rank == 1
    if rule == "one_se":
        best = order[allowed[order]][0]
        allowed |= mean >= mean[best] - standard_errors(results)[best]
    return int(order[allowed[order]][0])


def warn_if_largest(best: int, ks: Sequence[int], possible: int) -> None:
    """Warn when the best size is at the end of those tried, and a larger one exists."""
    if len(ks) > 1 and best == ks[-1] < possible:
        warnings.warn(
            f"The best k, {best}, is the largest one tried, so a larger one may be better. "
            "Extend ks.",
            UserWarning,
            stacklevel=3,
        )
