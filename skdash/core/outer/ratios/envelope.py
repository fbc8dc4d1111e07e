"""How high the ratio can be, given what some utility problems have shown.

An answer is a point (e, v): its excess and its variance. A lower bound L on
min(v − τe) says that every answer lies above the line v = τe + L. Along a line e/√v has no
interior maximum, so above several lines it is highest at a corner of their envelope.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

Line = tuple[float, float]


def highest_corner(lines: Iterable[Line], low: float, high: float) -> tuple[float, float, float]:
    """(e/√v, e, v) at its highest, over low ≤ e ≤ high and v ≥ 0 and above each (τ, L) line.

    Examples
    --------
    >>> highest_corner([(0.0, 1.0), (2.0, -3.0)], 0.0, 2.1)
    (2.0, 2.0, 1.0)
    """
    if high == np.inf:
        return np.inf, np.inf, np.inf
    hull = _upper_envelope([(0.0, 0.0), *(line for line in lines if np.isfinite(line[1]))])
    excess = np.clip([low, *(_crossing(*pair) for pair in pairwise(hull)), high], low, high)
    slopes, offsets = np.array(hull).T
    variance = np.max(np.outer(excess, slopes) + offsets, axis=1)
    # Where a line meets v = 0, rounding may leave v just above it.
    variance[variance <= 1e-14 * excess * slopes.max()] = 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(excess > 0, excess / np.sqrt(variance), 0.0)
    # Among equals, the corner with the most excess.
    best = len(ratios) - 1 - int(np.argmax(ratios[::-1]))
    return float(ratios[best]), float(excess[best]), float(variance[best])


def _upper_envelope(lines: list[Line]) -> list[Line]:
    """The lines that are highest somewhere, by rising slope."""
    hull: list[Line] = []
    for line in dict(sorted(lines)).items():
        while len(hull) > 1 and _crossing(hull[-2], line) <= _crossing(hull[-2], hull[-1]):
            hull.pop()
        hull.append(line)
    return hull


def _crossing(first: Line, second: Line) -> float:
    return (first[1] - second[1]) / (second[0] - first[0])
