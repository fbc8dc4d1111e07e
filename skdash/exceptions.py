"""The errors and warnings that skdash raises."""

__all__ = ["BackendError", "DataWarning", "InfeasibleError", "UnboundedError"]


class InfeasibleError(ValueError):
    """No choice of at most k candidates meets the constraints.

    The message names those that clash, with their numbers.

    Examples
    --------
    >>> import numpy as np
    >>> from skdash import solve
    >>> solve(np.eye(3), np.ones(3), k=2, upper=0.4, budget=1)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    skdash.exceptions.InfeasibleError: ...
    """


class UnboundedError(ValueError):
    """The objective falls without limit on some allowed choice of candidates.

    The usual cause is a singular Σ with no bounds on the weights. A Sharpe ratio has no maximum
    either if some portfolio has an excess return and no variance.

    Examples
    --------
    >>> import numpy as np
    >>> from skdash import solve
    >>> solve(np.diag([1.0, 0.0]), np.ones(2), k=1)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    skdash.exceptions.UnboundedError: ...
    """


class BackendError(RuntimeError):
    """A solver could not run, or stopped before it had an answer.

    Its package or its licence may be missing, or it may not take a problem of this size or kind.
    The message has the remedy. No other back end is tried in its place.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skdash import DashSolver, DashSubsetClassifier
    >>> model = DashSubsetClassifier(k=2, solver=DashSolver(backend="scip"))
    >>> model.fit(*load_iris(return_X_y=True))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    skdash.exceptions.BackendError: ...
    """


class DataWarning(UserWarning):
    """The data can be used, but does not look like what the estimator expects.

    Prices in place of returns get one, and so do classes that the chosen columns separate.

    Examples
    --------
    To stop at any such doubt, make it an error:

    >>> import warnings
    >>> from skdash import DashSubsetClassifier
    >>> from skdash.exceptions import DataWarning
    >>> with warnings.catch_warnings(action="error", category=DataWarning):  # doctest: +ELLIPSIS
    ...     DashSubsetClassifier(k=1).fit([[0], [1], [2], [3]], [0, 0, 1, 1])
    Traceback (most recent call last):
    skdash.exceptions.DataWarning: The chosen columns (0) separate the classes...
    """
