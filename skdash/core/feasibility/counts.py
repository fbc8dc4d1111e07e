"""Checks that need only counting and sorting, and are cheap enough to precede every solve."""

import numpy as np

from skdash.core.arrays import Floats, Mask
from skdash.core.feasibility.nearest import how_near
from skdash.core.feasibility.system import largest_terms
from skdash.core.problem import ROW_TOLERANCE, Problem, QuadraticProblem
from skdash.core.runtime.budget import Budget
from skdash.exceptions import InfeasibleError


def check_counts(problem: Problem) -> None:
    """Raise `InfeasibleError` if the counts clash, or one row is out of reach of k entries."""
    k, min_k = problem.k, problem.selection.min_k
    included, allowed = int(problem.include.sum()), int((~problem.exclude).sum())
    if (both := np.flatnonzero(problem.include & problem.exclude)).size:
        raise InfeasibleError(
            f"include and exclude both name the candidates at positions {both.tolist()}; "
            "take each out of one of them."
        )
    if included > k:
        raise InfeasibleError(
            f"include names {counted(included, 'candidate')}, but k is {k}; "
            f"raise k to {included} or include fewer."
        )
    if min_k > allowed:
        raise InfeasibleError(
            f"At least {min_k} must be held (min_k or min_assets), out of only "
            f"{counted(allowed, 'allowed candidate')}; lower that minimum to {min(allowed, k)}"
            + (" or exclude fewer." if min_k <= problem.size else ".")
        )
    if min_k > k:
        raise InfeasibleError(
            f"At least {min_k} must be held (min_k or min_assets), but k is {k}; "
            f"raise k to {min_k} or lower that minimum to {k}."
        )
    if not problem.selection.may_be_feasible:
        raise InfeasibleError("The included groups and those that they require cannot be held.")
    if isinstance(problem, QuadraticProblem):
        for row in range(len(problem.rows)):
            _Reach(problem, row).check()


