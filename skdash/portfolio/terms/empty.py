"""Why a portfolio holds nothing."""

from skdash.core import Floats, QuadraticProblem
from skdash.portfolio.terms.linear import BUDGET
from skdash.tables.messages import warn


def warn_if_empty(problem: QuadraticProblem, weights: Floats) -> None:
    """Warn, with the reason, if nothing is held."""
    if not weights.any():
        warn(f"The portfolio is empty: {why_empty(problem)}.")


def why_empty(problem: QuadraticProblem) -> str:
    """Why the answer holds nothing."""
    allowed = ~problem.exclude
    can_buy, can_sell = (problem.upper[allowed] > 0).any(), (problem.lower[allowed] < 0).any()
    names = problem.rows.names
    if not problem.k:
        return "k=0 allows no asset"
    if not allowed.any():
        return "exclude leaves no asset"
    if not (can_buy or can_sell):
        return "min_weights and max_weights allow no weight but 0"
    if BUDGET in names and not can_sell:
        return "budget=0 needs short sales, which min_weights forbids. Make min_weights negative"
    if BUDGET in names and not can_buy:
        return "budget=0 needs purchases, which max_weights forbids. Make max_weights positive"
    if BUDGET in names and problem.k == 1:
        return "budget=0 needs a long and a short position, but k=1. Raise k"
    limits = " and group_limits" * any(name.startswith("group") for name in names)
    return (
        f"budget={0 if BUDGET in names else None} allows that, and nothing that was found within "
        f"min_weights, max_weights{limits} does better. Set a budget or a min_return"
    )
