"""The parts of a `FactorCovariance`, matched by their labels where they have any."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from skdash.core.arrays import Indices
from skdash.core.problem.quadratic import FactorCovariance


def aligned(sigma: FactorCovariance) -> FactorCovariance:
    """The parts in the order of the rows and columns of the loadings.

    A part without labels goes by position. Labels that the loadings lack are passed over.
    """
    candidates, factors = _labels(sigma.loadings, "index"), _labels(sigma.loadings, "columns")
    specific: Any = sigma.specific
    if (known := _labels(specific, "index")) is not None:
        values = np.asarray(list(specific.values()) if isinstance(specific, Mapping) else specific)
        values = values[:, 0] if values.shape[1:] == (1,) else values
        specific = values[_order(known, candidates, "specific", "row")]
    matrix: Any = sigma.factor_covariance
    if (rows := _labels(matrix, "index")) is not None:
        columns = _labels(matrix, "columns")
        matrix = np.asarray(list(matrix.values()) if isinstance(matrix, Mapping) else matrix)
        if columns is not None:
            rows = columns if _are_positions(rows) and len(rows) == len(columns) else rows
            columns = rows if _are_positions(columns) and len(rows) == len(columns) else columns
            factors = columns if factors is None or _goes_by_position(columns, factors) else factors
            matrix = matrix[:, _order(columns, factors, "factor_covariance", "column")]
        matrix = matrix[_order(rows, factors, "factor_covariance", "column")]
    return FactorCovariance(sigma.loadings, specific, matrix)


def _labels(part: Any, axis: str) -> list[Hashable] | None:
    """The "index" or "columns" of a table, a Series or a dict; None for an array."""
    if isinstance(part, Mapping):
        return list(part) if axis == "index" else None
    return getattr(part, axis).tolist() if hasattr(part, "iloc") and hasattr(part, axis) else None


def _are_positions(labels: list[Hashable]) -> bool:
    """A table that was made from a bare array has only positions for labels."""
    return labels == list(range(len(labels)))


def _goes_by_position(known: list[Hashable], wanted: list[Hashable]) -> bool:
    """Positions are read as labels only beside other labels that are all among them."""
    if _are_positions(known) == _are_positions(wanted):
        return _are_positions(known)
    return not set(wanted) <= set(known)


def _order(known: list[Hashable], wanted: list[Hashable] | None, name: str, kind: str) -> Indices:
    """Where each wanted label, a row or column of the loadings, is among those of another part."""
    if wanted is None or known == wanted or _goes_by_position(known, wanted):
        return np.arange(len(known))
    places = {label: place for place, label in enumerate(known)}
    if len(places) < len(known):
        twice = next(label for place, label in enumerate(known) if places[label] != place)
        raise ValueError(f"{name} gives {twice!r} more than once.")
    if len(set(wanted)) < len(wanted):
        twice = next(label for label in wanted if wanted.count(label) > 1)
        raise ValueError(f"loadings has more than one {kind} for {twice!r}.")
    if absent := [label for label in wanted if label not in places]:
        more = f" and {len(absent) - 5} more" * (len(absent) > 5)
        raise ValueError(
            f"{name} has no value for {', '.join(map(repr, absent[:5]))}{more}. It needs one for "
            f"each {kind} of loadings, which has a row for each asset and a column for each factor."
        )
    return np.array([places[label] for label in wanted], dtype=np.intp)