def counted(count: int, noun: str) -> str:
    """The count with its noun, in the plural where it has to be."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _best_sums(terms: Floats, always: Mask, optional: Mask) -> tuple[Floats, Floats]:
    """The largest sum of the included terms and 0, 1, 2... others, and its rounding allowance."""
    ordered = np.concatenate([[terms[always].sum()], -np.sort(-terms[optional])])
    return ordered.cumsum(), ROW_TOLERANCE * np.abs(ordered).cumsum()


class _Reach:
    """The least and the most that one row can come to, for each number of held entries."""

    def __init__(self, problem: QuadraticProblem, row: int) -> None:
        rows, self.row = problem.rows, row
        self.problem, self.name, self.coefficients = problem, rows.names[row], rows.matrix[row]
        self.low, self.high = float(rows.lower[row]), float(rows.upper[row])
        masks = problem.include, ~problem.include & ~problem.exclude
        bounds = problem.lower, problem.upper
        self.most, above = _best_sums(largest_terms(self.coefficients, *bounds), *masks)
        negated, below = _best_sums(largest_terms(-self.coefficients, *bounds), *masks)
        self.least = 0.0 - negated
        self.counts = problem.include.sum() + np.arange(len(self.most))
        self.allowed = (self.counts >= problem.selection.fewest) & (self.counts <= problem.k)
        self.enough = self.most + above >= self.low
        self.within = self.least - below <= self.high

    def check(self) -> None:
        """Raise `InfeasibleError` unless some allowed number of entries can meet the row."""
        if self.low <= self.high and (self.allowed & self.enough & self.within).any():
            return
        if self.low > self.high:
            fault = f"its lower limit {self.low:.10g} is above its upper limit {self.high:.10g}"
        elif self.problem.k == 0:
            fault = f"with k = 0 nothing is held; {self._other_count() or 'relax it'}"
        elif not (self.allowed & self.enough).any():
            fault = self._falls_short()
        elif not (self.allowed & self.within).any():
            fault = self._overshoots()
        else:
            fault = self._falls_between()
        near = how_near(self.problem, self.row, Budget(3.0)) if self._is_tied else ""
        raise InfeasibleError(f"Cannot meet {self.name}: {fault}.{near}")

    @property
    def _is_tied(self) -> bool:
        """Whether this is a weighted sum beside other rows, where more entries may not help."""
        return len(self.problem.rows) > 1 and not np.isin(self.coefficients, (0, 1)).all()

    def _falls_short(self) -> str:
        best = np.flatnonzero(self.allowed)[self.most[self.allowed].argmax()]
        count, reach = int(self.counts[best]), self.most[best]
        cap = self._common(self.problem.upper)
        if cap is not None and cap > 0 and count and np.isclose(count * cap, reach, 1e-9, 0):
            fault = f"{_holdings(count, f'capped at {cap:.10g}')} {reach:.10g}"
            other = f"the cap to {self.low / count:.10g}"
            remedy = self._other_count()
            remedy = f"{remedy} or {other}" if remedy.startswith("raise") else f"raise {other}"
        else:
            fault = f"{self._any_holdings()} at most {reach:.10g}"
            remedy = self._remedies("widen the bounds")
        return f"{fault}, not {self.low:.10g}; {remedy}"

    def _overshoots(self) -> str:
        best = np.flatnonzero(self.allowed)[self.least[self.allowed].argmin()]
        count, reach = int(self.counts[best]), self.least[best]
        floor = self._common(self.problem.lower)
        if floor is not None and self.high > 0 and np.isclose(count * floor, reach, 1e-9, 0):
            fault = f"{_holdings(count, f'of at least {floor:.10g}')} {reach:.10g}"
            remedy = self._remedies(f"lower the minimum holding to {self.high / count:.10g}")
        else:
            fault = f"{self._any_holdings()} no less than {reach:.10g}"
            remedy = self._remedies("widen the bounds")
        return f"{fault}, above {self.high:.10g}; {remedy}"

    def _falls_between(self) -> str:
        short, over = np.flatnonzero(self.allowed & ~self.enough), self.allowed & ~self.within
        under = short[self.most[short].argmax()]
        above = np.flatnonzero(over)[self.least[over].argmin()]
        return (
            f"{_holdings(int(self.counts[under]), 'within the bounds')} at most "
            f"{self.most[under]:.10g}, not {self.low:.10g}, and {self.counts[above]} no less than "
            f"{self.least[above]:.10g}, above {self.high:.10g}; "
            + self._remedies("widen the bounds")
        )

    def _common(self, bound: Floats) -> float | None:
        """The one bound of all the entries of a row that is a plain sum, if there is one."""
        members = (self.coefficients != 0) & ~self.problem.exclude
        values = np.unique(bound[members])
        return (
            float(values[0])
            if len(values) == 1 and (self.coefficients[members] == 1).all()
            else None
        )

    def _any_holdings(self) -> str:
        problem = self.problem
        fewest, most = self.counts[self.allowed][[0, -1]]
        span = "" if fewest == most else f"{fewest} to " if fewest else "up to "
        notes = "".join(
            f", {mask.sum()} {word}"
            for mask, word in ((problem.include, "included"), (problem.exclude, "excluded"))
            if mask.any()
        )
        return span + _holdings(int(most), f"within the bounds (k = {problem.k}{notes})")

    def _other_count(self) -> str:
        """The change to k or to min_k that brings the row within reach, if one does."""
        workable = self.counts[self.enough & self.within]
        if (workable > self.problem.k).any():
            return f"raise k to {workable[workable > self.problem.k][0]}"
        if workable.size:
            return f"lower the fewest held (min_k or min_assets) to {workable[-1]}"
        return ""

    def _remedies(self, last: str) -> str:
        if self._is_tied:
            return "relax it"
        first = self._other_count() or ("include fewer" if self.problem.include.any() else "")
        return f"{first or 'relax it'} or {last}"


def _holdings(count: int, how: str) -> str:
    return f"{counted(count, 'holding')} {how} {'reaches' if count == 1 else 'reach'}"
