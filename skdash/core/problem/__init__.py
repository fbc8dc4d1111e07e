"""What is asked: the problem, the forms of Σ, the checks of a user's arguments, and scaling."""

from skdash.core.problem.statement import ROW_TOLERANCE, Problem, Rows

__all__ = ["ROW_TOLERANCE", "Problem", "Rows"]
