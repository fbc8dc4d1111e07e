"""The rules on the choice: which subsets of the candidates may be held."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.problem.rows import ROW_TOLERANCE


@dataclass(frozen=True, eq=False)
class Rule:
    """lower ≤ matrix @ z ≤ upper, where z is 1 for a candidate that is held and 0 for any other.

    A cost for each candidate is one row, and so is "at most one of these". `name` is the user's
    argument, for messages. With `labels`, one for each row, they can name single rows too.
    """

    name: str
    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    labels: tuple[str, ...] = ()

    def holds(self, held: Mask) -> bool:
        """Whether this subset meets every row, to `ROW_TOLERANCE`."""
        value, slack = self.matrix @ held, ROW_TOLERANCE * (abs(self.matrix) @ held)
        return bool(np.all((value >= self.lower - slack) & (value <= self.upper + slack)))

    def restrict(self, index: Indices) -> Rule:
        """The rule on these candidates, where no other is held."""
        return replace(self, matrix=self.matrix[:, index])

    def tightened(self) -> Rule:
        """The same rule, where a cost that is too high by itself is no more than twice the limit.

        A solver's tolerances would otherwise hide the small costs beside it.
        """
        matrix = sparse.csr_array(self.matrix, dtype=float, copy=True)
        is_knapsack = (self.upper >= 0) & ((matrix < 0).sum(axis=1) == 0)
        caps = np.where(is_knapsack, 2.0 * self.upper, np.inf).repeat(np.diff(matrix.indptr))
        matrix.data = np.where(caps > 0, np.minimum(matrix.data, caps), np.sign(matrix.data))
        return replace(self, matrix=matrix)

    def without(self, rows: Mask | slice | int) -> Rule:
        """The rule with no limits on these rows."""
        lower, upper = self.lower.astype(float), self.upper.astype(float)
        lower[rows], upper[rows] = -np.inf, np.inf
        return replace(self, lower=lower, upper=upper)

    def without_minima(self) -> Rule:
        """The rule with only the limits that no dropping of a candidate can break."""
        can_rise, can_fall = ((sign * self.matrix > 0).sum(axis=1) > 0 for sign in (1, -1))
        lower = np.where(can_rise, -np.inf, self.lower)
        return replace(self, lower=lower, upper=np.where(can_fall, np.inf, self.upper))


@dataclass(frozen=True, eq=False)
class Requirements:
    """`needs` maps a candidate to all that must be held with it, directly or through others."""

    needs: Mapping[int, Indices] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.needs)

    def closure(self, candidates: Indices) -> Indices:
        """These candidates and all that they need, sorted."""
        needs = self.needs
        needed = [needs[c] for c in candidates.tolist() if c in needs] if needs else []
        return np.unique(np.concatenate([candidates, *needed]))

    def as_rule(self, size: int) -> Rule:
        """z[needed] − z[candidate] ≥ 0, for each pair."""
        pairs = [(needed, c) for c, needs in self.needs.items() for needed in needs.tolist()]
        count, columns = len(pairs), np.array(pairs, dtype=np.intp).ravel()
        entries = np.tile([1.0, -1.0], count), (np.arange(count).repeat(2), columns)
        matrix = sparse.csr_array(entries, shape=(count, size))
        return Rule("requires", matrix, np.zeros(count), np.full(count, np.inf))


@dataclass(frozen=True, eq=False)
class Selection:
    """The subsets that may be held. A candidate is an asset, a column or a group of columns.

    Attributes
    ----------
    k, min_k : int
        The most and the fewest candidates that are held.
    include, exclude : ndarray of bool, shape (size,)
        Those that are always held (each takes one of the k slots), and never held.
    requirements : Requirements
        They are apart from the other rules, as a move brings in all that a candidate needs.
    rules : tuple of Rule
    """

    k: int
    include: Mask
    exclude: Mask
    min_k: int = 0
    requirements: Requirements = field(default_factory=Requirements)
    rules: tuple[Rule, ...] = ()

    @classmethod
    def at_most(cls, k: int, size: int) -> Selection:
        """Any k or fewer."""
        return cls(k, np.zeros(size, dtype=bool), np.zeros(size, dtype=bool))

    @classmethod
    def exactly(cls, held: Mask) -> Selection:
        """This one subset."""
        return cls(int(np.count_nonzero(held)), held, ~held)

    @property
    def size(self) -> int:
        """The number of candidates."""
        return len(self.include)

    @cached_property
    def forced(self) -> Indices:
        """The included candidates, and those that they need."""
        return self.requirements.closure(np.flatnonzero(self.include))

    @property
    def free_slots(self) -> int:
        """How many may be held beside the `forced`."""
        return self.k - len(self.forced)

    @property
    def fewest(self) -> int:
        """No subset that is allowed is smaller than this."""
        return max(self.min_k, len(self.forced))

    @cached_property
    def candidates(self) -> Indices:
        """Those that can be held: all that they need is allowed, and fits in the free slots."""
        allowed, optional = ~self.exclude, np.ones(self.size, dtype=bool)
        optional[self.forced] = False
        for candidate, needs in self.requirements.needs.items():
            fits = optional[candidate] + np.count_nonzero(optional[needs]) <= self.free_slots
            allowed[candidate] &= fits and not self.exclude[needs].any()
        return np.flatnonzero(allowed & (~optional | (self.free_slots > 0)))

    @property
    def may_be_feasible(self) -> bool:
        """Whether the forced candidates can be held, and there are enough others."""
        enough = self.free_slots >= 0 and self.min_k <= len(self.candidates)
        return enough and not self.exclude[self.forced].any()

    @cached_property
    def inequalities(self) -> tuple[sparse.csc_array, Floats]:
        """The `rules` as G @ z ≤ limits, their tolerance included. A row's largest entry is 1.

        A row that every subset meets is left out.
        """
        matrix = sparse.vstack([rule.matrix for rule in self.rules], format="csr", dtype=float)
        limits = np.concatenate([r.upper for r in self.rules] + [-r.lower for r in self.rules])
        slack = ROW_TOLERANCE * abs(matrix)
        sides = sparse.csr_array(sparse.vstack([matrix - slack, -matrix - slack]))
        is_limited = limits < sides.maximum(0).sum(axis=1)
        sides = sparse.csc_array(sides[is_limited])
        largest = np.zeros(sides.shape[0])
        np.maximum.at(largest, sides.indices, np.abs(sides.data))
        largest[largest == 0] = 1.0
        sides.data /= largest[sides.indices]
        return sides, limits[is_limited] / largest

    @property
    def forced_break_a_rule(self) -> bool:
        """Whether the `forced` candidates exceed a row by more than the others could take off."""
        if not self.rules:
            return False
        (matrix, limits), others = self.inequalities, np.setdiff1d(self.candidates, self.forced)
        least = matrix[:, self.forced].sum(axis=1) + matrix[:, others].minimum(0).sum(axis=1)
        return bool((least > limits).any())

    @property
    def asked_for(self) -> Mask:
        """The optional candidates whose holding helps to meet a rule, as a least count's do."""
        asked = np.zeros(self.size, dtype=bool)
        if self.rules:
            matrix, limits = self.inequalities
            helps = matrix.minimum(0)
            most = matrix.maximum(0) @ ~self.exclude + helps @ self.include
            asked = helps.T @ (most > limits) < 0
        return asked & ~self.include & ~self.exclude

    @cached_property
    def _slots_taken(self) -> Floats:
        """About how many of the k slots each candidate uses up under the rules; at least 1.

        It is k times its share of a row's limit, times the share of candidates that the row has.
        """
        matrix, limits = self.inequalities
        uses = matrix.maximum(0)
        reach = uses.sign() @ ~self.exclude / max(np.count_nonzero(~self.exclude), 1)
        return np.maximum(self.k * (uses.T @ (reach / np.maximum(limits, 1.0))), 1.0)

    def best_for_cost(self, gains: Floats) -> Indices:
        """The optional candidates that gain most for their `_slots_taken`, to fill the free slots.

        They are best first, as in the greedy rule for a knapsack (Dantzig, 1957), and may break a
        rule. A walk needs this start, as no move trades one costly candidate for many cheap ones.
        There are none if no candidate takes more than one slot.
        """
        if not self.rules or self._slots_taken.max() == 1:
            return self.candidates[:0]
        optional = np.setdiff1d(self.candidates, self.forced)
        order = np.argsort(-(gains / self._slots_taken)[optional], kind="stable")
        return optional[order[: self.free_slots]]

    def without_minima(self) -> Selection:
        """A relaxation in which any candidate that is not included may be dropped."""
        return replace(self, min_k=0, rules=tuple(rule.without_minima() for rule in self.rules))

    def meets_rules(self, held: Mask) -> bool:
        """Whether just these candidates meet the `rules`."""
        return all(rule.holds(held) for rule in self.rules)

    def allows_count(self, count: int) -> bool:
        """Whether a subset may have this size."""
        return bool(self.min_k <= count <= self.k)

    def completed(self, held: Mask) -> Mask:
        """These candidates, with the included ones and all that any of them needs."""
        held = held | self.include
        if self.requirements:
            held[self.requirements.closure(np.flatnonzero(held))] = True
        return held

    def allows(self, held: Mask) -> bool:
        """Whether these candidates may be held, once they are `completed`."""
        held = self.completed(held)
        return (
            self.allows_count(int(np.count_nonzero(held)))
            and not (held & self.exclude).any()
            and self.meets_rules(held)
        )

    def as_rules(self) -> tuple[Rule, ...]:
        """All but `include` and `exclude` as rows, for a mixed-integer program."""
        everything = sparse.csr_array(np.ones((1, self.size)))
        count = Rule("k", everything, np.array([float(self.min_k)]), np.array([float(self.k)]))
        needs = (self.requirements.as_rule(self.size),) if self.requirements else ()
        return count, *needs, *self.rules

    def holding(self, candidates: Indices | Mask | int) -> Selection:
        """The subsets that hold these candidates too."""
        include = self.include.copy()
        include[candidates] = True
        return replace(self, include=include)

    def without(self, candidates: Indices | Mask | int) -> Selection:
        """The subsets that hold none of these candidates."""
        exclude = self.exclude.copy()
        exclude[candidates] = True
        return replace(self, exclude=exclude)

    def within(self, candidates: Indices) -> Selection:
        """The subsets that hold no other candidate than these."""
        others = np.ones(self.size, dtype=bool)
        others[candidates] = False
        return self.without(others)

    def restrict(self, index: Indices) -> Selection:
        """On these candidates alone, counted from 0. They must contain every included one."""
        assert not self.requirements, "A problem with requirements keeps all of its candidates."
        rules = tuple(rule.restrict(index) for rule in self.rules)
        return replace(self, include=self.include[index], exclude=self.exclude[index], rules=rules)
