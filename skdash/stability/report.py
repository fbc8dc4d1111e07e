"""A stability selector's `summary`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skdash.core import Indices
from skdash.labels import listing

if TYPE_CHECKING:
    from skdash.stability.selector import DashStabilitySelector

# The family-wise error at which a column is called significant.
LEVEL = 0.05
# The most that are listed, and how many of those follow the stable and the significant ones.
_MOST, _RUNNERS_UP = 40, 5
_NO_USE = "             which could be all: a smaller k or a higher threshold lowers the bound"


def ranked(selector: DashStabilitySelector) -> Indices:
    """The groups that any fit chose: stable or significant ones first, and then by frequency."""
    frequencies, p_values = selector.frequencies_.to_numpy(), selector.p_values_.to_numpy()
    is_minor = (frequencies < selector._threshold) & (p_values > LEVEL)
    return np.lexsort((p_values, -frequencies, is_minor))[: np.count_nonzero(frequencies)]


def report(selector: DashStabilitySelector) -> str:
    """The text."""
    frequencies, p_values, mean = selector.frequencies_, selector.p_values_, selector._mean
    is_stable, is_significant = frequencies >= selector._threshold, p_values <= LEVEL
    kind, included = "group" if selector._has_groups else "feature", selector._n_included
    significant = listing(p_values.index[is_significant]) if is_significant.any() else "none"
    lines = [
        f"{type(selector).__name__}: {is_stable.sum()} of {len(frequencies)} {kind}s are stable "
        f"(frequency {selector._threshold:g} or more)",
        f"fits         {selector._n_fits} of {type(mean).__name__}, each to half of the rows, "
        f"with {frequencies.sum():.3g} {kind}s on average",
        f"false        at most {selector.false_selections_:.3g} noise columns are expected among "
        "the stable ones" + (f", counting {included} included" if included else ""),
        *([_NO_USE] if selector.false_selections_ >= selector.support_.sum() > 0 else []),
        f"significant  {significant} (at a family-wise error of {LEVEL:.0%})",
        "",
    ]
    order = ranked(selector)
    shown = order[: min((is_stable | is_significant).sum() + _RUNNERS_UP, _MOST)]
    labels = [str(label) for label in frequencies.index[shown]]
    width = max(map(len, [kind, *labels]))
    lines.append(f"{kind:<{width}}  frequency    p-value")
    for label, at in zip(labels, shown, strict=True):
        mark = "  stable" if is_stable.iloc[at] else ""
        lines.append(
            f"{label:<{width}}  {frequencies.iloc[at]:9.2f}  {p_values.iloc[at]:9.2g}{mark}"
        )
    if len(order) > len(shown):
        lines.append(f"... and {len(order) - len(shown)} more that some fit chose")

    encoding, group_of = selector._encoding, selector._group_of
    group_of = group_of if encoding is None else group_of[encoding.source]
    held = [j for group in shown for j in np.flatnonzero(group_of == group)]
    names, coef = selector.coef_names_[held], np.atleast_2d(selector.coef_)[:, held]
    table = mean._coefficient_table(names, coef)
    return "\n".join([*lines, "", "The mean of the fits:", *table])
