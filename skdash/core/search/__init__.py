"""Stage 2: a local search over all the candidates, from many starts."""

from skdash.core.search.driver import search
from skdash.core.search.path import PathSearch

__all__ = ["PathSearch", "search"]
