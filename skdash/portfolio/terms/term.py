"""What a term of a portfolio does, and what it is told of a fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from skdash.core import Floats, Limit, Mask, QuadraticProblem, Trading
from skdash.portfolio.index_weights import IndexWeights
from skdash.portfolio.risk.moments import Moments
from skdash.portfolio.terms.account import Account, NetReturn
from skdash.portfolio.terms.mandate import Mandate
from skdash.portfolio.terms.usage import Usage
from skdash.portfolio.universe import Universe


@dataclass(frozen=True, eq=False)
class Context:
    """One fit. Arguments are over the `universe`, and the problem is over its usable assets.

    `index` has a tracker's index weights, if they are known. In `notes` a term leaves, under its
    argument, any plain data that its reports need and the problem does not hold.
    """

    mandate: Mandate
    k: int
    moments: Moments
    universe: Universe
    account: Account
    net: NetReturn
    index: IndexWeights | None = None
    notes: dict[str, Any] = field(default_factory=dict)

    def allowed(self, problem: QuadraticProblem) -> Mask:
        """Which assets of the universe may be held: those neither excluded nor dropped."""
        allowed = np.zeros(len(self.universe), dtype=bool)
        allowed[self.moments.usable] = ~problem.exclude
        return allowed

    def must_sell(self, problem: QuadraticProblem) -> Mask:
        """Which of the account's holdings cannot be kept: dropped, excluded or bounded to 0."""
        must_sell = self.account.previous != 0
        must_sell[self.moments.usable] &= problem.exclude | (
            (problem.lower == 0) & (problem.upper == 0)
        )
        return must_sell

    def may_hold_at_zero(self, problem: QuadraticProblem) -> Mask:
        """Which of the problem's assets are allowed, and have no least position."""
        return ~problem.exclude & ~problem.has_buy_in & (self.trading(problem).min_size == 0)

    def trading(self, problem: QuadraticProblem) -> Trading:
        """The problem's trading terms, or else ones that only say what is held."""
        if problem.trading is not None:
            return problem.trading
        usable = self.moments.usable
        forced_sales = int(np.count_nonzero(self.account.sold(usable)))
        previous = self.account.previous[usable]
        return replace(Trading.none(problem.size), previous=previous, other_trades=forced_sales)

    def with_trading(self, problem: QuadraticProblem, **changes: Any) -> QuadraticProblem:
        """The problem with these fields of its `Trading` set."""
        return replace(problem, trading=replace(self.trading(problem), **changes))

    def with_limit(self, problem: QuadraticProblem, limit: Limit) -> QuadraticProblem:
        """The problem with one more limit."""
        return self.with_trading(problem, limits=(*self.trading(problem).limits, limit))


class Term(ABC):
    """A constraint or a cost, in the optimiser, the reports and the backtest alike.

    A term has no state. It reads its arguments from the estimator in a fit, and after that from
    the stored problem, account and notes, so a report is unmoved by `set_params`.

    Attributes
    ----------
    argument : str
        The estimator's argument that turns it on.
    depends_on_holdings : bool
        Whether its effect changes with `previous_weights`. A backtest then refits in turn.
    note : object
        In a report, what it left in `Context.notes` during the fit; otherwise None.
    """

    argument: ClassVar[str]
    depends_on_holdings: ClassVar[bool] = False
    note: Any = None

    @abstractmethod
    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        """Check the arguments, and add the term to a problem of least variance."""

    def is_set(self, optimiser: Any) -> bool:
        """Whether an optimiser, which may be another library's, has a value for the argument."""
        return getattr(optimiser, self.argument, None) is not None

    def why_idle(self, mandate: Mandate) -> str:
        """Why the other arguments leave it no effect, and the remedy; "" if it may have one."""
        return ""

    def with_note(self, note: Any) -> Self:
        """A copy that reports on the fit in which it left this note."""
        term = copy(self)
        term.note = note
        return term

    def hint(self, problem: QuadraticProblem) -> str:
        """A sentence for an `InfeasibleError`, which may name the term by what it was stated as."""
        return ""

    def usages(self, problem: QuadraticProblem, x: Floats) -> Iterable[Usage]:
        """How near x is to each of its limits on the whole portfolio."""
        return ()

    def reached(self, problem: QuadraticProblem, x: Floats) -> dict[str, Mask]:
        """For each argument that limits single assets, those whose weight is at that limit."""
        return {}


class Cost(Term):
    """A term that is paid for each trade."""

    depends_on_holdings = True

    def is_set(self, optimiser: Any) -> bool:
        """Whether the argument is anything but a plain 0."""
        value = getattr(optimiser, self.argument, None)
        return not (value is None or (np.isscalar(value) and value == 0))

    @abstractmethod
    def priced(
        self, account: Account, mandate: Mandate, universe: Universe, lacking: list[Hashable]
    ) -> Account:
        """Check the rates, and put them in the account. See `unknown_holdings` for `lacking`."""

    @abstractmethod
    def charges(self, account: Account, trades: Floats) -> Floats:
        """What each of the account's assets pays for its trade."""


def checked_number(value: Any, name: str) -> float:
    """A finite real number."""
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def checked_aversion(value: Any, name: str) -> float:
    """The weight of a part of the objective: a finite number of at least 0."""
    if (aversion := checked_number(value, name)) < 0:
        raise ValueError(f"{name} must be at least 0, not {aversion:g}.")
    return aversion


def checked_limit(value: Any, name: str) -> float | None:
    """A number of at least 0, or None for no limit."""
    if value is None or (isinstance(value, Real) and value == np.inf):
        return None
    if checked_number(value, name) < 0:
        raise ValueError(f"{name} must be at least 0, or None for no limit, not {value:g}.")
    return float(value)
