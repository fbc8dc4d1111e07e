"""`feature_costs`, `max_cost` and `conflicts`: from the user's labels to the core's `Rule`s.

Dropping a group breaks none of these rules. So a request can be met just if the included groups
meet it by themselves.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_scalar

from skdash.core import ROW_TOLERANCE, Floats, Indices, Mask, Requirements, Rule
from skdash.exceptions import InfeasibleError
from skdash.labels import listing, to_numbers
from skdash.selection.structure import Structure

# Costs or a limit in float32 may be out by this share, in their own digits and in a sum.
_SINGLE_PRECISION = 4 * float(np.finfo(np.float32).eps)


class RuleOptions(Protocol):
    """The arguments that make the rules, as the user gave them."""

    feature_groups: Any
    feature_costs: Any
    max_cost: Any
    conflicts: Any


@dataclass(frozen=True, eq=False)
class ChoiceRules:
    """Checked rules on which groups are held together.

    Attributes
    ----------
    costs : ndarray of shape (groups,)
    max_cost : float
        inf if there is no limit.
    conflicts : sparse array of shape (lists, groups)
        1 for each member of a list.
    has_costs : bool
        Whether `feature_costs` was given.
    """

    costs: Floats
    max_cost: float
    conflicts: sparse.csr_array
    has_costs: bool

    @classmethod
    def of(cls, options: RuleOptions, structure: Structure) -> ChoiceRules:
        """Check the arguments."""
        given, max_cost = options.feature_costs, _checked_max_cost(options.max_cost)
        if given is None and max_cost < np.inf:
            raise ValueError(
                "max_cost needs feature_costs: give what each column or group costs, as an array "
                "or a dict."
            )
        costs = _checked_costs(given, structure, options.feature_groups)
        if any(getattr(value, "dtype", None) == np.float32 for value in (given, options.max_cost)):
            max_cost *= 1 + _SINGLE_PRECISION
        conflicts = _checked_conflicts(options.conflicts, structure)
        return cls(costs, max_cost, conflicts, given is not None)

    def __bool__(self) -> bool:
        return bool(self.max_cost < np.inf or self.conflicts.nnz)

    def cost(self, groups: Indices | Mask) -> float:
        """The total of these groups."""
        return math.fsum(self.costs[groups])

    def _is_affordable(self, total: Any) -> Any:
        """As `Rule.holds` has it."""
        return total <= self.max_cost + ROW_TOLERANCE * total

    def require_feasible(self, named: Mask, forced: Mask, structure: Structure) -> None:
        """Refuse the groups that `include` has `named`, if with their needs they break a rule."""
        faults = []
        for row in np.flatnonzero(self.conflicts @ forced > 1)[:1]:
            members = forced & (self.conflicts[[row]].toarray()[0] > 0)
            faults.append(
                f"{_forcing(named, members)} {listing(structure.labels(np.flatnonzero(members)))}, "
                "but conflicts allows only one of them. Include fewer, or drop that conflict."
            )
        if not self._is_affordable(total := self.cost(forced)):
            paid = forced & (self.costs > 0)
            faults.append(
                f"{_forcing(named, paid)} {listing(structure.labels(np.flatnonzero(paid)))}, whose "
                f"feature_costs come to {total:.12g}, but max_cost is {self.max_cost:.12g}. Raise "
                f"max_cost to {total:.12g}, or include fewer."
            )
        if faults:
            raise InfeasibleError(" ".join(faults))

    def may_join(self, held: Mask) -> Mask:
        """The other groups that could each be added to these, if they needed no more."""
        is_taken = self.conflicts @ held > 0
        is_free = self.conflicts.T @ is_taken == 0
        return ~held & is_free & self._is_affordable(self.cost(held) + self.costs)

    def possible(self, among: Mask, forced: Mask, requirements: Requirements) -> Mask:
        """Those `among` the groups that some allowed subset holds."""
        if not self:
            return among
        possible = among & (forced | self.may_join(forced))
        for group, needs in requirements.needs.items():
            if possible[group]:
                held = forced.copy()
                held[needs] = held[group] = True
                is_apart = (self.conflicts @ held <= 1).all()
                possible[group] = is_apart and self._is_affordable(self.cost(held))
        return possible

    def most_held(self, possible: Mask, forced: Mask) -> int:
        """No allowed subset of the `possible` groups is larger than this.

        Of lists that do not overlap only the cheapest members count, and the cheapest go first.
        """
        if not self:
            return int(np.count_nonzero(possible))
        is_unlisted, cheapest = possible & ~forced, []
        for members in np.split(self.conflicts.indices, self.conflicts.indptr[1:-1]):
            if len(left := members[is_unlisted[members]]) > 1:
                is_unlisted[left] = False
                cheapest.append(self.costs[left].min())
        totals = self.cost(forced) + np.sort(np.append(self.costs[is_unlisted], cheapest)).cumsum()
        return int(np.count_nonzero(forced) + np.count_nonzero(self._is_affordable(totals)))

    def as_rules(self, possible: Mask) -> tuple[Rule, ...]:
        """The rows that some subset of the `possible` groups would break."""
        rules: list[Rule] = []
        if not self._is_affordable(self.cost(possible)):
            # A huge cost that cannot be paid anyway would set the scale of the row.
            row = sparse.csr_array((self.costs * possible)[None])
            rules.append(Rule("max_cost", row, np.array([-np.inf]), np.array([self.max_cost])))
        if count := len(rows := np.flatnonzero(self.conflicts @ possible > 1)):
            limits = np.full(count, -np.inf), np.ones(count)
            rules.append(Rule("conflicts", self.conflicts[rows], *limits))
        return tuple(rules)


def _forcing(named: Mask, groups: Mask) -> str:
    return "include names" if named[groups].all() else "include and requires together bring in"


def _checked_max_cost(max_cost: Any) -> float:
    if max_cost is None:
        return np.inf
    check_scalar(max_cost, "max_cost", Real, min_val=0)
    if np.isnan(max_cost):
        raise ValueError("max_cost is NaN. Give a number, or None for no limit.")
    return float(max_cost)


def _checked_costs(given: Any, structure: Structure, feature_groups: Any) -> Floats:
    """Each group's cost: what is given for its label, and for each of its columns."""
    p, count, argument = len(structure.of_column), structure.size, "feature_costs"
    values: Any
    if isinstance(given, Mapping | pd.Series):
        keys = list(given.keys())
        if len(set(keys)) < len(keys):
            raise ValueError("feature_costs has a label more than once. Give each one cost.")
        owners = structure.groups(keys, argument)
        values = [0.0 if cost is None else cost for _, cost in given.items()]
    elif np.iterable(given) and isinstance(given, Sized) and len(given) == count < p:
        _require_plain_order(structure, feature_groups)
        owners, values = np.arange(count), given
    else:
        owners, values = structure.of_column, 0.0 if given is None else given
    costs = to_numbers(values, len(owners), argument)
    if (is_wrong := ~((costs >= 0) & (costs < np.inf))).any():
        labels = structure.labels(np.unique(owners[is_wrong]))
        raise ValueError(
            f"feature_costs must be finite and at least 0, and is not for {listing(labels)}. "
            "Give 0 for what is free, and name in exclude what cannot be had."
        )
    return np.bincount(owners, costs, count).astype(float)


