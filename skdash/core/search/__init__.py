"""Stage 2: a local search over all the candidates, from many starts."""

from skdash.core.search.driver import search

__all__ = ["search"]
