"""What is asked for, apart from the size and the data: intercept, bounds, groups and rules."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from sklearn.utils import check_scalar

from skdash.core import (
    Budget,
    Floats,
    Groups,
    Indices,
    Mask,
    Requirements,
    TooLargeError,
    require_memory,
)
from skdash.exceptions import InfeasibleError
from skdash.labels import listing, names_at, to_vector
from skdash.selection.inputs import Sample
from skdash.selection.rules import ChoiceRules, RuleOptions
from skdash.selection.sizes import DEFAULT_LARGEST_K, checked_sizes, is_all
from skdash.selection.structure import Structure

# A bound past this is meant as none, and would overflow when scaled.
_NO_BOUND = 1e150


class Options(RuleOptions, Protocol):
    """The arguments that every fit of a subset takes, as the user gave them."""

    fit_intercept: Any
    standardize: Any
    positive: Any
    bounds: Any
    include: Any
    exclude: Any
    requires: Any


@dataclass(frozen=True, eq=False)
class Specification:
    """Checked arguments.

    The bounds have an entry for each encoded column, in the user's units. `include` and `exclude`
    have one for each group, and take in what `requires` makes of them. `groups` is None where each
    column is a group and needs no other. `spans` has the encoded columns of each category.
    With `standardize`, the ridge is on the coefficients of standardised columns.
    """

    fit_intercept: bool
    lower: Floats
    upper: Floats
    include: Mask
    exclude: Mask
    structure: Structure
    groups: Groups | None
    requirements: Requirements
    rules: ChoiceRules
    spans: list[Indices]
    standardize: bool = False

    @classmethod
    def of(cls, sample: Sample, options: Options) -> Specification:
        """Check the arguments."""
        check_scalar(options.fit_intercept, "fit_intercept", (bool, np.bool_))
        check_scalar(options.standardize, "standardize", (bool, np.bool_))
        check_scalar(options.positive, "positive", (bool, np.bool_))
        source, names = sample.source, sample.given_names
        lower, upper = _checked_bounds(options.bounds, options.positive, source[-1] + 1, names)
        structure = Structure.of(options.feature_groups, len(lower), names)
        requirements = Requirements(structure.needs(options.requires))
        include = structure.mask(options.include, "include")
        exclude = structure.mask(options.exclude, "exclude")
        if (both := np.flatnonzero(include & exclude)).size:
            raise InfeasibleError(
                f"include and exclude both name {listing(structure.labels(both))}. "
                "Take each out of one of them."
            )
        named, rules = include.copy(), ChoiceRules.of(options, structure)
        if requirements:
            include[requirements.closure(np.flatnonzero(include))] = True
            if (both := np.flatnonzero(include & exclude)).size:
                raise InfeasibleError(
                    f"What include names requires {listing(structure.labels(both))}, which "
                    "exclude names. Include less, or exclude less."
                )
            lacking = [g for g, needs in requirements.needs.items() if exclude[needs].any()]
            exclude[lacking] = True
        rules.require_feasible(named, include, structure)
        # An included group is selected even at 0, which a plain column is not.
        is_forced = bool(structure.named) and include.any()
        is_plain = len(include) == len(source) and not requirements and not is_forced
        return cls(
            bool(options.fit_intercept),
            lower[source],
            upper[source],
            include,
            exclude,
            structure,
            None if is_plain else Groups(structure.of_column[source]),
            requirements,
            rules,
            [] if sample.encoding is None else sample.encoding.spans,
            bool(options.standardize),
        )

    @property
    def n_included(self) -> int:
        """The number of slots that `include` takes."""
        return int(self.include.sum())

    @property
    def most_held(self) -> int:
        """No subset that `exclude` and the rules allow has more groups than this."""
        possible = self.rules.possible(~self.exclude, self.include, self.requirements)
        return self.rules.most_held(possible, self.include)

    @property
    def excluded_columns(self) -> Indices:
        """The columns, as they were given, of the groups that are excluded."""
        return np.flatnonzero(self.exclude[self.structure.of_column])

    @property
    def n_included_columns(self) -> int:
        """The encoded columns of the included groups."""
        return self._width(self.include)

    @property
    def n_allowed_columns(self) -> int:
        """The encoded columns of the groups that are not excluded."""
        return self._width(~self.exclude)

    def _width(self, groups: Mask) -> int:
        return int(np.sum(groups if self.groups is None else self.groups.sizes[groups]))

    @property
    def has_groups(self) -> bool:
        """Whether reports should speak of groups."""
        return bool(self.structure.named or self.spans)

    def within(self, most: int) -> tuple[Specification, int]:
        """The model without the groups of more than `most` columns, and how many groups fit."""
        assert self.groups is not None
        exclude = self.exclude | ((self.groups.sizes > most) & ~self.include)
        rising = np.sort(self.groups.sizes[~exclude])
        return replace(self, exclude=exclude), int(np.searchsorted(rising.cumsum(), most, "right"))

    def usable(self, varies: Mask) -> Mask:
        """The groups that can be chosen, given which columns are not constant."""
        helps = varies & ((self.lower != 0) | (self.upper != 0))
        if self.groups is None:
            return self.include | (helps & ~self.exclude)
        usable = self.include | ((self.groups.total(helps) > 0) & ~self.exclude)
        usable[self.requirements.closure(np.flatnonzero(usable))] = True
        return usable & ~self.exclude

    def require_feasible_size(
        self, sample: Sample, smallest: int, largest: int, limit: float | None
    ) -> None:
        """Refuse sizes that cannot hold the included columns, or that would not fit in memory."""
        if smallest < self.n_included:
            what = "columns" if self.groups is None else "groups"
            what += ", counting those that they require" if self.requirements else ""
            raise InfeasibleError(
                f"include names {self.n_included} {what}, which do not fit in k={smallest}. "
                f"Raise k to at least {self.n_included}, or include fewer."
            )
        if self.groups is not None:
            widest = np.sort(self.groups.sizes[~self.exclude])[::-1][: largest + 1]
            largest = int(widest[:largest].sum())
            # A refit has five square tables, and the search as many with a line for each variable.
            if 80 * int(widest.sum()) ** 2 > Budget(memory=limit).memory:
                raise TooLargeError(
                    f"This problem is too large: the widest groups have {widest.sum():,} columns, "
                    "whose fit would pass DashSolver(memory_limit=...). Exclude or merge the "
                    "levels of the largest categories, or lower k."
                )
        n, p = sample.X.shape
        if sparse.issparse(sample.X):
            require_memory(p, min(largest, p), dense=False, rank=-(-sample.X.nnz // p), limit=limit)
        else:
            require_memory(p, min(largest, p), dense=p <= n, rank=0 if p <= n else n, limit=limit)

    def require_feasible_table(self, sample: Sample, limit: float | None) -> None:
        """Refuse, before it is read, a table that would not fit in memory at any size."""
        self.require_feasible_size(sample, self.n_included, self.n_included, limit)

    def largest_size(self, sample: Sample, rows: int, limit: float | None) -> int:
        """The most groups that are allowed and fit in memory; past 20, no more than `rows`."""
        largest = min(self.most_held, max(rows, DEFAULT_LARGEST_K))
        while largest > max(self.n_included, DEFAULT_LARGEST_K):
            try:
                self.require_feasible_size(sample, largest, largest, limit)
            except TooLargeError:
                largest = largest * 3 // 4
            else:
                break
        return largest

    def sizes(self, ks: Any, sample: Sample, most: int | None, limit: float | None) -> list[int]:
        """`ks` sorted and distinct. None is 1 to 20, and "all" is 0 and up.

        Both stay within `most` and `most_held`. `limit` is the solver's `memory_limit`.
        """
        if ks is None or is_all(ks):
            first, last = self.n_included, self.most_held
            if ks is None:
                first, last = max(first, 1), min(last, DEFAULT_LARGEST_K)
            ks = range(first, max(first, last if most is None else min(last, most)) + 1)
        sizes = checked_sizes(ks, all_allowed=True)
        self.require_feasible_size(sample, sizes[0], sizes[-1], limit)
        return sizes


def checked_alpha(alpha: Any, name: str = "alpha") -> float:
    """A ridge penalty: finite and at least 0."""
    check_scalar(alpha, name, Real, min_val=0)
    if not np.isfinite(alpha):
        raise ValueError(f"{name} must be finite, got {alpha}.")
    return float(alpha)


def _checked_bounds(
    bounds: Any, positive: bool, p: int, names: np.ndarray | None
) -> tuple[Floats, Floats]:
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
    if (empty := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        raise ValueError(
            f"No coefficient lies within the bounds{' and positive=True' if positive else ''} "
            f"for {listing(names_at(np.flatnonzero(empty), names))}: "
            "a lower bound must be at most its upper bound."
        )
    return lower, upper
