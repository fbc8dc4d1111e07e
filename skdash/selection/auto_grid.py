"""The grid of ``alphas="auto"``, which grows at its edges, and the choice among its noisy scores.

docs/benchmarks.md says how the constants were chosen, and where they lose.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from skdash.core import Floats

# The penalties, as multiples of the loss's curvature along a standardised column. A multiple c
# shrinks the coefficient of a column that is unrelated to the others by 1 / (1 + c).
_FIRST, _STRONGER, _WEAKER = (3, 1, 0.3, 0.1, 0.03, 0.01, 1e-3), (10, 30), (1e-4, 1e-5, 1e-7)
# Each further size is this many times the last, and so many are added at a time.
_GROWTH, _SIZES_AT_A_TIME = 1.25, 3
# In standard errors: the charge for k columns over k², and that for a tenth of the penalty.
_PRICE_OF_SIZE, _PRICE_OF_DECADE = 0.0035, 2.0
# The second is for as many columns as rows. It goes with the root of their ratio, up to this ratio.
_WIDEST = 2.0
# The standard error is measured among this share of the grid, with the best scores.
_CONTENDERS = 0.25


def is_auto(alphas: Any) -> bool:
    """Whether `alphas` leaves the penalties to the estimator."""
    return isinstance(alphas, str) and alphas == "auto"


def first_alphas(curvature: float) -> list[float]:
    """The penalties that are always tried. They fall, so each path starts from a steadier one."""
    return _scaled(_FIRST, curvature)


def further_alphas(alphas: list[float], chosen: float, curvature: float) -> list[float]:
    """More penalties, if the chosen one is at an end of the first ones."""
    first = first_alphas(curvature)
    multiples = _STRONGER if chosen == first[0] else _WEAKER if chosen == first[-1] else ()
    return [alpha for alpha in _scaled(multiples, curvature) if alpha not in alphas]


def further_sizes(ks: list[int], chosen: int, most: int) -> list[int]:
    """More sizes, up to `most`, if the chosen one is within a step of the largest."""
    if chosen * _GROWTH <= ks[-1]:
        return []
    grown = (min(round(ks[-1] * _GROWTH ** (i + 1)), most) for i in range(_SIZES_AT_A_TIME))
    return sorted({k for k in grown if k > ks[-1]})


def charges(results: Mapping[str, Any], scores: Floats, columns_a_row: float) -> Floats:
    """What is taken off each mean score, for its columns and for the weakness of its penalty.

    The best of many noisy scores is lucky, and more often so where fits vary more: with many
    columns and little shrinkage. The charge is in standard errors of the differences between the
    best entries, so it fades as the rows grow in number. `scores` has a row for each split.
    """
    mean, scores = results["mean_test_score"], scores[~np.isnan(scores).all(axis=1)]
    finite = np.isfinite(mean)
    best = scores[:, finite & (mean >= np.quantile(mean[finite], 1 - _CONTENDERS))]
    differences = best - best.mean(axis=1, keepdims=True)  # A hard split is hard for them all.
    error = np.sqrt(differences.var(axis=0).mean() / max(len(scores) - 1, 1))
    decades = np.log10(results["param_alpha"].max() / results["param_alpha"])
    decades *= np.sqrt(min(columns_a_row, _WIDEST))
    return error * (_PRICE_OF_SIZE * results["param_k"] ** 2 + _PRICE_OF_DECADE * decades)


def _scaled(multiples: tuple[float, ...], curvature: float) -> list[float]:
    return [float(f"{multiple * curvature:.3g}") for multiple in multiples]
