"""The errors and warnings that skdash raises."""

__all__ = ["BackendError", "DataWarning", "InfeasibleError", "UnboundedError"]


class InfeasibleError(ValueError):
    """No choice of at most k candidates meets the constraints."""


class UnboundedError(ValueError):
    """The objective falls without limit on some allowed choice of candidates."""


class BackendError(RuntimeError):
    """A solver could not run, or stopped before it had an answer."""


class DataWarning(UserWarning):
    """The data can be used, but does not look like what the estimator expects."""
