"""What is asked: the problem, the forms of Σ, the checks of a user's arguments, and scaling."""

from skdash.core.problem.base import Problem
from skdash.core.problem.rows import ROW_TOLERANCE, Rows
from skdash.core.problem.selection import Selection
from skdash.core.problem.statement import QuadraticProblem

__all__ = ["ROW_TOLERANCE", "Problem", "QuadraticProblem", "Rows", "Selection"]
