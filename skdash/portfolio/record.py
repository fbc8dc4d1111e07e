"""What a fitted portfolio keeps of the problem that it solved. `explain` needs it again."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skdash.core import (
    Ceiling,
    Dense,
    FilterResult,
    Floats,
    Indices,
    LowRank,
    Mask,
    Quadratic,
    QuadraticProblem,
    RiskLimits,
    Rows,
    Rule,
    Selection,
    Trading,
)
from skdash.portfolio import basis
from skdash.portfolio.risk.moments import Moments
from skdash.portfolio.terms.account import Account, NetReturn

_PLAIN_FIELDS = ("mu", "lower", "upper", "constant", "floor")
_SELECTION_FIELDS = ("k", "include", "exclude", "min_k")

# A `Rule`: its name, its matrix as CSR's three arrays, its two ends, and its labels.
_StoredRule = tuple[str, tuple[Floats, Indices, Indices], Floats, Floats, tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class Record:
    """Plain arrays over the usable assets. Pickles name this class and its fields.

    Attributes
    ----------
    objective, requested_k, risk_free_rate
        What was asked.
    named, usable, mean
        As in `Moments`.
    attention, terms
        As in `FilterResult`; None if the filter did not run.
    matrix, factor, specific
        Σ, as `Dense` or `LowRank` takes it.
    rows, mu, k, lower, upper, include, exclude, min_k, rules, constant, floor, trading
        As in `QuadraticProblem` and its `Selection`.
    account : Account
    aversion, ceilings
        As in `RiskLimits`. If there are ceilings, Σ is theirs.
    times
        As in `Moments`.
    cost_aversion : float
        The weight of the costs in a least variance or tracking error; 0 for other objectives.
    notes : dict or None
        What the terms left for their reports: see `Context`.
    mean_basis, risk_basis
        What μ and Σ rest on, in the words of `skdash.portfolio.basis`.
    caution
        Why the risk is far too low; "" if there is no such reason.
    held_risk
        Σ over the held assets, as `matrix`, `factor` and `specific`. Those fields have it times
        the objective's weight on risk, which may be 0. None if an earlier release stored the fit.
    """

    objective: str
    requested_k: int
    named: bool
    usable: Indices
    mean: Floats
    attention: Floats | None
    terms: Floats | None
    matrix: Floats | None
    factor: Floats | None
    specific: Floats
    rows: tuple[Floats, Floats, Floats, tuple[str, ...]]
    mu: Floats
    k: int
    lower: Floats
    upper: Floats
    include: Mask
    exclude: Mask
    min_k: int
    constant: float
    floor: float
    account: Account
    risk_free_rate: float = 0.0
    trading: Trading | None = None
    aversion: float = 1.0
    ceilings: tuple[Ceiling, ...] = ()
    times: pd.Index | None = None
    cost_aversion: float = 0.0
    notes: dict[str, Any] | None = None
    mean_basis: str = ""
    risk_basis: str = ""
    caution: str = ""
    held_risk: tuple[Floats | None, Floats | None, Floats] | None = None
    rules: tuple[_StoredRule, ...] = ()

    @classmethod
    def of(
        cls,
        moments: Moments,
        account: Account,
        problem: QuadraticProblem,
        filtered: FilterResult | None,
        objective: str,
        requested_k: int,
        risk_free_rate: float = 0.0,
        *,
        cost_aversion: float = 0.0,
        notes: dict[str, Any] | None = None,
    ) -> Record:
        """The record of one fit."""
        risk, rows = problem.risk or RiskLimits(problem.sigma, 1.0, ()), problem.rows
        sigma = risk.sigma
        assert isinstance(sigma, Dense | LowRank)
        return cls(
            objective=objective,
            requested_k=requested_k,
            risk_free_rate=risk_free_rate,
            cost_aversion=cost_aversion,
            notes=notes,
            account=account,
            trading=problem.trading,
            aversion=risk.aversion,
            ceilings=risk.ceilings,
            times=moments.times,
            mean_basis=basis.mean_basis(moments),
            risk_basis=basis.risk_basis(moments),
            named=moments.named,
            usable=moments.usable,
            mean=moments.mean,
            attention=None if filtered is None else np.array(filtered.attention),
            terms=None if filtered is None else np.array(filtered.terms),
            matrix=sigma.matrix if isinstance(sigma, Dense) else None,
            factor=sigma.factor if isinstance(sigma, LowRank) else None,
            specific=sigma.specific,
            rows=(rows.matrix, rows.lower, rows.upper, rows.names),
            rules=tuple(map(_stored, problem.selection.rules)),
            **{name: getattr(problem, name) for name in _PLAIN_FIELDS},
            **{name: getattr(problem.selection, name) for name in _SELECTION_FIELDS},
        )

    def with_bases(self, had_rows: bool) -> Record:
        """For a record that was stored without them. `had_rows` is whether `fit` surely made it."""
        found = basis.UNRECORDED
        if had_rows or self.times is not None:
            found = basis.IN_SAMPLE
        elif self.specific.any():  # The sample covariance has no specific variances.
            found = basis.GIVEN
        return replace(self, mean_basis=found, risk_basis=found)

    def with_held_sigma(self, sigma: Quadratic) -> Record:
        """With Σ over the held assets, in the order of `weights_`."""
        assert isinstance(sigma, Dense | LowRank)
        matrix = sigma.matrix if isinstance(sigma, Dense) else None
        factor = sigma.factor if isinstance(sigma, LowRank) else None
        return replace(self, held_risk=(matrix, factor, sigma.specific))

    def held_sigma(self) -> Quadratic | None:
        """That Σ again, if it was stored."""
        return None if self.held_risk is None else _sigma(*self.held_risk)

    def problem(self) -> QuadraticProblem:
        """The problem again."""
        sigma = _sigma(self.matrix, self.factor, self.specific)
        fields = {name: getattr(self, name) for name in _PLAIN_FIELDS}
        fields["selection"] = Selection(
            **{name: getattr(self, name) for name in _SELECTION_FIELDS},
            rules=tuple(_restored(rule, len(self.mu)) for rule in self.rules),
        )
        risk = RiskLimits(sigma, self.aversion, self.ceilings) if self.ceilings else None
        scaled, rows = sigma.times(self.aversion), Rows(*self.rows)
        return QuadraticProblem(sigma=scaled, rows=rows, trading=self.trading, risk=risk, **fields)

    def net_return(self) -> NetReturn:
        """Over the usable assets."""
        return self.account.net_return(self.mean, self.usable)


def _stored(rule: Rule) -> _StoredRule:
    arrays = rule.matrix.data, rule.matrix.indices, rule.matrix.indptr
    return rule.name, arrays, rule.lower, rule.upper, rule.labels


def _restored(stored: _StoredRule, size: int) -> Rule:
    name, arrays, lower, upper, labels = stored
    matrix = sparse.csr_array(arrays, shape=(len(lower), size), copy=True)
    return Rule(name, matrix, lower, upper, labels)


def _sigma(matrix: Floats | None, factor: Floats | None, specific: Floats) -> Quadratic:
    return LowRank(factor, specific) if matrix is None else Dense(matrix, specific)
