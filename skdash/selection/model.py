"""What is asked for, apart from the size and the data: the intercept, bounds and forced columns."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_scalar

from skdash.core.arrays import Floats, Mask
from skdash.core.problem.checks import require_memory
from skdash.exceptions import InfeasibleError
from skdash.labels import listing, names_at, to_mask, to_vector
from skdash.selection.inputs import Sample
from skdash.selection.sizes import DEFAULT_LARGEST_K, checked_sizes, is_all

# A bound past this is meant as none, and would overflow when scaled.
_NO_BOUND = 1e150


@dataclass(frozen=True, eq=False)
class Model:
    """Checked arguments, with one entry a column and bounds in the user's units."""

    fit_intercept: bool
    lower: Floats
    upper: Floats
    include: Mask
    exclude: Mask

    @classmethod
    def of(
        cls,
        sample: Sample,
        fit_intercept: Any,
        positive: Any,
        bounds: Any,
        include: Any,
        exclude: Any,
    ) -> Model:
        """Check the arguments that every regression takes."""
        p, names = sample.X.shape[1], sample.names
        check_scalar(fit_intercept, "fit_intercept", (bool, np.bool_))
        check_scalar(positive, "positive", (bool, np.bool_))
        bounds = (None, None) if bounds is None else bounds
        if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
            raise ValueError(
                "bounds must be a pair (lower, upper), each a number, an array, a dict by name "
                f"or None; got {bounds!r}."
            )
        lower = to_vector(bounds[0], p, names, argument="bounds[0]", default=-np.inf)
        upper = to_vector(bounds[1], p, names, argument="bounds[1]", default=np.inf)
        lower[lower < -_NO_BOUND], upper[upper > _NO_BOUND] = -np.inf, np.inf
        lower = np.maximum(lower, 0.0) if positive else lower
        include = to_mask(include, p, names, argument="include")
        exclude = to_mask(exclude, p, names, argument="exclude")

        empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        if empty.any():
            raise ValueError(
                f"No coefficient lies within the bounds{' and positive=True' if positive else ''} "
                f"for {listing(names_at(np.flatnonzero(empty), names))}: "
                "a lower bound must be at most its upper bound."
            )
        if (both := include & exclude).any():
            raise InfeasibleError(
                f"include and exclude both name {listing(names_at(np.flatnonzero(both), names))}. "
                "Take each out of one of them."
            )
        return cls(bool(fit_intercept), lower, upper, include, exclude)

    @property
    def n_included(self) -> int:
        """The number of places that `include` takes."""
        return int(self.include.sum())

    def require_room(
        self, sample: Sample, smallest: int, largest: int, limit: float | None
    ) -> None:
        """Refuse sizes that cannot hold the included columns, or that would not fit in memory."""
        if smallest < self.n_included:
            raise InfeasibleError(
                f"include names {self.n_included} columns, which do not fit in k={smallest}. "
                f"Raise k to at least {self.n_included}, or include fewer."
            )
        n, p = sample.X.shape
        if sparse.issparse(sample.X):
            require_memory(p, min(largest, p), dense=False, rank=-(-sample.X.nnz // p), limit=limit)
        else:
            require_memory(p, min(largest, p), dense=p <= n, rank=0 if p <= n else n, limit=limit)

    def sizes(self, ks: Any, sample: Sample, most: int | None, limit: float | None) -> list[int]:
        """`ks` sorted and distinct. None is 1 to 20, and "all" is 0 and up.

        Both stay within `most` and the number of columns. `limit` is the solver's `memory_limit`.
        """
        if ks is None or is_all(ks):
            first, last = self.n_included, int((~self.exclude).sum())
            if ks is None:
                first, last = max(first, 1), min(last, DEFAULT_LARGEST_K)
            ks = range(first, max(first, last if most is None else min(last, most)) + 1)
        sizes = checked_sizes(ks, all_allowed=True)
        self.require_room(sample, sizes[0], sizes[-1], limit)
        return sizes


def checked_alpha(alpha: Any, name: str = "alpha") -> float:
    """A ridge penalty: finite and at least 0."""
    check_scalar(alpha, name, Real, min_val=0)
    if not np.isfinite(alpha):
        raise ValueError(f"{name} must be finite, got {alpha}.")
    return float(alpha)