def _require_plain_order(structure: Structure, feature_groups: Any) -> None:
    """Refuse a cost for each group, where the groups could be meant in more than one order."""
    labels: list[Any] = list(structure.named)
    if isinstance(feature_groups, Mapping):
        is_plain = labels == list(feature_groups)
    else:
        numbers = [label for label in labels if isinstance(label, int | np.integer)]
        is_plain = numbers == sorted(numbers)
    if not is_plain:
        raise ValueError(
            "feature_costs has one number for each group, but feature_groups has the groups in "
            "another order than their columns. Give feature_costs as a dict by label."
        )


def _checked_conflicts(conflicts: Any, structure: Structure) -> sparse.csr_array:
    wanted = 'conflicts must be a list of lists, such as [["a", "b"], ["c", "d", "e"]]'
    conflicts = [] if conflicts is None else conflicts
    if not _is_list(conflicts):
        raise ValueError(f"{wanted}; got {conflicts!r}.")
    lists = []
    for keys in conflicts:
        if not _is_list(keys):
            raise ValueError(f"{wanted}; one of its entries is {keys!r}.")
        lists.append(list(keys))
    keys = [key for keys in lists for key in keys]
    if any(isinstance(key, bool | np.bool_) for key in keys):
        raise ValueError(f"{wanted}. It takes names or positions, and no masks.")
    groups = structure.groups(keys, "conflicts")
    rows = np.repeat(np.arange(len(lists)), [len(keys) for keys in lists])
    first: dict[tuple[int, int], Any] = {}
    for row, group, key in zip(rows.tolist(), groups.tolist(), keys, strict=True):
        if (other := first.setdefault((row, group), key)) != key:
            raise ValueError(
                f"conflicts has both {listing([other, key])} in one list, but they stand for the "
                "same column or group, which is chosen as a whole. Name it once."
            )
    pairs = np.array(list(first), dtype=np.intp).reshape(-1, 2)
    return sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (len(lists), structure.size))


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping | pd.DataFrame)
