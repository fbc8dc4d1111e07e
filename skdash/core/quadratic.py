"""The path by which pickles of format version 1 name `FactorCovariance`."""

from skdash.core.problem.quadratic import FactorCovariance

__all__ = ["FactorCovariance"]
