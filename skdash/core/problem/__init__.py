"""What is asked: the problem, the forms of Σ, the checks of a user's arguments, and scaling."""

from skdash.core.problem.statement import Problem, Rows
from skdash.core.problem.trading import ROW_TOLERANCE

__all__ = ["ROW_TOLERANCE", "Problem", "Rows"]
