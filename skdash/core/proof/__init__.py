"""Stage 3: exact solvers behind one interface."""

from importlib import import_module

from skdash.core.proof.interface import Backend


def get_backend(name: str) -> Backend:
    """The back end called "native", "gurobi" or "scip". Each is imported only when asked for."""
    backend: Backend = import_module(f"{__name__}.{name}").prove
    return backend
