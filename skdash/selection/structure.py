"""`feature_groups` and `requires`: from the user's labels to the core's `Groups`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Indices, Mask
from skdash.labels import listing, names_at, positions, suggestion, to_mask
from skdash.selection.interactions import hierarchy


@dataclass(frozen=True, eq=False)
class Structure:
    """The groups of the columns given, counted from 0 in the order of their first columns.

    `named` has those that the user gave a label. Each other group is one column, and goes by that.
    """

    of_column: Indices
    names: np.ndarray | None
    named: dict[Hashable, int] = field(default_factory=dict)

    @classmethod
    def of(cls, feature_groups: Any, p: int, names: np.ndarray | None) -> Structure:
        """Check `feature_groups`."""
        if feature_groups is None:
            return cls(np.arange(p), names)
        read = _from_dict if isinstance(feature_groups, Mapping) else _from_labels
        codes, labels = read(feature_groups, p, names)
        of_column, order = pd.factorize(np.where(codes < 0, len(labels) + np.arange(p), codes))
        named = {labels[code]: g for g, code in enumerate(order.tolist()) if code < len(labels)}
        return cls(of_column.astype(np.intp), names, named)

    @property
    def size(self) -> int:
        """The number of groups."""
        return int(self.of_column.max()) + 1

    def columns(self, groups: Indices) -> Indices:
        """The sorted columns of these sorted groups."""
        if self.of_column[-1] == len(self.of_column) - 1:
            return groups
        return np.flatnonzero(np.isin(self.of_column, groups))

    def labels(self, groups: Indices) -> list[Hashable]:
        """What these groups are called."""
        if not self.named:
            return names_at(groups, self.names)
        given = {g: label for label, g in self.named.items()}
        first = np.unique(self.of_column, return_index=True)[1][groups]
        return [
            given.get(g, f"column {name}" if name in self.named else name)
            for g, name in zip(groups.tolist(), names_at(first, self.names), strict=True)
        ]

    def groups(self, keys: Any, argument: str) -> Indices:
        """The group that each key stands for: by its label or, failing that, by a column of it."""
        keys = [keys] if self._is_one(keys) else list(keys)
        is_label = np.array([self._is_label(key) for key in keys], dtype=bool)
        columns = [key for key, known in zip(keys, is_label, strict=True) if not known]
        found = np.zeros(len(keys), dtype=np.intp)
        found[is_label] = [self.named[key] for key in keys if self._is_label(key)]
        try:
            at = positions(columns, len(self.of_column), self.names, argument=argument)
        except ValueError as error:
            if not self.named:
                raise
            known = [*self.named, *([] if self.names is None else self.names)]
            wrong = next(
                (key for key in columns if isinstance(key, str) and key not in known), None
            )
            if wrong is None:
                raise ValueError(f"{error} The groups are {listing(self.named)}.") from None
            raise ValueError(
                f"{argument} names {wrong!r}, which is neither a group nor a column. "
                + suggestion(wrong, known)
            ) from None
        found[~is_label] = self.of_column[at]
        return found

    def mask(self, chosen: Any, argument: str) -> Mask:
        """The groups that `include` or `exclude` stands for."""
        mask = np.zeros(self.size, dtype=bool)
        if self.named and chosen is not None and not self._is_one(chosen):
            chosen = chosen if isinstance(chosen, pd.Series) else list(chosen)
            if not any(isinstance(key, bool | np.bool_) for key in chosen):
                mask[self.groups(chosen, argument)] = True
                return mask
        elif self.named and chosen is not None:
            mask[self.groups(chosen, argument)] = True
            return mask
        columns = to_mask(chosen, len(self.of_column), self.names, argument=argument)
        mask[self.of_column[columns]] = True
        return mask

    def needs(self, requires: Any) -> dict[int, Indices]:
        """Check `requires`, and follow it through: all that each group has to be held with."""
        direct: dict[int, set[int]] = {}
        if isinstance(requires, str) and requires == "interactions":
            for j, parts in hierarchy(self.names).items():
                direct.setdefault(int(self.of_column[j]), set()).update(
                    self.of_column[parts].tolist()
                )
        elif isinstance(requires, Mapping):
            values = [[v] if self._is_one(v) else list(v) for v in requires.values()]
            found = iter(self.groups([key for v in values for key in v], "requires").tolist())
            for g, keys in zip(
                self.groups(list(requires), "requires").tolist(), values, strict=True
            ):
                direct.setdefault(g, set()).update(next(found) for _ in keys)
        elif requires is not None:
            raise ValueError(
                'requires must be a dict, such as {"a b": ["a", "b"]}, or "interactions"; '
                f"got {requires!r}."
            )
        reached = {g: _reachable(g, direct) for g in direct}
        return {g: np.array(sorted(needs), dtype=np.intp) for g, needs in reached.items() if needs}

    def _is_label(self, key: Any) -> bool:
        try:
            return key in self.named
        except TypeError:
            return False

    def _is_one(self, keys: Any) -> bool:
        return isinstance(keys, str) or not isinstance(keys, Iterable) or self._is_label(keys)


def _reachable(start: int, direct: dict[int, set[int]]) -> set[int]:
    seen, stack = {start}, [start]
    while stack:
        new = direct.get(stack.pop(), set()) - seen
        seen |= new
        stack += new
    return seen - {start}


def _from_dict(
    groups: Mapping[Hashable, Any], p: int, names: np.ndarray | None
) -> tuple[Indices, list[Hashable]]:
    """Each column's position among the labels, or −1, and the labels."""
    labels = list(groups)
    members = [
        [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
        for value in groups.values()
    ]
    if empty := [label for label, keys in zip(labels, members, strict=True) if not keys]:
        raise ValueError(f"feature_groups gives no columns for {listing(empty)}. Leave those out.")
    keys = [key for keys in members for key in keys]
    try:
        columns = positions(keys, p, names, argument="feature_groups")
    except ValueError as error:
        raise ValueError(
            f'{error} A dict goes from label to columns, as in {{"body": ["height", "weight"]}}.'
        ) from None
    owners, codes = np.repeat(np.arange(len(labels)), [len(m) for m in members]), np.full(p, -1)
    codes[columns] = owners
    if (twice := np.flatnonzero(codes[columns] != owners)).size:
        column = columns[twice[0]]
        raise ValueError(
            f"feature_groups puts {listing(names_at([column], names))} in both "
            f"{labels[owners[twice[0]]]!r} and {labels[codes[column]]!r}. Groups do not overlap: "
            "make the shared columns a group, and name it in requires."
        )
    return codes, labels


def _from_labels(labels: Any, p: int, names: np.ndarray | None) -> tuple[Indices, list[Hashable]]:
    """The same, from one label a column. A column whose label is None is a group of its own."""
    if isinstance(labels, pd.Series) and names is not None and labels.index.is_unique:
        labels = labels.loc[names] if set(labels.index) == set(names) else labels
    wanted = "feature_groups must be one label a column, or a dict from label to columns"
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise ValueError(f"{wanted}; got {labels!r}.")
    values = labels.tolist() if isinstance(labels, np.ndarray | pd.Series) else list(labels)
    if any(issubclass(kind, list | set | np.ndarray) for kind in set(map(type, values))):
        raise ValueError(f"{wanted}. For lists of columns, pass dict(enumerate(lists)).")
    if len(values) != p:
        raise ValueError(f"{wanted}; it has {len(values)} labels for {p} columns.")
    codes, distinct = pd.factorize(np.fromiter(values, dtype=object, count=p))
    return codes, list(distinct)
