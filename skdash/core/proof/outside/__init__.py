"""What the back ends that call an outside solver, Gurobi and SCIP, have in common."""

from skdash.core.proof.outside.driver import Engine, prove_with
from skdash.core.proof.outside.formulation import LARGEST_LINK, Formulation, candidates, is_link
from skdash.core.proof.outside.job import Job, Result, failure, import_solver

__all__ = [
    "LARGEST_LINK",
    "Engine",
    "Formulation",
    "Job",
    "Result",
    "candidates",
    "failure",
    "import_solver",
    "is_link",
    "prove_with",
]
