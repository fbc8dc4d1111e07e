"""The best k out of p: best-subset regression and sparse portfolios.

The names in ``__all__`` and the modules ``datasets``, ``exceptions`` and ``plotting`` are the
public interface. Everything else may change between releases.
"""

from skdash import exceptions
from skdash.core.quadratic import FactorCovariance
from skdash.core.solution import Solution

__version__ = "0.1.0"

__all__ = [
    "FactorCovariance",
    "Solution",
    "exceptions",
]
