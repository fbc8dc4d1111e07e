"""Stage 2: a local search over all the candidates, from many starts."""

from skdash.core.search.plan import Stages, first_descent, search

__all__ = ["Stages", "first_descent", "search"]
