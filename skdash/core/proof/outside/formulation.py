"""A problem for an outside solver: a `Program`, the terms of its objective, and the way back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.kernels.sides import part_of, solve_on_sides
from skdash.core.kernels.support import solve_on
from skdash.core.problem import Problem, QuadraticProblem
from skdash.core.problem.pieces import Pieces
from skdash.core.problem.program import Cut, Program, TradingProgram

# The `largest_link` of a `Program`, at the integer tolerances of Gurobi and SCIP.
LARGEST_LINK = 256.0


def candidates(problem: Problem) -> Indices:
    """The candidates that need variables: not those that are excluded, or can only be 0."""
    if not isinstance(problem, QuadraticProblem):
        return problem.selection.candidates
    idle = (problem.lower == 0) & (problem.upper == 0) & ~problem.include
    return np.flatnonzero(~problem.exclude & ~idle)


def allowed_optimum(problem: QuadraticProblem, support: Indices) -> Floats | None:
    """The best x on a support; None if there is none, or if it breaks a rule on the choice."""
    x = solve_on(problem, support)
    return x if x is not None and problem.selection.allows(x != 0) else None


class Formulation(ABC):
    """Minimise the objective of `quadratic`, plus cost @ v, over the `program`.

    Attributes
    ----------
    index, variables : ndarray of int
        The entries of `quadratic` that are in the program, and where they are in v. They are in
        the units of its `Scaling`.
    has_buy_in : ndarray of bool, or bool
        For each of the program's `choices`, as `Cut.barring` takes it.
    """

    def __init__(
        self, quadratic: QuadraticProblem, index: Indices, program: Program, switches: Indices
    ) -> None:
        self.quadratic, self.index, self.program = quadratic, index, program
        self.columns = columns = quadratic.scaling.columns[index]
        lower, upper = quadratic.lower[index] / columns, quadratic.upper[index] / columns
        self.variables = program.add_switched(switches, lower, upper)
        self.cost = np.zeros(program.size)
        self.has_buy_in: Mask | bool = True

    @abstractmethod
    def point(self, x: Floats) -> Floats | None:
        """v at a feasible answer, if it can be found."""

    @abstractmethod
    def answer(self, chosen: Mask) -> Floats | None:
        """The exact answer for these values of the `choices`; None if no feasible one is found."""

    def cut_of_broken_rule(self, chosen: Mask) -> Cut | None:
        """A cut against `choices` that meet a rule only to the solver's tolerance, if any."""
        return None


class PlainFormulation(Formulation):
    """Each candidate has a variable and a binary."""

    def __init__(self, problem: QuadraticProblem) -> None:
        index, rows, scaling = candidates(problem), problem.rows, problem.scaling
        program = Program(problem.selection, index, LARGEST_LINK)
        super().__init__(problem, index, program, program.held)
        self.has_buy_in = problem.has_buy_in[index]
        matrix = rows.matrix[:, index] * self.columns / scaling.rows[:, None]
        low, high = rows.lower / scaling.rows, rows.upper / scaling.rows
        program.add_rows(low, high, matrix, self.variables)

    def point(self, x: Floats) -> Floats:
        held = self.quadratic.selection.completed(x != 0)[self.index]
        values = x[self.index] / self.columns
        return self.program.point((self.program.held, held), (self.variables, values))

    def answer(self, chosen: Mask) -> Floats | None:
        return allowed_optimum(self.quadratic, self.index[chosen])

    def cut_of_broken_rule(self, chosen: Mask) -> Cut | None:
        """One that adds to the row has to leave, or one that takes from it has to enter."""
        if not self.quadratic.selection.rules:
            return None
        matrix, limits = self.quadratic.selection.inequalities
        matrix = matrix[:, self.index]
        if not len(broken := np.flatnonzero(matrix @ chosen > limits)):
            return None
        row = matrix[broken[:1]].toarray()[0]
        may_leave, may_enter = chosen & (row > 0), ~chosen & (row < 0)
        return Cut(may_enter.astype(float) - may_leave, 1.0 - may_leave.sum())


class TradingFormulation(Formulation):
    """Each variable is the sum of its pieces, which carry the rows and the trading costs."""

    program: TradingProgram

    def __init__(self, problem: QuadraticProblem) -> None:
        self._problem, index = problem, candidates(problem)
        pieces = Pieces(part_of(problem, index))
        program = TradingProgram(pieces, LARGEST_LINK)
        fixed_cost = pieces.trading.fixed_cost
        constant = pieces.constant + fixed_cost * program.trades_at_zero
        smooth = replace(problem, constant=constant, trading=None).in_units(problem.scaling)
        super().__init__(smooth, index, program, program.held)
        is_own = pieces.owner < len(index)
        program.add_sums(self.variables, program.values[is_own], pieces.owner[is_own])
        own_mu = np.append(pieces.problem.mu, 0.0)[pieces.owner]
        self.cost[program.values] = (own_mu - pieces.mu) * pieces.scaling.columns
        self.cost[program.choices] = fixed_cost * program.traded

    def point(self, x: Floats) -> Floats:
        x = x[self.index]
        return self.program.point(*self.program.known_at(x), (self.variables, x / self.columns))

    def answer(self, chosen: Mask) -> Floats | None:
        sides = np.zeros(self._problem.size, dtype=np.intp)
        sides[self.index] = self.program.sides(chosen)
        x = solve_on_sides(self._problem, sides)
        return x if x is not None and self._problem.allows(x) else None
