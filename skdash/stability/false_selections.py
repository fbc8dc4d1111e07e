"""The bound on the expected number of noise columns that are chosen often."""

import numpy as np
import pandas as pd
from scipy import sparse

from skdash.core import Floats, Mask
from skdash.selection.inputs import Sample
from skdash.selection.model import Specification


def false_selections(
    frequencies: Floats, n_fits: int, threshold: float, sample: Sample, model: Specification
) -> float:
    """The sum over the columns of a bound on the chance that one of noise reaches the threshold.

    Let a half choose it with probability θ. The two halves of a split are independent, so both do
    with probability θ², and a frequency of τ needs both in a share 2τ − 1 of the splits. By
    Markov's inequality the chance is at most θ² / (2τ − 1) (Shah and Samworth, 2013, Theorem 1),
    and also at most θ / τ, which holds for τ ≤ 1/2 too.

    As in Meinshausen and Bühlmann (2010), θ is taken to be at most the mean frequency. That mean is
    over the groups of one kind, as a wide group or one that others require is chosen more often.
    An included group has θ = 1, and one that cannot be chosen has 0.
    """
    possible = np.arange(1, n_fits + 1) / n_fits
    tau = possible[possible >= threshold][0]
    by_kind = pd.Series(frequencies).groupby(_kinds(sample, model))
    theta = by_kind.transform("mean").to_numpy()
    chances = np.minimum(theta / tau, 1.0)
    if tau > 0.5:
        chances = np.minimum(chances, theta**2 / (2 * tau - 1))
    return float(chances[model.structure.of_column].sum())


def _kinds(sample: Sample, model: Specification) -> list[np.ndarray]:
    """What sets a group's chance of being chosen, apart from y."""
    count, varies = len(model.include), _varies(sample)
    widths = np.bincount(model.structure.of_column[sample.source], varies, count)
    needs, needed_by = np.zeros(count), np.zeros(count)
    for group, required in model.requirements.needs.items():
        needs[group] = len(required)
        needed_by[required] += 1
    rules = model.rules
    possible = rules.possible(model.usable(varies), model.include, model.requirements)
    # Under a limit the cheap groups are chosen more often. Costs count as alike within an octave.
    costs = rules.costs if rules.max_cost < np.inf else np.zeros(count)
    octaves, rivals = np.frexp(costs)[1], rules.conflicts.T @ (rules.conflicts.sum(axis=1) - 1)
    return [model.include, possible, widths, needs, needed_by, costs > 0, octaves, rivals]


def _varies(sample: Sample) -> Mask:
    X = sample.X if sample.weights.all() else sample.X[np.flatnonzero(sample.weights)]
    X = X if sparse.issparse(X) else np.asarray(X)
    low, high = X.min(axis=0), X.max(axis=0)
    return np.ravel(low.toarray() != high.toarray() if sparse.issparse(X) else low != high)
