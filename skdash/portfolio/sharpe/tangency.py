"""The Sharpe ratio of a portfolio, as the search for the greatest ratio takes it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skdash.core import (
    Floats,
    Indices,
    Limit,
    Point,
    QuadraticProblem,
    RatioProblem,
    RiskLimits,
    Rows,
    Trading,
)
from skdash.portfolio.terms.account import NetReturn
from skdash.portfolio.terms.linear import BUDGET, Row

# An excess return below this share of its terms is rounding.
_NO_EXCESS = 1e-10
# A variance below this share of that of perfectly correlated assets is rounding.
_NO_RISK = 1e-13
# Weights past this multiple of the budget are taken to grow for ever, if their bounds let them.
_RUNAWAY = 1e6


@dataclass(frozen=True, eq=False)
class SharpeProblem(RatioProblem):
    """Maximise (net(w) − hurdle) / √(w'Σw), where the hurdle is the risk-free rate."""

    net: NetReturn

    @property
    def mean(self) -> Floats:
        """Each asset's expected return."""
        return self.net.mean

    @property
    def is_scale_free(self) -> bool:
        """Whether nothing fixes a portfolio's size, and all its multiples have the same ratio.

        Costs scale with it only if they are rates, on what is bought from cash.
        """
        net = self.net
        has_unscaled_costs = net.sunk or net.per_trade or net.rates @ np.abs(net.previous)
        return not (self.budget or self.hurdle or has_unscaled_costs)

    @property
    def can_shrink(self) -> bool:
        """Whether a smaller multiple of an allowed portfolio is allowed too, and as good."""
        problem, trading = self.problem, self.problem.trading
        is_convex = trading is None or (trading.max_trades is None and not trading.min_size.any())
        is_convex = is_convex and not problem.has_buy_in.any()
        return self.is_scale_free and is_convex and problem.allows(np.zeros(problem.size))

    @property
    def unit(self) -> float:
        """The size of the budget, or else 1."""
        return abs(self.budget or 1.0)

    @property
    def typical_tolerance(self) -> float:
        """The largest variance over the largest expected return."""
        return float(self.problem.sigma.diagonal.max() / np.abs(self.mean).max())

    def restrict(self, index: Indices) -> Self:
        """For portfolios of these assets alone."""
        return replace(self, problem=self.problem.restrict(index), net=self.net.restrict(index))

    def highest_gain(self) -> QuadraticProblem:
        """Minimise minus the net return."""
        return self.net.utility(self.problem, 0.0)

    def point(self, x: Floats) -> Point:
        """Measure a portfolio."""
        excess = self.net(x) - self.hurdle
        if abs(excess) <= _NO_EXCESS * (np.abs(self.mean) @ np.abs(x) + abs(self.hurdle)):
            excess = 0.0
        variance = self.problem.sigma.form(x)
        worst = float(np.sqrt(self.problem.sigma.diagonal) @ np.abs(x)) ** 2
        riskless = variance <= _NO_RISK * max(worst, excess**2)
        endless = np.isinf(np.where(x > 0, self.problem.upper, self.problem.lower))
        runaway = np.abs(x[endless]).max(initial=0.0) > _RUNAWAY * self.unit
        return Point(x, excess, 0.0 if riskless else variance, attained=not runaway)

    def utility(self, tolerance: float) -> QuadraticProblem:
        """Minimise variance − τ · excess return: utility at the risk aversion 1/τ."""
        if tolerance == 0:
            return self.problem
        problem = self.net.utility(self.problem, 1.0, tolerance)
        return replace(problem, constant=problem.constant + tolerance * self.hurdle)

    @property
    def budget(self) -> float | None:
        """The sum of the weights, if it is fixed."""
        rows = self.problem.rows
        return float(rows.lower[0]) if rows.names[:1] == (BUDGET,) else None

    def cone(self) -> QuadraticProblem | None:
        """A relaxation over multiples of portfolios, whose least value is −(best ratio)² / 4.

        It keeps k, the signs of the weights and what the rows say of their proportions, and
        forgets caps, buy-ins and least counts. Without those, it is the problem itself. Where the
        ratio is free of scale, it keeps the costs too, and forgets ceilings and the other trading
        terms. None where it is not valid, or of no use.
        """
        problem, budget = self.problem, self.budget
        if not (self.is_plain or self.is_scale_free):
            return None
        if budget:
            excess = self.mean - self.hurdle / budget
            excess[np.abs(excess) <= _NO_EXCESS * np.abs(self.mean)] = 0.0
        elif self.hurdle >= 0:
            excess = self.mean
        else:
            return None
        rows = _proportions(problem.rows, budget)
        lower = np.where(problem.lower < 0, -np.inf, 0.0)
        upper = np.where(problem.upper > 0, np.inf, 0.0)
        binding = [row for row in rows if not _implied(*row[1:], lower, upper)]
        rows_left = Rows.of(problem.size, binding)
        problem = problem.with_selection(problem.selection.without_minima())
        costs = self.net.rates
        trading = replace(Trading.none(problem.size), costs=costs) if costs.any() else None
        return replace(
            problem, mu=excess, lower=lower, upper=upper, rows=rows_left, floor=-np.inf,
            trading=trading, risk=None,
        )  # fmt: skip

    def cone_is_exact(self) -> bool:
        """Whether the bounds say no more than long-only does, so that `cone` loses nothing."""
        problem, budget = self.problem, self.budget or 0.0
        plain = (problem.lower == 0) & (problem.upper >= budget)
        return self.is_plain and budget > 0 and bool(np.all(plain | problem.exclude))

    def multiple_of(self, y: Floats) -> Floats | None:
        """The allowed portfolio in the direction of y, if there is an evident one."""
        problem, held = self.problem, y != 0
        if not held.any():
            return None
        if self.budget:
            balanced = _RUNAWAY * abs(y.sum()) < np.abs(y).max()
            scale = 0.0 if balanced else self.budget / y.sum()
        else:
            # Take the largest multiple that is allowed or, with no largest, a gross exposure of 1.
            rows = problem.rows
            size = np.concatenate([y, rows.matrix @ y])
            ends = np.where(
                size > 0, np.r_[problem.upper, rows.upper], np.r_[problem.lower, rows.lower]
            )
            moving = np.abs(size) > 1e-9 * np.r_[0 * y, np.abs(rows.matrix) @ np.abs(y)]
            scale = min(np.min(ends[moving] / size[moving]), _under_ceilings(problem.risk, y))
            if (trading := problem.trading) is not None:
                for limit in trading.limits:
                    scale = min(scale, _under_limit(limit, y, trading.previous))
            scale = 1 / np.abs(y).sum() if scale == np.inf else scale
        x = np.where(held, np.clip(scale * y, problem.lower, problem.upper), 0.0)
        return x if scale > 0 and problem.allows(x) else None


def _under_ceilings(risk: RiskLimits | None, y: Floats) -> float:
    """The largest t at which ty is under every ceiling, if there is any such t."""
    if risk is None or (form := risk.sigma.form(y)) <= 0:
        return np.inf
    middle = np.array([ceiling.mu @ y for ceiling in risk.ceilings]) / (2 * form)
    slack = np.array([ceiling.most - ceiling.constant for ceiling in risk.ceilings]) / form
    return float(np.min(middle + np.sqrt(np.maximum(middle**2 + slack, 0.0))))


def _under_limit(limit: Limit, y: Floats, previous: Floats) -> float:
    """The largest t at which ty meets a limit: inf if none is too large, and 0 if none meets it.

    Its left side is convex in t, and linear between the multiples that leave a weight untraded.
    """
    slope = float(limit.linear @ y + (limit.traded + limit.gross) @ np.abs(y))
    if slope <= 0:
        return np.inf
    kinked = limit.traded * previous * y > 0
    kinks = np.unique(np.append(0.0, previous[kinked] / y[kinked]))
    slack = np.array([limit.most - limit.value(t * y, previous) for t in kinks])
    if not (slack >= 0).any():
        return 0.0
    last = np.flatnonzero(slack >= 0)[-1]
    if last + 1 < len(kinks):
        slope = (slack[last] - slack[last + 1]) / (kinks[last + 1] - kinks[last])
    return float(kinks[last] + slack[last] / slope)


def _proportions(rows: Rows, budget: float | None) -> list[Row]:
    """What the rows on w say of y = tw, for an unknown t > 0."""
    found: list[Row] = []
    above: list[tuple[str, Floats]] = []  # a'y ≥ t
    below: list[tuple[str, Floats]] = []  # a'y ≤ t
    for name, a, low, high in zip(rows.names, rows.matrix, rows.lower, rows.upper, strict=True):
        if name == BUDGET or not budget:
            found.append((name, a, -np.inf if low < 0 else 0.0, np.inf if high > 0 else 0.0))
        elif low == high:
            found.append((name, a - low / budget, 0.0, 0.0))
        else:
            found += [(name, a - low / budget, 0.0, np.inf)] if low > -np.inf else []
            found += [(name, a - high / budget, -np.inf, 0.0)] if high < np.inf else []
        for end, pushes in ((low, low > 0), (high, high < 0)):
            if not budget and end and np.isfinite(end):
                (above if pushes else below).append((name, a / end))
    # With no budget to give t, it lies between every such pair.
    pairs = [(name, a - b, 0.0, np.inf) for name, a in above for other, b in below if name != other]
    return found + pairs


def _implied(a: Floats, low: float, high: float, lower: Floats, upper: Floats) -> bool:
    """Whether the signs of the weights already make a row of the cone hold."""
    can_fall = np.any((a > 0) & (lower < 0) | (a < 0) & (upper > 0))
    can_rise = np.any((a > 0) & (upper > 0) | (a < 0) & (lower < 0))
    return (low < 0 or not can_fall) and (high > 0 or not can_rise)
